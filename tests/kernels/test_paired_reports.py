"""The parts of the model of two reports, on cases that can be worked by hand."""

import numpy as np
import pytest

from multistate.kernels.margins import paired_reports as reports


def test_persistence_is_the_mean_product_of_pairs_over_the_mean_square():
    errors, corridor = np.array([1.0, 3, -1, -1]), np.array([0, 0, 1, 1])
    assert reports.persistence(errors, corridor) == pytest.approx((3 + 1) / 2 / 3)


@pytest.mark.parametrize(("chance", "ratio"), [(1.0, 6.5 / 2.5), (0.0, 6 / 2), (0.5, 6.25 / 2.25)])
def test_counts_get_a_half_each_and_exact_reports_keep_their_ratio(chance, ratio):
    pair, ends, inverse = np.array([[6.0], [2.0]]), np.array([[0], [1]]), np.diag([1.0, 0.0])
    logs, _, converged = reports._log_factors(pair, ends, np.ones(1), inverse, chance)
    assert converged
    assert np.exp(logs[0]) == pytest.approx(ratio)


def test_a_residual_that_never_changes_is_kept_whole():
    fitted = np.tile([[50.0, 200.0]], (3, 1, 1))
    flows = (fitted + 0.5) * [2, 0.5] - 0.5
    flows[-1] = np.nan
    np.testing.assert_allclose(reports.from_regression(flows, fitted, 1.0)[0], fitted * [2, 0.5])


def test_poisson_reports_are_weighted_by_their_size():
    # The log of a count has a variance of 1 / count.
    random, size = np.random.default_rng(0), 12
    means = np.exp(random.uniform(np.log(5), np.log(1e5), (size, size)))
    counts = random.poisson(means, (2, 1, size, size)).astype(float)
    standard = np.arange(2 * size).reshape(2, size) == size
    fit = reports.fit_reporters(counts, standard)
    design = np.hstack([np.eye(size).repeat(size, axis=0), -np.tile(np.eye(size), (size, 1))])
    design = design[:, ~standard.ravel()]
    variance = np.linalg.inv(design.T @ (design * means.reshape(-1, 1) / 2)).diagonal()
    ratios = np.sqrt(fit.covariance.diagonal()[~standard.ravel()] / variance)
    np.testing.assert_allclose(ratios, 1, rtol=0.2)


def test_counts_in_several_pairs_give_the_mean_of_their_log_ratios():
    pairs, ends = np.array([[6.0, 0], [2, 3]]), np.array([[0, 0], [1, 1]])
    logs = reports._log_factors(pairs, ends, np.ones(2), np.diag([0.5, 0.0]), 1.0)[0]
    assert logs[0] == pytest.approx(np.log([6.5 / 2.5, 0.5 / 3.5]).mean())


def test_small_poisson_reports_are_recognised_as_counts(monkeypatch):
    random, chances, solve = np.random.default_rng(0), [], reports._log_factors
    monkeypatch.setattr(reports, "_log_factors", lambda *x: chances.append(x[-1]) or solve(*x))
    means = np.exp(random.uniform(np.log(5), np.log(1e4), (12, 12)))
    counts = random.poisson(means, (2, 3, 12, 12)).astype(float)
    reports.fit_reporters(counts, np.arange(24).reshape(2, 12) == 12)
    assert chances[-1] == pytest.approx(1, abs=0.25)  # A log count's variance is 1 / count.
