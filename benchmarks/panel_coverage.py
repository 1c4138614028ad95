"""How often the 95% interval of a state expectancy from `fit_panel` holds the true value."""

import numpy as np
from scipy.linalg import expm

import multistate as ms
from benchmarks.harness import report
from multistate.relay import muted
from tests.panel.gompertz_lives import MOVES, STATES, TRUTH, simulated

DRAWS = 500
CONSTANT = {move: (level, 1e-12) for move, (level, _) in TRUTH.items()}
AGEING = {"formula": "age", "step": 1, "ages": np.arange(65, 111, 3)}


def true_years(truth: dict, step: float = 0.05) -> np.ndarray:
    """The years well and ill of someone well at 65, by the midpoint rule on the true rates."""
    alive, years = np.array([1.0, 0.0, 0.0]), np.zeros(3)
    for age in np.arange(65, 125 if truth is TRUTH else 500, step) + step / 2:
        generator = np.zeros((3, 3))
        for (origin, destination), (level, slope) in truth.items():
            rate = level * np.exp(slope * (age - 70))
            generator[STATES.index(origin), STATES.index(destination)] = rate
        half = expm((generator - np.diag(generator.sum(axis=1))) * step / 2)
        years += step * alive @ half
        alive = alive @ half @ half
    return years[:2]


def limits(seed: int, truth: dict, persons: int, options: dict) -> np.ndarray:
    """By limit and state, from one survey of four waves about two years apart."""
    panel = simulated(persons, seed, truth=truth)
    with muted(ms.MultistateWarning):  # Some draws are extreme at the oldest ages.
        fit = ms.fit_panel(panel, MOVES, death="dead", draws=DRAWS, seed=seed, **options)
        table = ms.life_table(fit.rates, fit.mortality, variables=["life_expectancy"])
    years = table.life_expectancy.sel(age=65, origin="well")
    return np.quantile(years.transpose("draw", ...), [0.025, 0.975], axis=0)


def coverage(name: str, surveys: int, truth: dict, persons: int, options: dict) -> None:
    """Report the share of the intervals that hold the truth."""
    years = true_years(truth)
    found = np.array([limits(seed, truth, persons, options) for seed in range(surveys)])
    covered = 100 * ((found[:, 0] <= years) & (years <= found[:, 1])).mean(axis=0)
    for state, share in zip(STATES, covered, strict=False):
        what = f"{name}, {surveys} surveys: intervals that hold the years {state}"
        report(what, share, "%", **({"least": 93} if share < 95 else {"most": 97}))


def main() -> None:
    coverage("constant rates", 500, CONSTANT, 500, {"ages": [65]})
    coverage("Gompertz rates", 1000, TRUTH, 800, AGEING)
