import numpy as np
import pytest
import xarray as xr
from scipy.stats import poisson

import multistate as ms
from tests.build import assert_same, matrix, per_state, random_rates

PEOPLE = per_state([500, 300, 20])


def test_expected_moves_in_closed_form():
    moves = ms.moves_from_rates(matrix([[0, 0.1], [0, 0]]), 5, per_state([100, 7]), mortality=0.02)
    assert_same(moves, matrix([[0, 100 * 0.1 / 0.12 * -np.expm1(-0.6)], [0, 0]]))


@pytest.mark.parametrize("model", [None, xr.Dataset({"return_share": 0.3, "return_rate": 0.6})])
def test_moves_and_migrants_both_ways(model):
    rates = random_rates(0, 3, top=0.2, sex=["F", "M"])
    people = PEOPLE.expand_dims(sex=["F", "M"])
    moves = ms.moves_from_rates(rates, 5, people, model=model)
    table = ms.counts_from_probabilities(ms.to_probabilities(rates, 5, model=model), people)
    assert_same(ms.moves_from_transitions(table, 5, model=model), moves, rtol=1e-7)
    assert_same(ms.transitions_from_moves(moves, 5, people, model=model), table, rtol=1e-7)


def test_more_moves_than_people():
    with pytest.raises(ms.MultistateError, match="more people out.*origin='A'"):
        ms.transitions_from_moves(matrix([[0, 200], [10, 0]]), 5, per_state([100, 100]))


def test_frequencies_are_poisson_when_all_states_are_alike():
    result = ms.move_frequencies(matrix([[0, 0.3], [0.3, 0]]), 5).sel(state="A")
    chance = poisson.pmf(np.arange(40), 1.5)
    expected = {
        "never": chance[0],
        "once": chance[1],
        "returned": chance[2::2].sum(),
        "onward": chance[3::2].sum(),
        "moves_per_migrant": 1.5 / chance[1::2].sum(),
    }
    assert {name: float(result[name]) for name in expected} == pytest.approx(expected)


def test_moves_cannot_take_the_last_person():
    with pytest.raises(ms.MultistateError, match="takes more people out"):
        ms.transitions_from_moves(matrix([[0, 110], [10, 0]]), 1, per_state([100, 500]))
