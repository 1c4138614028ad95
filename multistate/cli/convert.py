"""`multistate convert`."""

import math
from dataclasses import fields
from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.ages.lexis import PLANS
from multistate.cli.calibrate import model_options
from multistate.cli.conversion_steps import KINDS, run_conversion
from multistate.cli.file_option import Source, Table
from multistate.cli.lacking import CENSUS_YEARS, Gathered, ask_for, has_ages, required, which_year
from multistate.cli.options import age_options, method_option, numbers, repair_option, words
from multistate.cli.question_options import question_options, result_question_options
from multistate.cli.route import COUNTS, EVENTS, Route
from multistate.cli.run import Run, held
from multistate.cli.running import Subcommand, runs
from multistate.convert.questions import BIRTHPLACE, RESIDENCE
from multistate.labels.checks import as_level
from multistate.labels.names import AGE, DRAW, MATRIX
from multistate.report.stories import conversion_story as stories
from multistate.report.stories.flow_story import count_decimals, tell_flows
from multistate.report.summaries import LEVEL


def _report(run: Run, route: Route, result: xr.DataArray | xr.Dataset, question: str) -> None:
    """Tell the page what the result shows."""
    target, years = route.target, route.to_interval or route.interval or math.nan
    if target == "frequencies":
        shares = result if isinstance(result, xr.Dataset) else result.to_dataset()
        run.report(stories.tell_frequencies, shares, years)
        return
    values = result if isinstance(result, xr.DataArray) else result["estimate"]
    unit = "moves" if target == "moves" else "migrants"
    if target in COUNTS and {*MATRIX} <= {*values.dims}:
        run.report(tell_flows, values, unit)
    elif target in COUNTS:
        run.report(stories.tell_counts, values, "moves" if target == "moves" else "persons")
    elif target == "probabilities" and question != RESIDENCE:
        run.report(stories.tell_shares, values, question.replace("-", " "))
    else:
        run.report(stories.tell_intensities, values, None if target == "rates" else years)


def _explain(run: Run, route: Route, options: dict[str, Any], by_age: bool, modelled: bool) -> None:
    years = route.interval, route.to_interval or route.interval
    ages = (route.table_ages, route.result_ages) if by_age else (None, None)
    acting = options["method"] if route.finds_rates or route.applies_rates else None
    kinds = route.kind, route.target
    run.report(
        stories.explain_conversion,
        kinds,
        years,
        ages,
        method=acting,
        modelled=modelled,
        steps=stories.further_steps(options),
    )
    run.headline()


def _say_how_to_use(run: Run, options: dict[str, Any], model: xr.Dataset) -> None:
    """Caution that a census's calibrated rates mislead whatever forgets who is due to go back."""
    saved = options["save_model"] or getattr(options["model"], "path", "FILE, from --save-model")
    # Not these rates with the model: beside a --population they would be taken for a register's.
    with_model = f". To allow for returns, `life-table` also takes --model {saved}"
    run.say(
        "These rates count return and repeat moves, so a life table or projection from them alone "
        "shifts too many people. Give `life-table` and `project` the census table itself"
        f"{'' if 'rate_factor' in model else with_model}."
    )


def _missing(options: dict[str, Any]) -> list[str]:
    """The options that this conversion cannot do without, whatever its files hold."""
    kind, target, missing = options["kind"], options["target"], []
    census = kind is not None and kind not in EVENTS
    fits = any(options[name] is not None for name in ("exit_rate", "register", "short", "prior"))
    further = target in (*EVENTS, "frequencies") or options["to_interval"] or options["chain"]
    if census and (further or fits) and options["interval"] is None:
        missing.append(f"--interval is needed for this conversion: {CENSUS_YEARS}.")
    if options["to_interval"] is None and target not in (None, "rates"):
        if kind == "moves":
            missing.append("--to-interval is needed for the result; --interval is for the moves.")
        elif kind == "rates" and options["interval"] is None:
            missing.append("--interval is needed for this conversion: the years of the result.")
    if census and options["to_age_at"] and options["age_at"] is None:
        missing.append("--age-at is needed with --to-age-at.")
    if options["population"] is None:
        if options["register"] and census:
            missing.append("--population is needed to turn --register into rates.")
        elif kind == "moves" or (kind in ("rates", "probabilities") and target in COUNTS):
            missing.append("--population is needed for this conversion.")
    return missing


def _missing_for_files(run: Run, path: Source, options: dict[str, Any]) -> list[str]:
    """What the next run would stop for, or warn of."""
    if options["kind"] == "moves":
        return [] if options["over"] else which_year(run, options["population"], path)
    further = options["target"] in EVENTS or options["to_interval"]
    stated = options["age_at"] or options["to_age_at"] or options["question"] == BIRTHPLACE
    if options["kind"] in (None, "rates") or stated or not (further and has_ages(run, path)):
        return []
    return ["--age-at should say when the ages are measured: for a census, usually --age-at end."]


@click.command(cls=Subcommand)
@click.argument("path", type=Table())
@click.option(
    "--from",
    "kind",
    cls=Gathered,
    type=click.Choice(KINDS),
    required=True,
    help="What the table holds: a register's counts are 'moves', and a census's are "
    "'transitions'. Per person, they are 'rates' and 'probabilities'.",
)
@click.option(
    "--to",
    "target",
    cls=Gathered,
    type=click.Choice([*KINDS, "frequencies"]),
    required=True,
    help="What to make, such as yearly 'rates'.",
)
@click.option(
    "--interval",
    type=float,
    help="Years that the table covers: 5 for a census that asks about five years ago. For moves "
    "it is 1 unless you say.",
)
@click.option("--to-interval", type=float, help="Years that the result covers, if different.")
@click.option(
    "--population",
    type=Table("population", "exposure"),
    help="Persons by state, and perhaps age, sex and year. For moves, --register and --exit-rate, "
    "the mean population of their years. Otherwise those at the start, who give the stayers of a "
    "table of migrants only.",
)
@click.option(
    "--mortality", type=Table("mortality"), help="Death rates, to go with moves or rates."
)
@method_option
@repair_option
@question_options
@result_question_options
@model_options
@age_options
@click.option(
    "--to-age-at",
    type=click.Choice(PLANS),
    help="When the result's ages are measured.  [default: 'move' for rates, else --age-at]",
)
@click.option("--chain", is_flag=True, help="Reach --to-interval along cohorts of single ages.")
@click.option("--ages", callback=numbers, metavar="0,15,65", help="Merge into these age groups.")
@click.option("--merge", multiple=True, metavar="NEW=OLD,OLD", help="Merge states; may repeat.")
@click.option("--over", callback=words, metavar="sex,age", help="Pool these dimensions.")
@click.option("--annual", is_flag=True, help="Add moves by quarter or month into years.")
@click.option("--split-ages", is_flag=True, help="Split counts into single years of age.")
@click.option("--draws", type=int, help="Give intervals from this many resampled tables.")
@click.option("--seed", type=int, default=0, help="For --draws.")
@click.option(
    "--exact", is_flag=True, help="Give exact intervals for plain rates or probabilities."
)
@click.option(
    "--sample-size", type=Table(number=True), help="The effective number of persons surveyed."
)
@click.option("--level", type=float, default=0.95, help="The coverage of intervals.")
@runs
def convert(run: Run, path: Source, **options: Any) -> None:
    """Convert between counts, rates and probabilities, intervals and kinds of age.

    The example gives yearly rates from a five-year census, which add up to a register's
    moves.

    \b
    Example:
      multistate convert census.csv --from transitions --interval 5 \\
          --age-at end --to rates --register register.csv \\
          --population population.csv --out rates.csv

    \b
    The files' columns, in any order:
      census.csv      origin, destination, sex, age, count (with the stayers)
      register.csv    year, state, departures
      population.csv  year, state, sex, age, population

    \b
    Rates from a register's moves of 2011, by origin and destination:
      multistate convert moves.csv --from moves --to rates \\
          --population population.csv --select year=2011 --out rates.csv

    Groups are split and merged first, then the model is
    fitted, then the ages are converted, and last the measure.
    'frequencies' are the shares that move never, once, or return.
    """
    missing = required(run, options) + _missing(options)
    ask_for(missing, lambda: _missing_for_files(run, path, options))
    result, model = run_conversion(run, path, options)
    result = held(result)
    route = Route(**{field.name: options[field.name] for field in fields(Route)})
    _report(run, route, result, options["to_question"] or options["question"])
    _explain(run, route, options, AGE in result.dims, model is not None)
    level = as_level(options["level"]) if DRAW in result.dims else LEVEL
    if route.target in COUNTS and isinstance(result, xr.DataArray):
        run.show(
            route.target.capitalize(), result, count_decimals(result), amounts=True, level=level
        )
    else:
        run.show(route.target.capitalize(), result, 6, level=level)
    if model is not None and route.target == "rates" and route.finds_rates:
        _say_how_to_use(run, options, model)
    if options["draws"] and isinstance(result, xr.DataArray) and DRAW in result.dims:
        result = ms.summarize_draws(result, level=level)
    run.save(result)
