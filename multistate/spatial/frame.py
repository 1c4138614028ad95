"""The labelled shape of a contingency table, laid out for the kernels."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import LabelError
from multistate.kernels.margins.contingency import Margin
from multistate.kernels.margins.effects import product
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, listing

STATUS = "status"
STATUSES = ("migrant", "stayer")
USUAL = (*MATRIX, AGE)
Term = tuple[Hashable, ...]
Table = TypeVar("Table", xr.DataArray, xr.Dataset)


def in_usual_order(dims: Iterable[Hashable]) -> Term:
    """Origin, destination, age, and then the others by name."""
    return tuple(sorted(dims, key=lambda d: (USUAL.index(str(d)) if d in USUAL else 3, str(d))))


def in_origin_order(table: Table, origins: "pd.Index[Any] | None" = None) -> Table:
    """`table` with its destinations in the order of the origins, if they are the same states."""
    origins = table.indexes.get(ORIGIN) if origins is None else origins
    ends = table.indexes.get(DESTINATION)
    if origins is None or ends is None or ends.equals(origins) or set(ends) != set(origins):
        return table
    return table.isel({DESTINATION: ends.get_indexer(origins)})


def same_place(table: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """True where the destination is the origin, by label; the table need not be square."""
    same = np.equal.outer(*(table[dim].values.astype(object) for dim in MATRIX))
    coords = {dim: table[dim].variable for dim in MATRIX if dim in table.indexes}
    return xr.DataArray(same, dims=MATRIX, coords=coords)


def has_no_stayers(table: xr.DataArray) -> xr.DataArray:
    """For each slice along the unusual dimensions, whether the diagonal is empty."""
    rows, columns = np.nonzero(same_place(table).values)
    at = {
        ORIGIN: xr.DataArray(rows, dims="_cell"),
        DESTINATION: xr.DataArray(columns, dims="_cell"),
    }
    diagonal = table.isel(at).drop_vars(MATRIX, errors="ignore")
    return ~(diagonal > 0).any([dim for dim in ("_cell", AGE) if dim in diagonal.dims])


def without_blank_diagonal(table: xr.DataArray) -> xr.DataArray:
    """A table whose diagonal is unknown throughout is one of moves, which have no diagonal."""
    if not set(MATRIX) <= set(table.dims):
        return table
    same = same_place(table)
    known = (table.notnull() & same).any([dim for dim in USUAL if dim in table.dims])
    return table.where(known | ~same, 0.0)


def migrant_status(table: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Each cell's label along `status`."""
    same = same_place(table)
    return same.copy(data=np.take(STATUSES, same.values.astype(int)))


class Frame:
    """Independent problems along `batch`, each a table over `core`.

    `groups` are margins that are not axes: arrays that give each cell a label.
    """

    def __init__(
        self,
        arrays: Sequence[xr.DataArray],
        batch: Sequence[Hashable],
        core: Sequence[Hashable],
        groups: Mapping[Hashable, xr.DataArray],
    ) -> None:
        self.batch, self.core, self.groups = tuple(batch), tuple(core), dict(groups)
        self.sizes = {dim: size for array in arrays for dim, size in array.sizes.items()}
        self.coords: dict[Hashable, Any] = {
            name: coord.variable
            for array in reversed(arrays)
            for name, coord in array.coords.items()
            if coord.dims
        }
        self.shape = tuple(self.sizes[dim] for dim in self.core)
        self.count = math.prod(self.sizes[dim] for dim in self.batch)

    def _expanded(self, array: xr.DataArray, dims: Term) -> Array:
        """The values over `dims`, with length 1 along those that the array lacks."""
        values = array.transpose(*(dim for dim in dims if dim in array.dims)).values
        return values.reshape([array.sizes.get(dim, 1) for dim in dims])

    def values(self, array: xr.DataArray, dims: Term | None = None) -> Array:
        """A fresh array over the problems and `dims`, by default the whole table."""
        dims = self.core if dims is None else dims
        out = np.empty([self.sizes[dim] for dim in self.batch + dims])
        out[...] = self._expanded(array, self.batch + dims)
        return out.reshape(self.count, *out.shape[len(self.batch) :])

    def label(self, values: Array, dims: Term | None = None) -> xr.DataArray:
        """The inverse of `values`."""
        dims = self.batch + (self.core if dims is None else dims)
        coords = {name: c for name, c in self.coords.items() if set(c.dims) <= set(dims)}
        return xr.DataArray(values.reshape([self.sizes[dim] for dim in dims]), coords, dims)

    def ordered(self, term: Iterable[Hashable]) -> Term:
        """The dimensions of a margin in the order of its entries."""
        return tuple(dim for dim in (*self.core, *self.groups) if dim in term)

    def part(self, dim: Hashable) -> Margin:
        """The margin along one dimension or grouping."""
        if dim in self.core:
            return Margin.over([self.core.index(dim)], self.shape)
        labels = self._expanded(self.groups[dim], self.core)
        if dim not in self.sizes:
            known = pd.unique(labels.ravel())
            self.sizes[dim], self.coords[dim] = len(known), xr.Variable(dim, known)
        codes = pd.Index(self.coords[dim].values).get_indexer(pd.Index(labels.ravel()))
        if (codes < 0).any():
            raise LabelError(
                f"The `{dim}` margin has no entry for {listing(set(labels.ravel()[codes < 0]))}. "
                "Give every label an entry, NaN if it is unknown."
            )
        return Margin(codes.reshape(labels.shape), self.sizes[dim])

    def margin(self, term: Iterable[Hashable]) -> Margin:
        """The margin over the dimensions in `term`."""
        return product([self.part(dim) for dim in self.ordered(term)], len(self.core))
