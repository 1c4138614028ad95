import numpy as np
import pytest
import xarray as xr
from scipy.stats import binomtest

import multistate as ms
from tests.build import matrix, per_state, random_rates

RATES = random_rates(3, 3, top=0.06)
PEOPLE = per_state([4000, 3000, 2000])
OFF = ~np.eye(3, dtype=bool)


def coverage(draws, truth):
    summary = ms.summarize_draws(draws)
    covered = ((summary.lower <= truth) & (truth <= summary.upper)).transpose("scenario", ...)
    return covered.values[:, OFF].mean()


def test_intervals_for_rates_from_moves_cover_the_truth():
    expected = RATES.values * PEOPLE.values[:, None]
    moves = matrix(np.random.default_rng(0).poisson(expected, (400, 3, 3)), scenario=range(400))
    draws = ms.rates_from_counts(ms.resample(moves, 400, seed=1), PEOPLE)
    assert 0.93 <= coverage(draws, RATES) <= 0.97


@pytest.mark.parametrize("weight", [1, 37.5])
def test_intervals_for_rates_from_a_census_or_survey_cover_the_truth(weight):
    five = ms.to_probabilities(RATES, 5).values
    cases = np.random.default_rng(0).multinomial(PEOPLE.values.astype(int), five, (400, 3))
    table = matrix(cases * weight, scenario=range(400))
    size = None if weight == 1 else PEOPLE.expand_dims(scenario=range(400))
    draws = ms.resample(table, 400, seed=1, sample_size=size)
    np.testing.assert_allclose(draws.sum("destination")[7], table.sum("destination"))
    assert 0.93 <= coverage(ms.to_rates(ms.probabilities_from_counts(draws), 5), RATES) <= 0.97


def test_draws_are_seeded_and_pass_through_a_life_table():
    deaths = per_state([[5, 4, 3], [300, 200, 100]], age=[0, 60])
    draws = ms.resample(deaths, 10, seed=4)
    xr.testing.assert_identical(draws, ms.resample(deaths, 10, seed=4))
    table = ms.life_table(RATES, draws / PEOPLE)
    assert table.life_expectancy.std("draw").min() > 0


def test_moves_within_states_can_be_named():
    draws = ms.resample(matrix([[900, 100], [0, 0]]), 4000, seed=0, measure="moves")
    np.testing.assert_allclose(draws.var("draw"), [[900, 100], [0, 0]], rtol=0.08)


def test_exact_poisson_limits():
    # R: poisson.test(10)$conf.int and poisson.test(0)$conf.int
    result = ms.rate_uncertainty(per_state([10, 0]), per_state([100, 100]))
    np.testing.assert_allclose(result.lower, [0.04795389, 0], atol=1e-8)
    np.testing.assert_allclose(result.upper, [0.18390356, 0.03688879], atol=1e-8)
    np.testing.assert_allclose(result.standard_error, [10**0.5 / 100, 0])


def test_exact_binomial_limits():
    table = matrix([[37, 3], [0, 12]])
    result = ms.probability_uncertainty(table * 10, sample_size=52, level=0.9)
    for i, j in np.ndindex(2, 2):
        limits = binomtest(int(table[i, j]), int(table[i].sum())).proportion_ci(0.9)
        np.testing.assert_allclose([result.lower[i, j], result.upper[i, j]], limits, atol=1e-9)
    assert result.standard_error[0, 1] == pytest.approx((3 * 37 / 40**3) ** 0.5)


@pytest.mark.parametrize("measure", ["moves", "transitions"])
def test_a_sample_size_is_of_persons(measure):
    migrants, people = matrix([[0, 2e4], [2e4, 0]]), per_state([1e6, 1e6])
    draws = ms.resample(
        migrants, 2000, seed=0, measure=measure, sample_size=10_000, population=people
    )
    assert draws.std("draw")[0, 1] / 1e6 == pytest.approx((0.02 / 5000) ** 0.5, rel=0.05)


def test_a_sample_of_moves_asks_for_the_population():
    with pytest.warns(ms.AssumptionWarning, match="give `population`"):
        ms.resample(matrix([[0, 2e4], [2e4, 0]]), 5, seed=0, sample_size=10_000)


def test_a_table_with_stayers_keeps_its_rows_unasked():
    draws = ms.resample(matrix([[90, 10], [30, 170]]), 20, seed=0)
    assert (draws.sum("destination") == xr.DataArray([100, 200], dims="origin")).all()
