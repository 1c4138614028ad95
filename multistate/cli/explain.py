"""`multistate explain-expectancy`."""

from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.cli.file_option import Table
from multistate.cli.lifetable import as_interval
from multistate.cli.options import words
from multistate.cli.run import BadInput, Run, at_most_one_of, held, one_of
from multistate.cli.running import Subcommand, runs
from multistate.errors import MultistateError
from multistate.labels.checks import METHODS
from multistate.labels.names import ORIGIN
from multistate.lifetable.decomposition import SCHEMES
from multistate.lifetable.expectancy_inputs import NOT_STABLE
from multistate.report.stories import difference_story as story

MEASURES = {"mortality": "rates", "death_probabilities": "probabilities", "survivors": "survivors"}
PASSED_ON = ("rates", "probabilities", "interval", "method", "separation", "infant_separation")


def _compared(_context: Any, _option: Any, text: str | None) -> tuple[str, list[str]] | None:
    if text is None:
        return None
    dim, _, labels = text.partition("=")
    if len(pair := words(None, None, labels) or []) != 2:
        raise click.BadParameter(f"{text!r} is not a dimension and two labels: year=1990,2020.")
    return dim.strip(), pair


def _labels(texts: list[str], dim: str, inputs: dict[str, Any]) -> list[Any]:
    """What was typed as the labels that the files have, which may be numbers."""
    arrays = [x for x in inputs.values() if isinstance(x, xr.DataArray) and dim in x.dims]
    known = {str(label): label for x in arrays for label in x[dim].values.tolist()}
    return [known.get(text, text) for text in texts]


def _expectancy(options: dict[str, Any]) -> story.Expectancy:
    return story.Expectancy(
        method=options["method"],
        of_probabilities=options["probabilities"] is not None,
        separated=any(options[name] is not None for name in ("separation", "infant_separation")),
    )


@click.command("explain-expectancy", cls=Subcommand)
@click.option("--rates", type=Table("rates"), help="Rates by origin, destination and age.")
@click.option("--mortality", type=Table("mortality", "mx"), help="Death rates, perhaps by cause.")
@click.option(
    "--death-probabilities",
    type=Table("death_probability", "qx"),
    help="q(x), in place of --mortality.",
)
@click.option("--survivors", type=Table("survivors", "lx"), help="l(x), in place of --mortality.")
@click.option(
    "--probabilities",
    type=Table("probabilities"),
    help="In place of all those: probabilities whose rows fall short by deaths.",
)
@click.option(
    "--interval",
    callback=as_interval,
    metavar="YEARS|groups",
    help="What --probabilities cover; 'groups' if each spans its age group.",
)
@click.option(
    "--compare",
    callback=_compared,
    metavar="DIM=FIRST,SECOND",
    help="Split the difference between these two tables. Without it: sensitivities.",
)
@click.option("--scheme", type=click.Choice(SCHEMES), default=SCHEMES[0], help="For --compare.")
@click.option("--relative", is_flag=True, help="Sensitivities to proportional changes.")
@click.option("--state", multiple=True, help="Count the years in this state only. May be repeated.")
@click.option(
    "--start-state", metavar="STATE", help="Where people are at the first age that counts."
)
@click.option(
    "--start-distribution",
    type=Table("population"),
    help="Persons by state, in place of --start-state.",
)
@click.option("--from-age", type=float, help="Count the years from this age.")
@click.option("--to-age", type=float, help="Count the years up to this age.")
@click.option(
    "--method",
    type=click.Choice([*METHODS, "midpoint"]),
    default="exponential",
    help="How rates act over time; 'midpoint' is for --probabilities.",
)
@click.option(
    "--separation",
    type=Table("separation", "ax", number=True, words=("graduated",)),
    help="a(x), the years lived in each group by those who die in it.",
)
@click.option(
    "--infant-separation",
    type=Table("infant_separation", "a0", number=True),
    help="Years lived by infants who die.",
)
@runs
def explain_expectancy(run: Run, **options: Any) -> None:
    """Split a difference between two life tables, or show what an expectancy responds to.

    \b
    Example:
      multistate explain-expectancy --rates rates.csv --mortality mortality.csv \\
          --compare sex=male,female --start-state healthy --state healthy
    """
    dying = one_of(**{name: options[name] for name in (*MEASURES, "probabilities")})
    at_most_one_of(
        start_state=options["start_state"], start_distribution=options["start_distribution"]
    )
    if str(options["start_distribution"]) == "stable":
        raise MultistateError(NOT_STABLE)
    run.refuse_matrix("the several variables of this result")
    compare, measure = options["compare"], MEASURES.get(dying, "rates")
    if compare is None and measure != "rates":
        raise BadInput("Sensitivities are to death rates. Give --mortality, or else --compare.")
    run.rename(mortality=options[dying] if dying in MEASURES else None)
    run.rename(start_distribution=options["start_distribution"])
    how = {name: run.value(options[name]) for name in (*PASSED_ON, "from_age", "to_age")}
    how["mortality"] = run.read(options[dying]) if dying in MEASURES else None
    how["start_distribution"] = run.value(options["start_distribution"])
    how["state"] = _labels(options["state"], ORIGIN, how) or None
    if options["start_state"] is not None:
        (how["start_state"],) = _labels([options["start_state"]], ORIGIN, how)
    if compare is None:
        run.idle("without --compare", "scheme")
        relative = options["relative"]
        result = held(ms.expectancy_sensitivity(relative=relative, **how))
        run.report(story.tell_sensitivities, result, _expectancy(options), relative=relative)
        for gains in story.sensitivity_tables(result, relative=relative):
            run.show_table(gains)
    else:
        run.idle("with --compare", "relative")
        dim, pair = compare
        how |= {"compare": {dim: _labels(pair, dim, how)}, "scheme": options["scheme"]}
        result = held(ms.decompose_difference(mortality_measure=measure, **how))
        run.report(story.tell_difference, result, pair, _expectancy(options), options["scheme"])
        for table in story.difference_tables(result, pair):
            run.show_table(table)
    run.save(result)
