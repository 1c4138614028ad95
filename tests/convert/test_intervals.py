import numpy as np
import pytest
from hypothesis import given, strategies as st

import multistate as ms
from tests.build import (
    assert_same,
    generator_of,
    matrix,
    per_state,
    random_rates,
    rate_stacks,
    seeds,
    shuffled,
)

methods = st.sampled_from(["exponential", "linear"])
intervals = st.sampled_from([1, 5, 0.25])


@given(rate_stacks(), intervals, methods, st.sampled_from([0, 1e-4, 0.05]))
def test_round_trip(rates, interval, method, level):
    mortality = per_state(np.linspace(level, 0, rates.sizes["origin"]))
    probabilities = ms.to_probabilities(rates, interval, mortality=mortality, method=method)
    assert_same(ms.to_rates(probabilities, interval, method=method, repair=None), rates)
    implied = ms.implied_mortality(probabilities, interval, method=method)
    assert_same(implied, mortality.broadcast_like(implied))


@given(rate_stacks(), intervals, methods)
def test_rows_sum_to_one(rates, interval, method):
    probabilities = ms.to_probabilities(rates, interval, method=method)
    assert probabilities.min() >= 0
    np.testing.assert_allclose(probabilities.sum("destination"), 1, atol=1e-14, rtol=0)


@given(rate_stacks(), st.floats(0.1, 30), st.floats(0.1, 30))
def test_intervals_chain(rates, s, t):
    first, second, both = (ms.to_probabilities(rates, h, mortality=0.01) for h in (s, t, s + t))
    np.testing.assert_allclose(first.values @ second.values, both, atol=1e-13)


@given(rate_stacks(), intervals, st.sampled_from([0.5, 1, 3, 5]), methods)
def test_change_interval(rates, interval, to, method):
    start, end = (
        ms.to_probabilities(rates, h, mortality=0.01, method=method) for h in (interval, to)
    )
    assert_same(ms.change_interval(start, interval, to, method=method), end)


@given(rate_stacks(), seeds, methods)
def test_order_changes_nothing(rates, seed, method):
    mortality = per_state(np.linspace(0.01, 0.03, rates.sizes["origin"]))
    expected = ms.to_probabilities(rates, 5, mortality=mortality, method=method)
    mixed = ms.to_probabilities(
        shuffled(rates, seed), 5, mortality=shuffled(mortality, seed + 1), method=method
    )
    assert mixed.dims == shuffled(rates, seed).dims
    assert_same(mixed, expected)
    assert_same(ms.to_rates(shuffled(expected, seed), 5, method=method), rates)


def test_two_states_in_closed_form():
    a, b, h = 0.03, 0.01, 5
    for method, mixed in {
        "exponential": 1 - np.exp(-(a + b) * h),
        "linear": (a + b) * h / (1 + (a + b) * h / 2),
    }.items():
        out, back = np.array([a, b]) * mixed / (a + b)
        result = ms.to_probabilities(matrix([[0, a], [b, 0]]), h, method=method)
        assert_same(result, matrix([[1 - out, out], [back, 1 - back]]))


@pytest.mark.parametrize("method", ["exponential", "linear"])
def test_the_diagonal_of_rates_is_ignored(method):
    rates = random_rates(0, 4)
    expected = ms.to_probabilities(rates, 5, method=method)
    for other in (rates + np.eye(4), matrix(generator_of(rates)), rates.where(rates > 0)):
        assert_same(ms.to_probabilities(other, 5, method=method), expected)


@pytest.mark.parametrize("method", ["exponential", "linear"])
@pytest.mark.parametrize(
    "convert",
    [
        ms.to_probabilities,
        ms.to_rates,
        lambda data, interval, method: ms.change_interval(data, interval, 1, method=method),
        lambda data, interval, method: ms.change_interval(data, interval, 10, method=method),
    ],
)
def test_an_unknown_value_spoils_its_own_slice_only(convert, method):
    data = random_rates(0, 3, age=[0, 5, 10])
    if convert is not ms.to_probabilities:
        data = ms.to_probabilities(data, 5)
    expected = convert(data, 5, method=method).where(data.age != 5)
    data[1, 0, 1] = np.nan
    with pytest.warns(ms.MissingDataWarning, match="age=5") as caught:
        assert_same(convert(data, 5, method=method), expected)
    assert len(caught) == 1
    assert caught[0].filename == __file__
