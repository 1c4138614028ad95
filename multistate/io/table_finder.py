"""Find the tables of a sheet: where each begins and ends, and which rows are its header."""

import itertools
from collections import Counter
from dataclasses import dataclass

from multistate.io.addresses import FAR, Range
from multistate.io.cells import Rows
from multistate.io.numbers import is_marker, looks_numeric
from multistate.io.read_options import Options
from multistate.io.row_kinds import (
    Row,
    before_notes,
    extent,
    filled,
    has_values,
    holds_measurements,
    repeats_header,
)
from multistate.io.vocabulary import side_named, translated
from multistate.io.words import clean, dimension_named, is_note, words
from multistate.labels.names import ORIGIN

MOST_TITLE_ROWS = 40


@dataclass(frozen=True)
class Found:
    """A table's cells and header. `skip_rows` holds those of other tables under the same header.

    An `aside` is left out with a warning unless it is asked for.
    """

    area: Range
    header_rows: int
    header_shift: int | None = None
    skip_rows: str | None = None
    aside: str | None = None

    @property
    def start(self) -> int:
        """The first line that is this table's alone."""
        return int(self.skip_rows.rpartition(":")[2]) + 1 if self.skip_rows else self.area.top


def stated_role(text: str, options: Options) -> str | None:
    """The dimension that the user gives a header cell; "" to ignore it."""
    for theirs, ours in options.columns.items():
        if clean(str(theirs)).casefold() == text.casefold():
            return ours or ""
    return None


def column_role(text: str, options: Options) -> str | None:
    """The dimension that a header cell names, by the user's word or the usual ones."""
    if (stated := stated_role(text, options)) is not None or len(text) >= 80:
        return stated
    foreign = options.translate and text not in options.untranslated
    return dimension_named(text) or (translated(text) if foreign else None)


def _names_columns(row: Row, options: Options) -> bool:
    roles = {text: column_role(text, options) for text in row[:20] if text}
    # "TO" alone is likelier Tonga or Turin.
    return any(
        role and (words(text) != "to" or ORIGIN in roles.values()) for text, role in roles.items()
    )


def _is_data(rows: list[Row], k: int, width: int) -> bool:
    """Whether a row is one of values, though a label in it, such as "Country", names a column."""
    if not any(filled(row) == width for row in rows[:k]):
        return False
    alike = k + 1 < len(rows) and rows[k + 1][0] == rows[k][0] != rows[k - 1][0]
    return holds_measurements(rows[k]) or (alike and any(map(looks_numeric, rows[k][1:])))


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


def _spanning(rows: list[Row], width: int, most: int) -> int | None:
    """The first row that reaches across the table."""
    for k, row in enumerate(rows):
        full = filled(row) >= max(width - 1, min(width, 2)) and extent(row) <= most
        if full or (not row[0] and filled(row) > 1 and extent(row) == width):
            return k
    return None


def _widths(rows: list[Row], numeric: list[int], spaced: bool) -> tuple[int, int]:
    """The table's number of columns, and the most cells that its header can have."""
    widths = Counter(extent(rows[k]) for k in numeric or range(len(rows)))
    if not spaced:
        return max(widths), FAR
    # Spaces split a title into more cells than the table has.
    width = max(widths, key=lambda n: (widths[n], -n))
    return width, width if any(extent(row) == width for row in rows[:-1]) else FAR


def _main_header(rows: list[Row], spaced: bool, options: Options) -> int:
    """The header row that names the columns, or else the first that spans the table."""
    numeric = [k for k, row in enumerate(rows) if any(map(looks_numeric, row))]
    width, most = _widths(rows, numeric, spaced)
    if rows[0][0] in ("model", "term") and filled(rows[0]) == width and 0 not in numeric:
        return 0  # Its labels, such as "origin", would pass for a header.
    named = [
        k
        for k, row in enumerate(rows[:MOST_TITLE_ROWS])
        if _names_columns(row, options)
        and 1 < filled(row) <= extent(row) <= most
        and not (is_note(row[0]) and filled(row) < width)
    ]
    if not named or _is_data(rows, named[0], width):
        return _spanning(rows, width, most) or 0
    return _lowest_header(
        rows, [k for k in named if not _is_data(rows, k, width)], numeric, options
    )


def _heads_header(page: Rows, top: int, options: Options) -> bool:
    """Whether the row above the header's `top` belongs to it."""
    above, row = page.cells[top - 1], page.cells[top]
    if page.lines[top - 1] + 1 != page.lines[top] or not any(above[1:]):
        return False
    if not above[0] or column_role(above[0], options):
        return True
    if page.delimiter == " ":
        return False
    reaches = any(extent(row) < extent(above) == extent(x) for x in page.cells[top + 1 : top + 4])
    return bool(side_named(above[0])) and (reaches or (not row[0] and extent(row) > 2))


def _names_stub(row: Row, main: Row) -> bool:
    """Whether a short row only names the rows' labels. Like the header, it ends in a separator."""
    short = 1 < len(row) == extent(row) + 1 < extent(main) and not main[-1]
    return short and not any(map(looks_numeric, row))


def _named_stub(row: Row, main: Row, options: Options) -> list[int]:
    """The columns that the main header names, and in which this row has no number."""
    named = [k for k, text in enumerate(main[: len(row)]) if text and column_role(text, options)]
    return [k for k in named if k == 0 or not looks_numeric(row[k])]


def _continues_header(row: Row, main: Row, delimited: bool, options: Options) -> bool:
    """Whether a row below the main header is header too. It must not be the first row of values."""
    if all(column_role(text, options) for text in row if text):  # The names of pandas' index.
        return True
    if delimited and _names_stub(row, main):
        return True
    if stub := _named_stub(row, main, options):
        repeated = all(row[k] in ("", main[k]) for k in stub if k < extent(main) - 1 or k == 0)
        return repeated and row[0] in ("", main[0])
    wordy = not any(map(looks_numeric, row)) and not is_marker(row[extent(row) - 1], options)
    return not row[0] or (wordy and extent(row) >= len(main) and main[0] in ("", row[0]))


def _header(page: Rows, options: Options) -> tuple[int, int]:
    """The first row of the first table's header, and that of its body."""
    rows = page.cells
    main = top = _main_header(rows[:500], page.delimiter == " ", options)
    while top and _heads_header(page, top, options):
        top -= 1
    first = main + 1
    while first < min(len(rows), main + 4) and _continues_header(
        rows[first], rows[main], bool(page.delimiter), options
    ):
        first += 1
    return top, first


def _has_no_corner(header: list[Row], body: list[Row], options: Options) -> bool:
    """Whether R wrote this: row names, and no cell above them."""
    body = [row for row in body if row not in header]
    if len(header) > 1 or not body or not header[0][0]:
        return False
    names, width = [row[0] for row in body], extent(header[0])
    if max(map(extent, body)) != width + 1 or len(set(names)) < len(names):
        return False
    # Else a separator inside each row's number would shift every column.
    plausible = not column_role(header[0][0], options) or all(name.isdigit() for name in names)
    return plausible and all(len(row) > width for row in body)


def _starts_again(header: list[Row], body: list[Row], again: list[Row], options: Options) -> bool:
    """Whether the rows `again` have the labels with which the body began."""
    stub = [
        k
        for k, text in enumerate(body[0])
        if (not looks_numeric(text) and not is_marker(text, options))
        or any(k < len(row) and row[k] and column_role(row[k], options) for row in header)
    ]
    count = min(len(body), len(again), 3)
    old, new = ([row[: max(stub, default=0) + 1] for row in x[:count]] for x in (body, again))
    # Blocks may differ in a column of numbers, such as the year, that is the same throughout each.
    before, after = _constants(body), _constants(again[: len(body)])
    differs = any(before[k] != after[k] for k in before.keys() & after.keys())
    return old == new and not (differs and len(header) == 1)


def _constants(rows: list[Row]) -> dict[int, str]:
    """The columns that hold one whole number throughout."""
    columns = enumerate(zip(*rows, strict=False))
    return {k: cells[0] for k, cells in columns if len(set(cells)) == 1 and cells[0].isdigit()}


def _is_heading(row: Row, header: list[Row], sample: Row, options: Options) -> bool:
    """Whether a row has words, or years after a new name, where the table has numbers."""
    over = [text for text, own in zip(row, sample, strict=False) if text and looks_numeric(own)]
    if not any(looks_numeric(text) or is_marker(text, options) for text in over):
        return bool(over) and filled(row) > 1 and not is_note(row[0])
    dated = not holds_measurements(row) and len(over) > 1
    return dated and row[0] == header[-1][0] and bool(row[0] or len(header) == 1)


def _next_values(rows: list[Row], start: int, header: list[Row], options: Options) -> int | None:
    """The first row of values at or soon after `start`."""
    ahead = [
        k
        for k in range(start, min(start + 15, len(rows)))
        if has_values(rows[k], options)
        and not (is_note(rows[k][0]) or repeats_header(rows[k], header))
    ]
    width = max(map(extent, header))
    # A caption such as "date, 2020" holds a number too, but does not reach across.
    wide = (k for k in ahead if extent(rows[k]) >= width and rows[k][0] != header[-1][0])
    return next((k for k in ahead if holds_measurements(rows[k])), next(wide, None))


def _next_table(page: Rows, top: int, first: int, options: Options) -> tuple[int, bool] | None:
    """The row at which another table begins, and whether that one has a header of its own."""
    rows, lines, header = page.cells, page.lines, page.cells[top:first]
    spacing = min((b - a for a, b in itertools.pairwise(lines[: first + 9])), default=1)
    for k in range(first + 1, len(rows)):
        if lines[k] - lines[k - 1] <= spacing and rows[k] != header[0]:
            continue
        if (j := _next_values(rows, k, header, options)) is None:
            continue
        between = [row for row in rows[k:j] if row not in rows[:top]]
        others = [row for row in between if not repeats_header(row, header)]
        headed = len(others) < len(between)
        if any(_is_heading(row, header, rows[first], options) for row in others):
            return k, True
        again = options.repeats != "sum" and _starts_again(
            header, rows[first : min(k, first + 20)], rows[j : j + 20], options
        )
        if again or (headed and others):
            return k, headed
    return None


def _rest(page: Rows, start: int, margin: int = 0) -> Rows:
    rows = [row[margin:] for row in page.cells[start:]] if margin else page.cells[start:]
    return Rows(rows, page.lines[start:], page.delimiter)


def _last_line(page: Rows, first: int, end: int, options: Options) -> int:
    """The last line of a table that another follows."""
    rows, lines = page.cells[first:end], page.lines[first:end]
    return lines[before_notes(rows, lines, 0, options) - 1]


def find_tables(page: Rows, options: Options, area: Range) -> list[Found]:
    """The tables, from top to bottom, in the tidied rows of an area."""
    if len(page.cells) < 2:
        raise options.error("there is no table: it takes a header and at least one row of values.")
    margin = min(next(k for k, text in enumerate(row) if text) for row in page.cells)
    page, area = _rest(page, 0, margin), area._replace(left=area.left + margin)
    tables: list[Found] = []
    top, first = _header(page, options)
    heading, skipped = (page.lines[top], page.lines[first - 1]), None
    while True:
        following = _next_table(page, top, first, options)
        end = following[0] if following else len(page.cells)
        header, body = page.cells[top:first], page.cells[first:end]
        body = body[: before_notes(body, page.lines[first:end], 0, options)]
        bottom = _last_line(page, first, end, options) if following else area.bottom
        tables.append(
            Found(
                area._replace(top=heading[0], bottom=bottom),
                heading[1] - heading[0] + 1,
                1 if _has_no_corner(header, body, options) else None,
                skipped,
            )
        )
        if following is None:
            return tables
        if following[1]:
            page = _rest(page, end)
            top, first = _header(page, options)
            heading, skipped = (page.lines[top], page.lines[first - 1]), None
        else:  # The same header serves, so the rows of earlier tables are skipped.
            end = next(k for k in range(end, len(page.cells)) if has_values(page.cells[k], options))
            skipped = f"{heading[1] + 1}:{page.lines[end] - 1}"
            lines = page.lines[:first] + page.lines[end:]
            page = Rows(page.cells[:first] + page.cells[end:], lines, page.delimiter)
