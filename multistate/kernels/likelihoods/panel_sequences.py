"""What a panel survey saw, as the plain arrays that its likelihood needs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Sequences:
    """Each person's records, sorted by person and time, and the time between them.

    Attributes
    ----------
    states
        The number of states. Death, if any, is a state like the others.
    pairs
        (transition, 2): the origin and destination of each rate.
    first_row
        (persons + 1,): offsets into the rows. Everyone has two rows or more.
    seen
        (row, state): the states that the record allows; several for a set.
    certain
        (row,): the record is not subject to misclassification.
    exact
        (row,): the row's one state was entered at exactly this time, from an unknown state.
    first_piece
        (rows + 1,): offsets into the pieces that lead up to each row. A person's first row has
        none, and every other row has one or more, which may be of length 0.
    length, pattern
        (piece,): how long a piece lasts, and the row of the design that gives its constant rates.
    weight
        (person,).
    confusions
        (confusion, 2): the (true, recorded) pairs that can occur. Each has one multinomial
        logit, against a true record.
    first_true
        (state,): the known mix of true states at the first row, which is then a reading like any
        other. With None the likelihood is conditional on the first row, and a set there has equal
        shares.
    """

    states: int
    pairs: NDArray[np.integer]
    first_row: NDArray[np.integer]
    seen: NDArray[np.bool_]
    certain: NDArray[np.bool_]
    exact: NDArray[np.bool_]
    first_piece: NDArray[np.integer]
    length: NDArray[np.float64]
    pattern: NDArray[np.integer]
    weight: NDArray[np.float64]
    confusions: NDArray[np.integer]
    first_true: NDArray[np.float64] | None = None
