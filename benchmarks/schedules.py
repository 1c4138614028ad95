"""`fit_schedule` against one start of SciPy's `least_squares` for each profile."""

import time
import warnings

import numpy as np
from scipy.optimize import least_squares
from scipy.special import rel_entr

import multistate as ms
from benchmarks.harness import report, versus
from tests import profiles

START = [0.02, 0.1, 0.06, 0.1, 20, 0.4, 0.003, 0.01, 0.3, 62, 0.4]
BOUNDS = ([0, 0, 0, 0, 10, 0, 0, 0, 0, 45, 0], [1, 1, 1, 1, 40, 2, 1, 1, 1, 85, 2])


def scipy_deviance(counts: np.ndarray, exposure: np.ndarray, start: list[float] = START) -> float:
    def residuals(parameters: np.ndarray) -> np.ndarray:
        expected = exposure * profiles.formula(parameters)
        squares = 2 * (rel_entr(counts, expected) - counts + expected)
        return np.sign(counts - expected) * np.sqrt(np.maximum(squares, 0))

    return 2 * least_squares(residuals, start, bounds=BOUNDS).cost


def main() -> None:
    counts, exposure, _, _ = profiles.simulated(2000, seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        deviance = ms.fit_schedule(counts, exposure, parameters=11).deviance
        start = time.perf_counter()
        theirs = [
            scipy_deviance(*pair) for pair in zip(counts.values, exposure.values, strict=True)
        ]
        peer = time.perf_counter() - start
        versus(
            "2,000 profiles: fit_schedule / least_squares",
            lambda: ms.fit_schedule(counts, exposure, parameters=11),
            peer,
            10,
            2,
        )
    as_good = float((deviance <= 1.001 * np.array(theirs)).mean())
    report("  deviance as low or lower, within 0.1%", 100 * as_good, "%", least=99)
