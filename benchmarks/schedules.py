"""`fit_schedule` against one start of SciPy's `least_squares` for each profile; small areas."""

import itertools
import time
import warnings

import numpy as np
from scipy.optimize import least_squares
from scipy.special import rel_entr

import multistate as ms
from benchmarks.harness import reference_file, report, seconds, versus
from tests import profiles

START = [0.02, 0.1, 0.06, 0.1, 20, 0.4, 0.003, 0.01, 0.3, 62, 0.4]
BOUNDS = ([0, 0, 0, 0, 10, 0, 0, 0, 0, 45, 0], [1, 1, 1, 1, 40, 2, 1, 1, 1, 85, 2])


def scipy_deviance(counts: np.ndarray, exposure: np.ndarray, start: list[float] = START) -> float:
    def residuals(parameters: np.ndarray) -> np.ndarray:
        expected = exposure * profiles.formula(parameters)
        squares = 2 * (rel_entr(counts, expected) - counts + expected)
        return np.sign(counts - expected) * np.sqrt(np.maximum(squares, 0))

    return 2 * least_squares(residuals, start, bounds=BOUNDS).cost


def speed() -> None:
    counts, exposure, _, _ = profiles.simulated(2000, seed=1)
    deviance = ms.fit_schedule(counts, exposure, parameters=11).deviance
    start = time.perf_counter()
    theirs = [scipy_deviance(*pair) for pair in zip(counts.values, exposure.values, strict=True)]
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


def few_moves() -> None:
    """The search was tuned on seed 0."""
    for width, parameters in itertools.product((1, 5), (7, 11)):
        counts, exposure, expected = profiles.sparse(2000, 2, width, retirement=parameters == 11)
        fit = ms.fit_schedule(counts, exposure, parameters=parameters)
        ours = profiles.deviance(counts.values, (fit.fitted * exposure).values)
        report(
            f"30 to 100 moves, width {width}, {parameters} parameters: as good as the truth",
            100 * np.mean(ours <= profiles.deviance(counts.values, expected)),
            "%",
            least=99,
            note=f"{fit.converged.mean().item():.1%} converged",
        )


def coverage() -> None:
    for width in (1, 5):
        counts, exposure, expected = profiles.sparse(300, 2, width)
        truth, options = expected / exposure.values, {"draws": 200, "seed": 0}
        for name, fit in (
            ("fit_schedule", ms.fit_schedule(counts, exposure, parameters=7, **options)),
            ("smooth_schedule", ms.smooth_schedule(counts, exposure, **options)),
        ):
            limits = ms.summarize_draws(fit.rates)
            inside = float(((limits.lower <= truth) & (truth <= limits.upper)).mean())
            report(f"30 to 100 moves, width {width}: 95% limits of {name} cover", 100 * inside, "%")


def smoothing() -> None:
    counts, exposure, _, _ = profiles.simulated(2000, seed=1)
    peer = seconds(lambda: ms.fit_schedule(counts, exposure, parameters=11), 2)
    what = "2,000 profiles: smooth_schedule / fit_schedule"
    versus(what, lambda: ms.smooth_schedule(counts, exposure), peer, None, 2)
    if (folder := reference_file("observed/series")) is None:
        return
    scores = profiles.iceland_forecasts(folder, list(range(1998, 2015)))
    ours = scores.pop("smoothed")
    report("Iceland, the next three years: deviance per cell, smoothed", float(ours.mean()), "")
    for name, theirs in scores.items():
        note = f"worse in {int((theirs > ours).sum())} of {len(ours)} years"
        report(f"  {name}", float(theirs.mean()), "", least=round(float(ours.mean()), 2), note=note)


def main() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for part in (speed, few_moves, coverage, smoothing):
            part()
