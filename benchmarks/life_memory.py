"""Life tables that remember: their errors on simulated lives, their effect, and their cost."""

import os
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import multistate as ms
from benchmarks.harness import seconds
from multistate.labels.names import MATRIX
from tests import lifetimes
from tests.build import random_rates

TRUE = xr.Dataset({"return_share": 0.2, "return_rate": 0.7})


def at_move(counts: xr.DataArray) -> xr.DataArray:
    census = ms.probabilities_from_counts(counts)
    return ms.change_age_plan(census, 5, age_at="end", to="move", youngest="extrapolate")


def simulated() -> None:
    lives = lifetimes.simulate(1_500_000, mortality=lifetimes.gompertz, oldest=120)
    counts = lives.register().sum("birthplace")
    people, dying = counts.exposure, counts.deaths / counts.exposure
    rates, census = ms.rates_from_counts(counts.moves, people), at_move(lives.census())
    evidence = {
        "one national rate": float(counts.moves.sum() / people.sum()),
        "rates by state": lives.exit_rate(last=0).isel(age=0, drop=True),
    }
    models = {"true parameters": TRUE} | {
        f"fitted to {name}": ms.fit_repeat_migration(census, 5, exit_rate=exits, population=people)
        for name, exits in evidence.items()
    }
    models["fitted to rates by state and age"] = ms.fit_repeat_migration(
        ms.probabilities_from_counts(lives.census()),
        5,
        exit_rate=lives.exit_rate(),
        age_at="end",
        youngest="extrapolate",
        age_method="smooth",
    )
    tables = {
        "Markov, register": ms.life_table(rates, dying),
        "Markov, census": ms.life_table_from_probabilities(census, 5, mortality=dying),
    }
    for name, model in models.items():
        tables[name] = ms.life_table(rates, dying, model=model, population=people)
        tables[f"{name}, no population"] = ms.life_table(rates, dying, model=model)
    moves = lives.register(last=0).moves.sum(["age", "origin", "destination"]).values
    moves = moves / np.bincount(lives.birthplace)
    for name, table in tables.items():
        years = abs(table.life_expectancy.sel(age=0).values - lives.expectancies().values).max()
        miss = abs(table.net_migraproduction.sum("destination").values / moves - 1).max()
        print(f"  {name}: worst error {years:.2f} years, {miss:.1%} of moves")


def show(name: str, table: xr.Dataset) -> None:
    home = np.diag(table.life_expectancy.sel(age=0)).round(1)
    moves = table.net_migraproduction.sum("destination").values.round(2)
    print(f"  {name}, {' '.join(table.origin.values)}: years at home {home}, moves {moves}")


def australia(folder: Path) -> None:
    census = at_move(ms.read_table(folder / "transitions_2011_2016.csv"))
    people = ms.read_table(folder / "population.csv")
    start = people.sel(year=2011, drop=True)
    dying = ms.rates_from_counts(ms.read_table(folder / "deaths_2011.csv"), start)
    leaving = ms.read_table(folder / "interstate_moves.csv", value="departures").mean("year")
    people = people.mean("year")
    exits = leaving / people.sum(["sex", "age"])
    weights = ms.regroup_counts(people, ages=census.age.values)
    model = ms.fit_repeat_migration(census, 5, exit_rate=exits, population=weights)
    rates = ms.to_rates(census, 5, model=model)
    tables = {
        "Markov, census": ms.life_table_from_probabilities(census, 5, mortality=dying),
        "Markov, all moves": ms.life_table(rates, dying),
        "model": ms.life_table(rates, dying, model=model, population=people),
        "model, no population": ms.life_table(rates, dying, model=model),
    }
    for name, table in tables.items():
        show(f"Australian women, {name}", table.sel(sex="F"))
        ours = table.probabilities.sel(age=census.age[:-1])
        ours, theirs = ours / ours.sum("destination"), census.sel(age=ours.age)
        migrants = [
            (x * weights.rename(state="origin")).sum(["sex", "age"]) for x in (ours, theirs)
        ]
        leaving = [x.sum("destination").values - np.diag(x.transpose(*MATRIX)) for x in migrants]
        print(f"    five-year leaving over the census's: {(leaving[0] / leaving[1]).round(2)}")


def united_states(path: Path) -> None:
    """The table has no ages, so its probabilities serve for 75 years in which no one dies."""
    counts, ages = ms.read_table(path).sel(year=1995, drop=True), np.arange(0, 75, 5)
    dying = xr.DataArray(0.0 * ages, {"age": ages, "age_width": ("age", 0 * ages + 5)}, "age")
    for name, own in {"by birthplace": counts, "pooled": counts.sum("birthplace")}.items():
        census = ms.probabilities_from_counts(own)
        show(f"US 1995-2000, {name}", ms.life_table_from_probabilities(census, 5, mortality=dying))


def cost(states: int) -> None:
    rates = random_rates(0, states, age=np.arange(0, 90, 5))
    ours = seconds(lambda: ms.life_table(rates, 0.02, model=TRUE), 1)
    markov = seconds(lambda: ms.life_table(rates, 0.02), 3)
    print(f"  {states} states, 18 ages: {ours:.2f} s, or {ours / markov:.0f} Markov tables")


def main() -> None:
    with warnings.catch_warnings(action="ignore"):
        simulated()
        if folder := os.environ.get("MULTISTATE_REFERENCE_DATA"):
            observed = Path(folder) / "observed"
            australia(observed / "australia")
            united_states(next((observed / "stocks").glob("us_regions_birthplace_*")))
        for states in (51, 150):
            cost(states)
