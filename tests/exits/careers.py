"""Histories with repeated episodes, late entry, ties and frailty, made without the package."""

import numpy as np
import pandas as pd

STATES = np.array(["a", "b", "c"])


def careers(persons=150, seed=0, tick=0.5):
    """Rates are 0.1 exp(0.3 x + 0.5 [sex is m]) times a person's frailty, whose mean is 1.

    Of the two ways out, the next state has log odds 0.5 x, on average over people's habits.
    Times are rounded up to `tick`. `size` is a whole weight, and `design` one from a survey.
    """
    random = np.random.RandomState(seed)  # Its streams never change, so R's figures keep.
    people = pd.DataFrame(
        {
            "person": np.arange(persons),
            "x": random.normal(size=persons).round(2),
            "sex": random.choice(["f", "m"], persons),
            "town": random.choice(["p", "q", "r"], persons),
            "size": random.randint(1, 4, persons),
            "design": random.uniform(50, 300, persons).round(1),
            "household": np.arange(persons) // 3,
        }
    )
    rate = 0.1 * np.exp(0.3 * people.x + 0.5 * (people.sex == "m")).to_numpy()
    rate = rate * random.gamma(3, 1 / 3, persons)
    onward = 1 / (1 + np.exp(-0.5 * people.x.to_numpy()))
    onward = random.beta(3 * onward, 3 * (1 - onward))
    who, state, parts = np.arange(persons), random.randint(0, 3, persons), []
    clock = random.randint(0, 15, persons).astype(float)
    while len(who):
        stop = clock + random.exponential(1 / rate[who])
        stop = np.ceil(stop / tick) * tick if tick else stop
        to, moved = (state + 2 - (random.rand(len(who)) < onward[who])) % 3, stop < 40
        columns = {"origin": STATES[state], "destination": np.where(moved, STATES[to], None)}
        parts.append(people.iloc[who].assign(**columns, start=clock, stop=stop.clip(max=40)))
        who, state, clock = who[moved], to[moved], stop[moved]
    return pd.concat(parts).sort_values(["person", "start"], ignore_index=True)


def peaked(seed=0, count=600, delay=0.0, floor=0.0):
    """Single episodes from 15 to 50, at a rate that peaks near 23, or `delay` later for men."""
    random, grid = np.random.default_rng(seed), np.arange(15, 50, 0.01)
    x, men = random.normal(size=count), np.arange(count) % 2
    need, stop = random.exponential(size=count) * np.exp(-0.3 * x), np.empty(count)
    for sex in (0, 1):
        since = grid + 0.005 - 20 - delay * sex
        rate = floor + 0.3 * np.exp(-0.12 * since - np.exp(-0.4 * since))
        stop[men == sex] = np.interp(need[men == sex], rate.cumsum() * 0.01, grid + 0.01, right=50)
    columns = {"stop": stop, "destination": np.where(stop < 50, "b", None), "x": x}
    rows = pd.DataFrame(columns).assign(origin="a", start=15.0, sex=np.where(men, "m", "f"))
    return rows.assign(person=rows.index)
