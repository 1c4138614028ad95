"""A Dataset as one table of rows."""

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import MultistateError
from multistate.io.exact_tables import Marks
from multistate.io.read_options import MOST_CELLS
from multistate.labels.names import AGE_WIDTH, DESTINATION, MATRIX
from multistate.wording import either


def _blocks(dataset: xr.Dataset) -> dict[frozenset[Hashable], list[Hashable]]:
    """The variables that share their dimensions, from those with the most."""
    blocks: dict[frozenset[Hashable], list[Hashable]] = {}
    for name in sorted(dataset, key=lambda name: -dataset[name].ndim):
        blocks.setdefault(frozenset(dataset[name].dims), []).append(name)
    return blocks


def count_rows(dataset: xr.Dataset) -> int:
    """The rows of the tidy table."""
    return sum(math.prod(dataset.sizes[dim] for dim in dims) for dims in _blocks(dataset))


def for_rows(dataset: xr.Dataset) -> xr.Dataset:
    """`dataset` in memory, with only the coordinates that a table has columns for."""
    if not dataset.data_vars:
        raise MultistateError("`data` has no variables to write.")
    if (cells := count_rows(dataset) * len(dataset)) > MOST_CELLS:
        raise MultistateError(
            f"As one table this would have {cells:,} cells. Write netCDF or Zarr, or one variable."
        )
    others = [
        name
        for name, coord in dataset.coords.items()
        if name not in dataset.indexes and not (name == AGE_WIDTH and coord.dims)
    ]
    return dataset.drop_vars(others).compute()


def _rows(part: xr.Dataset, dims: list[Hashable]) -> pd.DataFrame:
    if not dims:
        return pd.DataFrame({name: part[name].values[None] for name in part})
    return part.to_dataframe(dim_order=dims).reset_index()


def _stacked(frames: list[pd.DataFrame], columns: list[Hashable]) -> pd.DataFrame:
    """Blocks of rows, one below the other, in which the columns that each lacks are empty."""
    starts = np.cumsum([0, *map(len, frames)])
    stacked = {}
    for name in columns:
        parts = [
            frame[name].set_axis(range(start, start + len(frame)))
            for frame, start in zip(frames, starts, strict=False)
            if name in frame
        ]
        column = pd.concat(parts)
        unknown = column.isna().all()
        if column.dtype.kind in "iub" and len(column) < starts[-1]:
            column = column.convert_dtypes()  # Or they would turn into floats.
        if unknown or column.dtype == object:
            # Only a NaN that is spelt out shows which block an unknown variable belongs to.
            cells = np.full(starts[-1], None)
            cells[column.index] = column.to_numpy()
            stacked[name] = pd.Series(cells, dtype=object)
        else:
            stacked[name] = column.reindex(range(starts[-1]))
    return pd.DataFrame(stacked)


def as_frame(dataset: xr.Dataset, layout: str) -> tuple[pd.DataFrame, Marks]:
    """The table of what `for_rows` gave, and the marks that describe it."""
    blocks = _blocks(dataset)
    dims = list(dict.fromkeys(d for names in blocks.values() for d in dataset[names[0]].dims))
    labelled = AGE_WIDTH in dataset.coords and set(dataset[AGE_WIDTH].dims) <= set(dims)
    widths = [AGE_WIDTH] if labelled and AGE_WIDTH not in dims else []
    if layout == "tidy" or not dims:
        frames = [
            _rows(dataset[names], [dim for dim in dims if dim in own])
            for own, names in blocks.items()
        ]
        columns = [*dims, *widths, *dataset]
        frame = _stacked(frames, columns) if len(frames) > 1 else frames[0][columns]
        return frame, Marks([*map(str, dims), *widths], False, len(frame))
    if len(dataset) > 1 or not set(MATRIX) <= set(dims):
        advice = either("layout='tidy'", "--layout tidy")
        raise MultistateError(f"A matrix is one variable by origin and destination. Use {advice}.")
    dims.remove(DESTINATION)
    stub = _rows(dataset.isel({DESTINATION: 0}, drop=True), dims)[[*dims, *widths]]
    (array,) = dataset.values()
    values = array.transpose(*dims, DESTINATION).values.reshape(len(stub), -1)
    frame = pd.concat([stub, pd.DataFrame(values, columns=dataset[DESTINATION].values)], axis=1)
    return frame, Marks([*map(str, dims), *widths], True, len(frame))
