"""`multistate demo`."""

from pathlib import Path

import click

import multistate as ms
from multistate.cli.lifetable import show_life_table
from multistate.cli.projection_results import show_projection
from multistate.cli.run import BadInput, Run
from multistate.cli.running import Subcommand, report_option, running
from multistate.report.pages.page import Page
from multistate.report.stories.demo_story import answer_demo, introduce_demo
from multistate.report.stories.flow_story import draw_flows
from multistate.report.stories.life_story import draw_life_table
from multistate.report.stories.projection_story import draw_projection


def _step(run: Run, text: str) -> None:
    run.printing.append(f"{text}\n")
    run.report(Page.add_heading, text.removesuffix("."))


@click.command(cls=Subcommand)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Write a page and its tables here.",
)
@report_option
def demo(out: Path | None, report: Path | None) -> None:
    """Run the whole chain on bundled data: estimate, convert, life table, projection.

    \b
    Example:
      multistate demo --out demo
    """
    if out is not None:
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise BadInput(
                f"Cannot make the folder {out}: {error.strerror}. Choose another."
            ) from error
    census, example = ms.datasets.us_regions(), ms.datasets.illustrative_us()
    past, now = census.sel(year=1975, drop=True), census.sel(year=1985, drop=True)
    population, mortality = example["population"], example["mortality"]
    page = report or (out and out / "report.html")
    with running({"--report": page} if page else {}, {}) as run:
        run.report(introduce_demo, census.attrs["source"], example.attrs["note"])

        _step(
            run, "1. Estimate US migration in 1985-90 from that of 1975-80 and the regions' sizes."
        )
        flows = ms.estimate_from_past(
            past, start_population=now.sum("destination"), end_population=now.sum("origin")
        )["fitted"]
        run.report(draw_flows, flows)
        run.show("Estimated persons", flows, 0)

        _step(run, "2. Convert the five-year table to annual rates.")
        overall = ms.to_rates(ms.probabilities_from_counts(flows), 5)
        run.show("Rates per person-year", overall, 5)

        _step(run, "3. Build a life table.")
        run.say(example.attrs["note"])
        rates = ms.impose_schedule(overall, ms.STANDARD_SCHEDULE, population, measure="rates")
        table = ms.life_table(rates, mortality)
        run.report(draw_life_table, table)
        show_life_table(run, table)

        _step(run, "4. Project that illustrative population.")
        projection = ms.project_population(
            population, rates, mortality, example["fertility"], start=1985, steps=6
        )
        run.report(draw_projection, projection)
        show_projection(run, projection)
        run.report(answer_demo, flows, now, table, projection)

        if out is not None:
            run.save(flows.rename("count"), out / "flows.csv")
            run.save(rates, out / "illustrative_rates.csv")
            run.save(table, out / "illustrative_life_table.csv")
            run.save(projection["population"], out / "illustrative_projection.csv")
