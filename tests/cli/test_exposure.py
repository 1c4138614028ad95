"""Counts meet the people and the years that they are about, or the command says otherwise."""

import numpy as np
import pytest

import multistate as ms
from tests import census_world as world
from tests.build import matrix
from tests.census_world import CONVERT, PEOPLE, POPULATION, SEXES

TO_RATES = CONVERT.replace("--repeat-rate 0.7", "--to rates")
CALIBRATE = f"{TO_RATES} --register register.csv --population population.csv"
TABLE = (
    "life-table --transitions census.csv --age-at end --deaths deaths.csv "
    "--population population.csv --select year=2011 --out out.nc"
)
MOVES = "convert moves.csv --from moves --to rates --population population.csv"


@pytest.fixture(autouse=True)
def _files(command):
    deaths = 0.02 * SEXES * POPULATION.sel(year=2011, drop=True)
    moves = matrix([[0, 0.01], [0.02, 0]]) * PEOPLE.rename(state="origin")
    world.write(
        deaths=deaths.rename("deaths"), moves=moves.expand_dims(year=[2012]).rename("moves")
    )


@pytest.mark.parametrize("line", [CALIBRATE, MOVES])
def test_dated_counts_are_not_sent_to_another_year_of_people(command, line):
    told = command(line, "--select year=2011", status=2).stderr
    assert "Leave out the selection" in told
    assert "population:year" not in told


def test_a_register_over_another_year_of_people_is_reported(command):
    told = command(CALIBRATE, "--select population:year=2011").stderr
    assert "--register is for 2012, 2013, but is divided by the --population of 2011" in told
    assert "is divided by" not in command(CALIBRATE, "--select year=2012").stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{TABLE} --interval 5 --select deaths:sex=F", "all would die at that sex's rates"),
        (f"{TABLE} --interval 5 --select population:sex=F", "--population of sex 'F' alone"),
        (f"{MOVES} --select population:sex=F", "--population of sex 'F' alone"),
        (f"{MOVES} --select population:sex=F --select moves.csv:sex=M", "of sex 'F' alone"),
        (f"{MOVES} --select population:age=5", "--population of age 5 alone"),
    ],
)
def test_counts_of_other_people_are_refused(command, line, message):
    assert message in command(line, status=2).stderr


def test_one_sex_selected_from_all_has_its_own_deaths(command):
    assert not command(TABLE, "--interval 5 --select sex=M").stderr
    years = ms.read_table("out.nc", value="life_expectancy").sel(age=0).sum("destination")
    np.testing.assert_allclose(years, 1 / 0.026)


def test_one_sex_under_a_whole_register_blames_the_population(command):
    told = command(CALIBRATE, "--select population:sex=F").stderr
    assert "--population is for sex 'F' alone, and --register is not by sex" in told
    assert "--register is for sex" not in told
    assert (
        "alone"
        not in command(CALIBRATE, "--select population:sex=F --select census.csv:sex=F").stderr
    )


def test_too_short_an_interval_is_not_blamed_on_the_ages(command):
    told = command(TABLE, "--interval 1", status=2).stderr
    assert "is --interval 1 too short?" in told
    assert "--age-at" not in told


@pytest.mark.parametrize("model", ["return", "factors"])
def test_several_years_of_a_register_are_questioned(command, model):
    line = f"{CALIBRATE} --model {model}"
    assert "several years" not in command(line).stderr
    world.write(register=5 * world.REGISTER)
    assert "the moves of several years?" in command(line).stderr


def test_calibrated_rates_come_with_the_way_to_use_them(command):
    def said(*options):
        return " ".join(command(*options).stdout.split())

    assert "also takes --model model.csv." in said(CALIBRATE, "--save-model model.csv")
    assert "the census table itself." in said(CALIBRATE, "--model factors")
    assert "return and repeat" not in said(TO_RATES)
