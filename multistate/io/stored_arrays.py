"""Arrays from netCDF, Zarr and marked tables, with the reading options that apply to them."""

import re
from collections.abc import Collection, Hashable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import MissingDataWarning, ReadError, warn
from multistate.io.age_labels import are_usual_ages
from multistate.io.axes import Axis, interpreted, relabelled
from multistate.io.cells import cell_text
from multistate.io.netcdf import UNDECODED, lazy_variable, open_netcdf
from multistate.io.read_options import Options, option, reading
from multistate.io.replacing import ZARR_MARKS
from multistate.io.table_finder import column_role
from multistate.io.words import clean, is_total
from multistate.io.year_labels import are_whole_years
from multistate.labels.names import (
    AGE,
    AGE_WIDTH,
    BIRTHPLACE,
    MATRIX,
    ORIGIN,
    SEX,
    STATE,
    YEAR,
    cells,
    listing,
)

NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def array_engine(path: Path, options: Options) -> str | None:
    """The xarray engine of a file that holds arrays, not rows."""
    with reading(options, "a file"):
        if path.is_dir() and any((path / name).exists() for name in ZARR_MARKS):
            return "zarr"
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return "netcdf4" if file.read(4) in NETCDF else None


def _variable(dataset: xr.Dataset, options: Options) -> str:
    """The variable to read, if it is within the limits."""
    names = list(map(str, dataset.data_vars))
    ignored = [name for name in names if column_role(name, options) == ""]
    options.met["columns"].update(ignored)
    name = options.choose([name for name in names if name not in ignored])
    options.check_bytes(sum(coord.size * 8 for coord in dataset.coords.values()))
    if options.chunks is None:
        options.check_cells({str(dim): size for dim, size in dataset[name].sizes.items()})
        options.check_bytes(dataset[name].nbytes)
    return name


def _opened(path: Path, engine: str, options: Options) -> tuple[xr.DataArray, set[Hashable]]:
    """The variable, and the dimensions of the whole file."""
    zarr = partial(xr.open_dataset, path, engine="zarr", consolidated=False, **UNDECODED)
    opened: Any = zarr if engine == "zarr" else partial(open_netcdf, path)
    # Its sizes are known before any label is loaded.
    with opened(create_default_indexes=False) as dataset:
        name, dims = _variable(dataset, options), set(dataset.dims)
    if options.chunks is not None and engine == "zarr":
        return zarr(chunks={})[name], dims
    with opened() as dataset:
        array: xr.DataArray = dataset[name]
        if options.chunks is None:
            return array.load(), dims
        names = {dim: column_role(str(dim), options) or str(dim) for dim in array.dims}
        sizes = {dim: options.chunks[new] for dim, new in names.items() if new in options.chunks}
        return lazy_variable(path, array, sizes), dims


def _is_time(variable: xr.DataArray) -> bool:
    """Whether numbers count from a date, as in "days since 2020-01-01"."""
    return " since " in str(variable.attrs.get("units"))


def _with_dates(array: xr.DataArray) -> xr.DataArray:
    """Dates and durations among the labels, which the file holds as numbers with a unit."""
    for name, coord in list(array.coords.items()):
        units = str(coord.attrs.get("units"))
        if start := re.match(r"years since (\d{4})", units):
            array = array.assign_coords({name: (coord.dims, coord.values + int(start[1]))})
        elif _is_time(coord) or "timedelta" in str(coord.attrs.get("dtype")):
            with suppress(ValueError, OverflowError):  # Unknown units stay as they are.
                dates = xr.decode_cf(xr.Dataset({"x": coord.variable}), decode_timedelta=True)
                array = array.assign_coords({name: dates["x"].variable})
    return array


def _dates_as_years(array: xr.DataArray, dim: str) -> xr.DataArray | None:
    """`array` with years for dates that are all on one day of the year. None if they are not."""
    if _is_time(array[dim]):
        return None
    if not isinstance(dates := array.indexes.get(dim), pd.DatetimeIndex | xr.CFTimeIndex):
        return array
    yearly = len({(date.month, date.day) for date in dates}) == 1 and len(set(dates.year)) == len(
        dates
    )
    return array.assign_coords({dim: np.asarray(dates.year, dtype=int)}) if yearly else None


def _renamed(array: xr.DataArray, options: Options, in_file: Collection[Hashable]) -> xr.DataArray:
    """Dimensions by the user's names, and else by the usual ones where those are free."""
    asked = {clean(key).casefold() for key in options.columns}
    roles = {str(dim): column_role(str(dim), options) for dim in array.dims}
    names = {}
    for dim, role in roles.items():
        if role == YEAR:
            yearly = _dates_as_years(array, dim)
            array, role = (array, dim) if yearly is None else (yearly, role)
        if dim.casefold() not in asked:
            free = role not in array.coords and list(roles.values()).count(role) == 1
            # In a file that has both, as of flows from stocks, a birthplace is not the origin.
            free = free and not (dim == BIRTHPLACE and ORIGIN in in_file)
            names[dim] = role if role and free and role not in roles else dim
            options.met["columns"].add(dim)
        elif role or array.sizes[dim] == 1 or options.repeats == "sum":
            options.met["columns"].add(dim)
            if role:
                names[dim] = role
            else:
                array = (
                    array.sum(dim, skipna=False)
                    if array.sizes[dim] > 1
                    else array.squeeze(dim, drop=True)
                )
                options.used.add("repeats")
        else:
            names[dim] = dim
    if len(set(names.values())) < len(names):
        raise options.error(
            f"its dimensions would be {listing(names.values())}. Give each its own name with "
            f"{option('columns')}."
        )
    return array.rename({old: new for old, new in names.items() if old != new})


def _new_labels(old: list[str], dim: str, options: Options) -> list[str | None]:
    new = relabelled([str(text) for text in old], dim, options)
    if options.total_rows != "check":
        totals = [text is not None and is_total(text, dim) for text in new]
        if any(totals) and not all(totals):
            options.used.add("total_rows")
            if options.total_rows == "drop":
                new = [None if total else text for text, total in zip(new, totals, strict=True)]
    return new


def _relabelled(array: xr.DataArray, dim: str, options: Options) -> xr.DataArray:
    """Labels renamed, left out and added together, as in a table of rows."""
    old = [cell_text(label) for label in array.indexes[dim].tolist()]
    new = _new_labels(old, dim, options)
    if new == old:
        return array
    if not (kept := [k for k, text in enumerate(new) if text is not None]):
        raise options.error(f"no {dim!r} label is left. Check {option('labels')}.")
    labels = pd.Index([new[k] for k in kept])
    if list(labels) == [old[k] for k in kept]:
        return array.isel({dim: kept})
    numeric = array[dim].dtype.kind in "iuf" or dim in (AGE, YEAR)
    if numeric and pd.notna(numbers := pd.to_numeric(labels.values, errors="coerce")).all():
        labels = pd.Index(numbers)
    array = array.isel({dim: kept}).assign_coords({dim: labels})
    if labels.is_unique:
        return array
    if options.repeats != "sum":
        raise options.error(
            f"the {dim} {listing(labels[labels.duplicated()].unique())} is repeated. Add them up "
            f"with {option('repeats', 'sum')}."
        )
    options.used.add("repeats")
    return array.groupby(dim).sum(skipna=False).sel({dim: labels.unique()})


def _without_marks(array: xr.DataArray, options: Options) -> xr.DataArray:
    if not options.marks() or array.dtype.kind not in "iuf":
        return array
    options.used.add("missing")
    marked = array.isin(
        np.array(options.marks(), array.dtype if array.dtype.kind == "f" else float)
    )
    if array.chunks is None and marked.any():
        warn(
            f"{options.name}: {int(marked.sum()):,} cells are marked as missing, and are NaN "
            f"({cells(marked)}).",
            MissingDataWarning,
        )
    return array.where(~marked)


def _with_options(array: xr.DataArray, options: Options) -> xr.DataArray:
    array = _without_marks(array, options)
    if options.labels or options.total_rows != "check":
        for dim in [str(dim) for dim in array.dims if dim in array.indexes]:
            array = _relabelled(array, dim, options)
    return array


def _in_order(array: xr.DataArray) -> xr.DataArray:
    for dim in (AGE, YEAR):
        numeric = dim in array.indexes and array[dim].dtype.kind in "iuf"
        if numeric and not array.indexes[dim].is_monotonic_increasing:
            array = array.sortby(dim)
    return array


def stored_array(path: Path, engine: str, options: Options) -> xr.DataArray:
    """One variable of a netCDF file or a Zarr store."""
    with reading(options, "netCDF" if engine == "netcdf4" else "Zarr"):
        array, dims = _opened(path, engine, options)
        array = _renamed(_with_dates(array).drop_encoding(), options, dims)
    return _in_order(_with_options(array, options))


def _as_in_tables(array: xr.DataArray, dim: str, options: Options) -> xr.DataArray:
    """Places and sexes as text, and ages and years as numbers if they can be."""
    labels = [str(cell_text(label)) for label in array.indexes[dim].tolist()]
    if dim in (*MATRIX, STATE, SEX):
        return array.assign_coords({dim: labels}) if array[dim].dtype.kind in "iuf" else array
    if dim not in (AGE, YEAR) or array[dim].dtype.kind not in "OU":
        return array
    # Quarters and names of age groups that were written as text stay so.
    if not (are_whole_years if dim == YEAR else are_usual_ages)(labels):
        return array
    try:
        axis = interpreted(dim, Axis(labels, np.arange(len(labels)), [1] * len(labels)), options)
    except ReadError:
        return array
    if len(axis.labels) < len(labels):
        return array
    array = array.assign_coords({dim: np.array(axis.labels)[axis.codes]})
    if axis.widths and AGE_WIDTH not in array.coords:
        array = array.assign_coords({AGE_WIDTH: (AGE, np.array(axis.widths)[axis.codes])})
    return array


def table_variable(dataset: xr.Dataset, options: Options) -> xr.DataArray:
    """One variable of a table that `write_table` marked."""
    numeric = [name for name in dataset if dataset[name].dtype.kind != "O"]
    if dataset.attrs["matrix"] and options.value:
        dataset = dataset.rename(count=options.value)  # A matrix does not name its variable.
    elif options.value is None and len(numeric) == 1:
        dataset = dataset[numeric]
    array = _renamed(dataset[_variable(dataset, options)], options, dataset.dims)
    array = _with_options(array, options)
    for dim in map(str, array.dims):
        array = _as_in_tables(array, dim, options)
    if (unknown := dataset[array.name].isnull()).any():
        warn(
            f"{options.name}: {int(unknown.sum()):,} cells are missing, and are NaN "
            f"({cells(unknown)}).",
            MissingDataWarning,
        )
    return _in_order(array)
