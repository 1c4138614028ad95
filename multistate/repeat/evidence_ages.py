"""Bring a long-interval table to the ages of its evidence."""

from itertools import pairwise

import numpy as np
import xarray as xr

from multistate.ages.lexis import AGE_METHODS, PLANS, to_shorter_interval
from multistate.errors import AssumptionWarning, LabelError, warn
from multistate.labels.ages import by_age
from multistate.labels.checks import choice, report_unused
from multistate.labels.names import AGE, listing
from multistate.wording import either


def _shorten(
    aged: dict[str, xr.DataArray],
    intervals: dict[str, float],
    evidence: str,
    age_at: str,
    youngest: xr.DataArray | str | None,
    method: str,
) -> bool:
    """Give `aged` the ages of its `evidence`, in place. Returns whether that took `youngest`."""
    first, years = aged[evidence][AGE].values[0], intervals[evidence]
    people = aged["population"][AGE].values if "population" in aged else np.empty(0)
    # People who have the table's ages, and not those of the evidence, are the census's own.
    if np.array_equal(people, aged["probabilities"][AGE]) and people[0] != first:
        intervals = intervals | {"population": intervals["probabilities"]}
    # Values given for the youngest are over the long interval, and suit no other input.
    rule = youngest if isinstance(youngest, str) else "copy"
    stand_ins = {"probabilities": youngest, "short": rule, "population": "copy"}
    took = {}
    for name in [name for name in aged if intervals.get(name, 0.0) > years]:
        aged[name], took[name] = to_shorter_interval(
            aged[name],
            intervals[name],
            age_at,
            stand_ins[name],
            shorter=years,
            first=first,
            method="average" if name == "population" else method,
        )
    return took["probabilities"]


def _require_same_ages(aged: dict[str, xr.DataArray], age_at: str | None) -> None:
    """A wide group's mean rate is no evidence on each of its parts, so none is spread over them."""
    for (name, data), (other, theirs) in pairwise(aged.items()):
        ages, others = data[AGE].values, theirs[AGE].values
        if len(ages) != len(others) or not np.allclose(ages, others):
            way = either("`regroup_counts` or `regroup_rates`", "--ages")
            last = "if a census's ages are at the end, say so with `age_at`"
            last = last if age_at is None else "give both for the same range of ages"
            raise LabelError(
                f"The ages of `{name}` ({listing(ages, 5)}) and `{other}` ({listing(others, 5)}) "
                f"differ at {listing(np.setxor1d(ages, others), 5)}. Merge the narrower groups "
                f"with {way}; and {last}."
            )


def report_idle_method(age_method: str, age_at: str | None) -> None:
    """Warn of an `age_method` where there are no cohorts to follow."""
    if age_method != "average":
        plan = age_at in ("start", "end")
        why = "nothing is matched by age" if plan else "`age_at` is not 'start' or 'end'"
        report_unused("age_method", why)


def at_ages_of_evidence(
    arrays: dict[str, xr.DataArray],
    intervals: dict[str, float],
    age_at: str | None,
    youngest: xr.DataArray | str | None,
    age_method: str = "average",
) -> dict[str, xr.DataArray]:
    """The inputs by age at the move, or with `short` alone by the ages of its cohorts.

    Evidence of all ages is about the people of `population`, so their ages stand for its own.
    """
    choice(age_at, (*PLANS, None), "age_at")
    choice(age_method, AGE_METHODS, "age_method")
    aged = {name: by_age(data, name) for name, data in arrays.items() if AGE in data.dims}
    evidence: str | None = next((name for name in ("exit_rate", "short") if name in aged), None)
    if evidence is None and "population" in aged and age_at in ("start", "end"):
        shortest = min((intervals[x] for x in ("exit_rate", "short") if x in arrays), default=0.0)
        evidence, intervals = "population", intervals | {"population": shortest}
    took_youngest = False
    if evidence is None or "probabilities" not in aged:
        if age_at is not None:
            warn("`age_at` has no effect, as no cohorts are matched with other ages. Leave it out.")
    elif age_at is None:
        warn(
            f"`probabilities` is compared with `{evidence}` as if both were by age at the move. "
            "Say when its ages are measured with `age_at`: a census's are usually at the 'end'.",
            AssumptionWarning,
        )
    elif age_at != "move":
        took_youngest = _shorten(aged, intervals, evidence, age_at, youngest, age_method)
    if evidence is None or "probabilities" not in aged or age_at in (None, "move"):
        report_idle_method(age_method, age_at)
    if youngest is not None and not took_youngest:
        warn("`youngest` has no effect, as the fit needs no younger group. Leave it out.")
    _require_same_ages(aged, age_at)
    return arrays | aged
