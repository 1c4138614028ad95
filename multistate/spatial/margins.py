"""The method of offsets: the table that meets given margins and keeps an offset's structure."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import ConvergenceWarning, LabelError, MultistateError, RepairWarning, warn
from multistate.kernels.margins.contingency import Margin, add_spread, split, sum_margins
from multistate.kernels.margins.scaling import out_of_reach, scale_to_margins
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import align
from multistate.labels.apply import by_chunk, is_lazy
from multistate.labels.checks import (
    ROUND_OFF,
    as_count,
    as_positive,
    flag_unknown,
    refuse,
    report_unused,
)
from multistate.labels.names import (
    DRAW,
    MATRIX,
    SCENARIO,
    YEAR,
    cells,
    label,
    listing,
)
from multistate.relay import muted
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
from multistate.spatial.margin_inputs import check_filling, margin_rank, matched_margins
from multistate.spatial.net_margins import fit_net
from multistate.spatial.reconcile import describe, reconciled
from multistate.wording import either


@dataclass(frozen=True)
class _Options:
    stayers: bool
    fill_zeros: float | None
    reconcile: float
    tolerance: float
    most: int


def warn_unless_converged(error: xr.DataArray, tolerance: xr.DataArray | float) -> xr.DataArray:
    """Where the margins are met; warns of the rest."""
    if (failed := error > tolerance).any():
        warn(
            f"The margins are not met; the largest relative error is ({cells(failed, error)}). "
            + either("Raise `max_iterations`, or check", "Check")
            + " that one table can have all these margins.",
            ConvergenceWarning,
        )
    return error <= tolerance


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
        table[table == 0] = fill_zeros
        if set(MATRIX) <= set(offset.dims):
            empty = empty | has_no_stayers(offset)
    if empty.any():
        if not set(MATRIX) <= set(frame.core):
            option = either("`stayers=False`", "--no-stayers")
            raise LabelError(f"{option} takes a table by `origin` and `destination`.")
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
    net: xr.DataArray | None = None,
) -> xr.Dataset:
    """The table that has these margins and, beyond them, the odds ratios of `offset`.

    Parameters
    ----------
    margins
        The dimensions of each say which margin it is; NaN leaves an entry free. `status`, with
        the labels "migrant" and "stayer", tells the diagonal from the other cells. A dimension
        that all margins have, such as `year`, gives one problem per slice, as do `draw`,
        `scenario` and, with a warning, a `year` that only the offset has. A margin is the sum
        over any other dimension that it lacks. Margins add up to the age groups that they share.
    offset
        An earlier or related table; all ones by default. Its zeros stay zero.
    stayers
        False makes the diagonal a structural zero.
    fixed
        Cells whose values are known, NaN elsewhere. The margins include them. Without a dimension
        of the table, such as `age`, they are sums over it.
    groups
        Further margins that are not axes: for each dimension name, an array of each cell's label.
    fill_zeros
        Replaces the zeros of `offset`, except a wholly empty diagonal.
    reconcile
        Margins that differ by less than this fraction, or by no more than the rounding of their
        last digit, are scaled to their mean with a warning. A larger difference is an error;
        with 0, any beyond round-off is.
    tolerance, max_iterations
        The relative error allowed in each margin entry, and the effort.
    net
        Arrivals less departures by `state`, which add up to 0; NaN leaves a state free. Each flow
        of `offset` is multiplied by its destination's factor and divided by its origin's.
        `margins` is then [], and `offset` sets how many move; or it holds one grand total.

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
    options = _Options(
        stayers,
        fill_zeros,
        reconcile,
        as_positive(tolerance, "tolerance", "fraction"),
        as_count(max_iterations, "max_iterations"),
    )
    if net is not None:
        if groups:
            raise MultistateError("`groups` are margins, and `net` takes none but a grand total.")
        return fit_net(margins, net, offset, fixed, **asdict(options))
    known, given = matched_margins(margins, offset, fixed)
    check_filling(fill_zeros, given.get("offset"), stayers)
    arrays = [*given.values(), *known]
    whole = xr.Dataset(coords={d: a[d].variable for a in reversed(arrays) for d in a.dims})
    grouped = _groupings(groups or {}, whole, given)
    batch, core = _split_dims(whole, known, given.get("fixed"), grouped)
    fit = partial(_fit, names=list(given), dims=(batch, core), groups=grouped, options=options)
    if not is_lazy(*arrays):
        return fit(*arrays)
    cell = xr.DataArray(0.0).broadcast_like(whole.drop_dims(set(whole.dims) - set(core)))
    flags = {"converged": False, "iterations": 0, "margin_error": 0.0}
    outputs = {"fitted": cell.transpose(*core)} | {k: xr.DataArray(v) for k, v in flags.items()}
    extras = {
        k: c.variable for a in arrays for k, c in a.coords.items() if c.dims and k not in a.dims
    }
    lazy = by_chunk(fit, arrays, batch, outputs)
    return lazy.assign(fitted=label(lazy["fitted"], "fitted", offset)).assign_coords(extras)


def _groupings(
    groups: Mapping[Hashable, xr.DataArray], whole: xr.Dataset, given: Mapping[str, xr.DataArray]
) -> dict[Hashable, xr.DataArray]:
    """Each cell's label in the margins that are not axes. `whole` has the labels of all inputs."""
    owners = {f"the table's {dim}": whole[dim] for dim in whole.dims}
    grouped = {name: align(**owners, groups=labels)[-1] for name, labels in groups.items()}
    for name in groups:
        if name not in whole.dims:
            report_unused(f"groups[{name!r}]", "no margin is by that dimension")
    if STATUS in whole.dims and not any(STATUS in array.dims for array in given.values()):
        if not set(MATRIX) <= set(whole.dims):
            raise LabelError("A margin by `status` needs a table by `origin` and `destination`.")
        grouped.setdefault(STATUS, migrant_status(whole))
    if absent := {d for labels in grouped.values() for d in labels.dims} - set(whole.dims):
        raise LabelError(f"`groups` is by {listing(absent)}, which the table is not.")
    return grouped


def _split_dims(
    whole: xr.Dataset,
    known: list[xr.DataArray],
    fixed: xr.DataArray | None,
    grouped: Mapping[Hashable, xr.DataArray],
) -> tuple[list[Hashable], list[Hashable]]:
    """The dimensions along which problems are independent, and those of one table."""
    apart = set.intersection(*(set(margin.dims) for margin in known))
    if fixed is not None and apart - {*fixed.dims, YEAR, DRAW, SCENARIO} and (fixed > 0).any():
        apart &= {*fixed.dims, YEAR}  # Cells known for both sexes together tie the sexes.
    apart |= {DRAW, SCENARIO}
    if not any(YEAR in margin.dims for margin in known):
        apart.add(YEAR)
    apart -= {*USUAL, *grouped}.union(*(labels.dims for labels in grouped.values()))
    dims = in_usual_order(whole.dims)
    batch = [dim for dim in dims if dim in apart]
    core = [dim for dim in dims if dim not in {*apart, *grouped}]
    return (batch, core) if core else ([], batch)


def _targets(frame: Frame, known: list[xr.DataArray]) -> Array:
    """By problem, the entries of the margins side by side."""
    return np.hstack(
        [frame.values(m, frame.ordered(m.dims)).reshape(frame.count, -1) for m in known]
    )


def _less_fixed(
    frame: Frame, targets: Array, terms: list[Term], held: Array, table: Array
) -> Array:
    """What the fixed cells leave of the margins for the free ones of `table`."""
    sums = [frame.margin(term) for term in terms]
    left: Array = targets - np.hstack(sum_margins(np.nan_to_num(held), sums))
    left[np.abs(left) <= 1e-12 * targets] = 0.0
    # A small remainder is real if there is a cell to put it in.
    noise = (left != 0) & (np.abs(left) <= ROUND_OFF * targets)
    if noise.any():
        noise &= (left < 0) | (np.hstack(sum_margins(table, sums)) == 0)
        left[noise] = 0.0
    rests = [frame.label(part, term) for part, term in zip(split(left, sums), terms, strict=True)]
    for rest in rests:
        problem = f"The `fixed` cells exceed {describe(rest, frame.batch)}, by"
        refuse(rest < 0, -rest, problem, "The margins must include the fixed cells.")
    if not noise.any():
        return left
    with muted(RepairWarning):
        return _targets(frame, reconciled(rests, frame.batch, 1.0))


def _fit(
    *arrays: xr.DataArray,
    names: list[str],
    dims: tuple[list[Hashable], list[Hashable]],
    groups: Mapping[Hashable, xr.DataArray],
    options: _Options,
) -> xr.Dataset:
    """Fit in memory. `arrays` are the offset and the fixed cells, as `names` says, then margins."""
    frame, given = Frame(arrays, *dims, groups), dict(zip(names, arrays, strict=False))
    offset, fixed = given.get("offset"), given.get("fixed")
    spread = frame.label(np.zeros(frame.count), ())
    known = sorted(arrays[len(names) :], key=margin_rank)
    known = [margin.broadcast_like(spread).rename(margin.name) for margin in known]
    known = reconciled(known, frame.batch, options.reconcile)
    if fixed is not None and set(frame.core) - set(fixed.dims) and (fixed > 0).any():
        known, fixed = [*known, fixed], None  # Sums of cells are one more margin.

    terms = [frame.ordered(margin.dims) for margin in known]
    sums, targets = [frame.margin(term) for term in terms], _targets(frame, known)
    held = None if fixed is None else frame.values(fixed)

    def start() -> Array:
        table = _start(frame, offset, options.fill_zeros, options.stayers)
        return table if held is None else np.where(np.isnan(held), table, 0.0)

    table = start()
    if held is not None:
        targets = _less_fixed(frame, targets, terms, held, table)
    unknown = np.isnan(table.reshape(frame.count, -1).min(axis=1)) | np.isnan(targets).all(axis=1)
    table[unknown] = targets[unknown] = 0.0
    same = np.nonzero(same_place(frame.label(table)).values) if frame.core[:2] == MATRIX else None
    _, error, iterations = scale_to_margins(
        table, sums, targets, tolerance=options.tolerance, most=options.most, same=same
    )
    # Zeros can tie margins to each other, and then round-off in them stalls the fit.
    stalled = iterations < options.most
    allowed = np.where(stalled, max(options.tolerance, ROUND_OFF), options.tolerance)
    if (error > allowed).any():
        _refuse_unreachable(frame, start(), sums, terms, targets, error > allowed)
    if held is not None:
        table += np.nan_to_num(held)
    table[unknown] = error[unknown] = np.nan
    misses = flag_unknown(frame.label(error, ()))
    return xr.Dataset(
        {
            "fitted": label(frame.label(table), "fitted", offset),
            "converged": warn_unless_converged(misses, frame.label(allowed, ())),
            "iterations": frame.label(iterations.astype(int), ()),
            "margin_error": misses,
        }
    )
