"""`multistate project` uses the right year of each input, says so, and names a slip's cause."""

from pathlib import Path

import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same

US = ms.datasets.illustrative_us()
PEOPLE, FEW = US.population, US.population / 500
LINE = "project --population people.csv --start 1990 --steps 2 --out out.nc"
PLAIN = f"{LINE} --fertility fertility.csv --no-migration"


@pytest.fixture
def run(command):
    write(
        people=PEOPLE * xr.DataArray([1, 1.25], {"year": [1985, 1990]}),
        deaths=US.mortality * PEOPLE,
        mortality=US.mortality,
        fertility=US.fertility,
    )
    return command


def write(**tables):
    for name, table in tables.items():
        ms.write_table(table.rename("value"), f"{name}.csv")


def said(result):
    return " ".join(result.stdout.split())


def check(rates=None, mortality=US.mortality, **more):
    expected = ms.project_population(
        1.25 * PEOPLE, rates, mortality, US.fertility, start=1990, steps=2, **more
    )
    assert_same(ms.read_table("out.nc"), expected.population)


def test_counts_are_divided_by_the_population_of_the_counts_year(run):
    result = run(PLAIN, "--deaths deaths.csv --counts-year 1985")
    check()
    assert "--deaths have no year, and are divided by the population of 1985" in said(result)
    assert "--counts-year" not in result.stderr


def test_without_a_counts_year_the_start_is_taken_with_a_warning(run):
    result = run(PLAIN, "--deaths deaths.csv")
    check(mortality=US.mortality / 1.25)
    assert "divided by the population of 1990" in said(result)
    assert "1985, 1990: say which the counts are for with --counts-year" in result.stderr


def test_a_population_of_one_year_leaves_no_doubt(run):
    result = run(PLAIN, "--deaths deaths.csv --select year=1990")
    assert "divided by the population of 1990" in said(result)
    assert "--counts-year" not in result.stderr


@pytest.mark.parametrize("flags", ["1980", "1985 --select year=1990"])
def test_the_population_must_have_the_counts_year(run, flags):
    told = run(PLAIN, "--deaths deaths.csv --counts-year", flags, status=2).stderr
    assert f"Add the population of {flags[:4]}" in told


def test_the_year_in_a_file_wins(run):
    write(dated=(US.mortality * PEOPLE).expand_dims(year=[1985]))
    result = run(PLAIN, "--deaths dated.csv --counts-year 1990")
    check()
    assert "--deaths are divided by the population of 1985" in said(result)
    assert "--counts-year has no effect" in result.stderr


@pytest.mark.parametrize("name", ["immigration", "net_migration", "fixed_emigrants", "flows"])
def test_numbers_of_a_single_year_are_held(run, name):
    numbers = ms.counts_from_rates(US.rates, PEOPLE) if name == "flows" else FEW
    write(numbers=numbers.expand_dims(year=[1985]), dated=US.mortality.expand_dims(year=[1985]))
    flag = f"--{name.replace('_', '-')}"
    result = run(LINE, "--fertility fertility.csv --mortality dated.csv", flag, "numbers.csv")
    check(**({"rates": numbers, "measure": "moves"} if name == "flows" else {name: numbers}))
    assert flag in said(result).partition("are for 1985 alone, and are held throughout")[0][:40]


@pytest.mark.parametrize(
    ("medium", "flags", "added"),
    [("sex_ratio = 1.1", "", True), ("", "", False), ("sex_ratio = 1.1", "--scenario low", False)],
)
def test_an_added_base_is_told(run, medium, flags, added):
    Path("run.toml").write_text(f"[scenario.low]\nsex_ratio = 1.0\n[scenario.medium]\n{medium}")
    result = run(PLAIN, "--mortality mortality.csv --config run.toml", flags)
    assert ("base" in ms.read_table("out.nc").scenario) == added
    assert ("To leave it out, add --scenario low,medium." in said(result)) == added


@pytest.mark.parametrize(
    ("flags", "way"),
    [
        ("--mortality deaths.csv --fertility fertility.csv", "--deaths"),
        ("--mortality mortality.csv --fertility deaths.csv", "--births"),
        ("--deaths deaths.csv --fertility fertility.csv --emigration deaths.csv", "--emigrants"),
    ],
)
def test_counts_given_as_rates_are_blamed_for_a_failure(run, flags, way):
    write(few=FEW)
    told = run(
        LINE, flags, "--constraints net_migration=1990:-1e12 --immigration few.csv", status=2
    )
    assert f"cannot hold rates. If they are counts, use {way};" in told.stderr
