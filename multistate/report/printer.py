"""One printer that sets the same cells as text, HTML and LaTeX."""

import html
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from multistate.errors import LabelError
from multistate.labels.names import listing

PAGE = 40  # The rows of a LaTeX table that need not break across pages.
LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    # At the start of a row, these would be read as options of the line break before it.
    | {sign: "{" + sign + "}" for sign in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def width_of(text: str) -> int:
    """The columns that `text` takes on a screen: two for a Korean letter, none for an accent."""
    if text.isascii():
        return len(text)
    letters = unicodedata.normalize("NFC", text)
    return sum(
        1 + (unicodedata.east_asian_width(x) in "WF")
        for x in letters
        if not unicodedata.combining(x)
    )


def one_line(label: object) -> str:
    """A label as text, without line breaks and control characters."""
    return re.sub(r"[\x00-\x1f\x7f]+", " ", str(label))


def _for_latex(text: str) -> str:
    return one_line(text).translate(LATEX)


@dataclass(frozen=True)
class Table:
    """The numbers of a table, and its `cells` as they are printed, on the same rows."""

    name: str
    title: str
    numbers: pd.DataFrame
    cells: pd.DataFrame
    notes: tuple[str, ...] = ()
    has_intervals: bool = False

    @property
    def stub(self) -> list[str]:
        """The headings of the columns of labels."""
        return [str(name) for name in self.cells.index.names if name is not None]

    def grid(self) -> list[list[str]]:
        """The heading and the rows. A label is left out where it goes on from the row above."""
        rows = [[one_line(name) for name in (*self.stub, *self.cells.columns)]]
        depth = len(self.stub)
        above: tuple[object, ...] = ()
        for key, cells in zip(self.cells.index, self.cells.to_numpy(), strict=True):
            labels = (key if depth > 1 else (key,))[:depth]
            new = [
                "" if labels[: k + 1] == above[: k + 1] else label for k, label in enumerate(labels)
            ]
            rows.append([one_line(cell) for cell in (*new, *cells)])
            above = labels
        return rows


def as_text(table: Table) -> str:
    rows, depth = table.grid(), len(table.stub)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if k < depth else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
    rule = "-" * (sum(widths) + 2 * len(widths) - 2)
    return "\n".join([one_line(table.title), lines[0], rule, *lines[1:], *table.notes])


def as_html(table: Table) -> str:
    (head, *rows), depth = table.grid(), len(table.stub)

    def line(row: list[str], *, heading: bool = False) -> str:
        parts = []
        for k, cell in enumerate(row):
            tag, side = "th" if heading or k < depth else "td", "left" if k < depth else "right"
            parts.append(f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>')
        return f"<tr>{''.join(parts)}</tr>"

    return "\n".join(
        [
            f"<table>\n<caption>{html.escape(table.title)}</caption>",
            f"<thead>{line(head, heading=True)}</thead>\n<tbody>",
            *map(line, rows),
            "</tbody>\n</table>",
            *(f"<p><small>{html.escape(note)}</small></p>" for note in table.notes),
        ]
    )


def _as_latex(table: Table) -> str:
    (head, *rows), depth = table.grid(), len(table.stub)

    def line(row: list[str], labels: int) -> str:
        cells = [_for_latex(cell) for cell in row]
        cells[labels:] = [re.sub(r"(^|[ (])-(?=\d|inf)", r"\1$-$", x) for x in cells[labels:]]
        return " & ".join(cells) + r" \\"

    columns = "{" + "l" * depth + "r" * (len(head) - depth) + "}"
    caption = r"\caption{" + _for_latex(table.title) + "}"
    top = [r"\toprule", line(head, len(head)), r"\midrule"]
    body = [*(line(row, depth) for row in rows), r"\bottomrule"]
    notes = [r"\par{\footnotesize " + _for_latex(note) + "}" for note in table.notes]
    if len(rows) > PAGE:
        start = [r"\begin{longtable}" + columns, caption + r" \\", *top, r"\endfirsthead"]
        return "\n".join([*start, *top, r"\endhead", *body, r"\end{longtable}", *notes])
    start = [r"\begin{table}", r"\centering", caption, r"\begin{tabular}" + columns]
    return "\n".join([*start, *top, *body, r"\end{tabular}", *notes, r"\end{table}"])


class Summary:
    """The tables of one result, the main one first."""

    def __init__(self, tables: Sequence[Table]) -> None:
        self._tables = {table.name: table for table in tables}

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the tables, for `to_frame` and `to_latex`."""
        return tuple(self._tables)

    def _named(self, name: str) -> Table:
        if name not in self.names:
            raise LabelError(f"There is no table {name!r}. Choose from {listing(self.names, 20)}.")
        return self._tables[name]

    def to_frame(self, name: str | None = None) -> pd.DataFrame:
        """The unrounded numbers of the table `name`, by default the main one."""
        return self._named(self.names[0] if name is None else name).numbers.copy()

    def to_latex(self, name: str | None = None) -> str:
        """The table `name`, by default all of them, for the packages booktabs and longtable."""
        names = self.names if name is None else [name]
        return "\n\n".join(_as_latex(self._named(one)) for one in names) + "\n"

    def _repr_html_(self) -> str:
        tables = "\n".join(map(as_html, self._tables.values()))
        # The classes keep a notebook from reading a label's dollar signs as mathematics.
        return f'<div class="multistate-summary tex2jax_ignore mathjax_ignore">\n{tables}\n</div>'

    def __repr__(self) -> str:
        return "\n\n".join(map(as_text, self._tables.values()))
