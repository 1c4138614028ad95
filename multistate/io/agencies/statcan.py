"""Statistics Canada's tables, downloaded as displayed or in full."""

import re

from multistate.io.addresses import Range
from multistate.io.cells import Rows
from multistate.io.direction import AFFIXES, affixed_side
from multistate.io.grids import Grid
from multistate.io.numbers import looks_numeric
from multistate.io.proposal import Proposal
from multistate.io.read_options import Options
from multistate.io.row_kinds import Row, filled, holds_measurements
from multistate.io.table_finder import Found, column_role
from multistate.io.vocabulary import side_named, translated
from multistate.labels.names import AGE, MATRIX, STATE, YEAR
from multistate.labels.spelling import parse_age, parse_year

FOOTNOTES = r"(?<=[^\d\s])( \d{1,2})+$"
# Quality marks: use with caution, revised, preliminary, and the grades from excellent down.
FLAGS = ("E", "r", "p", "A", "B", "C", "D")
NOT_LABELS = {"DGUID", "UOM_ID", "SCALAR_ID", "VECTOR", "COORDINATE", "STATUS", "SYMBOL"}
NOT_LABELS |= {"TERMINATED", "DECIMALS"}
SCALES = {"tens": 10, "hundreds": 100, "thousands": 1000, "millions": 10**6}
_PREAMBLE = re.compile(r"(Frequency|Fréquence|Table|Tableau) ?: ")
_GEOGRAPHY = re.compile(r"G[eé]ograph(y|ie)\b")


def _is_unit(row: Row) -> bool:
    return not row[0] and filled(row) > 0 and not any(map(looks_numeric, row))


def displayed_tables(page: Rows, area: Range) -> list[Found]:
    """Each header row names its dimension, and a row with no label gives the next rows' unit."""
    rows, lines = page.cells, page.lines
    top = next((k for k, row in enumerate(rows[:30]) if filled(row) > 1), 0)
    if not any(_PREAMBLE.match(row[0]) for row in rows[:top]):
        return []
    ahead = range(top + 1, min(top + 12, len(rows)))
    first = next((k for k in ahead if rows[k][0] and holds_measurements(rows[k])), None)
    if first is None or not any(_GEOGRAPHY.match(row[0]) for row in rows[top:first]):
        return []
    first = next((k + 1 for k in range(top + 1, first) if _is_unit(rows[k])), first)
    area, count = area._replace(top=lines[top]), lines[first - 1] - lines[top] + 1
    units = [k for k in range(first, len(rows) - 1) if _is_unit(rows[k])]
    ends = [*(lines[k - 1] for k in units), area.bottom]
    return [Found(area._replace(bottom=ends[0]), count)] + [
        Found(
            area._replace(bottom=end),
            count,
            skip_rows=f"{lines[first - 1] + (not _is_unit(rows[first - 1]))}:{lines[k]}",
            aside=f"in {next(filter(None, rows[k]))}",
        )
        for k, end in zip(units, ends[1:], strict=True)
    ]


def _dimension(heading: str, labels: list[str], options: Options) -> str:
    name = re.sub(FOOTNOTES, "", heading)
    if all(parse_year(label) is not None for label in labels):
        return YEAR
    dim = side_named(name) or column_role(name, options) or translated(name)
    if dim == AGE and all(parse_age(label) is None for label in labels):
        return "statistic"  # Such as the median age.
    return affixed_side(labels) or dim or name


def _across(grid: Grid, named: list[int], options: Options) -> dict[str, int]:
    across = {}
    for r in named:
        if labels := [text for text in grid.header[r, 1:] if text]:
            heading = grid.header[r, 0] if r != named[-1] else ""
            across[_dimension(heading, labels, options) or "group"] = grid.header_lines[r]
    return across


def propose_displayed(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """The name of the rows' dimension stands beside the lowest labels across, and hides theirs."""
    named = [r for r, row in enumerate(grid.header) if row[0]]
    if not any(map(_PREAMBLE.match, grid.captions)) or len(named) < 2 or len(grid.at) < 2:
        return False
    if not any(_GEOGRAPHY.match(grid.header[r, 0]) for r in named):
        return False
    down = _dimension(grid.header[named[-1], 0], list(grid.columns[0].texts), options)
    if down in (across := _across(grid, named, options)):
        return False
    units = [text for text in grid.header[-1, 1:] if text and not grid.header[-1, 0]]
    proposal.state(
        down={down: grid.letter(0)},
        across=across,
        names=[],
        trim=(*proposal.description.trim, *AFFIXES.values(), FOOTNOTES),
        flags=(*proposal.description.flags, *FLAGS),
        unit=proposal.description.unit or ", ".join(dict.fromkeys(units)) or None,
        order=MATRIX if set(MATRIX) <= {down, *across} else (),
    )
    proposal.default(missing=("F",), decimal="." if "Geography" in str(grid.header[:, 0]) else ",")
    proposal.direction = "the labels name their end of the move"
    return True


def propose_full(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """A row for each value, among columns that identify its series."""
    at = {title: k for k, title in enumerate(grid.titles)}
    if not {"REF_DATE", "GEO", "VALUE"} <= at.keys() or not NOT_LABELS & at.keys():
        return False
    proposal.roles = {at[title]: "" for title in NOT_LABELS & at.keys()}
    proposal.usual = {"REF_DATE": YEAR}
    sides = {
        affixed_side(grid.columns[k].texts): k
        for k in range(at["GEO"], at["VALUE"])
        if k not in proposal.roles
    }
    if set(MATRIX) <= sides.keys():
        proposal.roles |= {sides[side]: side for side in MATRIX}
        proposal.state(trim=(*proposal.description.trim, *AFFIXES.values()))
        proposal.direction = f"there are labels such as {grid.columns[at['GEO']].texts[0]!r}"
    elif "Canada" in (places := grid.columns[at["GEO"]].texts) and len(places) > 1:
        proposal.state(known_aggregates={STATE: ["Canada"]})
    units, scales = (
        list(grid.columns[at[title]].texts) if title in at else []
        for title in ("UOM", "SCALAR_FACTOR")
    )
    scaled = [scale for scale in scales if scale in SCALES]
    proposal.state(unit=proposal.description.unit or ", ".join([*units, *scaled]) or None)
    if len(scales) > 1:
        proposal.warn(f"the rows are on different scales, by SCALAR_FACTOR: {', '.join(scales)}.")
    proposal.stated_scale = SCALES.get(scales[0], 1) if len(scales) == 1 else 1
    proposal.default(value="VALUE")
    return True
