"""Tables in any usual format and layout, to labelled arrays."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from multistate.errors import MultistateError, warn
from multistate.io.assemble import assemble
from multistate.io.cells import Rows, frame_rows
from multistate.io.column_roles import assign_roles
from multistate.io.layout import find_table
from multistate.io.own_dimensions import once_each, own_block, without_repeats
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
    choice(given.get("decimal"), (".", ",", None), "decimal")
    choice(given.get("total_rows", "check"), ("check", "drop", "keep"), "total_rows")
    choice(given.get("aggregates", "warn"), ("warn", "drop", "keep"), "aggregates")
    choice(given.get("repeats", "error"), ("error", "sum"), "repeats")
    for name in given.keys() & {"max_cells", "max_bytes"}:
        given[name] = as_positive(given[name], name, "number")
    for name in ("columns", "labels"):
        if not callable(rules := given.get(name) or {}):
            given[name] = scoped(rules)
    marks = given.get("missing", ())
    given["missing"] = (marks,) if isinstance(marks, str) else tuple(map(str, marks))
    name = "The DataFrame" if isinstance(source, pd.DataFrame) else os.fspath(source)
    return Options(name, **given)


def from_rows(rows: Rows, options: Options) -> xr.DataArray:
    """One variable of a table, whose layout is found from its cells."""
    grid = find_table(rows, options)
    options.met["columns"].update(grid.header.ravel())
    if all(map(grid.title, range(grid.body.shape[1]))):
        options.met["columns"].discard("")
    roles = assign_roles(grid, options)
    if options.across in roles.across:
        options.used.add("across")
    if not (in_blocks := own_block(grid, roles)):
        once_each(grid, roles, options)
    array = assemble(grid, roles, rows.delimiter, options)
    if all(text.lower() in ("true", "false") for text in grid.body[:, roles.values].flat):
        # Absent or added cells may have made numbers of them.
        array = array.astype(bool) if array.isin([0, 1]).all() else array
    return without_repeats(array, grid, options) if roles.others and not in_blocks else array


def _table(rows: Rows, options: Options) -> xr.DataArray:
    options.used.update(("missing", "repeats", "total_rows"))
    exact = rows.exact
    # These options make labels of what was written as variables.
    if exact is None or options.across or any(options.columns.get(str(name)) for name in exact):
        return from_rows(rows, options)
    if rows.delimiter:
        options.used.update(("decimal", "dash"))
    return table_variable(exact, options)


def _read(source: Source, options: Options) -> xr.DataArray:
    if isinstance(source, pd.DataFrame):
        array = _table(frame_rows(source, options), options)
    elif engine := array_engine(path := Path(os.path.expanduser(source)), options):
        array = stored_array(path, engine, options)
    else:
        array = _table(file_rows(path, options), options)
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
    return _read(source, checked), checked.unused()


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

    Parameters
    ----------
    value
        The column to read, where there are several.
    columns
        Their names to dimensions, as in `{"sending area": "origin"}`; None ignores a column.
    sheet
        A workbook's sheet, by name or from 0.
    labels
        Their labels to yours, as a mapping or a function; None leaves a label out. For
        one dimension alone, as in `{"age": {"Unknown": None}}`.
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
    array = _read(source, options)
    report_unused_options(options)
    return array
