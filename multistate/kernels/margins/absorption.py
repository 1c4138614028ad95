"""Linear models of a list of cells, in which categorical effects never become columns.

Each category of each effect has a parameter, so some are redundant; the dense columns' follow.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from multistate.kernels.margins.contingency import Margin
from multistate.kernels.matrices.blocks import serial
from multistate.kernels.matrices.stacks import Array

RANK = 1e-10  # A pivot this small, as a share of its diagonal, is round-off.


def threads_for(cells: int) -> AbstractContextManager[None]:
    """Hold BLAS to one thread, unless the table is large enough to repay waking the others."""
    return serial() if cells < 500_000 else nullcontext()


def compact(matrix: Any) -> Any:
    """A sparse matrix, made dense if products with it are faster so."""
    return matrix.toarray() if 10 * matrix.nnz > np.prod(matrix.shape, dtype=float) else matrix


@dataclass
class Predictors:
    """`effects` have codes by (cell), best with the largest first; `columns` is (column, cell)."""

    effects: Sequence[Margin]
    columns: Array

    @property
    def starts(self) -> Array:
        """Where the parameters of each effect start, and then those of the columns."""
        return np.cumsum([0, *(effect.size for effect in self.effects)])

    @property
    def size(self) -> int:
        """The number of parameters."""
        return int(self.starts[-1]) + len(self.columns)

    def at(self, cells: Array) -> "Predictors":
        """The same for the cells of a mask, or for those listed."""
        if cells.dtype == bool and cells.all():
            return self
        effects = [Margin(effect.codes[cells], effect.size) for effect in self.effects]
        return Predictors(effects, self.columns[:, cells])

    def times(self, parameters: Array) -> Array:
        """X b, from (parameter) to (cell)."""
        *parts, slopes = np.split(parameters, self.starts[1:])
        result = slopes @ self.columns
        for effect, part in zip(self.effects, parts, strict=True):
            result += part[effect.codes]
        return np.asarray(result)

    def totals(self, values: Array) -> Array:
        """X'v, from (cell) to (parameter)."""
        sums = [np.bincount(effect.codes, values, effect.size) for effect in self.effects]
        return np.concatenate([*sums, self.columns @ values])

    def grouped(self, groups: Margin, values: Array) -> Any:
        """X'v within each group, as a sparse (group, parameter)."""
        from scipy.sparse import csr_array, hstack

        slopes = np.empty((len(self.columns), groups.size))
        for row, column in zip(slopes, self.columns, strict=True):
            row[:] = np.bincount(groups.codes, values * column, groups.size)
        blocks = [
            csr_array((values, (groups.codes, effect.codes)), shape=(groups.size, effect.size))
            for effect in self.effects
        ]
        return hstack([*blocks, csr_array(slopes.T)], format="csr")

    def gram(self, weights: Array) -> tuple[Array, Any, Array]:
        """X'WX in blocks: the first effect's diagonal, that effect by the rest, and the rest."""
        starts, weighted = self.starts, self.columns * weights
        if not self.effects:
            return np.zeros(0), np.zeros((0, self.size)), weighted @ self.columns.T
        first, *others = self.effects
        rest = np.zeros((self.size - first.size,) * 2)
        places = starts[1:] - first.size
        for k, effect in enumerate(others):
            later = Predictors(others[k + 1 :], self.columns).grouped(effect, weights).toarray()
            own, beyond = slice(places[k], places[k + 1]), slice(places[k + 1], None)
            np.fill_diagonal(rest[own, own], np.bincount(effect.codes, weights, effect.size))
            rest[own, beyond], rest[beyond, own] = later, later.T
        rest[places[-1] :, places[-1] :] = weighted @ self.columns.T
        cross = compact(Predictors(others, self.columns).grouped(first, weights))
        return np.bincount(first.codes, weights, first.size), cross, rest


class Normal:
    """The equations X'WX b = r, with the first effect swept out and the rest factored.

    Redundant parameters stay 0. Uneven weights blur which those are, so the ones `kept` with even
    weights are handed on as `among`. Dense columns must be of about unit size.
    """

    def __init__(self, predictors: Predictors, weights: Array, among: Array | None = None) -> None:
        from scipy.linalg.lapack import dpstrf

        diagonal, self.cross, rest = predictors.gram(weights)
        self.size, self.first = predictors.size, len(diagonal)
        self.inverse = np.divide(1, diagonal, out=np.zeros(self.first), where=diagonal > 1e-280)
        sizes = rest.diagonal().copy()
        if among is None:  # A column that is round-off in these cells must not be scaled up.
            sizes = np.maximum(sizes, 1.0)
        half = self.cross * np.sqrt(self.inverse)[:, None]
        rest -= half.T @ half
        offered = np.arange(len(rest)) if among is None else among
        scale = 1 / np.sqrt(np.maximum(sizes[offered], 1e-280))
        self.rest = rest if among is None else rest[:0, :0].copy()
        rest = rest[np.ix_(offered, offered)] * scale * scale[:, None]
        tolerance = RANK if among is None else 1e-15
        self.kept: Array = offered[:0]
        if len(offered) and rest.diagonal().max() > tolerance:  # LAPACK always takes one pivot.
            factor, order, found, _ = dpstrf(rest.T, tol=tolerance, overwrite_a=True)
            order = order[:found] - 1
            self.kept = offered[order]
            self.factor = np.asfortranarray(factor[:found, :found] / scale[order])

    @property
    def rank(self) -> int:
        """The number of parameters that are not redundant."""
        return int(np.count_nonzero(self.inverse)) + len(self.kept)

    def solve(self, right: Array) -> Array:
        """b for each r, both by (parameter, ...)."""
        from scipy.linalg import cho_solve

        sides = right.reshape(self.size, int(np.prod(right.shape[1:])))
        head, tail = sides[: self.first], np.zeros(sides[self.first :].shape)
        if len(self.kept):
            swept = sides[self.first :] - self.cross.T @ (head * self.inverse[:, None])
            tail[self.kept] = cho_solve((self.factor, False), swept[self.kept], check_finite=False)
        head = (head - self.cross @ tail) * self.inverse[:, None]
        return np.vstack([head, tail]).reshape(right.shape)

    def idle(self, mix: Array) -> Array:
        """Directions b with X b = 0, by (parameter, direction), for equations of even weights.

        `mix` is (redundant parameter, direction): how far each of those moves.
        """
        from scipy.linalg import cho_solve

        redundant = np.concatenate([self.inverse == 0, np.ones(len(self.rest), dtype=bool)])
        redundant[self.first + self.kept] = False
        moved = np.zeros((self.size, mix.shape[1]))
        moved[redundant] = mix
        head, tail = moved[: self.first], moved[self.first :]
        if len(self.kept):
            tail[self.kept] = -cho_solve((self.factor, False), (self.rest @ tail)[self.kept])
        head -= (self.cross @ tail) * self.inverse[:, None]
        return moved

    def any_idle(self) -> Array:
        """One such direction, by (parameter), that moves whatever any of them does."""
        return self.idle(np.random.default_rng(0).uniform(1, 2, (self.size - self.rank, 1)))[:, 0]


def even(predictors: Predictors) -> Normal:
    """The equations with a weight of 1 on every cell."""
    return Normal(predictors, np.ones(predictors.columns.shape[1]))


def vanishing(predictors: Predictors, empty: Array) -> tuple[Array, Array]:
    """Those of the `empty` cells (a mask) whose Poisson mean is 0 at the likelihood's supremum.

    They are the cells that some direction lowers while it raises none and holds all the others.
    A linear programme finds the direction that lowers most of them, which is returned too.
    """
    from scipy.optimize import linprog
    from scipy.sparse import csr_array, eye_array, hstack

    found, direction = np.zeros(len(empty), dtype=bool), np.zeros(predictors.size)
    if not empty.any():
        return found, direction
    held = even(predictors.at(~empty))
    probe = predictors.times(held.any_idle())
    free = np.flatnonzero(empty & (np.abs(probe) > 1e-6))
    if not len(free):
        return found, direction
    # Cells that one random direction moves alike are moved alike by all.
    _, examples, kinds = np.unique(probe[free].round(10), return_index=True, return_inverse=True)
    count, basis = len(examples), held.idle(np.eye(held.size - held.rank))
    rows = predictors.at(free[examples]).grouped(Margin(np.arange(count), count), np.ones(count))
    moves = rows @ csr_array(np.where(np.abs(basis) > 1e-10, basis, 0.0))
    moves.data[np.abs(moves.data) < 1e-8] = 0.0
    system: Any = hstack([moves, eye_array(count)])
    best = linprog(
        np.repeat([0.0, -1.0], [moves.shape[1], count]),
        A_ub=system,
        b_ub=np.zeros(count),
        bounds=[(None, None)] * moves.shape[1] + [(0, 1)] * count,
    )
    if best.x is not None:  # If not, the fit runs off and says that it did not converge.
        found[free] = (best.x[-count:] > 0.5)[kinds]
        direction = basis @ best.x[:-count]
    return found, direction
