"""The labels of one dimension: their meaning, their order, and their spelling."""

import difflib
import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from multistate.errors import warn
from multistate.io.age_labels import age_groups
from multistate.io.numbers import looks_numeric
from multistate.io.read_options import Options, option
from multistate.io.words import is_total, spelling_key, words
from multistate.io.year_labels import period_starts, plain_number
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import AGE, MATRIX, SEX, STATE, YEAR, listing
from multistate.labels.periods import unaccented

TOTAL, DROPPED = -1, -2
_COMPASS = re.compile(
    "nor|sou|sud|sur|sul|syd|zuid|noord|eas|wes|est|oest|ouest|ovest|ost|oost|vest"
)
_ALIKE = [{"iceland", "ireland"}, {"inner", "outer"}, {"upper", "lower"}, {"gambia", "zambia"}]


@dataclass
class Axis:
    """A dimension's labels, and each entry's position among them, or `TOTAL` or `DROPPED`.

    `lines` holds the line on which each label is first seen.
    """

    labels: list[Any]
    codes: Array
    lines: list[int]
    widths: list[float] = field(default_factory=list)

    def recoded(self, new: list[Any], labels: list[Any]) -> "Axis":
        """The axis over `labels`, with its present ones standing for `new`, or left out at None."""
        position = {label: k for k, label in enumerate(labels)} | {None: DROPPED}
        first = dict(zip(new[::-1], self.lines[::-1], strict=True))
        codes = np.array([*(position[label] for label in new), DROPPED, TOTAL])[self.codes]
        return Axis(labels, codes, [first.get(label, 0) for label in labels])


def _left_out(text: str, dim: str, options: Options) -> None:
    """Warn if a label that was left out of one dimension goes from another too."""
    dims = options.met[f"without {text}"]
    if (dim := STATE if dim in MATRIX else dim) not in dims and dims and not is_total(text):
        one = min(dims | {dim}, key=lambda name: (name not in (AGE, YEAR), name))
        warn(
            f"{options.name}: {text!r} is left out of {' and '.join(sorted(dims | {dim}))} alike. "
            f"Name each dimension that is meant, as in {option('labels', {one: {text: None}})}."
        )
    dims.add(dim)


def relabelled(texts: list[str], dim: str, options: Options) -> list[str | None]:
    """Labels by the user's names for them, or None for those to leave out.

    A rule for `dim` wins over one for all. Those for `state` hold for origins and destinations.
    """
    rules: Any = options.labels
    if callable(rules):
        return [None if (new := rules(text)) is None else str(new) for text in texts]
    if not rules:
        return list(texts)
    options.met["labels"].update(texts)
    scopes = [f"{dim}:", *[f"{STATE}:"] * (dim in MATRIX)]

    def renamed(text: str) -> Any:
        for scope in scopes:
            if callable(rules.get(scope)):
                options.met["labels"].add(scope)
                return rules[scope](text)
            if scope + text in rules:
                options.met["labels"].add(scope + text)
                return rules[scope + text]
        if rules.get(text, text) is None:
            _left_out(text, dim, options)
        return rules.get(text, text)

    return [None if (new := renamed(text)) is None else str(new) for text in texts]


def text_axis(dim: str, cells: Array, lines: Array, options: Options) -> Axis:
    """Labels in the order of the file, after the user's renaming."""
    codes, found = pd.factorize(cells)
    first = lines[np.unique(codes, return_index=True)[1]].tolist()
    texts = relabelled([str(text) for text in found], dim, options)
    totals = [
        text is not None and options.total_rows != "keep" and is_total(str(text), dim)
        for text in texts
    ]
    if all(totals) and dim != AGE:  # Nothing for it to be the total of.
        totals = [False] * len(texts)
    kept = {
        str(text): line
        for text, total, line in zip(texts[::-1], totals[::-1], first[::-1], strict=True)
        if text is not None and not total
    }
    labels = list(
        dict.fromkeys(str(text) for text in texts if text is not None and str(text) in kept)
    )
    position = {label: k for k, label in enumerate(labels)}
    places = [DROPPED if text is None else position.get(str(text), TOTAL) for text in texts]
    return Axis(labels, np.array(places)[codes], [kept[label] for label in labels])


def _numbered(axis: Axis, numbers: dict[str, float]) -> Axis:
    """The axis over sorted numbers. A label that has none is left out."""
    return axis.recoded([numbers.get(label) for label in axis.labels], sorted({*numbers.values()}))


def interpreted(dim: str, axis: Axis, options: Options) -> Axis:
    """Ages and years as sorted numbers. Places and sexes stay text; other labels may be numbers."""
    if dim in (*MATRIX, STATE, SEX):
        return axis
    lines = dict(zip(axis.labels, axis.lines, strict=True))
    if dim == AGE:
        lows, widths = age_groups(lines, options)
        axis = replace(_numbered(axis, lows), widths=widths)
    elif dim == YEAR:
        axis = _numbered(axis, period_starts(lines, options))
    elif None in (numbers := [plain_number(label) for label in axis.labels]):
        return axis
    else:
        axis = axis.recoded(numbers, list(dict.fromkeys(numbers)))
    if all(float(label).is_integer() for label in axis.labels):
        axis.labels = [int(label) for label in axis.labels]
    return axis


def check_sides(origins: list[str], destinations: list[str], options: Options) -> None:
    """Warn of a list of pairs that may have names on one side and codes on the other."""
    if min(len(origins), len(destinations)) > 1 and not set(origins) & set(destinations):
        warn(
            f"{options.name}: no origin ({listing(origins, 3)}) is among the destinations "
            f"({listing(destinations, 3)}), so all are taken as different places. If they are the "
            f"same ones under other names or codes, match them with {option('labels')}."
        )


def _are_namesakes(label: str, other: str) -> bool:
    """Whether two names differ by a whole word, as "East Ayrshire" and "West Ayrshire" do."""
    own, theirs = (set(words(unaccented(text)).split()) for text in (label, other))
    differing = [*(own - theirs), *(theirs - own)]
    if len(differing) != 2:
        return False
    a, b = differing
    marks = all(len(word) < 3 or re.fullmatch("[ivx]+", word) for word in differing)
    sides = all(map(_COMPASS.match, differing)) and a[:2] != b[:2]
    return marks or sides or {a, b} in _ALIKE


def _slips(labels: dict[str, int], doubtful: list[str]) -> Iterator[tuple[str, str]]:
    for label in doubtful if len(doubtful) <= 50 else ():
        letters = re.sub(r"\d", "", label)
        others = [other for other in labels if re.sub(r"\d", "", other) != letters]
        close = (
            [] if looks_numeric(label) else difflib.get_close_matches(label, others, cutoff=0.85)
        )
        for other in close:
            if abs(len(other) - len(label)) <= 1 and not _are_namesakes(label, other):
                yield other, label


def side_by_side(
    axes: Mapping[str, Axis], codes: Mapping[str, Array], dims: Sequence[str], a: str, b: str
) -> bool:
    """Whether two labels of one of `dims` have cells that are alike in all else.

    A slip of the hand takes the place of the right label, and never stands beside it. `codes`
    are by dimension, and broadcast to the cells.
    """
    cells = dict(zip(codes, np.broadcast_arrays(*codes.values()), strict=True))
    for dim in dims:
        labels, rest = axes[dim].labels, [own for name, own in cells.items() if name != dim]
        if rest and a in labels and b in labels:
            masks = (cells[dim] == labels.index(label) for label in (a, b))
            first, second = ({*zip(*(own[at] for own in rest), strict=True)} for at in masks)
            if first & second:
                return True
    return False


def check_spelling(
    labels: dict[str, int],
    doubtful: list[str],
    options: Options,
    apart: Callable[[str, str], bool],
) -> None:
    """Refuse two spellings of one label.

    `doubtful` labels are also checked for slips of the hand. `apart` tells whether the table shows
    two to be different, as `side_by_side` does.
    """
    rules = options.labels.items() if isinstance(options.labels, Mapping) else ()
    settled = {new for old, new in rules if isinstance(new, str) and f":{old}".endswith(f":{new}")}
    seen: dict[str, str] = {}
    twins = [(seen.setdefault(spelling_key(label), label), label) for label in labels]
    for other, label in itertools.chain(twins, _slips(labels, doubtful)):
        if other == label or {label, other} & settled:
            continue
        # Håbo and Habo are two towns, but "Vic" and "VIC" are one state wherever they stand.
        letters = {words(text).replace(" ", "").lstrip("0") for text in (label, other)}
        if len(letters) == 1 or looks_numeric(label) or not apart(label, other):
            raise options.error(
                f"{label!r} looks like another spelling of {other!r} (line {labels[other]}). Make "
                f"them one with {option('labels', {label: other})}, or keep both with "
                f"{option('labels', {label: label})}.",
                labels[label],
            )
