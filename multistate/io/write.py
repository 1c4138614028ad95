"""Labelled arrays to files, each written whole or not at all."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from multistate.errors import MultistateError, warn
from multistate.io.frames import as_frame, for_rows
from multistate.io.rehearsal import rehearse
from multistate.io.replacing import replacing as replacing
from multistate.io.write_arrays import write_arrays
from multistate.io.write_rows import add_data_sheet, new_workbook, write_parquet, write_text
from multistate.labels.checks import choice, report_unused
from multistate.labels.names import AGE_WIDTH, listing, show
from multistate.report.printer import Summary, Table
from multistate.report.sheets import add_sheets
from multistate.report.summaries import has_summary, tables_of
from multistate.wording import either

SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
FORMATS = (*SEPARATORS, ".xlsx", ".parquet", ".nc", ".zarr")
MOST_FORMATTED = 500_000  # The cells that are formatted beside the data, unasked.


def check_format(path: Path) -> None:
    """Refuse a name that says no known format."""
    if path.suffix.lower() not in FORMATS:
        raise MultistateError(
            f"Cannot tell what format to give {path}. End its name with one of {listing(FORMATS)}."
        )


def _add_tables(
    book: Any, result: xr.Dataset, tables: Sequence[Table] | None, notes: Sequence[str]
) -> list[str]:
    """Add the formatted sheets, by default the summary's, and say what is missing."""
    try:
        if tables is None:
            tables = tables_of(result) if has_summary(result) else ()
        tables = [replace(table, notes=(*table.notes, *notes)) for table in tables]
        return add_sheets(book, tables, MOST_FORMATTED)
    except OSError:
        raise
    except Exception as error:  # Whatever is wrong with a summary, the data are written.
        return [f"The summary could not be made: {error}"]


def _write_rows(
    dataset: xr.Dataset,
    path: Path,
    layout: str,
    target: Path,
    tables: Sequence[Table] | None,
    notes: Sequence[str],
) -> list[str]:
    """Write a table of rows. Returns what a workbook lacks of its formatted sheets."""
    scalars = {
        str(name): coord.values.item() if coord.dtype.kind in "biufU" else str(coord.values)
        for name, coord in dataset.coords.items()
        if not coord.dims
    }
    coords, dataset, suffix = dataset.coords, for_rows(dataset), path.suffix.lower()
    frame, marks = as_frame(dataset, layout)
    plain, markable = rehearse(dataset, layout, SEPARATORS.get(suffix))
    if not plain and not markable:
        warn(
            f"{target} may not read back as it is: its names or labels are empty, repeated or of "
            "mixed kinds. Rename them, or write netCDF."
        )
    if suffix not in SEPARATORS:
        marks.scalars = scalars
        kept = marks if markable and (scalars or not plain) else None
        if suffix == ".parquet":
            write_parquet(frame, path, kept)
            return []
        with new_workbook(path) as book:
            add_data_sheet(book, frame, kept)
            return _add_tables(book, dataset.assign_coords(coords), tables, notes)
    if lost := [name for name in scalars if name != AGE_WIDTH]:
        labels = ", ".join(f"{name}={show(scalars[name])}" for name in lost)
        advice = f", add a column with `.expand_dims({lost!r})`, or select with `drop=True`"
        warn(
            f"{target} has no column for {labels}, which is left out. Write .xlsx, .parquet or "
            f".nc to keep it{either(advice, '')}."
        )
    write_text(frame, path, SEPARATORS[suffix], marks if markable and not plain else None)
    return []


def write_with_tables(
    data: xr.DataArray | xr.Dataset,
    path: str | os.PathLike[str],
    layout: str,
    tables: Sequence[Table] | None,
    notes: Sequence[str] = (),
) -> None:
    """Write `data`. A workbook also gets a sheet for each of `tables`, or if None the summary's.

    Each of those sheets ends with the `notes`.
    """
    check_format(target := Path(os.path.expanduser(path)))
    if isinstance(data, xr.DataArray):
        name = "value" if not data.name or data.name in data.coords else data.name
        data, tables = data.to_dataset(name=name), tables or ()
    with replacing(target) as temporary:
        if target.suffix.lower() in (".nc", ".zarr"):
            write_arrays(data, temporary)
            return
        lacking = _write_rows(data, temporary, layout, target, tables, notes)
    if lacking:  # Only now, since a warning may be set to raise.
        warn(f"{target} has all the data, but not every formatted sheet. {' '.join(lacking)}")


def _write_summary(summary: Summary, target: Path, layout: str) -> None:
    if target.suffix.lower() != ".xlsx":
        raise MultistateError(
            f"A summary is written as a workbook, which {target} is not. End the name with .xlsx, "
            "write the result itself, or save one table with `.to_frame(name).to_csv(path)` or "
            "the text of `.to_latex()`."
        )
    with replacing(target) as temporary, new_workbook(temporary) as book:
        lacking = add_sheets(book, list(summary._tables.values()))
    if lacking:
        warn(f"{target} is not complete. {' '.join(lacking)}")
    if layout != "tidy":
        report_unused("layout", "a summary's tables have their own")


def write_table(
    data: xr.DataArray | xr.Dataset | Summary, path: str | os.PathLike[str], *, layout: str = "tidy"
) -> None:
    """Write an array, a Dataset or a summary, in the format that the name ends with.

    The formats are .csv, .tsv, .xlsx, .parquet, .nc and .zarr. A file that is there already is
    replaced only once the new one is whole.

    Parameters
    ----------
    data
        An array, or a Dataset such as a life table. In a workbook, a result that `summary` knows
        also gets a formatted sheet for each of its tables, after the sheet of data. A summary
        itself gives a workbook of those sheets alone.
    path
        The file to write.
    layout
        For the first four: "tidy", a column for each dimension and each variable; or "matrix",
        with destinations across. A variable has empty labels for the dimensions that it lacks.
        Other coordinates are left out, but for `age_width` and, in .xlsx and .parquet, the labels
        that `.sel` leaves; netCDF and Zarr keep everything.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> people = xr.DataArray([1000, 500], {"state": ["town", "country"]}, name="population")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ms.write_table(people, path := pathlib.Path(folder, "people.csv"))
    ...     print(path.read_text(), end="")
    state,population
    town,1000
    country,500
    """
    choice(layout, ("tidy", "matrix"), "layout")
    if isinstance(data, Summary):
        _write_summary(data, Path(os.path.expanduser(path)), layout)
    elif isinstance(data, xr.DataArray | xr.Dataset):
        write_with_tables(data, path, layout, None)
    else:
        raise MultistateError(
            f"`data` must be a DataArray or a Dataset, or a summary, not {type(data).__name__}."
        )
