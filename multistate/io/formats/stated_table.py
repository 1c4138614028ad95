"""A table with what its format says about it, and the steps that the formats have in common."""

import importlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from multistate.io.read_options import Options, option
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import listing, show

CELL_BYTES = 8


@dataclass
class StatedTable:
    """A file's rows, with value labels applied and declared missing values as NaN.

    By column: `titles` describe it, `units` are those of its values, and `roles` has each that the
    format calls a dimension, with our name for it if the format tells. `partly_labelled` has the
    bare numbers of a column in which only some have labels. `tables` names all in the file.
    """

    frame: pd.DataFrame
    format: str
    title: str = ""
    titles: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    roles: dict[str, str | None] = field(default_factory=dict)
    partly_labelled: dict[str, Array] = field(default_factory=dict)
    tables: list[str] = field(default_factory=list)

    def named_frame(self, options: Options) -> pd.DataFrame:
        """The rows, with our names for the dimensions that the user has not named."""
        asked = {key.casefold() for key in options.columns}
        taken = {*options.columns.values(), *self.frame.columns}
        names = {
            name: role
            for name, role in self.roles.items()
            if role and name.casefold() not in asked and role not in taken
        }
        return self.frame.rename(columns=names)

    def apply_labels(self, name: str, labels: Mapping[Any, str]) -> None:
        """Put a column's value labels in the place of its codes."""
        codes, found = pd.factorize(self.frame[name], sort=True)
        plain = [number_text(code) for code in found]
        named = [
            labels.get(code, "").strip() or own for code, own in zip(found, plain, strict=True)
        ]
        changed = sum(new != old for new, old in zip(named, plain, strict=True))
        if not changed:
            return
        if 2 * changed <= len(found) and self.frame[name].dtype.kind in "iuf":
            self.partly_labelled[name] = self.frame[name].to_numpy()
        self.frame[name] = pd.Categorical.from_codes(codes, pd.Index(told_apart(named, plain)))

    def pad(self, name: str, width: int) -> None:
        """Give a code that is stored as a number the leading zeros that its format shows."""
        column = self.frame[name]
        if column.dtype.kind in "iuf" and (column.dropna() % 1 == 0).all():
            codes, found = pd.factorize(column, sort=True)
            texts = pd.Index([number_text(code).zfill(min(width, 40)) for code in found])
            self.frame[name] = pd.Categorical.from_codes(codes, texts)


def number_text(value: Any) -> str:
    """A code as text, with no ".0"."""
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return str(int(value) if whole else value)


def told_apart(labels: Sequence[str], codes: Sequence[str]) -> list[str]:
    """Labels, each with its code if another has the same text, as two towns may."""
    counts = Counter(labels)
    return [
        label if counts[label] == 1 else f"{label} ({code})"
        for label, code in zip(labels, codes, strict=True)
    ]


def from_extra(module: str, format: str, options: Options) -> ModuleType:
    """A library of the extra `formats`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise options.error(
            f"it is a file of {format}, which needs the extra 'formats': "
            "pip install 'multistate-demography[formats]'."
        ) from None


def chosen_table(names: Sequence[str], options: Options) -> str:
    """The one of a file's tables that `sheet` picks, by name or from 0."""
    if options.sheet is None and len(names) == 1:
        return names[0]
    options.used.add("sheet")
    by_position = {str(k): name for k, name in enumerate(names)}
    if (asked := str(options.sheet)) in names or asked in by_position:
        return asked if asked in names else by_position[asked]
    has = "several tables" if options.sheet is None else f"no table {show(options.sheet)}"
    raise options.error(
        f"it has {has}; found {listing(names)}. Choose, as with {option('sheet', names[0])}."
    )


def check_cube(sizes: Mapping[str, int], options: Options) -> None:
    """Refuse an array whose rows would be over the limits, before they are made."""
    options.check_cells(sizes)
    options.check_bytes(CELL_BYTES * (len(sizes) + 1) * np.prod(list(sizes.values()), dtype=object))


def cube_frame(
    labels: Mapping[str, Sequence[str]], values: Array, measure: str | None = None
) -> pd.DataFrame:
    """A row for each cell of an array, whose last dimension runs fastest in `values`.

    The labels of the dimension `measure` become the columns of values.
    """
    dims = [dim for dim in labels if dim != measure]
    cube = values.reshape([len(own) for own in labels.values()])
    cube = cube[..., None] if measure is None else np.moveaxis(cube, [*labels].index(measure), -1)
    columns: dict[str, Any] = {}
    for dim, at in zip(dims, np.indices(cube.shape[:-1], np.int32), strict=True):
        columns[dim] = pd.Categorical.from_codes(at.ravel(), pd.Index(labels[dim]))
    for k, name in enumerate(["value"] if measure is None else labels[measure]):
        columns[f"{name} (value)" if name in columns else name] = cube[..., k].ravel()
    return pd.DataFrame(columns)
