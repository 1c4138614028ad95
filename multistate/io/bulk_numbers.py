"""The numbers in columns: plain ones are converted all at once, and each other text once."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from multistate.io.cells import Rows
from multistate.io.coded_columns import Column, first_rows
from multistate.io.numbers import interpret
from multistate.io.read_options import Options
from multistate.io.words import clean
from multistate.kernels.matrices.stacks import Array

_PLAIN = r"^-?[0-9]+([.,][0-9]+)?(e[-+]?[0-9]+)?$"
_GROUPED = r"^-?[1-9][0-9]{0,2}[.,][0-9]{3}$"


def _mask(flags: Any) -> Array:
    return np.asarray(flags.to_numpy(zero_copy_only=False))


def _converted(texts: Any) -> Array:
    import pyarrow as pa
    import pyarrow.compute as pc

    try:
        return np.asarray(texts.cast(pa.float64()).to_numpy())
    except pa.ArrowInvalid:
        plain = pc.if_else(pc.match_substring_regex(texts, _PLAIN), texts, "nan")
        return np.asarray(pc.replace_substring(plain, ",", ".").cast(pa.float64()).to_numpy())


def _plain_numbers(texts: Any) -> Array:
    """Each text's number if its point or comma is a decimal mark. NaN if it is not plain."""
    values, start = np.empty(len(texts)), 0
    for chunk in getattr(texts, "chunks", [texts]):
        values[start : start + len(chunk)] = _converted(chunk)
        start += len(chunk)
    values[np.isinf(values)] = np.nan
    return values


def _holding(texts: Any, mark: str) -> Array:
    """Which texts have the mark in them."""
    import pyarrow.compute as pc

    chunks = getattr(texts, "chunks", [texts])
    # A search of the bytes is far quicker than one of each text, and mostly finds nothing.
    if not any(mark.encode() in bytes(chunk.buffers()[2] or b"") for chunk in chunks):
        return np.zeros(len(texts), dtype=bool)
    return _mask(pc.match_substring(texts, mark))


def _witnesses(texts: Any, values: Array) -> list[int]:
    """A few of the plain numbers, which tell as much about the decimal mark as all of them."""
    import pyarrow.compute as pc

    plain, found = ~np.isnan(values), []
    whole = plain.copy()
    for mark in ".,":
        if not (marked := plain & _holding(texts, mark)).any():
            continue
        whole &= ~marked
        found.append(int(marked.argmax()))
        for size in (1000, len(texts)):
            sure = marked[:size] & ~_mask(pc.match_substring_regex(texts[:size], _GROUPED))
            if sure.any():
                found.append(int(sure.argmax()))
                break
    return found + [int(kind.argmax()) for kind in (whole, whole & (values >= 1000)) if kind.any()]


class _Entries:
    """A column's entries as numbers, with those that have yet to be interpreted as `pending`."""

    def __init__(self, column: Column, lines: Array) -> None:
        self.column, self.lines, entries = column, lines, column.entries
        self.in_arrow = not isinstance(entries, np.ndarray)
        if self.in_arrow:
            self.values = _plain_numbers(entries)
            pending = np.isnan(self.values)
            pending[_witnesses(entries, self.values)] = True
        elif entries.dtype == object:
            self.column = Column(column.texts, column.codes)
            self.values, pending = np.empty(len(column.texts)), np.ones(len(column.texts), bool)
        else:
            self.values, pending = entries.astype(float, copy=False), np.zeros(0, bool)
        self.pending = np.flatnonzero(pending)

    def texts(self) -> list[tuple[str, int]]:
        """The text and the first line of each pending entry."""
        if not len(self.pending):
            return []
        entries, positions = self.column.entries, self.column.positions
        rows = (
            self.pending if positions is None else first_rows(positions, len(entries))[self.pending]
        )
        texts = entries.take(self.pending)
        texts = map(clean, texts.to_pylist()) if self.in_arrow else texts.tolist()
        return list(zip(texts, self.lines[rows].tolist(), strict=True))

    def by_row(self, marks: list[float]) -> Array:
        """The column's numbers."""
        values = (
            np.where(np.isin(self.values, marks), np.nan, self.values) if marks else self.values
        )
        return values if self.column.positions is None else values[self.column.positions]


def _settle(parts: list[_Entries], page: Rows, options: Options) -> str:
    """Interpret the pending entries, under one decimal mark, which is returned."""
    texts, first = [part.texts() for part in parts], dict[str, int]()
    for text, line in sorted((pair for own in texts for pair in own), key=lambda pair: pair[1]):
        first.setdefault(text, line)
    known, mark = interpret(first, page.delimiter, options, page.sheet is not None)
    for part, own in zip(parts, texts, strict=True):
        if own:
            part.values[part.pending] = [known[text] for text, _ in own]
    return mark


def parse_columns(columns: Sequence[Column], lines: Array, page: Rows, options: Options) -> Array:
    """The values by row and column. Markers give NaN, and dashes `options.dash`."""
    parts = [_Entries(column, lines) for column in columns]
    mark = _settle(parts, page, options)
    # What has the other mark in it is in thousands, and was taken for a fraction.
    if parts_in_arrow := [part for part in parts if part.in_arrow]:
        for part in parts_in_arrow:
            part.pending = np.flatnonzero(_holding(part.column.entries, ".,".replace(mark, "")))
        _settle(parts_in_arrow, page, replace(options, decimal=mark))
    values = [part.by_row(options.marks()) for part in parts]
    return values[0][:, None] if len(values) == 1 else np.stack(values, axis=1)
