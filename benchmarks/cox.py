"""Cox's model with late entry: against R's `coxph`, and its growth to a million episodes.

Times are of the CPU, for the whole public call. R is timed after a first call, as we are.
"""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import multistate as ms
from benchmarks.harness import peak_bytes, report

FORMULA = "x + sex * born + town"
KINDS = {"model": "NULL", "robust": "row", "clustered": "person"}
R_SCRIPT = """
library(survival); a <- commandArgs(TRUE); d <- read.csv(a[1], stringsAsFactors = TRUE)
d$moved <- d$destination == "b"; d$row <- seq_len(nrow(d))
fit <- function() coxph(Surv(start, stop, moved) ~ {formula}, d, timefix = FALSE{cluster})
cpu <- function(...) sum(system.time(f <<- fit())[1:2])
cat(min(sapply(1:{repeats}, cpu)), sprintf("%.12g", c(coef(f)["x"], sqrt(vcov(f)["x", "x"]))))
"""


def histories(count: int, ties: bool = False) -> pd.DataFrame:
    """Two episodes a person, each entered late; with `ties`, in whole months."""
    random, person = np.random.default_rng(0), np.arange(count) // 2
    rows = pd.DataFrame(
        {
            "x": random.normal(size=count),
            "sex": random.choice(["f", "m"], count)[person],
            "born": random.integers(1950, 1990, count)[person],
            "town": random.choice(list("pqrs"), count),
        }
    )
    start = random.uniform(0, 20, count) + 40 * (np.arange(count) % 2)
    wait = random.exponential(10 / np.exp(0.3 * rows.x + 0.5 * (rows.sex == "m")))
    stop = start + wait.clip(1e-3, 15)
    if ties:
        start, stop = np.floor(12 * start) / 12, np.ceil(12 * stop) / 12
    moves = np.where(wait < 15, "b", None)
    return rows.assign(person=person, origin="a", destination=moves, start=start, stop=stop)


def ours(rows: pd.DataFrame, errors: str, repeats: int) -> list[float]:
    """The best time, and the coefficient and error of x."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        fit = ms.fit_exit(rows, FORMULA, baseline="cox", origin="a", errors=errors).sel(term="x")
        times.append(time.process_time() - start)
    return [min(times), float(fit.coefficient), float(fit.standard_error)]


def in_r(rows: pd.DataFrame, errors: str, repeats: int) -> list[float]:
    """The same from `coxph`."""
    cluster = "" if errors == "model" else f", cluster = {KINDS[errors]}"
    with tempfile.TemporaryDirectory() as folder:
        script = R_SCRIPT.format(formula=FORMULA, cluster=cluster, repeats=repeats)
        Path(folder, "fit.R").write_text(script)
        rows.to_csv(Path(folder, "episodes.csv"), index=False)
        command = ["Rscript", f"{folder}/fit.R", f"{folder}/episodes.csv"]
        return [float(word) for word in subprocess.check_output(command).split()]


def against_r() -> None:
    for ties, errors in [(False, kind) for kind in KINDS] + [(True, "model"), (True, "clustered")]:
        rows = histories(20_000, ties)
        (mine, *found), (peer, *right) = ours(rows, errors, 7), in_r(rows, errors, 4)
        gap = np.abs(np.divide(found, right) - 1).max()
        note = f"{mine:.3f} s against {peer:.3f} s; they differ by {gap:.0e}"
        what = f"Cox / R coxph, 20,000 episodes{', tied' * ties}, {errors} errors"
        report(what, peer / mine, least=1, note=note)


def main() -> None:
    ours(histories(1000), "clustered", 1)  # Only the libraries that are loaded can be limited.
    with threadpool_limits(1):  # Idle threads would count as CPU time.
        if shutil.which("Rscript"):
            against_r()
        else:
            print("  R is absent")
        small, large = histories(100_000), histories(1_000_000)
        for errors in KINDS:
            first, last = ours(small, errors, 3)[0], ours(large, errors, 2)[0]
            peak = peak_bytes(lambda errors=errors: ours(large, errors, 1))
            note = f"{last:.2f} s and {peak / 1e6:.0f} MB for a million"
            what = f"Cox, 10 times the episodes, {errors} errors: time"
            report(what, last / first, most=15, note=note)
