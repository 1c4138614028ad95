"""The inputs of `flows_from_stocks`, checked and brought to the same labels."""

from collections.abc import Hashable, Mapping

import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, MultistateError, warn
from multistate.labels.ages import has_numeric_ages
from multistate.labels.align import (
    as_array,
    as_by_origin,
    as_matrix,
    nearest_hint,
    require_dims,
    total,
    without_stayers,
)
from multistate.labels.apply import checked
from multistate.labels.checks import as_non_negative
from multistate.labels.intake import ALTERNATIVES, Amount, selecting, take_in
from multistate.labels.names import (
    AGE,
    BIRTHPLACE,
    DESTINATION,
    ORIGIN,
    STATE,
    YEAR,
    listing,
    other_dims,
    show,
)
from multistate.labels.sexes import with_one_sex_dimension
from multistate.spatial.companions import borrowed, offset_on_ages, picked_for
from multistate.stocks.stock_labels import (
    AT_END,
    Named,
    by_cohort,
    refuse_totals,
    report_one_birthplace,
    report_parts,
    years_between,
)
from multistate.wording import either

PLACES = (BIRTHPLACE, ORIGIN, DESTINATION)
NEWBORN = "Enter those born in the period as a cohort of `start`, living where they were born"


def _as_amount(data: object, name: str) -> xr.DataArray:
    """One input, with its states along `origin`."""
    array = as_array(data, name)
    refuse_totals(array, name)
    if name == "offset":
        report_one_birthplace(array)
        matrix = borrowed(as_matrix(array, name))
        # A table of migrants often leaves its diagonal blank.
        return as_non_negative(matrix.fillna(without_stayers(matrix)), name)
    if name in ("start", "end", "deaths") and {*array.dims} & {*PLACES, STATE} == {ORIGIN, STATE}:
        array = array.rename({ORIGIN: BIRTHPLACE})  # As `read_table` names a birthplace.
    if name in ("start", "end"):
        require_dims(array, name, BIRTHPLACE)
    if name != "total" and ORIGIN not in array.dims:
        require_dims(array, name, STATE)
    return as_by_origin(as_non_negative(array, name), name)


def _by_period(arrays: Named, years: float | None) -> Named:
    """The inputs with the year at which their period starts, as `year` means everywhere."""
    end = arrays["end"]
    if YEAR not in end.coords:
        return arrays
    if years and YEAR in end.dims:
        return arrays | {
            name: data.assign_coords({YEAR: data[YEAR] - years})
            for name, data in arrays.items()
            if name in AT_END and YEAR in data.coords
        }
    if YEAR in end.dims:
        return arrays
    picked = {name: picked_for(arrays[name], end) for name in AT_END if name in arrays}
    dated = {YEAR: end[YEAR].variable}
    for name, data in picked.items():
        if YEAR in data.coords and not data[YEAR].variable.equals(dated[YEAR]):  # type: ignore[no-untyped-call]
            raise LabelError(
                f"`end` is for {show(end[YEAR].values[()])}, and `{name}` for "
                f"{listing(data[YEAR].values.ravel())}. Select the same year from both."
            )
    return arrays | {name: data.drop_vars(YEAR, errors="ignore") for name, data in picked.items()}


def _summed_to(data: xr.DataArray, name: str, kept: set[Hashable]) -> xr.DataArray:
    """`data` without the dimensions that the stocks lack."""
    for dim in other_dims(data, *kept, *ALTERNATIVES):
        labels = data[dim].values
        if len(labels) > 1:
            pick = selecting(dim, labels[-1], drop=True)
            if dim == YEAR and name not in ("births", "deaths"):
                raise LabelError(f"`{name}` is by year and the stocks are not. Pick one: {pick}.")
            warn(
                f"`{name}` is by {dim} and the stocks are not, so it is summed over "
                f"{listing(labels, 3)}. If the stocks are for one, pick it, as with {pick}.",
                AssumptionWarning,
            )
        data = total(data, dim)
    return data


def _refuse_repeats(data: xr.DataArray, name: str, detail: list[Hashable]) -> None:
    """An amount that lacks a dimension of the stocks would count in full for each label."""
    if absent := [dim for dim in detail if dim not in data.dims]:
        way = f"Give it by {absent[0]}, or add up the other inputs over {absent[0]}"
        raise LabelError(
            f"`{name}` is not by {absent[0]}, as the stocks are, and cannot be shared out. "
            + (
                f"{NEWBORN}, and leave out `births`."
                if (name, absent[0]) == ("births", AGE)
                else f"{way}."
            )
        )


def _warn_if_by_mothers_age(births: xr.DataArray) -> None:
    if has_numeric_ages(births) and (births.isel({AGE: births[AGE].values >= 15}) > 0).any():
        warn(
            "`births` has some at ages of 15 and over, and they are taken out of those cohorts. If "
            f"that is the mother's age, leave out `births`. {NEWBORN}.",
            AssumptionWarning,
        )


def _birthplaces(start: xr.DataArray) -> list[Hashable]:
    """The states in their order, and then the birthplaces outside them."""
    if not {BIRTHPLACE, ORIGIN} <= {*start.indexes}:
        raise LabelError("`start` needs labels for its birthplaces and states, to match the two.")
    places, states = start.indexes[BIRTHPLACE], start.indexes[ORIGIN]
    outside = places[~places.isin(states)]
    if len(absent := states[~states.isin(places)]):
        raise LabelError(
            f"These states are not among the birthplaces of `start`: {listing(absent)}"
            f"{nearest_hint(absent[0], outside)}. Correct the labels, or "
            + either("add them with `.reindex`", "add rows")
            + " for those born there."
        )
    return [*states, *outside]


def matched_stocks(given: Mapping[str, object], *, differencing: bool) -> Named:
    """Those of the inputs that were given, by argument. None repeats an amount."""
    arrays = {name: _as_amount(data, name) for name, data in given.items() if data is not None}
    if missing := {"start", "end"} - {*arrays}:
        raise MultistateError(f"`{min(missing)}` is needed: persons by birthplace and state.")
    years = years_between(arrays["start"], arrays["end"])
    arrays = _by_period(with_one_sex_dimension(arrays), years)
    arrays = by_cohort(arrays, years, differencing=differencing)
    report_parts(arrays)
    start, sizes = arrays["start"], {**arrays["end"].sizes, **arrays["start"].sizes}
    detail = [dim for dim in sizes if dim not in (*PLACES, *ALTERNATIVES) and sizes[dim] > 1]
    for name, data in arrays.items():
        own = {"offset": PLACES, "deaths": PLACES, "start": PLACES, "end": PLACES, "total": ()}
        kept = {*sizes}.difference(PLACES).union(own.get(name, [ORIGIN]))
        arrays[name] = _summed_to(picked_for(data, start), name, kept)
        if name != "offset":
            _refuse_repeats(arrays[name], name, detail)
    offset = arrays.pop("offset", None)
    each = tuple({*sizes, BIRTHPLACE})
    amounts = {name: Amount(data, each=each) for name, data in arrays.items()}
    arrays = dict(zip(arrays, take_in(None, **amounts), strict=True))
    if offset is not None:
        start = arrays["start"]
        offset = offset_on_ages(offset, start, "offset", "start")
        offset = take_in("start", start=Amount(start, each=each), offset=offset)[1]
        arrays["offset"] = offset.reset_coords(drop=True)
    if "births" in arrays:
        arrays["births"] = checked(_warn_if_by_mothers_age, arrays["births"])
    order = _birthplaces(arrays["start"])
    return {
        name: data.sel({BIRTHPLACE: order}) if BIRTHPLACE in data.dims else data
        for name, data in arrays.items()
    }
