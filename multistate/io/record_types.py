"""The type of each column of records that was stored as text: number, date, or label."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from multistate.errors import AssumptionWarning, warn
from multistate.io.numbers import Stored, looks_numeric, parse_numbers
from multistate.io.read_options import Options, option
from multistate.io.words import clean
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import DESTINATION, ORIGIN, STATE, listing

STATES = (ORIGIN, DESTINATION, STATE)
# Fewer than in a table: among records, "D" and "none" are likelier labels.
MARKS = {"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null"}
MARKS |= {".", "..", "...", "…", ":", "-", "–", "—"}
MANY = 1000
_CODE = re.compile(r"0\d+|\d{16,}")  # A float would lose the zeros, or the last digits.
_ISO = re.compile(r"\d{4}([-/])\d\d\1\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})")
_NAMED_MONTH = re.compile(r"(\d\d?)[- ]?([A-Za-z]{3})[- ]?(\d{4})")


@dataclass
class Column:
    """The distinct `texts` that are not missing, the line of each, and each row's, or -1."""

    texts: list[str]
    lines: Array
    codes: Array

    def spread(self, values: Any) -> Any:
        """A value for each row, from one for each text."""
        return pd.api.extensions.take(np.asarray(values), self.codes, allow_fill=True)


def _column(name: str, cells: Array, lines: Array, na_is_place: bool, options: Options) -> Column:
    codes, found = pd.factorize(cells)
    texts = [text if isinstance(text, Stored) else clean(text) for text in found]
    marks = MARKS | set(options.missing)
    if "NA" in texts and "NA" not in options.missing:
        others = set(texts) - marks
        among_codes = bool(others) and all(re.fullmatch("[A-Z]{2}", text) for text in others)
        if name in (ORIGIN, DESTINATION) and na_is_place:
            marks -= {"NA"}
        elif among_codes and name != DESTINATION:
            marks -= {"NA"}
            warn(
                f"{options.name}: 'NA' in {name!r} is taken as a code like the others. If it is a "
                f"missing value, say so with {option('missing', ['NA'])}.",
                AssumptionWarning,
            )
    kept = np.array([text not in marks for text in texts], dtype=bool)
    first = lines[np.unique(codes, return_index=True)[1]]
    positions = np.where(kept, np.cumsum(kept) - 1, -1)
    return Column([text for text in texts if text not in marks], first[kept], positions[codes])


def _holds_numbers(name: str, column: Column, options: Options) -> bool:
    if name in STATES or any(_CODE.fullmatch(text) for text in column.texts):
        return False
    if name == "person":  # "1.1" and "1.10" are two persons.
        return all(text.isdecimal() for text in column.texts)
    strays = [text for text in column.texts if not looks_numeric(text)]
    if strays and 5 * len(strays) <= len(column.texts):
        warn(
            f"{options.name}: {name!r} is read as text, since it holds {listing(strays, 3)} among "
            f"numbers. If that marks a missing value, say so with {option('missing', strays[:3])}."
        )
    return not strays


def _numbers(
    columns: Mapping[str, Column], delimiter: str | None, options: Options
) -> dict[str, Any]:
    """All the columns of numbers, under one decimal mark."""
    texts = np.array([text for own in columns.values() for text in own.texts], dtype=object)
    lines = np.concatenate([[], *(own.lines for own in columns.values())]).astype(int)
    values = parse_numbers(texts[:, None], lines, delimiter, options).ravel()
    typed, at = {}, 0
    for name, column in columns.items():
        own = values[at : at + len(column.texts)]
        at += len(own)
        if np.isfinite(own).all() and all(text.lstrip("-").isdecimal() for text in column.texts):
            own = own.astype(np.int64)
        elif (column.codes >= 0).all() and {x.lower() for x in column.texts} <= {"true", "false"}:
            own = own.astype(bool)
        typed[name] = column.spread(own)
    return typed


def _day_first(columns: Mapping[str, Column]) -> bool | None:
    """Whether dates such as 03/04/1990 have the day first, by all in the file. None if unclear."""
    dates = [
        found for own in columns.values() for found in map(_YEAR_LAST.fullmatch, own.texts) if found
    ]
    day = any(int(date[1]) > 12 or date[2] == "." for date in dates)
    month = any(int(date[3]) > 12 for date in dates)
    return day if day != month else None


def _dates(name: str, column: Column, day_first: bool | None, options: Options) -> Any:
    """The column as dates, or None if it holds something else."""
    if all(map(_ISO.fullmatch, column.texts)):
        texts, form = [text.replace("/", "-") for text in column.texts], "ISO8601"
    elif all(map(_NAMED_MONTH.fullmatch, column.texts)):
        texts, form = [_NAMED_MONTH.sub(r"\1 \2 \3", text) for text in column.texts], "%d %b %Y"
    elif not all(map(_YEAR_LAST.fullmatch, column.texts)):
        return None
    elif day_first is None:
        warn(
            f"{options.name}: {name!r} is read as text, since it is not clear whether "
            f"{column.texts[0]!r} has the day or the month first. Write dates as 1990-12-31."
        )
        return None
    else:
        texts = [_YEAR_LAST.sub(r"\1 \3 \4", text) for text in column.texts]
        form = "%d %m %Y" if day_first else "%m %d %Y"
    dates = pd.to_datetime(texts, format=form, errors="coerce")
    if (wrong := np.flatnonzero(dates.isna())).size:
        text = column.texts[wrong[0]]
        raise options.error(
            f"{text!r} in {name!r} is no date. Correct it; or if it marks a missing value, say so "
            f"with {option('missing', [text])}.",
            int(column.lines[wrong[0]]),
        )
    return column.spread(dates)


def _plain_numbers(name: str, cells: Array, options: Options) -> Array | None:
    """A long column at once, if it has only marks and numbers that no convention could change."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if len(cells) < MANY or name in STATES or options.decimal == ",":
        return None
    texts = pa.array(cells, pa.string())
    texts = pc.if_else(pc.is_in(texts, pa.array([*MARKS, *options.missing])), None, texts)

    def all_match(pattern: str) -> bool:
        return bool(pc.all(pc.match_substring_regex(texts, f"^(?:{pattern})$")).as_py())

    whole = r"-?(0|[1-9]\d{0,14})"
    if all_match(whole):
        values = texts.cast(pa.int64()).to_numpy(zero_copy_only=False, writable=True)
    elif name != "person" and all_match(whole + r"(\.\d+)?(e[-+]?\d+)?"):
        if all_match(whole + r"|-?[1-9]\d{0,2}\.\d{3}"):  # These may be thousands.
            return None
        values = texts.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    else:
        return None
    marked = np.isin(values, options.marks())
    return np.asarray(np.where(marked, np.nan, values) if marked.any() else values)


def typed_frame(
    cells: Mapping[str, Array], lines: Array, delimiter: str | None, options: Options
) -> pd.DataFrame:
    """Columns of text as numbers, dates or labels. Each distinct text is interpreted once."""
    na_is_place = ORIGIN in cells and bool((cells[ORIGIN] == "NA").any())
    plain = {name: _plain_numbers(name, own, options) for name, own in cells.items()}
    rest = [name for name in cells if plain[name] is None]
    columns = {name: _column(name, cells[name], lines, na_is_place, options) for name in rest}
    numeric = {name: own for name, own in columns.items() if _holds_numbers(name, own, options)}
    typed: dict[str, Any] = plain | _numbers(numeric, delimiter, options)
    texts = {name: own for name, own in columns.items() if name not in numeric}
    day_first = _day_first(texts)
    for name, column in texts.items():
        labels = name in (*STATES, "person")
        dates = None if labels else _dates(name, column, day_first, options)
        own = np.array([str(text) for text in column.texts], dtype=object)
        typed[name] = column.spread(own) if dates is None else dates
    return pd.DataFrame({name: typed[name] for name in cells})
