"""`multistate life-table`."""

from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.cli.options import TABLE, age_options, method_option, repair_option, words
from multistate.cli.run import BadInput, Run, needed, one_of
from multistate.cli.running import runs
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN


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


@click.command("life-table")
@click.option("--moves", metavar=TABLE, help="Annual moves by origin, destination and age.")
@click.option("--rates", metavar=TABLE, help="Rates, in place of --moves.")
@click.option("--transitions", metavar=TABLE, help="A census table, in place of --moves.")
@click.option("--probabilities", metavar=TABLE, help="Probabilities, in place of --moves.")
@click.option("--interval", type=float, help="Years that transitions or probabilities cover.")
@click.option("--population", metavar=TABLE, help="Mean population by state and age.")
@click.option("--deaths", metavar=TABLE, help="Annual deaths by state and age.")
@click.option("--mortality", metavar=TABLE, help="Death rates, in place of --deaths.")
@age_options
@method_option
@repair_option
@click.option("--radix", type=float, default=1.0, help="The size of each cohort.")
@click.option("--infant-separation", type=float, help="Years lived by infants who die.")
@click.option("--start-distribution", metavar=TABLE, help="Persons by state at the first age.")
@click.option(
    "--variables",
    callback=words,
    metavar="survivors,deaths",
    help="Compute only these, and life_expectancy.",
)
@runs
def life_table(
    run: Run,
    moves: str | None,
    rates: str | None,
    transitions: str | None,
    probabilities: str | None,
    interval: float | None,
    population: str | None,
    deaths: str | None,
    mortality: str | None,
    age_at: str | None,
    youngest: str | None,
    repair: str | None,
    **options: Any,
) -> None:
    """Build a multistate life table.

    \b
    Example:
      multistate life-table --moves moves.csv --population population.csv \\
          --deaths deaths.csv --out table.csv
    """
    kind = one_of(moves=moves, rates=rates, transitions=transitions, probabilities=probabilities)
    if options["start_distribution"]:
        options["start_distribution"] = run.read(options["start_distribution"], "population")
    if options["variables"] is not None:
        options["variables"] = list(dict.fromkeys([*options["variables"], "life_expectancy"]))
    exposure = run.read(population, "population", "exposure") if population else None

    def per_person(spec: str, *usual: str) -> xr.DataArray:
        base = needed(exposure, "--population", f"to turn {usual[0]} into rates")
        return ms.rates_from_counts(run.read(spec, *usual), base)

    dying = None
    if kind != "probabilities" or deaths or mortality:
        one_of(deaths=deaths, mortality=mortality)
        dying = per_person(deaths, "deaths") if deaths else run.read(str(mortality), "mortality")

    if moves or rates:
        if interval is not None or age_at or youngest:
            raise BadInput(
                "Moves and rates are annual, by age at the move. Leave out --interval and --age-at."
            )
        moving = per_person(moves, "moves", "count") if moves else run.read(str(rates), "rates")
        assert dying is not None
        table = ms.life_table(moving, dying, repair=repair and "exponential", **options)
    else:
        if transitions:
            given = ms.probabilities_from_counts(run.read(transitions, "transitions", "count"))
        else:
            given = run.read(str(probabilities), "probabilities")
        years = needed(interval, "--interval", f"with --{kind}")
        if AGE in given.dims:
            why = "with a census table: its ages are usually at the end of the interval"
            given = ms.change_age_plan(
                given,
                years,
                age_at=needed(age_at, "--age-at", why) if transitions else age_at or "move",
                to="move",
                youngest=run.word_or_table(youngest, ("copy", "extrapolate")),
            )
        table = ms.life_table_from_probabilities(
            given, years, mortality=dying, repair=repair, **options
        )
    show_life_table(run, table)
    run.save(table)
