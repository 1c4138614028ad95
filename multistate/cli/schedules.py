"""`multistate fit-schedule`."""

from pathlib import Path
from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.cli.file_option import Source, Table
from multistate.cli.options import OUTPUT, numbers, words
from multistate.cli.run import PRINTED_ROWS, BadInput, Run, needed
from multistate.cli.running import Subcommand, runs
from multistate.cli.selection import with_age_groups
from multistate.labels.ages import age_widths, by_age
from multistate.labels.names import AGE, DRAW, cells
from multistate.report.stories.schedule_story import curve_tables, tell_curves, tell_smoothing
from multistate.report.summaries import tables_of
from multistate.schedules.age_profiles import OTHER_TERM, TERM
from multistate.schedules.fit import FAMILIES

END_AGE = 90
DOUBTS = {
    "on a bound": "Their curves may fit well, but a parameter at its limit is no estimate. Use "
    "fewer --parameters, --bound, or --smooth.",
    "extrapolated": "Their fitted values or measures take in ages that have no data. Compare "
    "them only at the ages observed.",
}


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


def _sampling(run: Run, draws: int | None, seed: int, save_fitted: Path | None) -> dict[str, Any]:
    if draws is None:
        run.idle("without --draws", "seed")
    elif save_fitted is None:
        run.idle("without --save-fitted", "draws", "seed")
    else:
        return {"draws": draws, "seed": seed}
    return {}


def _count_flags(run: Run, fit: xr.Dataset) -> None:
    """Say how many fits have each flag, as their table may be cut, and warn of the doubtful."""
    made = fit["deviance"].notnull()
    flags = {"converged": fit["converged"], "extrapolated": fit["extrapolated"]}
    if "on_bound" in fit:
        flags |= {"on a bound": fit["on_bound"], "not identified": made & ~fit["identified"]}
    counts = ", ".join(f"{int(flag.sum()):,} {name}" for name, flag in flags.items())
    run.say(f"Of {int(made.sum()):,} fits: {counts}.")
    for name, meaning in DOUBTS.items():
        if name in flags and (flag := flags[name]).any():
            run.warn(
                f"{int(flag.sum()):,} of {int(made.sum()):,} fits are {name} ({cells(flag)}). "
                + meaning
            )


def _curves(
    run: Run, fit: xr.Dataset, tables: list[xr.DataArray], limits: dict[str, tuple[float, float]]
) -> xr.Dataset:
    """Show Rogers-Castro fits, and return what --out is to hold."""
    first, widths = fit[AGE].values[0], age_widths(fit["fitted"], gaps=True)
    if first > 0 or fit[AGE].values[-1] + widths[-1] < END_AGE:  # The measures go beyond the data.
        fit = fit.assign(extrapolated=fit["deviance"].notnull())
    _count_flags(run, fit)
    measures = ms.schedule_measures(fit, end_age=END_AGE)
    chosen = run.context.params["parameters"] == "auto"
    run.report(tell_curves, fit, measures, tables, limits, chosen=chosen)
    *main, figures, rates = curve_tables(fit, measures, END_AGE, rates=len(tables) > 1)
    for table in main:
        run.show_table(table)
    run.show_table(figures, printed=len(figures.cells) <= PRINTED_ROWS)
    run.show_table(rates, printed=False)
    result = fit.drop_dims(AGE).merge(measures, compat="override")
    # Programs may find the other columns by position.
    return result[[*(name for name in result if name != "extrapolated"), "extrapolated"]]


def _smoothed(run: Run, fit: xr.Dataset, tables: list[xr.DataArray]) -> xr.Dataset:
    """Show smoothed profiles, and return what --out is to hold."""
    _count_flags(run, fit)
    figures = ["penalty", "parameters", "deviance", "df", "dispersion", "converged", "extrapolated"]
    standard, penalty = (run.context.params[name] for name in ("standard", "penalty"))
    run.report(tell_smoothing, fit, tables, standard_given=standard is not None, penalty=penalty)
    rates, quality = tables_of(fit)
    run.show_table(rates)
    run.show_table(quality, printed=len(quality.cells) <= PRINTED_ROWS)
    return fit[["fitted", *figures]].rename(fitted="rates")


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
@click.option("--smooth", is_flag=True, help="Smooth towards a standard, in place of a curve.")
@click.option(
    "--standard",
    type=Table("rates", "standard"),
    help="Rates by age to smooth towards.  [default: the pooled profile]",
)
@click.option(
    "--over",
    callback=words,
    metavar="origin,destination",
    help="Smooth the profiles along these together.  [default: all but sex and year]",
)
@click.option("--penalty", type=float, help="Of roughness.  [default: chosen from the data]")
@click.option("--draws", type=click.IntRange(2), help="Give --save-fitted this many draws.")
@click.option("--seed", type=click.IntRange(0), default=0, help="For --draws.")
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
    smooth: bool,
    standard: Source | None,
    over: list[str] | None,
    penalty: float | None,
    draws: int | None,
    seed: int,
    save_fitted: Path | None,
) -> None:
    """Fit a Rogers-Castro schedule to each age profile, or smooth it by penalised splines.

    --out writes parameters and measures; with --smooth, the rates.

    \b
    Examples:
      multistate fit-schedule migrants.csv --population population.csv --out parameters.csv
      multistate fit-schedule migrants.csv --population population.csv --smooth --out rates.csv
    """
    limits = _limits(run, fix, bound)
    if age_range is not None and len(age_range) != 2:
        raise BadInput("--age-range takes the first and the last age, such as 5,90.")
    if smooth:
        needed(population, "--population", "for --smooth")
        run.idle("with --smooth", "parameters", "student_peak", "fix", "bound")
    else:
        run.idle("without --smooth", "standard", "over", "penalty")
    sampling = _sampling(run, draws, seed, save_fitted)
    run.refuse_matrix("parameters")
    run.rename(data=path, counts=path, exposure="--population", bounds="--fix or --bound")
    tables = [
        _within(run.read(source), source, *age_range) if age_range else run.read(source)
        for source in (path, population)
        if source is not None
    ]
    if smooth:
        fit = ms.smooth_schedule(
            tables[0],
            tables[1],
            run.value(standard),
            over=over,
            penalty=penalty,
            likelihood=likelihood or "poisson",
            **sampling,
        )
    else:
        fit = ms.fit_schedule(
            *tables,
            parameters=parameters if parameters == "auto" else int(parameters),
            student_peak=student_peak,
            likelihood=likelihood,
            bounds=limits,
            **sampling,
        )
    fit = fit.drop_dims([TERM, OTHER_TERM]).compute()
    estimates = fit.drop_vars(["rates", DRAW]) if sampling else fit
    result = (
        _smoothed(run, estimates, tables) if smooth else _curves(run, estimates, tables, limits)
    )
    if save_fitted is not None:
        run.save(fit["rates" if sampling else "fitted"].rename("rates"), save_fitted)
    run.save(result)
