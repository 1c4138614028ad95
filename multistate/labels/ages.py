"""Age groups: their order and their widths."""

from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from multistate.errors import LabelError
from multistate.kernels.matrices.stacks import Array
from multistate.labels.apply import apply_kernel
from multistate.labels.names import AGE, AGE_WIDTH, labels_of, listing
from multistate.wording import either

AGE_ROUNDING = 1e-4  # Years: under an hour, and more than single precision loses.


def has_numeric_ages(data: xr.DataArray) -> bool:
    """Whether `data` is labelled by ages that are numbers."""
    return AGE in data.indexes and data.coords.variables[AGE].dtype.kind in "iuf"


def by_age(data: xr.DataArray, name: str) -> xr.DataArray:
    """`data` from the youngest group to the oldest, if it has ages."""
    if AGE not in data.dims:
        return data
    ages, index = labels_of(data, AGE), data.indexes.get(AGE)
    if index is None or ages.dtype.kind not in "iuf" or not np.isfinite(ages).all():
        found = f"are {listing(ages, 3)}" if index is not None else "have no labels"
        raise LabelError(
            f"The ages of `{name}` {found}, but each must be a number: its group's lower bound. "
            + either("`read_table` converts labels such as '5-9'.", "Save the table as CSV.")
        )
    return data if index.is_monotonic_increasing else data.sortby(AGE)


def age_widths(data: xr.DataArray, *, gaps: bool = False) -> Array:
    """The widths of sorted age groups, infinite for an open last one."""
    ages = labels_of(data, AGE).astype(float)
    widths: Array = np.append(np.diff(ages), np.inf)
    if AGE_WIDTH not in data.coords:
        return widths
    if set(data.coords.variables[AGE_WIDTH].dims) - {AGE}:
        raise LabelError("`age_width` may vary along `age` only.")
    stated = np.broadcast_to(labels_of(data, AGE_WIDTH).astype(float), ages.shape)
    stated = np.where(np.isnan(stated), widths, stated)
    wrong = (stated <= 0) | (stated > widths + AGE_ROUNDING)
    if not gaps:
        wrong[:-1] |= stated[:-1] < widths[:-1] - AGE_ROUNDING
    if wrong.any():
        raise LabelError(
            f"By `age_width`, the groups from age {listing(data[AGE].values[wrong])} do not end "
            "where the next begins. Supply the missing groups, or correct `age_width`."
        )
    return np.where(np.isclose(stated, widths, rtol=0, atol=AGE_ROUNDING), widths, stated)


def age_groups(ages: ArrayLike) -> tuple[Array, Array]:
    """The lower bounds and widths of the groups that an argument `ages` names."""
    bounds = np.atleast_1d(np.asarray(ages))
    numeric = bounds.ndim == 1 and bounds.size and bounds.dtype.kind in "iuf"
    if not (numeric and np.isfinite(bounds).all() and (np.diff(bounds.astype(float)) > 0).all()):
        raise LabelError(
            f"`ages` must be rising numbers, not {listing(bounds.ravel(), 5) or 'nothing'}. "
            "They are the groups' lower bounds, and the last group is open."
        )
    if isinstance(ages, xr.DataArray) and AGE_WIDTH in ages.coords:
        return bounds.astype(float), age_widths(ages)
    return bounds.astype(float), np.append(np.diff(bounds), np.inf)


def _whole_if_possible(ages: Array) -> Array:
    return ages.astype(int) if (ages == np.round(ages)).all() else ages


def along_age(values: Array, ages: Array) -> xr.DataArray:
    """One value for each of the groups that start at `ages`."""
    return xr.DataArray(values, {AGE: _whole_if_possible(ages)}, AGE)


def with_ages(data: xr.DataArray, ages: Array, widths: Array) -> xr.DataArray:
    """`data` with these age groups. `age_width` is there only if the last one is closed."""
    stale = [
        name
        for name, coord in data.coords.variables.items()
        if AGE in coord.dims or name == AGE_WIDTH
    ]
    ages, present = _whole_if_possible(ages), data.indexes.get(AGE)
    if (
        stale != [AGE]
        or present is None
        or present.dtype != ages.dtype
        or not np.array_equal(present, ages)
    ):
        data = data.drop_vars(stale).assign_coords({AGE: ages})
    return data if np.isinf(widths[-1]) else data.assign_coords({AGE_WIDTH: (AGE, widths)})


def _weighted_sums(values: Array, weights: Array) -> Array:
    unknown = np.isnan(values)
    if not unknown.any():
        return np.asarray(values @ weights.T)
    return np.where(unknown @ (weights.T != 0), np.nan, np.where(unknown, 0.0, values) @ weights.T)


def combine(data: xr.DataArray, dim: str, weights: Array) -> xr.DataArray:
    """Weighted sums along `dim`, one for each row of `weights`. NaN spoils only those it is in."""
    data = data.drop_vars([name for name, coord in data.coords.items() if dim in coord.dims])
    kernel = partial(_weighted_sums, weights=weights)
    (sums,) = apply_kernel(kernel, [(data, [dim])], [["_new"]], {"_new": len(weights)})
    return sums.rename({"_new": dim}).transpose(*data.dims)


def combine_ages(data: xr.DataArray, weights: Array, ages: Array, widths: Array) -> xr.DataArray:
    """New age groups, each a weighted sum of the old."""
    return with_ages(combine(data, AGE, weights), ages, widths)
