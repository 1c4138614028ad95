"""The Australian Bureau of Statistics' TableBuilder."""

import re

from multistate.io.direction import OTHER
from multistate.io.grids import Grid
from multistate.io.proposal import Proposal
from multistate.io.read_options import Options
from multistate.io.table_finder import column_role
from multistate.io.vocabulary import side_named
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, SEX, STATE

_KINDS = {
    AGE: r"^AGE\w*P\b",
    SEX: r"^SEXP\b",
    STATE: r"^(STATE|SA[1-4]|LGA|GCCSA|SUA|POA|Main Statistical Area)\b",
}
# The earlier of two places is the origin: five years ago, a year ago, usual residence, workplace.
_TIMES = (
    r"PUR5P|\bUR5|[Ff]ive [Yy]ears [Aa]go",
    r"PUR1P|\bUR1|[Oo]ne [Yy]ear [Aa]go",
    r"\bUR\b",
    r"\bPOW",
)


def _dimensions(headings: list[str], options: Options) -> list[str]:
    dims = [
        column_role(text, options)
        or side_named(text)
        or next((dim for dim, sign in _KINDS.items() if re.search(sign, text)), text)
        for text in headings
    ]
    times = sorted(
        (next(t for t, sign in enumerate(_TIMES) if re.search(sign, text)), k)
        for k, text in enumerate(headings)
        if re.search("|".join(_TIMES), text)
    )
    if len(times) == 2 and times[0][0] < times[1][0]:
        dims[times[0][1]], dims[times[1][1]] = ORIGIN, DESTINATION
    elif dims.count(STATE) == 1 and len(sides := set(dims) & set(MATRIX)) == 1:
        dims[dims.index(STATE)] = OTHER[sides.pop()]
    return [dim if dims.count(dim) == 1 else text for dim, text in zip(dims, headings, strict=True)]


def propose(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """Each row of labels across has its name beside it, and a short row below names those down."""
    stub = [k for k, text in enumerate(grid.header[-1]) if text]
    signed = any(
        re.search("Australian Bureau of Stat|TableBuilder", x)
        for x in (*grid.captions, *grid.notes)
    )
    if signed:  # Small random changes protect privacy, so the cells do not add up to the totals.
        proposal.default(total_rows="drop")
        proposal.remarks.append("Cells are randomly adjusted, so totals are not checked.")
    short = len(grid.header) > 1 and stub == list(range(len(stub))) and len(stub) < len(grid.at)
    if not signed or not short or not all(grid.header[:-1, stub[-1]]):
        return signed
    headings = [*grid.header[-1, stub], *grid.header[:-1, stub[-1]]]
    dims = _dimensions(headings, options)
    proposal.state(
        down={dim: grid.letter(k) for dim, k in zip(dims, stub, strict=False)},
        across=dict(zip(dims[len(stub) :], grid.header_lines, strict=False)),
        names=[],
    )
    if set(MATRIX) <= set(dims):
        proposal.direction = f"{headings[dims.index(ORIGIN)]!r} is where people start from"
        proposal.state(order=MATRIX)
    return True
