"""How a file is understood: its tables, the description of one, and the call that reads it."""

import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from multistate import relay
from multistate.errors import ReadError
from multistate.io import findings
from multistate.io.by_description import follow, in_force, located, may_translate, on_any_rows
from multistate.io.cells import Rows
from multistate.io.describing import assign_roles, choose_table, table_title, tables_in
from multistate.io.description import SETTINGS, Description, toml_entry
from multistate.io.grids import Grid
from multistate.io.labelled_cells import parts_of, variable_names
from multistate.io.proposal import Proposal
from multistate.io.read import (
    Source,
    checked_options,
    is_exact,
    read_checked,
    report_unused_options,
    scaled,
    source_rows,
    stored_engine,
)
from multistate.io.read_options import (
    DEFAULTS,
    Options,
    SeveralSheetsError,
    SeveralTablesError,
    SeveralValuesError,
    describing,
    option,
    scoped,
)
from multistate.io.replacing import replacing
from multistate.wording import either, for_command, for_python, wordings


@dataclass
class Inspection:
    """What `inspect_table` found. Print it.

    `description` is the layout as a plain mapping, and `arguments` holds those of `read_table`
    that read the table shown. `problem` says why it cannot be read yet, or is None.
    """

    source: str | None
    arguments: dict[str, Any]
    description: dict[str, Any] = field(default_factory=dict)
    problem: str | None = None
    topics: dict[str, list[str]] = field(default_factory=dict)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the description as TOML, for `read_table(..., description=path)`."""
        lines = [toml_entry(key, value) for key, value in self.description.items()]
        with replacing(Path(path).expanduser()) as temporary:
            temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")

    def text(self, command: bool = False) -> str:
        """The report, with any advice as arguments, or as the flags of a command."""
        worded = for_command if command else for_python
        lines = [
            f"{topic if k == 0 else '':<12}{worded(line)}".rstrip()
            for topic, own in self.topics.items()
            for k, line in enumerate(own)
        ]
        return "\n".join([self.source or "The DataFrame", *lines])

    def __repr__(self) -> str:
        return self.text()

    def add(self, topic: str, *lines: str) -> None:
        """Add lines to the report."""
        if lines:
            self.topics.setdefault(topic, []).extend(lines)


def _calls(source: str | None, arguments: Mapping[str, Any]) -> list[str]:
    """The call in Python, and an input with its options on the command line."""
    given = {k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in arguments.items()}
    parts = [repr(source) if source else "frame", *(f"{k}={v!r}" for k, v in given.items())]
    python = f"Python:  ms.read_table({', '.join(parts)})"
    if source is None:
        return [python]
    value, flags = given.pop("value", None), []
    for name, own in given.items():
        if name == "description" and isinstance(own, Mapping):
            flags.append(describing(**own))
        elif name != "chunks" and not callable(own):
            flags.append(option(name, list(own) if isinstance(own, tuple) else own))
    words = [
        shlex.quote(source if value is None else f"{source}:{value}"),
        *map(for_command, flags),
    ]
    return [python, f"command: {' '.join(words)}"]


def _saved(description: Description, options: Options) -> dict[str, Any]:
    """A description with the arguments in force, so that it alone reads the table."""
    settings = {}
    for name in SETTINGS:
        value = getattr(options, name)
        if isinstance(value, Mapping):
            value = {k: v for k, v in scoped(value).items() if not callable(v)}
        if value != DEFAULTS.get(name) and not callable(value):
            settings[name] = value
    return replace(description, settings=settings).entries()


def _with_expectations(grid: Grid, proposal: Proposal, options: Options) -> Description:
    """The description, with the titles by which it can tell a file that it does not fit."""
    description = proposal.description
    parts = [k for own in (description.down or {}).values() for k in parts_of(grid, own, options)]
    return replace(description, expect={grid.letter(k): grid.heading(k) for k in parts})


def _choose_table(page: Rows, report: Inspection, options: Options) -> Options:
    """List the tables, and take the first unless the user names one."""
    tables = tables_in(page, options)
    where = f"{page.sheet}: " if page.sheet else ""
    report.add(
        "Tables",
        *(f"{where}{k + 1}, {table_title(page, tables, k)}" for k in range(len(tables))),
    )
    if len(tables) > 1 and options.table is None:
        report.arguments["table"] = 1
    return replace(options, table=report.arguments.get("table", options.table))


def _of_page(page: Rows, report: Inspection, options: Options) -> xr.DataArray:
    report.topics = {key: report.topics[key] for key in report.topics.keys() & {"Sheets"}}
    report.add("Titles", *findings.stated(page))
    report.add("Top rows", *findings.top_rows(page))
    chosen = _choose_table(page, report, options)
    tables, proposal, grid = located(page, chosen)
    report.add("Header", findings.header(grid, proposal))
    topics = dict(report.topics)
    try:
        return _of_grid(page, grid, proposal, report, chosen)
    except ReadError as error:
        if not may_translate(grid, error, chosen):
            raise
    report.topics, chosen = topics, replace(chosen, translate=True)
    return _of_grid(page, grid, choose_table(page, tables, chosen), report, chosen)


def _of_grid(
    page: Rows, grid: Grid, proposal: Proposal, report: Inspection, options: Options
) -> xr.DataArray:
    # `cells` says which table it is.
    report.description = _saved(proposal.description, replace(options, table=None))
    assign_roles(grid, proposal, options)
    known, description = in_force(proposal, options), proposal.description
    names = list(dict.fromkeys(variable_names(grid, description, known).values()))
    if known.value is None and len(names) > 1:
        report.arguments["value"] = names[0]
        options, known = (replace(each, value=names[0]) for each in (options, known))
    whole = _with_expectations(grid, proposal, known)
    report.description = _saved(whole, replace(known, table=None, columns=_ignored(known)))
    report.add("Layout", *filter(None, [description.layout]), *proposal.remarks)
    report.add("Columns", *findings.columns(grid, proposal, names, known))
    report.add("Direction", *findings.direction(proposal))
    report.add("Units", findings.units(proposal))
    report.add("Totals", findings.totals(grid, proposal, known))
    report.add("Marks", findings.marks(grid, proposal, known))
    return scaled(follow(page, grid, proposal, options), options)


def _ignored(options: Options) -> dict[str, str | None]:
    """The rest of `columns` is in `down`. A variable that only repeats along these is read once."""
    return {title: None for title, dim in options.columns.items() if not dim}


def _of_sheets(source: Source, report: Inspection, options: Options) -> tuple[Rows, Options]:
    """The rows of the sheet that is asked for, or else of the first that holds a table."""
    try:
        rows, holding = source_rows(source, options), []
    except SeveralSheetsError as error:
        holding = list(error.candidates)
        report.arguments["sheet"] = holding[0]
        rows = source_rows(source, options := replace(options, sheet=holding[0]))
    marks = dict.fromkeys(holding, " (holds a table)") | {str(rows.sheet): " (shown here)"}
    report.add("Sheets", *(f"{name}{marks.get(name, '')}" for name in rows.sheets))
    return rows, options


def _as_stored(source: Source, report: Inspection, options: Options) -> xr.DataArray:
    """An array whose file says what its dimensions are."""
    report.add("Layout", "The file states its own dimensions, and nothing is guessed.")
    try:
        array = read_checked(source, options)
    except SeveralValuesError as error:
        if options.value is not None or not error.candidates:
            raise
        report.add("Variables", ", ".join(error.candidates))
        report.arguments["value"] = error.candidates[0]
        array = read_checked(source, options := replace(options, value=error.candidates[0]))
    report.description = _saved(options.description, options)
    return array


def _examined(source: Source, report: Inspection, options: Options) -> xr.DataArray:
    if stored_engine(source, options):
        return _as_stored(source, report, options)
    rows, options = _of_sheets(source, report, options)
    if is_exact(rows, options):
        return _as_stored(source, report, options)
    return on_any_rows(rows, lambda page: _of_page(page, report, options))


def inspect_table(source: str | os.PathLike[str] | pd.DataFrame, **options: Any) -> Inspection:
    """Show how `read_table` understands a file, and give a description that can be corrected.

    Printed, the result has the sheets and tables, each column's role, the direction of the moves
    with its evidence, units, totals and marks, the first cells, and the call that reads them. Where
    there is a choice of sheet, table or variable, the first is shown. A table that cannot be read
    is shown as far as it was understood, with the reason in `.problem`.

    Parameters
    ----------
    source
        A path or a DataFrame.
    **options
        Any arguments of `read_table`.

    Returns
    -------
    Inspection
        A report to print. `.description` is the layout as a plain mapping, and `.save(path)` writes
        it as TOML. Either goes back to `read_table` as `description`. `.arguments` holds those of
        the call shown.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"from": ["a", "b"], "to": ["b", "a"], "n": [20, 5]})
    >>> ms.inspect_table(rows).description["down"]
    {'origin': 'A', 'destination': 'B'}
    """
    checked = checked_options(source, **options)
    name = None if isinstance(source, pd.DataFrame) else checked.name
    report = Inspection(name, {key: value for key, value in options.items() if value is not None})
    with relay.collected() as warnings:
        try:
            array = _examined(source, report, checked)
            report_unused_options(checked)
        except ReadError as error:
            if not report.topics or isinstance(error, SeveralTablesError):
                raise
            array, report.problem = None, str(error)
            report.add("Problem", wordings(error).removeprefix(checked.name).lstrip(":, "))
            report.add("", f"If no option fits, {_correcting()}.")
    if array is not None:
        report.topics.pop("Top rows", None)
        known = report.description.get("known_aggregates", {})
        report.add("Aggregates", *findings.aggregates(array, known))
        report.add("Result", *findings.first_cells(array))
    told = (wordings(each).removeprefix(checked.name).lstrip(":, ") for each in warnings)
    report.add("Warnings", *dict.fromkeys(told))
    report.add("Read it", *_calls(name, report.arguments) if array is not None else ())
    return report


def _correcting() -> str:
    return either(
        "correct `.description` and pass it as `description`",
        "write the description with --save FILE.toml, correct it, and pass it as --description",
    )
