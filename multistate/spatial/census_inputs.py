"""Check and match two censuses, and the births, deaths or survival between them."""

import numpy as np
import xarray as xr

from multistate.errors import LabelError, MultistateError, warn
from multistate.labels.age_matching import Groups
from multistate.labels.ages import with_ages
from multistate.labels.align import total
from multistate.labels.apply import is_lazy
from multistate.labels.checks import (
    as_positive,
)
from multistate.labels.intake import ALTERNATIVES, Amount, scalar_labels, take_in
from multistate.labels.names import AGE, AGE_WIDTH, ORIGIN, STATE, YEAR, listing, other_dims
from multistate.labels.sexes import with_one_sex_dimension
from multistate.spatial.companions import borrowed, picked_for, warn_of_parts, warn_unless_counts

Named = dict[str, xr.DataArray]
COHORT = "cohort"
FEWEST = {"births": 0.005, "deaths": 0.002}  # A year, per person.


def without_lone_year(data: xr.DataArray) -> xr.DataArray:
    """A file's only year, as the label that `.sel` would leave."""
    return data.squeeze(YEAR) if data.sizes.get(YEAR) == 1 else data


def _share(data: xr.DataArray, first: float, last: float) -> float:
    """The part of a census that lies between two ages."""
    ages = data[AGE].values
    return float(data.isel({AGE: (ages >= first) & (ages < last)}).sum() / data.sum())


def check_age_gaps(given: Named) -> None:
    """A missing row reads as one wide group among narrower ones, with too few people in it."""
    for name, other in (("start", "end"), ("end", "start"), ("survival", "start")):
        if name not in given or AGE not in given[name].dims or AGE_WIDTH in given[name].coords:
            continue
        groups = Groups.of(given[name])
        widths = np.round(groups.widths[:-1], 6)
        theirs = Groups.of(given[other]).starts if AGE in given[other].dims else np.array([])
        for k, width in enumerate(widths):
            beside = [widths[j] for j in (k - 1, k + 1) if 0 <= j < len(widths)]
            if not beside or width <= max(beside):
                continue
            first, last = groups.starts[k : k + 2]
            inside = theirs[(theirs > first) & (theirs < last)]
            found = f"`{name}` goes from age {first:g} to {last:g}, unlike the groups beside it"
            if name != "survival" and inside.size and np.isin([first, last], theirs).all():
                if _share(given[name], first, last) < 0.75 * _share(given[other], first, last):
                    raise LabelError(
                        f"{found}, and has far fewer people there than `{other}`. Add the missing "
                        f"ages ({', '.join(f'{age:g}' for age in inside)}); or if "
                        f"{groups.name(k)} is one group, make it one in `{other}` too."
                    )
            elif k + 1 < len(widths):  # A wider last closed group, such as 75-84, is usual.
                warn(f"{found}. That is taken as one group: check that no row is missing.")


def years_between(given: Named, interval: float | None) -> float | None:
    """The years between the censuses: as stated, or by the labels that `.sel` has left."""
    stated = None if interval is None else as_positive(interval, "interval")
    first, last = (scalar_labels(given[name]).get(YEAR) for name in ("start", "end"))
    if not (isinstance(first, np.number) and isinstance(last, np.number)):
        return stated
    years = float(last) - float(first)
    if years <= 0 or (stated is not None and abs(stated - years) >= 1):
        raise MultistateError(
            f"`start` is for {first} and `end` for {last}"
            + (f", but `interval` is {stated:g}" if years > 0 else "")
            + ". `start` is the earlier census, and `interval` the years between the two."
        )
    return stated or years


def matched_censuses(given: Named) -> Named:
    """The inputs with the same labels, but each with its own ages."""
    given = with_one_sex_dimension(given)
    if "survival" in given:
        survival = borrowed(without_lone_year(given["survival"]))
        given["survival"] = picked_for(survival, given["start"], YEAR)
    for name, data in given.items():
        for other in given.keys() - {"survival"}:
            finer = other_dims(data, *given[other].dims, AGE, COHORT, *ALTERNATIVES)
            if finer := [STATE if dim == ORIGIN else dim for dim in finer if data.sizes[dim] > 1]:
                way = "pick one" if name == "survival" else "add it up over that"
                raise LabelError(
                    f"`{name}` is by {listing(finer)} and `{other}` is not. Give both in the same "
                    f"detail, or {way}."
                )
    warn_of_parts(given, {name: data for name, data in given.items() if name != "survival"})
    # The same age means other people in each input, so ages must not be matched.
    own = {name: f"_{name}_age" for name, data in given.items() if AGE in data.dims}
    inputs: dict[str, xr.DataArray | Amount] = {}
    for name, data in given.items():
        data = data.drop_vars([k for k in scalar_labels(data) if k == YEAR])
        if name in own:
            data = data.drop_vars(AGE_WIDTH, errors="ignore").rename({AGE: own[name]})
        inputs[name] = data if name == "survival" else Amount(data, each=(*own.values(), COHORT))
    matched = dict(zip(given, take_in(None, **inputs), strict=True))
    for name, dim in own.items():
        groups = Groups.of(given[name])
        matched[name] = with_ages(matched[name].rename({dim: AGE}), groups.starts, groups.widths)
    return matched


def all_ages(data: xr.DataArray) -> xr.DataArray:
    """The sum over any ages and cohorts."""
    return total(data, *(dim for dim in (AGE, COHORT) if dim in data.dims))


def warn_of_units(given: Named, interval: float | None) -> None:
    """Thousands beside persons, rates for counts, or one year's events for all."""
    if is_lazy(*given.values()):
        return
    warn_unless_counts(given["start"], "start", "It must count persons.")
    sizes = {
        name: float(data.sum([d for d in (AGE, COHORT) if d in data.dims], min_count=1).mean())
        for name, data in given.items()
    }
    if abs(np.log((sizes["end"] + 1) / (sizes["start"] + 1))) >= np.log(20):
        warn("`start` and `end` differ over twentyfold. Check that they are in the same units.")
    exposure = min(sizes["start"], sizes["end"]) * (interval or 1)
    for name in [name for name in FEWEST if name in given]:
        if 0 < sizes[name] < FEWEST[name] * exposure:
            warn(
                f"`{name}` comes to only {1000 * sizes[name] / exposure:.2g} a year per 1,000 "
                "people. It must count all between the censuses: not one year's, nor a rate."
            )
