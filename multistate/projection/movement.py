"""How a projection's people move between its states: by rates, numbers or a pool."""

from typing import Any

import xarray as xr

from multistate.errors import LabelError, MultistateError, warn
from multistate.kernels.matrices.stacks import is_sparse
from multistate.labels.age_matching import Groups
from multistate.labels.align import require_dims, total
from multistate.labels.apply import checked
from multistate.labels.checks import as_flows, as_loss_rates, as_per_state, as_rates, refuse
from multistate.labels.names import AGE, ORIGIN, SEX, cells
from multistate.projection.inputs import refuse_finer_sparse_ages, sparse_slices

UNEVEN = 0.01  # Departures and arrivals from one register agree better than this.


def matrix_inputs(
    rates: xr.DataArray, measure: str, persons: xr.DataArray, step: Groups
) -> tuple[xr.DataArray, list[Any] | None]:
    """Checked rates or moves; for sparse rates, positions and the matrices that they pick."""
    if measure == "moves":
        return as_flows(rates, "rates"), None
    if not is_sparse(getattr(rates, "data", None)):
        return as_rates(rates), None
    positions, matrices = sparse_slices(rates, persons)
    refuse_finer_sparse_ages(positions, step)
    return positions, matrices


def _warn_if_uneven(leaving: xr.DataArray, coming: xr.DataArray) -> None:
    ratio = total(coming, *{AGE, SEX} & {*coming.dims}) / total(
        leaving, *{AGE, SEX} & {*leaving.dims}
    )
    if (uneven := abs(ratio - 1) > UNEVEN).any():
        warn(
            f"`arrivals` differ from `departures` over all states, by a factor "
            f"({cells(uneven, ratio)}). They are scaled to the departures: "
            "give those who cross the border separately."
        )


def pool_inputs(
    rates: object, departures: object, arrivals: object, measure: str
) -> dict[str, xr.DataArray]:
    """The checked departures, and each state's share of the arrivals: NaN where there are none."""
    if rates is not None or departures is None or arrivals is None:
        raise MultistateError(
            "A pool takes both `departures` and `arrivals`, in place of `rates`. Give those two, "
            "or `rates` alone."
        )
    if measure == "probabilities":
        raise MultistateError("A pool takes rates or moves. Leave out `measure`, or give `rates`.")
    check = as_per_state if measure == "moves" else as_loss_rates
    leaving, coming = check(departures, "departures"), as_per_state(arrivals, "arrivals")
    require_dims(coming, "arrivals", ORIGIN)
    if coming.sizes[ORIGIN] < 2:
        raise LabelError("A pool needs two states or more. For one, give `net_migration`.")
    pool = total(coming, ORIGIN)
    if measure == "moves" and {*leaving.dims} == {*coming.dims} and pool.max() > 100:
        _warn_if_uneven(total(leaving, ORIGIN).compute(), pool.compute())
    return {"departures": leaving, "arrivals": coming / pool.where(pool != 0, 1.0)}


def _check_pool(shares: xr.DataArray, departures: xr.DataArray) -> xr.DataArray:
    empty = total(shares, ORIGIN) == 0
    refuse(
        empty & (departures > 0),
        None,
        "There are `departures` where `arrivals` is 0 in every state",
        "Merge the groups of `arrivals`.",
    )
    return shares.where(~empty, 1.0)


def with_usable_shares(given: dict[str, xr.DataArray]) -> xr.DataArray:
    """The aligned shares of a pool, which any will do for where no one leaves."""
    return checked(_check_pool, given["arrivals"], given["departures"], whole=[ORIGIN])
