"""Tell the zeros of those born in a census's interval from zeros by chance."""

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, warn
from multistate.kernels.curves.rogers_castro import closed_widths
from multistate.labels.ages import age_widths
from multistate.labels.apply import checked
from multistate.labels.intake import ALTERNATIVES
from multistate.labels.names import AGE, other_dims
from multistate.wording import either

LONGEST_INTERVAL = 5
# Chances of no move, if the youngest moved as often as the next ten years of age. They move more.
DOUBTFUL, WHOLE_TABLE, ONE_PROFILE = 0.1, 0.01, 1e-6


def _empty_youngest(events: xr.DataArray, ends: xr.DataArray) -> xr.DataArray:
    return (events.fillna(0).cumsum(AGE) == 0) & (ends <= LONGEST_INTERVAL)


def _log_chance(
    events: xr.DataArray,
    people: xr.DataArray,
    empty: xr.DataArray,
    ends: xr.DataArray,
    least: float,
) -> xr.DataArray:
    """By profile, the log of the chance that all the children's moves miss the `empty` groups."""
    since = ends[AGE] - ends.where(empty, 0).max(AGE)
    older, people = ~empty & (since < 10), people.where(events.notnull(), 0)
    # Where other ages are empty too, the least count is about the weight of one sampled move.
    sparse = ((events == 0) & ~empty).any(AGE)
    unit = events.where(events > 0, np.inf).min(AGE).where(sparse, 0).clip(min=least)
    # Zeros that go on through childhood, as for leaving home, are not a census's.
    moves = events.where(older, 0).sum(AGE).where((events.where(since < 5, 0) > 0).any(AGE), 0)
    theirs, others = (people.where(part, 0).sum(AGE) for part in (empty, older))
    each: xr.DataArray = xr.ufuncs.log1p(theirs / others.where(others > 0, np.inf))
    return -moves / unit * each


def _report_doubt(events: xr.DataArray, doubtful: xr.DataArray) -> None:
    if doubtful.any():
        first = events[AGE].values[~doubtful.any(other_dims(doubtful, AGE)).values][0]
        way = either(f"`.where(counts.age >= {first:g})`", f"--select age={first:g}..")
        warn(
            f"There are no moves under age {first:g}. That may be chance, so the zeros are fitted. "
            f"If a census did not ask those born in its interval, leave them out with {way}.",
            AssumptionWarning,
        )


def without_unborn(events: xr.DataArray, exposure: xr.DataArray | None) -> xr.DataArray:
    """`events`, with NaN for the zeros under age 5 that chance cannot explain.

    Zeros that all the profiles share are judged together, so a census's small areas lose theirs.
    """
    widths = age_widths(events, gaps=True)
    ends = events[AGE].reset_coords(drop=True) + widths
    if not (ends <= LONGEST_INTERVAL).any():
        return events
    people = ends.copy(data=closed_widths(widths)) if exposure is None else exposure
    least = 1e-100 if exposure is None else 1.0  # Rates have no unit.
    own = _empty_youngest(events, ends)
    alone = own & (_log_chance(events, people, own, ends, least) < np.log(ONE_PROFILE))
    profiles = other_dims(events, AGE, *ALTERNATIVES)
    shared = own.all(profiles)
    together = _log_chance(events, people, shared, ends, least).sum(profiles)
    doubtful = shared & (together >= np.log(WHOLE_TABLE)) & (together < np.log(DOUBTFUL))
    events = checked(_report_doubt, events, doubtful, whole=[AGE])
    return events.where(~(alone | shared & (together < np.log(WHOLE_TABLE))))
