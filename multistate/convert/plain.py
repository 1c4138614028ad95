"""Conversions of ordinary values, which the compiled core checks as it converts them.

Each gives None at the first value that is in any doubt. The full checks then say what is wrong.
"""

import xarray as xr

from multistate.kernels.core.twins import LeftError, solve_all
from multistate.kernels.matrices.stacks import Array
from multistate.labels.apply import apply_kernel, is_lazy
from multistate.labels.names import MATRIX, ORIGIN
from multistate.labels.units import warn_unless_move_rates


def _converted(
    kernel: str, matrices: xr.DataArray, by_origin: xr.DataArray, interval: float
) -> xr.DataArray | None:
    def solve(values: Array, vectors: Array) -> Array:
        return solve_all(kernel, [(values, 2), (vectors, 1), (interval, 0)], values.shape[-1])

    if is_lazy(matrices, by_origin):
        return None
    try:
        return apply_kernel(solve, [(matrices, MATRIX), (by_origin, [ORIGIN])], [MATRIX])[0]
    except LeftError:
        return None


def plain_probabilities(
    rates: xr.DataArray, mortality: xr.DataArray, interval: float
) -> xr.DataArray | None:
    """exp(hQ), for aligned inputs of which only `mortality` has been checked."""
    if (probabilities := _converted("exponential", rates, mortality, interval)) is not None:
        warn_unless_move_rates(rates, "rates")
    return probabilities


def plain_rates(probabilities: xr.DataArray, interval: float) -> xr.DataArray | None:
    """log(P) / h, for an unchecked matrix whose rows sum to 1 and whose rates need no repair."""
    # The kernel takes weights for a repair, and never reads them.
    return _converted("rates", probabilities, xr.DataArray(1.0), interval)
