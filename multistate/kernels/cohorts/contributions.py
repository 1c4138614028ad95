"""An expectancy's derivatives, and the parts of a difference between two.

One pass forward gives who is alive at each age, and one backward what they can expect. Together
they give the derivatives for all ages and states. Axes are those of `step_slopes`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from multistate.kernels.cohorts.step_slopes import Schedule, Steps, gauss, vector_times
from multistate.kernels.matrices.blocks import map_blocks
from multistate.kernels.matrices.stacks import Array, off_diagonal, times_vector

NODES = (6, 12, 24, 48, 96, 192, 384)
TOLERANCE = 1e-12
RANKS = (3, 2, 2, 1)  # Of moves, deaths, clock and start.
NUDGE = 1e-4


def _passes(steps: Steps, table: Schedule, start: Array) -> tuple[Array, Array, Array]:
    """Who is alive at each group's start, what is expected from its end, and from the first age."""
    probabilities, years = steps.step(table)
    earned = years @ steps.counted
    alive, later = np.empty((2, *earned.shape))
    expected = np.zeros(start.shape)
    for age in range(earned.shape[1]):
        alive[:, age], start = start, vector_times(start, probabilities[:, age])
    for age in reversed(range(earned.shape[1])):
        later[:, age] = expected
        expected = earned[:, age] + times_vector(probabilities[:, age], expected)
    return alive, later, expected


def _slopes_block(steps: Steps, *arrays: Array) -> None:
    table, start, outputs = Schedule(*arrays[:3]), arrays[3], arrays[4:]
    alive, later, expected = _passes(steps, table, start)
    for out, values in zip(outputs, (*steps.slopes(table, alive, later), expected), strict=True):
        out[...] = values


def slopes(*table: Array, steps: Steps) -> tuple[Array, ...]:
    """The derivatives in each of moves, deaths, clock and start, which are the arguments."""
    shapes = [x.shape[-rank:] for x, rank in zip(table, RANKS, strict=True)]
    return map_blocks(partial(_slopes_block, steps), zip(table, RANKS, strict=True), shapes)


def _mean_slopes(
    steps: Steps, first: list[Array], second: list[Array], scheme: str, nodes: int
) -> list[Array]:
    """The mean derivatives along the straight line from one table to the other.

    Arriaga's scheme holds the younger ages at the first table and the older at the second.
    """
    fixed = []
    if scheme != "continuous":
        one, other = (_passes(steps, Schedule(*x[:3]), x[3]) for x in (first, second))
        fixed = [(one[0], *other[1:]), (other[0], *one[1:])][: 1 if scheme == "arriaga" else 2]
    means = [np.zeros(x.shape) for x in first]
    for node, weight in gauss(nodes):
        *parts, start = (a + node * (b - a) for a, b in zip(first, second, strict=True))
        table = Schedule(*parts)
        views = fixed or [_passes(steps, table, start)]
        for alive, later, expected in views:
            for mean, slope in zip(
                means, (*steps.slopes(table, alive, later), expected), strict=True
            ):
                mean += weight / len(views) * slope
    return means


def _difference_block(steps: Steps, scheme: str, *arrays: Array) -> None:
    first, second, means, (before, after, gap) = arrays[:4], arrays[4:8], arrays[8:12], arrays[12:]
    for out, (*table, start) in ((before, first), (after, second)):
        out[...] = (start * _passes(steps, Schedule(*table), start)[2]).sum(axis=-1)
    left = np.arange(len(gap))
    for nodes in NODES:
        one, other = ([x[left] for x in table] for table in (first, second))
        gap[left] = after[left] - before[left]
        found = _mean_slopes(steps, one, other, scheme, nodes)
        for out, mean, a, b in zip(means, found, one, other, strict=True):
            out[left] = mean
            gap[left] -= (mean * (b - a)).reshape(len(left), -1).sum(axis=-1)
        if not (left := np.flatnonzero(np.abs(gap) > TOLERANCE * (1 + before + after))).size:
            break


def mean_slopes(*tables: Array, steps: Steps, scheme: str) -> tuple[Array, ...]:
    """What each unit of change in moves, deaths, clock and start adds to the difference.

    The arguments are those four for the first table, then for the second. Also gives the two
    expectancies, and what the quadrature leaves of their difference.
    """
    arrays = [off_diagonal(x) if k % 4 == 0 else x for k, x in enumerate(tables)]
    shapes = [x.shape[-rank:] for x, rank in zip(tables, RANKS, strict=False)]
    kernel = partial(_difference_block, steps, scheme)
    return map_blocks(kernel, zip(arrays, RANKS * 2, strict=True), [*shapes, (), (), ()])


def clock_slopes(
    rates: Array, separation: Array, *, clock: Callable[[Array, Array], Array]
) -> tuple[Array, ...]:
    """How a group's death rate moves the clocks of the group before, its own, and the one after.

    Arrays are (..., age). A clock depends on three groups at most, so central differences of this
    small formula take every third group at once.
    """
    rates, separation = np.broadcast_arrays(rates.astype(float), separation)
    bands = np.zeros((3, *rates.shape))
    size = rates.shape[-1]
    for first in range(3):
        nudged = np.arange(size) % 3 == first
        up = nudged * np.where(rates == 0, 1e-8, NUDGE * rates)
        down = nudged * NUDGE * rates
        change = clock(rates + up, separation) - clock(rates - down, separation)
        change = np.pad(change, [(0, 0)] * (rates.ndim - 1) + [(1, 1)])
        for band in range(3):
            # Graduation takes no slope from a rate of 0.
            used = nudged & ((rates != 0) | (band == 1))
            np.divide(change[..., band : band + size], up + down, out=bands[band], where=used)
    return tuple(bands)
