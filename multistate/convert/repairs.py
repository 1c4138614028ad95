"""Conversions that may need a repair, and what the user is told of it."""

from functools import partial

import xarray as xr

from multistate.errors import InvalidRatesError, MissingDataWarning, RepairWarning, warn
from multistate.kernels.matrices import transitions
from multistate.labels.align import as_array, total
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import (
    METHODS,
    ROUND_OFF,
    as_flows,
    as_per_state,
    choice,
    refuse,
    report_unused,
)
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import DESTINATION, DRAW, MATRIX, ORIGIN, cells
from multistate.wording import either

REPAIRS = ("diagonal", "weighted", "nearest", "likelihood", None)
LINEAR_REPAIRS = ("exponential", None)
REPORT = "_report"
SLIGHT_REPAIR = 5e-4  # A probability that errs by less is right to three decimals.


def _slices(mask: xr.DataArray) -> str:
    return f"{int(mask.sum())} of {mask.size} slices" if mask.ndim else "1 of 1 slices"


def report_linear(_: xr.DataArray, lowest: xr.DataArray, *, allowed: bool) -> None:
    """Tell of the slices in which the linear method gave a negative probability."""
    negative = lowest < -ROUND_OFF
    if not negative.any():
        return
    problem = (
        f"The linear method gives a negative probability in {_slices(negative)} "
        f"({cells(negative, lowest)}), because the rate of leaving exceeds 2 / interval."
    )
    if not allowed:
        raise InvalidRatesError(f"{problem} Use `method='exponential'` or a shorter interval.")
    warn(f"{problem} The exponential method was used for these slices.", RepairWarning)


def report_rates(
    _: xr.DataArray, report: xr.DataArray, *, repair: str | None, slight: float = ROUND_OFF
) -> None:
    """Tell of the slices that have no valid rates, unless no probability errs by over `slight`."""
    if not report.values.any():
        return
    status, lowest, change, error = (report.isel({REPORT: k}) for k in range(4))
    singular = status == transitions.SINGULAR
    invalid = (status > transitions.NEGATIVE) | (error > slight)
    if singular.any():
        problem = (
            f"`probabilities` is singular in {_slices(singular)} ({cells(singular)}): no finite "
            "rates give it. Merge states or age groups that have few people, or use a shorter "
            "interval."
        )
        if repair is None or DRAW not in singular.dims:
            raise InvalidRatesError(problem)
        warn(f"{problem} These draws are NaN.", MissingDataWarning)
    if not (invalid := invalid & ~singular).any():
        return
    problem = f"No valid rates give `probabilities` exactly in {_slices(invalid)}"
    if repair and status.max() <= transitions.NEGATIVE and error.max() < SLIGHT_REPAIR:
        warn(f"{problem}; repaired ones do to within {float(error.max()):.2g}.", RepairWarning)
        return
    problem += f" ({cells(invalid)})"
    if (lowest < 0).any():
        problem += f": the exact solution has negative rates, the lowest {float(lowest.min()):.3g}"
    if (unreal := status == transitions.COMPLEX).any():
        problem += f". In {int(unreal.sum())} the logarithm is complex, and rates are a poor guide"
    if repair is None:
        raise InvalidRatesError(f"{problem}. Choose a `repair`, such as 'weighted'.")
    if (failed := status == transitions.NOT_CONVERGED).any():
        problem += f". The likelihood search did not converge in {cells(failed)}"
    warn(
        f"{problem}. The {repair!r} repair changed rates by at most {float(change.max()):.3g} a "
        f"year, and they reproduce the probabilities to within {float(error.max()):.3g}."
        + either(" `repair_diagnostics` gives these figures for each slice.", ""),
        RepairWarning,
    )


def _check_weights(weights: xr.DataArray) -> None:
    refuse(weights.isnull(), None, "`counts` has unknown values", "Fill them in, or omit `counts`.")


def solve_for_rates(
    probabilities: xr.DataArray,
    interval: float,
    method: str,
    repair: str | None,
    counts: xr.DataArray | None = None,
) -> tuple[xr.DataArray, ...]:
    """Rates, mortality and the repair report for checked probabilities. Tells nothing yet."""
    choice(method, METHODS, "method")
    choice(repair, REPAIRS, "repair")
    weights = xr.DataArray(1.0)
    if counts is not None and repair == "likelihood":
        if DESTINATION in as_array(counts, "counts").dims:
            counts = total(as_flows(counts, "counts"), DESTINATION)
        at_risk = Amount(as_per_state(counts, "counts"), base_of="probabilities")
        probabilities, weights = take_in(
            "probabilities", probabilities=probabilities, counts=at_risk
        )
        weights = checked(_check_weights, weights)
    elif counts is not None:
        report_unused("counts", "it weights only the repair 'likelihood'")
    return apply_kernel(
        partial(
            transitions.backward, interval=interval, method=method, repair=repair or "diagonal"
        ),
        [(probabilities, MATRIX), (weights, [ORIGIN])],
        [MATRIX, [ORIGIN], [REPORT]],
        {REPORT: 4},
    )


def valid_rates(
    probabilities: xr.DataArray,
    interval: float,
    method: str,
    repair: str | None,
    counts: xr.DataArray | None = None,
    slight: float = ROUND_OFF,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Rates and mortality for checked probabilities, with any repair reported on the rates."""
    rates, mortality, report = solve_for_rates(probabilities, interval, method, repair, counts)
    tell = partial(report_rates, repair=repair, slight=slight)
    return checked(tell, rates, report, whole=[*MATRIX, REPORT]), mortality


def valid_probabilities(
    rates: xr.DataArray, mortality: xr.DataArray, interval: float, method: str, *, allowed: bool
) -> xr.DataArray:
    """Probabilities for checked rates, with any repair reported."""
    choice(method, METHODS, "method")
    probabilities, lowest = apply_kernel(
        partial(transitions.forward, interval=interval, method=method),
        [(rates, MATRIX), (mortality, [ORIGIN])],
        [MATRIX, []],
    )
    if method == "exponential":
        return probabilities
    return checked(partial(report_linear, allowed=allowed), probabilities, lowest)
