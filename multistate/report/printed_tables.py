"""Results as tables that people can read."""

import pandas as pd
import xarray as xr

from multistate.labels.names import DESTINATION, ORIGIN, STATE


def _across(data: xr.DataArray | xr.Dataset) -> str | None:
    if isinstance(data, xr.Dataset) or data.ndim < 2:
        return None
    return next((dim for dim in (DESTINATION, STATE) if dim in data.dims), None)


def shortened(
    data: xr.DataArray | xr.Dataset, rows: int, columns: int
) -> tuple[xr.DataArray | xr.Dataset, str]:
    """The first rows and columns of a large table, in memory, and a note if that is not all."""
    across, kept = _across(data), {}
    for dim in sorted(data.dims, key=lambda dim: dim == ORIGIN)[::-1]:
        kept[dim] = min(data.sizes[dim], columns if dim == across else rows)
        rows = rows if dim == across else max(rows // max(kept[dim], 1), 1)
    cut = [
        f"{size} of {data.sizes[dim]:,} {dim} labels"
        for dim, size in kept.items()
        if size < data.sizes[dim]
    ]
    return data.head(
        kept
    ).compute(), f"(The first {', '.join(cut)}; --out writes all.)" if cut else ""


def as_frame(data: xr.DataArray | xr.Dataset) -> pd.DataFrame:
    """A frame with the variables, or else the destinations or states, across the columns."""
    data = data.reset_coords(drop=True)
    if not data.dims:
        data = data.expand_dims({"": [""]})
    if isinstance(data, xr.Dataset):
        return data.to_dataframe()
    if (across := _across(data)) is None:
        return (
            data.rename("value").to_dataframe()
            if not data.name or data.name in data.dims
            else data.to_dataframe()
        )
    data = data.transpose(..., ORIGIN, across, missing_dims="ignore")
    rows = data.isel({across: 0}, drop=True).to_series().index
    columns = pd.Index(data[across].values, name=across)
    return pd.DataFrame(data.values.reshape(len(rows), -1), index=rows, columns=columns)


def as_text(data: xr.DataArray | xr.Dataset, decimals: int) -> str:
    """The table as text, shortened if it is large."""
    part, note = shortened(data, rows=60, columns=10)
    return (
        f"{as_frame(part).to_string(float_format=lambda x: f'{x:,.{decimals}f}')}\n{note}".rstrip()
    )
