"""Past-migration and infant-migration estimation, after Raymer and Rogers (2007)."""

from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import LabelError, MultistateError
from multistate.labels.align import (
    as_array,
    as_destination,
    require_dims,
    total,
)
from multistate.labels.checks import ROUND_OFF, as_flows, as_non_negative, as_per_state, refuse
from multistate.labels.intake import ALTERNATIVES, Amount, scalar_labels, selecting, take_in
from multistate.labels.names import AGE, DESTINATION, ORIGIN, YEAR, other_dims
from multistate.labels.sexes import with_one_sex_dimension
from multistate.spatial.companions import borrowed, picked_for
from multistate.spatial.frame import STATUS, STATUSES, has_no_stayers
from multistate.spatial.margins import fit_margins


def _side(data: xr.DataArray, name: str, dim: str) -> xr.DataArray:
    """A margin by `state`, `origin` or `destination`, put along `dim`."""
    if dim == DESTINATION and DESTINATION in as_array(data, name).dims:
        return as_non_negative(data, name).astype(float).rename(name)
    margin = as_per_state(data, name).astype(float)
    require_dims(margin, name, ORIGIN)
    return (as_destination(margin) if dim == DESTINATION else margin).rename(name)


def _by_profile(margin: xr.DataArray, name: str, age_profile: xr.DataArray) -> xr.DataArray:
    """The people of the origin `margin`, shared out by the profile."""
    profile = as_non_negative(age_profile, "age_profile").astype(float)
    if DESTINATION not in profile.dims:
        profile = as_per_state(profile, "age_profile")
    profile = borrowed(profile)
    require_dims(profile, "age_profile", AGE)
    summed = [AGE] if ORIGIN in profile.dims else [AGE, ORIGIN]
    level = total(margin, *(dim for dim in summed if dim in margin.dims))
    both = with_one_sex_dimension({name: level, "age_profile": profile})
    both["age_profile"] = picked_for(both["age_profile"], level)
    level, profile = take_in(**both)
    finer = [
        d for d in other_dims(profile, AGE, *level.dims, *ALTERNATIVES) if profile.sizes[d] > 1
    ]
    sums = total(profile, AGE)
    if finer and (YEAR in finer or any(np.allclose(sums, one, rtol=0.01) for one in (1, 100))):
        dim = YEAR if YEAR in finer else finer[0]
        raise LabelError(
            f"`age_profile` is by {dim} and `{name}` is not, and nothing says how to divide it. "
            f"Give both by {dim}, or pick one, as with {selecting(dim, profile[dim].values[0])}."
        )
    return (level * profile / total(sums, *finer)).rename("age_profile")


def _by_status(persons: xr.DataArray, migrant_share: xr.DataArray) -> xr.DataArray:
    """The migrants and the stayers among `persons`."""
    share = picked_for(as_non_negative(migrant_share, "migrant_share").astype(float), persons)
    refuse(share > 1 + ROUND_OFF, share, "`migrant_share` exceeds 1", "Give it as a fraction.")
    if AGE in share.dims and AGE not in persons.dims:
        raise LabelError("`migrant_share` is by age. Give `age_profile`, the population's ages.")
    require_dims(persons, "start_population` or `age_profile", *other_dims(share, *ALTERNATIVES))
    persons, share = take_in(
        "start_population", start_population=Amount(persons), migrant_share=share.clip(max=1)
    )
    both = xr.concat([persons * share, persons * (1 - share)], STATUS)
    return both.assign_coords({STATUS: list(STATUSES)}).rename("migrant_share")


def _same_people(start: xr.DataArray, end: xr.DataArray) -> list[xr.DataArray]:
    """Stocks are of two years and two ages by their nature. Those at the start name the table."""
    first = scalar_labels(start)
    both = {YEAR, AGE} & first.keys() & scalar_labels(end).keys()
    return [start, end.assign_coords({dim: first[dim] for dim in both})]


def _estimate(
    offset: xr.DataArray,
    name: str,
    sides: dict[str, xr.DataArray | None],
    age_profile: xr.DataArray | None,
    migrant_share: xr.DataArray | None,
    options: dict[str, Any],
) -> xr.Dataset:
    given = [key for key, side in sides.items() if side is not None]
    if given not in (["departures", "arrivals"], ["start_population", "end_population"]):
        raise MultistateError(
            "Give either `departures` and `arrivals`, or `start_population` and `end_population`."
        )
    stocks, offset = given[0] == "start_population", as_flows(offset, name)
    margins = [
        _side(as_array(sides[key], key), key, dim)
        for key, dim in zip(given, (ORIGIN, DESTINATION), strict=True)
    ]
    if stocks:
        problem = f"`{name}` has no stayers, which an estimate from population stocks needs"
        refuse(has_no_stayers(offset), None, problem, "Put them on its diagonal.")
        margins = _same_people(*margins)
    by_age = total(margins[0], ORIGIN)
    if age_profile is not None:
        by_age = _by_profile(margins[0], given[0], age_profile)
        margins.append(by_age)
    if migrant_share is not None:
        if not stocks:
            raise MultistateError(
                "`migrant_share` goes with `start_population` and `end_population`. Leave it out."
            )
        margins.append(_by_status(by_age, migrant_share))
    elif stocks and AGE in by_age.dims and AGE not in offset.dims:
        raise MultistateError(
            f"`{name}` has no ages, so migrants would get the age profile of the whole population. "
            "Give `migrant_share`, the share of each age group who migrate."
        )
    return fit_margins(margins, offset=offset, stayers=stocks, **options)


def estimate_from_past(
    past: xr.DataArray,
    *,
    departures: xr.DataArray | None = None,
    arrivals: xr.DataArray | None = None,
    start_population: xr.DataArray | None = None,
    end_population: xr.DataArray | None = None,
    age_profile: xr.DataArray | None = None,
    migrant_share: xr.DataArray | None = None,
    **options: Any,
) -> xr.Dataset:
    """Flows that have today's margins and the structure of a `past` table.

    Parameters
    ----------
    past
        Flows by `origin`, `destination` and perhaps `age`.
    departures, arrivals
        Migrants out of and into each `state`. This is the more accurate way.
    start_population, end_population
        In their place, the population by `state` at both ends of the interval: the same people,
        so without births, deaths and international migrants. `past` then needs its stayers.
    age_profile
        Counts or shares by `age`, and perhaps by the `state` of origin: of the migrants, or with
        stocks of the whole population.
    migrant_share
        With stocks, the share of each age group who migrate (the paper's equation 10).
    options
        Those of `fit_margins`, whose result this returns.

    Returns
    -------
    xarray.Dataset
        The `fitted` flows, with `converged`, `iterations` and `margin_error` as in `fit_margins`.

    Examples
    --------
    >>> us = ms.datasets.us_regions()
    >>> now = us.sel(year=1985)
    >>> fit = ms.estimate_from_past(
    ...     us.sel(year=1975),
    ...     start_population=now.sum("destination"),
    ...     end_population=now.sum("origin"),
    ... )
    >>> round(float(fit.fitted.sel(origin="Northeast", destination="South")))
    1464622
    """
    sides = {
        "departures": departures,
        "arrivals": arrivals,
        "start_population": start_population,
        "end_population": end_population,
    }
    return _estimate(past, "past", sides, age_profile, migrant_share, options)


def estimate_from_infants(
    infants: xr.DataArray,
    *,
    departures: xr.DataArray | None = None,
    arrivals: xr.DataArray | None = None,
    start_population: xr.DataArray | None = None,
    end_population: xr.DataArray | None = None,
    age_profile: xr.DataArray | None = None,
    migrant_share: xr.DataArray | None = None,
    **options: Any,
) -> xr.Dataset:
    """Flows that have today's margins and the spatial structure of young children's moves.

    Parameters
    ----------
    infants
        Children under five by birthplace (`origin`) and residence (`destination`).
    departures, arrivals
        Migrants of all ages out of and into each `state`.
    start_population, end_population, age_profile, migrant_share
        As in `estimate_from_past`.
    **options
        Those of `fit_margins`.

    Returns
    -------
    xarray.Dataset
        The `fitted` flows, with `converged`, `iterations` and `margin_error` as in `fit_margins`.

    Examples
    --------
    The census counted 278,185 migrants from Central to Border. From its margins and the children:

    >>> census = ms.datasets.mexico_1995()
    >>> fit = ms.estimate_from_infants(
    ...     ms.datasets.mexico_infants_2000(),
    ...     departures=census.sum("destination"),
    ...     arrivals=census.sum("origin"),
    ... )
    >>> round(float(fit.fitted.sel(origin="Central", destination="Border")))
    249004
    """
    if AGE in as_array(infants, "infants").dims:
        raise MultistateError("`infants` is one age group. Select or sum the ages under five.")
    sides = {
        "departures": departures,
        "arrivals": arrivals,
        "start_population": start_population,
        "end_population": end_population,
    }
    children = infants.drop_vars(AGE, errors="ignore")  # Their moves stand for those of all ages.
    return _estimate(children, "infants", sides, age_profile, migrant_share, options)
