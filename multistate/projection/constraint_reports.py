"""Say which constraints a projection could not meet, where, and what to do."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from multistate.errors import MultistateError, warn
from multistate.kernels.cohorts.controls import FAMILIES, SIGNS, Control, Outcome
from multistate.kernels.cohorts.disagreements import Disagreement, disagreement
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


def _figures(*values: float) -> list[str]:
    """With the digits that tell them apart."""
    gap = abs(values[0] - values[-1]) or abs(values[0]) or 1.0
    return [f"{value:,.{max(0, 1 - int(np.floor(np.log10(gap))))}f}" for value in values]


def _sums(found: Disagreement, involved: list[Described], span: float) -> str:
    """What each side of a disagreement gives, and where."""
    one = involved[found.one]
    places = np.unravel_index(np.flatnonzero(found.cells), [len(names) for names in one.cells])
    parts = []
    for names, place in zip(one.cells[::-1], map(np.unique, places[::-1]), strict=True):
        if len(place) < len(names):
            more = f" and {len(place) - 3} more"
            parts.append(" + ".join(names[k] for k in place[:3]) + more * (len(place) > 3))
    stock = one.kind == "population"
    own, others = _figures(*np.array([found.own, found.others]) / (1 if stock else span))
    rest = [quoted(other.name) for other in involved if other is not one]
    size = f" ({100 * abs(found.others / found.own - 1):.2g}%" if found.own > 0 else ""
    size += f" {'more' if found.others > found.own else 'less'})" * bool(size)
    return (
        f"{'for ' + ', '.join(parts) if parts else 'in all'}, {quoted(one.name)} gives {own} "
        f"{'persons' if stock else 'a year'}, and {rest[0] if len(rest) == 1 else 'the rest'} "
        f"{'gives' if len(rest) == 1 else 'give'} {others}{size}"
        + " for only a part of them"
        * (not found.same_cells)
    )


def _conflict(
    misses: Array, involved: list[Described], found: Disagreement | None, when: str, span: float
) -> str:
    """The message for the `involved`, whose `misses` these are."""
    internal = involved[0].kind in FAMILIES["internal"]
    moves = "Every move out of a state is a move into another"
    if len(involved) == 1:
        way = (
            f"{moves}, so net moves must sum to 0 over the states, at each age and sex. Give it by "
            "state, and leave one state free, as NaN."
        )
        name = quoted(involved[0].name) + ("" if internal else involved[0].at(misses[0, 1]))
        return f"{name} cannot be met {when}. {way if internal else 'Merge some of its groups.'}"
    names = [*dict.fromkeys(quoted(one.name) for one in involved)]
    miss = misses[0, 0] if found is None else found.share
    if found is None:
        places = (quoted(x.name) + x.at(k) for x, k in zip(involved, misses[:, 1], strict=True))
        how = f"the nearest result misses them by up to {100 * miss:.2g}%, at " + " and ".join(
            places
        )
    else:
        how = _sums(found, involved, span)
    who = " and ".join(names) if len(names) > 1 else f"The groups of {names[0]}"
    return (
        f"{who} conflict {when}: {how}. "
        + f"{moves}. " * internal
        + "Make their sums agree, or leave one of them out"
        + ("; if they are rounded, leave one group free, as NaN." if miss < 0.01 else ".")
    )


def _failure(
    misses: Array,
    held: list[tuple[Control, Array]],
    described: list[Described],
    years: Array,
    step: int,
    of: str,
) -> str:
    """The message for one step of one problem. `misses` and the targets `held` are by control."""
    outcome = misses[:, 2].max()
    involved = np.flatnonzero(misses[:, 2] == outcome)
    one, (value, group, _) = described[involved[0]], misses[involved[0]]
    when = one.when(years, step) + of
    if outcome == Outcome.CONFLICT:
        found = disagreement([held[k][0] for k in involved], [held[k][1] for k in involved])
        span = years[step + 1] - years[step]
        return _conflict(misses[involved], [described[k] for k in involved], found, when, span)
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


def report(
    _: xr.DataArray,
    misses: xr.DataArray,
    *targets: xr.DataArray,
    controls: list[Control],
    described: list[Described],
    years: Array,
) -> None:
    """Raise an error for the first step that failed, or else warn of what is doubtful."""
    stack = other_dims(misses, "_step", "_control", "_miss")
    values = misses.transpose(*stack, "_step", "_control", "_miss").values
    shape, values = values.shape[:-3], values.reshape(-1, *values.shape[-3:])
    outcomes = values[..., 2]  # By problem, step and control.
    if (failed := np.argwhere((outcomes > Outcome.UNEXPLAINED).any(axis=2).T)).size:
        step, problem = failed[0]
        at = dict(zip(stack, np.unravel_index(problem, shape) if stack else (), strict=True))
        held = [
            (control, target.isel(at | {"_step": step}, missing_dims="ignore").values)
            for control, target in zip(controls, targets, strict=True)
        ]
        labels = ", ".join(f"{dim}={show(misses[dim].values[k])}" for dim, k in at.items())
        of = f" for {labels}" if labels else ""
        message = _failure(values[problem, step], held, described, years, step, of)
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
