"""`multistate describe` and `multistate estimate`."""

from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.cli.file_option import Source, Table
from multistate.cli.run import BadInput, Run, summed
from multistate.cli.running import Subcommand, runs
from multistate.labels.names import AGE, MATRIX, ORIGIN, YEAR
from multistate.spatial.components import CODINGS

VIEWS = ("components", "totals", "indices", "neutral", "models")


def draw_flows(run: Run, flows: xr.DataArray) -> None:
    """Put a table's pictures in the report."""
    run.draw("Flows", summed(flows, AGE), lambda plot, one: plot.flow_heatmap(one), *MATRIX)
    run.draw("Flows", summed(flows, AGE), lambda plot, one: plot.chord_diagram(one), *MATRIX)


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


@click.command(cls=Subcommand)
@click.option(
    "--offset", type=Table("count"), help="A past table, or children by birthplace and residence."
)
@click.option("--margin", "margins", multiple=True, type=Table(), help="Any margin; may repeat.")
@click.option("--departures", type=Table("departures"), help="Migrants out of each state.")
@click.option("--arrivals", type=Table("arrivals"), help="Migrants into each state.")
@click.option(
    "--start-population", type=Table("start_population"), help="The population at the start."
)
@click.option("--end-population", type=Table("end_population"), help="The same people at the end.")
@click.option(
    "--age-profile",
    type=Table("age_profile"),
    help="The ages of the migrants, or of the population.",
)
@click.option(
    "--migrant-share", type=Table("migrant_share"), help="The share of each age group who migrate."
)
@click.option("--no-stayers", is_flag=True, help="With --margin: keep the diagonal empty.")
@click.option("--fixed", type=Table(), help="Known cells; list the others with empty values.")
@click.option("--fill-zeros", type=float, help="Replace the offset's chance zeros with this.")
@click.option(
    "--reconcile", type=float, default=1e-3, help="Average margins that differ this little."
)
@runs
def estimate(
    run: Run,
    offset: Source | None,
    margins: tuple[Source, ...],
    no_stayers: bool,
    fixed: Source | None,
    fill_zeros: float | None,
    reconcile: float,
    **recipe: Source | None,
) -> None:
    """Estimate flows from their margins and the structure of another table.

    \b
    Example:
      multistate estimate --offset past.csv --departures out.csv --arrivals in.csv --out flows.csv
    """
    sides = {name: source for name, source in recipe.items() if source}
    if bool(margins) == bool(sides) or (sides and offset is None):
        raise BadInput(
            "Give --margin; or --offset with --departures and --arrivals, or --start-population "
            "and --end-population."
        )
    if offset is None:
        run.idle("without --offset", "fill_zeros")
    run.rename(past=offset, margins="--margin")
    structure = run.value(offset)
    options: dict[str, Any] = {
        "fill_zeros": offset and fill_zeros,
        "reconcile": reconcile,
        "fixed": run.value(fixed),
    }
    if margins:
        sums = [run.read(source).rename(str(source)) for source in margins]
        fit = ms.fit_margins(sums, offset=structure, stayers=not no_stayers, **options)
    else:
        run.idle("without --margin", "no_stayers")
        known = {name: run.read(source) for name, source in sides.items()}
        fit = ms.estimate_from_past(structure, **known, **options)
    run.show("Estimated flows", fit["fitted"], 1)
    if set(MATRIX) <= set(fit.dims):
        draw_flows(run, fit["fitted"])
    run.save(fit["fitted"].rename("count"))
