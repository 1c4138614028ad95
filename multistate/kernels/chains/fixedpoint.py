"""Fixed points of many problems at once, with Anderson acceleration."""

from collections.abc import Callable

import numpy as np

from multistate.kernels.matrices.stacks import Array

MEMORY = 6


class Anderson:
    """Extrapolates from the last few steps of each of a batch of iterations."""

    def __init__(self, problems: int, size: int, memory: int = MEMORY) -> None:
        self.images = np.zeros((problems, memory, size))
        self.residuals = np.zeros((problems, memory, size))
        self.last: tuple[Array, Array] | None = None
        self.steps = 0

    def keep(self, mask: Array) -> None:
        """Go on with some of the problems only."""
        if mask.all():
            return
        self.images, self.residuals = self.images[mask], self.residuals[mask]
        if self.last is not None:
            self.last = self.last[0][mask], self.last[1][mask]

    def advance(self, image: Array, residual: Array, restart: Array) -> Array:
        """The next points, given the images and residuals of the present ones."""
        memory = self.images.shape[1]
        if self.last is not None:
            self.images[:, self.steps % memory] = image - self.last[0]
            self.residuals[:, self.steps % memory] = residual - self.last[1]
            self.steps += 1
        self.last = image.copy(), residual.copy()
        self.images[restart] = self.residuals[restart] = 0.0
        gram = self.residuals @ self.residuals.swapaxes(1, 2)
        ridge = np.einsum("bii->bi", gram)
        ridge += 1e-10 * ridge + 1e-200
        weights = np.linalg.solve(gram, self.residuals @ residual[..., None])
        points: Array = image - (weights.swapaxes(1, 2) @ self.images)[:, 0]
        return points


def fixed_point(
    step: Callable[[Array, Array], Array],
    start: Array,
    bounds: tuple[Array | float, Array | float],
    tolerance: float,
    most: int = 300,
    enough: float = 0.0,
) -> tuple[Array, Array]:
    """Solve x = step(x, problems) for each row of `start`; also say which rows converged.

    `problems` holds the row numbers still in play. A row that turns NaN is given up. A row is
    also done once its residual has shrunk by the factor `enough`.
    """
    found, converged = start.copy(), np.zeros(len(start), dtype=bool)
    problems, points = np.arange(len(start)), start
    mixer, previous = Anderson(*start.shape), np.full(len(start), np.inf)
    wanted = np.full(len(start), tolerance)
    for count in range(most):
        image = found[problems] = np.clip(step(points, problems), *bounds)
        residual = image - points
        size = np.abs(residual).max(axis=1, initial=0.0)
        if count == 0:
            wanted = np.fmax(wanted, enough * size)
        converged[problems] = size <= wanted[problems]
        going = size > wanted[problems]
        if not going.any():
            break
        mixer.keep(going)
        points = mixer.advance(image[going], residual[going], (size > previous)[going])
        points, problems, previous = np.clip(points, *bounds), problems[going], size[going]
    return found, converged
