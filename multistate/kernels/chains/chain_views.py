"""What other questions and rules see of the chains of `repeat_chains`, and the rates behind it.

Each public kernel takes a matrix, the model's share and speed, and one array of its own. Those
that find rates also give the largest error of the fit, which is infinite if none were found.
"""

import math
from collections.abc import Callable

import numpy as np

from multistate.kernels.chains import repeat_chains as repeat
from multistate.kernels.chains.fixedpoint import fixed_point
from multistate.kernels.chains.repeat_chains import Chain, Model
from multistate.kernels.matrices.blocks import map_blocks
from multistate.kernels.matrices.exponential import exponential_with_years
from multistate.kernels.matrices.generator_repairs import weighted_adjustment
from multistate.kernels.matrices.stacks import Array, diagonal, off_diagonal, row_sums

HIGHEST_RATE = 50.0  # A year. A search that gets here has failed.
Step = Callable[[Array, Array], Array]


def _search(step: Step, first: Array) -> tuple[Array, Array]:
    """The rates that `step(rates, problems)` leaves as they are, and whether they were found."""

    def flat_step(flat: Array, problems: Array) -> Array:
        return step(flat.reshape(-1, *first.shape[1:]), problems).reshape(flat.shape)

    flat, converged = fixed_point(
        flat_step, first.reshape(len(first), -1), (0.0, HIGHEST_RATE), repeat.TOLERANCE
    )
    return flat.reshape(first.shape), converged & (flat.max(axis=1) < HIGHEST_RATE)


def _error(fitted: Array, observed: Array, found: Array) -> Array:
    return np.where(found, np.abs(fitted - observed).max(axis=(-2, -1)), np.inf)


def _in_blocks(
    kernel: Callable[..., tuple[Array, ...]],
    arrays: tuple[Array, ...],
    ranks: tuple[int, ...],
    outputs: list[tuple[int, ...]],
) -> tuple[Array, ...]:
    """Run `kernel` on the problems that have no unknown input. The others are unknown."""

    def block(*blocks: Array) -> None:
        inputs, results = blocks[: len(arrays)], blocks[len(arrays) :]
        unknown = [np.isnan(x).reshape(len(x), -1).any(axis=1) for x in inputs]
        known = ~np.any(unknown, axis=0)
        for out in results:
            out[...] = np.nan
        if known.any():
            found = kernel(*(x[known].astype(float) for x in inputs))
            for out, values in zip(results, found, strict=True):
                out[known] = values

    return map_blocks(block, zip(arrays, ranks, strict=True), outputs, block_cells=16_384)


def _solve(matrix: Array, right: Array) -> Array:
    try:
        return np.asarray(np.linalg.solve(matrix, right))
    except np.linalg.LinAlgError:  # Everyone has moved so often that the past has left no trace.
        return np.asarray(np.linalg.pinv(matrix) @ right)


def people_before(probabilities: Array, people: Array) -> Array:
    """The population that `probabilities` turn into `people`."""
    return _solve(probabilities.swapaxes(-1, -2), people[..., None])[..., 0]


def _last_moves(chain: Chain, people: Array, interval: float) -> Array:
    """By previous and present place, from the starting `people`; non-movers on the diagonal.

    Everyone has chances to move at one `pace`. A last move comes at some chance, and all the
    later ones are passed up, so the sums have no negative terms.
    """
    moves, start, place = chain
    exits = row_sums(moves)
    pace = max(float(exits.max()), 1e-9)
    mean = pace * interval
    count = int(mean + 9 * math.sqrt(mean) + 12)
    poisson = [math.exp(k * math.log(mean) - mean - math.lgamma(k + 1)) for k in range(count + 2)]
    passes = 1 - exits / pace
    present, lasting = np.zeros((2, len(moves), count + 1, moves.shape[-1]))  # (_, chance, class)
    present[:, :1] = people[:, None] @ start
    for k in range(count):
        present[:, k + 1] = present[:, k] * passes + (present[:, k, None] @ moves)[:, 0] / pace
        back = count - 1 - k
        lasting[:, back] = poisson[back + 1] / pace + passes * lasting[:, back + 1]
    table: Array = place.swapaxes(1, 2) @ (moves * (present.swapaxes(1, 2) @ lasting)) @ place
    diagonal(table)[...] = ((present[:, 0] * np.exp(-exits * interval))[:, None] @ place)[:, 0]
    return table


def _last_move_shares(
    rates: Array, share: Array, speed: Array, people: Array, interval: float, model: Model
) -> tuple[Array, Array]:
    """Shares of the `people` at the census, and the people at the start."""
    moved = repeat.probabilities(rates, share, speed, interval=interval, model=model)
    before = people_before(moved, people)
    return _last_moves(model(rates, share, speed), before, interval) / people[:, None], before


def last_move(*arrays: Array, interval: float, model: Model) -> tuple[Array, ...]:
    """From rates and the people at the census: the table, and the people at the start."""
    shape = arrays[0].shape[-2:]
    return _in_blocks(
        lambda *block: _last_move_shares(*block, interval=interval, model=model),  # type: ignore[misc]
        arrays,
        (2, 1, 1, 1),
        [shape, shape[:1]],
    )


def from_last_move(*arrays: Array, interval: float, model: Model) -> tuple[Array, ...]:
    """Rates from the table and the people at the census."""

    def block(observed: Array, share: Array, speed: Array, people: Array) -> tuple[Array, ...]:
        counts = observed * people[:, None]
        seen = interval * (1 - share * repeat.hidden_fraction(speed * interval) / 2)

        def step(unknowns: Array, k: Array) -> Array:
            # The people at the start are sought too: on the diagonal, as multiples of `people`.
            rates, before = off_diagonal(unknowns), diagonal(unknowns) * people[k]
            gap = counts[k] - _last_moves(model(rates, share[k], speed[k]), before, interval)
            exposure = seen[k] * (before + people[k]) / 2
            last = 1 - repeat.hidden_fraction(np.minimum(row_sums(rates) * interval, 3.0))
            change = off_diagonal(gap) / exposure[..., None] / last[:, None]
            better = weighted_adjustment(rates + change)
            diagonal(better)[...] = (before + row_sums(gap)) / people[k]
            return better

        first = np.zeros_like(observed)
        diagonal(first)[...] = row_sums(counts) / people
        unknowns, found = _search(step, first)
        rates = off_diagonal(unknowns)
        fitted, before = _last_move_shares(rates, share, speed, people, interval, model)
        return rates, _error(fitted, observed, found & (before > 0).all(axis=1))

    return _in_blocks(block, arrays, (2, 1, 1, 1), [arrays[0].shape[-2:], ()])


def _older(cohort: Array, before: Chain, after: Chain, model: Model) -> Array:
    """The cohort, by birthplace and class, as it enters an age with other rates."""
    if model is not repeat.mover_stayer:
        return cohort
    # The class of frequent movers grows or shrinks, and as few people change class as can be.
    old, new = (diagonal(start[..., : start.shape[-2]].copy()) for _, start, _ in (before, after))
    leave = np.maximum(old - new, 0) / np.maximum(old, 1e-300)
    join = np.maximum(new - old, 0) / np.maximum(1 - old, 1e-300)
    high, low = np.split(cohort, 2, axis=-1)
    joining = low * join[:, None] - high * leave[:, None]
    return np.concatenate([high + joining, low - joining], axis=-1)


Past = tuple[Array, ...]  # The cohort at the end of an age group, and that group's chain.


def _age_group(chain: Chain, past: Past, width: float, model: Model) -> tuple[Array, Past]:
    """Mean shares by birthplace and place over one age group. `past` is empty for the first."""
    moves, cohort, place = chain
    if past:
        cohort = _older(past[0], (past[1], past[2], past[3]), chain, model)
        # Those away from a home that no one leaves any more are where they were.
        place = np.where(row_sums(place)[..., None] > 0, place, past[3])
    ends, years = exponential_with_years(moves, np.zeros(moves.shape[-1]), width)
    return cohort @ years @ place / width, (cohort @ ends, moves, chain[1], place)


def birthplace(*arrays: Array, widths: Array, model: Model) -> tuple[Array, ...]:
    """From rates by (age, origin, destination): shares by (age, birthplace, place)."""

    def block(rates: Array, share: Array, speed: Array) -> tuple[Array, ...]:
        table = np.empty_like(rates)
        past: Past = ()
        for age, width in enumerate(widths):
            chain = model(rates[:, age], share[:, age], speed[:, age])
            table[:, age], past = _age_group(chain, past, width, model)
        return (table,)

    return _in_blocks(block, arrays, (3, 2, 2), [arrays[0].shape[-3:]])


def _rates_of_age_group(
    observed: Array, share: Array, speed: Array, past: Past, width: float, model: Model
) -> tuple[Array, Array]:
    entering = past[0] @ past[3] if past else np.broadcast_to(np.eye(len(share.T)), observed.shape)
    seen = width / 2 * (1 - share * repeat.hidden_fraction(speed * width / 2))
    undone = _solve(entering, np.eye(len(share.T)) + 0 * entering) / seen[..., None]

    def step(rates: Array, k: Array) -> Array:
        chain = model(rates, share[k], speed[k])
        fitted = _age_group(chain, tuple(x[k] for x in past), width, model)[0]
        return weighted_adjustment(rates + off_diagonal(undone[k] @ (observed[k] - fitted)))

    return _search(step, weighted_adjustment(off_diagonal(undone @ (observed - entering))))


def from_birthplace(*arrays: Array, widths: Array, model: Model) -> tuple[Array, ...]:
    """Rates from shares by (age, birthplace, place), one age after another."""

    def block(observed: Array, share: Array, speed: Array) -> tuple[Array, ...]:
        rates, error = np.empty_like(observed), np.empty(observed.shape[:2])
        past: Past = ()
        for age, width in enumerate(widths):
            own = share[:, age], speed[:, age]
            rates[:, age], found = _rates_of_age_group(observed[:, age], *own, past, width, model)
            fitted, past = _age_group(model(rates[:, age], *own), past, width, model)
            error[:, age] = _error(fitted, observed[:, age], found)
        return rates, error

    shape = arrays[0].shape[-3:]
    return _in_blocks(block, arrays, (3, 2, 2), [shape, shape[:1]])


def _lasting(rates: Array, share: Array, speed: Array, stay: Array, model: Model) -> Array:
    moves, start, place = model(rates, share, speed)
    entering, exits, counted = start @ moves, row_sums(moves)[:, None], np.empty_like(rates)
    for years in np.unique(stay):
        np.copyto(counted, (entering * np.exp(-exits * years)) @ place, where=stay == years)
    return counted


def lasting(*arrays: Array, model: Model) -> tuple[Array, ...]:
    """From rates and the `stay` of each cell: the rates of moves that no other follows so soon."""
    return _in_blocks(
        lambda *block: (_lasting(*block, model=model),),  # type: ignore[misc]
        arrays,
        (2, 1, 1, 2),
        [arrays[0].shape[-2:]],
    )


def from_lasting(*arrays: Array, model: Model) -> tuple[Array, ...]:
    """The lowest rates of all moves that give these rates of lasting ones."""

    def block(counted: Array, share: Array, speed: Array, stay: Array) -> tuple[Array, ...]:
        counted = off_diagonal(counted)

        def step(rates: Array, k: Array) -> Array:
            rates = np.maximum(rates, counted[k])
            fitted = _lasting(rates, share[k], speed[k], stay[k], model)
            return np.asarray(counted[k] * rates / np.maximum(fitted, 1e-300))

        rates, found = _search(step, counted)
        return rates, _error(_lasting(rates, share, speed, stay, model), counted, found)

    return _in_blocks(block, arrays, (2, 1, 1, 2), [arrays[0].shape[-2:], ()])
