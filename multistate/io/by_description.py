"""Read a table of cells in three steps: find it, describe it, and follow the description."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import xarray as xr

from multistate.errors import ReadError, warn
from multistate.io.assemble import assemble
from multistate.io.cells import IrregularError, Rows
from multistate.io.describing import assign_roles, choose_table, tables_in
from multistate.io.direction import warn_of_assumption
from multistate.io.grids import Grid, cut
from multistate.io.idle_entries import report_idle_entries
from multistate.io.labelled_cells import labelled
from multistate.io.own_dimensions import once_each, own_block, without_repeats
from multistate.io.proposal import Proposal
from multistate.io.read_options import ChoiceError, Options
from multistate.io.row_kinds import tidied
from multistate.io.table_finder import Found
from multistate.io.vocabulary import translated
from multistate.io.words import dimension_named

T = TypeVar("T")


def on_any_rows(rows: Rows, work: Callable[[Rows], T]) -> T:
    """Work on a sample and its bulk; or on every row, if the sample does not stand for them."""
    if rows.bulk is not None:
        try:
            return work(tidied(rows))
        except IrregularError:
            rows = rows.bulk.whole()
    return work(tidied(rows))


def located(page: Rows, options: Options) -> tuple[list[Found], Proposal, Grid]:
    """The sheet's tables, and the one to read."""
    tables = tables_in(page, options)
    proposal = choose_table(page, tables, options)
    return tables, proposal, cut(page, proposal.description, options)


def in_force(proposal: Proposal, options: Options) -> Options:
    """The user's options, completed by a proposal."""
    description = proposal.description
    return replace(options.with_defaults(description.settings), description=description)


def follow(page: Rows, grid: Grid, proposal: Proposal, options: Options) -> xr.DataArray:
    """The variable that a complete proposal describes."""
    given = options.description
    options, description = in_force(proposal, options), proposal.description
    table = labelled(grid, description, options)
    block = own_block(table)
    array = assemble(table := block or once_each(table, grid, options), page, options)
    for text, category in proposal.warnings:
        warn(f"{options.name}: {text}", category)
    if proposal.assumed:
        warn_of_assumption(array, proposal, options)
    report_idle_entries(given, page, grid, array, options)
    truths = {"true", "false"}
    if all(
        c.head(1)[0].lower() in truths and set(map(str.lower, c.texts)) <= truths
        for c in table.values
    ):
        # Absent or added cells may have made numbers of them.
        array = array.astype(bool) if array.isin([0, 1]).all() else array
    array = without_repeats(array, grid, options) if table.others and not block else array
    first = [dim for dim in description.order if dim in array.dims]
    return array.transpose(*dict.fromkeys(first), ...) if first else array


def may_translate(grid: Grid, error: ReadError, options: Options) -> bool:
    """Whether a table that is refused under its own headers has some in another language."""
    foreign = any(translated(title) and not dimension_named(title) for title in grid.titles[:30])
    return foreign and not options.translate and not isinstance(error, ChoiceError)


def _read(page: Rows, options: Options) -> xr.DataArray:
    tables, proposal, grid = located(page, options)
    if page.bulk:
        page.bulk.release()
    try:
        assign_roles(grid, proposal, options)
        return follow(page, grid, proposal, options)
    except ReadError as error:
        if not may_translate(grid, error, options):
            raise
    options = replace(options, translate=True)
    assign_roles(grid, proposal := choose_table(page, tables, options), options)
    return follow(page, grid, proposal, options)


def from_rows(rows: Rows, options: Options) -> xr.DataArray:
    """One variable of a table."""
    return on_any_rows(rows, lambda page: _read(page, options))
