"""Numbers and lists as a sentence has them."""

import math
from collections.abc import Iterable

import numpy as np
import xarray as xr

from multistate.labels.names import DRAW
from multistate.report.digits import significant
from multistate.report.pages.parts import as_label

UNKNOWN = "unknown"


def number(value: float | xr.DataArray, decimals: int | None = None) -> str:
    """With so many decimals, or three or four digits."""
    if not math.isfinite(value := float(value)):
        return UNKNOWN
    return significant(value) if decimals is None else f"{value:z,.{decimals}f}"


def persons(value: float | xr.DataArray) -> str:
    """A count, as "8,312" or "25.4 million"."""
    if abs(value := float(value)) < 999_500 or not math.isfinite(value):
        if 0 < abs(value) < 1:
            return number(value)
        return number(value, 0 if abs(value) >= 100 else 1).removesuffix(".0")
    unit, word = (1e9, "billion") if abs(value) >= 999_500_000 else (1e6, "million")
    return f"{value / unit:,.{2 if abs(value) < 100 * unit else 1}f} {word}"


def percent(share: float | xr.DataArray, *, signed: bool = False) -> str:
    """A share as "12.3%", with more decimals if it is tiny."""
    if not math.isfinite(value := 100 * float(share)):
        return UNKNOWN
    return f"{value:{'+' * signed}z,.{1 if abs(value) >= 1 or not value else 2}f}%"


def counted(count: int, noun: str) -> str:
    """As "1 region" or "8 regions"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def joined(items: Iterable[str], most: int = 6) -> str:
    """As "a, b and c"."""
    texts = list(items)
    if len(texts) > most:
        texts = [*texts[: most - 1], f"{len(texts) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def central(data: xr.DataArray) -> xr.DataArray:
    """In memory, and the median of any draws."""
    data = data.compute()
    return data.median(DRAW, skipna=False) if DRAW in data.dims else data


def extreme(data: xr.DataArray, *, highest: bool) -> tuple[float, dict[str, str]]:
    """The highest or lowest known value, and its labels. NaN and none if all are unknown."""
    values = np.asarray(data.values, float)
    if np.isnan(values).all():
        return math.nan, {}
    at = np.unravel_index((np.nanargmax if highest else np.nanargmin)(values), values.shape)
    places = zip(data.dims, at, strict=True)
    return float(values[at]), {str(dim): as_label(data[dim].values[k]) for dim, k in places}


def where(labels: dict[str, str]) -> str:
    """Labels as "North, sex F, year 2020"; those of regions need no name."""
    regions = ("origin", "destination", "state")
    if "origin" in labels and "destination" in labels:
        labels = dict(labels)
        labels["origin"] += f" to {labels.pop('destination')}"
    first = sorted(labels, key=lambda dim: dim not in regions)
    # Nor does a period, as "2010 to 2015".
    plain = (*regions, *["year"] * (" " in labels.get("year", "")))
    return ", ".join(labels[d] if d in plain else f"{d} {labels[d]}" for d in first)
