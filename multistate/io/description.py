"""How a table is laid out, as a plain value that can be saved, corrected and passed back."""

import json
import os
import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from multistate.errors import ReadError
from multistate.io.addresses import parse_range, parse_spans, position
from multistate.labels.align import nearest_hint

FORMAT = 1
DIRECTIONS = ("rows are origins", "rows are destinations")
# The arguments of `read_table` that a description can hold.
SETTINGS = (
    *("sheet", "table", "value", "decimal", "dash", "missing", "total_rows", "aggregates"),
    *("repeats", "encoding", "columns", "labels"),
)


@dataclass(frozen=True)
class Description:
    """Columns go by letter and rows by number, as in a spreadsheet. See docs/guides/reading.md.

    Without `cells` and `header_rows` the table is looked for, and without `down` the roles of its
    columns are guessed.
    """

    layout: str | None = None
    cells: str | None = None
    header_rows: int | None = None
    header_shift: int | None = None
    skip_rows: str | None = None
    down: Mapping[str, str] | None = None
    across: Mapping[str, int] = field(default_factory=dict)
    direction: str | None = None
    names: Sequence[int] | None = None
    values: str | None = None
    beside: str | None = None
    stayers: str | None = None
    ignore: str | None = None
    order: Sequence[str] = ()
    digits: Mapping[str, int] = field(default_factory=dict)
    trim: Sequence[str] = ()
    flags: Sequence[str] = ()
    unit: str | None = None
    scale: float | None = None
    totals: Mapping[str, Sequence[str]] = field(default_factory=dict)
    known_aggregates: Mapping[str, Sequence[str]] = field(default_factory=dict)
    expect: Mapping[str, str] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)

    def entries(self) -> dict[str, Any]:
        """What is stated, as TOML holds it."""
        stated = {each.name: getattr(self, each.name) for each in fields(self)}
        settings = dict(stated.pop("settings"))
        for name in settings.keys() & {"columns", "labels"}:  # TOML has no None.
            settings[name] = {old: new or "" for old, new in settings[name].items()}
        return {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in ({"format": FORMAT} | stated | settings).items()
            if value not in (None, (), [], {}) or (key in ("down", "names") and value is not None)
        }

    def is_structural(self) -> bool:
        """Whether it says anything that only a table of cells can follow."""
        return bool(self.entries().keys() - {"format", "layout", "unit", "scale", *SETTINGS})


def _kind(*types: type, words: str) -> Callable[[Any], Any]:
    def checked(value: Any) -> Any:
        if not isinstance(value, types) or isinstance(value, bool):
            raise ValueError(f"{value!r} is not {words}")
        return value

    return checked


_text, _real = _kind(str, words="text"), _kind(int, float, words="a number")
_word = _kind(str, int, float, words="text or a number")


def _count(value: Any) -> int:
    if not 0 <= _kind(int, words="a whole number")(value) < 10**9:
        raise ValueError(f"{value} is out of range")
    return int(value)


def _each(check: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    return lambda value: tuple(map(check, value if isinstance(value, list | tuple) else [value]))


def _keyed(check: Callable[[Any], Any]) -> Callable[[Any], dict[str, Any]]:
    table = _kind(Mapping, words="a table of names and values")
    return lambda value: {str(key): check(entry) for key, entry in table(value).items()}


_labels = _each(lambda value: str(_word(value)))


def _spans(value: Any) -> str:
    parse_spans(text := ",".join(_labels(value)))
    return text


def _parts(value: Any) -> str:
    for part in (text := "+".join(_labels(value))).split("+"):
        position(part)
    return text


def _by_column(check: Callable[[Any], Any]) -> Callable[[Any], dict[str, Any]]:
    return lambda value: {
        key: entry for key, entry in _keyed(check)(value).items() if position(key) >= 0
    }


def _direction(value: Any) -> str:
    if value not in DIRECTIONS:
        raise ValueError(f"it is {DIRECTIONS[0]!r} or {DIRECTIONS[1]!r}")
    return str(value)


def _scale(value: Any) -> Any:
    if not 0 < _real(value) < float("inf"):
        raise ValueError("it must be above 0")
    return value


def _renaming(value: Any) -> Any:
    if isinstance(value, Mapping):
        return _keyed(_renaming)(value)
    return None if value in (None, "") else str(_word(value))


_CHECKS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("layout", "unit", "value", "decimal", "encoding"), _text),
    **dict.fromkeys(("total_rows", "aggregates", "repeats"), _text),
    **dict.fromkeys(("header_rows", "header_shift", "table"), _count),
    **dict.fromkeys(("skip_rows", "values", "beside", "stayers", "ignore"), _spans),
    **dict.fromkeys(("order", "flags", "missing"), _labels),
    **dict.fromkeys(("totals", "known_aggregates"), _keyed(_labels)),
    "columns": _keyed(lambda value: (value and _text(value)) or None),
    "labels": _keyed(_renaming),
    "cells": lambda value: str(parse_range(_text(value))),
    "down": _keyed(_parts),
    "across": _keyed(_count),
    "direction": _direction,
    "names": _each(_count),
    "digits": _by_column(lambda value: min(_count(value), 99)),
    "expect": _by_column(_text),
    "trim": _each(lambda value: re.compile(_text(value)).pattern),
    "scale": _scale,
    "dash": _real,
    "sheet": _kind(str, int, words="a sheet's name or number"),
}


def load_entries(source: str | os.PathLike[str]) -> dict[str, Any]:
    """The entries of a TOML file."""
    try:
        return tomllib.loads(Path(source).expanduser().read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ReadError(f"The description {source} cannot be read as TOML: {cause}.") from error


def parse_description(source: Any) -> Description:
    """The description in a TOML file or a mapping, checked."""
    if not isinstance(source, str | os.PathLike | Mapping):
        raise ReadError(f"`description` must be a path or a mapping, not {type(source).__name__}.")
    entries = dict(source) if isinstance(source, Mapping) else load_entries(source)
    if (version := entries.pop("format", FORMAT)) != FORMAT:
        raise ReadError(
            f"The description has format {version!r}, and this version reads format {FORMAT}. "
            "Upgrade the package."
        )
    stated = {}
    for key, value in entries.items():
        if key not in _CHECKS:
            raise ReadError(
                f"The description has the unknown key {key!r}{nearest_hint(key, list(_CHECKS))}."
            )
        try:
            stated[key] = _CHECKS[key](value)
        except (ValueError, re.error) as error:
            raise ReadError(f"The description's {key!r} is wrong: {error}.") from None
    idle = sorted(stated.keys() & {"across", "names", "values", "beside", "stayers"})
    if idle and "down" not in stated:
        raise ReadError(
            f"The description's {idle[0]!r} needs 'down' too, with the column of each dimension "
            'that runs down, as in {origin = "A"}.'
        )
    settings = {key: stated.pop(key) for key in SETTINGS if key in stated}
    return Description(**stated, settings=settings)


def toml_value(value: Any) -> str:
    """A value as TOML writes it on one line."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(toml_entry(str(key), entry) for key, entry in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value)


def toml_entry(key: str, value: Any) -> str:
    """A key and its value as a line of TOML."""
    return (
        f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else toml_value(key)} = {toml_value(value)}"
    )
