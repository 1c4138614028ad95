"""The sex and the state of a projection's newborn."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from multistate.errors import LabelError, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.apply import checked
from multistate.labels.checks import as_conditional, as_per_state, as_positive, report_unused
from multistate.labels.intake import ALTERNATIVES
from multistate.labels.names import AGE, SEX, other_dims
from multistate.labels.sexes import female_position, sex_dimension
from multistate.labels.units import warn_unless_sex_ratio
from multistate.projection.inputs import CELLS
from multistate.wording import either

USUAL_SEX_RATIO = 1.05
ONE_SEX = "`population` is not by sex, so `daughters` says what share of the births joins it"


def _check_ratios(ratios: xr.DataArray) -> None:
    if ratios.notnull().any():
        low, high = float(ratios.min()), float(ratios.max())
        warn_unless_sex_ratio(as_positive(low if low * high < 1 else high, "sex_ratio", "number"))


def as_sex_ratios(sex_ratio: xr.DataArray) -> xr.DataArray:
    """Boys born per girl, by state or year."""
    ratios = as_per_state(sex_ratio, "sex_ratio")
    if (dim := sex_dimension(ratios)) is not None or AGE in ratios.dims:
        raise LabelError(f"`sex_ratio` is boys born per girl, and cannot be by `{dim or AGE}`.")
    return checked(_check_ratios, ratios)


def as_child_state(child_state: object) -> xr.DataArray:
    """The shares of each state's mothers' children that belong to each state."""
    shares = as_conditional(child_state, "child_state", "Every child belongs to some state.")
    if (dim := sex_dimension(shares)) is not None:
        raise LabelError(f"`child_state` is for girls and boys alike, and cannot be by `{dim}`.")
    return shares.drop_vars(SEX, errors="ignore")


def sexes_at_birth(
    persons: xr.DataArray,
    fertility: xr.DataArray,
    sex_ratio: xr.DataArray | float,
    female: Hashable | None,
) -> tuple[int, Array]:
    """The position of the mothers' sex; and each sex's share of the births, if one ratio holds."""
    varies = isinstance(sex_ratio, xr.DataArray)
    ratio = USUAL_SEX_RATIO if varies else as_positive(sex_ratio, "sex_ratio", "number")
    if SEX in persons.dims:
        warn_unless_sex_ratio(ratio)
        mothers = female_position(persons, female)
        return mothers, np.where(np.arange(2) == mothers, 1.0, ratio) / (1 + ratio)
    for name, given in {
        "sex_ratio": varies or ratio != USUAL_SEX_RATIO,
        "female": female is not None,
    }.items():
        if given:
            report_unused(name, ONE_SEX)
    for dim in other_dims(persons, *CELLS, *ALTERNATIVES, *fertility.dims):
        if persons.sizes[dim] == 2:
            way = either(f"`.rename({{{dim!r}: 'sex'}})`", f"--column {dim}=sex")
            warn(f"Both labels of `{dim}` bear children. If they are the sexes, say so with {way}.")
    return 0, np.ones(1)
