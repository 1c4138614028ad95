"""Single years from groups, where the answer is known."""

import numpy as np

from multistate.kernels.curves import graduation
from multistate.kernels.curves.splitting import split_groups

WIDTHS = np.full(6, 5)


def test_gompertz_law_is_recovered():
    rates = 0.004 * np.exp(0.09 * np.arange(30))
    found = graduation.graduate_mortality(rates.reshape(6, 5).mean(axis=1), np.ones(30), WIDTHS, 50)
    np.testing.assert_allclose(found, rates, rtol=1e-4)


def test_the_years_of_an_empty_group_count_alike():
    rates, people = 0.004 * np.exp(0.45 * np.arange(6)), np.repeat([1.0, 1, 1, 1, 1, 0], 5)
    found = graduation.graduate_mortality(rates, people, WIDTHS, 50)
    np.testing.assert_allclose(found.reshape(6, 5).mean(axis=1), rates)


def test_infants_stand_out_of_two_groups():
    found = graduation.graduate_mortality(np.array([0.01, 0.001]), np.ones(10), WIDTHS[:2], 0)
    assert found[0] > 0.7 * found[:5].sum()


def test_shares_keep_their_sum_over_states():
    arrivals = np.array([[0.1, 0.2, 0.3, 0.2, 0.1, 0.1], [0.7, 0.6, 0.5, 0.6, 0.7, 0.7]])
    found = graduation.graduate_shares(arrivals, np.ones(30), WIDTHS, 0)
    np.testing.assert_allclose(found.sum(axis=0), 0.8)
    np.testing.assert_allclose(found.reshape(2, 6, 5).mean(axis=-1), arrivals, rtol=1e-6)


def test_losses_alone_are_split_as_counts_are():
    totals = np.array([10.0, 40, 90, 50, 20, 10])
    found = graduation.split_signed(-totals, WIDTHS, 10)
    np.testing.assert_allclose(found, -split_groups(totals, WIDTHS, 10))


def test_a_curve_that_is_alike_from_both_ends_stays_so():
    rates = np.array([0.01, 0.02, 0.08, 0.08, 0.02, 0.01])
    found = graduation.graduate_mortality(rates, np.ones(30), WIDTHS, 50)
    np.testing.assert_allclose(found, found[::-1])
