"""Age at the start of an interval, at its end, or at the move; and cohorts through the years."""

import numpy as np
import xarray as xr

from multistate.ages.cohort_means import Cohorts, shared_years, sharpened
from multistate.errors import AssumptionWarning, LabelError, MultistateError, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_widths, by_age, combine_ages, with_ages
from multistate.labels.align import (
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
    report_unused,
)
from multistate.labels.intake import take_in
from multistate.labels.names import AGE, AGE_WIDTH, DESTINATION, MATRIX, YEAR, label, listing
from multistate.wording import either

PLANS = ("start", "end", "move")
AGE_METHODS = ("average", "smooth")


class NoYoungestError(MultistateError):
    """Those born in the interval are needed, and `youngest` was not given."""

    under: float | None = None  # The table's first age at the end, if the missing were born before.


def _movers(data: xr.DataArray) -> xr.DataArray:
    return without_stayers(data) if DESTINATION in data.dims else data


def youngest_cohort(
    data: xr.DataArray, youngest: xr.DataArray | str | None, interval: float
) -> xr.DataArray:
    """Values for those too young for `data`, which is by age at the end."""
    first = data.isel({AGE: 0}, drop=True)
    if youngest is None:
        age = float(data[AGE][0])
        error = NoYoungestError(
            f"`data` has nothing on those under {age:g} at the end of the "
            "interval, who make part of the moves at the youngest age. Set `youngest` to their "
            "values, to 'copy' those of the next group, or to 'extrapolate' from the next two."
        )
        error.under = age if age > interval else None
        raise error
    if not isinstance(youngest, str):
        given = as_non_negative(youngest, "youngest")
        if given.sizes.get(AGE, 1) > 1:
            raise LabelError(f"`youngest` is one age group, not {listing(given[AGE].values)}.")
        given = given.isel({AGE: 0}, missing_dims="ignore")
        first, given = take_in(
            data=first.drop_vars(AGE_WIDTH, errors="ignore"),
            youngest=given.drop_vars([AGE, AGE_WIDTH], errors="ignore"),
        )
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


def without_unborn(data: xr.DataArray, interval: float) -> xr.DataArray:
    """A table by age at the end, less any empty groups of those born in the interval.

    A census has no question for them, and prints zeros or nothing.
    """
    data = by_age(data, "data")
    unborn = int((data[AGE].values + age_widths(data) <= interval).sum())
    if 0 < unborn < data.sizes[AGE] and not (_movers(data.isel({AGE: slice(unborn)})) > 0).any():
        return data.isel({AGE: slice(unborn, None)})
    return data


def _groups_from(data: xr.DataArray, first: float, interval: float) -> tuple[Array, Array]:
    """The groups of `data` from age `first`, with more for those born in the interval."""
    ages, widths = data[AGE].values, age_widths(data)
    if first < ages[0] <= interval:
        step = widths[0] if (ages[0] - first) % widths[0] == 0 else ages[0] - first
        added = np.arange(first, ages[0], step)
        return np.append(added, ages), np.append(np.full(len(added), step), widths)
    return ages[ages >= first], widths[ages >= first]


def to_shorter_interval(
    data: xr.DataArray,
    interval: float,
    age_at: str,
    youngest: xr.DataArray | str | None,
    *,
    shorter: float = 0.0,
    first: float = 0.0,
    method: str = "average",
    quiet: bool = False,
) -> tuple[xr.DataArray, bool]:
    """Cohorts of `interval` as those of a `shorter` one, and whether it took `youngest`.

    Age at the move is that of an interval of no length. The new groups start at age `first`.
    """
    at_start = age_at == "start"
    ages, widths = _groups_from(data, first, 0.0 if at_start else interval)
    if not len(ages):
        raise LabelError(f"`data` has no age group from {first:g} on. Check the ages.")
    new_ends = ages + shorter * at_start
    data = with_ages(data, data[AGE].values + interval * at_start, age_widths(data))
    data = without_unborn(data, interval)
    ends, cohort_widths = data[AGE].values, age_widths(data)
    data = data.drop_vars(AGE_WIDTH, errors="ignore")
    if lacking := bool(new_ends[0] < ends[0]):
        added = youngest_cohort(data, youngest, interval).expand_dims({AGE: new_ends[:1]})
        data = xr.concat([added, data], AGE, coords="minimal", compat="override", join="exact")
        cohort_widths = np.append(ends[0] - new_ends[0], cohort_widths)
        ends = np.append(new_ends[0], ends)
    if not (at_start or quiet) and np.isfinite(widths[-1]):
        warn(
            f"`data` lacks those over {ages[-1] + widths[-1]:g} at the end of the interval, who "
            "make part of the last group's moves. Change the ages before leaving them out.",
            AssumptionWarning,
        )
    area = shared_years((new_ends, widths), (ends, cohort_widths), interval - shorter)
    weights = area / area.sum(axis=1, keepdims=True)
    if method == "average":
        return combine_ages(data, weights, ages, widths), lacking
    old = Cohorts(ends, cohort_widths, interval, guessed=lacking and isinstance(youngest, str))
    return sharpened(data, old, Cohorts(new_ends, widths, shorter), weights, ages), lacking


def to_longer_interval(
    data: xr.DataArray, interval: float, age_at: str, longer: float, method: str = "average"
) -> xr.DataArray:
    """Cohorts of `interval`, which is 0 for age at the move, as those of a `longer` one."""
    ages, widths = data[AGE].values, age_widths(data)
    at_start = age_at == "start"
    old, new = ((ages + years * at_start, widths) for years in (interval, longer))
    area = shared_years(old, new, longer - interval).T
    weights = area / area.sum(axis=1, keepdims=True)
    if method == "average":
        return combine_ages(data, weights, ages, widths)
    return sharpened(data, Cohorts(*old, interval), Cohorts(*new, longer), weights, ages)


def with_age_plan(
    table: xr.DataArray,
    old: tuple[str, float],
    new: tuple[str, float],
    youngest: xr.DataArray | str | None,
    method: str = "average",
) -> tuple[xr.DataArray, bool]:
    """A sorted table by another kind of age and interval, and whether it took `youngest`."""
    (age_at, interval), (to, years) = old, new
    if age_at == "move":
        return (table if to == "move" else to_longer_interval(table, 0.0, to, years, method)), False
    if to == "move":
        return to_shorter_interval(table, interval, age_at, youngest, method=method)
    if age_at != to:
        shift = interval if to == "end" else -interval
        table = with_ages(table, table[AGE].values + shift, age_widths(table))
    if years < interval:
        first = max(table[AGE].values[0], 0)
        return to_shorter_interval(
            table, interval, to, youngest, shorter=years, first=first, method=method
        )
    if years > interval:
        table = without_unborn(table, interval) if to == "end" else table
        return to_longer_interval(table, interval, to, years, method), False
    return table.copy(), False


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
    to_interval: float | None = None,
    method: str = "average",
) -> xr.DataArray:
    """Rates or probabilities by another kind of age.

    A census gives age at the "end" (or "start") of the interval, for a cohort. A life table
    needs age at the "move". From "start" to "end" or back only the labels change, so counts may
    be passed too; those born in the interval then start at a negative age.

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
    to_interval
        The years of the interval whose "start" or "end" `to` means, if they are not `interval`.
        Those aged 20-24 at the end of one year were older during it than those aged 20-24 at the
        end of five. The values keep their measure: follow with `change_interval`.
    method
        "average" takes the mean of the cohorts that pass through each age, which flattens a
        peak. "smooth" keeps the peak: it finds a smooth profile by single year of age that gives
        `data`, and corrects the average by what it would lose of that profile.

    Returns
    -------
    xarray.DataArray
        The table by the kind of `age` that `to` names, in the measure of `data`.

    Examples
    --------
    >>> census = xr.DataArray([0.04, 0.02, 0.06], {"age": [5, 10, 15]})
    >>> ms.change_age_plan(census, 5, age_at="end", to="move", youngest="copy").values
    array([0.04, 0.03, 0.04, 0.06])
    """
    interval = as_positive(interval, "interval")
    choice(age_at, PLANS, "age_at")
    choice(to, PLANS, "to")
    choice(method, AGE_METHODS, "method")
    table = as_per_person(data, "data")
    require_dims(table, "data", AGE)
    table = by_age(table, "data")
    years = interval if to_interval is None else as_positive(to_interval, "to_interval")
    if to == "move" and to_interval is not None:
        warn("`to_interval` has no effect on age at the move. Leave it out.")
    if (age_at == "move") != (to == "move") or (to != "move" and years != interval):
        table = checked(_check_not_counts, table)
    elif method != "average":
        report_unused("method", "the values stay with the same people")
    result, took_youngest = with_age_plan(table, (age_at, interval), (to, years), youngest, method)
    if youngest is not None and not took_youngest:
        if to == "move" != age_at:
            raise MultistateError("`data` has its own youngest group. Leave out `youngest`.")
        warn("`youngest` has no effect, as the result needs no younger group. Leave it out.")
    return label(flag_unknown(result), str(data.name or "value"), data, **data.attrs)


def chain_cohorts(
    probabilities: xr.DataArray, to: int = 5, *, age_at: str = "start", period: bool = False
) -> xr.DataArray:
    """Probabilities over `to` years, from one-year ones by single year of age.

    Each cohort meets the matrix of the next age each year, and stays in the open group. Like any
    Markov conversion, this overstates the migrants if people tend to return.

    Parameters
    ----------
    probabilities
        Over one year, by `origin`, `destination`, single year of `age` and perhaps `year`.
    to
        The whole number of years to follow each cohort for.
    age_at
        Whether ages, given and returned, are those at the "start" or the "end" of the interval.
    period
        If true, a cohort meets the matrices of its starting `year` throughout. By default it meets
        each following year's in turn.

    Returns
    -------
    xarray.DataArray
        The probabilities of the cohorts that can be followed throughout.

    Examples
    --------
    Of those in town at age 0, 0.9 × 0.5 are still there two years later:

    >>> states = ["town", "country"]
    >>> by_age = [[[0.9, 0.1], [0, 1]], [[0.5, 0.5], [0, 1]]]
    >>> one_year = xr.DataArray(by_age, {"age": [0, 1], "origin": states, "destination": states})
    >>> ms.chain_cohorts(one_year, 2).sel(age=0, origin="town").values
    array([0.45, 0.55])
    """
    years = as_count(to, "to")
    choice(age_at, PLANS[:2], "age_at")
    single = as_probabilities(probabilities)
    require_dims(single, "probabilities", AGE)
    single = by_age(single, "probabilities")
    ages, widths = single[AGE].values, age_widths(single)
    if (wide := np.isfinite(widths) & (widths != 1)).any():
        way = either(
            "Split the counts with `split_ages`, or use `change_interval`",
            "Split counts with --split-ages, or leave out --chain",
        )
        raise LabelError(
            f"Chaining takes single years of age, but the groups from {listing(ages[wide])} are "
            f"wider. {way}."
        )
    starts = {AGE: np.arange(len(ages) if np.isinf(widths[-1]) else len(ages) - years + 1)}
    if YEAR in single.dims and single.sizes[YEAR] > 1 and not period:
        single = single.sortby(YEAR)
        starts[YEAR] = np.arange(single.sizes[YEAR] - years + 1)
        if (np.diff(single[YEAR]) != 1).any():
            way = either("Pass period=True to chain within each", "Pick one with --select year=...")
            raise LabelError(f"The years are not consecutive. {way}.")
    if short := [dim for dim, positions in starts.items() if not len(positions)]:
        raise LabelError(f"There are too few {listing(short)} labels to follow for {years} years.")
    result = single.isel(starts)
    for step in range(1, years):
        later = {dim: np.minimum(at + step, single.sizes[dim] - 1) for dim, at in starts.items()}
        result = matrix_product(result, single.isel(later).assign_coords(result.coords))
    if age_at == "end":
        result = with_ages(result, result[AGE].values + years - 1, widths[starts[AGE]])
    return label(flag_unknown(result), "probabilities", probabilities, units="1", interval=years)
