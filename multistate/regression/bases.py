"""Centred, scaled and orthogonal columns, in which a fit does not depend on its spelling."""

from dataclasses import dataclass

import numpy as np

from multistate.kernels.matrices.stacks import Array

RANK = 1e-10  # The share of a scaled column that must be its own.


@dataclass(frozen=True)
class Basis:
    """`columns`, by row and direction, span the design. Each has a weighted mean square of 1.

    With `level` a constant term, row - row[level] x `centre` is the centred row. With none, all
    of `centre` is taken off: it is 0 unless the model absorbs a constant.
    """

    centre: Array  # By term, as is `scale`.
    scale: Array
    level: int | None
    rotation: Array  # By scaled term and direction.
    null: Array  # By scaled term and dropped term: the combinations that are 0 in every row.
    dropped: Array
    columns: Array
    triangle: Array  # By direction and scaled term.

    def _scaled(self, rows: Array, contrast: bool) -> Array:
        if self.level is not None:
            rows = rows - rows[:, self.level, None] * self.centre
        elif not contrast:
            rows = rows - self.centre
        return np.asarray(rows / self.scale)

    def at(self, rows: Array, *, contrast: bool = False) -> Array:
        """Rows of the design in this basis; NaN for those that the fitted rows cannot show.

        A `contrast` is a difference of rows, from which an absorbed constant has cancelled.
        """
        known = self.shows(rows, contrast=contrast)[:, None]
        return np.where(known, self._scaled(rows, contrast) @ self.rotation, np.nan)

    def shows(self, rows: Array, *, contrast: bool = False) -> Array:
        """For each of `rows`, whether the fitted rows determine its value."""
        scaled = self._scaled(rows, contrast)
        slack = 1e-7 * (np.abs(scaled) @ np.abs(self.null)) + 1e-9
        return np.asarray((np.abs(scaled @ self.null) <= slack).all(axis=1))

    @property
    def identified(self) -> Array:
        """For each term, whether the rows determine its coefficient."""
        scaled = self._scaled(np.diag(self.scale), True)
        slack = 1e-7 * (np.abs(scaled) @ np.abs(self.null))
        return np.asarray((np.abs(scaled @ self.null) <= slack).all(axis=1))

    @property
    def back(self) -> Array:
        """By term and direction: the coefficients are `back @ parameters`, if `identified`."""
        return np.asarray(self._scaled(np.eye(len(self.scale)), True) @ self.rotation)

    @property
    def forward(self) -> Array:
        """By direction and term: the parameters are `forward @ coefficients`."""
        forward = self.triangle * self.scale
        if self.level is not None:
            forward = forward + np.outer(forward[:, self.level], self.centre)
        return np.asarray(forward)


def unchanged(size: int) -> Basis:
    """The basis of parameters that are well scaled as they are."""
    same, none = np.eye(size), np.empty((size, 0))
    return Basis(np.zeros(size), np.ones(size), None, same, none, np.arange(0), same, same)


def _triangle(columns: Array) -> tuple[Array, Array]:
    """The R of a QR decomposition, and the order of the columns, which it may overwrite."""
    from scipy.linalg import qr

    products = columns.T @ columns
    if (np.linalg.eigvalsh(products) > 1e-6).all():  # Far from singular, so no pivots are needed.
        return np.linalg.cholesky(products).T, np.arange(len(products))
    _, triangle, order = qr(columns, mode="raw", pivoting=True, overwrite_a=True)
    return triangle, order


def orthogonalised(
    values: Array, weight: Array | None = None, *, absorbed: bool = False, tolerance: float = RANK
) -> Basis:
    """The basis of `values`, by row and term, with its rank found by pivoting.

    `absorbed` says that the model has a level of its own, as Cox's does, so that a constant
    column has no effect to show.
    """
    from scipy.linalg import solve_triangular

    count, terms = values.shape
    share = np.full(count, 1 / count) if weight is None else weight / weight.sum()
    values = np.asfortranarray(values)
    moved = values - values[0]  # So that a constant is centred on exactly 0.
    constant = np.flatnonzero(~moved.any(axis=0) & (values[0] != 0))
    level = int(constant[0]) if len(constant) and not absorbed else None
    centre = values[0] + share @ moved if absorbed or level is not None else np.zeros(terms)
    if level is not None:
        centre[level] = 0.0
    centred = np.subtract(values, centre, out=moved)
    spread = np.sqrt(np.einsum("i,ij,ij->j", share, centred, centred))
    # A column far from 0 carries more round-off than its spread would suggest.
    scale = np.maximum(spread, 1e-2 * np.abs(centre))
    scale[scale == 0] = 1.0
    centred /= scale
    triangle, order = _triangle(centred * np.sqrt(share)[:, None])
    rank = int((np.abs(triangle.diagonal()) > tolerance).sum())
    rotation, null = np.zeros((terms, rank)), np.zeros((terms, terms - rank))
    null[order[rank:]] = np.eye(terms - rank)
    if rank:
        square = triangle[:rank, :rank]
        rotation[order[:rank]] = solve_triangular(square, np.eye(rank))
        parts = solve_triangular(square, triangle[:rank, rank:])
        noise = 1e-12 * np.linalg.norm(rotation[order[:rank]], axis=1, keepdims=True)
        null[order[:rank]] = np.where(np.abs(parts) > noise, -parts, 0.0)
    per_level = centre if level is None else centre / values[0, level]
    columns = (rotation.T @ centred.T).T  # Each column in one piece of memory.
    upper = triangle[:rank, np.argsort(order)]
    upper = upper * (np.abs(upper).max(axis=0, initial=0.0) > tolerance)
    return Basis(per_level, scale, level, rotation, null, order[rank:], columns, upper)
