"""Say which constraints a projection could not meet, where, and what to do."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from multistate.errors import MultistateError, warn
from multistate.kernels.cohorts.controls import FAMILIES, SIGNS, Outcome
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import quoted
from multistate.labels.names import other_dims, show

# The inputs that give each kind of constraint something to scale.
SOURCES = {
    "population": "`population`",
    "births": "`fertility`",
    "deaths": "`mortality`",
    **dict.fromkeys(FAMILIES["internal"], "`rates`"),
    "immigration": "`immigration`",
    "emigration": "`emigration` or `fixed_emigrants`",
    "net_migration": "`immigration`, `emigration` or `net_migration`",
}

TINY_BALANCE = 1 / 500  # Of the moves behind it. One in thousands is at most half of this.


@dataclass(frozen=True)
class Described:
    """A control in words: the names of its groups and of the cells, by sex, age and state."""

    kind: str
    name: str
    groups: list[list[str]]
    cells: list[list[str]]

    def at(self, position: float, *, cell: bool = False) -> str:
        """The labels of a group or cell in brackets, or nothing for a total of all."""
        names = self.cells if cell else self.groups
        found = np.unravel_index(int(position), [len(own) for own in names])
        labels = [own[k] for own, k in zip(names, found, strict=True) if own[k]]
        return f" ({', '.join(reversed(labels))})" if labels else ""

    def when(self, years: Array, step: int) -> str:
        """The year of a stock, or the step of a flow."""
        start, end = years[step : step + 2]
        if self.kind == "population":
            return f"in {end:g}"
        return f"in {start:g}" if end - start == 1 else f"in the step from {start:g} to {end:g}"


def _conflict(involved: list[tuple[Described, float]], when: str, miss: float) -> str:
    names = " and ".join(f"{quoted(one.name)}{one.at(group)}" for one, group in involved)
    internal = involved[0][0].kind in FAMILIES["internal"]
    moves = "Every move out of a state is a move into another"
    if len(involved) == 1:
        way = (
            f"{moves}, so net moves must sum to 0 over the states, at each age and sex. Give it by "
            "state, and leave one state free, as NaN."
        )
        return f"{names} cannot be met {when}. {way if internal else 'Merge some of its groups.'}"
    return (
        f"{names} conflict {when}: the nearest result misses by {100 * miss:.3g}%. "
        + f"{moves}. " * internal
        + "Make their sums agree, or leave one of them out"
        + ("; if they are rounded, leave one group free, as NaN." if miss < 0.01 else ".")
    )


def _failure(misses: Array, described: list[Described], years: Array, step: int, of: str) -> str:
    """The message for one step of one problem, whose `misses` are by control."""
    outcome = misses[:, 2].max()
    involved = np.flatnonzero(misses[:, 2] == outcome)
    one, (value, group, _) = described[involved[0]], misses[involved[0]]
    when = one.when(years, step) + of
    if outcome == Outcome.CONFLICT:
        return _conflict([(described[k], misses[k, 1]) for k in involved], when, value)
    if outcome == Outcome.NEGATIVE:
        names = dict.fromkeys(quoted(described[k].name) for k in involved if misses[k, 1] == group)
        return (
            f"Meeting {' and '.join(names)} {when} would leave {value:.4g} persons in a cohort"
            f"{one.at(group, cell=True)}. Check that it is in persons a year. If so, bring "
            f"{SOURCES[one.kind]} nearer to it, or give it by age."
        )
    problem = f"{quoted(one.name)}{one.at(group)} cannot be met {when}"
    if outcome == Outcome.HELD and one.kind == "population":
        return (
            f"{problem}: the {value:.6g} persons of `special` count towards it, and are not "
            "scaled. Make the two agree, or merge groups."
        )
    if outcome == Outcome.HELD:
        return (
            f"{problem}: it rests on cohorts in which no one is left, and these are not scaled. "
            f"Change {SOURCES[one.kind]} there, or leave this group free, as NaN."
        )
    if one.kind == "population":
        return (
            f"{problem}: it asks for {value:.6g} persons, and no one who can be scaled is "
            "projected to live there. Merge groups, or leave this one free, as NaN."
        )
    lacking = ("gains" if value > 0 else "losses") if min(SIGNS[one.kind]) < 0 else "none"
    return (
        f"{problem}: it asks for {value / (years[step + 1] - years[step]):.6g} a year, and the "
        f"projection has {'no ' * (lacking != 'none')}{lacking} there to scale. Give some in "
        f"{SOURCES[one.kind]}, or leave this group free, as NaN."
    )


def _warn_if_far(ratios: Array, one: Described, years: Array) -> None:
    """`ratios` to the projection are by (problem, step), and 0 where there is none."""
    signed = min(SIGNS[one.kind]) < 0
    most = 2 if one.name.startswith("constraints") else 20  # `totals`, as without constraints.
    low = (ratios > 0) & (ratios < (TINY_BALANCE if signed else 1 / most))
    if signed:  # A balance may pass through 0, but does not stay that near it.
        low &= low.sum() > 0.9 * (ratios > 0).sum()
    far = (ratios > most) | low
    if far.any():
        step, problem = np.argwhere(far.T)[0]
        unit = "persons" if one.kind == "population" else "persons a year, not over a step"
        what = "all the moves that" if signed else "what"
        warn(
            f"`{one.name}` is {ratios[problem, step]:.3g} times {what} the projection gives "
            f"{one.when(years, step)}. Check its labels, and that it is in {unit}, and in "
            "thousands only if `population` is."
        )


def report(_: xr.DataArray, misses: xr.DataArray, described: list[Described], years: Array) -> None:
    """Raise an error for the first step that failed, or else warn of what is doubtful."""
    stack = other_dims(misses, "_step", "_control", "_miss")
    values = misses.transpose(*stack, "_step", "_control", "_miss").values
    shape, values = values.shape[:-3], values.reshape(-1, *values.shape[-3:])
    outcomes = values[..., 2]  # By problem, step and control.
    if (failed := np.argwhere((outcomes > Outcome.UNEXPLAINED).any(axis=2).T)).size:
        step, problem = failed[0]
        at = zip(stack, np.unravel_index(problem, shape) if stack else (), strict=True)
        labels = ", ".join(f"{dim}={show(misses[dim].values[k])}" for dim, k in at)
        of = f" for {labels}" if labels else ""
        message = _failure(values[problem, step], described, years, step, of)
        raise MultistateError(message[0].upper() + message[1:])
    warned = set()
    for k, one in enumerate(described):
        if (empty := np.argwhere(outcomes[..., k] == Outcome.EMPTY)).size:
            problem, step = empty[0]
            warn(
                f"`{one.name}` is not met where no one is projected to live, as "
                f"{one.when(years, step)}{one.at(values[problem, step, k, 1])}. Merge cells."
            )
        elif one.name.startswith(("constraints", "totals")) and one.name not in warned:
            warned.add(one.name)
            _warn_if_far(values[..., k, 0], one, years)
