"""Net migration as what births and deaths leave unexplained between two censuses."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, MultistateError, warn
from multistate.labels.age_matching import Groups
from multistate.labels.ages import along_age, by_age, with_ages
from multistate.labels.align import by_state, require_dims, total
from multistate.labels.apply import checked
from multistate.labels.checks import (
    as_per_state,
    choice,
    flag_unknown,
    refuse,
    report_unused,
)
from multistate.labels.intake import scalar_labels
from multistate.labels.names import AGE, AGE_WIDTH, ORIGIN, label, listing
from multistate.labels.sexes import FEMALE, MALE, NAMES, sex_dimension
from multistate.spatial.census_cohorts import (
    Cohorts,
    as_ratios,
    lived_in,
    ratios_on,
    shifted,
    summed_into,
    warn_of_short_ratios,
    years_lived,
)
from multistate.spatial.census_inputs import (
    COHORT,
    Named,
    all_ages,
    check_age_gaps,
    matched_censuses,
    warn_of_units,
    without_lone_year,
    years_between,
)
from multistate.wording import either

MOTHERS = (15.0, 45.0)
NO_CHILDREN = either("`children=False`", "--no-children")


def _joined(young: xr.DataArray, old: xr.DataArray, cohorts: Cohorts) -> xr.DataArray:
    """The children, and then the cohorts that both censuses counted."""
    parts = [part.drop_vars(AGE_WIDTH, errors="ignore") for part in (young, old)]
    parts = list(xr.broadcast(*parts, exclude=[AGE]))
    groups = Groups(np.append(cohorts.younger.starts, cohorts.after.starts), cohorts.after.end)
    both = xr.concat(parts, AGE, coords="minimal", compat="override", join="exact")
    return with_ages(both, groups.starts, groups.widths)


def _at_end(data: xr.DataArray, cohorts: Cohorts) -> xr.DataArray:
    return with_ages(data, cohorts.after.starts, cohorts.after.widths)


def _has_children(cohorts: Cohorts) -> bool:
    return bool(len(cohorts.younger.starts)) and cohorts.before.starts[0] == 0


def _born(births: xr.DataArray, cohorts: Cohorts) -> xr.DataArray:
    """The births behind each group of children, if they were even over the period."""
    young = cohorts.younger
    return all_ages(births) * along_age(young.widths / young.end, young.starts)


def _by_vital_statistics(given: Named, interval: float | None) -> xr.DataArray:
    start, end, births, deaths = (given[name] for name in ("start", "end", "births", "deaths"))
    if COHORT not in deaths.dims:
        if AGE in (*start.dims, *end.dims):
            warn(
                "Deaths are not by cohort, so the result is for all ages together. For ages, give "
                f"`survival`, or `deaths` along {COHORT!r}: the age that the dead would have "
                "reached at the second census."
            )
        return all_ages(end) - all_ages(start) - all_ages(births) + all_ages(deaths)
    deaths = total(deaths, AGE) if AGE in deaths.dims else deaths
    deaths = by_age(deaths.rename({COHORT: AGE}), "deaths")
    cohorts = _cohorts(given, interval, None)
    # The births of a period cannot be told apart by date, so its children are one cohort.
    groups = Groups(np.append(0.0, cohorts.after.starts), cohorts.after.end)
    if start[AGE][0] != 0 or end[AGE][0] != 0 or not np.isin(groups.starts, deaths[AGE]).all():
        raise LabelError(
            f"Both censuses must start at age 0, and `deaths` needs the cohorts that are "
            f"{', '.join(f'{age:g}' for age in groups.starts)} at the second."
        )
    cohorts = Cohorts(cohorts.before, cohorts.after, Groups(groups.starts[:1], groups.starts[1]))
    before = _at_end(summed_into(start, cohorts.before), cohorts)
    before = _joined(_born(births, cohorts), before, cohorts)
    return summed_into(end, groups) - before + summed_into(deaths, groups)


def _cohorts(given: Named, interval: float | None, ratios: xr.DataArray | None) -> Cohorts:
    for name in ("start", "end"):
        require_dims(given[name], name, AGE)
    return Cohorts.of(given["start"], given["end"], _needed(interval), ratios)


def _needed(interval: float | None) -> float:
    if interval is None:
        raise MultistateError("`interval` is needed: the years between the two censuses.")
    return interval


def _women(data: xr.DataArray) -> dict[Hashable, int]:
    """What selects the mothers."""
    dim = sex_dimension(data)
    if dim is None:
        sexes = [v for k, v in scalar_labels(data).items() if str(k).casefold() in NAMES]
    else:
        sexes = list(data[dim].values)
    words = [str(sex).casefold() for sex in sexes]
    found = [k for k, word in enumerate(words) if word in FEMALE]
    if len(found) == 1:
        return {} if dim is None else {dim: found[0]}
    if dim is not None or MALE & {*words}:
        raise LabelError(
            f"Children are estimated from their mothers, but the sexes are {listing(sexes)}. Give "
            f"the women too, labelled 'F'; or give `births`, or {NO_CHILDREN}."
        )
    warn(
        "The censuses are not by sex, so children are taken to move with all adults, and not with "
        f"women. Give them by sex; or give `births`, or {NO_CHILDREN}.",
        AssumptionWarning,
    )
    return {}


def _with_mothers(nets: Named, end: xr.DataArray, cohorts: Cohorts) -> Named:
    """Children's net migration, from that of the women of their mothers' ages (UN Manual VI)."""
    young, women = cohorts.younger, _women(end)
    parts: dict[str, list[xr.DataArray]] = {name: [] for name in nets}
    for age in young.starts:
        mothers = shifted(Groups(np.array(MOTHERS[:1]), MOTHERS[1]), 5 * (age // 5))
        bounds = [mothers.starts[0], mothers.end]
        if not np.isin(bounds, np.append(cohorts.after.starts, cohorts.after.end)).all():
            raise LabelError(
                f"The children from age {age:g} are estimated from women aged {mothers.name(0)}, "
                f"whom the cohorts do not tell apart. Give `births`, or {NO_CHILDREN}."
            )
        present = summed_into(end.isel(women, drop=True), mothers).isel({AGE: 0}, drop=True)
        for name, net in nets.items():
            moved = summed_into(net.isel(women, drop=True), mothers).isel({AGE: 0}, drop=True)
            parts[name].append(moved / present.where(present > 0))
    # A child came with its mother only if it was born before she moved.
    born_first = along_age((young.starts + young.widths / 2) / young.end, young.starts)
    exposed = summed_into(end, young) * born_first
    return {
        name: (exposed * xr.concat(shares, AGE)).where(exposed != 0, 0.0)
        for name, shares in parts.items()
    }


def _check_survivors(ratio: xr.DataArray) -> None:
    refuse(
        by_state(ratio == 0),
        None,
        "No one survives to some ages, so the reverse estimate is undefined",
        "Add the oldest groups together.",
    )


def _residuals(before: xr.DataArray, after: xr.DataArray, ratio: xr.DataArray) -> Named:
    ratio = checked(_check_survivors, ratio)
    forward = after - ratio * before
    return {"forward": forward, "reverse": forward / ratio}


def _ratio(given: Named, kind: str, cohorts: Cohorts) -> xr.DataArray:
    """Each cohort's survival, by its age at the second census."""
    start = given["start"]
    before = _at_end(summed_into(start, cohorts.before), cohorts)
    if kind == "table":
        earlier = _at_end(lived_in(given["survival"], cohorts.before), cohorts)
        return lived_in(given["survival"], cohorts.after) / earlier
    if kind == "census":
        if start.sizes.get(ORIGIN, 1) < 2:
            raise LabelError("Census survival ratios need all the states of a country, by `state`.")
        nation, later = total(before, ORIGIN), total(given["end"], ORIGIN)
        return summed_into(later, cohorts.after) / nation.where(nation > 0)
    check = partial(warn_of_short_ratios, interval=cohorts.younger.end - cohorts.before.starts[0])
    ratios = checked(check, given["survival"], whole=[AGE])
    # Within a cohort the ratios are weighted by its people; equally, if it has none.
    weights, ratios = start + 1e-100, ratios_on(ratios, start)
    mean = summed_into(weights * ratios, cohorts.before) / summed_into(weights, cohorts.before)
    return _at_end(mean, cohorts)


def _from_births(given: Named, kind: str, cohorts: Cohorts) -> Named:
    young = cohorts.younger
    born, counted = _born(given["births"], cohorts), summed_into(given["end"], young)
    if kind == "census":
        return _residuals(born, counted, total(counted, ORIGIN) / total(born, ORIGIN))
    if kind != "table" or given["survival"][AGE][0] != 0:
        raise MultistateError(
            "`births` need a life table from age 0, as `survival` does not say how many of them "
            "survive. Without `births`, children are estimated from their mothers."
        )
    ratio = lived_in(given["survival"], young) / along_age(young.widths, young.starts)
    return _residuals(born, counted, ratio)


def _by_survival(given: Named, kind: str, interval: float | None, children: bool) -> Named:
    cohorts = _cohorts(given, interval, given["survival"] if kind == "ratios" else None)
    before = _at_end(summed_into(given["start"], cohorts.before), cohorts)
    after = summed_into(given["end"], cohorts.after)
    nets = _residuals(before, after, _ratio(given, kind, cohorts))
    if children and _has_children(cohorts):
        if "births" in given:
            young = _from_births(given, kind, cohorts)
        else:
            young = _with_mothers(nets, given["end"], cohorts)
        nets = {name: _joined(young[name], net, cohorts) for name, net in nets.items()}
    else:
        if "births" in given:
            report_unused("births", "the children born between the censuses are not estimated")
        if children and len(cohorts.younger.starts):
            warn(
                f"`start` begins at age {cohorts.before.starts[0]:g}, so the ages of `end` under "
                f"{cohorts.younger.end:g} are left out."
            )
    return {"net_migration": (nets["forward"] + nets["reverse"]) / 2, **nets}


def estimate_net_migration(
    start: xr.DataArray,
    end: xr.DataArray,
    interval: float | None = None,
    *,
    survival: xr.Dataset | xr.DataArray | float | str | None = None,
    births: xr.DataArray | float | None = None,
    deaths: xr.DataArray | float | None = None,
    children: bool = True,
) -> xr.Dataset:
    """Net migration between two censuses, by survival ratios or by vital statistics.

    For a cohort of P0 and then P1 people with survival s, the forward estimate is P1 - s P0 and
    the reverse one P1 / s - P0. By vital statistics it is P1 - P0 - births + deaths.

    Parameters
    ----------
    start, end
        Persons at the two censuses, each by its own `age`, and by any of `state`, `sex` and so on.
    interval
        The years between them. By default, the difference of their `year` labels.
    survival
        An ordinary life table; or the share of each cohort that survives the interval, by its age
        at the first census; or "census", for the ratios of all the states together, which suits a
        country that few enter or leave.
    births
        All births between the censuses. With `survival` they are taken as even over the period;
        without them, children are estimated from the net migration of women.
    deaths
        All deaths between the censuses, in place of `survival`; needs `births`. For a result by
        age, give them by `cohort`: the age that the dead would have reached at the second census.
    children
        False leaves out those born between the censuses.

    Returns
    -------
    xarray.Dataset
        `net_migration`, in persons over the whole interval, by `age` at the second census. With
        `survival` it is the mean of `forward` and `reverse`, which are there too.

    Examples
    --------
    >>> start = xr.DataArray([1000, 2000], {"age": [0, 10]})
    >>> end = xr.DataArray([1100, 1500], {"age": [10, 20]})
    >>> ratios = xr.DataArray([0.95, 0.8], {"age": [0, 10]})
    >>> ms.estimate_net_migration(start, end, 10, survival=ratios).forward.values.round(1)
    array([ 150., -100.])
    """
    if (survival is None) == (deaths is None) or (deaths is not None and births is None):
        raise MultistateError("Give either `survival`, or `births` and `deaths`.")
    counts = {"start": start, "end": end, "births": births, "deaths": deaths}
    given = {
        name: without_lone_year(by_age(as_per_state(data, name), name)).astype(float)
        for name, data in counts.items()
        if data is not None or name in ("start", "end")
    }
    interval = years_between(given, interval)
    if isinstance(survival, xr.Dataset):
        kind, given["survival"] = "table", years_lived(survival)
    elif isinstance(survival, str):
        choice(kind := survival, ("census",), "survival")
    elif survival is not None:
        kind, given["survival"] = "ratios", as_ratios(survival, _needed(interval))
    check_age_gaps(given)
    given = matched_censuses(given)
    warn_of_units(given, interval)
    if survival is None:
        if not children:
            report_unused("children", "vital statistics include the children")
        nets = {"net_migration": _by_vital_statistics(given, interval)}
    else:
        nets = _by_survival(given, kind, interval, children)
    nets = {name: by_state(label(net, name, given["end"])) for name, net in nets.items()}
    net = nets["net_migration"]
    # One number has no chunks in which to be checked later.
    return xr.Dataset(nets | {"net_migration": flag_unknown(net if net.ndim else net.load(), ())})
