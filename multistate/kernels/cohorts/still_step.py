"""The `Step` of states between which no one moves, whose matrices are their diagonals."""

import numpy as np

from multistate.kernels.cohorts.cohort_step import EVERY
from multistate.kernels.matrices.stacks import Array
from multistate.kernels.matrices.transitions import forward


class StillStep:
    """`loss` is (problem, sex, age, state)."""

    def __init__(self, loss: Array, width: float, method: str, pooled: bool) -> None:
        self.exits = np.zeros(loss.shape)
        closed, oldest = loss[..., :-1, :, None], loss[..., -1, :]
        p, lowest, u, v = forward(np.zeros((1, 1)), closed, width, method=method, integrals=2)
        self.p, self.u, self.v = (matrix[..., 0, 0] for matrix in (p, u, v))
        self.lowest = lowest.min(axis=-1)
        if pooled:
            self.last = oldest / (self.u[..., -1, :] * oldest + self.p[..., -1, :])
        else:
            self.last = 1 / oldest

    def entering(self, persons: Array) -> Array:
        return np.asarray(persons / self.u)

    def leaving(self, entrants: Array) -> Array:
        return np.asarray(entrants * self.p)

    def present(self, entrants: Array, ages: slice = EVERY) -> Array:
        return np.asarray(entrants[..., ages, :] * self.u[..., ages, :])

    def building(self, entrants: Array) -> Array:
        return np.asarray(entrants * self.v)

    def arrivals(self, years: Array) -> Array:
        return np.zeros_like(years[..., 0, :])

    def oldest(self, persons: Array) -> Array:
        return np.asarray(persons * self.last)
