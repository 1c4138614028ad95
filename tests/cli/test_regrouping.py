"""Counts and their population are matched before they are pooled."""

import re

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, random_flows

MOVES = random_flows(0, 3, year=[2010, 2011, 2012], sex=["F", "M"], age=[0, 15, 40, 65])
PEOPLE = (MOVES.sum("destination") * 30 + 100 * (MOVES.year - 2000)).rename(origin="state")
LINE = "convert moves.csv --from moves --to rates --population people.csv --out out.nc"
POOLED = f"{LINE} --over year,sex,age"


@pytest.fixture(autouse=True)
def _files(command):
    ms.write_table(MOVES, "moves.csv")
    ms.write_table(PEOPLE, "people.csv")


def assert_crude(**labels):
    moves, people = (x.sel(labels).sum(["year", "sex", "age"]) for x in (MOVES, PEOPLE))
    assert_same(ms.read_table("out.nc"), moves / people.rename(state="origin"))


@pytest.mark.parametrize(
    ("selection", "labels"),
    [
        ("year=2011", {"year": [2011]}),
        ("sex=M", {"sex": ["M"]}),
        ("age=15..64", {"age": [15, 40]}),
        ("age=40..", {"age": [40, 65]}),
    ],
)
def test_a_part_of_the_population_is_refused_and_the_advice_works(command, selection, labels):
    told = command(POOLED, f"--select population:{selection}", status=2).stderr
    command(POOLED, re.search(r"--select \w+=(\w+\.\.\d*|\w+)", told)[0])
    assert_crude(**labels)


@pytest.mark.parametrize(
    ("selection", "labels"), [("age=15..64", {"age": [15, 40]}), ("sex=M", {"sex": ["M"]})]
)
def test_a_part_of_the_moves_takes_its_own_people(command, selection, labels):
    assert not command(POOLED, f"--select moves.csv:{selection}").stderr
    assert_crude(**labels)


@pytest.mark.parametrize(
    ("people", "option", "message"),
    [
        (PEOPLE.sel(year=2010, drop=True), "--over year", "--population is for one year"),
        (PEOPLE.sel(sex=["F"]), "--over sex", "only in moves.csv: 'M'"),
        (PEOPLE.sel(state=["A", "C"]), "--merge X=A,B", "an input has only 'A'"),
        (PEOPLE.sel(age=[15, 40, 65]), "--ages 0,40", "start at 15"),
    ],
    ids=["year", "sex", "state", "age"],
)
def test_files_that_differ_are_not_pooled(command, people, option, message):
    ms.write_table(people, "people.csv")
    assert message in command(LINE, option, status=2).stderr


def test_a_population_that_is_pooled_already(command):
    ms.write_table(PEOPLE.sum(["sex", "age"]), "people.csv")
    assert not command(POOLED).stderr
    assert_crude()


@pytest.mark.parametrize("evidence", ["--short", "--register"])
def test_evidence_about_other_people_is_reported(command, evidence):
    us, sexes = ms.datasets.illustrative_us(), xr.DataArray([1, 1.1], {"sex": ["F", "M"]})
    people = us.population * sexes
    short = ms.counts_from_probabilities(ms.to_probabilities(us.rates * 1.5, 1), people)
    ms.write_table(ms.counts_from_probabilities(ms.to_probabilities(us.rates, 5), people), "c.csv")
    register = evidence == "--register"
    ms.write_table(ms.counts_from_rates(us.rates * 1.5, people) if register else short, "e.csv")
    ms.write_table(people, "people.csv")
    line = f"convert c.csv --from transitions --interval 5 --to rates --over sex,age {evidence}"
    line += " e.csv" + " --population people.csv" * register
    assert "the same people" not in command(line).stderr
    for part in ("sex=F", "age=20..34"):
        assert "the same people" in command(line, f"--select e.csv:{part}").stderr


def test_a_register_of_all_ages_needs_no_warning(command):
    us = ms.datasets.illustrative_us()
    census = ms.counts_from_probabilities(ms.to_probabilities(us.rates, 5), us.population)
    moves = ms.counts_from_rates(us.rates * 1.5, us.population).sum(["age", "destination"])
    ms.write_table(census, "c.csv")
    ms.write_table(us.population, "people.csv")
    ms.write_table(moves, "e.csv")
    ms.write_table(moves / us.population.sum("age").rename(state="origin"), "exits.csv")
    line = "convert c.csv --from transitions --interval 5 --age-at move --to rates --out out.nc"
    told = command(line, "--register e.csv --population people.csv").stderr
    assert "is summed" not in told
    found = ms.read_table("out.nc")
    command(line, "--exit-rate exits.csv")
    np.testing.assert_allclose(found, ms.read_table("out.nc"), rtol=1e-6)
    assert "use --register" in command(line, "--exit-rate e.csv", status=2).stderr
