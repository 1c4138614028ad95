"""R's .rds and .rda files: data frames, tables and arrays with named rows.

rdata parses them. Its conversion is not used, since it drops the labels of haven and warns of
every class that it does not know.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from multistate.io.formats.stated_table import (
    CELL_BYTES,
    StatedTable,
    check_cube,
    chosen_table,
    cube_frame,
    from_extra,
)
from multistate.io.read_options import Options
from multistate.relay import hushed

LATIN1 = 1 << 2  # Among the flags of a string.
VECTORS = ("LGL", "INT", "REAL", "STR")


def _kind(node: Any) -> str:
    return str(node.info.type.name)


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """The names and values of a pairlist, such as an object's attributes."""
    while node is not None and _kind(node) == "LIST":
        if node.tag is not None:
            symbol = node.tag.referenced_object or node.tag
            yield symbol.value.value.decode(errors="replace"), node.value[0]
        node = node.value[1]


class _Objects:
    """Turns parsed objects into columns. `encoding` is that of strings that name none."""

    def __init__(self, encoding: str | None, options: Options) -> None:
        self.encoding, self.options = encoding, options

    def text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        try:
            return str(node.value.decode("cp1252" if node.info.gp & LATIN1 else "utf-8"))
        except UnicodeDecodeError:
            self.options.used.add("encoding")
            return str(node.value.decode(self.options.encoding or self.encoding or "latin-1"))

    def vector(self, node: Any) -> Any:
        if _kind(node) == "STR":
            return np.array([self.text(each) for each in node.value], dtype=object)
        if np.ma.is_masked(node.value):
            return node.value.astype(float).filled(np.nan)
        if _kind(node) == "REAL":  # R's NA is a signalling NaN, of which NumPy warns.
            return np.where(np.isnan(node.value), np.nan, node.value)
        return np.asarray(node.value, dtype=np.int64 if _kind(node) == "INT" else bool)

    def attribute(self, node: Any, name: str) -> list[Any]:
        found = dict(_pairs(node.attributes)).get(name)
        return [] if found is None or _kind(found) not in VECTORS else self.vector(found).tolist()

    def column(self, node: Any) -> Any:
        values, classes = self.vector(node), self.attribute(node, "class")
        if "factor" in classes:
            levels = [None, *self.attribute(node, "levels")]
            named = np.array(levels, dtype=object)[np.nan_to_num(values).astype(int)]
            return pd.Categorical(named, pd.Index(levels).dropna().unique())
        if "Date" in classes:
            return pd.to_datetime(values, unit="D")
        if "POSIXct" in classes:
            zone = next(iter(self.attribute(node, "tzone")), None) or "UTC"
            return pd.to_datetime(values, unit="s", utc=True).tz_convert(zone).tz_localize(None)
        if "integer64" in classes:
            whole = node.value.view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
        column = pd.Series(values)
        declared = column.isin(self.attribute(node, "na_values"))
        if ends := self.attribute(node, "na_range"):
            declared |= column.between(*ends)
        return column.mask(declared).to_numpy()

    def data_frame(self, node: Any) -> StatedTable:
        columns = dict(zip(self.attribute(node, "names"), node.value, strict=True))
        if len(columns) < len(node.value):
            raise self.options.error("two columns have one name. Rename one in R.")
        for name, column in columns.items():
            if _kind(column) not in VECTORS or len(self.attribute(column, "dim")) > 1:
                raise self.options.error(
                    f"the column {name!r} is a list or a matrix. Remove it in R, and save again."
                )
        frame = pd.DataFrame({name: self.column(column) for name, column in columns.items()})
        rows = self.attribute(node, "row.names")
        if rows and isinstance(rows[0], str):
            frame.index = pd.Index(rows)
        table = StatedTable(frame, "R")
        for name, column in columns.items():
            if titles := self.attribute(column, "label"):
                table.titles[name] = str(titles[0])
            if (labels := dict(_pairs(column.attributes)).get("labels")) is not None:
                names = self.attribute(labels, "names")
                table.apply_labels(name, dict(zip(self.vector(labels), names, strict=False)))
        return table

    def array(self, node: Any) -> StatedTable:
        shape, values = self.attribute(node, "dim"), self.vector(node)
        labelled = dict(_pairs(node.attributes))["dimnames"]
        if any(_kind(own) != "STR" for own in labelled.value):
            raise self.options.error("a dimension has no labels. Give it `dimnames` in R.")
        labels = [[label or "NA" for label in self.vector(own)] for own in labelled.value]
        names = self.attribute(labelled, "names") or [""] * len(shape)
        cube = values.reshape(shape, order="F")
        if len(shape) == 2 and not any(names):
            return StatedTable(pd.DataFrame(cube, labels[0], labels[1]), "R")
        dims = [name or f"dim_{k}" for k, name in enumerate(names, 1)]
        check_cube(dict(zip(dims, shape, strict=True)), self.options)
        frame = cube_frame(dict(zip(dims, labels, strict=True)), cube.ravel())
        return StatedTable(frame, "R", roles=dict.fromkeys(dims))

    def tables(self, name: str, node: Any) -> Iterator[tuple[str, Any]]:
        """The tables in an object, which may be a list of them."""
        if _kind(node) in VECTORS and "dimnames" in dict(_pairs(node.attributes)):
            yield name, partial(self.array, node)
        elif _kind(node) == "VEC" and "data.frame" in self.attribute(node, "class"):
            yield name, partial(self.data_frame, node)
        elif _kind(node) == "VEC":
            names = self.attribute(node, "names") or [""] * len(node.value)
            for k, (own, part) in enumerate(zip(names, node.value, strict=True), 1):
                yield from self.tables(f"{name}${own or k}".lstrip("$"), part)


def _parsed(data: bytes, options: Options) -> Any:
    parser = from_extra("rdata.parser", "R", options)
    size = 0.0

    def expanded(expand: Any, state: Any) -> Any:
        nonlocal size  # A few bytes can stand for 1:1e9.
        options.check_bytes(size := size + CELL_BYTES * abs(state.value[0]))
        return expand(state)

    compact = {
        name: partial(expanded, expand) if name.startswith(b"compact") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    with hushed("rdata"):
        return parser.parse_data(data, altrep_constructor_dict=compact)


def read_r(data: bytes, options: Options) -> StatedTable:
    """The file's one table, or the one that `sheet` names."""
    parsed = _parsed(data, options)
    objects = _Objects(parsed.extra.encoding, options)
    saved = _pairs(parsed.object) if data.startswith(b"RD") else [("", parsed.object)]
    if not (tables := dict(pair for each in saved for pair in objects.tables(*each))):
        raise options.error(
            "this file of R holds no data frame, and no array with `dimnames`. Save one."
        )
    table: StatedTable = tables[chosen_table(list(tables), options)]()
    table.tables = [name for name in tables if name]
    return table
