"""A long-interval matrix, matched with the short-interval evidence that calibrates it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import xarray as xr

from multistate.ages.lexis import PLANS, to_shorter_interval
from multistate.errors import AssumptionWarning, LabelError, MultistateError, warn
from multistate.kernels.matrices.transitions import power
from multistate.labels.ages import by_age
from multistate.labels.align import stayers, total
from multistate.labels.apply import checked
from multistate.labels.checks import (
    as_conditional,
    as_per_state,
    as_positive,
    choice,
    refuse,
    report_unused,
)
from multistate.labels.intake import take_in
from multistate.labels.names import (
    AGE,
    DESTINATION,
    DRAW,
    MATRIX,
    ORIGIN,
    SCENARIO,
    SEX,
    STATE,
    YEAR,
    listing,
    other_dims,
)
from multistate.repeat.repeat_models import CONDITIONAL
from multistate.wording import either

NEVER_POOLED = (DRAW, YEAR, SCENARIO)
MOST_MOVES = 50  # A year: beyond any `repeat_rate` that people could have.


@dataclass(frozen=True)
class Matched:
    """Aligned inputs. `leaving` maps an interval to its evidence: 0 is for exit rates."""

    probabilities: xr.DataArray
    interval: float
    leaving: dict[float, xr.DataArray]
    weights: xr.DataArray
    pooled: list[Hashable]

    def mean(self, values: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
        """`values` by origin and group, averaged to the detail of the evidence `like`."""
        dims = self.pooled if ORIGIN in like.dims else [*self.pooled, ORIGIN]
        weights = self.weights.broadcast_like(values)
        return total(values * weights, *dims) / total(weights, *dims)


def _long_run_shares(probabilities: xr.DataArray) -> xr.DataArray:
    ordered = probabilities.transpose(..., *MATRIX)
    shares = ordered.copy(data=power(ordered.values, 4096)).mean(ORIGIN, skipna=False)
    return stayers(ordered).copy(data=shares.values)


def _shorten(
    aged: dict[str, xr.DataArray],
    intervals: dict[str, float],
    evidence: str,
    age_at: str,
    youngest: xr.DataArray | str | None,
) -> bool:
    """Give `aged` the ages of its `evidence`, in place. Returns whether that took `youngest`."""
    first, years = aged[evidence][AGE].values[0], intervals[evidence]
    if "population" in aged and np.array_equal(aged["population"][AGE], aged["probabilities"][AGE]):
        intervals = intervals | {"population": intervals["probabilities"]}
    # Values given for the youngest are over the long interval, and suit no other input.
    rule = youngest if isinstance(youngest, str) else "copy"
    stand_ins = {"probabilities": youngest, "short": rule, "population": "copy"}
    took = {}
    for name in [name for name in aged if intervals.get(name, 0.0) > years]:
        aged[name], took[name] = to_shorter_interval(
            aged[name], intervals[name], age_at, stand_ins[name], shorter=years, first=first
        )
    return took["probabilities"]


def _require_same_ages(aged: dict[str, xr.DataArray]) -> None:
    """A wide group's mean rate is no evidence on each of its parts, so none is spread over them."""
    for (name, data), (other, theirs) in pairwise(aged.items()):
        ages, others = data[AGE].values, theirs[AGE].values
        if len(ages) != len(others) or not np.allclose(ages, others):
            way = either("`regroup_counts` or `regroup_rates`", "--ages")
            raise LabelError(
                f"The ages of `{name}` ({listing(ages, 5)}) and `{other}` ({listing(others, 5)}) "
                f"differ at {listing(np.setxor1d(ages, others), 5)}. Merge the narrower groups "
                f"with {way}; and if a census's ages are at the end, say so with `age_at`."
            )


def _at_ages_of_evidence(
    arrays: dict[str, xr.DataArray],
    intervals: dict[str, float],
    age_at: str | None,
    youngest: xr.DataArray | str | None,
) -> dict[str, xr.DataArray]:
    """The inputs by age at the move, or with `short` alone by the ages of its cohorts."""
    choice(age_at, (*PLANS, None), "age_at")
    aged = {name: by_age(data, name) for name, data in arrays.items() if AGE in data.dims}
    evidence = next((name for name in ("exit_rate", "short") if name in aged), None)
    took_youngest = False
    if evidence is None or "probabilities" not in aged:
        if age_at is not None:
            warn("`age_at` has no effect unless the table and the evidence are both by age.")
    elif age_at is None:
        warn(
            f"`probabilities` is compared with `{evidence}` as if both were by age at the move. "
            "Say when its ages are measured with `age_at`: a census's are usually at the 'end'.",
            AssumptionWarning,
        )
    elif age_at != "move":
        took_youngest = _shorten(aged, intervals, evidence, age_at, youngest)
    if youngest is not None and not took_youngest:
        warn("`youngest` has no effect, as the fit needs no younger group. Leave it out.")
    _require_same_ages(aged)
    return arrays | aged


def _dims_to_pool(
    long: xr.DataArray, evidence: list[xr.DataArray], weights: xr.DataArray | None
) -> list[Hashable]:
    """The dimensions of the long table that the evidence does not tell apart."""
    detail = [set(other_dims(piece, ORIGIN, *NEVER_POOLED)) for piece in evidence]
    if detail[0] != detail[-1] or (finer := (detail[0] - set(long.dims)) & {AGE, SEX}):
        way = either("Average over it with `regroup_rates`", "Pool it, or pick one with --select")
        raise LabelError(
            "`exit_rate` and `short` must have the same detail, and no more than `probabilities`, "
            f"but they differ in {listing(detail[0] ^ detail[-1] or finer)}. {way}."
        )
    weighed = () if weights is None else weights.dims
    lacking = [d for d in other_dims(long, *MATRIX, *NEVER_POOLED) if d not in detail[0]]
    if unweighed := [d for d in lacking if d in (AGE, SEX) and d not in weighed]:
        raise LabelError(
            f"`probabilities` is by {listing(unweighed)} and the evidence is not. Give "
            "`population` in the same detail to weight them, or fit to the table for all together."
        )
    if extra := [d for d in weighed if d not in long.dims]:
        way = either("Sum it, or select one", "Sum it, or pick one with --select")
        raise LabelError(f"`population` is by {listing(extra)} and `probabilities` is not. {way}.")
    return [dim for dim in lacking if dim in weighed]


def _assumed_weights(long: xr.DataArray, evidence: list[xr.DataArray]) -> xr.DataArray:
    if national := any(ORIGIN not in piece.dims for piece in evidence):
        warn(
            "A national figure needs `population` to weight the states. Without it they are "
            "weighted by the long-run distribution that `probabilities` implies."
        )
    return _long_run_shares(long) + 1e-12 if national or len(evidence) > 1 else xr.DataArray(1.0)


def _check_exit_rate(rates: xr.DataArray) -> None:
    way = either("`rates_from_counts` gives rates", "use --register, with their --population")
    refuse(
        rates > MOST_MOVES,
        rates,
        "`exit_rate` is too high for moves per person-year",
        f"If these are counts, {way}; if they are per 1,000, divide them.",
    )


def needs_weights(long: xr.DataArray, evidence: Sequence[object]) -> bool:
    """Whether there are two kinds of evidence, or one with less detail than the table."""
    detail = {ORIGIN if dim == STATE else dim for dim in getattr(evidence[0], "dims", ())}
    return len(evidence) > 1 or bool(other_dims(long, *detail, DESTINATION, *NEVER_POOLED))


def match_evidence(
    probabilities: xr.DataArray,
    interval: float,
    exit_rate: xr.DataArray | float | None,
    short: xr.DataArray | None,
    short_interval: float,
    population: xr.DataArray | None,
    age_at: str | None,
    youngest: xr.DataArray | str | None,
) -> Matched:
    """Check and align the inputs of a calibration, and find the dimensions to pool."""
    intervals = {
        "probabilities": as_positive(interval, "interval"),
        "exit_rate": 0.0,
        "short": as_positive(short_interval, "short_interval"),
    }
    arrays = {"probabilities": as_conditional(probabilities, "probabilities", CONDITIONAL)}
    if exit_rate is not None:
        arrays["exit_rate"] = checked(_check_exit_rate, as_per_state(exit_rate, "exit_rate"))
    if short is not None:
        if not intervals["short"] < intervals["probabilities"]:
            raise MultistateError("`short_interval` must be shorter than `interval`.")
        arrays["short"] = 1 - stayers(as_conditional(short, "short", CONDITIONAL))
    if len(arrays) == 1:
        raise MultistateError(
            "One matrix cannot show repeat moves. Give `exit_rate` (annual moves per person, by "
            "state or one national figure) or `short` (a matrix over a shorter interval)."
        )
    if short is None and intervals["short"] != 1:
        report_unused("short_interval", "there is no `short`")
    if population is not None:
        arrays["population"] = as_per_state(population, "population")
    arrays = _at_ages_of_evidence(arrays, intervals, age_at, youngest)
    aligned = {
        name: array.compute()
        if name == "probabilities"
        else array.compute().reset_coords(drop=True)
        for name, array in zip(arrays, take_in(**arrays), strict=True)
    }
    long, weights = aligned.pop("probabilities"), aligned.pop("population", None)
    pooled = _dims_to_pool(long, list(aligned.values()), weights)
    if weights is None:
        weights = _assumed_weights(long, list(aligned.values()))
    elif not needs_weights(long, list(aligned.values())):
        report_unused("population", "the evidence has all the detail of `probabilities`")
    refuse(total(weights, *pooled) == 0, None, "`population` is 0", "Leave the state out.")
    leaving = {intervals[name]: piece for name, piece in aligned.items()}
    return Matched(long, intervals["probabilities"], leaving, weights, pooled)


def refuse_too_few(matched: Matched, years: float, least: xr.DataArray, slack: float) -> None:
    """Refuse evidence of fewer moves than the long-interval migrants must have made."""
    given = matched.leaving[years]
    what = "`short` has" if years else "`exit_rate` implies"
    refuse(
        given < least * (1 - slack),
        given / least.where(least > 0),
        f"{what} fewer moves than the migrants in `probabilities` must have made, and no model of "
        "repeat migration can meet that. As a fraction of the least possible it is",
        "Check that both cover the same people and boundaries, and that rates are per year.",
    )
