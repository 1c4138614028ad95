"""Split grouped counts into smooth, positive single years with the same totals.

The smoothest curve suits gentle slopes, but beside a steep one it swings wide and goes negative.
The curve that is smooth in its logarithm does neither, and takes over where the two disagree.
"""

from functools import lru_cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from multistate.kernels.matrices.blocks import map_blocks
from multistate.kernels.matrices.stacks import Array

# Each pair is where a change of method begins and where it is complete, so that nothing jumps.
DISAGREEMENT = (0.02, 0.06)  # Between the two curves in a group's worst year, near a steep fall.
LENIENCE = 12  # Times as much is allowed elsewhere: the plain curve follows a peak of moves better.
STEEP_FALL = (0.12, 0.2)  # In the logarithm, a year.
REACH = 6  # Groups, over which the plain curve's swing dies away.
BEND = (0.001, 0.01)  # A straight line does not swing, however steep it is.
INFANT_POWER = (0.4, 0.6)  # Populations and migrants fall more slowly from birth, deaths faster.

INFANT_AGE = 0.15  # Stands for the first year: about the mean age at death in it.
ROUNDS, DAMPING = 12, 0.6
DEEPEST = 30.0  # No year is below exp(-30) of the largest in its group.


def _ramp(values: Array, limits: tuple[float, float]) -> Array:
    return np.asarray(np.clip((values - limits[0]) / (limits[1] - limits[0]), 0.0, 1.0))


@lru_cache(maxsize=1024)
def _spread(widths: tuple[int, ...]) -> Array:
    """By group and year: what a total of 1 adds to the curve of least second differences."""
    group = np.repeat(np.arange(len(widths)), widths)
    size, member = len(group), np.equal.outer(np.arange(len(widths)), group).astype(float)
    # A trace of first differences settles the slope when there is only one group.
    roughness = np.vstack([np.diff(np.eye(size), 2, axis=0), 1e-4 * np.diff(np.eye(size), axis=0)])
    system = np.block([[roughness.T @ roughness, member.T], [member, np.zeros((len(widths),) * 2)]])
    return np.linalg.solve(system, np.eye(len(system))[:, size:])[:size].T


def _by_group(reduce: np.ufunc, years: Array, widths: Array) -> Array:
    return reduce.reduceat(years, np.cumsum(widths) - widths, axis=-1)


def _infant_power(levels: Array, widths: Array, ages: Array) -> Array:
    """By profile, k of a fall like age ** -k, from the log `levels` of the first three groups.

    It is 0 unless the fall is steep and then eases, as that of deaths does.
    """
    powers = np.linspace(0.0, 4.0, 41)
    curves = np.log(_by_group(np.add, ages ** -powers[:, None], widths) / widths)
    middles = _by_group(np.add, ages, widths) / widths
    model, seen = (-np.diff(logs[:, :3]) / np.diff(middles[:3]) for logs in (curves, levels))
    power = np.interp(seen[:, 0], model[:, 0], powers)
    power *= _ramp(power, INFANT_POWER)
    if len(widths) == 2:
        return np.asarray(power)
    easing = np.interp(seen[:, 0] - seen[:, 1], model[:, 0] - model[:, 1], powers)
    return np.asarray(np.minimum(power, easing))


def _log_smooth_run(totals: Array, widths: Array, first_age: float) -> Array:
    """Single years with a smooth logarithm, for positive `totals` by profile and group."""
    spread = _spread(tuple(widths)) * widths[:, None]
    levels = np.log(totals) - np.log(widths)
    levels -= levels.max(axis=1, keepdims=True)
    ages = first_age + 0.5 + np.arange(widths.sum())
    ages[0] = INFANT_AGE if first_age == 0 else ages[0]
    infancy = np.zeros((len(totals), len(ages)))
    if 0 <= first_age < 5 and len(widths) > 1:
        infancy -= np.outer(_infant_power(levels, widths, ages), np.log(ages))
    # The mean logarithm of each group is adjusted until the curve has the group's total.
    means = levels - _by_group(np.add, infancy, widths) / widths
    for _ in range(ROUNDS):
        logs = means @ spread + infancy
        peaks = _by_group(np.maximum, logs, widths)
        shape = np.exp(np.maximum(logs - np.repeat(peaks, widths, axis=1), -DEEPEST))
        sums = _by_group(np.add, shape, widths)
        means += DAMPING * (levels - peaks - np.log(sums / widths))
    return np.asarray(shape * np.repeat(totals / sums, widths, axis=1))


def _log_smooth(totals: Array, widths: Array, first_age: float) -> Array:
    """Each run of positive groups is split on its own; a group of 0 or NaN stays so."""
    single, edges = np.repeat(totals / widths, widths, axis=1), np.append(0, np.cumsum(widths))
    change = np.diff((totals > 0).astype(int), axis=1, prepend=0, append=0)
    (profile, begin), (_, end) = np.nonzero(change == 1), np.nonzero(change == -1)
    for a, b in np.unique(np.column_stack([begin, end])[end - begin > 1], axis=0):
        own = profile[(begin == a) & (end == b)]
        single[own, edges[a] : edges[b]] = _log_smooth_run(
            totals[own, a:b], widths[a:b], first_age + edges[a]
        )
    return single


def _near_steep_fall(totals: Array, widths: Array) -> Array:
    """By profile and group, from 0 to 1. Any step to or from 0 counts as steep."""
    falls = -np.diff(np.log(totals / widths)) / (widths[1:] + widths[:-1]) * 2
    steep = np.where(np.isfinite(falls), _ramp(falls, STEEP_FALL), 1.0)
    windows = sliding_window_view(np.pad(steep, ((0, 0), (REACH, REACH))), 2 * REACH, axis=1)
    return np.asarray(windows.max(axis=2))


def _allowance(totals: Array, widths: Array, plain: Array) -> Array:
    """By profile and group, the multiple of `DISAGREEMENT` up to which `plain` is kept."""
    if len(widths) < 3:  # Two groups always lie on a line.
        return np.full(totals.shape, LENIENCE)
    bend = np.abs(np.diff(plain, 2) / plain[:, 1:-1]).max(axis=1, keepdims=True)
    straight, gentle = 1 - _ramp(bend, BEND), 1 - _near_steep_fall(totals, widths)
    return np.asarray(LENIENCE ** np.fmax(2 * straight, gentle))


def _split_block(totals: Array, out: Array, widths: Array, first_age: float) -> None:
    """`totals` is by profile and group, and `out` by profile and year."""
    totals = totals.astype(float)
    plain, steep = totals @ _spread(tuple(widths)), _log_smooth(totals, widths, first_age)
    with np.errstate(all="ignore"):  # Groups of 0 or NaN get a weight of NaN, and so `steep`.
        plain *= (totals / _by_group(np.add, plain, widths)).repeat(widths, axis=1)  # Round-off.
        apart = _by_group(np.maximum, np.abs(np.log(plain / steep)), widths)
        # One weight for a whole group keeps its total.
        weight = _ramp(apart / _allowance(totals, widths, plain), DISAGREEMENT)
        weight = weight.repeat(widths, axis=1)
        out[...] = np.where(weight < 1, plain + weight * (steep - plain), steep)


def split_groups(totals: Array, widths: Array, first_age: float = 0.0) -> Array:
    """Single years from groups of whole `widths` along the last axis, from `first_age` on."""
    block = partial(_split_block, widths=widths, first_age=first_age)
    return map_blocks(block, [(totals, 1)], [(int(widths.sum()),)], block_cells=2**18)[0]
