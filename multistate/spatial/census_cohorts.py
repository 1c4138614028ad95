"""The cohorts that two censuses have in common, and their survival from one to the other."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from multistate.errors import LabelError, MultistateError, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.age_matching import Groups
from multistate.labels.ages import AGE_ROUNDING, by_age, combine_ages
from multistate.labels.align import require_dims
from multistate.labels.apply import checked
from multistate.labels.checks import as_per_state
from multistate.labels.names import AGE, DESTINATION, ORIGIN, STATE, listing
from multistate.wording import either

PASS_TABLE = either("pass the whole life table as `survival`", "give --mortality in its place")
NOT_RATIOS = ("survivors", "probabilities", "death_probability", "person_years", "mortality")
LEAST_OLD_MORTALITY = 0.02  # A year, for those aged 75-89 at the start: under any country's.


def shifted(groups: Groups, years: float) -> Groups:
    """The same people's ages, `years` later."""
    return Groups(groups.starts + years, groups.end + years)


def summed_into(data: xr.DataArray, groups: Groups) -> xr.DataArray:
    """Amounts by sorted age, added up into wider groups. Ages outside them are left out."""
    ages = data[AGE].values + AGE_ROUNDING
    inside = np.equal.outer(range(len(groups.starts)), groups.holding(ages)) & (ages < groups.end)
    return combine_ages(data, 1.0 * inside, groups.starts, groups.widths)


def _among(ages: Array, bounds: Array) -> Array:
    return np.asarray(np.isclose(ages[:, None], bounds, rtol=0, atol=AGE_ROUNDING).any(axis=1))


@dataclass(frozen=True)
class Cohorts:
    """Age groups at the first census (`before`) and the second (`after`); and of the younger."""

    before: Groups
    after: Groups
    younger: Groups

    @classmethod
    def of(
        cls, start: xr.DataArray, end: xr.DataArray, interval: float, ratios: xr.DataArray | None
    ) -> "Cohorts":
        """The finest cohorts that both censuses, and any ratios by age, tell apart."""
        first, second = Groups.of(start), Groups.of(end)
        aged = shifted(first, interval)
        kept = _among(aged.starts, second.starts)
        if not kept[0]:
            split = either("`split_ages`", "`multistate convert --split-ages`")
            raise LabelError(
                f"Those aged {first.starts[0]:g} in `start` are {aged.starts[0]:g} after "
                f"{interval:g} years, but the groups of `end` begin at {listing(end[AGE].values)}. "
                "Label each census by its own ages. If `interval` is no multiple of the groups' "
                f"width, make single years first, with {split}."
            )
        if not np.isclose(aged.end, second.end):
            raise LabelError(
                f"The last groups, {first.name(-1)} in `start` and {second.name(-1)} in `end`, do "
                f"not hold the same people {interval:g} years apart. Give both an open last group, "
                "or select the same cohorts."
            )
        if ratios is not None and AGE in ratios.dims:
            own = Groups.of(ratios)
            if not _among(first.starts[:1], own.starts)[0] or own.end < first.end:
                raise LabelError(
                    f"`survival` covers ages {own.name(0)} to {own.name(-1)}, and `start` "
                    f"{first.name(0)} to {first.name(-1)}. Give each cohort a ratio, labelled by "
                    "its age at the first census."
                )
            kept &= _among(first.starts, own.starts)
        before = Groups(first.starts[kept], first.end)
        young = second.starts[second.starts < aged.starts[0] - AGE_ROUNDING]
        return cls(before, shifted(before, interval), Groups(young, float(aged.starts[0])))


def _check_ratios(ratios: xr.DataArray) -> None:
    if (ratios > 1.5).sum() > ratios.count() / 2:
        raise MultistateError(
            f"`survival` is mostly over 1.5, up to {float(ratios.max()):g}, but must be the share "
            f"of each cohort that survives. Divide per cent by 100; for l(x) or L(x), {PASS_TABLE}."
        )
    young = ratios.isel({AGE: ratios[AGE].values < 40}) if AGE in ratios.dims else ratios
    if (young < 0.5).sum() > young.count() / 2:
        warn(f"By `survival`, most of the young die. If it holds mortality, {PASS_TABLE}.")


def warn_of_short_ratios(ratios: xr.DataArray, interval: float) -> None:
    """Ratios for one year in place of the interval show in the survival of the old."""
    # Ratios over 1 come from censuses, whose errors of age can hide the deaths of the old.
    if AGE in ratios.dims and interval >= 2 and not (ratios > 1).any():
        old = ratios.isel({AGE: (ratios[AGE].values >= 75) & (ratios[AGE].values < 90)})
        if old.count() and (mean := float(old.mean())) > np.exp(-LEAST_OLD_MORTALITY * interval):
            warn(
                f"By `survival`, {mean:.0%} of those aged 75-89 live {interval:g} more years. If "
                f"the ratios are for a shorter time, such as one year, {PASS_TABLE}."
            )


def as_ratios(survival: object, interval: float) -> xr.DataArray:
    """Survival ratios as given, sorted by age."""
    ratios = by_age(as_per_state(survival, "survival"), "survival")
    wrong = ratios.name in NOT_RATIOS
    if ratios.name == "survivorship" and AGE in ratios.dims:
        wrong = not np.allclose(Groups.of(ratios).widths[:-1], interval)
    if wrong:
        raise MultistateError(
            f"`survival` is a life table's {ratios.name!r}, which is not the share of a cohort "
            f"that survives {interval:g} years: {PASS_TABLE}."
        )
    return checked(_check_ratios, ratios, whole=[AGE])


def ratios_on(ratios: xr.DataArray, start: xr.DataArray) -> xr.DataArray:
    """Given ratios, one for each age group of `start`."""
    if AGE not in ratios.dims:
        return ratios
    own, groups = Groups.of(ratios), Groups.of(start)
    inner = own.starts[(own.starts > groups.starts[0]) & (own.starts < groups.end)]
    if not (shared := _among(inner, groups.starts)).all():
        raise LabelError(
            f"`survival` has groups from age {listing(inner[~shared])}, which `start` does not "
            f"tell apart. Give ratios for its groups, or {PASS_TABLE}."
        )
    picks = np.eye(len(own.starts))[own.holding(groups.starts + AGE_ROUNDING)]
    return combine_ages(ratios, picks, groups.starts, groups.widths)


def years_lived(table: xr.Dataset) -> xr.DataArray:
    """L(x) of an ordinary life table, for one person at its first age."""
    if not {"person_years", "survivors"} <= set(table.data_vars):
        raise MultistateError(
            "`survival` must be a life table with `person_years` and `survivors`, or ratios."
        )
    dims = set(table["person_years"].dims)
    if DESTINATION in dims or {ORIGIN, STATE} <= dims:
        raise MultistateError(
            "`survival` is a multistate life table, in which people move already. Give an "
            "ordinary one: `life_table(mortality=...)`."
        )
    require_dims(table["person_years"], "survival", AGE)
    radix = by_age(table["survivors"], "survival").isel({AGE: 0}, drop=True)
    return as_per_state(by_age(table["person_years"], "survival") / radix, "survival")


def lived_in(lived: xr.DataArray, groups: Groups) -> xr.DataArray:
    """L(x) for wider groups."""
    own, bounds = Groups.of(lived), np.append(groups.starts, groups.end)
    if not (known := _among(bounds, np.append(own.starts, own.end))).all():
        raise LabelError(
            f"The life table of `survival` has no group that starts or ends at age "
            f"{', '.join(f'{age:g}' for age in bounds[~known][:8])}, as a cohort does. Give "
            "mortality in the groups of the censuses, or add their oldest groups together."
        )
    return summed_into(lived, groups)
