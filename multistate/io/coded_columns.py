"""A column of cells, held so that each distinct text is interpreted only once."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from multistate.io.numbers import Stored
from multistate.io.words import clean
from multistate.kernels.matrices.stacks import Array

_PIECE = 2**18


def narrowed(codes: Array, levels: int) -> Array:
    """Codes in the smallest signed type that holds them."""
    return codes.astype(np.min_scalar_type(-max(levels, 2) - 1), copy=False)


def first_rows(codes: Array, levels: int) -> Array:
    """The row in which each code is first seen, or -1."""
    first = np.full(levels, -1)
    for start in range(0, len(codes), _PIECE):
        piece = codes[start : start + _PIECE]
        new = np.flatnonzero((first < 0)[piece])[::-1]
        first[piece[new]] = start + new
        if first.min() >= 0:
            break
    return first


def _texts(entries: Any) -> Array:
    if not isinstance(entries, np.ndarray):
        return np.array([clean(text) for text in entries.to_pylist()], dtype=object)
    if entries.dtype == object:
        return entries
    return np.array(["" if x != x else Stored(x) for x in entries.tolist()], dtype=object)


class Column:
    """Row k holds `entries[codes[k]]`, or `entries[k]` if there are no codes.

    The entries are clean texts or stored numbers in NumPy, or raw texts in Arrow. Each is used,
    and they are in the order of their first rows.
    """

    def __init__(self, entries: Any, positions: Array | None = None) -> None:
        self.entries, self.positions = entries, positions

    def __len__(self) -> int:
        return len(self.entries if self.positions is None else self.positions)

    @cached_property
    def _coded(self) -> tuple[Array, Array]:
        entries, positions = self.entries, self.positions
        if positions is None and not isinstance(entries, np.ndarray):
            encoded = entries.dictionary_encode().combine_chunks()
            entries, positions = encoded.dictionary, encoded.indices.to_numpy()
        elif positions is None and entries.dtype != object:
            positions, entries = pd.factorize(entries, use_na_sentinel=False)
        codes, texts = pd.factorize(_texts(entries))
        if positions is not None:
            codes = (
                positions if len(texts) == len(codes) else narrowed(codes, len(texts))[positions]
            )
        return narrowed(codes, len(texts)), texts

    @property
    def codes(self) -> Array:
        """Each row's position among `texts`."""
        return self._coded[0]

    @property
    def texts(self) -> Array:
        """The distinct texts, in the order of the file."""
        return self._coded[1]

    @property
    def cells(self) -> Array:
        """Each row's text."""
        return np.asarray(self.texts[self.codes])

    def head(self, rows: int) -> Array:
        """The texts of the first rows, without interpreting the rest."""
        if self.positions is None:
            return _texts(self.entries[:rows])
        positions = self.positions[:rows]
        return np.asarray(_texts(self.entries[: int(positions.max(initial=0)) + 1])[positions])

    def text(self, row: int) -> str:
        """The text of one row."""
        at = row if self.positions is None else int(self.positions[row])
        return str(_texts(self.entries[at : at + 1])[0])

    def numbers_rows(self) -> bool:
        """Whether each row has a whole number of its own."""
        if not all(text.isdigit() for text in self.head(2000) if text):
            return False
        stored = isinstance(self.entries, np.ndarray)
        if self.positions is not None:
            return len(self.entries) == len(self)
        return len(pd.unique(self.entries) if stored else self.entries.unique()) == len(self)

    def where(self, test: Callable[[str], object]) -> Array:
        """Which rows hold a text that passes the test."""
        return np.asarray(np.array([bool(test(x)) for x in self.texts], dtype=bool)[self.codes])

    def mapped(self, change: Callable[[str], str]) -> "Column":
        """The column with each text changed."""
        return Column(np.array([change(text) for text in self.texts], dtype=object), self.codes)

    def take(self, rows: Array) -> "Column":
        """The rows of a mask."""
        if self.positions is None:
            numpy = isinstance(self.entries, np.ndarray)
            return Column(self.entries[rows] if numpy else self.entries.filter(rows))
        positions, used = pd.factorize(self.positions[rows])
        return Column(self.entries.take(used), narrowed(positions, len(used)))


def joint_codes(columns: Sequence[Column], rows: int) -> Array:
    """A number for each row, which is the same where all the columns are."""
    joint, size = np.zeros(rows, dtype=np.int64), 1
    for column in columns:
        if size * len(column.texts) > 2**62:
            joint, found = pd.factorize(joint)
            size = len(found)
        joint *= len(column.texts)
        joint += column.codes
        size *= len(column.texts)
    return joint


def count_distinct(columns: Sequence[Column], rows: int) -> int:
    """How many of the rows differ."""
    joint, size = joint_codes(columns, rows), math.prod(len(column.texts) for column in columns)
    if size > 8 * rows:
        return len(pd.unique(joint))
    seen = np.zeros(size, dtype=bool)
    seen[joint] = True
    return int(np.count_nonzero(seen))


def tell_apart(columns: Sequence[Column], rows: int) -> bool:
    """Whether no two rows are alike."""
    enough = math.prod(len(column.texts) for column in columns) >= rows
    return enough and count_distinct(columns, rows) == rows


def joined(columns: Sequence[Column]) -> Column:
    """One column of the texts of several: codes run together, and names have a space between."""
    if len(columns) == 1:
        return columns[0]
    codes, found = pd.factorize(joint_codes(columns, len(columns[0])))
    first = first_rows(codes, len(found))
    parts = zip(*(column.texts[column.codes[first]] for column in columns), strict=True)
    texts = [("" if "".join(part).isdigit() else " ").join(filter(None, part)) for part in parts]
    return Column(np.array(texts, dtype=object), narrowed(codes, len(found)))
