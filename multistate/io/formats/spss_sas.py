"""The files of SPSS and SAS, by way of pyreadstat."""

import datetime
import os
import pickle
import re
import subprocess
import sys
from typing import Any

import pandas as pd

from multistate.io.formats import readstat_process
from multistate.io.formats.stated_table import CELL_BYTES, StatedTable, from_extra
from multistate.io.read_options import Options


def _read_apart(function: str, data: bytes, options: Options) -> Any:
    how = {}
    if options.encoding and function != "read_por":
        options.used.add("encoding")
        how["encoding"] = options.encoding
    run = subprocess.run(
        [sys.executable, "-P", readstat_process.__file__],
        input=pickle.dumps((function, data, options.max_bytes / CELL_BYTES, how)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        timeout=30 + len(data) / 1e4,  # Far more than a sound file takes.
    )
    answer = "it is damaged" if run.returncode else pickle.loads(run.stdout)
    if isinstance(answer, str):
        raise ValueError(answer)
    options.check_bytes(CELL_BYTES * answer[0])
    return answer[1]


def _column(values: Any) -> "pd.Series[Any]":
    column = pd.Series(values).infer_objects()
    if (known := column.dropna()).empty:
        return column.astype(float)
    return pd.to_datetime(column) if isinstance(known.iloc[0], datetime.date) else column


def read_spss_or_sas(format: str, function: str, data: bytes, options: Options) -> StatedTable:
    """The data set, read by pyreadstat's `function`. Values declared as missing are NaN."""
    from_extra("pyreadstat", format, options)
    columns, about = _read_apart(function, data, options)
    frame = pd.DataFrame({name: _column(values) for name, values in columns.items()})
    titles = {name: title for name, title in about.column_names_to_labels.items() if title}
    table = StatedTable(frame, format, about.file_label or "", titles)
    for name in frame.columns:
        table.apply_labels(name, about.variable_value_labels.get(name, {}))
        shown = about.original_variable_types.get(name) or ""
        if padded := re.fullmatch(rf"{'N' if format == 'SPSS' else 'Z'}(\d+)(\.0?)?", shown):
            table.pad(name, int(padded[1]))
    return table
