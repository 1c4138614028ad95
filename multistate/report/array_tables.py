"""Any labelled array as a table of the printer's, cut short if it is large."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from multistate.labels.names import AGE, DESTINATION, DRAW, ORIGIN, SCENARIO, SEX, STATE
from multistate.report.digits import Style, fixed, significant
from multistate.report.printer import Table
from multistate.report.tabulation import Column, across, in_words, tabulate
from multistate.report.totals import Data, is_total, with_age_names, with_totals

MOST_CELLS = 600_000


def first_labels(data: Data, rooms: Iterable[tuple[Sequence[Hashable], int]]) -> tuple[Data, str]:
    """The start of `data`, and a note if that is not all.

    Each room is some dimensions, outermost first, and the most labels that they may have together.
    """
    kept = {}
    for dims, room in rooms:
        for dim in reversed(dims):
            kept[dim] = min(data.sizes[dim], room)
            room = max(room // max(kept[dim], 1), 1)
    cut = [
        f"{size:,} of {data.sizes[dim]:,} {dim} labels"
        for dim, size in kept.items()
        if size < data.sizes[dim]
    ]
    return data.head(kept), f"The first {', '.join(cut)}; --out writes all." if cut else ""


@dataclass(frozen=True)
class ArrayTable:
    """An array, or a Dataset's variables side by side, to be set as a table of any size.

    `decimals` None gives significant digits. `amounts` are persons or events, and get totals over
    age and sex. `exact_ages` are points, not groups. The labels of `columns` run across: by
    default those of `destination` or `state`. Those of `rows` run down, within any others. Draws
    give intervals of the coverage `level`. `name` is a short one, for a sheet.
    """

    title: str
    data: xr.DataArray | xr.Dataset
    decimals: int | None = None
    amounts: bool = False
    exact_ages: bool = False
    columns: str | None = None
    rows: str | None = None
    level: float = 0.95
    notes: Sequence[str] = ()
    name: str | None = None

    def _across(self) -> str | None:
        dims = {*self.data.dims} - {DRAW}
        if isinstance(self.data, xr.Dataset) or (len(dims) < 2 and self.columns is None):
            return None
        choices = (DESTINATION, STATE) if self.columns is None else (self.columns,)
        return next((dim for dim in choices if dim in dims and dim != self.rows), None)

    def _down(self) -> list[str]:
        """The dimensions of the rows, outermost first. A matrix stays together."""
        dims = [str(dim) for dim in self.data.dims if dim not in (DRAW, self._across())]
        rank = {SCENARIO: -2, SEX: -1, ORIGIN: 1, DESTINATION: 2, STATE: 2}
        summed = self.amounts or (AGE in dims and is_total(self.data[AGE].values[0]))
        rank[AGE] = 0 if summed or self._across() == DESTINATION else 3
        return sorted(dims, key=lambda dim: (dim == self.rows, rank.get(dim, 0)))

    def _style(self, values: xr.DataArray) -> Style:
        plain = self.decimals is None or values.dtype.kind != "f"
        return significant if plain else fixed(self.decimals or 0)

    def table(self, rows: int, columns: int) -> Table:
        """The table, or its start if it has more than so many rows or columns."""
        data: Any = self.data
        dim, down = self._across(), self._down()
        if self.amounts:
            data = with_totals(data, [SEX] if self.exact_ages else [AGE, SEX])
        data = data if self.exact_ages else with_age_names(data)
        width = len(data) if isinstance(data, xr.Dataset) else min(data.sizes.get(dim, 1), columns)
        rooms = [(down, min(rows, MOST_CELLS // max(width, 1))), ([dim] if dim else [], columns)]
        data, note = first_labels(data.reset_coords(drop=True), rooms)
        data, title = data.compute(), self.title
        if isinstance(data, xr.Dataset):
            found = {in_words(name): Column(x, self._style(x)) for name, x in data.items()}
        else:
            named = data.rename("value") if not data.name or data.name in data.dims else data
            found = across(named, dim or "", self._style(data))
            title += " (destinations across)" * (dim == DESTINATION)
        notes = [*self.notes, *filter(None, [note])]
        return tabulate(self.name or self.title, title, found, self.level, down=down, notes=notes)
