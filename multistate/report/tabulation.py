"""From labelled arrays to a table: a row for every slice, and draws as intervals."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from multistate.labels.names import AGE, DESTINATION, DRAW, ORIGIN, SCENARIO, STATE
from multistate.report.digits import Style, aligned, significant
from multistate.report.printer import Table

ALL_OF = ("converged", "identified", "rate_fitted")  # Flags that must hold in every draw.
HEADINGS: dict[Hashable, str] = {"count": "Counts", "fitted": "Fitted values"}


@dataclass(frozen=True)
class Column:
    """Values, their `limits` if they have any, and where they are `blank` as they do not apply."""

    values: xr.DataArray
    style: Style = significant
    limits: tuple[xr.DataArray, xr.DataArray] | None = None
    blank: xr.DataArray | None = None


def per_cent(level: float) -> str:
    """The level of an interval, as "95%"."""
    return f"{100 * level:g}%"


def unlike(label: str, taken: Iterable[object]) -> str:
    """A label of ours, in brackets if a user has the same one."""
    names = {str(name) for name in taken}
    while label in names:
        label = f"({label})"
    return label


def across(
    data: xr.DataArray, dim: str, style: Style = significant, total: str | None = None
) -> dict[str, Column]:
    """A column for each label of `dim`, after one for their sum if `total` names it."""
    if dim not in data.dims:
        return {in_words(data.name): Column(data, style)}
    labels = data[dim].values
    columns = {str(x): Column(data.isel({dim: k}, drop=True), style) for k, x in enumerate(labels)}
    if total is None or len(labels) == 1:
        return columns
    return {unlike(total, labels): Column(data.sum(dim, skipna=False), style)} | columns


def summed(data: xr.DataArray, *dims: Hashable) -> xr.DataArray:
    """The sum over those of `dims` that `data` has, unknown if any part is."""
    return data.sum([dim for dim in dims if dim in data.dims], skipna=False)


def with_total(data: xr.DataArray, dim: Hashable | None, label: str = "total") -> xr.DataArray:
    """`data` after its sum along `dim`."""
    if dim not in data.dims or data.sizes[dim] == 1:
        return data
    labels = data[dim].values.astype(object)
    total = summed(data, dim).expand_dims({dim: [unlike(label, labels)]})
    return xr.concat([total, data.assign_coords({dim: labels})], str(dim))


def wald_limits(
    estimate: xr.DataArray, error: xr.DataArray, level: float
) -> tuple[xr.DataArray, xr.DataArray]:
    """The limits of a normal interval."""
    half = NormalDist().inv_cdf((1 + level) / 2) * error
    return estimate - half, estimate + half


def _percentile(values: xr.DataArray, share: float) -> xr.DataArray:
    """As in `summarize_draws`, but that beside an infinite draw the nearest one is taken."""
    with np.errstate(invalid="ignore"):
        found = values.reduce(np.quantile, DRAW, q=share, method="median_unbiased")
    if np.isinf(values.values).any():
        nearest = values.reduce(np.quantile, DRAW, q=share, method="nearest")
        return found.where(np.isfinite(found), nearest)
    return found


def _over_draws(column: Column, level: float) -> Column:
    """The median and percentiles. Unlike a mean, a ratio's median is that of its coefficient."""
    values = column.values
    if values.dtype == bool:
        return replace(
            column, values=values.all(DRAW) if values.name in ALL_OF else values.any(DRAW)
        )
    if values.dtype.kind not in "iuf":
        joined = xr.apply_ufunc(
            lambda x: ", ".join(dict.fromkeys(map(str, x))),
            values,
            input_core_dims=[[DRAW]],
            vectorize=True,
            output_dtypes=[object],
        )
        return replace(column, values=joined)
    lower, median, upper = (_percentile(values, (1 + x) / 2) for x in (-level, 0, level))
    blank = column.blank
    if blank is not None and DRAW in blank.dims:
        blank = blank.all(DRAW)
    return replace(column, values=median, limits=(lower, upper), blank=blank)


def _rows(columns: Iterable[Column], down: Sequence[str]) -> dict[Hashable, pd.Index]:
    """The labels of the rows by dimension, in an order that does not depend on that of the axes."""
    found = {dim: c.values.get_index(dim) for c in columns for dim in c.values.dims}
    others = sorted(set(found) - set(down), key=lambda dim: (dim != SCENARIO, str(dim)))
    return {dim: found[dim] for dim in (*others, *down) if dim in found}


def _index(rows: Mapping[Hashable, pd.Index]) -> pd.Index:
    if not rows:
        return pd.RangeIndex(1)
    index = pd.MultiIndex.from_product(list(rows.values()), names=list(rows))
    return index if len(rows) > 1 else index.get_level_values(0)


def _cell(style: Style, value: object, *limits: object) -> str:
    """A number, with its limits in brackets unless it does not vary or is unknown."""
    if not limits or limits[0] == limits[1] or all(map(pd.isna, (value, *limits))):
        return style(value)
    return f"{style(value)} ({', '.join(map(style, limits))})"


def tabulate(
    name: str,
    title: str,
    columns: Mapping[str, Column],
    level: float,
    *,
    down: Sequence[str] = (ORIGIN, DESTINATION, STATE, AGE),
    notes: Iterable[str] = (),
    keep: xr.DataArray | None = None,
) -> Table:
    """A table with the dimensions `down` innermost, in the rows where `keep` holds."""
    drawn = [c.values for c in columns.values() if DRAW in c.values.dims]
    columns = {k: _over_draws(c, level) if DRAW in c.values.dims else c for k, c in columns.items()}
    rows = _rows(columns.values(), down)
    sizes = {dim: len(labels) for dim, labels in rows.items()}

    def flat(data: xr.DataArray) -> np.ndarray:
        absent = {dim: size for dim, size in sizes.items() if dim not in data.dims}
        return np.ravel(data.expand_dims(absent).transpose(*sizes).values)

    numbers: dict[str, np.ndarray] = {}
    cells = {}
    for heading, column in columns.items():
        parts = {heading: flat(column.values)}
        if column.limits is not None:
            for side, limit in zip(("lower", "upper"), column.limits, strict=True):
                parts[unlike(f"{heading} {side}", columns)] = flat(limit)
        shown = [_cell(column.style, *row) for row in zip(*parts.values(), strict=True)]
        if column.blank is not None:
            blank = flat(column.blank)
            shown = ["" if empty else cell for empty, cell in zip(blank, shown, strict=True)]
            parts = {key: np.where(blank, np.nan, part) for key, part in parts.items()}
        numbers |= parts
        cells[heading] = shown
    notes = list(notes)
    if numeric := [values for values in drawn if values.dtype.kind in "iuf"]:
        title += f", median of {numeric[0].sizes[DRAW]:,} draws"
        sums = " Medians need not add up." * (len(numeric) > 1)
        notes.append(f"In brackets, the middle {per_cent(level)} of the draws.{sums}")
    if keep is not None and DRAW in keep.dims:
        keep = keep.any(DRAW)
    index, kept = _index(rows), slice(None) if keep is None else flat(keep)
    return Table(
        name,
        title,
        pd.DataFrame(numbers, index).loc[kept],
        pd.DataFrame(cells, index).loc[kept],
        tuple(notes),
        any(column.limits is not None for column in columns.values()),
    )


def in_words(name: Hashable) -> str:
    """A variable's name as a heading."""
    return str(name).replace("_", " ")


def side_by_side(result: xr.Dataset, styles: Mapping[str, Style]) -> dict[str, Column]:
    """A column for each of these variables that `result` has."""
    return {in_words(x): Column(result[x], style) for x, style in styles.items() if x in result}


def with_own_limits(table: Table, result: xr.Dataset, what: str = "limits") -> Table:
    """A table whose limits came with the result, so that no `level` can change them."""
    if DRAW in result.dims:
        return table
    level = result.attrs.get("level")
    words = (
        f"{per_cent(level)} {what}" if isinstance(level, float) else f"{what} at the result's level"
    )
    return replace(table, notes=(f"In brackets, {words}.", *table.notes), has_intervals=False)


def by_places(data: xr.DataArray) -> str:
    """The end of the title of a table with any destinations across."""
    if DESTINATION not in data.dims:
        return ""
    return " by origin and destination" if ORIGIN in data.dims else " by destination"


def variable_tables(result: xr.Dataset, names: Iterable[Hashable], level: float) -> list[Table]:
    """A table for each of these variables that `result` has, with any destinations across."""
    return [
        tabulate(
            in_words(name),
            HEADINGS.get(name, in_words(name).capitalize()) + by_places(result[name]),
            across(result[name], DESTINATION, aligned(result[name])),
            level,
        )
        for name in names
        if name in result.data_vars
    ]
