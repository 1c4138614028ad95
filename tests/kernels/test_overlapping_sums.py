"""Scaling to overlapping sums, against closed forms and a general optimiser."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from multistate.kernels.margins.overlapping_sums import Sums, scaled, yardsticks


def solve(values, rows, targets):
    """Each row of signs is one sum. `values` is by cell, and perhaps problem."""
    values = np.asarray(values, float).reshape(len(values), -1)
    sums = [Sums(np.array([{1: 0, -1: 1, 0: 2}[sign] for sign in row]), 1) for row in rows]
    targets = [np.reshape(target, (1, -1)).astype(float) for target in targets]
    return scaled(values, sums, targets, yardsticks(values, sums, targets)).squeeze()


def test_a_difference_is_met_by_a_factor_and_its_inverse():
    assert_allclose(solve([3, 1, 6], [[1, 1, -1]], [5]), [6, 2, 3])
    assert_allclose(solve([3, 1, 6], [[1, 1, -1]], [-10]), [1.5, 0.5, 12])


def test_a_sliver_between_nested_sums_gets_the_rest():
    found = solve([6e5, 4e5, 100], [[1, 1, 1], [1, 1, 0]], [1_100_030, 1_100_000])
    assert_allclose(found, [6.6e5, 4.4e5, 30], atol=1e-3)


def test_sums_may_leave_a_cell_empty():
    assert_allclose(solve([6, 4, 5], [[1, 1, 1], [1, 1, 0]], [20, 20]), [12, 8, 0], atol=1e-7)


def test_rounded_sums_share_their_disagreement():
    found = solve([5e5, 5e5], [[1, 1], [1, 0], [0, 1]], [1e6 + 1.5, 9e5, 1e5])
    assert_allclose([found.sum(), *found], [1e6 + 1.5, 9e5, 1e5], rtol=8e-7)


def test_each_problem_has_its_own_targets():
    found = solve([[1, 1], [3, 3], [4, 4]], [[1, 1, 1], [1, 1, 0]], [[16, 16], [np.nan, 15.9]])
    assert_allclose(found.T, [[2, 6, 8], [3.975, 11.925, 0.1]], atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_the_change_is_the_least_information(seed):
    random = np.random.default_rng(seed)
    start, rows = random.lognormal(size=9), random.integers(-1, 2, (4, 9))
    targets = rows @ (start * random.lognormal(0, 0.5, 9))
    best = minimize(
        lambda x: (x * np.log(x / start) - x).sum(),
        start,
        jac=lambda x: np.log(x / start),
        bounds=[(1e-9, None)] * 9,
        constraints={"type": "eq", "fun": lambda x: rows @ x - targets, "jac": lambda _: rows},
        options={"ftol": 1e-14},
    )
    assert_allclose(solve(start, rows, targets), best.x, rtol=1e-5)
