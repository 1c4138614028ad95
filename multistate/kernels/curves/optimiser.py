"""Bounded Levenberg-Marquardt for many age profiles at once.

The curve is linear in its levels, so after each step these are solved for afresh. That
straightens the narrow valleys in which a general optimiser crawls.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from multistate.kernels.curves.rogers_castro import Term
from multistate.kernels.matrices.stacks import Array, diagonal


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


def _solve(information: Array, score: Array, free: Array, damping: Array | float) -> Array:
    scale = free / np.sqrt(diagonal(information) + 1e-100)
    system = information * scale[:, None]
    system *= scale[..., None]
    diagonal(system)[...] = 1.0 + damping
    return np.asarray(np.linalg.solve(system, (score * scale)[..., None])[..., 0] * scale)


def bounded_step(
    information: Array,
    score: Array,
    start: Array,
    bounds: tuple[Array, Array],
    damping: Array | float,
) -> Array:
    """The end of a damped Newton step. What meets a bound stops there, and the rest adapts."""
    lower, upper = bounds
    free = ((start > lower) | (score > 0)) & ((start < upper) | (score < 0)) & (lower < upper)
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


def minimise(
    terms: Sequence[Term],
    start: Array,
    bounds: tuple[Array, Array],
    profiles: Profiles,
    *,
    most: int,
    tolerance: float,
) -> tuple[Array, Array, Array]:
    """Parameters, deviance, and whether its relative fall per step went below `tolerance`."""
    count, linear = len(start), len(terms)
    best, lowest = np.clip(start, *bounds), np.full(count, np.inf)
    information, score = np.zeros((count, *[start.shape[1]] * 2)), np.zeros(start.shape)
    damping, calm = np.full((count, 1), 1e-2), np.zeros(count, dtype=int)
    reference = np.maximum(profiles.rates, 0.2 * profiles.rates.mean(axis=1, keepdims=True))
    # An exact fit has no relative fall to speak of.
    floor = 1e-13 * np.einsum("bn,bn->b", profiles.weights(reference), profiles.rates**2)
    going = np.arange(count)
    for done in range(most + 1):
        own, (lower, upper) = profiles.take(going), (limit[going] for limit in bounds)
        trial = best[going]
        if done:
            trial = bounded_step(
                information[going], score[going], trial, (lower, upper), damping[going]
            )
        rows = basis(terms, trial, own)
        shapes, near = rows[:, :linear], reference[going]
        gram, right = normal_equations(shapes, near, own)
        right += (shapes @ (own.weights(near) * (near - curve(terms, trial, rows)))[..., None])[
            ..., 0
        ]
        limits = lower[:, :linear], upper[:, :linear]
        trial[:, :linear] = bounded_step(gram, right, trial[:, :linear], limits, 1e-9)
        fitted = curve(terms, trial, rows)
        deviance = own.deviance(fitted)

        fall = lowest[going] - deviance
        better = fall > 0
        slight = np.abs(fall) <= tolerance * deviance + floor[going]
        calm[going] = np.where(slight, calm[going] + 1, calm[going] * ~better)
        damping[going, 0] = np.clip(damping[going, 0] * np.where(better, 0.25, 6.0), 1e-10, 1e12)
        kept, scale = going[better], levels_of(terms, trial[better])
        gram, right = (part[better] for part in normal_equations(rows, fitted, own))
        best[kept], lowest[kept], reference[kept] = trial[better], deviance[better], fitted[better]
        information[kept], score[kept] = gram * scale[:, None] * scale[..., None], right * scale
        calm[damping[:, 0] > 1e6] = 3
        if not (going := going[calm[going] < 3]).size:
            break
    return best, lowest, calm >= 3
