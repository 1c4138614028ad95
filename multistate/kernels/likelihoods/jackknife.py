"""The infinitesimal jackknife of the Nelson-Aalen and Aalen-Johansen estimates.

An episode's influence is its own move less its share of the moves of all who were at risk with
it. The second part is a difference of running sums, so the cost is linear in the episodes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from multistate.kernels.likelihoods.risk_sets import RiskSets
from multistate.kernels.matrices.stacks import Array

MOST_CELLS = 2**23  # Of the clusters' influence that is held at once.


@dataclass(frozen=True)
class Sample:
    """By episode. `factor` multiplies its influence; `cluster` counts from 0."""

    origin: Array
    start: Array
    stop: Array
    weight: Array
    factor: Array
    cluster: Array


class Jackknife:
    """Variances at `ages`. Span k holds the times after `ages[k - 1]`, up to `ages[k]`."""

    def __init__(self, sets: RiskSets, sample: Sample, ages: Array, size: int) -> None:
        self.sets, self.sample, self.ages, self.size = sets, sample, ages, size
        moved, self.at_risk = sets.counts(sample.weight)
        self.hazard, self.clusters = moved / self.at_risk, int(sample.cluster.max()) + 1
        self.edges = np.append(0, np.searchsorted(sets.times[sets.tick], ages, side="right"))
        self.first = np.searchsorted(ages, sample.start, side="right")
        self.last = np.searchsorted(ages, sample.stop)
        self.move = np.full(len(sample.start), -1)
        self.move[sets.movers] = sets.kind

    def _added(self, span: int, effects: Array) -> Array:
        """Each cluster's influence in a span, from the effect of each move's hazard in it."""
        from scipy.sparse import csr_array

        sets, (begin, end) = self.sets, self.edges[span : span + 2]
        count, order = end - begin, np.argsort(sets.slot[begin:end], kind="stable")
        table = np.zeros((2 * count + 1, effects.shape[1]))  # Running sums, then single moves.
        np.divide(effects, self.at_risk[begin:end, None], out=table[count + 1 :])
        shares = table[count + 1 + order] * self.hazard[begin + order, None]
        np.cumsum(shares, axis=0, out=table[1 : count + 1])

        # A state's slots in the span are consecutive, and follow those of the states before it.
        lengths = np.bincount(sets.origin[begin:end], minlength=self.size)
        offsets = lengths.cumsum() - lengths
        lowest = sets.slot[begin + order[np.minimum(offsets, count - 1)]]
        there = np.flatnonzero((self.first <= span) & (span <= self.last))
        state, move = self.sample.origin[there], self.move[there]
        enter, leave = (
            offsets[state] + np.clip(slots[there] - lowest[state], 0, lengths[state])
            for slots in (sets.enter, sets.leave)
        )
        own = (begin <= move) & (move < end)
        factor, cluster = self.sample.factor[there], self.sample.cluster[there]
        values = np.concatenate([factor, -factor, factor[own]])
        rows = np.concatenate([cluster, cluster, cluster[own]])
        columns = np.concatenate([enter, leave, move[own] - begin + count + 1])
        picks = csr_array((values, (rows, columns)), shape=(self.clusters, len(table)))
        return np.asarray(picks @ table)

    def _variances(
        self,
        rows: int,
        effects: Callable[[slice, Array], Array],
        onward: Array | None = None,
        initial: Array | None = None,
    ) -> Array:
        """By age, row and state. `effects(moves, rows)` is by move, row and state.

        `onward` carries influence through each span, and `initial` is that of the last row.
        """
        variance, size = np.empty((len(self.ages), rows, self.size)), self.size
        longest = max(self.clusters, 2 * int(np.diff(self.edges).max()))
        batches = min(rows, -(-rows * size * longest // MOST_CELLS))
        for batch in np.array_split(np.arange(rows), batches):
            influence = np.zeros((self.clusters, len(batch), size))
            if initial is not None and batch[-1] == rows - 1:
                influence[:, -1] = initial
            for span in range(len(self.ages)):
                if count := self.edges[span + 1] - self.edges[span]:
                    if onward is not None:
                        influence = (influence.reshape(-1, size) @ onward[span]).reshape(
                            influence.shape
                        )
                    direct = effects(slice(*self.edges[span : span + 2]), batch)
                    influence += self._added(span, direct.reshape(count, -1)).reshape(
                        influence.shape
                    )
                variance[span, batch] = np.einsum("crs,crs->rs", influence, influence)
        return variance

    def cumulative_rates(self) -> Array:
        """By age, origin and destination."""

        def effects(moves: slice, origins: Array) -> Array:
            leaves = self.sets.origin[moves, None] == origins
            return np.asarray(
                leaves[..., None] * np.eye(self.size)[self.sets.destination[moves], None]
            )

        return self._variances(self.size, effects)

    def probabilities(self, present: Array) -> tuple[Array, Array]:
        """Of the state and the transition probabilities. The episodes `present` give the start."""
        sample, size = self.sample, self.size
        weights = np.bincount(sample.origin[present], sample.weight[present], size)
        shares = weights / weights.sum()
        initial = np.zeros((self.clusters, size))
        departure = (np.eye(size)[sample.origin[present]] - shares) / weights.sum()
        np.add.at(initial, sample.cluster[present], sample.factor[present, None] * departure)
        onward, before, after = self.sets.around_moves(self.hazard, self.ages, shares)

        def effects(moves: slice, rows: Array) -> Array:
            return np.asarray(before[moves][:, rows, None] * after[moves, None])

        variance = self._variances(size + 1, effects, onward, initial)
        return variance[:, -1], variance[:, :-1]
