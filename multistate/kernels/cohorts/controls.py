"""Hold one step of a projection to its constraints. Cells are (problem, sex, age, state)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from multistate.kernels.margins.overlapping_sums import (
    TOLERANCE,
    Sums,
    out_of_reach,
    relative_misses,
    scaled,
    yardsticks,
)
from multistate.kernels.matrices.stacks import Array

Positions = NDArray[np.intp]
Mask = NDArray[np.bool_]

# Accounts that are scaled together, and the sign with which each kind of constraint counts them.
# Net migration as an input is held as two accounts, its gains and its losses.
FAMILIES: dict[str, dict[str, tuple[int, ...]]] = {
    "population": {"population": (1,)},
    "births": {"births": (1,)},
    "deaths": {"deaths": (1,)},
    "internal": {
        "in_migration": (1, 0),
        "out_migration": (0, 1),
        "net_internal_migration": (1, -1),
    },
    "external": {
        "immigration": (1, 0, 0, 0),
        "emigration": (0, 1, 0, 0),
        "net_migration": (1, -1, 1, -1),
    },
}
SIGNS = {kind: signs for family in FAMILIES.values() for kind, signs in family.items()}
GAINS = ("before", "births", "in_migration", "immigration", "net_migration", "special")
LOSSES = ("deaths", "out_migration", "emigration")


class Outcome(IntEnum):
    """What became of a constraint, and so what the value beside it in `misses` is."""

    MET = 0  # The ratio of its total to the projection's, or 0.
    EMPTY = 1  # A lenient one had no one to scale: its target.
    UNEXPLAINED = 2  # It conflicts, as it does in an earlier problem, which says with what.
    CONFLICT = 3  # Its relative miss.
    OUT_OF_REACH = 4  # Its target.
    HELD = 5  # It is out of reach because these persons cannot be scaled.
    NEGATIVE = 6  # The persons left; and the cell takes the place of the group.


@dataclass(frozen=True, eq=False)
class Control:
    """A constraint's groups, which share no cell.

    `groups` holds the group of each sex, of each age and of each state, or -1 for none, and `shape`
    how many there are of each. A `lenient` one passes over groups in which there is no one.
    """

    kind: str
    groups: tuple[Positions, ...]
    shape: tuple[int, ...]
    lenient: bool = False

    @property
    def count(self) -> int:
        """The number of groups."""
        return int(np.prod(self.shape))

    def of_cells(self) -> Positions:
        """Each cell's group, or -1."""
        sex, age, state = np.ix_(*self.groups)
        group = (sex * self.shape[1] + age) * self.shape[2] + state
        return np.where((sex < 0) | (age < 0) | (state < 0), -1, group).ravel()

    def codes(self) -> Positions:
        """The codes of `Sums`, for the cells of its family's accounts end to end."""
        group, count = self.of_cells(), self.count
        first = {1: 0, -1: count, 0: 2 * count}
        codes = [np.where(group < 0, 2 * count, group + first[s]) for s in SIGNS[self.kind]]
        return np.asarray(np.minimum(np.concatenate(codes), 2 * count))


@lru_cache(maxsize=16)
def _layout(controls: tuple[Control, ...]) -> tuple[Sums, list[Sums]]:
    """Cells that no constraint tells apart get one factor: their pools, and the sums of pools."""
    if controls[0].kind in FAMILIES["internal"]:  # In each cohort, all who leave also arrive.
        sexes, ages, states = map(len, controls[0].groups)
        cohorts = (np.arange(sexes), np.arange(ages), np.zeros(states, np.intp))
        controls = (*controls, Control("net_internal_migration", cohorts, (sexes, ages, 1)))
    codes = [control.codes() for control in controls]
    pool = np.zeros_like(codes[0])
    for own, control in zip(codes, controls, strict=True):
        key = pool * (2 * control.count + 1) + own
        _, first, pool = np.unique(key, return_index=True, return_inverse=True)
    sums = [Sums(own[first], c.count) for own, c in zip(codes, controls, strict=True)]
    return Sums(pool, len(first)), sums


def _without_unknown(values: Array, sums: list[Sums], targets: list[Array]) -> Mask:
    """Drop, in place, the targets that cover an unknown cell. Returns the cells thus unknown."""
    unknown = np.isnan(values)
    spreading = bool(unknown.any())
    while spreading:
        spreading = False
        for own, target in zip(sums, targets, strict=True):
            spoilt = (np.add(*own.parts(1.0 * unknown)) > 0) & ~np.isnan(target)
            if spoilt.any():
                unknown |= own.spread(1.0 * spoilt, 1.0 * spoilt, 0.0) > 0
                target[spoilt], spreading = np.nan, True
    values[unknown] = 0.0
    return unknown


def _in_conflict(
    values: Array, sums: list[Sums], targets: list[Array], sizes: list[Array], given: int
) -> dict[int, Array]:
    """For one problem, some of the first `given` that conflict and would not without any one."""

    def misses(chosen: list[int]) -> dict[int, Array]:
        every = [*chosen, *range(given, len(sums))]
        own = [sums[k] for k in every], [targets[k] for k in every], [sizes[k] for k in every]
        return dict(zip(every, relative_misses(scaled(values, *own), *own), strict=True))

    chosen = list(range(given))
    for left_out in range(given):
        rest = [k for k in chosen if k != left_out]
        if rest and max(miss.max() for miss in misses(rest).values()) > TOLERANCE:
            chosen = rest
    return misses(chosen)


class StepTargets:
    """The constraints of one step, with targets by (problem, group) in persons over the step.

    A problem whose constraints cannot be met becomes NaN, so later steps spend no time on it.
    """

    def __init__(self, controls: Sequence[Control], targets: Sequence[Array]) -> None:
        self.controls, self.targets = controls, targets
        self._misses = np.zeros((max(map(len, targets), default=1), len(controls), 3))

    def misses(self) -> Array:
        """By problem and control: a value, a group and an `Outcome`."""
        return self._misses

    def steer(self, flows: Mapping[str, Array], spent: Mask | None = None) -> dict[str, Array]:
        """Immigration, emigration and net migration, scaled to the targets on them."""
        if not self._active("external"):
            return dict(flows)
        net = flows["net_migration"]
        parts = [flows["immigration"], flows["emigration"], np.maximum(net, 0), np.maximum(-net, 0)]
        coming, going, gains, losses = self._scaled_outside(spent, "external", parts)
        net = gains - losses
        return {**flows, "immigration": coming, "emigration": going, "net_migration": net}

    def births(self, by_mother: Array) -> Array:
        """Births by the child's sex and the mother's age and state, scaled to their targets."""
        return self._scaled("births", [by_mother])[0]

    def close(self, accounts: Mapping[str, Array]) -> dict[str, Array]:
        """The accounts scaled, with the `population` that they give and its `adjustment`."""
        closed, people, held = dict(accounts), _balance(accounts), accounts.get("held", 0.0)
        if any(map(self._active, ("deaths", "internal", "external"))):
            # A cohort that has died out or left has no more to give, so the others must.
            left = people - held
            spent = (left <= 0) | (left < 1e-9 * accounts["before"])
            closed = self.steer(accounts, spent)
            (closed["deaths"],) = self._scaled_outside(spent, "deaths", [accounts["deaths"]])
            closed["in_migration"], closed["out_migration"] = self._scaled(
                "internal", [accounts["in_migration"], accounts["out_migration"]]
            )
            people = self._unless_negative(left, accounts, closed)
        final = people
        if self._active("population"):
            free = np.maximum(people - held, 0.0)
            fixed = people - free
            final = fixed + self._scaled("population", [free], [fixed] if fixed.any() else None)[0]
        return {**closed, "population": final, "adjustment": final - people}

    def _scaled_outside(self, spent: Mask | None, family: str, parts: list[Array]) -> list[Array]:
        """As `_scaled`, but the cells that are `spent` stay as they are."""
        if spent is None or not spent.any() or not self._active(family):
            return self._scaled(family, parts)
        fixed = [part * spent for part in parts]
        free = self._scaled(family, [part * ~spent for part in parts], fixed)
        return [one + other for one, other in zip(fixed, free, strict=True)]

    def _active(self, family: str) -> list[int]:
        return [
            k
            for k, control in enumerate(self.controls)
            if control.kind in FAMILIES[family] and not np.isnan(self.targets[k]).all()
        ]

    def _note(self, k: int, where: Mask, value: Array, outcome: Outcome) -> None:
        """Keep the largest `value` that is `where`, both by (group, problem)."""
        if not where.any():
            return
        problems = np.flatnonzero(where.any(axis=0) & (self._misses[:, k, 2] < outcome))
        group = np.where(where, np.abs(value), -1.0)[:, problems].argmax(axis=0)
        self._misses[problems, k, 0] = value[group, problems]
        self._misses[problems, k, 1] = group
        self._misses[problems, k, 2] = outcome

    def _screen(self, k: int, own: Sums, values: Array, target: Array, fixed: Array | None) -> None:
        """Take what is `fixed` off the target, in place, and note what cannot be reached."""
        plus, minus = own.parts(values)
        held = np.zeros_like(plus) if fixed is None else np.subtract(*own.parts(fixed))
        wanted = np.nansum(np.abs(target), axis=0)
        found = np.where(np.isnan(target), 0.0, plus + minus + np.abs(held)).sum(axis=0)
        first = (self._misses[:, k, 0] == 0) & (self._misses[:, k, 2] == 0) & (found > 0)
        self._misses[first, k, 0] = wanted[first] / found[first]
        rest = target - held
        rest[np.abs(rest) < 1e-9 * np.abs(held)] = 0.0
        lost = out_of_reach(plus, minus, rest)
        self._note(k, lost & (held != 0), held, Outcome.HELD)
        lenient = self.controls[k].lenient
        self._note(k, lost, target, Outcome.EMPTY if lenient else Outcome.OUT_OF_REACH)
        target[...] = np.where(lost, np.nan, rest)

    def _scaled(
        self, family: str, parts: list[Array], fixed: list[Array] | None = None
    ) -> list[Array]:
        """A family's accounts, scaled to all the targets on them. `fixed` counts towards those."""
        if not (active := self._active(family)):
            return parts
        controls = tuple(self.controls[k] for k in active)
        pools, sums = _layout(controls)
        problems = max(len(self._misses), *(len(part) for part in parts if np.ndim(part)))
        if problems > len(self._misses):
            self._misses = self._misses.repeat(problems, axis=0)
        shape = (problems, *map(len, controls[0].groups))

        def columns(arrays: list[Array]) -> Array:
            rows = [np.broadcast_to(x, shape).reshape(problems, -1).T for x in arrays]
            return np.concatenate(rows, dtype=float)

        cells = columns(parts)
        values = np.maximum(pools.parts(cells)[0], 0.0)
        held = None if fixed is None else pools.parts(columns(fixed))[0]
        targets = [
            np.broadcast_to(self.targets[k], (problems, control.count)).T.astype(float)
            for k, control in zip(active, controls, strict=True)
        ]
        if family == "internal":
            free = np.isnan(np.concatenate(targets)).all(axis=0)
            targets.append(np.where(free, np.nan, np.zeros((sums[-1].count, 1))))
        unknown = _without_unknown(values, sums, targets)
        for k, own, target in zip(active, sums, targets, strict=False):
            self._screen(k, own, values, target, held)
        met = self._solved(active, values, sums, targets)
        factors = np.divide(met, values, out=np.ones_like(met), where=values > 0)
        factors[unknown] = factors[:, self._failed()] = np.nan
        cells *= factors.take(pools.codes, axis=0)
        return [part.T.reshape(shape) for part in np.split(cells, len(parts))]

    def _failed(self) -> Mask:
        return np.asarray((self._misses[..., 2] > Outcome.EMPTY).any(axis=1))

    def _solved(
        self, active: list[int], values: Array, sums: list[Sums], targets: list[Array]
    ) -> Array:
        sizes = yardsticks(values, sums, targets)
        met = scaled(values, sums, targets, sizes)
        if len(sums) > len(active):  # The balance of moves is an identity, and gives no ground.
            sums[-1].meet(met, targets[-1], sizes[-1])
        worst = np.concatenate(relative_misses(met, sums, targets, sizes)).max(axis=0)
        if (failing := np.flatnonzero((worst > TOLERANCE) & ~self._failed())).size:
            self._misses[failing, active[0], 2] = Outcome.UNEXPLAINED
            one = failing[:1]
            own = [x[:, one] for x in targets], [x[:, one] for x in sizes]
            found = _in_conflict(values[:, one], sums, *own, len(active))
            for position, k in enumerate(active):
                if position in found:
                    miss = np.where(np.isnan(own[0][position]), -1.0, found[position])
                    self._misses[one, k] = worst[one[0]], miss.argmax(), Outcome.CONFLICT
        return met

    def _unless_negative(
        self, unscaled: Array, accounts: Mapping[str, Array], closed: Mapping[str, Array]
    ) -> Array:
        """The people at the end, unless scaling has taken more from a cell than it had left."""
        people = _balance(closed)
        left = people - accounts.get("held", 0.0)
        if not (left < 0).any():
            return people
        noise = 1e-9 * (1 + sum(closed[name] for name in LOSSES))
        short = left < np.minimum(unscaled, 0.0) - noise
        flat = (len(people), -1)
        for family, names in (
            ("deaths", ("deaths",)),
            ("internal", ("in_migration", "out_migration")),
            ("external", ("immigration", "emigration", "net_migration")),
        ):
            change = _balance({name: closed[name] - accounts[name] for name in names})
            blamed = (short & (change < -noise / 3)).reshape(flat).T
            active = self._active(family)
            covering = {k: blamed & self._covered(k) for k in active}
            # The balance of moves also changes cells that no constraint covers.
            others = blamed & ~np.any([*covering.values()], axis=0)
            for k, where in covering.items():
                self._note(k, where | others, left.reshape(flat).T, Outcome.NEGATIVE)
        people = np.where((people < 0) & (people > -noise), 0.0, people)
        return np.where(self._failed()[:, None, None, None], np.nan, people)

    def _covered(self, k: int) -> Mask:
        """By cell and problem, whether a control has a target for it."""
        group = self.controls[k].of_cells()
        return np.asarray((group >= 0)[:, None] & ~np.isnan(self.targets[k].T[group]))


def _balance(accounts: Mapping[str, Array]) -> Array:
    gains = sum(accounts[name] for name in GAINS if name in accounts)
    return np.asarray(gains - sum(accounts[name] for name in LOSSES if name in accounts))
