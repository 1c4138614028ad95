"""Tidy CSV files to labelled arrays."""

import os
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import ReadError
from multistate.labels.names import (
    AGE,
    AGE_WIDTH,
    DESTINATION,
    DRAW,
    MATRIX,
    ORIGIN,
    SEX,
    STATE,
    YEAR,
    listing,
)

NUMERIC = (AGE, YEAR, DRAW)
DIMENSIONS = (*MATRIX, STATE, SEX, "scenario", *NUMERIC)


def read_table(
    source: str | os.PathLike[str],
    *,
    value: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> xr.DataArray:
    """Read a tidy CSV file: one column for each dimension, and one or more of values."""
    try:
        frame = pd.read_csv(source, dtype=str, keep_default_na=False).rename(columns=columns or {})
    except (OSError, ValueError) as error:
        raise ReadError(f"Cannot read {source}: {error}") from error
    numbers = frame.replace("", "nan").apply(pd.to_numeric, errors="coerce")
    numeric = [c for c in frame if (numbers[c].notna() | (frame[c] == "")).all()]
    candidates = [c for c in numeric if c not in (*DIMENSIONS, AGE_WIDTH)]
    if value is None and len(candidates) == 1:
        value = str(candidates[0])
    if value not in candidates:
        raise ReadError(f"{source} has the value columns {listing(candidates)}. Choose `value`.")
    dims = [c for c in frame if c not in (*candidates, AGE_WIDTH)]
    for dim in set(dims) & set(NUMERIC):
        frame[dim] = pd.to_numeric(frame[dim].str.extract(r"^([\d.]+)")[0])
    if not dims:
        return xr.DataArray(float(frame[value].item()), name=value)
    if frame.duplicated(dims).any():
        line = int(frame.duplicated(dims).to_numpy().argmax()) + 2
        raise ReadError(f"{source}, line {line} repeats an earlier row. Add up or remove one.")
    coords = {d: np.unique(frame[d]) if d in NUMERIC else list(frame[d].unique()) for d in dims}
    pairs = ORIGIN in dims and DESTINATION in dims
    if pairs:
        states = list(dict.fromkeys([*coords[ORIGIN], *coords[DESTINATION]]))
        coords[ORIGIN] = coords[DESTINATION] = states
    at = tuple(pd.Index(coords[dim]).get_indexer(pd.Index(frame[dim])) for dim in dims)
    values = np.full([len(coords[dim]) for dim in dims], np.nan)
    if pairs:
        values[tuple(slice(None) if d in MATRIX else i for d, i in zip(dims, at, strict=True))] = 0
    values[at] = frame[value].replace("", "nan").astype(float)
    return xr.DataArray(values, coords=coords, dims=dims, name=value)
