"""Whether the rows of a matrix are origins or destinations, from what the file says."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, warn
from multistate.io.grids import Grid
from multistate.io.read_options import Options, option
from multistate.io.vocabulary import plain_words, side_named
from multistate.io.words import is_total
from multistate.labels.names import DESTINATION, ORIGIN

OTHER = {ORIGIN: DESTINATION, DESTINATION: ORIGIN}
# What a label may carry to say which end it is, with any numbers of footnotes.
AFFIXES = {
    ORIGIN: r"(?i)(, | \()([\w ]+ (of |d'|d’))?origine?\)?( \d+)*$|^(from|orig|origin)[ _.]",
    DESTINATION: r"(?i)(, | \()([\w ]+ (of|de) )?destination\)?( \d+)*$"
    r"|^(to|dest(ination)?)[_ .]",
}
_SIDE = r"(?P<side>origins?|destinations?|(?:current|previous) residences?)"
_AXIS = r"(?P<axis>rows?|columns?)"
_LINK = r"(?: (?:are|is|show|shows|give|gives|represent|represents|in|on|as|the|shown|given))*"
_STATEMENTS = (rf"\b{_AXIS}{_LINK} {_SIDE}\b", rf"\b{_SIDE}{_LINK} {_AXIS}\b")


def affixed_side(labels: Iterable[str]) -> str | None:
    """The end that all the labels name, as in "Quebec, province of origin" or "to_North"."""
    places = [label for label in labels if label and not is_total(label)]
    for side, affix in AFFIXES.items():
        if places and all(re.search(affix, label) for label in places):
            return side
    return None


def _captioned(caption: str) -> str | None:
    """The side of the rows, in a caption such as "rows are destinations"."""
    text = plain_words(caption)
    if found := re.search(r"\bfrom (the )?(row|column)s?\b.* to (the )?(row|column)", text):
        return ORIGIN if found[2] == "row" else DESTINATION
    # In "origin (rows), destination (columns)", only the first pair belongs together.
    statements = filter(None, (re.search(pattern, text) for pattern in _STATEMENTS))
    if not (found := min(statements, key=lambda match: match.start(), default=None)):
        return None
    side = str(side_named(found["side"]))
    return side if found["axis"].startswith("row") else OTHER[side]


def _evidence(grid: Grid, column: int, row: int, values: list[int]) -> Iterator[tuple[str, str]]:
    title = grid.title(column)
    if side := affixed_side(grid.columns[column].texts):
        yield side, f"the rows have labels such as {grid.columns[column].texts[0]!r}"
    if side := affixed_side(grid.header[row, values]):
        yield OTHER[side], f"the columns have labels such as {grid.header[row, values[0]]!r}"
    if side := side_named(title):
        yield side, f"{title!r} heads the rows"
    above = [text for cells in grid.header[:row] for text in cells[[column, *values]]]
    for text in dict.fromkeys([grid.header[row, column], *above]):
        if text != title and (side := side_named(text)):
            yield OTHER[side], f"{text!r} heads the columns"
    for caption in (*grid.captions, *grid.notes):
        if side := _captioned(caption):
            yield side, f"a caption says {caption!r}"


def side_of_rows(grid: Grid, column: int, row: int, values: list[int]) -> tuple[str, str] | None:
    """The side of the places in `column`, against those in the header's `row`; and the evidence.

    None if there is no evidence, or if it conflicts.
    """
    found = list(_evidence(grid, column, row, values))
    if len({side for side, _ in found}) != 1:
        return None
    return found[0][0], ", and ".join(reason for _, reason in found[:2])


def example_flow(array: xr.DataArray) -> str:
    """In words, the flow that differs most from the one in the opposite direction."""
    pairs = array.isel({dim: slice(200) if dim in OTHER else 0 for dim in array.dims})
    pairs = pairs.transpose(ORIGIN, DESTINATION).astype(float)
    back = pairs.rename({ORIGIN: DESTINATION, DESTINATION: ORIGIN}).reindex_like(pairs)
    gap = (pairs - back.fillna(0)).where(pairs[ORIGIN] != pairs[DESTINATION]).fillna(-np.inf)
    cell = pairs[np.unravel_index(gap.values.argmax(), gap.shape)]
    rest = ", ".join(f"{dim} {cell[dim].item()}" for dim in array.dims if dim not in OTHER)
    flow = f"{cell.item():,.10g} from {cell[ORIGIN].item()!r} to {cell[DESTINATION].item()!r}"
    return f"{flow} ({rest})" if rest else flow


def warn_of_assumption(array: xr.DataArray, options: Options) -> None:
    """Say which way a matrix was taken."""
    if set(OTHER) <= set(array.dims) and array.size:
        warn(
            f"{options.name}: nothing shows the direction, so the rows are taken as origins, with "
            f"{example_flow(array)}. Confirm it with {option('across', DESTINATION)}; or if the "
            f"rows are destinations, say so with {option('across', ORIGIN)}.",
            AssumptionWarning,
        )
