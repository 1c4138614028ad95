"""The files of SPSS and SAS, by way of pyreadstat."""

import io
import re
from functools import partial

from multistate.io.formats.stated_table import CELL_BYTES, StatedTable, from_extra
from multistate.io.read_options import Options


def read_spss_or_sas(format: str, function: str, data: bytes, options: Options) -> StatedTable:
    """The data set, read by pyreadstat's `function`. Values declared as missing are NaN."""
    read = partial(
        getattr(from_extra("pyreadstat", format, options), function), dates_as_pandas_datetime=True
    )
    if options.encoding and function != "read_por":
        options.used.add("encoding")
        read = partial(read, encoding=options.encoding)
    _, about = read(io.BytesIO(data), metadataonly=True)
    row_bytes = CELL_BYTES * max(about.number_columns, 1)
    options.check_bytes(row_bytes * (about.number_rows or 0))
    # Some files do not state their length.
    most = 0 if about.number_rows else int(min(options.max_bytes / row_bytes, 2**31 - 2)) + 1
    frame, about = read(io.BytesIO(data), row_limit=most)
    options.check_bytes(row_bytes * len(frame))
    titles = {name: title for name, title in about.column_names_to_labels.items() if title}
    table = StatedTable(frame, format, about.file_label or "", titles)
    for name in frame.columns:
        table.apply_labels(name, about.variable_value_labels.get(name, {}))
        shown = about.original_variable_types.get(name) or ""
        if padded := re.fullmatch(rf"{'N' if format == 'SPSS' else 'Z'}(\d+)(\.0?)?", shown):
            table.pad(name, int(padded[1]))
    return table
