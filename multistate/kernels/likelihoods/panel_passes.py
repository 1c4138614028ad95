"""The chance of a run of records, by a pass forward, and its derivatives, by a pass back.

A step moves a vector of chances through a time of constant rates, may then make it jump, and
multiplies it by a reading. The exponential is a series on that vector in which no term is
negative (uniformisation), so a tiny chance keeps its digits and eigenvalues play no part.
"""

import numpy as np

from multistate.kernels.core.twins import map_twins
from multistate.kernels.matrices.blocks import UNWANTED
from multistate.kernels.matrices.stacks import Array

LONGEST_SERIES = 32.0  # In expected moves out of the fastest state. Beyond it, squaring is cheaper.
MOST_MOVES = 1e9  # Beyond this the derivatives are round-off, and the result is NaN.


def _term_count(fastest: float, states: int) -> int:
    """Enough for full precision, even in a state that is reached through all the others."""
    count, term = 0, 1.0
    while term > 1e-15:
        count += 1
        term *= fastest / count
    return count + states - 1


class _Links:
    """The transitions, with matrices by state and transition that sum over them."""

    def __init__(self, pairs: Array, states: int) -> None:
        self.origin, self.destination = pairs.astype(int).T
        self.out, self.into = np.eye(states)[:, self.origin], np.eye(states)[:, self.destination]
        self.states = states


class _Series:
    """The exponential of `moves`, by transition and run, applied to vectors by state and run."""

    def __init__(self, links: _Links, moves: Array) -> None:
        exits = links.out @ moves
        fastest = exits.max(axis=0)
        self.links, self.moves = links, moves
        self.stay, self.scale = fastest - exits, np.exp(-fastest)
        self.count = _term_count(float(fastest.max(initial=0.0)), links.states)

    def _terms(self, before: Array) -> list[Array]:
        terms = [before * self.scale]
        for order in range(1, self.count + 1):
            moved = self.links.into @ (terms[-1][self.links.origin] * self.moves)
            terms.append((terms[-1] * self.stay + moved) / order)
        return terms

    def forward(self, before: Array) -> Array:
        return np.asarray(sum(self._terms(before)))

    def back(self, before: Array, after: Array) -> tuple[Array, Array]:
        """The derivatives of `after . forward(before)` by `before` and by the log of each move."""
        links, terms = self.links, self._terms(before)
        worth, slopes = after, np.zeros_like(self.moves)
        for order in range(self.count, 0, -1):
            worth = worth / order
            there = worth[links.destination]
            slopes += terms[order - 1][links.origin] * (there - worth[links.origin])
            worth = after + worth * self.stay + links.out @ (there * self.moves)
        return worth * self.scale, slopes * self.moves


class _Squares:
    """As `_Series`, for many moves: the matrix of a short time, squared again and again."""

    def __init__(self, links: _Links, moves: Array) -> None:
        exits = (links.out @ moves).T
        fastest, each = exits.max(axis=1), np.arange(links.states)
        self.halvings = int(np.frexp(fastest.max())[1]) + 1
        self.links, self.moves = links, moves * 0.5**self.halvings
        self.shifted = np.zeros((len(exits), links.states, links.states))
        self.shifted[:, links.origin, links.destination] = self.moves.T
        self.shifted[:, each, each] = (fastest[:, None] - exits) * 0.5**self.halvings
        self.scale = np.exp(-fastest * 0.5**self.halvings)[:, None, None]

    def _matrix(self, direction: Array | None = None) -> tuple[Array, Array]:
        """The exponential, and its derivative as the short time's moves go in a `direction`."""
        first = np.eye(self.links.states) * self.scale
        power, change = first, np.zeros_like(first)
        for order in range(_term_count(0.5, self.links.states), 0, -1):
            if direction is not None:
                change = (direction @ power + self.shifted @ change) / order
            power = first + self.shifted @ power / order
        for _ in range(self.halvings):
            if direction is not None:
                change = power @ change + change @ power
            power = power @ power
            power /= np.einsum("rij->ri", power)[:, :, None]  # Or its round-off would double.
        return power, change

    def forward(self, before: Array) -> Array:
        return np.asarray(np.einsum("ir,rij->jr", before, self._matrix()[0]))

    def back(self, before: Array, after: Array) -> tuple[Array, Array]:
        # The derivative in this one direction is the transpose of those by every cell.
        power, change = self._matrix(np.einsum("ir,jr->rij", after, before))
        origin, destination = self.links.origin, self.links.destination
        slopes = (change[:, destination, origin] - change[:, origin, origin]).T
        return np.einsum("rij,jr->ir", power, after), slopes * self.moves


def _exponential(links: _Links, moves: Array) -> _Series | _Squares:
    is_short = (links.out @ moves).max() <= LONGEST_SERIES
    return _Series(links, moves) if is_short else _Squares(links, moves)


def _passes(
    links: _Links, rates: Array, length: Array, jumps: Array, readings: Array, start: Array
) -> tuple[Array, Array, Array]:
    """As `passes`, with the run as every array's last axis."""
    chances, value, kept = start, np.zeros(start.shape[-1]), []
    for step, reading in enumerate(readings):
        moved = _exponential(links, rates[step] * length[step]).forward(chances)
        flows = moved[links.origin] * rates[step] * jumps[step]
        arrived = np.where(jumps[step], links.into @ flows, moved)
        total = (arrived * reading).sum(axis=0)
        kept.append((chances, flows, arrived, total))
        chances, value = arrived * reading / total, value + np.log(total)
    worth, by_rate, by_reading = np.ones_like(start), np.empty_like(rates), np.empty_like(readings)
    for step, (chances, flows, arrived, total) in reversed(list(enumerate(kept))):
        by_reading[step] = arrived * worth / total
        worth = worth * readings[step] / total
        there = worth[links.destination]
        worth = np.where(jumps[step], links.out @ (there * rates[step]), worth)
        worth, slopes = _exponential(links, rates[step] * length[step]).back(chances, worth)
        by_rate[step] = slopes + flows * there
    is_impossible = np.any([total == 0 for *_, total in kept], axis=0)
    return np.where(is_impossible, -np.inf, value), by_rate, by_reading


def _twin(pairs: Array, *arrays: Array) -> None:
    """`arrays` are the other inputs of `passes`, and then its outputs."""
    inputs, outputs = arrays[:5], arrays[5:]
    rates, length, *_, start = inputs
    links = _Links(pairs[0], start.shape[-1])
    for output in outputs:
        output[...] = np.nan
    with np.errstate(all="ignore"):
        fastest = (rates @ links.out.T * length[..., None]).max(axis=(1, 2))
        # A few fast runs must not lengthen the series of all.
        kinds = np.digitize(fastest, [2.0, LONGEST_SERIES, MOST_MOVES])
        for kind in np.unique(kinds[kinds < 3]):
            some = np.flatnonzero(kinds == kind)
            found = _passes(links, *(np.moveaxis(x[some], 0, -1).copy() for x in inputs))
            for output, values in zip(outputs, found, strict=True):
                if output.size:
                    output[some] = np.moveaxis(values, -1, 0)


def passes(
    pairs: Array,
    rates: Array,
    length: Array,
    jumps: Array,
    readings: Array,
    start: Array,
    *,
    by_reading: bool = False,
) -> tuple[Array, ...]:
    """Each run's log-likelihood, its derivatives by the log `rates`, and those by the `readings`.

    `pairs` is (transition, 2), `rates` (run, step, transition), `length` and `jumps` (run, step),
    `readings` (run, step, state) and `start` (run, state). `jumps` is 1 where a step ends in a move
    at exactly that time, and else 0. A reading is the chance of the record in each true state.
    """
    inputs = [(pairs, 2), (rates, 2), (length, 1), (jumps, 1), (readings, 2), (start, 1)]
    outputs = [(), rates.shape[1:], readings.shape[1:] if by_reading else UNWANTED]
    return map_twins("panel", _twin, inputs, outputs, states=start.shape[1])
