"""`fit_margins` against other proportional fitters, with the margins met to 1e-8.

A peer that is not installed (humanleague, ipfn, R) is reported as absent.
"""

import contextlib
import importlib.util
import io
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

import multistate as ms
from benchmarks.harness import peak_bytes, reference_file, report, seconds
from benchmarks.release import released

ACCURACY = 1e-8
AXES = ((0, 1), (0, 2), (1, 2))
R_SCRIPT = """
args <- commandArgs(TRUE); shape <- c(300, 300, 86)
read <- function(name) array(readBin(file.path(args[1], name), "double", prod(shape)), shape)
truth <- read("truth"); offset <- read("offset")
cat(system.time(suppressWarnings(loglin(truth, list(1:2, c(1, 3), 2:3), start = offset, fit = TRUE,
    eps = 0, iter = as.integer(args[2]), print = FALSE)))[["elapsed"]])
"""


def tables(states: int, ages: int) -> tuple[xr.DataArray, xr.DataArray]:
    """Two positive tables with uneven places and ages, and cell noise of their own."""
    random = np.random.default_rng(0)
    sizes = random.lognormal(0, 1, states)
    level = np.einsum("i,j,a->ija", sizes, sizes, random.lognormal(0, 0.5, ages))
    truth, offset = (
        xr.DataArray(
            level * random.lognormal(0, 1, level.shape), dims=("origin", "destination", "age")
        )
        for _ in range(2)
    )
    return truth, offset


def plain_sweeps(
    table: np.ndarray, targets: dict[int, np.ndarray], limit: float
) -> tuple[int, bool]:
    """Textbook proportional fitting for at most `limit` seconds: its sweeps, and whether done."""
    table, start, sweeps = table.copy(), time.perf_counter(), 0
    while time.perf_counter() - start < limit:
        worst = 0.0
        for axis, target in targets.items():
            ratio = target / table.sum(axis, keepdims=True)
            worst = max(worst, np.abs(ratio - 1).max())
            table *= ratio
        if worst <= ACCURACY:
            return sweeps, True
        sweeps += 1
    return sweeps, False


def three_way() -> None:
    truth, offset = tables(300, 86)
    margins = [truth.sum(dim) for dim in ("age", "destination", "origin")]
    sums = [margin.values for margin in margins]

    def fit() -> None:
        assert ms.fit_margins(margins, offset=offset, tolerance=ACCURACY).converged

    ours = seconds(fit)
    report("300 x 300 x 86: peak memory / table", peak_bytes(fit) / truth.nbytes, most=3)
    targets = {axis: truth.values.sum(axis, keepdims=True) for axis in (2, 1, 0)}
    sweeps, _ = plain_sweeps(offset.values, targets, 600)

    def compare(name: str, peer: float | None, target: float) -> None:
        if peer is None:
            print(f"  {name} is absent")
        else:
            note = f"{ours:.2f} s against {peer:.1f} s"
            report(f"300 x 300 x 86: fit_margins / {name}", peer / ours, least=target, note=note)

    # R and ipfn get exactly the sweeps that this accuracy takes.
    peer = None
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            for name, table in (("truth", truth), ("offset", offset)):
                table.values.ravel("F").tofile(Path(folder, name))
            Path(folder, "fit.R").write_text(R_SCRIPT)
            peer = float(
                subprocess.check_output(["Rscript", f"{folder}/fit.R", folder, str(sweeps)])
            )
    compare("R loglin", peer, 10)
    peer = None
    if importlib.util.find_spec("ipfn"):
        from ipfn.ipfn import ipfn

        axes = [list(pair) for pair in AXES]
        fitter = ipfn(
            offset.values.copy(),
            sums,
            axes,
            convergence_rate=ACCURACY,
            max_iteration=sweeps - 1,
            rate_tolerance=0,
        )
        with contextlib.redirect_stdout(io.StringIO()):
            peer = seconds(fitter.iteration, 1)
    compare("ipfn", peer, 40)
    peer = None
    if importlib.util.find_spec("humanleague"):
        import humanleague

        # It stops at an absolute error, so take the smallest scale at which it is as accurate.
        for scale in 10.0 ** np.arange(6) / max(total.max() for total in sums):
            start = time.perf_counter()
            found, _ = humanleague.ipf(
                offset.values, [np.array(a) for a in AXES], [total * scale for total in sums]
            )
            peer = time.perf_counter() - start
            if all(
                np.allclose(found.sum(k, keepdims=True) / scale, t, ACCURACY, 0)
                for k, t in targets.items()
            ):
                break
    compare("humanleague", peer, 40)


def census(seed: int, states: int = 300, ages: int = 86) -> xr.DataArray:
    """Persons in regions of uneven size. About 99.5% stay, and the rest mostly move nearby."""
    shared, own = np.random.default_rng(0), np.random.default_rng(seed)
    sizes, places = shared.lognormal(8, 1, states), shared.random((states, 2))
    pull = sizes * np.exp(-30 * np.hypot(*(places[:, None] - places).T)) * (1 - np.eye(states))
    shares = 0.005 * pull / pull.sum(axis=1, keepdims=True) + np.eye(states)
    level = np.einsum("i,ij,a->ija", sizes, shares, np.exp(-np.arange(ages) / 40))
    return xr.DataArray(
        level * own.lognormal(0, 0.3, level.shape), dims=("origin", "destination", "age")
    )


def stayers() -> None:
    truth, offset = census(1), census(2)
    margins = [truth.sum(dim) for dim in ("age", "destination", "origin")]

    def fit() -> None:
        assert ms.fit_margins(margins, offset=offset).converged

    ours = seconds(fit, 3)
    with released() as release:
        peer = release.seconds("fit_margins", margins, offset=offset)
    name = "300 x 300 x 86, 99.5% stayers"
    note = f"{ours:.2f} s against {peer:.1f} s"
    report(f"{name}: fit_margins / the release", peer / ours, least=10, note=note)
    report(f"{name}: peak memory / table", peak_bytes(fit) / truth.nbytes, most=1.3)


def counties() -> None:
    if (path := reference_file("observed/us_counties_2017.csv")) is None:
        return
    table = ms.read_table(path)
    other = table * np.random.default_rng(0).lognormal(0, 0.1, table.shape)
    margins = [other.sum("destination"), other.sum("origin")]

    def fit() -> None:
        assert ms.fit_margins(margins, offset=table, tolerance=ACCURACY).converged

    ours, start = seconds(fit, 3), time.perf_counter()
    targets = {axis: other.values.sum(axis, keepdims=True) for axis in (1, 0)}
    sweeps, finished = plain_sweeps(table.values, targets, 50 * ours)
    peer = time.perf_counter() - start
    note = f"{ours:.2f} s, {peak_bytes(fit) / 1e6:.0f} MB; {sweeps} sweeps" + (
        "" if finished else ", unfinished, so a lower bound"
    )
    report(
        "US counties: fit_margins / plain sweeps",
        peer / ours,
        least=10,
        note=note,
    )


def main() -> None:
    three_way()
    stayers()
    counties()
