"""One run of a command: what it reads, says and writes."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import xarray as xr

from multistate.cli.display import Progress, as_text
from multistate.io.read import read_table
from multistate.io.read_options import SeveralValuesError
from multistate.io.write import write_table
from multistate.report.page import Report


class BadInput(click.ClickException):
    """One message, no traceback, exit status 2."""

    exit_code = 2


class Run:
    """The inputs, outputs and messages of one run."""

    def __init__(
        self, out: Path | None, report: Path | None, page: Report | None, reading: dict[str, Any]
    ) -> None:
        self.out, self.report, self.page, self.reading = out, report, page, reading
        self.layout, self.progress = "tidy", Progress()
        self.inputs: list[str] = []
        self.outputs: set[str] = set()
        self.warnings: list[str] = []

    def check_output(self, path: Path | None) -> None:
        """Refuse to write over an input."""
        if path and path.exists() and any(map(path.samefile, filter(os.path.exists, self.inputs))):
            raise BadInput(f"{path} is also an input. Choose another name for the output.")

    def read_variable(
        self, path: str, value: str | None, *, as_written: bool = False
    ) -> xr.DataArray:
        """One variable of a file, which no output may then replace."""
        self.inputs.append(path)
        for output in (self.out, self.report):
            self.check_output(output)
        table = read_table(path, value=value, **({} if as_written else self.reading))
        if self.page is not None:
            shape = " x ".join(f"{size:,} {dim}" for dim, size in table.sizes.items())
            self.page.inputs[f"{path}: {table.name}"] = shape or "one value"
        return table

    def read(self, spec: str, *usual: str) -> xr.DataArray:
        """Read FILE or FILE:COLUMN. Of several value columns, the first in `usual` is taken."""
        path, colon, column = spec.rpartition(":")
        if not colon or os.path.exists(spec) or not os.path.exists(path):
            path, column = spec, ""
        try:
            return self.read_variable(path, column or None)
        except SeveralValuesError as error:
            names = [name for want in usual for name in error.candidates if name.casefold() == want]
            if column or not names:
                raise
            return self.read_variable(path, names[0])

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

    def echo(self, text: str, *, error: bool = False) -> None:
        """Print, clear of the progress line."""
        with self.progress.lock:
            self.progress.clear()
            click.echo(text, err=error)

    def warn(self, text: str) -> None:
        """Tell a warning, once."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.echo(f"Warning: {text}", error=True)

    def say(self, text: str) -> None:
        """Tell a paragraph."""
        self.echo(click.wrap_text(text) + "\n")
        if self.page is not None:
            self.page.add_text(text)

    def show(self, title: str, data: xr.DataArray | xr.Dataset, decimals: int = 4) -> None:
        """Tell a table."""
        self.echo(f"{title}\n{as_text(data, decimals)}\n")
        if self.page is not None:
            self.page.add_table(title, data, decimals)

    def draw(self, title: str, data: Any, picture: Callable[[Any, Any], Any], *keep: str) -> None:
        """Report `picture(multistate.plot, data)`, for the first slice besides `keep`."""
        if self.page is not None:
            first = {dim: 0 for dim in data.dims if dim not in keep}
            title += "".join(f", {dim} {data[dim].values[0]}" for dim in first)
            self.page.add_figure(title, lambda plot: picture(plot, data.isel(first)))

    def save(self, result: xr.DataArray | xr.Dataset, path: Path | None = None) -> None:
        """Write the whole result to `path`, or to `--out` if that was given."""
        layout = self.layout if path is None else "tidy"
        if (path := path or self.out) is not None:
            self.check_output(path)
            if (real := os.path.realpath(path)) in self.outputs:
                raise BadInput(
                    f"{path} is named for two outputs, and holds the first. Give each its own name."
                )
            self.outputs.add(real)
            write_table(result, path, layout=layout)
            self.echo(f"Wrote {path}")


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


def summed(data: xr.DataArray, *dims: str) -> xr.DataArray:
    """`data` added up over those of `dims` that it has."""
    present = [dim for dim in dims if dim in data.dims]
    return data.sum(present, skipna=False) if present else data
