"""Tables that say which columns are labels, so that they are read with no guessing.

`write_table` marks a table in this way if it would otherwise be misread. A table whose marks no
longer fit it, as after editing, is read like any other.
"""

import csv
import io
import json
import math
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.io.numbers import looks_numeric
from multistate.io.words import unescape
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import AGE, AGE_WIDTH, DESTINATION, ORIGIN

MARKS_KEY = "multistate"
FORMATTED_KEY = "multistate_summary"  # The defined name of each sheet that is not data.
TRUTHS = {"True": True, "False": False}
SPECIAL_NUMBERS = ("NaN", "inf", "-inf")


@dataclass
class Marks:
    """The names of the label columns, which come first; whether the others are destinations;
    the number of rows; and the labels that hold for the whole table.
    """

    labels: list[str]
    matrix: bool
    rows: int
    scalars: dict[str, Any] = field(default_factory=dict)

    def text(self) -> str:
        """As kept in a workbook's properties or Parquet's metadata."""
        return json.dumps(asdict(self), separators=(",", ":"), default=str)


def parse_marks(text: str | bytes | None) -> Marks | None:
    """What `Marks.text` wrote, if that is what this is."""
    try:
        return Marks(**json.loads(text or ""))
    except (TypeError, ValueError):
        return None


def _typed(cells: Array) -> Array:
    """A variable's cells as booleans, numbers or text."""
    given = cells != None  # noqa: E711
    texts = {cell for cell in cells[given] if isinstance(cell, str)}
    if given.all() and all(isinstance(cell, bool) or cell in TRUTHS for cell in cells):
        return np.array([TRUTHS.get(cell, cell) for cell in cells], dtype=bool)
    if texts <= set(SPECIAL_NUMBERS):
        return np.where(given, cells, np.nan).astype(float)
    if not all(isinstance(cell, str) for cell in cells[given]):
        raise ValueError("A column mixes text and numbers.")
    return np.where(given, cells, "")


def _labels(found: Array) -> Any:
    """Labels as what they were: text, booleans, dates, whole numbers or fractions."""
    if all(isinstance(label, bool) or label in TRUTHS for label in found):
        return _typed(found)
    texts = [label for label in found if isinstance(label, str)]
    if texts and len(texts) < len(found):
        raise ValueError("The labels mix text and numbers.")
    if texts and all(re.fullmatch(r"\d{4}-\d\d-\d\d( [\d:]{8})?", text) for text in texts):
        return pd.to_datetime(texts, format="ISO8601")
    if not texts and all(isinstance(x, float) and x.is_integer() for x in found):
        return [int(label) for label in found]
    return list(found)


def _block(labels: dict[str, Array], cells: Array) -> xr.DataArray:
    """The array that these rows fill, each cell once. `cells` is by row, then any destination."""
    axes = {dim: pd.factorize(column) for dim, column in labels.items() if dim != AGE_WIDTH}
    shape = [len(found) for _, found in axes.values()]
    if math.prod(shape) != len(cells):
        raise ValueError("The rows are no full grid.")
    flat = np.ravel_multi_index([codes for codes, _ in axes.values()], shape) if axes else [0]
    if len(np.unique(flat)) < len(cells):
        raise ValueError("Rows are repeated.")
    values = _typed(cells[np.argsort(flat)].ravel()).reshape([*shape, *cells.shape[1:]])
    coords = {dim: _labels(found) for dim, (_, found) in axes.items()}
    if AGE_WIDTH in labels and AGE in axes:
        first = np.unique(axes[AGE][0], return_index=True)[1]
        coords[AGE_WIDTH] = (AGE, _typed(labels[AGE_WIDTH][first]))
    return xr.DataArray(values, coords, [*axes, *[DESTINATION][: cells.ndim - 1]])


def _variables(header: list[Any], body: Array, marks: Marks) -> dict[str, xr.DataArray]:
    count = len(marks.labels)
    labels = dict(zip(marks.labels, body.T, strict=False))
    if marks.matrix:
        array = _block(labels, body[:, count:]).assign_coords({DESTINATION: header[count:]})
        dims = list(array.dims[:-1])
        dims.insert(dims.index(ORIGIN) + 1, DESTINATION)
        return {"count": array.transpose(*dims)}
    given = body != None  # noqa: E711
    dims = [k for k, name in enumerate(marks.labels) if name != AGE_WIDTH]
    variables = {}
    for k in range(count, len(header)):
        # A variable's rows are those with the same labels empty as where it has a value.
        pattern = given[given[:, k].argmax(), :count]
        own = (given[:, dims] == pattern[dims]).all(axis=1)
        if given[~own, k].any():
            raise ValueError("A variable has values in several blocks.")
        kept = {dim: labels[dim][own] for dim, has in zip(labels, pattern, strict=True) if has}
        variables[str(header[k])] = _block(kept, body[own, k])
    return variables


def exact_dataset(rows: Sequence[Sequence[Any]], marks: Marks | None) -> xr.Dataset | None:
    """The variables in a header and its rows, in which None is empty. None if the marks fail."""
    if marks is None or len(rows) - 1 != marks.rows or not marks.rows:
        return None
    header, width = list(rows[0]), len(rows[0])
    if header[: len(marks.labels)] != marks.labels or max(map(len, rows)) > width:
        return None
    body = np.full((marks.rows, width), None, dtype=object)
    for k, row in enumerate(rows[1:]):
        body[k, : len(row)] = row
    try:
        variables = _variables(header, body, marks)
        xr.align(*variables.values(), join="exact", copy=False)
        return xr.Dataset(variables, attrs={"matrix": marks.matrix}).assign_coords(marks.scalars)
    except (TypeError, ValueError):
        return None


def _quoted_header(line: str) -> tuple[list[str], str, int, bool] | None:
    """The names, separator, number of label columns, and whether the others are destinations."""
    quoted, bare = r'"(?:[^"]|"")*"', r'[^",\t]+'
    for mark in ",\t":
        tidy = re.fullmatch(rf"((?:{quoted}{mark})+){bare}(?:{mark}(?:{bare}|{quoted}))*", line)
        wide = re.fullmatch(rf"((?:{bare}{mark})+){quoted}(?:{mark}{quoted})*", line)
        if found := tidy or wide:
            names, first = (next(csv.reader([x], delimiter=mark)) for x in (line, found[1]))
            count = len(first) - 1
            # Other programs quote all text, or else only what has a separator or a space in it.
            needless = any(" " not in x and mark not in x for x in names[:count]) or wide
            if needless and (ORIGIN in first if wide else not looks_numeric(names[count])):
                return [unescape(name) for name in names], mark, count, bool(wide)
    return None


def is_marked(line: str) -> bool:
    """Whether text with this first line may be marked by its quotes."""
    return _quoted_header(line.rstrip("\r\n")) is not None


def quoted_dataset(text: str) -> xr.Dataset | None:
    """The variables in delimited text that is marked by its quotes. None if it is not."""
    file = io.StringIO(text, newline="")
    if (found := _quoted_header(file.readline().rstrip("\r\n"))) is None:
        return None
    header, separator, count, matrix = found
    try:
        rows = [
            [unescape(cell) or None if isinstance(cell, str) else cell for cell in row]
            for row in csv.reader(file, delimiter=separator, quoting=csv.QUOTE_NONNUMERIC)
            if row
        ]
    except (csv.Error, ValueError):  # Text without quotes.
        return None
    if any(len(row) != len(header) for row in rows):
        return None
    return exact_dataset([header, *rows], Marks(header[:count], matrix, len(rows)))
