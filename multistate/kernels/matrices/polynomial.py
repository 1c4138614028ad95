"""Matrix polynomials by the Paterson-Stockmeyer scheme: about 2 sqrt(degree) products."""

import numpy as np

from multistate.kernels.matrices.stacks import Array, diagonal


def workspace(shape: tuple[int, ...], highest: int) -> Array:
    """Room for the powers 1 to `highest`, each at its own index; index 0 is scratch."""
    return np.empty((highest + 1, *shape))


def fill_powers(powers: Array) -> None:
    """Compute the higher powers of `powers[1]` in place."""
    for k in range(2, len(powers)):
        np.matmul(powers[k - 1], powers[1], out=powers[k])


def evaluate(coefficients: Array, powers: Array, out: Array) -> None:
    """Write the polynomial to the contiguous `out`. Its degree is a multiple of the top power."""
    top = len(powers) - 1
    flat, total = powers.reshape(top + 1, -1), out.reshape(-1)
    out_diagonal = diagonal(out)
    start = len(coefficients) - 1 - top
    np.dot(coefficients[start + 1 :], flat[1:], out=total)
    out_diagonal += coefficients[start]
    while start > 0:
        start -= top
        # With the Horner product beside the powers, one BLAS call adds all the terms.
        np.matmul(out, powers[top], out=powers[0])
        weights = coefficients[start : start + top].copy()
        weights[0] = 1.0
        np.dot(weights, flat[:top], out=total)
        out_diagonal += coefficients[start]
