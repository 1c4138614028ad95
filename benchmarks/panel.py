"""`fit_panel`: against R's msm, its growth to 200,000 persons, and 56 rates between 8 regions.

Times are of the CPU on one thread, for the whole public call.
"""

import json
import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

import multistate as ms
from benchmarks.harness import peak_bytes, reference_file, report

PERSONS = 1500
R_SCRIPT = """
suppressMessages(library(msm)); d <- read.csv(file("stdin"))
d$s <- match(d$state, c("healthy", "mild", "severe", "dead")); d$a <- (d$age - 70) / 10
q <- rbind(c(0, 1, 0, 1), c(1, 0, 1, 1), c(0, 1, 0, 1), 0)
cpu <- system.time(f <- msm(s ~ age, person, d, q, gen.inits = TRUE, deathexact = 4,
    covariates = ~ a + sex + education, control = list(fnscale = nrow(d), maxit = 1000)))
cat(sum(cpu[1:2]), sprintf("%.6f", f$minus2loglik))
"""


def timed(work: Callable[[], xr.Dataset], repeats: int) -> tuple[float, xr.Dataset]:
    """The best time, and the fit."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        fit = work()
        times.append(time.process_time() - start)
    assert fit.converged
    return min(times), fit


def fitter(panel: pd.DataFrame, truth: list[dict], formula: str, **options) -> Callable:
    pairs = [(rate["origin"], rate["destination"]) for rate in truth]
    return lambda: ms.fit_panel(panel, pairs, formula, **options)


def health_fitter(panel: pd.DataFrame, truth: list[dict]) -> Callable:
    return fitter(panel, truth, "age + sex + education", death="dead")


def resampled(panel: pd.DataFrame, count: int) -> pd.DataFrame:
    """Persons drawn from `panel`, each a little older or younger so that no two are alike."""
    random, sizes = np.random.default_rng(0), panel.groupby("person", sort=False).size().to_numpy()
    drawn = random.integers(len(sizes), size=count)
    person = np.repeat(np.arange(count), sizes[drawn])
    offset = (np.cumsum(sizes) - sizes)[drawn] - (np.cumsum(sizes[drawn]) - sizes[drawn])
    rows = panel.iloc[np.arange(len(person)) + offset[person]].reset_index(drop=True)
    return rows.assign(person=person, age=rows.age + random.uniform(-0.5, 0.5, count)[person])


def against_msm(health: pd.DataFrame, truth: list[dict]) -> None:
    panel = health[health.person.isin(health.person.unique()[:PERSONS])]
    has_msm = ["Rscript", "-e", "library(msm)"]
    if not shutil.which("Rscript") or subprocess.run(has_msm, capture_output=True).returncode:
        print("  R's msm is absent")
        return
    mine, fit = timed(health_fitter(panel, truth), 5)
    said = subprocess.check_output(["Rscript", "-e", R_SCRIPT], input=panel.to_csv().encode())
    peer, deviance = map(float, said.split())
    gain = deviance + 2 * fit.log_likelihood.item()
    note = f"{mine:.3f} s against {peer:.1f} s; our -2 log L is lower by {gain:.1e}"
    report(f"fit_panel / R msm, {PERSONS:,} persons, 28 terms", peer / mine, least=50, note=note)


def growth(health: pd.DataFrame, truth: list[dict]) -> None:
    small, large = (health_fitter(resampled(health, n), truth) for n in (20_000, 200_000))
    first, last = timed(small, 2)[0], timed(large, 1)[0]
    note = f"{first:.2f} s for 20,000 and {last:.1f} s for 200,000"
    report("fit_panel, 10 times the persons: time", last / first, most=15, note=note)
    report("fit_panel, 200,000 persons: memory", peak_bytes(large) / 1e9, "GB", most=2)


def migration(folder: Path, truth: list[dict]) -> None:
    panel = pd.read_csv(folder / "sim_migration.csv.gz")
    panel = panel.assign(decades=(panel.age - 40) / 10, female=1.0 * (panel.sex == "female"))
    seconds, fit = timed(fitter(panel, truth, "decades + female"), 1)
    names = [f"{rate['origin']} -> {rate['destination']}" for rate in truth]
    fit = fit.sel(transition=names, term=["Intercept", "decades", "female"])
    right = [[np.log(rate["rate"]), rate["age_per_10"], rate["female"]] for rate in truth]
    misses = ((fit.coefficient.transpose("transition", "term") - right) / fit.standard_error).values
    note = f"{seconds:.1f} s for {panel.person.nunique():,} persons and {misses.size} terms"
    covered = 100 * np.mean(np.abs(misses) < 1.96)
    report("fit_panel, 8 regions: true terms within 95% limits", covered, "%", least=90, note=note)
    report("fit_panel, 8 regions: largest miss, in standard errors", abs(misses).max(), "", most=4)


def main() -> None:
    if (folder := reference_file("observed/panel")) is None:
        return
    truth = json.loads((folder / "sim_truth.json").read_text())
    health = pd.read_csv(folder / "sim_health.csv.gz")
    health_fitter(health.head(5000), truth["health"])()  # Only loaded libraries can be limited.
    with threadpool_limits(1):  # Idle threads would count as CPU time.
        against_msm(health, truth["health"])
        growth(health, truth["health"])
        migration(folder, truth["migration"])
