"""The `multistate` command."""

import io
import sys

import click

from multistate import __version__
from multistate.cli.convert import convert
from multistate.cli.demo import demo
from multistate.cli.estimate import estimate
from multistate.cli.explain import explain_expectancy
from multistate.cli.flow_forecasts import project_flows
from multistate.cli.histories import life_histories
from multistate.cli.inspect_file import inspect_file
from multistate.cli.lifetable import life_table
from multistate.cli.panels import fit_panel
from multistate.cli.projection import project
from multistate.cli.run import BadInput
from multistate.cli.schedules import fit_schedule
from multistate.cli.spatial import describe
from multistate.errors import MultistateError
from multistate.kernels.core import dispatch


def _show_version(context: click.Context, _: click.Parameter, asked: bool) -> None:
    if not asked or context.resilient_parsing:
        return
    click.echo(f"{context.info_name}, version {__version__}")
    try:
        click.echo(f"Kernels: {dispatch.description()}")
    except MultistateError as error:
        raise BadInput(str(error)) from None
    context.exit()


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and the kernels in use, and exit.",
)
def main() -> None:
    """Multistate demography for migration. Start with: multistate demo"""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A label must not crash a narrow code page.
        sys.stdout.reconfigure(errors="backslashreplace")


for command in (
    convert,
    demo,
    describe,
    estimate,
    fit_panel,
    fit_schedule,
    inspect_file,
    life_histories,
    life_table,
    project,
    project_flows,
    explain_expectancy,  # Last: a message names the first command that has a flag.
):
    main.add_command(command)
