"""`multistate life-table`."""

from functools import partial
from typing import Any

import click
import numpy as np
import xarray as xr

import multistate as ms
from multistate.ages.lexis import without_unborn
from multistate.cli.calibrate import model_options
from multistate.cli.exposure import own_years, refuse_one_sex_for_both, refuse_other_people
from multistate.cli.file_option import Source, Table
from multistate.cli.lacking import (
    CENSUS_AGES,
    CENSUS_YEARS,
    ask_for,
    doubting_interval,
    has_ages,
    none_of,
    refuse_counts,
    which_year,
)
from multistate.cli.life_measure_options import (
    check_sullivan,
    measure_options,
    show_measures,
    with_sullivan,
)
from multistate.cli.life_moves import converts, rates_and_memory
from multistate.cli.messages import RATES_FOR
from multistate.cli.options import age_options, repair_option, words
from multistate.cli.question_options import question_options
from multistate.cli.run import (
    BadInput,
    Run,
    at_most_one_of,
    check_repair_of_rates,
    held,
)
from multistate.cli.running import Subcommand, runs
from multistate.cli.youngest import Youngest
from multistate.convert.questions import BIRTHPLACE
from multistate.labels.ages import age_widths, by_age
from multistate.labels.checks import METHODS, ROUND_OFF, as_level, as_positive
from multistate.labels.names import AGE, DRAW
from multistate.lifetable.dead_states import warn_of_dead_probabilities
from multistate.projection.accuracy import USUAL_LEVEL
from multistate.report.stories.life_story import (
    expectancy_name,
    expectancy_table,
    explain_life_table,
    first_tables,
    tell_life_table,
)

MOVING = ("moves", "rates", "transitions", "probabilities")
# What each option for mortality holds, as the library's `mortality_measure`.
DYING = {
    "deaths": "rates",
    "mortality": "rates",
    "death_probabilities": "probabilities",
    "survivors": "survivors",
}
PASSED_ON = (
    "method",
    "radix",
    "infant_separation",
    "separation",
    "extend_to",
    "start_distribution",
    "variables",
    "between",
    "discount",
)
GROUPS = "groups"
CLASSIC = ("survivors", "deaths", "person_years", "life_expectancy", "death_probability")


def as_interval(_context: Any, _option: Any, text: str | None) -> float | str | None:
    try:
        return text if text in (None, GROUPS) else as_positive(float(str(text)), "interval")
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a number of years or {GROUPS!r}.") from None


def show_life_table(run: Run, table: xr.Dataset, level: float = USUAL_LEVEL) -> None:
    """Print the first life table, and the expectancies if there are several."""
    years = table["life_expectancy"]
    if years.size > years.sizes[AGE] * years.sizes.get(DRAW, 1) or "survivors" not in table:
        run.show_table(expectancy_table(table, level), reported=False)
    elif np.isfinite(age_widths(years)[-1]):
        run.say(f"{expectancy_name(table)}: the last group is closed.")
    if "survivors" in table:
        classic = table[[name for name in CLASSIC if name in table]]
        run.print_table(first_tables(classic, level, cells=1)[0])
    if "population_life_expectancy" in table:
        mixed = table["population_life_expectancy"].isel({AGE: 0})
        run.show(f"{expectancy_name(table)}, for the starting mix", mixed, 2, level=level)


def _per_person(run: Run, source: Source, population: Source) -> xr.DataArray:
    counts, persons = run.read(source), run.read(population)
    refuse_other_people(persons, counts, source)
    with run.naming(counts=source, exposure=population, ready_rates=RATES_FOR[source.flag]):
        return ms.rates_from_counts(counts, own_years(persons, counts, source))


def _from_census(
    run: Run,
    source: Source,
    interval: float | None,
    age_at: str | None,
    youngest: Youngest,
    age_method: str,
) -> xr.DataArray:
    """Transitions or probabilities, as probabilities by age at the move."""
    # Ages are selected once they are at the move, as those of the other inputs are.
    table = run.read(source, ages=False)
    if youngest.kind == "probabilities":
        refuse_counts(table, source, "probabilities", "--transitions")
    if youngest.kind == "transitions" or age_at in ("start", "end"):
        warn_of_dead_probabilities(table)  # These conversions may fail before the table can tell.
    if AGE not in table.dims:
        run.idle("on a table with no ages", "age_at")
    elif interval is None:
        run.idle(f"with --interval {GROUPS}", "age_at")
    elif age_at is None:
        run.warn(
            "The ages of --probabilities are taken to be exact, from x to x+n, as in a life table. "
            "If so, give --age-at move. For a census's age groups give --age-at end, as is usual, "
            "or start."
        )
    elif age_at == "end":
        table = without_unborn(table, interval)
    if youngest.kind == "transitions":
        with run.naming(population="--population to `multistate convert --to probabilities`"):
            table = ms.probabilities_from_counts(table)
    if AGE in table.dims and interval is not None and age_at not in (None, "move"):
        change = partial(ms.change_age_plan, table, interval, age_at=str(age_at), to="move")
        table = youngest.supplied(lambda values: change(youngest=values, method=age_method))
    else:
        run.idle("where no ages are converted", "age_method")
    youngest.report()
    return run.files.select(source, table)


def _missing(kind: str | None, options: dict[str, Any]) -> list[str]:
    """The options that this table cannot do without, whatever its files hold."""
    missing = [] if kind == "probabilities" else none_of(options, DYING)
    if kind in ("transitions", "probabilities") and options["interval"] is None:
        missing.append(f"--interval is needed with --{kind}: {CENSUS_YEARS}.")
    counted = [name for name in ("moves", "deaths", "register") if options[name] is not None]
    if counted and options["population"] is None:
        missing.append(f"--population is needed to turn --{counted[0]} into rates.")
    return missing


def _missing_for_files(run: Run, kind: str | None, options: dict[str, Any]) -> list[str]:
    """The options that the files' ages and years call for."""
    census = kind == "transitions" or (kind == "probabilities" and converts(run))
    stated = options["age_at"] or options["interval"] == GROUPS or options["question"] == BIRTHPLACE
    ages = [CENSUS_AGES] if census and not stated and has_ages(run, options[str(kind)]) else []
    return ages + which_year(run, options["population"], options["deaths"], options["moves"])


def _given(run: Run, name: str, source: Source) -> xr.DataArray:
    """An input that is per person already."""
    table = run.read(source)
    if name == "rates":
        refuse_counts(table, source, name, "--transitions")
    elif name == "death_probabilities" and not table.chunks and table.max() > 1 + ROUND_OFF:
        raise BadInput(
            f"{source.name} has probabilities above 1, up to {float(table.max()):,g}. If they are "
            "per 1,000, divide them by that; if they are counts, use --deaths."
        )
    return table


def _check(run: Run, kind: str | None, dying: str | None, options: dict[str, Any]) -> None:
    """Refuse or report the options that do not go together."""
    if kind in ("transitions", "probabilities"):
        if options["interval"] == GROUPS and options["age_at"] in ("start", "end"):
            raise BadInput(
                f"--interval {GROUPS} is for probabilities from exact ages. For a census's ages, "
                "give its years as --interval."
            )
    elif any(options[name] is not None for name in ("interval", "age_at", "youngest")):
        raise BadInput(
            "--interval, --age-at and --youngest go with --transitions or --probabilities. Moves "
            "and rates are annual, by age at the move."
        )
    else:
        check_repair_of_rates(run, options["method"], options["repair"])
        run.idle("where no ages are converted", "age_method")
    if not (kind == "moves" or dying == "deaths" or converts(run)):
        run.idle("without --moves or --deaths", "population")
    if (flag := converts(run)) is None:
        run.idle("without --draws", "seed", "level")
        run.idle("without --short", "short_interval")
        run.idle("without --question duration", "origins")
    elif kind is None:
        raise BadInput(f"{flag} is about moves, and none are given. Leave it out.")
    elif dying is None or options["interval"] == GROUPS:
        raise BadInput(
            f"With {flag}, probabilities are a census's: give its years as --interval, and the "
            "deaths as --mortality or --deaths."
        )
    if kind is None or options["variables"] != ["life_expectancy"] or options["draws"]:
        run.refuse_matrix("a whole life table. Give --variables life_expectancy")


def _note_wide_groups(run: Run, mortality: xr.DataArray) -> None:
    widths = (
        age_widths(by_age(mortality, "mortality"), gaps=True)
        if AGE in mortality.dims
        else np.ones(1)
    )
    if (widths[np.isfinite(widths)] > 1).any():
        run.say(
            "Rates are constant within each age group, which with five-year groups puts life "
            "expectancy about 0.1 years low. --separation graduated mends that."
        )


@click.command("life-table", cls=Subcommand)
@click.option(
    "--moves",
    type=Table("moves", "count"),
    help="A register's counts: moves in a year, by origin, destination and age.",
)
@click.option("--rates", type=Table("rates"), help="In place of --moves: moves per person-year.")
@click.option(
    "--transitions",
    type=Table("transitions", "count"),
    help="In place of --moves: a census's counts of persons by origin, destination and age, with "
    "the stayers. Needs --interval and --age-at.",
)
@click.option(
    "--probabilities",
    type=Table("probabilities"),
    help="In place of --transitions: that table as shares of each origin's people.",
)
@click.option(
    "--interval",
    callback=as_interval,
    metavar=f"YEARS|{GROUPS}",
    help="Years that the census table covers: 5 if it asks about five years ago. Or "
    f"'{GROUPS}', if each probability spans its age group.",
)
@click.option(
    "--population",
    type=Table("population", "exposure"),
    help="The mean population by state, age and perhaps sex, to divide counts by. If it has "
    "several years and the counts have none, pick theirs with --select year=YEAR.",
)
@click.option(
    "--deaths", type=Table("deaths"), help="Counts of deaths in one year, by state and age."
)
@click.option(
    "--mortality", type=Table("mortality", "mx"), help="Death rates, in place of --deaths."
)
@click.option(
    "--death-probabilities",
    type=Table("death_probability", "qx"),
    help="q(x), in place of --deaths.",
)
@click.option("--survivors", type=Table("survivors", "lx"), help="l(x), in place of --deaths.")
@click.option(
    "--separation",
    type=Table("separation", "ax", number=True, words=("graduated",)),
    help="a(x), the years lived in each group by those who die in it. 'graduated' finds them from "
    "the rise of mortality, and is best for five-year groups.",
)
@click.option(
    "--extend-to",
    type=float,
    metavar="AGE",
    help="Carry mortality on to this age, by Kannisto's curve.",
)
@question_options
@model_options
@age_options
@measure_options
@click.option(
    "--method",
    type=click.Choice([*METHODS, "midpoint"]),
    default="exponential",
    help="How rates act over time; 'midpoint' keeps probabilities with deaths exactly.",
)
@repair_option
@click.option("--radix", type=float, default=1.0, help="The size of each cohort.")
@click.option(
    "--infant-separation",
    type=Table("infant_separation", "a0", number=True),
    help="Years lived by infants who die.",
)
@click.option(
    "--start-distribution",
    type=Table("population", words=("stable",)),
    help="Persons by state at the first age, or 'stable'.",
)
@click.option(
    "--variables",
    callback=words,
    metavar="survivors,deaths",
    help="Compute only these, and life_expectancy.",
)
@click.option("--draws", type=int, help="Make this many tables, from resampled moves or migrants.")
@click.option("--seed", type=int, default=0, help="For --draws.")
@click.option("--level", type=float, default=0.95, help="The coverage of the printed intervals.")
@runs
def life_table(run: Run, **options: Any) -> None:
    """Build a multistate life table, or with no migration an ordinary one.

    The example takes a five-year census, and the deaths of 2011.

    \b
    Example:
      multistate life-table --transitions census.csv --interval 5 \\
          --age-at end --deaths deaths.csv --population population.csv \\
          --select year=2011 --separation graduated --out table.xlsx

    \b
    The files' columns, in any order:
      census.csv      origin, destination, sex, age, count (with the stayers)
      deaths.csv      state, sex, age, deaths
      population.csv  year, state, sex, age, population

    \b
    From a register's moves by origin, destination and age:
      multistate life-table --moves moves.csv --deaths deaths.csv \\
          --population population.csv --select year=2011 --out table.xlsx
    """
    kind = at_most_one_of(**{name: options[name] for name in MOVING})
    dying = at_most_one_of(**{name: options[name] for name in DYING})
    for_files = partial(_missing_for_files, run, kind, options)
    ask_for(_missing(kind, options), for_files)
    if options["variables"] is not None:
        options["variables"] = list(dict.fromkeys([*options["variables"], "life_expectancy"]))
    _check(run, kind, dying, options)
    check_sullivan(run, kind, options)
    if options["method"] == "midpoint":
        if kind != "probabilities" or dying is not None:
            raise BadInput("--method midpoint is for --probabilities that include the deaths.")
        run.idle("with --method midpoint", "repair")
    ask_for(for_files())
    if dying == "deaths":
        refuse_one_sex_for_both(run, options["deaths"], options.get(str(kind)))

    def read(name: str | None) -> Any:
        if name in ("moves", "deaths"):
            return _per_person(run, options[name], options["population"])
        return None if name is None else _given(run, name, options[name])

    run.rename(**dict.fromkeys([*MOVING, "data"], options.get(str(kind))))
    run.rename(mortality=options.get(str(dying)))
    how = {name: run.value(options[name]) for name in PASSED_ON}
    how |= {"mortality": read(dying), "mortality_measure": DYING.get(str(dying), "rates")}
    repair = options["repair"] and "exponential"
    with doubting_interval(run, options):
        if converts(run):
            rates, memory = rates_and_memory(run, str(kind), options)
            table = ms.life_table(rates, repair=repair, **how, **memory)
        elif options["interval"] is None:
            table = ms.life_table(read(kind), repair=repair, **how)
        else:
            years = None if options["interval"] == GROUPS else options["interval"]
            youngest = Youngest(run, options["youngest"], str(kind))
            ages = options["age_at"], youngest, options["age_method"]
            given = _from_census(run, options[str(kind)], years, *ages)
            table = ms.life_table_from_probabilities(given, years, repair=options["repair"], **how)
    table = held(table)
    level = as_level(options["level"]) if DRAW in table.dims else USUAL_LEVEL
    show_life_table(run, table, level)
    show_measures(run, table, level)
    if options["prevalence"] is not None:
        table = with_sullivan(run, table, options)
    if how["separation"] is None and how["method"] == "exponential":
        _note_wide_groups(run, table["life_expectancy"] if dying is None else how["mortality"])
    run.report(explain_life_table, table, options)
    run.headline()
    run.report(tell_life_table, table, level)
    run.headline()
    run.add_sheets(lambda: first_tables(table, level))
    run.save(table)
