"""Episodes, panels and other records, from any format that holds a table."""

import io
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import AssumptionWarning, warn
from multistate.io.cells import CELL_BYTES, Rows
from multistate.io.formats.recognition import format_of, read_format
from multistate.io.formats.stated_table import StatedTable, number_text
from multistate.io.netcdf import open_netcdf
from multistate.io.read import Source, checked_options, report_unused_options
from multistate.io.read_options import MOST_BYTES, Options, Unused, option, reading
from multistate.io.record_types import STATES, typed_frame
from multistate.io.sources import data_rows, file_bytes
from multistate.io.stored_arrays import array_engine
from multistate.io.words import clean, is_note, is_total
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import listing


def _new_names(names: Sequence[Any], options: Options) -> dict[int, str]:
    """The name of each column that is kept, by its position."""
    theirs = [clean(str(name)) for name in names]
    options.met["columns"].update(theirs)
    exact = {clean(key): new for key, new in options.columns.items()}
    loose = {key.casefold(): new for key, new in exact.items() if key not in theirs}
    new = [exact.get(name, loose.get(name.casefold(), name)) for name in theirs]
    kept = {k: name or f"column {k + 1}" for k, name in enumerate(new) if name is not None}
    if twice := [name for name, count in Counter(kept.values()).items() if count > 1]:
        raise options.error(
            f"several columns would be named {listing(twice)}. Rename one, or leave it out, with "
            f"{option('columns')} or in the file."
        )
    return kept


def _span(rows: list[list[str]]) -> tuple[int, int]:
    """The header's position among titles, and the end of the records before any notes."""
    filled = [len(row) - row.count("") for row in rows[:200]]
    top = next(k for k, count in enumerate(filled) if count >= min(max(filled), 2))
    while top + 1 < len(filled) and 2 * filled[top] < max(filled) and rows[top][0]:
        top += 1
    end = len(rows)
    while end > top + 1 and not any(rows[end - 1][1:]):
        if not is_note(rows[end - 1][0]) and rows[end - 1][0].count(" ") < 4:
            break
        end -= 1
    return top, end


def _check_widths(body: list[list[str]], lines: Array, width: int, options: Options) -> None:
    for row, line in zip(body, lines, strict=True):
        if len(row) < width or any(row[width:]):
            raise options.error(
                f"there are {len(row)} cells, and the header has {width}. Put quotes around text "
                "or numbers that hold the separator, and remove what is no record.",
                int(line),
            )


def _from_cells(source: Rows, options: Options) -> pd.DataFrame:
    kept = [k for k, row in enumerate(source.cells) if any(row) and not row[0].startswith("# ")]
    rows, lines = [source.cells[k] for k in kept], np.array(source.lines, dtype=int)[kept]
    top, end = _span(rows) if rows else (0, 0)
    if not (body := rows[top + 1 : end]):
        raise options.error("there are no records: it takes a header and at least one row.")
    header, lines = rows[top], lines[top + 1 : end]
    if len(body) > 1 and is_total(body[-1][0]) and "" in body[-1] and body[-1][0] != body[-2][0]:
        warn(f"{options.name}, line {lines[-1]}: the row {body[-1][0]!r} of totals is left out.")
        body, lines = body[:-1], lines[:-1]
    if source.delimiter == " " and all(len(row) == len(header) + 1 for row in body):
        header = ["", *header]  # R's write.table has no name over the names of the rows.
    width = len(header) if source.delimiter else max(map(len, rows))
    if source.delimiter:
        _check_widths(body, lines, width, options)
    options.check_bytes(CELL_BYTES * width * len(body))
    cells = np.empty((len(body) + 1, width), dtype=object)
    cells[:] = [
        row if len(row) == width else (row + [""] * width)[:width] for row in [header, *body]
    ]
    cells = cells[:, (cells != "").any(axis=0)]
    columns = {name: cells[1:, k] for k, name in _new_names(cells[0].tolist(), options).items()}
    return typed_frame(columns, lines, source.delimiter, options)


def _as_labels(column: "pd.Series[Any]") -> Any:
    """States as text, as in every table. Categories keep their order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.rename_categories(number_text)
    codes, found = pd.factorize(column)
    return np.array([*map(number_text, found), np.nan], dtype=object)[codes]


def _without_marks(column: "pd.Series[Any]", options: Options) -> "pd.Series[Any]":
    if column.dtype.kind in "iuf":
        return column.mask(column.isin(options.marks()))
    if column.dtype.kind != "O":
        return column
    column = column.mask(column.isin(["", *options.missing, *options.marks()]))
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return column.cat.remove_unused_categories() if categorical else column


def _bare_numbers(name: str, labelled: "pd.Series[Any]", numbers: Any, options: Options) -> Any:
    """A column of measurements in which a few values have labels, such as 99 for "Refused"."""
    bare = pd.Series(numbers).mask(labelled.isna() | np.isin(numbers, options.marks()))
    pairs = pd.DataFrame({"number": bare, "label": labelled}).dropna().drop_duplicates()
    named = {number_text(x): label for x, label in pairs.to_numpy() if number_text(x) != label}
    if named:
        code, label = next(iter(named.items()))
        warn(
            f"{options.name}: {name!r} is read as numbers, though {listing(named, 3)} has a label "
            f"({code} is {label!r}). If that marks a missing value, say so with "
            f"{option('missing', [label])}.",
            AssumptionWarning,
        )
    return bare


def _from_typed(table: StatedTable, options: Options) -> pd.DataFrame:
    frame = table.frame
    named = any(frame.index.names) or frame.index.dtype.kind == "O"
    frame = frame.reset_index(drop=not named, allow_duplicates=True)
    columns = {}
    for k, name in _new_names(list(frame.columns), options).items():
        column = _without_marks(frame.iloc[:, k], options)
        if name in STATES:
            column = _as_labels(column)
        elif (numbers := table.partly_labelled.get(frame.columns[k])) is not None:
            column = _bare_numbers(name, column, numbers, options)
        elif name == "person" and column.dtype.kind == "f" and (column % 1 == 0).all():
            column = column.astype(np.int64) if column.abs().max() < 2**53 else column
        columns[name] = column
    return pd.DataFrame(columns)


def _parquet(data: bytes, options: Options) -> pd.DataFrame:
    from pyarrow.parquet import ParquetFile

    with reading(options, "Parquet"):
        about = (file := ParquetFile(io.BytesIO(data))).metadata
        stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        options.check_bytes(max(stored, CELL_BYTES * about.num_rows * about.num_columns))
        frame: pd.DataFrame = file.read().to_pandas(date_as_object=False)
        return frame


def _arrays(path: Path, engine: str, options: Options) -> pd.DataFrame:
    zarr = partial(xr.open_dataset, path, engine="zarr", consolidated=False)
    opened: Any = zarr if engine == "zarr" else partial(open_netcdf, path)
    with reading(options, "netCDF" if engine == "netcdf4" else "Zarr"):
        with opened(create_default_indexes=False) as dataset:
            rows = np.prod(list(dataset.sizes.values()), dtype=object)
            options.check_bytes(CELL_BYTES * rows * len(dataset.variables))
        with opened() as dataset:
            frame: pd.DataFrame = xr.decode_cf(dataset).to_dataframe()
            numbered = [dim for dim in dataset.dims if dim == "index" or dim not in dataset.coords]
    return frame.reset_index(numbered, drop=True) if numbered else frame


def _records(source: Source, options: Options) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return _from_typed(StatedTable(source, "pandas"), options)
    if engine := array_engine(path := Path(os.path.expanduser(source)), options):
        return _from_typed(StatedTable(_arrays(path, engine, options), engine), options)
    if format_of(data := file_bytes(path, options)):
        return _from_typed(read_format(data, options), options)
    if data.startswith(b"PAR1"):
        return _from_typed(StatedTable(_parquet(data, options), "Parquet"), options)
    return _from_cells(data_rows(data, options), options)


def records_with_unused(source: Source, **options: Any) -> tuple[pd.DataFrame, Unused]:
    """As `read_records`, but the options that had no effect are returned, not warned of."""
    checked = checked_options(source, **options)
    checked.used.add("missing")
    return _records(source, checked), checked.unused()


def read_records(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    columns: Mapping[str, str | None] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    missing: Sequence[str] = (),
    encoding: str | None = None,
    max_bytes: float = MOST_BYTES,
) -> pd.DataFrame:
    """Read episodes, a panel or other records, from any format that `read_table` takes.

    Identifiers and codes keep their leading zeros, value labels take the place of codes, and
    dates are dates. `origin`, `destination` and `state` are text, as in every table. Empty
    cells, marks such as "NA" and ".", and values that the file declares as missing are NaN.

    Parameters
    ----------
    source
        A file with a header and a row for each record, or a DataFrame.
    columns
        Their names to yours, as in `{"pid": "person"}`; None leaves a column out.
    sheet
        A workbook's sheet, or an object in a file of R, by name or from 0.
    decimal
        "." or ","; the other then separates thousands.
    missing
        Further marks of a missing value, such as "-9" or the value label "Refused".
    encoding
        For text with no byte-order mark. By default UTF-8, or else a guess with a warning.
    max_bytes
        A limit on the unpacked file, checked before it is read.

    Returns
    -------
    pandas.DataFrame
        A row for each record.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "lives.csv")
    ...     _ = path.write_text("id;origin;destination;start;stop\\n007;01;02;18;24,5\\n")
    ...     ms.read_records(path, columns={"id": "person"})
      person origin destination  start  stop
    0    007     01          02     18  24.5
    """
    options = checked_options(
        source,
        columns=columns,
        sheet=sheet,
        decimal=decimal,
        missing=missing,
        encoding=encoding,
        max_bytes=max_bytes,
    )
    options.used.add("missing")
    records = _records(source, options)
    report_unused_options(options)
    return records
