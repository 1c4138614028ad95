"""Rows of cells as text, which is what every table is read from."""

import datetime
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from multistate.io.numbers import Stored
from multistate.io.read_options import Options

CELL_BYTES = 8


@dataclass
class Rows:
    """Rows of text, each with its line number.

    `delimiter` is None if the cells were stored apart. `exact` holds the variables of a table
    that `write_table` marked.
    """

    cells: list[list[str]]
    lines: list[int]
    delimiter: str | None = None
    exact: xr.Dataset | None = None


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


def frame_rows(frame: pd.DataFrame, options: Options) -> Rows:
    """A DataFrame's rows. An index is kept if it has names or is the only source of labels."""
    names = [cell_text(name) for name in frame.index.names]
    textual = frame.index.dtype.kind not in "iuf" or frame.index.equals(frame.columns)
    keep = any(names) or textual
    stubs = [frame.index.get_level_values(k).tolist() for k in range(len(names))] if keep else []
    columns = [*stubs, *(frame.iloc[:, k].tolist() for k in range(frame.shape[1]))]
    levels = frame.columns.nlevels
    titles = [frame.columns.get_level_values(k).tolist() for k in range(levels)]
    for values in (*columns, *titles):
        if values and isinstance(values[0], pd.Interval):
            options.intervals.update(map(str, values))
    header = [
        [
            *(names if k == levels - 1 else [""] * len(names))[: len(stubs)],
            *map(cell_text, titles[k]),
        ]
        for k in range(levels)
    ]
    cells = header + [
        list(row) for row in zip(*(map(cell_text, column) for column in columns), strict=True)
    ]
    return Rows(cells, list(range(1, len(cells) + 1)))
