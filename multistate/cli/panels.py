"""`multistate fit-panel`."""

from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

from multistate.cli.file_option import Table
from multistate.cli.history_inputs import labelled_profiles, shared_of
from multistate.cli.options import OUTPUT, numbers, together, words
from multistate.cli.panel_inputs import ALL, Options, given_mix, panel_and_model
from multistate.cli.record_files import read_all_records
from multistate.cli.run import BadInput, Run, needed
from multistate.cli.running import Subcommand, runs
from multistate.exits.profiles import PROFILE, as_profiles, report_references
from multistate.labels.checks import as_level
from multistate.labels.names import AGE, AGE_SEEN, DRAW, STATE, listing
from multistate.panel import expectancies as lives
from multistate.panel.panel_model import PanelEstimates, PanelModel, Specification
from multistate.panel.panel_tables import tables
from multistate.panel.prevalence import observed_mix, prevalence_by_age, times_of
from multistate.panel.visits import covariates_of
from multistate.regression.covariances import ERRORS, WEIGHTS
from multistate.regression.design_matrix import uses
from multistate.report.stories import panel_story as story
from multistate.report.summaries import tables_of

UNSELECTABLE = {
    STATE: "Every record counts. Select from the result.",
    AGE: "Give the ages that you want with --from-age and --to-age.",
}
MIXES = ("observed", "stable")
MOST_PROFILES = 24
GROUP = 5.0  # The years in a group of the check of prevalence.

file_options = together(
    click.option(
        "--wide",
        multiple=True,
        metavar="NAME=PATTERN",
        help="The columns that hold state, age or a covariate in each wave, with # for the wave's "
        "number, as in state=r#health; may repeat.",
    ),
    click.option("--states", callback=words, metavar="1=well,2=ill", help="For the states' codes."),
    click.option(
        "--time", default=AGE, metavar="COLUMN", help="The times of the records, in years."
    ),
    click.option("--death", metavar="STATE", help="The state of the dead."),
    click.option("--death-age", metavar="COLUMN", help="When each died; blank for survivors."),
    click.option("--alive-age", metavar="COLUMN", help="When survivors were last known to live."),
    click.option(
        "--exact-death/--no-exact-death",
        default=True,
        help="Whether a death's time is its own, or that of the wave that found it.",
    ),
    click.option(
        "--sets", multiple=True, metavar="alive=well,ill", help="A label for any of these states."
    ),
)
model_options = together(
    click.option(
        "--transitions",
        callback=words,
        metavar=f"well:ill,ill:dead|{ALL}",
        help="The direct moves allowed.",
    ),
    click.option(
        "--formula",
        metavar="'age + sex'",
        help="Covariates of every rate; evaluated as Python code.  [default: age, if there is one]",
    ),
    click.option(
        "--formula-for",
        multiple=True,
        metavar="ill:well=FORMULA",
        help="One move's own; may repeat.",
    ),
    click.option(
        "--shared",
        multiple=True,
        metavar="TERMS[=origin|destination]",
        help="Terms with one effect on several rates; may repeat.",
    ),
    click.option(
        "--cuts", callback=numbers, metavar="65,80", help="Times at which all rates jump."
    ),
    click.option(
        "--step",
        type=click.FloatRange(0),
        default=1.0,
        help="Age advances between records in steps of so many years; 0 holds it, as msm does.",
    ),
    click.option(
        "--misclassified", callback=words, metavar="TRUE:RECORDED,...", help="Possible confusions."
    ),
    click.option("--weights", type=click.Choice(WEIGHTS), help="What the column `weight` holds."),
    click.option("--cluster", metavar="COLUMN", help="The independent units.  [default: person]"),
    click.option(
        "--errors",
        type=click.Choice(ERRORS[:3]),
        help="[default: clustered for survey weights or a --cluster; else model]",
    ),
)
result_options = together(
    click.option(
        "--profiles",
        type=Table("profiles"),
        metavar="FILE",
        help="People to predict for: a row of covariates each, and perhaps a name in `profile`.  "
        "[default: each combination of categories]",
    ),
    click.option("--from-age", type=float, help="[default: the youngest whole age in the panel]"),
    click.option("--to-age", type=float, help="Count only the years before this age."),
    click.option(
        "--start-distribution",
        type=Table(words=MIXES),
        default="observed",
        help="The population's mix of states at the first age; a file has `state` and `share`.",
    ),
    click.option(
        "--start-window",
        type=click.FloatRange(0),
        default=3.0,
        help="The observed mix is of those seen within so many years of the first age.",
    ),
    click.option("--draws", type=click.IntRange(0), default=1000, help="For the intervals."),
    click.option("--seed", type=click.IntRange(0), default=0, help="For --draws."),
    click.option("--level", type=float, default=0.95, help="The coverage of the intervals."),
    click.option(
        "--prevalence-ages",
        callback=numbers,
        metavar="50,65,80",
        help="Age groups for the check of the fit.  [default: of five years]",
    ),
    click.option("--save-coefficients", type=OUTPUT, help="Write them here, with their errors."),
    click.option("--save-rates", type=OUTPUT, help="Write rates and mortality, for life-table."),
    click.option("--save-prevalence", type=OUTPUT, help="Write the check of the fit here."),
)


def _model(run: Run, frame: pd.DataFrame, options: Options) -> PanelModel:
    panel, named = panel_and_model(run, frame, options)
    formulas, step = named["formula"].values(), options["step"] or None
    if not any(uses(text, name) for text in formulas for name in (AGE, options["time"])):
        run.idle("where no formula uses age or time", "step")
        step = None
    if options["death"] is None:
        needed(options["to_age"], "--to-age", "where no state is named with --death")
        run.idle("without --death", "exact_death")
    passed = {name: options[name] for name in ("time", "death", "cuts")}
    exact = options["exact_death"] or options["death"] is None
    shared = shared_of(options["shared"]) if options["shared"] else None
    model = PanelModel(
        panel, Specification(**named, **passed, exact_death=exact, step=step), shared
    )
    if clash := {lives.POPULATION, lives.TOTAL}.intersection(model.space.states):
        raise BadInput(f"The result has its own {listing(clash)}. Rename that state with --states.")
    return model


def _categories(model: PanelModel) -> pd.DataFrame:
    """Each combination of the covariates' values that the panel has."""
    rows = model.pieces.covariates
    names = [
        n for n in covariates_of(rows, model.terms.formulas) if n not in (AGE, model.clock.time)
    ]
    found = rows[names].drop_duplicates().sort_values(names) if names else pd.DataFrame(index=[0])
    if len(found) > MOST_PROFILES:
        raise BadInput(
            f"The panel has {len(found):,} combinations of {listing(names)}. Give --profiles a "
            "file with a column for each, and a row for each person to predict for."
        )
    return found


def _profiles(model: PanelModel, given: pd.DataFrame | None, options: Options) -> pd.DataFrame:
    given = _categories(model) if given is None else given
    if not len(given.columns):
        return given
    named = labelled_profiles(given, model.visits.frame, options["profiles"] or options["path"])
    as_profiles(named, *model.terms.formulas, strata=[model.clock.time] * len(model.clock.cuts))
    return named


def _fit(
    run: Run, model: PanelModel, fit: PanelEstimates, options: Options
) -> tuple[xr.Dataset, xr.Dataset]:
    """The estimates and the check of them, both saved if that was asked for."""
    result = tables(model, fit)
    for design in model.terms.designs.values():
        report_references(design, model.visits.frame)
    counts = {name: int(result[name]) for name in ("persons", "rows_used", "rows_dropped")}
    run.say(
        "{persons:,} persons; {rows_used:,} rows used and {rows_dropped:,} left out. ".format(
            **counts
        )
        + f"-2 log likelihood {-2 * float(result['log_likelihood']):,.4f}, with "
        f"{int(result['parameters'])} parameters; {'' if result['converged'] else 'NOT '}converged."
    )
    if options["save_coefficients"] is not None:
        run.save(result[["coefficient", "standard_error"]], options["save_coefficients"])
    ages = times_of(model, story.axis_of_check(model))
    groups = options["prevalence_ages"] or GROUP * np.unique(ages[np.isfinite(ages)] // GROUP)
    check = prevalence_by_age(model, fit, result, groups)
    check = check.isel({AGE_SEEN: check["records"].values > 0})
    if options["save_prevalence"] is not None:
        run.save(xr.broadcast(check)[0].rename({AGE_SEEN: AGE}), options["save_prevalence"])
    return result, story.prevalence_groups(check, groups)


def _labelled(data: xr.Dataset, profiles: pd.DataFrame) -> xr.Dataset:
    if len(profiles.columns):
        return data.assign_coords({PROFILE: profiles.index.to_numpy(dtype=str)})
    return data.isel({PROFILE: 0}, drop=True)


def _check(run: Run, options: Options) -> None:
    run.refuse_matrix("expectancies with their intervals")
    as_level(options["level"])
    if options["draws"] == 1:
        raise BadInput("--draws 1 gives no interval. Give more, or 0 for none.")
    if not options["draws"]:
        run.idle("with --draws 0", "seed")
    if options["start_distribution"] != "observed":
        run.idle("unless --start-distribution is observed", "start_window")


@click.command("fit-panel", cls=Subcommand)
@click.argument("path", type=Table("panel"))
@file_options
@model_options
@result_options
@runs
def fit_panel(run: Run, **options: Any) -> None:
    """Expectancies with intervals, from a survey that sees people's states now and then.

    PATH has a row for each record (person, age, state), or for each person (age1, state1, age2,
    state2, ...); and perhaps weight and covariates.

    \b
    Example:
      multistate fit-panel survey.csv --transitions all --death dead --formula 'age + sex'
    """
    _check(run, options)
    run.rename(panel=options["path"], ages="--from-age", start="--start-distribution")
    frames = read_all_records(run, UNSELECTABLE)
    model = _model(run, frames[options["path"]], options)
    profiles = _profiles(model, frames.get(options["profiles"]), options)
    sampling = model.sampling(options["errors"], options["cluster"], options["weights"])
    axis = AGE if AGE in model.pieces.covariates else model.clock.time
    times, first, last = times_of(model, axis), options["from_age"], options["to_age"]
    span = lives.Span(float(np.floor(np.nanmin(times))) if first is None else first, last)
    predictor = lives.predictor_for(model, span, profiles)
    start, mix = options["start_distribution"], None
    if start not in MIXES:
        given = given_mix(frames[start], model.space.living)
        start, mix = "given", np.tile(given, (options["draws"] + 1, len(profiles), 1))

    result, check = _fit(run, model, fit := PanelEstimates(model, sampling), options)
    draws, random = options["draws"], np.random.default_rng(options["seed"])
    rates = lives.rates_over(predictor, fit, span, draws, random)
    lives.report_extrapolation(predictor, rates, span)
    fitted, seen = _labelled(rates.isel({DRAW: 0}, drop=True), profiles), None
    if options["save_rates"] is not None:
        run.save(fitted, options["save_rates"])
    if start == "observed":
        off, window = np.abs(times - span.first), options["start_window"]
        clusters = sampling.clusters if sampling.survey or options["cluster"] else None
        distance = np.where(off <= window, off, np.nan)
        mix, persons = observed_mix(model, distance, profiles, clusters, draws, random)
        shares = {state: (PROFILE, mix[0, :, k]) for k, state in enumerate(model.space.living)}
        seen = _labelled(xr.Dataset(shares | {"persons seen": (PROFILE, persons)}), profiles)
    years = _labelled(lives.expectancies(rates, mix, options["level"]), profiles)
    found = story.Lives(
        years, fitted, axis, span, start, options["level"], options["death"] is not None
    )
    coefficients, *further = tables_of(result, options["level"])
    coefficients = story.coefficient_table(coefficients, model)
    run.report(story.tell_panel, model, result, coefficients, check, found, options)
    for table in (story.expectancy_table(found), coefficients, *further):
        run.show_table(table)
    if seen is not None:
        title = f"Starting mix: those seen within {window:g} years of {axis} {span.first:g}"
        run.show(title, seen, 3, name="starting mix")
    run.show_table(story.prevalence_table(check, story.axis_of_check(model)))
    run.save(years)
