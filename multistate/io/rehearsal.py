"""Try reading a table before it is written, to learn whether it needs marks."""

import io
from collections import Counter

import numpy as np
import xarray as xr

from multistate.errors import MultistateError, MultistateWarning
from multistate.io.by_description import from_rows
from multistate.io.cells import Rows, frame_rows
from multistate.io.exact_tables import exact_dataset, quoted_dataset
from multistate.io.frames import as_frame, count_rows
from multistate.io.own_dimensions import repeated_along
from multistate.io.read_options import Options
from multistate.io.sources import split_text
from multistate.io.stored_arrays import table_variable
from multistate.io.words import (
    STAYERS,
    clean,
    dimension_named,
    is_note,
    is_total,
    spelling_key,
    words,
)
from multistate.io.write_rows import cell_values, print_rows
from multistate.relay import muted

MOST_TRIED = 20_000


def _sample(dataset: xr.Dataset) -> xr.Dataset:
    """The first and last labels of each dimension, and any that a reader might trip on."""
    kept = {}
    for dim in dataset.dims:
        texts = [str(label) for label in dataset[dim].values]
        spellings = Counter(map(spelling_key, texts))
        odd = [
            k
            for k, text in enumerate(texts)
            if is_total(text, str(dim))
            or is_note(text)
            or words(text) in ("", *STAYERS)
            or clean(text) != text
            or spellings[spelling_key(text)] > 1
        ]
        kept[dim] = sorted({*range(len(texts))[:2], *range(len(texts))[-1:], *odd[:10]})
    return dataset.isel(kept)


def _read_alike(rows: Rows, expected: xr.DataArray) -> bool:
    try:
        found = from_rows(rows, Options("", value=str(expected.name)))
    except MultistateError:
        return False
    if found.sizes != expected.sizes or found.dtype.kind != expected.dtype.kind:
        return False
    if any(set(found[dim].values) != set(expected[dim].values) for dim in found.dims):
        return False
    found = found.sel(dict(expected.indexes)).transpose(*expected.dims)
    # Single precision is written with fewer digits than it is compared with.
    close = np.allclose(found.values, expected.values, rtol=1e-6, atol=0, equal_nan=True)
    return close and found.coords.to_dataset().equals(expected.coords.to_dataset())


def rehearse(dataset: xr.Dataset, layout: str, separator: str | None) -> tuple[bool, bool]:
    """Whether the table reads back without marks, and whether it does with them.

    `separator` is None for a workbook or Parquet.
    """
    large = count_rows(dataset) * len(dataset) > MOST_TRIED
    frame, marks = as_frame(_sample(dataset) if large else dataset, layout)
    exact, markable = exact_dataset(cell_values(frame), marks), True
    if exact is None:
        return False, False
    if separator is None:
        rows = frame_rows(frame, Options(""))
    else:
        print_rows(frame, plain := io.StringIO(), separator, None)
        print_rows(frame, marked := io.StringIO(), separator, marks)
        rows = split_text(plain.getvalue(), Options(""))
        markable = quoted_dataset(marked.getvalue()) is not None
    # What a column of unusual name is taken for depends on all its cells.
    if large and markable and any(dimension_named(dim) != dim for dim in marks.labels):
        return False, True
    with muted(MultistateWarning):
        arrays = [table_variable(exact, Options("", value=str(name))) for name in exact]
        if not all(_read_alike(rows, array) for array in arrays):
            return False, markable
    # A variable that happens to be constant would be suspected of being repeated.
    one_block = len(arrays) > 1 and len({frozenset(array.dims) for array in arrays}) == 1
    suspect = one_block and any(repeated_along(a) and a.fillna(0).any() for a in arrays)
    return not suspect, markable
