"""Tables that keep their probabilities exactly, with every move and death at mid-interval."""

from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import MultistateError
from multistate.kernels.cohorts import life_recursions as kernel
from multistate.kernels.matrices.stacks import Array, off_diagonal, row_sums
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import EXACT
from multistate.labels.names import AGE, ORIGIN, labels_of
from multistate.lifetable.steps import TABLE, check_mortal
from multistate.wording import either

PARTS = (*kernel.LIVES, "deaths", "moves")


def _columns(given: Array, *, widths: Array) -> tuple[Array, ...]:
    """Probabilities, years lived, states that never die, and the `PARTS`."""
    identity, dying = np.eye(given.shape[-1]), 1 - row_sums(given)
    dying[dying < EXACT] = 0.0
    # How many steps each person at a group's start begins in each state.
    begun, end = np.broadcast_to(identity, given.shape).copy(), given.astype(float)
    immortal = np.zeros(dying[..., -1, :].shape)
    if np.isinf(widths[-1]):
        begun[..., -1, :, :], immortal = kernel.open_group(end[..., -1, :, :], dying[..., -1, :])
        end[..., -1, :, :], widths = 0.0, np.append(widths[:-1], widths[-2])
    years = widths[:, None, None] / 2 * (begun @ (identity + given))
    lives = kernel.lives(end, years, wanted=kernel.LIVES)
    events = (lives[0] @ begun * x[..., None, :] for x in (dying, row_sums(off_diagonal(given))))
    return end, years, immortal, *lives, *events


def at_midpoints(
    given: xr.DataArray, widths: Array, interval: float | None
) -> tuple[tuple[xr.DataArray, xr.DataArray], dict[str, xr.DataArray]]:
    """The step and the cohorts' columns, for checked and sorted probabilities."""
    ages = labels_of(given, AGE)
    if len(widths) == 1 and np.isinf(widths[0]):
        raise MultistateError(
            "The midpoint method needs a closed age group. Repeat the probabilities for a second."
        )
    odd = np.isfinite(widths) & ~np.isclose(widths, widths if interval is None else interval)
    if odd.any():
        way = either("`interval=None`", "--interval groups")
        raise MultistateError(
            f"The midpoint method takes one step an age group, but that from {ages[odd][0]:g} "
            f"is {widths[odd][0]:g} years wide and `interval` is {interval:g}. If each probability "
            f"spans its own group, use {way}; otherwise use the exponential method."
        )
    end, years, immortal, *parts = apply_kernel(
        partial(_columns, widths=widths),
        [(given, TABLE)],
        [TABLE, TABLE, [ORIGIN], *[TABLE] * len(PARTS)],
    )
    check = partial(check_mortal, age=float(ages[-1]))
    end, years, *parts = (checked(check, x, immortal) for x in (end, years, *parts))
    return (end, years), dict(zip(PARTS, parts, strict=True))
