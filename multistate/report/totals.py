"""Arrays with their ages named, and amounts with their totals in front."""

from collections.abc import Hashable, Iterable
from typing import TypeVar

import numpy as np
import xarray as xr

from multistate.labels.ages import age_widths, has_numeric_ages
from multistate.labels.names import AGE, AGE_WIDTH, ORIGIN, SEX, STATE
from multistate.labels.sexes import sex_dimension
from multistate.report.digits import age_group_names
from multistate.report.tabulation import unlike

Data = TypeVar("Data", xr.DataArray, xr.Dataset)
ALL_AGES, GIVEN_AGES = "All ages", "All given ages"
BOTH_SEXES, ALL_REGIONS = "Both sexes", "All regions"


def is_total(label: object) -> bool:
    """Whether this is how `with_totals` labels a sum; in brackets, if a user had that label."""
    text = str(label).strip("()")
    return text.startswith(ALL_AGES) or text in (GIVEN_AGES, BOTH_SEXES, ALL_REGIONS)


def is_whole(label: object) -> bool:
    """Whether this is a total that leaves no one out."""
    return str(label).strip("()") in (ALL_AGES, BOTH_SEXES, ALL_REGIONS)


def _by_numeric_age(data: xr.DataArray | xr.Dataset) -> bool:
    return AGE in data.dims and has_numeric_ages(data[AGE])


def with_age_names(data: Data) -> Data:
    """Age groups as "20-24". A lone age with no width may be a point, and keeps its number."""
    if not _by_numeric_age(data) or (data.sizes[AGE] == 1 and AGE_WIDTH not in data.coords):
        return data
    data = data.sortby(AGE)
    names = age_group_names(xr.Dataset(coords=data[AGE].coords))
    return data.drop_vars(AGE_WIDTH, errors="ignore").assign_coords({AGE: names})


def all_ages_label(data: xr.DataArray | xr.Dataset) -> str:
    """What to call the sum over the ages of `data`, which may be only some."""
    if not _by_numeric_age(data):
        return GIVEN_AGES
    ages = data[AGE].sortby(AGE)
    ends = ages.values + age_widths(ages, gaps=True)
    if not np.allclose(ends[:-1], ages.values[1:]):
        return GIVEN_AGES
    first = float(ages[0])
    if np.isfinite(ends[-1]):
        return f"{ALL_AGES} from {first:g} to under {ends[-1]:g}"
    return ALL_AGES + f" from {first:g}" * (first > 0)


def _with_total(data: Data, dim: Hashable, label: str) -> Data:
    labels = data[dim].values.astype(str).astype(object)
    data = data.reset_coords(drop=True).assign_coords({dim: labels})

    def extended(values: xr.DataArray) -> xr.DataArray:
        if dim not in values.dims:
            return values
        total = values.sum([dim], skipna=False).expand_dims({dim: [unlike(label, labels)]})
        return xr.concat([total, values], str(dim), join="exact").transpose(*values.dims)

    if isinstance(data, xr.DataArray):
        return extended(data)
    return xr.Dataset({name: extended(values) for name, values in data.items()})


def with_totals(amounts: Data, dims: Iterable[str] = (AGE, SEX)) -> Data:
    """Persons or events, after their sum along those of age, sex, state and origin in `dims`.

    Never for rates or shares, whose sums mean nothing.
    """
    labels = {AGE: all_ages_label(amounts), STATE: ALL_REGIONS, ORIGIN: ALL_REGIONS}
    for name in dims:
        dim: Hashable = name
        if name == AGE:
            amounts = with_age_names(amounts)
        elif name == SEX:
            dim = next((d for d in amounts.dims if sex_dimension(amounts[d])), None)
            if amounts.sizes.get(dim) != 2:  # A third label may be their total.
                continue
        if amounts.sizes.get(dim, 1) > 1:
            amounts = _with_total(amounts, dim, labels.get(name, BOTH_SEXES))
    return amounts
