"""What `--select DIM=LABELS` picks from a table."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from multistate.ages.calendar_years import has_parts_of_years
from multistate.errors import LabelError
from multistate.labels.ages import age_widths, by_age
from multistate.labels.align import nearest_hint
from multistate.labels.names import AGE, AGE_WIDTH, MATRIX, ORIGIN, STATE, YEAR, listing
from multistate.labels.periods import parse_period
from multistate.labels.spelling import parse_age, parse_year

ROUNDING = 1e-6


def dims_picked(table: xr.DataArray, dim: str) -> list[Hashable]:
    """The dimensions and scalar labels of `table` that a selection of `dim` bears on."""
    has = [name for name in table.coords if name in table.dims or not table[name].dims]
    has += [name for name in table.dims if name not in has]
    # People by state are the people at risk of an origin.
    if dim == STATE or (dim == ORIGIN and not set(MATRIX) & set(has)):
        return [name for name in has if name in (STATE, *MATRIX)]
    return [name for name in has if name == dim]


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _range(text: str) -> tuple[float, float] | None:
    first, dots, last = text.partition("..")
    low, high = _number(first or "-inf"), _number(last or "inf")
    return (low, high) if dots and low is not None and high is not None else None


def _ages_between(table: xr.DataArray, low: float, high: float, name: str) -> list[int]:
    """The groups from age `low` to the one that starts or ends with age `high`."""
    ages, widths = table[AGE].values, age_widths(table, gaps=True)
    inside = (ages >= low - ROUNDING) & (ages <= high + ROUNDING)
    cut = (ages < low - ROUNDING) & (ages + widths > low + ROUNDING)
    cut |= inside & (ages < high - ROUNDING) & (ages + widths > high + 1) & np.isfinite(widths)
    if cut.any():
        start, width = ages[cut][0], widths[cut][0]
        group = f"{start:g}+" if np.isinf(width) else f"{start:g}-{start + width - 1:g}"
        raise LabelError(
            f"The range of ages cuts through the group {group} of {name}. Take whole groups."
        )
    return np.flatnonzero(inside).tolist()


def _matching(table: xr.DataArray, dim: Hashable, text: str, name: str) -> list[int]:
    """The positions of one label, or of a range of numbers."""
    labels = table[dim].values
    if found := [k for k, label in enumerate(labels) if str(label) == text]:
        return found
    if labels.dtype.kind not in "iuf":
        return []
    if span := _range(text):
        if dim == AGE:
            return _ages_between(table, *span, name)
        return np.flatnonzero((labels >= span[0]) & (labels <= span[1])).tolist()
    number = _number(text)
    if number is None and dim == AGE and (bounds := parse_age(text)):
        return _ages_between(table, bounds[0], bounds[1] - 1, name)
    if number is None and dim == YEAR:
        period = parse_period(text) if has_parts_of_years(table) else None  # 1990-04 is April.
        number = period.start if period else parse_year(text)
    return [] if number is None else np.flatnonzero(abs(labels - number) < ROUNDING).tolist()


def _positions(table: xr.DataArray, dim: Hashable, texts: Sequence[str], name: str) -> list[int]:
    labels = table[dim].values
    whole = set(map(str, labels))  # A label may hold a comma.
    positions = set()
    for text in (t for given in texts for t in ([given] if given in whole else given.split(","))):
        if not (found := _matching(table, dim, text.strip(), name)):
            raise LabelError(
                f"{name} has no {dim} {text.strip()!r}{nearest_hint(text.strip(), labels)} to "
                f"select; it has {listing(labels)}."
            )
        positions.update(found)
    return sorted(positions)


def with_age_groups(table: xr.DataArray, positions: Sequence[int]) -> xr.DataArray:
    """Some groups of a table that is sorted by age, each as wide as it was."""
    widths = age_widths(table, gaps=True)[list(positions)]
    part = table.isel({AGE: list(positions)})
    if np.isinf(widths[-1]) and (np.diff(positions) == 1).all():
        return part
    return part.assign_coords({AGE_WIDTH: (AGE, widths)})


def picked(table: xr.DataArray, dim: Hashable, texts: Sequence[str], name: str) -> xr.DataArray:
    """The labels that `texts` name, in the table's order. One label is left as a scalar."""
    if dim not in table.dims:
        _positions(table[dim].expand_dims([dim]), dim, texts, name)
        return table
    grouped = dim == AGE and table[AGE].dtype.kind in "iuf"
    table = by_age(table, name) if grouped else table
    positions = _positions(table, dim, texts, name)
    table = with_age_groups(table, positions) if grouped else table.isel({dim: positions})
    if len(positions) == 1 and not any(map(_range, texts)):
        return table.isel({dim: 0}).drop_vars([AGE_WIDTH] if grouped else [], errors="ignore")
    return table
