"""Other census questions and stay rules: closed forms, simulated people, and round trips."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from multistate.convert.questions import _warn_unless_persons
from tests import lifetimes
from tests.build import assert_same, matrix, per_state, random_rates, shuffled
from tests.histories import pick

MODELS = {
    "markov": None,
    "return": xr.Dataset({"return_share": 0.4, "return_rate": 0.7}),
    "mover-stayer": xr.Dataset({"high_move_share": 0.5, "high_rate": 0.9}),
}
each_model = pytest.mark.parametrize("kind", MODELS)
A, B = 0.06, 0.02
TWO, PEOPLE = matrix([[0, A], [B, 0]]), per_state([3000, 5000, 2000])
FLOWS = np.array([[0, 12, 6], [12, 0, 3], [6, 3, 0]]) / 1000  # In balance, as the models assume.
SIZES = np.array([0.5, 0.3, 0.2])
RATES = matrix(FLOWS / SIZES[:, None])


def test_last_moves_and_durations_between_two_states():
    start, years = np.array([700.0, 300.0]), 5
    settled = 1000 * B / (A + B)
    first = settled + (start[0] - settled) * np.exp(-(A + B) * years)
    now = np.array([first, 1000 - first])
    never = start * np.exp(-np.array([A, B]) * years) / now
    asked = {"interval": years, "population": per_state(now)}
    table = ms.to_probabilities(TWO, question="last-move", **asked)
    assert_same(table, matrix([[never[0], 1 - never[1]], [1 - never[0], never[1]]]))
    assert_same(ms.to_probabilities(TWO, question="duration", **asked), per_state(1 - never))


def test_birthplaces_between_two_states():
    def mixed(low, high):
        return 1 - (np.exp(-(A + B) * low) - np.exp(-(A + B) * high)) / (A + B) / (high - low)

    children = ms.to_probabilities(TWO, 5, question="birthplace")
    assert children.values[0, 1] == pytest.approx(A / (A + B) * mixed(0, 5), rel=1e-12)
    by_age = ms.to_probabilities(TWO.expand_dims(age=[0, 1, 5]), 10, question="birthplace")
    expected = [B / (A + B) * mixed(*ages) for ages in ((0, 1), (1, 5), (5, 15))]
    np.testing.assert_allclose(by_age.sel(origin="B", destination="A"), expected, rtol=1e-12)


def test_each_receiver_may_have_its_own_rule():
    stay = xr.DataArray([0.25, 1], {"destination": ["B", "A"]})
    counted = ms.change_stay(TWO, 0, stay)
    assert_same(counted, matrix([[0, A * np.exp(-B / 4)], [B * np.exp(-A), 0]]))
    assert_same(ms.change_stay(counted, stay, 0), TWO, rtol=1e-8)


def test_willekens_poisson_factors(reference):
    table = pd.read_csv(reference / "observed/stocks/europe_duration_factors.csv", index_col=0)
    rates = matrix([[0, 0.24], [0.24, 0]])
    counted = np.array([ms.change_stay(rates, 0, s).values[0, 1] for s in (0, 0.25, 0.5, 1, 5)])
    expected = table.loc["Poisson model (Willekens 2019)"]
    np.testing.assert_allclose(counted[3] / counted, expected, atol=0.005)


@cache
def people_seen(kind, persons=300_000):
    """Tables and register rates from people who move one by one; the census is at time 0."""
    random = np.random.default_rng(5)
    place = np.repeat(np.arange(3), (SIZES * persons).astype(int))
    exits, to = FLOWS.sum(axis=1) / SIZES, FLOWS / FLOWS.sum(axis=1, keepdims=True)
    trips, high = 0.4 * (kind == "return"), 0.5 * exits / 0.9 * (kind == "mover-stayer")
    usual = exits * {"markov": 1, "return": 1 / 1.4, "mover-stayer": 0.5}[kind]
    usual /= 1 - high - trips * usual / 0.7  # Per person who is neither frequent nor away.
    frequent, home = random.random(persons) < high[place], np.full(persons, -1)
    clock, previous, born = np.full(persons, -15.0), place.copy(), -5 * random.random(persons)
    last, natives, counted = np.zeros((3, 3, 3))
    birthplace, who = place.copy(), np.arange(persons)
    while who.size:
        here, away, begin = place[who], home[who] >= 0, clock[who]
        end = begin + random.exponential(
            1 / np.select([away, frequent[who]], [0.7, 0.9], usual[here])
        )
        birth, now = (begin <= born[who]) & (born[who] < end), end > 0
        birthplace[who[birth]] = here[birth]
        np.add.at(last, (np.where(begin > -5, previous[who], here)[now], here[now]), 1)
        np.add.at(natives, (birthplace[who[now]], here[now]), 1)
        np.add.at(counted, (previous[who], here), (begin > -5) & (end - begin >= 1))
        place[who] = np.where(away, home[who], pick(random, to[here]))
        home[who] = np.where(~away & (random.random(len(who)) < trips), here, -1)
        clock[who], previous[who] = end, here
        who = who[~now]
    return matrix(last), matrix(natives), matrix(counted / (5 * SIZES * persons)[:, None])


@each_model
def test_each_question_gives_the_rates_of_simulated_people(kind):
    last, natives, counted = people_seen(kind)
    model, people = MODELS[kind], per_state(last.sum("origin"))
    shares = ms.probabilities_from_counts(last, question="last-move")
    recent = ms.probabilities_from_counts(people - np.diag(last), people, question="duration")
    children = ms.probabilities_from_counts(natives, question="birthplace")
    how = {"interval": 5, "model": model}
    for rates in (
        ms.to_rates(shares, question="last-move", population=people, **how),
        ms.to_rates(
            recent, question="duration", population=people, origins=matrix(1e6 * FLOWS), **how
        ),
        ms.to_rates(children, question="birthplace", **how),
        ms.change_stay(counted, 1, 0, model=model),
    ):
        assert_same(rates, RATES, rtol=0.07)  # The smallest cell has about 1,500 people.
        assert float(rates.sum() / RATES.sum()) == pytest.approx(1, abs=0.02)


def test_birthplaces_by_age_in_simulated_lives():
    lives = lifetimes.simulate(60_000, return_share=0, oldest=40)
    register = lives.register(width=1, last=39).sum("birthplace")
    rates = ms.rates_from_counts(register.moves, register.exposure)
    lived = lives.years_lived(1, 39).rename(birthplace="origin", state="destination")
    table = ms.to_probabilities(rates, 1, question="birthplace")
    assert_same(table, lived / lived.sum("destination"), atol=0.01)


@each_model
@pytest.mark.parametrize("question", ["residence", "last-move", "birthplace"])
def test_round_trips_in_any_order_of_labels(kind, question):
    rates = random_rates(1, 3, sex=["F", "M"], age=[0, 5, 10]) + 0.02 * (1 - np.eye(3))
    how = {"model": MODELS[kind], "question": question, "stay": 0.5}
    if question == "last-move":
        how["population"] = shuffled(PEOPLE.expand_dims(sex=["F", "M"], age=[0, 5, 10]), 2)
    table = ms.to_probabilities(rates, 5, **how)
    assert_same(
        table.sum("origin" if "population" in how else "destination").max(), xr.DataArray(1)
    )
    assert_same(ms.to_rates(shuffled(table), 5, **how), rates, rtol=1e-6)


@each_model
def test_from_one_question_to_another(kind):
    how = {"model": MODELS[kind], "population": PEOPLE}
    last = ms.to_probabilities(RATES, 5, question="last-move", **how)
    one = ms.change_interval(last, 5, 1, question="last-move", to_question="residence", **how)
    assert_same(one, ms.to_probabilities(RATES, 1, model=MODELS[kind]), rtol=1e-7)
    assert_same(ms.change_interval(one, 1, 5, to_question="last-move", **how), last, rtol=1e-7)


@each_model
def test_counts_both_ways(kind):
    how = {"model": MODELS[kind], "stay": 1}
    moves = ms.moves_from_rates(RATES, 5, PEOPLE, **how)
    table = ms.transitions_from_moves(moves, 5, PEOPLE, question="last-move", **how)
    assert float(table.sum()) == pytest.approx(10_000)
    assert_same(ms.moves_from_transitions(table, 5, question="last-move", **how), moves, rtol=1e-6)
    movers, people = table * (1 - np.eye(3)), per_state(table.sum("origin"))
    again = ms.moves_from_transitions(movers, 5, people, question="last-move", **how)
    assert_same(again, moves, rtol=1e-6)


def test_unknown_slices_and_dask():
    rates = random_rates(2, 3, draw=range(3))
    rates[1, 0, 1] = np.nan
    how = {"question": "last-move", "population": PEOPLE, "model": MODELS["return"], "stay": 1}
    with pytest.warns(ms.errors.MissingDataWarning):
        table = ms.to_probabilities(rates, 5, **how)
    assert table.isnull().all(["origin", "destination"]).values.tolist() == [False, True, False]
    lazy = ms.to_probabilities(rates[::2].chunk(draw=1), 5, **how)
    assert_same(ms.to_rates(lazy, 5, **how).compute(), rates[::2], rtol=1e-6)


def test_one_kind_of_table_is_not_taken_for_another():
    asked = {"question": "last-move", "population": PEOPLE}
    last = ms.to_probabilities(RATES, 5, **asked).drop_attrs()
    with pytest.raises(ms.MultistateError, match="table of last moves"):
        ms.to_rates(last, 5)
    counts = last * PEOPLE.rename(state="destination")
    with pytest.raises(ms.MultistateError, match="with the same `question`"):
        ms.to_rates(ms.probabilities_from_counts(counts), 5, **asked)
    shares = ms.probabilities_from_counts(counts, question="last-move")
    assert_same(ms.to_rates(shares, 5, **asked), RATES, rtol=1e-7)
    with pytest.warns(ms.MultistateWarning, match="answers the question 'birthplace'"):
        ms.to_rates(ms.to_probabilities(RATES, 5, question="birthplace"), 5)
    with pytest.warns(ms.MultistateWarning, match="after a stay of 1 years"):
        ms.to_probabilities(ms.change_stay(RATES, 0, 1), 5)


def test_what_a_table_cannot_tell_is_said():
    with pytest.raises(ms.MultistateError, match="Give `origins`"):
        ms.to_rates(per_state([0.1, 0.1, 0.2]), 5, question="duration", population=PEOPLE)
    with pytest.raises(ms.MultistateError, match="as `population`"):
        ms.to_probabilities(RATES, 5, question="last-move")
    with pytest.raises(ms.MultistateError, match="from age 0"):
        ms.to_probabilities(RATES.expand_dims(age=[20, 25]), 5, question="birthplace")
    with pytest.warns(ms.MultistateWarning, match="does not tell when"):
        ms.to_rates(matrix([[0.8, 0.2], [0.1, 0.9]]), 80, question="birthplace")
    with pytest.raises(ms.MultistateError, match="fewer than no people"):
        ms.to_probabilities(TWO, 5, question="duration", population=per_state([1000, 1]))
    with pytest.raises(ms.errors.InvalidRatesError, match="the fewer stay so long"):
        ms.change_stay(matrix([[0, 0.4], [0.4, 0]]), 1, 0)  # The most is 1 / e.
    with pytest.warns(ms.MultistateWarning, match="looks like months"):
        ms.change_stay(RATES, 0, 12)


def test_last_moves_may_be_rounded_but_not_shares_of_origins():
    def rates(table):
        return ms.to_rates(matrix(table), 5, question="last-move", population=per_state([1, 1]))

    rounded = np.array([[0.9, 0.1], [0.1, 0.9]]) * 1.0008
    assert_same(rates(rounded), matrix([[0, 1], [1, 0]]) * -np.log(0.9) / 5, rtol=1e-6)
    for wrong in (rounded * 1.002, [[0.9, 0.1], [0.1005, 0.8995]]):
        with pytest.raises(ms.MultistateError, match="do not sum to 1"):
            rates(wrong)


def test_the_interval_of_birthplaces_is_the_width_of_a_closed_last_group():
    rates = TWO.expand_dims(age=[0, 1, 5])
    closed = rates.assign_coords(age_width=("age", [1.0, 4, 10]))
    found, expected = (ms.to_probabilities(r, 10, question="birthplace") for r in (closed, rates))
    assert_same(found, expected)
    with pytest.raises(ms.MultistateError, match="oldest group: 10, not 4"):
        ms.to_probabilities(closed, 4, question="birthplace")


def test_origins_may_be_shares_of_each_destination_but_not_of_each_origin():
    labels = {"origin": list("ABC"), "destination": list("ABC")}
    shares = xr.DataArray([[0, 0.3, 0.9], [0.4, 0, 0.1], [0.6, 0.7, 0]], labels)
    _warn_unless_persons(shares)
    with pytest.warns(ms.MultistateWarning, match="looks like rates or probabilities"):
        _warn_unless_persons(shares.copy(data=shares.values.T))


def test_counts_that_weigh_a_table_of_residence_are_not_called_unused():
    table = xr.DataArray(
        [[0.9, 0.1], [0.2, 0.8]], {"origin": ["A", "B"], "destination": ["A", "B"]}
    )
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        ms.change_interval(
            table,
            5,
            1,
            to_question="last-move",
            population=xr.DataArray([2e3, 1e3], {"state": ["A", "B"]}),
            counts=1000 * table,
            repair="likelihood",
        )
    assert not [one for one in told if "takes no weights" in str(one.message)]
