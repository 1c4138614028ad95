"""Small operations on stacks of square matrices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def diagonal(matrices: Array) -> Array:
    """A view of the diagonals, writable if the matrices are."""
    view: Array = np.einsum("...ii->...i", matrices)
    return view


def row_sums(matrices: Array) -> Array:
    """Sums over the last axis. A product with ones beats `sum` severalfold on short rows."""
    size = matrices.shape[-1]
    # On a large array BLAS would wake its threads, which then spin and starve ours.
    if not (matrices.flags.c_contiguous and matrices.dtype == float and 0 < matrices.size < 2**17):
        return np.asarray(np.einsum("...j->...", matrices, dtype=float))
    return np.reshape(np.dot(matrices.reshape(-1, size), np.ones(size)), matrices.shape[:-1])


def off_diagonal(matrices: Array) -> Array:
    """A float copy with zeros on the diagonals."""
    copy = np.array(matrices, dtype=float, order="C")
    diagonal(copy)[...] = 0.0
    return copy


def generator(rates: Array, mortality: Array | float = 0.0) -> Array:
    """The rates, with minus exits and mortality on the diagonals."""
    shape = np.broadcast_shapes(rates.shape, (*np.shape(mortality), 1))
    matrices = off_diagonal(np.broadcast_to(rates, shape))
    diagonal(matrices)[...] = 0.0 - row_sums(matrices) - mortality
    return matrices


def times_vector(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its column vector."""
    product: Array = np.einsum("...ij,...j->...i", matrices, vectors)
    return product


def has_unknown(matrices: Array) -> Array:
    """Which matrices hold a NaN."""
    return np.asarray(np.isnan(matrices).any(axis=(-2, -1)))


def inverse(matrices: Array) -> Array:
    """The inverses, NaN for a matrix with unknown entries."""
    if not np.isnan(matrices.min(initial=0.0)):
        return np.linalg.inv(matrices)
    unknown = has_unknown(matrices)[..., None, None]
    known = np.where(unknown, np.eye(matrices.shape[-1]), matrices)
    return np.where(unknown, np.nan, np.linalg.inv(known))


def is_sparse(array: object) -> bool:
    """Whether this is an array of the `sparse` package, without importing it."""
    return type(array).__module__.partition(".")[0] == "sparse"


def is_plain(values: Array) -> bool:
    """A quick yes if all values are known, finite and not negative.

    No may be wrong, as for -0.0.
    """
    if values.dtype == float:  # In one pass: as integers, such floats are below infinity's bits.
        return bool(values.view(np.uint64).max() < np.float64(np.inf).view(np.uint64))
    return bool(values.min() >= 0 and values.max() < np.inf)
