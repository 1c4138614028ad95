"""One printer that sets the same cells as text, HTML and LaTeX."""

import html
import math
import re
import shutil
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from multistate.errors import LabelError
from multistate.labels.names import listing
from multistate.report.shortening import columns_to_show, in_blocks, rows_to_show

WIDTH, GAP, BLOCKS = 100, 2, 3
ROWS, COLUMNS = 120, 20  # A life table by single years of age is whole.
FEW_COLUMNS = 6  # Those of a fit or a life table, of which none can be spared.
PAGE = 36  # The rows of a LaTeX table that need not break across pages.
# In points: the text of LaTeX's article, which is narrower than most, and the gap between columns.
PAGE_WIDTH, PAGE_GAP = 345, 8
TYPE_SIZES = {"": 1.0, r"\small": 0.93, r"\footnotesize": 0.86, r"\scriptsize": 0.8}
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

    def grid(self, *, paged: bool = False) -> list[list[str]]:
        """The heading and the rows. A label is left out where it goes on from the row above.

        If the table is `paged`, each run of the innermost labels starts with all the others.
        """
        rows = [[one_line(name) for name in (*self.stub, *self.cells.columns)]]
        depth = len(self.stub)
        above: tuple[object, ...] = ()
        for key, cells in zip(self.cells.index, self.cells.to_numpy(), strict=True):
            labels = (key if depth > 1 else (key,))[:depth]
            if paged and labels[:-1] != above[:-1]:
                above = ()
            new = [
                "" if labels[: k + 1] == above[: k + 1] else label for k, label in enumerate(labels)
            ]
            rows.append([one_line(cell) for cell in (*new, *cells)])
            above = labels
        return rows


def _shortened(table: Table, rows: float, columns: float, advice: str | None) -> Table:
    """The table with fewer printed cells, and a last note that says so."""
    down, few_rows = rows_to_show(table.cells.index, rows)
    along, few_columns = columns_to_show(table.cells.shape[1], columns)
    if not (shown := " and ".join(filter(None, (few_rows, few_columns)))):
        return table
    if advice is None:
        advice = f"`.to_frame({table.name!r})` has all."
    note = f"Shortened to {shown}. {advice}".rstrip()
    return replace(table, cells=table.cells.iloc[down, along], notes=(*table.notes, note))


def _wrapped(text: str, width: float) -> list[str]:
    lines: list[str] = []
    for word in one_line(text).split(" "):
        if lines and width_of(lines[-1]) + 1 + width_of(word) <= width:
            lines[-1] += " " + word
        else:
            lines.append(word)
    return lines


def _padded(text: str, width: int, *, left: bool) -> str:
    space = " " * (width - width_of(text))
    return text + space if left else space + text


def _widths(grid: list[list[str]]) -> list[int]:
    return [max(map(width_of, column)) for column in zip(*grid, strict=True)]


def _blocks(widths: Sequence[float], depth: int, width: float, gap: int = GAP) -> list[list[int]]:
    """The positions in each block of columns. Every block starts with the `depth` of labels."""
    spaced = [one + gap for one in widths]
    blocks = in_blocks(spaced[depth:], width + gap - sum(spaced[:depth]))
    return [[*range(depth), *(depth + k for k in block)] for block in blocks]


def _fitting(widths: list[int], depth: int, width: float, blocks: float) -> tuple[int, int]:
    """How many columns fit in at most this many blocks, and the blocks that they take."""
    size = len(widths) - depth
    count, taken = int(min(size, max(width * blocks / (GAP + 1), 1))), 1
    while True:
        kept = [widths[depth + k] for k in columns_to_show(size, count)[0]]
        taken = len(_blocks(widths[:depth] + kept, depth, width))
        if taken <= blocks or count <= 1:
            return count, taken
        count -= 1


def _screen_width() -> int:
    on_screen = getattr(sys.stdout, "isatty", bool)()
    return shutil.get_terminal_size((WIDTH, 0)).columns if on_screen else WIDTH


def as_text(
    table: Table,
    *,
    width: float | None = None,
    rows: float = ROWS,
    blocks: float = BLOCKS,
    advice: str | None = None,
) -> str:
    """The table for a terminal. A limit of `math.inf` is none.

    Columns beyond `width`, by default the terminal's, go on in at most `blocks` blocks, which
    have at most `rows` rows between them; a table of few columns keeps them all. A note says
    what is left out, and ends with `advice` on how to get it, by default in Python.
    """
    width = _screen_width() if width is None else width
    # Fewer rows may be other rows, so the widths are those of all.
    widths, depth = _widths(table.grid()), len(table.stub)
    few = len(widths) - depth <= FEW_COLUMNS
    columns, taken = _fitting(widths, depth, width, math.inf if few else blocks)
    table = _shortened(table, rows / taken, columns, advice)
    grid = table.grid()
    widths, parts = _widths(grid), []
    for block in _blocks(widths, depth, width):
        head, *body = (
            (" " * GAP).join(_padded(row[k], widths[k], left=k < depth) for k in block).rstrip()
            for row in grid
        )
        rule = "-" * (sum(widths[k] + GAP for k in block) - GAP)
        parts.append("\n".join([head, rule, *body]))
    notes = [line for note in table.notes for line in _wrapped(note, width)]
    return "\n".join([*_wrapped(table.title, width), "\n\n".join(parts), *notes])


def as_html(
    table: Table, *, rows: float = math.inf, columns: float = math.inf, advice: str | None = None
) -> str:
    """The table as HTML: whole, unless `rows` or `columns` limit it as in `as_text`."""
    table = _shortened(table, rows, columns, advice)
    (head, *body), depth = table.grid(), len(table.stub)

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
            *map(line, body),
            "</tbody>\n</table>",
            *(f"<p><small>{html.escape(note)}</small></p>" for note in table.notes),
        ]
    )


def _points(text: str) -> float:
    """About the width of `text` in ten-point type, and seldom less."""
    narrow = sum(map(text.count, ",.:;[]ilj "))
    wide = sum(x.isupper() or x in "mw%&#@<>+-=_" for x in text)
    return 5.1 * width_of(text) - 2 * narrow + 2.7 * wide


def _page_layout(grid: list[list[str]], depth: int) -> tuple[str, list[list[str]], list[list[int]]]:
    """The size of type, the lines of each heading, and the blocks of columns that fit a page."""
    head, *body = grid
    cells = [
        max((_points(x) for x in {row[k] for row in body}), default=0) for k in range(len(head))
    ]
    whole = [[heading] for heading in head]
    # A heading may be as wide as its cells, or take two lines.
    broken = [
        _wrapped(x, 0.6 * width_of(x)) if _points(x) > needed else [x]
        for x, needed in zip(head, cells, strict=True)
    ]
    layouts = []
    for size, headings in [("", whole), *((size, broken) for size in TYPE_SIZES)]:
        widths = [
            TYPE_SIZES[size] * max(needed, *map(_points, lines))
            for needed, lines in zip(cells, headings, strict=True)
        ]
        layouts.append((size, headings, _blocks(widths, depth, PAGE_WIDTH - PAGE_GAP, PAGE_GAP)))
    return min(layouts, key=lambda layout: len(layout[2]))


def _latex_heading(lines: list[str]) -> str:
    text = r"\\".join(map(_for_latex, lines))
    return text if len(lines) == 1 else r"\shortstack[r]{" + text + "}"


def _latex_parts(table: Table, *, floating: bool) -> Iterator[str]:
    """A LaTeX table for each block of columns, all under one number."""
    grid, depth = table.grid(paged=len(table.cells) > PAGE), len(table.stub)
    size, headings, blocks = _page_layout(grid, depth)

    def line(cells: Iterable[str]) -> str:
        return " & ".join(cells) + r" \\"

    def cell(text: str, k: int) -> str:
        text = _for_latex(text)
        return text if k < depth else re.sub(r"(^|[ (])-(?=\d|inf)", r"\1$-$", text)

    setting = size + rf"\setlength{{\tabcolsep}}{{{PAGE_GAP // 2}pt}}"
    notes = [r"\par\noindent{\footnotesize " + _for_latex(note) + r"\par}" for note in table.notes]
    for block in blocks:
        first = block is blocks[0]
        columns = "{" + "l" * depth + "r" * (len(block) - depth) + "}"
        caption = r"\caption{" + _for_latex(table.title) + " (continued)" * (not first) + "}"
        top = [r"\toprule", line(_latex_heading(headings[k]) for k in block), r"\midrule"]
        body = [*(line(cell(row[k], k) for k in block) for row in grid[1:]), r"\bottomrule"]
        again = [] if first else [r"\addtocounter{table}{-1}"]
        below = notes if block is blocks[-1] else []
        if floating:
            start = [r"\begin{table}", r"\centering", *again, caption + r"\smallskip", setting]
            inner = [r"\begin{tabular}" + columns, *top, *body, r"\end{tabular}\smallskip"]
            yield "\n".join([*start, *inner, *below, r"\end{table}"])
        else:
            start = [*again, r"\begingroup" + setting, r"\begin{longtable}" + columns]
            heads = [caption + r" \\", *top, r"\endfirsthead", *top, r"\endhead"]
            yield "\n".join([*start, *heads, *body, r"\end{longtable}", r"\endgroup", *below])


def _as_latex(tables: Sequence[Table]) -> str:
    # A float among long tables would come out of order, and may push their rows off the page.
    floating = all(len(table.cells) <= PAGE for table in tables)
    return "\n\n".join(x for table in tables for x in _latex_parts(table, floating=floating)) + "\n"


class Summary:
    """The tables of one result, the main one first."""

    def __init__(self, tables: Sequence[Table]) -> None:
        self._tables = {table.name: table for table in tables}

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the tables, for `[name]`, `to_frame` and `to_latex`."""
        return tuple(self._tables)

    def _named(self, name: str) -> Table:
        if name not in self.names:
            raise LabelError(f"There is no table {name!r}. Choose from {listing(self.names, 20)}.")
        return self._tables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __getitem__(self, name: str) -> "Summary":
        """The table `name` alone."""
        return Summary([self._named(name)])

    def to_frame(self, name: str | None = None) -> pd.DataFrame:
        """The unrounded numbers of the table `name`, by default the main one."""
        return self._named(self.names[0] if name is None else name).numbers.copy()

    def to_latex(self, name: str | None = None) -> str:
        """The table `name`, by default all of them, for the packages booktabs and longtable."""
        names = self.names if name is None else [name]
        return _as_latex([self._named(one) for one in names])

    def _repr_html_(self) -> str:
        tables = "\n".join(as_html(x, rows=ROWS, columns=COLUMNS) for x in self._tables.values())
        # The classes keep a notebook from reading a label's dollar signs as mathematics.
        return f'<div class="multistate-summary tex2jax_ignore mathjax_ignore">\n{tables}\n</div>'

    def __repr__(self) -> str:
        return "\n\n".join(map(as_text, self._tables.values()))
