"""Cox's partial likelihood with late entry and strata, from running sums."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from multistate.kernels.matrices.stacks import Array

MANY_TIES = 2000
RUN = 8192  # So many columns stay in cache.


def _searched(ordered: Array, values: Array) -> Array:
    """How many of `ordered` are at most each value. Sorted look-ups stay in cache."""
    order, found = values.argsort(), np.empty(len(values), dtype=np.intp)
    found[order] = np.searchsorted(ordered, values[order], side="right")
    return found


def _efron_steps(tied: Array) -> tuple[Array, Array, Array]:
    """The terms of Efron's sums: their slot, the share of its movers gone, and their own share.

    Thousands of ties are summed in runs, by a two-point Gauss rule that is right to 1e-9.
    """
    count = np.where(tied > MANY_TIES, 0, tied).astype(np.intp)
    slot = np.repeat(np.arange(len(tied)), count)
    steps = [(slot, np.arange(len(slot)) - (count.cumsum() - count)[slot], np.ones(len(slot)))]
    for k in np.flatnonzero(tied > MANY_TIES):
        left = np.geomspace(1, tied[k], int(100 * np.log(tied[k])))
        edges = tied[k] - np.unique(np.append(0, left.round()))
        sizes = -np.diff(edges)
        middles, half = edges[1:] + (sizes - 1) / 2, np.sqrt((sizes**2 - 1) / 12)
        steps += [(np.full(len(sizes), k), middles + side, sizes / 2) for side in (-half, half)]
    slot, gone, share = (np.concatenate(part) for part in zip(*steps, strict=True))
    return slot, gone / tied[slot], share / tied[slot]


def _in_pieces(add_up: Callable[[Array], Array], values: Array, pieces: int) -> Array:
    """A running sum in which large values that come and go leave no round-off behind.

    Each piece but the last is on a grid so coarse that its sums are exact.
    """
    parts = []
    for _ in range(pieces - 1):
        grid = 2.0 ** (np.ceil(np.log2(np.abs(values).sum(axis=-1, keepdims=True) + 1e-290)) - 51)
        coarse = np.round(values / grid) * grid
        parts.append(add_up(coarse))
        values = values - coarse
    return sum(parts, start=add_up(values))


def _products(rows: Array, weight: Array) -> Array:
    """The weighted sums of products of each pair of `rows`."""
    runs = (slice(k, k + RUN) for k in range(0, len(weight), RUN))
    zero = np.zeros((len(rows), len(rows)))
    return sum((rows[:, run] * weight[run] @ rows[:, run].T for run in runs), start=zero)


class _Sums(NamedTuple):
    """What the likelihood and its scores share. A slot is a time with moves, in one stratum."""

    value: float
    risk: Array  # By episode: the relative risk.
    expected: Array  # By episode: its cumulative hazard.
    at_risk: Array  # By parameter and slot: the sum of weight x risk x column.
    moving: Array  # The same for those who move, by parameter and slot with ties.
    inverse: Array  # By power of the share gone (0, 1) and slot: the sum of moves / denominator.
    square: Array  # By power (0, 1, 2) and slot: the same over the denominator's square.
    pieces: int


class PartialLikelihood:
    """For episodes (start, stop] with `columns` by episode and parameter.

    `copies` is the number of people that each mover counts as in Efron's rule; None is Breslow's.
    """

    def __init__(
        self,
        start: Array,
        stop: Array,
        moved: Array,
        weight: Array,
        columns: Array,
        stratum: Array | None = None,
        copies: Array | None = None,
    ) -> None:
        times = np.unique(stop[moved])
        enter, leave = _searched(times, start), _searched(times, stop)
        self.slots = len(times)
        if stratum is not None:
            enter, leave = (stratum * (len(times) + 1) + tick for tick in (enter, leave))
            kinds = np.unique(leave[moved])
            enter, leave, self.slots = _searched(kinds, enter), _searched(kinds, leave), len(kinds)
        # An episode is at risk in the slots from `enter` up to, but not with, `leave`.
        self.order = leave.argsort()
        self.enter, self.leave = enter[self.order], leave[self.order]
        self.weight, self.columns = weight[self.order], np.take(columns.T, self.order, axis=1)
        self.movers = np.flatnonzero(moved[self.order])
        self.slot = self.leave[self.movers] - 1
        self.moves = np.bincount(self.slot, self.weight[self.movers], self.slots)
        self.observed = self.columns @ (self.weight * moved[self.order])
        tied: Array = np.ones(self.slots)
        if copies is not None:
            tied = np.bincount(self.slot, copies[self.order][self.movers], self.slots)
        self.step, self.gone, share = _efron_steps(tied)
        self.step_moves = share * self.moves[self.step]
        # The slots with several moves, their movers, and each such mover's place among them.
        self.ties, self.tying = np.flatnonzero(tied > 1), self.movers[tied[self.slot] > 1]
        self.tie = np.searchsorted(self.ties, self.leave[self.tying] - 1)
        self._rows = np.empty((len(self.columns) + 1, len(weight)))  # Fresh memory is slow.

    def _over_episodes(self, values: Array) -> Array:
        """From rows by episode to their sums over those at risk, by slot."""
        sums, size = np.empty((len(values), self.slots)), self.slots + 1
        for row, out in zip(values, sums, strict=True):
            change = np.bincount(self.leave, row, size) - np.bincount(self.enter, row, size)
            np.cumsum(change[:0:-1], out=out[::-1])
        return sums

    def _over_slots(self, values: Array) -> Array:
        """From rows by slot to their sums over the time at risk, by episode."""
        running = np.zeros((len(values), self.slots + 1))
        np.cumsum(values, axis=1, out=running[:, 1:])
        return np.asarray(running.take(self.leave, axis=1) - running.take(self.enter, axis=1))

    def _sums(self, parameters: Array) -> _Sums:
        predictor = parameters @ self.columns
        top = predictor.max()
        risk, rows = np.exp(predictor - top), self._rows
        np.multiply(self.columns, np.multiply(self.weight, risk, out=rows[0]), out=rows[1:])
        at_risk, pieces = self._over_episodes(rows), 1
        if not at_risk[0].min() > 1e-7 * at_risk[0].max():
            bits = np.log2(rows[0].sum()) - np.log2(max(rows[0].min(), 1e-150))
            pieces = 1 + int(np.ceil(np.nan_to_num(bits) / (50 - np.log2(len(risk)))))
            at_risk = _in_pieces(self._over_episodes, rows, pieces)
        moving = np.array([np.bincount(self.tie, row[self.tying], len(self.ties)) for row in rows])
        leaving = np.zeros(self.slots)
        leaving[self.ties] = moving[0]
        total = at_risk[0, self.step] - self.gone * leaving[self.step]
        inverse, square = (
            np.array([np.bincount(self.step, part * self.gone**k) for k in range(powers)])
            for part, powers in ((self.step_moves / total, 2), (self.step_moves / total**2, 3))
        )
        hazard = _in_pieces(self._over_slots, inverse[:1], pieces)[0]
        hazard[self.tying] -= inverse[1, self.ties][self.tie]
        value = self.observed @ parameters - self.step_moves @ (np.log(total) + top)
        return _Sums(value, risk, risk * hazard, at_risk[1:], moving[1:], inverse, square, pieces)

    def __call__(self, parameters: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, the score and the information."""
        value, _, expected, at_risk, moving, _, square, _ = self._sums(parameters)
        expected = self.weight * expected
        mixed = at_risk[:, self.ties] * square[1, self.ties] @ moving.T
        information = _products(self.columns, expected) - _products(at_risk, square[0])
        information += mixed + mixed.T - _products(moving, square[2, self.ties])
        return value, self.observed - self.columns @ expected, information

    def scores(self, parameters: Array) -> Array:
        """The score residuals of Lin and Wei, by episode and parameter, without the weights."""
        _, risk, expected, at_risk, moving, inverse, square, pieces = self._sums(parameters)
        scores, leaving = np.empty(self.columns.shape), np.zeros(self.slots)
        for k, column in enumerate(self.columns):
            leaving[self.ties] = moving[k]
            means = (at_risk[k] * square[0] - leaving * square[1])[None]
            row = risk * _in_pieces(self._over_slots, means, pieces)[0] - expected * column
            mean = (at_risk[k] * inverse[0] - leaving * inverse[1]) / self.moves
            row[self.movers] += column[self.movers] - mean[self.slot]
            gone = at_risk[k, self.ties] * square[1, self.ties] - moving[k] * square[2, self.ties]
            row[self.tying] -= risk[self.tying] * gone[self.tie]
            scores[k, self.order] = row
        return scores.T
