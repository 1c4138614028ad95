"""The rows of a panel, checked and coded: who was seen when, and in what state."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from multistate.errors import AssumptionWarning, MissingDataWarning, MultistateError, warn
from multistate.kernels.likelihoods.roundoff import INSTANT
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import nearest_hint
from multistate.labels.checks import report_unused
from multistate.labels.names import AGE, STATE, listing, show
from multistate.panel.state_space import StateSpace, report_unseen
from multistate.regression.design_matrix import HANDLES_MISSING, parts_of, uses

PERSON, WEIGHT = "person", "weight"
OLDEST = 125
CODES = (0, 98, 99)  # Possible ages that surveys also use for an unknown one.


@dataclass(frozen=True)
class Visits:
    """Rows by person and time. `rows` are positions in `frame`, and `seen` is by row and state."""

    frame: pd.DataFrame
    rows: Array
    person: Array
    time: Array
    seen: Array
    certain: Array

    def take(self, which: Array) -> "Visits":
        """Some of the rows."""
        kept: dict[str, Any] = {
            k: v[which] for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return replace(self, **kept)

    @property
    def first(self) -> Array:
        """Whether each row is its person's first."""
        return np.asarray(np.diff(self.person, prepend=-1) != 0)

    @property
    def last(self) -> Array:
        """Whether each row is its person's last."""
        return np.asarray(np.diff(self.person, append=-1) != 0)

    def dead(self, space: StateSpace) -> Array:
        """Whether each row records a death."""
        if space.death is None:
            return np.zeros(len(self.rows), bool)
        return np.asarray(self.seen[:, space.death] & (self.seen.sum(axis=1) == 1))

    def who(self, which: Array) -> str:
        """The persons of some rows, for a message."""
        return f"person {listing(self.frame[PERSON].iloc[self.rows[which]].unique().tolist(), 3)}"

    def refuse(self, bad: Array, problem: str, remedy: str) -> None:
        """Raise an error that names the persons of the rows that are `bad`, if there are any."""
        if bad.any():
            raise MultistateError(f"{problem} for {self.who(bad)}. {remedy}")

    def by_person(self, name: Hashable, remedy: str) -> "pd.Series[Any]":
        """A column that must have one value for each person. Some of their rows may be blank."""
        groups = self.frame[name].iloc[self.rows].groupby(self.person)
        counts, firsts = groups.nunique().to_numpy(), self.take(self.first)
        firsts.refuse(counts == 0, f"The column {name!r} has no value", "Fill it in.")
        firsts.refuse(counts > 1, f"The column {name!r} changes from row to row", remedy)
        return groups.first()

    def weights(self) -> Array:
        """Each person's weight."""
        if WEIGHT not in self.frame:
            return np.ones(self.first.sum())
        numbers(self.frame, WEIGHT, "Give each person's weight as a number.")
        remedy = "Give each person one weight, such as that of their first wave."
        weight = self.by_person(WEIGHT, remedy).to_numpy(dtype=float)
        bad = (weight < 0) | np.isinf(weight)
        self.take(self.first).refuse(bad, "The weight is negative or infinite", "Correct it.")
        return weight


def column_of(frame: pd.DataFrame, column: Any, name: str) -> "pd.Series[Any]":
    """The column that the argument `name` gives."""
    if not isinstance(column, Hashable) or column not in frame:
        raise MultistateError(
            f"`{name}` is {show(column)}{nearest_hint(str(column), list(frame))}, but the panel's "
            f"columns are {listing(frame.columns, 20)}."
        )
    return frame[column]


def numbers(frame: pd.DataFrame, name: Hashable, remedy: str) -> Array:
    """A column that must hold numbers."""
    column = frame[name].infer_objects()
    if not pd.api.types.is_numeric_dtype(column):
        raise MultistateError(f"The column {name!r} does not hold numbers. {remedy}")
    return column.to_numpy(dtype=float, na_value=np.nan)


def _seen(frame: pd.DataFrame, space: StateSpace) -> Array:
    """By row and state; a row with no record allows none."""
    codes, found = pd.factorize(frame[STATE])
    labels = found.tolist()
    if unknown := [label for label in labels if label not in space.records]:
        persons = frame[PERSON][codes == labels.index(unknown[0])].unique().tolist()
        raise MultistateError(
            f"The state {listing(unknown)}{nearest_hint(unknown[0], space.records)} of person "
            f"{listing(persons, 3)} is not among those of `transitions`: "
            f"{listing(space.states, 20)}. Correct it, add its moves, or say in `sets` which "
            "states it may stand for."
        )
    blank = np.zeros(len(space.states), bool)
    return np.array([*(space.records[label] for label in labels), blank])[codes]


def _certain(frame: pd.DataFrame, space: StateSpace, certain: Hashable | None) -> Array:
    if not len(space.confusions):
        if certain is not None:
            report_unused("certain", "no states are `misclassified`")
        return np.ones(len(frame), bool)
    if certain is None:
        return np.zeros(len(frame), bool)
    column = column_of(frame, certain, "certain")
    if not column.isin([True, False, 0, 1]).all():
        raise MultistateError(f"The column {certain!r} of `certain` must be all True or False.")
    return column.to_numpy(dtype=bool)


def _coded(frame: object, space: StateSpace, time: str, certain: Hashable | None) -> Visits:
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise MultistateError(
            f"`panel` must be a DataFrame with rows of {listing([PERSON, time, STATE])}."
        )
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()]
        raise MultistateError(f"`panel` has several columns {listing(twice)}. Keep one.")
    if absent := [name for name in (PERSON, STATE) if name not in frame]:
        raise MultistateError(
            f"`panel` has no column {listing(absent)}; it has {listing(frame.columns, 20)}. "
            "Use `.rename`."
        )
    column_of(frame, time, "time")
    times = numbers(frame, time, "Give ages, or years since some date.")
    person = pd.factorize(frame[PERSON])[0]
    if (person < 0).any():
        raise MultistateError(
            f"The rows {listing(frame.index[person < 0], 3)} have no person. Fill that in."
        )
    seen, sure = _seen(frame, space), _certain(frame, space, certain)
    visits = Visits(frame, np.arange(len(frame)), person, times, seen, sure)
    visits.refuse(np.isinf(times), f"The {time} is infinite", "Correct it.")
    visits.refuse(
        np.isnan(times) & visits.dead(space),
        f"A death has no {time}",
        "To leave it out would lower mortality. Impute it; or give that of the next wave, with "
        "`exact_death` off.",
    )
    return visits.take(np.argsort(person, kind="stable"))


def _check_ages(visits: Visits) -> None:
    """Refuse impossible ages that stand apart from the rest, as centred ones do not."""
    if not pd.api.types.is_numeric_dtype(visits.frame[AGE].infer_objects()):
        return
    ages = numbers(visits.frame, AGE, "")[visits.rows]
    if not len(usual := np.unique(ages[(ages >= 0) & (ages <= OLDEST)])):
        return
    spacing = np.diff(usual).max(initial=1.0)
    for bad, edge in ((ages < 0, usual[0]), (ages > OLDEST, usual[-1])):
        if bad.any() and np.abs(ages[bad] - edge).min() > spacing:
            visits.refuse(
                bad,
                f"The age is {listing([float(age) for age in np.unique(ages[bad])], 3)}",
                "Give it in years; or, if that is a code for an unknown age, make it blank.",
            )


def _report_codes(visits: Visits) -> None:
    """Warn of a possible age that looks like a code, by the gap that it leaves."""
    gap, coded, later = np.diff(visits.time), np.isin(visits.time, CODES), ~visits.first[1:]
    touched = coded[1:] | coded[:-1]
    if (later & ~touched).any():
        odd = later & touched & (gap > max(3 * gap[later & ~touched].max(), 10))
        if (rows := coded & (np.append(odd, False) | np.append(False, odd))).any():
            warn(
                f"The age {listing(np.unique(visits.time[rows]).tolist())} of {visits.who(rows)} "
                "is far from their other rows. If it is a code for an unknown age, make it blank.",
                AssumptionWarning,
            )


def _check_order(visits: Visits, space: StateSpace, time: str) -> None:
    later, gap = ~visits.first, np.diff(visits.time, prepend=np.nan)
    visits.refuse(
        later & (gap < -INSTANT),
        f"The rows are not in order of {time}",
        f"Correct the times, or if they are right sort the rows by {time}.",
    )
    visits.refuse(
        visits.dead(space) & ~visits.last,
        "There are rows after death",
        "Remove them, or correct the death.",
    )
    visits.refuse(
        later & (gap <= INSTANT),
        f"Two rows have the same {time}",
        "Keep one of them, or give the times more exactly.",
    )


def _check_possible(visits: Visits, space: StateSpace) -> None:
    """Follow the true states that each person can be in, and refuse a record that leaves none."""
    readings = np.eye(len(space.states), dtype=bool)  # By true and recorded state.
    readings[tuple(space.confusions.T)] = True
    possible = np.where(visits.certain[:, None], visits.seen, visits.seen @ readings.T)
    rows, going_on = np.flatnonzero(visits.first), ~visits.last
    if space.first_true is not None:
        possible[rows] &= space.first_true > 0
        problem = "The first record cannot come from `first_state`"
        visits.refuse(possible.sum(axis=1) == 0, problem, "Give more states a share in it.")
    reachable, stuck = space.reachable(), np.zeros(len(possible), bool)
    while len(rows := rows[going_on[rows]] + 1):
        possible[rows] &= possible[rows - 1] @ reachable
        stuck[rows] = ~possible[rows].any(axis=1)
        rows = rows[~stuck[rows]]
    if stuck.any():
        at = stuck.argmax()
        before, after = visits.frame[STATE].iloc[visits.rows[at - 1 : at + 1]].tolist()
        raise MultistateError(
            f"No `transitions` can give the records of {visits.who(stuck)}: the first goes from "
            f"{show(before)} at {visits.time[at - 1]:g} to {show(after)} at {visits.time[at]:g}. "
            "Correct the records, allow the move, or list the states as `misclassified`."
        )


def covariates_of(
    frame: pd.DataFrame, formulas: Sequence[str], *, strict: bool = False
) -> list[Any]:
    """The columns that `formulas` use; if `strict`, only those that may not be blank."""
    codes = {code for formula in set(formulas) for part in parts_of(formula) for code in part}
    text = " ".join(code for code in codes if not (strict and HANDLES_MISSING.search(code)))
    return [name for name in frame if uses(text, name)]


def as_visits(
    frame: object, space: StateSpace, time: str, formulas: Sequence[str], certain: Hashable | None
) -> Visits:
    """The rows that can be used, with a warning that counts the others."""
    visits, dropped = _coded(frame, space, time, certain), []

    def without(bad: Array, why: str) -> Visits:
        if not bad.any():
            return visits
        dropped.append(f"{bad.sum()} {why} ({visits.who(bad)})")
        return visits.take(~bad)

    visits = without(np.isnan(visits.time), f"with no {time}")
    visits = without(
        visits.seen.sum(axis=1) == 0, "with no state, which one of `sets` could stand for"
    )
    if time == AGE or AGE in covariates_of(visits.frame, formulas):
        _check_ages(visits)
    _check_order(visits, space, time)
    if time == AGE:
        _report_codes(visits)
    needed = covariates_of(visits.frame, formulas, strict=True)
    # A last row begins no interval, so it needs no covariates.
    blank = visits.frame[needed].isna().to_numpy(dtype=bool)[visits.rows] & ~visits.last[:, None]
    lacking = [name for name, gaps in zip(needed, blank.T, strict=True) if gaps.any()]
    visits = without(blank.sum(axis=1) > 0, f"with a blank in {listing(lacking)}")
    visits = without(visits.first & visits.last, "of persons with no other row to use")
    visits = without((visits.weights() == 0)[visits.first.cumsum() - 1], "with a weight of 0")
    if not len(visits.rows):
        raise MultistateError(
            f"No person has two rows that can be used. Of the rows, there are {'; '.join(dropped)}."
        )
    if dropped:
        total = len(visits.frame)
        warn(
            f"{total - len(visits.rows)} of {total} rows are left out: {'; '.join(dropped)}. Fill "
            "in what is known, or remove them first.",
            MissingDataWarning,
        )
    if space.first_true is None:
        visits = replace(visits, certain=visits.certain | visits.first)
    _check_possible(visits, space)
    report_unseen(space, visits.frame[STATE].iloc[visits.rows].unique().tolist())
    return visits
