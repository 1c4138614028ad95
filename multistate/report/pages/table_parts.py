"""A table of the printer's as a part of a page."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from multistate.labels.names import SCENARIO, SEX
from multistate.report.array_tables import MOST_CELLS, ArrayTable
from multistate.report.pages.parts import Part, Switch, View, as_label, templates
from multistate.report.printer import Table
from multistate.report.totals import is_total

SHORT = 30  # The rows that need no switch.
MOST_ROWS, MOST_COLUMNS = 400, 64


def _switched(index: pd.Index) -> list[str]:
    """The outer levels that make a table long, and any with a total to show by default."""
    labels = {str(name): index.unique(name) for name in index.names if name is not None}
    chosen = []
    for name in list(labels)[:-1]:
        rows = math.prod(len(labels[other]) for other in labels if other not in chosen)
        long = min(rows, len(index)) > SHORT
        if long or is_total(labels[name][0]) or (name in (SEX, SCENARIO) and rows > SHORT / 2):
            chosen.append(name)
    return chosen


def table_part(table: Table | ArrayTable, switch: Collection[str] | None = None) -> Part:
    """The table, with a switch in place of each of the columns of labels in `switch`."""
    whole = table.table(MOST_CELLS, MOST_COLUMNS) if isinstance(table, ArrayTable) else table
    index = whole.cells.index
    dims = _switched(index) if switch is None else [x for x in whole.stub if x in switch]
    levels = [pd.factorize(index.get_level_values(dim), use_na_sentinel=False) for dim in dims]
    rows: dict[View, list[int]] = {}
    places = np.array([codes for codes, _ in levels]).reshape(len(dims), len(index))
    for row, key in enumerate(places.T.tolist()):
        rows.setdefault(tuple(key), []).append(row)
    cells = whole.cells.iloc[:, :MOST_COLUMNS]
    bare = len(dims) == index.nlevels
    cells = cells.reset_index(drop=True) if bare else cells.droplevel([*dims])
    notes = whole.notes
    if (width := whole.cells.shape[1]) > MOST_COLUMNS:
        notes += (f"The first {MOST_COLUMNS} of {width:,} columns; --out writes all.",)

    def draw(view: View) -> str:
        own = rows.get(view, [])
        shown = replace(whole, cells=cells.iloc[own[:MOST_ROWS]])
        macros = templates().get_template("views.html").module
        return str(macros.table(shown.grid(), len(shown.stub), len(own)))

    switches = (
        Switch(dim, tuple(map(as_label, labels)))
        for dim, (_, labels) in zip(dims, levels, strict=True)
    )
    return Part(whole.title, tuple(switches), draw, notes)
