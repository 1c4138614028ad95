"""Labelled cells to an array: stayers, repeats, absent cells and totals."""

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import MissingDataWarning, warn
from multistate.io.aggregates import settle_aggregates
from multistate.io.axes import DROPPED, TOTAL, Axis, check_spelling, interpreted, text_axis
from multistate.io.column_roles import Roles
from multistate.io.layout import Grid
from multistate.io.numbers import parse_numbers
from multistate.io.read_options import Options, option
from multistate.io.stated_totals import check_totals
from multistate.io.words import STAYERS, is_total, words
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


def _filled_down(down: dict[str, Array], lines: Array, options: Options) -> dict[str, Array]:
    """Labels for the cells that merging or a row of totals leaves blank."""
    filled = dict(down)
    for position, (dim, texts) in enumerate(down.items()):
        if not (blank := texts == "").any():
            continue
        in_total = np.any(
            [[is_total(text) for text in column[blank]] for column in down.values()], axis=0
        )
        column, rows = pd.Series(texts, dtype=object).where(~blank), np.flatnonzero(blank)
        merged = (
            position < len(down) - 1
            and 2 * blank.sum() >= len(blank)
            and not blank[0]
            and not (texts[1:] == texts[:-1])[~blank[1:]].any()
        )
        if not merged:
            column.iloc[rows[in_total]] = "Total"
        filled[dim] = (column.ffill() if merged else column).to_numpy(dtype=object)
        if (unknown := pd.isna(filled[dim])).any():
            raise options.error(
                f"there is no `{dim}` label. Fill it in, or remove the row.", lines[unknown][0]
            )
    in_total = np.zeros(len(lines), dtype=bool)
    for texts in filled.values() if options.total_rows != "keep" else ():
        codes, found = pd.factorize(texts)
        in_total |= np.array([is_total(text) for text in found])[codes]
    if in_total.sum() == 1 < len(lines):  # In a row of totals, a spreadsheet sums the ages too.
        for dim in {AGE, YEAR} & set(filled):
            if filled[dim][in_total][0] not in filled[dim][~in_total]:
                filled[dim] = np.where(in_total, "Total", filled[dim])
    return filled


def _square(axes: dict[str, Axis], listed: bool, options: Options) -> Array:
    """Give origins and destinations the same labels.

    Returns which entries were a stayers' column.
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
    square = listed or staying or len(states) == len(origin.labels) == len(reached)
    stayers = np.isin(destination.codes, staying)
    lines = dict(zip(named, destination.lines, strict=True)) | dict(
        zip(origin.labels, origin.lines, strict=True)
    )
    if square:
        axes[ORIGIN], axes[DESTINATION] = (
            origin.recoded(origin.labels, states),
            destination.recoded(named, states),
        )
        axes[DESTINATION].codes[stayers] = axes[ORIGIN].codes[stayers]
    options.check_cells({dim: len(axis.labels) for dim, axis in axes.items()})
    one_sided = set(origin.labels) ^ set(reached)
    check_spelling(
        {state: lines[state] for state in states}, [s for s in states if s in one_sided], options
    )
    return stayers


def _with_widths(
    array: xr.DataArray, ages: Axis, stated: Array | None, rows: int, options: Options
) -> xr.DataArray:
    widths = ages.widths
    if stated is not None:
        texts = pd.Series([str(text).replace(",", ".") for text in stated])
        given = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float)
        by_age = (
            pd.Series(given).groupby(ages.codes.reshape(rows, -1)[:, 0]).agg(["first", "nunique"])
        )
        if (by_age["nunique"] > 1).any():
            raise options.error("`age_width` differs within an age group. Correct that column.")
        widths = by_age["first"].reindex(range(len(ages.labels))).fillna(np.inf).tolist()
    return (
        array.assign_coords({AGE_WIDTH: (AGE, np.array(widths, dtype=float))}) if widths else array
    )


def assemble(grid: Grid, roles: Roles, delimiter: str | None, options: Options) -> xr.DataArray:
    """The array that a table's cells make."""
    rows, across = len(grid.body), len(roles.values)
    down = dict(roles.down)
    widths = down.pop(AGE_WIDTH, None)
    dims = [*down, *roles.across]
    if DESTINATION in roles.across and ORIGIN in dims:
        dims.insert(dims.index(ORIGIN) + 1, dims.pop(dims.index(DESTINATION)))
    down, axes = _filled_down(down, grid.lines, options), {}
    for dim in dims:
        if dim in down:
            axes[dim] = text_axis(dim, down[dim], grid.lines, options)
            axes[dim].codes = np.repeat(axes[dim].codes, across)
        else:
            axes[dim] = text_axis(dim, roles.across[dim], np.full(across, grid.line), options)
            axes[dim].codes = np.tile(axes[dim].codes, rows)
        if "" in axes[dim].labels:
            raise options.error(
                f"a column has no `{dim}` label. Fill it in, or remove the column.", grid.line
            )
    if AGE in axes and (axes[AGE].codes == TOTAL).all():
        del axes[AGE]
    if empty := [dim for dim, axis in axes.items() if not axis.labels]:
        raise options.error(f"no {listing(empty)} label is left. Check {option('labels')}.")
    options.check_cells({dim: len(axis.labels) for dim, axis in axes.items()})
    axes = {dim: interpreted(dim, axis, options) for dim, axis in axes.items()}
    pairs, stayers = set(MATRIX) <= set(axes), np.zeros(rows * across, dtype=bool)
    if pairs:
        stayers = _square(axes, set(MATRIX) <= set(down), options)
    for dim, axis in axes.items():
        if isinstance(axis.labels[0], str) and not (pairs and dim in MATRIX):
            check_spelling(dict(zip(axis.labels, axis.lines, strict=True)), [], options)

    values = parse_numbers(grid.body[:, roles.values], grid.lines, delimiter, options).ravel()
    lines, shape = np.repeat(grid.lines, across), [len(axis.labels) for axis in axes.values()]
    codes = np.array([axis.codes for axis in axes.values()], dtype=np.intp).reshape(
        len(axes), len(values)
    )
    used = ~(codes == DROPPED).any(axis=0)
    if stayers.any():  # The diagonal's own cells must be empty, and give way.
        on_diagonal = (
            (axes[ORIGIN].codes == axes[DESTINATION].codes) & (axes[ORIGIN].codes >= 0) & ~stayers
        )
        if (clash := used & on_diagonal & (values > 0)).any():
            raise options.error(
                "there are people both on the diagonal and among the stayers. Leave one out with "
                f"{option('columns', {'NAME': None})}.",
                lines[clash][0],
            )
        used &= ~on_diagonal & ~(stayers & (axes[ORIGIN].codes == TOTAL))
    totals = used & (codes == TOTAL).any(axis=0)
    used &= ~totals
    flat = (
        np.ravel_multi_index(tuple(codes[:, used]), shape)
        if axes
        else np.zeros(used.sum(), dtype=np.intp)
    )
    if (repeated := pd.Series(flat).duplicated().to_numpy()).any():
        k = int(repeated.argmax())
        cell = ", ".join(
            f"{dim}={show(axis.labels[c])}"
            for (dim, axis), c in zip(axes.items(), codes[:, used][:, k], strict=True)
        )
        if options.repeats != "sum":
            raise options.error(
                f"this repeats {cell or 'the one value'} of line "
                f"{lines[used][(flat == flat[k]).argmax()]}. Remove one; name the column "
                f"that tells them apart with {option('columns')}; or add them up with "
                f"{option('repeats', 'sum')}.",
                lines[used][k],
            )
    data = np.full(shape, np.nan)
    if pairs and set(MATRIX) <= set(
        down
    ):  # In a list, a pair that is absent from a table had no moves.
        others = codes[[dim not in MATRIX for dim in axes]][:, used]
        rest = iter(pd.DataFrame(others.T).drop_duplicates().to_numpy().T)
        data[tuple(slice(None) if dim in MATRIX else next(rest) for dim in axes)] = 0.0
    data.reshape(-1)[flat] = 0.0
    np.add.at(data.reshape(-1), flat, values[used])
    array = xr.DataArray(
        data, {dim: axis.labels for dim, axis in axes.items()}, list(axes), roles.name
    )

    if totals.any() and options.total_rows == "check":
        short = np.flatnonzero((codes == DROPPED).any(axis=1)).tolist()
        check_totals(array, codes[:, totals], values[totals], lines[totals], short, options)
    array = _with_widths(array, axes[AGE], widths, rows, options) if AGE in axes else array
    array, _ = settle_aggregates(array, options)
    if np.isnan((data := array.values).min()):
        marked = lines[used & np.isnan(values)]
        where = f" from line {marked[0]} on" if len(marked) else ""
        warn(
            f"{options.name}: {np.isnan(data).sum():,} cells are missing, suppressed or "
            f"absent{where}, and are NaN ({cells(array.isnull())}).",
            MissingDataWarning,
        )
    return array
