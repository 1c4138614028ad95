"""`multistate demo`."""

import click

import multistate as ms
from multistate.cli.lifetable import show_expectancies
from multistate.cli.projection import show_projection
from multistate.cli.run import Run, runs


@click.command()
@runs
def demo(run: Run) -> None:
    """Run the whole chain on bundled data: estimate, convert, life table, projection.

    \b
    Example:
      multistate demo
    """
    census, example = ms.datasets.us_regions(), ms.datasets.illustrative_us()
    past, now = census.sel(year=1975, drop=True), census.sel(year=1985, drop=True)

    run.say(
        "1. Estimate US migration in 1985-90 from that of 1975-80 and the regions' populations."
    )
    flows = ms.estimate_from_past(past, start=now.sum("destination"), end=now.sum("origin"))[
        "fitted"
    ]
    run.show("Estimated persons", flows, 0)

    run.say("2. Convert the five-year table to annual rates.")
    overall = ms.to_rates(ms.probabilities_from_counts(flows), 5)
    run.show("Rates per person-year", overall, 5)

    run.say(f"3. Build a life table. {example.attrs['note']}")
    rates = ms.impose_schedule(
        overall, ms.STANDARD_SCHEDULE, example["population"], measure="rates"
    )
    table = ms.life_table(rates, example["mortality"])
    show_expectancies(run, table)

    run.say("4. Project that illustrative population.")
    projection = ms.project_population(
        example["population"],
        rates,
        example["mortality"],
        example["fertility"],
        start=1985,
        steps=6,
    )
    show_projection(run, projection)
    run.save(table)
