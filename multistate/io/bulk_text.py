"""Long delimited text: Python splits its first and last lines, and Arrow parses the body."""

import codecs
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from multistate.io.cells import HEAD, TAIL, Bulk, IrregularError, Rows
from multistate.io.coded_columns import Column, narrowed
from multistate.io.numbers import looks_numeric
from multistate.kernels.matrices.stacks import Array

LEAST_BYTES = 100_000
_BLOCK = 2**21


def is_utf8(data: bytes) -> bool:
    """Whether the bytes are UTF-8, found without a copy of them."""
    decoder, view = codecs.getincrementaldecoder("utf-8")(), memoryview(data)
    try:
        for start in range(0, 0 if data.isascii() else len(data), _BLOCK):
            decoder.decode(view[start : start + _BLOCK], start + _BLOCK >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _line_starts(data: bytes) -> dict[int, int]:
    """The offsets of the first and last lines, by number, and of the end. Empty if it is short."""
    raw = np.frombuffer(data, np.uint8)
    breaks = sum(np.count_nonzero(raw[k : k + _BLOCK] == 10) for k in range(0, len(raw), _BLOCK))
    count = int(breaks) + (not data.endswith(b"\n"))
    if count < 2 * (HEAD + TAIL):
        return {}
    starts = {1: 0, count + 1: len(data)}
    for line in range(1, HEAD + 1):
        starts[line + 1] = data.index(b"\n", starts[line]) + 1
    for line in range(count, count - TAIL, -1):
        starts[line] = data.rindex(b"\n", 0, starts[line + 1] - 1) + 1
    return starts


def _is_varied(cells: Sequence[str]) -> bool:
    """Whether these are numbers that seldom repeat, so that coding them would gain nothing."""
    return len({text for text in cells if len(text) > 4 and looks_numeric(text)}) > len(cells) / 2


def _united(parts: list[tuple[Any, Array]]) -> Column:
    """One column from blocks that each have their own dictionary."""
    import pyarrow as pa

    encoded = pa.concat_arrays([entries for entries, _ in parts]).dictionary_encode()
    new = narrowed(encoded.indices.to_numpy(), len(encoded.dictionary))
    starts = np.cumsum([0, *(len(entries) for entries, _ in parts)])
    codes = [new[start:][own] for start, (_, own) in zip(starts, parts, strict=False)]
    return Column(encoded.dictionary, np.concatenate(codes))


def _parsed(body: Any, delimiter: str, varied: list[bool]) -> list[Column]:
    import pyarrow as pa
    from pyarrow import csv

    coded = pa.dictionary(pa.int32(), pa.string())
    types = {str(k): pa.string() if plain else coded for k, plain in enumerate(varied)}
    parts: list[list[Any]] = [[] for _ in varied]
    # A block at a time, so that the codes are narrowed before the next is parsed.
    for batch in csv.open_csv(
        pa.BufferReader(body),
        csv.ReadOptions(column_names=list(types), block_size=max(_BLOCK, 8000 * len(varied))),
        csv.ParseOptions(delimiter=delimiter),
        csv.ConvertOptions(column_types=types, check_utf8=False),
    ):
        for part, cells, plain in zip(parts, batch.columns, varied, strict=True):
            if not plain:
                codes = narrowed(cells.indices.to_numpy(), len(cells.dictionary))
                cells = cells.dictionary, codes
            part.append(cells)
    return [
        Column(pa.chunked_array(part)) if plain else _united(part)
        for part, plain in zip(parts, varied, strict=True)
    ]


def _columns(
    data: bytes, starts: dict[int, int], sample: Rows, first: int, last: int
) -> list[Column]:
    import pyarrow as pa

    rows = [x for x, line in zip(sample.cells, sample.lines, strict=True) if first <= line <= last]
    if len(set(map(len, rows))) != 1 or first not in starts or last + 1 not in starts:
        raise IrregularError
    body = pa.py_buffer(data)[starts[first] : starts[last + 1]]
    varied = [_is_varied(cells[:20]) for cells in zip(*rows, strict=True)]
    try:
        columns = _parsed(body, str(sample.delimiter), varied)
    except pa.ArrowException:
        raise IrregularError from None
    # Arrow skips empty lines, and takes a quote after a space for part of the text.
    spaced = f'{sample.delimiter} "'.encode()
    if len(columns[0]) != last - first + 1 or (b'"' in data and spaced in data):
        raise IrregularError
    return columns


def sampled_text(data: bytes, split: Callable[[str], Rows], whole: Callable[[], Rows]) -> Rows:
    """The first and last rows of UTF-8 text, with a way to the rest; or all, if it is unusual."""
    if not (starts := _line_starts(data)):
        return whole()
    resumed = min(line for line in starts if line > HEAD + 1)
    head, tail = data[: starts[HEAD + 1]].decode("utf-8-sig"), data[starts[resumed] :].decode()
    rows = split(head + tail)
    delimiter = str(rows.delimiter)
    packed = "\\" in head.partition(delimiter)[0]
    if rows.lines != list(range(1, HEAD + TAIL + 1)) or delimiter[0] == " " or packed:
        return whole()
    rows.lines[HEAD:] = range(resumed, resumed + TAIL)
    plain = Rows(rows.cells, rows.lines, delimiter)
    rows.bulk = Bulk(partial(_columns, data, starts, plain), whole)
    return rows
