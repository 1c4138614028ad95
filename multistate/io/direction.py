"""Whether the rows of a matrix are origins or destinations, from what the file says."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, warn
from multistate.io.grids import Grid
from multistate.io.proposal import Proposal
from multistate.io.read_options import Options, option
from multistate.io.vocabulary import only_names_places, plain_words, side_named
from multistate.io.words import is_total
from multistate.labels.names import DESTINATION, ORIGIN

OTHER = {ORIGIN: DESTINATION, DESTINATION: ORIGIN}
# What a label may carry to say which end it is, with any numbers of footnotes.
AFFIXES = {
    ORIGIN: r"(?i)(, | \()([\w ]+ (of |d'|d’))?origine?\)?( \d+)*$|^(from|orig|origin)[ _.]",
    DESTINATION: r"(?i)(, | \()([\w ]+ (of|de) )?destination\)?( \d+)*$"
    r"|^(to|dest(ination)?)[_ .]",
}
_SIDE = (
    r"(?P<side>origins?|destinations?|(?:current|previous) residences?"
    r"|herkunft\w*|ziel\w*|origine|origen|destino|destinazione)"
)
_ROWS = "rows?|zeilen?|lignes?|filas?|righe"
# "The first column" holds the labels of the rows, so it is no statement about the columns.
_AXIS = (
    r"(?<!first )(?<!last )(?<!left )(?<!top )(?<!header )(?<!hand )(?<!second )"
    rf"(?P<axis>{_ROWS}|columns?|spalten?|colonnes?|columnas?)"
)
_LINK = (
    r"(?: (?:are|is|(?:show|give|represent|indicate|denote|list|hold|contain|refer)s?|in|on|as|the"
    r"|an?|of|shown|given|en|de|d|den|(?:region|state|province|area|place|district)s?"
    r"|countr?(?:y|ies))(?: to(?= the))?)*"
)
_STATEMENTS = (rf"\b{_AXIS}{_LINK} {_SIDE}\b", rf"\b{_SIDE}{_LINK} {_AXIS}\b")
_POINTER = re.compile(
    r"(?P<across>[→⇒⇨►▶➔➡]|[-=]*>+|\b(?:columns?|cols?|across|spalten?|colonnes?|columnas?)\b)"
    rf"|[↓⇓⇩▼⬇]|\b(?:{_ROWS}|down)\b",
    re.I,
)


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
    if found := re.search(r"\bto (the )?(row|column)s?\b.* from (the )?(row|column)", text):
        return DESTINATION if found[2] == "row" else ORIGIN
    # In "origin (rows), destination (columns)", only the first pair belongs together.
    statements = filter(None, (re.search(pattern, text) for pattern in _STATEMENTS))
    if not (found := min(statements, key=lambda match: match.start(), default=None)):
        return None
    side = str(side_named(found["side"]))
    return side if re.fullmatch(_ROWS, found["axis"]) else OTHER[side]


def pointed_side(corner: str) -> str | None:
    """The side of the rows, in a corner such as "Destination (columns)" or "From ↓ To →"."""
    if not (pointers := list(_POINTER.finditer(corner))):
        return None
    texts = [text.strip(" /\\|,;:()[]") for text in _POINTER.sub("\n", corner).split("\n")]
    if len(pointers) == 1 and all(map(side_named, texts)):
        return None  # "Origin → destination" is the move itself.
    # Each pointer follows its heading, or else each comes before it.
    pairs = zip(pointers, texts if side_named(texts[0]) else texts[1:], strict=False)
    sides = {
        OTHER[side] if pointer["across"] else side
        for pointer, text in pairs
        if (side := side_named(text))
    }
    return sides.pop() if len(sides) == 1 else None


def _headings(grid: Grid, column: int, row: int, values: list[int]) -> list[str]:
    """The texts that may head the columns."""
    stub = [text for text in grid.header[: row + 1, column] if text != grid.title(column)]
    return list(dict.fromkeys([*stub[::-1], *grid.header[:row, values].ravel()]))


def evidence(grid: Grid, column: int, row: int, values: list[int]) -> Iterator[tuple[str, str]]:
    """Each clear sign of the side of the places in `column`, against those in the header `row`."""
    title = grid.title(column)
    if side := affixed_side(grid.columns[column].texts):
        yield side, f"the rows have labels such as {grid.columns[column].texts[0]!r}"
    if side := affixed_side(grid.header[row, values]):
        yield OTHER[side], f"the columns have labels such as {grid.header[row, values[0]]!r}"
    if side := pointed_side(title):
        yield side, f"the corner says {title!r}"
    elif (side := side_named(title)) and only_names_places(title):
        yield side, f"{title!r} heads the rows"
    for text in _headings(grid, column, row, values):
        if side := pointed_side(text):
            yield side, f"the header says {text!r}"
        elif (side := side_named(text)) and only_names_places(text):
            yield OTHER[side], f"{text!r} heads the columns"
    for caption in (*grid.captions, *grid.notes):
        if side := _captioned(caption):
            yield side, f"a caption says {caption!r}"


def side_of_rows(
    grid: Grid, column: int, row: int, values: list[int], usual: str = ORIGIN
) -> tuple[str, str, bool]:
    """The side of the rows, the reason, and whether it is only assumed to be the `usual` one."""
    found = list(evidence(grid, column, row, values))
    if len(sides := dict(found)) == 1:
        return found[0][0], ", and ".join(reason for _, reason in found[:2]), False
    if sides:
        return usual, f"the direction is in doubt, as {' but '.join(sides.values())}", True
    for text in filter(side_named, [grid.title(column), *_headings(grid, column, row, values)]):
        return usual, f"{text!r} may describe the rows or the columns", True
    return usual, "nothing shows the direction", True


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


def assumed_side(proposal: Proposal) -> str:
    """The side that the rows of a matrix were taken for."""
    return ORIGIN if ORIGIN in (proposal.description.down or ()) else DESTINATION


def warn_of_assumption(array: xr.DataArray, proposal: Proposal, options: Options) -> None:
    """Say which way a matrix was taken."""
    if set(OTHER) <= set(array.dims) and array.size:
        side = assumed_side(proposal)
        warn(
            f"{options.name}: {proposal.direction}, so the rows are taken as {side}s, with "
            f"{example_flow(array)}. Confirm it with {option('across', OTHER[side])}; or if the "
            f"rows are {OTHER[side]}s, say so with {option('across', side)}.",
            AssumptionWarning,
        )
