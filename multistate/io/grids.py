"""Cut the cells that a description names out of a sheet, as a header and columns."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from multistate.errors import warn
from multistate.io.addresses import FAR, Range, letter, parse_range, parse_spans, position, within
from multistate.io.cells import IrregularError, Rows
from multistate.io.coded_columns import Column
from multistate.io.description import Description
from multistate.io.numbers import looks_numeric
from multistate.io.read_options import Options, inspect_hint
from multistate.io.row_kinds import Row, before_notes, extent, is_column_numbers, repeats_header
from multistate.kernels.matrices.stacks import Array


@dataclass
class Grid:
    """A table with no empty row or column.

    `header` is by row and column. `at` holds each column's position in the sheet, and `captions`
    and `notes` the text above and below the table. `units` are by title, where a format states
    them.
    """

    header: Array
    header_lines: list[int]
    columns: list[Column]
    lines: Array
    at: list[int]
    captions: list[str]
    notes: list[str]
    top: int
    units: dict[str, str] = field(default_factory=dict)

    @property
    def line(self) -> int:
        """The line of the header."""
        return self.header_lines[-1] if self.header_lines else self.top

    @property
    def size(self) -> int:
        """The number of rows below the header."""
        return len(self.lines)

    @property
    def titles(self) -> list[str]:
        """Each column's title."""
        return [self.title(k) for k in range(len(self.at))]

    def title(self, column: int) -> str:
        """The lowest text in a column's header."""
        return str(next((text for text in self.header[::-1, column] if text), ""))

    def heading(self, column: int) -> str:
        """The first word over a column's title, if there is one, and the title."""
        texts = [str(text) for text in self.header[:, column] if text]
        return " ".join([texts[0].split()[0], texts[-1]] if len(set(texts)) > 1 else texts[:1])

    def letter(self, column: int) -> str:
        """A column's letters in the sheet."""
        return letter(self.at[column])

    def among(self, spans: str | None) -> list[int]:
        """The columns in a list such as "B:D,G"."""
        parsed = parse_spans(spans)
        return [k for k, place in enumerate(self.at) if within(parsed, place)]

    def take(self, rows: Array) -> "Grid":
        """The rows of a mask."""
        return replace(self, columns=[c.take(rows) for c in self.columns], lines=self.lines[rows])


def cropped(page: Rows, area: Range, skipped: str | None = None) -> Rows:
    """The rows of a range that have anything in it."""
    spans = parse_spans(skipped)
    whole = area.left == 0 and area.right == FAR
    kept = [
        (cells, line)
        for row, line in zip(page.cells, page.lines, strict=True)
        if area.top <= line <= area.bottom
        and not (spans and within(spans, line - 1))
        and any(cells := row if whole else row[area.left : area.right + 1])
    ]
    return replace(page, cells=[row for row, _ in kept], lines=[line for _, line in kept])


def _width(header: list[Row], body: Rows, line: int, options: Options) -> int:
    """The number of columns, which each row must have."""
    width = max(map(extent, header or body.cells))
    beyond = (text for row in body.cells for text in row[width:])
    if header and len(header[-1]) > width and not any(map(looks_numeric, beyond)):
        width = min(len(header[-1]), max(width, *map(extent, body.cells)))  # Unnamed flags.
    for row, own in zip(body.cells, body.lines, strict=True):
        if extent(row) > width or (len(row) < width and body.delimiter):
            raise options.error(
                f"there are {len(row)} cells, and the header on line {line} has {width}. Put "
                "quotes around text or numbers that hold the separator, or state the table's "
                f"cells and header rows: {inspect_hint()}.",
                own,
            )
    return width


def _padded(rows: list[Row], width: int) -> Array:
    table = np.full((len(rows), width), "", dtype=object)
    if rows:
        table[:] = [
            row[:width] + [""] * (width - len(row)) if len(row) != width else row for row in rows
        ]
    return table


def _is_blank(column: Column) -> bool:
    return not column.head(20).any() and not column.texts.any()


def _bulk_columns(
    page: Rows, body: Rows, header: Array, area: Range, width: int
) -> tuple[list[Column], Array]:
    """All the rows between the first and the last of a sample, if none of them needs a look."""
    assert page.bulk is not None
    first, last = body.lines[0], body.lines[-1]
    if sum(first <= line <= last for line in page.lines) != len(body.lines):
        raise IrregularError
    loaded = page.bulk.columns(first, last)
    columns, beyond = loaded[area.left :][:width], loaded[area.left + width : area.right + 1]
    opening = set(columns[0].texts)
    if (
        len(columns) < width
        or not all(map(_is_blank, beyond))
        or any(text.startswith("#") for text in loaded[0].texts)
        or opening & set(header[:, 0]) - {""}
        or ("" in opening and all("" in column.texts for column in columns))
    ):
        raise IrregularError
    return columns, np.arange(first, last + 1, dtype=np.min_scalar_type(last))


def _body(page: Rows, header: list[Row], above: list[Row], area: Range, options: Options) -> Rows:
    """The rows of values, without notes at an open end or what each printed page repeats."""
    end = len(page.cells)
    if area.bottom == FAR:
        padded = max(map(extent, header), default=0) * bool(page.delimiter)
        end = before_notes(page.cells, page.lines, padded, options)
    openings = {row[0][:4] for row in (*header, *above)}
    kept = [
        k
        for k, row in enumerate(page.cells[:end])
        if row[0][:4] not in openings or not (row in above or repeats_header(row, header))
    ]
    return replace(page, cells=[page.cells[k] for k in kept], lines=[page.lines[k] for k in kept])


def _check_fit(page: Rows, grid: Grid, description: Description, options: Options) -> None:
    """Hold a saved description against a file that it may not have been made for."""
    titles = {place: grid.heading(k) for k, place in enumerate(grid.at)}
    for column, expected in description.expect.items():
        if (found := titles.get(position(column), "")) != expected:
            raise options.error(
                f"the description expects {expected!r} above column {column}, but here is "
                f"{found!r}. Make one for this file: {inspect_hint()}.",
                grid.line,
            )
    after = parse_range(str(description.cells)).bottom + 1
    more = description.expect and after in page.lines
    if more and any(map(looks_numeric, page.cells[page.lines.index(after)][1:])):
        warn(
            f"{options.name}: the description's cells end before line {after}, which holds "
            "numbers too. If the table goes on, correct or remove their last row's number."
        )


def _header_and_rest(page: Rows, description: Description, area: Range) -> tuple[Rows, Rows]:
    first = area.top + int(description.header_rows or 0)
    top = cropped(page, area._replace(bottom=first - 1), description.skip_rows)
    return top, cropped(page, area._replace(top=first), description.skip_rows)


def _columns(
    page: Rows, rows: list[Row], body: Rows, area: Range, line: int, options: Options
) -> tuple[Array, list[Column], Array]:
    """The header, the columns and their lines, all of one width."""
    closed = area.right < FAR and max(map(len, (*rows, *body.cells)))
    width = closed or _width(rows, body, line, options)
    options.check_bytes(8 * width * len(body.cells))
    header = _padded(rows, width)
    if page.bulk:
        return header, *_bulk_columns(page, body, header, area, width)
    return header, list(map(Column, _padded(body.cells, width).T)), np.array(body.lines)


def cut(page: Rows, description: Description, options: Options) -> Grid:
    """The table in the description's `cells`, whose first `header_rows` are its header."""
    area = parse_range(str(description.cells))
    top, rest = _header_and_rest(page, description, area)
    body = _body(rest, top.cells, _titles(page, area), area, options)
    if page.bulk and not (body.lines and page.bulk.spans(body.lines[0], body.lines[-1])):
        raise IrregularError
    line = max(top.lines, default=area.top)
    if not body.cells:
        raise options.error("there are no rows of values below this header.", line)
    named = [k for k, row in enumerate(top.cells) if k == 0 or not is_column_numbers(row)]
    shift = [""] * min(description.header_shift or 0, 99)
    rows = [shift + top.cells[k] for k in named]
    header, columns, lines = _columns(page, rows, body, area, line, options)
    kept = [k for k, own in enumerate(columns) if header[:, k].any() or not _is_blank(own)]
    notes = cropped(page, Range(top=body.lines[-1] + 1)).cells[-20:]
    grid = Grid(
        header[:, kept],
        [top.lines[k] for k in named],
        [columns[k] for k in kept],
        lines,
        [area.left + k for k in kept],
        [*filter(None, [page.title]), *captions(page, area.top)],
        [" ".join(filter(None, row)) for row in notes],
        area.top,
        page.units,
    )
    _check_fit(page, grid, description, options)
    return grid


def _titles(page: Rows, area: Range) -> list[Row]:
    """The rows of text above a table, which a printed page may repeat."""
    above = cropped(page, area._replace(top=1, bottom=area.top - 1)).cells[-40:]
    return [row for row in above if not any(map(looks_numeric, row[1:]))]


def captions(page: Rows, top: int) -> list[str]:
    """The lines of text directly above a line, up to any earlier table."""
    found: list[str] = []
    for row in cropped(page, Range(bottom=top - 1)).cells[:-21:-1]:
        texts = [text for text in row if text]
        if sum(map(looks_numeric, texts)) > 1 and page.delimiter != " ":
            break
        found.insert(0, re.sub(r"\s+", " ", " ".join(dict.fromkeys(texts))))
    return found
