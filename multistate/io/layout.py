"""Find the header and the body among titles, notes and empty rows."""

from dataclasses import dataclass

import numpy as np

from multistate.io.cells import Rows
from multistate.io.numbers import Stored, is_marker, looks_numeric
from multistate.io.read_options import Options
from multistate.io.words import clean, dimension_named, is_note, words
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import ORIGIN

Row = list[str]
MOST_TITLE_ROWS = 40


@dataclass
class Grid:
    """A table's cells by row and column. `line` is that of the header."""

    header: Array
    body: Array
    lines: Array
    line: int

    def title(self, column: int) -> str:
        """The lowest text in a column's header."""
        return str(next((text for text in self.header[::-1, column] if text), ""))


def column_role(text: str, options: Options) -> str | None:
    """The dimension that a header cell names, by the user's word or the usual ones; "" to ignore
    it.
    """
    for theirs, ours in options.columns.items():
        if clean(str(theirs)).casefold() == text.casefold():
            return ours or ""
    return dimension_named(text) if len(text) < 80 else None


def _names_columns(row: Row, options: Options) -> bool:
    roles = {text: column_role(text, options) for text in row[:20] if text}
    # "TO" alone is likelier Tonga or Turin.
    return any(
        role and (words(text) != "to" or ORIGIN in roles.values()) for text, role in roles.items()
    )


def _filled(row: Row) -> int:
    return len(row) - row.count("")


def _extent(row: Row) -> int:
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return end


def _lowest_header(rows: list[Row], named: list[int], numeric: list[int], options: Options) -> int:
    """The header, given the rows that name columns and those that hold numbers."""
    found = named[0]
    above = rows[found - 1]
    if found in numeric and found and not above[0] and rows[found][1] and rows[found][1] in above:
        return found - 1  # "Origin" runs down the side of the first row of values.
    # Of stacked rows, or a title that happens to name columns, the lowest is the header.
    while found + 1 in named and (
        found + 1 not in numeric
        or rows[found + 1][0] == rows[found][0]
        or not rows[found][0]
        or column_role(rows[found + 1][0], options)
    ):
        found += 1
    return found


def _main_header(rows: list[Row], options: Options) -> int:
    """The header row that names the columns, or else the first that spans the table."""
    numeric = [k for k, row in enumerate(rows) if any(map(looks_numeric, row))]
    width = max((_extent(rows[k]) for k in numeric), default=max(map(_extent, rows)))
    if rows[0][0] in ("model", "term") and _filled(rows[0]) == width and 0 not in numeric:
        return 0  # Its labels, such as "origin", would pass for a header.
    named = [
        k
        for k, row in enumerate(rows[:MOST_TITLE_ROWS])
        if _names_columns(row, options)
        and _filled(row) > 1
        and not (is_note(row[0]) and _filled(row) < width)
    ]
    if not named:
        spanning = (
            k
            for k, row in enumerate(rows)
            if _filled(row) >= max(width - 1, min(width, 2))
            or (not row[0] and _filled(row) > 1 and _extent(row) == width)
        )
        return next(spanning, 0)
    return _lowest_header(rows, named, numeric, options)


def _continues_header(row: Row, main: Row, options: Options) -> bool:
    """Whether a row below the main header is header too. It must not be the first row of values."""
    if all(column_role(text, options) for text in row if text):  # The names of pandas' index.
        return True
    named = [k for k, text in enumerate(main[: len(row)]) if text and column_role(text, options)]
    if stub := [k for k in named if k == 0 or not looks_numeric(row[k])]:
        repeated = all(row[k] in ("", main[k]) for k in stub if k < _extent(main) - 1 or k == 0)
        return repeated and row[0] in ("", main[0])
    last = row[_extent(row) - 1]
    wordy = not any(map(looks_numeric, row)) and not is_marker(last, options)
    return not row[0] or (wordy and _extent(row) >= len(main) and main[0] in ("", row[0]))


def _without_notes(rows: list[Row], lines: list[int], padded: int, options: Options) -> int:
    """How many rows precede the notes at the end. A row of values has at least `padded` cells."""
    end = len(rows)
    for k in range(len(rows) - 1, 0, -1):
        row = rows[k]
        noted = is_note(row[0]) and (":" in row[0] or " " in row[0] or not all(row))
        values = any(looks_numeric(text) or (text and is_marker(text, options)) for text in row[1:])
        if not noted and (values or any(row[0] == other[0] for other in rows[:k])):
            break
        # A label whose values are all missing looks like a note, unless that is set apart or long.
        apart = lines[k] - lines[k - 1] > lines[1] - lines[0] or (
            k == 1 and lines[1] - lines[0] > 1
        )
        if noted or (_filled(row) == 1 and (apart or len(row) < padded or row[0].count(" ") > 4)):
            end = k
    return end


def _has_no_corner(header: Row, body: list[Row], options: Options) -> bool:
    """Whether R wrote this: row names, and no cell above them."""
    names, width = [row[0] for row in body], _extent(header)
    if not header[0] or max(map(_extent, body)) != width + 1 or len(set(names)) < len(names):
        return False
    # Else a separator inside each row's number would shift every column.
    plausible = not column_role(header[0], options) or all(name.isdigit() for name in names)
    return plausible and all(len(row) > width for row in body)


def _unpacked(rows: list[Row]) -> list[Row]:
    """Eurostat's first column, such as "sex,age,geo\\time", as the columns that it packs."""
    commas = rows[0][0].count(",")
    if not commas or "\\" not in rows[0][0] or any(row[0].count(",") != commas for row in rows):
        return rows
    return [[*row[0].split(","), *row[1:]] for row in rows]


def find_table(source: Rows, options: Options) -> Grid:
    """The header rows and the body, all of one width, with no empty row or column."""
    tidied: dict[str, str] = {}
    rows, lines = [], []
    for raw, line in zip(source.cells, source.lines, strict=True):
        row = [
            text
            if type(text) is Stored
            else tidied.get(text) or tidied.setdefault(text, clean(text))
            for text in raw
        ]
        if any(row) and not (
            row[0].startswith("#") and (_filled(row) == 1 or row[0].startswith("# "))
        ):
            rows.append(row)
            lines.append(line)
    if len(rows) < 2:
        raise options.error("there is no table: it takes a header and at least one row of values.")
    margin = min(next(k for k, text in enumerate(row) if text) for row in rows)
    rows = [row[margin:] for row in rows] if margin else rows

    rows = _unpacked(rows)
    main = top = _main_header(rows[:500], options)
    while (
        top
        and lines[top - 1] + 1 == lines[top]
        and any(rows[top - 1][1:])
        and (not rows[top - 1][0] or column_role(rows[top - 1][0], options))
    ):
        top -= 1
    first = main + 1
    while first < min(len(rows), main + 4) and _continues_header(rows[first], rows[main], options):
        first += 1
    header = rows[top:first]
    width = max(map(_extent, header))
    kept = [
        k
        for k in range(
            first,
            first
            + _without_notes(rows[first:], lines[first:], width * bool(source.delimiter), options),
        )
        if rows[k] not in header
    ]
    body = [rows[k] for k in kept]
    if not body:
        raise options.error("there are no rows of values below this header.", lines[main])
    if len(header) == 1 and _has_no_corner(header[0], body, options):
        header, width = [["", *header[0]]], width + 1
    elif len(header[-1]) > width and not any(looks_numeric(x) for row in body for x in row[width:]):
        width = min(len(header[-1]), max(width, *map(_extent, body)))  # An unnamed column of flags.
    for k, row in zip(kept, body, strict=True):
        if _extent(row) > width or (len(row) < width and source.delimiter):
            raise options.error(
                f"there are {len(row)} cells, and the header on line {lines[main]} has {width}. "
                "Put quotes around text or numbers that hold the separator, and remove what is "
                "not part of the table.",
                lines[k],
            )
    options.check_bytes(8 * width * len(body))
    table = np.full((len(header) + len(body), width), "", dtype=object)
    table[:] = [
        row[:width] + [""] * (width - len(row)) if len(row) != width else row
        for row in header + body
    ]
    table = table[:, (table != "").any(axis=0)]
    return Grid(table[: len(header)], table[len(header) :], np.array(lines)[kept], lines[main])
