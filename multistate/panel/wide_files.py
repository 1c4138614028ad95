"""Survey files as they are delivered: a column for each wave, coded states, deaths kept apart."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from multistate.errors import MultistateError, warn
from multistate.labels.names import AGE, STATE, listing, show
from multistate.panel.visits import OLDEST, PERSON, column_of, numbers

WAVE = "#"
YEARS = (1800, 2200)


def wave_columns(frame: pd.DataFrame, pattern: str) -> dict[int, Hashable]:
    """The columns like `pattern`, by rising wave. Its number stands for "#", or else comes last."""
    before, marked, after = pattern.partition(WAVE)
    joint = "" if marked else r"[_. ]?(?:w|wave)?[_. ]?"
    shape = re.compile(rf"{re.escape(before)}{joint}(\d+){re.escape(after)}", re.IGNORECASE)
    found: dict[int, Hashable] = {}
    for name in frame:
        if (match := shape.fullmatch(str(name))) is None:
            continue
        if (other := found.setdefault(int(match[1]), name)) != name:
            raise MultistateError(
                f"Both {show(other)} and {show(name)} would be wave {int(match[1])} of "
                f"{pattern!r}. Spell the name out, with {WAVE} for the wave's number."
            )
    return dict(sorted(found.items()))


def _waves(frame: pd.DataFrame, patterns: Mapping[str, str], time: str) -> dict[str, Any]:
    """By name and wave, the column that holds it."""
    found = {name: wave_columns(frame, pattern) for name, pattern in patterns.items()}
    for name, columns in found.items():
        if not columns:
            raise MultistateError(
                f"No column is {patterns[name]!r} with a wave's number; there are "
                f"{listing(frame.columns, 20)}. Say which hold the {name} with `wide` "
                f"{name}=PATTERN, in which {WAVE} stands for the number."
            )
    if untimed := [column for wave, column in found[STATE].items() if wave not in found[time]]:
        raise MultistateError(
            f"There is no column of {time} to go with {listing(untimed)}, only "
            f"{listing(found[time].values(), 20)}. Add it, or leave that wave out."
        )
    if idle := [c for one in found.values() for wave, c in one.items() if wave not in found[STATE]]:
        warn(f"{listing(idle)} has no effect: there is no column of states for that wave.")
    return found


def from_wide(frame: pd.DataFrame, patterns: Mapping[str, str], time: str) -> pd.DataFrame:
    """A row for each person and wave, those missed included. `patterns` are by new column."""
    found = _waves(frame, patterns, time)
    if PERSON not in frame:
        frame = frame.assign(**{PERSON: [f"in row {k + 1}" for k in range(len(frame))]})
    if len(twice := frame[PERSON][frame[PERSON].duplicated()].dropna()):
        raise MultistateError(
            f"A wide file has one row for each person, but {listing(twice.unique(), 3)} "
            "has several. Keep one, or give each person a number of their own."
        )
    varying = [column for columns in found.values() for column in columns.values()]
    if clash := [name for name in found if name in frame]:
        warn(f"The column {listing(clash)} has no effect: those of the waves take its place.")
    fixed = frame.drop(columns=[*varying, *clash]).reset_index(drop=True)
    waves = list(found[STATE])
    long = fixed.iloc[np.repeat(np.arange(len(frame)), len(waves))].reset_index(drop=True)
    for name, columns in found.items():
        values = np.full((len(frame), len(waves)), np.nan, dtype=object)  # By person and wave.
        for k, wave in enumerate(waves):
            if wave in columns:
                values[:, k] = frame[columns[wave]].to_numpy(dtype=object, na_value=np.nan)
        long[name] = pd.Series(values.ravel()).infer_objects()
        kinds = [frame[column].dtype for column in columns.values()]
        # The order of categories decides which one is the reference.
        if name != STATE and all(isinstance(kind, pd.CategoricalDtype) for kind in kinds):
            order = dict.fromkeys(c for one in columns.values() for c in frame[one].cat.categories)
            long[name] = pd.Categorical(long[name], list(order))
    return long


def labelled(
    states: "pd.Series[Any]", labels: Mapping[str, str], known: Sequence[str]
) -> "pd.Series[Any]":
    """`states` with `labels` for their codes. The `known` ones need none."""
    found = states.dropna().unique().tolist()
    if bare := [code for code in found if code not in (*labels, *labels.values(), *known)]:
        raise MultistateError(
            f"`states` has no label for the state {listing(bare)}. Add it; or, if it means that "
            f"the state is unknown, say `missing={bare[0]}`."
        )
    if idle := [code for code in labels if code not in found]:
        warn(f"`states` has no effect for {listing(idle)}: the states are {listing(found, 20)}.")
    return states.replace(dict(labels))


def without_repeated_deaths(panel: pd.DataFrame, death: str) -> pd.DataFrame:
    """Without the waves that say again that someone is dead."""
    dead = panel[STATE] == death
    return panel[~(dead & (dead.groupby(panel[PERSON], dropna=False).cumsum() > 1))]


def _refuse(persons: "pd.Series[Any]", problem: str, remedy: str) -> None:
    if len(persons):
        raise MultistateError(f"{problem} for person {listing(persons.unique(), 3)}. {remedy}")


def _own_time(panel: pd.DataFrame, column: str, name: str, time: str) -> "pd.Series[Any]":
    """A time that each person has once, on all their rows."""
    column_of(panel, column, name)
    values = pd.Series(numbers(panel, column, f"Give it as {time} is given."), panel.index)
    groups = values.groupby(panel[PERSON], dropna=False)
    changing = groups.transform("nunique") > 1
    _refuse(panel[PERSON][changing], f"The column {column!r} changes from row to row", "Keep one.")
    if time == AGE and len(high := values[values > OLDEST]):
        dates = high.nunique() > 3 or high.between(*YEARS).any()
        _refuse(
            panel[PERSON][values > OLDEST],
            f"The column {column!r} is over {OLDEST}",
            "These look like dates. Subtract the date of birth, to give ages in years."
            if dates
            else f"Give ages; or, if it is a code, say `missing={values.max():g}`.",
        )
    return groups.transform("first")


def _last_seen(panel: pd.DataFrame, time: str, death: str) -> "pd.Series[Any]":
    """On each row, when its person was last seen alive."""
    times = pd.Series(numbers(panel, time, "Give ages, or years since some date."), panel.index)
    alive = panel[STATE].notna() & (panel[STATE] != death)
    return times.where(alive).groupby(panel[PERSON], dropna=False).transform("max")


def _ended(panel: pd.DataFrame, ends: "pd.Series[Any]", time: str, state: str) -> pd.DataFrame:
    """With a last row in `state` for those who have one of `ends`."""
    last = ends.notna() & ~panel[PERSON].duplicated(keep="last")
    rows = panel[last].copy()
    rows[time], rows[STATE] = ends[last], state
    return pd.concat([panel, rows], ignore_index=True)


def with_deaths(panel: pd.DataFrame, column: str, time: str, death: str) -> pd.DataFrame:
    """With a row for each death at the time in `column`, in place of any wave that reports it."""
    died, reported = _own_time(panel, column, "death_age", time), panel[STATE] == death
    _refuse(
        panel[PERSON][reported & died.isna()],
        f"A wave reports a death, but {column!r} is blank",
        "To leave it out would lower mortality. Impute it, as the middle of its interval.",
    )
    _refuse(
        panel[PERSON][died <= _last_seen(panel, time, death)],
        f"The death in {column!r} is no later than a wave seen alive",
        "Correct it, or give it more exactly. Name a code for the living in `missing`.",
    )
    ended = _ended(panel, died, time, death)
    return ended.drop(index=np.flatnonzero(reported).tolist()).reset_index(drop=True)


def with_survival(
    panel: pd.DataFrame, column: str, time: str, death: str, label: str
) -> pd.DataFrame:
    """With a row in the set `label` for survivors that `column` traces past their last wave."""
    until = _own_time(panel, column, "alive_age", time)
    died = (panel[STATE] == death).groupby(panel[PERSON], dropna=False).transform("any")
    return _ended(panel, until.where(~died & (until > _last_seen(panel, time, death))), time, label)


def report_late_deaths(panel: pd.DataFrame, time: str, death: str) -> None:
    """Warn where deaths seem to have been traced for longer than survivors were."""
    times = pd.Series(numbers(panel, time, "Give ages, or years since some date."), panel.index)
    gaps, dead = times.groupby(panel[PERSON]).diff(), panel[STATE] == death
    longest = gaps[~dead].quantile(0.99)
    if (late := int((gaps[dead] > longest).sum())) > max(0.05 * dead.sum(), 2):
        warn(
            f"{late} of {dead.sum()} deaths come over {longest:.1f} years after the last wave, "
            "longer than survivors go unseen. If deaths were traced beyond the waves, mortality "
            "comes out too high: give the age to which survivors were traced with `alive_age`."
        )
