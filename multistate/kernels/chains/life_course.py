"""A cohort that goes through life in a chain of repeat migration, and keeps its class.

Rates are (problem, age, origin, destination); the rest is (problem, age, state).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from multistate.kernels.chains.repeat_chains import mover_stayer
from multistate.kernels.cohorts.life_recursions import steps
from multistate.kernels.matrices.blocks import map_blocks, serial
from multistate.kernels.matrices.stacks import Array, diagonal, off_diagonal, row_sums, times_vector

BY_RESIDENCE = ("probabilities", "years", "life_expectancy_by_residence")
BY_START = ("survivors", "person_years", "moves", "life_expectancy")
MOST_ROUNDS = 500


class Inputs(NamedTuple):
    """What a table is made of."""

    rates: Array
    share: Array  # As in `repeat_chains`: the share of all moves that are repeat moves.
    speed: Array
    mortality: Array
    clock: Array  # From `separation.clock`.
    people: Array  # The population that the rates were counted in; 0 if it is not given.


class Stage(NamedTuple):
    """One age group of the chain. Its members are a class in a state."""

    rates: Array  # (problem, member, member); each transition is one move.
    residents: Array  # (problem, state, member): who lives in a state at the group's start.
    place: Array  # (problem, member, state): where each member lives.
    carried: Callable[[Array], Array]  # Sorts (..., member) into the next group's members.


Course = Callable[[Inputs, Array, bool], Iterator[Stage]]


def _shares(amounts: Array) -> Array:
    """Rows that sum to 1. An empty one stays in its own state."""
    totals = row_sums(amounts)[..., None]
    return np.where(totals == 0, np.eye(amounts.shape[-1]), amounts / (totals + (totals == 0)))


def _remaining(decay: Array, width: float, mortality: Array) -> Array:
    """The mean of exp(-decay t) over a group's years."""
    if np.isinf(width):
        return np.asarray(mortality / (mortality + decay))
    return np.asarray(-np.expm1(-decay * width) / (decay * width))


def _joined(members: Array) -> Array:
    """Those who went away in this group join those who went before."""
    settled, gone, gone_before, visiting = np.split(members, 4, axis=-1)
    return np.concatenate([settled, 0 * gone, gone + gone_before, visiting], axis=-1)


def _as_visitors(trips: Array, people: Array) -> Array:
    """Trips per resident of the home, as trips per resident of the host; or the reverse.

    Where there are no `people` to tell, flows are in balance, as in `repeat_chains.returning`.
    """
    hosts, homes = people[:, :, None], people[:, None, :]
    turned = trips.swapaxes(1, 2) * homes / (hosts + (hosts == 0))
    return np.where(hosts * homes == 0, trips, turned)


def _returns(moves: Array, earlier: Array, soon: Array, people: Array) -> Array:
    """The part of `moves` that ends a trip: an `earlier` one, or the share `soon` of the rest."""
    returns = np.zeros(moves.shape)
    for _ in range(MOST_ROUNDS):
        due = _as_visitors(earlier + soon * (moves - returns), people)
        change = np.minimum(due, moves) - returns
        returns += change / 2  # Whole steps would swing to and fro if all moves were trips.
        if not (np.abs(change) > 1e-13 * moves).any():
            break
    return returns


def _undone_by_pair(moves: Array, legs: Array, people: Array) -> Array:
    """The share of moves from home that are trips, if `legs` of a state's departures are legs.

    Those are its own people's trips and its visitors' returns. Data hardly tell these apart, so
    only their sum is kept, and the two directions between a pair of states get one share.
    """
    undone, wanted = legs / (2 - legs), legs * row_sums(moves)[..., None]
    returns = moves * legs / 2
    for _ in range(MOST_ROUNDS):
        trips = undone * (moves - returns)
        found = row_sums(trips + returns)[..., None]
        change = np.minimum(_as_visitors(trips, people), moves) - returns
        before, undone = undone, (undone * np.sqrt(wanted / (found + (found == 0)))).clip(max=1)
        returns = returns + change / 2
        if not (np.abs(undone - before) > 1e-9).any() and not (abs(change) > 1e-9 * moves).any():
            break
    in_trips = undone * (moves - returns) + returns
    others = moves + _as_visitors(moves, people) - in_trips
    return np.asarray(in_trips / (others + (others == 0))).clip(0, 1)


def returning_course(
    inputs: Inputs, widths: Array, newborn: bool, *, by_state: bool = False
) -> Iterator[Stage]:
    """The classes: settled, away since this group, away since before, and visiting at the start.

    The rates hold the homeward legs of trips, which are taken out of them. Those who are away
    from one home are spread over the same places, wherever they were born. A share that is
    `by_state` was fitted to each state's departures, and so takes in its visitors' returns.
    """
    shape = inputs.rates[:, 0].shape
    identity, zero = np.broadcast_to(np.eye(shape[-1]), shape), np.zeros(shape)
    # Per resident, by home and host: the trips under way, and the returns that the rates have yet
    # to show. They differ only after rates that were too low to hold all the returns.
    away = owed = zero
    for age, width in enumerate(widths):
        moves, people = off_diagonal(inputs.rates[:, age]), inputs.people[:, age]
        legs = inputs.share[:, age, :, None]
        undone = _undone_by_pair(moves, legs, people) if by_state else legs / (2 - legs)
        back = np.maximum(inputs.speed[:, age], row_sums(moves))[..., None]
        if age == 0 and not newborn:
            away = owed = undone * (moves - _returns(moves, zero, undone, people)) / back
        still = _remaining(back, width, inputs.mortality[:, age, :, None])
        returns = _returns(moves, back * owed * still, undone * (1 - still), people)
        leaving = undone * (moves - returns)
        mean_away = away * still + leaving / back * (1 - still)
        at_home = 1 - row_sums(_as_visitors(mean_away, people))[..., None]
        first = (moves - returns) / at_home.clip(min=1e-9)
        trips, home = row_sums(undone * first)[..., None] * identity, back * identity
        visitors = row_sums(_as_visitors(away, people))[..., None]
        homeward = _as_visitors(back * away, people) / (visitors + (visitors == 0))
        # With no visitors the class is empty, and must not be one that is never left.
        homeward, visitors = homeward + home * (visitors == 0), visitors.clip(max=1) * identity
        yield Stage(
            np.block(
                [
                    [(1 - undone) * first, trips, zero, zero],
                    [home, zero, zero, zero],
                    [home, zero, zero, zero],
                    [homeward, zero, zero, zero],
                ]
            ),
            np.block([identity - visitors, zero, zero, visitors]),
            np.block([[identity], [_shares(undone * first)], [_shares(away)], [identity]]),
            _joined,
        )
        if np.isfinite(width):
            owed = np.maximum(owed + width * (leaving - _as_visitors(returns, people)), 0.0)
            away = away * np.exp(-back * width) + leaving * width * still


def _switching(now: Array, later: Array) -> Callable[[Array], Array]:
    """The fewest changes of class that take the high class from one share to the other."""
    slowing = (np.maximum(now - later, 0) / (now + (now == 0)))[:, None]
    hastening = (np.maximum(later - now, 0) / (1 - now + (now == 1)))[:, None]

    def carried(members: Array) -> Array:
        high, low = np.split(members, 2, axis=-1)
        gained = low * hastening - high * slowing
        return np.concatenate([high + gained, low - gained], axis=-1)

    return carried


def mover_stayer_course(inputs: Inputs, widths: Array, _newborn: bool) -> Iterator[Stage]:
    """People keep their class, but for those whom the high class gains or loses with age."""
    chain, residents, place = mover_stayer(inputs.rates, inputs.share, inputs.speed)
    high = diagonal(residents[..., : inputs.rates.shape[-1]])
    for age in range(len(widths)):
        carried = _switching(high[:, age], high[:, min(age + 1, len(widths) - 1)])
        yield Stage(chain[:, age], residents[:, age], place[:, age], carried)


def _step(stage: Stage, mortality: Array, clock: Array, width: float) -> tuple[Array, ...]:
    """By member: the probabilities, years lived, and a flag for those who never die."""
    dying, pace = (times_vector(stage.place, x)[:, None] for x in (mortality, clock))
    probabilities, years, _, immortal = steps(
        stage.rates[:, None], dying, pace, widths=np.array([width]), method="exponential"
    )
    return probabilities[:, 0], years[:, 0], immortal


def _follow(
    stages: Iterator[Stage], mortality: Array, clock: Array, widths: Array, out: dict[str, Array]
) -> None:
    """Fill `out`: forwards for the cohorts, then backwards for the years that remain."""
    kept = []
    for age, stage in enumerate(stages):
        ends, years, immortal = _step(stage, mortality[:, age], clock[:, age], widths[age])
        if age == 0:
            alive = stage.residents
        lived, onward, by_place = alive @ years, stage.carried(ends), years @ stage.place
        out["survivors"][:, age] = alive @ stage.place
        out["person_years"][:, age] = lived @ stage.place
        out["moves"][:, age] = (lived * row_sums(stage.rates)[:, None]) @ stage.place
        out["probabilities"][:, age] = stage.residents @ ends @ stage.place
        out["years"][:, age] = stage.residents @ by_place
        kept.append((stage.residents, alive, onward, by_place))
        alive = alive @ onward
    out["immortal"][...] = immortal.reshape(len(immortal), -1, mortality.shape[-1]).max(axis=1)

    remaining = np.zeros(by_place.shape)
    for age, (residents, alive, onward, by_place) in reversed(list(enumerate(kept))):
        remaining = by_place + onward @ remaining
        persons = row_sums(alive)[..., None]
        out["life_expectancy_by_residence"][:, age] = residents @ remaining
        out["life_expectancy"][:, age] = alive @ remaining / np.where(persons > 0, persons, np.nan)


def life_course(*arrays: Array, widths: Array, course: Course, newborn: bool) -> tuple[Array, ...]:
    """`BY_RESIDENCE` and `BY_START` per person, and a flag for the states where no one dies.

    `arrays` are the `Inputs`.
    """
    names = (*BY_RESIDENCE, *BY_START, "immortal")

    def block(*blocks: Array) -> None:
        inputs = Inputs(*blocks[: len(arrays)])
        out = dict(zip(names, blocks[len(arrays) :], strict=True))
        with serial():  # BLAS's threads lose more on these many products than they gain.
            _follow(course(inputs, widths, newborn), inputs.mortality, inputs.clock, widths, out)

    table = arrays[0].shape[-3:]
    shapes = [*[table] * (len(names) - 1), table[-1:]]
    return map_blocks(
        block, zip(arrays, (3, 2, 2, 2, 2, 2), strict=True), shapes, block_cells=100_000
    )
