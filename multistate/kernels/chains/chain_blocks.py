"""What is seen of the repeat-migration chains, from their blocks, for many states.

Most blocks are diagonal or empty, so the exponential of a whole chain wastes most of its work.
Rates and results are by problem, origin and destination; the rest by problem and origin.
"""

import math
from dataclasses import dataclass

import numpy as np

from multistate.kernels.matrices.blocks import run_all
from multistate.kernels.matrices.exponential import exponential_and_integrals
from multistate.kernels.matrices.stacks import Array, diagonal

TAIL = 2e-15
ROW_CELLS = 24_000
MOST_JUMPS = 100  # With more in an interval, squaring the whole chain takes fewer products.


@dataclass(frozen=True)
class Trips:
    """The rates of the return model, by origin, and the share of its people who are `visitors`."""

    to: Array
    for_good: Array
    away: Array
    back: Array
    visitors: Array

    def fastest(self) -> float:
        """The highest rate of leaving any class, of those that are known."""
        rates = np.maximum(self.for_good + self.away, self.back)
        return float(np.max(rates, initial=1e-3, where=~np.isnan(rates)))


def _poisson(mean: float) -> Array:
    """The probabilities of 0, 1, 2 ... jumps, until the rest are negligible."""
    counts = np.arange(1, int(mean + 10 * np.sqrt(mean)) + 20)
    chances = np.exp(-mean) * np.cumprod(np.append(1.0, mean / counts))
    return np.asarray(chances[np.cumsum(chances[::-1])[::-1] > TAIL])


def _after_jumps(trips: Trips, pace: float, weights: Array) -> Array:
    """Where people are after k jumps at the rate `pace`, summed with `weights` by Horner's rule."""
    away, back = trips.away[..., None, :] / pace, trips.back / pace
    settling = trips.to * (trips.for_good / pace)[..., None]
    diagonal(settling)[...] = 1 - (trips.for_good + trips.away) / pace
    places, size = np.empty_like(trips.to), trips.to.shape[-1]
    step = math.ceil(size / math.ceil(size * size / ROW_CELLS))

    def follow(first: int) -> None:
        """The people of some origins, few enough to stay in the cache."""
        rows = slice(first, first + step)
        to, visitors, leaving = trips.to[..., rows, :], trips.visitors[..., rows], back[..., rows]
        settled, absent, moving, later = np.zeros((4, *to.shape))
        visiting = np.zeros_like(visitors)
        for weight in weights[::-1]:
            np.matmul(settled, settling, out=later)
            later += np.multiply(to, (visiting * leaving)[..., None], out=moving)
            later += np.multiply(absent, back[..., None, :], out=moving)
            absent -= moving
            absent += np.multiply(settled, away, out=moving)
            settled, later = later, settled
            diagonal(settled[..., rows])[...] += weight * (1 - visitors)
            visiting = visiting * (1 - leaving) + weight * visitors
        diagonal(settled[..., rows])[...] += visiting
        places[..., rows, :] = settled + absent @ trips.to

    run_all(follow, range(0, size, step))
    return places


def seen_of_trips(trips: Trips, interval: float, integrals: int) -> list[Array]:
    """Probabilities and perhaps years lived, by uniformisation: one product for each jump."""
    pace = trips.fastest()
    chances = _poisson(pace * interval)
    years = np.cumsum(chances[:0:-1])[::-1] / pace  # Spent between one jump and the next.
    return [_after_jumps(trips, pace, weights) for weights in (chances, years)[: 1 + integrals]]


def seen_of_classes(
    classes: list[tuple[Array, Array]], interval: float, integrals: int
) -> list[Array]:
    """The same for classes that no one leaves, each given as its share of people and its rates."""
    parts = [
        [
            share[..., None] * result
            for result in exponential_and_integrals(
                rates, np.zeros_like(share), interval, integrals
            )
        ]
        for share, rates in classes
    ]
    return [np.sum(results, axis=0) for results in zip(*parts, strict=True)]
