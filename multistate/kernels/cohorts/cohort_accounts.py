"""One step of a projection, as accounts that balance for each cohort.

Arrays are (problem, sex, age, state). An account's age is at the end of the step. A table of
probabilities has one age more: the newborn, and then each group at the start.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from multistate.kernels.cohorts.cohort_step import Step, keeping, surviving
from multistate.kernels.matrices.stacks import Array, row_sums

Accounts = dict[str, Array]
# From the sum of the people of each age at both ends, to the newborn (problem, sex, 1, state).
Bearing = Callable[[Array], Array]
FIRST, OLDER = slice(1), slice(1, None)


def aged(persons: Array) -> Array:
    """People by their age a step later."""
    return _merged(_after_newborn(persons))


def _after_newborn(persons: Array) -> Array:
    return np.concatenate([np.zeros_like(persons[..., :1, :]), persons], axis=-2)


def _merged(cohorts: Array) -> Array:
    """The two oldest cohorts together, as the open group holds them."""
    merged = cohorts[..., :-1, :].copy()
    merged[..., -1, :] += cohorts[..., -1, :]
    return merged


def _not_below_zero(cells: Array) -> Array:
    """Next to an empty state the matrices can undershoot 0. Totals are kept when that is mended."""
    if not (cells < 0).any():
        return cells
    clipped = cells.clip(min=0)
    return np.asarray(keeping(cells, clipped) * clipped)


@dataclass(frozen=True)
class Table:
    """Probabilities of moving, with 0 for staying; and a factor on each origin's hazard."""

    moves: Array
    exits: Array
    scale: Array

    def weights(self, persons: Array, ages: slice) -> Array:
        """The persons, as they multiply `moves`."""
        exits = self.exits[..., ages, :]
        if (self.scale == 1).all():
            return persons
        leaving = 1 - (1 - exits).clip(min=0) ** self.scale
        return np.asarray(persons * leaving / np.where(exits == 0, 1.0, exits))

    def moved(self, persons: Array, ages: slice) -> tuple[Array, Array]:
        """Those of the cohorts `ages` who leave each state, and those who come to it."""
        weights = self.weights(persons, ages)
        coming = (weights[..., None, :] @ self.moves[..., ages, :, :])[..., 0, :]
        return weights * self.exits[..., ages, :], coming


@dataclass(frozen=True)
class Outcome:
    """`movers` multiply the rates or the table to give the flows; for rates they are years."""

    end: Array
    accounts: Accounts
    movers: Array


@dataclass(frozen=True)
class Rates:
    """The rates of a step by age group. `exits` are those of moving."""

    mortality: Array
    emigration: Array
    exits: Array


def _survivors_by_cohort(start: Array, end: Array) -> Array:
    """`end`, with the open group divided as the two groups that it comes from were."""
    pool = start[..., -2:, :].sum(axis=-2, keepdims=True)
    shares = np.where(pool == 0, 0.5, start[..., -2:, :] / np.where(pool == 0, 1.0, pool))
    return np.concatenate([end[..., :-1, :], end[..., -1:, :] * shares], axis=-2)


def by_rates(
    start: Array,
    step: Step,
    rates: Rates,
    bear: Bearing,
    table: Table | None,
    *,
    width: float,
    pooled: bool,
) -> Outcome:
    """The step of `cohort_step.advance`. A census's `table` then moves the survivors."""
    before, counted, entrants, end = surviving(start, step, pooled=pooled)
    oldest = end[..., -1:, :].copy()
    if table is not None:
        movers = _survivors_by_cohort(start, end)
        leaving, coming = table.moved(movers, slice(None))
        end = end + _merged(coming - leaving)
    born = bear(start + np.maximum(end, 0.0))
    entrants[..., :1, :] = born / width
    end[..., :1, :] = step.present(entrants, FIRST)
    # A cohort lives first in the group that it starts in, and then in the next.
    first, second = width * counted - step.building(before), step.building(entrants)
    second = np.concatenate([second, width * oldest], axis=-2)

    def events(rate: Array) -> Array:
        rate = np.broadcast_to(rate, end.shape)
        return _not_below_zero(second * rate + _after_newborn(first * rate[..., :-1, :]))

    accounts = {"deaths": events(rates.mortality), "emigration": events(rates.emigration)}
    if not pooled:  # The classic model discards the open group and fills it afresh.
        accounts["deaths"][..., -1:, :] += start[..., -1:, :] - oldest
    if table is not None:
        movers[..., :1, :] = end[..., :1, :]
        leaving[..., :1, :], coming[..., :1, :] = table.moved(end[..., :1, :], FIRST)
        end[..., :1, :] += coming[..., :1, :] - leaving[..., :1, :]
        accounts |= {"out_migration": _merged(leaving), "in_migration": _merged(coming)}
        return Outcome(end, accounts, table.weights(movers, slice(None)))
    end, leaving, cohorts = _not_below_zero(end), events(rates.exits), aged(start)
    cohorts[..., :1, :] = born
    # The arrivals follow from the balance, which spares a pass over all the rates.
    coming = end - cohorts + accounts["deaths"] + accounts["emigration"] + leaving
    coming = np.where(row_sums(leaving)[..., None] == 0, 0 * coming, coming)
    accounts |= {"out_migration": leaving - coming.clip(max=0), "in_migration": coming.clip(min=0)}
    second[..., :-1, :] += first
    return Outcome(end, accounts, second.clip(min=0))


def by_probabilities(
    start: Array, dying: Array, emigrating: Array, joining: Array, bear: Bearing, table: Table
) -> Outcome:
    """The model of many offices: each probability acts on the cohort as it starts.

    `joining` is the net number from outside. Half of all net migration is at risk of dying.
    """
    cohorts = _after_newborn(start)
    joining = np.concatenate([joining, np.zeros_like(joining[..., :1, :])], axis=-2)
    dying, emigrating = (np.broadcast_to(x, cohorts.shape) for x in (dying, emigrating))
    end, deaths, emigrants, leaving, coming = np.zeros((5, *cohorts.shape))

    def follow(ages: slice) -> None:
        at = (..., ages, slice(None))
        leaving[at], coming[at] = table.moved(cohorts[at], ages)
        emigrants[at] = cohorts[at] * emigrating[at]
        gain = joining[at] + coming[at] - leaving[at] - emigrants[at]
        alive = cohorts[at] + gain
        deaths[at] = np.minimum(dying[at] * (cohorts[at] + gain / 2), alive).clip(min=0)
        end[at] = alive - deaths[at]

    follow(OLDER)
    cohorts[..., :1, :] = bear(_merged(cohorts + end.clip(min=0)))
    follow(FIRST)
    names = ("deaths", "emigration", "out_migration", "in_migration")
    accounts = dict(zip(names, map(_merged, (deaths, emigrants, leaving, coming)), strict=True))
    return Outcome(_merged(end), accounts, table.weights(cohorts, slice(None)))


@dataclass(frozen=True)
class Numbers:
    """Persons who come from outside or go there in a step. Only `net` has a sign."""

    immigrants: Array
    emigrants: Array
    net: Array

    @property
    def coming(self) -> Array:
        """All who come."""
        return np.asarray(self.immigrants + self.net.clip(min=0))

    @property
    def going(self) -> Array:
        """All who are to go."""
        return np.asarray(self.emigrants - self.net.clip(max=0))

    def accounts(self, came: float, went: Array) -> Accounts:
        """The accounts, if this share of those who come has come, and these persons have gone."""
        gone = went / np.where(self.going == 0, 1.0, self.going)
        return {
            "immigration": came * self.immigrants,
            "emigration": gone * self.emigrants,
            "net_migration": came * self.net.clip(min=0) + gone * self.net.clip(max=0),
        }


def with_numbers(
    persons: Array, numbers: Numbers, live: Callable[[Array], Outcome]
) -> tuple[Outcome, Array]:
    """Half come or go at each end of the step, as far as there are people; and the shortfall."""
    half, going = numbers.coming / 2, numbers.going
    early = np.minimum(going / 2, persons + half)
    outcome = live(persons + half - early)
    late = np.minimum(going - early, outcome.end + half)
    accounts, first = dict(outcome.accounts), numbers.accounts(0.5, early)
    for name, second in numbers.accounts(0.5, late).items():
        accounts[name] = accounts.get(name, 0.0) + aged(first[name]) + second
    return Outcome(outcome.end + half - late, accounts, outcome.movers), going - early - late


def with_cohort_numbers(
    numbers: Numbers, live: Callable[[Array], Outcome]
) -> tuple[Outcome, Array]:
    """The same for numbers by cohort. `live` takes the net number that joins each."""
    outcome = live(numbers.coming - numbers.going)
    short = np.minimum(-outcome.end.clip(max=0), numbers.going)
    accounts = dict(outcome.accounts)
    for name, persons in numbers.accounts(1.0, numbers.going - short).items():
        accounts[name] = accounts.get(name, 0.0) + persons
    return Outcome(outcome.end + short, accounts, outcome.movers), short
