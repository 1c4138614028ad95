"""Estimates that span the time between two counts, labelled so for a reader."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from multistate.labels.names import YEAR
from multistate.report.array_tables import ArrayTable
from multistate.report.pages.parts import as_label
from multistate.report.totals import Data


def _years(counts: xr.DataArray) -> list[float]:
    if YEAR not in counts.coords or counts[YEAR].dtype.kind not in "iuf":
        return []
    return [float(year) for year in np.sort(counts[YEAR].values, axis=None)]


@dataclass(frozen=True)
class Periods:
    """The name of each period, by the year that a result has for it."""

    names: dict[float, str]

    @classmethod
    def between(
        cls, start: xr.DataArray, end: xr.DataArray, length: float | None = None
    ) -> "Periods":
        """From the years of the two counts, or from those of one and any `length`."""
        first, last = _years(start), _years(end)
        years = first or last
        if length and not (first and last):
            first, last = first or [x - length for x in last], last or [x + length for x in first]
        if not (first and last):
            return cls({x: f"{'from' if first else 'up to'} {as_label(x)}" for x in years})
        if len(first) != len(last) or not np.less(first, last).all():
            return cls({})
        spans = zip(years, first, last, strict=True)
        return cls({x: f"{as_label(a)} to {as_label(b)}" for x, a, b in spans})

    def on(self, data: Data) -> Data:
        """`data` with these names as its `year`."""
        if YEAR not in data.dims:
            return data.assign_coords({YEAR: self._only}) if self._only else data
        if not {*data[YEAR].values.tolist()} <= {*self.names}:
            return data
        data = data.sortby(YEAR)
        return data.assign_coords({YEAR: [self.names[x] for x in data[YEAR].values.tolist()]})

    def on_table(self, table: ArrayTable) -> ArrayTable:
        """The table with these names in its rows, or with the only one in its title."""
        data: Any = table.data
        if YEAR in data.dims:
            return replace(table, data=self.on(data))
        if not self._only:
            return table
        data = data.drop_vars(YEAR, errors="ignore")
        return replace(table, title=f"{table.title}, {self._only}", data=data)

    @property
    def _only(self) -> str:
        return next(iter(self.names.values())) if len(self.names) == 1 else ""
