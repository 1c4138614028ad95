"""The labels of one dimension: their meaning, their order, and their spelling."""

import difflib
import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from multistate.errors import AssumptionWarning, warn
from multistate.io.numbers import looks_numeric
from multistate.io.read_options import Options, option
from multistate.io.words import is_total, spelling_key
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import AGE, MATRIX, SEX, STATE, YEAR
from multistate.labels.spelling import in_whole_years, parse_age, parse_year

TOTAL, DROPPED = -1, -2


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
        """The axis over `labels`, with its present ones standing for `new`."""
        position = {label: k for k, label in enumerate(labels)}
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


def _unreadable(dim: str, label: str, line: int, options: Options) -> Exception:
    example = "'5-9' or '85+'" if dim == AGE else "'1985' or '1985-90'"
    return options.error(
        f"{label!r} is no {dim} such as {example}. Say what it means, or leave it out, with "
        f"{option('labels', {dim: {label: None}})}.",
        line,
    )


def _whole_years(axis: Axis, options: Options) -> bool:
    if (whole := in_whole_years(axis.labels)) is not None:
        return whole
    label, line = next(x for x in zip(axis.labels, axis.lines, strict=True) if x[0][0] == "(")
    low, high = parse_age(label, whole=False) or (0, math.inf)
    exact, completed = (
        f"{start:g}-<{high + start - low:g}" if high < math.inf else f"{start:g}+"
        for start in (low, low + 1)
    )
    advice = (
        f"Say so for each group, as with {option('labels', {label: exact})} for exact ages or "
        f"{option('labels', {label: completed})} for whole ages."
    )
    if label not in options.intervals:
        raise options.error(f"{label!r} may start at {low:g} or at {low + 1:g}. {advice}", line)
    warn(
        f"{options.name}: {label!r} is taken to start at {low:g}, but may start at {low + 1:g}. "
        f"{advice}",
        AssumptionWarning,
    )
    return False


def _age_groups(axis: Axis, options: Options) -> list[tuple[float, float, str, int]]:
    """Each label's bounds, text and line."""
    whole = _whole_years(axis, options)
    bounds = [parse_age(label, whole=whole) for label in axis.labels]
    end = max(
        (high if high == high else low + 1 for low, high in filter(None, bounds)), default=0.0
    )
    groups = []
    for label, line, pair in zip(axis.labels, axis.lines, bounds, strict=True):
        pair = (end, math.inf) if label.upper() == "Y_OPEN" and end < math.inf else pair
        if pair is None:
            raise _unreadable(AGE, label, line, options)
        if pair[1] == math.inf and re.match(r"(age )?(>[^=]|over|above)", label, re.I):
            # "Over 84" after "80-84" starts at 85.
            pair = (
                pair[0] + any(other is not None and other[1] == pair[0] + 1 for other in bounds),
                math.inf,
            )
        groups.append((*pair, label, line))
    return groups


def _shared_bounds(groups: list[tuple[float, float, str, int]], options: Options) -> int:
    """1 if each group is written to end where the next begins, else 0. Overlaps are refused."""
    ordered = sorted(groups, key=lambda group: group[0])
    pairs = list(itertools.pairwise(ordered))
    # In "0-5", "5-10" the upper bound is not part of the group.
    ranges = [
        (a, b) for a, b in pairs if a[1] < math.inf and a[0] < b[0] and re.search(r"\d\D+\d", a[2])
    ]
    shift = 1 if ranges and all(a[1] == b[0] + 1 for a, b in ranges) else 0
    for a, b in pairs:
        same = a[0] == b[0] and (a[1] == b[1] or a[1] != a[1] or b[1] != b[1])
        if not same and a[1] - shift > b[0]:
            raise options.error(
                f"the age groups {a[2]!r} and {b[2]!r} overlap. Leave one out with "
                f"{option('labels', {a[2]: None})}.",
                max(a[3], b[3]),
            )
    return shift


def _ages(axis: Axis, options: Options) -> Axis:
    groups = _age_groups(axis, options)
    shift = _shared_bounds(groups, options)
    lows = sorted({group[0] for group in groups})
    stated = {low: high - shift - low for low, high, *_ in groups if high == high}
    result = axis.recoded([group[0] for group in groups], lows)
    implied = [*np.diff(lows), math.inf]
    widths = [
        min(stated.get(low, math.inf), gap) if stated.get(low, 1) > 0 else gap
        for low, gap in zip(lows, implied, strict=False)
    ]
    result.widths = widths if widths != implied[: len(widths)] else []
    return result


def _number(label: str) -> float | None:
    return (
        float(label)
        if re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?(e-\d+)?", label, re.ASCII)
        else None
    )


def _years(axis: Axis, options: Options) -> Axis:
    years: dict[float, str] = {}
    dates = {label[4:] for label in axis.labels if re.fullmatch(r"\d{4}-\d\d-\d\d", label)}
    starts = []
    for label, line in zip(axis.labels, axis.lines, strict=True):
        year = parse_year(label[:4] if len(dates) == 1 and label[4:] in dates else label)
        if (year := _number(label) if year is None else year) is None:
            raise _unreadable(YEAR, label, line, options)
        if (other := years.setdefault(year, label)) != label and None in (
            _number(other),
            _number(label),
        ):
            raise options.error(
                f"the periods {other!r} and {label!r} start in the same year. Make them one, or "
                f"leave one out, with {option('labels')}.",
                line,
            )
        starts.append(year)
    return axis.recoded(starts, sorted(years))


def interpreted(dim: str, axis: Axis, options: Options) -> Axis:
    """Ages and years as sorted numbers. Places and sexes stay text; other labels may be numbers."""
    if dim in (AGE, YEAR):
        axis = _ages(axis, options) if dim == AGE else _years(axis, options)
    elif dim not in (*MATRIX, STATE, SEX) and None not in (
        numbers := [_number(x) for x in axis.labels]
    ):
        axis = axis.recoded(numbers, list(dict.fromkeys(numbers)))
    else:
        return axis
    if all(float(label).is_integer() for label in axis.labels):
        axis.labels = [int(label) for label in axis.labels]
    return axis


def check_spelling(labels: dict[str, int], doubtful: list[str], options: Options) -> None:
    """Refuse two spellings of one label.

    `doubtful` labels are also checked for slips of the hand.
    """
    renamed = options.labels if isinstance(options.labels, Mapping) else {}
    settled = {old for old, new in renamed.items() if old == new}
    seen: dict[str, str] = {}
    twins = [(seen.setdefault(spelling_key(label), label), label) for label in labels]
    if len(doubtful) <= 50:
        for label in doubtful:
            others = [
                other for other in labels if re.sub(r"\d", "", other) != re.sub(r"\d", "", label)
            ]
            close = (
                difflib.get_close_matches(label, others, n=1, cutoff=0.85)
                if not looks_numeric(label)
                else []
            )
            twins += [(other, label) for other in close if abs(len(other) - len(label)) <= 1]
    for other, label in twins:
        if other != label and not {label, other} & settled:
            raise options.error(
                f"{label!r} looks like another spelling of {other!r} (line {labels[other]}). Make "
                "them one with "
                f"{option('labels', {label: other})}, or keep both by mapping {label!r} to "
                "itself.",
                labels[label],
            )
