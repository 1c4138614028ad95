"""The Office for National Statistics' files, and downloads from its service Nomis."""

import re

from multistate.io.across import header_levels
from multistate.io.addresses import Range
from multistate.io.cells import Rows
from multistate.io.column_roles import holds_values
from multistate.io.grids import Grid
from multistate.io.proposal import Proposal
from multistate.io.read_options import Options
from multistate.io.table_finder import Found, column_role
from multistate.labels.names import AGE, DESTINATION, ORIGIN, SEX, STATE, YEAR

_AREA_CODE = re.compile(r"[EWSNK]\d{8}")
_ABOUT_SERIES = re.compile(
    r"CDID|Source dataset ID|PreUnit|Unit|Release date|Next release|Important notes", re.I
)
# What surrounds the label in "Sex: Males; measures: Value".
_NOMIS_HEADER = r"^[^:;]+: (?=[^:;]+; measures: Value$)|; measures: Value$"


def series_tables(page: Rows, area: Range) -> list[Found]:
    """Time series, which have rows about each series between its title and its values."""
    if [row[0] for row in page.cells[:2]] != ["Title", "CDID"]:
        return []
    last = max(k for k, row in enumerate(page.cells[:9]) if _ABOUT_SERIES.fullmatch(row[0]))
    skipped = f"{page.lines[1]}:{page.lines[last]}"
    return [Found(area._replace(top=page.lines[0]), 1, skip_rows=skipped)]


def propose_series(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """Years, then quarters, then months run down under "Title"."""
    if grid.title(0) != "Title" or not proposal.description.skip_rows:
        return False
    if not all(re.fullmatch(r"\d{4}( \w{2,3})?", text) for text in grid.columns[0].texts):
        return False
    proposal.roles = {0: YEAR}
    return True


def propose_census(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """Nomis's bulk tables, when the user takes their columns as one dimension."""
    titles = grid.titles
    if titles[:3] != ["date", "geography", "geography code"] or not options.across:
        return False
    if options.value in titles or not all(re.match(_NOMIS_HEADER, x) for x in titles[3:]):
        return False
    proposal.roles, proposal.across = {0: YEAR}, options.across
    proposal.state(trim=(*proposal.description.trim, _NOMIS_HEADER))
    return True


def propose_moves(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """Moves out of one local authority and into another."""
    titles = {title.casefold(): title for title in grid.titles}
    if not {"outla", "inla"} <= titles.keys():
        return False
    proposal.usual = {titles["outla"]: ORIGIN, titles["inla"]: DESTINATION}
    proposal.direction = f"{titles['outla']!r} is the area that people leave"
    return True


def propose_estimates(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """Areas of all sizes by code, name and kind."""
    titles = [title.casefold() for title in grid.titles[:3]]
    if titles[:2] != ["code", "name"] or not titles[-1].startswith("geography"):
        return False
    if not any(map(_AREA_CODE.fullmatch, grid.columns[0].texts)):
        return False
    proposal.roles = {0: STATE, 1: "", 2: ""}
    return True


def propose_nomis(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """Areas run down the side, or else across with no name over them."""
    if not any("from Nomis" in caption for caption in grid.captions):
        return False
    values = [k for k in range(1, len(grid.at)) if holds_values(grid, k, options)]
    down = column_role(grid.title(0), options)
    if down in (AGE, SEX, YEAR) and values and options.value not in grid.titles:
        found = header_levels(grid, {0: down}, values, None, options)
        proposal.across = None if found else STATE
    return True
