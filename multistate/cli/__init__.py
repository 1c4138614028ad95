"""The `multistate` command."""

import io
import sys

import click

from multistate.cli.convert import convert
from multistate.cli.demo import demo
from multistate.cli.histories import life_histories
from multistate.cli.inspect_file import inspect_file
from multistate.cli.lifetable import life_table
from multistate.cli.projection import project, project_flows
from multistate.cli.schedules import fit_schedule
from multistate.cli.spatial import describe, estimate


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="multistate-demography")
def main() -> None:
    """Multistate demography for migration. Start with: multistate demo"""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A label must not crash a narrow code page.
        sys.stdout.reconfigure(errors="backslashreplace")


for command in (
    convert,
    demo,
    describe,
    estimate,
    fit_schedule,
    inspect_file,
    life_histories,
    life_table,
    project,
    project_flows,
):
    main.add_command(command)
