"""A labelled table as the kernels of a calibration take it: problem, group, origin, destination."""

from collections.abc import Hashable, Sequence

import xarray as xr

from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import DESTINATION, MATRIX, ORIGIN

Fit = dict[str, xr.DataArray]  # What a kernel has found, labelled, by name.


class Layout:
    """The groups are along `pooled`. Each label of the other dimensions is a problem."""

    def __init__(
        self, table: xr.DataArray, pooled: Sequence[Hashable], *others: xr.DataArray
    ) -> None:
        self.whole = xr.broadcast(table, *others)[0].transpose(..., *pooled, *MATRIX)
        self.rows = self.whole.isel({DESTINATION: 0}, drop=True)
        self.origins = self.rows.isel(dict.fromkeys(pooled, 0), drop=True)
        self.problems = self.origins.isel({ORIGIN: 0}, drop=True)
        self.size = self.whole.sizes[ORIGIN]

    def shaped_like(self, piece: xr.DataArray) -> xr.DataArray:
        """The labels of evidence that is by origin, or for all origins together."""
        return self.origins if ORIGIN in piece.dims else self.problems

    def flat(self, array: xr.DataArray, like: xr.DataArray, *shape: int) -> Array:
        """By problem, and then in this shape."""
        values = array.broadcast_like(like).transpose(*like.dims).values
        return values.reshape(self.problems.size, *shape)

    def matrices(self) -> Array:
        """The table, by problem, group, origin and destination."""
        return self.flat(self.whole, self.whole, -1, self.size, self.size)

    def by_row(self, array: xr.DataArray) -> Array:
        """By problem, group and origin."""
        return self.flat(array, self.rows, -1, self.size)


def labelled(values: Array, like: xr.DataArray) -> xr.DataArray:
    """A kernel's result, with the labels of `like`."""
    return like.copy(data=values.reshape(like.shape)).drop_attrs()
