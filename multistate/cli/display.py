"""Results as tables that people can read."""

import pandas as pd
import xarray as xr

from multistate.labels.names import DESTINATION, ORIGIN, STATE

MOST_ROWS = 60
MOST_COLUMNS = 10


def as_frame(data: xr.DataArray | xr.Dataset) -> pd.DataFrame:
    """A frame with the variables, or else the destinations or states, across the columns."""
    data = data.reset_coords(drop=True)
    if not data.dims:
        data = data.expand_dims({"": [""]})
    if isinstance(data, xr.Dataset):
        return data.to_dataframe()
    across = next((dim for dim in (DESTINATION, STATE) if dim in data.dims), None)
    if across is None or data.ndim == 1:
        return data.to_dataframe(name=data.name or "value")
    data = data.transpose(..., ORIGIN, across, missing_dims="ignore")
    rows = data.isel({across: 0}, drop=True).to_series().index
    columns = pd.Index(data[across].values, name=across)
    return pd.DataFrame(data.values.reshape(len(rows), -1), index=rows, columns=columns)


def as_text(data: xr.DataArray | xr.Dataset, decimals: int) -> str:
    """The table as text, shortened if it is large."""
    frame = as_frame(data)
    most_columns = None if isinstance(data, xr.Dataset) else MOST_COLUMNS
    text = frame.to_string(
        max_rows=MOST_ROWS, max_cols=most_columns, float_format=lambda x: f"{x:,.{decimals}f}"
    )
    if len(frame) > MOST_ROWS or len(frame.columns) > (most_columns or len(frame.columns)):
        text += f"\n({len(frame):,} rows and {len(frame.columns):,} columns; --out writes all)"
    return text
