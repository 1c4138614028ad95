"""`multistate describe` and `multistate estimate`."""

from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.cli.options import TABLE
from multistate.cli.run import BadInput, Run, summed
from multistate.cli.running import runs
from multistate.labels.names import AGE, MATRIX, ORIGIN, YEAR
from multistate.spatial.components import CODINGS

VIEWS = ("components", "totals", "indices", "neutral", "models")


def draw_flows(run: Run, flows: xr.DataArray) -> None:
    """Put a table's pictures in the report."""
    run.draw("Flows", summed(flows, AGE), lambda plot, one: plot.flow_heatmap(one), *MATRIX)
    run.draw("Flows", summed(flows, AGE), lambda plot, one: plot.chord_diagram(one), *MATRIX)


@click.command()
@click.argument("path", metavar=TABLE)
@click.option("--population", metavar=TABLE, help="Persons by state, for the intensities.")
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
    path: str,
    population: str | None,
    coding: str,
    models: tuple[str, ...],
    what: str | None,
) -> None:
    """Describe the spatial structure of a flow table.

    \b
    Example:
      multistate describe flows.csv --model O,D,A --model OD,A --out components.csv
    """
    flows = run.read(path, "count")
    people = run.read(population, "population") if population else None
    if what == "models" and not models:
        raise BadInput("--what models needs at least one --model.")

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
        for name in ("T", "O", "D", "A", "OD"):
            if name in results["components"]:
                run.show(f"Component {name}", results["components"][name])
        if YEAR in flows.dims:
            shares = results["components"]["O"]
            run.draw(
                "Origin component",
                shares,
                lambda plot, one: plot.component_trends(one),
                YEAR,
                ORIGIN,
            )
    if what == "neutral":
        results["neutral"] = ms.compare_with_neutral(flows, people)
        for name in ("emissiveness", "attractiveness"):
            run.show(name.capitalize(), results["neutral"][name], 2)
    if models and what in (None, "models"):
        results["models"] = ms.compare_loglinear(flows, models)
        run.show("Log-linear models", results["models"], 2)
    run.save(results[what or "components"])


@click.command()
@click.option(
    "--offset", metavar=TABLE, help="A past table, or children by birthplace and residence."
)
@click.option("--margin", "margins", multiple=True, metavar=TABLE, help="Any margin; may repeat.")
@click.option("--departures", metavar=TABLE, help="Migrants out of each state.")
@click.option("--arrivals", metavar=TABLE, help="Migrants into each state.")
@click.option("--start-population", metavar=TABLE, help="The population at the start.")
@click.option("--end-population", metavar=TABLE, help="The same people at the end.")
@click.option(
    "--age-profile", metavar=TABLE, help="The ages of the migrants, or of the population."
)
@click.option("--migrant-share", metavar=TABLE, help="The share of each age group who migrate.")
@click.option("--no-stayers", is_flag=True, help="With --margin: keep the diagonal empty.")
@click.option("--fixed", metavar=TABLE, help="Known cells; list the others with empty values.")
@click.option("--fill-zeros", type=float, help="Replace the offset's chance zeros with this.")
@click.option(
    "--reconcile", type=float, default=1e-3, help="Average margins that differ this little."
)
@runs
def estimate(
    run: Run,
    offset: str | None,
    margins: tuple[str, ...],
    no_stayers: bool,
    fixed: str | None,
    fill_zeros: float | None,
    reconcile: float,
    **recipe: str | None,
) -> None:
    """Estimate flows from their margins and the structure of another table.

    \b
    Example:
      multistate estimate --offset past.csv --departures out.csv --arrivals in.csv --out flows.csv
    """
    known: dict[str, Any] = {name: run.read(spec, name) for name, spec in recipe.items() if spec}
    structure = run.read(offset, "count") if offset else None
    options: dict[str, Any] = {"fill_zeros": fill_zeros, "reconcile": reconcile}
    options["fixed"] = run.read(fixed) if fixed else None
    if margins and not known:
        sums = [run.read(spec) for spec in margins]
        fit = ms.fit_margins(sums, offset=structure, stayers=not no_stayers, **options)
    elif known and structure is not None and not margins:
        fit = ms.estimate_from_past(structure, **known, **options)
    else:
        raise BadInput(
            "Give --margin; or --offset with --departures and --arrivals, or --start-population "
            "and --end-population."
        )
    run.show("Estimated flows", fit["fitted"], 1)
    if set(MATRIX) <= set(fit.dims):
        draw_flows(run, fit["fitted"])
    run.save(fit["fitted"].rename("count"))
