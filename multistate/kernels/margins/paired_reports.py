"""Two reports of each flow: the reporters' factors and noise, and their weighted mean.

A report is the flow, times its reporter's factor, times an error. The error's log has the
reporter's own variance, plus one that falls with the count. Reports are by (side, cell, origin,
destination), where the cells of a corridor are the years, say, that share the factors. Reporters
are numbered senders first, then receivers.
"""

from dataclasses import dataclass

import numpy as np

from multistate.kernels.matrices.stacks import Array

HALF = 0.5  # Added to a count before its log is taken.
SPREAD = 1.0  # Prior standard deviation of the reporters' log variances about their mean.
ROUNDS, SETTLED = 200, 1e-9
VARIANCE_ROUNDS = 4
LOG_LIMITS = (-25.0, 5.0)


@dataclass
class Reporters:
    """What the corridors reported twice say of each reporter."""

    log_factor: Array  # (side, state)
    covariance: Array  # (reporter, reporter), of the log factors
    variance: Array  # (side, state), of the log of a large report
    small: float  # Over a count, the further variance of its log.
    df: int
    converged: bool


def at_ends(values: Array) -> Array:
    """From (side, state) to (side, 1, origin, destination)."""
    return np.stack(np.broadcast_arrays(values[0][:, None], values[1][None, :]))[:, None]


def linked(reports: Array, standard: Array) -> Array:
    """By (side, state): whether corridors with two positive reports lead to a standard."""
    edges = (reports > 0).all(axis=0).any(axis=0)
    reached = standard
    while True:
        more = reached | np.stack([edges @ reached[1], reached[0] @ edges])
        if (more == reached).all():
            return reached
        reached = more


def _normal_matrix(ends: Array, weights: Array, size: int) -> Array:
    """X'WX, where a row of X has 1 for its sender and -1 for its receiver."""
    pairs = np.bincount(ends[0] * size + ends[1], weights, size * size).reshape(size, size)
    pairs = pairs + pairs.T
    return np.asarray(np.diag(pairs.sum(axis=1)) - pairs)


def _variances(squares: Array, weights: Array, ends: Array, sizes: Array, size: int) -> Array:
    """Each reporter's variance, and last that of small counts, by penalised likelihood.

    Differences show only the sum of two variances. The penalty shares it out evenly on the whole.
    """
    from scipy.optimize import minimize

    def misfit(logs: Array) -> tuple[float, Array]:
        own, common, small = logs[:-2], logs[-2], np.exp(logs[-1])
        each = np.exp(common + own)
        both = each[ends].sum(axis=0) + small * sizes
        slope = weights * (1 - squares / both) / both / 2
        by_reporter = each * np.bincount(ends.ravel(), np.tile(slope, 2), size)
        value = weights @ (np.log(both) + squares / both) / 2 + own @ own / SPREAD**2 / 2
        last = [by_reporter.sum(), small * slope @ sizes]
        return float(value), np.append(by_reporter + own / SPREAD**2, last)

    typical = np.log(np.average(squares, weights=weights) / 4 + 1e-10)
    start = np.append(np.zeros(size), [typical, typical - np.log(sizes.mean())])
    start, bounds = start.clip(*LOG_LIMITS), [LOG_LIMITS] * len(start)
    logs = minimize(misfit, start, jac=True, method="L-BFGS-B", bounds=bounds).x
    return np.asarray(np.exp(np.append(logs[:-2] + logs[-2], logs[-1])))


def persistence(errors: Array, corridor: Array) -> float:
    """The correlation of errors within a corridor."""
    counts, sums = np.bincount(corridor), np.bincount(corridor, errors)
    pairs, squares = counts @ (counts - 1), errors @ errors
    if not pairs or not squares:
        return 0.0
    return float(np.clip((sums @ sums - squares) / pairs / (squares / len(errors)), 0, 1))


def _log_factors(
    pairs: Array, ends: Array, weights: Array, inverse: Array, chance: float
) -> tuple[Array, Array, bool]:
    """Weighted least squares of the log ratios: the log factors, the residuals, and success.

    One person is added to each pair. Halves unbias the logs of Poisson counts, and shares in the
    ratio of the factors those of exact ones; `chance` is how near the reports are to the former.
    """
    logs = np.zeros(len(inverse))
    for _ in range(ROUNDS):
        factors = np.exp(logs[ends])
        added = chance * HALF + (1 - chance) * factors / factors.sum(axis=0)
        errors = np.subtract(*np.log((pairs + added) / factors))
        score = np.bincount(ends.ravel(), np.outer([1, -1], weights * errors).ravel(), len(logs))
        logs = logs + (step := inverse @ score)
        if np.abs(step).max() < SETTLED:
            return logs, errors, True
    return logs, errors, False


def fit_reporters(reports: Array, standard: Array) -> Reporters:
    """Regress the log ratios of the reports. All who report must be `linked` to `standard`."""
    states = reports.shape[-1]
    size, twice = 2 * states, reports.sum(axis=0) > 0
    _, origin, destination = np.nonzero(twice)
    pairs, ends = reports[:, twice], np.stack([origin, states + destination])  # (side, pair)
    _, first, corridor = np.unique(
        origin * states + destination, return_index=True, return_inverse=True
    )
    repeats = np.bincount(corridor)[corridor]
    known = linked(reports, standard).ravel()
    free = np.ix_(*[known & ~standard.ravel()] * 2)
    df = len(first) - free[0].size
    variances, alike, chance = np.append(np.full(size, 0.05), 1.0), 1.0, 0.0
    sizes = (1 / (pairs + HALF)).sum(axis=0)
    for last in np.arange(VARIANCE_ROUNDS)[::-1] == 0:
        both = variances[ends].sum(axis=0) + variances[-1] * sizes
        # An error that persists in its corridor is not new evidence each year.
        worth = 1 / (1 + alike * (repeats - 1))
        weights, inverse = worth / both, np.zeros((size, size))
        inverse[free] = np.linalg.inv(_normal_matrix(ends, weights, size)[free])
        logs, errors, converged = _log_factors(pairs, ends, weights, inverse, chance)
        if last or df < 1:
            break
        # Sizes from both reports, lest a report's own error set its weight.
        factors = np.exp(logs[ends])
        sizes = (1 / (factors * pairs.sum(axis=0) / factors.sum(axis=0) + HALF)).sum(axis=0)
        fitted = inverse[ends, ends].sum(axis=0) - 2 * inverse[ends[0], ends[1]]
        left = np.maximum(1 - fitted / both, 1e-6)  # Of an error's variance, in its residual.
        variances = _variances(errors**2 / left, worth * left, ends, sizes, size)
        both = variances[ends].sum(axis=0) + variances[-1] * sizes
        alike, chance = persistence(errors / np.sqrt(both), corridor), min(variances[-1], 1.0)
    if df < 1:
        variances, inverse = variances * np.nan, inverse * np.nan
    logs, own = (np.where(known, x, np.nan).reshape(2, states) for x in (logs, variances[:-1]))
    return Reporters(logs, inverse, own, float(variances[-1]), df, converged)


def _noise(flows: Array, fit: Reporters) -> Array:
    """The variance of each side's log report of these flows."""
    counts = flows * np.exp(at_ends(fit.log_factor))
    return np.asarray(at_ends(fit.variance) + fit.small / (counts + HALF))


def _factor_variance(weights: Array, fit: Reporters) -> Array:
    """The variance of a weighted sum of the sender's and the receiver's log factors."""
    states = weights.shape[-1]
    own = at_ends(np.diag(fit.covariance).reshape(2, states))
    across = fit.covariance[:states, states:]
    return np.asarray((weights**2 * own).sum(axis=0) + 2 * weights.prod(axis=0) * across)


def weighted_mean(reports: Array, fit: Reporters) -> tuple[Array, Array]:
    """Flows by (cell, origin, destination) and the variance of their logs; NaN if unreported."""
    seen = ~np.isnan(reports)
    factors = np.where(seen, np.exp(at_ends(fit.log_factor)), np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        noise = _noise(np.nansum(reports, axis=0) / np.nansum(factors, axis=0), fit)
        weights = np.where(seen, 1 / noise if fit.df > 0 else 1.0, 0.0)
        weights = weights / weights.sum(axis=0)
    flows = (weights * np.where(seen, reports / factors, 0.0)).sum(axis=0)
    variance = (weights**2 * np.where(seen, noise, 0.0)).sum(axis=0)
    return flows, variance + _factor_variance(weights, fit)


def from_other_side(reports: Array, fit: Reporters) -> tuple[Array, Array]:
    """Each report as the other side's predicts it, and the variance of its log."""
    factors = np.exp(at_ends(fit.log_factor))
    flows = (reports / factors)[::-1]
    contrast = np.broadcast_to(np.reshape([1.0, -1.0], (2, 1, 1, 1)), factors.shape)
    noise = np.stack([_noise(side, fit).sum(axis=0) for side in flows])
    return flows * factors, noise + _factor_variance(contrast, fit)


def from_regression(flows: Array, fitted: Array, inflation: float) -> tuple[Array, Array]:
    """Flows by (cell, origin, destination) as a regression predicts them, and their log variance.

    A corridor keeps the part of its residuals that persists. `inflation` is the ratio of the
    errors' variance to that of the residuals.
    """
    residuals = np.log((flows + HALF) / (fitted + HALF))
    seen = ~np.isnan(residuals) & (fitted > 0)
    if not seen.any():
        return fitted, fitted * np.nan
    errors, corridor = residuals[seen], np.nonzero(seen.reshape(len(seen), -1))[1]
    alike, counts = min(persistence(errors, corridor), 1 - 1e-9), seen.sum(axis=0)
    pull = alike / (1 + alike * (counts - 1))
    shift = pull * np.where(seen, residuals, 0.0).sum(axis=0)
    variance = inflation * np.mean(errors**2) * (1 - alike * pull * counts)
    predicted = fitted * np.exp(shift)
    return predicted, variance + 1 / (predicted + 1)


def limits(counts: Array, variance: Array, df: int, level: float) -> Array:
    """The lower and the upper limit, along a new first axis."""
    from scipy.special import stdtrit

    reach = stdtrit(df, (1 + level) / 2) * np.sqrt(variance)
    with np.errstate(over="ignore"):
        return np.asarray(np.maximum((counts + HALF) * np.exp([-reach, reach]) - HALF, 0.0))
