"""Past-migration and infant-migration estimation, after Raymer and Rogers (2007)."""

from typing import Any

import xarray as xr

from multistate.errors import MultistateError
from multistate.labels.align import align, as_array, as_destination, require_dims, total
from multistate.labels.checks import as_flows, as_non_negative, as_per_state, refuse
from multistate.labels.names import AGE, DESTINATION, ORIGIN
from multistate.spatial.frame import STATUS, STATUSES, has_no_stayers
from multistate.spatial.margins import fit_margins


def _side(data: xr.DataArray, name: str, dim: str) -> xr.DataArray:
    """A margin by `state`, `origin` or `destination`, put along `dim`."""
    if dim == DESTINATION and DESTINATION in as_array(data, name).dims:
        return data.rename(name)
    margin = as_per_state(data, name)
    require_dims(margin, name, ORIGIN)
    return (as_destination(margin) if dim == DESTINATION else margin).rename(name)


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
    by_age = total(margins[0], ORIGIN)
    if age_profile is not None:
        profile = as_non_negative(age_profile, "age_profile")
        require_dims(profile, "age_profile", AGE)
        level, profile = align(**{given[0]: by_age, "age_profile": profile})
        level = total(level, AGE) if AGE in level.dims else level
        by_age = (level * profile / total(profile, AGE)).rename("age_profile")
        margins.append(by_age)
    if migrant_share is not None:
        if not stocks:
            raise MultistateError(
                "`migrant_share` goes with `start_population` and `end_population`. Leave it out."
            )
        share = as_non_negative(migrant_share, "migrant_share")
        refuse(share > 1, share, "`migrant_share` exceeds 1", "Give it as a fraction.")
        require_dims(by_age, "start_population` or `age_profile", *share.dims)
        by_age, share = align(start_population=by_age, migrant_share=share)
        both = xr.concat([by_age * share, by_age * (1 - share)], STATUS)
        margins.append(both.assign_coords({STATUS: list(STATUSES)}).rename("migrant_share"))
    elif stocks and AGE in by_age.dims and AGE not in offset.dims:
        raise MultistateError(
            f"`{name}` has no ages, so migrants would get the age profile of the whole population. "
            "Give `migrant_share`, the share of each age group who migrate."
        )
    return fit_margins(margins, offset=offset.reset_coords(drop=True), stayers=stocks, **options)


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
        Counts or shares by `age`: of the migrants, or with stocks of the whole population.
    migrant_share
        With stocks, the share of each age group who migrate (the paper's equation 10).
    options
        Those of `fit_margins`, whose result this returns.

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

    `infants` counts the children under five by birthplace (`origin`) and residence
    (`destination`). The other arguments are those of `estimate_from_past`.
    """
    if AGE in as_array(infants, "infants").dims:
        raise MultistateError("`infants` is one age group. Select or sum the ages under five.")
    sides = {
        "departures": departures,
        "arrivals": arrivals,
        "start_population": start_population,
        "end_population": end_population,
    }
    return _estimate(infants, "infants", sides, age_profile, migrant_share, options)
