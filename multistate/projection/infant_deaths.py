"""Infants die early in their age group, which a constant rate cannot say."""

from functools import partial

import numpy as np
import xarray as xr

from multistate.kernels.cohorts.mortality_levels import early_deaths
from multistate.labels.age_matching import Groups
from multistate.labels.ages import by_age, with_ages
from multistate.labels.align import require_dims
from multistate.labels.apply import apply_kernel
from multistate.labels.names import AGE, MORTALITY, YEAR
from multistate.lifetable.mortality import checked_separations
from multistate.projection.inputs import by_step


def with_separation(mortality: xr.DataArray, separation: object) -> list[xr.DataArray]:
    """Mortality by rising age, and the checked separation of its first group, aligned."""
    require_dims(mortality, MORTALITY, AGE)
    mortality = by_age(mortality, MORTALITY)
    groups = Groups.of(mortality)
    rates, years = checked_separations(mortality, None, separation, observed=True)
    return [with_ages(rates, groups.starts, groups.widths), years.isel({AGE: 0}, drop=True)]


def separation_by_step(separation: object, years: np.ndarray) -> object:
    """`infant_separation` on the steps, if it is by year."""
    if isinstance(separation, xr.DataArray) and YEAR in separation.dims:
        return by_step(separation, "infant_separation", years)
    return separation


def split_first_group(
    mortality: xr.DataArray, infant_separation: object
) -> tuple[xr.DataArray, xr.DataArray]:
    """Mortality with a new rate in its first group, and the share of the newborn who die at once.

    Together they give that group the life table's q and L. The share is negative if deaths fall
    later than at a constant rate.
    """
    rates, separation = with_separation(mortality, infant_separation)
    groups = Groups.of(rates)
    first, share = apply_kernel(
        partial(early_deaths, width=groups.widths[0]),
        [(rates.isel({AGE: 0}, drop=True), []), (separation, [])],
        [[], []],
    )
    return rates.where(rates[AGE] > groups.starts[0], first), share
