"""A census table, as the probabilities of a projection's cohorts."""

import numpy as np
import xarray as xr

from multistate.ages.lexis import PLANS, change_age_plan, without_unborn, youngest_cohort
from multistate.convert.counts import probabilities_from_counts
from multistate.convert.questions import warn_of_other_question
from multistate.errors import AssumptionWarning, LabelError, MultistateError, warn
from multistate.labels.age_matching import Groups
from multistate.labels.ages import (
    AGE_ROUNDING,
    age_widths,
    by_age,
    combine_ages,
    has_numeric_ages,
    with_ages,
)
from multistate.labels.align import on_diagonal, stayers, total, without_stayers
from multistate.labels.checks import (
    MOST_ROUNDING,
    as_conditional,
    as_flows,
    choice,
    refuse,
    report_unused,
)
from multistate.labels.names import AGE, AGE_WIDTH, DESTINATION, MATRIX, ORIGIN
from multistate.projection.step_ages import step_length
from multistate.projection.step_inputs import cohort_groups
from multistate.wording import either

SURVIVORS = "A census sees survivors only, and `mortality` gives the deaths."


def by_age_at_end(data: xr.DataArray, name: str, age_at: str | None, width: float) -> xr.DataArray:
    """An input by cohort, labelled by its age at the end of the step."""
    if AGE not in data.dims or age_at != "start":
        return data
    data = by_age(data, name)
    return with_ages(data, data[AGE].values + width, age_widths(data))


def refuse_census_ages(rates: xr.DataArray, measure: str, width: float) -> None:
    """Rates that start a step after birth are a census's, which serves better as it is."""
    aged = measure == "rates" and isinstance(rates, xr.DataArray) and has_numeric_ages(rates)
    if aged and rates[AGE].min() == width:
        way = either("it as `rates`, with `measure='probabilities'`", "it as --transitions")
        raise LabelError(
            f"The ages of `rates` start at {width:g}, and those of the projection at 0. Give "
            f"`rates` for the younger ages too. If they come from a census table, give {way}."
        )


def _as_shares(table: xr.DataArray, name: str, cohorts: Groups | None = None) -> xr.DataArray:
    """Probabilities as they are; or from counts, which are first added up to the `cohorts`."""
    if not (table.max() > 1 + MOST_ROUNDING).compute():
        return as_conditional(table, name, SURVIVORS)
    refuse(
        (stayers(table) == 0).all(ORIGIN) & (table > 0).any(MATRIX),
        None,
        f"`{name}` has no stayers on its diagonal",
        "Add them, or "
        + either("use `probabilities_from_counts`", "run `multistate convert`")
        + " with the people at the start.",
    )
    if cohorts is not None and AGE in table.dims:
        ages = Groups.of(table).snapped(cohorts.starts).starts
        holding = cohorts.holding(ages)
        _, first = np.unique(holding, return_index=True)
        widths = np.diff(ages[first], append=Groups.of(table).end)
        table = combine_ages(table, 1.0 * (holding == holding[first, None]), ages[first], widths)
    return probabilities_from_counts(table)


def _for_half_the_time(table: xr.DataArray) -> xr.DataArray:
    """Those born in the interval are there for half of it, on average."""
    movers = without_stayers(table)
    movers = movers / (1 + (1 - total(movers, DESTINATION)).clip(min=0) ** 0.5)
    return movers.where(~on_diagonal(table), 1 - total(movers, DESTINATION))


def _with_newborn(newborn: xr.DataArray, older: xr.DataArray, width: float) -> xr.DataArray:
    ages, widths = np.append(0, older[AGE].values), np.append(width, age_widths(older))
    parts = [x.drop_vars([AGE, AGE_WIDTH], errors="ignore") for x in (newborn, older)]
    parts[0] = parts[0].expand_dims(AGE)
    joined = xr.concat(
        xr.broadcast(*parts, exclude=[AGE]), AGE, coords="minimal", compat="override"
    )
    return with_ages(joined, ages, widths)


def _check_interval(table: xr.DataArray, first: float, width: float) -> None:
    """A census starts with those who were born just before its interval."""
    if abs(first) > AGE_ROUNDING and abs(first - width) > AGE_ROUNDING:
        raise LabelError(
            f"`rates` starts at age {first:g} at the end of its interval, but a step takes "
            f"{width:g} years, so it should start at 0 or {width:g}. If it covers {first:g} years, "
            + (
                "set `single_years`, or give `population` in groups as wide as that."
                if first > width
                else f"chain it to {width:g} with `chain_cohorts`."
            )
            + " Otherwise check `age_at`."
        )


def cohort_table(
    rates: xr.DataArray,
    step: Groups,
    age_at: str | None,
    youngest: xr.DataArray | str | None,
    *,
    births: bool,
    by_cohort: bool,
) -> xr.DataArray:
    """Counts or probabilities over a step, as probabilities by age at its end, from the newborn."""
    choice(age_at, (*PLANS, None), "age_at")
    warn_of_other_question(rates)
    table, width = as_flows(rates, "rates"), step_length(step)
    made = rates.attrs.get("interval", width)
    if isinstance(made, int | float) and not np.isclose(made, width):
        warn(f"`rates` was made for {made:g} years, but is used for steps of {width:g}.")
    if AGE not in table.dims:
        if age_at is not None and not by_cohort:
            report_unused("age_at", "`rates` has no ages")
        if by_cohort and youngest is None:
            return _as_shares(table, "rates")
        table, age_at = _as_shares(table, "rates").drop_vars(AGE, errors="ignore"), "end"
        table = with_ages(table.expand_dims(AGE), np.array([width]), np.array([np.inf]))
        youngest = youngest if isinstance(youngest, xr.DataArray) else "copy"
    table = by_age(table, "rates")
    if age_at is None and abs(table[AGE].values[0] - width) > AGE_ROUNDING:
        raise MultistateError(
            "Say with `age_at` when the ages of `rates` are measured: a census's are usually at "
            "the 'end' of its interval."
        )
    if age_at == "move":
        table = change_age_plan(_as_shares(table, "rates"), width, age_at="move", to="end")
        if youngest is None:
            newborn = _for_half_the_time(table.isel({AGE: 0}, drop=True))
            return _with_newborn(newborn, table.isel({AGE: slice(1, None)}), width)
        table = table.isel({AGE: slice(1, None)})
    table = without_unborn(by_age_at_end(table, "rates", age_at, width), width)
    _check_interval(table, first := float(table[AGE][0]), width)
    table = _as_shares(table, "rates", cohort_groups(step))
    if first < width / 2:
        if youngest is not None:
            report_unused("youngest", "`rates` has those born in the step")
        return table
    if youngest is None and births:
        warn(
            "`rates` has nothing on those born in the step, so their migration is extrapolated "
            "from the next two cohorts. Set `youngest` to say so, or to give their own table.",
            AssumptionWarning,
        )
    if youngest is None:
        youngest = "extrapolate" if births else "copy"
    if isinstance(youngest, str):
        newborn = _for_half_the_time(youngest_cohort(table, youngest, width))
    else:
        newborn = youngest_cohort(
            table, _as_shares(as_flows(youngest, "youngest"), "youngest"), width
        )
    return _with_newborn(newborn, table, width)
