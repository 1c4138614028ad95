"""Repeat migration as a Markov chain over states and unseen classes of people.

Both models take move rates, the `share` of each origin's moves that are repeat moves, and the
`speed` at which these follow each other. Each transition of the chain is one move.
"""

from collections.abc import Callable

import numpy as np

from multistate.kernels.chains.chain_blocks import MOST_JUMPS, Trips, seen_of_classes, seen_of_trips
from multistate.kernels.chains.fixedpoint import fixed_point
from multistate.kernels.matrices.blocks import map_blocks
from multistate.kernels.matrices.exponential import exponential, exponential_and_integrals
from multistate.kernels.matrices.generator_repairs import weighted_adjustment
from multistate.kernels.matrices.stacks import Array, diagonal, has_unknown, off_diagonal, row_sums

# The chain's rates; each origin's start in it; and the state in which each of its members lives.
Chain = tuple[Array, Array, Array]
Model = Callable[[Array, Array, Array], Chain]

TOLERANCE = 1e-11
FEW_STATES = 12  # Up to here the whole chain's exponential is the quicker.


def _parts(rates: Array, speed: Array) -> tuple[Array, Array, Array]:
    """Exit rates, destination shares, and the speed, which is never below the exit rate."""
    moves = off_diagonal(rates)
    exits = row_sums(moves)
    return exits, moves / np.where(exits > 0, exits, 1.0)[..., None], np.maximum(speed, exits)


def _identity(like: Array) -> Array:
    return np.broadcast_to(np.eye(like.shape[-1]), like.shape)


def markov(rates: Array, _share: Array, _speed: Array) -> Chain:
    """No memory and one class."""
    return off_diagonal(rates), _identity(rates), _identity(rates)


def _classes(rates: Array, share: Array, speed: Array) -> list[tuple[Array, Array]]:
    exits, to, fast = _parts(rates, speed)
    high = share * exits / fast
    slow = (1 - share) * exits / np.maximum(1 - high, 1e-300)
    return [(high, fast[..., None] * to), (1 - high, slow[..., None] * to)]


def mover_stayer(rates: Array, share: Array, speed: Array) -> Chain:
    """A class that moves at `speed` and makes `share` of the moves, and a slower class."""
    (high, fast), (low, slow) = _classes(rates, share, speed)
    zero, identity = np.zeros_like(fast), _identity(fast)
    return (
        np.block([[fast, zero], [zero, slow]]),
        np.block([high[..., None] * identity, low[..., None] * identity]),
        np.block([[identity], [identity]]),
    )


def _trips(rates: Array, share: Array, speed: Array) -> Trips:
    exits, to, back = _parts(rates, speed)
    leg = share * exits / 2
    visitors = leg / back
    return Trips(to, (exits - 2 * leg) / (1 - visitors), leg / (1 - visitors), back, visitors)


def returning(rates: Array, share: Array, speed: Array) -> Chain:
    """`share` of the moves are legs of round trips, half outward and half homeward.

    The classes are the settled, those away from the state, and those visiting it at the start.
    """
    trips = _trips(rates, share, speed)
    to, zero, identity = trips.to, np.zeros_like(trips.to), _identity(trips.to)
    for_good, away, back, visitors = (
        x[..., None] for x in (trips.for_good, trips.away, trips.back, trips.visitors)
    )
    rows = [for_good * to, away * identity, zero], [back * identity, zero, zero]
    return (
        np.block([*rows, [back * to, zero, zero]]),
        np.block([(1 - visitors) * identity, zero, visitors * identity]),
        np.block([[identity], [to], [identity]]),
    )


def _seen(
    rates: Array, share: Array, speed: Array, interval: float, model: Model, integrals: int
) -> list[Array]:
    """Probabilities and perhaps years lived."""
    if model is mover_stayer:
        return seen_of_classes(_classes(rates, share, speed), interval, integrals)
    if model is returning and rates.shape[-1] > FEW_STATES:
        trips = _trips(rates, share, speed)
        if trips.fastest() * interval <= MOST_JUMPS:
            return seen_of_trips(trips, interval, integrals)
    chain, start, place = model(rates, share, speed)
    hidden = exponential_and_integrals(chain, np.zeros(chain.shape[-1]), interval, integrals)
    return [start @ matrix @ place for matrix in hidden]


def probabilities(
    rates: Array, share: Array, speed: Array, *, interval: float, model: Model
) -> Array:
    """Transition probabilities for arrays of one shape."""
    return _seen(rates, share, speed, interval, model, 0)[0]


def _in_blocks(
    kernel: Callable[..., None], arrays: tuple[Array, ...], outputs: list[tuple[int, ...]]
) -> tuple[Array, ...]:
    inputs = zip(arrays, (2, 1, 1), strict=True)
    return map_blocks(kernel, inputs, outputs, block_cells=16_384)


def forward(*arrays: Array, interval: float, model: Model) -> tuple[Array, ...]:
    """Transition probabilities and years lived, from rates, share and speed."""

    def block(rates: Array, share: Array, speed: Array, out: Array, years: Array) -> None:
        out[...], years[...] = _seen(rates, share, speed, interval, model, 1)

    return _in_blocks(block, arrays, [arrays[0].shape[-2:]] * 2)


def move_counts(*arrays: Array, interval: float, model: Model) -> tuple[Array, ...]:
    """By origin, the probabilities of no move and of exactly one."""

    def block(rates: Array, share: Array, speed: Array, never: Array, once: Array) -> None:
        chain, start, _ = model(rates, share, speed)
        size, zero, exits = chain.shape[-1], np.zeros_like(chain), row_sums(chain)
        # The first move leads to a copy of the chain, and the second out of it.
        counted = np.block([[zero, chain], [zero, zero]])
        ends = start @ exponential(counted, np.block([0 * exits, exits]), interval)[:, :size]
        never[...], once[...] = ends[..., :size].sum(axis=-1), ends[..., size:].sum(axis=-1)

    return _in_blocks(block, arrays, [arrays[0].shape[-1:]] * 2)


def hidden_fraction(speed_times_interval: Array) -> Array:
    """About what fraction of repeat moves leaves no trace in a table over the interval."""
    x = np.maximum(speed_times_interval, 1e-12)
    return np.asarray(1 + np.expm1(-x) / x)


def invert(
    observed: Array,
    share: Array,
    speed: Array,
    start: Array | None = None,
    *,
    interval: float,
    model: Model,
    enough: float = 0.0,
) -> tuple[Array, Array]:
    """The rates that give a stack of `observed` probabilities, and whether they were found.

    Where a rate would have to be negative it is 0, and the probability of leaving is kept.
    `enough` is as in `fixed_point`, for a search whose result is the start of the next.
    """
    shape = observed.shape[1:]
    seen = interval * (1 - share * hidden_fraction(speed * interval))
    gain = 1 / (seen * np.sqrt(np.maximum(diagonal(observed), 0.25)))[..., None]

    def step(flat: Array, problems: Array) -> Array:
        rates = flat.reshape(-1, *shape)
        fitted = probabilities(
            rates, share[problems], speed[problems], interval=interval, model=model
        )
        change = gain[problems] * off_diagonal(observed[problems] - fitted)
        return weighted_adjustment(rates + change).reshape(flat.shape)

    first = off_diagonal(observed) * gain if start is None else start
    flat, converged = fixed_point(
        step, first.reshape(len(first), -1), (0.0, 1e3), TOLERANCE, enough=enough
    )
    return flat.reshape(observed.shape), converged


def backward(*arrays: Array, interval: float, model: Model) -> tuple[Array, ...]:
    """Rates from probabilities, share and speed; and the largest error in a probability.

    The error is infinite where no rates were found.
    """

    def block(observed: Array, share: Array, speed: Array, out: Array, error: Array) -> None:
        out[...], converged = invert(observed, share, speed, interval=interval, model=model)
        fitted = probabilities(out, share, speed, interval=interval, model=model)
        unknown = has_unknown(observed) | np.isnan(share + speed).any(axis=1)
        error[...] = np.where(converged, np.abs(fitted - observed).max(axis=(1, 2)), np.inf)
        out[unknown], error[unknown] = np.nan, 0.0

    return _in_blocks(block, arrays, [arrays[0].shape[-2:], ()])
