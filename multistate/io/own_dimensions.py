"""Give one variable of a table its own dimensions, where the others have more."""

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import warn
from multistate.io.coded_columns import joint_codes, tell_apart
from multistate.io.grids import Grid
from multistate.io.labelled_cells import Labelled
from multistate.io.read_options import Options, option
from multistate.io.table_finder import column_role
from multistate.io.words import words
from multistate.labels.names import AGE, AGE_WIDTH, MATRIX, STATE, listing

# The columns by which results of release 0.1.0 are known. It repeated what lacked a dimension.
PROJECTION = {"population", "births", "deaths", "in_migration", "out_migration"}
MODEL_SCALARS = {
    "return_rate",
    "high_rate",
    "interval",
    "short_interval",
    "rate_fitted",
    "converged",
}
MODELS = {"return_share", "high_move_share", "rate_factor", "probability_factor"}
_NO_AMOUNT = re.compile(
    r"\b((rate|share|ratio|factor|distance)s?|probabilit(y|ies)|mortality|fertility)\b"
)


def own_block(table: Labelled) -> Labelled | None:
    """The variable's rows, if the table is in blocks that leave different labels empty."""
    dims = [dim for dim in table.down if dim != AGE_WIDTH]
    if not table.others or not any("" in table.down[dim].texts for dim in dims):
        return None
    empty = np.array([table.down[dim].where(lambda text: not text) for dim in dims]).T  # row, dim
    patterns, block = np.unique(empty, axis=0, return_inverse=True)
    variables = (*table.values, *table.others.values())
    homes = [np.unique(block[column.where(bool)]) for column in variables]
    # Merged labels and rows of totals leave labels empty too, but within a variable's rows.
    if len(homes[0]) != 1 or max(map(len, homes)) > 1 or len(set(np.concat(homes))) < len(patterns):
        return None
    lacking = [dim for dim, lacks in zip(dims, patterns[homes[0][0]], strict=True) if lacks]
    down = {dim: column for dim, column in table.down.items() if dim not in lacking}
    return replace(table, down=down).take(block == homes[0][0])


def once_each(table: Labelled, grid: Grid, options: Options) -> Labelled:
    """One of each value, if it is only repeated along columns that the user ignores."""
    ignoring = any(column_role(title, options) == "" for title in grid.titles)
    if not table.others or not ignoring or options.repeats == "sum":
        return table
    labels, rows = [c for dim, c in table.down.items() if dim != AGE_WIDTH], len(table.lines)
    if tell_apart(labels, rows):
        return table
    again, same = (
        pd.Index(joint_codes(columns, rows)).duplicated()
        for columns in (labels, [*labels, table.values[0]])
    )
    return table.take(~again) if np.array_equal(again, same) else table


def repeated_along(array: xr.DataArray) -> list[Hashable]:
    """The dimensions along which nothing changes."""
    return [
        dim
        for axis, dim in enumerate(array.dims)
        if array.sizes[dim] > 1
        and all(
            np.array_equal(cells, np.roll(cells, 1, axis), equal_nan=True)
            for cells in (array.isel({dim: slice(2)}).values, array.values)  # The quick test first.
        )
    ]


def _surely_lacked(array: xr.DataArray, same: set[Hashable], titles: set[str]) -> set[Hashable]:
    model, lacked = bool(titles & MODELS), set[Hashable]()
    if titles >= PROJECTION and array.name != "population":
        lacked.add(AGE)
    if model and array.name in MODEL_SCALARS:
        lacked.add(STATE)
    if {STATE, *MATRIX} <= set(array.dims) and (model or array.fillna(0).any()):
        lacked.update(MATRIX if same >= set(MATRIX) else [STATE])
    return lacked & same


def without_repeats(array: xr.DataArray, grid: Grid, options: Options) -> xr.DataArray:
    """Undo the repeats in a result of ours, and warn of any others: their sum is too large."""
    same, titles = repeated_along(array), set(grid.titles)
    lacked = _surely_lacked(array, set(same), titles)
    array = array.isel(dict.fromkeys(lacked, 0), drop=True)
    amount = not titles & MODELS and not _NO_AMOUNT.search(words(str(array.name)))
    same = [dim for dim in same if dim not in lacked]
    if same and amount and not array.fillna(0).isin([0, 1]).all():
        columns = [x for x in grid.titles if (column_role(x, options) or x) in same]
        warn(
            f"{options.name}: {array.name!r} is the same for every {listing(same)}. If it is one "
            "value repeated, a sum will be too large: read it once with "
            f"{option('columns', dict.fromkeys(columns))}."
        )
    return array
