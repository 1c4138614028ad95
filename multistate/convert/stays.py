"""Registers that count a move only after a stay of some months."""

from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import InvalidRatesError, LabelError, MultistateError, warn
from multistate.kernels.chains import chain_views
from multistate.labels.align import match_labels, without_stayers
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import as_non_negative, as_rates, flag_unknown
from multistate.labels.intake import take_in
from multistate.labels.names import DESTINATION, MATRIX, STATE, cells, label
from multistate.repeat.chain_inputs import chain_inputs

Stay = xr.DataArray | float
LONGEST_STAY = 5.0  # Years: what is commonly taken for "permanent".


def as_stay(stay: object, name: str = "stay") -> xr.DataArray:
    """Years of stay, for all moves or by origin or destination."""
    years = as_non_negative(stay, name).compute()
    if STATE in years.dims:
        raise LabelError(
            f"`{name}` is by state. Name that dimension `destination` if the receiving states "
            "count the moves, or `origin` if the sending ones do."
        )
    if not years.ndim and np.isnan(years):
        raise MultistateError(f"`{name}` must be a number of years, not NaN.")
    if (months := (years > LONGEST_STAY) | (years == 3)).any():
        warn(
            f"`{name}` is in years, and {float(years.where(months).max()):g} looks like months. "
            "Three months are 0.25."
        )
    return years


def has_rule(stay: xr.DataArray) -> bool:
    """Whether any moves go uncounted."""
    return bool((stay != 0).any())


def described(stay: xr.DataArray) -> dict[str, float]:
    """The attribute that tells of one rule."""
    return {"stay": float(stay)} if has_rule(stay) and not stay.ndim else {}


def report_other_rule(data: object, name: str, stay: xr.DataArray) -> None:
    """Warn if a result of ours was made under another rule than it is now said to have."""
    made = getattr(data, "attrs", {}).get("stay")
    if isinstance(made, float) and not stay.ndim and made != float(stay):
        warn(f"`{name}` counts moves after a stay of {made:g} years. Give that as `stay`.")


def _with_stay(rates: xr.DataArray, stay: xr.DataArray) -> list[xr.DataArray]:
    if DESTINATION in stay.dims:
        names = ("the destinations of `stay`", "those of `rates`")
        stay = match_labels(stay, DESTINATION, rates, DESTINATION, names)
    return take_in("rates", rates=without_stayers(rates), stay=stay)


def counted(rates: xr.DataArray, stay: xr.DataArray, model: xr.Dataset | None) -> xr.DataArray:
    """The rates that a register with this rule has, from checked rates of all moves."""
    if not has_rule(stay):
        return rates
    rates, stay = _with_stay(rates, stay)
    chain, inputs = chain_inputs(rates, model)
    kernel = partial(chain_views.lasting, model=chain)
    return apply_kernel(kernel, [*inputs, (stay, MATRIX)], [MATRIX])[0]


def _check_found(_: xr.DataArray, error: xr.DataArray) -> None:
    if (failed := error > 1e-8).any():
        raise InvalidRatesError(
            f"No rates give so many moves that last for `stay` ({cells(failed)}): the more people "
            "move, the fewer stay so long. Check that `stay` is in years, and rates are per year."
        )


def all_moves(rates: xr.DataArray, stay: xr.DataArray, model: xr.Dataset | None) -> xr.DataArray:
    """The rates of all moves, from the checked rates of a register with this rule."""
    if not has_rule(stay):
        return rates
    rates, stay = _with_stay(rates, stay)
    chain, inputs = chain_inputs(rates, model)
    kernel = partial(chain_views.from_lasting, model=chain)
    return checked(_check_found, *apply_kernel(kernel, [*inputs, (stay, MATRIX)], [MATRIX, ()]))


def change_stay(
    rates: xr.DataArray, stay: Stay, to: Stay, *, model: xr.Dataset | None = None
) -> xr.DataArray:
    """Move rates under another rule of how long a person must stay for a move to count.

    A move counts if the person makes no other for `stay` years. So the way back from a short
    trip counts, though the way out does not.

    Parameters
    ----------
    rates
        Counted moves per person-year, by `origin` and `destination`.
    stay, to
        The years of stay in the rule of `rates` and in that of the result: 0.25 for three
        months, 0 for every move. Where states have their own rules, give them by `destination`
        (the receiver counts), by `origin` (the sender counts), or by both.
    model
        From `fit_repeat_migration`. Without it those who have just arrived move no more than
        others, and the rules differ far less than real ones do.

    Returns
    -------
    xarray.DataArray
        Moves per person-year by `origin` and `destination`, as the rule `to` counts them.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> rates = xr.DataArray([[0, 0.02], [0.01, 0]], {"origin": states, "destination": states})
    >>> model = xr.Dataset({"return_share": 0.4, "return_rate": 0.7})
    >>> ms.change_stay(rates, 0.25, to=1, model=model).values.round(4)
    array([[0.    , 0.0179],
           [0.0089, 0.    ]])
    """
    old, new = as_stay(stay), as_stay(to, "to")
    report_other_rule(rates, "rates", old)
    result = counted(all_moves(without_stayers(as_rates(rates)), old, model), new, model)
    return label(flag_unknown(result), "rates", rates, units="1/year", **described(new))
