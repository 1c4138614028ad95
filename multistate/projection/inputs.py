"""Checks that fit a projection's inputs to its ages, years and sexes."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from multistate.errors import LabelError
from multistate.kernels.stacks import Array
from multistate.labels.ages import age_widths, by_age, combine
from multistate.labels.align import require_dims
from multistate.labels.checks import as_per_state
from multistate.labels.names import AGE, AGE_WIDTH, SEX, YEAR, listing

FEMALE = ("f", "female", "females", "w", "woman", "women")


def step_length(data: xr.DataArray, name: str) -> float:
    """The common width of sorted age groups, which is the projection's step."""
    require_dims(data, name, AGE)
    ages, widths = data[AGE].values, age_widths(data)
    if len(ages) < 3 or ages[0] != 0 or not np.isinf(widths[-1]):
        raise LabelError(
            f"The ages of `{name}` ({listing(ages, 4)}) must start at 0 and end in an open group, "
            "with at least three groups. Add the missing ages."
        )
    if not np.allclose(widths[:-1], widths[0]):
        raise LabelError(
            f"The age groups of `{name}` must all be as wide as the step, but their widths are "
            f"{listing(np.unique(widths[:-1]))}. Use `regroup_counts` and `regroup_rates`, or "
            "`split_ages`."
        )
    return float(widths[0])


def at_all_ages(fertility: object, ages: Array) -> xr.DataArray:
    """Fertility over `ages`, 0 outside the childbearing ages that it gives."""
    rates = as_per_state(fertility, "fertility")
    require_dims(rates, "fertility", AGE)
    if SEX in rates.dims:
        raise LabelError(
            "`fertility` is births per woman-year, and is not by `sex`. Select the women."
        )
    rates = by_age(rates, "fertility")
    own = rates[AGE].values
    first = np.searchsorted(ages, own[0])
    if not np.array_equal(ages[first : first + len(own)], own):
        raise LabelError(
            f"The ages of `fertility` ({listing(own, 5)}) must be consecutive groups of the "
            f"population ({listing(ages, 5)}). Regroup one of them."
        )
    rates = rates.drop_vars([AGE_WIDTH, SEX], errors="ignore")
    return rates.astype(float).reindex({AGE: ages}, fill_value=0.0)


def by_step(data: xr.DataArray, name: str, years: Array) -> xr.DataArray:
    """An input by `year` as its mean within each step; `years` are the steps' bounds."""
    if YEAR not in data.dims:
        return data.drop_vars(YEAR, errors="ignore")
    given = data[YEAR].values
    if given.dtype.kind not in "iuf" or (absent := years[:-1][~np.isin(years[:-1], given)]).size:
        lacks = listing(absent) if given.dtype.kind in "iuf" else "numeric years"
        raise LabelError(
            f"`{name}` is by year ({listing(given, 4)}) but lacks {lacks}: it must have the year "
            "in "
            "which each step starts. Extend it, project fewer steps, or select one year to hold."
        )
    within = (years[:-1, None] <= given) & (given < years[1:, None])
    return combine(data, YEAR, within / within.sum(axis=1, keepdims=True)).assign_coords(
        {YEAR: years[:-1]}
    )


def female_position(population: xr.DataArray, female: Hashable | None) -> int:
    """Which of two sexes bears the children."""
    sexes = population[SEX].values.tolist()
    found = [
        k
        for k, sex in enumerate(sexes)
        if (str(sex).lower() in FEMALE if female is None else sex == female)
    ]
    if len(sexes) != 2 or len(found) != 1:
        raise LabelError(
            f"The sexes are {listing(sexes)}. A two-sex projection takes two, and `female` names "
            "the women's label; for one sex, select it so that there is no `sex` dimension."
        )
    return found[0]
