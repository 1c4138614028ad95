"""Stata's .dta files, by way of pandas."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from multistate.io.formats.stated_table import CELL_BYTES, StatedTable
from multistate.io.read_options import Options
from multistate.relay import hushed


def _as_typed(column: "pd.Series[Any]") -> Any:
    """Single precision as the decimals that it stands for: 0.1, not 0.100000001."""
    codes, found = pd.factorize(column.to_numpy())
    exact = np.where(found == np.round(found), found, found.astype(str).astype(float))
    return np.append(exact, np.nan)[codes]


def read_stata(data: bytes, options: Options) -> StatedTable:
    """The data set. Stata's missing values, "." and ".a" to ".z", are NaN."""
    reader: Any = StataReader(io.BytesIO(data), convert_categoricals=False)
    with hushed("pandas"), np.errstate(all="ignore"), reader:
        titles = reader.variable_labels()
        # pandas has no public names for the number of rows, the formats and the sets of labels.
        options.check_bytes(CELL_BYTES * reader._nobs * max(len(titles), 1))
        table = StatedTable(reader.read().reset_index(drop=True), "Stata", reader.data_label)
        labels = reader.value_labels()
        described = zip(table.frame.columns, reader._fmtlist, reader._lbllist, strict=True)
        for name, shown, label_set in described:
            column = table.frame[name]
            if column.dtype == np.float32:
                table.frame[name] = _as_typed(column)
            elif column.dtype.kind == "i":
                table.frame[name] = column.astype(np.int64)
            elif column.dtype.kind == "M" and shown.startswith("%ty"):
                table.frame[name] = column.dt.year
            table.apply_labels(name, labels.get(label_set, {}))
            if padded := re.fullmatch(r"%0(\d+)\.0[fg]", shown):
                table.pad(name, int(padded[1]))
    table.titles = {name: title for name, title in titles.items() if title}
    return table
