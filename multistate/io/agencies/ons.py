"""The Office for National Statistics' files, and downloads from its service Nomis."""

import re

from multistate.io.across import header_levels
from multistate.io.column_roles import holds_values
from multistate.io.grids import Grid
from multistate.io.proposal import Proposal
from multistate.io.read_options import Options
from multistate.io.table_finder import column_role
from multistate.labels.names import AGE, DESTINATION, ORIGIN, SEX, STATE, YEAR

_AREA_CODE = re.compile(r"[EWSNK]\d{8}")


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
