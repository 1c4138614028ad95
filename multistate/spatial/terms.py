"""The notation of log-linear models."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from multistate.errors import MultistateError
from multistate.labels.align import as_matrix, nearest_hint
from multistate.labels.names import MATRIX, listing
from multistate.spatial.frame import STATUS, USUAL, Term, in_usual_order, migrant_status

DIAGONAL, PAIR = "diagonal", "pair"
GROUPS = (STATUS, DIAGONAL, PAIR)
NAMED = {
    "independence": "O,D",
    "quasi-independence": "O,D",
    "symmetry": PAIR,
    "quasi-symmetry": f"O,D,{PAIR}",
}
Model = str | Sequence[str | Sequence[Hashable]]


def _dimensions(word: str, names: Sequence[Hashable]) -> list[Hashable]:
    if word in names:
        return [word]
    initials: dict[str, Hashable] = {"M": STATUS} if STATUS in names else {}
    for dim in [*(d for d in names if d not in GROUPS), *(d for d in USUAL if d in names)]:
        initials[str(dim)[0].upper()] = dim
    if set(word) <= set(initials):
        return [initials[letter] for letter in word]
    raise MultistateError(
        f"`model` has the term {word!r}{nearest_hint(word, names)}, which the table lacks. Use the "
        f"initials {listing(initials)}, or the names {listing(names)} joined by '*'."
    )


def _words(model: Model) -> list[Sequence[Hashable]]:
    if isinstance(model, str):
        parts = [part.strip() for part in re.split(r"[,+\[\]()]", model)]
        parts = ",".join(NAMED.get(part, part) for part in parts).split(",")
        return [re.split(r"\s*[*:]\s*", part) for part in parts if part not in ("", "1", "T")]
    return [term for part in model for term in (_words(part) if isinstance(part, str) else [part])]


def parse_model(model: Model, dims: Sequence[Hashable]) -> list[Term]:
    """The highest terms of a hierarchical model."""
    names = [*dims, *(GROUPS if set(MATRIX) <= set(dims) else ())]
    terms = {
        frozenset(dim for word in words for dim in _dimensions(str(word), names))
        for words in _words(model)
    }
    highest = [in_usual_order(term) for term in terms if not any(term < other for other in terms)]
    return sorted(highest, key=lambda term: list(map(str, term))) or [()]


def with_term(model: Model, term: str) -> Model:
    """The model with one more term."""
    return f"{model},{term}" if isinstance(model, str) else [*model, term]


def grouping(name: Hashable, flows: xr.DataArray) -> xr.DataArray:
    """Each cell's label in one of `GROUPS`."""
    flows = as_matrix(flows, "flows")
    status = migrant_status(flows)
    row, column = np.indices(status.shape)
    if name == DIAGONAL:
        return status.copy(data=np.where(row == column, row, -1))
    if name == PAIR:
        return status.copy(data=np.minimum(row, column) * len(row) + np.maximum(row, column))
    return status
