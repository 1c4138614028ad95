"""`multistate project`."""

from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.cli.exposure import own_years
from multistate.cli.file_option import Source, Table
from multistate.cli.messages import RATES_FOR
from multistate.cli.options import OUTPUT, method_option
from multistate.cli.run import BadInput, Run, at_most_one_of, held, one_of, summed
from multistate.cli.running import Subcommand, runs
from multistate.convert.counts import refuse_census
from multistate.labels.ages import by_age
from multistate.labels.checks import as_count, report_unused
from multistate.labels.names import AGE, SEX, STATE, YEAR, listing
from multistate.labels.sexes import FEMALE, sex_dimension
from multistate.projection.newborn import ONE_SEX, USUAL_SEX_RATIO
from multistate.projection.population import OPEN_GROUPS
from multistate.projection.step_ages import fertility_from_births


def show_projection(run: Run, result: xr.Dataset) -> None:
    """Print each state's population, and the national accounts."""
    run.show("Population", summed(result["population"], AGE, SEX), 0)
    people = result["population"]
    run.draw(
        "Population",
        summed(people, AGE, SEX),
        lambda plot, one: plot.component_trends(one),
        YEAR,
        STATE,
    )
    run.draw(
        "Ages at the end, and in outline at the start",
        summed(people, STATE),
        lambda plot, one: plot.pyramid(one.isel({YEAR: -1}), one.isel({YEAR: 0})),
        YEAR,
        AGE,
        SEX,
    )
    accounts = result.drop_dims(AGE).isel({YEAR: slice(-1)})
    used = [name for name in accounts if name in ("births", "deaths") or accounts[name].any()]
    run.show(
        "All states, in the step from each year", accounts[used].map(summed, args=(STATE, SEX)), 0
    )


def _at_risk(
    run: Run, people: xr.DataArray, counts: xr.DataArray, source: Source, start: int
) -> xr.DataArray:
    """The population that annual counts come from: of their own years, or else of the first."""
    if YEAR in people.dims:
        return (
            own_years(people, counts, source) if YEAR in counts.coords else people.sel(year=start)
        )
    years = counts[YEAR].values.ravel() if YEAR in counts.coords else [start]
    if len(years) > 1:
        raise BadInput(
            f"{source.name} has the years {listing(years)}, and --population only one. Give each "
            f"year's population; or hold the first year's rates with --select year={start}."
        )
    if years[0] != start:
        run.warn(
            f"{source.name} is for {years[0]}, and is divided by the population of {start}. Add "
            f"{years[0]} to --population if it differs."
        )
    return people.drop_vars(YEAR, errors="ignore")


def _rates(
    run: Run, people: xr.DataArray, source: Source, start: int, female: str | None
) -> xr.DataArray:
    """Rates from annual moves, deaths, births or emigrants. Those of one year are held."""
    counts = run.read(source)
    if counts.sizes.get(YEAR) == 1:
        counts = counts.squeeze(YEAR)
    exposure = _at_risk(run, people, counts, source, start)
    if YEAR not in counts.dims:
        counts, exposure = (x.drop_vars(YEAR, errors="ignore") for x in (counts, exposure))
    with run.naming(counts=source, exposure="--population", ready_rates=RATES_FOR[source.flag]):
        if source.flag == "--births":
            return fertility_from_births(counts, exposure, female).rename(counts.name)
        refuse_census(counts, exposure)
        if AGE in counts.dims and AGE in exposure.dims:
            first = by_age(counts, "counts")[AGE].values[0]
            if first > by_age(exposure, "population")[AGE].values[0]:
                raise BadInput(
                    f"The ages of {source.name} start at {first:g}, and a projection needs them "
                    "all. Add the younger ages, as 0 if there are none."
                )
        return ms.rates_from_counts(counts, exposure)


def _are_girls(run: Run, source: Source) -> bool:
    """Whether the girls were selected from births that are by the child's sex, having boys too."""
    whole = run.files.tables[source][0]
    if (sex := sex_dimension(whole)) is None or sex in (part := run.read(source)).dims:
        return False
    label = part[sex].item()
    return str(label).casefold() in FEMALE and bool(whole.drop_sel({sex: label}).sum() > 0)


@click.command(cls=Subcommand)
@click.option(
    "--population", type=Table("population"), required=True, help="By state, age and perhaps sex."
)
@click.option("--rates", type=Table("rates", "count"), help="Migration rates.")
@click.option(
    "--moves",
    type=Table("moves", "count"),
    help="In place of --rates: annual moves, by year or in the first.",
)
@click.option(
    "--flows",
    type=Table("flows", "count"),
    help="In place of --rates: annual moves to hold to, by year or not.",
)
@click.option("--mortality", type=Table("mortality", "count"), help="Death rates.")
@click.option(
    "--deaths",
    type=Table("deaths", "count"),
    help="In place of --mortality: deaths, by year or in the first.",
)
@click.option("--fertility", type=Table("fertility", "count"), help="Births per woman-year.")
@click.option(
    "--births",
    type=Table("births", "count"),
    help="In place of --fertility: births, by year or in the first.",
)
@click.option(
    "--immigration", type=Table("immigration", "immigrants"), help="Arrivals from abroad, a year."
)
@click.option(
    "--emigration", type=Table("emigration", "count"), help="Rates of leaving for abroad."
)
@click.option(
    "--emigrants",
    type=Table("emigrants", "count"),
    help="In place of --emigration: the number, by year or in the first.",
)
@click.option("--totals", type=Table("population"), help="Control totals by year.")
@click.option("--start", type=int, required=True, help="The first year.")
@click.option("--steps", type=int, required=True, help="How many, each as long as an age group.")
@method_option
@click.option("--sex-ratio", type=float, default=USUAL_SEX_RATIO, help="Boys born per girl.")
@click.option(
    "--daughters", type=float, help="For women alone: the girls' share of the births, or 1."
)
@click.option("--female", help="The women's label, if it is not F or female.")
@click.option(
    "--open-group", type=click.Choice(OPEN_GROUPS), default="pooled", help="How the oldest survive."
)
@click.option("--save-accounts", type=OUTPUT, help="Write the accounts here.")
@runs
def project(
    run: Run,
    start: int,
    steps: int,
    method: str,
    sex_ratio: float,
    daughters: float | None,
    female: str | None,
    open_group: str,
    **files: Any,
) -> None:
    """Project a population by state and age.

    \b
    Example:
      multistate project --population population.csv --rates rates.csv --deaths deaths.csv \\
          --births births.csv --start 2020 --steps 6 --out projection.csv
    """
    chosen = {
        "rates": one_of(**{name: files[name] for name in ("rates", "moves", "flows")}),
        "mortality": one_of(mortality=files["mortality"], deaths=files["deaths"]),
        "fertility": one_of(fertility=files["fertility"], births=files["births"]),
        "emigration": at_most_one_of(emigration=files["emigration"], emigrants=files["emigrants"]),
    }
    as_count(steps, "steps")
    run.refuse_matrix("a population")
    people = run.read(files["population"])
    if YEAR in people.coords and start not in people[YEAR].values:
        problem = (
            f"--population is for {listing(people[YEAR].values.ravel())}, not --start {start}."
        )
        if YEAR in people.dims:
            raise BadInput(f"{problem} Start from one of its years.")
        run.warn(f"{problem} It is taken as the population of {start}.")
        people = people.drop_vars(YEAR)
    rates: dict[str, Any] = {
        argument: run.read(files[name])
        if name in (argument, "flows")
        else _rates(run, people, files[name], start, female)
        for argument, name in chosen.items()
        if name is not None
    }
    run.rename(**{argument: name and files[name] for argument, name in chosen.items()})
    if _are_girls(run, files[str(chosen["fertility"])]):
        rates["fertility"] = rates["fertility"].rename("daughters")
    if sex_dimension(people) is None and sex_ratio == USUAL_SEX_RATIO and run.given("sex_ratio"):
        report_unused("sex_ratio", ONE_SEX)  # The library cannot tell this from its default.
    result = ms.project_population(
        people,
        **rates,
        start=start,
        steps=steps,
        method=method,
        immigration=run.value(files["immigration"]),
        sex_ratio=sex_ratio,
        female=female,
        daughters=daughters,
        open_group=open_group,
        totals=run.value(files["totals"]),
        measure="moves" if files["flows"] else "rates",
    )
    result = held(result)
    show_projection(run, result)
    run.save(result["population"])
    if files["save_accounts"] is not None:
        run.save(result.drop_dims(AGE).isel({YEAR: slice(-1)}), files["save_accounts"])
