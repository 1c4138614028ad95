"""The times of episodes as ages: from ages, calendar years or dates, free of round-off."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from multistate.errors import MultistateError, warn
from multistate.kernels.likelihoods.roundoff import INSTANT, rounding_error, snapped, tied
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import DESTINATION, ORIGIN, listing, show
from multistate.labels.spelling import OLDEST

ENDS = ("start", "stop")
CALENDAR = (1600, 2400)  # Beyond the century-month codes of surveys.
NO_AGE = 900  # Simulated lives can pass `OLDEST`, but only a code or a year gives this.
LOW_CODES = (-9, -99, -999, -9999)
HIGH_CODES = (997, 998, 999, 9997, 9998, 9999, 99999, 999999)
CODE_REMEDY = "Replace a missing-value code by the time, or leave the row out."


class Times(NamedTuple):
    """Ages by episode, and the least difference between two of them that is not round-off."""

    start: Array
    stop: Array
    tolerance: float


def _who(frame: pd.DataFrame, rows: Array) -> str:
    columns = [name for name in (ORIGIN, DESTINATION, *ENDS, "birth") if name in frame]
    first = frame.iloc[rows[:1]][columns].to_dict("records")[0]
    details = ", ".join(f"{name}={show(value)}" for name, value in first.items())
    return f"person {listing(pd.unique(frame['person'].to_numpy()[rows]), 3)} ({details})"


def refuse_rows(frame: pd.DataFrame, rows: Array, problem: str, remedy: str) -> None:
    """Raise an error that names the persons in `rows`, if there are any."""
    if len(rows):
        raise MultistateError(f"{problem} for {_who(frame, rows)}. {remedy}")


def _numbers(frame: pd.DataFrame, name: str) -> Array | None:
    if name not in frame or not pd.api.types.is_numeric_dtype(frame[name]):
        return None
    return frame[name].to_numpy(dtype=float, na_value=np.nan)


def _ages_at_dates(frame: pd.DataFrame, name: str) -> Array:
    if "birth" not in frame:
        raise MultistateError(
            f"`{name}` holds no numbers. Give ages; or dates, with a column `birth`."
        )
    try:
        if pd.api.types.is_numeric_dtype(frame["birth"]):
            raise ValueError("`birth` holds numbers")
        when, born = (
            pd.DatetimeIndex(pd.to_datetime(frame[c], format="ISO8601")) for c in (name, "birth")
        )
        unknown = np.flatnonzero((when - born).isna())
    except (ValueError, TypeError, OverflowError) as error:
        raise MultistateError(
            f"`{name}` and `birth` must be dates such as 1990-12-31: {str(error).splitlines()[0]}"
        ) from error
    refuse_rows(frame, unknown, "A date is missing", "Fill it in.")
    # Counted from birthdays, so that an age is whole on the day itself.
    month = born.to_numpy().astype("datetime64[M]")
    into_month, moment = born.to_numpy() - month, when.to_numpy()

    def birthday(age: Array) -> Array:
        return np.asarray(month + 12 * age + into_month)

    years = (when.year - born.year).to_numpy().astype(np.int64)
    years = years - (birthday(years) > moment)
    return np.asarray(years + (moment - birthday(years)) / (birthday(years + 1) - birthday(years)))


def _are_dated(times: Array, birth: Array) -> bool:
    """Whether times count from an era and not from birth. Most decide, so that no code does."""
    start, stop = times
    return bool(
        start.min() > OLDEST or ((times > OLDEST).mean() > 0.5 and (stop >= birth).mean() >= 0.5)
    )


def _refuse_codes(frame: pd.DataFrame, columns: Array) -> None:
    """Refuse the usual missing-value codes where no other time, in whatever unit, comes near."""
    if columns.min() > max(LOW_CODES) and columns.max() < min(HIGH_CODES):
        return
    low, high = np.isin(columns, LOW_CODES), np.isin(columns, HIGH_CODES)
    others = columns[~low & ~high]
    coded = low & (others.min(initial=0) >= 0) | high & (columns > 2 * others.max(initial=0))
    rows = np.flatnonzero(coded.any(axis=0))
    refuse_rows(frame, rows, "A time looks like a missing-value code", CODE_REMEDY)


def _check_lifespans(frame: pd.DataFrame, ages: Array) -> None:
    """For ages that are certainly in years."""
    impossible = ((ages > NO_AGE) | (ages < -OLDEST)).any(axis=0)
    refuse_rows(frame, np.flatnonzero(impossible), "The times give no possible age", CODE_REMEDY)
    if len(rows := np.flatnonzero(ages[1] > OLDEST)):
        warn(f"The times give an age above {OLDEST} for {_who(frame, rows)}. Check `birth`.")


def _check_scale(frame: pd.DataFrame, ages: Array, bounds: Array) -> None:
    """For times given as ages. Bounds above `OLDEST` show that another scale is meant."""
    if bounds[-1] > OLDEST or ages.max() <= OLDEST:
        return
    if ages[0].min() > OLDEST:
        problem = (
            f"The episodes start at {ages[0].min():g} or later, which is no age. For calendar "
            "years, add a column `birth` with the year of birth as a number."
        )
        if bounds.any():
            raise MultistateError(problem)
        warn(problem)
    elif ages.max() > NO_AGE:
        ordered = np.sort(ages, axis=None)
        leaps = ordered[1:][(ordered[1:] > NO_AGE) & (ordered[1:] > 3 * ordered[:-1])]
        if len(leaps):
            rows = np.flatnonzero(ages[1] >= leaps[0])
            warn(
                f"A time is far above the other ages for {_who(frame, rows)}. Give ages in every "
                "row, or calendar years in every row and a column `birth`."
            )


def as_times(frame: pd.DataFrame, bounds: Array) -> Times:
    """The episodes' ages, made equal where only round-off parts them from each other or a bound.

    `bounds` are the rising ages that the caller will compare them with.
    """
    given = [_numbers(frame, name) for name in ENDS]
    ages = np.array(  # By end and episode.
        [_ages_at_dates(frame, n) if v is None else v for n, v in zip(ENDS, given, strict=True)]
    )
    missing = np.flatnonzero(~np.isfinite(ages).all(axis=0))
    refuse_rows(
        frame, missing, "A start or stop is missing", "An open episode stops when last seen."
    )
    error = max((rounding_error(times) for times in given if times is not None), default=0.0)
    birth = _numbers(frame, "birth")
    if given[0] is None and given[1] is None:
        _check_lifespans(frame, ages)
    elif birth is not None and _are_dated(ages, birth):
        refuse_rows(frame, np.flatnonzero(~np.isfinite(birth)), "`birth` is missing", "Fill it in.")
        _refuse_codes(frame, np.vstack([ages, birth]))
        if CALENDAR[0] < np.median(ages) < CALENDAR[1]:
            _check_lifespans(frame, ages - birth)
        ages, error = ages - birth, error + rounding_error(birth)
    else:
        _refuse_codes(frame, ages)
        _check_scale(frame, ages, bounds)
    # Just under twice the error, so that a difference of 1 in the last decimal is a difference.
    tolerance = max(1.99 * error, INSTANT)
    start, stop = snapped(tied(ages, tolerance), bounds, max(error, INSTANT))
    return Times(start, stop, tolerance)


def warn_before_birth(frame: pd.DataFrame, start: Array) -> None:
    """Report episodes that start at a negative age."""
    if len(rows := np.flatnonzero(start < 0)):
        warn(
            f"An episode starts before birth for {_who(frame, rows)}. If that is a missing-value "
            "code, correct it; otherwise start the episode at birth."
        )
