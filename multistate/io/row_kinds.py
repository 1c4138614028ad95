"""Tell rows of values from headers and notes."""

import itertools
import re
from dataclasses import replace

from multistate.io.cells import Rows
from multistate.io.numbers import Stored, is_marker, looks_numeric
from multistate.io.read_options import Options
from multistate.io.words import clean, is_note
from multistate.labels.spelling import parse_year

Row = list[str]
_NOTES_BEGIN = re.compile(r"(footnotes?|symbol legend|renvois?|légende) ?:?|_{5,}", re.I)


def filled(row: Row) -> int:
    """The number of cells that hold anything."""
    return len(row) - row.count("")


def extent(row: Row) -> int:
    """The number of cells up to the last that holds anything."""
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return end


def _unpacked(rows: list[Row]) -> list[Row]:
    """Eurostat's first column, such as "sex,age,geo\\time", as the columns that it packs."""
    commas = rows[0][0].count(",") if rows else 0
    if not commas or "\\" not in rows[0][0] or any(row[0].count(",") != commas for row in rows):
        return rows
    return [[*row[0].split(","), *row[1:]] for row in rows]


def tidied(source: Rows) -> Rows:
    """Clean cells, without empty rows and comments."""
    known: dict[str, str] = {}
    rows, lines = [], []
    for raw, line in zip(source.cells, source.lines, strict=True):
        row = [
            text if type(text) is Stored else known.get(text) or known.setdefault(text, clean(text))
            for text in raw
        ]
        if any(row) and not (
            row[0].startswith("#") and (filled(row) == 1 or row[0].startswith("# "))
        ):
            rows.append(row)
            lines.append(line)
    return replace(source, cells=_unpacked(rows), lines=lines)


def is_column_numbers(row: Row) -> bool:
    """Whether a row numbers the columns as (1), (2), (3), which a workbook stores as -1, -2, -3."""
    texts = [text for text in row if text]
    return len(texts) > 1 and all(
        text in (f"({k})", f"-{k}", f"[{k}]") for k, text in enumerate(texts, 1)
    )


def holds_measurements(row: Row) -> bool:
    """Whether a row has numbers that could not head columns, as years or rising ages could."""
    numbers = [text for text in row[1:] if looks_numeric(text)]
    if all(parse_year(text) is not None for text in numbers) or is_column_numbers(row):
        return False
    whole = [int(text) for text in numbers if text.isdecimal() and len(text) < 12]
    return len(whole) < max(len(numbers), 2) or any(a >= b for a, b in itertools.pairwise(whole))


def has_values(row: Row, options: Options) -> bool:
    """Whether a row has a number or a mark beyond its first cell."""
    return any(looks_numeric(text) or (text and is_marker(text, options)) for text in row[1:])


def repeats_header(row: Row, header: list[Row]) -> bool:
    """Whether a row is one of the header's, perhaps with "(continued)" after its first cell."""
    return any(
        row == own or (own[0] and row[0].startswith(f"{own[0]} ") and row[1:] == own[1:])
        for own in header
    )


def before_notes(rows: list[Row], lines: list[int], padded: int, options: Options) -> int:
    """How many rows precede the notes at the end. A row of values has at least `padded` cells."""
    end = len(rows)
    for k in range(len(rows) - 1, 0, -1):
        if has_values(rows[k], options) and not is_note(rows[k][0]):
            break
        end = k if _NOTES_BEGIN.fullmatch(rows[k][0]) else end
    for k in range(end - 1, 0, -1):
        row = rows[k]
        noted = is_note(row[0]) and (":" in row[0] or " " in row[0] or not all(row))
        if not noted and (has_values(row, options) or any(row[0] == x[0] for x in rows[:k])):
            break
        # A label whose values are all missing looks like a note, unless that is set apart or long.
        apart = lines[k] - lines[k - 1] > lines[1] - lines[0] or (
            k == 1 and lines[1] - lines[0] > 1
        )
        if noted or (filled(row) == 1 and (apart or len(row) < padded or row[0].count(" ") > 4)):
            end = k
    return end
