"""Scale tables to given margins: proportional fitting, with Newton steps once that slows down."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from multistate.kernels.margins.contingency import (
    Margin,
    solve_normal,
    split,
    spread_all,
    sum_margins,
)
from multistate.kernels.margins.exchange import Exchange
from multistate.kernels.margins.threeway import sweep_three_way
from multistate.kernels.matrices.blocks import BLOCK_CELLS, run_all, serial
from multistate.kernels.matrices.stacks import Array

SLOW = 0.35  # A sweep that leaves more than this share of the error hands over to Newton.
CLOSE = 0.1  # A Newton step that leaves less needs no sweep after it.
SPARSE = 0.1
ENOUGH_ITERATIONS = 100  # The fast starts take more iterations than Newton, though cheaper ones.


def _multiply(cells: Array, *factors: Array) -> Array:
    for factor in factors:
        cells *= factor
    return cells


def _newton_step(
    table: Array,
    margins: Sequence[Margin],
    exchange: Exchange,
    sums: Array,
    gap: Array,
    error: Array,
    free: Array,
    floor: Array,
) -> Array:
    """Log factors that lower the convex function sum(table) - targets . factors; 0 if none do."""
    damping = np.clip(1e-3 * error, 1e-11, 1e-3)
    step = solve_normal(
        table,
        margins,
        gap,
        free,
        damping=damping,
        floor=floor,
        totals=sums,
        further=exchange.preconditioner(table, sums, free, damping),
        tolerance=np.clip(np.sqrt(error), 1e-3, 0.1),
    )
    gain = np.einsum("bi,bi->b", gap, step)
    whole = [Margin.over([], table.shape[1:])]

    def curvature(cells: Array, *logs: Array) -> Array:
        change = np.clip(sum(logs), -600, 600)
        return np.asarray(cells * (np.expm1(change) - change))

    # Where no cell's logarithm changes by more than 1, the full step is sure to pass the test.
    if sum(np.abs(part).max() for part in split(step, margins)) <= 1:
        return step
    length = np.minimum(1.0, 8.0 / np.maximum(np.abs(step).max(axis=1), 1e-300))
    for _ in range(12):
        trial = spread_all(step * length[:, None], margins)
        too_far = sum_margins(table, whole, curvature, *trial)[0][:, 0] > 0.9 * length * gain
        if not too_far.any():
            break
        length[too_far] /= 2
    return np.where(too_far[:, None], 0.0, step * length[:, None])


def _relative_errors(sums: Array, targets: Array) -> Array:
    """The largest in each problem."""
    gap = np.where(np.isnan(targets), 0.0, np.abs(targets - sums))
    return np.asarray((gap / np.where(targets > 0, targets, np.maximum(sums, 1e-300))).max(axis=1))


def _iterate(
    table: Array,
    margins: Sequence[Margin],
    exchange: Exchange,
    targets: Array,
    tolerance: float,
    most: int,
) -> tuple[Array, Array, Array]:
    free = np.isnan(targets)
    logs = np.zeros_like(targets)
    iterations = np.zeros(len(table))
    sums = np.hstack(sum_margins(table, margins))
    best, since_best = np.full(len(table), np.inf), np.zeros(len(table))
    error, newton = best, False
    for done in range(most + 1):
        gap = np.where(free, 0.0, targets - sums)
        before, error = error, _relative_errors(sums, targets)
        since_best = np.where(error < 0.98 * best, 0, since_best + 1)
        best = np.minimum(best, error)
        going = (error > tolerance) & (since_best < 25)
        if done == most or not going.any():
            break
        iterations += going
        if done > 1 and not newton:
            hopeless = ((sums == 0) & (targets > 0)).any(axis=1)
            newton = bool((error > SLOW * before)[going & ~hopeless].any())
        current = split(sums, margins)[0]
        if newton:
            # Solving past round-off takes very long, so it is a last resort.
            floor = np.where(error < SLOW * before, 3e-16, 0.0)
            gap *= going[:, None]
            step = _newton_step(table, margins, exchange, sums, gap, error, free, floor)
            logs += step
            factors = spread_all(np.exp(step), margins)
            sums = np.hstack(sum_margins(table, margins, _multiply, *factors))
            going &= _relative_errors(sums, targets) >= CLOSE * error
            if not going.any():
                continue
            current = split(sums, margins)[0]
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


def _kinds(shape: tuple[int, ...], margins: Sequence[Margin]) -> list[str]:
    """Each margin's axes: "i" and "j" for the first two, "a" for all the rest, "?" for some."""
    kinds = []
    for margin in margins:
        lengths = margin.codes.shape
        rest = "" if math.prod(lengths[2:]) == 1 else "a" if lengths[2:] == shape[2:] else "?"
        kinds.append("".join(x for x, n in zip("ij", lengths, strict=False) if n > 1) + rest)
    return kinds


def _start_by_sweeps(
    table: Array,
    margins: Sequence[Margin],
    same: tuple[Array, ...],
    targets: Array,
    tolerance: float,
    most: int,
) -> tuple[Array, Array]:
    """The log factors and iterations of `sweep_three_way`, for each problem."""
    logs, sweeps = np.zeros_like(targets), np.zeros(len(table))
    kinds = _kinds(table.shape[1:], margins)
    for problem, cells in enumerate(table.reshape(*table.shape[:3], -1)):
        sums = {
            kind: part[problem].reshape(cells.shape["ij".index(kind[0])], -1)
            for kind, part in zip(kinds, split(targets, margins), strict=True)
        }
        factors, sweeps[problem] = sweep_three_way(
            cells, sums, same, tolerance=tolerance, most=most
        )
        with np.errstate(divide="ignore"):
            logs[problem] = np.log(np.concatenate([factors[kind].ravel() for kind in kinds]))
    return logs, sweeps


def _start_by_halves(
    table: Array,
    margins: Sequence[Margin],
    same: tuple[Array, ...],
    targets: Array,
    tolerance: float,
    most: int,
) -> tuple[Array, Array]:
    """Fit in turn the sum by the first two axes and that by the rest, when no margin spans both.

    These sums are small, so the whole table is read only twice a round.
    """
    shape = table.shape[1:]
    cells = table.reshape(len(table), shape[0] * shape[1], -1)  # problem, place pair, the rest
    front = np.array([set(kind) <= {"i", "j"} for kind in _kinds(shape, margins)])
    shapes = [(*shape[:2], *[1] * len(shape[2:])), (1, 1, *shape[2:])]
    factors = [np.ones((len(table), length)) for length in cells.shape[1:]]
    logs, iterations = np.zeros_like(targets), np.zeros(len(table))

    def fit(half: int, sums: Array, aim: float) -> tuple[Array, Array, Array]:
        chosen = front != half
        entries = np.repeat(chosen, [margin.size for margin in margins])
        own = list(itertools.compress(margins, chosen))
        fitted = np.multiply(sums, factors[half], out=factors[half]).reshape(-1, *shapes[half])
        exchange = Exchange(shapes[half], own, (same[0][:0],) * 2 if half else same)
        left = most - int(iterations.max())
        found = _iterate(fitted, own, exchange, targets[:, entries], aim, left)
        logs[:, entries] += found[0]
        np.divide(factors[half], sums, out=factors[half], where=sums > 0)
        return found

    moved = np.inf
    with serial():
        while iterations.max() < most:
            # No use in fitting one half much better than the other will leave it.
            aim = max(tolerance / 2, 0 if front.all() else 1e-3 * min(moved, 1e-2))
            _, error, steps = fit(0, (cells @ factors[1][..., None])[..., 0], aim)
            iterations += steps
            if front.all() or error.max() > aim:
                break
            change, _, _ = fit(1, (factors[0][:, None] @ cells)[:, 0], tolerance / 2)
            before, moved = moved, np.abs(change[np.isfinite(change)]).max(initial=0)
            if max(moved, error.max()) <= tolerance / 2 or moved > before / 2:
                break
    spread = [factor.reshape(-1, *half) for factor, half in zip(factors, shapes, strict=True)]
    sum_margins(table, [], _multiply, *spread)
    return logs, iterations


def _fast_start(
    table: Array, margins: Sequence[Margin], most: int
) -> Callable[..., tuple[Array, Array]] | None:
    """The method, if any, that gets most of the way without rewriting the table at every step."""
    shape = table.shape[1:]
    if len(shape) < 3 or math.prod(shape) < BLOCK_CELLS or not table.flags.c_contiguous:
        return None
    kinds = sorted(_kinds(shape, margins))
    plain = all(margin.plain for margin in margins)
    if most < ENOUGH_ITERATIONS and ("ij" not in kinds or math.prod(shape) < 4 * BLOCK_CELLS):
        return None
    if plain and kinds in (["ia", "ja"], ["ia", "ij", "ja"]):
        return _start_by_sweeps
    places = set(kinds) - {"a", "?"}
    if places and places <= {"", "i", "j", "ij"} and math.prod(shape[2:]) >= 16:
        return _start_by_halves
    return None


def scale_to_margins(
    table: Array,
    margins: Sequence[Margin],
    targets: Array,
    *,
    tolerance: float,
    most: int,
    same: tuple[Array, ...] | None = None,
) -> tuple[Array, Array, Array]:
    """Scale `table` in place. `targets` has the margins side by side, NaN where an entry is free.

    Returns the log factors, laid out as the targets, and for each problem the largest relative
    error in a margin and the number of iterations. `same` has the rows and columns of the stayers
    along the first two axes, by default the diagonal of a square; it bears on speed only.
    """
    shape = table.shape[1:]
    if same is None:
        same = np.diag_indices(shape[0] if shape[:1] == shape[1:2] and shape else 0)
    step = BLOCK_CELLS * len(table) // max(table.size, 1)
    if 16 <= step < len(table):  # Many small problems: keep each batch in cache.
        logs, error, iterations = np.empty_like(targets), np.empty(len(table)), np.empty(len(table))

        def block(start: int) -> None:
            part = slice(start, start + step)
            logs[part], error[part], iterations[part] = scale_to_margins(
                table[part], margins, targets[part], tolerance=tolerance, most=most, same=same
            )

        run_all(block, range(0, len(table), step))
        return logs, error, iterations
    start = _fast_start(table, margins, most)
    sparse = SPARSE if start is None else SPARSE / 5
    if table.size < 10_000 or np.count_nonzero(table[:, ::7]) > sparse * table[:, ::7].size:
        exchange = Exchange(shape, margins, same)
        if start is None:
            return _iterate(table, margins, exchange, targets, tolerance, most)
        logs, used = start(table, margins, same, targets, tolerance, most)
        most -= int(used.max())
        more, error, iterations = _iterate(table, margins, exchange, targets, tolerance, most)
        return logs + more, error, iterations + used
    cells = np.nonzero(table.any(axis=0))
    if len(cells[0]) < 2:
        return _iterate(table, margins, Exchange(shape, margins, same), targets, tolerance, most)
    index: Any = (slice(None), *cells)
    listed = np.ascontiguousarray(table[index])
    exchange = Exchange(shape, margins, same, cells)
    result = _iterate(
        listed, [m.at(cells, shape) for m in margins], exchange, targets, tolerance, most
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
