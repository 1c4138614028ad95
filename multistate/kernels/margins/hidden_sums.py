"""Find the rows of a table that are sums of other rows.

Each search proposes sets of rows, and `sum_evidence` judges them. The more sets a search could
have proposed, the more evidence it takes.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from multistate.kernels.margins.sum_evidence import rounding_unit, sum_evidence
from multistate.kernels.matrices.stacks import Array

SURE = math.log(2000)  # The odds against chance, over all the sets that a search tries.
EXPECTED = math.log(5000)  # What a name such as "Both" adds.
MOST_MISSES, MOST_ROUNDS = 100, 6
# The most rows for which each search is made.
EVERY_SET, EVERY_RUN, OUTLINE = 16, 400, 50_000


class Sum(NamedTuple):
    """Rows that together equal the rows `parts`. Several are a coarser division of the whole."""

    rows: tuple[int, ...]
    parts: tuple[int, ...]


@dataclass
class _Node:
    """A row of an outline, with the rows under it and the evidence for all of them."""

    row: int
    under: list["_Node"] = field(default_factory=list)
    evidence: float = 0.0


def _running(values: Array) -> Array:
    """The sums of the rows before each row, and of all."""
    return np.concatenate([np.zeros_like(values[:1], dtype=float), values.cumsum(axis=0)])


def _nearest(ranked: Array, values: Array) -> Array:
    """The position in `ranked` of the nearest to each value."""
    return np.searchsorted((ranked[1:] + ranked[:-1]) / 2, values)


def _plausible(whole: Array, sums: Array, partial: Array, unit: float) -> Array:
    """A quick test, along the last axis, that many cells fit closely for their size."""
    gap = np.abs(whole - sums)
    size = np.abs(whole)
    fits = (gap <= np.maximum(0.02 * size, np.minimum(3 * unit, 0.1 * size))) & (size > 0)
    judged = fits | ((size > 0) & ~partial)
    return np.asarray(fits.sum(axis=-1) > 0.4 * judged.sum(axis=-1))


class _Search:
    """`cells` is by row and cell. `keys` (row, key) are a few sums of cells, which propose sets."""

    def __init__(self, cells: Array, expected: Array, ignored: Array | None) -> None:
        self.cells, self.expected, self.ignored = cells, expected, ignored
        self.unit, self.known = rounding_unit(cells), np.nan_to_num(cells)
        gaps = np.isnan(cells).sum(axis=0)
        fullest = np.flatnonzero(gaps == gaps.min())
        fullest = fullest[np.argsort(-self.known[:, fullest].sum(axis=0))].tolist()
        sets = (range(cells.shape[1]), sorted(fullest), fullest[:1], [fullest[len(fullest) // 2]])
        summed = [list(own) for own in dict.fromkeys(map(tuple, sets))]
        self.keys = np.column_stack([self.known[:, own].sum(axis=1) for own in summed])
        self.noise = self.unit * np.sqrt([len(own) for own in summed])
        self.filled = self.known.any(axis=1)
        self.left = np.ones(len(cells), dtype=bool)
        self.found: list[Sum] = []

    def evidence(self, row: int, parts: Array, unit: float | None = None) -> float:
        whole = self.cells[row]
        if self.ignored is not None:
            whole = np.where(self.ignored == row, np.nan, whole)
        own = self.cells[parts]
        sums, partial = self.known[parts].sum(axis=0), np.asarray(np.isnan(own).any(axis=0))
        if row in parts or not _plausible(whole, sums, partial, self.unit):
            return -math.inf
        # A region that was later divided is no aggregate, though one year may have both.
        stated = np.isfinite(whole) & (whole != 0)
        if 2 * (stated & self.known[parts].any(axis=0)).sum() <= stated.sum():
            return -math.inf
        found = sum_evidence(whole, own, self.unit if unit is None else unit)
        return found + EXPECTED * bool(self.expected[row])

    def accept(self, rows: list[int], parts: Array | list[int]) -> None:
        self.found.append(Sum(tuple(map(int, rows)), tuple(map(int, parts))))
        self.left[rows] = False

    def pool(self) -> Array:
        return np.flatnonzero(self.left & self.filled)

    def of_all_others(self) -> None:
        """The row that is nearest to half of the sum of all."""
        if len(pool := self.pool()) < 3:
            return
        known = self.known[pool]
        off = np.abs(2 * known - known.sum(axis=0)).sum(axis=1)
        for at in np.argsort(off)[:2]:
            # At an end of the table it is expected, and its numbers may well be round.
            end = at in (0, len(pool) - 1)
            several = known.shape[1] > 1 and known.size >= 8
            parts = np.delete(pool, at)
            found = self.evidence(pool[at], parts, min(self.unit, 1) if end and several else None)
            if found > SURE + math.log(1 if end else len(pool)):
                return self.accept([pool[at]], parts)

    def _has_outline(self, pool: Array, key: int) -> bool:
        """Whether any row may be the sum of those just before it, tried for all at once."""
        values = self.keys[pool, key]
        running = _running(values)
        start = _nearest(running, running[:-1] - values)
        count = np.arange(len(pool)) - start
        off = np.abs(running[:-1] - running[start] - values)
        rows = np.flatnonzero((count > 1) & (off <= 0.05 * values / np.maximum(count, 1)))
        if not len(rows):
            return False
        cells = self.cells[pool, :: self.cells.shape[1] // 32 + 1]
        sums, unknown = (
            own[rows] - own[start[rows]]
            for own in map(_running, (np.nan_to_num(cells), np.isnan(cells)))
        )
        rows = rows[_plausible(cells[rows], sums, unknown > 0, self.unit)]
        return any(self.evidence(pool[k], pool[start[k] : k]) >= 3 for k in rows[:MOST_MISSES])

    def _outline(self, pool: Array, key: int) -> list[_Node]:
        """Rows in turn, each taking under it those just before it that add up to it."""
        stack: list[_Node] = []
        sums, misses = [0.0], 0
        for row, value in zip(pool.tolist(), self.keys[pool, key].tolist(), strict=True):
            node, start = _Node(row), sums[-1] - value
            at = bisect.bisect_left(sums, start)
            at -= at > 0 and start - sums[at - 1] < sums[min(at, len(stack))] - start
            if (count := len(stack) - at) > 0 < value and misses < MOST_MISSES:
                off = abs(sums[at] - start)
                window = 3 * self.noise[key] * math.sqrt(count + 1) + 1e-4 * value
                if off <= min(window, 0.05 * value / count) + 1e-7 * value:
                    found = self.evidence(row, np.array([own.row for own in stack[at:]]))
                    misses += found < 3
                    if found >= 3 or (count == 1 and found > -math.inf and not off):
                        node.under = stack[at:]
                        below = (own.evidence - math.log(count) for own in node.under)
                        node.evidence = found * (count > 1) + sum(max(x, 0) for x in below)
                        del stack[at:], sums[at + 1 :]
            stack.append(node)
            sums.append(sums[-1] + value)
        return stack

    def of_neighbours(self) -> None:
        """Totals that stand before or after their parts, on any number of levels."""
        if not 3 <= len(pool := self.pool()) <= OUTLINE:
            return
        best: list[_Node] = []
        for key in range(self.keys.shape[1]):
            for order in (pool[::-1], pool):
                if len(pool) > 30 and not self._has_outline(order, key):
                    continue
                sure, pending = [], [(node, False) for node in self._outline(order, key)]
                while pending:
                    node, vouched = pending.pop()
                    # A region with one district shows only by the total above it.
                    vouched |= len(node.under) > 1 and node.evidence > SURE + math.log(
                        2 * len(pool)
                    )
                    sure += [node] * (vouched and bool(node.under))
                    pending += [(own, vouched) for own in node.under]
                best = max(best, sure, key=len)
        for node in best:
            self.accept([node.row], sorted(own.row for own in node.under))

    def _sets(self, pool: Array) -> tuple[Array, Callable[[int], Array]]:
        """The keys' sums (set, key) over all sets or all runs of rows, and the rows of each."""
        if len(pool) <= EVERY_SET:
            sums = np.zeros((1, self.keys.shape[1]))
            for row in pool:
                sums = np.vstack([sums, sums + self.keys[row]])
            return sums, lambda k: pool[(k >> np.arange(len(pool))) & 1 == 1]
        running = _running(self.keys[pool])
        start, stop = np.triu_indices(len(running), 2)
        return running[stop] - running[start], lambda k: pool[start[k] : stop[k]]

    def _near(self, sums: Array, wanted: Array) -> Iterator[tuple[int, int]]:
        """Pairs of a row of `wanted` and a set whose `sums` are close to it, the closest first."""
        sets = np.flatnonzero((sums[:, :2] <= 1.05 * wanted[:, :2].max(axis=0)).any(axis=1))
        pairs = []
        for key in range(min(2, sums.shape[1])):
            order = np.argsort(wanted[:, key])
            pairs.append([order[_nearest(wanted[order, key], sums[sets, key])], sets])
        rows, sets = np.hstack(pairs)
        window = np.minimum(12 * self.noise, 0.05 * wanted) + 1e-4 * wanted + 1e-300
        off = np.abs(sums[sets] - wanted[rows]) / window[rows]
        close = np.flatnonzero(2 * (off <= 1).sum(axis=1) >= sums.shape[1])
        close = close[np.argsort(np.minimum(off[close], 1).sum(axis=1), kind="stable")]
        yield from dict.fromkeys(zip(rows[close].tolist(), sets[close].tolist(), strict=True))

    def of_any_set(self) -> None:
        """Totals anywhere; and two divisions of one whole, such as town and country by regions."""
        if not 3 <= len(pool := self.pool()) <= EVERY_RUN:
            return
        sums, rows_of = self._sets(pool)
        needed = SURE + math.log(len(sums) * min(len(pool), 4))
        for at, k in itertools.islice(self._near(sums, self.keys[pool]), MOST_MISSES + len(pool)):
            row, parts = pool[at], rows_of(k)
            if self.left[row] and len(parts) > 1 and self.evidence(row, parts) > needed:
                self.accept([row], parts)
        pool = self.pool()
        for _, k in itertools.islice(self._near(sums, self.keys[pool].sum(axis=0)[None] / 2), 8):
            parts = np.setdiff1d(pool, rows := rows_of(k))
            coarser = self.left[rows].all() and 1 < len(rows) < len(parts)
            whole = self.cells[rows].sum(axis=0)
            if coarser and sum_evidence(whole, self.cells[parts], self.unit) > needed:
                return self.accept(rows.tolist(), parts)

    def of_smaller_rows(self) -> None:
        """With more cells than rows, a total is a row that the smaller ones span."""
        if not EVERY_SET < len(pool := self.pool()) <= EVERY_RUN:
            return
        pool = pool[np.argsort(self.keys[pool, 0])]
        whole = ~np.isnan(self.cells[pool]).any(axis=0)
        known = self.known[pool][:, whole if whole.sum() > len(pool) else slice(None)]
        triangle = np.asarray(np.linalg.qr(known.T, mode="r"))
        noise = self.unit * np.sqrt(known.size) + 1e-6 * np.linalg.norm(known, axis=1)
        misses = 0
        for at in np.flatnonzero(np.abs(triangle.diagonal()) <= noise[: len(triangle)]):
            if np.linalg.norm(known[at]) < 20 * noise[at] or misses > MOST_MISSES:
                continue
            # Babai's rounding: settle the largest row first, which the noise sways least.
            rest, parts = triangle[:, at].copy(), []
            for k in range(at - 1, -1, -1):
                if self.left[pool[k]] and rest[k] * triangle[k, k] > triangle[k, k] ** 2 / 2:
                    rest -= triangle[:, k]
                    parts.append(pool[k])
            if len(parts) > 1 and self.evidence(pool[at], np.array(parts)) > SURE + 0.7 * at:
                self.accept([pool[at]], sorted(parts))
            else:
                misses += 1


def _independent(cells: Array) -> list[int]:
    """All cells; but of a table made by a formula, such as a straight line, those that fix it."""
    kept: list[int] = []
    rest = cells[:EVERY_RUN].copy()
    least = 1e-9 * np.linalg.norm(rest)
    while (lengths := np.linalg.norm(rest, axis=0)).max() > least and len(kept) < 4:
        kept.append(k := int(lengths.argmax()))
        rest -= np.outer(rest[:, k], rest[:, k] @ rest) / lengths[k] ** 2
    straight = cells.shape[1] > 2 and not np.diff(cells, 2).any()
    few = 1 < len(kept) < min(4, cells.any(axis=1).sum() - 1 + straight)
    return sorted(kept) if few else list(range(cells.shape[1]))


def divided_rows(cells: Array) -> Iterator[Sum]:
    """Rows of `cells` (row, cell) that give way to their parts, and for a while equal them."""
    known = np.isfinite(cells).astype(float)
    together, counts = known @ known.T, known.sum(axis=1)
    succeeding = (together > 0) & (2 * together < np.minimum.outer(counts, counts))
    for row in np.flatnonzero(succeeding.sum(axis=1) > 1):
        parts = np.flatnonzero(succeeding[row])
        shared = known[[row, *parts]].all(axis=0)
        whole, own = cells[row, shared], cells[parts][:, shared]
        with np.errstate(all="ignore"):
            sure = shared.any() and sum_evidence(whole, own, rounding_unit(own)) > SURE
        if sure:
            yield Sum((int(row),), tuple(parts.tolist()))


def hidden_sums(cells: Array, expected: Array, ignored: Array | None = None) -> list[Sum]:
    """The rows of `cells` (row, cell) that count others again.

    `expected` marks the rows whose names suggest it. `ignored` has for each cell a row that need
    not be a sum there, as on the diagonal of a matrix, or -1.
    """
    cells = np.where(np.abs(cells) < 1e100, cells, np.nan)
    with np.errstate(all="ignore"):
        kept = _independent(cells)
        search = _Search(cells[:, kept], expected, None if ignored is None else ignored[kept])
        searches = [search.of_all_others]
        if search.known.min() >= 0:
            searches += [search.of_neighbours, search.of_smaller_rows, search.of_any_set]
        for _ in range(MOST_ROUNDS):  # Each sum that is set aside brings others together.
            before = len(search.found)
            for each in searches:
                each()
            if len(search.found) == before:
                break
    return search.found
