"""`multistate project`."""

from functools import partial
from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.cli import projection_options as flags, projection_results as results
from multistate.cli.base_levels import base_levels, shown_and_dropped
from multistate.cli.projection_counts import blame_counts
from multistate.cli.projection_inputs import arguments_of, ask_for_missing
from multistate.cli.run import Run, held, needed
from multistate.cli.running import Subcommand, runs
from multistate.cli.scenarios import Scenario, in_each_scenario
from multistate.errors import LabelError, MultistateError
from multistate.labels.checks import as_count, as_level
from multistate.labels.names import DRAW, YEAR
from multistate.report.stories.projection_method import explain_projection, tell_assumptions
from multistate.report.stories.projection_story import tell_projection


def _projected(run: Run, details: list[str], options: dict[str, Any]) -> xr.Dataset:
    arguments = arguments_of(run, options)
    try:
        result = held(ms.project_population(**arguments, details=details))
    except MultistateError as error:
        if not (isinstance(error, LabelError) or options["by_cohort"]):
            blame_counts(run, options)
        raise
    return result.assign(base_levels(arguments, result[YEAR]))


@click.command(cls=Subcommand)
@flags.base_options
@flags.internal_options
@flags.external_options
@flags.vital_options
@flags.assumption_options
@flags.result_options
@runs
def project(
    run: Run, scenario: tuple[Scenario, ...], details: list[str] | None, **options: Any
) -> None:
    """Project a population by state and age.

    The example takes a five-year census, and the deaths and births of 2011.
    They are divided by the population of 2011, and that of 2013 is projected.

    \b
    Example:
      multistate project --population population.csv --start 2013 --steps 6 \\
          --transitions census.csv --age-at end --youngest extrapolate \\
          --deaths deaths.csv --births births.csv --counts-year 2011 \\
          --out projection.xlsx

    \b
    The files' columns, in any order:
      population.csv  year, state, sex, age, population
      census.csv      origin, destination, sex, age, count (with the stayers)
      deaths.csv      state, sex, age, deaths
      births.csv      state, age (the mother's), births
      overseas.csv    state, sex, age, immigrants, emigrants

    \b
    Scenarios go in a file. Its first keys are flags, and each scenario says
    what differs from them. Run `multistate project --config projection.toml`:
      population = "population.csv"
      start = 2013
      steps = 6
      transitions = "census.csv"
      age_at = "end"
      youngest = "extrapolate"
      deaths = "deaths.csv"
      births = "births.csv"
      counts_year = 2011
      immigration = "overseas.csv:immigrants"
      emigrants = "overseas.csv:emigrants"
      [scenario.low]
      paths.total_fertility = {2026 = 1.6}
      [scenario.medium]
      # Empty, so the first keys as they are. If no scenario is empty, "base"
      # is added; --scenario low,medium,high leaves it out.
      [scenario.high]
      paths.total_fertility = {2026 = 2.2}
    """
    ask_for_missing(run, options, [each.changes for each in scenario])
    as_count(options["steps"], "steps")
    level, details = as_level(options["level"]), details or []
    run.refuse_matrix("a population")
    if options["save_errors"] is not None:
        needed(options["observed"], "--observed", "for --save-errors")
    if options["save_accounts"] is None and {*details} - {"assumptions"}:
        run.idle("on what is written without --save-accounts", "details")
    if options["draws"] is None:
        run.idle("without --draws", "seed")
    settings = [options, *(each.changes for each in scenario)]
    steered = any(own.get(name) for own in settings for name in ("paths", "constraints"))
    compute = partial(_projected, run, [*details, *["assumptions"] * steered])
    result = in_each_scenario(run, scenario, options, compute) if scenario else compute(options)
    if DRAW not in result.dims:
        run.idle("without draws", "level")

    result = shown_and_dropped(run, result)
    results.show_projection(run, result, level)
    each = {one.name: one.applied_to(options) for one in scenario} or {"": options}
    assumed = [results.assumptions_of(name, own) for name, own in each.items()]
    paths = {anchor.name for one in assumed for anchor in one.paths}
    every = any(one.constraints for one in assumed) or {"all", "assumptions"} & {*details}
    results.show_assumptions(run, result, level, None if every else paths)
    results.show_indicators(run, result["population"], options["working_ages"], level)
    run.report(tell_assumptions, result, assumed)
    run.report(explain_projection, result, assumed)
    run.report(tell_projection, result, level)
    run.headline()
    run.save(result["population"])
    if (path := options["save_accounts"]) is not None:
        asked = bool({"all", "assumptions"} & {*details})
        run.save(results.accounts_of(result, assumptions=asked), path)
    if (path := options["save_indicators"]) is not None:
        figures = ms.population_indicators(result, working_ages=options["working_ages"])
        run.save(figures, path)
    if options["observed"] is not None:
        errors = results.errors_of(run, result["population"], options["observed"], level)
        results.show_errors(run, errors)
        if (path := options["save_errors"]) is not None:
            run.save(errors, path)
