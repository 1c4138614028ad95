"""A simulated survey with known constant rates."""

import numpy as np
import pandas as pd
from scipy.linalg import expm

STATES = np.array(["A", "B", "dead"], dtype=object)
GENERATOR = np.array([[-0.14, 0.1, 0.04], [0.2, -0.35, 0.15], [0, 0, 0]])


def simulated_waves(persons, seed=0):
    """A row for each person, with four waves two years apart. Deaths are found at a wave."""
    random = np.random.default_rng(seed)
    ladder = expm(2 * GENERATOR).cumsum(axis=1)
    state, age = (
        (random.random(persons) < 0.3).astype(int),
        random.uniform(60, 70, persons).round(2),
    )
    person = np.arange(persons)
    wide = {"person": person, "x": person % 2, "z": person % 25, "traced": age + 8}
    for wave in range(4):
        wide |= {f"age{wave + 1}": age + 2 * wave, f"state{wave + 1}": STATES[state]}
        state = (random.random((persons, 1)) > ladder[state]).sum(axis=1)
    return pd.DataFrame(wide)


def as_long(wide):
    long = pd.wide_to_long(wide, ["age", "state"], "person", "wave").sort_index().reset_index()
    return long[~(long.duplicated(["person", "state"]) & (long.state == "dead"))]
