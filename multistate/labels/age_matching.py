"""Bring inputs that each have their own age groups to the same ones.

An intensity is constant within its groups, and is averaged only with weights. An amount is added
up, and is shared out only with weights. The weights are a life table's person-years.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import permutations

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import (
    AGE_ROUNDING,
    age_widths,
    along_age,
    by_age,
    combine_ages,
    has_numeric_ages,
    with_ages,
)
from multistate.labels.align import quoted
from multistate.labels.names import AGE, AGE_WIDTH, MORTALITY, labels_of
from multistate.wording import either

# From what age an open group raises no doubt, by whether it is an amount that meets another.
USUAL_OPEN = {False: 65, True: 85}


@dataclass(frozen=True)
class Groups:
    """Age groups with no gaps: their rising lower bounds, and where the last one ends."""

    starts: Array
    end: float

    @classmethod
    def of(cls, data: xr.DataArray) -> "Groups":
        """The groups of an array that is sorted by age."""
        starts = labels_of(data, AGE).astype(float)
        return cls(starts, float(starts[-1] + age_widths(data)[-1]))

    @property
    def widths(self) -> Array:
        """Infinite for an open last group."""
        return np.diff(self.starts, append=self.end)

    def holding(self, ages: Array) -> Array:
        """The position of the group that each age falls in."""
        return np.searchsorted(self.starts, ages, side="right") - 1

    def cut_at(self, ages: Array) -> "Groups":
        """The same span, with further bounds at those `ages` that lie inside it."""
        inside = ages[(ages > self.starts[0]) & (ages < self.end)]
        return Groups(np.union1d(self.starts, inside), self.end)

    def snapped(self, known: Array) -> "Groups":
        """The groups, with bounds that differ from `known` ones by round-off made equal to them."""
        bounds = np.append(self.starts, self.end)
        near = np.abs(bounds[:, None] - known) <= AGE_ROUNDING
        bounds = np.where(near.any(axis=1), known[near.argmax(axis=1)], bounds)
        return Groups(bounds[:-1], float(bounds[-1]))

    def name(self, position: int) -> str:
        """A group as people write it: "5-9" or "85+"."""
        start, width = self.starts[position], self.widths[position]
        if np.isinf(width):
            return f"{start:g}+"
        if width == 1:
            return f"{start:g}"
        whole = start.is_integer() and width.is_integer()
        return f"{start:g}-{start + width - 1:g}" if whole else f"{start:g} to {start + width:g}"


def spread(data: xr.DataArray, own: Groups, finer: Groups) -> xr.DataArray:
    """Each group's value repeated for the `finer` groups within it."""
    positions = own.holding(finer.starts)
    if not np.array_equal(positions, np.arange(data.sizes[AGE])):
        data = data.isel({AGE: positions})
    return with_ages(data, finer.starts, finer.widths)


def on_groups_of(data: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """`data` on the finer groups that `on_same_ages` gave to `like`, which had the same ones."""
    data = data.drop_vars([name for name, coord in data.coords.items() if not coord.dims])
    if AGE not in data.dims:
        return data
    finer = Groups.of(like)
    return spread(data, Groups.of(data).snapped(finer.starts), finer)


def _membership(wide: Groups, pieces: Groups) -> Array:
    """By wide group and piece, 1 where the piece lies in the group."""
    inside = pieces.starts < wide.end
    return 1.0 * (np.equal.outer(range(len(wide.starts)), wide.holding(pieces.starts)) & inside)


def _added(data: xr.DataArray, pieces: Groups, wide: Groups) -> xr.DataArray:
    return combine_ages(data, _membership(wide, pieces), wide.starts, wide.widths)


def _life_table_shares(mortality: xr.DataArray, pieces: Groups, wide: Groups) -> xr.DataArray:
    """Each piece's share of the years that a cohort lives in its wide group."""
    if AGE in mortality.dims:
        own = Groups.of(mortality).snapped(pieces.starts)
        mortality = spread(mortality, own, pieces).drop_vars(AGE_WIDTH, errors="ignore")
    widths = along_age(pieces.widths, pieces.starts)
    rate = mortality.clip(min=1e-9)  # Even where no one dies, an open group has a finite weight.
    member, hazard = _membership(wide, pieces), rate * widths
    earlier = np.tril(member.T @ member, -1)
    reaching = combine_ages(hazard.where(widths < np.inf, 0), earlier, pieces.starts, pieces.widths)
    years = xr.ufuncs.exp(-reaching) * -xr.ufuncs.expm1(-hazard) / rate
    shares: xr.DataArray = years / spread(_added(years, pieces, wide), wide, pieces)
    # A piece that is a whole group needs no weight, not even an unknown one.
    return shares.where(widths.copy(data=member.sum(axis=1) @ member > 1), 1.0)


def _pieces(own: Groups, target: Groups, mortality: xr.DataArray) -> Groups:
    pieces = target.cut_at(own.starts)
    if AGE not in mortality.dims:
        return pieces
    return pieces.cut_at(Groups.of(mortality).snapped(pieces.starts).starts)


def _intensity_on(
    data: xr.DataArray, name: str, own: Groups, target: Groups, mortality: xr.DataArray | None
) -> xr.DataArray:
    finer = np.setdiff1d(target.cut_at(own.starts).starts, target.starts)
    if not finer.size:
        return spread(data, own, target)
    if mortality is None:
        way = either("`regroup_rates` and their own exposure", "--ages and their own --population")
        raise LabelError(
            f"`{name}` has several age groups within {target.name(target.holding(finer)[0])}, and "
            f"there is nothing to weight them by. Give the other inputs in as much detail, or "
            f"merge these groups with {way}."
        )
    pieces = _pieces(own, target, mortality)
    weighted = spread(data, own, pieces) * _life_table_shares(mortality, pieces, target)
    return _added(weighted, pieces, target)


def _amount_on(
    data: xr.DataArray, name: str, own: Groups, target: Groups, mortality: xr.DataArray | None
) -> xr.DataArray:
    cuts = np.setdiff1d(np.append(target.starts, target.end), np.append(own.starts, own.end))
    if not cuts.size:
        return _added(data, own, target)
    group = own.name(own.holding(cuts)[0])
    if mortality is None:
        way = either("`split_ages`", "--split-ages")
        raise LabelError(
            f"`{name}` has the age group {group}, which the other inputs divide at {cuts[0]:g}. "
            f"Give it in as much detail; {way} can estimate that for closed groups."
        )
    warn(
        f"`{name}` has wider age groups, such as {group}. Each is shared out by the years that a "
        "life table lives in its parts; give finer groups if you have them.",
        AssumptionWarning,
    )
    pieces = _pieces(own, target, mortality)
    shared = spread(data, own, pieces) * _life_table_shares(mortality, pieces, own)
    return _added(shared, pieces, target)


def _selection(name: str, first: float, last: float | None = None) -> str:
    end = "" if last is None else f"{last:g}"
    return either(
        f"`{name}.sel(age=slice({first:g}, {end or None}))`", f"--select age={first:g}..{end}"
    )


def _refuse_later_start(
    late: str, early: str, groups: Mapping[str, Groups], leader: str | None
) -> None:
    first, wider = groups[late].starts[0], groups[early]
    message = (
        f"The ages of {quoted(late)} start at {first:g}, and those of {quoted(early)} at "
        f"{wider.starts[0]:g}. Give {quoted(late)} for the younger ages too"
    )
    last = groups[late].starts[-1]
    if late in ("rates", "probabilities") and wider.starts[0] == 0 and first <= 10:
        way = either("`change_age_plan`", "--age-at end")
        message += f". A census's ages are at the end of its interval: convert them with {way}"
    elif first in wider.starts and early != leader:
        if last < 60 and last in wider.starts[:-1] and np.isinf(groups[late].end):
            message += (
                f". If its last group is {wider.name(int(wider.holding(last)))}, as for births, "
                f"use {_selection(early, first, last)}; only if that is {last:g}+, use "
            )
        else:
            message += ", or use "
        closed = np.isfinite(groups[late].end)
        message += f"{_selection(early, first, last if closed else None)} to leave them out"
    raise LabelError(message + ".")


def _require_same_start(
    groups: Mapping[str, Groups], first: str, amounts: Collection[str], leader: str | None
) -> None:
    """Only an amount may reach beyond a `first` input that is closed, as women do beyond births."""
    for name, own in groups.items():
        if own.starts[0] > groups[first].starts[0]:
            _refuse_later_start(name, first, groups, leader)
        elif own.starts[0] < groups[first].starts[0] and not (
            name in amounts and groups[first].end < own.end
        ):
            _refuse_later_start(first, name, groups, leader)


def _warn_if_cut(
    arrays: Mapping[str, xr.DataArray], groups: Mapping[str, Groups], amounts: Collection[str]
) -> None:
    """Warn of a last group that is open too young, on the grid of another input that goes on."""
    for (name, own), (other, longer) in permutations(groups.items(), 2):
        last, youngest = own.starts[-1], USUAL_OPEN[name in amounts and other in amounts]
        unstated = np.isinf(own.end) and AGE_WIDTH not in arrays[name].coords
        if not (
            unstated and len(own.starts) > 4 and last < youngest and last in longer.starts[:-1]
        ):
            continue
        position = int(longer.holding(last))
        if np.allclose(own.widths[-3:-1], longer.widths[position]):
            way = either("close it with an `age_width` coordinate", "label it so")
            warn(
                f"The last group of `{name}` counts as {last:g}+, and so goes with all of "
                f"{quoted(other)} from {last:g} on. If it is {longer.name(position)}, give the "
                f"older ages too, or {way}.",
                AssumptionWarning,
            )
            return


def _common_groups(groups: Mapping[str, Groups], amounts: list[str]) -> Groups:
    """The finest groups that all the amounts add up to, over the ages of the first input."""
    first, counted = next(iter(groups.values())), groups[amounts[0]]
    end = min(first.end, counted.end)
    starts = reduce(np.intersect1d, (groups[name].starts for name in amounts))
    starts = starts[(starts >= first.starts[0]) & (starts < end)]
    common = Groups(np.union1d(first.starts[:1], starts), end)
    parts = [_membership(common, groups[name]).sum(axis=1) for name in amounts]
    if (coarser := np.flatnonzero(np.min(parts, axis=0) > 1)).size:
        warn(
            f"The age groups of `{amounts[0]}` and `{amounts[-1]}` overlap, so both are added up "
            f"to wider ones, such as {common.name(coarser[0])}. To keep the detail, give both the "
            "same bounds.",
            AssumptionWarning,
        )
    return common


def _union(groups: Mapping[str, Groups]) -> Groups:
    """All the bounds. Life is followed for as long as mortality is known."""
    end = max(own.end for own in groups.values())
    starts = reduce(np.union1d, (own.starts for own in groups.values()))
    if MORTALITY in groups and starts[-1] < groups[MORTALITY].end < end:
        end = groups[MORTALITY].end
        warn(
            f"`mortality` ends at age {end:g} and the other inputs go on, so the result ends "
            "there. For whole lives, give it an open last group.",
            AssumptionWarning,
        )
    return Groups(starts, end)


def _report_closing(name: str, own: Groups, target: Groups, *, stated: bool) -> None:
    """Tell of an amount whose last group goes on beyond that of the other inputs."""
    ours, theirs = own.name(-1), target.name(-1)
    problem = f"The last age group is {ours} in `{name}` and {theirs} in the other inputs."
    way = either(
        f"If both are {ours}, drop the `age_width` that closes it; if both are {theirs}, give "
        f"`{name}` that `age_width` too.",
        f"If both are {ours}, use --label {theirs}={ours}; if both are {theirs}, label it so in "
        f"`{name}`. If they differ, give the others the older ages too.",
    )
    if stated:
        raise LabelError(f"{problem} {way}")
    warn(f"{problem} Both are taken as {theirs}. {way}", AssumptionWarning)


def _to_the_end(name: str, own: Groups, target: Groups, *, amount: bool, stated: bool) -> Groups:
    """An input's groups, the last made to end with the target's where it is the same group."""
    if own.end < target.end:
        if own.end <= target.starts[-1] and (amount or name == MORTALITY):
            raise LabelError(
                f"`{name}` ends at age {own.end:g}, and the other inputs go on to "
                f"{target.name(-1)}. Give it for the older ages too, or leave those out of them."
            )
        warn(
            f"`{name}` ends at age {own.end:g}, and the other inputs go on, so its last group, "
            f"{own.name(-1)}, stands for the older ages too. If they should not count, close the "
            "last group of every input.",
            AssumptionWarning,
        )
        return replace(own, end=target.end)
    if amount and own.end > target.end and own.starts[-1] == target.starts[-1]:
        _report_closing(name, own, target, stated=stated)
        return replace(own, end=target.end)
    return own


def _already_alike(arrays: Collection[xr.DataArray]) -> bool:
    """Whether the labels need no more than ordering, or are no ages that could be regrouped."""
    if not all(map(has_numeric_ages, arrays)):
        return True
    stated = [AGE_WIDTH in data.coords for data in arrays]
    ages = [np.sort(labels_of(data, AGE)) for data in arrays]
    if not all(np.array_equal(own, ages[0]) for own in ages):
        return False
    if not any(stated):
        return True
    widths = [age_widths(by_age(data, "an input"), gaps=True) for data in arrays]
    has_gaps = any((own[:-1] < np.diff(ages[0]) - AGE_ROUNDING).any() for own in widths)
    return has_gaps or all(np.array_equal(own, widths[0]) for own in widths)


def on_same_ages(
    arrays: Mapping[str, xr.DataArray], amounts: Collection[str], leader: str | None
) -> dict[str, xr.DataArray]:
    """The arrays, aligned but for their ages, on the same age groups.

    Those are the `leader`'s; or else the ones that the `amounts` have in common; or else, for
    intensities alone, the union of all.
    """
    aged = {name: data for name, data in arrays.items() if AGE in data.dims}
    if len(aged) < 2 or _already_alike(aged.values()):
        return dict(arrays)
    aged = {name: by_age(data, name) for name, data in aged.items()}
    groups: dict[str, Groups] = {}
    for name, data in aged.items():
        known = np.concatenate([[-1e9], *(own.starts for own in groups.values())])
        groups[name] = Groups.of(data).snapped(known)
    counted = [name for name in groups if name in amounts]

    first = leader if leader in groups else next(iter(groups))
    _require_same_start(groups, first, amounts, leader)
    _warn_if_cut(aged, groups, amounts)
    if leader in groups:
        target = groups[first]
    else:
        target = _common_groups(groups, counted) if counted else _union(groups)
    mortality = aged.get(MORTALITY, arrays.get(MORTALITY))
    result = dict(arrays)
    for name, data in aged.items():
        stated = AGE_WIDTH in data.coords
        own = _to_the_end(name, groups[name], target, amount=name in amounts, stated=stated)
        bring = _amount_on if name in amounts else _intensity_on
        same = np.array_equal(own.starts, target.starts)
        result[name] = (
            with_ages(data, target.starts, target.widths)
            if same
            else bring(data, name, own, target, mortality).transpose(..., *data.dims)
        )
    return result
