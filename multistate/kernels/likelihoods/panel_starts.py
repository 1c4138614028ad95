"""Crude rates from a panel, at which to start the search for the best."""

import numpy as np

from multistate.kernels.likelihoods.panel_sequences import Sequences
from multistate.kernels.matrices.stacks import Array


def _distances(pairs: Array, states: int) -> Array:
    """By origin and destination, the fewest moves that lead there."""
    distance = np.full((states, states), np.inf)
    distance[pairs[:, 0], pairs[:, 1]] = 1
    np.fill_diagonal(distance, 0)
    for by in range(states):
        distance = np.minimum(distance, distance[:, by, None] + distance[by])
    return distance


def crude_rates(sequences: Sequences) -> Array:
    """By transition: changes between rows over the time spent, each by its shortest routes."""
    pairs, counts = np.asarray(sequences.pairs), np.diff(sequences.first_row)
    weight = np.repeat(sequences.weight / np.mean(sequences.weight), counts)
    weight[sequences.first_row[:-1]] = 0
    gap = np.diff(np.append(0.0, np.cumsum(sequences.length))[sequences.first_piece])
    shares = sequences.seen / sequences.seen.sum(axis=1, keepdims=True)
    is_single = sequences.seen.sum(axis=1) == 1
    # A set says little of whether there was a move.
    told = weight[1:] * np.where(is_single[1:] & is_single[:-1], 1.0, 0.01)
    changes = (shares[:-1].T * told) @ shares[1:]
    time = (told * gap[1:]) @ shares[:-1]
    distance, moves = _distances(pairs, sequences.states), np.zeros(len(pairs))
    for origin, destination in np.argwhere((changes > 0) & np.isfinite(distance) & (distance > 0)):
        before, after = distance[origin, pairs[:, 0]], distance[pairs[:, 1], destination]
        used = before + 1 + after == distance[origin, destination]
        moves += used * changes[origin, destination] * distance[origin, destination] / used.sum()
    # A state that is seldom seen leans on the time between two typical rows.
    typical = (weight @ gap) / weight.sum() or 1.0
    return np.asarray((moves + 0.5) / (time[pairs[:, 0]] + typical * (1 + 0.1 * moves)))
