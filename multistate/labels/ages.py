"""Age groups: their order and their widths."""

import numpy as np
import xarray as xr

from multistate.errors import LabelError
from multistate.kernels.stacks import Array
from multistate.labels.names import AGE, AGE_WIDTH, listing


def by_age(data: xr.DataArray, name: str) -> xr.DataArray:
    """`data` from the youngest group to the oldest, if it has ages."""
    if AGE not in data.dims:
        return data
    ages = data[AGE].values
    if AGE not in data.indexes or ages.dtype.kind not in "iuf" or not np.isfinite(ages).all():
        found = f"are {listing(ages, 3)}" if AGE in data.indexes else "have no labels"
        raise LabelError(
            f"The ages of `{name}` {found}, but each must be a number: its group's lower bound. "
            "`read_table` converts labels such as '5-9'."
        )
    return data if data.indexes[AGE].is_monotonic_increasing else data.sortby(AGE)


def age_widths(data: xr.DataArray, *, gaps: bool = False) -> Array:
    """The widths of sorted age groups, infinite for an open last one."""
    ages = data[AGE].values.astype(float)
    widths: Array = np.append(np.diff(ages), np.inf)
    if AGE_WIDTH not in data.coords:
        return widths
    if set(data[AGE_WIDTH].dims) - {AGE}:
        raise LabelError("`age_width` may vary along `age` only.")
    stated = np.broadcast_to(data[AGE_WIDTH].values.astype(float), ages.shape)
    stated = np.where(np.isnan(stated), widths, stated)
    wrong = (stated <= 0) | (stated > widths + 1e-9)
    if not gaps:
        wrong[:-1] |= stated[:-1] < widths[:-1] - 1e-9
    if wrong.any():
        raise LabelError(
            f"By `age_width`, the groups from age {listing(data[AGE].values[wrong])} do not end "
            "where the next begins. Supply the missing groups, or correct `age_width`."
        )
    return stated


def along_age(values: Array, like: xr.DataArray) -> xr.DataArray:
    """One value for each age group of `like`."""
    return xr.DataArray(values, dims=AGE, coords={AGE: like[AGE].values})
