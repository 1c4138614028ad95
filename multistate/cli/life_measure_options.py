"""The further measures of `multistate life-table`: time in a state, and Sullivan's method."""

from collections.abc import Callable
from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.cli.file_option import Table
from multistate.cli.options import numbers
from multistate.cli.run import BadInput, Run
from multistate.labels.names import AGE, AGE_WIDTH
from multistate.lifetable.time_in_state import DISCOUNTED, MEASURES, MIXED, OF_MIX

OPTIONS = (
    click.option(
        "--between", callback=numbers, metavar="20,65", help="Count the years between two ages."
    ),
    click.option("--discount", type=float, help="Discount the years at this rate, such as 0.03."),
    click.option(
        "--prevalence",
        type=Table("prevalence"),
        help="The share with a condition, by age, for Sullivan's method.",
    ),
    click.option(
        "--respondents",
        type=Table("respondents"),
        help="The persons behind --prevalence, for standard errors.",
    ),
    click.option(
        "--in-institutions",
        type=Table("in_institutions"),
        help="The share who were not surveyed, and all have the condition.",
    ),
)


def measure_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options."""
    for option in reversed(OPTIONS):
        command = option(command)
    return command


def check_sullivan(run: Run, kind: str | None, options: dict[str, Any]) -> None:
    """Refuse or report its options where they do not apply, and ask for the columns it needs."""
    if options["prevalence"] is None:
        run.idle("without --prevalence", "respondents", "in_institutions")
    elif kind is not None:
        raise BadInput(f"--prevalence divides an ordinary life table. Leave it or --{kind} out.")
    elif options["variables"] is not None:
        options["variables"] = [
            *dict.fromkeys([*options["variables"], "survivors", "person_years"])
        ]


def show_measures(run: Run, table: xr.Dataset, level: float) -> None:
    """Print each further measure at the first age."""
    for name in [name for name in (*MEASURES, *OF_MIX) if name in table]:
        first = table[name].isel({AGE: 0})
        own, title = name.removeprefix(MIXED), name.replace("_", " ").capitalize()
        if "between" in table.attrs and own not in ("stay_length", "prevalence"):
            title += f" between ages {table.attrs['between']}"
        if "discount" in table.attrs and own in DISCOUNTED:
            title += f", discounted at {table.attrs['discount']:g} a year"
        title += f", at age {float(table[AGE][0]):g}"
        run.show(title, first, level=level, name=f"{name.replace('_', ' ')}, first age")


def with_sullivan(run: Run, table: xr.Dataset, options: dict[str, Any]) -> xr.Dataset:
    """The table with the years with and without the condition, which are printed."""
    given = {n: run.value(options[n]) for n in ("prevalence", "respondents", "in_institutions")}
    result = ms.sullivan(table, **given)
    run.show(f"Sullivan's method, at age {float(result[AGE][0]):g}", result.isel({AGE: 0}), 2)
    if given["respondents"] is not None:
        run.say("The standard errors are those of the survey; mortality is taken as known.")
    added = result.drop_vars(["life_expectancy", AGE_WIDTH], errors="ignore")
    return table.merge(added, join="left", compat="override")
