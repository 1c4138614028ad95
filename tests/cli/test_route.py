"""Census ages, in a Markov world where people leave A for good at 0.0002 times their age."""

import re

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, matrix, per_state

AGES = np.arange(0, 65, 5)
INNER = {"age": slice(10, 50)}


def rates(mean_ages, ages=AGES, back=0.0):
    return matrix([[[0, 2e-4 * a], [2e-4 * a * back, 0]] for a in mean_ages], age=ages)


def census(years, age_at, ages=AGES[1:], back=0.0):
    """By five-year group. Each cohort meets the rate of its mean age in the interval."""
    shift = {"start": years / 2, "end": -years / 2, "move": 0}[age_at]
    return ms.to_probabilities(rates(ages + 2.5 + shift, ages, back), years)


def assert_close(expected, rtol=2e-3):
    leaving = {"origin": "A", "destination": "B"}
    found = ms.read_table("out.csv").sel(INNER).sel(leaving)
    assert_same(found, expected.sel(INNER).sel(leaving), rtol=rtol)


@pytest.fixture(autouse=True)
def _files(command):
    ms.write_table(1e6 * census(5, "end").rename("count"), "census.csv")
    ms.write_table(rates(AGES + 2.5), "rates.csv")
    ms.write_table(xr.DataArray(0.02, name="mortality"), "dying.csv")


CENSUS = "convert census.csv --from transitions --interval 5 --out out.csv"
RATES = "convert rates.csv --from rates --out out.csv"


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (f"{CENSUS} --to rates", rates(AGES + 2.5)),
        (f"{CENSUS} --to rates --repair likelihood", rates(AGES + 2.5)),
        (f"{CENSUS} --to probabilities --to-interval 1", census(1, "end")),
        (f"{CENSUS} --to transitions --to-interval 1", 1e6 * census(1, "end")),
        (f"{CENSUS} --to probabilities --to-interval 10", census(10, "end")),
        (f"{RATES} --to probabilities --to-interval 5", census(5, "end")),
        (f"{RATES} --to probabilities --interval 1", census(1, "end")),
    ],
)
def test_the_warning_names_the_flag_that_gives_the_right_ages(command, line, expected):
    advice = re.search(r"Give (--[\w-]+ end)", command(line).stderr)[1]
    assert not command(line, advice).stderr
    assert_close(expected)


def test_other_kinds_of_age_honour_the_new_interval(command):
    for plan in ("start", "end", "move"):
        command(CENSUS, f"--to probabilities --to-interval 1 --age-at end --to-age-at {plan}")
        assert_close(census(1, plan))


def test_transitions_from_rates_start_from_the_population(command):
    people = per_state(np.outer(1000 + 100 * AGES, [1, 1]), age=AGES)
    ms.write_table(people, "people.csv")
    command(RATES, "--to transitions --to-interval 5 --population people.csv --to-age-at end")
    expected = census(5, "start", AGES) * people.rename(state="origin")
    assert_close(expected.assign_coords(age=AGES + 5))


def test_moves_by_cohort_are_not_passed_off_as_by_age_at_the_move(command):
    assert "use --to rates" in command(CENSUS, "--to moves --age-at end").stderr
    assert not command(CENSUS, "--to moves --age-at end --to-age-at end").stderr


def test_a_chain_asks_for_its_ages(command):
    ms.write_table(ms.to_probabilities(rates(np.arange(1, 30), np.arange(1, 30)), 1), "one.csv")
    line = "convert one.csv --from probabilities --interval 1 --to probabilities --out out.csv"
    assert "--age-at end" in command(line, "--chain --to-interval 5").stderr
    assert not command(line, "--chain --to-interval 5 --age-at end").stderr
    staying = ms.read_table("out.csv").sel(age=20, origin="A", destination="A")
    assert staying == pytest.approx(np.exp(-2e-4 * (16 + 17 + 18 + 19 + 20)))


def test_a_life_table_from_probabilities_asks_for_their_ages(command):
    ms.write_table(census(5, "end"), "p.csv")
    line = "life-table --probabilities p.csv --interval 5 --mortality dying.csv --out t.nc"
    assert "--age-at end" in command(line).stderr
    assert "--age-at" not in command(line, "--age-at end --select age=20..39").stderr
    staying = ms.read_table("t.nc", value="probabilities").sel(origin="A", destination="A")
    np.testing.assert_allclose(staying, np.exp(-0.1 - 1e-3 * (AGES[4:8] + 2.5)), rtol=1e-5)


@pytest.mark.parametrize("first", [0, 5])
@pytest.mark.parametrize("model", ["return --repeat-rate 0.7", "factors"])
def test_a_markov_world_has_no_repeat_moves(command, first, model):
    ms.write_table(1e6 * census(5, "end", back=1).rename("count"), "census.csv")
    ages = AGES[first <= AGES]
    exits = rates(ages + 2.5, ages, back=1).sum("destination")
    ms.write_table(exits.where(exits.age > 0, 0.001), "exits.csv")
    line = f"{CENSUS} --to rates --exit-rate exits.csv --model {model} --save-model model.nc"
    assert "Give --age-at end" in command(line, status=2 * (first == 0)).stderr
    assert ("first group serves" in command(line, "--age-at end").stderr) == (first == 5)
    assert_close(rates(AGES + 2.5), rtol=1e-4)
    name, none = ("rate_factor", 1) if model == "factors" else ("return_share", 0)
    np.testing.assert_allclose(ms.read_table("model.nc", value=name).sel(INNER), none, atol=2e-3)
    command(CENSUS, "--to rates --age-at end --model model.nc")
    assert_close(rates(AGES + 2.5), rtol=1e-4)


def test_a_model_gives_back_the_short_table_by_age(command):
    ms.write_table(1e6 * census(5, "end", back=1).rename("count"), "census.csv")
    short = ms.to_probabilities(1.3 * rates(AGES[1:] + 2, AGES[1:], back=1), 1)
    ms.write_table(short, "short.csv")
    line = "--to probabilities --to-interval 1 --age-at end --short short.csv --repeat-rate 0.7"
    assert not command(CENSUS, line).stderr
    assert_close(short, rtol=1e-5)


@pytest.mark.parametrize("by_destination", [False, True])
def test_register_counts_serve_as_evidence(command, by_destination):
    ms.write_table(matrix([[900, 100], [100, 400]]), "census.csv")
    moves = matrix([[[0, 30], [30, 0]], [[0, 58], [47, 0]]], year=[2011, 2012])
    ms.write_table(moves if by_destination else moves.sum("destination"), "register.csv")
    people = per_state([[9, 9], [1000, 500], [1200, 600]], year=[2010, 2011, 2012])
    ms.write_table(people, "people.csv")
    line = f"{CENSUS} --to rates --register register.csv --repeat-rate 0.7"
    assert "--population is needed" in command(line, status=2).stderr
    assert not command(line, "--population people.csv").stderr
    assert_same(ms.read_table("out.csv"), matrix([[0, 0.04], [0.07, 0]]), rtol=1e-5)


def test_a_sample_is_of_persons_not_of_migrants(command):
    ms.write_table(matrix([[0, 20_000], [20_000, 0]]), "moves.csv")
    ms.write_table(per_state([1e6, 1e6]), "people.csv")
    command(
        "convert moves.csv --from moves --population people.csv --to rates --out out.csv",
        "--draws 2000 --sample-size 10000",
    )
    error = ms.read_table("out.csv", value="standard_error")[0, 1]
    assert error == pytest.approx((0.02 / 5000) ** 0.5, rel=0.05)
