"""What was found in a table, in words."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from multistate.io.addresses import letter, spans_text
from multistate.io.aggregates import find_aggregates, find_doubts
from multistate.io.cells import Rows
from multistate.io.direction import OTHER, assumed_side, example_flow
from multistate.io.grids import Grid
from multistate.io.labelled_cells import (
    labels_across,
    labels_down,
    parts_of,
    value_columns,
    variable_names,
)
from multistate.io.numbers import DASHES, is_marker
from multistate.io.proposal import Proposal
from multistate.io.read_options import Options, option
from multistate.io.vocabulary import translated
from multistate.io.words import is_total
from multistate.labels.names import DESTINATION, MATRIX, ORIGIN, listing

MOST_SEARCHED = 20_000


def top_rows(page: Rows) -> list[str]:
    """The sheet's top left corner, with the letters and numbers that a description uses."""
    rows = [row[:7] for row in page.cells[:12]]
    letters = [letter(k) for k in range(max(map(len, rows), default=0))]
    return [
        f"{line:>3} " + " ".join(f"{text[:13]:<13}" for text in row)
        for line, row in zip(["", *page.lines], [letters, *rows], strict=False)
    ]


def stated(page: Rows) -> list[str]:
    """The titles and units that the file's format holds."""
    lines = [page.title] * bool(page.title)
    for name in list(page.titles | page.units)[:20]:
        title, unit = page.titles.get(name, name), page.units.get(name)
        if parts := [title] * (title not in ("", name)) + [f"unit {unit!r}"] * bool(unit):
            lines.append(f"{name!r}: {', '.join(parts)}")
    return lines


def header(grid: Grid, proposal: Proposal) -> str:
    """Where the header and the values are."""
    rows = f"in row {listing(grid.header_lines, 9)}" if grid.header_lines else "none"
    span = f"{grid.letter(0)}{grid.lines[0]}:{grid.letter(-1)}{grid.lines[-1]}"
    return f"{rows}; then {grid.size:,} rows, in {span}"


def _labels(grid: Grid, proposal: Proposal, options: Options) -> dict[str, list[str]]:
    description = proposal.description
    down = {
        dim: labels_down(grid, own, description, options)
        for dim, own in (description.down or {}).items()
    }
    across = labels_across(grid, down, description, options)
    texts = {dim: column.texts for dim, column in down.items()} | across
    return {dim: list(dict.fromkeys(filter(None, own))) for dim, own in texts.items()}


def columns(grid: Grid, proposal: Proposal, names: list[str], options: Options) -> list[str]:
    """The role of each column and header row."""
    description, labels, lines = proposal.description, _labels(grid, proposal, options), []
    offered = {}
    for dim, own in (description.down or {}).items():
        titles = [grid.title(k) for k in parts_of(grid, own, options)]
        lines.append(f"{own} ({listing(titles)}): {dim}, with {listing(labels[dim], 3)}")
        if dim == titles[0] and (usual := proposal.usual.get(dim) or translated(dim)) not in (
            None,
            dim,
        ):
            offered[dim] = str(usual)
    for dim, line in description.across.items():
        lines.append(f"row {line}: {dim} across, with {listing(labels[dim], 3)}")
    variables = variable_names(grid, description, options)
    for name in names[:20]:
        own = str(spans_text(grid.at[k] for k, other in variables.items() if other == name))
        shown = " (shown here)" * (len(names) > 1 and name == options.value)
        lines.append(f"{own if len(own) < 24 else own[:20] + '...'}: values of {name!r}{shown}")
    lines += [f"and {len(names) - 20} more variables"] * (len(names) > 20)
    lines += [f"{description.stayers}: stayers"] * bool(description.stayers)
    if idle := grid.among(description.ignore):
        titles = [grid.title(k) for k in idle]
        lines.append(f"{description.ignore} ({listing(dict.fromkeys(titles), 8)}): left out")
    if offered:
        lines.append(
            f"The commands take {listing(offered)} for {listing(offered.values())}. In Python, add "
            f"`columns={offered!r}`."
        )
    return lines


def direction(proposal: Proposal) -> list[str]:
    """Which end of a move is which, and why."""
    description = proposal.description
    down = description.down or {}
    if not set(MATRIX) <= {*down, *description.across, *proposal.usual.values()}:
        return []
    if proposal.assumed:
        side = assumed_side(proposal)
        return [
            f"ASSUMED: rows are {side}s, since {proposal.direction}. If they are {OTHER[side]}s, "
            f"use {option('across', side)}."
        ]
    rows = [f"rows are {side}s, since " for side in MATRIX if {side} == down.keys() & set(MATRIX)]
    return ["".join(rows) + (proposal.direction or "the headers name origin and destination")]


def units(proposal: Proposal) -> str:
    """The unit and scale that the file states, and what is done about them."""
    description, stated = proposal.description, proposal.stated_scale
    unit = description.unit or "none is stated"
    if description.scale not in (None, 1):
        return f"{unit}; the numbers are multiplied by {description.scale:,}"
    return (
        f"{unit}; in units of {stated:,}, and read as they stand"
        if stated not in (None, 1)
        else unit
    )


def totals(grid: Grid, proposal: Proposal, options: Options) -> str:
    """The labels that are totals by their name or code."""
    stated = proposal.description.totals
    found = {
        dim: own
        for dim, labels in _labels(grid, proposal, options).items()
        if (own := [x for x in labels if x in stated.get(dim, ()) or is_total(x, dim)])
        and len(own) < len(labels)
    }
    fate = {"check": "left out", "drop": "left out, unchecked", "keep": "kept"}[options.total_rows]
    listed = "; ".join(f"{dim} {listing(own, 8)}" for dim, own in found.items())
    return f"{listed}: {fate}" if found else "none by name"


def marks(grid: Grid, proposal: Proposal, options: Options) -> str:
    """The marks that stand in the place of numbers."""
    values = value_columns(grid, proposal.description, options)
    rows = max(200, MOST_SEARCHED // len(values))
    texts = dict.fromkeys(text for k in values for text in grid.columns[k].head(rows))
    found = [text for text in texts if is_marker(text, options)]
    dashes = [text for text in found if text in DASHES and text not in options.missing]
    parts = [f"{listing(dashes)} is {options.dash:g}"] * bool(dashes)
    if missing := [text for text in found if text not in dashes]:
        parts.append(f"{listing(missing, 8)} is missing")
    return ("; ".join(parts) or "none") + f", in the first {rows:,} rows" * (rows < grid.size)


def aggregates(array: xr.DataArray, known: Mapping[str, Sequence[str]]) -> list[str]:
    """The labels that count others again."""
    if array.dtype.kind != "f" or array.chunks:
        return ["none found"]
    found = find_aggregates(array, known)
    lines = [f"{each.dim} {each.label!r}: {each.evidence}" for each in found[:12]]
    lines += [f"and {len(found) - 12} more"] * (len(found) > 12)
    return [*lines, *find_doubts(array, found)] or ["none found"]


def first_cells(array: xr.DataArray) -> list[str]:
    """The array's shape, and its first cells as they are read."""
    sizes = " x ".join(f"{size:,} {dim}" for dim, size in array.sizes.items())
    lines = [f"{array.name!r}, by {sizes or 'nothing'}"]
    corner = array.isel(dict.fromkeys(array.dims, slice(200))) if array.ndim < 3 else array
    for k in range(min(5, corner.size)):
        cell = corner[np.unravel_index(k, corner.shape)].compute()
        at = ", ".join(f"{dim}={cell[dim].item()!r}" for dim in array.dims)
        value = cell.item()
        lines.append(f"{at}: {f'{value:,.10g}' if isinstance(value, float) else value}")
    if {ORIGIN, DESTINATION} <= set(array.dims) and array.size and array.dtype.kind in "iuf":
        lines.append(f"for example, {example_flow(array)}")
    return lines
