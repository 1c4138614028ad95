"""The method of offsets: the table that meets given margins and keeps an offset's structure."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import ConvergenceWarning, LabelError, MultistateError, warn
from multistate.kernels.margins.contingency import Margin, add_spread, split, sum_margins
from multistate.kernels.margins.scaling import out_of_reach, scale_to_margins
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import align
from multistate.labels.apply import by_chunk, is_lazy
from multistate.labels.checks import as_count, as_non_negative, as_positive, flag_unknown, refuse
from multistate.labels.names import (
    DRAW,
    MATRIX,
    SCENARIO,
    STATE,
    YEAR,
    cells,
    label,
    listing,
)
from multistate.spatial.frame import (
    STATUS,
    USUAL,
    Frame,
    Term,
    has_no_stayers,
    in_usual_order,
    migrant_status,
    same_place,
)
from multistate.spatial.reconcile import describe, reconciled


def warn_unless_converged(error: xr.DataArray, tolerance: float) -> xr.DataArray:
    """Where the margins are met; warns of the rest."""
    if (failed := error > tolerance).any():
        warn(
            f"The margins are not met; the largest relative error is ({cells(failed, error)}). "
            "Raise `max_iterations`, or check that one table can have all these margins.",
            ConvergenceWarning,
        )
    return error <= tolerance


def _rank(margin: xr.DataArray) -> list[tuple[bool, str]]:
    """An order of margins that does not depend on the user's."""
    return [(dim not in USUAL, str(dim)) for dim in in_usual_order(margin.dims)]


def _aligned(
    margins: Sequence[xr.DataArray], **others: xr.DataArray | None
) -> tuple[list[xr.DataArray], dict[str, xr.DataArray]]:
    if isinstance(margins, xr.DataArray | xr.Dataset | Mapping) or not len(margins):
        raise MultistateError("`margins` must be a list of DataArrays, such as [rows, columns].")
    named = {f"margins[{k}]": as_non_negative(m, f"margins[{k}]") for k, m in enumerate(margins)}
    for name, margin in named.items():
        if STATE in margin.dims:
            raise LabelError(f"`{name}` is by `state`. Rename that to `origin` or `destination`.")
    order = sorted(named, key=lambda name: _rank(named[name]))
    given = {name: array for name, array in others.items() if array is not None}
    arrays = given | {name: named[name] for name in order}
    aligned = dict(zip(arrays, align(**arrays), strict=True))
    bare = [
        aligned[n].drop_vars([k for k, c in aligned[n].coords.items() if not c.dims]) for n in order
    ]
    return bare, {name: aligned[name] for name in given}


def _refuse_unreachable(
    frame: Frame,
    start: Array,
    margins: list[Margin],
    terms: list[Term],
    targets: Array,
    failed: Array,
) -> None:
    """Raise if a problem that was not solved has no solution."""
    for problem in np.flatnonzero(failed)[:3]:
        wanted = targets[problem : problem + 1]
        live = (start[problem] > 0) & (add_spread(wanted == 0, margins)[0] == 0)
        short = (wanted > 0) & (np.hstack(sum_margins(live[None].astype(float), margins)) == 0)
        if not short.any():
            found = out_of_reach(live, margins, wanted[0])
            if found is None or not found.any():
                continue
            short = found[None] & (wanted > 0)
        here = (np.arange(frame.count) == problem)[:, None]
        masks = [
            frame.label(m, term)
            for m, term in zip(split(short & here, margins), terms, strict=True)
        ]
        entries = " together with ".join(
            f"{describe(mask, frame.batch)} ({cells(mask)})" for mask in masks if mask.any()
        )
        blocked = np.zeros(start.shape, dtype=bool)
        blocked[problem] = (start[problem] == 0) & (
            add_spread(short, margins)[0] >= min(2, short.sum())
        )
        if not blocked.any():
            raise MultistateError(
                f"No table can meet {entries}: the other margins leave too little room. Check that "
                "they come from the same population."
            )
        raise MultistateError(
            f"The margins are unreachable: no table can meet {entries} while these cells are 0 in "
            f"`offset` or fixed: {cells(frame.label(blocked), most=6)}. If the zeros are due to "
            "chance, pass `fill_zeros=0.5`."
        )


def _start(
    frame: Frame, offset: xr.DataArray | None, fill_zeros: float | None, stayers: bool
) -> Array:
    table = frame.values(xr.DataArray(1.0) if offset is None else offset)
    empty = xr.DataArray(not stayers)
    if fill_zeros is not None and offset is not None:
        table[table == 0] = as_positive(fill_zeros, "fill_zeros", "number")
        if set(MATRIX) <= set(offset.dims):
            empty = empty | has_no_stayers(offset)
    if empty.any():
        if not set(MATRIX) <= set(frame.core):
            raise LabelError("`stayers=False` takes a table by `origin` and `destination`.")
        table[frame.values(empty & same_place(frame.label(table))) == 1] = 0.0
    return table


def fit_margins(
    margins: Sequence[xr.DataArray],
    *,
    offset: xr.DataArray | None = None,
    stayers: bool = True,
    fixed: xr.DataArray | None = None,
    groups: Mapping[Hashable, xr.DataArray] | None = None,
    fill_zeros: float | None = None,
    reconcile: float = 1e-3,
    tolerance: float = 1e-10,
    max_iterations: int = 500,
) -> xr.Dataset:
    """The table that has these margins and, beyond them, the odds ratios of `offset`.

    Parameters
    ----------
    margins
        The dimensions of each say which margin it is; NaN leaves an entry free. `status`, with
        the labels "migrant" and "stayer", tells the diagonal from the other cells. A dimension
        that all margins have, such as `year`, gives one problem per slice, as do `draw`,
        `scenario`, and a `year` that only the offset has.
    offset
        An earlier or related table; all ones by default. Its zeros stay zero.
    stayers
        False makes the diagonal a structural zero.
    fixed
        Cells whose values are known, NaN elsewhere. The margins include them.
    groups
        Further margins that are not axes: for each dimension name, an array of each cell's label.
    fill_zeros
        Replaces the zeros of `offset`, except a wholly empty diagonal.
    reconcile
        Margins that differ by less than this fraction, or by no more than the rounding of their
        last digit, are scaled to their mean with a warning. A larger difference is an error;
        with 0, any difference is.
    tolerance, max_iterations
        The relative error allowed in each margin entry, and the effort.

    Returns
    -------
    xarray.Dataset
        `fitted`, `converged`, `iterations`, and `margin_error`, the largest relative error.

    Examples
    --------
    >>> past = xr.DataArray([[1, 2], [2, 1]], {"origin": ["a", "b"], "destination": ["a", "b"]})
    >>> rows = xr.DataArray([6, 6], {"origin": ["a", "b"]})
    >>> columns = xr.DataArray([4, 8], {"destination": ["a", "b"]})
    >>> ms.fit_margins([rows, columns], offset=past).fitted.values.round(3)
    array([[1.123, 4.877],
           [2.877, 3.123]])
    """
    tolerance = as_positive(tolerance, "tolerance", "fraction")
    most = as_count(max_iterations, "max_iterations")
    known, given = _aligned(
        margins,
        offset=None if offset is None else as_non_negative(offset, "offset"),
        fixed=None if fixed is None else as_non_negative(fixed, "fixed"),
    )
    arrays = [*given.values(), *known]
    dims = in_usual_order({dim for array in arrays for dim in array.dims})
    whole = xr.Dataset(coords={d: a[d].variable for a in reversed(arrays) for d in a.dims})
    owners = {f"the table's {dim}": whole[dim] for dim in dims}
    grouped = {name: align(**owners, groups=labels)[-1] for name, labels in (groups or {}).items()}
    if STATUS in dims and not any(STATUS in array.dims for array in given.values()):
        if not set(MATRIX) <= set(dims):
            raise LabelError("A margin by `status` needs a table by `origin` and `destination`.")
        grouped.setdefault(STATUS, migrant_status(whole))
    if absent := {d for labels in grouped.values() for d in labels.dims} - set(dims):
        raise LabelError(f"`groups` is by {listing(absent)}, which the table is not.")
    shaping = {*USUAL, *grouped, *(d for labels in grouped.values() for d in labels.dims)}
    apart = (DRAW, SCENARIO) if any(YEAR in m.dims for m in known) else (DRAW, SCENARIO, YEAR)
    batch = [
        d for d in dims if d not in shaping and (d in apart or all(d in m.dims for m in known))
    ]
    core = [dim for dim in dims if dim not in batch and dim not in grouped]
    if not core:
        core, batch = batch, []
    if is_lazy(*arrays):
        cell = xr.DataArray(0.0).broadcast_like(whole.drop_dims([d for d in dims if d not in core]))
        options = {
            "stayers": stayers,
            "groups": groups,
            "fill_zeros": fill_zeros,
            "reconcile": reconcile,
        }
        fit = partial(_fit_chunk, list(given), tolerance=tolerance, max_iterations=most, **options)
        flags = {"converged": False, "iterations": 0, "margin_error": 0.0}
        outputs = {"fitted": cell.transpose(*core)} | {k: xr.DataArray(v) for k, v in flags.items()}
        extras = {
            k: c.variable for a in arrays for k, c in a.coords.items() if c.dims and k not in a.dims
        }
        lazy = by_chunk(fit, arrays, batch, outputs)
        return lazy.assign(fitted=label(lazy["fitted"], "fitted", offset)).assign_coords(extras)
    frame = Frame(arrays, batch, core, grouped)
    return _fit(frame, known, given, stayers, fill_zeros, reconcile, tolerance, most)


def _fit_chunk(names: list[str], *arrays: xr.DataArray, **options: Any) -> xr.Dataset:
    given: dict[str, Any] = dict(zip(names, arrays, strict=False))
    return fit_margins(arrays[len(names) :], **given, **options)


def _fit(
    frame: Frame,
    known: list[xr.DataArray],
    given: dict[str, xr.DataArray],
    stayers: bool,
    fill_zeros: float | None,
    reconcile: float,
    tolerance: float,
    most: int,
) -> xr.Dataset:
    """Fit aligned margins in memory. `given` holds the offset and the fixed cells, if any."""
    batch, offset, fixed = frame.batch, given.get("offset"), given.get("fixed")
    spread = frame.label(np.zeros(frame.count), ())
    known = sorted(known, key=_rank)
    known = reconciled([m.broadcast_like(spread).rename(m.name) for m in known], batch, reconcile)

    terms = [frame.ordered(margin.dims) for margin in known]
    sums = [frame.margin(term) for term in terms]
    targets = np.hstack(
        [frame.values(m, t).reshape(frame.count, -1) for m, t in zip(known, terms, strict=True)]
    )
    held = None if fixed is None else frame.values(fixed)

    def start() -> Array:
        table = _start(frame, offset, fill_zeros, stayers)
        return table if held is None else np.where(np.isnan(held), table, 0.0)

    if held is not None:
        left = targets - np.hstack(sum_margins(np.nan_to_num(held), sums))
        left[np.abs(left) <= 1e-12 * targets] = 0.0
        for part, term in zip(split(left, sums), terms, strict=True):
            rest = frame.label(part, term)
            problem = f"The `fixed` cells exceed {describe(rest, batch)}, by"
            refuse(rest < 0, -rest, problem, "The margins must include the fixed cells.")
        targets = left
    table = start()
    unknown = np.isnan(table.reshape(frame.count, -1).min(axis=1)) | np.isnan(targets).all(axis=1)
    table[unknown] = targets[unknown] = 0.0
    _, error, iterations = scale_to_margins(table, sums, targets, tolerance=tolerance, most=most)
    if (error > tolerance).any():
        _refuse_unreachable(frame, start(), sums, terms, targets, error > tolerance)
    if held is not None:
        table += np.nan_to_num(held)
    table[unknown] = error[unknown] = np.nan
    misses = flag_unknown(frame.label(error, ()))
    return xr.Dataset(
        {
            "fitted": label(frame.label(table), "fitted", offset),
            "converged": warn_unless_converged(misses, tolerance),
            "iterations": frame.label(iterations.astype(int), ()),
            "margin_error": misses,
        }
    )
