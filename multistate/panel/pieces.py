"""The time between a panel's rows, cut into pieces in which the rates are constant."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from multistate.errors import MultistateError
from multistate.kernels.likelihoods.roundoff import INSTANT
from multistate.kernels.matrices.stacks import Array
from multistate.labels.checks import as_positive, report_unused
from multistate.labels.names import AGE, listing
from multistate.panel.visits import PERSON, Visits, covariates_of, numbers

MOST_PIECES = 20_000_000


@dataclass(frozen=True)
class Clock:
    """The `time` column, the times at which rates jump, and the `step` by which age advances."""

    time: str
    cuts: Array
    step: float | None

    def band(self, times: Array) -> Array:
        """How many of the cuts each of `times` has reached."""
        return np.asarray(np.searchsorted(self.cuts, times + INSTANT, side="right"))


@dataclass(frozen=True)
class Pieces:
    """By piece: the `row` of the visits that it follows, and the covariates that hold in it."""

    row: Array
    start: Array
    length: Array
    band: Array
    covariates: pd.DataFrame


def as_clock(time: str, cuts: Any, step: Any) -> Clock:
    """Check the arguments of `fit_panel` that concern time."""
    bounds = np.atleast_1d(np.asarray([] if cuts is None else cuts))
    numeric = bounds.ndim == 1 and bounds.dtype.kind in "iuf" and np.isfinite(bounds).all()
    if not numeric or (np.diff(bounds.astype(float)) <= 0).any():
        raise MultistateError(f"`cuts` must be rising numbers, not {listing(bounds.ravel(), 5)}.")
    return Clock(time, bounds.astype(float), None if step is None else as_positive(step, "step"))


def split(start: Array, stop: Array, bounds: Array) -> tuple[Array, Array, Array]:
    """Cut intervals at `bounds`. By piece: its interval, its start and its stop."""
    low = np.searchsorted(bounds, start + INSTANT, side="right")
    count = np.maximum(np.searchsorted(bounds, stop - INSTANT) - low, 0) + 1
    owner = np.repeat(np.arange(len(start)), count)
    place = np.arange(len(owner)) - np.repeat(count.cumsum() - count, count)
    padded, after = np.append(bounds, np.nan), low[owner] + place
    return (
        owner,
        np.where(place == 0, start[owner], padded[after - 1]),
        np.where(place == count[owner] - 1, stop[owner], padded[after]),
    )


def _grid(start: Array, stop: Array, step: float) -> Array:
    if max((stop - start).sum(), stop.max() - start.min()) / step > MOST_PIECES:
        raise MultistateError(
            f"A `step` of {step:g} makes over {MOST_PIECES:,} pieces of time. Give a longer one."
        )
    return np.asarray(step * np.arange(np.floor(start.min() / step), stop.max() / step + 1))


def cut_up(visits: Visits, clock: Clock, formulas: Sequence[str]) -> Pieces:
    """The pieces between each row and its person's next."""
    used = covariates_of(visits.frame, formulas)
    advancing = [name for name in dict.fromkeys([clock.time, AGE]) if name in used]
    step, rows = clock.step, np.flatnonzero(~visits.last)
    if step is not None and not advancing:
        report_unused("step", f"`formula` does not use the column {clock.time!r}")
        step = None
    start, stop = visits.time[rows], visits.time[rows + 1]
    bounds = clock.cuts if step is None else np.union1d(clock.cuts, _grid(start, stop, step))
    owner, start, stop = split(start, stop, bounds)
    rows, middle = rows[owner], (start + stop) / 2
    covariates = visits.frame[list(dict.fromkeys([PERSON, *used]))].iloc[visits.rows[rows]]
    covariates = covariates.reset_index(drop=True)
    if step is not None:
        # One value serves a whole step, so that the risk of a death is that of the time before it.
        now = (np.floor(middle / step) + 0.5) * step
        for name in advancing:
            ahead = numbers(covariates, name, "`step` can only advance one.") - visits.time[rows]
            covariates[name] = now + ahead
    band = clock.band(middle)
    if (np.bincount(band, minlength=len(clock.cuts) + 1) == 0).any():
        raise MultistateError(
            f"The `cuts` {listing(clock.cuts.tolist())} leave a span of {clock.time} in which no "
            f"one is followed; the panel runs from {start.min():g} to {stop.max():g}. Give only "
            "the times within it at which the rates change."
        )
    return Pieces(rows, start, stop - start, band, covariates)
