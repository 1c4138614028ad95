"""Scale tables to given margins: proportional fitting, with Newton steps once that slows down."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from multistate.kernels.margins.contingency import (
    Margin,
    solve_normal,
    split,
    spread_all,
    sum_margins,
)
from multistate.kernels.margins.threeway import sweep_three_way
from multistate.kernels.matrices.blocks import BLOCK_CELLS, run_all
from multistate.kernels.matrices.stacks import Array

SLOW = 0.35  # A sweep that leaves more than this share of the error hands over to Newton.
SPARSE = 0.1


def _multiply(cells: Array, factor: Array) -> Array:
    cells *= factor
    return cells


def _newton_step(
    table: Array, margins: Sequence[Margin], gap: Array, error: Array, free: Array
) -> Array:
    """Log factors that lower the convex function sum(table) - targets . factors; 0 if none do."""
    step = solve_normal(
        table,
        margins,
        gap,
        free,
        damping=np.clip(1e-3 * error, 1e-11, 1e-3),
        tolerance=np.clip(np.sqrt(error), 1e-3, 0.1),
    )
    gain = np.einsum("bi,bi->b", gap, step)
    whole = [Margin.over([], table.shape[1:])]

    def curvature(cells: Array, *logs: Array) -> Array:
        change = np.clip(sum(logs), -600, 600)
        return np.asarray(cells * (np.expm1(change) - change))

    length = np.minimum(1.0, 8.0 / np.maximum(np.abs(step).max(axis=1), 1e-300))
    for _ in range(12):
        trial = spread_all(step * length[:, None], margins)
        too_far = sum_margins(table, whole, curvature, *trial)[0][:, 0] > 0.9 * length * gain
        if not too_far.any():
            break
        length[too_far] /= 2
    return np.where(too_far[:, None], 0.0, step * length[:, None])


def _iterate(
    table: Array, margins: Sequence[Margin], targets: Array, tolerance: float, most: int
) -> tuple[Array, Array, Array]:
    free = np.isnan(targets)
    logs = np.zeros_like(targets)
    iterations = np.zeros(len(table))
    sums = np.hstack(sum_margins(table, margins))
    best, since_best = np.full(len(table), np.inf), np.zeros(len(table))
    error, newton = best, False
    for done in range(most + 1):
        gap = np.where(free, 0.0, targets - sums)
        relative = np.abs(gap) / np.where(targets > 0, targets, np.maximum(sums, 1e-300))
        before, error = error, relative.max(axis=1)
        since_best = np.where(error < 0.98 * best, 0, since_best + 1)
        best = np.minimum(best, error)
        going = (error > tolerance) & (since_best < 25)
        if done == most or not going.any():
            break
        iterations += going
        newton |= done > 2 and bool((error > SLOW * before)[going].any())
        current = split(sums, margins)[0]
        if newton:
            step = _newton_step(table, margins, gap * going[:, None], error, free)
            logs += step
            operands = spread_all(step, margins)
            (current,) = sum_margins(
                table, margins[:1], lambda cells, *v: _multiply(cells, np.exp(sum(v))), *operands
            )
        parts = zip(margins, split(targets, margins), split(logs, margins), strict=True)
        for k, (margin, target, log) in enumerate(parts):
            change = (current > 1e-280) & ~np.isnan(target) & going[:, None]
            ratio = np.divide(target, current, out=np.ones_like(current), where=change)
            with np.errstate(divide="ignore"):
                log += np.log(ratio)
            following = margins[k + 1 : k + 2] or margins
            current = sums = np.hstack(
                sum_margins(table, following, _multiply, margin.spread(ratio))
            )
    return logs, error, iterations


def _dense(
    table: Array, margins: Sequence[Margin], targets: Array, tolerance: float, most: int
) -> tuple[Array, Array, Array]:
    """`_iterate`, after a faster start where the table and its margins allow one."""
    lacking = [
        m.codes.shape.index(1) if m.plain and m.codes.shape.count(1) == 1 else -1 for m in margins
    ]
    if table.ndim != 4 or table[0].size < 4 * BLOCK_CELLS or sorted(lacking) != [0, 1, 2]:
        return _iterate(table, margins, targets, tolerance, most)
    logs, sweeps = np.zeros_like(targets), np.zeros(len(table))
    order = [lacking.index(axis) for axis in (2, 1, 0)]
    wanted, found = split(targets, margins), split(logs, margins)
    for problem, cells in enumerate(table):
        sums = [wanted[k][problem].reshape(margins[k].codes.shape).squeeze() for k in order]
        factors, sweeps[problem] = sweep_three_way(cells, sums, tolerance=tolerance, most=most)
        for k, factor in zip(order, factors, strict=True):
            with np.errstate(divide="ignore"):
                found[k][problem] = np.log(factor).ravel()
    more, error, iterations = _iterate(table, margins, targets, tolerance, most - int(sweeps.max()))
    return logs + more, error, iterations + sweeps


def scale_to_margins(
    table: Array, margins: Sequence[Margin], targets: Array, *, tolerance: float, most: int
) -> tuple[Array, Array, Array]:
    """Scale `table` in place. `targets` has the margins side by side, NaN where an entry is free.

    Returns the log factors, laid out as the targets, and for each problem the largest relative
    error in a margin and the number of iterations.
    """
    step = BLOCK_CELLS * len(table) // max(table.size, 1)
    if 16 <= step < len(table):  # Many small problems: keep each batch in cache.
        logs, error, iterations = np.empty_like(targets), np.empty(len(table)), np.empty(len(table))

        def block(start: int) -> None:
            part = slice(start, start + step)
            logs[part], error[part], iterations[part] = scale_to_margins(
                table[part], margins, targets[part], tolerance=tolerance, most=most
            )

        run_all(block, range(0, len(table), step))
        return logs, error, iterations
    if table.size < 10_000 or np.count_nonzero(table[:, ::7]) > SPARSE * table[:, ::7].size:
        return _dense(table, margins, targets, tolerance, most)
    cells = np.nonzero(table.any(axis=0))
    if len(cells[0]) < 2:
        return _iterate(table, margins, targets, tolerance, most)
    index: Any = (slice(None), *cells)
    listed = np.ascontiguousarray(table[index])
    result = _iterate(
        listed, [m.at(cells, table.shape[1:]) for m in margins], targets, tolerance, most
    )
    table[index] = listed
    return result


def out_of_reach(live: Array, margins: Sequence[Margin], targets: Array) -> Array | None:
    """For one problem, the margin entries that together no table on the `live` cells can meet.

    They are the entries that bind in a linear programme for the least total miss. None if the
    table is too large to tell.
    """
    from scipy.optimize import linprog
    from scipy.sparse import eye_array, hstack, vstack

    cells = np.nonzero(live)
    if len(cells[0]) > 300_000:
        return None
    known = np.flatnonzero(~np.isnan(targets))
    adders = vstack([margin.at(cells, live.shape).adder for margin in margins], format="csr")[known]
    slack = eye_array(len(known))
    system: Any = hstack([adders, slack, -slack])
    found = linprog(
        np.repeat([0.0, 1.0], [len(cells[0]), 2 * len(known)]),
        A_eq=system,
        b_eq=targets[known] / targets[known].mean(),
        options={"time_limit": 30.0},
    )
    if not found.success or found.fun is None:
        return None
    short = np.zeros(len(targets), dtype=bool)
    short[known] = (found.fun > 1e-7) & (np.asarray(found["eqlin"].marginals) > 0.5)
    return short
