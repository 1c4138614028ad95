"""The recursions of a multistate life table. Ages are on the axis before the matrices."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from multistate.kernels.core.twins import map_twins
from multistate.kernels.matrices.blocks import UNWANTED
from multistate.kernels.matrices.stacks import (
    Array,
    diagonal,
    generator,
    has_unknown,
    inverse,
    off_diagonal,
    row_sums,
    times_vector,
)
from multistate.kernels.matrices.transitions import forward

LIVES = ("survivors", "person_years", "life_expectancy_by_residence", "life_expectancy")
TABLE_CELLS = 400_000  # NumPy takes a block an age at a time, so it needs many tables in one.


def _eliminated(rates: Array, mortality: Array) -> Array:
    """(-Q)^-1 without a subtraction, so that mortality far below the rates is not lost.

    This is Gauss-Jordan elimination in which each pivot is its row's sum, after Grassmann, Taksar
    and Heyman. `rates` is (problem, origin, destination) and `mortality` is (problem, origin).
    """
    size = rates.shape[-1]
    identity = np.broadcast_to(np.eye(size), rates.shape)
    rows = np.concatenate([off_diagonal(rates), mortality[..., None], identity], axis=-1)
    for state in range(size):
        rows[:, state, state] = 0.0
        rows[:, state] /= rows[:, state, : size + 1].sum(axis=-1, keepdims=True)
        entering, rows[:, :, state] = rows[:, :, state].copy(), 0.0
        rows += entering[:, :, None] * rows[:, None, state]
    return rows[..., size + 1 :]


def _open_block(rates: Array, mortality: Array, years: Array, immortal: Array) -> None:
    system = -generator(rates, mortality)
    unknown = has_unknown(system)
    mortal = (mortality > 0) | unknown[..., None]
    while not mortal.all():
        reached = mortal | times_vector(system < 0, mortal)
        if (reached == mortal).all():
            break
        mortal = reached
    unsolved = unknown | ~mortal.all(axis=-1)
    stiff = (mortality < 1e-4 * diagonal(system)).any(axis=-1) & ~unsolved
    exact = _eliminated(-system[stiff], mortality[stiff]) if stiff.any() else 0.0
    system[unsolved | stiff] = np.eye(system.shape[-1])
    np.maximum(np.linalg.inv(system), 0.0, out=years)
    years[unsolved], years[stiff], immortal[...] = np.nan, exact, ~mortal


def open_group(rates: Array, mortality: Array) -> tuple[Array, ...]:
    """Years lived, (-Q)^-1, and a flag for the states from which death cannot be reached."""
    size = rates.shape[-1]
    inputs = [(rates, 2), (np.broadcast_to(mortality, (*mortality.shape[:-1], size)), 1)]
    return map_twins("open_group", _open_block, inputs, [(size, size), (size,)], states=size)


def steps(
    rates: Array, mortality: Array, clock: Array | None = None, *, widths: Array, method: str
) -> tuple[Array, ...]:
    """For each age group: probabilities P and years lived U, per person at its start.

    Also the negative probability that the linear method met in each group, or 0, and a flag for
    the states of the open group in which people would live for ever. `clock` is by age and state,
    from `separation.clock`.
    """
    if clock is not None:
        rates, mortality = rates * clock[..., None], mortality * clock
    # The open group is overwritten below; a zero width keeps it out of the way until then.
    closed = np.where(np.isfinite(widths), widths, 0.0)
    probabilities, lowest, years = forward(rates, mortality, closed, method=method, integrals=1)
    immortal = np.zeros(years.shape[:-3] + years.shape[-1:])
    if np.isinf(widths[-1]):
        years[..., -1, :, :], immortal[...] = open_group(
            rates[..., -1, :, :], mortality[..., -1, :]
        )
        probabilities[..., -1, :, :] = 0.0
    if clock is not None:
        years *= clock[..., None, :]
    return probabilities, years, lowest, immortal


def with_conditional(
    probabilities: Array,
    years: Array,
    conditional: Array,
    mortality: Array,
    *,
    groups: Array,
    widths: Array,
    linear: bool,
) -> tuple[Array, Array]:
    """P and U in which the survivors of `groups` are spread exactly as `conditional` says."""
    alive, half = probabilities.sum(axis=-1), np.where(groups, widths, 0.0)[:, None] / 2
    even = groups[:, None, None] & linear
    if linear:
        survival = (1 - half * mortality) / (1 + half * times_vector(conditional, mortality))
        valid: Array = survival.min(axis=-1, keepdims=True) >= 0
        alive, even = np.where(valid, survival, alive), even & valid[..., None]
    spread = np.where(groups[:, None, None], alive[..., None] * conditional, probabilities)
    return spread, np.where(even, half[..., None] * (np.eye(spread.shape[-1]) + spread), years)


def _survivors(probabilities: Array) -> Array:
    """l(x + h) = l(x) P(x), from the identity."""
    alive = np.empty(probabilities.shape)
    alive[:, 0] = np.eye(probabilities.shape[-1])
    for age in range(1, probabilities.shape[1]):
        alive[:, age] = alive[:, age - 1] @ probabilities[:, age - 1]
    return alive


def _expectancy(probabilities: Array, years: Array) -> Array:
    """e(x) = U(x) + P(x) e(x + h), from the oldest group down."""
    remaining = np.array(years, dtype=float, order="C")
    for age in range(years.shape[1] - 2, -1, -1):
        remaining[:, age] += probabilities[:, age] @ remaining[:, age + 1]
    return remaining


def _lives_block(probabilities: Array, years: Array, *outputs: Array) -> None:
    """Each array is by problem, age, origin and destination."""
    survivors, lived, by_residence, by_birthplace = outputs
    if survivors.size or lived.size or by_birthplace.size:
        alive = _survivors(probabilities)
    if by_residence.size or by_birthplace.size:
        remaining = _expectancy(probabilities, years)
    if survivors.size:
        survivors[...] = alive
    if lived.size:
        np.matmul(alive, years, out=lived)
    if by_residence.size:
        by_residence[...] = remaining
    if by_birthplace.size:
        persons = row_sums(alive)[..., None]
        np.divide(alive @ remaining, np.where(persons > 0, persons, np.nan), out=by_birthplace)


def lives(probabilities: Array, years: Array, *, wanted: Sequence[str]) -> tuple[Array, ...]:
    """Those of `LIVES` that are `wanted`, per person at the first age."""
    table = years.shape[-3:]
    results = map_twins(
        "lives",
        _lives_block,
        [(probabilities, 3), (years, 3)],
        [table if name in wanted else UNWANTED for name in LIVES],
        states=table[-1],
        block_cells=TABLE_CELLS,
    )
    return tuple(results[LIVES.index(name)] for name in wanted)


def _survivorship_block(
    probabilities: Array, years: Array, ratios: Array, shares: Array, *, pooled: bool
) -> None:
    shares[:, -1] = ratios[:, -1, None, None]
    if years.shape[1] == 1:
        return
    now, later = years[:, :-1].copy(), probabilities[:, :-1] @ years[:, 1:]
    if pooled:
        now[:, -1] += later[:, -1]
    shares[:, :-1] = inverse(now) @ later * ratios[:, :-1, None, None]
    if pooled:
        shares[:, -1] = shares[:, -2]


def survivorship(probabilities: Array, years: Array, *, widths: Array, pooled: bool) -> Array:
    """S(x) = L(x)^-1 L(x + h) = U(x)^-1 P(x) U(x + h), which needs no inverse of l.

    L is taken per year of age, for unequal groups. Pooled, the open group and the one before
    share T(x)^-1 T(x + h); otherwise the open group is filled from that one alone.
    """
    is_open = bool(np.isinf(widths[-1]))
    ratios = np.where(np.isinf(widths[1:]), 1.0, widths[:-1] / widths[1:])
    ratios = np.append(ratios, 0.0 if is_open else np.nan)  # No group follows the last.
    return map_twins(
        "survivorship",
        partial(_survivorship_block, pooled=is_open and pooled),
        [(probabilities, 3), (years, 3), (ratios, 1)],
        [years.shape[-3:]],
        states=years.shape[-1],
        settings=(is_open and pooled,),
        block_cells=TABLE_CELLS,
    )[0]
