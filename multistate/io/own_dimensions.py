"""Give one variable of a table its own dimensions, where the others have more."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import warn
from multistate.io.column_roles import Roles
from multistate.io.layout import Grid, column_role
from multistate.io.read_options import Options, option
from multistate.io.words import words
from multistate.kernels.matrices.stacks import Array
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


def _keep(grid: Grid, roles: Roles, rows: Array, without: Sequence[str] = ()) -> None:
    grid.body, grid.lines = grid.body[rows], grid.lines[rows]
    roles.down = {dim: cells[rows] for dim, cells in roles.down.items() if dim not in without}


def own_block(grid: Grid, roles: Roles) -> bool:
    """Keep the variable's rows, if the table is in blocks that leave different labels empty."""
    dims = [dim for dim in roles.down if dim != AGE_WIDTH]
    empty = np.array([roles.down[dim] == "" for dim in dims]).T  # row, dimension
    if not roles.others or not empty.any():
        return False
    patterns, block = np.unique(empty, axis=0, return_inverse=True)
    homes = [np.unique(block[grid.body[:, k] != ""]) for k in (*roles.values, *roles.others)]
    # Merged labels and rows of totals leave labels empty too, but within a variable's rows.
    if len(homes[0]) != 1 or max(map(len, homes)) > 1 or len(set(np.concat(homes))) < len(patterns):
        return False
    lacking = [dim for dim, lacks in zip(dims, patterns[homes[0][0]], strict=True) if lacks]
    _keep(grid, roles, block == homes[0][0], lacking)
    return True


def once_each(grid: Grid, roles: Roles, options: Options) -> None:
    """Keep one of each value, if it is only repeated along columns that the user ignores."""
    ignoring = any(column_role(title, options) == "" for title in grid.header[-1])
    if not roles.others or not ignoring or options.repeats == "sum":
        return
    labels = [cells for dim, cells in roles.down.items() if dim != AGE_WIDTH]
    rows = pd.DataFrame(dict(enumerate([np.zeros(len(grid.body)), *labels])))
    if (again := rows.duplicated()).equals(
        rows.assign(x=grid.body[:, roles.values[0]]).duplicated()
    ):
        _keep(grid, roles, ~again.to_numpy())


def repeated_along(array: xr.DataArray) -> list[Hashable]:
    """The dimensions along which nothing changes."""
    return [
        dim
        for axis, dim in enumerate(array.dims)
        if array.sizes[dim] > 1
        and np.array_equal(array.values, np.roll(array.values, 1, axis), equal_nan=True)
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
    same, titles = repeated_along(array), set(grid.header[-1])
    lacked = _surely_lacked(array, set(same), titles)
    array = array.isel(dict.fromkeys(lacked, 0), drop=True)
    amount = not titles & MODELS and not _NO_AMOUNT.search(words(str(array.name)))
    flags = array.fillna(0).isin([0, 1]).all()
    if (same := [dim for dim in same if dim not in lacked]) and amount and not flags:
        columns = [x for x in grid.header[-1] if (column_role(x, options) or x) in same]
        warn(
            f"{options.name}: {array.name!r} is the same for every {listing(same)}. If it is one "
            "value repeated, a sum will be too large: read it once with "
            f"{option('columns', dict.fromkeys(columns))}."
        )
    return array
