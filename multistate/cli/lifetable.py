"""`multistate life-table`."""

from functools import partial
from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.ages.lexis import without_unborn
from multistate.cli.exposure import own_years
from multistate.cli.file_option import Source, Table
from multistate.cli.options import age_options, method_option, repair_option, words
from multistate.cli.run import BadInput, Run, at_most_one_of, check_repair_of_rates, needed, one_of
from multistate.cli.running import Subcommand, runs
from multistate.cli.youngest import Youngest
from multistate.labels.checks import as_positive
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN

MOVING = ("moves", "rates", "transitions", "probabilities")
DYING = ("deaths", "mortality")


def show_life_table(run: Run, table: xr.Dataset) -> None:
    """Print the expectancies at the first age, with their totals, and draw the table."""
    first = table["life_expectancy"].isel({AGE: 0})
    whole = first.sum(DESTINATION, skipna=False).expand_dims({DESTINATION: ["total"]})
    first = first.assign_coords({DESTINATION: first[DESTINATION].astype(str)})
    run.show(
        f"Life expectancy at age {float(first[AGE]):g}, by where people start and where they live",
        xr.concat([first, whole], DESTINATION),
    )
    run.draw("Life expectancy", table, lambda plot, one: plot.life_expectancy(one), *MATRIX, AGE)
    if "survivors" in table:
        origin = table[ORIGIN].values.tolist()[0]
        run.draw("Survivors", table, lambda plot, one: plot.survivors(one, origin), *MATRIX, AGE)


def _per_person(run: Run, source: Source, population: Source) -> xr.DataArray:
    counts = run.read(source)
    with run.naming(counts=source, exposure=population):
        return ms.rates_from_counts(counts, own_years(run.read(population), counts, source))


def _from_census(
    run: Run, source: Source, interval: float, age_at: str | None, youngest: Youngest
) -> xr.DataArray:
    """Transitions or probabilities, as probabilities by age at the move."""
    # Ages are selected once they are at the move, as those of the other inputs are.
    table = run.read(source, ages=False)
    if AGE not in table.dims:
        run.idle("on a table with no ages", "age_at")
    elif age_at is None and youngest.kind == "transitions":
        why = "with a census table: its ages are usually at the end of the interval"
        needed(age_at, "--age-at", why)
    elif age_at is None:
        run.warn(
            "The ages of --probabilities are taken to be at the move, but a census's are usually "
            "at the end of the interval. Give --age-at end, start or move."
        )
    elif age_at == "end":
        table = without_unborn(table, interval)
    if youngest.kind == "transitions":
        with run.naming(population="--population to `multistate convert --to probabilities`"):
            table = ms.probabilities_from_counts(table)
    if AGE in table.dims and age_at not in (None, "move"):
        change = partial(ms.change_age_plan, table, interval, age_at=str(age_at), to="move")
        table = youngest.supplied(lambda values: change(youngest=values))
    youngest.report()
    return run.files.select(source, table)


@click.command("life-table", cls=Subcommand)
@click.option(
    "--moves", type=Table("moves", "count"), help="Annual moves by origin, destination and age."
)
@click.option("--rates", type=Table("rates"), help="Rates, in place of --moves.")
@click.option(
    "--transitions", type=Table("transitions", "count"), help="A census table, in place of --moves."
)
@click.option(
    "--probabilities", type=Table("probabilities"), help="Probabilities, in place of --moves."
)
@click.option("--interval", type=float, help="Years that transitions or probabilities cover.")
@click.option(
    "--population", type=Table("population", "exposure"), help="Mean population by state and age."
)
@click.option("--deaths", type=Table("deaths"), help="Annual deaths by state and age.")
@click.option("--mortality", type=Table("mortality"), help="Death rates, in place of --deaths.")
@age_options
@method_option
@repair_option
@click.option("--radix", type=float, default=1.0, help="The size of each cohort.")
@click.option("--infant-separation", type=float, help="Years lived by infants who die.")
@click.option(
    "--start-distribution", type=Table("population"), help="Persons by state at the first age."
)
@click.option(
    "--variables",
    callback=words,
    metavar="survivors,deaths",
    help="Compute only these, and life_expectancy.",
)
@runs
def life_table(
    run: Run,
    interval: float | None,
    population: Source | None,
    age_at: str | None,
    youngest: Source | str | None,
    repair: str | None,
    **options: Any,
) -> None:
    """Build a multistate life table.

    \b
    Example:
      multistate life-table --moves moves.csv --population population.csv \\
          --deaths deaths.csv --out table.csv
    """
    files = {name: options.pop(name) for name in (*MOVING, *DYING)}
    kind = one_of(**{name: files[name] for name in MOVING})
    dying = (at_most_one_of if kind == "probabilities" else one_of)(**{n: files[n] for n in DYING})
    census = kind in ("transitions", "probabilities")
    if census:
        as_positive(needed(interval, "--interval", f"with --{kind}"), "interval")
    elif interval is not None or age_at or youngest:
        raise BadInput(
            "Moves and rates are annual, by age at the move. Leave out --interval and --age-at."
        )
    else:
        check_repair_of_rates(run, options["method"], repair)
    if counted := [name for name in (kind, dying) if name in ("moves", "deaths")]:
        needed(population, "--population", f"to turn --{counted[0]} into rates")
    else:
        run.idle("without --moves or --deaths", "population")
    if options["variables"] is not None:
        options["variables"] = list(dict.fromkeys([*options["variables"], "life_expectancy"]))
    if options["variables"] != ["life_expectancy"]:
        run.refuse_matrix("several; give --variables life_expectancy")

    def rates(name: str) -> xr.DataArray:
        if population and name in counted:
            return _per_person(run, files[name], population)
        return run.read(files[name])

    run.rename(**dict.fromkeys([*MOVING, "data"], files[kind]), mortality=dying and files[dying])
    options["start_distribution"] = run.value(options["start_distribution"])
    mortality = rates(dying) if dying else None
    if interval is None:
        assert mortality is not None
        table = ms.life_table(rates(kind), mortality, repair=repair and "exponential", **options)
    else:
        given = _from_census(run, files[kind], interval, age_at, Youngest(run, youngest, kind))
        table = ms.life_table_from_probabilities(
            given, interval, mortality=mortality, repair=repair, **options
        )
    show_life_table(run, table)
    run.save(table)
