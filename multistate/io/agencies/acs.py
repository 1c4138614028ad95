"""The US Census Bureau's state-to-state flows: an estimate and a margin of error for each pair."""

import re

from multistate.io.across import header_rows, places_across
from multistate.io.addresses import spans_text
from multistate.io.direction import OTHER, side_of_rows
from multistate.io.grids import Grid
from multistate.io.proposal import Proposal
from multistate.io.read_options import Options
from multistate.io.vocabulary import side_named
from multistate.io.words import is_total, words
from multistate.labels.names import MATRIX, ORIGIN

MARGINS = ("moe", "margin of error")
FOOTNOTE = r"(?<=[a-z])\d$"


def _as_list(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """A row for each pair, under "Current residence" and "Residence 1 year ago"."""
    sides = {side_named(title): title for title in grid.titles if "residence" in words(title)}
    if not set(MATRIX) <= set(sides):
        return False
    proposal.usual = {sides[side]: side for side in MATRIX}
    proposal.direction = f"{sides[ORIGIN]!r} is the origin"
    return True


def _matrix(grid: Grid, row: int, values: list[int], proposal: Proposal) -> None:
    labels = dict(zip(values, header_rows(grid, values)[row], strict=True))
    places = grid.columns[0].texts
    side, proposal.direction, proposal.assumed = side_of_rows(
        grid, 0, row, [k for k in values if labels[k]]
    )
    # There is a total for other states and one for abroad, and neither is that of the row.
    idle = [k for k in range(1, len(grid.at)) if k not in labels or is_total(labels[k])]
    proposal.state(
        down={side: grid.letter(0)},
        across={OTHER[side]: grid.header_lines[row]},
        names=[grid.line],
        beside=spans_text(grid.at[k] for k in values if not labels[k]),
        ignore=spans_text(grid.at[k] for k in idle),
        order=MATRIX,
    )
    if any(re.search(FOOTNOTE, text) for text in (*places, *labels.values())):
        proposal.state(trim=(*proposal.description.trim, FOOTNOTE))
    if any(text.startswith("United States") for text in places):
        proposal.state(totals={side: ["United States"]} | dict(proposal.description.totals))
    proposal.remarks.append("Any numbers on the diagonal are movers within a state, not stayers.")


def propose(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """Summary columns stand before the matrix, and each printed page repeats the rows' labels."""
    kinds = [words(text) for text in grid.header[-1]]
    values = [k for k, kind in enumerate(kinds) if kind in ("estimate", *MARGINS)]
    if "estimate" not in kinds or not set(MARGINS) & set(kinds) or 0 in values:
        return False
    if len(values) == 2:
        return _as_list(grid, proposal, options)
    places, rows = grid.columns[0].texts, header_rows(grid, values)
    # A file that is cut short has few of the places down its side.
    shared = {r: set(rows[r]) & set(places) - {""} for r in rows}
    row = next(
        (
            r
            for r in rows
            if places_across(rows[r][rows[r] != ""], places) or 2 * len(shared[r]) >= len(places)
        ),
        None,
    )
    pages = [k for k in range(1, len(kinds)) if k not in values]
    if row is None or any(set(grid.columns[k].texts) - {"", *places} for k in pages):
        return False
    _matrix(grid, row, values, proposal)
    proposal.default(value=grid.header[-1, kinds.index("estimate")])
    return True
