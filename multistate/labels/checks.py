"""Checks of values and options. Each `as_` function returns its input, fit to compute with."""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import MissingDataWarning, MultistateError, warn
from multistate.kernels.matrices.stacks import diagonal, is_plain, row_sums
from multistate.labels.align import (
    as_array,
    as_by_origin,
    as_matrix,
    nearest_hint,
    quoted,
    stayers,
    total,
    without_stayers,
)
from multistate.labels.apply import Dims, checked
from multistate.labels.names import (
    AGE,
    DESTINATION,
    MATRIX,
    MORTALITY,
    ORIGIN,
    cells,
    listing,
    show,
    transposed,
)
from multistate.labels.units import warn_unless_loss_rates, warn_unless_move_rates
from multistate.wording import either

METHODS = ("exponential", "linear")
EXACT = 1e-12
ROUND_OFF = 1e-6  # What arithmetic in single precision can leave, relative to 1.
MOST_ROUNDING = 0.03


def choice(value: Any, options: tuple[Any, ...], name: str) -> None:
    """Refuse an option that does not exist."""
    if not isinstance(value, str | int | np.integer | None) or value not in options:
        raise MultistateError(
            f"`{name}` cannot be {show(value)}{nearest_hint(value, options)}. "
            f"Choose from {listing(options, 20)}."
        )


def as_positive(value: Any, name: str, what: str = "number of years") -> float:
    """A positive, finite number."""
    try:
        number = math.nan if isinstance(value, bool | str) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        shown = type(value).__name__ if np.ndim(value) else show(value)
        raise MultistateError(f"`{name}` must be one positive {what}, not {shown}.")
    return number


def as_count(value: Any, name: str) -> int:
    """A whole number, at least 1."""
    number = as_positive(value, name, "whole number")
    if number != int(number):
        raise MultistateError(f"`{name}` must be a whole number, not {number:g}.")
    return int(number)


def as_level(level: Any) -> float:
    """The coverage of an interval."""
    if (number := as_positive(level, "level", "fraction")) >= 1:
        raise MultistateError(f"`level` must be a fraction such as 0.95, not {number:g}.")
    return number


def report_unused(name: str, why: str) -> None:
    """Warn of an argument that has no effect."""
    warn(f"`{name}` has no effect: {why}. Leave it out.")


def refuse(mask: xr.DataArray, values: xr.DataArray | None, problem: str, remedy: str) -> None:
    """Raise an error that names the cells where `mask` holds, if there are any."""
    if mask.values.any():
        raise MultistateError(f"{problem} ({cells(mask, values)}). {remedy}")


def check_non_negative(data: xr.DataArray, name: str) -> xr.DataArray | None:
    """Refuse negative and infinite values. Returns the data if round-off below 0 was made 0."""
    if is_plain(data.values):
        return None
    refuse(data == np.inf, None, f"`{name}` has infinite values", "Use NaN for what is unknown.")
    if not (data.values < 0).any():
        return None
    # Beside large counts, a mark such as -1 must not pass for round-off.
    noise = min(ROUND_OFF / 2 * max(float(data.max()), 1.0), 1e-3)
    refuse(
        data < -noise,
        data,
        f"{quoted(name)} has negative values",
        "Use gross numbers, not net ones, and "
        + either("NaN for what is unknown.", "name a mark of unknown values with --missing."),
    )
    return data.clip(min=0)


def as_non_negative(data: object, name: str) -> xr.DataArray:
    """An array of any shape with no negative or infinite value."""
    return checked(partial(check_non_negative, name=name), as_array(data, name))


def as_per_state(data: object, name: str) -> xr.DataArray:
    """Stocks or per-state rates, along `origin`."""
    return as_by_origin(as_non_negative(data, name), name)


def as_loss_rates(data: object, name: str = MORTALITY) -> xr.DataArray:
    """Rates of death or emigration, along `origin`. None is 0."""
    rates = as_per_state(0.0 if data is None else data, name)
    return checked(partial(warn_unless_loss_rates, name=name), rates, whole=[AGE])


def as_flows(data: object, name: str) -> xr.DataArray:
    """Counts by origin and destination."""
    return as_non_negative(as_matrix(data, name), name)


def _check_rates(rates: xr.DataArray, name: str) -> xr.DataArray | None:
    values = rates.variable.transpose(..., *MATRIX).values
    if is_plain(values):
        return None
    own, finite = diagonal(values), values.max() < np.inf
    tolerance = max(1e-6, 100 * float(np.finfo(np.result_type(values, np.float32)).eps))
    if finite and np.count_nonzero(values < 0) == np.count_nonzero(own < 0):
        with np.errstate(invalid="ignore"):
            if ((own >= 0) | (np.abs(row_sums(values)) <= EXACT - tolerance * own)).all():
                return None
    moves, own_rate = without_stayers(rates), stayers(rates)
    if not (moves > 0).any() and (moves < -ROUND_OFF).any() and (own_rate > 0).any():
        raise MultistateError(
            f"`{name}` has negative values off the diagonal ({cells(moves < 0, moves)}) and "
            "positive ones on it. If this is the literature's M matrix, "
            + either("use `from_m_matrix`.", "change its signs and empty its diagonal.")
        )
    mended = check_non_negative(moves, name)
    rows = total(rates, DESTINATION)
    swapped = (abs(total(rates, ORIGIN)) <= EXACT + tolerance * abs(rates).max()).all()
    refuse(
        (own_rate < -ROUND_OFF) & ~(abs(rows) <= ROUND_OFF - tolerance * own_rate) & rows.notnull(),
        rows,
        f"Rows of `{name}` have a negative diagonal but do not sum to 0",
        "Its columns do. Are origin and destination swapped?"
        if swapped
        else "Set the diagonal to 0 and give mortality apart"
        + either("; `from_generator` separates them.", "."),
    )
    return mended


def _check_move_rates(rates: xr.DataArray, name: str) -> xr.DataArray | None:
    mended = _check_rates(rates, name)
    warn_unless_move_rates(rates, name)
    return mended


def as_rates(data: object, name: str = "rates") -> xr.DataArray:
    """Rates by origin and destination. The caller must ignore the diagonal."""
    return checked(partial(_check_move_rates, name=name), as_matrix(data, name), whole=MATRIX)


def as_per_person(data: object, name: str) -> xr.DataArray:
    """Rates or probabilities of any shape. The diagonal of a generator becomes 0."""
    array = as_array(data, name)
    if DESTINATION not in array.dims:
        return as_non_negative(array, name)
    return checked(partial(_check_rates, name=name), as_matrix(array, name), whole=MATRIX).clip(
        min=0
    )


def _rounding_allowance(size: int, decimals: int) -> float:
    return min(size * 0.5 * 10.0**-decimals, MOST_ROUNDING) - 1e-9


def _refuse_row_sums(probabilities: xr.DataArray, rows: xr.DataArray, name: str) -> None:
    allowance = _rounding_allowance(probabilities.sizes[ORIGIN], 3)
    over = rows > 1 + allowance
    if not over.any():
        return
    problem = f"Rows of `{name}` do not sum to 1 ({cells(over, rows)})"
    columns = total(probabilities, ORIGIN)
    if ((abs(rows - 100) < 25) | ~over).all():
        raise MultistateError(f"{problem}. These look like percentages: divide them by 100.")
    if not (abs(columns - 1) > allowance).any():
        raise MultistateError(
            f"{problem}, but its columns do. Are origin and destination swapped? If it is a table "
            "of last moves, convert it with that `question`."
        )
    if not (columns > 1 + allowance).any():
        raise MultistateError(
            f"{problem}, but no column exceeds 1. Are origin and destination swapped?"
        )
    raise MultistateError(
        f"{problem}. If these are counts, or rounded to fewer than three decimals, "
        + either("pass them through `probabilities_from_counts`.", "give them as transitions.")
    )


def _check_probabilities(
    probabilities: xr.DataArray, name: str, deaths: bool | None
) -> xr.DataArray | None:
    mended = check_non_negative(probabilities, name)
    probabilities = transposed(probabilities if mended is None else mended, ..., *MATRIX)
    sums = row_sums(probabilities.values)
    if sums.min() >= 1 - EXACT and sums.max() <= 1 + EXACT:
        return mended
    rows = probabilities.isel({DESTINATION: 0}, drop=True).copy(data=sums)
    _refuse_row_sums(probabilities, rows, name)
    refuse(
        (stayers(probabilities) == 0).all(ORIGIN)
        & (rows > 0).any(ORIGIN)
        & (rows < 0.99).all(ORIGIN),
        None,
        f"`{name}` has no stayers on its diagonal",
        "Put the probability of staying there, or check that these are not rates.",
    )

    # A shortfall is deaths, unless every row of the slice is within its printed precision of 1.
    size, gap = probabilities.sizes[ORIGIN], np.abs(sums - 1).max(axis=-1)
    over = sums > 1 + EXACT
    rounded = np.array(gap < _rounding_allowance(size, 3))
    rounded &= over.any(axis=-1) | (gap < 1e-6) & (probabilities.dtype == np.float32)
    for decimals in range(3, 9):
        near = np.array((gap > EXACT) & (gap < _rounding_allowance(size, decimals)) & ~rounded)
        if near.any():
            digits = probabilities.values[near].astype(float) * 10.0**decimals
            rounded[near] = np.abs(digits - np.round(digits)).max(axis=(1, 2)) < 1e-4
    if deaths is None:  # Rounding errs both ways, unless it has turned small cells into 0.
        rounded &= (
            (sums >= 1 - EXACT).any(axis=-1)
            | (gap < 1e-6)
            | (probabilities.values == 0).any(axis=(-2, -1))
        )
    rescale = over | rounded[..., None] & (not deaths)
    return probabilities / rows.where(rows.copy(data=rescale), 1.0) if rescale.any() else mended


def as_probabilities(
    data: object, name: str = "probabilities", deaths: bool | None = None
) -> xr.DataArray:
    """Probabilities whose rows sum to 1, less the dead. Rounded rows are scaled to 1.

    `deaths` says whether the rows are known to fall short by deaths, or known not to.
    """
    matrix = as_matrix(data, name)
    valid = checked(partial(_check_probabilities, name=name, deaths=deaths), matrix, whole=MATRIX)
    return transposed(valid, *matrix.dims)


def _check_no_deaths(probabilities: xr.DataArray, name: str, reason: str) -> None:
    rows = total(probabilities, DESTINATION)
    refuse(
        rows < 1 - 1e-6,
        rows,
        f"Rows of `{name}` do not sum to 1",
        f"{reason} To divide each row by its sum, "
        + either("use `probabilities_from_counts`.", "give them as transitions."),
    )


def as_conditional(data: object, name: str, reason: str) -> xr.DataArray:
    """Probabilities conditional on survival, as a census gives them."""
    check = partial(_check_no_deaths, name=name, reason=reason)
    return checked(check, as_probabilities(data, name, deaths=False), whole=MATRIX)


def _warn_if_unknown(result: xr.DataArray, dims: Dims, whole: bool) -> None:
    sample = result.variable.isel(dict.fromkeys(dims, 0)) if whole else result
    if np.isnan(sample.values.min()):
        unknown = result.isnull().any([dim for dim in dims if dim in result.dims])
        warn(
            f"The input has unknown values (NaN), so the result is NaN where it needs them "
            f"({cells(unknown)}). Fill in the input, or leave these slices out.",
            MissingDataWarning,
        )


def flag_unknown(result: xr.DataArray, dims: Dims = MATRIX, *, whole: bool = False) -> xr.DataArray:
    """Warn once if `result` has NaN, naming the slices along the dimensions besides `dims`.

    `whole` says that a slice is NaN throughout or not at all, so that one cell tells.
    """
    return checked(partial(_warn_if_unknown, dims=dims, whole=whole), result)
