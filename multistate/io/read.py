"""Tables in any usual format and layout, to labelled arrays."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from multistate.errors import MultistateError
from multistate.io.assemble import assemble
from multistate.io.column_roles import assign_roles
from multistate.io.layout import column_role, find_table
from multistate.io.read_options import MOST_BYTES, MOST_CELLS, Labels, Options, option
from multistate.io.sources import file_rows, frame_rows, reading
from multistate.labels.checks import as_positive, choice
from multistate.labels.names import AGE, YEAR

NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def _stored_array(
    path: Path, engine: str, chunks: Mapping[str, int] | None, options: Options
) -> xr.DataArray:
    with reading(options, "netCDF" if engine == "netcdf4" else "Zarr"):
        how: dict[str, Any] = {"engine": engine, "decode_times": False, "decode_timedelta": False}
        dataset = xr.open_dataset(path, create_default_indexes=False, **how)
        with dataset:  # Its sizes are known before any label is loaded.
            name = options.choose(list(map(str, dataset.data_vars)))
            sizes = {str(dim): size for dim, size in dataset[name].sizes.items()}
            options.check_bytes(sum(coord.size * 8 for coord in dataset.coords.values()))
            if chunks is None:
                options.check_cells(sizes)
                options.check_bytes(dataset[name].nbytes)
        dataset = xr.open_dataset(path, chunks=None if chunks is None else {}, **how)
        array = dataset[name]
        if chunks is None:
            with dataset:
                array = array.load()
        roles = {
            dim: role for dim in sizes if (role := column_role(dim, options)) and role not in sizes
        }
        array = array.drop_encoding().rename(roles)
    unsorted = [
        d
        for d in (AGE, YEAR)
        if d in array.indexes and not array.indexes[d].is_monotonic_increasing
    ]
    return (
        array.sortby(unsorted)
        if unsorted and all(array[d].dtype.kind in "iuf" for d in unsorted)
        else array
    )


def _engine(path: Path, options: Options) -> str | None:
    """The xarray engine of a file that holds arrays, not rows."""
    if path.is_dir() and any((path / name).exists() for name in ("zarr.json", ".zgroup")):
        return "zarr"
    if not path.is_file():
        return None
    with reading(options, "a file"), path.open("rb") as file:
        return "netcdf4" if file.read(4) in NETCDF else None


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    value: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    sheet: str | int | None = None,
    labels: Labels | None = None,
    across: str | None = None,
    decimal: str | None = None,
    dash: float = 0.0,
    missing: Sequence[str] = (),
    total_rows: str = "check",
    repeats: str = "error",
    encoding: str | None = None,
    max_cells: float = MOST_CELLS,
    max_bytes: float = MOST_BYTES,
    chunks: Mapping[str, int] | None = None,
) -> xr.DataArray:
    """Read a table from CSV or other delimited text, Excel, Parquet, netCDF, Zarr or a DataFrame.

    It may be tidy, a matrix, or have destinations, ages or years across the columns. Whatever
    could be read in two ways is a `ReadError` that names the option to settle it.

    Parameters
    ----------
    value
        The column to read, where there are several.
    columns
        Their names to dimensions, as in `{"sending area": "origin"}`; None ignores a column.
    sheet
        A workbook's sheet, by name or from 0.
    labels
        Their labels to yours, as a mapping or a function; None leaves a label out.
    across
        The dimension that the value columns are the labels of, if that is not plain.
    decimal
        "." or ","; the other then separates thousands.
    dash
        What "-" stands for: 0, or `float("nan")`.
    missing
        Further marks of a missing value, such as "-999".
    total_rows
        "check" compares rows and columns of totals with their cells and drops them; "drop" does
        not compare; "keep" takes them as labels.
    repeats
        "sum" adds up rows with the same labels.
    encoding
        For text with no byte-order mark. By default UTF-8, or else a guess with a warning.
    max_cells, max_bytes
        Limits on the array and on the unpacked file, checked before either is made.
    chunks
        Sizes by dimension, for a Dask array. Only netCDF and Zarr are read lazily.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"from": ["a", "b"], "to": ["b", "a"], "n": [20, 5]})
    >>> ms.read_table(rows).values
    array([[ 0., 20.],
           [ 5.,  0.]])
    """
    choice(decimal, (".", ",", None), "decimal")
    choice(total_rows, ("check", "drop", "keep"), "total_rows")
    choice(repeats, ("error", "sum"), "repeats")
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise MultistateError(
            f"`source` must be a path or a DataFrame, not {type(source).__name__}."
        )
    options = Options(
        name="The DataFrame" if isinstance(source, pd.DataFrame) else os.fspath(source),
        value=value,
        columns=columns or {},
        sheet=sheet,
        labels=labels or {},
        across=across,
        decimal=decimal,
        dash=dash,
        missing=[missing] if isinstance(missing, str) else [str(mark) for mark in missing],
        total_rows=total_rows,
        repeats=repeats,
        encoding=encoding,
        max_cells=as_positive(max_cells, "max_cells", "number"),
        max_bytes=as_positive(max_bytes, "max_bytes", "number"),
    )
    path = None if isinstance(source, pd.DataFrame) else Path(os.path.expanduser(source))
    if path is not None and (engine := _engine(path, options)):
        if labels:
            raise options.error(
                f"{option('labels', '...')} is for rows of text. Use `.assign_coords`."
            )
        array = _stored_array(path, engine, chunks, options)
    else:
        rows = (
            frame_rows(source)
            if isinstance(source, pd.DataFrame)
            else file_rows(str(path), options)
        )
        grid = find_table(rows, options)
        array = assemble(grid, assign_roles(grid, options), rows.delimiter, options)
    return (
        array
        if chunks is None
        else array.chunk({d: n for d, n in chunks.items() if d in array.dims})
    )
