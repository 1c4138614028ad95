"""Checks that fit a projection's inputs to its ages, years and sexes."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import LabelError, MultistateError
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_widths, by_age, combine
from multistate.labels.align import as_array, match_labels, require_dims
from multistate.labels.checks import as_per_state
from multistate.labels.names import (
    AGE,
    AGE_WIDTH,
    DESTINATION,
    MATRIX,
    ORIGIN,
    SEX,
    YEAR,
    listing,
    other_dims,
    show,
)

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


def sparse_slices(rates: xr.DataArray, persons: xr.DataArray) -> tuple[xr.DataArray, list[Any]]:
    """Rates of the `sparse` package as checked SciPy matrices in the states' order of `persons`.

    The array, over the other dimensions, holds each matrix's position in the list.
    """
    from scipy.sparse import csr_array

    require_dims(rates, "rates", *MATRIX)
    data, others = rates.data.asformat("coo"), other_dims(rates, *MATRIX)
    at = dict(zip(rates.dims, data.coords, strict=True))
    if data.fill_value != 0:
        raise MultistateError(f"Sparse `rates` has the fill value {data.fill_value}. Make it 0.")
    if (bad := np.flatnonzero(~((data.data >= 0) & (data.data < np.inf)))).size:
        cell = ", ".join(f"{dim}={show(rates[dim].values[k[bad[0]]])}" for dim, k in at.items())
        raise MultistateError(
            f"Sparse `rates` has negative or unknown values ({cell}: {data.data[bad[0]]:g}). "
            "Correct them, and set the diagonal to 0."
        )

    def numbered(dims: Sequence[Hashable]) -> xr.DataArray:
        shape = [rates.sizes[dim] for dim in dims]
        coords = {
            name: c.variable
            for name, c in rates.coords.items()
            if c.dims and set(c.dims) <= set(dims)
        }
        return as_array(
            xr.DataArray(np.arange(math.prod(shape)).reshape(shape), coords, dims), "rates"
        )

    for dim in MATRIX:
        order = match_labels(numbered([dim]), dim, persons, ORIGIN, ("`rates`", "`population`"))
        at[dim] = np.argsort(order.values)[at[dim]]
    positions, size = numbered(others), persons.sizes[ORIGIN]
    rows = positions.values[tuple(at[dim] for dim in others)] * size + at[ORIGIN]
    stacked = csr_array(
        (data.data.astype(float), (rows, at[DESTINATION])), (positions.size * size, size)
    )
    return positions, [stacked[k * size : (k + 1) * size] for k in range(positions.size)]


def by_step(data: xr.DataArray, name: str, years: Array, *, averaging: bool = True) -> xr.DataArray:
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
    if (within.sum(axis=1) == 1).all():
        return data.isel({YEAR: within.argmax(axis=1)}).assign_coords({YEAR: years[:-1]})
    if not averaging:
        raise LabelError("Sparse `rates` takes one year for each step. Average the years first.")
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
