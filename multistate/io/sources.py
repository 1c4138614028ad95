"""Files and DataFrames as rows of cells. The format is told by the contents."""

import csv
import datetime
import gzip
import io
import os
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from multistate.errors import AssumptionWarning, MultistateError, warn
from multistate.io.numbers import Stored, looks_numeric
from multistate.io.read_options import Options, option
from multistate.labels.names import listing, show

DELIMITERS = ("\t", ";", "|", ",", " ", "  ")
BOMS = {
    b"\xef\xbb\xbf": "utf-8-sig",
    b"\xff\xfe\0\0": "utf-32",
    b"\0\0\xfe\xff": "utf-32",
    b"\xff\xfe": "utf-16",
    b"\xfe\xff": "utf-16",
}
CELL_BYTES = 8


@dataclass
class Rows:
    """Rows of text, each with its line number.

    `delimiter` is None if the cells were stored apart.
    """

    cells: list[list[str]]
    lines: list[int]
    delimiter: str | None = None


@contextmanager
def reading(options: Options, what: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one error."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except MultistateError:
        raise
    except Exception as error:
        cause = (
            getattr(error, "strerror", None)
            or str(error).partition("\n")[0]
            or type(error).__name__
        )
        raise options.error(
            f"it cannot be read as {what}: {cause}. Check the path, or save it again."
        ) from error


def _decode(data: bytes, options: Options) -> str:
    encoding = next(
        (name for mark, name in BOMS.items() if data.startswith(mark)), options.encoding
    )
    options.used.add("encoding")
    if encoding is None and data[:400].count(0) * 4 > len(data[:400]):
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except (LookupError, ValueError) as error:
        if encoding is not None:
            raise options.error(
                f"it is not {encoding} text ({error}). Set {option('encoding')}."
            ) from None
        valid = len(re.findall(r"[^\0-\x7f]", data.decode(errors="ignore")))
        if valid > 2 * data.decode(errors="replace").count("\ufffd"):
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise options.error(
                "this line is not UTF-8, though the rest is. Retype it, or set "
                f"{option('encoding')}.",
                line,
            ) from None
    from charset_normalizer import from_bytes

    guesses = list(from_bytes(data))
    # Few letters fit many code pages; the Western one is the commonest, and has no runs of accents.
    western = not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data)
    if not guesses and not western:
        raise options.error(
            f"it is no table in a known format or encoding. Set {option('encoding')}."
        )
    encoding = "cp1252" if western else guesses[0].encoding
    text = data.decode(encoding, errors="replace")
    examples = dict.fromkeys(re.findall(r"\w*[^\0-\x7f][\w]*", text[:100_000]))
    warn(
        f"{options.name} is not UTF-8, and was read as {encoding}. If {listing(examples, 3)} looks "
        f"wrong, set {option('encoding')}.",
        AssumptionWarning,
    )
    return text


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if delimiter == "  ":  # Aligned columns, whose labels may hold single spaces.
        lines, delimiter = (re.sub(r"\s{2,}", "\t", line.strip()) for line in lines), "\t"
    elif delimiter == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    return ((reader.line_num, row) for row in reader)


def _agreement(sample: str, delimiter: str) -> int:
    """How many lines the delimiter splits into the same number of cells."""
    try:
        widths = Counter(len(row) for _, row in _split(sample, delimiter) if len(row) > 1)
    except csv.Error:
        return 0
    # R leaves the corner cell out of the header.
    return max(
        (2 * count + min(widths[width - 1], 1) for width, count in widths.items()), default=0
    )


def _text_rows(data: bytes, options: Options) -> Rows:
    text = _decode(data, options).rstrip("\x1a\0")
    if "\0" in text:
        raise options.error("it holds binary data. Save it as CSV, Excel, Parquet or netCDF.")
    if stated := re.match(r'"?sep=([^\r\n"])"?(?=[\r\n])', text):
        delimiter, text = stated[1], text[stated.end() :]
    else:
        scores = {delimiter: _agreement(text[:30_000], delimiter) for delimiter in DELIMITERS}
        # Spaces split titles, notes and labels too, so they must win clearly.
        delimiter = max(
            DELIMITERS, key=lambda d: scores[d] * (0.6 if d[0] == " " else 0.9 if d == "," else 1)
        )
    with reading(options, "delimited text"):
        rows = list(_split(text, delimiter))
    return Rows([row for _, row in rows], [line for line, _ in rows], delimiter)


def cell_text(value: Any) -> str:
    """A stored value as the text of a cell."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool | int | float):
        return "" if value != value else Stored(value)
    if isinstance(value, datetime.date) and value is not pd.NaT:
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, pd.Interval):
        return f"{value.left}-<{value.right}" if value.right < float("inf") else f"{value.left}+"
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value)


def frame_rows(frame: pd.DataFrame) -> Rows:
    """A DataFrame's rows. An index is kept if it has names or is the only source of labels."""
    names = [cell_text(name) for name in frame.index.names]
    textual = frame.index.dtype.kind not in "iuf" or frame.index.equals(frame.columns)
    keep = any(names) or textual
    stubs = [frame.index.get_level_values(k).tolist() for k in range(len(names))] if keep else []
    columns = [*stubs, *(frame.iloc[:, k].tolist() for k in range(frame.shape[1]))]
    levels = frame.columns.nlevels
    header = [
        [
            *(names if k == levels - 1 else [""] * len(names))[: len(stubs)],
            *map(cell_text, frame.columns.get_level_values(k).tolist()),
        ]
        for k in range(levels)
    ]
    cells = header + [
        list(row) for row in zip(*(map(cell_text, column) for column in columns), strict=True)
    ]
    return Rows(cells, list(range(1, len(cells) + 1)))


def _parquet_rows(data: bytes, options: Options) -> Rows:
    from pyarrow.parquet import ParquetFile

    with reading(options, "Parquet"):
        file = ParquetFile(io.BytesIO(data))
        about = file.metadata
        stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        options.check_bytes(max(stored, CELL_BYTES * about.num_rows * about.num_columns))
        return frame_rows(file.read().to_pandas())


Sheets = dict[str, Callable[[], Iterable[list[str]]]]


def _xlsx_sheets(data: bytes, options: Options) -> Sheets:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        options.check_bytes(sum(member.file_size for member in archive.infolist()))
    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)

    def shown(cell: Any) -> str:
        # A code stored as a number shows its leading zeros through its format.
        if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
            return str(cell.value).zfill(len(cell.number_format))
        return cell_text(cell.value)

    def rows(sheet: Any) -> Iterator[list[str]]:
        sheet.reset_dimensions()  # The stated ones are often wrong.
        return ([shown(cell) for cell in row] for row in sheet.iter_rows())

    return {sheet.title: partial(rows, sheet) for sheet in book.worksheets}


def _xls_sheets(data: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def shown(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return cell_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        return (
            xlrd.error_text_from_code[cell.value]
            if cell.ctype == xlrd.XL_CELL_ERROR
            else cell_text(cell.value)
        )

    def rows(sheet: Any) -> Iterator[list[str]]:
        return ([shown(cell) for cell in row] for row in sheet.get_rows())

    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}


def _workbook_rows(data: bytes, options: Options) -> Rows:
    def load(name: str) -> Rows:
        rows, size = Rows([], []), 0
        for line, row in enumerate(sheets[name](), 1):
            options.check_bytes(size := size + CELL_BYTES * (len(row) + 1))
            if any(row):
                rows.cells.append(row)
                rows.lines.append(line)
        return rows

    options.used.add("sheet")
    with reading(options, "an Excel workbook"):
        sheets = _xlsx_sheets(data, options) if data.startswith(b"PK") else _xls_sheets(data)
        if options.sheet is not None:
            names = [name for k, name in enumerate(sheets) if options.sheet in (name, k)]
            if not names:
                raise options.error(
                    f"there is no sheet {show(options.sheet)}; it has {listing(sheets)}."
                )
            return load(names[0])
        loaded = {name: load(name) for name in sheets}
    tables = [
        name
        for name, rows in loaded.items()
        if sum(any(map(looks_numeric, row[1:])) for row in rows.cells[:200]) > 1
    ]
    if len(tables) > 1:
        raise options.error(
            f"the sheets {listing(tables)} all hold tables. Choose with {option('sheet')}."
        )
    return (
        loaded[tables[0]]
        if tables
        else next((rows for rows in loaded.values() if rows.cells), Rows([], []))
    )


def file_rows(path: str | os.PathLike[str], options: Options) -> Rows:
    """The rows of a text file, which may be gzipped, a workbook or a Parquet file."""
    with reading(options, "a file"), open(path, "rb") as file:
        stream: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        buffer = io.BytesIO()
        while piece := stream.read(2**22):
            options.check_bytes(buffer.tell() + len(piece))
            buffer.write(piece)
    data = buffer.getvalue()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook_rows(data, options)
    return _parquet_rows(data, options) if data.startswith(b"PAR1") else _text_rows(data, options)
