"""Tell persons whose older ages were left out from those that end in an open group."""

from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, warn
from multistate.labels.ages import AGE_ROUNDING, age_widths
from multistate.labels.apply import checked
from multistate.labels.names import AGE, AGE_WIDTH, ORIGIN, SEX, STATE, other_dims
from multistate.wording import either

LEAST_TAIL = 1.3  # An open group must be so many times the closed one for the two to be told apart.


def warn_of_open_group(name: str, start: float, doubt: str = "") -> None:
    """Say how the last group is read, and how to close it."""
    way = either("an `age_width` coordinate", "a label such as '20-24'")
    warn(
        f"The last age group of `{name}` is taken as {start:g} and over{doubt}. If it ends sooner, "
        f"close it with {way}.",
        AssumptionWarning,
    )


def _warn_if_cut(data: xr.DataArray, profile: xr.DataArray, *, name: str) -> None:
    pair = data.isel({AGE: [-2, -1]})
    given = pair.where(pair.notnull().all(AGE)).sum(other_dims(pair, AGE)).values
    (before, last), ages = pair[AGE].values, profile["_age"].values + AGE_ROUNDING
    earlier, closed, tail = (
        profile.values[(ages >= low) & (ages < high)].sum()
        for low, high in ((before, last), (last, 2 * last - before), (last, np.inf))
    )
    if min(*given, earlier, closed) <= 0 or tail < LEAST_TAIL * closed:
        return
    # Beside the group before, is the last nearer to one more such group than to all the old?
    if given[1] / given[0] < np.sqrt(closed * tail) / earlier:
        warn_of_open_group(name, last, ", but has too few people for that")


def checked_for_cut(data: xr.DataArray, whole: xr.DataArray, name: str) -> xr.DataArray:
    """Persons by rising age, judged by the shape of a `whole` population that has older groups."""
    if AGE not in data.dims or data.sizes[AGE] < 2 or data[AGE][-1] >= whole[AGE][-1]:
        return data
    if np.isfinite(age_widths(data, gaps=True)[-1]):
        return data
    for dim in {ORIGIN, STATE, SEX} & {*data.indexes} & {*whole.indexes}:
        if data.indexes[dim].isin(whole.indexes[dim]).all():
            whole = whole.sel({dim: data[dim].values})
    profile = whole.sum(other_dims(whole, AGE)).drop_vars(AGE_WIDTH, errors="ignore")
    profile = profile.reset_coords(drop=True).rename({AGE: "_age"})
    return checked(partial(_warn_if_cut, name=name), data, profile, whole=[*data.dims, "_age"])
