"""GENESIS, the database of the German statistical offices: its tables and its flat files."""

import re

from multistate.io.column_roles import holds_values
from multistate.io.grids import Grid
from multistate.io.proposal import Proposal
from multistate.io.read_options import Options
from multistate.io.vocabulary import translated
from multistate.io.words import is_total
from multistate.labels.names import AGE, SEX, STATE, YEAR
from multistate.labels.spelling import parse_age, parse_year

# Too uncertain to publish. Its other signs are the usual ones, and "-" is nil.
MISSING = ("/",)
SEXES = {"männlich", "weiblich"}
_TITLE = re.compile(r"(GENESIS-Tabelle|Tabelle|Table): \d{5}-")
_LABEL = re.compile(r"(\d+)_(Auspraegung_Label|variable_attribute_label)")


def _by_labels(texts: list[str]) -> str | None:
    labels = [text for text in texts if text and not is_total(text)]
    if labels and set(labels) <= SEXES:
        return SEX
    if labels and all(parse_year(text) is not None for text in labels):
        return YEAR
    worded = [text for text in labels if "jahr" in text.casefold().replace("ä", "a")]
    return AGE if worded and all(parse_age(text) is not None for text in worded) else None


def propose(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """The labels down the side have no names, but the title lists the dimensions."""
    if not any(map(_TITLE.match, grid.captions)):
        return False
    listed = [part for caption in grid.captions[1:3] for part in re.split("[:,]", caption)]
    places = [part for part in listed if translated(part.strip()) == STATE]
    stub = [k for k, title in enumerate(grid.titles) if not title]
    dims = {k: _by_labels(list(grid.columns[k].texts)) for k in stub}
    unknown = [k for k in stub if not dims[k] and (k == 0 or not holds_values(grid, k, options))]
    if places and unknown:  # A code and a name, or only one of them.
        dims |= dict.fromkeys(unknown[: 1 + grid.columns[unknown[0]].texts[0].isdigit()], STATE)
    proposal.roles = {k: dim for k, dim in dims.items() if dim}
    proposal.default(missing=MISSING, decimal=",")
    return True


def propose_flat(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """Four columns for each dimension: its code and name, and the label's code and text."""
    titles = grid.titles
    labels = [k for k, title in enumerate(titles) if _LABEL.fullmatch(title)]
    time = next((k for k, title in enumerate(titles) if title in ("Zeit", "time")), None)
    if not labels or time is None:
        return False
    about = (
        r"(Statistik|statistics|Zeit|time|value_variable)_code|(Statistik|statistics|Zeit|time)_"
    )
    idle = [k for k, title in enumerate(titles) if re.search(rf"^({about}|\d+_)|_q$", title)]
    proposal.roles = dict.fromkeys(idle, "") | {time: YEAR}
    for k in labels:
        name = grid.columns[k - 2].texts[0]
        dim = translated(name) or _by_labels(list(grid.columns[k].texts)) or name
        proposal.roles[k] = name if dim in proposal.roles.values() else dim
    proposal.default(missing=MISSING)
    return True
