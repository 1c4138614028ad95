"""`multistate inspect`."""

from pathlib import Path
from typing import Any

import click

import multistate as ms
from multistate.cli.file_option import Source, Table
from multistate.cli.input_options import parse_rules, reading_arguments, reading_options
from multistate.cli.messages import in_flags
from multistate.cli.options import OUTPUT
from multistate.cli.run import BadInput
from multistate.errors import MultistateError


@click.command("inspect")
@click.argument("file", type=Table())
@click.option("--save", type=OUTPUT, metavar="FILE.toml", help="Write the description here.")
@reading_options
@click.pass_context
def inspect_file(
    context: click.Context, /, file: Source, save: Path | None, **reading: Any
) -> None:
    """Show how a file is understood, and the call that reads it.

    The description that --save writes can be corrected, and given to any command as --description.

    \b
    Example:
      multistate inspect flows.csv --save flows.toml
    """
    try:
        if save is not None and save.suffix != ".toml":
            raise MultistateError(f"--save writes TOML, so {save} must end in .toml.")
        arguments, _ = reading_arguments(parse_rules(reading, [file]))
        found = ms.inspect_table(file.path, value=file.column, **arguments)
        if save is not None:
            found.save(save)
    except (MultistateError, OSError) as error:
        raise BadInput(in_flags(error, context, {})) from error
    click.echo(found.text(command=True) + f"\nWrote {save}" * (save is not None))
    context.exit(2 if found.problem else 0)
