"""How to read a table, and how to say what went wrong."""

import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from multistate.errors import MultistateError, MultistateWarning, ReadError
from multistate.io.description import Description, toml_entry
from multistate.io.words import clean
from multistate.labels.names import listing, show
from multistate.wording import either, wordings

Renaming = Mapping[str, str | None] | Callable[[str], str | None]
Labels = Renaming | Mapping[str, Renaming | str | None]
MOST_CELLS = 10**9
MOST_BYTES = 2 * 10**9
FLAGS = {"columns": "--column", "labels": "--label"}
PATTERNS = {
    "value": "FILE:COLUMN",
    "columns": "--column THEIRS=DIM",
    "labels": "--label THEIRS=YOURS",
    "across": "--across DIM",
}
# The options that some formats have no use for, and what each is unless it is given.
DEFAULTS = {
    "sheet": None,
    "table": None,
    "across": None,
    "decimal": None,
    "encoding": None,
    "missing": (),
    "dash": 0.0,
    "repeats": "error",
    "total_rows": "check",
    "aggregates": "warn",
}
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?(e[-+]?\d+)?", re.ASCII | re.I)
Unused = set[tuple[str, str | None]]


class ChoiceError(ReadError):
    """The source holds several things, and none of them was chosen."""

    candidates: Sequence[str] = ()


class SeveralValuesError(ChoiceError):
    """The table has several variables."""


class SeveralSheetsError(ChoiceError):
    """Several sheets hold tables."""


class SeveralTablesError(ChoiceError):
    """The sheet or file has several tables, one below the other."""


@dataclass(frozen=True)
class Options:
    """The arguments of `read_table`, and the source's name for messages.

    Reading fills `used` with the options that bore on the source, and `met` with the names that
    the keys of `columns`, `labels` and `chunks` could have matched. `intervals` gets the labels
    that were pandas intervals, not text. With `sampled`, a long source may give only its first and
    last rows, and the rest in bulk. With `translate`, headers in other languages name dimensions
    too, except those in `untranslated`.
    """

    name: str
    value: str | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)
    sheet: str | int | None = None
    table: int | None = None
    description: Description = field(default_factory=Description)
    labels: Labels = field(default_factory=dict)
    across: str | None = None
    decimal: str | None = None
    dash: float = 0.0
    missing: Sequence[str] = ()
    total_rows: str = "check"
    aggregates: str = "warn"
    repeats: str = "error"
    encoding: str | None = None
    max_cells: float = MOST_CELLS
    max_bytes: float = MOST_BYTES
    chunks: Mapping[str, int] | None = None
    sampled: bool = False
    translate: bool = False
    untranslated: Container[str] = ()
    used: set[str] = field(default_factory=set)
    met: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    intervals: set[str] = field(default_factory=set)

    def with_defaults(self, settings: Mapping[str, Any]) -> "Options":
        """These options, with a description's settings wherever they leave something open."""
        changed: dict[str, Any] = {}
        for name, value in settings.items():
            own = getattr(self, name)
            if name == "missing":
                changed[name] = tuple(dict.fromkeys([*own, *value]))
            elif isinstance(own, Mapping):
                changed[name] = scoped(value) | dict(own)
            elif own == DEFAULTS.get(name):
                changed[name] = value
        return replace(self, **changed)

    def marks(self) -> list[float]:
        """The marks of a missing value that are numbers."""
        return [float(mark) for mark in self.missing if _NUMBER.fullmatch(mark)]

    def unused(self) -> Unused:
        """The options given, and the keys, that reading had no use for."""
        titles = {title.casefold() for title in self.met["columns"]}
        labels = self.labels if isinstance(self.labels, Mapping) else {}
        given = {name for name, default in DEFAULTS.items() if getattr(self, name) != default}
        given |= {"description"} if self.description.is_structural() else set()
        return {
            *((name, None) for name in given - self.used),
            *(("columns", key) for key in self.columns if clean(key).casefold() not in titles),
            *(("labels", key) for key in labels if key not in self.met["labels"]),
            *(("chunks", key) for key in self.chunks or {} if key not in self.met["chunks"]),
        }

    def error(self, problem: str, line: int | None = None) -> ReadError:
        """An error that names the source, and the line if there is one."""
        return ReadError(f"{self.name}{'' if line is None else f', line {line}'}: {problem}")

    def choose(self, candidates: Sequence[str], line: int | None = None) -> str:
        """The one variable to read."""
        if self.value is None and len(candidates) == 1:
            return candidates[0]
        alike = [name for name in candidates if name.casefold() == str(self.value).casefold()]
        if self.value in candidates or (self.value is not None and len(alike) == 1):
            return str(self.value) if self.value in candidates else alike[0]
        has = (
            "there are several value columns"
            if self.value is None
            else f"there is no value column {show(self.value)}"
        )
        # Only a table of cells with nothing across yet can have its columns taken as labels.
        free = self.description.down is not None and not (self.description.across or self.across)
        hint = f" If they are the labels of one dimension, name it with {option('across')}." * free
        if self.across and self.across not in self.description.across:
            hint = f" They are variables in this layout, so {option('across')} cannot be applied."
        raise self.choice(
            SeveralValuesError,
            f"{has}; found {listing(candidates, 12)}. Choose with {option('value')}.{hint}",
            candidates,
            line,
        )

    def choice(
        self, kind: type[ChoiceError], problem: str, among: Sequence[str], line: int | None = None
    ) -> ChoiceError:
        """An error that holds what there is to choose from."""
        error = kind(wordings(self.error(problem, line)))
        error.candidates = among
        return error

    def check_cells(self, sizes: Mapping[str, int]) -> None:
        """Refuse an array over the limit, before it is made."""
        cells = 1
        for size in sizes.values():
            cells *= size
        if cells > self.max_cells:
            shape = " x ".join(f"{size:,} {dim}" for dim, size in sizes.items())
            raise self.error(
                f"the array would have {cells:,} cells ({shape}), over the limit of "
                f"{self.max_cells:,.0f}. Check the columns, or raise {option('max_cells')}."
            )

    def check_bytes(self, size: float) -> None:
        """Refuse contents over the limit, before they are unpacked."""
        if size > self.max_bytes:
            raise self.error(
                f"it unpacks to more than the limit of {self.max_bytes:,.0f} bytes. If you trust "
                f"it, raise {option('max_bytes')}."
            )


@contextmanager
def reading(options: Options, what: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one error."""
    try:
        yield
    except (MultistateError, MultistateWarning):
        raise
    except Exception as error:
        cause = (
            getattr(error, "strerror", None)
            or str(error).partition("\n")[0]
            or type(error).__name__
        )
        raise options.error(
            f"it cannot be read as {what}: {cause}. Check the path, or save it again."
        ) from error


def scoped(rules: Mapping[Any, Any]) -> dict[str, Any]:
    """Rules as the commands write them: one for a single dimension has the key "DIM:THEIRS".

    A function for a single dimension has the key "DIM:".
    """
    flat: dict[str, Any] = {}
    for key, rule in rules.items():
        if isinstance(rule, Mapping):
            flat |= {f"{key}:{theirs}": ours for theirs, ours in rule.items()}
        else:
            flat[f"{key}:" if callable(rule) else str(key)] = rule
    return flat


def option(name: str, value: Any = ...) -> str:
    """An option as Python takes it, or as the commands do. Without a value, its pattern."""
    flag = FLAGS.get(name, "--" + name.replace("_", "-"))
    if value is ...:
        python = "{...}" if name in FLAGS else "..."
        return either(f"`{name}={python}`", PATTERNS.get(name, flag))
    if isinstance(value, Mapping):
        pairs = scoped(value).items()
        words = [f"{theirs}={'' if ours is None else ours}" for theirs, ours in pairs]
    else:
        words = value if isinstance(value, list) else [value]
    command = " ".join(f"{flag} {shlex.quote(str(word))}" for word in words)
    return either(f"`{name}={value!r}`", command)


def describing(**entries: Any) -> str:
    """Entries of a description, as Python takes them or as the commands do."""
    flags = (f"--description {shlex.quote(toml_entry(*entry))}" for entry in entries.items())
    return either(f"`description={entries!r}`", " ".join(flags))


def inspect_hint() -> str:
    """Where to turn when no option fits."""
    return "see " + either("`inspect_table`", "`multistate inspect`")
