"""The IRS's state and county flows, as workbooks and as CSV.

A county is a state code and a county code. State codes from 96 to 98 are totals of the other rows,
and 59 with county 000 is all the small flows to other states, which 001 to 007 split by region.
"""

import re

from multistate.io.across import spread
from multistate.io.addresses import spans_text
from multistate.io.column_roles import holds_values
from multistate.io.grids import Grid
from multistate.io.labelled_cells import labels_down
from multistate.io.proposal import Proposal
from multistate.io.read_options import Options
from multistate.io.vocabulary import side_named
from multistate.io.words import dimension_named, words
from multistate.labels.names import DESTINATION, MATRIX, ORIGIN, YEAR

DIGITS = {"state": 2, "county": 3}
TOTALS = ("96000", "97000", "97001", "97003", "98000")
_CODE = re.compile(r"\b(state|county) ?(code|fips)\b")
_MEASURE = re.compile(r"^(n1|n2|agi)$|\b(returns?|exemptions?|exmpt)\b")
_YEARS = {"y1": ORIGIN, "y2": DESTINATION}


def _codes(grid: Grid) -> dict[str, dict[str, int]]:
    """The columns of codes, by side and then by level."""
    found: dict[str, dict[str, int]] = {}
    for k, above in enumerate(spread(grid.header[0])):
        title = words(grid.title(k))
        if code := _CODE.search(title):
            # "Origin from Delaware" and "Destination into" start with their side.
            side = _YEARS.get(title[:2]) or side_named(title) or side_named(above)
            found.setdefault(str(side), {}).setdefault(code[1], k)
    return found


def _totals(labels: list[str]) -> list[str]:
    parts = ("59001", "59003", "59005", "59007") if "59000" in labels else ()
    found = [x for x in labels if x[:2] in ("00", "96", "97", "98") or x in parts]
    # Those that this file happens to lack too, so that its description serves for others.
    usual = TOTALS if len(labels[0]) > 2 else [code[:2] for code in TOTALS]
    return sorted({*found, *usual}) if found else []


def _columns(
    grid: Grid, codes: dict[str, dict[str, int]], proposal: Proposal, options: Options
) -> None:
    levels = {k: level for own in codes.values() for level, k in own.items()}
    down = {
        side: "+".join(grid.letter(codes[side][level]) for level in DIGITS if level in codes[side])
        for side in MATRIX
    }
    rest = [k for k in range(len(grid.at)) if k not in levels]
    for k in [k for k in rest if dimension_named(grid.title(k)) == YEAR][:1]:  # Files put together.
        down[YEAR] = grid.letter(k)
        rest.remove(k)
    proposal.state(
        down=down,
        digits={grid.letter(k): DIGITS[level] for k, level in levels.items()},
        ignore=spans_text(grid.at[k] for k in rest if not holds_values(grid, k, options)),
    )


def propose(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """Year 1 is the origin, whichever side comes first. A count of -1 is suppressed."""
    codes = _codes(grid) if any(_MEASURE.search(words(title)) for title in grid.titles) else {}
    if set(codes) != set(MATRIX) or not all("state" in own for own in codes.values()):
        return False
    _columns(grid, codes, proposal, options)
    description = proposal.description
    totals = {
        side: _totals(list(labels_down(grid, columns, description, options).texts))
        for side, columns in (description.down or {}).items()
        if side in MATRIX
    }
    proposal.state(
        totals={side: own for side, own in totals.items() if own} | dict(description.totals)
    )
    proposal.default(missing=("-1",))
    first = codes[ORIGIN]["state"]
    proposal.direction = f"{spread(grid.header[0])[first] or grid.title(first)!r} heads the origins"
    proposal.remarks.append("57 is abroad; 58 and 59 are small flows in and out of the state.")
    return True
