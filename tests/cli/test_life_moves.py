"""`life-table` fits models and reads other questions as the library does."""

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, per_state, random_rates

AGES = [0, 5, 10]
RATES = random_rates(0, 3, age=AGES)
DYING = per_state([[0.01, 0.02, 0.03]] * 3, age=AGES)
PEOPLE = per_state([[3000, 2000, 2500]] * 3, age=AGES)
TRUE = xr.Dataset({"return_share": 0.3, "return_rate": 0.7})
CENSUS = ms.to_probabilities(RATES, 5, model=TRUE) * PEOPLE.rename(state="origin")
OF_CENSUS = "--transitions census.csv --interval 5 --age-at move"


@pytest.fixture
def years(command):
    def run(line, **tables):
        for name, table in {"dying": DYING, "people": PEOPLE, "model": TRUE, **tables}.items():
            ms.write_table(table, f"{name}.csv")
        said = command("life-table", line, "--mortality dying.csv --out table.nc")
        return ms.read_table("table.nc", value="life_expectancy"), said

    return run


def test_a_model_fitted_on_the_way(years):
    exits = RATES.sum("destination").rename(origin="state")
    line = f"{OF_CENSUS} --exit-rate exits.csv --repeat-rate 0.7"
    found = years(line, census=CENSUS, exits=exits)[0]
    assert_same(found, ms.life_table(RATES, DYING, model=TRUE).life_expectancy, rtol=1e-5)


def test_last_moves(years):
    shares = ms.to_probabilities(RATES, 5, question="last-move", population=PEOPLE)
    found = years(
        f"{OF_CENSUS} --question last-move", census=shares * PEOPLE.rename(state="destination")
    )[0]
    assert_same(found, ms.life_table(RATES, DYING).life_expectancy, rtol=1e-6)


def test_a_register_with_a_rule_of_stay(years):
    found, said = years(
        "--rates counted.csv --stay 1 --model model.csv",
        counted=ms.change_stay(RATES, 0, 1, model=TRUE),
    )
    assert_same(found, ms.life_table(RATES, DYING, model=TRUE).life_expectancy, rtol=1e-6)
    assert "taken to be in balance" in said.stderr


@pytest.mark.parametrize("given", [OF_CENSUS, "--moves moves.csv --population people.csv"])
def test_what_is_typical_keeps_people_at_home_and_has_a_spread(years, given):
    tables = {"census": CENSUS, "moves": ms.counts_from_rates(RATES, PEOPLE)}
    found, said = years(f"{given} --prior typical --draws 20", **tables)
    assert "is an assumption" in said.stderr
    assert found.sizes["draw"] == 20
    assert (found.std("draw") > 0).all()
    markov = years(given, **tables)[0]
    assert (np.diag(found.median("draw").sel(age=0)) > np.diag(markov.sel(age=0))).all()


def test_options_about_moves_need_moves(command):
    ms.write_table(DYING, "dying.csv")
    said = command("life-table --mortality dying.csv --prior typical", status=2)
    assert "--prior is about moves" in said.stderr


def test_rates_take_the_spread_of_what_is_typical(years):
    found = years("--rates rates.csv --prior typical --draws 5", rates=RATES)[0]
    assert (found.std("draw") > 0).all()


def test_a_default_changes_nothing(years):
    plain = years(OF_CENSUS, census=CENSUS)[0]
    assert_same(years(f"{OF_CENSUS} --stay 0 --question residence")[0], plain, rtol=0)


def test_a_birthplace_table_keeps_its_ages(command):
    ms.write_table(CENSUS, "born.csv")
    line = "convert born.csv --from transitions --interval 5 --question birthplace --to rates"
    assert "pool the rates afterwards" in command(line, "--over age", status=2).stderr


def test_inputs_of_another_kind_are_reported():
    born = ms.to_probabilities(RATES, 5, question="birthplace")
    with pytest.warns(ms.MultistateWarning, match="answers the question 'birthplace'"):
        ms.life_table_from_probabilities(born, 5, mortality=DYING)
    asked = {"question": "duration", "population": PEOPLE}
    with pytest.warns(ms.MultistateWarning, match="`origins` looks like rates"):
        ms.to_rates(ms.to_probabilities(RATES, 5, **asked), 5, origins=RATES, **asked)
    with pytest.raises(ms.MultistateError, match="`population` is 0"):
        ms.life_table(RATES, DYING, model=TRUE, population=PEOPLE.where(PEOPLE > 2000, 0))


def test_rates_beside_the_population_of_their_deaths_may_not_be_a_registers(command):
    us = ms.datasets.illustrative_us()
    ms.write_table(us.rates, "rates.csv")
    ms.write_table(us.population, "people.csv")
    ms.write_table(us.mortality, "mortality.csv")
    ms.write_table((us.mortality * us.population).rename("deaths"), "deaths.csv")
    line = "life-table --rates rates.csv --prior typical --population people.csv"
    assert "taken to be a register's" in command(line, "--deaths deaths.csv").stderr
    assert "taken to be a register's" not in command(line, "--mortality mortality.csv").stderr
