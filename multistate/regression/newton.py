"""Newton's method for a log-likelihood, with a check of the score and of a finite maximum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from multistate.kernels.matrices.stacks import Array

# The log-likelihood, its gradient (the score) and minus its Hessian (the information).
Likelihood = Callable[[Array], tuple[float, Array, Array]]


@dataclass(frozen=True)
class Maximum:
    """Where the search ended. `inverse` is that of the information, but for the `flat` directions.

    Along those, by parameter and direction, the likelihood rises for ever or does not change.
    They are scaled like a root of a covariance, as if they held only round-off of information.
    """

    parameters: Array
    log_likelihood: float
    inverse: Array
    flat: Array
    stationary: bool

    @property
    def converged(self) -> bool:
        """Whether the score is 0 at a finite maximum."""
        return self.stationary and not self.flat.size


def _climb(
    likelihood: Likelihood, point: Array, step: Array, least: float
) -> tuple[Array, tuple[float, Array, Array], bool] | None:
    """The first of `step`, its half and so on that reaches a value of `least`.

    With it come the likelihood there, and whether only an overflow cut the step short.
    """
    finite = True
    for _ in range(40):
        found, overflowed = likelihood(point + step), not finite
        finite = all(np.isfinite(part).all() for part in found)
        if finite and found[0] >= least:
            return point + step, found, overflowed
        step = step / 2
    return None


def _limits(sizes: Array, unit: float) -> tuple[float, float]:
    """The information below which a direction is flat, and below which it is round-off."""
    largest = float(np.abs(sizes).max(initial=0.0))
    return max(1e-4 * unit, 1e-12 * largest), max(1e-10 * unit, 1e-14 * largest)


def _stalled(gains: list[float]) -> bool:
    """Whether the gains that the steps promise are round-off, or creep along a ridge."""
    creeping = len(gains) > 30 and min(gains[-15:]) > 0.1 * min(gains[-30:-15])
    return 0.9 * gains[-2] < gains[-1] < 1e-12 or (creeping and min(gains[-15:]) < 0.01)


def _judged(
    point: Array, found: tuple[float, Array, Array], unit: float, rising: Array | None = None
) -> Maximum:
    """Our own check of the score and the information at `point`."""
    value, score, information = found
    sizes, vectors = np.linalg.eigh(information)
    flat, noise = _limits(sizes, unit)
    firm = sizes > flat
    root = vectors[:, firm] / np.sqrt(sizes[firm])
    stationary = np.sum((score @ root) ** 2) < 1e-8 * unit and (sizes > -flat).all()
    stationary &= (np.abs(score @ vectors[:, ~firm]) < 10 * flat).all()
    loose = vectors[:, ~firm] / np.sqrt(1e-2 * noise)
    if rising is not None:
        loose = np.column_stack([loose, rising / np.linalg.norm(rising) / np.sqrt(1e-2 * noise)])
    return Maximum(point, float(value), root @ root.T, loose, bool(stationary))


def maximise(
    likelihood: Likelihood, start: Array, *, unit: float = 1.0, iterations: int = 200
) -> Maximum:
    """Maximise over parameters that are each of order 1, as those of a `Basis` are.

    `unit` is the weight of one observation. A direction is flat if its error would exceed 100.
    """
    point, beyond, walls, gains = np.asarray(start, dtype=float), 0, 0, [np.inf]
    with np.errstate(all="ignore"):
        value, score, information = likelihood(point)
        if not (np.isfinite(value) and np.isfinite(information).all()):
            return Maximum(
                point, np.nan, np.full_like(information, np.nan), point[:, None][:, :0], False
            )
        for _ in range(iterations):
            sizes, vectors = np.linalg.eigh(information)
            flat, noise = _limits(sizes, unit)
            sizes, slope = np.abs(sizes), vectors.T @ score  # Uphill even where it is not concave.
            real = (sizes > noise) | (np.abs(slope) > 100 * noise)
            moves = np.where(real, slope / np.maximum(sizes, noise), 0.0)
            gain, still = float(slope @ moves), np.abs(moves) < 1e-10
            # Flat directions are followed a while longer, so that what tends to 0 is near it.
            beyond += bool(still[sizes > flat].all())
            gains.append(gain / unit)
            if still.all() or beyond > 25 or _stalled(gains):
                break
            step = vectors @ moves / max(1.0, np.linalg.norm(moves) / (5 + np.linalg.norm(point)))
            better = _climb(likelihood, point, step, value - 1e-11 * (abs(value) + unit))
            if better is None:
                break
            point, (value, score, information), overflowed = better
            walls = walls + 1 if overflowed else 0
            if walls == 4:  # It rises for as far as floating point can follow.
                return _judged(point, (value, score, information), unit, step)
    return _judged(point, (value, score, information), unit)
