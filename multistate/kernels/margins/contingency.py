"""Contingency tables and their margins, with no design matrix.

A table's first axis runs over independent problems. A margin is given by integer codes that
broadcast against one problem: cells with the same code add up to the same entry.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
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

    def reduce(self, cells: Array, *factors: Array) -> Array:
        """Sum out the axes along which the codes do not vary, of `cells` times `factors`."""
        kept = [0, *(axis + 1 for axis, length in enumerate(self.codes.shape) if length > 1)]
        shape = [length if axis in kept else 1 for axis, length in enumerate(cells.shape)]
        axes = list(range(cells.ndim))
        terms: list[Any] = [part for array in (cells, *factors) for part in (array, axes)]
        return np.reshape(np.einsum(*terms, kept), shape)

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

    def reduced(*slabs: Array) -> Iterable[Array]:
        cells = operation(*slabs)
        return (margin.reduce(cells) for margin in margins)

    return _by_slab(table, margins, reduced, operands, BLOCK_CELLS)


def _by_slab(
    table: Array,
    margins: Sequence[Margin],
    reduced: Callable[..., Iterable[Array]],
    operands: Sequence[Array],
    slab_cells: int,
) -> list[Array]:
    """Add up `reduced(table, *operands)`, an array for each margin, over slabs of the table."""
    rows = table.shape[1]
    step = max(1, slab_cells * rows // table.size)
    if step * 2 > rows:
        parts = zip(margins, reduced(table, *operands), strict=True)
        return [margin.collect(part).copy() for margin, part in parts]
    pieces = np.array_split(np.arange(0, rows, step), PIECES)
    # Where a margin sums over the slabs' axis, each piece has a row of its own to add to.
    sums = [
        np.zeros((len(table), rows if m.codes.shape[0] > 1 else PIECES, *m.codes.shape[1:]))
        for m in margins
    ]

    def add_piece(piece: int) -> None:
        for start in pieces[piece]:
            slab = slice(start, start + step)
            parts = reduced(
                table[:, slab], *(x[:, slab] if x.shape[1] > 1 else x for x in operands)
            )
            for margin, total, part in zip(margins, sums, parts, strict=True):
                place = slab if margin.codes.shape[0] > 1 else slice(piece, piece + 1)
                total[:, place] += part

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


def _normal_product(
    table: Array, margins: Sequence[Margin], totals: Array
) -> Callable[[Array], Array]:
    """The function from v to X'WXv, where X'WX has the diagonal `totals`."""
    size = table[0].size
    if size < 1000 or any(margin.codes.size == size for margin in margins):
        return lambda v: np.hstack(
            sum_margins(table, margins, lambda w, *x: w * sum(x), *spread_all(v, margins))
        )
    # Two margins meet only in their joint margin, which may be far smaller than the table.
    joints, large = {}, []
    for k, m in itertools.combinations(range(len(margins)), 2):
        shape = np.broadcast_shapes(margins[k].codes.shape, margins[m].codes.shape)
        if math.prod(shape) * 16 > size:
            large += [(k, m), (m, k)]
        else:
            joint = Margin.over([axis for axis, n in enumerate(shape) if n > 1], shape)
            joints[k, m] = joints[m, k] = joint.spread(sum_margins(table, [joint])[0])

    def reduced(cells: Array, *spread: Array) -> Iterable[Array]:
        for k, margin in enumerate(margins):
            terms = (margin.reduce(cells, spread[m]) for to, m in large if to == k)
            yield sum(terms, np.zeros_like(spread[k]))

    def product(v: Array) -> Array:
        spread, found = spread_all(v, margins), totals * v
        if large:
            found += np.hstack(_by_slab(table, margins, reduced, spread, 4 * BLOCK_CELLS))
        parts = split(found, margins)
        for (k, m), joint in joints.items():
            parts[k] += margins[k].collect(margins[k].reduce(joint, spread[m]))
        return found

    return product


def solve_normal(
    table: Array,
    margins: Sequence[Margin],
    right: Array,
    held: Array | bool = False,
    *,
    damping: Array | float,
    tolerance: Array | float,
    most: int = 2000,
    floor: Array | float = 0.0,
    totals: Array | None = None,
    further: Callable[[Array], Array] | None = None,
) -> Array:
    """Solve (X'WX + damping D) v = right by conjugate gradients, with the table as weights W.

    X is the design of the margins and D the diagonal of X'WX, the table's margins (`totals`,
    if known). The preconditioner is the inverse of D, plus `further`. The entries `held` stay 0.
    It stops early once the residuals are, in root mean square, the share `floor` of the margins.
    """
    totals = np.hstack(sum_margins(table, margins)) if totals is None else totals
    times = _normal_product(table, margins, totals)
    inverse = np.where((totals < 1e-280) | held, 0.0, 1 / np.maximum(totals, 1e-280))

    def precondition(residual: Array) -> Array:
        return residual * inverse if further is None else residual * inverse + further(residual)

    solution, residual = np.zeros_like(right), right.copy()
    direction = precondition(residual)
    size = np.einsum("bi,bi->b", residual, direction)
    enough, noise = tolerance**2 * size, floor**2 * totals.sum(axis=1)
    for _ in range(most):
        going = size > enough
        if not going.any():
            break
        product = times(direction)
        product += np.reshape(damping, (-1, 1)) * totals * direction
        curvature = np.einsum("bi,bi->b", direction, product)
        going &= curvature > 0
        length = np.divide(size, curvature, out=np.zeros_like(size), where=going)[:, None]
        solution += length * direction
        residual -= length * product
        product = precondition(residual)
        going &= np.einsum("bi,bi,bi->b", residual, residual, inverse) > noise
        before, size = size, np.where(going, np.einsum("bi,bi->b", residual, product), 0)
        turn = np.divide(size, before, out=np.zeros_like(size), where=going)[:, None]
        direction *= turn
        direction += product
    return solution


def cross_products(weights: Array, margins: Sequence[Margin]) -> Any:
    """X'WX as a sparse matrix, from the joint margins of one problem's `weights`."""
    from scipy.sparse import block_array, coo_array

    def joint(a: Margin, b: Margin) -> Any:
        rows, columns = np.broadcast_arrays(a.codes, b.codes)
        sums = weights.sum(axis=tuple(np.flatnonzero(np.equal(rows.shape, 1))), keepdims=True)
        return coo_array((sums.ravel(), (rows.ravel(), columns.ravel())), shape=(a.size, b.size))

    return block_array([[joint(a, b) for b in margins] for a in margins], format="csr")
