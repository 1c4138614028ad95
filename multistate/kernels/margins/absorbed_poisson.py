"""Poisson regression with absorbed effects: Newton's method between proportional sweeps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from multistate.kernels.margins.absorption import Normal, Predictors, even, vanishing
from multistate.kernels.matrices.stacks import Array

COLLINEAR = 1e-7  # What is left of a column, as a share of it, once the others are taken out.
SCORE = 1e-8


@dataclass
class Basis:
    """Predictors whose columns are orthonormal, and orthogonal to the effects."""

    predictors: Predictors
    back: Any  # Sparse (given parameter, parameter).
    kept: Array  # The parameters after the first effect's that are not redundant.
    rank: int
    idle: Array  # (given parameter): a direction that moves all that the cells leave open.
    tied: Array  # (column): the part of it that comes of columns following from the others.


@dataclass
class Poisson:
    """A fit to the `live` cells; the others' means are 0 at the supremum."""

    live: Array  # (cell)
    basis: Basis
    parameters: Array  # (parameter), in the basis.
    means: Array  # (live cell)
    information: Normal
    stationary: bool
    emptied: Array  # (given parameter): -1 for the categories that have no count.
    runaway: Array  # (given parameter): the direction that empties any further cells.


def orthogonalised(given: Predictors) -> Basis:
    """The basis of predictors whose columns are of about unit size."""
    from scipy.sparse import block_array, csr_array, eye_array

    effects = Predictors(given.effects, given.columns[:0])
    equations, left = even(effects), given.columns.copy()
    width, cells = left.shape
    taken = np.zeros((effects.size, width))
    for column, part in zip(left, taken.T, strict=True):
        for _ in range(2):  # The second pass removes the round-off of the first.
            step = equations.solve(effects.totals(column))
            column -= effects.times(step)
            part += step
    triangle = np.zeros((width, width))
    triangle[: min(width, cells)] = np.linalg.qr(left.T, mode="r") / np.sqrt(max(cells, 1))
    _, sizes, turn = np.linalg.svd(triangle)
    kept = sizes > COLLINEAR
    slopes = turn[kept].T / sizes[kept]
    tied = np.random.default_rng(0).uniform(1, 2, np.count_nonzero(~kept)) @ turn[~kept]
    blocks: Any = [[eye_array(effects.size), csr_array(-taken @ slopes)], [None, csr_array(slopes)]]
    return Basis(
        Predictors(given.effects, slopes.T @ left),
        block_array(blocks, format="csr"),
        np.concatenate([equations.kept, len(equations.rest) + np.arange(slopes.shape[1])]),
        equations.rank + slopes.shape[1],
        np.concatenate([equations.any_idle() - taken @ tied, tied]),
        tied,
    )


def _sweep(predictors: Predictors, wanted: Array, offset: Array, parameters: Array) -> Array:
    """Meet each effect's totals in turn, in place. Returns the means."""
    means = np.exp(offset + predictors.times(parameters))
    for effect, start in zip(predictors.effects, predictors.starts, strict=False):
        own = slice(start, start + effect.size)
        sums = np.bincount(effect.codes, means, effect.size)
        ratio = np.divide(wanted[own], sums, out=np.ones(effect.size), where=sums > 1e-280)
        parameters[own] += np.log(ratio)
        means *= ratio[effect.codes]
    return np.asarray(means)


def _length(means: Array, change: Array, gain: float) -> float:
    """The share of a Newton step that raises the likelihood enough; 0 if none does."""
    length = min(1.0, 30 / max(float(change.max()), 1e-300))
    for _ in range(40):
        if means @ (np.expm1(length * change) - length * change) <= 0.75 * length * gain:
            return length
        length /= 2
    return 0.0


def _maximise(basis: Basis, counts: Array, offset: Array) -> tuple[Array, Array, Normal]:
    predictors = basis.predictors
    wanted, parameters = predictors.totals(counts), np.zeros(predictors.size)
    if not predictors.effects and len(counts):  # No sweep will find the level.
        guess = np.log(counts + counts.mean() / 10 + 1e-300) - offset
        parameters = predictors.totals(guess) / len(counts)
    for _ in range(3):
        means = _sweep(predictors, wanted, offset, parameters)
    for _ in range(100):
        information = Normal(predictors, means, basis.kept)
        score = predictors.totals(counts - means)
        step = information.solve(score)
        change, gain = predictors.times(step), float(score @ step)
        if np.abs(change).max(initial=0) < 1e-10 or gain <= 1e-27 * counts.sum():
            break
        if not (length := _length(means, change, gain)):
            break
        parameters += length * step
        means = _sweep(predictors, wanted, offset, parameters)
    return parameters, means, information


def score_vanishes(predictors: Predictors, counts: Array, means: Array) -> bool:
    """Whether each parameter's score is round-off beside the terms that make it up."""
    sizes = Predictors(predictors.effects, np.abs(predictors.columns)).totals(counts + means)
    return bool((np.abs(predictors.totals(counts - means)) <= SCORE * sizes).all())


def fit_poisson(given: Predictors, whole: Basis, counts: Array, offset: Array) -> Poisson:
    """Maximise the likelihood of `counts` with log means `offset` + X b, both by (cell).

    `whole` is the basis of `given`. Where the maximum is not finite, the means are their limits.
    """
    emptied = -1.0 * (given.totals(counts) == 0)
    emptied[given.starts[-1] :] = 0.0
    live = given.times(emptied) == 0
    basis = whole if live.all() else orthogonalised(given.at(live))
    lost, direction = vanishing(basis.predictors, counts[live] == 0)
    runaway = basis.back @ direction * lost.any()
    if lost.any():
        live[np.flatnonzero(live)[lost]] = False
        del basis
        basis = orthogonalised(given.at(live))
    counts, offset = counts[live], offset[live]
    parameters, means, information = _maximise(basis, counts, offset)
    stationary = score_vanishes(basis.predictors, counts, means)
    return Poisson(live, basis, parameters, means, information, stationary, emptied, runaway)
