"""Contingency tables and their margins, with no design matrix.

A table's first axis runs over independent problems. A margin is given by integer codes that
broadcast against one problem: cells with the same code add up to the same entry.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from multistate.kernels.matrices.blocks import BLOCK_CELLS, run_all
from multistate.kernels.matrices.stacks import Array

PIECES = 8  # Fixed, so that sums do not depend on the number of threads.


class Margin:
    """One way to add up the cells of a table."""

    def __init__(self, codes: Array, size: int) -> None:
        self.codes, self.size = codes, size
        self.plain = codes.size == size and np.array_equal(codes.ravel(), np.arange(size))

    @classmethod
    def over(cls, axes: Sequence[int], shape: Sequence[int]) -> "Margin":
        """The margin that keeps `axes` of a problem of this shape."""
        kept = [length if axis in axes else 1 for axis, length in enumerate(shape)]
        return cls(np.arange(math.prod(kept)).reshape(kept), math.prod(kept))

    @cached_property
    def adder(self) -> Any:
        """The sparse matrix that takes reduced cells to entries."""
        from scipy.sparse import csr_array

        cells = self.codes.size
        entries = (np.ones(cells), (self.codes.ravel(), np.arange(cells)))
        return csr_array(entries, shape=(self.size, cells))

    def spread(self, entries: Array) -> Array:
        """Each cell's entry, in a shape that broadcasts against the table."""
        return entries.reshape(-1, *self.codes.shape) if self.plain else entries[:, self.codes]

    def reduce(self, cells: Array) -> Array:
        """Sum out the axes along which the codes do not vary."""
        kept = [0, *(axis + 1 for axis, length in enumerate(self.codes.shape) if length > 1)]
        shape = [length if axis in kept else 1 for axis, length in enumerate(cells.shape)]
        return np.reshape(np.einsum(cells, list(range(cells.ndim)), kept), shape)

    def collect(self, reduced: Array) -> Array:
        """The entries, from the result of `reduce`."""
        flat = reduced.reshape(len(reduced), -1)
        return flat if self.plain else np.asarray((self.adder @ flat.T).T)

    def at(self, cells: tuple[Array, ...], shape: Sequence[int]) -> "Margin":
        """The same margin for a list of cells."""
        return Margin(np.broadcast_to(self.codes, shape)[cells], self.size)


def sum_margins(
    table: Array,
    margins: Sequence[Margin],
    operation: Callable[..., Array] = lambda cells: cells,
    *operands: Array,
) -> list[Array]:
    """The margins of `operation(table, *operands)`, which is applied slab by slab in cache."""
    rows = table.shape[1]
    step = max(1, BLOCK_CELLS * rows // table.size)
    if step * 2 > rows:
        cells = operation(table, *operands)
        return [margin.collect(margin.reduce(cells)).copy() for margin in margins]
    pieces = np.array_split(np.arange(0, rows, step), PIECES)
    # Where a margin sums over the slabs' axis, each piece has a row of its own to add to.
    sums = [
        np.zeros((len(table), rows if m.codes.shape[0] > 1 else PIECES, *m.codes.shape[1:]))
        for m in margins
    ]

    def add_piece(piece: int) -> None:
        for start in pieces[piece]:
            slab = slice(start, start + step)
            cells = operation(
                table[:, slab], *(x[:, slab] if x.shape[1] > 1 else x for x in operands)
            )
            for margin, total in zip(margins, sums, strict=True):
                place = slab if margin.codes.shape[0] > 1 else slice(piece, piece + 1)
                total[:, place] += margin.reduce(cells)

    run_all(add_piece, range(PIECES))
    return [
        margin.collect(total if margin.codes.shape[0] > 1 else total.sum(axis=1))
        for margin, total in zip(margins, sums, strict=True)
    ]


def split(entries: Array, margins: Sequence[Margin]) -> list[Array]:
    """The entries of all margins side by side, as one array for each."""
    return np.split(entries, np.cumsum([margin.size for margin in margins])[:-1], axis=1)


def spread_all(entries: Array, margins: Sequence[Margin]) -> list[Array]:
    """`Margin.spread` for the entries of all margins side by side."""
    return [m.spread(part) for m, part in zip(margins, split(entries, margins), strict=True)]


def add_spread(entries: Array, margins: Sequence[Margin]) -> Array:
    """For each cell, the sum of its entries in all margins."""
    return np.asarray(sum(spread_all(entries, margins)))


def solve_normal(
    table: Array,
    margins: Sequence[Margin],
    right: Array,
    held: Array | bool = False,
    *,
    damping: Array | float,
    tolerance: Array | float,
    most: int = 2000,
) -> Array:
    """Solve (X'WX + damping D) v = right by conjugate gradients, with the table as weights W.

    X is the design of the margins and D the diagonal of X'WX, which also preconditions. The
    entries `held` stay 0.
    """
    totals = np.hstack(sum_margins(table, margins))
    inverse = np.where((totals < 1e-280) | held, 0.0, 1 / np.maximum(totals, 1e-280))
    solution, residual = np.zeros_like(right), right.copy()
    direction = residual * inverse
    size = np.einsum("bi,bi->b", residual, direction)
    enough = tolerance**2 * size
    for _ in range(most):
        going = size > enough
        if not going.any():
            break
        operands = spread_all(direction, margins)
        product = np.hstack(sum_margins(table, margins, lambda w, *v: w * sum(v), *operands))
        product += np.reshape(damping, (-1, 1)) * totals * direction
        curvature = np.einsum("bi,bi->b", direction, product)
        going &= curvature > 0
        length = np.divide(size, curvature, out=np.zeros_like(size), where=going)[:, None]
        solution += length * direction
        residual -= length * product
        before, size = (
            size,
            np.where(going, np.einsum("bi,bi,bi->b", residual, residual, inverse), 0),
        )
        turn = np.divide(size, before, out=np.zeros_like(size), where=going)[:, None]
        direction = residual * inverse + turn * direction
    return solution


def cross_products(weights: Array, margins: Sequence[Margin]) -> Any:
    """X'WX as a sparse matrix, from the joint margins of one problem's `weights`."""
    from scipy.sparse import block_array, coo_array

    def joint(a: Margin, b: Margin) -> Any:
        rows, columns = np.broadcast_arrays(a.codes, b.codes)
        sums = weights.sum(axis=tuple(np.flatnonzero(np.equal(rows.shape, 1))), keepdims=True)
        return coo_array((sums.ravel(), (rows.ravel(), columns.ravel())), shape=(a.size, b.size))

    return block_array([[joint(a, b) for b in margins] for a in margins], format="csr")
