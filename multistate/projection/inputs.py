"""Fit a projection's inputs to its years, and take in sparse rates."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, MultistateError, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.age_matching import Groups
from multistate.labels.ages import AGE_ROUNDING, by_age, combine
from multistate.labels.align import as_array, match_labels, require_dims, total
from multistate.labels.apply import checked
from multistate.labels.checks import as_per_state
from multistate.labels.intake import Amount, scalar_labels, take_in
from multistate.labels.names import (
    AGE,
    AGE_WIDTH,
    DESTINATION,
    MATRIX,
    ORIGIN,
    SEX,
    STATE,
    YEAR,
    listing,
    other_dims,
    show,
)
from multistate.labels.units import warn_if_high, warn_unless_like
from multistate.wording import either

CELLS = (SEX, AGE, ORIGIN)


def _snapped_years(data: xr.DataArray, years: Array) -> xr.DataArray:
    """`data`, with years that are off the steps' bounds by round-off put on them."""
    given = data[YEAR].values
    if given.dtype.kind not in "iuf" or (given.dtype.kind in "iu" and years.dtype.kind in "iu"):
        return data
    near = np.abs(given[:, None] - years) <= 10 * AGE_ROUNDING
    return data.assign_coords({YEAR: np.where(near.any(axis=1), years[near.argmax(axis=1)], given)})


def base_population(population: xr.DataArray, start: float) -> xr.DataArray:
    """The checked population of the year `start`, by rising age."""
    persons = as_per_state(population, "population")
    require_dims(persons, "population", AGE)
    if ORIGIN not in persons.dims:
        require_dims(persons, "population", STATE)
    if YEAR in persons.dims:
        persons = _snapped_years(persons, np.array([start]))
        if start not in persons[YEAR].values:
            years = listing(persons[YEAR].values)
            raise LabelError(f"`population` has the years {years}, and not `start` ({start:g}).")
        persons = persons.sel({YEAR: start})
    elif (year := scalar_labels(persons).get(YEAR, start)) != start:
        warn(
            f"`population` is for the year {show(year)}, but is taken as that of `start` "
            f"({start:g}). Make the two agree.",
            AssumptionWarning,
        )
    return by_age(persons.drop_vars(YEAR, errors="ignore"), "population")


def control_totals(totals: xr.DataArray, persons: xr.DataArray, years: Array) -> xr.DataArray:
    """Checked `totals` for the end of each step, by its first year; NaN where there is none."""
    wanted = totals.astype(float)
    for dim, value in scalar_labels(totals).items():  # The total of that label alone.
        if dim == YEAR:
            wanted = wanted.expand_dims(YEAR)
        elif dim in CELLS and dim in persons.indexes and value in persons.indexes[dim]:
            wanted = wanted.drop_vars(AGE_WIDTH, errors="ignore") if dim == AGE else wanted
            wanted = wanted.expand_dims(dim).reindex({dim: persons[dim].values})
    require_dims(wanted, "totals", YEAR)
    wanted = _snapped_years(wanted, years)
    used = np.isin(wanted[YEAR].values, years[1:])
    if not used.any():
        raise LabelError(f"`totals` has none of the projected years ({listing(years[1:])}).")
    if not used.all():
        warn(
            f"`totals` is not applied in {listing(wanted[YEAR].values[~used], 4)}, as no step ends "
            f"then. Give it for the years that are projected ({listing(years[1:], 4)})."
        )
    wanted = wanted.reindex({YEAR: years[1:]}).assign_coords({YEAR: years[:-1]})
    wanted = take_in("population", population=persons, totals=Amount(wanted, each=CELLS))[1]
    summed = total(
        persons, *(dim for dim in CELLS if dim in persons.dims and dim not in wanted.dims)
    )
    return checked(warn_unless_like, wanted, summed)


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
    moving = at[ORIGIN] != at[DESTINATION]
    exits = np.bincount(at[ORIGIN][moving], data.data[moving], size) / positions.size
    warn_if_high(float(np.median(exits)), "rates")
    rows = positions.values[tuple(at[dim] for dim in others)] * size + at[ORIGIN]
    stacked = csr_array(
        (data.data.astype(float), (rows, at[DESTINATION])), (positions.size * size, size)
    )
    return positions, [stacked[k * size : (k + 1) * size] for k in range(positions.size)]


def refuse_finer_sparse_ages(positions: xr.DataArray, step: Groups) -> None:
    """Sparse matrices are picked by position, which cannot be averaged."""
    if AGE not in positions.dims:
        return
    own = Groups.of(by_age(positions, "rates")).snapped(step.starts)
    if not np.isin(own.starts, step.starts).all():
        raise LabelError(
            f"Sparse `rates` has age groups ({listing(positions[AGE].values, 5)}) finer than the "
            f"population's ({listing(step.starts, 5)}). Merge the counts before making it sparse."
        )


def report_unused_years(inputs: Mapping[str, xr.DataArray], years: Array) -> None:
    """Warn once of the years that fall in no step."""
    unused = {}
    for name, data in inputs.items():
        if YEAR in data.indexes and data[YEAR].dtype.kind in "iuf":
            given = _snapped_years(data, years)[YEAR].values
            if (outside := given[(given < years[0]) | (given >= years[-1])]).size:
                unused[name] = outside
    if unused:
        names = " and ".join(f"`{name}`" for name in unused)
        warn(
            f"The years {listing(np.unique(np.concatenate([*unused.values()])), 4)} of {names} are "
            f"not used: steps run from {years[0]:g} to {years[-1]:g}. Check `start` and `steps`."
        )


def by_step(data: xr.DataArray, name: str, years: Array, *, averaging: bool = True) -> xr.DataArray:
    """An input by `year` as its mean within each step; `years` are the steps' bounds."""
    if YEAR not in data.dims:
        return data.drop_vars(YEAR) if YEAR in data.coords else data
    data = _snapped_years(data, years)
    given = data[YEAR].values
    if given.dtype.kind not in "iuf" or (absent := years[:-1][~np.isin(years[:-1], given)]).size:
        lacks = listing(absent) if given.dtype.kind in "iuf" else "numeric years"
        raise LabelError(
            f"`{name}` is by year ({listing(given, 4)}) but lacks {lacks}: it must have the year "
            "in which each step starts. Extend it, project fewer steps, or select one year to hold"
            + either(".", f" with --select {name}:year={given[-1]}.")
        )
    within = (years[:-1, None] <= given) & (given < years[1:, None])
    if (within.sum(axis=1) == 1).all():
        return data.isel({YEAR: within.argmax(axis=1)}).assign_coords({YEAR: years[:-1]})
    if not averaging:
        raise LabelError("Sparse `rates` takes one year for each step. Average the years first.")
    return combine(data, YEAR, within / within.sum(axis=1, keepdims=True)).assign_coords(
        {YEAR: years[:-1]}
    )
