"""What a terminal shows of a table of flows that is too long or too wide for it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from multistate.labels.names import AGE, DESTINATION, DRAW, MATRIX, ORIGIN, SEX, STATE
from multistate.report.array_tables import ArrayTable
from multistate.report.pages.parts import as_label
from multistate.report.stories.flow_story import between_regions, default_view, headline
from multistate.report.stories.phrases import central, joined
from multistate.report.totals import is_whole, with_age_names, with_totals

FLOW = "flow"
SHORT_ROWS, MOST_COLUMNS, MOST_FLOWS = 24, 10, 10
# A printed table keeps these whole, or `age` if it has none of them.
OWN_DIMS = (*MATRIX, STATE, FLOW, "model", "recipe", "move")


def _one_view(table: ArrayTable, own: list[str], others: list[str]) -> ArrayTable:
    data: Any = table.data
    if table.amounts:
        shown, view = headline(data, *own)
        data = with_totals(data, [dim for dim in (AGE, SEX) if dim not in own])
    else:
        shown, view = default_view(data if AGE in own else with_age_names(data), *own)
    firsts = [data[dim].values[0] for dim in others]
    totals = [label.lower() for label in firsts if is_whole(label)]
    title = ", ".join(filter(None, [table.title, view[2:-1], *totals]))
    notes = [f"Each {joined(others)} is in --report, and in a workbook from --out."] * bool(others)
    return replace(table, title=title, data=shown, notes=[*table.notes, *notes])


def _largest_flows(table: ArrayTable, flows: xr.DataArray) -> ArrayTable:
    """The largest flows of a matrix, which say more than its first columns."""
    flows = flows.transpose(*MATRIX, ...).compute()
    sizes = central(between_regions(flows)).fillna(-1).values
    order = np.argsort(-sizes, axis=None, kind="stable")[:MOST_FLOWS]
    rows, columns = np.unravel_index(order, sizes.shape)
    pairs = zip(flows[ORIGIN].values[rows], flows[DESTINATION].values[columns], strict=True)
    names = {FLOW: [" to ".join(map(as_label, pair)) for pair in pairs]}
    picks = {ORIGIN: xr.DataArray(rows, names), DESTINATION: xr.DataArray(columns, names)}
    note = f"The {MOST_FLOWS} largest flows between regions; --out writes all."
    largest = between_regions(flows).isel(picks).rename("count")
    return replace(table, data=largest, notes=[note, *table.notes])


def in_brief(table: ArrayTable) -> ArrayTable:
    """The table if it is small, and otherwise the view that a report opens with, by name."""
    sizes = table.data.sizes
    own = [dim for dim in OWN_DIMS if dim in sizes] or [AGE]
    others = [str(dim) for dim in sizes if dim not in (*own, DRAW) and sizes[dim] > 1]
    if table.amounts and ORIGIN in sizes and sizes.get(DESTINATION, 0) > MOST_COLUMNS:
        table = _one_view(table, own, others)
        return _largest_flows(table, table.data) if isinstance(table.data, xr.DataArray) else table
    rows = math.prod(sizes[dim] for dim in sizes if dim not in (DRAW, DESTINATION))
    return _one_view(table, own, others) if others and rows > SHORT_ROWS else table
