"""`multistate project-flows` and `multistate project`."""

from pathlib import Path
from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.cli.options import TABLE, config_option, method_option, numbers, words
from multistate.cli.run import BadInput, Run, needed, one_of, summed
from multistate.cli.running import runs
from multistate.labels.names import AGE, MATRIX, ORIGIN, SEX, STATE, YEAR
from multistate.labels.sexes import female_position
from multistate.projection.population import OPEN_GROUPS
from multistate.projection.trends import TRENDS


@click.command("project-flows")
@click.argument("path", metavar=TABLE)
@click.option("--year", callback=numbers, metavar="2030,2040", help="The years to project to.")
@click.option("--components", callback=words, metavar="O,D,A", help="What to extrapolate.")
@click.option("--trend", type=click.Choice(["auto", *TRENDS]), default="auto", help="How.")
@click.option("--match", callback=words, default="T", metavar="O,D", help="The margins to fit.")
@click.option("--total", "moves", metavar=f"NUMBER|{TABLE}", help="The number of moves.")
@click.option(
    "--value", "values", multiple=True, metavar=f"O={TABLE}", help="Your own component; may repeat."
)
@click.option("--window", type=float, help="Use the last so many years only.")
@click.option("--damping", type=float, default=0.3, help="How much of a trend each interval keeps.")
@click.option("--level", type=float, help="Add prediction intervals with this coverage.")
@click.option("--backtest", is_flag=True, help="Compare this recipe with others on the past.")
@config_option
@runs
def project_flows(
    run: Run,
    path: str,
    year: list[float] | None,
    moves: str | None,
    values: tuple[str, ...],
    level: float | None,
    backtest: bool,
    **recipe: Any,
) -> None:
    """Project a flow table by its components.

    \b
    Example:
      multistate project-flows flows.csv --year 2030,2040 --level 0.8 --out future.csv
    """
    flows = run.read(path, "count", "moves")
    if backtest:
        others = ms.backtest_flows(flows)
        yours = ms.backtest_flows(flows, {"yours": recipe})
        result = xr.concat([others, yours], "recipe")
        run.show("Share of moves in the wrong cell", result["mean_misplaced"])
        if year is None:
            return run.save(result[["misplaced", "total_error"]])
    years = [
        int(y) if y.is_integer() else y for y in needed(year, "--year", "unless you --backtest")
    ]
    if bad := [rule for rule in values if "=" not in rule]:
        raise BadInput(f"--value takes COMPONENT=FILE, not {bad[0]!r}.")
    rules = (rule.split("=", 1) for rule in values)
    recipe |= {
        "total": run.number_or_table(moves),
        "values": {k: run.read(spec) for k, spec in rules} or None,
    }
    if level is None:
        projected = ms.project_flows(flows, years, **recipe)
        run.show("Projected flows, all ages", summed(projected, AGE), 0)
        whole = summed(
            xr.concat(
                [flows, projected.drop_sel({YEAR: flows[YEAR].values}, errors="ignore")], YEAR
            ),
            AGE,
        )
        shares = ms.decompose(whole)["O"].rename("share of departures")
        run.draw(
            "Origins, observed and projected",
            shares,
            lambda plot, one: plot.component_trends(one),
            YEAR,
            ORIGIN,
        )
        return run.save(projected)
    intervals = ms.flow_uncertainty(flows, years, level=level, **recipe)
    run.show("Projected flows, all ages", summed(intervals["estimate"], AGE), 0)
    run.say(
        f"In the backtest, such intervals held {float(intervals['coverage']):.0%} of the flows."
    )
    largest = (
        flows.isel({YEAR: -1})
        .where(flows[ORIGIN] != flows[MATRIX[1]])
        .fillna(0)
        .compute()
        .argmax(...)
    )
    cell = {dim: flows[dim].values[int(at)] for dim, at in largest.items()}
    title = "The largest flow, " + ", ".join(f"{dim} {label}" for dim, label in cell.items())
    run.draw(
        title, intervals.sel(cell), lambda plot, one: plot.fan_chart(one, flows.sel(cell)), YEAR
    )
    return run.save(intervals.drop_vars("coverage"))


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


@click.command()
@click.option("--population", metavar=TABLE, required=True, help="By state, age and perhaps sex.")
@click.option("--rates", metavar=TABLE, help="Migration rates.")
@click.option("--moves", metavar=TABLE, help="In place of --rates: annual moves in the first year.")
@click.option(
    "--flows", metavar=TABLE, help="In place of --rates: annual moves to hold to, by year or not."
)
@click.option("--mortality", metavar=TABLE, help="Death rates.")
@click.option("--deaths", metavar=TABLE, help="In place of --mortality: deaths in the first year.")
@click.option("--fertility", metavar=TABLE, help="Births per woman-year.")
@click.option("--births", metavar=TABLE, help="In place of --fertility: births in the first year.")
@click.option("--immigration", metavar=TABLE, help="Arrivals from abroad, a year.")
@click.option("--emigration", metavar=TABLE, help="Rates of leaving for abroad.")
@click.option(
    "--emigrants", metavar=TABLE, help="In place of --emigration: the first year's number."
)
@click.option("--totals", metavar=TABLE, help="Control totals by year.")
@click.option("--start", type=int, required=True, help="The first year.")
@click.option("--steps", type=int, required=True, help="How many, each as long as an age group.")
@method_option
@click.option("--sex-ratio", type=float, default=1.05, help="Boys born per girl.")
@click.option("--female", help="The women's label, if it is not F or female.")
@click.option(
    "--open-group", type=click.Choice(OPEN_GROUPS), default="pooled", help="How the oldest survive."
)
@click.option("--save-accounts", type=click.Path(path_type=Path), help="Write the accounts here.")
@config_option
@runs
def project(
    run: Run,
    start: int,
    steps: int,
    method: str,
    sex_ratio: float,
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
    people = run.read(files["population"], "population")
    if YEAR in people.dims and start in people[YEAR]:
        people = people.sel({YEAR: start}, drop=True)

    def rates(rate: str, count: str, *others: str) -> xr.DataArray:
        name = one_of(**{name: files[name] for name in (rate, count, *others)})
        table, exposure = run.read(files[name], name, "count"), people
        if name != count:
            return table
        if name == "births" and SEX in people.dims:
            exposure = people.isel({SEX: female_position(people, female)}, drop=True)
        if name == "births" and AGE in table.dims and table[AGE].isin(people[AGE]).all():
            exposure = exposure.sel({AGE: table[AGE].values})
        return ms.rates_from_counts(table, exposure)

    result = ms.project_population(
        people,
        rates("rates", "moves", "flows"),
        rates("mortality", "deaths"),
        rates("fertility", "births"),
        start=start,
        steps=steps,
        method=method,
        immigration=files["immigration"]
        and run.read(files["immigration"], "immigration", "immigrants"),
        emigration=rates("emigration", "emigrants")
        if files["emigration"] or files["emigrants"]
        else None,
        sex_ratio=sex_ratio,
        female=female,
        open_group=open_group,
        totals=files["totals"] and run.read(files["totals"], "population"),
        measure="moves" if files["flows"] else "rates",
    )
    show_projection(run, result)
    run.save(result["population"])
    if files["save_accounts"] is not None:
        run.save(result.drop_dims(AGE).isel({YEAR: slice(-1)}), files["save_accounts"])
