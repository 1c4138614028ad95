"""A projection step for sparse rates, in which matrix functions only ever act on vectors.

Each is a power series in the generator plus a multiple of the identity, so it costs a few dozen
sparse products.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, gmres

from multistate.errors import InvalidRatesError
from multistate.kernels.cohorts.cohort_step import EVERY
from multistate.kernels.matrices.exponential import series
from multistate.kernels.matrices.stacks import Array

TERMS = 140
LARGEST_SHIFT = 40.0
SERIES_INVERSE = 3.0  # Beyond this shift the series of 1 / U cancels too much, and U is solved for.
TOO_HIGH = "These rates are too high to project as a sparse array. Make them dense."


def _reciprocal(coefficients: Array) -> Array:
    found = np.zeros(len(coefficients))
    for k in range(len(found)):
        found[k] = ((k == 0) - coefficients[k:0:-1] @ found[:k]) / coefficients[0]
    return found


def _solve(operator: Callable[[Array], Array], right: Array, scale: Array | float) -> Array:
    """x with operator(x) = right, for an operator that is roughly `scale` times its argument."""
    system: Any = LinearOperator((len(right),) * 2, lambda x: operator(x / scale), dtype=float)
    found, _ = gmres(system, right, rtol=1e-14, restart=60, maxiter=5)
    if np.linalg.norm(system @ found - right) > 1e-12 * np.linalg.norm(right):
        raise InvalidRatesError(TOO_HIGH)
    return np.asarray(found / scale)


class _Group:
    """One age group of one sex. Vectors are rows, so `moves` is held transposed."""

    def __init__(self, moves: Any, leaving: Array, width: float, method: str) -> None:
        self.moves, self.leaving, self.width = moves, leaving, width
        self.shift = max(float(width * leaving.max()), 1e-3)
        self.linear, self.lowest = method == "linear", 0.0
        # Only a state left at over 2 / width can have a negative probability of staying.
        for state in np.argsort(-leaving)[: np.count_nonzero(width * leaving > 2) * self.linear]:
            staying = self.times("p", 1.0 * (np.arange(len(leaving)) == state))[state]
            if staying < -1e-14:
                self.linear, self.lowest = False, float(staying)
                break

    def change(self, vector: Array) -> Array:
        """Times the generator."""
        return np.asarray(self.moves @ vector - self.leaving * vector)

    @cached_property
    def _series(self) -> tuple[Any, dict[str, Array]]:
        if self.shift > LARGEST_SHIFT:
            raise InvalidRatesError(TOO_HIGH)
        p, u, v = series(self.shift, TERMS)
        whole = {
            "p": p,
            "u": self.width * u,
            "v": self.width**2 * v,
            "inverse": _reciprocal(u) / self.width,
        }
        sizes = {
            name: np.abs(terms) * self.shift ** np.arange(TERMS + 1)
            for name, terms in whole.items()
        }
        cut = {
            name: whole[name][: np.flatnonzero(size > 1e-16 * size.sum())[-1] + 1]
            for name, size in sizes.items()
        }
        return csr_array(
            self.width * self.moves + diags_array(self.shift - self.width * self.leaving)
        ), cut

    def times(self, which: str, vector: Array) -> Array:
        """Times "p", "u", "v" or the "inverse" of U."""
        h = self.width
        if self.linear:
            if which == "inverse":
                return np.asarray(vector / h - self.change(vector) / 2)
            mean = _solve(lambda x: x - h / 2 * self.change(x), vector, 1 + h / 2 * self.leaving)
            return np.asarray({"p": 2 * mean - vector, "u": h * mean, "v": h * h / 2 * mean}[which])
        if which == "inverse" and self.shift > SERIES_INVERSE:
            return _solve(lambda x: self.times("u", x), vector, h / (1 + h / 2 * self.leaving))
        shifted, coefficients = self._series
        total = np.zeros(len(vector))
        for coefficient in coefficients[which][::-1]:
            total = shifted @ total
            total += coefficient * vector
        return total


class SparseStep:
    """A `Step` for one problem. `rates` holds a SciPy matrix for each sex and age."""

    def __init__(self, rates: Any, loss: Array, width: float, method: str, pooled: bool) -> None:
        self.pooled, self.exits = pooled, np.empty(loss.shape)
        self.groups = np.empty(loss.shape[:2], dtype=object)
        for sex, age in np.ndindex(self.groups.shape):
            own = rates[sex][age]
            moves = csr_array((own - diags_array(own.diagonal())).T)
            self.exits[sex, age] = moves.sum(axis=0)
            self.groups[sex, age] = _Group(
                moves, self.exits[sex, age] + loss[sex, age], width, method
            )
        self.lowest = np.array([[[group.lowest for group in ages[:-1]] for ages in self.groups]])

    def _each(self, which: str, vectors: Array, ages: slice = EVERY) -> Array:
        pairs = zip(self.groups[:, :-1][:, ages], vectors[0][:, ages], strict=True)
        return np.array(
            [[[g.times(which, v) for g, v in zip(*pair, strict=True)] for pair in pairs]]
        )

    def entering(self, persons: Array) -> Array:
        return self._each("inverse", persons)

    def leaving(self, entrants: Array) -> Array:
        return self._each("p", entrants)

    def present(self, entrants: Array, ages: slice = EVERY) -> Array:
        return self._each("u", entrants, ages)

    def building(self, entrants: Array) -> Array:
        return self._each("v", entrants)

    def arrivals(self, years: Array) -> Array:
        pairs = zip(self.groups, years[0], strict=True)
        return np.array([[sum(g.moves @ y for g, y in zip(*pair, strict=True)) for pair in pairs]])

    def oldest(self, persons: Array) -> Array:
        def one_sex(closed: _Group, last: _Group, vector: Array) -> Array:
            if not self.pooled:
                return _solve(lambda x: -last.change(x), vector, last.leaving)
            # As in the dense step: T^-1 = G (U G + P)^-1, with G minus the open group's generator.
            return _solve(
                lambda x: closed.times("p", x) - last.change(closed.times("u", x)),
                -last.change(vector),
                1.0,
            )

        return np.array(
            [
                [
                    one_sex(ages[-2], ages[-1], v)
                    for ages, v in zip(self.groups, persons[0], strict=True)
                ]
            ]
        )
