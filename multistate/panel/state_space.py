"""The states of a panel model, the moves between them, and what a record says about them."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from multistate.errors import MultistateError, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import nearest_hint
from multistate.labels.checks import report_unused
from multistate.labels.names import listing, show

Pair = tuple[Hashable, Hashable]


@dataclass(frozen=True)
class StateSpace:
    """`pairs` and `confusions` hold positions in `states`, of which `death` is the last.

    `records` gives, for each label that a row may have, the states that it stands for.
    """

    states: list[Any]
    pairs: Array
    death: int | None
    records: dict[Hashable, Array]
    confusions: Array
    first_true: Array | None

    @property
    def living(self) -> list[Any]:
        """The states but death."""
        return self.states[: self.death]

    @property
    def moves(self) -> list[Pair]:
        """The transitions, by their states' labels."""
        return [(self.states[i], self.states[j]) for i, j in self.pairs]

    @property
    def names(self) -> list[str]:
        """The labels of the dimension `transition`."""
        return [f"{origin} -> {destination}" for origin, destination in self.moves]

    def position(self, pair: Any, name: str) -> int:
        """Which transition the argument `name` means by `pair`."""
        if not is_pair(pair) or tuple(pair) not in self.moves:
            raise MultistateError(
                f"`{name}` names {show(pair)}, which is not one of the `transitions`: "
                f"{listing(self.moves, 20)}. Correct it, or add it to them."
            )
        return self.moves.index(tuple(pair))

    def reachable(self) -> Array:
        """By origin and destination, whether any number of moves leads there."""
        from scipy.sparse.csgraph import shortest_path

        direct = np.zeros((len(self.states),) * 2)
        direct[tuple(self.pairs.T)] = 1.0
        return np.asarray(np.isfinite(shortest_path(direct)))


def is_pair(value: Any) -> bool:
    """Whether `value` is two labels."""
    sequence = isinstance(value, tuple | list | np.ndarray)
    return sequence and len(value) == 2 and all(np.isscalar(label) for label in value)


def _pairs(given: Any, name: str, meaning: str) -> list[Pair]:
    items = list(given) if isinstance(given, Iterable) else []
    if not items or not all(map(is_pair, items)):
        raise MultistateError(
            f"`{name}` must be a list of ({meaning}) pairs, such as [('well', 'ill')]."
        )
    pairs = [(np.asarray(one).item(), np.asarray(other).item()) for one, other in items]
    if same := [pair for pair in pairs if pair[0] == pair[1]]:
        raise MultistateError(f"`{name}` pairs a state with itself: {listing(same)}. Leave it out.")
    if twice := [pair for k, pair in enumerate(pairs) if pair in pairs[:k]]:
        raise MultistateError(f"`{name}` repeats {listing(twice)}. Give each pair once.")
    return pairs


def _code(state: Any, states: list[Any], name: str) -> int:
    if not np.isscalar(state) or state not in states:
        raise MultistateError(
            f"`{name}` names {show(state)}{nearest_hint(state, states)}, but the states of "
            f"`transitions` are {listing(states, 20)}."
        )
    return states.index(state)


def _records(states: list[Any], sets: Any) -> dict[Hashable, Array]:
    records: dict[Hashable, Array] = dict(zip(states, np.eye(len(states), dtype=bool), strict=True))
    if sets is None:
        return records
    if not isinstance(sets, Mapping) or any(np.isscalar(s) or not len(s) for s in sets.values()):
        raise MultistateError(
            "`sets` must give a list of states for each label, as in {'alive': ['well', 'ill']}."
        )
    for label, members in sets.items():
        if label in states:
            raise MultistateError(f"{show(label)} is both a state and one of `sets`. Rename one.")
        records[label] = np.isin(range(len(states)), [_code(s, states, "sets") for s in members])
    return records


def _confusions(states: list[Any], given: Any, death: Hashable | None) -> Array:
    pairs = [] if given is None else _pairs(given, "misclassified", "true, recorded")
    if any(death in pair for pair in pairs):
        raise MultistateError(
            f"A death is taken as certain. Leave {show(death)} out of `misclassified`."
        )
    codes = [[_code(state, states, "misclassified") for state in pair] for pair in pairs]
    return np.array(codes, dtype=int).reshape(-1, 2)


def _first_true(states: list[Any], given: Any) -> Array:
    shares = np.zeros(len(states))
    for state, share in (given if isinstance(given, Mapping) else {given: 1.0}).items():
        shares[_code(state, states, "first_state")] = share
    if not (shares >= 0).all() or abs(shares.sum() - 1) > 1e-6:
        raise MultistateError(
            f"The shares of `first_state` must be positive and add up to 1, not {shares.sum():g}."
        )
    return shares


def state_space(
    transitions: Any, death: Hashable | None, sets: Any, misclassified: Any, first_state: Any
) -> StateSpace:
    """Check the arguments of `fit_panel` that name states."""
    moves = _pairs(transitions, "transitions", "origin, destination")
    states = list(dict.fromkeys([*(move[0] for move in moves), *(move[1] for move in moves)]))
    if death is not None:
        states.append(states.pop(_code(death, states, "death")))
        if after := [move for move in moves if move[0] == death]:
            raise MultistateError(
                f"No one can leave {show(death)}, the state of `death`. Take {listing(after)} out "
                "of `transitions`, whose pairs are (origin, destination)."
            )
    if first_state is not None and misclassified is None and sets is None:
        report_unused("first_state", "with no `misclassified` or `sets`, first states are known")
        first_state = None
    return StateSpace(
        states,
        np.array([[states.index(state) for state in move] for move in moves]),
        None if death is None else len(states) - 1,
        _records(states, sets),
        _confusions(states, misclassified, death),
        None if first_state is None else _first_true(states, first_state),
    )


def report_unseen(space: StateSpace, labels: list[Any]) -> None:
    """Warn of the states and sets that are not among the `labels` of the rows."""
    if idle := [label for label in space.records if label not in labels]:
        warn(
            f"No row that is used has the state {listing(idle)}. Check the spelling, or take it "
            "out of `transitions` or `sets`."
        )
