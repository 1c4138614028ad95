"""Population projections against the release and a Leslie loop, and flow projections' errors."""

import warnings
from functools import partial

import numpy as np
import xarray as xr
from scipy.linalg import expm

import multistate as ms
from benchmarks.conversions import random_rates
from benchmarks.harness import in_turns, peak_bytes, reference_file, report, seconds
from benchmarks.release import released


def leslie_loop(population, rates, mortality, fertility, steps):
    """The textbook way, for (sex, age, state) and (draw, sex, age, origin, destination), women
    first.
    """
    sexes, ages, size = population.shape
    identity, results = np.eye(size), []
    for draw in rates:
        leslie = np.zeros((sexes, ages, size, sexes, ages, size))
        first, shares = [], []
        for sex in range(sexes):
            q = [
                r - np.diag(r.sum(axis=1) + m)
                for r, m in zip(draw[sex], mortality[sex], strict=True)
            ]
            p = [expm(5 * generator) for generator in q[:-1]] + [0 * identity]
            u = [np.linalg.solve(a, b - identity) for a, b in zip(q, p, strict=True)]
            s = [np.linalg.solve(u[x], p[x] @ u[x + 1]) for x in range(ages - 2)]
            s += [np.linalg.solve(u[-2] + p[-2] @ u[-1], p[-2] @ u[-1])] * 2
            for x in range(ages):
                leslie[sex, x, :, sex, min(x + 1, ages - 1)] = s[x]
            first.append(u[0])
            shares.append(s)
        for sex, share in enumerate(np.array([1, 1.05]) / 2.05):
            for x in np.flatnonzero(fertility[:-1].any(axis=1) | fertility[1:].any(axis=1)):
                births = np.diag(fertility[x]) + shares[0][x] * fertility[x + 1]
                leslie[0, x, :, sex, 0] = share * births @ first[sex] / 2
        matrix, persons = leslie.reshape(population.size, -1), population.ravel()
        for _ in range(steps):
            persons = persons @ matrix
        results.append(persons.reshape(population.shape))
    return np.array(results)


def against_release(what: str, *inputs: xr.DataArray, least: float) -> None:
    options = {"start": 2011, "steps": 10}
    ours = partial(ms.project_population, *inputs, **options)
    with released() as release:
        peer = partial(release.seconds, "project_population", *inputs, repeats=3, **options)
        fast, slow = np.min([(seconds(ours, 3), peer()) for _ in range(4)], axis=0)
        held = release.peak_bytes("project_population", *inputs, **options)
    memory = f"{peak_bytes(ours) / 1e6:,.1f} MB against {held / 1e6:,.1f}"
    note = f"{fast:.3g} s against {slow:.3g} s, {memory}"
    report(f"{what}: project_population / release", slow / fast, least=least, note=note)


def australia() -> None:
    if (folder := reference_file("observed/australia")) is None:
        return
    base = (
        ms.read_table(folder / "population.csv")
        .sel(year=2011, drop=True)
        .transpose("sex", "age", ...)
    )
    draws = ms.resample(ms.read_table(folder / "transitions_2011_2016.csv"), 1000, seed=0)
    cohorts = ms.to_rates(ms.probabilities_from_counts(draws), 5)
    rates = ms.change_age_plan(cohorts, 5, age_at="end", to="move", youngest="copy")
    rates = rates.transpose("draw", "sex", "age", ...)
    rates = rates.copy(data=np.ascontiguousarray(rates))
    mortality = (ms.read_table(folder / "deaths_2011.csv") / base).transpose(*base.dims)
    fertility = ms.read_table(folder / "births_2011.csv") / base.sel(sex="F", drop=True)
    bearing = fertility.reindex(age=base.age, fill_value=0).transpose("age", ...).values

    def ours() -> xr.Dataset:
        return ms.project_population(base, rates, mortality, fertility, start=2011, steps=10)

    def peer() -> np.ndarray:
        return leslie_loop(base.values, rates.values, mortality.values, bearing, 10)

    np.testing.assert_allclose(
        ours().population[-1].transpose("draw", *base.dims), peer(), rtol=1e-8
    )
    fast, slow = in_turns(ours, peer, rounds=4)
    report(
        "Australia, 1,000 draws: project_population / Leslie loop",
        slow / fast,
        least=10,
        note=f"{fast:.3g} s against {slow:.3g} s, {peak_bytes(ours) / 1e6:,.0f} MB",
    )
    against_release("Australia, 1,000 draws", base, rates, mortality, fertility, least=3)
    against_release("Australia, once", base, rates.isel(draw=0), mortality, fertility, least=1)


def large() -> None:
    ages = np.arange(101)
    rates = (
        random_rates(350, 1).isel(draw=0, drop=True)
        * ms.schedule_rates(ms.STANDARD_SCHEDULE, ages)
        * 50
    )
    rates = rates * xr.DataArray([1, 1.1], {"sex": ["F", "M"]})
    population = xr.full_like(rates.isel(destination=0, drop=True), 1000)
    mortality = xr.DataArray(0.0005 + 0.00003 * np.exp(0.095 * ages), {"age": ages})
    fertility = xr.DataArray(np.full(35, 0.06), {"age": ages[15:50]})

    def run() -> None:
        ms.project_population(population, rates, mortality, fertility, start=2000, steps=50)

    peak = (peak_bytes(run) + rates.nbytes) / 1e9
    report(
        "350 x 101 x 2, 50 steps: memory with inputs",
        peak,
        "GB",
        most=3,
        note=f"{seconds(run, 1):.1f} s",
    )


def backtests() -> None:
    for name in ("italy", "korea"):
        if (path := reference_file(f"observed/{name}_moves.csv")) is None:
            return
        flows = ms.read_table(path, value="count")
        flows = flows.where(flows.origin != flows.destination, 0)
        for recipe, error in ms.backtest_flows(flows).mean_misplaced.to_series().items():
            report(f"{name}: moves in the wrong cell, {recipe}", 100 * error, "%")
        for level in (0.8, 0.95):
            coverage = ms.flow_uncertainty(flows, int(flows.year[-1]) + 1, level=level).coverage
            report(f"{name}: coverage of {level:.0%} intervals", 100 * float(coverage), "%")


def main() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.RepairWarning)
        australia()
    large()
    backtests()
