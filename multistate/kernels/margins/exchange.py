"""The slow directions of a table in which most people stay, as a preconditioner for Newton steps.

Raising a region's origin factor and lowering its destination factor alike leaves its stayers as
they are, so only migrants resist, and scaling one margin at a time hardly moves that way. In these
directions the Hessian is the Laplacian of the migrants exchanged between regions, one for each
label (an age, say) that the two margins share. Its inverse is approximated by its diagonal, plus
the slow eigenvectors of the sum over those labels, which are groups of regions that keep apart.

Axes: b problem, r region, s shared label, k eigenvector.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from multistate.kernels.margins.contingency import Margin, sum_margins
from multistate.kernels.matrices.blocks import serial
from multistate.kernels.matrices.stacks import Array

SLOW_MODE = 0.4  # Eigenvalues of the normalised Laplacian are about 1 where regions mix freely.
FEW_ENTRIES = 40  # Conjugate gradients need no help with so few.
MANY_COPIES = 8  # The eigenvectors take the memory of a few origin by destination tables.

Modes = tuple[Array, Array]


def slow_modes(flows: Array, same: tuple[Array, ...]) -> Modes:
    """The small eigenvalues (b, k) and their vectors (b, r, k). Overwrites `flows`.

    `flows` is by problem, origin and destination; `same` has the rows and columns of its stayers.
    """
    rows, columns = same
    flows[:, rows, columns] = 0.0
    degree = flows.sum(axis=2)[:, rows] + flows.sum(axis=1)[:, columns]
    scale = np.divide(1, np.sqrt(degree), out=np.zeros_like(degree), where=degree > 1e-200)
    flows = flows[:, rows[:, None], columns] * scale[:, :, None] * scale[:, None]
    with serial():  # Woken BLAS threads would spin through the next sweep.
        values, vectors = np.linalg.eigh(np.eye(len(rows)) - flows - flows.swapaxes(1, 2))
    count = (values < SLOW_MODE).sum(axis=1).max()
    return np.maximum(values[:, :count], 0), vectors[..., :count] * scale[..., None]


def laplacian_solver(
    both: Array,
    stayers: Array,
    moves: Array,
    damping: Array,
    modes: Modes | None,
    limit: Callable[[Array], Array] = np.positive,
) -> Callable[[Array], Array]:
    """From the net out-migration still wanted to the shift in log factors that brings it about.

    These are (b, r, s), as are `both`, a region's row and column sums added, its `stayers`, and
    `moves`, whether its factors may change. `damping` (b) is the share of `both` added as a ridge.
    `limit` is applied to a region's own shift and to its group's.
    """
    degree = np.maximum(both - 2 * stayers, 0)
    ridge = damping[:, None, None] * both
    moves = moves & (both > 1e-200)
    inverse = np.divide(1, degree + ridge, out=np.zeros_like(both), where=moves)
    if modes is None:
        return lambda net: limit(net * inverse)
    values, vectors = modes
    across = vectors.swapaxes(1, 2)
    # A region that cannot shift holds back the others by all of its migrants.
    pinned = np.where(moves, 0.0, degree)
    with serial():
        stiffness = values[..., None] * (across**2 @ degree) + across**2 @ ridge  # (b, k, s)
        stiffness[(values[..., None] >= SLOW_MODE) | (stiffness < 1e-200)] = 1e200
        ties = None
        if pinned.any() and 0 < values.shape[1] ** 2 <= 8 * len(degree[0]):  # If memory allows.
            ties = np.einsum("brk,brs,brl->bskl", vectors, pinned, vectors)
            np.einsum("bskk->bks", ties)[...] *= 1 + 1e-12
            np.einsum("bskk->bks", ties)[...] += stiffness
            ties = np.linalg.inv(ties)
        else:
            stiffness += across**2 @ pinned

    def solve(net: Array) -> Array:
        with serial():
            wanted = across @ (net * moves)
            found = wanted / stiffness if ties is None else np.einsum("bskl,bls->bks", ties, wanted)
            return np.asarray(limit(net * inverse) + limit(vectors @ found * moves))

    return solve


@dataclass(frozen=True)
class _Pair:
    """A margin by origin and one by destination."""

    leaving: Array  # (r, s, other labels): positions among the entries of all margins
    arriving: Array
    stayers: Margin  # Adds the stayers' cells up to (r, s).


def _varies(margin: Margin) -> set[int]:
    return {axis for axis, length in enumerate(margin.codes.shape) if length > 1}


def _entries(codes: Array, axis: int, regions: Array, shared: list[int]) -> Array:
    """The codes by region, shared label and other label."""
    moved = np.moveaxis(codes, [axis, *shared], range(len(shared) + 1))[regions]
    return moved.reshape(len(regions), math.prod(codes.shape[k] for k in shared), -1)


class Exchange:
    """The slow directions of tables whose first two axes are origin and destination.

    `same` has the rows and the columns of the diagonal. `cells` says which cells a table holds, if
    it is a list of them.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        margins: Sequence[Margin],
        same: tuple[Array, ...],
        cells: tuple[Array, ...] | None = None,
    ) -> None:
        self.shape, self.same, self.cells = shape, same, cells
        self.pairs: list[_Pair] = []
        self.modes: Modes | None = None
        starts = np.cumsum([0, *(margin.size for margin in margins)])
        if starts[-1] <= FEW_ENTRIES or len(same[0]) < 2:
            return
        diagonal = (len(same[0]), *shape[2:])
        self.staying, listed = same, None
        if cells is not None:
            region, column = np.full((2, shape[0]), -1)
            region[same[0]], column[same[0]] = np.arange(len(same[0])), same[1]
            self.staying = np.nonzero(column[cells[0]] == cells[1])
            listed = (region[cells[0][self.staying]], *(c[self.staying] for c in cells[2:]))
        for (i, first), (j, second) in itertools.permutations(enumerate(margins), 2):
            axes = _varies(first), _varies(second)
            sides = [kept & {0, 1} for kept in axes]
            if sides != [{0}, {1}] or not (first.plain and second.plain):
                continue
            shared = sorted(axes[0] & axes[1])
            stayers = Margin.over([0, *(axis - 1 for axis in shared)], diagonal)
            self.pairs.append(
                _Pair(
                    _entries(first.codes + starts[i], 0, same[0], shared),
                    _entries(second.codes + starts[j], 1, same[1], shared),
                    stayers if listed is None else stayers.at(listed, diagonal),
                )
            )

    def _modes(self, table: Array) -> Modes | None:
        """The slow modes, if they are worth their cost."""
        copies = table[0].size / math.prod(self.shape[:2])
        by_label = any(pair.leaving.shape[1] > 1 for pair in self.pairs)
        if copies < MANY_COPIES and not (by_label and max(self.shape[:2]) <= 500):
            return None
        places = Margin.over([0, 1], self.shape)
        if self.cells is not None:
            places = places.at(self.cells, self.shape)
        return slow_modes(sum_margins(table, [places])[0].reshape(-1, *self.shape[:2]), self.same)

    def preconditioner(
        self, table: Array, totals: Array, held: Array, damping: Array
    ) -> Callable[[Array], Array] | None:
        """The step along these directions for a residual. `totals` are the table's margins."""
        if not self.pairs:
            return None
        if self.modes is None or damping.max() > 1e-6:  # Near the solution they hardly change.
            self.modes = self._modes(table)
        held = held | (totals < 1e-280)  # An entry with no cells would run off without end.
        index: Any = (slice(None), *self.staying)
        diagonal, solvers = table[index], []
        for pair in self.pairs:
            both = totals[:, pair.leaving].sum(axis=3) + totals[:, pair.arriving].sum(axis=3)
            stayers = pair.stayers.collect(pair.stayers.reduce(diagonal)).reshape(both.shape)
            moves = ~np.concatenate([held[:, pair.leaving], held[:, pair.arriving]], 3).any(axis=3)
            solvers.append(laplacian_solver(both, stayers, np.asarray(moves), damping, self.modes))

        def step(residual: Array) -> Array:
            found = np.zeros_like(residual)
            for pair, solve in zip(self.pairs, solvers, strict=True):
                net = residual[:, pair.leaving].sum(axis=3) - residual[:, pair.arriving].sum(axis=3)
                shift = solve(net)[..., None]
                found[:, pair.leaving] += shift
                found[:, pair.arriving] -= shift
            return found

        return step
