"""The entries of a user's description that match nothing in the table."""

import re
from collections.abc import Iterator

import xarray as xr

from multistate.errors import warn
from multistate.io.addresses import parse_range, parse_spans, position, within
from multistate.io.agencies import irs
from multistate.io.cells import Rows
from multistate.io.description import Description
from multistate.io.grids import Grid
from multistate.io.labelled_cells import labels_across, labels_down, parts_of, value_columns
from multistate.io.read_options import Options
from multistate.labels.align import nearest_hint


def _labels(grid: Grid, array: xr.DataArray, options: Options) -> dict[str, set[str]]:
    """Each dimension's labels, as the file has them and as they were read."""
    whole = options.description
    down = {dim: labels_down(grid, own, whole, options) for dim, own in (whole.down or {}).items()}
    texts = {dim: own.texts for dim, own in down.items()} | labels_across(
        grid, down, whole, options
    )
    return {dim: {*own, *map(str, array.indexes.get(dim, ()))} for dim, own in texts.items()}


def _of_labels(
    given: Description, grid: Grid, array: xr.DataArray, options: Options
) -> Iterator[str]:
    if not (given.order or given.totals or given.known_aggregates):
        return
    labels = _labels(grid, array, options)
    # The IRS's layout lists all its codes of totals, so that a description serves other files.
    usual = {code[:n] for code in irs.TOTALS for n in (2, 5)} if given.layout else set()
    for key, entries in (
        ("order", dict.fromkeys(given.order, ())),
        ("totals", given.totals),
        ("known_aggregates", given.known_aggregates),
    ):
        for dim, own in entries.items():
            if dim not in labels:
                yield f"{key!r} names no dimension with {dim!r}{nearest_hint(dim, list(labels))}"
                continue
            for label in (x for x in own if x not in labels[dim] and x not in usual):
                hint = nearest_hint(label, sorted(labels[dim]))
                yield f"{key!r} names no {dim} with {label!r}{hint}"


def _of_columns(given: Description, grid: Grid, options: Options) -> Iterator[str]:
    parts = (options.description.down or {}).values()
    down = {k for own in parts for k in parts_of(grid, own, options)}
    for key in ("values", "beside", "stayers", "ignore"):
        for span in filter(None, (getattr(given, key) or "").split(",")):
            if not (found := set(grid.among(span))):
                yield f"{key!r} names no column of the table with {span!r}"
            elif found <= down:
                yield f"{key!r} names {span!r}, which holds the labels of a dimension"
    for column in given.digits:
        if position(column) not in {grid.at[k] for k in down}:
            yield f"'digits' names no column of labels with {column!r}"


def _of_rows(given: Description, page: Rows, options: Options) -> Iterator[str]:
    bottom = parse_range(str(options.description.cells)).bottom
    for span in filter(None, (given.skip_rows or "").split(",")):
        spans = parse_spans(span)
        if not any(within(spans, k) for k in range(min(page.lines[-1], bottom))):
            yield f"'skip_rows' names no row of the table with {span!r}"


def _of_texts(given: Description, grid: Grid, options: Options) -> Iterator[str]:
    if given.layout or not (given.trim or given.flags):  # A layout lists all that its files use.
        return
    whole = options.description
    down = [k for own in (whole.down or {}).values() for k in parts_of(grid, own, options)]
    labels = [*grid.header.ravel(), *(text for k in down for text in grid.columns[k].texts)]
    for pattern in given.trim:
        if not any(re.search(pattern, text) for text in labels):
            yield f"'trim' matches no label with {pattern!r}"
        labels = [re.sub(pattern, "", text).strip() for text in labels]
    values = [grid.columns[k] for k in value_columns(grid, whole, options)]
    for flag in given.flags:
        if not any(text.endswith(flag) for column in values for text in column.texts):
            yield f"'flags' matches no number with {flag!r}"


def report_idle_entries(
    given: Description, page: Rows, grid: Grid, array: xr.DataArray, options: Options
) -> None:
    """Warn of slips in what the user has `given`. `options` hold the complete description."""
    if problems := [
        *_of_labels(given, grid, array, options),
        *_of_columns(given, grid, options),
        *_of_rows(given, page, options),
        *_of_texts(given, grid, options),
    ]:
        warn(f"{options.name}: some of the description had no effect: {'; '.join(problems)}.")
