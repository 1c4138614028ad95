"""Labelled cells to an array: stayers, repeats, absent cells and totals."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import MissingDataWarning, warn
from multistate.io.aggregates import settle_aggregates
from multistate.io.axes import (
    DROPPED,
    TOTAL,
    Axis,
    check_sides,
    check_spelling,
    interpreted,
    side_by_side,
    text_axis,
)
from multistate.io.bulk_numbers import parse_columns
from multistate.io.cells import Rows
from multistate.io.coded_columns import Column, first_rows, joint_codes, narrowed, tell_apart
from multistate.io.labelled_cells import Labelled
from multistate.io.own_dimensions import PROJECTION
from multistate.io.read_options import Options, option
from multistate.io.stated_totals import check_totals
from multistate.io.words import STAYERS, VALUES, is_total, words
from multistate.kernels.matrices.blocks import serial
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import (
    AGE,
    AGE_WIDTH,
    DESTINATION,
    MATRIX,
    ORIGIN,
    YEAR,
    cells,
    listing,
    show,
)

PROJECTED_EVENTS = PROJECTION - {"population"}


@dataclass
class Entries:
    """Numbers by row and column. Their lines, and their `codes` on each axis, broadcast."""

    values: Array
    lines: Array
    codes: dict[str, Array]

    def pick(self, array: Array, mask: Array) -> Array:
        """Anything that broadcasts against the values, for the cells of a mask."""
        whole = np.broadcast_to(array, self.values.shape)
        return whole.reshape(-1) if mask.all() else whole[np.broadcast_to(mask, whole.shape)]

    def having(self, code: int) -> Array:
        """The cells with this code on any axis."""
        mask = np.zeros((1, 1), dtype=bool)
        for codes in self.codes.values():
            mask = mask | found if (found := codes == code).any() else mask
        return mask


def _filled(dim: str, down: dict[str, Column], lines: Array, options: Options) -> Column:
    """Labels for the cells that merging or a row of totals leaves blank."""
    if "" not in down[dim].texts:
        return down[dim]
    texts = down[dim].cells
    blank = texts == ""
    merged = (
        dim != list(down)[-1]
        and 2 * blank.sum() >= len(blank)
        and not blank[0]
        and not (texts[1:] == texts[:-1])[~blank[1:]].any()
    )
    if merged:
        return Column(texts[np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))])
    in_total = np.any([column.where(is_total) for column in down.values()], axis=0)
    if (unknown := blank & ~in_total).any():
        raise options.error(
            f"there is no `{dim}` label. Fill it in, or remove the row.", lines[unknown][0]
        )
    return Column(np.where(blank, "Total", texts))


def _filled_down(down: dict[str, Column], lines: Array, options: Options) -> dict[str, Column]:
    filled = {dim: _filled(dim, down, lines, options) for dim in down}
    totalled = [own.where(is_total) for own in filled.values() if any(map(is_total, own.texts))]
    if options.total_rows == "keep" or not totalled:
        return filled
    in_total = np.any(totalled, axis=0)
    if in_total.sum() == 1 < len(lines):  # In a row of totals, a spreadsheet sums the ages too.
        for dim in {AGE, YEAR} & set(filled):
            codes = filled[dim].codes
            if codes[in_total][0] not in codes[~in_total]:
                filled[dim] = Column(np.where(in_total, "Total", filled[dim].cells))
    return filled


def _apart(
    axes: dict[str, Axis], down: dict[str, Column], dims: Sequence[str]
) -> Callable[[str, str], bool]:
    def apart(a: str, b: str) -> bool:
        codes = {dim: _by_cell(axis.codes, down.get(dim)) for dim, axis in axes.items()}
        return side_by_side(axes, codes, dims, a, b)

    return apart


def _square(axes: dict[str, Axis], down: dict[str, Column], options: Options) -> Array:
    """Give origins and destinations the same labels.

    Returns which of the destination's entries are stayers.
    """
    origin, destination = (axes[dim] for dim in MATRIX)
    staying = [
        k
        for k, label in enumerate(destination.labels)
        if words(label) in STAYERS and label not in origin.labels
    ]
    named = [
        origin.labels[0] if k in staying else label for k, label in enumerate(destination.labels)
    ]
    reached = [label for k, label in enumerate(named) if k not in staying]
    states = list(dict.fromkeys([*origin.labels, *reached]))
    square = (
        set(MATRIX) <= set(down) or staying or len(states) == len(origin.labels) == len(reached)
    )
    stayers = np.isin(destination.codes, staying)
    lines = dict(zip(named, destination.lines, strict=True)) | dict(
        zip(origin.labels, origin.lines, strict=True)
    )
    if square:
        axes[ORIGIN], axes[DESTINATION] = (
            origin.recoded(origin.labels, states),
            destination.recoded(named, states),
        )
    options.check_cells({dim: len(axis.labels) for dim, axis in axes.items()})
    one_sided = set(origin.labels) ^ set(reached)
    doubtful = [state for state in states if state in one_sided]
    check_spelling({s: lines[s] for s in states}, doubtful, options, _apart(axes, down, MATRIX))
    if set(MATRIX) <= set(down) and not staying:
        check_sides(origin.labels, reached, options)
    return stayers


def _axes(table: Labelled, down: dict[str, Column], options: Options) -> dict[str, Axis]:
    """Each dimension's axis. Its entries are the distinct texts down, or the columns across."""
    dims, axes = [*down, *table.across], {}
    if DESTINATION in table.across and ORIGIN in dims:
        dims.insert(dims.index(ORIGIN) + 1, dims.pop(dims.index(DESTINATION)))
    for dim in dims:
        if dim in down:
            texts = down[dim].texts
            lines = table.lines[first_rows(down[dim].codes, len(texts))]
        else:
            texts, lines = table.across[dim], np.full(len(table.values), table.line)
        axes[dim] = text_axis(dim, texts, lines, options)
        if "" in axes[dim].labels:
            raise options.error(
                f"a column has no `{dim}` label. Fill it in, or remove the column.", table.line
            )
    if AGE in axes and (axes[AGE].codes == TOTAL).all():
        del axes[AGE]
    if empty := [dim for dim, axis in axes.items() if not axis.labels]:
        raise options.error(f"no {listing(empty)} label is left. Check {option('labels')}.")
    options.check_cells({dim: len(axis.labels) for dim, axis in axes.items()})
    return {dim: interpreted(dim, axis, options) for dim, axis in axes.items()}


def _by_cell(per_entry: Array, column: Column | None) -> Array:
    """What holds for each entry of an axis, by row if that runs down and else by column."""
    return per_entry[None, :] if column is None else per_entry[column.codes][:, None]


def _with_stayers(entries: Entries, stayers: Array, options: Options) -> Array:
    """Move stayers to the diagonal, whose own cells must be empty. Returns the cells to use."""
    origin, destination = (entries.codes[dim] for dim in MATRIX)
    on_diagonal = (origin == destination) & (origin >= 0) & ~stayers
    if (clash := ~entries.having(DROPPED) & on_diagonal & (entries.values > 0)).any():
        raise options.error(
            "there are people both on the diagonal and among the stayers. Leave one out with "
            f"{option('columns', {'NAME': None})}.",
            entries.pick(entries.lines, clash)[0],
        )
    entries.codes[DESTINATION] = np.where(stayers, origin, destination)
    return np.asarray(~on_diagonal & ~(stayers & (origin == TOTAL)))


def _could_be_dimension(column: Column, table: Labelled) -> bool:
    """Whether whole numbers tell the rows apart with few labels. Counts do that with many."""
    rows, down = len(table.lines), list(table.down.values())
    if len(column.texts) >= rows or not all(map(str.isdigit, column.texts)):
        return False
    most = np.unique(joint_codes(down, rows), return_counts=True)[1].max() if down else rows
    return len(column.texts) <= 2 * most and tell_apart([*down, column], rows)


def _refuse_repeats(
    table: Labelled, axes: dict[str, Axis], flat: Array, lines: Array, options: Options
) -> Exception:
    k = int(pd.Index(flat).duplicated().argmax())
    at = np.unravel_index(flat[k], [len(axis.labels) for axis in axes.values()]) if axes else ()
    cell = ", ".join(
        f"{dim}={show(axis.labels[c])}" for (dim, axis), c in zip(axes.items(), at, strict=True)
    )
    problem = f"this repeats {cell or 'the one value'} of line {lines[(flat == flat[k]).argmax()]}."
    for (dim, axis), c in zip(axes.items(), at, strict=True):
        if (label := axis.labels[c]) in options.description.totals.get(dim, ()):
            return options.error(
                f"{problem} The label {label!r} stands for more than one total, so it cannot be "
                f"kept. Leave it out with {option('labels', {label: None})}.",
                lines[k],
            )
    for title, column in table.others.items():
        # A "population" may be a number of persons, or the name of a country.
        names = all(text[:1].isalpha() for text in column.texts)
        named = names and tell_apart([*table.down.values(), column], len(table.lines))
        if named or (words(title) not in VALUES and _could_be_dimension(column, table)):
            return options.error(
                f"{problem} The column {title!r} tells the rows apart: make it a dimension with "
                f"{option('columns', {title: title})}. If it is none, add the rows up with "
                f"{option('repeats', 'sum')}.",
                lines[k],
            )
    return options.error(
        f"{problem} Remove one; name the column that tells them apart with {option('columns')}; or "
        f"if they are parts of one count, add them up with {option('repeats', 'sum')}.",
        lines[k],
    )


def _scattered(
    table: Labelled, axes: dict[str, Axis], entries: Entries, used: Array, options: Options
) -> Array:
    """The numbers in their places."""
    shape = [len(axis.labels) for axis in axes.values()]
    size = math.prod(shape)
    flat = np.zeros(entries.values.shape, dtype=np.int32 if size < 2**31 else np.int64)
    for codes, length in zip(entries.codes.values(), shape, strict=True):
        flat *= length
        flat += codes
    flat, values = entries.pick(flat, used), entries.pick(entries.values, used)
    seen = np.zeros(size, dtype=bool)
    seen[flat] = True
    repeated = np.count_nonzero(seen) < len(flat)
    if repeated and options.repeats != "sum":
        raise _refuse_repeats(table, axes, flat, entries.pick(entries.lines, used), options)
    data = np.zeros(size)
    if repeated:
        np.add.at(data, flat, values)
    else:
        data[flat] = values
    known = seen.reshape(shape)
    if set(MATRIX) <= set(
        table.down
    ):  # In a list, a pair that is absent from a table had no moves.
        known = np.asarray(known.any(tuple(map(list(axes).index, MATRIX)), keepdims=True))
    if not known.all():
        np.copyto(data.reshape(shape), np.nan, where=~known)
    return data.reshape(shape)


def _with_widths(
    array: xr.DataArray, ages: Axis, codes: Array, stated: Column | None, options: Options
) -> xr.DataArray:
    widths = ages.widths
    if stated is not None:
        texts = pd.Series([str(text).replace(",", ".") for text in stated.texts])
        given = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float)[stated.codes]
        groups = np.broadcast_to(codes[:, 0], given.shape)
        by_age = pd.Series(given).groupby(groups).agg(["first", "nunique"])
        if (by_age["nunique"] > 1).any():
            raise options.error("`age_width` differs within an age group. Correct that column.")
        widths = by_age["first"].reindex(range(len(ages.labels))).fillna(np.inf).tolist()
    return (
        array.assign_coords({AGE_WIDTH: (AGE, np.array(widths, dtype=float))}) if widths else array
    )


def _check_stated(array: xr.DataArray, entries: Entries, totals: Array, options: Options) -> None:
    codes = np.array([entries.pick(own, totals) for own in entries.codes.values()], dtype=np.intp)
    short = [k for k, own in enumerate(entries.codes.values()) if (own == DROPPED).any()]
    values, lines = (entries.pick(each, totals) for each in (entries.values, entries.lines))
    check_totals(array, codes, values, lines, short, options)


def _lacks_only_last_year(array: xr.DataArray) -> bool:
    if array.sizes.get(YEAR, 0) < 2:
        return False
    return bool((array.isnull() == (array[YEAR] == array[YEAR].values[-1])).all())


def _warn_of_unknown(array: xr.DataArray, entries: Entries, used: Array, options: Options) -> None:
    if not np.isnan(array.values.min(initial=0)):
        return
    if array.name in PROJECTED_EVENTS and _lacks_only_last_year(array):
        warn(
            f"{options.name}: {array.name!r} is NaN for the last year, "
            f"{show(array[YEAR].values[-1])}. In a projection that is as it should be, since no "
            "step starts then.",
            MissingDataWarning,
        )
    else:
        marked = (used & np.isnan(entries.values)).any(axis=1)
        where = f" from line {entries.lines[marked.argmax(), 0]} on" if marked.any() else ""
        marks = f" The mark {listing(options.missing)} counts as missing." * bool(options.missing)
        warn(
            f"{options.name}: {np.isnan(array.values).sum():,} cells are missing, suppressed or "
            f"absent{where}, and are NaN ({cells(array.isnull())}).{marks}",
            MissingDataWarning,
        )


def assemble(table: Labelled, page: Rows, options: Options) -> xr.DataArray:
    """The array that a table's cells make."""
    down = {dim: column for dim, column in table.down.items() if dim != AGE_WIDTH}
    down = _filled_down(down, table.lines, options)
    axes = _axes(table, down, options)
    pairs = set(MATRIX) <= set(axes)
    stayers = _square(axes, down, options) if pairs else np.zeros(0)
    for dim, axis in axes.items():
        if isinstance(axis.labels[0], str) and not (pairs and dim in MATRIX):
            lines = dict(zip(axis.labels, axis.lines, strict=True))
            check_spelling(lines, [], options, _apart(axes, down, [dim]))

    codes = {d: _by_cell(narrowed(a.codes, len(a.labels)), down.get(d)) for d, a in axes.items()}
    values = parse_columns(table.values, table.lines, page, options)
    entries = Entries(values, table.lines[:, None], codes)
    used = ~entries.having(DROPPED)
    if stayers.any():
        used = used & _with_stayers(entries, _by_cell(stayers, down.get(DESTINATION)), options)
    totals = used & entries.having(TOTAL)
    used = used & ~totals
    data = _scattered(table, axes, entries, used, options)
    array = xr.DataArray(data, {d: axis.labels for d, axis in axes.items()}, list(axes), table.name)

    if totals.any() and options.total_rows == "check":
        _check_stated(array, entries, totals, options)
    if AGE in axes:
        array = _with_widths(array, axes[AGE], codes[AGE], table.down.get(AGE_WIDTH), options)
    with serial():  # Its matrices are too small to gain from BLAS's threads.
        array, _ = settle_aggregates(array, options, options.description.known_aggregates)
    _warn_of_unknown(array, entries, used, options)
    return array
