"""Carry one component forward in time."""

import numpy as np
import xarray as xr

from multistate.labels.align import total
from multistate.labels.names import YEAR

TRENDS = ("constant", "linear", "damped", "reverting")
REVERSION = 0.15


def _line(values: xr.DataArray, known: xr.DataArray) -> tuple[xr.DataArray, ...]:
    """The least-squares line through the `known` values: mean year, mean value and slope."""
    count = known.sum(YEAR).clip(min=1)
    year, mean = (total(x.where(known, 0.0), YEAR) / count for x in (values[YEAR] * known, values))
    offset = (values[YEAR] - year) * known
    spread = total(offset**2, YEAR)
    return (
        year,
        mean,
        total(offset * values.where(known, 0.0), YEAR) / spread.where(spread > 0, 1.0),
    )


def extrapolate(
    history: xr.DataArray, years: xr.DataArray, trend: str, damping: float
) -> xr.DataArray:
    """A component in `years`, from its `history` by rising year.

    A straight line may be negative.
    """
    last = history.isel({YEAR: -1}, drop=True)
    if trend == "constant":
        return last * xr.ones_like(years)
    if trend == "linear":
        year, mean, slope = _line(history, xr.ones_like(history, dtype=bool))
        return mean + slope * (years - year)
    known = history != 0
    logs = xr.apply_ufunc(np.log, history.where(known, 1.0))
    _, mean, slope = _line(logs, known)
    observed = history[YEAR].values
    spacing = (observed[-1] - observed[0]) / (len(observed) - 1)
    steps = (years - observed[-1]) / spacing
    if trend == "reverting":
        change = REVERSION * (mean - logs.isel({YEAR: -1}, drop=True)) * (1 - damping**steps)
    else:
        change = (
            slope
            * spacing
            * (steps if damping == 1 else damping * (1 - damping**steps) / (1 - damping))
        )
    projected: xr.DataArray = last * xr.apply_ufunc(np.exp, change)
    return projected
