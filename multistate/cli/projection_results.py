"""What `multistate project` prints and writes."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TypeVar

import xarray as xr

import multistate as ms
from multistate.cli.file_option import Source
from multistate.cli.run import BadInput, Run, held, summed
from multistate.errors import MultistateWarning
from multistate.labels.names import AGE, DRAW, SCENARIO, STATE, YEAR
from multistate.labels.sexes import sex_dimension
from multistate.projection.accuracy import USUAL_LEVEL
from multistate.relay import muted
from multistate.report.array_tables import ArrayTable
from multistate.report.projection_summaries import ACCOUNTS
from multistate.report.stories.projection_story import MOST_VALUES, some_years
from multistate.report.summaries import tables_of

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
ALWAYS = ("population", "births", "deaths")
FEW_YEARS = 4
MOST_ROWS = 60


def _fitting(data: Data, most: int = 2 * FEW_YEARS) -> Data:
    """As many years as let every scenario be printed."""
    if SCENARIO not in data.dims and data.sizes[YEAR] <= MOST_ROWS:
        return data
    return some_years(data, min(MOST_ROWS // data.sizes.get(SCENARIO, 1), most))


def accounts_of(result: xr.Dataset, *, assumptions: bool) -> xr.Dataset:
    """All that is by step: the accounts, with any details."""
    left_out = ["population", *(() if assumptions else ASSUMPTIONS)]
    return result[[name for name in result if name not in left_out]].isel({YEAR: slice(-1)})


def show_projection(run: Run, result: xr.Dataset, level: float = USUAL_LEVEL) -> None:
    """Print each state's population, and the national accounts, for both sexes together."""
    people = result["population"]
    level = level if DRAW in people.dims else USUAL_LEVEL
    sex = sex_dimension(people)
    sexes = [str(sex)] * (people.sizes.get(sex) == 2)
    brief = result[[name for name in ("population", *ACCOUNTS) if name in result]]
    brief = _fitting(brief.map(summed, args=(AGE, *sexes))).compute()
    used = [name for name, x in brief.items() if name in ALWAYS or (abs(x) > 1e-6).any()]
    run.print_table(tables_of(brief[used], level)[0])
    national = brief[used].map(summed, args=(STATE,))
    accounts = tables_of(national, level)[1]
    run.print_table(replace(accounts, title=f"{accounts.title}, all states"))
    if people.size <= MOST_VALUES:
        run.add_sheets(lambda: tables_of(result, level))


def show_assumptions(
    run: Run, result: xr.Dataset, level: float, paths: Collection[str] | None
) -> None:
    """Show the assumptions as achieved. Only those with `paths` are printed, or if None all."""
    for name, (title, decimals) in ASSUMPTIONS.items():
        if name in result:
            values = some_years(result[name].isel({YEAR: slice(-1)}), FEW_YEARS)
            words = f"{title} as achieved, in the step from each year"
            table = ArrayTable(words, values, decimals, rows=YEAR, level=level, name=title)
            run.show_table(table, printed=paths is None or name.removeprefix("annual_") in paths)


def show_indicators(
    run: Run, people: xr.DataArray, working_ages: Sequence[float], level: float
) -> None:
    """Print those of the nation's indicators that its age groups allow."""
    nation = summed(people, STATE, str(sex_dimension(people))).compute()
    # Unless the user asked for them, what they lack is no cause for a warning.
    with muted(*[MultistateWarning] * (not run.given("working_ages"))):
        figures = ms.population_indicators(nation, by=(), working_ages=working_ages)
    figures = figures.drop_vars(["total", "total_dependency"])
    for name in PRINTED:
        figures[name] = 100 * figures[name]
    figures = figures[[name for name in figures if figures[name].notnull().any()]]
    if figures:
        figures = figures.rename({old: new for old, new in PRINTED.items() if old in figures})
        title = "All states: dependants per 100 of working age, and yearly growth"
        figures = some_years(figures, FEW_YEARS)
        notes = ["Growth is over the step that starts in that year."] * (
            "growth_per_cent" in figures
        )
        run.show(title, figures, 2, rows=YEAR, level=level, name="indicators", notes=notes)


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
    run.show(title, _fitting(errors[[name for name in names if name in errors]]), 2, name="errors")
    last = errors.isel({YEAR: -1})
    for dim in (dim for dim in (STATE, AGE) if dim in errors.dims):
        own = {f"{name}_by_{dim}": name for name in ("error", "percent_error", "mape", "wape")}
        run.show(f"Errors by {dim} in {last[YEAR].item():g}", last[list(own)].rename(own), 2)
