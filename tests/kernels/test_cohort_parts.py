"""Small steps of a projection, on cases that can be worked by hand."""

import numpy as np

from multistate.kernels.cohorts import cohort_accounts as accounts
from multistate.kernels.cohorts.contributions import clock_slopes
from multistate.kernels.cohorts.mortality_levels import early_deaths


def test_emigrants_who_are_not_there_do_not_leave():
    none, people = np.zeros(2), np.array([30.0, 100.0])
    numbers = accounts.Numbers(none, np.full(2, 50.0), none)
    outcome, short = accounts.with_cohort_numbers(
        numbers, lambda net: accounts.Outcome(people + net, {}, none)
    )
    np.testing.assert_array_equal(outcome.end, [0, 50])
    np.testing.assert_array_equal(outcome.accounts["emigration"], [30, 50])
    np.testing.assert_array_equal(short, [20, 0])


def test_a_slight_undershoot_is_mended_and_the_total_kept():
    mended = accounts._not_below_zero(np.array([[[[-0.1, 2.0, 6.0]]]]))
    np.testing.assert_allclose(mended.ravel(), [0, 7.9 / 4, 7.9 * 3 / 4])


def test_deaths_at_birth_keep_the_survivors_and_years_of_a_separation():
    rate, at_birth = early_deaths(np.full(2, 0.02), np.array([0.5, np.nan]), width=5)
    dying = 0.1 / (1 + 4.5 * 0.02)
    np.testing.assert_allclose((1 - at_birth) * np.exp(-5 * rate), [1 - dying, np.exp(-0.1)])
    years = (1 - at_birth) * -np.expm1(-5 * rate) / rate
    np.testing.assert_allclose(years[0], dying / 0.02)


def test_the_clock_of_a_group_without_deaths_has_a_slope():
    slopes = clock_slopes(np.array([0.0, 0.1]), np.zeros(2), clock=lambda rates, _: 1 + 3 * rates)
    np.testing.assert_allclose(slopes[1], 3, rtol=1e-6)
