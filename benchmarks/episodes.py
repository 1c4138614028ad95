"""Tabulation and Aalen-Johansen: growth with ten times the episodes, and R's `survfit`."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import multistate as ms
from benchmarks.conversions import random_rates
from benchmarks.harness import peak_bytes, report, seconds

AGES = np.arange(0, 80, 5)
R_SCRIPT = """
library(survival); d <- read.csv(commandArgs(TRUE)[1]); d$destination[d$destination == ""] <- "0"
d$destination <- factor(d$destination); d$origin <- factor(d$origin)
cat(system.time(survfit(Surv(start, stop, destination) ~ 1, d, id = person, istate = origin,
    se.fit = FALSE, timefix = FALSE))[["elapsed"]])
"""


def histories(count: int) -> pd.DataFrame:
    rates = random_rates(5, 1).isel(draw=0)
    return ms.simulate_episodes(rates, count // 10, seed=0, end_age=80).head(count)


def main() -> None:
    small, large = histories(100_000), histories(1_000_000)
    for function in (ms.tabulate_episodes, ms.aalen_johansen):
        times, peaks = (
            [measure(lambda rows=rows, f=function: f(rows, AGES)) for rows in (small, large)]
            for measure in (seconds, peak_bytes)
        )
        note = f"{times[1]:.2f} s and {peaks[1] / 1e6:.0f} MB for a million"
        report(f"{function.__name__}, 10 times the episodes: time", times[1] / times[0], note=note)
        report("  memory", peaks[1] / peaks[0])
    errors = [
        seconds(lambda rows=rows: ms.aalen_johansen(rows, AGES, errors="clustered"), 2)
        for rows in (small, large)
    ]
    memory = peak_bytes(lambda: ms.aalen_johansen(large, AGES, errors="clustered"))
    note = f"{errors[1]:.2f} s and {memory / 1e6:.0f} MB for a million"
    report("  with standard errors: time", errors[1] / errors[0], note=note)
    report("  their time over that of the estimate", errors[1] / times[1])
    if not shutil.which("Rscript"):
        print("  R is absent")
        return
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "fit.R").write_text(R_SCRIPT)
        for rows, ours in zip((small, large), times, strict=True):
            rows.to_csv(Path(folder, "episodes.csv"), index=False)
            command, bound = ["Rscript", f"{folder}/fit.R", f"{folder}/episodes.csv"], ""
            try:
                peer = float(subprocess.check_output(command, timeout=90))
            except subprocess.TimeoutExpired:
                peer, bound = 80.0, ", unfinished, so a lower bound"
            note = f"{ours:.2f} s against {peer:.1f} s{bound}"
            report(f"aalen_johansen / R survfit, {len(rows):,} episodes", peer / ours, note=note)
