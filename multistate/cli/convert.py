"""`multistate convert`."""

from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.ages.lexis import PLANS
from multistate.cli.calibrate import model_options
from multistate.cli.conversion_steps import KINDS, run_conversion
from multistate.cli.file_option import Source, Table
from multistate.cli.options import age_options, method_option, numbers, repair_option, words
from multistate.cli.question_options import question_options, result_question_options
from multistate.cli.route import COUNTS
from multistate.cli.run import Run, held
from multistate.cli.running import Subcommand, runs
from multistate.labels.names import DESTINATION, DRAW, MATRIX


def _tell(run: Run, target: str, result: xr.DataArray | xr.Dataset) -> None:
    result = held(result)
    run.show(target.capitalize(), result, 1 if target in COUNTS else 6)
    shown = result if isinstance(result, xr.DataArray) else result.get("estimate")
    if shown is not None and DESTINATION in shown.dims:
        run.draw(target.capitalize(), shown, lambda plot, one: plot.flow_heatmap(one), *MATRIX)
    run.save(result)


@click.command(cls=Subcommand)
@click.argument("path", type=Table())
@click.option("--from", "kind", type=click.Choice(KINDS), required=True, help="What it holds.")
@click.option(
    "--to",
    "target",
    type=click.Choice([*KINDS, "frequencies"]),
    required=True,
    help="What to make.",
)
@click.option("--interval", type=float, help="Years that the table covers; 1 for moves.")
@click.option("--to-interval", type=float, help="Years that the result covers, if different.")
@click.option(
    "--population",
    type=Table("population", "exposure"),
    help="Persons by state: the mean for moves and --register, else at the start.",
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

    Groups are split and merged first, then the model is
    fitted, then the ages are converted, and last the measure.
    'frequencies' are the shares that move never, once, or return.

    \b
    Example:
      multistate convert census.csv --from transitions --interval 5 \\
          --to probabilities --to-interval 1 --exit-rate register.csv
    """
    result = run_conversion(run, path, options)[0]
    if options["draws"] and isinstance(result, xr.DataArray) and DRAW in result.dims:
        result = ms.summarize_draws(result, level=options["level"])
    _tell(run, options["target"], result)
