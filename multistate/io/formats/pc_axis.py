"""PC-Axis (.px) files, as the Nordic, Spanish, Irish and Swiss offices issue them.

Keywords such as `VALUES("sex")="Men","Women";` come first, and `DATA=` with the numbers last.
"""

import codecs
import math
import re

import numpy as np
import pandas as pd

from multistate.io.formats.stated_table import StatedTable, check_cube, cube_frame, told_apart
from multistate.io.read_options import Options, option
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import STATE, YEAR

Keywords = dict[tuple[str, ...], list[str]]
_KEY = re.compile(r'[\s;]*+([\w-]++)\s*+(\[[^\]]*+\])?\s*+(\((?:"[^"]*+"|[^")])*+\))?\s*+=')
_VALUE = re.compile(r'(?:"[^"]*+"|[^";]++)*+')
_ITEM = re.compile(r'(?:"[^"]*+"|[^",]++)++')
_CELL = re.compile(r'"[^"]*+"|[^\s,;"]++')


def _text(data: bytes, options: Options) -> str:
    options.used.add("encoding")
    try:
        return data.decode(options.encoding or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError:
        if options.encoding:
            raise
    stated = re.search(rb'CODEPAGE\s*=\s*"([\w-]+)"', data[:4096])
    encoding = codecs.lookup(stated[1].decode() if stated else "cp1252").name
    try:
        # Files that say Latin-1 are written on Windows, with its dashes and quotes.
        return data.decode("cp1252" if encoding == "iso8859-1" else encoding)
    except UnicodeDecodeError:
        raise options.error(f"it is not {encoding} text. Set {option('encoding')}.") from None


def _items(text: str) -> list[str]:
    """A list's entries. A long one is written as several quoted pieces with no comma."""
    return [
        ("".join(item.split('"')[1::2]) if '"' in item else item).strip()
        for item in _ITEM.findall(text.strip())
    ]


def _keywords(text: str, options: Options) -> tuple[Keywords, str]:
    """The keywords in the main language, each with the names in its brackets; and the data."""
    keywords: Keywords = {}
    at = 0
    while (key := _KEY.match(text, at)) and (value := _VALUE.match(text, key.end())):
        if key[1].upper() == "DATA":
            return keywords, text[key.end() :]
        if not key[2]:
            keywords[key[1].upper(), *_items((key[3] or "")[1:-1])] = _items(value[0])
        at = value.end()
    raise options.error(
        "this PC-Axis file breaks off before `DATA=`. Download it again.",
        text.count("\n", 0, at) + 1,
    )


def _numbers(cells: list[str], options: Options) -> Array:
    codes, found = pd.factorize(np.array(cells, dtype=object))
    options.used.add("dash")

    def number(text: str) -> float:
        if text in options.missing or not text.strip(".:"):
            return math.nan
        try:
            return options.dash if text == "-" else float(text)
        except ValueError:
            raise options.error(
                f"{text!r} is not a number. If it marks a missing value, say so with "
                f"{option('missing', [text])}."
            ) from None

    return np.array([number(text.strip('"').strip()) for text in found])[codes]


def _keyed(cells: list[str], keys: list[list[str]], width: int, options: Options) -> Array:
    """The values of a file whose rows start with their labels. It leaves out rows of zeros."""
    rows = np.array(cells, dtype=object).reshape(-1, len(keys) + width)
    positions = [{label: k for k, label in enumerate(own)} for own in keys]
    at = [[own[key.strip('"').strip()] for key in rows[:, k]] for k, own in enumerate(positions)]
    if len(set(zip(*at, strict=True))) < len(rows):
        raise options.error("two rows of this PC-Axis file have the same keys. Remove one.")
    values = np.zeros([*map(len, keys), width])
    numbers = _numbers(rows[:, len(keys) :].ravel().tolist(), options)
    values[tuple(at)] = numbers.reshape(-1, width)
    return values.ravel()


def _labels(keywords: Keywords, dims: list[str], options: Options) -> dict[str, list[str]]:
    labels = {}
    for dim in dims:
        if not (own := keywords.get(("VALUES", dim))) or dim in labels:
            raise options.error(f"this PC-Axis file needs one list of `VALUES` for {dim!r}.")
        codes = keywords.get(("CODES", dim), [])
        codes = codes if len(set(codes)) == len(codes) == len(own) else []
        labels[dim] = told_apart(own, codes or [str(k + 1) for k in range(len(own))])
    return labels


def read_pc_axis(data: bytes, options: Options) -> StatedTable:
    """The table, in the file's main language. Dots are NaN, and "-" is `dash`."""
    keywords, body = _keywords(_text(data, options), options)
    stub, heading = keywords.get(("STUB",), []), keywords.get(("HEADING",), [])
    labels = _labels(keywords, stub + heading, options)
    check_cube(sizes := {dim: len(own) for dim, own in labels.items()}, options)
    cells = _CELL.findall(body.rstrip("\x1a\0"))
    if stub and ("KEYS", stub[0]) in keywords:
        keys = [keywords[keywords["KEYS", dim][0].upper(), dim] for dim in stub]
        values = _keyed(cells, keys, math.prod(sizes[dim] for dim in heading), options)
    elif len(cells) == math.prod(sizes.values()):
        values = _numbers(cells, options)
    else:
        raise options.error(
            f"this PC-Axis file has {len(cells):,} values, but labels for "
            f"{math.prod(sizes.values()):,}. Download it again."
        )
    measure = next((dim for dim in keywords.get(("CONTVARIABLE",), []) if dim in labels), None)
    frame = cube_frame(labels, values, measure)
    roles: dict[str, str | None] = {dim: None for dim in labels if dim != measure}
    for keyword, role in (("MAP", STATE), ("TIMEVAL", YEAR)):
        if len(dims := [dim for dim in roles if (keyword, dim) in keywords]) == 1:
            roles[dims[0]] = role
    units = {
        name: " ".join(keywords.get(("UNITS", name)) or keywords.get(("UNITS",), []))
        for name in frame.columns[len(roles) :]
    }
    title = " ".join(keywords.get(("TITLE",)) or keywords.get(("DESCRIPTION",), []))
    return StatedTable(frame, "PC-Axis", title, units=units, roles=roles)
