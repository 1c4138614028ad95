"""Rows of cells as text, which is what every table is read from."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.io.coded_columns import Column, narrowed
from multistate.io.numbers import Stored
from multistate.io.read_options import Options
from multistate.io.words import clean

CELL_BYTES = 8
# The rows at either end of a long table, from which its header and its notes are found.
HEAD, TAIL = 100, 60


class IrregularError(Exception):
    """A long table has something between its ends that takes a look at every row."""


@dataclass
class Bulk:
    """The way from a sample of rows to all: as `columns` between two lines, or as `whole` rows."""

    columns: Callable[[int, int], list[Column]]
    whole: Callable[[], "Rows"]

    def release(self) -> None:
        """Let go of the source, once its columns are taken."""
        del self.columns, self.whole

    def spans(self, first: int, last: int) -> bool:
        """Whether these lines of the sample are on either side of what it leaves out."""
        return first <= HEAD < last


@dataclass
class Rows:
    """Rows of text, each with its line number.

    `delimiter` is None if the cells were stored apart. `exact` holds the variables of a table
    that `write_table` marked. With `bulk`, these are only the first and the last rows. Some
    formats state a `title`, and the `titles` and `units` of columns.
    """

    cells: list[list[str]]
    lines: list[int]
    delimiter: str | None = None
    exact: xr.Dataset | None = None
    bulk: Bulk | None = None
    sheet: str | None = None
    sheets: tuple[str, ...] = ()
    title: str = ""
    titles: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)


def cell_text(value: Any) -> str:
    """A stored value as the text of a cell."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool | int | float):
        return "" if value != value else Stored(value)
    if isinstance(value, datetime.date) and value is not pd.NaT:
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, pd.Interval) and value.closed == "left":
        return f"{value.left}-<{value.right}" if value.right < float("inf") else f"{value.left}+"
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value)


def _header_and_columns(frame: pd.DataFrame, options: Options) -> tuple[list[list[str]], list[Any]]:
    """An index is kept if it has names or is the only source of labels."""
    names = [cell_text(name) for name in frame.index.names]
    textual = frame.index.dtype.kind not in "iuf" or frame.index.equals(frame.columns)
    names = names if any(names) or textual else []
    stubs = [frame.index.get_level_values(k).array for k in range(len(names))]
    columns = [*stubs, *(frame.iloc[:, k].array for k in range(frame.shape[1]))]
    levels = frame.columns.nlevels
    titles = [frame.columns.get_level_values(k).array for k in range(levels)]
    for values in (*columns, *titles):
        if len(values) and isinstance(values[0], pd.Interval):
            options.intervals.update(map(str, values))
    corners = [*[[""] * len(names)] * (levels - 1), names]
    header = [
        [*a, *map(cell_text, pd.Series(b).tolist())] for a, b in zip(corners, titles, strict=True)
    ]
    return header, columns


def _rows(header: list[list[str]], columns: list[Any], picked: Any) -> Rows:
    texts = (map(cell_text, pd.Series(column[picked]).tolist()) for column in columns)
    cells = header + [list(row) for row in zip(*texts, strict=True)]
    lines = [*range(len(header)), *(picked + len(header)).tolist()][: len(cells)]
    return Rows(cells, [line + 1 for line in lines])


def _coded(values: Any) -> Column:
    values = np.asarray(values) if isinstance(values, pd.arrays.NumpyExtensionArray) else values
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        return Column(values)
    try:
        codes, found = pd.factorize(values)
    except TypeError:  # Cells such as lists.
        raise IrregularError from None
    if codes.min() < 0:  # Slower, but it keeps the order of first rows.
        codes, found = pd.factorize(values, use_na_sentinel=False)
    texts = (x if isinstance(x, Stored) else clean(x) for x in map(cell_text, found.tolist()))
    return Column(np.array(list(texts), dtype=object), narrowed(codes, len(found)))


def _columns(columns: list[Any], header_rows: int, first: int, last: int) -> list[Column]:
    if first <= header_rows:
        raise IrregularError
    return [_coded(column[first - header_rows - 1 : last - header_rows]) for column in columns]


def frame_rows(frame: pd.DataFrame, options: Options) -> Rows:
    """A DataFrame's rows."""
    header, columns = _header_and_columns(frame, options)
    size = len(frame)
    if not options.sampled or size < 2 * (HEAD + TAIL) or len(header) >= HEAD:
        return _rows(header, columns, np.arange(size))
    ends = _rows(header, columns, np.r_[: HEAD - len(header), size - TAIL : size])
    whole = partial(frame_rows, frame, replace(options, sampled=False))
    return replace(ends, bulk=Bulk(partial(_columns, columns, len(header)), whole))
