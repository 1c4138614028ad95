"""`multistate estimate`: picks a family of methods, and writes what it gives."""

from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.cli.estimate_family import Family
from multistate.cli.estimate_margins import FROM_MARGINS
from multistate.cli.estimate_net import BY_SURVIVAL, BY_VITAL_STATISTICS, FROM_NET
from multistate.cli.estimate_reports import FROM_REPORTS
from multistate.cli.estimate_stocks import FROM_STOCKS
from multistate.cli.file_option import Table
from multistate.cli.flow_output import show_briefly
from multistate.cli.options import together
from multistate.cli.run import Run
from multistate.cli.running import Subcommand, runs
from multistate.report.stories.estimate_story import estimate_table, explain_rounding

FAMILIES: tuple[Family, ...] = (
    FROM_MARGINS,  # The first serves when no option points to another.
    FROM_STOCKS,
    FROM_REPORTS,
    BY_SURVIVAL,
    BY_VITAL_STATISTICS,
    FROM_NET,
)
METHODS = {method: family for family in FAMILIES for method in family.methods}


def _implied_method(run: Run) -> str:
    pointed = (family for family in FAMILIES if any(map(run.given, family.signs)))
    # Other families take births and deaths too, so these decide only when nothing else does.
    vital = any(map(run.given, ("births", "deaths"))) and not any(
        map(run.given, ("offset", "margins"))
    )
    return next(pointed, BY_VITAL_STATISTICS if vital else FAMILIES[0]).methods[0]


def _whole(counts: xr.DataArray) -> xr.DataArray:
    rounded = ms.round_counts(counts).compute()
    return rounded if rounded.isnull().any() else rounded.astype("int64")


@click.command(cls=Subcommand)
@click.option(
    "--method", type=click.Choice(list(METHODS)), help="By default, the usual one for the inputs."
)
@click.option(
    "--offset", type=Table("count"), help="A past table, or children by birthplace and residence."
)
@click.option(
    "--start-population", type=Table("start_population"), help="The population at the start."
)
@click.option("--end-population", type=Table("end_population"), help="The same people at the end.")
@click.option("--births", type=Table("births"), help="Births between the start and the end.")
@click.option("--deaths", type=Table("deaths"), help="Deaths between the start and the end.")
@click.option("--whole", is_flag=True, help="Whole persons, with the margins kept.")
@together(*(family.options for family in FAMILIES))
@runs
def estimate(run: Run, method: str | None, whole: bool, **options: Any) -> None:
    """Estimate flows where none were counted.

    \b
    Example:
      multistate estimate --offset past.csv --departures out.csv --arrivals in.csv --out flows.csv
    """
    method = method or _implied_method(run)
    family = METHODS[method]
    run.idle(f"with --method {method}", *(name for name in options if name not in family.takes))
    options["method"] = method
    found = family.body(run, **{name: options[name] for name in family.takes})
    result: Any = found.result
    if whole:
        with run.naming(counts="the estimate"):
            result = result.map(_whole) if isinstance(result, xr.Dataset) else _whole(result)
    run.report(found.tell, found.periods.on(result))
    if whole:
        run.report(explain_rounding)
    tables = estimate_table(result, whole=whole), *found.tables
    show_briefly(run, *map(found.periods.on_table, tables))
    run.save(result)
