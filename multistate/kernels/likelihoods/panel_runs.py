"""A panel's sequences, cut into independent runs and stacked in blocks of like length.

Once a person's state is known for sure, what came before tells nothing more. A run goes from one
such row to the next, so that in a plain panel it is one interval.
"""

from dataclasses import dataclass

import numpy as np

from multistate.kernels.likelihoods.panel_sequences import Sequences
from multistate.kernels.matrices.stacks import Array

BLOCK_CELLS = 131_072
FEW_CELLS = 8_192  # Padding a block of this size costs less than starting another.


@dataclass(frozen=True)
class Block:
    """Runs, padded to the same number of steps with steps that take no time and read nothing."""

    person: Array  # By run, as is `weight`, and in order.
    weight: Array
    start: Array  # By run and state.
    pattern: Array  # By run and step, as are the rest.
    length: Array
    jumps: Array
    record: Array


class Records:
    """The distinct records. `code` gives each row's; the last record allows any state."""

    def __init__(self, sequences: Sequences) -> None:
        self.confusions = np.asarray(sequences.confusions, dtype=int).reshape(-1, 2)
        certain = sequences.certain | (len(self.confusions) == 0)
        self.is_known = certain & (sequences.seen.sum(axis=1) == 1)
        packed = np.packbits(np.column_stack([sequences.seen, certain]), axis=1)
        keys = np.ascontiguousarray(packed).view(f"S{packed.shape[1]}").ravel()
        _, rows, self.code = np.unique(keys, return_index=True, return_inverse=True)
        self.seen = np.vstack([sequences.seen[rows], np.ones(sequences.states)])
        self.certain = np.append(certain[rows], True)[:, None]

    def readings(self, logits: Array) -> tuple[Array, Array]:
        """A record's chance by record and true state; by record and confusion, its derivative."""
        true, recorded = self.confusions.T
        log_odds = np.where(np.eye(self.seen.shape[1]), 0.0, -np.inf)
        log_odds[true, recorded] = logits
        odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
        chances = odds / odds.sum(axis=1, keepdims=True)
        read = self.seen @ chances.T
        slopes = chances[true, recorded] * (self.seen[:, recorded] - read[:, true])
        return np.where(self.certain, self.seen, read), np.where(self.certain, 0.0, slopes)


def _groups(steps: Array, width: int) -> list[Array]:
    """The runs of each block. Those of one step are kept apart, as they have a short cut."""
    order = np.argsort(-steps, kind="stable")
    rising, groups, at = -steps[order], [], 0
    while at < len(order):
        longest = int(steps[order[at]])
        alike, several = np.searchsorted(rising, [-0.7 * longest, -2], side="right")
        cells = longest * width
        stop = max(alike, min(at + FEW_CELLS // cells, several))
        stop = min(stop, at + max(BLOCK_CELLS // cells, 8))
        groups.append(np.sort(order[at:stop]))
        at = stop
    return groups


def blocks_of(sequences: Sequences, records: Records) -> list[Block]:
    """Every run, in one of the blocks."""
    first_row, first_piece = np.asarray(sequences.first_row), np.asarray(sequences.first_piece)
    person = np.repeat(np.arange(len(first_row) - 1), np.diff(first_row))
    is_first = np.diff(person, prepend=-1) > 0
    pieces = np.diff(first_piece)
    if ((pieces == 0) != is_first).any():
        raise ValueError("Pieces must lead up to every row but a person's first.")
    # A first row that is a reading takes a step of no time.
    is_read = is_first & (sequences.first_true is not None)
    first_step = np.append(0, np.cumsum(pieces + is_read))
    is_piece = np.ones(first_step[-1] + 1, dtype=bool)  # The step after the last is the padding.
    is_piece[first_step[:-1][is_read]] = is_piece[-1] = False
    length, jumps = np.zeros(len(is_piece)), np.zeros(len(is_piece))
    pattern, record = np.full(len(is_piece), -1), np.full(len(is_piece), len(records.seen) - 1)
    length[is_piece], pattern[is_piece] = sequences.length, sequences.pattern
    pattern[first_step[:-1][is_read]] = pattern[first_step[1:][is_read]]
    ends = is_read | ~is_first
    record[first_step[1:][ends] - 1] = records.code[ends]
    jumps[first_step[1:][sequences.exact & ~is_first] - 1] = 1.0

    opening = np.flatnonzero(is_first | (records.is_known & ~np.roll(is_first, -1)))
    begin = first_step[opening + ~is_first[opening]]
    steps = np.diff(begin, append=first_step[-1])
    blocks = []
    for runs in _groups(steps, max(len(sequences.pairs), sequences.states)):
        rows, along = opening[runs], np.arange(steps[runs].max())
        at = np.where(along < steps[runs, None], begin[runs, None] + along, -1)
        start = sequences.seen[rows] / sequences.seen[rows].sum(axis=1, keepdims=True)
        if sequences.first_true is not None:
            start[is_first[rows]] = sequences.first_true
        # Padding borrows the run's own rates, which are finite if the run's are.
        patterns = np.where(at < 0, pattern[at[:, :1]], pattern[at])
        weight = np.asarray(sequences.weight, dtype=float)[person[rows]]
        blocks.append(
            Block(person[rows], weight, start, patterns, length[at], jumps[at], record[at])
        )
    return blocks
