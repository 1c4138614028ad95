"""Counts by quarter, month or day, added into calendar years."""

import calendar

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, MissingDataWarning, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import combine
from multistate.labels.align import require_dims
from multistate.labels.checks import report_unused
from multistate.labels.names import YEAR, listing

ROUNDING = 1e-3  # Years: less than a day, and enough for a month that is written as 1990.083.


def _months(table: xr.DataArray) -> Array:
    """The month in which each period starts, counted from the year 0."""
    return np.asarray(np.floor((table[YEAR].values + ROUNDING) * 12), dtype=int)


def has_parts_of_years(table: xr.DataArray) -> bool:
    """Whether several of a table's periods start in one year."""
    numeric = YEAR in table.dims and table[YEAR].dtype.kind == "f"
    return numeric and len(np.unique(_months(table) // 12)) < table.sizes[YEAR]


def _periods_in(years: Array, months: Array) -> Array:
    """How many periods make each year, by the shortest step between them."""
    if len(np.unique(months)) < len(months):
        return np.array([365 + calendar.isleap(year) for year in years])
    step = int(np.gcd.reduce([12, *np.diff(np.sort(months))]))
    if step not in (1, 3):
        warn(
            f"Each period is taken to last {step} months, as they start that far apart. If they "
            "are shorter, add the absent ones.",
            AssumptionWarning,
        )
    return np.full(len(years), 12 // step)


def annual_sums(counts: xr.DataArray) -> xr.DataArray:
    """The sum of each calendar year, or NaN if some of its periods are absent."""
    require_dims(counts, "the table", YEAR)
    starts = counts[YEAR].values
    if starts.dtype.kind not in "iuf" or not (np.abs(starts) < 10_000).all():
        raise LabelError(
            f"`annual` takes periods labelled by their start, such as 1990.25, not "
            f"{listing(starts, 2)}."
        )
    if (starts % 1 == 0).all():
        report_unused("annual", "the table has one period in each year")
        return counts
    months = _months(counts)
    years, held = np.unique(months // 12, return_counts=True)
    if not (np.diff(months) % 12).any() and held.max() == 1:
        raise LabelError(
            f"The periods {listing(starts, 3)} do not make up calendar years. Leave out `annual`."
        )
    short = held != (needed := _periods_in(years, months))
    sums = combine(counts, YEAR, np.equal.outer(years, months // 12).astype(float))
    if short.any():
        k = int(short.argmax())
        warn(
            f"The years {listing(years[short])} are incomplete, and are NaN: {years[k]} has "
            f"{held[k]} of {needed[k]} periods. Add the rest, or leave those years out.",
            MissingDataWarning,
        )
    return sums.where(xr.DataArray(~short, dims=YEAR)).assign_coords({YEAR: years})
