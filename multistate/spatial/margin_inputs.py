"""Check and match the margins, the offset and the fixed cells of `fit_margins`."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, MultistateError, warn
from multistate.labels.age_matching import on_same_ages
from multistate.labels.apply import is_lazy
from multistate.labels.checks import ROUND_OFF, as_non_negative, as_positive, report_unused
from multistate.labels.intake import Amount, scalar_labels, selecting, take_in
from multistate.labels.names import AGE, MATRIX, ORIGIN, STATE, YEAR, listing, show
from multistate.labels.sexes import with_one_sex_dimension
from multistate.spatial.companions import ages_differ, borrowed, offset_on_ages, picked_for
from multistate.spatial.frame import (
    USUAL,
    has_no_stayers,
    in_origin_order,
    in_usual_order,
    same_place,
)
from multistate.wording import either

Named = dict[str, xr.DataArray]


def margin_rank(margin: xr.DataArray) -> list[tuple[bool, str]]:
    """An order of margins that does not depend on the user's."""
    return [(dim not in USUAL, str(dim)) for dim in in_usual_order(margin.dims)]


def _named(margins: Sequence[xr.DataArray]) -> Named:
    if isinstance(margins, xr.DataArray | xr.Dataset | Mapping) or not len(margins):
        raise MultistateError("`margins` must be a list of DataArrays, such as [rows, columns].")
    named = {}
    for k, given in enumerate(margins):
        name = either(f"margins[{k}]", str(getattr(given, "name", None) or f"margin {k + 1}"))
        named[name] = as_non_negative(given, name).astype(float, copy=False)
        if STATE in named[name].dims:
            way = either(
                "Rename that to `origin` or `destination`",
                "Say which end with --column state=origin or state=destination",
            )
            raise LabelError(f"`{name}` is by `state`. {way}.")
    return dict(sorted(named.items(), key=lambda item: margin_rank(item[1])))


def _placed(name: str, part: xr.DataArray, others: Sequence[xr.DataArray]) -> xr.DataArray:
    """An amount for one label of a dimension that `others` have, left free for the other labels."""
    for dim, label in scalar_labels(part).items():
        whole = next((other for other in others if dim in other.indexes), None)
        if whole is not None and label in whole.indexes[dim]:
            if whole.sizes[dim] > 1:
                warn(
                    f"`{name}` is for {dim} {show(label)}, so it holds only there. If it is the "
                    f"sum over every {dim}, select with `drop=True`.",
                    AssumptionWarning,
                )
            part = part.reset_coords(drop=True).where(whole[dim].reset_coords(drop=True) == label)
    return part


def _by_scalar_labels(known: Named, given: Named) -> tuple[Named, Named]:
    """The margins and the other inputs, each where the labels left by `.sel` put it."""
    arrays = with_one_sex_dimension(known | given)
    first = arrays[next(iter(known))]
    # Only a label that all the margins carry says what the whole table is for.
    partial = [
        dim for dim in first.coords if any(dim not in scalar_labels(arrays[k]) for k in known)
    ]
    given = {
        name: picked_for(arrays[name], first, *partial, *([YEAR] if name == "offset" else []))
        for name in given
    }
    whole = [arrays[name] for name in known]
    whole += [data.drop_vars(YEAR, errors="ignore") for data in given.values()]
    known = {name: _placed(name, arrays[name], whole) for name in known}
    if "fixed" in given:
        given["fixed"] = _placed("fixed", given["fixed"], whole)
    return known, given


def _fixed_on_ages(fixed: xr.DataArray, margin: xr.DataArray) -> xr.DataArray:
    if not ages_differ(fixed, margin):
        return fixed
    if margin.indexes[AGE].isin(fixed.indexes[AGE]).all():
        added = on_same_ages({"margins": margin, "fixed": fixed}, ["fixed"], "margins")["fixed"]
        if np.isclose(added.sum(), fixed.sum(), rtol=ROUND_OFF, atol=0):
            return added
    raise LabelError(
        f"`fixed` does not add up to the age groups of the margins, {listing(margin[AGE].values)}. "
        "Give it in those groups, or as totals over all ages."
    )


def _on_one_set_of_ages(known: Named, given: Named) -> Named:
    """All the inputs. The margins add up to the groups that they share, and the rest follow."""
    arrays = given | on_same_ages(known, list(known), None)
    leader = next((arrays[name] for name in known if AGE in known[name].dims), None)
    if "fixed" in given and leader is not None:
        arrays["fixed"] = _fixed_on_ages(given["fixed"], leader)
    leader = given.get("fixed") if leader is None else leader
    if "offset" in given and leader is not None:
        arrays["offset"] = offset_on_ages(given["offset"], leader, "offset", "margins")
    return arrays


def _report_years(known: Named, given: Named) -> None:
    """Years are fitted apart, so that an amount without them is repeated."""
    yearly = [margin.sizes.get(YEAR, 1) > 1 for margin in known.values()]
    if not any(yearly):
        for name, data in given.items():
            if data.sizes.get(YEAR, 1) > 1:
                warn(
                    f"`{name}` is by year and the margins are not, so each year gets the whole "
                    f"margins. Pick one, as with {selecting(YEAR, data[YEAR].values[-1])}; "
                    "alternatives belong along `scenario`."
                )
                return
    fixed = given.get("fixed")
    if all(yearly) and fixed is not None and YEAR not in fixed.dims and (fixed > 0).any():
        warn(
            "The margins are by year and `fixed` is not, so all of it is counted in every year. "
            "Give it by year."
        )


def matched_margins(
    margins: Sequence[xr.DataArray], offset: xr.DataArray | None, fixed: xr.DataArray | None
) -> tuple[list[xr.DataArray], Named]:
    """The margins; and by name the offset and the fixed cells, if any. All have the same labels."""
    known, given = _named(margins), {}
    if offset is not None:
        given["offset"] = borrowed(as_non_negative(offset, "offset"))
    if fixed is not None:
        given["fixed"] = as_non_negative(fixed, "fixed")
    known, given = _by_scalar_labels(known, given)
    _report_years(known, given)

    arrays = _on_one_set_of_ages(known, given)
    dims = tuple({dim for array in arrays.values() for dim in array.dims})
    # A margin is the sum over what it lacks, and is fitted as such: nothing is repeated.
    inputs = {k: v if k == "offset" else Amount(v, each=dims) for k, v in arrays.items()}
    arrays = dict(zip(arrays, take_in(None, **inputs), strict=True))
    origins = next((a.indexes[ORIGIN] for a in arrays.values() if ORIGIN in a.indexes), None)
    arrays = {name: in_origin_order(array, origins) for name, array in arrays.items()}
    bare = [arrays[name].drop_vars(scalar_labels(arrays[name])) for name in known]
    return bare, {name: arrays[name] for name in given}


def check_filling(fill_zeros: float | None, offset: xr.DataArray | None, stayers: bool) -> None:
    """Report a `fill_zeros` that has nothing to fill."""
    if fill_zeros is None:
        return
    as_positive(fill_zeros, "fill_zeros", "number")
    if offset is None:
        report_unused("fill_zeros", "there is no `offset`")
    elif not is_lazy(offset):
        zeros = offset == 0
        if set(MATRIX) <= set(offset.dims):
            zeros = zeros & ~(same_place(offset) & (has_no_stayers(offset) | (not stayers)))
        if not zeros.any():
            report_unused("fill_zeros", "`offset` has no zeros to fill")
