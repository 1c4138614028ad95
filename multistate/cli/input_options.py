"""The options that say how to read the inputs, for all of them or for one."""

import os
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import click

from multistate.cli.file_option import Source
from multistate.cli.options import together
from multistate.errors import MultistateError
from multistate.io.description import load_entries
from multistate.io.read_options import MOST_BYTES, MOST_CELLS
from multistate.labels.align import nearest_hint

FLAGS = {
    "select": "--select",
    "columns": "--column",
    "labels": "--label",
    "sheet": "--sheet",
    "table": "--table",
    "description": "--description",
    "across": "--across",
    "decimal": "--decimal",
    "dash": "--dash",
    "missing": "--missing",
    "total_rows": "--total-rows",
    "aggregates": "--aggregates",
    "repeats": "--repeats",
    "encoding": "--encoding",
    "max_cells": "--max-cells",
    "max_bytes": "--max-bytes",
}
PAIRS = {"select": "DIM=LABEL", "columns": "THEIRS=DIM", "labels": "THEIRS=YOURS"}
NUMBERS = ("dash", "max_cells", "max_bytes")
CHOICES = ("decimal", "total_rows", "aggregates", "repeats")


class _Choice(click.Choice):  # type: ignore[type-arg]
    """A choice that may follow the name of an input."""

    def convert(self, value: Any, param: Any, ctx: Any) -> str:
        prefix, colon, choice = value.rpartition(":")
        return f"{prefix}{colon}{super().convert(choice, param, ctx)}"


def _option(name: str, text: str, **how: Any) -> Any:
    how.setdefault("metavar", PAIRS.get(name))
    return click.option(FLAGS[name], name, multiple=True, help=text, **how)


reading_options = together(
    _option("columns", "Reading: name a column; THEIRS= ignores it."),
    _option(
        "labels", "Reading: rename a label; THEIRS= leaves it out; DIM:THEIRS= in one dimension."
    ),
    _option("sheet", "Reading: the workbook's sheet."),
    _option("table", "Reading: one of several tables below one another.", metavar="N"),
    _option(
        "description",
        "Reading: the layout, as saved by `inspect`, or one entry of it such as cells=B4:H60.",
        metavar="FILE.toml|KEY=VALUE",
    ),
    _option("across", "Reading: the dimension across the columns.", metavar="DIM"),
    _option("decimal", "Reading: the decimal mark.", type=_Choice([".", ","])),
    _option("dash", "Reading: what '-' stands for.  [default: 0]", metavar="0|nan"),
    _option("missing", "Reading: a further mark of a missing value."),
    _option(
        "total_rows",
        "Reading: what to do with totals.  [default: check]",
        type=_Choice(["check", "drop", "keep"]),
    ),
    _option(
        "aggregates",
        "Reading: what to do with labels that are the sum of others.  [default: warn]",
        type=_Choice(["warn", "drop", "keep"]),
    ),
    _option(
        "repeats",
        "Reading: what to do with repeated rows.  [default: error]",
        type=_Choice(["error", "sum"]),
    ),
    _option("encoding", "Reading: the text's code page."),
    _option("max_cells", f"Reading: the largest array.  [default: {MOST_CELLS:g}]", metavar="N"),
    _option(
        "max_bytes", f"Reading: the largest unpacked file.  [default: {MOST_BYTES:g}]", metavar="N"
    ),
)
input_options = together(
    _option(
        "select",
        "Pick from every input that has DIM: year=2011, sex=F,M or age=15..64. This and the "
        "reading options may repeat, and may start with one input's flag or file: "
        "population:year=2011.",
    ),
    reading_options,
)


@dataclass(frozen=True)
class Rule:
    """One use of an option: as `typed`, and what it says. `sources` is None if it is for all."""

    name: str
    typed: str
    key: str | None
    value: Any
    sources: tuple[Source, ...] | None

    def __str__(self) -> str:
        return f"{FLAGS[self.name]} {self.typed}"


def _description(text: str) -> str | dict[str, Any]:
    """A file's name, or one entry as TOML has it. Text needs no quotes."""
    key, equals, value = text.partition("=")
    if not equals or os.path.exists(text):
        return text
    try:
        return tomllib.loads(text)
    except ValueError:
        return {key.strip(): value.strip()}


def _rule(name: str, typed: str, text: str, sources: tuple[Source, ...] | None) -> Rule:
    if name in PAIRS:
        key, equals, value = text.partition("=") if name == "select" else text.rpartition("=")
        if not equals or (name == "select" and not (key and value)):
            raise MultistateError(f"{FLAGS[name]} takes {PAIRS[name]}, not {typed!r}.")
        return Rule(name, typed, key.strip() if name == "select" else key, value or None, sources)
    special: dict[str, Callable[[str], Any]] = {"table": int, "description": _description}
    convert = special.get(name, float if name in NUMBERS else str)
    try:
        return Rule(name, typed, None, convert(text), sources)
    except ValueError:
        raise MultistateError(f"{FLAGS[name]} takes a number, not {typed!r}.") from None


def prefix_hint(text: str, sources: Sequence[Source]) -> str:
    """A sentence for an option that seems meant for one input, but names none."""
    prefix, colon, _ = text.rpartition(":")
    names = [name for source in sources for name in (source.prefix, source.path)]
    return (
        f" No input is called {prefix!r}{nearest_hint(prefix, names)}." if prefix and colon else ""
    )


def _readings(name: str, typed: str, sources: Sequence[Source]) -> Iterator[Rule]:
    """What an option can mean."""
    for at in reversed([k for k, character in enumerate(typed) if character == ":"]):
        named = tuple(source for source in sources if source.answers_to(typed[:at]))
        if named and (name not in PAIRS or "=" in typed[at:]):
            if name in ("columns", "labels", "missing"):  # Their own may hold a colon.
                yield _rule(name, typed, typed, None)
            yield _rule(name, typed, typed[at + 1 :], named)
            return
    if ":" in typed and name in (*NUMBERS, *CHOICES, "encoding"):
        raise MultistateError(f"{FLAGS[name]} {typed} is unclear.{prefix_hint(typed, sources)}")
    yield _rule(name, typed, typed, None)


def parse_rules(options: Mapping[str, Sequence[str]], sources: Sequence[Source]) -> list[Rule]:
    """The rules, with those for one input last, since they win."""
    rules = [
        rule
        for name, texts in options.items()
        for typed in texts
        for rule in _readings(name, typed, sources)
    ]
    return sorted(rules, key=lambda rule: rule.sources is not None)


def reading_arguments(rules: Sequence[Rule]) -> tuple[dict[str, Any], list[Rule]]:
    """The arguments of `read_table` that one input's rules make, and the rules that count."""
    adding = ("missing", "description")
    winning = {
        (rule.name, rule.typed if rule.name in adding else rule.key): rule
        for rule in rules
        if rule.name != "select"
    }
    arguments: dict[str, Any] = {}
    for rule in winning.values():
        if rule.name in adding:
            arguments.setdefault(rule.name, []).append(rule.value)
        elif rule.key is None:
            arguments[rule.name] = rule.value
        else:
            arguments.setdefault(rule.name, {})[rule.key] = rule.value
    if parts := arguments.get("description"):
        entries = (part if isinstance(part, dict) else load_entries(part) for part in parts)
        merged = {key: value for part in entries for key, value in part.items()}
        arguments["description"] = parts[0] if len(parts) == 1 else merged
    return arguments, list(winning.values())
