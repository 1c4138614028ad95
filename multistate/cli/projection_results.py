"""What `multistate project` prints and writes."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

import multistate as ms
from multistate.cli.file_option import Source
from multistate.cli.run import BadInput, Run, held, summed
from multistate.errors import MultistateWarning
from multistate.labels.names import AGE, DRAW, SCENARIO, SEX, STATE, YEAR
from multistate.labels.sexes import sex_dimension
from multistate.projection.accuracy import USUAL_LEVEL
from multistate.relay import muted

Data = TypeVar("Data", xr.DataArray, xr.Dataset)
# Each one's title and decimals.
ASSUMPTIONS = {
    "total_fertility": ("Total fertility", 3),
    "life_expectancy": ("Life expectancy", 2),
    "annual_net_migration": ("Net migration a year", 0),
    "mobility": ("Mobility", 3),
}
# Indicators that are printed times 100, and so not under the names that they are saved by.
PRINTED = {
    "child_dependency": "children_per_100",
    "old_age_dependency": "old_per_100",
    "growth": "growth_per_cent",
}
FEW_YEARS = 4
MOST_ROWS = 60


def _some_years(data: Data, most: int = FEW_YEARS) -> Data:
    """The first and last years and some between, with the scenarios outermost."""
    count: int = data.sizes[YEAR]
    every: int = max(-(-(count - 1) // max(most - 1, 1)), 1)
    data = data.isel({YEAR: np.unique([*range(0, count, every), count - 1])})
    data = data.transpose(SCENARIO, YEAR, ..., missing_dims="ignore")
    if isinstance(data, xr.Dataset):  # Its rows follow the order in which it met the dimensions.
        return xr.Dataset({name: x.variable for name, x in data.items()}).assign_coords(data.coords)
    return data


def _fitting(data: Data) -> Data:
    """As many years as let every scenario be printed."""
    if SCENARIO not in data.dims:
        return data
    return _some_years(data, min(MOST_ROWS // data.sizes[SCENARIO], 2 * FEW_YEARS))


def _median(data: Data) -> Data:
    return data.compute().median(DRAW, skipna=False) if DRAW in data.dims else data


def _of_draws(data: xr.DataArray | xr.Dataset) -> str:
    return f", median of {data.sizes[DRAW]:,} draws" if DRAW in data.dims else ""


def _show_intervals(run: Run, totals: xr.DataArray, level: float) -> None:
    """`totals` are by state and draw."""

    def interval(draws: xr.DataArray) -> xr.Dataset:
        ends = draws.quantile([(1 - level) / 2, 0.5, (1 + level) / 2], DRAW, skipna=False)
        return ends.assign_coords(quantile=["lower", "median", "upper"]).to_dataset("quantile")

    title, totals = f"{100 * level:g}% intervals of the population", totals.compute()
    run.show(f"{title}, all states", _fitting(interval(summed(totals, STATE))), 0)
    run.show(f"{title} in {totals[YEAR].values[-1]:g}", interval(totals.isel({YEAR: -1})), 0)


def accounts_of(result: xr.Dataset, *, assumptions: bool) -> xr.Dataset:
    """All that is by step: the accounts, with any details."""
    left_out = ["population", *(() if assumptions else ASSUMPTIONS)]
    return result[[name for name in result if name not in left_out]].isel({YEAR: slice(-1)})


def show_projection(run: Run, result: xr.Dataset, level: float = USUAL_LEVEL) -> None:
    """Print each state's population, and the national accounts."""
    people = result["population"]
    totals, note = summed(people, AGE, SEX), _of_draws(people)
    run.show(f"Population{note}", _fitting(_median(totals)), 0)
    if DRAW in people.dims:
        _show_intervals(run, totals, level)
    run.draw(
        f"Population{note}",
        _median(totals),
        lambda plot, one: plot.component_trends(one),
        YEAR,
        STATE,
    )
    run.draw(
        f"Ages at the end, and in outline at the start{note}",
        _median(summed(people, STATE)),
        lambda plot, one: plot.pyramid(one.isel({YEAR: -1}), one.isel({YEAR: 0})),
        YEAR,
        AGE,
        SEX,
    )
    accounts = accounts_of(result, assumptions=False)
    used = [
        name
        for name, account in accounts.items()
        if AGE not in account.dims and name != "flows"
        if name in ("births", "deaths") or (abs(account) > 1e-6).any()
    ]
    national = _median(accounts[used].map(summed, args=(STATE, SEX)))
    run.show(f"All states, in the step from each year{note}", _fitting(national), 0)


def show_assumptions(run: Run, result: xr.Dataset) -> None:
    """Print the assumptions as achieved, if the result has them."""
    for name, (title, decimals) in ASSUMPTIONS.items():
        if name in result:
            values = result[name].isel({YEAR: slice(-1)})
            title += f" as achieved, in the step from each year{_of_draws(values)}"
            run.show(title, _some_years(_median(values)), decimals)


def show_indicators(run: Run, people: xr.DataArray, working_ages: Sequence[float]) -> None:
    """Print those of the nation's indicators that its age groups allow."""
    nation = summed(people, STATE, str(sex_dimension(people))).compute()
    # Unless the user asked for them, what they lack is no cause for a warning.
    with muted(*[MultistateWarning] * (not run.given("working_ages"))):
        figures = _median(ms.population_indicators(nation, by=(), working_ages=working_ages))
    figures = figures.drop_vars(["total", "total_dependency"])
    for name in PRINTED:
        figures[name] = 100 * figures[name]
    figures = figures[[name for name in figures if figures[name].notnull().any()]]
    if figures:
        figures = figures.rename({old: new for old, new in PRINTED.items() if old in figures})
        title = f"All states: dependants per 100 of working age, yearly growth{_of_draws(people)}"
        run.show(title, _some_years(figures), 2)


def errors_of(run: Run, people: xr.DataArray, source: Source, level: float) -> xr.Dataset:
    """The errors against --observed, but for the base year's."""
    observed, start = run.read(source), people[YEAR].values[0]
    if YEAR not in observed.coords:
        raise BadInput(f"{source.name} does not say which year it is for. Give it a column year.")
    if (observed[YEAR] == start).all():
        raise BadInput(
            f"{source.name} has only the first year, {start:g}. Give a later one; if --select took "
            f"it, confine that to one input, as in --select population:year={start:g}."
        )
    level = level if DRAW in people.dims else USUAL_LEVEL
    with run.naming(population="the projection"):
        return held(
            ms.projection_errors(people.isel({YEAR: slice(1, None)}), observed, level=level)
        )


def show_errors(run: Run, errors: xr.Dataset) -> None:
    """Print the errors in each year, and those of the last by state and by age."""
    names = ["total_error", "total_percent_error", "mape", "wape", "coverage"]
    title = "Errors: projected less observed; mape and wape are the cells' mean and weighted, in %"
    run.show(title, _fitting(errors[[name for name in names if name in errors]]), 2)
    last = errors.isel({YEAR: -1})
    for dim in (dim for dim in (STATE, AGE) if dim in errors.dims):
        own = {f"{name}_by_{dim}": name for name in ("error", "percent_error", "mape", "wape")}
        run.show(f"Errors by {dim} in {last[YEAR].item():g}", last[list(own)].rename(own), 2)
