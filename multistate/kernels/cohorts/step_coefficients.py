"""A step's matrices as power series in B = I + hQ / shift.

With `shift` at least h times the largest rate of leaving, B is not negative and its rows sum to at
most 1, so a coefficient bounds its own term.
"""

import math
from functools import cache

import numpy as np

from multistate.kernels.matrices.exponential import series
from multistate.kernels.matrices.stacks import Array

LARGEST_SHIFT = 40.0
TOLERANCE = 1e-13
# The rows of a table: P, U and the second integral V; then U^-1, U^-1 P and U^-1 V.
OF_ENTRANTS, OF_PERSONS = slice(3), slice(3, 6)
_POWERS_OF_WIDTH = np.array([0.0, 1, 2, -1, -1, 1])[:, None]
_SHIFTS_AN_OCTAVE = 8


def _exponential(shift: float) -> tuple[Array, Array]:
    """The series of P, U and V for h = 1, and that of U^-1."""
    degree = int(20 + 3 * shift)
    direct = np.array(series(shift, degree)) * shift ** np.arange(degree + 1.0)
    # U^-1 is z / (e^z - 1), with poles at 2 pi i. Cauchy's integral gives its series without the
    # cancellation of a long division.
    terms = degree + int(40 / math.log(math.hypot(1, 2 * math.pi / shift)))
    z = shift * np.expm1(2j * np.pi * np.arange(1, 2 * terms) / (2 * terms))
    inverse = np.fft.fft(np.append(1.0, z / np.expm1(z))).real[:terms] / (2 * terms)
    return np.pad(direct, ((0, 0), (0, terms - degree - 1))), inverse


def _linear(shift: float) -> tuple[Array, Array]:
    """The same for the linear method, whose U is (I - Q / 2)^-1."""
    orders = np.arange(3 + int(40 / math.log(1 + 2 / shift)))
    mean = (shift / (2 + shift)) ** orders / (1 + shift / 2)
    inverse = np.append([1 + shift / 2, -shift / 2], np.zeros(len(orders) - 2))
    return np.array([2 * mean - (orders == 0), mean, mean / 2]), inverse


@cache
def _table(shift: float, linear: bool) -> Array:
    direct, inverse = _linear(shift) if linear else _exponential(shift)
    products = [np.convolve(inverse, row)[: len(inverse)] for row in direct[::2]]
    return np.array([*direct, inverse, *products])


def _degree(table: Array, norm: float) -> int:
    """The last term that matters, if the rows of B sum to at most `norm`."""
    sizes = np.abs(table) * norm ** np.arange(table.shape[1])
    tails = np.cumsum(sizes[:, ::-1], axis=1)[:, ::-1]
    return max(1, int((tails > TOLERANCE * tails[:, :1]).sum(axis=1).max()) - 1)


class Coefficients:
    """The series of many groups. Shifts are rounded up, so that groups and steps share tables.

    `highest` and `lowest` are h times each group's highest rate of leaving and lowest of loss.
    """

    def __init__(self, highest: Array, lowest: Array, linear: Array, width: float) -> None:
        levels = np.ceil(_SHIFTS_AN_OCTAVE * np.log2(np.fmax(highest, 1e-3)))
        self.shift = 2.0 ** (levels / _SHIFTS_AN_OCTAVE)
        _, first, kinds = np.unique(2 * levels + linear, return_index=True, return_inverse=True)
        self.kinds = kinds.reshape(highest.shape)
        norms = np.zeros(len(first))
        np.fmax.at(norms, self.kinds, 1 - lowest / self.shift)
        tables = [_table(float(self.shift.flat[k]), bool(linear.flat[k])) for k in first]
        degrees = np.array([_degree(*pair) for pair in zip(tables, norms, strict=True)])
        self.degree = degrees[self.kinds]
        self.tables = np.zeros((len(tables), 6, degrees.max() + 1))
        for own, table, degree in zip(self.tables, tables, degrees, strict=True):
            own[:, : degree + 1] = table[:, : degree + 1] * width**_POWERS_OF_WIDTH

    def of(self, groups: tuple[slice, ...], rows: slice) -> Array:
        """(*groups, row, power), as far as any of these groups needs."""
        return self.tables[:, rows, : self.degree[groups].max() + 1][self.kinds[groups]]
