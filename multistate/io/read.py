"""Tables in any usual format and layout, to labelled arrays."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from multistate.errors import MultistateError, warn
from multistate.io.by_description import from_rows
from multistate.io.cells import Rows, frame_rows
from multistate.io.description import Description, parse_description
from multistate.io.read_options import MOST_BYTES, MOST_CELLS, Labels, Options, Unused, scoped
from multistate.io.sources import file_rows
from multistate.io.stored_arrays import array_engine, stored_array, table_variable
from multistate.labels.align import nearest_hint
from multistate.labels.checks import as_positive, choice
from multistate.labels.names import show

Source = str | os.PathLike[str] | pd.DataFrame
KEYED = {"columns": "column", "labels": "label", "chunks": "dimension"}


def checked_options(source: Source, **given: Any) -> Options:
    """The arguments of `read_table`, checked."""
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise MultistateError(
            f"`source` must be a path or a DataFrame, not {type(source).__name__}."
        )
    for name in given.keys() & {"max_cells", "max_bytes"}:
        given[name] = as_positive(given[name], name, "number")
    for name in ("columns", "labels"):
        if not callable(rules := given.get(name) or {}):
            given[name] = scoped(rules)
    marks = given.get("missing", ())
    given["missing"] = (marks,) if isinstance(marks, str) else tuple(map(str, marks))
    name = "The DataFrame" if isinstance(source, pd.DataFrame) else os.fspath(source)
    stated = given.pop("description", None)
    description = Description() if stated is None else parse_description(stated)
    options = Options(name, **given, description=description).with_defaults(description.settings)
    choice(options.decimal, (".", ",", None), "decimal")
    choice(options.total_rows, ("check", "drop", "keep"), "total_rows")
    choice(options.aggregates, ("warn", "drop", "keep"), "aggregates")
    choice(options.repeats, ("error", "sum"), "repeats")
    if options.table is not None and (type(options.table) is not int or options.table < 1):
        raise MultistateError(f"`table` must be a whole number from 1, not {options.table!r}.")
    return options


def is_exact(rows: Rows, options: Options) -> bool:
    """Whether to read a table by the marks that `write_table` gave it."""
    if rows.exact is None or options.across or options.description.is_structural():
        return False
    # These options make labels of what was written as variables.
    return not any(options.columns.get(str(name)) for name in rows.exact)


def source_rows(source: Source, options: Options) -> Rows:
    """The cells of a source that is no netCDF file or Zarr store."""
    options.used.update(("missing", "repeats", "total_rows"))
    sampled = replace(options, sampled=True)
    if isinstance(source, pd.DataFrame):
        return frame_rows(source, sampled)
    return file_rows(Path(os.path.expanduser(source)), sampled)


def stored_engine(source: Source, options: Options) -> tuple[Path, str] | None:
    """The path and xarray engine of a source that holds arrays."""
    if isinstance(source, pd.DataFrame):
        return None
    engine = array_engine(path := Path(os.path.expanduser(source)), options)
    return (path, engine) if engine else None


def scaled(array: xr.DataArray, options: Options) -> xr.DataArray:
    """The array, multiplied if the user's description asks for that."""
    scale = options.description.scale
    return array if scale in (None, 1) else array.copy(data=array.data * scale)


def read_checked(source: Source, options: Options) -> xr.DataArray:
    """As `read_table`, with no word on the options that had no effect."""
    if stored := stored_engine(source, options):
        array = stored_array(*stored, options)
    elif (rows := source_rows(source, options)).exact is not None and is_exact(rows, options):
        options.used.update(("decimal", "dash") if rows.delimiter else ())
        array = table_variable(rows.exact, options)
    else:
        array = from_rows(rows, options)
    array = scaled(array, options)
    if options.chunks is None:
        return array
    options.met["chunks"].update(map(str, array.dims))
    return array.chunk({dim: n for dim, n in options.chunks.items() if dim in array.dims})


def report_unused_options(options: Options) -> None:
    """Warn of the options that had no effect."""
    problems = [
        f"`{name}` does not apply to it"
        if key is None
        else f"it has no {KEYED[name]} {show(key)}"
        f"{nearest_hint(key, sorted(options.met[name]))} for `{name}`"
        for name, key in sorted(options.unused(), key=str)
    ]
    if problems:
        more = f"; and {len(problems) - 4} more" if len(problems) > 4 else ""
        warn(f"{options.name}: some options had no effect: {'; '.join(problems[:4])}{more}.")


def read_with_unused(source: Source, **options: Any) -> tuple[xr.DataArray, Unused]:
    """As `read_table`, but the options that had no effect are returned, not warned of.

    They are pairs such as ("columns", "sending") and ("sheet", None).
    """
    checked = checked_options(source, **options)
    return read_checked(source, checked), checked.unused()


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    value: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    sheet: str | int | None = None,
    table: int | None = None,
    description: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    labels: Labels | None = None,
    across: str | None = None,
    decimal: str | None = None,
    dash: float = 0.0,
    missing: Sequence[str] = (),
    total_rows: str = "check",
    aggregates: str = "warn",
    repeats: str = "error",
    encoding: str | None = None,
    max_cells: float = MOST_CELLS,
    max_bytes: float = MOST_BYTES,
    chunks: Mapping[str, int] | None = None,
) -> xr.DataArray:
    """Read a table from CSV or other delimited text, Excel, Parquet, netCDF, Zarr or a DataFrame.

    It may be tidy, a matrix, or have destinations, ages or years across the columns. Whatever
    could be read in two ways is a `ReadError` that names the option to settle it. An option
    that the source has no use for, or a key that matches nothing, gives a warning.
    `inspect_table` shows how a file is understood.

    Parameters
    ----------
    source
        A path or a DataFrame.
    value
        The column to read, where there are several.
    columns
        Their names to dimensions, as in `{"sending area": "origin"}`; None ignores a column.
    sheet
        A workbook's sheet, by name or from 0.
    table
        One of several tables that stand below one another, from 1.
    description
        How the table is laid out: a TOML file or a mapping, as `inspect_table` gives. It may state
        any part, such as `{"cells": "B4:H60"}` or `{"scale": 1000}`; the rest is guessed. The other
        arguments win over it.
    labels
        Their labels to yours, as a mapping or a function; None leaves a label out. For
        one dimension alone, as in `{"age": {"Unknown": None}}`.
    across
        The dimension that the value columns are the labels of, if that is not plain. For a
        matrix, "origin" says that the rows are destinations.
    decimal
        "." or ","; the other then separates thousands.
    dash
        What "-" stands for: 0, or `float("nan")`.
    missing
        Further marks of a missing value, such as "-999".
    total_rows
        "check" compares rows and columns of totals with their cells and drops them; "drop" does
        not compare; "keep" takes them as labels.
    aggregates
        Labels that are the sum of others under another name, such as a country among its
        regions: "warn" names them, "drop" leaves them out, and "keep" does not look for them.
    repeats
        "sum" adds up rows with the same labels.
    encoding
        For text with no byte-order mark. By default UTF-8, or else a guess with a warning.
    max_cells, max_bytes
        Limits on the array and on the unpacked file, checked before either is made.
    chunks
        Sizes by dimension, for a Dask array. Only netCDF and Zarr are read lazily.

    Returns
    -------
    xarray.DataArray
        The values, with labelled dimensions such as `origin`, `destination` and `age`.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"from": ["a", "b"], "to": ["b", "a"], "n": [20, 5]})
    >>> ms.read_table(rows).values
    array([[ 0., 20.],
           [ 5.,  0.]])
    """
    options = checked_options(
        source,
        value=value,
        columns=columns,
        sheet=sheet,
        table=table,
        description=description,
        labels=labels,
        across=across,
        decimal=decimal,
        dash=dash,
        missing=missing,
        total_rows=total_rows,
        aggregates=aggregates,
        repeats=repeats,
        encoding=encoding,
        max_cells=max_cells,
        max_bytes=max_bytes,
        chunks=chunks,
    )
    array = read_checked(source, options)
    report_unused_options(options)
    return array
