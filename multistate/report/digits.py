"""How numbers and age groups are written in a table."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from multistate.labels.ages import age_widths
from multistate.labels.names import AGE

Style = Callable[[Any], str]


def fixed(decimals: int) -> Style:
    """With this many decimals."""
    return lambda x: "NaN" if math.isnan(x) else f"{x:z,.{decimals}f}"


def significant(x: Any) -> str:
    """Three digits below 1, and at least four above; flags and text as they are."""
    if isinstance(x, bool | np.bool_):
        return "yes" if x else "no"
    if isinstance(x, int | np.integer):
        return f"{x:,}"
    if not isinstance(x, float | np.floating):
        return str(x)
    x = float(x)
    if x == 0 or not math.isfinite(x):
        return fixed(0)(x)
    if not 1e-5 <= abs(x) < 1e9:
        return f"{x:.2e}"
    power = math.floor(math.log10(abs(float(f"{x:.{3 if abs(x) < 1 else 4}g}"))))
    return fixed(max(0, 3 - power if power >= 0 else 2 - power))(x)


def whole_if_so(x: Any) -> str:
    """A count, which weights or a penalty may have made a fraction."""
    return fixed(0 if float(x).is_integer() else 1)(x)


def p_value(p: float) -> str:
    """Three decimals, and never 0."""
    return "<0.001" if p < 0.001 else fixed(3)(p)


def scaled_to(values: xr.DataArray, digits: int) -> Style:
    """The decimals that give the largest of `values` this many digits, whatever their unit."""
    sizes = np.abs(values.values[np.isfinite(values.values)])
    largest = float(f"{sizes.max(initial=0):.6g}") or 1
    return fixed(max(0, digits - 1 - math.floor(math.log10(largest))))


def aligned(values: xr.DataArray) -> Style:
    """One number of decimals for a table: three digits of a smallish value, or four if above 1."""
    if values.dtype.kind != "f":
        return significant
    sizes = np.abs(values.values[np.isfinite(values.values)])
    sizes = sizes[sizes > 1e-9 * sizes.max(initial=0)]  # Not zeros, nor round-off.
    small = float(f"{np.quantile(sizes, 0.25):.6g}") if sizes.size else 1.0
    if small < 1e-6:
        return significant
    return fixed(max(0, 2 + (small >= 1) - math.floor(math.log10(small))))


def persons(values: xr.DataArray) -> Style:
    """Whole persons, unless the values are so small that they must be thousands or shares."""
    return scaled_to(values, 4)


def _age_group(start: float, width: float) -> str:
    if math.isinf(width):
        return f"{start:g}+"
    if not (start.is_integer() and width.is_integer()):
        return f"{start:g} to <{start + width:g}"
    return f"{start:g}" if width == 1 else f"{start:g}-{start + width - 1:g}"


def age_group_names(data: xr.Dataset) -> list[str]:
    """Sorted age groups as "0", "1-4" and "85+"."""
    widths = age_widths(data[AGE], gaps=True)
    return list(map(_age_group, map(float, data[AGE].values), map(float, widths)))
