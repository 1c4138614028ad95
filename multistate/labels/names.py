"""The names of dimensions, and how labels appear in messages and on results."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

ORIGIN = "origin"
DESTINATION = "destination"
STATE = "state"
BIRTHPLACE = "birthplace"
AGE = "age"
AGE_WIDTH = "age_width"
AGE_SEEN = "age_seen"  # The groups in which a panel's records are counted.
YEAR = "year"
SEX = "sex"
DRAW = "draw"
SCENARIO = "scenario"
MATRIX = (ORIGIN, DESTINATION)
MORTALITY = "mortality"


def named_dead(labels: Iterable[Any]) -> list[Any]:
    """Those of the labels that stand for death."""
    return [x for x in labels if str(x).casefold() in ("dead", "death", "died", "deceased")]


def show(value: Any) -> str:
    """A label as a user would type it."""
    return repr(value.item() if isinstance(value, np.generic) else value)


def listing(values: Iterable[Any], most: int = 8) -> str:
    """Some labels, and how many more there are."""
    items = list(values)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(show, items[:most])) + more


def cells(mask: xr.DataArray, values: xr.DataArray | None = None, most: int = 3) -> str:
    """The first cells where `mask` holds, as in "origin='NT', age=85: 0.62"."""
    found = np.flatnonzero(mask.values)
    described = []
    for flat in found[:most]:
        at = dict(zip(mask.dims, np.unravel_index(flat, mask.shape), strict=True))
        parts = [", ".join(f"{dim}={show(mask[dim].values[i])}" for dim, i in at.items())]
        if values is not None:
            parts.append(f"{float(values.isel(at, missing_dims='ignore')):.6g}")
        described.append(": ".join(filter(None, parts)) or "the whole table")
    return "; ".join(described) + (f"; and {len(found) - most} more" if len(found) > most else "")


def other_dims(data: xr.DataArray, *dims: Hashable) -> list[Hashable]:
    """The dimensions of `data` besides `dims`."""
    return [dim for dim in data.dims if dim not in dims]


def labels_of(data: xr.DataArray, name: Hashable) -> NDArray[Any]:
    """`data[name].values`, without the array that this would build."""
    coord = data.coords.variables.get(name)
    return (data[name] if coord is None else coord).values


def transposed(data: xr.DataArray, *dims: Any) -> xr.DataArray:
    """`data.transpose(*dims)`, without copies of the coordinates that have nothing to turn."""
    turning = any(coord.ndim > 1 for coord in data.coords.variables.values())
    return data.transpose(*dims, transpose_coords=turning)


def order_of(result: xr.DataArray, like: object) -> tuple[Hashable, ...]:
    """The dimensions of `result`: its own, then those of the input `like` in their order."""
    last = (
        [dim for dim in like.dims if dim in result.dims] if isinstance(like, xr.DataArray) else []
    )
    return (*other_dims(result, *last), *last)


def label(
    result: xr.DataArray, name: str, like: xr.DataArray | None = None, **attrs: Any
) -> xr.DataArray:
    """Name and describe a result, and put its dimensions in the order of the input `like`."""
    if isinstance(like, xr.DataArray):
        result = result.transpose(*order_of(result, like))
    result = result.rename(name)
    result.attrs = attrs
    return result
