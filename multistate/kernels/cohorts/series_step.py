"""The `Step` for rates that change from one step to the next.

Making a matrix function costs states^3, and applying its power series to a vector a few times
states^2, or a few times states for a pool. Arrays are (problem, sex, age, state).
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np

from multistate.errors import InvalidRatesError
from multistate.kernels.cohorts.cohort_step import EVERY, DenseStep, Step
from multistate.kernels.cohorts.step_coefficients import (
    LARGEST_SHIFT,
    OF_ENTRANTS,
    OF_PERSONS,
    Coefficients,
)
from multistate.kernels.matrices.blocks import run_all
from multistate.kernels.matrices.stacks import Array, diagonal, generator, off_diagonal

FEW_STATES = 32  # Below this, making the matrices is quicker.
LARGEST_DENSE_POOL = 500
REUSES = 30  # Of a step that is kept, roughly.
CACHED_CELLS = 500_000  # Of the matrices that one thread goes over again and again.
TOO_HIGH = (
    "The rates of leaving or dying are too high to project a pool of so many states. "
    "Check that they are per person and year, or use narrower age groups."
)
LAST_CLOSED, OPEN = slice(-2, -1), slice(-1, None)
Groups = tuple[slice, ...]


@dataclass(frozen=True)
class Pool:
    """Rates of `leaving` for a pool, and the `shares` in which it is divided among the states."""

    leaving: Array
    shares: Array


def _dense(
    rates: Array | Pool, scale: Array, loss: Array, width: float, method: str, pooled: bool
) -> DenseStep:
    if isinstance(rates, Pool):
        if loss.shape[-1] > LARGEST_DENSE_POOL:
            raise InvalidRatesError(TOO_HIGH)
        rates = rates.leaving[..., None] * rates.shares[..., None, :]
    rates = rates * scale[..., None]
    rates = np.broadcast_to(rates, (*rates.shape[:2], loss.shape[2], *rates.shape[3:]))
    return DenseStep(rates, loss, width, method, pooled)


def _solve(operator: Callable[[Array], Array], right: Array, rough: Array) -> Array | None:
    """x with operator(x) = right, if found. Each row stands alone, and is about `rough` times x."""
    from scipy.sparse.linalg import LinearOperator, gmres

    rough = np.where(rough > 0, rough, 1.0)
    known = np.isfinite(operator(right)).all(axis=-1, keepdims=True)
    sizes = np.abs(right).max(axis=-1, keepdims=True)
    wanted = np.where(known, right / np.where(sizes > 0, sizes, 1.0), 0.0).ravel()

    def times(x: Array) -> Array:
        return np.where(known, operator(x.reshape(right.shape) / rough), 0.0).ravel()

    system: Any = LinearOperator((right.size,) * 2, times, dtype=float)
    found, _ = gmres(system, wanted, rtol=1e-14, restart=60, maxiter=3)
    if not np.linalg.norm(times(found) - wanted) <= 1e-13 * np.linalg.norm(wanted):
        return None
    return np.where(known, found.reshape(right.shape) * sizes / rough, np.nan)


class SeriesStep:
    """A `Step` that holds only the rates, whose diagonals must be 0.

    The powers of a vector give its products with P, U and V alike. So the last two sets of
    entrants are remembered with all three, and only the ages that differ are worked out again.
    """

    def __init__(
        self,
        rates: Array | Pool,
        exits: Array,
        scale: Array,
        loss: Array,
        width: float,
        method: str,
        pooled: bool,
    ) -> None:
        self.shape, self.loss, self.options = loss.shape, loss, (width, method, pooled)
        self.scale = np.broadcast_to(scale, self.shape)
        self.rates: Array | Pool
        if isinstance(rates, Pool):  # Some who enter the pool come back.
            self.rates = Pool(*np.broadcast_arrays(rates.leaving, rates.shares, loss)[:2])
            self.outflow = self.scale * rates.leaving + loss
            self.exits = self.scale * rates.leaving * (1 - rates.shares)
        else:
            self.rates = np.broadcast_to(rates, (*self.shape, self.shape[-1]))
            self.exits = self.scale * exits
            self.outflow = self.exits + loss
        highest = width * self.outflow[..., :-1, :].max(axis=-1)
        self.lowest = np.zeros(highest.shape)
        if method == "linear":  # Only a state left at over 2 / width can have a negative P.
            for group in zip(*np.nonzero(highest > 2), strict=True):
                self.lowest[group] = self._lowest_staying(group, width)
        linear = (self.lowest == 0) & (method == "linear")
        self.series = Coefficients(highest, width * loss[..., :-1, :].min(axis=-1), linear, width)
        # vector @ B = (vector * weights) @ rates + vector * staying
        factor = np.where(np.isnan(highest), np.nan, width / self.series.shift)[..., None]
        self.weights = factor * self.scale[..., :-1, :]
        self.staying = 1 - factor * self.outflow[..., :-1, :]
        self.remembered: list[tuple[Array, Array]] = []

    def _lowest_staying(self, group: tuple[Any, ...], width: float) -> float:
        """The linear method's lowest probability if it is negative, else 0."""
        half = width / 2 * self.scale[group]
        if isinstance(self.rates, Pool):  # By Sherman and Morrison's formula.
            alone = 1 / (1 + width / 2 * self.outflow[group])
            back = half * self.rates.leaving[group] * self.rates.shares[group] * alone
            mean = alone * (1 + back / (1 - back.sum()))
        else:
            system = -generator(half[:, None] * self.rates[group], width / 2 * self.loss[group])
            mean = diagonal(np.linalg.inv(np.eye(len(half)) + system))
        lowest = float(2 * mean.min() - 1)
        return lowest if lowest < -1e-14 else 0.0

    def _moved(self, vectors: Array, groups: Groups) -> Array:
        """Times the rates before scaling."""
        if isinstance(self.rates, Pool):
            pool = np.einsum("...i,...i->...", vectors, self.rates.leaving[groups])
            return np.asarray(pool[..., None] * self.rates.shares[groups])
        return np.asarray((vectors[..., None, :] @ self.rates[groups])[..., 0, :])

    def _blocks(self, ages: range) -> list[Groups]:
        """The groups of these ages, in blocks that stay in the cache."""
        problems, sexes, _, states = self.shape
        room = max(1, CACHED_CELLS // (states * (16 if isinstance(self.rates, Pool) else states)))
        cuts = []
        for axis in (ages, range(sexes), range(problems)):
            cuts.append([slice(k, min(k + room, axis.stop)) for k in axis[::room]])
            room = max(1, room // len(axis))
        return list(product(*cuts[::-1]))

    def _apply(self, rows: slice, vectors: Array, ages: range) -> Array:
        """Vectors of the `ages` times three matrices, along a new first axis."""
        out, blocks = np.empty((3, *vectors.shape)), self._blocks(ages)

        def task(position: int) -> None:
            groups = blocks[position]
            own = (*groups[:2], slice(groups[2].start - ages.start, groups[2].stop - ages.start))
            coefficients = self.series.of(groups, rows)
            weights, staying = self.weights[groups], self.staying[groups]
            powers = np.empty((coefficients.shape[-1], *weights.shape))
            powers[0] = vectors[own]
            for last, power in pairwise(powers):
                np.add(self._moved(last * weights, groups), last * staying, out=power)
            out[:, *own] = np.moveaxis(coefficients @ np.moveaxis(powers, 0, -2), -2, 0)

        run_all(task, range(len(blocks)))
        return out

    def _of_entrants(self, entrants: Array, row: int, ages: slice = EVERY) -> Array:
        """Times P, U or V."""
        changed = [(seen != entrants).any(axis=(0, 1, 3)) for seen, _ in self.remembered]
        nearest = min(range(len(changed)), key=lambda k: changed[k].sum(), default=None)
        if nearest is None or changed[nearest].mean() > 0.5:
            seen, results = np.full(entrants.shape, np.nan), np.empty((3, *entrants.shape))
            self.remembered = [*self.remembered[-1:], (seen, results)]
            stale = np.ones(entrants.shape[2], bool)
        else:
            (seen, results), stale = self.remembered[nearest], changed[nearest]
        if (due := np.arange(len(stale))[ages][stale[ages]]).size:
            at = (..., slice(due[0], due[-1] + 1), EVERY)
            seen[at] = entrants[at]
            results[at] = self._apply(OF_ENTRANTS, entrants[at], range(due[0], due[-1] + 1))
        return np.array(results[row, ..., ages, :])

    def entering(self, persons: Array) -> Array:
        entrants, reaching, building = self._apply(OF_PERSONS, persons, range(persons.shape[2]))
        self.remembered = [(entrants.copy(), np.array([reaching, persons, building]))]
        return np.asarray(entrants)

    def leaving(self, entrants: Array) -> Array:
        return self._of_entrants(entrants, 0)

    def present(self, entrants: Array, ages: slice = EVERY) -> Array:
        return self._of_entrants(entrants, 1, ages)

    def building(self, entrants: Array) -> Array:
        return self._of_entrants(entrants, 2)

    def arrivals(self, years: Array) -> Array:
        coming = self._moved(years * self.scale, (EVERY,))
        if isinstance(self.rates, Pool):
            coming -= years * self.scale * self.rates.leaving * self.rates.shares
        return np.asarray(coming.sum(axis=-2))

    def oldest(self, persons: Array) -> Array:
        width, _, pooled = self.options
        vectors, outflow = persons[..., None, :], self.outflow[..., OPEN, :]
        last_closed = range(self.shape[2])[LAST_CLOSED]

        def drained(x: Array) -> Array:
            """Times G, which is minus the open group's generator."""
            moved = self._moved(x * self.scale[..., OPEN, :], (EVERY, EVERY, OPEN))
            return np.asarray(x * outflow - moved)

        def pool(x: Array) -> Array:
            reaching, present, _ = self._apply(OF_ENTRANTS, x, last_closed)
            return np.asarray(drained(present) + reaching)

        if pooled:  # As in the dense step, T^-1 = G (U G + P)^-1.
            closed = self.outflow[..., LAST_CLOSED, :]
            rough = (1 + width * outflow) / (1 + width * closed)
            found = _solve(pool, drained(vectors), rough)
        else:
            found = _solve(drained, vectors, outflow)
        if found is not None:
            return found[..., 0, :]
        two, rates = np.s_[:, :, -2:], self.rates
        rates = (
            Pool(rates.leaving[two], rates.shares[two]) if isinstance(rates, Pool) else rates[two]
        )
        return _dense(rates, self.scale[two], self.loss[two], *self.options).oldest(persons)


def series_step(
    rates: Array | Pool,
    exits: Array,
    scale: Array,
    loss: Array,
    width: float,
    method: str,
    pooled: bool,
    *,
    once: bool = True,
) -> Step:
    """The quicker step for `scale` times the rates, whose sums off the diagonal are `exits`.

    Unless it is used `once`, the cost of making matrices is spread over many uses. Matrices are
    not copied if their rows are contiguous and their diagonals 0.
    """
    states, options = loss.shape[-1], (width, method, pooled)
    leaving = rates.leaving if isinstance(rates, Pool) else exits
    if states < FEW_STATES or (width * (scale * leaving + loss)[..., :-1, :] > LARGEST_SHIFT).any():
        return _dense(rates, scale, loss, *options)
    if isinstance(rates, Pool):
        return SeriesStep(rates, exits, scale, loss, *options)
    if rates.dtype != float or rates.strides[-1] != rates.itemsize or diagonal(rates).any():
        rates = off_diagonal(rates)
    step = SeriesStep(rates, exits, scale, loss, *options)
    # In products of a vector and a matrix: six a use, and the making.
    by_matrices = 6 + 2 * states / (1 if once else REUSES)
    return (
        step
        if 2 * step.series.degree.mean() < by_matrices
        else _dense(rates, scale, loss, *options)
    )
