"""`multistate demo`."""

import click

import multistate as ms
from multistate.cli.lifetable import show_expectancies
from multistate.cli.run import Run, runs


@click.command()
@runs
def demo(run: Run) -> None:
    """Run an example on bundled data.

    \b
    Example:
      multistate demo
    """
    example = ms.datasets.illustrative_us()
    run.say(example.attrs["note"])
    table = ms.life_table(example["rates"], example["mortality"])
    show_expectancies(run, table)
    run.save(table)
