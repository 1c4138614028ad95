"""How often the 95% interval of a state expectancy from `fit_panel` holds the true value."""

import numpy as np
from scipy.linalg import expm

import multistate as ms
from benchmarks.harness import report
from multistate.relay import muted
from tests.panel.gompertz_lives import MOVES, STATES, TRUTH, simulated

SURVEYS, PERSONS, DRAWS = 1000, 800, 500
AGES = np.arange(65, 111, 3)


def true_years(step: float = 0.01) -> np.ndarray:
    """The years well and ill of someone well at 65, by the midpoint rule on the true rates."""
    alive, years = np.array([1.0, 0.0, 0.0]), np.zeros(3)
    for age in np.arange(65, 125, step) + step / 2:
        generator = np.zeros((3, 3))
        for (origin, destination), (level, slope) in TRUTH.items():
            rate = level * np.exp(slope * (age - 70))
            generator[STATES.index(origin), STATES.index(destination)] = rate
        half = expm((generator - np.diag(generator.sum(axis=1))) * step / 2)
        years += step * alive @ half
        alive = alive @ half @ half
    return years[:2]


def limits(seed: int) -> np.ndarray:
    """By limit and state, from one survey of four waves about two years apart."""
    panel = simulated(PERSONS, seed)
    with muted(ms.MultistateWarning):  # Some draws are extreme at the oldest ages.
        fit = ms.fit_panel(
            panel, MOVES, "age", death="dead", step=1, ages=AGES, draws=DRAWS, seed=seed
        )
        table = ms.life_table(fit.rates, fit.mortality, variables=["life_expectancy"])
    years = table.life_expectancy.sel(age=65, origin="well")
    return np.quantile(years.transpose("draw", ...), [0.025, 0.975], axis=0)


def main() -> None:
    truth, found = true_years(), np.array([limits(seed) for seed in range(SURVEYS)])
    covered = 100 * ((found[:, 0] <= truth) & (truth <= found[:, 1])).mean(axis=0)
    for state, share in zip(STATES, covered, strict=False):
        what = f"95% intervals that hold the years {state}, in {SURVEYS} surveys"
        report(what, share, "%", **({"least": 93} if share < 95 else {"most": 97}))
