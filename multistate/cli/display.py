"""Results as tables that people can read."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd
import xarray as xr

from multistate.kernels.matrices.blocks import watching
from multistate.labels.names import DESTINATION, ORIGIN, STATE

QUIET_SECONDS = 1.5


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
        rows = rows if dim == across else max(rows // kept[dim], 1)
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


class Progress:
    """A line on a terminal that shows that long work goes on, and how far its present part is."""

    def __init__(self) -> None:
        self.lock, self.share, self.visible = threading.Lock(), 0.0, False

    def clear(self) -> None:
        """Remove the line. The caller holds the lock."""
        if self.visible:
            sys.stderr.write("\r" + " " * 40 + "\r")
            sys.stderr.flush()
        self.visible = False

    def _tick(self, done: threading.Event) -> None:
        start, wait = time.monotonic(), QUIET_SECONDS
        while not done.wait(wait):
            with self.lock:
                part = f", this part {self.share:.0%}" if 0 < self.share < 1 else ""
                sys.stderr.write(f"\rWorking: {time.monotonic() - start:.0f} s{part}".ljust(41))
                sys.stderr.flush()
                self.visible, wait = True, 0.25

    @contextmanager
    def shown(self) -> Iterator[None]:
        """Show the line while the block runs, if there is a terminal."""
        if not sys.stderr.isatty():
            yield
            return
        done = threading.Event()
        ticker = threading.Thread(target=self._tick, args=(done,), daemon=True)
        ticker.start()
        try:
            with watching(lambda share: setattr(self, "share", share)):
                yield
        finally:
            done.set()
            ticker.join()
            self.clear()
