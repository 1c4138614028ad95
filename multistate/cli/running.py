"""The options that every command has, and the frame in which each runs."""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from multistate.cli.options import Command, together
from multistate.cli.run import BadInput, Run
from multistate.errors import MultistateError, MultistateWarning
from multistate.io.read_options import MOST_BYTES, MOST_CELLS
from multistate.io.write import check_format
from multistate.report.page import Report

SCHEDULERS = ("threads", "processes", "synchronous")


def _renames(_context: Any, _option: Any, rules: tuple[str, ...]) -> dict[str, str | None]:
    if bad := [rule for rule in rules if "=" not in rule]:
        raise click.BadParameter(f"{bad[0]!r} is not THEIRS=YOURS.")
    return {old: new or None for old, _, new in (rule.rpartition("=") for rule in rules)}


def _chunk_sizes(_context: Any, _option: Any, text: str | None) -> dict[str, int] | None:
    if text is None:
        return None
    pairs = [rule.partition("=") for rule in text.split(",")]
    if not all(size.strip().isdecimal() and int(size) for _, _, size in pairs):
        raise click.BadParameter(f"{text!r} is not a list of sizes such as draw=100,year=1.")
    return {dim.strip(): int(size) for dim, _, size in pairs}


reading_options = together(
    click.option(
        "--column",
        "columns",
        multiple=True,
        callback=_renames,
        metavar="THEIRS=DIM",
        help="Reading: name a column; THEIRS= ignores it.",
    ),
    click.option(
        "--label",
        "labels",
        multiple=True,
        callback=_renames,
        metavar="THEIRS=YOURS",
        help="Reading: rename a label; THEIRS= leaves it out.",
    ),
    click.option("--sheet", help="Reading: the workbook's sheet."),
    click.option("--across", metavar="DIM", help="Reading: the dimension across the columns."),
    click.option("--decimal", type=click.Choice([".", ","]), help="Reading: the decimal mark."),
    click.option(
        "--dash", type=float, default=0.0, metavar="0|nan", help="Reading: what '-' stands for."
    ),
    click.option("--missing", multiple=True, help="Reading: a further mark of a missing value."),
    click.option(
        "--total-rows",
        type=click.Choice(["check", "drop", "keep"]),
        default="check",
        help="Reading: what to do with totals.",
    ),
    click.option(
        "--repeats",
        type=click.Choice(["error", "sum"]),
        default="error",
        help="Reading: what to do with repeated rows.",
    ),
    click.option("--encoding", help="Reading: the text's code page."),
    click.option("--max-cells", type=float, default=MOST_CELLS, help="Reading: the largest array."),
    click.option(
        "--max-bytes", type=float, default=MOST_BYTES, help="Reading: the largest unpacked file."
    ),
    click.option(
        "--chunks",
        callback=_chunk_sizes,
        metavar="draw=100",
        help="Work on Dask, in chunks of these sizes.",
    ),
    click.option(
        "--scheduler",
        metavar="|".join([*SCHEDULERS, "ADDRESS"]),
        help="Dask's scheduler, with --chunks.",
    ),
)
READING = (
    "columns",
    "labels",
    "sheet",
    "across",
    "decimal",
    "dash",
    "missing",
    "total_rows",
    "repeats",
    "encoding",
    "max_cells",
    "max_bytes",
    "chunks",
)
report_option = click.option(
    "--report",
    type=click.Path(path_type=Path),
    metavar="FILE.html",
    help="Write a page with inputs, method, tables and figures.",
)


@contextmanager
def _dask(chunks: object, scheduler: str | None) -> Iterator[None]:
    if not chunks:
        if scheduler is not None:
            raise BadInput("--scheduler goes with --chunks.")
        yield
        return
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise BadInput("--chunks needs Dask. Install this package with its extra 'dask'.") from None
    if scheduler is None or scheduler in SCHEDULERS:
        with dask.config.set(scheduler=scheduler or "threads"):
            yield
    elif "://" in scheduler:
        with Client(scheduler):  # type: ignore[no-untyped-call]
            yield
    else:
        raise BadInput(
            f"--scheduler is {', '.join(SCHEDULERS)}, or an address that starts with tcp://."
        )


def _chosen_options(context: click.Context) -> dict[str, Any]:
    """The options that bear on the result, by flag."""
    chosen = {}
    for option in context.command.params:
        value = context.params.get(str(option.name))
        routine = option.name in READING and value == option.default
        if not (
            value is None
            or value is False
            or value in ((), {})
            or routine
            or option.name in ("out", "report")
        ):
            flag = option.opts[0] if isinstance(option, click.Option) else "table"
            chosen[flag] = ", ".join(map(str, value)) if isinstance(value, list | tuple) else value
    return chosen


@contextmanager
def running(
    out: Path | None, report: Path | None, reading: dict[str, Any], scheduler: str | None = None
) -> Iterator[Run]:
    """A run whose warnings are told once each, and whose bad input is one message and status 2."""
    context = click.get_current_context()
    method = " ".join(inspect.cleandoc(context.command.help or "").split("\b")[0].split())
    page = (
        Report(f"multistate {context.info_name}", method, _chosen_options(context))
        if report
        else None
    )
    run = Run(out, report, page, reading)
    with warnings.catch_warnings(), run.progress.shown():
        warnings.simplefilter("always", MultistateWarning)
        warnings.showwarning = lambda message, *_, **__: run.warn(str(message))
        try:
            if out is not None:
                check_format(out)
            if report is not None and report.suffix.lower() not in (".html", ".htm"):
                raise BadInput(
                    f"--report writes a web page. End its name with .html, not as {report}."
                )
            with _dask(reading.get("chunks"), scheduler):
                yield run
            if report is not None and page is not None:
                page.write(report, run.warnings)
                run.echo(f"Wrote {report}")
        except (MultistateError, OSError) as error:
            if isinstance(error, BrokenPipeError):
                raise
            raise BadInput(str(error)) from error
        except MemoryError as error:
            raise BadInput(
                f"There is not enough memory. {error} Use fewer states or draws, or --chunks."
            ) from error


def runs(body: Callable[..., None]) -> Command:
    """Give a command the shared options, and a `Run` as its first argument."""

    @click.option(
        "--out",
        type=click.Path(path_type=Path),
        help="Write the whole result: .csv, .tsv, .xlsx, .parquet, .nc or .zarr.",
    )
    @click.option(
        "--layout", type=click.Choice(["tidy", "matrix"]), default="tidy", help="For --out."
    )
    @report_option
    @reading_options
    @functools.wraps(body)
    def command(
        out: Path | None, layout: str, report: Path | None, scheduler: str | None, **options: Any
    ) -> None:
        reading = {name: options.pop(name) for name in READING}
        with running(out, report, reading, scheduler) as run:
            run.layout = layout
            body(run, **options)

    return command
