"""A panel's passes, on each set of kernels, against SciPy's exponential and closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm

from multistate.kernels.likelihoods.panel_passes import passes

PAIRS = np.array([(0, 1), (0, 3), (1, 0), (1, 2), (2, 1), (2, 3)])


def by_matrices(rates, length, jumps, readings, start):
    chances = start
    for step in range(length.shape[1]):
        moves = np.zeros((len(start), 4, 4))
        moves[:, *PAIRS.T] = rates[:, step]
        generator = moves - np.eye(4) * moves.sum(axis=2, keepdims=True)
        matrix = expm(generator * length[:, step, None, None])
        matrix = np.where(jumps[:, step, None, None], matrix @ moves, matrix)
        chances = np.einsum("ri,rij->rj", chances, matrix) * readings[:, step]
    return np.log(chances.sum(axis=1))


def one_step(pairs, rates, end):
    rates, states = np.array([[rates]], dtype=float), np.eye(np.max(pairs) + 1)
    ones, reading = np.ones((1, 1)), states[None, [end]]
    value, slopes, _ = passes(np.array(pairs, float), rates, ones, 0 * ones, reading, states[:1])
    return value[0], slopes[0, 0]


@pytest.mark.parametrize("fastest", [0.3, 8, 500])
def test_values_and_derivatives_are_those_of_the_matrices(fastest):
    random = np.random.default_rng(0)
    rates = random.uniform(0.1, 1, (11, 3, 6)) * [fastest, 0.2, fastest, 1, 1, 0.2]
    rates[::4] /= 100
    length, jumps = random.uniform(0, 2, (11, 3)), 1.0 * (random.random((11, 3)) < 0.3)
    length[2, 1] = 0
    readings, start = random.random((11, 3, 4)), random.dirichlet(np.ones(4), 11)
    given = rates, length, jumps, readings, start
    value, by_rate, by_reading = passes(1.0 * PAIRS, *given, by_reading=True)
    np.testing.assert_allclose(value, by_matrices(*given), rtol=1e-11)
    along, across = random.normal(size=rates.shape), random.normal(size=readings.shape)
    up, down = (
        by_matrices(rates * np.exp(h * along), length, jumps, readings + h * across, start)
        for h in (1e-5, -1e-5)
    )
    found = (by_rate * along).sum(axis=(1, 2)) + (by_reading * across).sum(axis=(1, 2))
    np.testing.assert_allclose(found, (up - down) / 2e-5, atol=1e-6)


@pytest.mark.parametrize("rate", [1e-20, 0.5, 31.9, 200])
def test_equal_rates_in_a_row_give_poissons_chance_however_small(rate):
    value, slopes = one_step([(k, k + 1) for k in range(6)], [rate] * 6, end=5)
    assert value == pytest.approx(5 * np.log(rate) - rate - np.log(120), rel=1e-12)
    assert slopes.sum() == pytest.approx(5 - rate, rel=1e-10)


def test_very_fast_moves_give_the_stable_mix():
    value, slopes = one_step([(0, 1), (1, 0)], [3e6, 1e6], end=1)
    assert value == pytest.approx(np.log(0.75), rel=1e-12)
    np.testing.assert_allclose(slopes, [0.25, -0.25], rtol=1e-7)


def test_the_impossible_has_no_chance_and_the_unknown_is_unknown():
    assert one_step([(1, 0)], [0.3], end=1)[0] == -np.inf
    assert np.isnan([one_step([(0, 1)], [rate], end=1)[0] for rate in (np.nan, np.inf)]).all()
