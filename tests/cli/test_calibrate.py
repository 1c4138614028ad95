"""What a calibrated conversion writes adds up to its evidence."""

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests import census_world as world
from tests.build import assert_same, matrix, per_state
from tests.census_world import CENSUS, CONVERT, DEPARTURES, PEOPLE, POPULATION, moves

TO_RATES = f"{CONVERT} --to rates --out out.nc"
REGISTER = "--register register.csv --population population.csv"
MIGRANTS = CENSUS.where(CENSUS.origin != CENSUS.destination, 0)


def assert_met(people=PEOPLE):
    found = moves(ms.read_table("out.nc"), people).sum(["age", "sex"])
    assert_same(found, DEPARTURES, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "census"),
    [
        (REGISTER, CENSUS),
        (REGISTER, world.WITH_EMPTY_GROUP),
        (f"{REGISTER} --age-method smooth --youngest copy", CENSUS),
        (f"{REGISTER} --age-at start", CENSUS.assign_coords(age=CENSUS.age - 5)),
        (f"{REGISTER} --model factors", CENSUS),
        (f"{REGISTER} --from probabilities", world.PROBABILITIES),
        ("--exit-rate exits.csv --population population.csv --select year=2012", CENSUS),
    ],
    ids=["plain", "empty group", "smooth", "start", "factors", "probabilities", "exit rate"],
)
def test_the_rates_add_up_to_the_register(command, options, census):
    world.write(census=census)
    command(TO_RATES, options)
    if "start" in options:  # The open group at the start is 15+.
        assert_met(ms.regroup_counts(PEOPLE, ages=[0, 5, 10, 15]))
    else:
        assert_met()


def test_a_population_in_other_groups_than_the_census(command):
    halves = xr.concat([POPULATION.assign_coords(age=PEOPLE.age + k) / 2 for k in (0, 2)], "age")
    world.write(population=halves)
    command(TO_RATES, REGISTER)
    assert_met()
    # The census has as many of each sex, so it divides a population of both in half.
    world.write(population=POPULATION.sum("sex"))
    command(TO_RATES, REGISTER)
    assert_met(PEOPLE.sum("sex") / 2)


def test_merged_ages_meet_the_register_too(command):
    world.write()
    command(TO_RATES, REGISTER, "--ages 5,10,20")
    assert_met(ms.regroup_counts(PEOPLE, ages=[0, 5, 10, 20]))


def test_a_register_of_more_ages_than_the_census_is_reported(command):
    world.write(census=CENSUS.sel(age=slice(10, None)), register=1.5 * world.REGISTER)
    assert "ages that the table lacks" in command(TO_RATES, REGISTER).stderr


def test_without_a_population_the_census_has_its_own_people(command):
    world.write()
    assert "census's own people" in command(TO_RATES, "--exit-rate exits.csv").stdout
    assert_met(xr.ones_like(PEOPLE) * PEOPLE.mean(["age", "sex"]))  # Its groups are all alike.


def test_the_shorter_table_adds_up_to_its_evidence(command):
    world.write(census=CENSUS * (30 - CENSUS.age), short=per_state([0.022, 0.033]))
    command(CONVERT, "--to transitions --to-interval 1 --short short.csv --out out.nc")
    table = ms.read_table("out.nc").sum(["age", "sex"]).transpose("origin", "destination")
    np.testing.assert_allclose(1 - np.diag(table) / table.sum("destination"), [0.022, 0.033], 1e-5)


def test_the_saved_model_gives_the_same_rates_and_lends_its_own(command):
    world.write()
    command(TO_RATES, REGISTER, "--save-model model.csv")
    again = TO_RATES.replace("--repeat-rate 0.7", "")
    for option in ("--model", "--prior"):
        assert "not their rate" not in command(again, option, "model.csv").stderr
        assert_met()
    assert "not their rate" not in command(again, "--prior model.csv --short 0.026").stderr


def test_a_life_table_takes_one_year_for_its_deaths_and_others_for_its_register(command):
    world.write(deaths=(0.02 * POPULATION.sel(year=2011, drop=True)).rename("deaths"))
    command(TO_RATES, REGISTER, "--save-model converted.csv")
    line = "life-table --transitions census.csv --interval 5 --age-at end --deaths deaths.csv"
    line += f" {REGISTER} --repeat-rate 0.7 --save-model table.csv --out out.nc"
    advice = "--select population:year=2011"
    assert advice in command(line, status=2).stderr
    command(line, advice)
    ours, theirs = (ms.read_table(f"{x}.csv", value="return_share") for x in ("table", "converted"))
    assert_same(ours, theirs)
    years = ms.read_table("out.nc", value="life_expectancy").sel(age=0).sum("destination")
    np.testing.assert_allclose(years, 1 / 0.02)


def test_migrants_are_not_paired_with_other_cohorts(command):
    survivors = CENSUS.sum("destination").rename(origin="state") * (30 - CENSUS.age)
    at_start = survivors.assign_coords(age=survivors.age - 5)
    world.write(census=MIGRANTS * (30 - CENSUS.age), start=at_start)
    line = "convert census.csv --from transitions --interval 5 --age-at end --to probabilities"
    told = command(line, "--population start.csv", status=2).stderr
    assert "add 5 years" in told
    assert "--select" not in told
    assert "Add them first" in command(TO_RATES, REGISTER, status=2).stderr
    world.write(census=MIGRANTS * (30 - CENSUS.age), start=survivors)
    command(line, "--population start.csv --out out.nc")
    assert_same(ms.read_table("out.nc"), world.PROBABILITIES)


def test_an_empty_first_group_does_not_hide_the_other_cohorts(command):
    world.write(census=MIGRANTS.reindex(age=world.AGES, fill_value=0), start=PEOPLE)
    line = "convert census.csv --from transitions --interval 5 --age-at end --to transitions"
    assert "add 5 years" in command(line, "--population start.csv").stderr


def test_a_start_population_still_gives_the_stayers_beside_exit_rates(command):
    world.write(census=matrix([[0, 100], [100, 0]]), start=per_state([1000, 500]))
    line = "convert census.csv --from transitions --interval 5 --to probabilities --out out.nc"
    command(line, "--population start.csv --exit-rate 0.05")
    assert_same(ms.read_table("out.nc"), matrix([[0.9, 0.1], [0.2, 0.8]]))


def test_australia_meets_its_register(command, reference):
    folder = reference / "observed" / "australia"
    register, population = folder / "interstate_moves.csv", folder / "population.csv"
    line = "--from transitions --interval 5 --age-at end --to rates --out out.nc --register"
    command(
        "convert", folder / "transitions_2011_2016.csv", line, register, "--population", population
    )
    departures = ms.read_table(register, value="departures")
    people = ms.read_table(population).sel(year=departures.year).mean("year")
    found = moves(ms.read_table("out.nc"), people).sum(["age", "sex"])
    assert_same(found, departures.mean("year"), rtol=1e-5)
