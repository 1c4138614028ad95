"""Derivatives of one age group's part in an expectancy, l (U r + P v).

l is who is `alive` at its start, r what a year in each state counts, and v what is expected
`later`. Vectors are (problem, age, state) and matrices (problem, age, origin, destination).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from multistate.kernels.cohorts.life_recursions import open_group, steps
from multistate.kernels.matrices.stacks import (
    Array,
    diagonal,
    generator,
    inverse,
    row_sums,
    times_vector,
)

TERMS = 18  # Of the exponential series, for a norm up to 1.
MOST_NODES = 1024


class Schedule(NamedTuple):
    """What a table is made of; or the derivatives with respect to that."""

    moves: Array
    deaths: Array
    clock: Array


@cache
def gauss(count: int) -> tuple[tuple[float, float], ...]:
    """Gauss-Legendre nodes from 0 to 1, each with its weight."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return tuple(zip((nodes + 1) / 2, weights / 2, strict=True))


def vector_times(vectors: Array, matrices: Array) -> Array:
    """Each row vector times its matrix."""
    return np.asarray(np.einsum("...i,...ij->...j", vectors, matrices))


def _outer(left: Array, right: Array) -> Array:
    return np.asarray(left[..., :, None] * right[..., None, :])


def _exponential_slopes(matrices: Array, left: Array, right: Array) -> Array:
    """The gradient of `left` exp(A) `right` in A, for A that is not negative off the diagonal.

    A series on vectors gives it for A / 2^k, and k doublings follow. Problems are on one axis.
    """
    identity = np.eye(matrices.shape[-1])
    shift = -diagonal(matrices).min(axis=-1)
    shifted = matrices + shift[:, None, None] * identity
    halvings = np.ceil(np.log2(np.fmax(row_sums(shifted).max(axis=-1), 1.0)))
    scale = 0.5**halvings
    shifted, damping = shifted * scale[:, None, None], np.exp(-shift * scale)[:, None, None]
    # With problems on the last axis, each product is one long loop.
    turned = np.ascontiguousarray(shifted.transpose(1, 2, 0))
    lefts, rights = np.empty((2, TERMS, *left.T.shape))
    lefts[0], rights[0] = left.T, right.T
    for power in range(1, TERMS):
        np.einsum("ip,ijp->jp", lefts[power - 1], turned, out=lefts[power])
        np.einsum("ijp,jp->ip", turned, rights[power - 1], out=rights[power])
    weights = [[1 / math.factorial(j + k + 1) for k in range(TERMS)] for j in range(TERMS)]
    slopes = np.einsum("kip,kjp->pij", lefts, np.tensordot(weights, rights, 1)) * damping
    if (long := np.flatnonzero(halvings)).size:
        part, step = shifted[long], identity
        for power in range(TERMS, 0, -1):
            step = identity + part @ step / power
        step = (step * damping[long]).swapaxes(-1, -2)
        for done in range(int(halvings.max())):
            step, long = step[halvings[long] > done], long[halvings[long] > done]
            slopes[long] = (slopes[long] @ step + step @ slopes[long]) / 2
            step = step @ step
    return np.asarray(slopes)


@dataclass(frozen=True)
class Steps(ABC):
    """The age groups of a table, and by state what a year counts."""

    widths: Array
    method: str
    counted: Array

    @abstractmethod
    def step(self, table: Schedule) -> tuple[Array, Array]:
        """P and U."""

    @abstractmethod
    def slopes(self, table: Schedule, alive: Array, later: Array) -> Schedule:
        """The derivatives of each group's part."""


class RateSteps(Steps):
    """`moves` and `deaths` are rates, and `clock` is that of `separation`."""

    def step(self, table: Schedule) -> tuple[Array, Array]:
        """P and U."""
        probabilities, years, *_ = steps(*table, widths=self.widths, method=self.method)
        return probabilities, years

    def _closed(
        self, rates: Array, reward: Array, alive: Array, later: Array
    ) -> tuple[Array, Array]:
        """The gradient in the generator, and in the reward, which is the years lived."""
        size = rates.shape[-1]
        years = np.where(np.isinf(self.widths), 0.0, self.widths)[:, None]
        if self.method == "linear":
            mean = inverse(np.eye(size) - years[..., None] / 2 * rates)
            lived = years * vector_times(alive, mean)
            return _outer(lived, times_vector(mean, years / 2 * reward + later)), lived
        # One more state gathers the reward. The years are moved to `right`, to keep the norm small.
        whole = np.zeros((*rates.shape[:-2], size + 1, size + 1))
        whole[..., :size, :size], whole[..., :size, size] = years[..., None] * rates, reward / 2
        left, right = np.zeros((2, *whole.shape[:-1]))
        left[..., :size], right[..., :size], right[..., size] = alive, later, 2 * years[:, 0]
        flat = (x.reshape(-1, *x.shape[2:]) for x in (whole, left, right))
        slopes = _exponential_slopes(*flat).reshape(whole.shape)
        return years[..., None] * slopes[..., :size, :size], slopes[..., :size, size] / 2

    def slopes(self, table: Schedule, alive: Array, later: Array) -> Schedule:
        """The derivatives of each group's part."""
        rates, clock = generator(table.moves, table.deaths), table.clock
        whole, lived = self._closed(rates * clock[..., None], self.counted * clock, alive, later)
        if np.isinf(self.widths[-1]):
            years = open_group(table.moves[:, -1], table.deaths[:, -1])[0]
            whole[:, -1] = _outer(vector_times(alive[:, -1], years), years @ self.counted)
        return Schedule(
            (whole - diagonal(whole)[..., None]) * clock[..., None],
            -diagonal(whole) * clock,
            row_sums(whole * rates) + lived * self.counted,
        )


def nodes_needed(change: Array) -> Array:
    """How many nodes give the logarithm of I + `change`; over `MOST_NODES` if it has none."""
    roots = np.sqrt(1 + np.linalg.eigvals(np.nan_to_num(change)).astype(complex))
    decay = np.abs((1 - roots) / (1 + roots)).max(axis=-1).clip(1e-3, 1 - 1e-9)
    return np.asarray(2 ** np.ceil(np.log2(-19 / np.log(decay))))


def _resolvents(change: Array) -> Iterator[tuple[Array, float, float, Array]]:
    """For integrals over s of (I + s `change`)^-1: which matrices, s, its weight, the inverses."""
    needed = np.minimum(nodes_needed(change), MOST_NODES)
    for count in np.unique(needed):
        part = change[these := needed == count]
        for node, weight in gauss(int(count)):
            yield these, node, weight, inverse(np.eye(change.shape[-1]) + node * part)


@dataclass(frozen=True)
class ProbabilitySteps(Steps):
    """`moves` and `deaths` are probabilities over `spans`, and staying is the rest.

    An open group repeats its step for ever. The clock is not used.
    """

    spans: Array

    def _shares_lived(self, change: Array) -> Array:
        """U over the span: (I + P) / 2, or under constant rates (P - I) / log P."""
        if self.method == "linear":
            return np.asarray(np.eye(change.shape[-1]) + change / 2)
        ratio = np.zeros(change.shape)
        for these, _, weight, resolvent in _resolvents(change):
            ratio[these] += weight * resolvent
        return inverse(ratio)

    def step(self, table: Schedule) -> tuple[Array, Array]:
        """P and U."""
        change = generator(table.moves, table.deaths)
        years = self.spans[:, None, None] * self._shares_lived(change)
        probabilities = np.eye(change.shape[-1]) + change
        if np.isinf(self.widths[-1]):
            years[:, -1] = open_group(table.moves[:, -1], table.deaths[:, -1])[0] @ years[:, -1]
            probabilities[:, -1] = 0.0
        return probabilities, years

    def slopes(self, table: Schedule, alive: Array, later: Array) -> Schedule:
        """The derivatives of each group's part."""
        change, reward = generator(table.moves, table.deaths), self.spans[:, None] * self.counted
        shares = self._shares_lived(change)
        earned = times_vector(shares, reward)
        if np.isinf(self.widths[-1]):
            visits = open_group(table.moves[:, -1], table.deaths[:, -1])[0]
            alive, later = alive.copy(), later.copy()
            alive[:, -1] = vector_times(alive[:, -1], visits)
            later[:, -1] = times_vector(visits, earned[:, -1])
        whole = _outer(alive, later)
        if self.method == "linear":
            whole += _outer(alive, reward / 2)
        else:
            lived = vector_times(alive, shares)
            for these, node, weight, resolvent in _resolvents(change):
                sides = (
                    vector_times(lived[these], resolvent),
                    times_vector(resolvent, earned[these]),
                )
                whole[these] += weight * node * _outer(*sides)
        return Schedule(whole - diagonal(whole)[..., None], -diagonal(whole), np.zeros(alive.shape))
