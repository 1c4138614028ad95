"""Options such as --paths, which take NAME=FILE or NAME=2030:1.6,2050:1.7."""

import math
import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from multistate.cli.file_option import Source, Table
from multistate.labels.align import nearest_hint
from multistate.labels.names import listing

FORMS = "NAME=FILE, NAME=2030:1.6,2050:1.7 or, with a sex or state, NAME=F:2050:88"


@dataclass(frozen=True, repr=False)
class Entry:
    """A file or a number under a name, for some `labels`. No `value` removes earlier entries."""

    name: str
    labels: tuple[str, ...]
    year: float | None
    value: Source | float | None

    def __str__(self) -> str:
        value = self.value.path if isinstance(self.value, Source) else self.value
        parts = [*self.labels, self.year, value]
        texts = [f"{x:.12g}" if isinstance(x, float) else x for x in parts if x is not None]
        return f"{self.name}={':'.join(texts)}"

    @property
    def sources(self) -> list[Source]:
        """The file that it names, if any."""
        return [self.value] if isinstance(self.value, Source) else []

    def replaces(self, other: "Entry") -> bool:
        """Whether `other` is of this name, and for these labels or a part of them."""
        return self.name == other.name and {*self.labels} <= {*other.labels}


def overridden(base: Sequence[Entry], changes: Sequence[Entry]) -> tuple[Entry, ...]:
    """The entries of `base` that `changes` leave alone, and then those."""
    for change in changes:
        if change.value is None and not any(change.replaces(entry) for entry in base):
            name = ".".join([change.name, *change.labels])
            raise click.BadParameter(f"{name} = false removes nothing: the base has no such entry.")
    kept = [entry for entry in base if not any(change.replaces(entry) for change in changes)]
    return (*kept, *(entry for entry in changes if entry.value is not None))


def _number(text: str) -> float | None:
    try:
        return number if math.isfinite(number := float(text)) else None
    except ValueError:
        return None


def _dated(name: str, keys: Sequence[str], value: float) -> Entry:
    """The last key is the year, if it is a number."""
    year = _number(keys[-1]) if keys else None
    return Entry(name, tuple(keys if year is None else keys[:-1]), year, value)


class Named(click.ParamType):  # type: ignore[type-arg]
    """One use of the option, as a list of entries. Its name is one of `names`."""

    name = "named values"

    def __init__(self, names: Collection[str], metavar: str) -> None:
        self.names, self.metavar = names, metavar

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.metavar

    def _known(self, name: str, param: click.Parameter) -> str:
        if (known := name.strip().replace("-", "_")) not in self.names:
            hint = nearest_hint(known, self.names)
            self.fail(f"{name!r} is unknown{hint}. Use {listing(self.names, 9)}.", param)
        return known

    def _file(self, name: str, labels: Sequence[str], text: str, param: click.Parameter) -> Entry:
        source = Table(name, keyed=True).convert(f"{name}={text}", param, None)
        return Entry(name, tuple(labels), None, source)  # type: ignore[arg-type]

    def _typed(self, name: str, text: str, param: click.Parameter) -> list[Entry]:
        items = [[part.strip() for part in item.split(":")] for item in text.split(",")]
        is_file = any(os.path.exists(os.path.expanduser(x)) for x in (text, items[0][0]))
        if (is_file and len(items[0]) == 1) or all(_number(item[-1]) is None for item in items):
            return [self._file(name, (), text, param)]
        entries: list[Entry] = []
        for *keys, last in items:
            if (value := _number(last)) is None or (not keys and len(items) > 1):
                self.fail(f"{text!r} is unclear at {last!r}. Write {FORMS}.", param)
            entry = _dated(name, keys, value)
            # Labels hold for the years that follow them.
            labels = entry.labels or (entries[-1].labels if entries else ())
            entries.append(Entry(name, labels, entry.year, value))
        return entries

    def convert(self, value: Any, param: Any, ctx: Any) -> list[Entry]:
        if isinstance(value, Entry):
            return [value]
        name, _, text = str(value).partition("=")
        if not text:
            self.fail(f"{value!r} is not {FORMS}.", param, ctx)
        return self._typed(self._known(name, param), text, param)

    def _nested(
        self, keys: list[str], value: object, folder: Path, param: click.Parameter
    ) -> Iterator[Entry]:
        name, labels = keys[0], keys[1:]
        if value is False:
            yield Entry(name, tuple(labels), None, None)
        elif isinstance(value, dict) and value:
            for key, part in value.items():
                yield from self._nested([*keys, key], part, folder, param)
        elif isinstance(value, list) and value:
            for part in value:
                yield from self._nested(keys, part, folder, param)
        elif isinstance(value, str):
            for entry in self._typed(name, value, param):
                if entry.sources:
                    yield self._file(name, labels, str(folder / value), param)
                else:
                    yield Entry(name, (*labels, *entry.labels), entry.year, entry.value)
        elif isinstance(value, int | float) and value is not True and math.isfinite(value):
            yield _dated(name, labels, float(value))
        else:
            self.fail(
                f"{'.'.join(keys)} is {value!r}. Give a number, a file or a table such as "
                "{2030 = 1.6}; or false, to remove it.",
                param,
            )

    def from_toml(self, table: object, folder: Path, param: click.Parameter) -> list[Entry]:
        """The entries of a TOML table, or of texts as they are typed. Files are in `folder`."""
        pairs = table.items() if isinstance(table, dict) else None
        texts = table if isinstance(table, list) else [table]
        return [
            entry
            for name, value in (pairs if pairs is not None else map(_split, texts))
            for entry in self._nested([self._known(name, param)], value, folder, param)
        ]


def _split(text: object) -> tuple[str, str | None]:
    name, _, value = str(text).partition("=")
    return name, value or None


def with_configured(
    context: click.Context, option: click.Parameter, uses: Sequence[list[Entry]]
) -> tuple[Entry, ...]:
    """All the option's entries: those typed, and those of --config under other names."""
    typed = context.get_parameter_source(str(option.name)) is ParameterSource.COMMANDLINE
    configured = (context.default_map or {}).get(str(option.name), ()) if typed else ()
    return overridden(overridden((), configured), [entry for use in uses for entry in use])
