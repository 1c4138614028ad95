"""Files as rows of cells. The format is told by the contents."""

import csv
import gzip
import io
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from multistate.errors import AssumptionWarning, warn
from multistate.io.bulk_text import LEAST_BYTES, is_utf8, sampled_text
from multistate.io.cells import CELL_BYTES, Rows, frame_rows
from multistate.io.exact_tables import (
    MARKS_KEY,
    exact_dataset,
    is_marked,
    parse_marks,
    quoted_dataset,
)
from multistate.io.formats.recognition import format_of, read_format
from multistate.io.read_options import Options, option, reading
from multistate.io.workbooks import workbook_rows
from multistate.labels.names import listing

DELIMITERS = ("\t", ";", "|", ",", " ", "  ")
BOMS = {
    b"\xef\xbb\xbf": "utf-8-sig",
    b"\xff\xfe\0\0": "utf-32",
    b"\0\0\xfe\xff": "utf-32",
    b"\xff\xfe": "utf-16",
    b"\xfe\xff": "utf-16",
}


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


def split_text(text: str, options: Options) -> Rows:
    """The rows of text, whose delimiter is found here."""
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


def _text_rows(data: bytes, options: Options) -> Rows:
    def whole(data: bytes, options: Options) -> Rows:
        text = _decode(data, options).rstrip("\x1a\0")
        return replace(split_text(text, options), exact=quoted_dataset(text))

    if not options.sampled or len(data) < LEAST_BYTES:
        return whole(data, options)
    options.used.add("encoding")
    if options.encoding or b"\0" in data[:400] or not is_utf8(data):
        data = _decode(data, options).encode(errors="replace")
    everything = partial(whole, data, replace(options, encoding="utf-8"))
    opening = data[: data.find(b"\n")].decode("utf-8-sig", "replace")
    if b"\0" in data or data.endswith(b"\x1a") or is_marked(opening):
        return everything()
    return sampled_text(data, partial(split_text, options=options), everything)


def _parquet_rows(data: bytes, options: Options) -> Rows:
    from pyarrow.parquet import ParquetFile

    with reading(options, "Parquet"):
        file = ParquetFile(io.BytesIO(data))
        about = file.metadata
        stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        options.check_bytes(max(stored, CELL_BYTES * about.num_rows * about.num_columns))
        if MARKS_KEY.encode() not in (file.schema_arrow.metadata or {}):
            # Each distinct text is then decoded once.
            texts = [each.name for each in file.schema_arrow if str(each.type).endswith("string")]
            file = ParquetFile(io.BytesIO(data), read_dictionary=texts)
        table = file.read()
        rows = frame_rows(table.to_pandas(), options)
        if marks := parse_marks((table.schema.metadata or {}).get(MARKS_KEY.encode())):
            body = zip(*(column.to_pylist() for column in table.columns), strict=True)
            rows.exact = exact_dataset([table.column_names, *body], marks)
        return rows


def file_bytes(path: str | os.PathLike[str], options: Options) -> bytes:
    """The contents of a file, which may be gzipped."""
    with reading(options, "a file"), open(path, "rb") as file:
        stream: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        if stream is file:
            options.check_bytes(size := os.fstat(file.fileno()).st_size)
            if size:  # In one piece, so that it is not held twice. A pipe has no size.
                file.seek(0)
                return bytes(file.read(size))
        buffer = io.BytesIO()
        while piece := stream.read(2**22):
            options.check_bytes(buffer.tell() + len(piece))
            buffer.write(piece)
    return buffer.getvalue()


def file_rows(path: str | os.PathLike[str], options: Options) -> Rows:
    """The rows of a file in any format."""
    return data_rows(file_bytes(path, options), options)


def data_rows(data: bytes, options: Options) -> Rows:
    """The rows of a file's contents."""
    if format_of(data):
        table = read_format(data, options)
        stated: dict[str, Any] = {
            "title": table.title,
            "titles": table.titles,
            "units": table.units,
        }
        rows = replace(frame_rows(table.named_frame(options), options), **stated)
        if bulk := rows.bulk:
            whole = bulk.whole
            bulk.whole = lambda: replace(whole(), **stated)
        return replace(rows, sheets=tuple(table.tables))
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbook_rows(data, options)
    return _parquet_rows(data, options) if data.startswith(b"PAR1") else _text_rows(data, options)
