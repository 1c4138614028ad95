"""Which of a projection's sexes, ages and states each label of a constraint covers."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from multistate.errors import LabelError
from multistate.kernels.cohorts.controls import Positions
from multistate.labels.age_matching import USUAL_OPEN, Groups
from multistate.labels.ages import AGE_ROUNDING, age_widths
from multistate.labels.align import match_labels, nearest_hint
from multistate.labels.names import AGE, ORIGIN, STATE, listing, show
from multistate.projection.cut_ages import warn_of_open_group


@dataclass(frozen=True)
class Grouping:
    """Groups along one dimension that do not overlap.

    `of_cells` is the group of each label of the population, and `of_labels` that of each label of
    the constraint; -1 is none. `names` are for messages.
    """

    of_cells: Positions
    of_labels: Positions
    names: list[str]


def whole(size: int) -> Grouping:
    """The sum over a dimension that a constraint lacks."""
    return Grouping(np.zeros(size, np.intp), np.zeros(1, np.intp), [""])


def _members(label: object, known: dict[object, int], name: str, what: str) -> list[int]:
    """The positions of a label, or of the parts of one such as "A+B"."""
    if label in known:
        return [known[label]]
    texts = {str(key): position for key, position in known.items()}
    parts = [part.strip() for part in str(label).split("+")]
    if absent := [part for part in parts if part not in texts]:
        wrong = absent[0] if len(parts) > 1 else label
        raise LabelError(
            f"`{name}` has the {what} {show(wrong)}{nearest_hint(wrong, known)}, and `population` "
            f"has only {listing(known)}. Correct the label. For a sum of some, join their labels "
            f"with '+'; for the sum of all, give a constraint without `{what}`."
        )
    if len(set(parts)) < len(parts):
        raise LabelError(f"`{name}` counts a {what} twice in {show(label)}. Name each once.")
    return [texts[part] for part in parts]


def by_label(data: xr.DataArray, persons: xr.DataArray, dim: Hashable, name: str) -> list[Grouping]:
    """The states or sexes of a constraint, in as many sets as keep overlapping ones apart."""
    what, size = STATE if dim == ORIGIN else str(dim), persons.sizes.get(dim, 1)
    if dim not in data.dims:
        return [whole(size)]
    if dim not in persons.dims:
        raise LabelError(f"`{name}` is by `{what}` and `population` is not. Sum it, or select one.")
    if dim not in data.indexes or dim not in persons.indexes:
        match_labels(data, dim, persons, dim, (f"`{name}`", "`population`"))
        return [Grouping(np.arange(size), np.arange(size), [f"{what}={k}" for k in range(size)])]
    known = {label: position for position, label in enumerate(persons.indexes[dim])}
    sets: list[Grouping] = []
    for position, label in enumerate(data.indexes[dim]):
        members = _members(label, known, name, what)
        home = next((own for own in sets if (own.of_cells[members] < 0).all()), None)
        if home is None:
            sets.append(home := Grouping(np.full(size, -1), np.full(data.sizes[dim], -1), []))
        home.of_cells[members] = home.of_labels[position] = len(home.names)
        home.names.append(f"{what}={show(label)}")
    return sets


def _age_name(start: float, end: float) -> str:
    return Groups(np.array([start]), end).name(0)


def by_age_group(data: xr.DataArray, persons: xr.DataArray, name: str, kind: str) -> Grouping:
    """A constraint's sorted ages. Groups finer than the population's are added up to those."""
    step = Groups.of(persons)
    if AGE not in data.dims:
        return whole(len(step.starts))
    bounds = np.append(step.starts, np.inf)
    starts, widths = data[AGE].values.astype(float), age_widths(data, gaps=True)
    starts, ends = (
        np.where(near.any(axis=1), bounds[near.argmax(axis=1)], ages)
        for ages in (starts, starts + widths)
        for near in [np.isclose(ages[:, None], bounds, rtol=0, atol=AGE_ROUNDING)]
    )
    grouping = Grouping(np.full(len(step.starts), -1), np.full(len(starts), -1), [])
    first = 0
    for last, end in enumerate(ends):
        if end not in bounds and last + 1 < len(starts) and starts[last + 1] == end:
            continue
        inside = (step.starts >= starts[first]) & (step.starts < end)
        if starts[first] not in bounds or end not in bounds or (last > first and inside.sum() > 1):
            raise LabelError(
                f"The age group {_age_name(starts[first], ends[first])} of `{name}` does not fit "
                f"those of `population` ({listing(persons[AGE].values, 4)}). Give it for groups "
                "that start and end where those do, or project in single years of age."
            )
        grouping.of_cells[inside] = grouping.of_labels[first : last + 1] = len(grouping.names)
        grouping.names.append(f"age {_age_name(starts[first], end)}")
        first = last + 1
    sliced = len(starts) > 1 and np.allclose(widths[:-1], step.widths[0])
    early = starts[-1] < min(USUAL_OPEN[kind == "deaths"], step.starts[-1])
    if sliced and early and np.isinf(ends[-1]) and kind != "births":
        warn_of_open_group(name, starts[-1])
    return grouping
