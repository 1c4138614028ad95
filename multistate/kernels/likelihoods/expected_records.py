"""What a panel model expects each row to record, knowing only its person's first."""

import numpy as np

from multistate.kernels.likelihoods.panel_sequences import Sequences
from multistate.kernels.matrices.exponential import exponential
from multistate.kernels.matrices.stacks import Array

MOST_CELLS = 2**22  # Of the matrices held at once.


def _at_first(sequences: Sequences, readings: Array) -> Array:
    """By person and true state, the chances at the first row."""
    rows = sequences.first_row[:-1]
    seen = sequences.seen[rows].astype(float)
    chances = np.where(sequences.certain[rows, None], seen, seen @ readings.T)
    if sequences.first_true is not None:
        chances = chances * sequences.first_true
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


def expected_records(sequences: Sequences, rates: Array, readings: Array) -> Array:
    """By row and recorded state, the chances given the person's first row.

    `rates` is by pattern and transition, and `readings` by true and recorded state.
    """
    states, first = sequences.states, sequences.first_row[:-1]
    true = np.empty((len(sequences.seen), states))
    true[first] = now = _at_first(sequences, readings)
    offsets = sequences.first_piece[sequences.first_row]
    start, count = offsets[:-1], np.diff(offsets)
    row_of = np.repeat(np.arange(len(true)), np.diff(sequences.first_piece))
    size = max(MOST_CELLS // states**2, 1)
    for place in range(count.max()):
        followed = np.flatnonzero(count > place)
        for persons in np.split(followed, range(size, len(followed), size)):
            pieces = start[persons] + place
            moves = np.zeros((len(pieces), states, states))
            moves[:, *sequences.pairs.T] = rates[sequences.pattern[pieces]]
            step = exponential(moves, np.zeros(moves.shape[:2]), sequences.length[pieces])
            now[persons] = np.einsum("pi,pij->pj", now[persons], step)
            true[row_of[pieces]] = now[persons]  # A row's last piece has the last word.
    return np.where(sequences.certain[:, None], true, true @ readings)
