"""Projections with paths and constraints, against the plain run of the same inputs."""

import warnings
from functools import partial

import numpy as np
import xarray as xr

import multistate as ms
from benchmarks.conversions import random_rates
from benchmarks.harness import in_turns, peak_bytes, reference_file, report, seconds


def large() -> None:
    ages = np.arange(101)
    schedule = 50 * ms.schedule_rates(ms.STANDARD_SCHEDULE, ages)
    rates = random_rates(350, 1).isel(draw=0, drop=True) * schedule
    rates = rates * xr.DataArray([1, 1.1], {"sex": ["F", "M"]})
    rates = rates.transpose("sex", "age", ...)  # Contiguous matrices, which suit the plain run.
    rates = rates.copy(data=np.ascontiguousarray(rates))
    population = xr.full_like(rates.isel(destination=0, drop=True), 1000).rename(origin="state")
    mortality = xr.DataArray(0.0005 + 0.00003 * np.exp(0.095 * ages), {"age": ages})
    fertility = xr.DataArray(np.full(35, 0.06), {"age": ages[15:50]})
    plain = partial(
        ms.project_population, population, rates, mortality, fertility, start=2000, steps=50
    )
    local = xr.DataArray(np.linspace(-1, 1, 350), {"state": population.state})

    def anchors(first: float, last: float) -> xr.DataArray:
        return xr.DataArray([first, last], {"year": [2010, 2050]})

    office = partial(
        plain,
        net_migration=0.002 * population * schedule / schedule.mean(),
        paths={
            "total_fertility": anchors(2.0, 1.7) + 0.2 * local,
            "life_expectancy": anchors(79, 85) + 2 * local,
            "net_migration": anchors(150_000, 250_000),
            "mobility": anchors(1.0, 0.8) + 0.1 * local,
        },
    )
    # Targets for every year, a little off what the paths give. Births and deaths have theirs.
    free = office()
    people = free.population.isel(year=slice(1, None))
    broad = people.sum("sex").groupby_bins("age", [0, 15, 65, 101], right=False, labels=[0, 15, 65])
    flows = free[["in_migration", "out_migration"]].sel(year=slice(2000, 2049))
    net = (flows.in_migration - flows.out_migration).sum("sex")
    constraints = {
        "population": [1.001 * people.sum("state"), 1.001 * broad.sum().rename(age_bins="age")],
        "net_internal_migration": 0.9 * net.isel(state=slice(100, 110)),
        "out_migration": 1.02 * flows.out_migration.sum("state"),
        "in_migration": 1.05 * flows.in_migration.sum("sex").isel(state=slice(20)),
    }
    del free
    office = partial(office, constraints=constraints)
    ours, peer = np.min([(seconds(office, 1), seconds(plain, 1)) for _ in range(2)], axis=0)
    what, note = (
        "350 x 101 x 2, 50 steps, 4 paths, 5 constraints",
        f"{ours:.1f} s against {peer:.1f} s",
    )
    report(f"{what}: time / plain", ours / peer, most=2, note=note)
    report(f"{what}: memory", (peak_bytes(office) + rates.nbytes) / 1e9, "GB", most=3)


def australia() -> None:
    if (folder := reference_file("observed/australia")) is None:
        return
    base = ms.read_table(folder / "population.csv").sel(year=2011, drop=True)
    table = ms.probabilities_from_counts(ms.read_table(folder / "transitions_2011_2016.csv"))
    rates = ms.change_age_plan(ms.to_rates(table, 5), 5, age_at="end", to="move", youngest="copy")
    mortality = ms.read_table(folder / "deaths_2011.csv") / base
    fertility = ms.read_table(folder / "births_2011.csv") / base.sel(sex="F", drop=True)
    run = partial(ms.project_population, base, rates, mortality, start=2011, steps=10)
    coords = {"draw": np.arange(1000), "year": [2021, 2061]}
    errors = [xr.DataArray(x, coords) for x in np.random.default_rng(0).normal(size=(3, 1000, 2))]
    paths = {
        "total_fertility": 1.8 + 0.1 * errors[0],
        "life_expectancy": xr.DataArray([87, 83], {"sex": ["F", "M"]}) + errors[1],
        "mobility": 1 + 0.05 * errors[2],
    }
    ours, peer = in_turns(
        partial(run, fertility, paths=paths),
        partial(run, fertility * (1 + 0.05 * errors[0].isel(year=0, drop=True))),
        rounds=1,
    )
    note = f"{ours:.3g} s against {peer:.3g} s"
    report("Australia, 1,000 draws of 3 paths: time / plain draws", ours / peer, note=note)


def main() -> None:
    large()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.RepairWarning)
        australia()
