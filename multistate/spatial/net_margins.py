"""`fit_margins` with `net`: flows that give each state its arrivals less departures."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import (
    AssumptionWarning,
    ConvergenceWarning,
    LabelError,
    MultistateError,
    RepairWarning,
    warn,
)
from multistate.kernels.margins.net_scaling import scale_to_net
from multistate.labels.align import (
    as_array,
    as_by_origin,
    as_destination,
    as_origin,
    by_state,
    on_diagonal,
    require_dims,
    total,
    without_stayers,
)
from multistate.labels.apply import apply_kernel, checked, is_lazy
from multistate.labels.checks import ROUND_OFF, as_flows, as_non_negative, flag_unknown, refuse
from multistate.labels.intake import ALTERNATIVES, Amount, take_in
from multistate.labels.names import (
    AGE,
    DESTINATION,
    MATRIX,
    ORIGIN,
    STATE,
    YEAR,
    cells,
    label,
    listing,
    other_dims,
)
from multistate.labels.sexes import with_one_sex_dimension
from multistate.spatial.companions import (
    borrowed,
    offset_on_ages,
    picked_for,
    warn_of_parts,
    warn_unless_counts,
)
from multistate.spatial.frame import has_no_stayers, without_blank_diagonal
from multistate.spatial.margin_inputs import check_filling
from multistate.wording import either

Named = dict[str, xr.DataArray]
GIVE_TOTAL = either("a grand total, as in `fit_margins([total], net=...)`", "--total")


def _grand_total(margins: Sequence[xr.DataArray]) -> Named:
    if not isinstance(margins, list | tuple) or len(margins) > 1:
        raise MultistateError("With `net`, `margins` must be [] or a list of one grand total.")
    given = {"total": as_non_negative(margins[0], "total")} if margins else {}
    if given and {*MATRIX, STATE} & {*given["total"].dims}:
        raise LabelError(
            "With `net`, the only other margin is a total over all states. If departures are "
            "known, arrivals are departures plus `net`: give those two margins in its place."
        )
    return given


def _require_detail(given: Named) -> None:
    """Refuse inputs from which the level of some slice does not follow."""
    net, sets_level = given["net"], [given[name] for name in ("offset", "total") if name in given]
    if not sets_level:
        raise MultistateError(
            f"Net totals do not say how many move. Give `offset`, or {GIVE_TOTAL}."
        )
    if "total" in given and (finer := other_dims(given["total"], *net.dims, *ALTERNATIVES)):
        raise LabelError(f"`total` is by {listing(finer)} and `net` is not. Add it up over that.")
    known = {dim for data in sets_level for dim in data.dims}
    unknown = other_dims(net, *known, ORIGIN, YEAR, *ALTERNATIVES)
    if unknown := [dim for dim in unknown if net.sizes[dim] > 1]:
        raise LabelError(
            f"`net` is by {listing(unknown)}, and nothing says how many move in each. Give "
            f"`offset` or {GIVE_TOTAL} in that detail, or add `net` up over it."
        )


def _matched(
    margins: Sequence[xr.DataArray],
    net: xr.DataArray,
    offset: xr.DataArray | None,
    fixed: xr.DataArray | None,
) -> Named:
    """The inputs that were given, by name, with the same labels."""
    net = as_by_origin(as_array(net, "net"), "net").astype(float)
    require_dims(by_state(net), "net", STATE)
    given = {"net": net, **_grand_total(margins)}
    if offset is not None:
        given = {"offset": borrowed(without_blank_diagonal(as_flows(offset, "offset"))), **given}
    if fixed is not None:
        given["fixed"] = as_flows(fixed, "fixed")
    given = with_one_sex_dimension(given)
    if offset is not None:
        given["offset"] = picked_for(given["offset"], given["net"], YEAR)
        if "total" in given and AGE in given["total"].dims:
            given["offset"] = offset_on_ages(given["offset"], given["total"], "offset", "total")
        elif "total" not in given and not is_lazy(offset):
            need = f"It sets how many move: give counts, or {GIVE_TOTAL}."
            warn_unless_counts(offset, "offset", need)
    _require_detail(given)
    # Beside a total the offset is only a pattern; and a total is often a bare number.
    counts = {name: data for name, data in given.items() if name != "offset" or not margins}
    warn_of_parts(counts, {name: data for name, data in counts.items() if name != "total"})
    dims = {dim for data in given.values() for dim in data.dims}
    if fixed is not None and (absent := dims - {*given["fixed"].dims, *ALTERNATIVES}):
        raise LabelError(f"With `net`, `fixed` must be by {listing(absent)} too, as the table is.")
    if YEAR not in net.dims:
        dims.discard(YEAR)  # Each year of an offset then gets all of `net`, which is reported.
    amounts = {name: Amount(data, each=tuple(dims)) for name, data in given.items()}
    return dict(zip(given, take_in(None, **amounts), strict=True))


def _balanced(net: xr.DataArray, reconcile: float) -> xr.DataArray:
    """`net`, adding up to 0 wherever no state is free."""
    refuse(abs(net) == np.inf, None, "`net` has infinite values", "Use NaN for what is unknown.")
    excess, size = total(net, ORIGIN).fillna(0.0), abs(net).sum(ORIGIN)
    rounding = 0.5 * (net != 0).sum(ORIGIN) * (net == net.round()).all(ORIGIN) * (reconcile > 0)
    real = abs(excess) > ROUND_OFF * size
    refuse(
        real
        & (abs(excess) > reconcile * size)
        & ((abs(excess) > rounding) | (abs(excess) == size)),
        excess,
        "One state's gain is another's loss, but `net` does not add up to 0",
        "Take out migration to and from abroad, or add the rest of the world as a state whose net "
        "is unknown. If the difference is error, raise `reconcile`.",
    )
    if real.any():
        warn(
            f"`net` does not add up to 0 ({cells(real, excess)}). The difference was taken from "
            "the states in proportion to the size of their net.",
            RepairWarning,
        )
    return net - abs(net) * excess / size.where(size > 0, 1.0)


def _check_total(net: xr.DataArray, grand: xr.DataArray, *, tied: list[Hashable]) -> None:
    least = total((abs(net).sum(ORIGIN) + abs(net.sum(ORIGIN))) / 2, *tied)  # Gains, or losses.
    refuse(
        grand < least * (1 - ROUND_OFF),
        least,
        "`total` is less than the moves that `net` needs, which are",
        "Give both for the same period and in the same units.",
    )


def _check_reach(net: xr.DataArray, table: xr.DataArray) -> None:
    moves = without_stayers(table)
    ways_in, ways_out = as_origin(total(moves, ORIGIN)), total(moves, DESTINATION)
    refuse(
        by_state((net > 0) & (ways_in == 0) | (net < 0) & (ways_out == 0)),
        by_state(net),
        "`net` is unreachable: `offset` has no flow into a state that gains, or out of one that "
        "loses",
        "If its zeros are due to chance, pass `fill_zeros=0.5`.",
    )


def _check_level(net: xr.DataArray, table: xr.DataArray) -> None:
    least, moves = xr.broadcast(abs(net).sum(ORIGIN) / 2, without_stayers(table).sum(MATRIX))
    # Shares have a warning of their own.
    if table.max() > 1 + ROUND_OFF and moves.sum() < least.sum() / 2:
        warn(
            f"`offset` sets how many move, but has {float(moves.sum()):,.0f} moves where `net` "
            f"alone needs {float(least.sum()):,.0f}. Give both in persons and for periods of the "
            f"same length, or give {GIVE_TOTAL}."
        )


def _check_met(errors: xr.DataArray, tolerance: float) -> None:
    if (failed := by_state(errors > tolerance)).any():
        warn(
            f"`net` is not met; the relative errors are ({cells(failed, by_state(errors))}). The "
            "zeros of `offset` may cut some states off, or need more moves than the total: if "
            "they are due to chance, pass `fill_zeros=0.5`."
            + either(" Otherwise raise `max_iterations`.", ""),
            ConvergenceWarning,
        )


def _start(given: Named, fill_zeros: float | None, stayers: bool) -> xr.DataArray:
    """The table to scale."""
    if "offset" in given:
        table = given["offset"].astype(float)
    else:
        ones = xr.DataArray(np.ones(given["net"].sizes[ORIGIN]), dims=ORIGIN)
        ones = ones.assign_coords(given["net"][ORIGIN].reset_coords(drop=True).coords)
        table = ones * as_destination(ones)
    if fill_zeros is not None:
        table = table.where((table != 0) | on_diagonal(table) & has_no_stayers(table), fill_zeros)
    if not stayers:
        return without_stayers(table)
    if "total" in given and not is_lazy(table, given["total"]):
        staying = table.where(on_diagonal(table), 0.0).sum()
        if "offset" not in given or staying > given["total"].sum():
            warn(
                "`total` is taken to include those who stay, on the diagonal. If it counts "
                f"migrants only, pass {either('`stayers=False`', '--no-stayers')}.",
                AssumptionWarning,
            )
    return table


def fit_net(
    margins: Sequence[xr.DataArray],
    net: xr.DataArray,
    offset: xr.DataArray | None,
    fixed: xr.DataArray | None,
    *,
    stayers: bool,
    fill_zeros: float | None,
    reconcile: float,
    tolerance: float,
    most: int,
) -> xr.Dataset:
    """The result of `fit_margins`, whose arguments these are."""
    given = _matched(margins, net, offset, fixed)
    check_filling(fill_zeros, given.get("offset"), stayers)
    table, grand = _start(given, fill_zeros, stayers), given.get("total", xr.DataArray(np.nan))
    net = checked(partial(_balanced, reconcile=reconcile), given["net"], whole=[ORIGIN])
    if "total" in given:
        net = net.where(grand.notnull())
    tied = other_dims(net, ORIGIN, *grand.dims, *ALTERNATIVES) if "total" in given else []
    # The factors are the same along a dimension that `net` lacks, so its sums can be fitted.
    within = other_dims(table, *net.dims, DESTINATION, YEAR, *ALTERNATIVES)
    held = xr.DataArray(0.0)
    if "fixed" in given:
        table, held = table.where(given["fixed"].isnull(), 0.0), given["fixed"].fillna(0.0)
        known = total(held, *within)
        left = net - as_origin(total(known, ORIGIN)) + total(known, DESTINATION)
        net = left.where(~(abs(left) <= 1e-12 * abs(net)), 0.0)
        grand = grand - total(known, *tied, *MATRIX)
    summed = total(table, *within)
    net = checked(_check_reach, net, summed, whole=MATRIX)
    if "total" in given:
        net = checked(partial(_check_total, tied=tied), net, grand, whole=[*tied, ORIGIN])
    else:
        net = checked(_check_level, net, summed, whole=MATRIX)
    fitted, errors, iterations = apply_kernel(
        partial(scale_to_net, tied=len(tied), tolerance=tolerance, most=most),
        [(summed, [*tied, *MATRIX]), (net, [*tied, ORIGIN]), (grand, [])],
        [[*tied, *MATRIX], [*tied, ORIGIN], []],
    )
    errors = checked(partial(_check_met, tolerance=tolerance), errors)
    error = flag_unknown(errors, [*tied, ORIGIN]).max([*tied, ORIGIN], skipna=False)
    fitted = fitted * (table / summed.where(summed != 0, 1.0)) + held
    return xr.Dataset(
        {
            "fitted": label(fitted.transpose(..., *MATRIX), "fitted", offset),
            "converged": error <= tolerance,
            "iterations": iterations.astype(int),
            "margin_error": error,
        }
    )
