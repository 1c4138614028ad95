"""Panels drawn move by move from known Gompertz rates, with none of the package's code."""

import numpy as np
import pandas as pd

STATES = ["well", "ill", "dead"]
# For each move: its rate at age 70, and the slope of its logarithm.
TRUTH = {
    ("well", "ill"): (0.08, 0.04),
    ("well", "dead"): (0.02, 0.09),
    ("ill", "well"): (0.15, -0.03),
    ("ill", "dead"): (0.08, 0.07),
}
MOVES = list(TRUTH)


def _advance(random, state, age, until, truth):
    """Move everyone on to `until`, or to their death, in place."""
    while len(going := np.flatnonzero((state != 2) & (age < until))):
        soonest, target = until[going], state[going]
        for (origin, destination), (level, slope) in truth.items():
            now = level * np.exp(slope * (age[going] - 70))
            with np.errstate(all="ignore"):  # A falling rate may never give a move.
                at = (
                    age[going] + np.log1p(slope * random.exponential(size=len(going)) / now) / slope
                )
            wins = (state[going] == STATES.index(origin)) & (at < soonest)
            soonest, target = (
                np.where(wins, at, soonest),
                np.where(wins, STATES.index(destination), target),
            )
        age[going], state[going] = soonest, target


def simulated(persons, seed, waves=4, gap=2.0, truth=TRUTH):
    random = np.random.default_rng(seed)
    age, state = random.uniform(60, 85, persons), (random.random(persons) < 0.3).astype(int)
    rows, alive = [], np.arange(persons)
    for _ in range(waves):
        labels = np.array(STATES)[state[alive]]
        rows.append(pd.DataFrame({"person": alive, "age": age[alive], "state": labels}))
        alive = np.flatnonzero(state != 2)
        # Those who live are seen at the wave, and those who die at their death.
        _advance(random, state, age, age + gap * random.uniform(0.7, 1.3, persons), truth)
    return pd.concat(rows).sort_values(["person", "age"], ignore_index=True)
