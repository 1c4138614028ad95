"""The UN Population Division's tables, in which a location with a code from 900 is a group."""

import re

from multistate.io.across import header_rows, places_across
from multistate.io.addresses import spans_text
from multistate.io.grids import Grid
from multistate.io.proposal import Proposal
from multistate.io.read_options import Options
from multistate.io.table_finder import column_role
from multistate.io.vocabulary import side_named
from multistate.io.words import words
from multistate.labels.names import DESTINATION, MATRIX, ORIGIN, STATE, YEAR

_NAME = re.compile(r"country or area|^location$")
_CODE = re.compile(r"(country|location) code( of \w+)?|loc id|code")
_ABOUT = re.compile(
    r"sort order|index|notes?( of \w+)?|(type of data|data type|coverage).*|type|parent (code|id)"
    r"|(iso\d|sdmx) .*code|loc type (id|name)|var id|mid period|age grp (start|span)"
)


def _matching(grid: Grid, pattern: re.Pattern[str], whole: bool = True) -> list[int]:
    test = pattern.fullmatch if whole else pattern.search
    return [k for k, title in enumerate(grid.titles) if test(words(title))]


def _groups(grid: Grid, labels: int, codes: int) -> list[str]:
    """The labels of regions and other groups, and of headings, which have no code."""
    grouped = grid.columns[codes].where(lambda code: not code.isdecimal() or int(code) >= 900)
    own = set(grid.columns[labels].take(~grouped).texts)
    return [text for text in grid.columns[labels].take(grouped).texts if text not in own]


def propose_stock(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """Rows are where migrants live. Where they come from runs across, or has a column too."""
    names = {side_named(grid.title(k)): k for k in _matching(grid, _NAME, whole=False)}
    codes = _matching(grid, _CODE)
    if DESTINATION not in names or not codes:
        return False
    sides = {side: names[side] for side in MATRIX if side in names}
    totals = {
        side: _groups(grid, k, next((j for j in codes if j > k), codes[0]))
        for side, k in sides.items()
    }
    idle = [*codes, *_matching(grid, _ABOUT)]
    years = [k for k, title in enumerate(grid.titles) if words(title) == YEAR]
    values = [k for k in range(len(grid.at)) if k not in (*idle, *years, *sides.values())]
    rows = header_rows(grid, values) if values else {}
    places = grid.columns[sides[DESTINATION]].texts
    row = next((r for r in rows if places_across(rows[r], places)), None)
    if ORIGIN in sides:
        proposal.roles = dict.fromkeys(idle, "") | {k: side for side, k in sides.items()}
    elif row is None:
        return False
    else:
        proposal.state(
            down=dict(zip([YEAR], map(grid.letter, years), strict=False))
            | {DESTINATION: grid.letter(sides[DESTINATION])},
            across={ORIGIN: grid.header_lines[row]},
            names=[],
            ignore=spans_text(grid.at[k] for k in idle),
        )
    proposal.state(totals=totals | dict(proposal.description.totals), order=MATRIX)
    proposal.direction = f"{grid.title(sides[DESTINATION])!r} heads the rows"
    proposal.remarks.append("These are stocks by country of birth or citizenship, not moves.")
    return True


def propose_locations(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """World Population Prospects and the like, known by the world's code."""
    codes = [k for k in _matching(grid, _CODE) if "900" in grid.columns[k].texts]
    if not codes:
        return False
    world = int(grid.columns[codes[0]].where("900".__eq__).argmax())
    named = [
        k for k in range(min(len(grid.at), 12)) if grid.columns[k].text(world).upper() == "WORLD"
    ]
    if not named:
        return False
    if about := _matching(grid, _ABOUT):
        # Names repeat, as a region may be in two groupings.
        proposal.roles = dict.fromkeys([*about, *named], "") | {codes[0]: STATE}
        dates = [k for k, x in enumerate(grid.titles) if words(x).startswith("reference date")]
        proposal.roles |= dict.fromkeys(dates, YEAR)
    groups: dict[str, list[str]] = {}
    for k in (codes[0], named[0]):
        dim = proposal.roles.get(k) or column_role(grid.title(k), options)
        if dim and (proposal.roles.get(k) != "" or column_role(grid.title(k), options) != STATE):
            groups.setdefault(dim, []).extend(_groups(grid, k, codes[0]))
    proposal.state(known_aggregates=groups | dict(proposal.description.known_aggregates))
    return True
