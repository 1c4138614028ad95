"""A projection's age groups, which are as wide as its step, and fertility over all of them."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from multistate.convert.counts import rates_from_counts
from multistate.errors import AssumptionWarning, LabelError, MultistateError, warn
from multistate.labels.age_matching import Groups
from multistate.labels.ages import AGE_ROUNDING, along_age, by_age, with_ages
from multistate.labels.align import require_dims, total
from multistate.labels.apply import checked
from multistate.labels.checks import as_non_negative, as_per_state, as_positive
from multistate.labels.names import AGE, SEX, listing
from multistate.labels.sexes import DAUGHTERS, female_position, sex_dimension, warn_of_one_sex
from multistate.labels.units import warn_unless_fertility
from multistate.wording import either


def step_groups(data: xr.DataArray, name: str) -> Groups:
    """The equal groups that sorted `data` adds up to, as 0, 1-4, 5-9 ... do to five years."""
    require_dims(data, name, AGE)
    own = Groups.of(data)
    if len(own.starts) < 3 or abs(own.starts[0]) > AGE_ROUNDING or not np.isinf(own.end):
        raise LabelError(
            f"The ages of `{name}` ({listing(data[AGE].values, 4)}) must start at 0 and end in an "
            "open group, with at least three groups. Add the missing ages."
        )
    usual = np.sort(own.widths[:-1])[(len(own.starts) - 1) // 2]
    bounds = np.linspace(0, own.starts[-1], round(own.starts[-1] / usual) + 1)
    even = Groups(bounds, np.inf).snapped(own.starts)
    if len(even.starts) < 3 or not np.isin(even.starts, own.starts).all():
        way = either("`regroup_counts(..., ages=...)` or `split_ages`", "multistate convert --ages")
        raise LabelError(
            f"The age groups of `{name}` must all be as wide as the step, but their widths are "
            f"{listing(np.unique(own.widths[:-1]))}. Make them equal with {way}."
        )
    return even


def step_length(groups: Groups) -> float:
    """The years of one step."""
    width = float(groups.starts[-1] / (len(groups.starts) - 1))
    parts = round(1 / width)  # A month or a quarter stays exact whatever the labels' precision.
    return 1 / parts if parts > 1 and abs(parts * width - 1) < 1e-5 else width


def step_template(groups: Groups) -> xr.DataArray:
    """An array that has the groups and nothing else, to lead `take_in`."""
    return along_age(np.ones(len(groups.starts)), groups.starts)


def _warn_of_last_width(data: xr.DataArray, name: str, group: str) -> None:
    if (data.isel({AGE: -1}) > 0).any():
        way = either("an `age_width` coordinate", "a label such as 45-49")
        warn(
            f"The last age group of `{name}` is taken as {group}, as wide as the one before. If it "
            f"is not, say so with {way}.",
            AssumptionWarning,
        )


def at_all_ages(data: xr.DataArray, name: str, step: Groups) -> xr.DataArray:
    """Births or fertility with zeros outside the childbearing ages that it gives."""
    require_dims(data, name, AGE)
    data = by_age(data, name)
    own = Groups.of(data).snapped(step.starts)
    if np.isinf(own.end) and own.starts[-1] < step.starts[-1]:  # Childbearing does not stay open.
        last = own.widths[-2] if len(own.starts) > 1 else step.widths[0]
        own = Groups(own.starts, own.starts[-1] + last).snapped(step.starts)
        if len(own.starts) > 2 and not np.isclose(own.widths[-3], last):
            tell = partial(_warn_of_last_width, name=name, group=own.name(-1))
            data = checked(tell, data, whole=[AGE])
    outside = np.append(step.starts, own.end)
    outside = outside[((outside < own.starts[0]) | (outside >= own.end)) & np.isfinite(outside)]
    starts, endless = np.union1d(own.starts, outside), np.array([np.inf])
    padded = with_ages(data if data.dtype == float else data.astype(float), own.starts, endless)
    if len(starts) > len(own.starts):
        padded = padded.reindex({AGE: starts}, fill_value=0)
    return with_ages(padded, starts, endless)


def as_fertility(fertility: object, step: Groups) -> xr.DataArray:
    """Checked fertility over all ages, still in its own groups."""
    rates = as_per_state(fertility, "fertility")
    if (sex := sex_dimension(rates)) is not None:
        raise LabelError(
            f"`fertility` is births per woman-year, and is not by `{sex}`. If that is the "
            "parent's sex, select the women; if it is the child's, add the two up."
        )
    rates = at_all_ages(rates.drop_vars(SEX, errors="ignore"), "fertility", step)
    guard = partial(warn_unless_fertility, widths=Groups.of(rates).widths)
    return checked(guard, rates, whole=[AGE])


def share_of_girls(
    daughters: float | None, fertility: xr.DataArray, mothers: xr.DataArray, name: str
) -> float:
    """The share of the births that joins a population of one sex, which `mothers` is about."""
    # A label `sex="F"` on fertility proves nothing: dividing by the women leaves one too.
    known = daughters is not None or str(fertility.name).casefold() in DAUGHTERS
    warn_of_one_sex(mothers, name, daughters=known)
    share = 1.0 if daughters is None else as_positive(daughters, "daughters", "fraction")
    if share > 1:
        raise MultistateError(f"`daughters` must be a fraction such as 0.4878, not {share:g}.")
    return share


def fertility_from_births(
    births: xr.DataArray, population: xr.DataArray, female: Hashable | None
) -> xr.DataArray:
    """Births per woman-year, from a year's births by mother's age and a population of any sexes."""
    people, counts = by_age(population, "population"), as_non_negative(births, "births")
    require_dims(people, "population", AGE)
    if (sex := sex_dimension(people)) is not None:
        people = people.isel({sex: female_position(people, female)}, drop=True)
    if (sex := sex_dimension(counts)) is not None:
        counts = total(counts, sex)
    counts = at_all_ages(counts.drop_vars(SEX, errors="ignore"), "births", Groups.of(people))
    return rates_from_counts(counts, people)
