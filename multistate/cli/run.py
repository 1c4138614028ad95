"""One run of a command: what it reads, says and writes."""

import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

import click
import xarray as xr
from click.core import ParameterSource

from multistate.cli.display import Progress
from multistate.cli.file_option import Source, sources_in
from multistate.cli.input_files import InputFiles
from multistate.cli.messages import in_flags
from multistate.errors import MultistateError
from multistate.io.write import SEPARATORS, write_with_tables
from multistate.labels.names import AGE
from multistate.report.array_tables import ArrayTable
from multistate.report.pages.page import Page
from multistate.report.printer import Table, as_text

Result = TypeVar("Result", bound=xr.DataArray | xr.Dataset)
Told = ParamSpec("Told")
PRINTED_ROWS, PRINTED_COLUMNS = 60, 10
SHEET_ROWS, SHEET_COLUMNS = 5000, 400
MOST_HELD = 2**28  # Bytes of a result on Dask that are computed in one go.


class BadInput(click.ClickException):
    """One message, no traceback, exit status 2."""

    exit_code = 2


class Run:
    """The inputs, outputs and messages of one run.

    Results are printed last, so that a reader who stops early, as `head` does, loses no file.
    """

    def __init__(
        self,
        context: click.Context,
        reading: Mapping[str, Sequence[str]],
        chunks: dict[str, int] | None,
    ) -> None:
        self.context, self.progress = context, Progress()
        self.said: list[str] = []
        self.out: Path | None = None
        self.layout = "tidy"
        self.sources = sources_in(context.params.values())
        texts = [v for v in context.params.values() if not isinstance(v, Source | Path)]
        self.files = InputFiles(self.sources, reading, chunks, self.say, str(texts))
        self.unread = list(self.sources)
        self.names: dict[str, str] = {}
        self.printing: list[str] = []
        self.warnings: list[str] = []
        self.uses: dict[str, dict[str, None]] = {}  # What each file was read for, in order.
        self.for_page: list[Callable[[Page], None]] = []
        self.sheets: list[Table | ArrayTable] = []
        self._held: list[str] | None = None

    def _took(self, source: Source, table: xr.DataArray | xr.Dataset, name: object) -> None:
        sizes = [f"{dim} ({size:,})" for dim, size in table.sizes.items()]
        self.used(source, f"{name}, by {', '.join(sizes)}" if sizes else f"{name}, one value")

    def used(self, source: Source, content: str) -> None:
        """Note that an input was read, and what it held."""
        self.unread = [other for other in self.unread if other is not source]
        role = f"{source.flag} {source.key or ''}".strip() or "The table"
        self.uses.setdefault(source.path, {})[f"{role}: {content}"] = None

    def read(self, source: Source, *, ages: bool = True) -> xr.DataArray:
        """An input, as selected. Without `ages`, those are left for `files.select` to pick."""
        table = self.files.table(source, ages=ages)
        self._took(source, table, table.name)
        return table

    def read_model(self, source: Source) -> xr.Dataset:
        """A model from --save-model."""
        model = self.files.model(source)
        self._took(source, model, "model")
        return model

    def value(self, option: Any) -> Any:
        """An option's table if it names a file, and otherwise the option itself."""
        return self.read(option) if isinstance(option, Source) else option

    def given(self, name: str) -> bool:
        """Whether the user set this option, on the command line or in --config."""
        return self.context.get_parameter_source(name) is not ParameterSource.DEFAULT

    def idle(self, why: str, *names: str) -> None:
        """Report those of these options that the user set, which have no effect in this run."""
        for option in self.context.command.params:
            if option.name in names and self.given(option.name):
                flag = option.opts[0]
                self.warn(f"{flag} has no effect {why}.")
                self.unread = [source for source in self.unread if source.flag != flag]

    def refuse_matrix(self, what: str) -> None:
        """Refuse --layout matrix for a result that is not one."""
        if self.layout == "matrix":
            raise BadInput(
                f"--layout matrix is for one variable by origin and destination, not {what}."
            )

    def rename(self, **names: Source | str | None) -> None:
        """From here on, messages call these arguments of the library by an input or a phrase."""
        self.names = self.names | {
            argument: name.name if isinstance(name, Source) else name
            for argument, name in names.items()
            if name is not None
        }

    @contextmanager
    def naming(self, **names: Source | str | None) -> Iterator[None]:
        """As `rename`, for one block."""
        before = self.names
        self.rename(**names)
        try:
            yield
        except MultistateError as error:
            raise BadInput(self.worded(error)) from error
        finally:
            self.names = before

    def worded(self, problem: BaseException) -> str:
        """An error or warning in the words of this command."""
        return in_flags(problem, self.context, self.names)

    @contextmanager
    def holding_warnings(self) -> Iterator[list[str]]:
        """Gather the block's warnings, for the caller to tell."""
        self._held = held = list[str]()
        try:
            yield held
        finally:
            self._held = None

    def warn(self, text: str) -> None:
        """Tell a warning at once, and only once."""
        with self.progress.lock, suppress(BrokenPipeError):
            if self._held is not None:
                self._held.append(text)
            elif text not in self.warnings:
                self.warnings.append(text)
                self.progress.clear()
                click.echo(f"Warning: {text}", err=True)

    def say(self, text: str) -> None:
        """Tell a paragraph, once. The report has it among the notes on the method."""
        if text not in self.said:
            self.said.append(text)
            self.printing.append("\n".join(textwrap.wrap(text, 78, break_on_hyphens=False)) + "\n")

    def report(
        self, tell: Callable[Concatenate[Page, Told], None], *args: Told.args, **more: Told.kwargs
    ) -> None:
        """If there is to be a report, call `tell` with its page, once the results are saved."""
        self.for_page.append(lambda page: tell(page, *args, **more))

    def headline(self) -> None:
        """Make what was last given to `report` open the page."""
        self.for_page.insert(0, self.for_page.pop())

    def add_sheets(self, tables: Callable[[], Sequence[Table]]) -> None:
        """Give these tables a sheet each, if --out is a workbook."""
        if self.out is not None and self.out.suffix.lower() == ".xlsx":
            self.sheets += tables()

    def print_table(self, table: Table | ArrayTable) -> None:
        """Print a table, or its start."""
        if isinstance(table, ArrayTable):
            table = table.table(PRINTED_ROWS, PRINTED_COLUMNS)
        # A life table by single years of age is whole.
        rows = 2 * PRINTED_ROWS if table.stub[-1:] == [AGE] else PRINTED_ROWS
        self.printing.append(as_text(table, rows=rows, advice="--out writes all.") + "\n")

    def show_table(
        self, table: Table | ArrayTable, *, printed: bool = True, reported: bool = True
    ) -> None:
        """Print a table, give it a sheet if --out is a workbook, and put it in the report."""
        if printed:
            self.print_table(table)
        self.sheets.append(table)
        if reported:
            self.report(Page.add_table, table)

    def show(
        self, title: str, data: xr.DataArray | xr.Dataset, decimals: int | None = None, **how: Any
    ) -> None:
        """Show an array as a table. `how` holds the options of an `ArrayTable`."""
        self.show_table(ArrayTable(title, data, decimals, **how))

    def save(self, result: xr.DataArray | xr.Dataset, path: Path | None = None) -> None:
        """Write the whole result to `path`, or to `--out` with the tables that were shown."""
        layout, tables = (self.layout, self.sheets) if path is None else ("tidy", [])
        if (path := path or self.out) is None:
            return
        if path.suffix.lower() in SEPARATORS:  # The command line itself records these labels.
            result = result.drop_vars([k for k, c in result.coords.items() if not c.dims])
        sheets = [
            table.table(SHEET_ROWS, SHEET_COLUMNS) if isinstance(table, ArrayTable) else table
            for table in tables
            if path.suffix.lower() == ".xlsx"
        ]
        picks = "; ".join(rule.typed for rule in self.files.rules if rule.name == "select")
        notes = [f"Only this part of the inputs is used: {picks}."] * bool(picks)
        write_with_tables(result, path, layout, sheets or None, notes)
        self.printing.append(f"Wrote {path}")


def held(result: Result) -> Result:
    """A result in memory if it is small, so that showing and writing it compute it only once."""
    return result.compute() if result.nbytes <= MOST_HELD else result  # type: ignore[return-value]


def one_of(**given: object) -> str:
    """The name of the one option among `given` that was used."""
    used = [name for name, value in given.items() if value is not None]
    if len(used) != 1:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in given)
        raise BadInput(f"Give exactly one of {flags}.")
    return used[0]


def at_most_one_of(**given: object) -> str | None:
    """The name of the option among `given` that was used, if any."""
    return one_of(**given) if any(value is not None for value in given.values()) else None


def needed(value: Any, flag: str, why: str) -> Any:
    """The value of an option that this use of the command cannot do without."""
    if value is None:
        raise BadInput(f"{flag} is needed {why}.")
    return value


def check_repair_of_rates(run: Run, method: str, repair: str | None) -> None:
    """Given rates need no repair, but for the linear method's, which 'none' forbids."""
    if method == "exponential":
        run.idle("on rates by the exponential method", "repair")
    elif repair is not None:
        run.idle("on rates, unless it is 'none'", "repair")


def summed(data: xr.DataArray, *dims: str) -> xr.DataArray:
    """`data` added up over those of `dims` that it has."""
    present = [dim for dim in dims if dim in data.dims]
    return data.sum(present, skipna=False) if present else data
