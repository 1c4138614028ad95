"""How time and memory grow with ten times the slices; and the cost of importing the package."""

import subprocess
import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

import multistate as ms
from benchmarks.conversions import random_rates
from benchmarks.harness import in_turns, peak_bytes, report
from tests import profiles

Work = Callable[[], object]


def conversions(function: Callable, slices: int) -> Work:
    rates = random_rates(9, slices)
    return partial(
        function, rates if function is ms.to_probabilities else ms.to_probabilities(rates, 5), 5
    )


def over_ages(slices: int, *, projected: bool) -> Work:
    us = ms.datasets.illustrative_us()
    rates = xr.DataArray(np.linspace(0.5, 2, slices), dims="draw") * us.rates
    if not projected:
        return partial(ms.life_table, rates, us.mortality)
    return partial(
        ms.project_population,
        us.population,
        rates,
        us.mortality,
        us.fertility,
        start=1985,
        steps=10,
    )


def margins(slices: int) -> Work:
    draws = ms.resample(ms.datasets.us_regions().sel(year=1985), slices, seed=0)
    past = ms.datasets.us_regions().sel(year=1975)
    return partial(ms.fit_margins, [draws.sum("origin"), draws.sum("destination")], offset=past)


CASES: dict[str, tuple[Callable[[int], Work], int]] = {
    "to_probabilities": (partial(conversions, ms.to_probabilities), 20_000),
    "to_rates": (partial(conversions, ms.to_rates), 20_000),
    "life_table": (partial(over_ages, projected=False), 1_000),
    "project_population": (partial(over_ages, projected=True), 1_000),
    "fit_margins": (margins, 5_000),
    "fit_schedule": (
        lambda n: partial(ms.fit_schedule, *profiles.simulated(n)[:2], parameters=7),
        500,
    ),
}


def import_seconds(code: str) -> float:
    timed = f"import xarray, timeit; print(timeit.timeit({code!r}, number=1))"
    return min(float(subprocess.check_output([sys.executable, "-c", timed])) for _ in range(3))


def main() -> None:
    for name, (make, size) in CASES.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ms.MultistateWarning)
            works = make(size), make(10 * size)
            small, large = zip(in_turns(*works, rounds=2), map(peak_bytes, works), strict=True)
        note = (
            f"memory {large[1] / small[1]:.1f} x, to {large[0]:.2f} s and {large[1] / 1e6:.0f} MB"
        )
        report(
            f"{name}, {size:,} slices and ten times as many: time", large[0] / small[0], note=note
        )
    report("import multistate, after xarray", import_seconds("import multistate"), "s", most=0.15)
    report("  and its first function", import_seconds("from multistate import life_table"), "s")
