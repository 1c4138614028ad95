"""What `multistate project` prints and writes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import xarray as xr

import multistate as ms
from multistate.cli.file_option import Source
from multistate.cli.named_values import Entry
from multistate.cli.run import BadInput, Run, held, summed
from multistate.cli.scenarios import NAMED, VARYING
from multistate.errors import MultistateWarning
from multistate.labels.names import AGE, DRAW, SCENARIO, STATE, YEAR
from multistate.labels.sexes import sex_dimension
from multistate.projection.accuracy import USUAL_LEVEL
from multistate.relay import muted
from multistate.report.array_tables import ArrayTable
from multistate.report.pages.page import Page
from multistate.report.projection_summaries import ACCOUNTS
from multistate.report.stories.projection_method import Anchor, Assumptions, answer_errors
from multistate.report.stories.projection_story import MOST_VALUES, some_years
from multistate.report.summaries import tables_of
from multistate.report.tabulation import in_words
from multistate.report.totals import with_totals

Data = TypeVar("Data", xr.DataArray, xr.Dataset)
# Each one's title and decimals.
ASSUMPTIONS = {
    "total_fertility": ("Total fertility", 3),
    "life_expectancy": ("Life expectancy", 2),
    "annual_net_migration": ("Yearly net migration from outside the states", 0),
    "mobility": ("Mobility", 3),
}
UNMOVED = {"annual_net_migration": 0, "mobility": 1}  # What they are if nothing sets them.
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
        if name not in result:
            continue
        values = result[name].isel({YEAR: slice(-1)}).compute()
        set_by_path = name.removeprefix("annual_") in (paths or ())
        if name in UNMOVED and not set_by_path and (abs(values - UNMOVED[name]) < 1e-9).all():
            continue
        words = f"{title} as achieved, in the step from each year"
        table = ArrayTable(words, values, decimals, rows=YEAR, level=level, name=in_words(name))
        run.show_table(table, printed=False)
        if paths is None or set_by_path:
            run.print_table(replace(table, data=some_years(values, FEW_YEARS)))


def _indicators(
    people: xr.DataArray, working_ages: Sequence[float], level: float, title: str
) -> ArrayTable | None:
    """Those that the age groups allow, for each state if there are any."""
    people = summed(people, str(sex_dimension(people))).compute()
    by = [STATE] * (STATE in people.dims)
    figures = ms.population_indicators(people, by=by, working_ages=working_ages)
    figures = figures.drop_vars(["total", "total_dependency"])
    for name in PRINTED:
        figures[name] = 100 * figures[name]
    figures = figures[[name for name in figures if figures[name].notnull().any()]]
    if not figures:
        return None
    young, old = working_ages
    notes = [
        f"Children are under {young:g}, the old {old:g} and over; both per 100 of those between.",
        "Growth is yearly, over the step that starts in that year, so the last year has none.",
    ]
    figures = figures.rename({name: new for name, new in PRINTED.items() if name in figures})
    return ArrayTable(title, figures, 2, rows=YEAR, level=level, name="indicators", notes=notes)


def _report_indicators(
    page: Page, people: xr.DataArray, working_ages: Sequence[float], level: float
) -> None:
    too_many = people.size > MOST_VALUES
    people = summed(people, STATE) if too_many else with_totals(people, [STATE])
    title = "Median age, dependants and growth" + ", all regions" * too_many
    title += ", both sexes" * (sex_dimension(people) is not None)
    if (table := _indicators(people, working_ages, level, title)) is not None:
        page.add_table(table, [str(dim) for dim in table.data.dims if dim != YEAR])


def show_indicators(
    run: Run, people: xr.DataArray, working_ages: Sequence[float], level: float
) -> None:
    """Print the nation's indicators. The report has each state's too."""
    title = "All states: median age, dependants and growth"
    # Unless the user asked for them, what they lack is no cause for a warning.
    with muted(*[MultistateWarning] * (not run.given("working_ages"))):
        table = _indicators(summed(people, STATE), working_ages, level, title)
    if table is not None:
        run.show_table(table, printed=False, reported=False)
        data: Any = table.data
        run.print_table(replace(table, data=some_years(data, FEW_YEARS)))
        run.report(_report_indicators, people, working_ages, level)


def assumptions_of(name: str, options: Mapping[str, Any]) -> Assumptions:
    """A scenario's options, for the report."""

    def anchors(entries: Sequence[Entry] | None) -> list[Anchor]:
        return [
            Anchor(
                x.name, x.labels, x.year, x.value.path if isinstance(x.value, Source) else x.value
            )
            for x in entries or ()
            if x.value is not None
        ]

    inputs = {
        key: "" if value is True else str(value)
        for key, value in options.items()
        if key in (*VARYING, "single_years") and key not in NAMED
        if value is not None and value is not False
    }
    return Assumptions(name, inputs, anchors(options["paths"]), anchors(options["constraints"]))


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
    notes = [
        "An error is the projected less the observed. mape: the mean size of the per cent errors "
        "by state, age and sex. wape: the sum of the errors' sizes, in per cent of the population."
    ]
    shown = _fitting(errors[[name for name in names if name in errors]])
    run.show("Errors against the observed population", shown, 2, name="errors", notes=notes)
    run.report(answer_errors, errors)
    last = errors.isel({YEAR: -1})
    for dim in (dim for dim in (STATE, AGE) if dim in errors.dims):
        own = {f"{name}_by_{dim}": name for name in ("error", "percent_error", "mape", "wape")}
        title = f"Errors by {dim} in {last[YEAR].item():g}"
        run.show(title, last[list(own)].rename(own), 2, rows=dim)
