"""Flow forecasts that follow a register closely and smooth a survey, by the noise found in it."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from multistate.kernels.curves.signal_and_noise import Times
from multistate.kernels.margins.table_forecasts import fill_gaps, forecast_table
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import YEAR, other_dims
from multistate.spatial.frame import USUAL, same_place


def _by_group(
    kernel: Callable[..., Array], history: xr.DataArray, like: xr.DataArray
) -> xr.DataArray:
    """`kernel` on the tables of each sex, draw and so on, labelled as `like`."""
    groups = other_dims(history, YEAR, *USUAL)
    dims = [*groups, YEAR, *(dim for dim in USUAL if dim in history.dims)]
    same = same_place(history).values
    past, result = history.transpose(*dims).values.astype(float), like.transpose(*dims)
    values = np.empty(result.shape)
    for at in np.ndindex(past.shape[: len(groups)]):
        tables = past[at].reshape(history.sizes[YEAR], *same.shape, -1)
        values[at] = kernel(tables, same=same).reshape(values[at].shape)
    return result.copy(data=values).transpose(*like.dims)


def without_gaps(history: xr.DataArray) -> xr.DataArray:
    """Unknown cells estimated from their other years; 0 if they have none."""
    return _by_group(fill_gaps, history, history) if history.isnull().any() else history


def adapted(history: xr.DataArray, years: xr.DataArray) -> xr.DataArray:
    """The flows in `years`, with the last total, from a `history` by rising year with no gaps."""
    observed = history[YEAR].values.astype(float)
    step = np.median(np.diff(observed))
    times = Times(
        (observed - observed[-1]) / step, (years.values - observed[-1]).clip(min=0) / step
    )
    like = history.isel({YEAR: -1}, drop=True) * xr.ones_like(years, dtype=float)
    return _by_group(partial(forecast_table, times=times), history, like)
