"""Numbers as people write them, under one convention for the whole table."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from multistate.io.read_options import Options, describing, option
from multistate.kernels.matrices.stacks import Array

MISSING = {
    "",
    ".",
    "..",
    "...",
    "…",
    ":",
    "*",
    "**",
    "?",
    "c",
    "d",
    "s",
    "x",
    "(d)",
    "(s)",
    "(x)",
    "[c]",
    "[x]",
    "na",
    "n/a",
    "n.a.",
    "n.a",
    "#n/a",
    "nan",
    "null",
    "none",
    "np",
    "n.p.",
    "(na)",
    "suppressed",
    "missing",
}
DASHES = {"-", "–", "—", "−", "--"}
WORDS = {"true": 1.0, "false": 0.0, "inf": math.inf, "-inf": -math.inf}

_SPACED = r"\d{1,3}(?:[ '’_]\d{3})+"
_SYNTAX = {
    point: re.compile(
        rf"[+-]?(?:(?:\d+|{_SPACED}|[1-9]\d{{0,2}}(?:\{other}\d\d)*(?:\{other}\d{{3}})+)"
        rf"(?:\{point}\d*)?|\{point}\d+)(?:e[+-]?\d+)?(?: ?%)?",
        re.ASCII | re.I,
    )
    for point, other in ((".", ","), (",", "."))
}
# With no space before them, only after what is plainly a number: "1b" is likelier a label.
_FLAGS = re.compile(r"(?:(?<=[\d:]) |(?<=\d{3}|\d[.,]\d)|(?<=[.,]\d\d)|(?<=^:))[bcdefnprsuz]{1,3}$")
_FLAGGED = re.compile(
    r"[-+]?\d[\d.,' ]*?( ?(?:[*†‡#]+|[A-Za-z]|[(\[](?:\w{1,2}|note \d+)[)\]]|[⁰¹²³⁴-⁹]+[)⁾]?)"
    r"| \w{1,2}\)| ?[a-z][)/])"
)
_MULTIPLES = ("k", "K", "m", "M", "B")  # "12k" is not 12.
_BELOW = re.compile(r"< ?\d+")


class Stored(str):
    """A number that its file stored as one, so that no convention applies to it."""

    __slots__ = ()

    def __new__(cls, value: float) -> "Stored":
        whole = isinstance(value, int) or (value.is_integer() and abs(value) < 1e15)
        return super().__new__(cls, int(value) if whole else repr(float(value)))


def _bare(text: str) -> str:
    """A cell without Eurostat's flags, such as "p" for provisional, and with a plain minus."""
    return _FLAGS.sub("", text).replace("−", "-")


def _conventions(text: str) -> list[str]:
    """The decimal marks under which the text is a number."""
    return [mark for mark, syntax in _SYNTAX.items() if syntax.fullmatch(_bare(text))]


def looks_numeric(text: str) -> bool:
    """Whether a cell is a number under either convention."""
    return bool(_conventions(text)) or text.lower() in WORDS


def is_marker(text: str, options: Options) -> bool:
    """Whether a cell marks a value as missing, suppressed or nil."""
    return (
        _bare(text).lower() in MISSING
        or text in DASHES
        or text in options.missing
        or bool(_BELOW.fullmatch(text))
    )


def _decimal_mark(
    texts: dict[str, int], delimiter: str | None, in_sheet: bool, options: Options
) -> str:
    """The one mark under which all `texts`, each with its line, are numbers."""
    only: dict[str, str] = {}
    either = []
    for text in texts:
        marks = _conventions(text)
        if len(marks) == 1:
            only.setdefault(marks[0], text)
        elif marks and re.search("[.,]", text):
            either.append(text)
    if len(only) == 2:
        raise options.error(
            f"{only[',']!r} needs a decimal comma, but {only['.']!r} on line {texts[only['.']]} "
            "needs a decimal point. Write all numbers alike.",
            texts[only[","]],
        )
    if only or not either or delimiter == ",":
        return next(iter(only), ".")
    whole = [text for text in texts if text.isdigit()]
    if any(len(text) > 3 for text in whole):  # Thousands are not grouped, so the mark is decimal.
        return "," if "," in either[0] else "."
    if "," not in either[0] and delimiter != ";" and not whole and not in_sheet:
        return "."
    choices = " or ".join(option("decimal", mark) for mark in ".,")
    raise options.error(
        f"{either[0]!r} could be a decimal number or thousands. Say which with {choices}.",
        texts[either[0]],
    )


def _advice(text: str, written: Mapping[str, int], options: Options) -> str:
    """The way out for a cell that is no number, which must not throw a number away."""
    if marks := _conventions(text):
        return f"Correct it, or read all with {option('decimal', marks[0])}."
    found = {x: _FLAGGED.fullmatch(x) for x in written if not _conventions(x)}
    flags = {x: own[1].strip() for x, own in found.items() if own}
    flags = {x: flag for x, flag in flags.items() if flag not in _MULTIPLES}
    if text in flags:
        every = sorted({*flags.values(), *options.description.flags})
        return f"If {flags[text]!r} is a flag to ignore, say so with {describing(flags=every)}."
    if re.search(r"\d", text) and not re.fullmatch(r"[<≤]=? ?\d+|#\D+0!", text):
        return "Write it in the file as a plain number, or leave it empty if it is unknown."
    mark = f"it marks a missing value, use {option('missing', [*options.missing, text])}."
    first = min((line for x, line in written.items() if _conventions(x)), default=0)
    if written[text] < first and re.search(r"\w{4}", text):
        lines = ",".join(filter(None, [options.description.skip_rows, str(written[text])]))
        return (
            f"If this line is a heading, leave it out with {describing(skip_rows=lines)}. If {mark}"
        )
    return f"Correct it; or if {mark}"


def _without_flag(text: str, flags: Sequence[str]) -> str:
    for flag in sorted(flags, key=len, reverse=True):
        # The flag "1)" must not take the last digit of "1301)".
        ending = f" {flag}" if flag[:1].isdecimal() else flag
        if text.endswith(ending) and looks_numeric(bare := text.removesuffix(ending).rstrip()):
            return bare
    return text


def _written_numbers(written: dict[str, int], mark: str, options: Options) -> dict[str, float]:
    values = {}
    for text, line in written.items():
        plain = _bare(text)
        if not _SYNTAX[mark].fullmatch(plain):
            raise options.error(
                f"{text!r} is not a number with the decimal mark {mark!r}. "
                + _advice(text, written, options),
                line,
            )
        digits = re.sub(rf"[^\deE+\-{mark}]", "", plain).replace(",", ".")
        values[text] = float(digits) / (100 if text.endswith("%") else 1)
    return values


def interpret(
    texts: Mapping[str, int], delimiter: str | None, options: Options, in_sheet: bool = False
) -> tuple[dict[str, float], str]:
    """The value of each clean text, which comes with its line; and the decimal mark.

    Markers give NaN, and dashes `options.dash`.
    """
    values: dict[str, float] = {}
    bare: dict[str, str] = {}
    for text in texts:
        if is_marker(text, options):
            nil = text in DASHES and text not in options.missing
            values[text] = options.dash if nil else math.nan
        elif isinstance(text, Stored) or text.lower() in WORDS:
            values[text] = WORDS[text.lower()] if text.lower() in WORDS else float(text)
        else:
            bare[text] = _without_flag(text, options.description.flags)
    if delimiter or any(text and not isinstance(text, Stored) for text in texts):
        options.used.update(("decimal", "dash"))
    written: dict[str, int] = {}
    for text, plain in bare.items():
        written.setdefault(plain, texts[text])
    mark = options.decimal or _decimal_mark(written, delimiter, in_sheet, options)
    numbers = _written_numbers(written, mark, options)
    values |= {text: numbers[plain] for text, plain in bare.items()}
    marks = set(options.marks())
    return values | {text: math.nan for text, value in values.items() if value in marks}, mark


def parse_numbers(cells: Array, lines: Array, delimiter: str | None, options: Options) -> Array:
    """The values of clean cells, by row and column."""
    texts, first = cells.ravel().tolist(), dict[str, int]()
    for position, text in enumerate(texts):
        if text not in first:
            first[text] = int(lines[position // cells.shape[1]])
    values, _ = interpret(first, delimiter, options)
    return np.array([values[text] for text in texts], dtype=float).reshape(cells.shape)
