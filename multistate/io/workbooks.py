"""The rows of an Excel workbook's one table."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from multistate.errors import AssumptionWarning, MissingDataWarning, warn
from multistate.io.cells import CELL_BYTES, Rows, cell_text
from multistate.io.exact_tables import FORMATTED_KEY, MARKS_KEY, Marks, exact_dataset, parse_marks
from multistate.io.numbers import looks_numeric
from multistate.io.read_options import Options, SeveralSheetsError, option, reading
from multistate.labels.names import listing, show

XML = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
UNCALCULATED = object()
Lines = Iterator[tuple[int, list[Any]]]


@dataclass
class Sheet:
    """A sheet, whose `lines` give each row's number and values. A summary's is `formatted`."""

    name: str
    hidden: bool
    lines: Callable[[], Lines]
    formatted: bool
    rows: list[list[Any]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)

    def load(self, options: Options) -> "Sheet":
        """Fill `rows` and their `numbers`, without the empty ones."""
        size = 0
        for number, row in self.lines():
            options.check_bytes(size := size + CELL_BYTES * (len(row) + 1))
            if any(value not in (None, "") for value in row):
                self.rows.append(row)
                self.numbers.append(number)
        return self

    def holds_table(self) -> bool:
        """Whether several rows have values beside their first cell."""
        valued = (
            any(value is UNCALCULATED or looks_numeric(cell_text(value)) for value in row[1:])
            for row in self.rows[:200]
        )
        return sum(valued) > 1


class _Xlsx:
    """A workbook's cells alone: `load_workbook` warns of styles, names and extensions."""

    def __init__(self, data: bytes, options: Options) -> None:
        from openpyxl.reader.excel import ExcelReader

        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            options.check_bytes(sum(member.file_size for member in archive.infolist()))
        self.reader = ExcelReader(io.BytesIO(data), read_only=True, keep_links=False)
        self.reader.read_manifest()
        self.reader.read_strings()
        self.reader.read_workbook()
        self.formats = self._number_formats()
        settings = self.reader.archive.read(self.reader.parser.workbook_part_name)
        self.asks_to_calculate = bool(re.search(rb"fullCalcOnLoad=.(1|true)", settings))

    def _number_formats(self) -> dict[int, str]:
        from openpyxl.styles.numbers import BUILTIN_FORMATS
        from openpyxl.xml.functions import fromstring

        if "xl/styles.xml" not in self.reader.valid_files:
            return {}
        styles = fromstring(self.reader.archive.read("xl/styles.xml"))
        codes = BUILTIN_FORMATS | {
            int(node.get("numFmtId")): node.get("formatCode")
            for node in styles.iterfind(f"{XML}numFmts/{XML}numFmt")
        }
        used = (int(node.get("numFmtId", 0)) for node in styles.iterfind(f"{XML}cellXfs/{XML}xf"))
        return {style: codes[key] for style, key in enumerate(used) if key and key in codes}

    def _shown(self, cell: dict[str, Any], node: Any) -> Any:
        from openpyxl.styles.numbers import is_date_format, is_timedelta_format
        from openpyxl.utils.datetime import from_excel

        value, code = cell["value"], self.formats.get(cell["style_id"] or 0)
        if value is None and node.find(f"{XML}f") is not None and node.get("t") != "str":
            return UNCALCULATED
        if code is None or cell["data_type"] != "n" or value is None:
            return value
        if is_date_format(code):
            try:
                return from_excel(value, self.reader.wb.epoch, is_timedelta_format(code))
            except (OverflowError, ValueError):
                return "#VALUE!"
        # A code stored as a number shows its leading zeros through its format.
        padded = isinstance(value, int) and re.fullmatch("00+", code)
        return str(value).zfill(len(code)) if padded else value

    def _lines(self, part: str) -> Lines:
        from openpyxl.worksheet._reader import WorkSheetParser
        from openpyxl.xml.functions import iterparse

        parser = WorkSheetParser(None, self.reader.shared_strings, data_only=True)
        formulas = []
        with self.reader.archive.open(part) as source:
            for _, element in iterparse(source):
                if element.tag == f"{XML}row":
                    number, cells = parser.parse_row(element)
                    row: list[Any] = [None] * max((cell["column"] for cell in cells), default=0)
                    for cell, node in zip(cells, element, strict=True):
                        row[cell["column"] - 1] = self._shown(cell, node)
                        if node.find(f"{XML}f") is not None:
                            formulas.append((row, cell["column"] - 1, cell["value"]))
                    element.clear()
                    yield number, row
        # Some programs that do not calculate store 0 for every formula.
        if self.asks_to_calculate and not any(value for _, _, value in formulas):
            for row, k, _ in formulas:
                row[k] = UNCALCULATED

    def marks(self) -> Marks | None:
        from openpyxl.xml.functions import fromstring

        if "docProps/custom.xml" not in self.reader.valid_files:
            return None
        properties = fromstring(self.reader.archive.read("docProps/custom.xml"))
        return parse_marks(properties.findtext(f"*[@name='{MARKS_KEY}']/*"))

    def sheets(self) -> list[Sheet]:
        parser = self.reader.parser
        formatted = {
            name.localSheetId
            for name in parser.defined_names.definedName
            if name.name == FORMATTED_KEY
        }
        return [
            Sheet(
                sheet.name,
                sheet.state != "visible",
                partial(self._lines, part.target),
                k in formatted,
            )
            for k, sheet in enumerate(parser.sheets)
            if sheet.id
            and (part := parser.rels[sheet.id]).target in self.reader.valid_files
            and "chartsheet" not in part.Type
        ]


def _xls_sheets(data: bytes) -> list[Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def shown(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        # An empty cell has another type: empty text is what stands in for a formula's result.
        return UNCALCULATED if cell.ctype == xlrd.XL_CELL_TEXT and not cell.value else cell.value

    def lines(sheet: Any) -> Lines:
        return enumerate(([shown(cell) for cell in row] for row in sheet.get_rows()), 1)

    formatted = {name.scope for name in book.name_obj_list if name.name == FORMATTED_KEY}
    return [
        Sheet(sheet.name, bool(sheet.visibility), partial(lines, sheet), k in formatted)
        for k, sheet in enumerate(book.sheets())
    ]


def _only_table(sheets: list[Sheet], options: Options) -> Sheet | None:
    tables = [sheet for sheet in sheets if sheet.load(options).holds_table()]
    if len(tables) > 1:
        names = [sheet.name for sheet in tables]
        raise options.choice(
            SeveralSheetsError,
            f"the sheets {listing(names)} all hold tables. Choose one, as with "
            f"{option('sheet', names[0])}.",
            names,
        )
    return tables[0] if tables else None


def _chosen(sheets: list[Sheet], options: Options) -> Sheet:
    if options.sheet is not None:
        for k, sheet in enumerate(sheets):
            if options.sheet in (sheet.name, k):
                return sheet.load(options)
        names = listing(sheet.name for sheet in sheets)
        raise options.error(f"there is no sheet {show(options.sheet)}; it has {names}.")
    if sheets and all(sheet.formatted for sheet in sheets):
        raise options.error(
            "it holds only the formatted tables of a summary. Write the result itself, whose "
            "workbook has the data too, or choose a sheet, as with "
            f"{option('sheet', sheets[0].name)}."
        )
    sheets = [sheet for sheet in sheets if not sheet.formatted]
    visible, hidden = ([s for s in sheets if s.hidden == state] for state in (False, True))
    found = _only_table(visible, options) or _only_table(hidden, options)
    found = found or next((s for s in (*visible, *hidden) if s.rows), sheets[0])
    if found.hidden:
        warn(
            f"{options.name}: no visible sheet holds a table, so the hidden sheet {found.name!r} "
            f"was read. Confirm it with {option('sheet', found.name)}, or name another.",
            AssumptionWarning,
        )
    return found


def workbook_rows(data: bytes, options: Options) -> Rows:
    """The rows of the sheet that is asked for, or else of the one that holds a table."""
    from openpyxl.utils import get_column_letter

    options.used.add("sheet")
    with reading(options, "an Excel workbook"):
        book = _Xlsx(data, options) if data.startswith(b"PK") else None
        sheet = _chosen(sheets := book.sheets() if book else _xls_sheets(data), options)
        marks = book.marks() if book and sheet.name == "Table" else None
    formulas = [
        f"{get_column_letter(k)}{number}"
        for number, row in zip(sheet.numbers, sheet.rows, strict=True)
        for k, value in enumerate(row, 1)
        if value is UNCALCULATED
    ]
    if formulas:
        warn(
            f"{options.name}: the formulas in {listing(formulas, 3)} of sheet {sheet.name!r} have "
            "no stored result, and are read as empty. Calculate and save it in a spreadsheet.",
            MissingDataWarning,
        )
    texts = [["" if x is UNCALCULATED else cell_text(x) for x in row] for row in sheet.rows]
    exact, names = exact_dataset(sheet.rows, marks), tuple(each.name for each in sheets)
    return Rows(texts, sheet.numbers, exact=exact, sheet=sheet.name, sheets=names)
