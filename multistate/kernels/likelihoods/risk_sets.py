"""Exposure, risk sets and the product integral, for episodes (start, stop]."""

import math

import numpy as np

from multistate.kernels.matrices.stacks import Array


def group_of(times: Array, ages: Array) -> Array:
    """The age group of each time, by completed age."""
    return np.searchsorted(ages, times, side="right") - 1


def exposure(
    state: Array, start: Array, stop: Array, weight: Array, ages: Array, size: int
) -> Array:
    """Weighted years by state and age group, for episodes that start at `ages[0]` or later."""
    first, last = group_of(start, ages), group_of(stop, ages)

    def added(group: Array, values: Array) -> Array:
        return np.bincount(state * len(ages) + group, values, size * len(ages)).reshape(size, -1)

    ends = np.append(ages[1:], np.inf)
    spans = last > first
    years = added(first, weight * (np.minimum(stop, ends[first]) - start))
    years += added(last, weight * spans * (stop - ages[last]))
    # Those who live through a whole group; the unweighted count keeps an empty one exactly 0.
    following = np.minimum(first + 1, last)
    through, anyone = (
        (added(following, w) - added(last, w)).cumsum(axis=1) for w in (weight * spans, 1.0 * spans)
    )
    return np.asarray(
        years + np.where(anyone > 0, through.clip(min=0), 0.0) * np.append(np.diff(ages), 0.0)
    )


class RiskSets:
    """The distinct moves in time order, and who is at risk of each; for any weights."""

    def __init__(
        self, origin: Array, destination: Array, start: Array, stop: Array, size: int
    ) -> None:
        self.movers = np.flatnonzero(destination >= 0)
        self.times, tick = np.unique(stop[self.movers], return_inverse=True)
        kinds, self.kind = np.unique(
            (tick * size + origin[self.movers]) * size + destination[self.movers],
            return_inverse=True,
        )
        self.tick, self.origin, self.destination = (
            kinds // size**2,
            kinds // size % size,
            kinds % size,
        )
        # Each state has a run of slots, one for each move out of it and one to close the run.
        self.slot = np.empty(len(kinds), dtype=np.intp)
        self.enter, self.leave = np.empty((2, len(origin)), dtype=np.intp)
        self.slots = 0
        for state in range(size):
            own, there = np.flatnonzero(self.origin == state), np.flatnonzero(origin == state)
            times = self.times[self.tick[own]]
            self.slot[own] = self.slots + np.arange(len(own))
            for slots, moments in ((self.enter, start[there]), (self.leave, stop[there])):
                order = moments.argsort()  # Sorted look-ups stay in cache.
                slots[there[order]] = self.slots + np.searchsorted(
                    times, moments[order], side="right"
                )
            self.slots += len(own) + 1

    def counts(self, weight: Array) -> tuple[Array, Array]:
        """For each distinct move, the weight of those who make it and of those at risk."""
        change = np.bincount(self.enter, weight, self.slots) - np.bincount(
            self.leave, weight, self.slots
        )
        moved = np.bincount(self.kind, weight[self.movers], len(self.slot))
        return moved, np.maximum(change.cumsum()[self.slot], np.maximum(moved, 1e-300))

    def products(self, hazard: Array, ages: Array, size: int) -> Array:
        """The product of I + dA up to `ages[0]`, and from each age to the next."""
        runs = _Runs(self, hazard, ages, size)
        products = np.tile(np.eye(size), (len(ages), 1, 1))
        for matrix, span in zip(runs.matrices(), runs.span, strict=True):
            products[span] = products[span] @ matrix
        return products

    def around_moves(self, hazard: Array, ages: Array, shares: Array) -> tuple[Array, Array, Array]:
        """`products`; and for each move up to the last age, what comes before and after it.

        Before: the chance of being in its origin, for those in each state at `ages[0]` and, last,
        for those who start as `shares`. After: how it changes each state's chance at the next age.
        """
        size = len(shares)
        runs = _Runs(self, hazard, ages, size)
        matrices, products = runs.matrices(), np.tile(np.eye(size), (len(ages), 1, 1))
        reached, rest = np.empty((len(matrices), size, size + 1)), np.empty(matrices.shape)
        for run in reversed(range(len(matrices))):
            rest[run] = products[runs.span[run]]
            products[runs.span[run]] = matrices[run] @ rest[run]
        now, started = np.vstack([np.zeros((size, size)), shares]), False
        for run, matrix in enumerate(matrices):
            if runs.span[run] and not started:
                now[:size], started = np.eye(size), True
            reached[run], now = now.T, now @ matrix
        before, after = np.empty((len(runs.source), size + 1)), np.empty((len(runs.source), size))
        runs.forward(reached.reshape(-1, size + 1), before)
        runs.backward(rest.reshape(-1, size), after)
        return products, before, after


class _Runs:
    """Time cut into runs that advance side by side, one moment a step.

    No run crosses one of the ages. Tied moves all draw on the probabilities before their moment.
    """

    def __init__(self, sets: RiskSets, hazard: Array, ages: Array, size: int) -> None:
        self.hazard, self.size = hazard, size
        ends = np.searchsorted(sets.times, ages, side="right")
        length = max(1, math.isqrt(int(ends[-1])), int(ends[-1]) * size**2 // 2**18)
        cuts = np.union1d(np.append(0, ends), np.arange(0, ends[-1], length))
        self.span = np.searchsorted(ends, cuts[:-1], side="right")
        tick = sets.tick[: np.searchsorted(sets.tick, ends[-1])]
        run = np.searchsorted(cuts, tick, side="right") - 1
        step = tick - cuts[run]
        order = np.argsort(step.astype(np.uint16) if length < 2**16 else step, kind="stable")
        self.steps = np.split(order, np.flatnonzero(np.diff(step[order])) + 1)
        self.source, self.target = (
            run * size + state[: len(run)] for state in (sets.origin, sets.destination)
        )

    def forward(self, held: Array, seen: Array | None = None) -> None:
        """Advance `held`, by run and state together and by cohort. `seen`: each move's origin."""
        flat, width = held.reshape(-1), held.shape[1]
        for moves in self.steps:
            there = held[self.source[moves]]
            if seen is not None:
                seen[moves] = there
            flow = (there * self.hazard[moves, None]).ravel()
            np.subtract.at(
                flat, (self.source[moves, None] * width + np.arange(width)).ravel(), flow
            )
            np.add.at(flat, (self.target[moves, None] * width + np.arange(width)).ravel(), flow)

    def backward(self, ahead: Array, seen: Array) -> None:
        """Take the chances `ahead`, by run and state together, back. `seen`: each move's change."""
        flat, across = ahead.reshape(-1), np.arange(self.size)
        for moves in reversed(self.steps):
            seen[moves] = change = ahead[self.target[moves]] - ahead[self.source[moves]]
            cells = (self.source[moves, None] * self.size + across).ravel()
            np.add.at(flat, cells, (change * self.hazard[moves, None]).ravel())

    def matrices(self) -> Array:
        """The product of I + dA in each run."""
        columns = np.tile(np.eye(self.size), (len(self.span), 1))
        self.forward(columns)
        return np.maximum(columns.reshape(-1, self.size, self.size).swapaxes(1, 2), 0.0)
