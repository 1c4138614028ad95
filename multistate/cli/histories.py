"""`multistate life-histories`."""

from pathlib import Path
from typing import Any

import click

from multistate.cli import history_results as results
from multistate.cli.file_option import Source, Table
from multistate.cli.history_inputs import check_profiles, read_histories, shape_of, shared_of
from multistate.cli.options import OUTPUT, numbers, words
from multistate.cli.run import Run, needed
from multistate.cli.running import Subcommand, runs
from multistate.exits.rate_models import BASELINES, TIES
from multistate.regression.covariances import ERRORS, WEIGHTS

SAMPLING = {"errors", "cluster", "weights"}
DRAWS = {"draws", "seed"}
MODEL = {"formula", "profiles", "shared"}
HAZARD = {"baseline", "shape", "strata", "ties", "cause_specific"}
FIT = {*MODEL, *SAMPLING, *DRAWS, "level", "save_predicted", "save_covariance"}
RATE_MODEL = {*MODEL, *HAZARD, "destination_formula"}
# The options that bear on each result.
TAKES = {
    "rates": {"ages", "death", *RATE_MODEL, *SAMPLING, *DRAWS},
    "probabilities": {"ages", "level", *SAMPLING, *DRAWS},
    "cumulative": {"ages", *SAMPLING},
    "exit": {"ages", "origin", *HAZARD, *FIT},
    "destination": {"ages", "origin", "reference", *FIT},
    "state": {"age", "from_age", "pooled", "reference", *FIT},
}


def _bearing(run: Run, what: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given and have an effect. The others are reported."""
    given = {k: v for k, v in options.items() if run.given(k) and v is not False}

    def drop(why: str, *names: str) -> None:
        run.idle(why, *(name for name in names if name in given))
        for name in names:
            given.pop(name, None)

    drop(f"with --what {what}", *options.keys() - TAKES[what])
    if "save_predicted" in given:
        given.setdefault("profiles", {})
    if what in ("exit", "destination", "state") and "save_predicted" not in given:
        drop("without --save-predicted", "draws")
    if "draws" in given:
        given["seed"] = options["seed"]
    else:
        drop("without --draws", "seed")
    if what == "rates" and "draws" not in given:
        drop("on rates without --draws", "errors", "cluster")
    if what == "rates" and "cause_specific" in given:
        drop("with --cause-specific", "destination_formula")
    if what == "state":
        needed(given.get("age"), "--age", "for --what state")
    elif what in ("rates", "probabilities", "cumulative"):
        needed(given.get("ages"), "--ages", f"for --what {what}, as in --ages 0,15,30")
    parsers = {"shape": shape_of, "shared": shared_of}
    return given | {name: parse(given[name]) for name, parse in parsers.items() if name in given}


@click.command("life-histories", cls=Subcommand)
@click.argument("path", type=Table("episodes"))
@click.option(
    "--what",
    type=click.Choice(list(TAKES)),
    default="rates",
    help="Rates for a life table; state probabilities (Aalen-Johansen); cumulative rates "
    "(Nelson-Aalen); or a regression of the exit rate, the destination or the state at --age.",
)
@click.option("--ages", callback=numbers, metavar="0,15,30", help="Age groups' lower bounds.")
@click.option("--death", metavar="STATE", help="Write the rates into this state as mortality.")
@click.option("--formula", metavar="'sex + cohort'", help="Covariates; evaluated as Python code.")
@click.option("--destination-formula", metavar="FORMULA", help="For rates.  [default: --formula]")
@click.option(
    "--profiles",
    type=Table("profiles"),
    metavar="FILE",
    help="People to predict for: a row of covariates each, and perhaps a name in `profile`.",
)
@click.option(
    "--baseline",
    type=click.Choice(BASELINES),
    help="Of the exit rate.  [default: piecewise for rates, else exponential]",
)
@click.option("--cause-specific", is_flag=True, help="One model for each origin and destination.")
@click.option("--origin", metavar="STATE", help="Fit this origin only.")
@click.option("--reference", metavar="STATE", help="What a logit compares with.")
@click.option(
    "--shape",
    multiple=True,
    metavar="[PARAMETER=]FORMULA",
    help="Covariates of the baseline's shape; may repeat.",
)
@click.option(
    "--shared",
    multiple=True,
    metavar="TERMS[=origin|destination]",
    help="Terms with one effect in all the models; may repeat.",
)
@click.option("--strata", callback=words, metavar="sex,region", help="Each has its own baseline.")
@click.option("--ties", type=click.Choice(TIES), default="efron", help="For --baseline cox.")
@click.option("--age", type=float, help="The age at which --what state takes the state.")
@click.option("--from-age", type=float, help="Model the state reached from each at this age.")
@click.option("--pooled", is_flag=True, help="One logit, with the previous state as `origin`.")
@click.option(
    "--errors",
    type=click.Choice(ERRORS[:3]),
    help="[default: clustered for probabilities, survey weights or a --cluster; else model]",
)
@click.option("--cluster", metavar="COLUMN", help="The independent units.  [default: person]")
@click.option("--weights", type=click.Choice(WEIGHTS), help="What the column `weight` holds.")
@click.option(
    "--draws",
    type=click.IntRange(2),
    help="So many draws of rates or predictions; for probabilities, bootstrap samples.",
)
@click.option("--seed", type=click.IntRange(0), default=0, help="For --draws.")
@click.option(
    "--level",
    type=float,
    default=0.95,
    help="Of the intervals of probabilities, and of hazard or odds ratios.",
)
@click.option("--save-predicted", type=OUTPUT, help="Write a regression's predictions here.")
@click.option("--save-covariance", type=OUTPUT, help="Write a regression's covariance here.")
@runs
def life_histories(run: Run, path: Source, what: str, **options: Any) -> None:
    """Rates, state probabilities and regressions from episodes.

    PATH has a row for each stay: person, origin, destination (empty if censored), start and stop;
    and perhaps birth, weight and covariates.

    \b
    Examples:
      multistate life-histories episodes.csv --ages 0,15,30,60 --out rates.csv
      multistate life-histories episodes.csv --what exit --baseline cox --formula sex
    """
    given = _bearing(run, what, options)
    if what != "rates" or "death" in given:
        run.refuse_matrix("this result")
    run.rename(episodes=path)
    episodes, profiles = read_histories(run, path, options["profiles"])
    if profiles is not None:
        given["profiles"] = profiles
    if what == "rates" or "profiles" in given:
        check_profiles(episodes, given)
    if what == "rates":
        rates = results.modelled_rates if given.keys() & RATE_MODEL else results.observed_rates
        run.save(rates(run, episodes, given))
    elif what == "probabilities":
        run.save(results.probabilities(run, episodes, given))
    elif what == "cumulative":
        run.save(results.cumulative_rates(run, episodes, given))
    else:
        saves: dict[str, Path | None] = {
            name: given.pop(f"save_{name}", None) for name in ("predicted", "covariance")
        }
        estimates, *others = results.regression(run, episodes, what, given)
        for result, place in zip(others, saves.values(), strict=True):
            if place is not None and result is not None:
                run.save(result, place)
        run.save(estimates)
