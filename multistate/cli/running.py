"""The options that every command has, and the frame in which each runs."""

import functools
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click

from multistate import relay
from multistate.cli.config import config_option
from multistate.cli.input_options import FLAGS, input_options
from multistate.cli.messages import in_flags
from multistate.cli.options import OUTPUT, Command, together
from multistate.cli.outputs import check_outputs
from multistate.cli.reporting import TYPED, write_report
from multistate.cli.run import BadInput, Run
from multistate.errors import MultistateError
from multistate.labels.intake import PartOverWholeWarning

SCHEDULERS = ("threads", "processes", "synchronous")
REPEATED = "multistate.repeated"


class Subcommand(click.Command):
    """A command that notes what was typed, and the options given twice: Click keeps the last."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[TYPED] = list(args)
        given = Counter(self.make_parser(ctx).parse_args(list(args))[2])
        ctx.meta[REPEATED] = [
            o.opts[0] for o, times in given.items() if times > 1 and not o.multiple
        ]
        return super().parse_args(ctx, args)


def _chunk_sizes(_context: Any, _option: Any, text: str | None) -> dict[str, int] | None:
    if text is None:
        return None
    pairs = [rule.partition("=") for rule in text.split(",")]
    if not all(size.strip().isdecimal() and int(size) for _, _, size in pairs):
        raise click.BadParameter(f"{text!r} is not a list of sizes such as draw=100,year=1.")
    return {dim.strip(): int(size) for dim, _, size in pairs}


dask_options = together(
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
report_option = click.option(
    "--report",
    type=OUTPUT,
    metavar="FILE.html",
    help="Write a page for readers: the answer, charts, tables, method and inputs.",
)


def _pool() -> ProcessPoolExecutor:
    """Workers for a whole run, set up as Dask's own are. It would start them for each compute."""
    from dask import config, multiprocessing, system

    if os.environ.get("PYTHONHASHSEED", "0") == "0":  # All workers must hash alike.
        os.environ["PYTHONHASHSEED"] = "6640"
    return ProcessPoolExecutor(
        config.get("num_workers", None) or system.CPU_COUNT,
        multiprocessing.get_context(),  # type: ignore[no-untyped-call]
        multiprocessing.initialize_worker_process,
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
    if scheduler == "processes":
        with _pool() as pool, dask.config.set(scheduler=scheduler, pool=pool):
            yield
    elif scheduler is None or scheduler in SCHEDULERS:
        with dask.config.set(scheduler=scheduler or "threads"):
            yield
    elif "://" in scheduler:
        with Client(scheduler):  # type: ignore[no-untyped-call]
            yield
    else:
        raise BadInput(
            f"--scheduler is {', '.join(SCHEDULERS)}, or an address that starts with tcp://."
        )


@contextmanager
def _one_message(worded: Callable[[BaseException], str]) -> Iterator[None]:
    try:
        yield
    except (MultistateError, OSError) as error:
        raise BadInput(worded(error)) from error
    except MemoryError as error:
        raise BadInput(
            f"There is not enough memory. {error} Use fewer states or draws, or --chunks."
        ) from error


@contextmanager
def running(
    outputs: Mapping[str, Path],
    reading: Mapping[str, Sequence[str]],
    chunks: dict[str, int] | None = None,
    scheduler: str | None = None,
) -> Iterator[Run]:
    """A run whose warnings are told once each, and whose bad input is one message and status 2.

    `outputs` holds the files that it will write, by flag.
    """
    context, report = click.get_current_context(), outputs.get("--report")
    with _one_message(lambda error: in_flags(error, context, {})):
        run = Run(context, reading, chunks)
        check_outputs(outputs, [source.path for source in run.sources])
    for flag in context.meta.get(REPEATED, ()):
        run.warn(f"{flag} is given more than once, and only the last counts.")
    try:
        with (
            _one_message(run.worded),
            run.progress.shown(),
            relay.listening(lambda warning: run.warn(run.worded(warning))),
            relay.muted(PartOverWholeWarning),  # --select has a check of its own for this.
            _dask(chunks, scheduler),
        ):
            yield run
            for source in run.unread:
                run.warn(f"{source.name} has no effect in this run.")
            if report is not None:
                write_report(run, report)
                run.printing.append(f"Wrote {report}")
    except BadInput:
        with suppress(BrokenPipeError):  # What was found or written before the error.
            click.echo("".join(f"{text}\n" for text in run.printing), nl=False)
        raise
    click.echo("\n".join(run.printing))


def runs(body: Callable[..., None]) -> Command:
    """Give a command the shared options, and a `Run` as its first argument."""

    @click.option(
        "--out",
        type=OUTPUT,
        help="Write the whole result: .csv, .tsv, .xlsx, .parquet, .nc or .zarr.",
    )
    @click.option(
        "--layout", type=click.Choice(["tidy", "matrix"]), default="tidy", help="For --out."
    )
    @report_option
    @config_option
    @input_options
    @dask_options
    @functools.wraps(body)
    def command(
        layout: str, chunks: dict[str, int] | None, scheduler: str | None, **options: Any
    ) -> None:
        outputs = {
            option.opts[0]: path
            for option in click.get_current_context().command.params
            if option.type is OUTPUT and (path := options[str(option.name)]) is not None
        }
        reading = {name: options.pop(name) for name in FLAGS}
        out, _ = options.pop("out"), options.pop("report")
        with running(outputs, reading, chunks, scheduler) as run:
            if out is None or out.suffix.lower() in (".nc", ".zarr"):
                run.idle("without --out" if out is None else f"on {out.suffix}", "layout")
            else:
                run.layout = layout
            run.out = out
            body(run, **options)

    return command
