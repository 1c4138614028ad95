"""Valid rates in place of a logarithm that has negative ones.

A row holds the rates to the other states (0 in its own column) and, last, the death rate. Rates
are per interval. Death is repaired like any destination, but never added to a row without it.
"""

from collections.abc import Callable

import numpy as np

from multistate.kernels.matrices.exponential import exponential
from multistate.kernels.matrices.stacks import Array, generator


def diagonal_adjustment(rows: Array) -> Array:
    """Set negative rates to zero, which raises the exit rate."""
    return np.maximum(rows, 0.0)


def weighted_adjustment(rows: Array) -> Array:
    """Set negative rates to zero and shrink the others in proportion, keeping the exit rate."""
    positive = np.maximum(rows, 0.0)
    total = positive.sum(axis=-1, keepdims=True)
    exits = np.maximum(rows.sum(axis=-1, keepdims=True), 0.0)
    shrunk: Array = positive * (exits / np.where(total > 0, total, 1.0))
    return shrunk


def nearest(rows: Array) -> Array:
    """The valid generator row at the least Euclidean distance, diagonal included.

    It lowers every entry by one amount and stops the rates at zero. With the k largest rates
    left positive, a zero row sum fixes that amount, and the right k gives the largest.
    """
    kept = np.cumsum(-np.sort(-np.maximum(rows, 0.0), axis=-1), axis=-1)
    excess = np.concatenate([np.zeros_like(kept[..., :1]), kept], axis=-1)
    excess -= rows.sum(axis=-1, keepdims=True)
    amount = (excess / np.arange(1, excess.shape[-1] + 1)).max(axis=-1, keepdims=True)
    return diagonal_adjustment(rows - np.maximum(amount, 0.0))


def _exponential_model(rates: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Probabilities, and the map from a slope in them to a slope in the generator."""
    from scipy.linalg import expm_frechet

    return (
        exponential(rates, np.zeros(len(rates)), 1.0),
        lambda slope: np.asarray(expm_frechet(generator(rates).T, slope, compute_expm=False)),
    )


def _linear_model(rates: Array) -> tuple[Array, Callable[[Array], Array]]:
    identity = np.eye(len(rates))
    mean = np.linalg.inv(identity - generator(rates) / 2)
    return 2 * mean - identity, lambda slope: mean.T @ slope @ mean.T


def likelihood(
    rows: Array, probabilities: Array, weights: Array, *, linear: bool
) -> tuple[Array, bool]:
    """Maximum-likelihood rates for one matrix, and whether the search converged.

    `weights` are the persons at risk in each origin. Bounded quasi-Newton steps reach rates of
    exactly zero, which EM only approaches.
    """
    from scipy.optimize import Bounds, minimize

    size = len(probabilities)
    observed = np.zeros((size + 1, size + 1))
    observed[:size, :size] = probabilities
    dead = 1.0 - probabilities.sum(axis=1)
    observed[:size, size] = np.where(dead > 1e-12, dead, 0.0)
    share = np.append(np.maximum(weights / max(weights.max(), 1e-300), 1e-12), 0.0)[:, None]
    seen = (observed > 0) & (share > 0)
    counts, target = (share * observed)[seen], observed[seen]
    free = ~np.eye(size + 1, dtype=bool)
    free[size] = False
    free[:, size] &= observed[:, size].any()
    # One unit of the search is about one standard error, which evens out the curvature.
    typical = np.maximum(observed, 1e-3 * observed[free].max(initial=1e-12))
    unit = np.sqrt(typical / np.where(share > 0, share, 1.0))[free]

    def deviance(position: Array) -> tuple[float, Array]:
        rates = np.zeros_like(observed)
        rates[free] = position * unit
        fitted, pull_back = (_linear_model if linear else _exponential_model)(rates)
        ratio = fitted[seen] / target
        # Below `floor` the logarithm continues as a parabola, so a step to zero stays finite.
        floor = np.maximum(ratio, 1e-6)
        short = (ratio - floor) / floor
        slope = np.zeros_like(observed)
        slope[seen] = -counts / target * (1.0 - short) / floor
        change = pull_back(slope)
        value = -counts @ (np.log(floor) + short - short**2 / 2)
        return float(value), (change - change.diagonal()[:, None])[free] * unit

    start = np.vstack([weighted_adjustment(rows), np.zeros(size + 1)])
    start = np.where(start > 0, start, observed)[free] / unit
    found = minimize(
        deviance,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(0.0, np.inf),
        options={"ftol": 0.0, "gtol": 1e-11, "maxiter": 1000, "maxcor": 30},
    )
    best = np.zeros_like(observed)
    best[free] = found.x * unit
    uphill = np.where(found.x > 0, np.abs(found.jac), -found.jac).max(initial=0.0)
    return best[:size], bool(uphill < 1e-5)
