"""`multistate describe`."""

import click
import xarray as xr

import multistate as ms
from multistate.cli.file_option import Source, Table
from multistate.cli.flow_output import show_briefly
from multistate.cli.run import BadInput, Run, summed
from multistate.cli.running import Subcommand, runs
from multistate.labels.age_matching import Groups
from multistate.labels.ages import has_numeric_ages
from multistate.labels.names import AGE
from multistate.report.stories import structure_story as story, structure_tables as tables
from multistate.spatial.components import CODINGS

VIEWS = ("components", "totals", "indices", "neutral", "models")


def _check_view(run: Run, what: str | None, models: tuple[str, ...]) -> None:
    if what == "models" and not models:
        raise BadInput("--what models needs at least one --model.")
    run.refuse_matrix("a description")
    uses = {"population": ("indices", "neutral"), "coding": ("components",), "models": ("models",)}
    if what is not None:
        run.idle(f"with --what {what}", *(name for name in uses if what not in uses[name]))


def _compare_ages(run: Run, flows: xr.DataArray, people: xr.DataArray) -> None:
    """Each is added up over its own ages, which should therefore be the same."""
    if all(AGE in x.dims and has_numeric_ages(x) for x in (flows, people)):
        moving, living = (Groups.of(x.sortby(AGE)) for x in (flows, people))
        if (moving.starts[0], moving.end) != (living.starts[0], living.end):
            run.warn(
                f"The flows are for ages {moving.name(0)} to {moving.name(-1)}, but --population "
                f"is for {living.name(0)} to {living.name(-1)}, and the intensities divide the one "
                "sum by the other. If these are not the same people, use --select age=FROM..TO."
            )


@click.command(cls=Subcommand)
@click.argument("path", type=Table("count"))
@click.option(
    "--population", type=Table("population"), help="Persons by state, for the intensities."
)
@click.option("--coding", type=click.Choice(CODINGS), default="total", help="For the components.")
@click.option(
    "--model", "models", multiple=True, metavar="OD,OA", help="A log-linear model; may repeat."
)
@click.option(
    "--what", type=click.Choice(VIEWS), help="Only this part; --out writes components by default."
)
@runs
def describe(
    run: Run,
    path: Source,
    population: Source | None,
    coding: str,
    models: tuple[str, ...],
    what: str | None,
) -> None:
    """Describe the spatial structure of a flow table.

    \b
    Example:
      multistate describe flows.csv --model O,D,A --model OD,A --out components.csv
    """
    _check_view(run, what, models)
    run.rename(flows=path, data=path, counts=path, models="--model")
    flows, people = run.read(path), run.value(population)

    def all_ages(table: xr.DataArray) -> xr.DataArray:
        return summed(table, AGE) if what is None else table

    whole, persons = all_ages(flows), None if people is None else all_ages(people)
    if people is not None and what is None:
        _compare_ages(run, flows, people)
    results: dict[str, xr.Dataset] = {}
    run.report(story.tell_table, flows)
    if what in (None, "totals"):
        results["totals"] = ms.migration_totals(flows)
        show_briefly(run, tables.totals_table(results["totals"]))
    if what in (None, "indices"):
        results["indices"] = ms.migration_indices(whole, persons)
        indices = tables.with_both_sexes(results["indices"], whole, persons)
        run.report(story.tell_indices, indices, has_population=people is not None)
        show_briefly(run, tables.indices_table(indices, flows, has_population=people is not None))
    if what in (None, "components"):
        results["components"] = ms.decompose(flows, coding=coding)
        run.report(story.tell_components, results["components"], coding)
        show_briefly(run, *tables.component_tables(results["components"], coding))
    if what == "neutral":
        results["neutral"] = ms.compare_with_neutral(flows, people)
        run.report(story.tell_neutral, flows, people)
        show_briefly(run, *tables.neutral_tables(results["neutral"]))
    if models and what in (None, "models"):
        results["models"] = ms.compare_loglinear(flows, models)
        run.report(story.tell_models, results["models"])
        show_briefly(run, tables.models_table(results["models"]))
    run.save(results[what or "components"])
