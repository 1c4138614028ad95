"""A table of episodes, checked and coded."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from multistate.errors import MultistateError, RepairWarning, warn
from multistate.exits.episode_times import as_times, refuse_rows, warn_before_birth
from multistate.kernels.likelihoods.roundoff import INSTANT
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import nearest_hint
from multistate.labels.names import DESTINATION, ORIGIN, listing, show
from multistate.wording import either

COLUMNS = ("person", ORIGIN, DESTINATION, "start", "stop")
CENSORED = -1
NO_STATES = ("censored", "cens", "nan", "none", "null", "<na>", "n/a", "missing")


@dataclass(frozen=True)
class Episodes:
    """Episodes of positive length, by person and time. States and persons are positions.

    `destination` is `CENSORED` where there is no move; `rows` are positions in `frame`.
    """

    frame: pd.DataFrame
    states: list[Any]
    rows: Array
    person: Array
    origin: Array
    destination: Array
    start: Array
    stop: Array
    weight: Array

    def take(self, which: Array) -> "Episodes":
        """Some of the episodes."""
        kept: dict[str, Any] = {
            k: v[which] for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return replace(self, **kept)

    def from_age(self, age: float) -> "Episodes":
        """What happens from `age` on, a move at that very age included."""
        later = self.take(self.stop >= age)
        return replace(later, start=np.maximum(later.start, age))

    def code(self, state: Hashable, name: str) -> int:
        """The position of a state that the argument `name` gives."""
        if state not in self.states:
            raise MultistateError(
                f"`{name}` is {show(state)}{nearest_hint(state, self.states)}, but the episodes' "
                f"states are {listing(self.states)}."
            )
        return self.states.index(state)

    def covariates(self) -> pd.DataFrame:
        """The episodes' own rows of the table."""
        return self.frame.iloc[self.rows].reset_index(drop=True)


def _coded_states(frame: pd.DataFrame) -> tuple[list[Any], Array, Array]:
    (origin, left), (destination, entered) = (pd.factorize(frame[name]) for name in COLUMNS[1:3])
    states = list(dict.fromkeys([*left.tolist(), *(s for s in entered.tolist() if s != "")]))
    if isinstance(frame[ORIGIN].dtype, pd.CategoricalDtype):
        ordered = [state for state in frame[ORIGIN].cat.categories.tolist() if state in states]
        states = list(dict.fromkeys([*ordered, *states]))
    if marks := [s for s in states if str(s).casefold() in NO_STATES and s not in left.tolist()]:
        way = either("make it a missing value", f"use --missing {marks[0]}")
        warn(f"The destination {show(marks[0])} counts as a move. If it marks censoring, {way}.")
    position = {state: k for k, state in enumerate(states)}
    codes = (
        np.array([*(position.get(s, CENSORED) for s in found.tolist()), CENSORED])
        for found in (left, entered)
    )
    return states, next(codes)[origin], next(codes)[destination]


def _check_sequence(episodes: Episodes, tolerance: float) -> Array:
    """Refuse impossible histories, and close the gaps and overlaps that are round-off.

    Returns which episodes begin as the one before ends.
    """
    same = episodes.person[1:] == episodes.person[:-1]
    gap, later = episodes.start[1:] - episodes.stop[:-1], episodes.rows[1:]
    refuse_rows(
        episodes.frame,
        later[same & (gap < -tolerance)],
        "Episodes overlap",
        "Each must start when the last has stopped.",
    )
    joined = same & (gap <= tolerance)
    arrived = np.where(episodes.destination == CENSORED, episodes.origin, episodes.destination)
    refuse_rows(
        episodes.frame,
        later[joined & (arrived[:-1] != episodes.origin[1:])],
        "An episode's origin is not the destination of the one before",
        "Correct one of them, or add the missing episode.",
    )
    episodes.start[1:][joined] = episodes.stop[:-1][joined]
    return np.append(False, joined)


def _without_instants(episodes: Episodes, joined: Array) -> Episodes:
    instant = episodes.stop - episodes.start <= INSTANT
    if not instant.any():
        return episodes
    for k in np.flatnonzero(instant & joined)[::-1]:
        if episodes.destination[k] != CENSORED:
            episodes.destination[k - 1] = episodes.destination[k]
    persons = pd.unique(episodes.frame["person"].to_numpy()[episodes.rows[instant]])
    warn(
        f"{instant.sum()} episodes have zero length (person {listing(persons, 3)}). Moves at one "
        "instant count as one, from the first origin to the last destination; a move with no time "
        "at risk before it is not counted. Give the episodes a length to count each move.",
        RepairWarning,
    )
    return episodes.take(~instant)


def as_episodes(frame: object, bounds: ArrayLike = (0.0,)) -> Episodes:
    """Check a DataFrame of episodes. A time within round-off of one of `bounds` is put on it."""
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise MultistateError(f"`episodes` must be a DataFrame with rows of {listing(COLUMNS)}.")
    if absent := [name for name in COLUMNS if name not in frame]:
        raise MultistateError(
            f"`episodes` has no column {listing(absent)}; it has {listing(frame.columns)}. "
            "Use `.rename`."
        )
    states, origin, destination = _coded_states(frame)
    person, bounds = pd.factorize(frame["person"])[0], np.asarray(bounds, dtype=float)
    start, stop, tolerance = as_times(frame, bounds)
    weight = np.ones(len(frame))
    if "weight" in frame:
        weight = pd.to_numeric(frame["weight"], errors="coerce").to_numpy(
            dtype=float, na_value=np.nan
        )
    for bad, problem, remedy in (
        ((person < 0) | (origin < 0), "The person or origin is missing", "Fill it in."),
        (stop < start - tolerance, "An episode stops before its start", "Correct the times."),
        (~(np.isfinite(weight) & (weight >= 0)), "A weight is negative or missing", "Correct it."),
    ):
        refuse_rows(frame, np.flatnonzero(bad), problem, remedy)
    if bounds[0] >= 0:
        warn_before_birth(frame, start)
    stop = np.maximum(start, stop)
    episodes = Episodes(
        frame, states, np.arange(len(frame)), person, origin, destination, start, stop, weight
    )
    step = np.diff(person)
    if not ((step > 0) | (step == 0) & (start[1:] >= stop[:-1] - tolerance)).all():
        episodes = episodes.take(np.lexsort((stop, start, person)))
    episodes = _without_instants(episodes, _check_sequence(episodes, tolerance))
    episodes.destination[episodes.destination == episodes.origin] = CENSORED
    if not (episodes.weight > 0).all():
        episodes = episodes.take(episodes.weight > 0)
    if not len(episodes.rows):
        raise MultistateError(
            "No episode has both a length and a weight above 0. Check the columns."
        )
    return episodes
