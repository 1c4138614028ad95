"""Bounded Levenberg-Marquardt for many age profiles at once.

The curve is linear in its levels, so after each step these are solved for afresh. That
straightens the narrow valleys in which a general optimiser crawls.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from multistate.kernels.curves.rogers_castro import CONSTANT, Term
from multistate.kernels.matrices.stacks import Array, diagonal

IN_CACHE = 2**15
FEW = 5.0  # Moves in an age group, below which its observed and expected information part ways.
LEAST_EXPECTED = 0.2  # The share of the expected information in a step, where no move is expected.
GAIN = 1e-3  # Of the deviance per age group: a fit that one more step improves by less has arrived.


@dataclass(frozen=True)
class Profiles:
    """Observed rates and their exposure (0 where left out), by problem and age group."""

    rates: Array
    exposure: Array
    likelihood: str
    nodes: Array
    averaging: Array | None

    def take(self, problems: Array) -> "Profiles":
        """Some of the problems, perhaps repeated."""
        return replace(self, rates=self.rates[problems], exposure=self.exposure[problems])

    def _inside(self, fitted: Array) -> Array:
        floor = np.maximum(fitted, 1e-12)
        return np.minimum(floor, 1 - 1e-9) if self.likelihood == "binomial" else floor

    def weights(self, fitted: Array) -> Array:
        """One over the variance of each observed rate."""
        if self.likelihood == "squares":
            return self.exposure
        mean = self._inside(fitted)
        return np.asarray(
            self.exposure / (mean * (1 - mean) if self.likelihood == "binomial" else mean)
        )

    def curvature(self, fitted: Array) -> Array:
        """`weights` where moves are many, and nearer the observed information where they are few.

        An age with no moves and a rate near 0 has a huge weight, which would pin the curve there.
        """
        if self.likelihood == "squares":
            return self.exposure
        mean = self._inside(fitted)
        expected = mean * self.exposure
        seen = self.rates + (expected + LEAST_EXPECTED * FEW) / (expected + FEW) * (
            mean - self.rates
        )
        bend = seen / mean**2
        if self.likelihood == "binomial":
            bend += (1 - seen) / (1 - mean) ** 2
        return np.asarray(self.exposure * bend)

    def steadied(self) -> Array:
        """The rates, drawn towards their mean where the moves are few: something to weight by."""
        moves = self.rates * self.exposure
        mean = moves.sum(axis=1, keepdims=True) / self.exposure.sum(axis=1, keepdims=True)
        return np.asarray((moves + FEW) / (self.exposure + FEW / mean))

    def deviance(self, fitted: Array) -> Array:
        """The deviance, or the sum of squares."""
        seen = self.rates
        if self.likelihood == "squares":
            terms = (seen - fitted) ** 2 / 2
        else:
            mean = self._inside(fitted)
            terms = seen * np.log(seen / mean + 1e-100)
            if self.likelihood == "binomial":
                terms += (1 - seen) * np.log((1 - seen) / (1 - mean) + 1e-100)
            else:
                terms += mean - seen
        return np.asarray(2 * np.einsum("bn,bn->b", terms, self.exposure))


def basis(terms: Sequence[Term], parameters: Array, profiles: Profiles) -> Array:
    """By problem, parameter and group: the shapes, then their derivatives at a level of 1."""
    rows, at = np.empty((*parameters.shape, len(profiles.nodes))), len(terms)
    for k, term in enumerate(terms):
        own = slice(at, at := at + len(term.shape))
        term.fill(profiles.nodes, parameters[:, own, None], rows[:, k], rows[:, own])
    if profiles.averaging is None:
        return rows
    return np.reshape(rows.reshape(-1, rows.shape[2]) @ profiles.averaging, (*parameters.shape, -1))


def curve(terms: Sequence[Term], parameters: Array, rows: Array) -> Array:
    """The fitted rates, from `basis`."""
    return np.asarray((parameters[:, None, : len(terms)] @ rows[:, : len(terms)])[:, 0])


def levels_of(terms: Sequence[Term], parameters: Array) -> Array:
    """What turns each row of `basis` into a derivative of the curve."""
    owners = [k for k, term in enumerate(terms) for _ in term.shape]
    return np.hstack([np.ones((len(parameters), len(terms))), parameters[:, owners]])


def normal_equations(rows: Array, fitted: Array, profiles: Profiles) -> tuple[Array, Array]:
    """The information and the score with respect to `rows`."""
    weighted = rows * profiles.weights(fitted)[:, None]
    return weighted @ rows.swapaxes(1, 2), (weighted @ (profiles.rates - fitted)[..., None])[..., 0]


def _newton_equations(
    rows: Array, near: Array, fitted: Array, profiles: Profiles
) -> tuple[Array, Array]:
    """The curvature and the score at `fitted`, from a parabola around the rates `near`."""
    bend = profiles.curvature(near)
    slope = profiles.weights(near) * (profiles.rates - near)
    if near is not fitted:
        slope += bend * (near - fitted)
    count, size, _ = rows.shape
    both, step = np.empty((count, size + 1, size)), max(1, IN_CACHE // math.prod(rows.shape[1:]))
    weighted = np.empty((min(step, count), size + 1, rows.shape[2]))
    for first in range(0, count, step):
        part = slice(first, first + step)
        left = weighted[: len(rows[part])]
        np.multiply(rows[part], bend[part, None], out=left[:, :size])
        left[:, size] = slope[part]
        np.matmul(left, rows[part].swapaxes(1, 2), out=both[part])
    return both[:, :size], both[:, size]


def _solve(information: Array, score: Array, free: Array, damping: Array | float) -> Array:
    scale = free / np.sqrt(diagonal(information) + 1e-100)
    system = information * scale[:, None]
    system *= scale[..., None]
    diagonal(system)[...] = 1.0 + damping
    return np.asarray(np.linalg.solve(system, (score * scale)[..., None])[..., 0] * scale)


def _free(score: Array, at: Array, bounds: tuple[Array, Array]) -> Array:
    lower, upper = bounds
    return np.asarray(((at > lower) | (score > 0)) & ((at < upper) | (score < 0)) & (lower < upper))


def bounded_step(
    information: Array,
    score: Array,
    start: Array,
    bounds: tuple[Array, Array],
    damping: Array | float,
) -> Array:
    """The end of a damped Newton step. What meets a bound stops there, and the rest adapts."""
    lower, upper = bounds
    free = _free(score, start, bounds)
    wanted = start + _solve(information, score, free, damping)
    end = np.clip(wanted, lower, upper)
    if (again := np.flatnonzero((end != wanted).any(axis=1))).size:
        stopped, part = (end != wanted)[again], information[again]
        forced = (end - start)[again] * stopped
        rest = score[again] - (part @ forced[..., None])[..., 0]
        damping = damping[again] if isinstance(damping, np.ndarray) else damping
        step = forced + _solve(part, rest, free[again] & ~stopped, damping)
        end[again] = np.clip(
            np.where(stopped, end[again], start[again] + step), lower[again], upper[again]
        )
    return np.asarray(end)


def _first_levels(
    terms: Sequence[Term], start: Array, rows: Array, bounds: tuple[Array, Array], own: Profiles
) -> Array:
    """`start` with its levels by weighted least squares, unless it is better as it is."""
    linear, near, fitted = len(terms), own.steadied(), curve(terms, start, rows)
    weighted = rows[:, :linear] * own.weights(near)[:, None]
    gram = weighted @ rows[:, :linear].swapaxes(1, 2)
    right = (weighted @ (own.rates - fitted)[..., None])[..., 0]
    trial = start.copy()
    trial[:, :linear] = bounded_step(gram, right, start[:, :linear], bounds, 1e-9)
    if own.likelihood != "squares":  # From a rate of 0 where there are moves, the way back is long.
        low = ((curve(terms, trial, rows) < 0.02 * near) & (own.rates > 0)).any(axis=1)
        k = terms.index(CONSTANT)
        trial[:, k] = np.minimum(trial[:, k] + 0.1 * low * near.min(axis=1), bounds[1][:, k])
    better = own.deviance(curve(terms, trial, rows)) < own.deviance(fitted)
    return np.where(better[:, None], trial, start)


def _round_off(profiles: Profiles) -> Array:
    """The deviance of an exact fit, which has no relative fall to speak of."""
    return np.asarray(1e-13 * (profiles.weights(profiles.steadied()) * profiles.rates**2).sum(1))


def minimise(
    terms: Sequence[Term],
    start: Array,
    bounds: tuple[Array, Array],
    profiles: Profiles,
    *,
    most: int,
    tolerance: float,
) -> tuple[Array, Array]:
    """Parameters and deviance, once its relative fall per step is below `tolerance`."""
    count, linear = len(start), len(terms)
    best, lowest = np.clip(start, *bounds), np.full(count, np.inf)
    information, score = np.zeros((count, *[start.shape[1]] * 2)), np.zeros(start.shape)
    damping, calm = np.full((count, 1), 1e-2), np.zeros(count, dtype=int)
    reference, floor = np.empty(profiles.rates.shape), _round_off(profiles)
    going = np.arange(count)
    for done in range(most + 1):
        own, (lower, upper) = profiles.take(going), (limit[going] for limit in bounds)
        trial, limits = best[going], (lower[:, :linear], upper[:, :linear])
        if done:
            trial = bounded_step(
                information[going], score[going], trial, (lower, upper), damping[going]
            )
            rows = basis(terms, trial, own)
            gram, right = _newton_equations(
                rows[:, :linear], reference[going], curve(terms, trial, rows), own
            )
            # Once steps fail, the levels must be held back too, or no step is ever short enough.
            held = np.where(damping[going] > 0.1, damping[going], 1e-9)
            trial[:, :linear] = bounded_step(gram, right, trial[:, :linear], limits, held)
        else:
            rows = basis(terms, trial, own)
            trial = _first_levels(terms, trial, rows, limits, own)
        fitted = curve(terms, trial, rows)
        deviance = own.deviance(fitted)

        fall = lowest[going] - deviance
        better = fall > 0
        slight = np.abs(fall) <= tolerance * deviance + floor[going]
        calm[going] = np.where(slight, calm[going] + 1, calm[going] * ~better)
        damping[going, 0] = np.clip(damping[going, 0] * np.where(better, 0.25, 6.0), 1e-10, 1e12)
        kept, scale = going[better], levels_of(terms, trial[better])
        gram, right = (part[better] for part in _newton_equations(rows, fitted, fitted, own))
        best[kept], lowest[kept], reference[kept] = trial[better], deviance[better], fitted[better]
        information[kept], score[kept] = gram * scale[:, None] * scale[..., None], right * scale
        calm[damping[:, 0] > 1e6] = 3
        if not (going := going[calm[going] < 3]).size:
            break
    return best, lowest


def at_optimum(
    terms: Sequence[Term], parameters: Array, bounds: tuple[Array, Array], profiles: Profiles
) -> Array:
    """Whether the score is 0, but for parameters that it presses against a bound."""
    rows = basis(terms, parameters, profiles)
    fitted = curve(terms, parameters, rows)
    rows *= levels_of(terms, parameters)[..., None]
    information, score = _newton_equations(rows, fitted, fitted, profiles)
    # The damping discounts ridges, along which the parameters change and the curve does not.
    step = _solve(information, score, _free(score, parameters, bounds), 1e-3)
    scale = profiles.deviance(fitted) / (profiles.exposure > 0).sum(axis=1)
    return np.asarray((step * score).sum(axis=1) <= GAIN * scale + 100 * _round_off(profiles))
