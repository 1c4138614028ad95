"""Which rows and columns of a large table to show, and the words for those left out."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from multistate.labels.names import AGE, SCENARIO, YEAR

FEW = 3  # So few labels, as of the sexes, are there to be compared.
TOTALS = ("total", "both")
ROUND_STEPS = (1, 2, 5)


def _picks(size: int, totals: int, *, spread: bool) -> Iterator[list[int]]:
    """Ever fewer positions: the first ones, or any total, the two ends and steps between."""
    if not spread:
        # One sex beside the total of both would look like a slip.
        yield from (list(range(n)) for n in range(size - 1 if size > FEW else 1, 0, -1))
        return
    for power in range(len(str(size)) + 1):
        for step in ROUND_STEPS:
            yield sorted({0, *range(totals, size, step * 10**power), size - 1})


def _cutting_order(index: pd.Index) -> list[int]:
    """What has a total goes first, then regions, then ages, years or terms, and scenarios last."""

    def rank(level: int) -> int:
        name, labels = index.names[level], index.unique(level)
        if name == SCENARIO:
            return 4
        if labels[0] in TOTALS:
            return 0 if len(labels) > FEW else 1
        if len(labels) <= FEW:
            return 3
        return 2 if name in (AGE, YEAR) or level == index.nlevels - 1 else 0

    return sorted(range(index.nlevels), key=rank)


def rows_to_show(index: pd.Index, most: float) -> tuple[NDArray[np.bool_], str]:
    """At most this many rows, chosen by whole labels, and what they are if they are not all."""
    kept, most = np.ones(len(index), bool), max(most, 1)
    if len(index) <= most:
        return kept, ""
    for level in _cutting_order(index):
        if kept.sum() <= most:
            break
        codes, labels = pd.factorize(index.get_level_values(level)[kept], use_na_sentinel=False)
        counts = np.bincount(codes)
        pick, totals = [0], int(labels[0] in TOTALS)
        for pick in _picks(len(counts), totals, spread=index.names[level] in (AGE, YEAR)):
            if counts[pick].sum() <= most:
                break
        kept[kept] = np.isin(codes, pick)
    kept &= kept.cumsum() <= most
    parts = []
    for level, name in enumerate(index.names):
        shown, every = index[kept].unique(level), index.unique(level)
        if name is not None and len(shown) < len(every):
            parts.append(f"{name}: {len(shown):,} of {len(every):,}")
    which = f" ({'; '.join(parts)})" if parts else ""
    return kept, f"{kept.sum():,} of {len(index):,} rows{which}"


def columns_to_show(size: int, most: float) -> tuple[list[int], str]:
    """The first columns and the last, which may be the final year, and how many they are."""
    if size <= most:
        return list(range(size)), ""
    kept = [*range(int(most) - 1), size - 1] if most >= 2 else [0]
    return kept, f"{len(kept):,} of {size:,} columns"


def in_blocks(widths: list[float], room: float) -> list[list[int]]:
    """Positions of columns, in as few and as even blocks as fit `room`. None is left empty."""

    def filled(most: float) -> list[list[int]]:
        blocks: list[list[int]] = [[]]
        used = 0.0
        for k, width in enumerate(widths):
            if blocks[-1] and (used + width > room or len(blocks[-1]) >= most):
                blocks.append([])
                used = 0
            blocks[-1].append(k)
            used += width
        return blocks

    fewest = filled(math.inf)
    even = filled(math.ceil(len(widths) / len(fewest)))
    return even if len(even) == len(fewest) else fewest
