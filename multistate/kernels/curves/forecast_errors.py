"""Draw the errors of forecasts of several yearly series, from their histories.

Each series is a first-order autoregression about an unknown mean. Its persistence, mean and spread
are drawn from their posterior, so that a short history gives wide intervals; a `Prior` keeps those
plausible.
"""

from typing import NamedTuple

import numpy as np

from multistate.kernels.matrices.stacks import Array

GRID = 200
PRIOR_YEARS = 3  # The weight of the usual spread.
LASTING = 0.98  # The part of a trend's error that a year keeps.
TURNING = 1 / 3  # Trends change, by this many shocks a year, however well the past one is known.


class Prior(NamedTuple):
    """What is known without the history: the usual yearly shock, and the largest error.

    With a `drift`, the widest spread of a trend's error, the autoregression is of the changes.
    """

    spread: Array | float
    ceiling: Array | float
    drift: float | None = None


def _posterior(
    history: Array, persistence: Array, usual: Array | float
) -> tuple[Array, Array, Array, Array]:
    """Likelihood, mean, its precision in shocks, and sum of squares, by (persistence, series).

    The first year is a draw from the stationary distribution. Mean and spread are integrated out.
    """
    count, p = len(history), persistence[:, None]
    now, before, first = history[1:], history[:-1], history[0]
    precision = 1 - p**2 + (count - 1) * (1 - p) ** 2
    mean = ((1 - p**2) * first + (1 - p) * (now.sum(0) - p * before.sum(0))) / precision
    squares = (now**2).sum(0) - 2 * p * (now * before).sum(0) + p**2 * (before**2).sum(0)
    squares += (1 - p**2) * first**2 - precision * mean**2 + PRIOR_YEARS * usual**2
    squares = np.maximum(squares, 1e-300)
    log = (np.log((1 - p**2) / precision) - (count - 1 + PRIOR_YEARS) * np.log(squares)) / 2
    return np.exp(log - log.max(axis=0)), mean, precision[:, 0], squares


def shrunk_correlations(shocks: Array, kinds: Array) -> Array:
    """Correlations of `shocks` (year, series), pulled to the mean of the pairs of the same kind.

    `kinds` is (series, series), with 0 on the diagonal alone. The pull is the share of the pairs'
    scatter that sampling explains.
    """
    shocks = shocks - shocks.mean(axis=0)
    size = np.sqrt((shocks**2).sum(axis=0))
    unit = shocks / np.where(size > 0, size, 1)
    seen = np.where(kinds == 0, 1.0, unit.T @ unit)
    pairs = np.maximum(np.bincount(kinds.ravel()), 1)
    usual = (np.bincount(kinds.ravel(), seen.ravel()) / pairs)[kinds]
    noise = ((1 - seen**2) ** 2).sum() / (len(shocks) - 1)
    pull = min(noise / max(((seen - usual) ** 2).sum(), 1e-300), 1.0)
    return np.asarray(seen + pull * (usual - seen))


def _root(correlations: Array) -> Array:
    sizes, vectors = np.linalg.eigh(correlations)
    return np.asarray((vectors * np.sqrt(np.maximum(sizes, 0))) @ vectors.T)


def draw_errors(
    history: Array, kinds: Array, ahead: int, draws: int, random: np.random.Generator, prior: Prior
) -> Array:
    """Errors (draw, year, series) in the years after `history` (year, series), centred on 0."""
    trending, pairs = prior.drift is not None, (draws + 1) // 2
    history = np.diff(history, axis=0) if trending else history
    history = history - history.mean(axis=0)
    count, series = len(history), np.arange(history.shape[1])
    even = (np.arange(GRID) + 0.5) / GRID
    # A short history understates persistence, so levels have nearly half their prior above 0.9.
    grid = 1.2 * even - 0.5 if trending else 1 - even**3
    weights, means, precision, squares = _posterior(history, grid, prior.spread)
    weights /= weights.sum(axis=0)
    shocks = history[1:] - (grid @ weights) * history[:-1]
    root = _root(shrunk_correlations(shocks, kinds))

    def normal() -> Array:
        return np.asarray(random.standard_normal((pairs, len(series))) @ root)

    # One rank serves all series, or their errors would be less alike than their shocks.
    ranks = random.random(pairs)
    at = np.column_stack([np.searchsorted(own, ranks) for own in weights.cumsum(axis=0)[:-1].T])
    spread = np.sqrt(squares[at, series] / random.chisquare(count - 1 + PRIOR_YEARS, (pairs, 1)))
    doubt = spread / np.sqrt(precision[at])
    persistence, errors = grid[at], np.empty((pairs, ahead, len(series)))
    if prior.drift is not None:
        doubt = np.hypot(doubt, TURNING * spread)
        drift = doubt * prior.drift / np.hypot(doubt, prior.drift) * normal()
        change = np.zeros_like(drift)
        for year in range(ahead):
            change = persistence * change + spread * normal()
            errors[:, year] = change + drift * LASTING**year
        errors = errors.cumsum(axis=1)
    else:
        mean, value = means[at, series] + doubt * normal(), history[-1]
        for year in range(ahead):
            value = mean + persistence * (value - mean) + spread * normal()
            fading = grid[:, None] ** (year + 1)
            errors[:, year] = value - (weights * (means + fading * (history[-1] - means))).sum(0)
    errors = prior.ceiling * np.tanh(errors / np.maximum(prior.ceiling, 1e-300))
    # In opposite pairs, so that even a few draws have the user's path as their median.
    return np.stack([errors, -errors], axis=1).reshape(2 * pairs, ahead, len(series))[:draws]
