"""People simulated move by move, with no use of the package's formulas."""

import numpy as np

from tests.build import matrix, per_state

BURN_IN = 12


def observe(next_move, place, seed, size):
    """Census tables at 1, 3 and 5 years, and the exit rates that a register would count.

    `next_move(random, who)` gives the waits of the people `who`, and where they then go.
    """
    random = np.random.default_rng(seed)
    clock = np.full(len(place), -float(BURN_IN))
    seen = {t: np.empty(len(place), dtype=int) for t in (0, 1, 3, 5)}
    moves, exposure = np.zeros(size), np.zeros(size)
    count = np.zeros(len(place), dtype=int)
    who = np.arange(len(place))
    while who.size:
        wait, to = next_move(random, who)
        begin, end = clock[who], clock[who] + wait
        for t, places in seen.items():
            during = who[(begin <= t) & (t < end)]
            places[during] = place[during]
        counted = (end > 0) & (end <= 5)
        moves += np.bincount(place[who], counted, size)
        exposure += np.bincount(place[who], end.clip(0, 5) - begin.clip(0, 5), size)
        count[who] += counted
        clock[who], place[who] = end, to
        who = who[end <= 5]
    tables = {t: np.bincount(seen[0] * size + seen[t], minlength=size**2) for t in (1, 3, 5)}
    return {
        **{t: matrix(cells.reshape(size, size)) for t, cells in tables.items()},
        "exit_rate": per_state(moves / exposure),
        "never": np.mean(count == 0),
        "once": np.mean(count == 1),
    }


def pick(random, shares):
    return (random.random(len(shares))[:, None] > shares.cumsum(axis=1)[:, :-1]).sum(axis=1)


def world(persons):
    """Four unequal regions whose flows are roughly, not exactly, in balance."""
    sizes = np.array([0.4, 0.3, 0.2, 0.1])
    flows = np.array([[0, 50, 30, 20], [45, 0, 22, 12], [36, 20, 0, 10], [18, 13, 12, 0]]) / 1e4
    place = np.repeat(np.arange(4), (sizes * persons).astype(int))
    return place, flows.sum(axis=1) / sizes, flows / flows.sum(axis=1, keepdims=True)


def returners(share, rate, level=1.0, persons=2_000_000, seed=1):
    """A share of the moves from home is undone after an exponential wait."""
    place, exits, shares = world(persons)
    exits = exits * level
    home = np.full(len(place), -1)

    def next_move(random, who):
        here, away = place[who], home[who] >= 0
        to = np.where(away, home[who], pick(random, shares[here]))
        home[who] = np.where(~away & (random.random(len(who)) < share), here, -1)
        return random.exponential(1 / np.where(away, rate, exits[here])), to

    return observe(next_move, place, seed, 4)


def movers_and_stayers(high_share, high_rate, persons=2_000_000, seed=2):
    place, exits, shares = world(persons)
    high = np.random.default_rng(seed + 1).random(len(place)) < high_share

    def next_move(random, who):
        rate = np.where(high[who], high_rate, exits[place[who]] / 2)
        return random.exponential(1 / rate), pick(random, shares[place[who]])

    return observe(next_move, place, seed, 4)
