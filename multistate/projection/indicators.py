"""The figures that sum up a population: its size, median age, dependency ratios and growth."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import LabelError, MissingDataWarning, MultistateError, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.age_matching import Groups
from multistate.labels.ages import by_age
from multistate.labels.align import by_state, require_dims, total
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import as_per_state, flag_unknown
from multistate.labels.names import AGE, SEX, STATE, YEAR, cells, listing, show
from multistate.labels.sexes import sex_dimension

UNITS = {
    "total": "persons",
    "median_age": "years",
    "child_dependency": "1",
    "old_age_dependency": "1",
    "total_dependency": "1",
    "growth": "1/year",
}


def persons_of(data: object, name: str) -> xr.DataArray:
    """Checked persons, or those of a projection's result, by rising age and year."""
    if isinstance(data, xr.Dataset) and "population" in data:
        data = data["population"]
    persons = by_age(by_state(as_per_state(data, name)), name).astype(float)
    if YEAR not in persons.dims:
        return persons
    if YEAR not in persons.indexes or persons[YEAR].dtype.kind not in "iuf":
        raise LabelError(
            f"The years of `{name}` ({listing(persons[YEAR].values, 3)}) must be numbers such as "
            "2020. Label them so."
        )
    return persons if persons.indexes[YEAR].is_monotonic_increasing else persons.sortby(YEAR)


def _median(persons: Array, groups: Groups) -> Array:
    """Of (..., age), spread evenly within each group. NaN in an open group, or with no one."""
    running = np.cumsum(persons, axis=-1)
    half = running[..., -1:] / 2
    at = np.argmax(running >= half, axis=-1)[..., None]
    own, reached = (np.take_along_axis(x, at, axis=-1) for x in (persons, running))
    widths = np.where(np.isfinite(groups.widths), groups.widths, np.nan)
    part = 1 - (reached - half) / np.where(own > 0, own, np.nan)
    return np.asarray((groups.starts[at] + widths[at] * part)[..., 0])


def _warn_if_undefined(value: xr.DataArray, size: xr.DataArray, problem: str) -> None:
    if (undefined := value.isnull() & size.notnull()).any():
        warn(f"{problem} ({cells(undefined)}), so it is NaN there.", MissingDataWarning)


def _as_limits(working_ages: Sequence[float]) -> Array:
    limits = np.asarray(working_ages)
    if limits.shape != (2,) or limits.dtype.kind not in "iuf" or not 0 < limits[0] < limits[1]:
        raise MultistateError(
            "`working_ages` must be the age at which work starts and the age at which old age "
            f"does, such as (15, 65), not {show(working_ages)}."
        )
    return limits.astype(float)


def _dependency(persons: xr.DataArray, groups: Groups, limits: Array) -> dict[str, xr.DataArray]:
    starts, size = groups.snapped(limits).starts, total(persons, AGE)
    if (inside := limits[~np.isin(limits, starts)]).size:
        warn(
            f"No age group starts at {inside[0]:g}, so the dependency ratios are NaN. Set "
            f"`working_ages` to two of the groups' lower bounds ({listing(persons[AGE].values)}): "
            "ages 15 to 64 are (15, 65).",
            MissingDataWarning,
        )
        young = old = size * np.nan
    else:
        band = np.searchsorted(limits, starts, side="right")
        young, working, old = (total(persons.isel({AGE: band == k}), AGE) for k in range(3))
        problem = "A dependency ratio needs people of working age, and there are none"
        working = checked(
            partial(_warn_if_undefined, problem=problem), working.where(working > 0), size
        )
        young, old = young / working, old / working
    return {"child_dependency": young, "old_age_dependency": old, "total_dependency": young + old}


def _growth(size: xr.DataArray) -> xr.DataArray:
    """A year, compounded, from each year to the next."""
    years = size[YEAR].astype(float)
    ratio = size.shift({YEAR: -1}) / size.where(size > 0)
    growth: xr.DataArray = ratio ** (1 / (years.shift({YEAR: -1}) - years).fillna(1)) - 1
    return growth


def _summed(persons: xr.DataArray, by: Sequence[Hashable] | str) -> xr.DataArray:
    """Over the states and the sexes, unless `by` names them."""
    sex = sex_dimension(persons)
    kept = [by] if isinstance(by, str) else list(by or ())
    if wrong := [dim for dim in kept if dim not in (STATE, SEX, sex)]:
        raise LabelError(
            f"`by` takes 'state', 'sex', both or neither, not {listing(wrong)}. Other dimensions "
            "are always kept: to pool one, add the population up first."
        )
    kept = [(sex or SEX) if dim == SEX else dim for dim in kept]
    require_dims(persons, "population", *(dim for dim in kept if dim != STATE))
    return total(persons, *(d for d in (STATE, sex) if d in persons.dims and d not in kept))


def population_indicators(
    population: xr.DataArray | xr.Dataset,
    *,
    by: Sequence[Hashable] | str = "state",
    working_ages: Sequence[float] = (15, 65),
) -> xr.Dataset:
    """The size, median age, dependency ratios and growth of a population.

    Parameters
    ----------
    population
        Persons by `age`, and perhaps `year`, `state` and `sex`; or a result of
        `project_population`. Every other dimension, such as `draw`, is kept.
    by
        Which of "state" and "sex" to keep apart. `by=()` gives the nation.
    working_ages
        Where childhood ends and old age starts: (15, 65) means that ages 15 to 64 work. Each
        must be the lower bound of an age group.

    Returns
    -------
    xarray.Dataset
        `total`; `median_age`, with people spread evenly within each age group;
        `child_dependency`, `old_age_dependency` and `total_dependency`, per person of working
        age; and, by year, `growth`: the compound annual rate up to the next year (NaN for the
        last).

    Examples
    --------
    >>> people = xr.DataArray([20, 50, 10], {"age": [0, 15, 65]})
    >>> figures = ms.population_indicators(people)
    >>> float(figures.median_age), float(figures.old_age_dependency)
    (35.0, 0.2)
    """
    limits, persons = _as_limits(working_ages), persons_of(population, "population")
    require_dims(persons, "population", AGE)
    groups = Groups.of(persons)
    if groups.starts[0] != 0 or groups.end < 85:
        warn(
            f"`population` has only the ages from {groups.name(0)} to {groups.name(-1)}, and the "
            "indicators leave out everyone else. Give all ages."
        )
    persons = _summed(persons, by)
    size = flag_unknown(total(persons, AGE), [])
    (median,) = apply_kernel(partial(_median, groups=groups), [(persons, [AGE])], [[]])
    problem = "The median age is in the open age group, or there is no one"
    figures = {
        "total": size,
        "median_age": checked(partial(_warn_if_undefined, problem=problem), median, size),
        **_dependency(persons, groups, limits),
    }
    if YEAR in size.dims:
        figures["growth"] = _growth(size)
    return xr.Dataset(
        {
            name: value.transpose(*size.dims).drop_attrs(deep=False).assign_attrs(units=UNITS[name])
            for name, value in figures.items()
        }
    )
