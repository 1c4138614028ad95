"""A table of rows, to delimited text, a workbook or Parquet."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from multistate.errors import MultistateError
from multistate.io.exact_tables import MARKS_KEY, Marks
from multistate.io.words import escape
from multistate.labels.names import listing

SHEET_SIZE = (1_048_575, 16_384)


def _is_text(column: "pd.Series[Any]") -> bool:
    """Whether a column holds neither numbers nor booleans. Its empty cells do not count."""
    kind = pd.api.types.infer_dtype(column, skipna=True)
    return kind not in ("integer", "floating", "mixed-integer-float", "boolean", "empty")


def _quote(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _texts(column: "pd.Series[Any]", quoted: bool) -> "np.ndarray[Any, Any]":
    codes, found = pd.factorize(column)
    texts = [escape(text) for text in pd.Series(found).astype(str)]
    return np.array([*(map(_quote, texts) if quoted else texts), ""], dtype=object)[codes]


def _numbers(column: "pd.Series[Any]") -> list[str]:
    """In a column of objects None is an empty cell, and NaN is spelt out."""
    unknown = "NaN" if column.dtype == object else ""
    return ["" if x is None or x is pd.NA else str(x) if x == x else unknown for x in column]


def print_rows(frame: pd.DataFrame, file: IO[str], separator: str, marks: Marks | None) -> None:
    """Delimited text. With `marks`, quotes set off the label columns' names, and all text."""
    header = [escape(str(name)) for name in frame.columns]
    columns: dict[int, Any] = {}
    for k, (_, column) in enumerate(frame.items()):
        if _is_text(column) or (marks and pd.api.types.infer_dtype(column) == "boolean"):
            columns[k] = _texts(column, marks is not None)
        else:
            columns[k] = _numbers(column) if marks or column.dtype == object else column
    if marks is None:
        pd.DataFrame(columns).to_csv(
            file, sep=separator, header=header, index=False, lineterminator="\n"
        )
        return
    names = [
        _quote(name)
        if (k < len(marks.labels)) != marks.matrix or set(name) & {*',\t"\r\n'}
        else name
        for k, name in enumerate(header)
    ]
    file.write(separator.join(names) + "\n")
    file.writelines(separator.join(row) + "\n" for row in zip(*columns.values(), strict=True))


def write_text(frame: pd.DataFrame, path: Path, separator: str, marks: Marks | None) -> None:
    """Write CSV or TSV."""
    texts = [text for _, column in frame.items() if _is_text(column) for text in column.unique()]
    # Excel takes UTF-8 for a legacy code page unless the file is marked.
    plain = all(str(text).isascii() for text in [*frame.columns, *texts])
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        print_rows(frame, file, separator, marks)


def cell_values(frame: pd.DataFrame) -> list[list[Any]]:
    """The header and the rows, in which None is an empty cell."""
    columns = [
        column if column.dtype == object else column.astype(object).where(column.notna(), None)
        for _, column in frame.items()
    ]
    return [list(frame.columns), *map(list, zip(*columns, strict=True))]


@contextmanager
def new_workbook(path: Path) -> Iterator[Any]:
    """A write-only workbook, which is saved at the end."""
    from openpyxl import Workbook

    yield (book := Workbook(write_only=True))
    book.save(buffer := io.BytesIO())
    path.write_bytes(buffer.getvalue())


@contextmanager
def new_sheet(book: Any, name: str) -> Iterator[Any]:
    """A sheet to fill, which stays in the workbook only if it is finished."""
    sheet = book.create_sheet(name)
    try:
        yield sheet
        sheet.close()
    except BaseException:
        with suppress(Exception):  # Left open, the sheet prints a traceback when it is collected.
            sheet._rows.close()
        with suppress(Exception):
            sheet._writer.close()
        book.remove(sheet)
        raise


def sheet_cell(sheet: Any, value: Any) -> Any:
    """Text is marked as such, or "=..." would be a formula; numbers keep all their digits."""
    from openpyxl.cell import WriteOnlyCell

    if value is None:
        return WriteOnlyCell(sheet)
    made = WriteOnlyCell(sheet, str(value) if value == value else "NaN")
    made.data_type = "n" if isinstance(value, int | float) and math.isfinite(value) else "s"
    return made


def add_data_sheet(book: Any, frame: pd.DataFrame, marks: Marks | None) -> None:
    """Add the sheet that `read_table` reads."""
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.packaging.custom import StringProperty

    if any(size > most for size, most in zip(frame.shape, SHEET_SIZE, strict=True)):
        raise MultistateError(
            f"A sheet cannot hold {frame.shape[0]:,} x {frame.shape[1]:,} cells. Write CSV, "
            "Parquet or netCDF."
        )
    rows = cell_values(frame)
    if bad := {
        x for row in rows for x in row if isinstance(x, str) and ILLEGAL_CHARACTERS_RE.search(x)
    }:
        raise MultistateError(
            f"A sheet cannot hold the control characters in {listing(bad)}. Rename these labels."
        )
    if marks is not None:
        book.custom_doc_props.append(StringProperty(MARKS_KEY, marks.text()))
    with new_sheet(book, "Table") as sheet:
        for row in rows:
            sheet.append(
                [x if x is None or isinstance(x, bool) else sheet_cell(sheet, x) for x in row]
            )


def write_parquet(frame: pd.DataFrame, path: Path, marks: Marks | None) -> None:
    """Write Parquet."""
    import pyarrow
    from pyarrow.parquet import write_table

    table = pyarrow.Table.from_pandas(frame.rename(columns=str), preserve_index=False)
    for k, (name, column) in enumerate(frame.items()):
        if column.dtype == object and not _is_text(column):  # NaN is kept apart from empty.
            table = table.set_column(k, str(name), pyarrow.array(list(column), from_pandas=False))
    if marks is not None:
        table = table.replace_schema_metadata({**table.schema.metadata, MARKS_KEY: marks.text()})
    write_table(table, path)
