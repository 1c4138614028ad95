"""Among ages or periods that overlap, those that count everyone once."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from multistate.labels.names import listing

Spans = Mapping[str, tuple[float, float]]


class Overlap(NamedTuple):
    """Two labels that overlap, and the labels to leave out. Those are none if no choice will do."""

    pair: tuple[str, str]
    spare: list[str]


def finest_cover(spans: Spans) -> list[str]:
    """The most labels that cover once all that any of them covers. Empty if none do."""
    # For each point that is reached, the most spans that lead to it.
    paths: dict[float, list[str]] = {-math.inf: []}
    reach = -math.inf
    for label, (low, high) in sorted(spans.items(), key=lambda pair: pair[1][0]):
        if low > reach and reach in paths:  # A gap that nothing covers.
            paths[low] = paths[reach]
        if low in paths and len(paths[low]) >= len(paths.get(high, ())):
            paths[high] = [*paths[low], label]
        reach = max(reach, high)
    return paths.get(reach, [])


def spare_words(spare: list[str]) -> str:
    """The labels to leave out, for a message."""
    return f"those that the rest cover ({listing(spare)})"
