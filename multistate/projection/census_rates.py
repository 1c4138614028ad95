"""A census table as annual rates by age at the move, for steps of one year."""

import numpy as np
import xarray as xr

from multistate.ages.lexis import PLANS, change_age_plan, without_unborn
from multistate.convert.counts import probabilities_from_counts
from multistate.convert.intervals import change_interval, to_rates
from multistate.convert.questions import warn_of_other_question
from multistate.errors import AssumptionWarning, MultistateError, warn
from multistate.labels.age_matching import Groups
from multistate.labels.ages import by_age
from multistate.labels.checks import (
    MOST_ROUNDING,
    as_conditional,
    as_flows,
    choice,
    report_unused,
)
from multistate.labels.names import AGE
from multistate.wording import either


def is_grouped(data: object, name: str) -> bool:
    """Whether an input has a closed age group of more than a year."""
    if not isinstance(data, xr.DataArray) or AGE not in data.dims:
        return False
    widths = Groups.of(by_age(data, name)).widths
    return bool((widths[np.isfinite(widths)] > 1.001).any())


def _as_shares(table: object, name: str) -> xr.DataArray:
    """A census table of counts or probabilities, as probabilities."""
    flows = as_flows(table, name)
    if (flows.max() > 1 + MOST_ROUNDING).compute():
        return probabilities_from_counts(flows)
    return as_conditional(flows, name, "A census sees survivors only.")


def _census_interval(table: xr.DataArray, width: float, age_at: str | None) -> float:
    """The years that a table covers: its first age at the end, or else the population's `width`."""
    first = float(table[AGE][0]) if AGE in table.dims and age_at in (None, "end") else 0.0
    if first > 0 and first != width:
        warn(
            f"`rates` starts at age {first:g}, so it is taken to cover {first:g} years, with ages "
            "at their end. If it does not, convert it to rates first.",
            AssumptionWarning,
        )
    elif first == 0 and width == 1 and is_grouped(table, "rates"):
        way = either("`change_age_plan` and `to_rates`", "multistate convert")
        raise MultistateError(
            "`population` is in single years and the census table in `rates` is not, so the years "
            f"that the table covers are unknown. Convert it to rates with {way}; or, if it covers "
            "one year, leave out `single_years`."
        )
    return first or width


def _census_as_rates(
    table: xr.DataArray, interval: float, age_at: str | None, youngest: xr.DataArray | str | None
) -> xr.DataArray:
    """Rates by age at the move, from a sorted census table over `interval`."""
    if AGE not in table.dims or age_at == "move":
        if youngest is not None:
            report_unused("youngest", "`rates` is not by cohort")
        if age_at is not None and AGE not in table.dims:
            report_unused("age_at", "`rates` has no ages")
        return to_rates(_as_shares(table, "rates"), interval)
    if age_at is None and table[AGE].values[0] != interval:
        raise MultistateError(
            "Say with `age_at` when the ages of `rates` are measured: a census's are usually at "
            "the 'end' of its interval."
        )
    table = table if age_at == "start" else without_unborn(table, interval)
    if youngest is None and table[AGE].values[0] + interval * (age_at == "start") > 0:
        youngest = "extrapolate"
        warn(
            "`rates` has nothing on those born in its interval, so their migration is extrapolated "
            "from the next two cohorts. Set `youngest` to say so, or to give their own table.",
            AssumptionWarning,
        )
    if isinstance(youngest, xr.DataArray):
        # They were there for half of the interval, on average.
        youngest = change_interval(_as_shares(youngest, "youngest"), interval / 2, to=interval)
    moving = change_age_plan(
        _as_shares(table, "rates"),
        interval,
        age_at=age_at or "end",
        to="move",
        youngest=youngest,
        method="smooth",
    )
    return to_rates(moving, interval)


def without_census(
    given: dict[str, object], width: float, age_at: str | None, youngest: xr.DataArray | str | None
) -> str:
    """Put rates in place of probabilities, unless those are for single years. Gives the measure."""
    choice(age_at, (*PLANS, None), "age_at")
    if given.get("rates") is None:
        if given.get("departures") is not None and width > 1:
            raise MultistateError(
                f"`single_years` cannot divide a pool's probabilities over {width:g} years. Give "
                "`departures` as annual rates or moves, and set `measure` to say which."
            )
        return "probabilities"
    table = by_age(as_flows(given["rates"], "rates"), "rates")
    interval = _census_interval(table, width, age_at)
    if interval == 1 and not is_grouped(table, "rates"):
        return "probabilities"
    warn_of_other_question(table)
    given["rates"] = _census_as_rates(table, interval, age_at, youngest)
    return "rates"
