"""Checks that a panel's ages, times and states mean what the model takes them to mean."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from multistate.errors import AssumptionWarning, MultistateError, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import AGE, listing, named_dead, show
from multistate.panel.state_space import StateSpace
from multistate.panel.visits import Visits

UNITS = {"quarters": 4.0, "months": 12.0, "weeks": 52.18, "days": 365.25}
SLACK = 1.5  # The factor by which rounded ages may seem to run faster or slower than time.


def _values(visits: Visits, name: str) -> Array:
    """A column on the rows used; all NaN if it is absent or does not hold numbers."""
    if name in visits.frame:
        column = visits.frame[name].infer_objects()
        if pd.api.types.is_numeric_dtype(column):
            return np.asarray(column.to_numpy(dtype=float, na_value=np.nan)[visits.rows])
    return np.full(len(visits.rows), np.nan)


def check_pace(visits: Visits, space: StateSpace, time: str, *, uses_age: bool) -> None:
    """Check that age rises by 1 in a unit of `time`, where a result depends on that."""
    if time == AGE:
        return
    aged, passed = np.diff(_values(visits, AGE)), np.diff(visits.time)
    # The row of a death or of tracing often repeats the last interview's age.
    interview = (visits.seen.sum(axis=1) == 1) & ~visits.dead(space)
    telling = (interview & ~visits.first)[1:] & np.isfinite(aged)
    aged, passed, person = aged[telling], passed[telling], visits.person[1:][telling]
    if not len(aged):
        return
    if not aged.any():
        if uses_age and np.bincount(person, passed).max() > 1:
            raise MultistateError(
                f"The column 'age' is the same in all of a person's rows while {time!r} advances, "
                "but it is taken as the current age. If it is the age at the first row, add the "
                "years since then. To keep it as a fixed covariate, give it another name."
            )
        return
    pace = passed.sum() / np.abs(aged).sum()
    if 1 / SLACK < pace < SLACK or np.abs(aged).sum() < 10:  # Few birthdays say little.
        return
    unit = [name for name, size in UNITS.items() if 1 / SLACK < pace / size < SLACK]
    problem = (
        f"The column {time!r} rises by {pace:.3g} for each year of age, but `time` is taken to be "
        "in years. "
    ) + (
        f"If it is in {unit[0]}, divide it by {UNITS[unit[0]]:g}."
        if unit
        else "Give both in years, with the age at each row."
    )
    if uses_age:
        raise MultistateError(problem)
    warn(problem, AssumptionWarning)


def report_no_exits(visits: Visits, space: StateSpace) -> None:
    """Warn of a state that `transitions` lead out of, though the records all end in it."""
    going_on = ~visits.last
    alone = visits.seen & (visits.seen.sum(axis=1) == 1)[:, None]
    for k in np.unique(space.pairs[:, 0]):
        state, followed = space.states[k], alone[:, k] & going_on
        left = (followed[:-1] & ~visits.seen[1:, k]).any()
        if alone[:, k].any() and not left and (not followed.any() or named_dead([state])):
            warn(
                f"No one is seen to leave {show(state)}, so the data say next to nothing of its "
                "rates. Take its moves out of `transitions`; if it is death, name it as `death`.",
                AssumptionWarning,
            )


def check_overlap(visits: Visits, axis: str, first: float, top: float) -> bool:
    """Whether the ages from `first` to `top` meet those observed. Refuses them if far away."""
    seen = _values(visits, axis)
    if np.isnan(seen).all():
        return True
    low, high = np.nanmin(seen), np.nanmax(seen)
    if (distance := max(first - high, low - top)) <= 0:
        return True
    problem = (
        f"`ages` starts at {first:g} and stands for {axis!r}, which the panel follows only from "
        f"{low:.5g} to {high:.5g}, so every rate would be extrapolated. Give values in that range"
    ) + ("." if axis == AGE else "; or, to predict by age, use a column 'age' in `formula`.")
    if distance > high - low:
        raise MultistateError(problem)
    warn(problem, AssumptionWarning)
    return False


def report_unlike(visits: Visits, profiles: pd.DataFrame, names: Sequence[str]) -> None:
    """Warn of profiles whose numbers lie outside those of the panel."""
    for name in names:
        if np.isnan(seen := _values(visits, name)).all():
            continue
        low, high = np.nanmin(seen), np.nanmax(seen)
        wanted = pd.to_numeric(profiles[name], errors="coerce").astype(float)
        if len(outside := wanted[(wanted < low) | (wanted > high)]):
            warn(
                f"`profiles` has {name} = {listing(outside.unique().tolist())}, but in the panel "
                f"it runs from {low:.5g} to {high:.5g}, so those rates are extrapolated. Check how "
                "it is coded.",
                AssumptionWarning,
            )
