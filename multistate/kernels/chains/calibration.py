"""Fit the share and speed of a repeat-migration model to short-interval evidence.

To first order, a table over t years shows 1 - share x hidden_fraction(speed t) of the moves.
That is inverted for the evidence and for the model's own figures, and the parameters move by
the difference until the two agree.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from multistate.kernels.chains import repeat_chains as repeat
from multistate.kernels.chains.fixedpoint import fixed_point
from multistate.kernels.matrices.stacks import Array, diagonal, row_sums

SPEEDS = (0.02, 50.0)
ROUGHLY = 0.01  # While the parameters still move, the rates need only come this much nearer.


@dataclass(frozen=True)
class Evidence:
    """Annual leaving, by problem and origin (or for all origins together).

    With `interval` 0 these are exit rates; otherwise probabilities of leaving over the interval.
    """

    values: Array
    interval: float


def _mean(values: Array, weights: Array, by_origin: bool) -> Array:
    """From (problem, group, origin) to (problem, origin) or (problem, 1)."""
    axes = (1,) if by_origin else (1, 2)
    mean: Array = (values * weights).sum(axis=axes) / weights.sum(axis=axes)
    return mean.reshape(len(values), -1)


def _annual(leaving: Array, interval: float) -> Array:
    return -np.log1p(-np.minimum(leaving, 1 - 1e-12)) / interval if interval else leaving


def shared_out(share: Any, pattern: Any, hidden: Any) -> Any:
    """The share of a cell that has `pattern` times the usual repeat moves per visible move."""
    return np.minimum(pattern * share / (1 + (pattern - 1) * share * hidden), 1.0)


def share_for_rate(
    observed: Array,
    weights: Array,
    speed: Array,
    repeats: Array,
    *,
    interval: float,
    model: repeat.Model,
) -> tuple[Array, Array]:
    """By problem and origin, the share that makes `repeats` moves a year; and convergence.

    `observed` is (problem, group, origin, destination). `weights` and `speed` lack the last axis.
    """
    groups, size = observed.shape[1:3]
    hidden = _mean(repeat.hidden_fraction(speed * interval), weights, by_origin=True)
    rates, solved = np.full(observed.shape, np.nan), np.zeros(len(observed), dtype=bool)

    def share_given(visible: Array, problems: Array) -> Array:
        wanted = repeats[problems]
        moves = np.maximum(visible + wanted * hidden[problems], 1e-300)
        return np.where(visible == 0, 0.0, wanted / moves)  # No migrants, no moves to repeat.

    def step(share: Array, problems: Array) -> Array:
        known = rates[problems].reshape(-1, size, size)
        found, converged = repeat.invert(
            observed[problems].reshape(known.shape),
            np.repeat(share, groups, axis=0),
            speed[problems].reshape(-1, size),
            start=None if np.isnan(known).any() else known,
            interval=interval,
            model=model,
        )
        rates[problems] = found.reshape(-1, groups, size, size)
        solved[problems] = converged.reshape(-1, groups).all(axis=1)
        exits = _mean(row_sums(rates[problems]), weights[problems], by_origin=True)
        return share_given(exits * (1 - share * hidden[problems]), problems)

    long = _annual(_mean(1 - diagonal(observed), weights, by_origin=True), interval)
    first = np.clip(share_given(long, np.arange(len(observed))), 0, 1)
    share, converged = fixed_point(step, first, (0.0, 1.0), 1e-8, most=60)
    return share, converged & solved


def calibrate(
    observed: Array,
    weights: Array,
    speed: Array,
    evidence: list[Evidence],
    *,
    interval: float,
    model: repeat.Model,
    pattern: tuple[Array, Array] | None = None,
) -> tuple[Array, Array, Array, list[Array], Array]:
    """Share, speed, rates, the model's version of each piece of evidence, and convergence.

    `observed` is (problem, group, origin, destination); the groups share their parameters. The
    first evidence fixes the share, and a second fixes the speed. A `pattern` sets the rows apart:
    by problem, group and origin, their repeat moves (see `shared_out`) and their relative speed.
    """
    count, groups, size = observed.shape[:3]
    by_origin = evidence[0].values.shape[1] > 1 or size == 1
    rates, solved = np.full(observed.shape, np.nan), np.zeros(count, dtype=bool)
    fitted = [np.empty_like(piece.values) for piece in evidence]
    long = _annual(_mean(1 - diagonal(observed), weights, by_origin), interval)

    def whole(values: Array, problems: Array) -> Array:
        origins = weights[problems].sum(axis=1, keepdims=True)
        return _mean(values[:, None, :], origins, by_origin=False)[:, 0]

    def rough_share(values: Array, speed: Array, problems: Array) -> Array:
        short = _annual(values, evidence[0].interval)
        a_long, a_short = (
            repeat.hidden_fraction(speed * t) for t in (interval, evidence[0].interval)
        )
        ratio = np.minimum(long[problems] / np.maximum(short, 1e-300), 1 + 0.5 * (a_long - a_short))
        return np.where(
            (short == 0) & (long[problems] == 0), 0, (1 - ratio) / (a_long - ratio * a_short)
        )

    def rough_log_speed(values: list[Array], problems: Array) -> Array:
        intervals = [piece.interval for piece in evidence]
        pieces = sorted(zip(intervals, values, strict=True), key=lambda pair: pair[0])
        now, short = (whole(_annual(leaving, t), problems) for t, leaving in pieces)
        lost = (now - short) / np.maximum(now - whole(long[problems], problems), 1e-300)
        grid = np.geomspace(*SPEEDS, 400)
        curve = repeat.hidden_fraction(grid * pieces[1][0]) / repeat.hidden_fraction(
            grid * interval
        )
        return np.asarray(np.interp(lost, curve, np.log(grid)))

    def step(parameters: Array, problems: Array, enough: float = ROUGHLY) -> Array:
        share, log_speed = parameters[:, :-1], parameters[:, -1]
        fast = np.exp(log_speed)[:, None]
        shape = (len(problems), groups, size)
        each = [share[:, None], fast[:, None]]
        if pattern is not None:
            hidden = repeat.hidden_fraction(each[1] * interval)
            each[0] = shared_out(each[0], pattern[0][problems], hidden)
            each[1] = each[1] * pattern[1][problems]
        each = [np.broadcast_to(x, shape).reshape(-1, size) for x in each]
        known = rates[problems].reshape(-1, size, size)
        found, converged = repeat.invert(
            observed[problems].reshape(known.shape),
            each[0],
            each[1],
            start=None if np.isnan(known).any() else known,
            interval=interval,
            model=model,
            enough=enough,
        )
        rates[problems] = found.reshape(*shape, size)
        solved[problems] = converged.reshape(-1, groups).all(axis=1)
        for piece, ours in zip(evidence, fitted, strict=True):
            leaving = row_sums(found)
            if piece.interval:
                short = repeat.probabilities(
                    found, each[0], each[1], interval=piece.interval, model=model
                )
                leaving = 1 - diagonal(short)
            ours[problems] = _mean(leaving.reshape(shape), weights[problems], ours.shape[1] > 1)
        new_log_speed = log_speed
        if len(evidence) > 1:
            wanted = rough_log_speed([piece.values[problems] for piece in evidence], problems)
            new_log_speed = (
                log_speed + wanted - rough_log_speed([f[problems] for f in fitted], problems)
            )
        faster = np.exp(np.clip(new_log_speed, *np.log(SPEEDS)))[:, None]
        change = rough_share(evidence[0].values[problems], faster, problems)
        change = change - rough_share(fitted[0][problems], fast, problems)
        return np.column_stack([share + change, new_log_speed])

    everything = np.arange(count)
    log_speed = np.log(speed)
    if len(evidence) > 1:
        log_speed = rough_log_speed([piece.values for piece in evidence], everything)
    share = np.clip(rough_share(evidence[0].values, np.exp(log_speed)[:, None], everything), 0, 1)
    limits = np.log(SPEEDS) if len(evidence) > 1 else (-np.inf, np.inf)
    bounds = [np.append(np.full(share.shape[1], k), limits[k]) for k in (0, 1)]
    found, converged = fixed_point(
        step, np.column_stack([share, log_speed]), (bounds[0], bounds[1]), 1e-7, most=60
    )
    step(found, everything, enough=0.0)
    return found[:, :-1], np.exp(found[:, -1]), rates, fitted, converged & solved
