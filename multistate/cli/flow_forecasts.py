"""`multistate project-flows`."""

import math
from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.cli.file_option import Source, Table
from multistate.cli.options import numbers, words
from multistate.cli.run import BadInput, Run, needed, summed
from multistate.cli.running import Subcommand, runs
from multistate.labels.names import AGE, MATRIX, ORIGIN, YEAR
from multistate.projection.recipes import RULES


def _show_flows(run: Run, flows: xr.DataArray, projected: xr.DataArray) -> None:
    run.show("Projected flows, all ages", summed(projected, AGE), 0)
    future = projected.drop_sel({YEAR: flows[YEAR].values}, errors="ignore")
    shares = ms.decompose(summed(xr.concat([flows, future], YEAR), AGE))["O"]
    run.draw(
        "Origins, observed and projected",
        shares.rename("share of departures"),
        lambda plot, one: plot.component_trends(one),
        YEAR,
        ORIGIN,
    )


def _show_coverage(run: Run, intervals: xr.Dataset) -> None:
    level, held = 100 * intervals.attrs["level"], float(intervals["coverage"])
    if math.isnan(held):
        run.say("The history is too short to test how often the intervals hold.")
    else:
        run.say(f"In the backtest, {level:g}% intervals held {held:.0%} of the flows.")


def _show_intervals(run: Run, flows: xr.DataArray, intervals: xr.Dataset) -> None:
    run.show("Projected flows, all ages", summed(intervals["estimate"], AGE), 0)
    _show_coverage(run, intervals)
    last = flows.isel({YEAR: -1}).where(flows[ORIGIN] != flows[MATRIX[1]])
    largest: Any = last.fillna(0).compute().argmax(...)
    cell = {dim: flows[dim].values[int(at)] for dim, at in largest.items()}
    title = "The largest flow, " + ", ".join(f"{dim} {label}" for dim, label in cell.items())
    run.show(title, intervals[["lower", "estimate", "upper"]].sel(cell, drop=True), 0)
    run.say("--out writes every flow's lower and upper bound. Bounds cannot be added up.")
    run.draw(
        title, intervals.sel(cell), lambda plot, one: plot.fan_chart(one, flows.sel(cell)), YEAR
    )


def _check_recipe(run: Run, trend: str, components: list[str | None]) -> None:
    """`components` are those that the user gives values for."""
    if twice := [name for name in components if components.count(name) > 1]:
        raise BadInput(f"--value and --total give the component {twice[0]} twice. Keep one.")
    if trend == "constant":
        run.idle("with --trend constant", "components")


@click.command("project-flows", cls=Subcommand)
@click.argument("path", type=Table("count", "moves"))
@click.option("--year", callback=numbers, metavar="2030,2040", help="The years to project to.")
@click.option("--components", callback=words, metavar="O,D,A", help="What to extrapolate.")
@click.option(
    "--trend",
    type=click.Choice(RULES),
    default="auto",
    help="How; auto adapts to the noise in the history.",
)
@click.option("--match", callback=words, default="T", metavar="O,D", help="The margins to fit.")
@click.option("--total", "moves", type=Table(number=True), help="The number of moves.")
@click.option(
    "--value",
    "values",
    multiple=True,
    type=Table(keyed=True),
    help="Your own component; may repeat.",
)
@click.option("--window", type=float, help="Use the last so many years only.")
@click.option("--damping", type=float, default=0.3, help="How much of a trend each interval keeps.")
@click.option("--level", type=float, help="Add prediction intervals with this coverage.")
@click.option("--backtest", is_flag=True, help="Compare this recipe with others on the past.")
@runs
def project_flows(
    run: Run,
    path: Source,
    year: list[float] | None,
    moves: Source | float | None,
    values: tuple[Source, ...],
    level: float | None,
    backtest: bool,
    **recipe: Any,
) -> None:
    """Forecast a flow table from its history.

    \b
    Example:
      multistate project-flows flows.csv --year 2030,2040 --level 0.8 --out future.csv
    """
    _check_recipe(run, recipe["trend"], [*(v.key for v in values), *["T"] * (moves is not None)])
    if year is None:
        needed(backtest or None, "--year", "unless you --backtest")
        run.idle("without --year", "moves", "values")
    if year is None or level is not None:
        run.refuse_matrix("several")
    run.rename(flows=path, values="--value")
    flows = run.read(path)
    if backtest:
        others = ms.backtest_flows(flows)
        yours = ms.backtest_flows(flows, {"yours": recipe})
        result = xr.concat([others, yours], "recipe")
        run.show("Share of moves in the wrong cell", result["mean_misplaced"])
    if year is None:
        if level is not None:
            before, last = sorted(flows[YEAR].values)[-2:]
            _show_coverage(
                run, ms.flow_uncertainty(flows, [2 * last - before], level=level, **recipe)
            )
        return run.save(result[["misplaced", "total_error"]])
    years = [int(y) if y.is_integer() else y for y in year]
    recipe |= {"total": run.value(moves), "values": {v.key: run.read(v) for v in values} or None}
    if level is None:
        projected = ms.project_flows(flows, years, **recipe)
        _show_flows(run, flows, projected)
        return run.save(projected)
    intervals = ms.flow_uncertainty(flows, years, level=level, **recipe)
    _show_intervals(run, flows, intervals)
    return run.save(intervals.drop_vars("coverage"))
