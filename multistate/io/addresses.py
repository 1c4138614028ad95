"""Columns and ranges of cells, written as in a spreadsheet."""

import itertools
import re
from collections.abc import Iterable
from typing import NamedTuple

FAR = 2**62
_RANGE = re.compile(r"([A-Z]{1,4})?(\d{1,12})?:([A-Z]{1,4})?(\d{1,12})?", re.ASCII)


class Range(NamedTuple):
    """Columns from 0 and lines from 1, ends included. An open end is `FAR`."""

    left: int = 0
    top: int = 1
    right: int = FAR
    bottom: int = FAR

    def __str__(self) -> str:
        right = "" if self.right == FAR else letter(self.right)
        return f"{letter(self.left)}{self.top}:{right}{'' if self.bottom == FAR else self.bottom}"


def letter(column: int) -> str:
    """A column's letters: 0 is A, and 26 is AA."""
    rest, last = divmod(column, 26)
    return (letter(rest - 1) if rest else "") + chr(ord("A") + last)


def position(text: str) -> int:
    """The position, from 0, of a column given by its letters or by its number from 1."""
    text = text.strip().upper()
    if re.fullmatch(r"[1-9][0-9]{0,11}", text):
        return int(text) - 1
    if not re.fullmatch(r"[A-Z]{1,4}", text):
        raise ValueError(f"{text!r} is no column such as 'C' or 3")
    return sum((ord(c) - ord("A") + 1) * int(26**k) for k, c in enumerate(reversed(text))) - 1


def parse_range(text: str) -> Range:
    """A range such as "B4:H60", in which any part may be left open, as in "B4:"."""
    if not (found := _RANGE.fullmatch(text.upper().replace(" ", ""))):
        raise ValueError(f"{text!r} is no range such as 'B4:H60' or 'B4:'")
    left, top, right, bottom = found.groups()
    return Range(
        position(left or "A"), int(top or 1), position(right) if right else FAR, int(bottom or FAR)
    )


def parse_spans(text: str | None) -> list[range]:
    """The positions, from 0, in a list such as "B:D,G,J:" or "13:35,40"."""
    spans = []
    for part in filter(str.strip, (text or "").split(",")):
        first, colon, last = part.partition(":")
        end = position(last or first) + 1 if last.strip() or not colon else FAR
        spans.append(range(position(first), end))
    return spans


def within(spans: list[range], place: int) -> bool:
    """Whether a position is in one of the spans."""
    return any(place in span for span in spans)


def spans_text(columns: Iterable[int]) -> str | None:
    """Columns as a list such as "B:D,G"."""
    runs = itertools.groupby(enumerate(sorted(columns)), lambda pair: pair[1] - pair[0])
    ends = ([letter(column) for _, column in run] for _, run in runs)
    return ",".join(run[0] if len(run) == 1 else f"{run[0]}:{run[-1]}" for run in ends) or None
