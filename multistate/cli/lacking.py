"""What a run lacks or has in the wrong place, named all at once and not one run at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import click
import xarray as xr

from multistate.cli.file_option import Source
from multistate.cli.run import BadInput, Run
from multistate.errors import LabelError, MultistateError
from multistate.labels.align import on_diagonal
from multistate.labels.names import AGE, MATRIX, YEAR, listing

Options = Mapping[str, Any]
CENSUS_YEARS = "the years between the census's two dates, as in --interval 5"
CENSUS_AGES = (
    "--age-at is needed with a census table: its ages are usually at the end of the interval, "
    "which is --age-at end."
)
PER_PERSON = 10  # Values above this are no probabilities, nor rates of moving between two states.


class Gathered(click.Option):
    """A required option that the command asks for itself, with all else that is missing."""

    def value_is_missing(self, value: Any) -> bool:
        return False


def flag_of(name: str) -> str:
    """An option's name as it is typed."""
    return f"--{name.replace('_', '-')}"


def required(run: Run, options: Options) -> list[str]:
    """What to say of each `Gathered` option that is not given."""
    gathered = (x for x in run.context.command.params if isinstance(x, Gathered))
    return [f"{x.opts[0]} is needed. {x.help}" for x in gathered if options[str(x.name)] is None]


def none_of(options: Options, names: Iterable[str]) -> list[str]:
    """What to say if none of these alternatives is given."""
    if any(options[name] is not None for name in names):
        return []
    return [f"Give exactly one of {', '.join(map(flag_of, names))}."]


def ask_for(missing: list[str], by_files: Callable[[], list[str]] = list) -> None:
    """Stop if anything is `missing`, and then add what the files show to be missing too."""
    if not missing:
        return
    with suppress(MultistateError, OSError):  # A file's own fault is told once the options are.
        missing = [*missing, *by_files()]
    if len(missing) == 1:
        raise BadInput(missing[0])
    raise BadInput("\n  - ".join([f"{len(missing)} things are missing:", *missing]))


def has_ages(run: Run, source: Source | None) -> bool:
    """Whether an input is given, and is by age."""
    return source is not None and AGE in run.files.table(source, ages=False).dims


def which_year(run: Run, population: Source | None, *counts: Source | None) -> list[str]:
    """What to say if counts with no year are to be divided by a population with several."""
    given = [source for source in counts if source is not None]
    if population is None or not given:
        return []
    people = run.files.table(population)
    undated = [x.name for x in given if YEAR not in run.files.table(x, ages=False).coords]
    if people.sizes.get(YEAR, 1) == 1 or not undated:
        return []
    years = people[YEAR].values
    # Other inputs, such as a register, may need their own years.
    dated = any(YEAR in x[0].dims for s, x in run.files.tables.items() if x and s is not population)
    return [
        f"--population has the years {listing(years)}, and {undated[0]} does not say which it is "
        f"for. Pick that year, as with --select {'population:' * dated}year={years[0]}."
    ]


def refuse_counts(table: xr.DataArray, source: Source, kind: str, way: str) -> None:
    """Point a census's counts, given as "probabilities" or "rates", to `way`."""
    if table.chunks or not {*MATRIX} <= {*table.dims} or not table.max() > PER_PERSON:
        return
    rows = table.sum(MATRIX[1])
    if kind == "probabilities" and (abs(rows - 100) < 25).all():
        raise BadInput(f"Rows of {source.name} look like percentages: divide them by 100.")
    moving = table.where(~on_diagonal(table), 0)
    if kind == "rates" and not (moving.max() > PER_PERSON and moving.sum() < rows.sum() / 4):
        return  # Without stayers they may be moves, of which the library tells.
    raise BadInput(
        f"{source.name} looks like counts, not {kind}: it reaches {float(table.max()):,.0f}. For "
        f"persons by residence at two dates, as from a census, use {way}."
    )


@contextmanager
def doubting_interval(run: Run, options: Options) -> Iterator[None]:
    """Where the library would advise the --age-at end that was given, point to --interval."""
    try:
        yield
    except LabelError as error:
        problem, advised, _ = run.worded(error).partition(" A census's ages are at the end")
        if not advised or options["age_at"] != "end":
            raise
        raise BadInput(
            f"{problem} Or is --interval {options['interval']:g} too short? A census that asks "
            "about five years ago starts at age 5, and takes --interval 5."
        ) from error
