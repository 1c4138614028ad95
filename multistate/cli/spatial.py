"""`multistate describe`."""

import click
import xarray as xr

import multistate as ms
from multistate.cli.file_option import Source, Table
from multistate.cli.run import BadInput, Run, summed
from multistate.cli.running import Subcommand, runs
from multistate.labels.names import AGE, ORIGIN, YEAR
from multistate.report.stories.flow_story import tell_flows
from multistate.spatial.components import CODINGS

VIEWS = ("components", "totals", "indices", "neutral", "models")


def draw_flows(run: Run, flows: xr.DataArray) -> None:
    """Put a table's pictures in the report."""
    run.report(tell_flows, flows)


def _show_components(run: Run, components: xr.Dataset) -> None:
    for name in ("T", "O", "D", "A", "OD"):
        if name in components:
            run.show(f"Component {name}", components[name])
    if YEAR in components.dims:
        run.draw(
            "Origin component",
            components["O"],
            lambda plot, one: plot.component_trends(one),
            YEAR,
            ORIGIN,
        )


def _check_view(run: Run, what: str | None, models: tuple[str, ...]) -> None:
    if what == "models" and not models:
        raise BadInput("--what models needs at least one --model.")
    run.refuse_matrix("a description")
    uses = {"population": ("indices", "neutral"), "coding": ("components",), "models": ("models",)}
    if what is not None:
        run.idle(f"with --what {what}", *(name for name in uses if what not in uses[name]))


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
    results = {}
    draw_flows(run, flows)
    if what in (None, "totals"):
        results["totals"] = ms.migration_totals(whole)
        run.show("Totals", results["totals"], 2)
    if what in (None, "indices"):
        results["indices"] = ms.migration_indices(whole, persons)
        run.show("Indices", results["indices"])
    if what in (None, "components"):
        results["components"] = ms.decompose(flows, coding=coding)
        _show_components(run, results["components"])
    if what == "neutral":
        results["neutral"] = ms.compare_with_neutral(flows, people)
        for name in ("emissiveness", "attractiveness"):
            run.show(name.capitalize(), results["neutral"][name], 2)
    if models and what in (None, "models"):
        results["models"] = ms.compare_loglinear(flows, models)
        run.show("Log-linear models", results["models"], 2)
    run.save(results[what or "components"])
