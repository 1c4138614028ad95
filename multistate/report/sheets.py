"""Tables as formatted sheets of a workbook: real numbers that show the printer's digits."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import count
from typing import Any

import numpy as np

from multistate.io.exact_tables import FORMATTED_KEY
from multistate.io.write_rows import SHEET_SIZE, new_sheet, sheet_cell
from multistate.report.printer import Table, one_line, width_of

NAME_LENGTH = 31
# Widths are in characters. A table wider than two upright pages is spread over several.
PAGE_WIDTH, PLAIN_WIDTH, WIDEST_COLUMN = 85, 9, 50
LINE_HEIGHT = 15
GENERAL = "General"
Entry = tuple[Any, str]  # A cell's value and its number format.


def sheet_name(name: str, taken: Sequence[str]) -> str:
    """A name that Excel accepts, and that differs from those `taken` by more than its case."""
    plain = " ".join(re.sub(r"[][:*?/\\'\U00010000-\U0010ffff]", " ", one_line(name)).split())
    plain = plain[:1].upper() + plain[1:] or "Summary"
    used = {x.casefold() for x in (*taken, "Table", "History")}  # The data's, and Excel's own.
    ends = (f" {k}" if k > 1 else "" for k in count(1))
    names = (plain[: NAME_LENGTH - len(end)].rstrip() + end for end in ends)
    return next(x for x in names if x.casefold() not in used)


def _number_format(value: float, printed: str) -> str:
    """The format that shows `value` as it was printed."""
    if printed.startswith("<"):
        return f'[{printed}]"{printed}";{re.sub("[1-9]", "0", printed[1:])}'
    if not (parts := re.fullmatch(r"([-+]?)([\d,]+)(\.\d+)?(e[-+]\d+)?(%?)", printed)):
        return GENERAL
    sign, whole, decimals, power, per_cent = parts.groups("")
    code = ("#,##0" if "," in whole else "0") + re.sub(r"\d", "0", decimals) + "E+00" * bool(power)
    if per_cent:  # A bare sign multiplies by 100.
        shown = float(printed[:-1].replace(",", ""))
        code += "%" if abs(100 * value - shown) < abs(value - shown) else '"%"'
    return "+" + code if sign == "+" else code


def _entry(value: Any, printed: str) -> Entry:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if printed and is_number and math.isfinite(value):
        return value, _number_format(value, printed)
    return one_line(printed) or None, GENERAL


def _printed_columns(table: Table) -> Iterator[list[str]]:
    """How each column of numbers was printed. Limits are in the brackets of the column before."""
    numbers, cells = table.numbers, table.cells
    starts = list(range(cells.shape[1]))
    if numbers.shape != cells.shape:
        starts = [list(numbers.columns).index(heading) for heading in cells.columns]
    sizes = np.diff([*starts, numbers.shape[1]])
    for (_, column), size in zip(cells.items(), sizes, strict=True):
        texts = [str(text) for text in column]
        if size == 1:
            yield texts
            continue
        parts = [re.split(r" \(|, ", text.removesuffix(")")) for text in texts]
        yield from ([one[k] if k < len(one) else one[0] for one in parts] for k in range(size))


def _columns(table: Table) -> Iterator[tuple[list[Entry], int]]:
    """Each column's cells below the heading, and the width that they need."""
    for level in range(len(table.stub)):
        labels = table.cells.index.get_level_values(level).tolist()
        shown = [x if type(x) is int else one_line(x) for x in labels]
        yield [(x, GENERAL) for x in shown], max(map(width_of, map(str, set(shown))), default=0)
    for (_, values), texts in zip(table.numbers.items(), _printed_columns(table), strict=True):
        yield list(map(_entry, values.tolist(), texts)), max(map(width_of, texts), default=0)


def _column_width(heading: str, needed: int) -> int:
    """A long heading wraps between its words."""
    words = map(width_of, heading.split())
    return min(max(needed, min(width_of(heading), 16), *words, 5) + 3, WIDEST_COLUMN)


def _set_up_page(sheet: Any, widths: list[int], depth: int) -> None:
    from openpyxl.utils import get_column_letter, quote_sheetname
    from openpyxl.workbook.defined_name import DefinedName

    for k, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(k)].width = width
    sheet.sheet_view.showGridLines = False
    sheet.freeze_panes = f"{get_column_letter(depth + 1)}3"
    sheet.print_title_rows = "1:2"
    sheet.page_setup.orientation = "portrait" if sum(widths) <= PAGE_WIDTH else "landscape"
    if sum(widths) <= 2 * PAGE_WIDTH:
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
        sheet.page_setup.fitToHeight = 0
    elif depth:
        sheet.print_title_cols = f"A:{get_column_letter(depth)}"
    sheet.oddFooter.center.text = "&A, page &P of &N"
    # A name that belongs to the sheet stays with it when it is renamed, moved or saved again.
    corner = f"{quote_sheetname(sheet.title)}!$A$1"
    sheet.defined_names.add(DefinedName(FORMATTED_KEY, attr_text=corner))


def _fill(sheet: Any, table: Table) -> None:
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    depth, columns = len(table.stub), list(_columns(table))
    headings = [one_line(x) for x in (*table.stub, *table.numbers.columns)]
    widths = [
        _column_width(heading, width) for heading, (_, width) in zip(headings, columns, strict=True)
    ]
    _set_up_page(sheet, widths, depth)

    @cache
    def style(role: str, left: bool = True, code: str = GENERAL, rule: str | None = None) -> Any:
        model = sheet_cell(sheet, "")
        size = {"title": 13, "note": 9}.get(role, 11)
        model.font = Font(name="Calibri", size=size, bold=role in ("title", "heading"))
        vertical = "top" if role == "note" else "bottom"
        model.alignment = Alignment("left" if left else "right", vertical, wrap_text=role != "body")
        model.border = Border(bottom=Side(rule))
        model.number_format = code
        return model._style

    def cell(value: Any, *look: Any) -> Any:
        made = sheet_cell(sheet, value)
        made._style = style(*look)
        return made

    # Titles and notes wrap within the first page. They keep off labels that every page repeats.
    skipped = depth if sum(widths) > 2 * PAGE_WIDTH else 0
    edges = np.cumsum([*widths, *[PLAIN_WIDTH] * (PAGE_WIDTH // PLAIN_WIDTH)])
    span = max(int(np.sum(edges <= PAGE_WIDTH)), skipped + 2)
    room = edges[span - 1] - sum(widths[:skipped])

    def paragraph(row: int, text: str, role: str, scale: float) -> None:
        lines = math.ceil(scale * width_of(text) / room)
        sheet.row_dimensions[row].height = min(LINE_HEIGHT * scale * max(lines, 1) + 3, 400)
        first, last = map(get_column_letter, (skipped + 1, span))
        sheet.merged_cells.add(f"{first}{row}:{last}{row}")
        sheet.append([*[None] * skipped, cell(one_line(text), role)])

    paragraph(1, table.title, "title", 1.25)
    sheet.append([cell(x, "heading", k < depth, GENERAL, "thin") for k, x in enumerate(headings)])
    rows = list(zip(*(entries for entries, _ in columns), strict=True))
    outer = max(depth - 1, 0)
    for row, below in zip(rows, [*rows[1:], None], strict=False):
        rule = "thin" if below is None else "hair" if below[:outer] != row[:outer] else None
        sheet.append([cell(x, "body", k < depth, code, rule) for k, (x, code) in enumerate(row)])
    for k, note in enumerate(table.notes):
        paragraph(3 + len(rows) + k, _note_for_sheets(note), "note", 0.85)


def _note_for_sheets(note: str) -> str:
    """A sheet has its limits in columns, not in brackets."""
    return note.replace("In brackets, ", "Lower and upper: ")


def add_sheets(book: Any, tables: Sequence[Table], most_cells: float = math.inf) -> list[str]:
    """Add a sheet for each table to a write-only workbook. Returns what was left out, and why."""
    left_out = []
    for table in tables:
        rows, columns = len(table.numbers), len(table.stub) + table.numbers.shape[1]
        too_large = rows + 1 + len(table.notes) > SHEET_SIZE[0] or columns > SHEET_SIZE[1]
        if too_large or rows * columns > most_cells:
            advice = (
                "more than a sheet holds. Select fewer labels."
                if too_large
                else "which is slow to format. Select fewer labels, or in Python write "
                "`summary(result)` to a workbook of its own."
            )
            note = f"The table {table.name!r} is left out: it has {rows:,} x {columns:,} cells, "
            left_out.append(note + advice)
            nothing = table.cells.iloc[:0, :0].reset_index(drop=True)
            table = replace(table, numbers=nothing, cells=nothing, notes=(left_out[-1],))
        else:
            most_cells -= rows * columns
        with new_sheet(book, sheet_name(table.name, book.sheetnames)) as sheet:
            _fill(sheet, table)
    return left_out
