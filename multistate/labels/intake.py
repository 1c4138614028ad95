"""The one way in: a method's checked inputs, made fit to combine.

An intensity (a rate, probability or share) that lacks a dimension is constant along it. An amount
(persons, events, person-years) that lacks one is the sum over it.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, warn
from multistate.labels.age_matching import on_same_ages
from multistate.labels.ages import has_numeric_ages
from multistate.labels.align import align, align_except, nearest_hint, quoted, total
from multistate.labels.names import (
    AGE,
    AGE_WIDTH,
    DESTINATION,
    DRAW,
    ORIGIN,
    SCENARIO,
    SEX,
    STATE,
    YEAR,
    labels_of,
    listing,
    show,
)
from multistate.labels.sexes import FEMALE, with_one_sex_dimension
from multistate.wording import either

ALTERNATIVES = (DRAW, SCENARIO)


class PartOverWholeWarning(AssumptionWarning):
    """Only one of two amounts is known to be for a part of the people."""


@dataclass(frozen=True)
class Amount:
    """Marks an input of `take_in` as persons, events or person-years.

    `base_of` names the input whose denominator it is: it is summed or selected to match that one.
    `each` are the dimensions along which it is meant to be repeated, such as a yearly number's.
    """

    data: xr.DataArray
    base_of: str | None = None
    each: tuple[Hashable, ...] = ()


def _spoken(dim: Hashable) -> str:
    return STATE if dim == ORIGIN else str(dim)


def selecting(dim: Hashable, label: object, *, drop: bool = False) -> str:
    """How to pick one label."""
    name, shown = _spoken(dim), show(label)
    python = f"{name}={shown}" if name.isidentifier() else f"{{{name!r}: {shown}}}"
    return either(f"`.sel({python}{', drop=True' * drop})`", f"--select {name}={label}")


def scalar_labels(data: xr.DataArray) -> dict[Hashable, object]:
    """The labels that `.sel` has left, by the dimension that they come from."""
    return {
        name: coord.values[()]
        for name, coord in data.coords.variables.items()
        if not coord.dims and name not in (AGE_WIDTH, *ALTERNATIVES)
    }


def _are_births(events: xr.DataArray) -> bool:
    """Whether events are by age and end with childbearing, so that women are their base."""
    return has_numeric_ages(events) and not (events.isel({AGE: events[AGE].values >= 60}) > 0).any()


def _report_parts(base: xr.DataArray, events: xr.DataArray, names: tuple[str, str]) -> None:
    """Warn if one of the two is for a state, sex or age, and the other may be the sum of all."""
    for part, whole, (one, other) in ((base, events, names), (events, base, names[::-1])):
        for dim, value in scalar_labels(part).items():
            if dim not in (ORIGIN, SEX, AGE) or dim in (*whole.coords, *whole.dims):
                continue
            if not (part is base and str(value).casefold() in FEMALE and _are_births(events)):
                warn(
                    f"`{one}` is for {_spoken(dim)} {show(value)} alone, and `{other}` does not "
                    "say that it is. If it covers more, give both for the same people; if not, "
                    "select with `drop=True`.",
                    PartOverWholeWarning,
                )


def _as_base(base: xr.DataArray, events: xr.DataArray, names: tuple[str, str]) -> xr.DataArray:
    """The people that `events` are about: those of its scalar labels, or else all."""
    _report_parts(base, events, names)
    labels = scalar_labels(events)
    for dim in [d for d in base.dims if d not in (*events.dims, *ALTERNATIVES)]:
        known = base[dim].values
        if dim in labels and dim in base.indexes:
            if labels[dim] not in base.indexes[dim]:
                raise LabelError(
                    f"`{names[1]}` is for {_spoken(dim)} {show(labels[dim])}"
                    f"{nearest_hint(labels[dim], known)}, and `{names[0]}` has only "
                    f"{listing(known)}. Select the one that goes with it."
                )
            base = base.sel({dim: labels[dim]})
        elif len(known) == 1:
            base = base.squeeze([dim])
        elif dim == YEAR:
            way = either(", or sum it if they are the total of all these years", "")
            raise LabelError(
                f"`{names[0]}` has the years {listing(known)}, and `{names[1]}` does not say which "
                f"it is for. Pick that year, as with {selecting(dim, known[0])}{way}."
            )
        else:
            way = f"one of them, pick it, as with {selecting(dim, known[0], drop=True)}"
            way = "some ages only, select those" if dim == AGE else way
            warn(
                f"`{names[0]}` is by {_spoken(dim)} and `{names[1]}` is not, so it is summed over "
                f"{listing(known, 3)}, and all get one result. If `{names[1]}` is for {way}.",
                AssumptionWarning,
            )
            base = total(base, dim)
    return base


def _report_labels(arrays: Mapping[str, xr.DataArray]) -> None:
    """Warn of a scalar label that another input contradicts."""
    labels = {name: scalar_labels(data) for name, data in arrays.items()}
    told = set()
    for name, own in labels.items():
        for dim, value in own.items():
            for other, data in arrays.items():
                if dim in told or (dim not in data.dims and dim not in labels[other]):
                    continue
                theirs = labels_of(data, dim).ravel()
                if {str(label) for label in theirs} == {str(value)} or (theirs == value).all():
                    continue
                told.add(dim)
                way = either(" If that is meant, select with `drop=True`.", "")
                warn(
                    f"{quoted(name)} is for {_spoken(dim)} {show(value)}, but is used with "
                    f"{quoted(other)} for {listing(theirs, 3)}. Select the same from both.{way}",
                    AssumptionWarning,
                )


def _report_repeats(name: str, amount: Amount, arrays: Mapping[str, xr.DataArray]) -> None:
    """Warn if an amount is counted once for each label of a dimension that it lacks."""
    own = arrays[name]
    known = {*own.dims, *scalar_labels(own), *ALTERNATIVES, DESTINATION, *amount.each}
    for other, data in arrays.items():
        if absent := [dim for dim in data.dims if dim not in known and data.sizes[dim] > 1]:
            known |= {*absent}
            what = " and ".join(map(_spoken, absent))
            warn(
                f"{quoted(other)} is by {what} and `{name}` is not, so all of `{name}` is counted "
                f"in every {what}. Give both in the same detail; alternatives belong along "
                "`scenario`."
            )


def take_in(leader: str | None = None, /, **inputs: xr.DataArray | Amount) -> list[xr.DataArray]:
    """The inputs with the same labels in the same order, and whatever is doubtful reported.

    Each is checked already, has its states along `origin`, and is named as its argument is. One
    that is not marked as an `Amount` is an intensity. `leader` names the input whose age groups
    all must take; see `on_same_ages`.
    """
    amounts = {name: given for name, given in inputs.items() if isinstance(given, Amount)}
    arrays = with_one_sex_dimension(
        {name: given.data if isinstance(given, Amount) else given for name, given in inputs.items()}
    )
    for name, amount in amounts.items():
        if amount.base_of is not None:
            arrays[name] = _as_base(arrays[name], arrays[amount.base_of], (name, amount.base_of))
    matched = align_except(arrays, AGE)
    _report_labels(arrays)
    for name, amount in amounts.items():
        _report_repeats(name, amount, arrays)
    return align(**on_same_ages(matched, amounts, leader))
