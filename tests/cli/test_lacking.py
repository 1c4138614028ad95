"""One run names all that is missing, and the examples in the help run as they stand."""

import re
import textwrap
from pathlib import Path

import pytest
import xarray as xr

import multistate as ms
from tests import census_world as world
from tests.census_world import CENSUS, PEOPLE

VITAL = "--deaths deaths.csv --births births.csv"
PROJECT = "project --population population.csv --start 2011 --steps 1"


@pytest.fixture(autouse=True)
def _files(command):
    world.write(
        deaths=(0.01 * PEOPLE).rename("deaths"),
        births=(0.02 * PEOPLE.sel(sex="F", age=[10, 15], drop=True)).rename("births"),
        overseas=xr.Dataset({"immigrants": 0.004 * PEOPLE, "emigrants": 0.001 * PEOPLE}),
        moves=ms.counts_from_rates(ms.to_rates(world.PROBABILITIES, 5), PEOPLE[1:])
        .reindex(age=world.AGES, fill_value=9)
        .rename("moves"),
    )


@pytest.mark.parametrize(
    ("line", "lacking"),
    [
        (
            "life-table --transitions census.csv --deaths deaths.csv --population population.csv",
            ["--interval 5", "--age-at end", "--select year=2011"],
        ),
        (
            "life-table --transitions census.csv --interval 5 --deaths deaths.csv --population "
            "population.csv",
            ["--age-at end", "--select year=2011"],
        ),
        (
            "convert census.csv --from transitions --to rates --register register.csv",
            ["--interval 5", "--age-at end", "--population population.csv"],
        ),
        (
            "convert moves.csv --from moves --to probabilities --population population.csv",
            ["--to-interval 5", "--select year=2011"],
        ),
        (
            "project --population population.csv --transitions census.csv",
            ["--start 2011", "--steps 1", "--deaths deaths.csv", "--births births.csv"],
        ),
    ],
)
def test_the_second_attempt_works(command, line, lacking):
    told = command(line, status=2).stderr
    assert f"{len(lacking)} things are missing" in told
    assert all(option.split()[0] in told for option in lacking)
    command(line, *lacking)


def test_a_file_that_cannot_be_read_does_not_hide_what_is_missing(command):
    told = command("life-table --transitions absent.csv", status=2).stderr
    assert "--interval is needed" in told
    assert "--deaths" in told


@pytest.mark.parametrize("kind", ["probabilities", "rates"])
def test_a_census_s_counts_are_pointed_to_transitions(command, kind):
    ages = "--age-at end" * (kind == "probabilities")
    years = f"--interval 5 {ages}" * (kind == "probabilities")
    dying = "--deaths deaths.csv --population population.csv --select year=2011"
    for line, way in {
        f"convert census.csv --from {kind} {years} --to rates": "--from transitions",
        f"life-table --{kind} census.csv {years} {dying}": "--transitions",
        f"{PROJECT} --{kind} census.csv {ages} {VITAL}": "--transitions",
    }.items():
        assert f"use {way}." in command(line, status=2).stderr


def test_other_counts_are_pointed_to_their_own_flags(command):
    ms.write_table(100 * CENSUS / CENSUS.sum("destination"), "percent.csv")
    line = "convert percent.csv --from probabilities --interval 5 --age-at end --to rates"
    assert "divide them by 100" in command(line, status=2).stderr
    assert "use --deaths" in command("life-table --death-probabilities deaths.csv", status=2).stderr
    ms.write_table(xr.Dataset({"arrivals": world.REGISTER, "departures": world.REGISTER}), "r.csv")
    told = command(world.CONVERT, "--to rates --exit-rate r.csv", status=2).stderr
    assert "use --register" in told


@pytest.mark.slow
@pytest.mark.parametrize(("name", "count"), [("convert", 2), ("life-table", 2), ("project", 2)])
def test_the_examples_of_the_help(command, name, count):
    text = command(name, "--help").stdout.partition("Options:")[0].replace("\\\n", "")
    if name == "project":
        Path("projection.toml").write_text(textwrap.dedent(text.partition(".toml`:\n")[2]))
    lines = re.findall(rf"multistate ({name} [^\n`]*)", text.partition("\n")[2])
    assert len(lines) == count
    for line in lines:
        assert "no effect" not in command(line).stderr
