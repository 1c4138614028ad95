import numpy as np
import pytest

import multistate as ms
from tests.build import (
    assert_same,
    generator_of,
    matrix,
    per_state,
    random_flows,
    random_rates,
    shuffled,
)

TABLE = matrix([[90, 10], [10, 40]])
PEOPLE = per_state([100, 50])


def test_rates_ignore_moves_within_a_state():
    rates = ms.rates_from_counts(shuffled(matrix([[30, 10], [10, np.nan]]), 3), PEOPLE[::-1])
    assert_same(rates, matrix([[0, 0.1], [0.2, 0]]))
    assert_same(ms.counts_from_rates(rates, PEOPLE), matrix([[0, 10], [10, 0]]))


def test_death_rates_are_by_state():
    rates = ms.rates_from_counts(per_state([1, 2]), PEOPLE.rename(state="origin"))
    assert_same(rates, per_state([0.01, 0.04]))
    assert_same(ms.counts_from_rates(rates, PEOPLE), per_state([1, 2]))


def test_population_gives_the_stayers():
    expected = matrix([[0.9, 0.1], [0.2, 0.8]])
    assert_same(ms.probabilities_from_counts(TABLE), expected)
    assert_same(ms.probabilities_from_counts(TABLE * (1 - np.eye(2)), PEOPLE), expected)
    assert_same(ms.counts_from_probabilities(expected, PEOPLE), TABLE)


@pytest.mark.parametrize(
    ("table", "population", "message"),
    [
        (TABLE * (1 - np.eye(2)), None, "no stayers.*`population`"),
        (TABLE * (1 - np.eye(2)), PEOPLE / 10, "more migrants.*origin='B'"),
        (TABLE, PEOPLE * 2, "disagree"),
    ],
)
def test_stayers_must_be_known(table, population, message):
    with pytest.raises(ms.MultistateError, match=message):
        ms.probabilities_from_counts(table, population)


def test_empty_states_are_announced():
    table = matrix([[90, 10], [0, 0]])
    with pytest.warns(ms.MissingDataWarning, match="origin='B'"):
        rates = ms.rates_from_counts(table * (1 - np.eye(2)), per_state([100, 0]))
    assert_same(rates, matrix([[0, 0.1], [0, 0]]))
    with pytest.warns(ms.MissingDataWarning, match="origin='B'"):
        assert_same(ms.probabilities_from_counts(table), matrix([[0.9, 0.1], [0, 1]]))


def test_unknown_counts_stay_unknown():
    with pytest.warns(ms.MissingDataWarning):
        result = ms.probabilities_from_counts(matrix([[90, np.nan], [10, 40]]))
    assert_same(result, matrix([[np.nan, np.nan], [0.2, 0.8]]))


def test_exposure_without_the_ages_of_the_counts_warns():
    with pytest.warns(ms.MultistateWarning, match="by age"):
        ms.rates_from_counts((TABLE / 10).expand_dims(age=[0, 5]), PEOPLE)


def test_generator_and_m_matrix():
    rates, mortality = random_rates(0, 3), per_state([0.01, 0.0, 0.03])
    generator = ms.to_generator(rates, mortality=mortality)
    m_matrix = ms.to_m_matrix(rates, mortality=mortality)
    np.testing.assert_allclose(generator, generator_of(rates, mortality))
    np.testing.assert_allclose(m_matrix, -generator_of(rates, mortality).T)
    for parts in (ms.from_generator(generator), ms.from_m_matrix(m_matrix)):
        assert_same(parts.rates, rates)
        assert_same(parts.mortality, mortality)
    with pytest.raises(ms.MultistateError, match="swapped"):
        ms.from_generator(matrix(generator_of(rates).T))


@pytest.mark.parametrize(
    ("question", "people", "shares"),
    [
        ("residence", [100, 200], [[0.9, 0.1], [0.15, 0.85]]),
        ("last-move", [120, 180], [[3 / 4, 1 / 18], [1 / 4, 17 / 18]]),
    ],
)
def test_stayers_must_agree_with_the_population(question, people, shares):
    table, people = matrix([[90, 10], [30, 170]]), per_state(people)
    assert_same(ms.probabilities_from_counts(table, people, question=question), matrix(shares))
    with pytest.raises(ms.MultistateError, match="disagree with `population`"):
        ms.probabilities_from_counts(table, people + 1, question=question)


def test_a_census_is_not_taken_for_moves():
    census = matrix([[[90, 10], [30, 170]]] * 2, age=[5, 10])
    with pytest.raises(ms.LabelError, match="as a census is"):
        ms.rates_from_counts(census, per_state([[100, 200]] * 3, age=[0, 5, 10]))


def test_migrants_by_age_at_the_census_are_not_told_to_take_the_same_ages_at_the_start():
    migrants = random_flows(0, 2, age=[5, 10])
    people = per_state([[1e4, 1e4]] * 3, age=[0, 5, 10])
    with pytest.raises(ms.LabelError, match="add the interval to the population's"):
        ms.probabilities_from_counts(migrants, people)
