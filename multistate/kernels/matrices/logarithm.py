"""The principal logarithm of transition matrices.

Most people stay, so the eigenvalues cluster between the smallest diagonal entry and 1, and the
series of log(1 + y) about the middle of that range converges fast. SciPy takes the rest.
"""

import math
from functools import cache

import numpy as np

from multistate.kernels.matrices import polynomial
from multistate.kernels.matrices.stacks import Array, diagonal, row_sums
from multistate.relay import hushed

LARGEST_RADIUS = 0.75
TRUNCATION = 1e-15
ROUNDING = 1e-14


@cache
def _load_logm() -> None:
    """SciPy imports a part of `logm` on first use, and only what is imported can be hushed."""
    from scipy.linalg import logm

    logm(np.eye(2))


def _hard_logarithm(matrix: Array) -> tuple[Array, float]:
    """The real part of the logarithm (infinite if there is none), and its rounding error."""
    from scipy.linalg import logm

    sizes = np.abs(np.linalg.eigvals(matrix))
    # A tiny eigenvalue is rounding noise, unless it stands alone on the diagonal.
    inexact = sizes[~np.isin(sizes, matrix.diagonal())].min(initial=1.0)
    if sizes.min() == 0 or inexact < 4 * len(matrix) * np.finfo(float).eps:
        return np.full_like(matrix, np.inf), 0.0
    _load_logm()
    # The caller judges the result by what it reproduces.
    with hushed("scipy.linalg"), np.errstate(all="ignore"):
        result: Array = logm(matrix.copy())  # Older SciPy needs a writable one.
    if np.abs(result.imag).max() > 1e-8:
        return result.real, np.nan
    return result.real, min(ROUNDING * (np.abs(result).max() + 1 / inexact), 1e-8)


def logarithm_block(probabilities: Array, out: Array) -> Array:
    """Write the logarithms to `out`, and return the rounding error to allow in each.

    A singular matrix gives infinities. Where the logarithm is complex, `out` holds its real
    part and the rounding error is NaN.
    """
    powers = polynomial.workspace(probabilities.shape, 4)
    # Reducing along the long axis is several times faster.
    centre = 0.5 * (np.ascontiguousarray(diagonal(probabilities).T, dtype=float).min(axis=0) + 1.0)
    np.multiply(probabilities, (1.0 / centre)[:, None, None], out=powers[1])
    diagonal(powers[1])[...] -= 1.0
    polynomial.fill_powers(powers)

    norms = row_sums(np.abs(powers[4], out=powers[0]))
    hard = np.zeros(len(out), dtype=bool)
    if not norms.max() <= LARGEST_RADIUS**4:
        worst = norms.max(axis=1)
        hard = worst > LARGEST_RADIUS**4
        skipped = hard | np.isnan(worst)
        powers[1:, skipped] = norms[skipped] = 0.0
        centre[np.isnan(worst)] = np.nan
    radius = max(float(norms.max()) ** 0.25, 1e-4)
    degree = 4 * math.ceil(math.log(TRUNCATION * 20 * (1 - radius)) / math.log(radius) / 4)
    orders = np.arange(1, degree + 1)
    polynomial.evaluate(np.append(0.0, -((-1.0) ** orders) / orders), powers, out)
    diagonal(out)[...] += np.log(centre)[:, None]
    out[np.isnan(centre)] = np.nan

    rounding = np.full(len(out), 10 * ROUNDING)
    for k in np.flatnonzero(hard):
        out[k], rounding[k] = _hard_logarithm(np.asarray(probabilities[k], dtype=float))
    return rounding
