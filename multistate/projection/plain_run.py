"""Run a projection by rates alone, on the compiled core where that can be."""

from collections.abc import Hashable
from functools import partial

import xarray as xr

from multistate.convert.repairs import report_linear
from multistate.errors import warn
from multistate.kernels.cohorts.cohort_step import ACCOUNTS
from multistate.kernels.cohorts.projection_runs import Plan, run
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import by_state, total
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import (
    flag_unknown,
    refuse,
)
from multistate.labels.names import AGE, MATRIX, ORIGIN, STATE, YEAR, cells
from multistate.projection.inputs import (
    CELLS,
)

CORE = (YEAR, *CELLS, MATRIX[1])


def _warn_if_unmet(people: xr.DataArray, totals: xr.DataArray) -> None:
    reached = total(
        people, *(dim for dim in CELLS if dim in people.dims and dim not in totals.dims)
    )
    if (unmet := (reached == 0) & (totals > 0)).any():
        warn(
            f"`totals` is not met where no one is projected to live ({cells(unmet)}). Merge cells."
        )


def report_run(_: xr.DataArray, lowest: xr.DataArray, missed: xr.DataArray) -> None:
    """Tell of moves that could not be met, and of the linear method's repairs."""
    refuse(
        missed > 0,
        None,
        "The projected population is too small for the moves in `rates`",
        "Check that they are annual moves in the units of `population`, or pass rates.",
    )
    report_linear(_, lowest, allowed=True)


def projected(
    arrays: list[xr.DataArray], plan: Plan, years: Array, totals: xr.DataArray | None
) -> xr.Dataset:
    """Run the kernel on the population and the other inputs, and label what it gives."""
    kinds = [dim for dim in CELLS if dim in arrays[0].dims]
    people, accounts, lowest, missed = apply_kernel(
        partial(run, plan=plan),
        [(array, [dim for dim in CORE if dim in array.dims]) for array in arrays],
        [["_year", *kinds], ["_account", "_year", *kinds[:-2], ORIGIN], [AGE], []],
        {"_year": len(years), "_account": len(ACCOUNTS)},
    )
    people = (
        checked(report_run, people, lowest, missed).rename(_year=YEAR).assign_coords({YEAR: years})
    )
    if totals is not None:
        ends = totals.assign_coords({YEAR: years[1:]}).reindex({YEAR: years})
        people = checked(_warn_if_unmet, people, ends, whole=kinds)
    people = by_state(flag_unknown(people, [YEAR, *kinds]))
    # The accounts have no labels that `people` lacks, and aligning them is slower than projecting.
    names: dict[Hashable, str] = {"_year": YEAR, ORIGIN: STATE}
    variables = {"population": (people.dims, people.data, {"units": "persons"})}
    for position, name in enumerate(ACCOUNTS):
        own = accounts.variable.isel(_account=position)
        dims = tuple(names.get(dim, dim) for dim in own.dims)
        variables[name] = (dims, own.data, {"units": "persons"})
    return people.coords.to_dataset().assign(variables)
