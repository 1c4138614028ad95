"""`fit_flow_regression` with origin and destination effects, against R's `glm` and pyfixest.

A peer that is not installed is reported as absent. Distances are made up.
"""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import multistate as ms
from benchmarks.harness import in_turns, peak_bytes, reference_file, report, seconds

FORMULA = "origin + destination + log(distance)"
R_SCRIPT = """
rows <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
spent <- system.time(fit <- glm(count ~ origin + destination + log(distance), quasipoisson, rows))
cat(spent[["elapsed"]], format(coef(fit)[["log(distance)"]], digits = 15))
"""


def distances(labels: np.ndarray, places: np.ndarray) -> xr.DataArray:
    """Between points of the complex plane."""
    apart = np.abs(places[:, None] - places) + 10
    return xr.DataArray(apart, {"origin": labels, "destination": labels})


def fitted(flows: xr.DataArray, distance: xr.DataArray, errors: str) -> xr.Dataset:
    fit = ms.fit_flow_regression(flows, FORMULA, {"distance": distance}, errors=errors)
    assert fit.converged
    return fit.sel(term="log(distance)")


def regions(count: int = 200) -> None:
    random = np.random.default_rng(0)
    labels = np.array([f"r{k:03}" for k in range(count)])
    distance = distances(labels, random.uniform(0, 1000, (count, 2)) @ [1, 1j])
    sizes = random.lognormal(0, 1, count)
    means = 2e4 * np.outer(sizes, sizes) * distance**-1.2 * random.gamma(4, 1 / 4, distance.shape)
    flows = distance.copy(data=random.poisson(means))
    rows = xr.Dataset({"count": flows, "distance": distance}).to_dataframe().reset_index()
    rows = rows[rows.origin != rows.destination]

    def ours(errors: str = "quasi-poisson") -> float:
        return fitted(flows, distance, errors).coefficient.item()

    slope, what = ours(), f"{count} regions, speed over"
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            rows.to_csv(path := Path(folder, "rows.csv"))
            printed = subprocess.check_output(["Rscript", "-e", R_SCRIPT, path], text=True)
        (peer, theirs), own = map(float, printed.split()), seconds(ours)
        np.testing.assert_allclose(slope, theirs, rtol=1e-7)
        note = f"{own:.3g} s against {peer:.3g} s, {peak_bytes(ours) / 1e6:,.0f} MB"
        report(f"{what} R's glm", peer / own, least=50, note=note)
    else:
        print("  absent: R")
    if importlib.util.find_spec("pyfixest"):
        import pyfixest

        def fixest() -> float:
            model = "count ~ np.log(distance) | origin + destination"
            return pyfixest.fepois(model, rows, vcov="hetero").coef().item()

        np.testing.assert_allclose(slope, fixest(), rtol=1e-6)
        own, peer = in_turns(lambda: ours("robust"), fixest, rounds=3)
        report(f"{what} pyfixest, robust", peer / own, note=f"{own:.3g} s against {peer:.3g} s")
    else:
        print("  absent: pyfixest")


def counties(errors: str) -> None:
    """Run in a process of its own, whose peak memory is the measure."""
    import resource

    warnings.simplefilter("ignore", ms.MultistateWarning)  # Some counties have no published flow.
    flows = ms.read_table(reference_file("observed/us_counties_2017.csv")).fillna(0)
    labels, random = flows.origin.values, np.random.default_rng(0)
    state = np.unique([str(code)[:2] for code in labels], return_inverse=True)[1]
    places = random.uniform(0, 3000, (state.max() + 1, 2))[state]
    distance = distances(labels, (places + random.normal(0, 80, places.shape)) @ [1, 1j])
    start = time.perf_counter()
    fit = fitted(flows, distance, errors)
    note = f"{time.perf_counter() - start:.0f} s, {fit.sizes['other_term']:,} terms"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    report(f"{len(labels):,} counties, {errors}: the process", peak / 1e9, "GB", most=4, note=note)


def main() -> None:
    regions()
    if reference_file("observed/us_counties_2017.csv"):
        for errors in ("quasi-poisson", "jackknife"):
            code = f"from benchmarks.flow_models import counties; counties({errors!r})"
            subprocess.run([sys.executable, "-c", code], check=True)
