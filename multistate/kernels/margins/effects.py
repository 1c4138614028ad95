"""Additive effects of log tables, and the rank of a log-linear model."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from multistate.kernels.margins.contingency import (
    Margin,
    add_spread,
    cross_products,
    solve_normal,
    sum_margins,
)
from multistate.kernels.matrices.stacks import Array

Item = TypeVar("Item")
Axes = tuple[int, ...]
LARGEST_DENSE = 6000


def subsets(items: Sequence[Item]) -> Iterator[tuple[Item, ...]]:
    """All subsets, the smallest first."""
    for size in range(len(items) + 1):
        yield from itertools.combinations(items, size)


def complete(logs: Array, live: Array) -> Array:
    """Log tables whose dead cells are filled so as to add no interaction of the highest order.

    Terms of rising order are fitted to the live cells by least squares, one order at a time.
    """
    if live.all():
        return logs
    shape, weights = logs.shape[1:], np.broadcast_to(live, logs.shape).astype(float)
    axes = [axis for axis, length in enumerate(shape) if length > 1]
    known, fill = np.where(live, logs, 0.0), np.zeros(logs.shape)
    for order in range(max(len(axes), 1)):
        margins = [Margin.over(term, shape) for term in itertools.combinations(axes, order)]
        right = np.hstack(sum_margins(weights * (known - fill), margins))
        found = solve_normal(weights, margins, right, damping=1e-13, tolerance=1e-12)
        fill += add_spread(found, margins)
    return np.where(live, logs, fill)


def effects(logs: Array, axes: Axes, references: Sequence[int | None]) -> dict[Axes, Array]:
    """The terms over subsets of `axes` that add up to the tables, with all axes kept.

    Along each axis they are 0 at its reference position, or 0 on average if that is None.
    """
    terms: dict[Axes, Array] = {(): logs}
    for axis in axes:
        for term, values in list(terms.items()):
            at = references[axis]
            base = (
                values.mean(axis + 1, keepdims=True) if at is None else values.take([at], axis + 1)
            )
            terms[term], terms[*term, axis] = base, values - base
    return terms


def _span(live: Array, margins: list[Margin]) -> float:
    """The rank of the margins' design on the live cells. The largest margin is swept out first."""
    if not margins:
        return 0
    margins = sorted(margins, key=lambda margin: -margin.size)
    first = margins[0].size
    levels = np.count_nonzero(sum_margins(live[None].astype(float), margins[:1])[0])
    if len(margins) == 1 or levels == live.sum():
        return int(levels)
    if sum(margin.size for margin in margins[1:]) > LARGEST_DENSE:
        return math.nan
    gram = cross_products(live.astype(float), margins)
    cross = gram[:first, first:]
    swept = cross.T @ cross.multiply(1 / np.maximum(gram.diagonal()[:first], 1)[:, None])
    rest = np.linalg.eigvalsh((gram[first:, first:] - swept).toarray())
    return int(levels + (rest > 1e-7).sum())


def rank(live: Array, terms: Sequence[Sequence[Margin]]) -> float:
    """The number of parameters that the live cells identify; NaN if too costly to find.

    Each term is a product of margins. Along the axes on which neither the live cells nor any
    grouping depend the table is complete, so these only multiply the rank found on the others.
    """
    regular = [
        axis
        for axis in range(live.ndim)
        if (live == live.take([0], axis)).all()
        and all(
            part.codes.shape[axis] == 1 or (part.plain and part.size == live.shape[axis])
            for term in terms
            for part in term
        )
    ]
    base = live[tuple(slice(1) if axis in regular else slice(None) for axis in range(live.ndim))]
    found = 0.0
    for axes in subsets(regular):
        margins = [
            product([p for p in term if all(p.codes.shape[a] == 1 for a in regular)], live.ndim)
            for term in terms
            if all(any(part.codes.shape[axis] > 1 for part in term) for axis in axes)
        ]
        found += math.prod(live.shape[axis] - 1 for axis in axes) * _span(base, margins)
    return found


def product(parts: Sequence[Margin], ndim: int) -> Margin:
    """The margin that tells apart what any of `parts` does, its entries in C order."""
    codes, size = np.zeros((1,) * ndim, dtype=np.intp), 1
    for part in parts:
        codes, size = codes * part.size + part.codes, size * part.size
    return Margin(codes, size)
