"""`multistate project-flows`."""

from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.cli.file_option import Source, Table
from multistate.cli.flow_output import show_briefly
from multistate.cli.options import numbers, words
from multistate.cli.run import BadInput, Run, held, needed
from multistate.cli.running import Subcommand, runs
from multistate.labels.names import YEAR
from multistate.projection.recipes import RULES
from multistate.report.stories import backtest_story, forecast_story, interval_story


def _backtest(run: Run, flows: xr.DataArray, recipe: dict[str, Any]) -> xr.Dataset:
    others = ms.backtest_flows(flows)
    yours = ms.backtest_flows(flows, {backtest_story.YOURS: recipe})
    result = xr.concat([others, yours], "recipe")
    run.report(backtest_story.tell_backtest, result)
    show_briefly(run, backtest_story.errors_table(result))
    return result


def _forecast(
    run: Run, flows: xr.DataArray, years: list[float], level: float | None, recipe: dict[str, Any]
) -> xr.DataArray | xr.Dataset:
    if level is None:
        intervals, projected = None, held(ms.project_flows(flows, years, **recipe))
    else:
        intervals = ms.flow_uncertainty(flows, years, level=level, **recipe)
        projected = intervals["estimate"]
    run.report(forecast_story.tell_forecast, flows, projected, recipe)
    show_briefly(run, forecast_story.forecast_table(projected))
    if intervals is None or level is None:
        return projected
    run.report(interval_story.tell_intervals, flows, intervals, level)
    show_briefly(run, interval_story.largest_table(flows, intervals, level))
    run.printing.append(interval_story.coverage_in_words(intervals, level))
    run.printing.append("--out writes every flow's lower and upper bound.\n")
    return intervals.drop_vars("coverage")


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
    if year is None:
        result = _backtest(run, flows, recipe)
        run.report(forecast_story.explain_recipe, flows, recipe)
        if level is not None:
            before, last = sorted(flows[YEAR].values)[-2:]
            intervals = ms.flow_uncertainty(flows, [2 * last - before], level=level, **recipe)
            run.report(interval_story.tell_coverage, intervals, level)
            run.printing.append(interval_story.coverage_in_words(intervals, level))
        return run.save(result[["misplaced", "total_error"]])
    years = [int(y) if y.is_integer() else y for y in year]
    own = {"total": run.value(moves), "values": {v.key: run.read(v) for v in values} or None}
    forecast = _forecast(run, flows, years, level, recipe | own)
    if backtest:
        _backtest(run, flows, recipe)
    return run.save(forecast)
