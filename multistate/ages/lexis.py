"""Age at the start of an interval, at its end, or at the move; and cohorts through the years."""

import numpy as np
import xarray as xr

from multistate.errors import LabelError, MultistateError
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_widths, by_age, combine_ages, with_ages
from multistate.labels.align import (
    align,
    on_diagonal,
    require_dims,
    stayers,
    total,
    without_stayers,
)
from multistate.labels.apply import checked, matrix_product
from multistate.labels.checks import (
    as_count,
    as_non_negative,
    as_per_person,
    as_positive,
    as_probabilities,
    choice,
    flag_unknown,
    refuse,
)
from multistate.labels.names import AGE, AGE_WIDTH, DESTINATION, MATRIX, YEAR, label, listing

PLANS = ("start", "end", "move")
OPEN_WIDTH = 10.0  # How far the people of an open group are taken to spread.


def _shared_years(
    ages: tuple[Array, Array], cohorts: tuple[Array, Array], interval: float
) -> Array:
    """The area that each age group (rows) shares with each cohort in the Lexis diagram.

    Both are pairs of lower bounds and widths; the cohorts' are those at the interval's end.
    """
    first = cohorts[0]
    last = first + np.where(np.isinf(cohorts[1]), OPEN_WIDTH + interval, cohorts[1])

    def area_below(age: Array) -> Array:
        age = np.minimum(age[:, None], last)
        corners = (age + interval - first, age + interval - last, age - first)
        upper, beyond, lower = (np.maximum(corner, 0.0) ** 2 / 2 for corner in corners)
        return np.asarray(upper - beyond - lower)

    area = area_below(ages[0] + ages[1]) - area_below(ages[0])
    return np.where(area > 1e-9, area, 0.0)


def _movers(data: xr.DataArray) -> xr.DataArray:
    return without_stayers(data) if DESTINATION in data.dims else data


def _youngest_cohort(
    data: xr.DataArray, youngest: xr.DataArray | str | None, interval: float
) -> xr.DataArray:
    """Values for those too young for `data`, which is by age at the end."""
    first = data.isel({AGE: 0}, drop=True)
    if youngest is None:
        raise MultistateError(
            f"`data` has nothing on those under {float(data[AGE][0]):g} at the end of the "
            "interval, who make part of the moves at the youngest age. Set `youngest` to their "
            "values, to 'copy' those of the next group, or to 'extrapolate' from the next two."
        )
    if not isinstance(youngest, str):
        given = as_non_negative(youngest, "youngest")
        given = align(data=first, youngest=given.drop_vars([AGE, AGE_WIDTH], errors="ignore"))[1]
        return given.broadcast_like(first)
    choice(youngest, ("copy", "extrapolate"), "youngest")
    if youngest == "copy":
        return first
    if data.sizes[AGE] < 3:
        raise MultistateError("Extrapolating takes two closed age groups. Use youngest='copy'.")
    levels = total(_movers(data), *(dim for dim in (*MATRIX, "state") if dim in data.dims))
    near, far = (levels.isel({AGE: k}, drop=True) for k in (0, 1))
    ends = data[AGE].values[:3].astype(float)
    means = (ends[:2] + ends[1:] - interval) / 2
    # Those born in the interval spend it at a third of its length, on average.
    mean = interval / 3 if ends[0] == interval else ends[0] - interval
    growth = (near / far.where(far != 0)).where(far != 0, 1.0) ** (
        (means[0] - mean) / np.diff(means)[0]
    )
    grown: xr.DataArray = _movers(first) * growth
    if DESTINATION not in data.dims:
        return grown
    staying = (total(first, DESTINATION) - total(grown, DESTINATION)).where(stayers(first) != 0, 0)
    return as_non_negative(grown.where(~on_diagonal(first), staying), "the extrapolated group")


def _cohorts_to_ages(
    data: xr.DataArray, interval: float, age_at: str, youngest: xr.DataArray | str | None
) -> xr.DataArray:
    ages, widths = data[AGE].values, age_widths(data)
    ends = ages + (interval if age_at == "start" else 0.0)
    if age_at == "start":
        ages, widths = ages[ages >= 0], widths[ages >= 0]
    elif 0 < ages[0] <= interval:
        step = widths[0] if ages[0] % widths[0] == 0 else ages[0]
        added = np.arange(0, ages[0], step)
        ages, widths = np.append(added, ages), np.append(np.full(len(added), step), widths)
    data = with_ages(data, ends, age_widths(data))
    # A census has no question for those born in the interval, and prints zeros or nothing.
    unborn = int((ends + age_widths(data) <= interval).sum())
    if 0 < unborn < len(ends) and not (_movers(data.isel({AGE: slice(unborn)})) > 0).any():
        data, ends = data.isel({AGE: slice(unborn, None)}), ends[unborn:]
    cohort_widths = age_widths(data)
    data = data.drop_vars(AGE_WIDTH, errors="ignore")
    if ages[0] < ends[0]:
        added_cohort = _youngest_cohort(data, youngest, interval).expand_dims({AGE: ages[:1]})
        data = xr.concat(
            [added_cohort, data], AGE, coords="minimal", compat="override", join="exact"
        )
        ends, cohort_widths = np.append(ages[0], ends), np.append(ends[0] - ages[0], cohort_widths)
    elif youngest is not None:
        raise MultistateError("`data` has its own youngest group. Leave out `youngest`.")
    area = _shared_years((ages, widths), (ends, cohort_widths), interval)
    return combine_ages(data, area / area.sum(axis=1, keepdims=True), ages, widths)


def _check_not_counts(table: xr.DataArray) -> None:
    problem = "`data` looks like counts, whose totals averaging would change"
    refuse(table > 10, table, problem, "Convert them to rates or probabilities first.")


def change_age_plan(
    data: xr.DataArray,
    interval: float,
    *,
    age_at: str,
    to: str,
    youngest: xr.DataArray | str | None = None,
) -> xr.DataArray:
    """Rates or probabilities by another kind of age.

    A census gives age at the "end" (or "start") of the interval, for a cohort. A life table
    needs age at the "move". Each new group is the mean of the old ones, weighted by the area
    that they share in the Lexis diagram. From "start" to "end" or back only the labels change,
    so counts may be passed too; those born in the interval then start at a negative age.

    Parameters
    ----------
    data, interval
        The table by `age`, and the years that it covers.
    age_at, to
        What `age` means now, and in the result: "start", "end" or "move".
    youngest
        For age at the move, when `data` lacks those born in the interval: their values in the
        same measure, "copy" for those of the next group, or "extrapolate" to continue the trend
        of the next two.

    Examples
    --------
    >>> census = xr.DataArray([0.04, 0.02, 0.06], {"age": [5, 10, 15]})
    >>> ms.change_age_plan(census, 5, age_at="end", to="move", youngest="copy").values
    array([0.04, 0.03, 0.04, 0.06])
    """
    interval = as_positive(interval, "interval")
    choice(age_at, PLANS, "age_at")
    choice(to, PLANS, "to")
    table = as_per_person(data, "data")
    require_dims(table, "data", AGE)
    table = by_age(table, "data")
    ages, widths = table[AGE].values, age_widths(table)
    if age_at == to:
        return table.copy()
    if "move" in (age_at, to):
        table = checked(_check_not_counts, table)
    if to == "move":
        result = _cohorts_to_ages(table, interval, age_at, youngest)
    elif age_at == "move":
        ends = ages + (interval if to == "start" else 0.0)
        area = _shared_years((ages, widths), (ends, widths), interval).T
        result = combine_ages(table, area / area.sum(axis=1, keepdims=True), ages, widths)
    else:
        result = with_ages(table, ages + (interval if to == "end" else -interval), widths)
    return label(flag_unknown(result), str(data.name or "value"), data, **data.attrs)


def chain_cohorts(
    probabilities: xr.DataArray, to: int = 5, *, age_at: str = "start", period: bool = False
) -> xr.DataArray:
    """Probabilities over `to` years, from one-year ones by single year of age.

    Each cohort meets the matrix of the next age each year, and stays in the open group. With a
    `year` dimension it meets the next year's too, unless `period` is true. The result has the
    cohorts that can be followed throughout, by age at the "start" or "end" as `age_at` says.
    Like any Markov conversion, this overstates the migrants if people tend to return.
    """
    years = as_count(to, "to")
    choice(age_at, PLANS[:2], "age_at")
    single = as_probabilities(probabilities)
    require_dims(single, "probabilities", AGE)
    single = by_age(single, "probabilities")
    ages, widths = single[AGE].values, age_widths(single)
    if (wide := np.isfinite(widths) & (widths != 1)).any():
        raise LabelError(
            f"Chaining takes single years of age, but the groups from {listing(ages[wide])} are "
            "wider. Split the counts with `split_ages`, or use `change_interval`."
        )
    starts = {AGE: np.arange(len(ages) if np.isinf(widths[-1]) else len(ages) - years + 1)}
    if YEAR in single.dims and single.sizes[YEAR] > 1 and not period:
        single = single.sortby(YEAR)
        starts[YEAR] = np.arange(single.sizes[YEAR] - years + 1)
        if (np.diff(single[YEAR]) != 1).any():
            raise LabelError(
                "The years are not consecutive. Pass period=True to chain within each."
            )
    if short := [dim for dim, positions in starts.items() if not len(positions)]:
        raise LabelError(f"There are too few {listing(short)} labels to follow for {years} years.")
    result = single.isel(starts)
    for step in range(1, years):
        later = {dim: np.minimum(at + step, single.sizes[dim] - 1) for dim, at in starts.items()}
        result = matrix_product(result, single.isel(later).assign_coords(result.coords))
    if age_at == "end":
        result = with_ages(result, result[AGE].values + years - 1, widths[starts[AGE]])
    return label(flag_unknown(result), "probabilities", probabilities, units="1", interval=years)
