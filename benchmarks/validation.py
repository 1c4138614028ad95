"""Published and independently computed figures beside ours, as the rows of docs/validation.md."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import multistate as ms
from benchmarks.harness import reference_file

Rows = Iterator[tuple[str, str, object]]


def yugoslavia(folder: Path) -> Rows:
    people, deaths, births = (
        ms.read_table(folder / "yugoslavia/population.csv", value=name)
        for name in ("population", "deaths", "births")
    )
    moves = ms.read_table(folder / "yugoslavia/moves.csv")
    vitals = [ms.rates_from_counts(counts, people) for counts in (moves, deaths, births)]
    table = ms.life_table(*vitals[:2], method="linear", radix=100_000).sel(origin="Slovenia")
    future = ms.project_population(people, *vitals, start=1961, steps=8, method="linear").population
    stable = ms.stable_population(*vitals, method="linear", open_group="classic")
    yield "Slovenia: dying under 5", "0.030813", table.death_probability.sel(age=0)
    yield "Slovenia: still there at 85, of 100,000", "14,669", table.survivors.sel(age=85)[0]
    yield "Slovenia: aged 0-4 in 2001", "81,001", future.sel(year=2001, age=0)[0]
    yield "Yugoslavia: stable growth ratio", "1.030967", stable.growth_ratio


def structure() -> Rows:
    past, now = (ms.datasets.us_regions().sel(year=year) for year in (1975, 1985))
    cell = {"origin": "Northeast", "destination": "South"}
    offset = ms.fit_margins([now.sum("origin"), now.sum("destination")], offset=past).fitted
    yield "US: overall effect", "2,157,393", ms.decompose(now, coding="effect")["T"]
    yield "US, Northeast to South: 1975-80 as offset", "1,464,622", offset.sel(cell)
    yield (
        "US, Northeast to South: quasi-independence",
        "1,349,561",
        ms.fit_loglinear(now, "quasi-independence").fitted.sel(cell),
    )
    yield "US, Northeast to South: neutral", "1,033,664", ms.neutral_flows(now).sel(cell)
    flows = ms.datasets.us_divisions_1995()
    sides = {"departures": flows.sum("destination"), "arrivals": flows.sum("origin")}
    fit = ms.goodness_of_fit(
        flows, ms.estimate_from_infants(ms.datasets.us_divisions_infants_2000(), **sides).fitted
    )
    yield "US divisions from infants: R²", "0.985", fit.r2
    yield "US divisions from infants: G²", "132,799", fit.g2


def italy(folder: Path) -> Rows:
    flows = ms.read_table(folder / "italy_moves.csv")
    future = ms.project_flows(flows, 2010, components="O,D,A", trend="linear", match="O")
    net = ms.explain_change(future, flows.sel(year=2000)).net_change.sum("age")
    yield (
        "Italy 2010: Northwest to South, 65-69",
        "565",
        future.sel(origin="Northwest", destination="South", age=65),
    )
    yield "Italy 2010: change in the Northwest's net migration", "-16,832", net[0]
    yield (
        "Italy 2010: total by a straight line",
        "155,993",
        ms.project_flows(flows, 2010, components="T", trend="linear").sum(),
    )


def other_programs(folder: Path) -> Rows:
    episodes = pd.read_csv(folder / "netherlands_episodes.csv")
    cox = ms.fit_exit(episodes, "I(cohort == '1960+')", baseline="cox", origin="parental home")
    occupied = ms.aalen_johansen(episodes, [25]).state_probability
    yield "Netherlands: Cox, leaving home (R survival)", "-0.140200", cox.coefficient[0]
    yield (
        "Netherlands: married at 25 (R survival)",
        "0.26697072",
        occupied.sel(age=25, state="married"),
    )
    flows, distance, near = (
        ms.read_table(folder / "korea_moves.csv", value=v)
        for v in ("count", "distance_km", "contiguous")
    )
    gravity = ms.fit_flow_regression(
        flows,
        "origin + destination + log(km) + near",
        {"km": distance, "near": near},
        errors="robust",
    )
    yield (
        "Korea 2020: distance decay (R glm)",
        "-0.573419",
        gravity.coefficient.sel(year=2020, term="log(km)"),
    )
    profiles = (
        ms.read_table(folder / "census_age_profiles.csv", value=v).sel(age=slice(5, 90))
        for v in ("migrants", "population")
    )
    yield (
        "Brazil 2000: deviance, 11 parameters (SciPy, 60 starts)",
        "1,700.1",
        ms.fit_schedule(*profiles, parameters=11).deviance[0],
    )


def official_life_tables(folder: Path) -> None:
    """The errors of docs/guides/life-tables.md."""
    rows = pd.read_csv(folder / "as-issued/hmd_fltper_5x1.txt", sep=r"\s+", skiprows=2)
    rows["age"] = rows.pop("Age").str.extract(r"(\d+)")[0].astype(int)
    official = rows.set_index(["Year", "age"]).to_xarray()
    infants = official.ax.sel(age=0)
    tables = {
        "constant rates": ms.life_table(None, official.mx, infant_separation=infants),
        "graduated": ms.life_table(None, official.mx, separation="graduated"),
        "official a(x)": ms.life_table(None, official.mx, separation=official.ax),
        "q(x), constant rates": ms.life_table(None, official.qx, mortality_measure="probabilities"),
    }
    for what, table in tables.items():
        errors = (table.life_expectancy - official.ex).sel(age=0)
        print(f"e(0), {what}: mean error {errors.mean():+.3f}, worst {abs(errors).max():.3f}")


def main() -> None:
    if (folder := reference_file("observed")) is None:
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.RepairWarning)
        for what, theirs, ours in (
            *yugoslavia(folder),
            *structure(),
            *italy(folder),
            *other_programs(folder),
        ):
            print(f"| {what} | {theirs} | {float(ours):,.{len(theirs.partition('.')[2])}f} |")
    official_life_tables(folder)
