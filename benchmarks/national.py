"""The 3,141 US counties: conversions against SciPy, and the sparse projection against the dense."""

import time
import warnings

import numpy as np
import sparse
import xarray as xr
from scipy.linalg import expm

import multistate as ms
from benchmarks.harness import peak_bytes, reference_file, report, seconds

DENSE_AGES = 3


def projection(rates: xr.DataArray, persons: xr.DataArray) -> None:
    us = ms.datasets.illustrative_us().isel(state=0, drop=True)
    population = (
        persons
        * us.population
        / us.population.sum()
        * xr.DataArray([0.5, 0.5], {"sex": ["F", "M"]})
    )
    shape = ms.schedule_rates(ms.STANDARD_SCHEDULE, us.age)
    shape = (
        shape / shape.weighted(us.population).mean() * xr.DataArray([1, 1.05], {"sex": ["F", "M"]})
    ).T
    data = sparse.COO(rates.values) * shape.values[..., None, None]
    by_age = xr.DataArray(data, {**shape.coords, **rates.coords}, (*shape.dims, *rates.dims))

    def project(moving: xr.DataArray, **part: object) -> xr.Dataset:
        people, mortality = (
            x.isel(part, missing_dims="ignore") for x in (population, us.mortality)
        )
        fertility = 2.05 * us.fertility.isel(part, missing_dims="ignore")
        return ms.project_population(people, moving, mortality, fertility, start=2017, steps=10)

    ours = seconds(lambda: project(by_age), 2)
    peak = (peak_bytes(lambda: project(by_age)) + data.nbytes) / 1e9
    report("counties x 18 x 2, sparse, 10 steps: memory with inputs", peak, "GB", most=2)
    # In full the dense route needs 17 GB, so it is timed on a few of the 36 matrices and scaled.
    part = {"sex": 0, "age": slice(DENSE_AGES)}
    few = by_age.isel(part)
    dense, start = few.as_numpy(), time.perf_counter()
    expected = project(dense, **part).population
    peer = (time.perf_counter() - start) * 36 / DENSE_AGES
    report(
        "  sparse / dense route", peer / ours, least=10, note=f"{ours:.1f} s against {peer:.0f} s"
    )
    error = abs(project(few, **part).population / expected.where(expected > 0) - 1).max()
    report("  largest relative difference, in billionths", 1e9 * float(error), "", most=1)


def main() -> None:
    if (path := reference_file("observed/us_counties_2017.csv")) is None:
        return

    def chain() -> tuple[xr.DataArray, xr.DataArray]:
        table = ms.read_table(path)
        rates = ms.to_rates(ms.probabilities_from_counts(table), 1)
        ms.to_probabilities(rates, 5)
        return table, rates

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.RepairWarning)
        table, rates = chain()
        generator = 5 * ms.to_generator(rates).values
        ours, peer = seconds(chain, 1), seconds(lambda: expm(generator), 1)
        note = f"{ours:.1f} s against {peer:.1f} s"
        report(
            "counties: read, probabilities, rates, five years: calls of expm",
            ours / peer,
            "",
            most=10,
            note=note,
        )
        report("  peak memory", peak_bytes(chain) / 1e9, "GB", most=2)
    persons = table.sum("destination").rename(origin="state")
    observed = ms.rates_from_counts(table.where(table.origin != table.destination, 0), persons)
    print(
        f"  the logarithm's rates fill {np.mean(rates.values > 0):.1%} of the cells, the observed "
        f"{np.mean(observed.values > 0):.1%}"
    )
    projection(observed, persons)
