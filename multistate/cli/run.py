"""What every command shares: reading its inputs, and telling its results, warnings and errors."""

import functools
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import xarray as xr

from multistate.cli.display import as_text
from multistate.errors import MultistateError, MultistateWarning, ReadError
from multistate.io.read import read_table
from multistate.io.write import write_table


class BadInput(click.ClickException):
    """One message, no traceback, exit status 2."""

    exit_code = 2


class Run:
    """One run of a command."""

    def __init__(self, out: Path | None) -> None:
        self.out = out
        self.inputs: list[str] = []

    def protect(self, path: str) -> str:
        """Note that `path` is an input, so that no output replaces it."""
        self.inputs.append(path)
        self.check_output(self.out)
        return path

    def check_output(self, path: Path | None) -> None:
        """Refuse to write over an input."""
        if path and path.exists() and any(map(path.samefile, filter(os.path.exists, self.inputs))):
            raise BadInput(f"{path} is also an input. Choose another name for the output.")

    def read(self, spec: str, *usual: str) -> xr.DataArray:
        """Read FILE or FILE:COLUMN. Of several value columns, the first in `usual` is taken."""
        path, colon, column = spec.rpartition(":")
        if not colon or os.path.exists(spec) or not os.path.exists(path):
            path, column = spec, ""
        self.protect(path)
        for name in () if column else usual:
            try:
                return read_table(path, value=name)
            except ReadError:
                continue
        return read_table(path, value=column or None)

    def number_or_table(self, spec: str | None, *usual: str) -> xr.DataArray | float | None:
        """An option that is a number, or else a file."""
        if spec is None:
            return None
        try:
            return float(spec)
        except ValueError:
            return self.read(spec, *usual)

    def word_or_table(self, spec: str | None, words: tuple[str, ...]) -> xr.DataArray | str | None:
        """An option that is one of some words, or else a file."""
        return spec if spec is None or spec in words else self.read(spec)

    def say(self, text: str) -> None:
        """Print a paragraph."""
        click.echo(click.wrap_text(text) + "\n")

    def show(self, title: str, data: xr.DataArray | xr.Dataset, decimals: int = 4) -> None:
        """Print a table."""
        click.echo(f"{title}\n{as_text(data, decimals)}\n")

    def save(self, result: xr.DataArray | xr.Dataset, path: Path | None = None) -> None:
        """Write the whole result to `path`, or to `--out` if that was given."""
        if (path := path or self.out) is not None:
            self.check_output(path)
            write_table(result, path)
            click.echo(f"Wrote {path}")


def one_of(**given: object) -> str:
    """The name of the one option among `given` that was used."""
    used = [name for name, value in given.items() if value is not None]
    if len(used) != 1:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in given)
        raise BadInput(f"Give exactly one of {flags}.")
    return used[0]


def needed(value: Any, flag: str, why: str) -> Any:
    """The value of an option that this use of the command cannot do without."""
    if value is None:
        raise BadInput(f"{flag} is needed {why}.")
    return value


def runs(body: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared options, and a `Run` as its first argument."""

    @click.option("--out", type=click.Path(path_type=Path), help="Write the whole result here.")
    @functools.wraps(body)
    def command(out: Path | None, **options: Any) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("default", MultistateWarning)
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {message}", err=True
            )
            try:
                body(Run(out), **options)
            except (MultistateError, OSError) as error:
                raise BadInput(str(error)) from error

    return command
