"""A long-interval matrix, matched with the short-interval evidence that calibrates it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, MultistateError, warn
from multistate.kernels.matrices.transitions import power
from multistate.labels.align import stayers, total
from multistate.labels.apply import checked
from multistate.labels.checks import (
    as_conditional,
    as_per_state,
    as_positive,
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
from multistate.repeat.evidence_ages import at_ages_of_evidence
from multistate.repeat.repeat_models import CONDITIONAL
from multistate.wording import either

NEVER_POOLED = (DRAW, YEAR, SCENARIO)
MOST_MOVES = 50  # A year: beyond any `repeat_rate` that people could have.
# Moves over those that a five-year table shows: about 1.3 to 2.4 in five countries' median regions.
MOST_TIMES = 5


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


def _dims_to_pool(
    long: xr.DataArray, evidence: list[xr.DataArray], weights: xr.DataArray | None
) -> list[Hashable]:
    """The dimensions of the long table that the evidence does not tell apart."""
    if not evidence:
        evidence = [long.isel({DESTINATION: 0}, drop=True)]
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


def _check_leaving(leaving: xr.DataArray) -> None:
    refuse(
        leaving > 1,
        leaving,
        "`short` has no destinations, so it is the probability of leaving, but it exceeds 1",
        "Divide counts by the persons at risk, and per cent by 100.",
    )


def _short_leaving(short: xr.DataArray | float) -> xr.DataArray:
    """The probability of leaving, as it is given or from a whole matrix."""
    if isinstance(short, xr.DataArray) and DESTINATION in (*short.dims, *short.coords):
        return 1 - stayers(as_conditional(short, "short", CONDITIONAL))
    return checked(_check_leaving, as_per_state(short, "short"))


def _with_ages_of_prior(
    arrays: dict[str, xr.DataArray], prior: xr.DataArray | None, age_at: str | None
) -> dict[str, xr.DataArray]:
    """The inputs whose ages are to be matched. A prior by age stands in for evidence by age."""
    evidence = [arrays[name] for name in ("exit_rate", "short") if name in arrays]
    if prior is None or any(AGE in piece.dims for piece in evidence):
        return arrays
    if age_at is None:
        warn(
            "`prior` is by age at the move, and `probabilities` is taken to be. Say when its "
            "ages are measured with `age_at`: a census's are usually at the 'end'.",
            AssumptionWarning,
        )
        return arrays
    return arrays | {"exit_rate": arrays["probabilities"] if age_at == "move" else prior}


def needs_weights(long: xr.DataArray, evidence: Sequence[object]) -> bool:
    """Whether there are two kinds of evidence, or one with less detail than the table."""
    detail = {ORIGIN if dim == STATE else dim for dim in getattr(evidence[0], "dims", ())}
    return len(evidence) > 1 or bool(other_dims(long, *detail, DESTINATION, *NEVER_POOLED))


def match_evidence(
    probabilities: xr.DataArray,
    interval: float,
    exit_rate: xr.DataArray | float | None,
    short: xr.DataArray | float | None,
    short_interval: float,
    population: xr.DataArray | None,
    age_at: str | None,
    youngest: xr.DataArray | str | None,
    *,
    has_prior: bool = False,
    prior_by_age: xr.DataArray | None = None,
    age_method: str = "average",
) -> Matched:
    """Check and align the inputs of a calibration, and find the dimensions to pool.

    With a prior there may be no evidence, and the caller judges whether `population` is idle.
    """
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
        arrays["short"] = _short_leaving(short)
    if len(arrays) == 1 and not has_prior:
        raise MultistateError(
            "One matrix cannot show repeat moves. Give `exit_rate` (annual moves per person, by "
            "state or one national figure) or `short` (a matrix, or the share who leave, over a "
            "shorter interval). With neither, a model can be fitted from a `prior`."
        )
    if short is None and intervals["short"] != 1:
        report_unused("short_interval", "there is no `short`")
    if population is not None:
        arrays["population"] = as_per_state(population, "population")
    aged = _with_ages_of_prior(arrays, prior_by_age, age_at)
    stands_in = aged is not arrays
    try:
        aged = at_ages_of_evidence(aged, intervals, age_at, youngest, age_method)
    except LabelError as error:
        if not stands_in:
            raise
        raise LabelError(str(error).replace("`exit_rate`", "`prior`")) from error
    arrays = {
        name: array if stands_in and name == "exit_rate" else aged[name]
        for name, array in arrays.items()
    }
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
    elif not has_prior and not needs_weights(long, list(aligned.values())):
        report_unused("population", "the evidence has all the detail of `probabilities`")
    if aligned and (empty := total(weights, *pooled) == 0).any():
        # Where the data are for some origins only, the rest have no people and no leavers.
        left = (stayers(long) < 1).any(pooled)
        refuse(empty & left, None, "`population` is 0", "Leave the state out.")
        weights = weights.where(~empty, 1e-100)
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
        "Check that both cover the same people and boundaries, and that rates are per year."
        + " Beside an age peak, set `age_method` to 'smooth'." * (AGE in given.dims),
    )


def warn_of_too_many(matched: Matched, markov: xr.DataArray) -> None:
    """Warn if most exit rates are as far above the table's `markov` ones as several years' are."""
    times = matched.leaving[0.0] / markov.where(markov > 0)
    limit = MOST_TIMES * max(matched.interval / 5, 1)  # A longer interval hides more.
    if 2 * (times > limit).sum() > times.count():
        warn(
            f"`exit_rate` implies {float(times.median()):.1f} times the moves that `probabilities` "
            "shows, where a register and a five-year census usually differ about twofold. Are "
            "these the moves of several years? If so, divide them by the number of years."
        )
