"""Choose the penalty of profiles that are smoothed together, fit each, and draw from the fits."""

from functools import cache

import numpy as np

from multistate.kernels.curves.penalised_splines import PENALTIES, Counts, Spline, evidence, newton
from multistate.kernels.matrices.stacks import Array, diagonal

LOGS = np.linspace(np.log(PENALTIES[0]), np.log(PENALTIES[-1]), 4 * len(PENALTIES) - 3)
SPREAD = 1.0  # The prior standard deviation of a profile's ln(penalty) around that of all.
CLEARLY = 6.6  # Chi-squared at 1%: what overdispersion must gain to be believed.
FIGURES = ("parameters", "deviance", "df", "converged")


@cache
def _refinement() -> Array:
    """Interpolates from `PENALTIES` to `LOGS`."""
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(-np.log(PENALTIES), np.eye(len(PENALTIES)))(-LOGS).T)


def _with_moves(
    moves: Array, exposure: Array, standard: Array, spline: Spline, binomial: bool
) -> tuple[Array, Counts]:
    """The positions of the profiles that have moves, and their counts."""
    live = np.flatnonzero((moves > 0).any(axis=1))
    known, shape = ~np.isnan(moves[live]), standard[live]
    seen, people = (np.where(known, values[live], 0.0) for values in (moves, exposure))
    if binomial:  # The odds of the standard, once it is at the profile's level.
        level = seen.sum(axis=1) / (people * shape).sum(axis=1)
        shape = shape / np.maximum(1 - level[:, None] * shape, 0.05)
    return live, Counts(seen, people, np.log(shape), spline, binomial)


def evidence_block(
    moves: Array,
    exposure: Array,
    standard: Array,
    misfit: Array,
    price: Array,
    *,
    spline: Spline,
    binomial: bool,
) -> None:
    """Write the two parts of `evidence` by profile and `LOGS`; 0 for a profile with no moves."""
    live, counts = _with_moves(moves, exposure, standard, spline, binomial)
    misfit[...] = price[...] = 0.0
    if live.size:
        misfit[live], price[live] = (part @ _refinement() for part in evidence(counts))


def _posterior_mean(criterion: Array) -> Array:
    weights = np.exp((criterion.min(axis=-1, keepdims=True) - criterion) / 2)
    return np.asarray(weights @ LOGS / weights.sum(axis=-1))


def common_choice(misfit: Array, price: Array, df: Array, whole: Array) -> tuple[Array, Array]:
    """ln(penalty) and the dispersion, from evidence and degrees of freedom summed over profiles.

    Only counts that are `whole` numbers are presumed to be Poisson.
    """
    df = np.maximum(df, 1)[..., None]
    dispersion = np.maximum(misfit / df, 1.0)
    plain, quasi = misfit + price, misfit / dispersion + df * np.log(dispersion) + price
    over = quasi.min(axis=-1) < plain.min(axis=-1) - CLEARLY * whole
    best = np.take_along_axis(dispersion, quasi.argmin(axis=-1)[..., None], -1)[..., 0]
    return _posterior_mean(np.where(over[..., None], quasi, plain)), np.where(over, best, 1.0)


def own_penalty(misfit: Array, price: Array, common: Array, dispersion: Array) -> Array:
    """Each profile's penalty: the common one, moved as far as its own counts warrant."""
    prior = ((LOGS - common[..., None]) / SPREAD) ** 2
    return np.asarray(np.exp(_posterior_mean(misfit / dispersion[..., None] + price + prior)))


def _draws(
    counts: Counts, coefficients: Array, covariance: Array, dispersion: float, seed: int, draws: int
) -> Array:
    """By draw and group, for one profile."""
    random, (sizes, vectors) = np.random.default_rng(seed), np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(sizes.clip(min=0))) @ vectors.T
    rates = counts.rates(coefficients + random.standard_normal((draws, len(sizes))) @ root)
    if counts.binomial:
        return rates
    # The expected total is exactly gamma, whatever the shape; a lognormal one would be too high.
    totals = dispersion * random.gamma(counts.moves.sum() / dispersion, size=draws)
    return np.asarray(rates * (totals / (rates @ counts.exposure[0]))[:, None])


def fit_block(
    moves: Array,
    exposure: Array,
    standard: Array,
    doubt: Array,
    penalty: Array,
    dispersion: Array,
    seeds: Array,
    fitted: Array,
    coefficients: Array,
    covariance: Array,
    figures: Array,
    drawn: Array,
    *,
    spline: Spline,
    binomial: bool,
) -> None:
    """All by profile. `doubt` is the covariance of ln(standard) at the knots."""
    live, counts = _with_moves(moves, exposure, standard, spline, binomial)
    coefficients[...] = covariance[...] = figures[...] = np.nan
    fitted[...] = np.where(np.isnan(moves).all(axis=1, keepdims=True), np.nan, 0.0)
    drawn[...] = fitted[:, None]
    if not live.size:
        return
    penalty = penalty[live]
    found, converged = newton(counts, penalty, counts.scaled(), 1e-9)
    if binomial:  # If everyone moved, the score fades while the odds have no finite maximum.
        converged &= (counts.moves < counts.exposure).any(axis=1)
    inverse = counts.equations(found, penalty)[0].inverse()
    borrowed = penalty[:, None, None] * spline.pull(
        inverse
    )  # What the fit takes from the standard.
    size = len(spline.knots) - diagonal(borrowed).sum(axis=1)
    total = inverse * dispersion[live, None, None]
    if doubt.any():
        total += borrowed @ doubt[live] @ borrowed.swapaxes(1, 2)
    coefficients[live], covariance[live] = found, (total + total.swapaxes(1, 2)) / 2
    fitted[live] = counts.rates(found)
    df = (counts.exposure > 0).sum(axis=1) - size
    figures[live] = np.column_stack([size, counts.deviance(fitted[live]), df, converged])
    for k, at in enumerate(live if drawn.size else ()):
        own = counts.take(np.array([k]))
        drawn[at] = _draws(own, found[k], covariance[at], dispersion[at], seeds[at], drawn.shape[1])
