"""`multistate convert`."""

import click

import multistate as ms
from multistate.cli.run import TABLE, Run, method_option, needed, runs
from multistate.convert.repairs import REPAIRS

KINDS = ("moves", "rates", "transitions", "probabilities")

repair_option = click.option(
    "--repair",
    type=click.Choice([name or "none" for name in REPAIRS]),
    default="weighted",
    callback=lambda _context, _option, name: None if name == "none" else name,
    help="What to do where no valid rates exist; 'none' stops.",
)


@click.command()
@click.argument("table", metavar=TABLE)
@click.option("--from", "source", type=click.Choice(KINDS), required=True, help="What it holds.")
@click.option("--to", "target", type=click.Choice(KINDS[1::2]), required=True, help="What to make.")
@click.option("--interval", type=float, help="Years that the transitions or probabilities cover.")
@click.option("--to-interval", type=float, help="Years that the result covers, if different.")
@click.option("--population", metavar=TABLE, help="Person-years for moves; else persons at start.")
@click.option("--mortality", metavar=TABLE, help="Death rates, for rates to probabilities.")
@method_option
@repair_option
@runs
def convert(
    run: Run,
    table: str,
    source: str,
    target: str,
    interval: float | None,
    to_interval: float | None,
    population: str | None,
    mortality: str | None,
    method: str,
    repair: str | None,
) -> None:
    """Convert between counts, rates and probabilities, and between intervals.

    \b
    Example:
      multistate convert census.csv --from transitions --interval 5 \\
          --to probabilities --to-interval 1
    """
    result = data = run.read(table, source, "count")
    persons = run.read(population, "population", "exposure") if population else None
    if source in ("moves", "rates"):
        if source == "moves":
            result = ms.rates_from_counts(data, needed(persons, "--population", "for moves"))
        if target == "probabilities":
            result = ms.to_probabilities(
                result,
                needed(to_interval or interval, "--interval", "for probabilities"),
                mortality=run.read(mortality, "mortality") if mortality else None,
                method=method,
                repair=repair and "exponential",
            )
    else:
        counts = data if source == "transitions" else None
        if counts is not None:
            result = ms.probabilities_from_counts(counts, persons)
        if target == "rates" or to_interval is not None:
            years = needed(interval, "--interval", f"with --from {source}")
            if to_interval is None or target == "rates":
                result = ms.to_rates(result, years, method=method, repair=repair, counts=counts)
            else:
                result = ms.change_interval(
                    result, years, to_interval, method=method, repair=repair, counts=counts
                )
    run.show(target.capitalize(), result, 6)
    run.save(result)
