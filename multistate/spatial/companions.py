"""Inputs that go with a table: borrowed from another period, or given in other detail."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, warn
from multistate.labels.age_matching import Groups, on_same_ages
from multistate.labels.ages import AGE_ROUNDING, by_age, with_ages
from multistate.labels.align import total
from multistate.labels.checks import ROUND_OFF
from multistate.labels.intake import Amount, PartOverWholeWarning, scalar_labels, selecting, take_in
from multistate.labels.names import AGE, ORIGIN, STATE, YEAR, show
from multistate.labels.sexes import BOTH, NAMES, sex_dimension, with_one_sex_dimension
from multistate.wording import either


def borrowed(data: xr.DataArray) -> xr.DataArray:
    """A structure from another time or place. Of its scalar labels, only sex and age count."""
    kept = {AGE, *NAMES}
    return data.drop_vars(
        [k for k, c in data.coords.items() if not c.dims and str(k).casefold() not in kept]
    )


def picked_for(data: xr.DataArray, table: xr.DataArray, *free: Hashable) -> xr.DataArray:
    """The part of `data` that the scalar labels of `table` name, but for the `free` dimensions."""
    return data.sel(
        {
            dim: label
            for dim, label in scalar_labels(table).items()
            if dim not in free and dim in data.indexes and label in data.indexes[dim]
        }
    )


def ages_differ(a: xr.DataArray, b: xr.DataArray) -> bool:
    """Whether both are by numeric age groups, and those start at other ages."""
    if not all(AGE in x.indexes and x[AGE].dtype.kind in "iuf" for x in (a, b)):
        return False
    ours, theirs = np.sort(a[AGE].values), np.sort(b[AGE].values)
    return len(ours) != len(theirs) or bool(np.abs(ours - theirs).max() > AGE_ROUNDING)


def offset_on_ages(offset: xr.DataArray, table: xr.DataArray, *names: str) -> xr.DataArray:
    """An offset on the table's age groups: counts add up, and a wide group serves its parts."""
    if not ages_differ(offset, table):
        return offset
    own, leader = names
    groups = Groups.of(by_age(table, leader))

    def brought(data: xr.DataArray, to: Groups, amounts: list[str]) -> xr.DataArray:
        ages = with_ages(xr.DataArray(to.starts, dims=AGE), to.starts, to.widths)
        return on_same_ages({leader: ages, own: data}, amounts, leader)[own]

    if offset.max() > 1 + ROUND_OFF:
        bounds = Groups.of(by_age(offset, own)).snapped(groups.starts).starts
        shared = np.union1d(groups.starts[:1], np.intersect1d(groups.starts, bounds))
        if not np.isin(bounds, shared).all():
            offset = brought(offset, Groups(shared, groups.end), [own])
    return brought(offset, groups, [])


def with_offset(table: xr.DataArray, offset: xr.DataArray, *names: str) -> list[xr.DataArray]:
    """Counts and the offset whose structure they are to keep, fit to combine."""
    first, second = names
    table, offset = with_one_sex_dimension({first: table, second: borrowed(offset)}).values()
    offset = offset_on_ages(picked_for(offset, table, YEAR), table, second, first)
    # One year's counts may be held against the offsets of several.
    each = (YEAR,) if YEAR in scalar_labels(table) and YEAR in offset.dims else ()
    counts = Amount(table.drop_vars(each), each=each)
    inputs: dict[str, xr.DataArray | Amount] = {first: counts, second: offset}
    table, offset = take_in(first, **inputs)
    return [table, offset.reset_coords(drop=True)]


def in_same_detail(**tables: xr.DataArray) -> list[xr.DataArray]:
    """Two tables of counts, each cut down to the ages and sexes that the other tells apart."""
    tables = with_one_sex_dimension(tables)
    for name, other in (list(tables), list(tables)[::-1]):
        data, rest = tables[name], tables[other]
        for dim in (AGE, sex_dimension(data)):
            if dim not in data.dims or dim in rest.dims:
                continue
            labels = data[dim].values
            if dim in rest.coords and rest[dim].values[()] in labels:
                data = data.sel({dim: rest[dim].values[()]})
                continue
            if len(labels) > 1:
                warn(
                    f"`{name}` is by {dim} and `{other}` is not, so it is summed over {dim}. If "
                    f"`{other}` is for one {dim}, pick that, as with {selecting(dim, labels[0])}.",
                    AssumptionWarning,
                )
            data = total(data, dim)
        tables[name] = data
    return list(tables.values())


def warn_unless_counts(table: xr.DataArray, name: str, need: str) -> None:
    """Rates, probabilities or shares in place of counts. `need` ends the message."""
    largest = float(table.max())
    if 0 < largest <= 1 + ROUND_OFF and (abs(table - table.round()) > ROUND_OFF).any():
        warn(f"`{name}` is at most {largest:.3g}, as rates and shares are. {need}")


def warn_of_parts(parts: Mapping[str, xr.DataArray], wholes: Mapping[str, xr.DataArray]) -> None:
    """Warn if one of `parts` is for one sex, state or age, and one of `wholes` may be for all."""
    told = set()
    for name, part in parts.items():
        for dim, coord in part.coords.items():
            same = NAMES if str(dim).casefold() in NAMES else {str(dim)} & {ORIGIN, AGE}
            if not same or coord.size != 1 or dim in told or (dim == AGE and coord.ndim):
                continue
            silent = [
                f"`{other}`"
                for other, whole in wholes.items()
                if not same & {str(key).casefold() for key in (*whole.coords, *whole.dims)}
            ]
            if silent and str(value := coord.item()).casefold() not in BOTH:
                told.add(dim)
                what = STATE if dim == ORIGIN else dim
                way = either(f"`.assign_coords({what}={show(value)})`", f"a column of {what}")
                warn(
                    f"`{name}` is for {what} {show(value)} alone, but {' and '.join(silent)} may "
                    f"be for all. Give them for the same people; if they are, say so with {way}.",
                    PartOverWholeWarning,
                )
