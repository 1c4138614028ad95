"""The age groups that a dimension's labels stand for, taken together."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multistate.errors import AssumptionWarning, warn
from multistate.io.covers import Overlap, finest_cover, spare_words
from multistate.io.read_options import Options, option
from multistate.labels.names import AGE
from multistate.labels.spelling import OLDEST, in_whole_years, is_above, parse_age, unflagged

# The words of the age labels that every release has read as numbers.
_USUAL_WORDS = re.compile(
    "years?|yrs?|old|of|age[ds]?|ans|años|anni|jahren?|[yx]?(ge|lt)?|over|above|plus|and|or|more"
    "|older|up|et|más|e|più|und|mehr|älter|under|below|less|than|to|à|a|bis|unter|open|inf"
)


class Group(NamedTuple):
    """`high` is exclusive: inf if the group is open, NaN if its label does not say."""

    low: float
    high: float
    label: str
    line: int


def are_usual_ages(labels: Sequence[str]) -> bool:
    """Whether labels are worded as "0-4" and "85 and over" are, not as names such as "U18"."""
    found = re.findall(r"[^\W\d_]+", " ".join(labels).casefold())
    return all(map(_USUAL_WORDS.fullmatch, found))


def _whole_years(labels: dict[str, int], options: Options) -> bool:
    if (whole := in_whole_years(labels)) is not None:
        return whole
    label, line = next(x for x in labels.items() if x[0][0] == "(")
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


def _in_context(group: Group, others: list[Group]) -> Group:
    """An open group, whose wording the other groups explain."""
    if is_above(group.label):  # "Over 84" after "80-84" starts at 85.
        ends = {own.low + 1 if math.isnan(own.high) else own.high for own in others}
        return group._replace(low=group.low + (group.low + 1 in ends))
    later = [own.low for own in others if own.label != group.label]
    if group.label.endswith("-") and later and min(later) == group.low + 1:
        return group._replace(high=group.low + 1)  # "12-" before "13" holds the few under 12 too.
    return group


def _advice(unknown: list[str]) -> str:
    """What to do with labels that are no ages. One that speaks of an age is not to be lost."""
    plain = {label: unflagged(label) for label in unknown if parse_age(unflagged(label))}
    if unknown[0] in plain:
        return f"Say what it means, as with {option('labels', {AGE: plain})}."
    if any(int(number) <= OLDEST for number in re.findall(r"(?<![-\d])\d{1,9}", unknown[0])):
        return f"Give it such a name with {option('labels')}."
    return (
        f"Say what it means, or leave it out, with {option('labels', {AGE: {unknown[0]: None}})}."
    )


def _groups(labels: dict[str, int], options: Options) -> list[Group]:
    whole, groups = _whole_years(labels, options), []
    bounds = {label: parse_age(label, whole=whole) for label in labels}
    ends = [high if high == high else low + 1 for low, high in filter(None, bounds.values())]
    end = max((own for own in ends if own < math.inf), default=0.0)
    for label, line in labels.items():
        if (pair := (end, math.inf) if label.upper() == "Y_OPEN" else bounds[label]) is None:
            unknown = [x for x in labels if bounds[x] is None and x.upper() != "Y_OPEN"]
            raise options.error(
                f"{label!r} is no age such as '5-9' or '85+'. {_advice(unknown)}", line
            )
        groups.append(Group(*pair, label, line))
    return [_in_context(own, groups) if own.high == math.inf else own for own in groups]


def _overlap(groups: list[Group]) -> tuple[int, tuple[Group, Group] | None]:
    """1 if each group is written to end where the next begins, else 0; and two that overlap."""
    pairs = list(itertools.pairwise(sorted(groups, key=lambda group: group.low)))
    # In "0-5", "5-10" the upper bound is not part of the group.
    ranges = [
        (a, b)
        for a, b in pairs
        if a.high < math.inf and a.low < b.low and re.search(r"\d\D+\d", a.label)
    ]
    shift = 1 if ranges and all(a.high == b.low + 1 for a, b in ranges) else 0
    for a, b in pairs:
        if a.low == b.low and (a.high == b.high or math.isnan(a.high + b.high)):
            # "0" beside "0-4" is another name for it, unless there is a "1" too.
            inside = (a.low < own.low < np.fmax(a.high, b.high) - shift for own in groups)
            if a.high == b.high or not any(inside):
                continue
            return shift, (a, b)
        if a.high - shift > b.low:
            return shift, (a, b)
    return shift, None


def _spare(groups: list[Group]) -> list[str]:
    """The labels besides the finest groups that cover all the ages. Empty if none do."""
    covers = (
        finest_cover(
            {
                own.label: (own.low, own.low + 1 if math.isnan(own.high) else own.high - shift)
                for own in groups
                if own.high - shift != own.low
            }
        )
        for shift in (0, 1)
    )
    finest = max(covers, key=len)
    return [own.label for own in groups if finest and own.label not in finest]


def overlapping_ages(labels: Sequence[str]) -> Overlap | None:
    """The overlap among those of some labels that are ages, if there is one."""
    groups = [Group(*ends, label, 0) for label in labels if (ends := parse_age(label))]
    groups = [_in_context(own, groups) if own.high == math.inf else own for own in groups]
    pair = _overlap(groups)[1]
    return Overlap((pair[0].label, pair[1].label), _spare(groups)) if pair else None


def _without_spare(groups: list[Group], a: Group, b: Group, options: Options) -> list[Group]:
    spare = _spare(groups)
    if spare and options.aggregates == "drop":
        return [own for own in groups if own.label not in spare]
    advice = f"Leave one out with {option('labels', {AGE: {a.label: None}})}."
    if spare:
        advice = (
            f"Leave out {spare_words(spare)} with {option('aggregates', 'drop')}, or others with "
            f"{option('labels')}."
        )
    raise options.error(
        f"the age groups {a.label!r} and {b.label!r} overlap. {advice}", max(a.line, b.line)
    )


def age_groups(labels: dict[str, int], options: Options) -> tuple[dict[str, float], list[float]]:
    """The lower bound of each label that is kept, from labels with their lines.

    Also the widths of the groups in order, unless their lower bounds imply them.
    """
    groups = _groups(labels, options)
    shift, pair = _overlap(groups)
    while pair:
        groups = _without_spare(groups, *pair, options)
        shift, pair = _overlap(groups)
    lows = sorted({own.low for own in groups})
    stated = {own.low: own.high - shift - own.low for own in groups if not math.isnan(own.high)}
    implied = [*np.diff(lows), math.inf]
    widths = [
        min(stated.get(low, math.inf), gap) if stated.get(low, 1) > 0 else gap
        for low, gap in zip(lows, implied, strict=False)
    ]
    return {own.label: own.low for own in groups}, widths if widths != implied else []
