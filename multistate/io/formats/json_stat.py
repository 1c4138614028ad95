"""JSON-stat, versions 1 and 2, as Eurostat and many national offices serve it."""

import json
import math
from typing import Any

import numpy as np

from multistate.io.formats.stated_table import (
    StatedTable,
    check_cube,
    chosen_table,
    cube_frame,
    told_apart,
)
from multistate.io.read_options import Options, option
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import STATE, YEAR


def _datasets(document: Any) -> dict[str, Any]:
    """The file's one data set, or those of a bundle or a collection."""

    def is_dataset(node: Any) -> bool:
        return isinstance(node, dict) and {"dimension", "value"} <= node.keys()

    if is_dataset(document):
        return {"": document}
    if not isinstance(document, dict):
        return {}
    if document.get("class") == "collection":
        items = document.get("link", {}).get("item", [])
        document = {str(item.get("label", k)): item for k, item in enumerate(items)}
    return {name: node for name, node in document.items() if is_dataset(node)}


def _codes(category: Any) -> list[str]:
    index = category.get("index") or list(category["label"])
    return [
        str(code) for code in (index if isinstance(index, list) else sorted(index, key=index.get))
    ]


def _values(given: Any, size: int, options: Options) -> Array:
    """The cells, from a list of all of them or a mapping from the positions of some."""

    def number(value: Any) -> float:
        if value is None or (isinstance(value, str) and value in ("", ":", "..", *options.missing)):
            return math.nan
        try:
            return float(value)
        except ValueError:
            raise options.error(
                f"{value!r} is not a number. If it marks a missing value, say so with "
                f"{option('missing', [value])}."
            ) from None

    at = np.arange(len(given)) if isinstance(given, list) else np.array([*map(int, given)], int)
    if (isinstance(given, list) and len(given) != size) or ((at < 0) | (at >= size)).any():
        raise options.error(
            f"the values of this JSON-stat file do not fit its {size:,} cells. Download it again."
        )
    values = np.full(size, np.nan)
    values[at] = [number(value) for value in (given if isinstance(given, list) else given.values())]
    return values


def _describe(table: StatedTable, dimensions: Any, stated: Any) -> None:
    """Add the dimensions' titles and roles, and the units of the metrics."""
    table.titles = {dim: str(dimensions[dim].get("label") or dim) for dim in table.roles}
    for kind, role in (("geo", STATE), ("time", YEAR)):
        if len(dims := stated.get(kind) or []) == 1 and dims[0] in table.roles:
            table.roles[dims[0]] = role
    for measure in (stated.get("metric") or [])[:1]:
        units = dimensions[measure]["category"].get("unit") or {}
        for code, name in zip(
            _codes(dimensions[measure]["category"]),
            table.frame.columns[len(table.roles) :],
            strict=True,
        ):
            if unit := units.get(code, {}).get("label") or units.get(code, {}).get("base"):
                table.units[name] = str(unit)


def read_json_stat(data: bytes, options: Options) -> StatedTable:
    """The data set, with a column for each dimension under its id, and one for each metric."""
    if not (datasets := _datasets(json.loads(data))):
        raise options.error("it is JSON, but no JSON-stat with values. Save it as that, or as CSV.")
    dataset = datasets[chosen_table(list(datasets), options)]
    dimensions = dataset["dimension"]
    about = dataset if "id" in dataset else dimensions  # Version 1 has these among the dimensions.
    stated = about.get("role") or {}
    codes = {dim: _codes(dimensions[dim]["category"]) for dim in about["id"]}
    sizes = {dim: len(own) for dim, own in codes.items()}
    if list(sizes.values()) != [int(size) for size in about["size"]]:
        raise options.error("the sizes in this JSON-stat file are not those of its dimensions.")
    check_cube(sizes, options)
    labels = {}
    for dim, own in codes.items():
        names = dimensions[dim]["category"].get("label") or {}
        labels[dim] = told_apart([str(names.get(code) or code).strip() for code in own], own)
    measure = next(iter(stated.get("metric") or ()), None)
    frame = cube_frame(
        labels, _values(dataset["value"], math.prod(sizes.values()), options), measure
    )
    table = StatedTable(frame, "JSON-stat", str(dataset.get("label") or ""))
    table.tables = [name for name in datasets if name]
    table.roles = {dim: None for dim in labels if dim != measure}
    _describe(table, dimensions, stated)
    return table
