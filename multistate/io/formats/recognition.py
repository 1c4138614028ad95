"""Tell a format by a file's first bytes, and read it."""

import bz2
import io
import lzma
import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from multistate.io.formats.json_stat import read_json_stat
from multistate.io.formats.pc_axis import read_pc_axis
from multistate.io.formats.r_objects import read_r
from multistate.io.formats.spss_sas import read_spss_or_sas
from multistate.io.formats.stata import read_stata
from multistate.io.formats.stated_table import StatedTable
from multistate.io.read_options import Options, reading
from multistate.io.vocabulary import translated
from multistate.io.words import dimension_named

HEAD = 1024
Reader = Callable[[bytes, Options], StatedTable]
_TEXT = rb"(\xef\xbb\xbf)?\s*"
_FORMATS: list[tuple[str, bytes, Reader]] = [
    ("Stata", rb"<stata_dta>|[\x66-\x73][\0-\2]\x01[\0-\x08]", read_stata),
    ("SPSS", rb"\$FL[23]", partial(read_spss_or_sas, "SPSS", "read_sav")),
    ("SPSS", rb".{40}ASCII SPSS PORT FILE", partial(read_spss_or_sas, "SPSS", "read_por")),
    ("SAS", rb"\0{12}\xc2\xea\x81\x60", partial(read_spss_or_sas, "SAS", "read_sas7bdat")),
    ("SAS", rb"HEADER RECORD\*{7}LIB", partial(read_spss_or_sas, "SAS", "read_xport")),
    ("R", rb"RD[XAB][23]\r?\n[XAB]\r?\n|[XB]\n[\0\2\3]{4}|A\r?\n[23](\r?\n\d{6}){2}\r?\n", read_r),
    (
        "PC-Axis",
        _TEXT + rb"(CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGES?|CREATION-DATE|DECIMALS|MATRIX"
        rb'|SUBJECT-(AREA|CODE)|TITLE|CONTENTS|STUB|HEADING)\s*=\s*["\d]',
        read_pc_axis,
    ),
    ("JSON-stat", _TEXT + rb'(\[\s*)?\{\s*"[^"]*"\s*:', read_json_stat),
]


def _zstandard(file: io.BytesIO) -> Any:
    from pyarrow import CompressedInputStream

    return CompressedInputStream(file, "zstd")


# R packs its files in these ways too, besides gzip.
_PACKINGS: list[tuple[str, bytes, Any]] = [
    ("bzip2", rb"BZh\d1AY&SY", bz2.open),
    ("xz", rb"\xfd7zXZ\0", lzma.open),
    ("Zstandard", rb"\x28\xb5\x2f\xfd", _zstandard),
]


def _matching(kinds: list[tuple[str, bytes, Any]], data: bytes) -> tuple[str, bytes, Any] | None:
    return next((kind for kind in kinds if re.match(kind[1], data[:HEAD], re.S)), None)


def format_of(head: bytes) -> str | None:
    """The name of the format that `read_format` would try, from the first `HEAD` bytes."""
    found = _matching(_FORMATS + _PACKINGS, head)
    return found[0] if found else None


def _unpacked(data: bytes, options: Options) -> bytes:
    if not (packing := _matching(_PACKINGS, data)):
        return data
    buffer = io.BytesIO()
    with reading(options, packing[0]), packing[2](io.BytesIO(data)) as stream:
        while piece := stream.read(2**20):
            options.check_bytes(buffer.tell() + len(piece))
            buffer.write(piece)
    return buffer.getvalue()


def _name_dimensions(table: StatedTable) -> None:
    """Complete the roles from names and titles, which tell an origin from any other place."""
    named = {}
    for name, role in table.roles.items():
        texts = (name, table.titles.get(name, ""))
        found = (naming(text) for naming in (dimension_named, translated) for text in texts)
        named[name] = next(filter(None, found), role)
    counts = Counter(named.values())
    table.roles = {name: dim if counts[dim] == 1 else None for name, dim in named.items()}


def read_format(data: bytes, options: Options) -> StatedTable:
    """The table in a file for which `format_of` has a name."""
    if not (found := _matching(_FORMATS, data := _unpacked(data, options))):
        raise options.error(
            "it is packed in a way that is read only for R. Unpack it, or use gzip."
        )
    with reading(options, found[0]), np.errstate(all="ignore"):
        table: StatedTable = found[2](data, options)
    if table.frame.empty:
        raise options.error(f"this file of {found[0]} has no rows.")
    _name_dimensions(table)
    return table
