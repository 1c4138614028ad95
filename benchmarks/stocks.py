"""Flows from stocks: errors against true flows, and speed on the world."""

import warnings

import numpy as np
import pandas as pd

import multistate as ms
from benchmarks.harness import peak_bytes, reference_file, report, seconds


def us_censuses(folder):
    """The four censuses of 1970-2000, and the one before each, by birthplace and two residences."""
    rows = pd.read_csv(folder / "us_regions_birthplace_origin_destination_1940_2000.csv")
    table = rows.set_index(["period", "birthplace", "origin", "destination"])["count"].to_xarray()
    return table[2:], table[1:-1].assign_coords(period=table.period[2:])


def error_of(true, **options):
    """The absolute errors of the flows in per cent of the true migrants, averaged over periods."""
    start = true.sum("destination").rename(origin="state")
    end = true.sum("origin").rename(destination="state")
    flows = ms.flows_from_stocks(start, end, **options).flows
    migrants = true.sum("birthplace").where(true.origin != true.destination, 0)
    pairs = ["origin", "destination"]
    return 100 * float((abs(flows - migrants).sum(pairs) / migrants.sum(pairs)).mean())


def world_inputs(folder):
    """The arguments for 2010-15, for the countries that have stocks and a population."""
    rows = pd.read_csv(folder / "un_stocks_2000_2020.csv").rename(columns={"residence": "state"})
    people = pd.read_csv(folder / "un_population_births_deaths_2000_2020.csv")
    people = people[people.start == 2010].set_index("country").rename_axis("state").to_xarray()
    places = sorted({*rows.birthplace, *rows.state} & {*people.state.values})
    stocks = rows.set_index(["year", "birthplace", "state"])["count"].to_xarray()
    stocks = stocks.reindex(birthplace=places, state=places).fillna(0)
    people = people.sel(state=places)
    return {
        "start": stocks.sel(year=2010),
        "end": stocks.sel(year=2015),
        "births": people.births,
        "deaths": people.deaths,
        "start_population": people.population_start,
        "end_population": people.population_end,
    }


def _fitted(seed, rows, columns):
    """Plain proportional fitting, with migest's tolerance and most rounds."""
    table = seed.copy()
    for _ in range(500):
        table *= (rows / np.maximum(table.sum(axis=1), 1e-300))[:, None]
        table *= columns / np.maximum(table.sum(axis=0), 1e-300)
        if np.abs(table.sum(axis=1) - rows).max() < 1e-5:
            break
    return table


def _plain(start, end, *, fixed_diagonal):
    """Pseudo-Bayes from balanced stocks. The minimum's stayers are set, or found by the fit."""
    ones, same = np.ones((start.shape[1],) * 2), np.eye(start.shape[1])
    tables = []
    for rows, columns in zip(start, end, strict=True):
        if fixed_diagonal:
            stay = np.minimum(rows, columns)
            fewest = _fitted(ones - same, rows - stay, columns - stay)
        else:
            fewest = _fitted(ones + 1e12 * same, rows, columns)
        tables.append(0.87 * fewest + 0.13 * _fitted(ones, rows, columns))
    return np.sum(tables, axis=0) * (1 - same)


def _speed(given):
    def ours():
        return ms.flows_from_stocks(**given)

    r, time = ours(), seconds(ours)
    start = (r.stayers.values + r.flows_by_birthplace.sum("destination").values).clip(0)
    end = (r.stayers.values + r.flows_by_birthplace.sum("origin").values).clip(0)
    for what, fixed, least in (
        ("from a heavy diagonal", False, 50),
        ("with stayers set", True, None),
    ):
        found = []
        peer = seconds(lambda f=fixed, to=found: to.append(_plain(start, end, fixed_diagonal=f)), 1)
        apart = np.abs(found[0] - r.flows.values).sum() / r.flows.values.sum()
        note = f"{time:.3g} s against {peer:.3g} s; flows differ by {apart:.1e}"
        report(
            f"{len(start)} countries, over plain fitting {what}",
            peer / time,
            least=least,
            note=note,
        )
    report("peak memory", peak_bytes(ours) / 1e6, "MB", most=1000)


def main():
    if (folder := reference_file("observed/stocks")) is None:
        return
    now, past = us_censuses(folder)
    for method in ("drop-negative", "reverse-negative", "dennett", "minimum", "independence"):
        report(f"US regions, error of {method}", error_of(now, method=method), "%")
    report("US regions, error of pseudo-bayes", error_of(now), "%")
    report("with the previous census by birthplace", error_of(now, offset=past), "%", most=7)
    pooled = past.sum("birthplace")
    report("with it, not by birthplace", error_of(now, offset=pooled), "%")
    migrants = pooled.where(past.origin != past.destination, 0)
    report("with its migrants alone, not by birthplace", error_of(now, offset=migrants), "%")
    with warnings.catch_warnings(action="ignore", category=ms.MultistateWarning):
        _speed(world_inputs(folder))
