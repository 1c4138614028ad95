"""Europe's migrants as both ends report them: how well hidden reports are predicted."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import multistate as ms
from benchmarks.harness import reference_file, report
from multistate.relay import muted

FILE = "observed/stocks/europe_double_reported_2010_2019.csv"
MODEL = xr.Dataset({"high_move_share": 0.77, "high_rate": 0.95})
REFERENCE = "SE"


def world(seed=0, size=6, noise=0.0, years=1, typical=500):
    """True flows, both reports of them, and the factors. State "0" receives without bias."""
    random, states = np.random.default_rng(seed), [str(k) for k in range(size)]
    coords = {"year": range(years), "origin": states, "destination": states}
    out, into = random.lognormal(0, 0.7, (2, size))
    flows = typical * np.outer(out, into) * (1 - np.eye(size))
    true = xr.DataArray(np.tile(flows, (years, 1, 1)), coords)
    factors = random.uniform(0.2, 1.5, (2, size))
    factors[1, 0] = 1
    sides = [true * factors[0][:, None], true * factors[1]]
    if noise:  # Half of its variance persists over the years.
        for k, side in enumerate(sides):
            errors = random.normal(size=true.shape) + random.normal(size=(size, size))
            sides[k] = side.copy(data=random.poisson(side * np.exp(noise * errors / 2**0.5)))
    return true, *sides, factors


def simulated() -> None:
    errors, covered = [], []
    for seed in range(100, 180):
        true, sent, received, factors = world(seed, 15, 0.25, years=5)
        fit = ms.flows_from_reports(sent, received, "0", over="year", level=0.8)
        errors.append(np.log(fit.factor / factors).values)
        covered.append(float(((fit.lower <= true) & (true <= fit.upper)).where(true > 0).mean()))
    report("simulated: mean error of the log factors", np.mean(errors), "")
    report("simulated: their standard deviation", np.std(errors), "")
    report("simulated: true flows within the 80% interval", 100 * np.mean(covered), "%")


def europe(path: Path) -> tuple[xr.DataArray, dict]:
    """The reports by side, and the arguments that bring them to the twelve-month rule."""
    table = pd.read_csv(path).set_index(["year", "origin", "destination"]).to_xarray()
    reports = table[["reported_by_sender", "reported_by_receiver"]].to_dataarray("side")
    return reports.assign_coords(side=["sender", "receiver"]), {
        "sender_stay": table.sender_months.max("destination") / 12,
        "receiver_stay": table.receiver_months.max("origin") / 12,
        "population": table.origin_population.max("destination"),
        "model": MODEL,
    }


def fitted(reports: xr.DataArray, **options) -> xr.Dataset:
    sides = (reports.sel(side=side, drop=True) for side in ("sender", "receiver"))
    with muted(ms.MultistateWarning):
        return ms.flows_from_reports(*sides, REFERENCE, over="year", level=0.8, **options)


def a_fifth(reports: xr.DataArray, seed: int) -> xr.DataArray:
    """A fifth of the corridors that are reported twice, each in all its years, on one side."""
    random, twice = np.random.default_rng(seed), reports.notnull().all("side")
    corridors = twice.any("year")
    chosen = corridors.copy(data=random.random(corridors.shape) < 0.2)
    sender = corridors.copy(data=random.random(corridors.shape) < 0.5)
    return (twice & chosen & (sender == (reports.side == "sender"))).transpose(*reports.dims)


def hidden_on_one_side(reports: xr.DataArray, seed: int, **options) -> dict[str, float]:
    """Errors in the hidden reports, ours and those of copying the other side, and coverage."""
    hidden = a_fifth(reports, seed)
    fit = fitted(reports.where(~hidden), **options).transpose(*reports.dims, ...)
    at = hidden.values
    true, found = reports.values[at], {}
    for name, guess in {"ours": fit.predicted.values[at], "copy": reports.values[::-1][at]}.items():
        found[name] = np.abs(guess - true).sum() / true.sum()
        found[f"{name} log"] = np.abs(np.log((guess + 0.5) / (true + 0.5))).mean()
    inside = (fit.predicted_lower <= reports) & (reports <= fit.predicted_upper)
    return found | {"covered": inside.values[at].mean()}


def hidden_on_both_sides(reports: xr.DataArray, seed: int, flows: xr.DataArray) -> dict[str, float]:
    """The regression's error and coverage, against the flows from all the reports."""
    hidden = a_fifth(reports, seed).any("side")
    fit = fitted(reports.where(~hidden))
    error = abs(fit.flows - flows).where(hidden).sum() / flows.where(hidden).sum()
    inside = ((fit.lower <= flows) & (flows <= fit.upper)).where(hidden).mean()
    return {"error": float(error), "covered": float(inside)}


def main() -> None:
    simulated()
    if (path := reference_file(FILE)) is None:
        return
    reports, rules = europe(path)
    for name, options in {"as reported": {}, "one rule": rules}.items():
        runs = pd.DataFrame([hidden_on_one_side(reports, seed, **options) for seed in range(10)])
        mean = runs.mean()
        for key, what, scale, unit in (("", "absolute", 100, "%"), (" log", "mean log", 1, "")):
            ours, copy = scale * mean[f"ours{key}"], scale * mean[f"copy{key}"]
            report(f"{name}: {what} error, against copying", ours, unit, most=round(copy, 2))
        span = f"{100 * runs.covered.min():.0f} to {100 * runs.covered.max():.0f}; target 72 to 88"
        report(f"{name}: within the 80% interval", 100 * mean.covered, "%", note=span)
    flows = fitted(reports).flows
    mean = pd.DataFrame([hidden_on_both_sides(reports, seed, flows) for seed in range(10)]).mean()
    report("hidden on both sides: absolute error", 100 * mean.error, "%")
    report("hidden on both sides: within the 80% interval", 100 * mean.covered, "%")
