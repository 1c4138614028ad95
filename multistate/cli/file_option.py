"""Options that name an input file."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import click


@dataclass(eq=False)
class Source:
    """One input. `flag` is empty for the command's argument, and `key` is the O of O=FILE."""

    flag: str
    path: str
    column: str | None = None
    usual: tuple[str, ...] = ()
    key: str | None = None
    scenario: str | None = None

    def __str__(self) -> str:
        spec = self.path + (f":{self.column}" if self.column else "")
        return f"{self.key}={spec}" if self.key else spec

    @property
    def name(self) -> str:
        """What a message calls it."""
        return f"{self.flag} {self}" if self.key or self.flag == "--margin" else self.short_name

    @property
    def short_name(self) -> str:
        """Its flag, or its file if it has none."""
        return self.flag or str(self)

    @property
    def prefix(self) -> str:
        """What confines an option to it."""
        return self.short_name.removeprefix("--")

    def answers_to(self, prefix: str) -> bool:
        """Whether `prefix` is its flag, or its file's name with or without folders."""
        if self.flag and prefix.removeprefix("--").replace("_", "-") == self.flag[2:]:
            return True
        own, parts = PurePath(self.path).parts, PurePath(prefix).parts
        return prefix == str(self) or (bool(parts) and own[-len(parts) :] == parts)


def sources_in(values: Iterable[object]) -> list[Source]:
    """The files in the values of some options, which may repeat or have `sources` of their own."""
    items = [x for value in values for x in (value if isinstance(value, tuple) else [value])]
    return [s for x in items for s in ([x] if isinstance(x, Source) else getattr(x, "sources", ()))]


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def way_to_set(name: str, context: click.Context, *, configured: bool) -> str:
    """Advice on giving a number as a path or constraint called `name`, if the command has one."""
    for option in context.command.params:
        if option.name in ("paths", "constraints") and name in getattr(option.type, "names", ()):
            way = f"{option.name}.{name}" if configured else f"--{option.name} {name}=..."
            return f" To set its level, write {way}{'.' * configured}"
    return ""


class Table(click.ParamType):  # type: ignore[type-arg]
    """FILE or FILE:COLUMN, as a `Source`. Of several value columns, the first of `usual` is read.

    It may also be a `number` or one of some `words`; if `keyed`, it is NAME=FILE.
    """

    name = "table"

    def __init__(
        self, *usual: str, number: bool = False, words: tuple[str, ...] = (), keyed: bool = False
    ) -> None:
        self.usual, self.number, self.words, self.keyed = usual, number, words, keyed

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        file = "O=FILE[:COLUMN]" if self.keyed else "FILE[:COLUMN]"
        return "|".join([*self.words, *["NUMBER"] * self.number, file])

    def _is_file(self, text: str) -> bool:
        return text not in self.words and not (self.number and _is_number(text))

    def within(self, folder: PurePath, text: str) -> str:
        """The option's text, with any file in it taken from `folder`."""
        if self.keyed and "=" in text:
            key, _, spec = text.partition("=")
            return f"{key}={folder / spec}"
        return str(folder / text) if self._is_file(text) else text

    def convert(self, value: Any, param: Any, ctx: Any) -> Source | float | str:
        if not isinstance(value, str):
            return value  # type: ignore[no-any-return]
        if not self._is_file(value):
            return value if value in self.words else float(value)
        key = None
        if self.keyed:
            if "=" not in value:
                self.fail(f"{value!r} is not COMPONENT=FILE.", param, ctx)
            key, _, value = value.partition("=")
        path, colon, column = value.rpartition(":")
        if not colon or os.path.exists(value) or not os.path.exists(os.path.expanduser(path)):
            path, column = value, ""
        if (self.words or self.number) and not os.path.exists(os.path.expanduser(path)):
            others = ", ".join([*map(repr, self.words), *["a number"] * self.number])
            self.fail(f"{value!r} is not {others} or a file.", param, ctx)
        if _is_number(value) and not os.path.exists(value) and ctx is not None:
            way = way_to_set(param.name, ctx, configured=False)
            self.fail(f"{value} is a number, and a file is needed.{way}", param, ctx)
        flag = param.opts[0] if isinstance(param, click.Option) else ""
        return Source(flag, path, column or None, self.usual, key)
