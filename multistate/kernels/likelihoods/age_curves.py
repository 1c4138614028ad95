"""Rates that follow a curve in age, and their likelihood when its shape depends on covariates.

A curve's `shape` is a list with an array for each parameter, by pattern of covariates, and
`pattern` gives each episode's. The code is in autograd's NumPy, which lifelines needs too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, Protocol

import autograd.numpy as anp
import numpy as np
from autograd import make_jvp

from multistate.kernels.likelihoods.risk_sets import group_of
from multistate.kernels.matrices.stacks import Array

Shape = Sequence[Any]


class Curve(Protocol):
    """A rate by age, up to a factor."""

    def log_rate(self, shape: Shape, pattern: Array, times: Array) -> Any:
        """Its logarithm at each of `times`."""

    def integral(self, shape: Shape, pattern: Array, start: Array, stop: Array) -> Any:
        """Its integral from each `start` to each `stop`."""


class Constant:
    """No change with age."""

    def log_rate(self, shape: Shape, pattern: Array, times: Array) -> Any:
        """See `Curve`."""
        return np.zeros(len(times))

    def integral(self, shape: Shape, pattern: Array, start: Array, stop: Array) -> Any:
        """See `Curve`."""
        return stop - start


@dataclass(frozen=True)
class Gompertz:
    """exp(slope x (age - middle) / spread)."""

    middle: float
    spread: float

    def log_rate(self, shape: Shape, pattern: Array, times: Array) -> Any:
        """See `Curve`."""
        return shape[0][pattern] * ((times - self.middle) / self.spread)

    def integral(self, shape: Shape, pattern: Array, start: Array, stop: Array) -> Any:
        """See `Curve`."""
        rise = shape[0][pattern] * ((stop - start) / self.spread)
        small = (rise > -0.01) & (rise < 0.01)  # There the ratio's derivatives lose their digits.
        safe = anp.where(small, 1.0, rise)
        series = 1 + rise / 2 * (1 + rise / 3 * (1 + rise / 4 * (1 + rise / 5 * (1 + rise / 6))))
        ratio = anp.where(small, series, anp.expm1(safe) / safe)
        return anp.exp(self.log_rate(shape, pattern, start)) * (stop - start) * ratio


@dataclass(frozen=True)
class Steps:
    """Constant within `ages`, of which the last is open. `table` gives it by pattern and age."""

    ages: Array
    table: Callable[[Shape], Any]

    def log_rate(self, shape: Shape, pattern: Array, times: Array) -> Any:
        """See `Curve`."""
        return anp.log(self.table(shape) + 1e-100)[pattern, group_of(times, self.ages)]

    def integral(self, shape: Shape, pattern: Array, start: Array, stop: Array) -> Any:
        """See `Curve`."""
        rates = self.table(shape)
        whole = rates * np.append(np.diff(self.ages), 0.0)
        before = anp.cumsum(whole, axis=1) - whole

        def until(times: Array) -> Any:
            group = group_of(times, self.ages)
            return before[pattern, group] + rates[pattern, group] * (times - self.ages[group])

        return until(stop) - until(start)


@dataclass(frozen=True)
class CoaleMcNeil:
    """exp(-alpha (x - mu) - exp(-lambda (x - mu))), at the age x.

    The shape is alpha x `spread`, mu / `spread` and log(lambda).
    """

    spread: float

    def log_rate(self, shape: Shape, pattern: Array, times: Array) -> Any:
        """See `Curve`."""
        alpha, mu, steepness = (values[pattern] for values in shape)
        since = times / self.spread - mu
        return -alpha * since - anp.exp(
            anp.minimum(-anp.exp(steepness) * self.spread * since, 30.0)
        )

    def integral(self, shape: Shape, pattern: Array, start: Array, stop: Array) -> Any:
        """See `Curve`. Gauss's rule, on whole cells of a grid and on the part of the last."""
        nodes, weights = np.polynomial.legendre.leggauss(4)

        def across(pattern: Array, lower: Array, upper: Array) -> Any:
            half = (upper - lower) / 2
            times = lower[..., None] + half[..., None] * (nodes + 1)
            return anp.dot(anp.exp(self.log_rate(shape, pattern[..., None], times)), weights) * half

        cells = int(np.clip(8 * (stop.max() - start.min()) / self.spread, 40, 400))
        edges = np.linspace(start.min(), stop.max(), cells + 1)
        whole = across(np.arange(len(shape[0]))[:, None], edges[:-1], edges[1:])
        before = anp.cumsum(whole, axis=1) - whole

        def until(times: Array) -> Any:
            cell = group_of(times, edges[:-1])
            return before[pattern, cell] + across(pattern, edges[cell], times)

        return until(stop) - until(start)


@dataclass(frozen=True)
class CurveLikelihood:
    """Rate = exp(level) x curve. `columns` has a design for the level and for each of the shape.

    Each design is by episode and parameter. `examples` holds one episode of each `pattern`.
    """

    curve: Curve
    start: Array
    stop: Array
    moved: Array
    weight: Array
    columns: Sequence[Array]
    pattern: Array
    examples: Array

    def _by_episode(self, parameters: Array) -> tuple[Array, Array, dict[tuple[int, int], Array]]:
        """The log-likelihood and its first two derivatives by the level and the shape."""
        parts = np.split(parameters, np.cumsum([part.shape[1] for part in self.columns])[:-1])
        level = self.columns[0] @ parts[0]
        shape = [z[self.examples] @ p for z, p in zip(self.columns[1:], parts[1:], strict=True)]
        risk, units, zero = np.exp(level), np.eye(len(shape)), np.zeros(len(shape))

        def both(shift: Any) -> Any:
            own = [values + shift[k] for k, values in enumerate(shape)]
            logs = self.curve.log_rate(own, self.pattern, self.stop) * self.moved
            integral = self.curve.integral(own, self.pattern, self.start, self.stop)
            return anp.concatenate([logs, integral * risk])

        logs, expected = np.split(both(zero), 2)
        first = np.vstack([self.moved - expected, np.empty((len(shape), len(risk)))])
        second = {(0, 0): -expected}
        for j, k in combinations_with_replacement(range(len(shape)), 2):
            slope, bend = make_jvp(lambda at, j=j: make_jvp(both)(at)(units[j])[1])(zero)(units[k])
            first[j + 1] = np.subtract(*np.split(slope, 2))
            second[0, j + 1] = -slope[len(risk) :]
            second[j + 1, k + 1] = np.subtract(*np.split(bend, 2))
        return self.moved * level + logs - expected, first, second

    def _scores(self, first: Array) -> Array:
        return np.hstack([d[:, None] * z for d, z in zip(first, self.columns, strict=True)])

    def __call__(self, parameters: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, the score and the information."""
        values, first, second = self._by_episode(parameters)
        blocks = [
            [
                -left.T * (self.weight * second[min(j, k), max(j, k)]) @ right
                for k, right in enumerate(self.columns)
            ]
            for j, left in enumerate(self.columns)
        ]
        return float(self.weight @ values), self.weight @ self._scores(first), np.block(blocks)

    def scores(self, parameters: Array) -> Array:
        """By episode and parameter, without the weights."""
        return self._scores(self._by_episode(parameters)[1])
