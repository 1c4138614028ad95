"""`multistate fit-schedule`."""

import math
from pathlib import Path

import click
import xarray as xr

import multistate as ms
from multistate.cli.file_option import Source, Table
from multistate.cli.options import OUTPUT, numbers
from multistate.cli.run import BadInput, Run
from multistate.cli.running import Subcommand, runs
from multistate.cli.selection import with_age_groups
from multistate.labels.ages import by_age
from multistate.labels.names import AGE
from multistate.schedules.curve import NAMES
from multistate.schedules.fit import FAMILIES


def _limits(
    run: Run, fix: tuple[str, ...], bound: tuple[str, ...]
) -> dict[str, tuple[float, float]]:
    limits = {}
    for rule in (*fix, *bound):
        name, _, text = rule.partition("=")
        values = numbers(None, None, text) or []
        if len(values) != (1 if rule in fix else 2):
            raise BadInput(f"--fix takes NAME=VALUE and --bound takes NAME=LOW,HIGH, not {rule!r}.")
        if name.strip() in limits:
            run.warn(f"--fix and --bound name {name.strip()} more than once; only {rule} counts.")
        limits[name.strip()] = values[0], values[-1]
    return limits


def _within(table: xr.DataArray, source: Source, first: float, last: float) -> xr.DataArray:
    """The groups that start in a range of ages."""
    if AGE not in table.dims:
        return table
    table = by_age(table, source.name)
    if not (inside := [k for k, age in enumerate(table[AGE].values) if first <= age <= last]):
        raise BadInput(f"No age group of {source.name} starts within --age-range.")
    return with_age_groups(table, inside)


def _draw_fits(run: Run, observed: xr.DataArray, fitted: xr.DataArray) -> None:
    both, keep = xr.Dataset({"observed": observed, "fitted": fitted}), [AGE]
    for dim in reversed(list(both.dims)):  # As many profiles as fit on a page.
        if dim != AGE and math.prod(both.sizes[d] for d in [*keep[1:], dim]) <= 64:
            keep.append(str(dim))
    run.draw(
        "Observed and fitted",
        both,
        lambda plot, one: plot.age_profiles(one["observed"], one["fitted"]),
        *keep,
    )


@click.command("fit-schedule", cls=Subcommand)
@click.argument("path", type=Table("count", "migrants", "moves", "rates"))
@click.option(
    "--population",
    type=Table("population", "exposure"),
    help="Exposure by age; without it, least squares.",
)
@click.option(
    "--parameters",
    type=click.Choice(["auto", *map(str, FAMILIES)]),
    default="auto",
    help="The family of curves.",
)
@click.option("--student-peak", is_flag=True, help="Add a sharp peak near age 18.")
@click.option(
    "--likelihood", type=click.Choice(["poisson", "binomial", "squares"]), help="How to fit."
)
@click.option("--age-range", callback=numbers, metavar="5,90", help="Fit these ages only.")
@click.option("--fix", multiple=True, metavar="mu2=20", help="Hold a parameter; may repeat.")
@click.option("--bound", multiple=True, metavar="mu2=15,25", help="Limit a parameter; may repeat.")
@click.option("--save-fitted", type=OUTPUT, help="Write the fitted rates here.")
@runs
def fit_schedule(
    run: Run,
    path: Source,
    population: Source | None,
    parameters: str,
    student_peak: bool,
    likelihood: str | None,
    age_range: list[float] | None,
    fix: tuple[str, ...],
    bound: tuple[str, ...],
    save_fitted: Path | None,
) -> None:
    """Fit a Rogers-Castro schedule to each age profile. --out writes parameters and measures.

    \b
    Example:
      multistate fit-schedule migrants.csv --population population.csv --out parameters.csv
    """
    limits = _limits(run, fix, bound)
    if age_range is not None and len(age_range) != 2:
        raise BadInput("--age-range takes the first and the last age, such as 5,90.")
    run.refuse_matrix("parameters")
    run.rename(data=path, counts=path, exposure="--population", bounds="--fix or --bound")
    tables = [
        _within(run.read(source), source, *age_range) if age_range else run.read(source)
        for source in (path, population)
        if source is not None
    ]
    fit = ms.fit_schedule(
        *tables,
        parameters=parameters if parameters == "auto" else int(parameters),
        student_peak=student_peak,
        likelihood=likelihood,
        bounds=limits,
    )
    run.show(
        "Parameters",
        fit[[name for name in NAMES if name in fit and fit[name].fillna(0).any()] or ["c"]],
    )
    run.show("Fit", fit[["parameters", "deviance", "df", "converged", "on_bound", "identified"]], 1)
    if run.page is not None:
        observed = ms.rates_from_counts(*tables) if population else tables[0]
        _draw_fits(run, observed, fit["fitted"])
    if save_fitted is not None:
        run.save(fit["fitted"].rename("rates"), save_fitted)
    run.save(fit.drop_dims(AGE).merge(ms.schedule_measures(fit), compat="override"))
