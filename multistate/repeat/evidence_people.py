"""The people on whom evidence of all ages or sexes is met, in the groups of a table."""

import numpy as np
import xarray as xr

from multistate.labels.ages import age_widths, by_age, with_ages
from multistate.labels.align import align, total
from multistate.labels.checks import as_per_state
from multistate.labels.names import AGE, other_dims

NOBODY = 1e-12  # Where a census has no one, the population is shared out evenly.


def from_age(data: xr.DataArray, first: float, end: float = np.inf) -> xr.DataArray:
    """The age groups that start in this range, each as wide as it was."""
    data = by_age(data, "population")
    ages, widths = data[AGE].values, age_widths(data)
    kept = (ages >= first) & (ages < end)
    return with_ages(data.isel({AGE: kept}), ages[kept], widths[kept])


def _in_groups(people: xr.DataArray, starts: np.ndarray) -> xr.DataArray:
    """Persons added up to the groups that start at these ages, the last taking all the rest."""
    group = np.searchsorted(starts, people[AGE].values, side="right") - 1
    sums = [total(people.isel({AGE: group == k}), AGE) for k in range(len(starts))]
    return xr.concat(sums, AGE).assign_coords({AGE: starts})


def shared_out(population: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """`population` in the groups of `like`, whose people divide what it does not tell apart.

    If both are by age, they are sorted and start at the same one.
    """
    like = as_per_state(like, "transitions") + NOBODY
    given, own = (x.reset_coords(drop=True) for x in (as_per_state(population, "population"), like))
    if aged := AGE in given.dims and AGE in own.dims:
        starts = np.intersect1d(given[AGE], own[AGE])
        given, own = _in_groups(given, starts), _in_groups(own, starts)
    own = total(own, *other_dims(own, *given.dims))
    own, given = align(transitions=own, population=given)
    scale = given / own
    if aged:
        group = np.searchsorted(starts, like[AGE].values, side="right") - 1
        scale = scale.isel({AGE: group}).assign_coords({AGE: like[AGE].values})
    return like * scale
