"""Labels that are the sum of others under another name, such as a country among its regions."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import warn
from multistate.io.agency_codes import coded_aggregates, possible_aggregates
from multistate.io.country_groups import countries_among, is_world
from multistate.io.nested_codes import children, upper_levels
from multistate.io.read_options import Options, option
from multistate.io.repeating_labels import are_versions, of_which, overlap_among
from multistate.io.words import is_total, words
from multistate.kernels.margins.hidden_sums import (
    EVERY_RUN,
    OUTLINE,
    Sum,
    divided_rows,
    hidden_sums,
)
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import (
    AGE,
    DESTINATION,
    DRAW,
    MATRIX,
    ORIGIN,
    SCENARIO,
    STATE,
    YEAR,
    listing,
)
from multistate.wording import either

Known = Mapping[str, Collection[str]]
SUM, DIVISION = "the sum of others", "a second division of the whole"
OVERLAP = "the sum of those that replace it, in the few cells that have both"
PART, COVERED = "a part of the label above it", "an age group or period that the others cover"
MOST_SAMPLED, MOST_WORDED = 100_000, 5000
_TOTAL_WORD = re.compile(
    r"\b(total\w{0,2}|tot|sum|all[ea]?|both|whole|world|\w*gesamt|ambos|tod[oa]s|tous|tutti|beide"
    r"|yhteensä|i alt|samtliga|riket|ogółem|razem|celkem|spolu|összesen|ukupno|всего|итого)\b"
    r"|計|総数|全国|合计|전국|합계"
)
STEP = "step"  # Those that adjust stocks have a "world total", and are no places.


@dataclass(frozen=True)
class Aggregate:
    """A label that counts others again. `parts` is empty if only its code or name shows that."""

    dim: str
    label: str
    evidence: str
    parts: tuple[str, ...] = ()


def _labels(array: xr.DataArray, dim: str) -> list[str]:
    return [str(label) for label in array.indexes[dim].tolist()]


def _filled(array: xr.DataArray, dim: str) -> Array:
    """Which labels have a value other than 0: those of one side of a matrix may only pad it."""
    others = tuple(k for k, name in enumerate(array.dims) if name != dim)
    high, low = (ufunc.reduce(array.values, axis=others) for ufunc in (np.fmax, np.fmin))
    return np.asarray((high > 0) | (low < 0))


def _has_text(array: xr.DataArray, dim: str) -> bool:
    return array[dim].dtype.kind in "OUT" and array.sizes[dim] <= MOST_WORDED


def _world(array: xr.DataArray, dim: str, labels: list[str]) -> list[str]:
    """The world among its parts. In a matrix it may be the rest of the world; Welt is a village."""
    if dim in (*MATRIX, STEP) or not _has_text(array, dim) or len(labels) < 2:
        return []
    if not (named := list(filter(is_world, labels))):
        return []
    largest = labels[int(np.nansum(_sample(array, dim)[0], axis=1).argmax())]
    return named if largest in named or countries_among(labels) else []


def _nested(array: xr.DataArray, dim: str, labels: list[str]) -> list[str]:
    if not (below := children(labels)):
        return []
    cells = _sample(array, dim)[0]
    if dim in MATRIX:
        filled = _filled(array, dim)
        below = {k: parts for k, parts in below.items() if filled[parts].any()}
    return upper_levels(labels, below, cells)


def _by_code(array: xr.DataArray, dim: str, known: Collection[str]) -> dict[str, str]:
    """The labels that a code or name shows to be aggregates, in the order of the table."""
    if array.sizes[dim] > OUTLINE and not known:
        return {}
    coded = coded_aggregates(labels := _labels(array, dim))
    if coded and dim in MATRIX:
        coded = coded_aggregates(np.array(labels)[_filled(array, dim)].tolist())
    found = dict.fromkeys(known, "the agency's code for a total")
    found |= dict.fromkeys(_world(array, dim, labels), "the whole world")
    found |= dict.fromkeys(_nested(array, dim, labels), "a level above other codes") | coded
    return {label: found[label] for label in labels if label in found}


def _sample(array: xr.DataArray, dim: str) -> tuple[Array, Array | None]:
    """Some cells of each label (label, cell), and the label on the diagonal in each, or -1."""
    values = np.moveaxis(array.values, array.get_axis_num(dim), 0)
    if values.ndim == 1:
        return values[:, None].astype(float), None
    count, others = len(values), [name for name in array.dims if name != dim]
    most = max(256, count + 50) if count <= EVERY_RUN else max(MOST_SAMPLED // count, 8)
    size = values.size // count
    cells = np.sort(np.random.default_rng(0).choice(size, min(most, size), replace=False))
    at = np.unravel_index(cells, values.shape[1:])
    index: Any = (slice(None), *at)
    sample = values[index].astype(float)
    if dim not in MATRIX or (other := ORIGIN if dim == DESTINATION else DESTINATION) not in others:
        return sample, None
    return sample, array.indexes[dim].get_indexer(array.indexes[other])[at[others.index(other)]]


def _sums(array: xr.DataArray, dim: str, skipped: Collection[str]) -> list[Sum]:
    cells, diagonal = _sample(array, dim)
    if skipped:
        cells[[label in skipped for label in _labels(array, dim)]] = 0
    expected = np.zeros(len(cells), dtype=bool)
    if len(cells) <= EVERY_RUN:
        expected[:] = [bool(_TOTAL_WORD.search(words(label))) for label in _labels(array, dim)]
    found = hidden_sums(cells, expected, diagonal)
    if diagonal is None:
        return found
    stayers = (diagonal[diagonal >= 0], np.flatnonzero(diagonal >= 0))
    if found or not np.nan_to_num(cells[stayers]).any():
        return found
    cells[stayers] = 0  # A total of migrants leaves them out.
    return hidden_sums(cells, expected, diagonal)


def _partial(labels: list[str], sums: list[Sum]) -> list[str]:
    """The "of which" labels. Where they make up the label above them, that is the one to go."""
    summed = {(labels[row], labels[k]) for rows, parts in sums for row in rows for k in parts}
    return [label for label, above in of_which(labels).items() if (above, label) not in summed]


def _along(array: xr.DataArray, dim: str, known: Collection[str]) -> Iterator[Aggregate]:
    labels, worded = _labels(array, dim), _has_text(array, dim)
    if worded and (overlap := overlap_among(dim, labels)) and overlap.spare:
        yield from (Aggregate(dim, label, COVERED) for label in overlap.spare)
        known = [label for label in known if label not in overlap.spare]
        array = array.drop_sel({dim: overlap.spare})
        labels = _labels(array, dim)
    coded = _by_code(array, dim, known)
    sums = _sums(array, dim, coded) if len(labels) - len(coded) > 2 else []
    if worded and (partial := _partial(labels, sums)):
        coded |= dict.fromkeys(partial, PART)
        sums = _sums(array, dim, coded) if len(labels) - len(coded) > 2 else []
    yield from (Aggregate(dim, label, what) for label, what in coded.items())
    for rows, parts in sums:
        names = tuple(labels[k] for k in parts)
        yield from (Aggregate(dim, labels[k], DIVISION if rows[1:] else SUM, names) for k in rows)


def _divided(array: xr.DataArray, dim: str) -> Iterator[Aggregate]:
    """Regions that were divided, of which the year of the change has the old and the new."""
    if array.size > 10 * MOST_SAMPLED or array.sizes[dim] > EVERY_RUN or array.notnull().all():
        return
    labels = _labels(array, dim)
    for (row,), parts in divided_rows(array.transpose(dim, ...).values.reshape(len(labels), -1)):
        yield Aggregate(dim, labels[row], OVERLAP, tuple(labels[k] for k in parts))


def _mirrored(array: xr.DataArray, found: list[Aggregate]) -> Iterator[Aggregate]:
    """An aggregate of origins is one of destinations too, unless it alone has their people."""
    for dim, other in (MATRIX, MATRIX[::-1]):
        if own := [each for each in found if each.dim == dim]:
            filled = dict(zip(_labels(array, other), _filled(array, other), strict=True))
            rest = filled.keys() - {each.label for each in found if each.dim == other}
            for each in own:
                if each.label in rest and (
                    not filled[each.label] or any(map(filled.get, each.parts))
                ):
                    yield Aggregate(other, each.label, each.evidence, each.parts)


def find_aggregates(array: xr.DataArray, known: Known | None = None) -> list[Aggregate]:
    """The aggregates of a table. `known` holds, by dimension, those that its layout vouches for.

    Overlapping ages never reach an array: see `axes`.
    """
    dims = [str(dim) for dim in array.dims if dim in array.indexes]
    found = [
        each
        for dim in dims
        if dim not in (AGE, YEAR, DRAW, SCENARIO) and array.size and array.dtype.kind in "iuf"
        for each in _along(array, dim, (known or {}).get(dim, ()))
    ]
    found += list(_mirrored(array, found)) if set(MATRIX) <= set(dims) else []
    named = {each.label for each in found}
    if STATE in dims and array.size:
        found += [each for each in _divided(array, STATE) if each.label not in named]
    return found


def _doubts_along(array: xr.DataArray, dim: str, labels: list[str]) -> Iterator[tuple[str, str]]:
    def without(some: list[str]) -> str:
        rule = {STATE if dim in MATRIX else dim: dict.fromkeys(some)}
        return option("labels", rule) if len(some) <= 6 else option("labels")

    if are_versions(dim, labels):
        pick = either(f"`.sel({{{dim!r}: {labels[0]!r}}})`", f"--select {dim}={labels[0]}")
        pick = without(labels[1:]) if len(labels) < 5 else pick
        yield (
            f"the labels of {dim} ({listing(labels)}) are versions of the same figures",
            f"Do not add them up: take one, as with {pick}",
        )
    elif overlap := overlap_among(dim, labels):
        yield (
            f"the labels {overlap.pair[0]!r} and {overlap.pair[1]!r} of {dim} overlap",
            f"A sum would count people twice. Leave one out with {option('labels')}",
        )
    elif len(labels) > 1:
        possible = possible_aggregates(labels)
        if larger := [label for label in labels if label in possible or is_world(label)]:
            yield (
                f"{listing(larger)} may hold some of the other places",
                f"If so, a sum counts people twice: leave those out with {without(larger)}",
            )


def find_doubts(array: xr.DataArray, found: Sequence[Aggregate]) -> dict[str, str]:
    """What may count people twice besides the aggregates `found`, each with advice.

    Nothing shows which labels should go, so none is ever dropped.
    """
    doubts: dict[str, str] = {}
    for dim in map(str, array.dims):
        if dim in (AGE, YEAR, DRAW, SCENARIO, STEP) or dim not in array.indexes or not array.size:
            continue
        if array[dim].dtype.kind in "OUT" and array.sizes[dim] <= OUTLINE:
            kept = ~is_aggregate(array, dim, found)
            kept &= _filled(array, dim) if dim in MATRIX else True
            labels = np.array(_labels(array, dim))[kept].tolist()
            doubts.update(_doubts_along(array, dim, labels))
    return doubts


def is_aggregate(array: xr.DataArray, dim: str, found: Sequence[Aggregate]) -> Array:
    """Which labels of a dimension count others again throughout."""
    own = {each.label for each in found if each.dim == dim and each.evidence != OVERLAP}
    return np.array([label in own for label in _labels(array, dim)])


def _without(array: xr.DataArray, found: Sequence[Aggregate]) -> xr.DataArray:
    for each in (each for each in found if each.evidence == OVERLAP):
        labels = xr.DataArray(_labels(array, each.dim), dims=each.dim)
        replaced = array.isel({each.dim: labels.isin(each.parts)}).notnull().all(each.dim)
        array = array.where((labels != each.label) | ~replaced)
    dims = {each.dim for each in found}
    return array.isel({dim: ~is_aggregate(array, dim, found) for dim in dims})


def describe_aggregates(found: Sequence[Aggregate]) -> str:
    """The findings as a sentence, without its full stop."""
    groups: dict[tuple[str, str], dict[str, None]] = {}
    for each in sorted(found, key=lambda each: -len(each.parts)):
        kind = "places" if each.dim in (*MATRIX, STATE) else f"labels of {each.dim}"
        groups.setdefault((each.evidence, kind), {})[each.label] = None
    clauses = []
    for (evidence, kind), (first, *rest) in groups.items():
        if evidence == DIVISION:
            clauses.append(f"{listing([first, *rest])} together equal the sum of the other {kind}")
        else:
            what = f"equals the sum of other {kind}" if evidence == SUM else f"is {evidence}"
            verb = (("does", "do") if evidence == SUM else ("is", "are"))[len(rest) > 1]
            clauses.append(f"{first!r} {what}" + f", as {verb} {listing(rest)}" * bool(rest))
    return "; ".join(clauses)


def settle_aggregates(
    array: xr.DataArray, options: Options, known: Known | None = None
) -> tuple[xr.DataArray, Sequence[Aggregate]]:
    """The table, with its aggregates warned of, dropped or kept as asked; and what was found."""
    options.used.add("aggregates")
    if options.aggregates == "keep":
        return array, []
    found = find_aggregates(array, known)
    if options.total_rows == "keep":
        found = [each for each in found if not is_total(each.label, each.dim)]
    for doubt, advice in find_doubts(array, found).items():
        warn(
            f"{options.name}: {doubt}. {advice}. {option('aggregates', 'keep')} keeps all quietly."
        )
    if options.aggregates == "drop":
        return _without(array, found), found
    if found:
        warn(
            f"{options.name}: {describe_aggregates(found)}. A sum would count people twice. Leave "
            f"such labels out with {option('aggregates', 'drop')}, or keep them with "
            f"{option('aggregates', 'keep')}."
        )
    return array, found
