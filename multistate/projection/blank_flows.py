"""Find rows, columns and tables of zeros in a history of flows, which are usually gaps."""

import xarray as xr

from multistate.errors import AssumptionWarning, RepairWarning, warn
from multistate.kernels.margins.table_forecasts import SURELY_SOME
from multistate.labels.names import AGE, DESTINATION, ORIGIN, YEAR, cells
from multistate.spatial.frame import USUAL, same_place


def _blank(moves: xr.DataArray, *kept: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Where a margin that is otherwise large is 0, and whether it has moves in most years."""
    sums = moves.sum([dim for dim in USUAL if dim in moves.dims and dim not in kept], min_count=1)
    some = (sums > 0).sum(YEAR)
    blank = (sums == 0) & (sums.sum(YEAR) >= SURELY_SOME * some) & (some > 0)
    return blank, 2 * some >= sums.count(YEAR)


def _mirrored(mask: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """A mask by origin as one by destination, or the reverse."""
    own, other = (ORIGIN, DESTINATION) if ORIGIN in mask.dims else (DESTINATION, ORIGIN)
    turned = mask.reset_coords(drop=True).rename({own: other})
    if other not in like.indexes:
        return turned if turned.sizes[other] == like.sizes[other] else xr.DataArray(False)
    return turned.reindex({other: like[other].values}, fill_value=False)


def _report(mask: xr.DataArray, *, repaired: bool) -> None:
    if mask.any():
        warn(
            f"`flows` has only zeros where many moves are usual ({cells(mask)}). "
            + (
                "They are taken as a gap, and estimated from the other years. If they are real, "
                "use trend='cautious'."
                if repaired
                else "They are taken as real. For a gap, make them NaN and use trend='auto'."
            ),
            RepairWarning if repaired else AssumptionWarning,
        )


def without_blanks(history: xr.DataArray, *, repair: bool) -> xr.DataArray:
    """`history` with such zeros reported and, to `repair` them, unknown.

    A state with no moves either way at the start is new, and one with none at the end has ceased.
    """
    moves = history.where(~same_place(history))
    margins = [(), (ORIGIN,), (DESTINATION,), *([(AGE,)] if AGE in moves.dims else [])]
    found = {kept: _blank(moves, *kept) for kept in margins}
    tables, result = found[()][0], history
    for kept, (blank, usual) in found.items():
        if not blank.any():
            continue
        own, gap = blank & ~tables if kept else blank, usual & repair
        if kept in ((ORIGIN,), (DESTINATION,)):
            back = found[(DESTINATION,) if ORIGIN in kept else (ORIGIN,)][0]
            absent = blank & _mirrored(back, history)
            present = (~absent).cumsum(YEAR)
            own = own & ~(absent & (present == 0))
            gap = gap & ~(absent & (present == present.max(YEAR)))
        _report(own & gap, repaired=True)
        _report(own & ~gap, repaired=False)
        result = result.where(~(own & gap & (history == 0)))
    return result
