"""The exponential of generators, and its integral.

A generator plus a multiple of the identity is non-negative, so its Taylor series has no
cancellation: the result is never negative and small entries keep their relative accuracy.
"""

import math
from functools import cache

import numpy as np

from multistate.kernels.core.twins import map_twins
from multistate.kernels.matrices import polynomial
from multistate.kernels.matrices.stacks import Array, diagonal, row_sums, times_vector

# (largest exit rate x interval, highest power, degree): the Poisson tail is below 2e-15.
SCHEMES = ((0.02, 3, 6), (0.14, 3, 9), (0.42, 4, 12), (1.0, 4, 16))


@cache
def series(shift: float, degree: int) -> tuple[Array, Array, Array]:
    """The series in B of exp(B - shift), and of its first and second integral to 1."""
    orders = np.arange(degree + 31 + int(2 * shift))
    powers = math.exp(-shift) * np.cumprod(np.append(1.0, 1.0 / orders[1:]))
    integrals = [powers]
    for _ in range(2):
        # From the top down, so that nothing cancels.
        below, found = integrals[-1], np.zeros(len(orders))
        for k in orders[-2::-1]:
            found[k] = below[k + 1] + shift * found[k + 1]
        integrals.append(found)
    first, second, third = (coefficients[: degree + 1] for coefficients in integrals)
    return first, second, third


def _square(times: Array, probabilities: Array, dead: Array, integrals: list[Array]) -> None:
    """Double each slice's interval `times` times, in place."""
    for step in range(int(times.max())):
        active = np.flatnonzero(times > step)
        half = probabilities[active]
        below: Array | float = 0.0
        for order, integral in enumerate(integrals, 1):
            own = integral[active]
            integral[active], below = (own + below + half @ own) / 2**order, own
        whole, lost = half @ half, dead[active] + times_vector(half, dead[active])
        # Rounding in the row totals would otherwise double with every squaring.
        total = row_sums(whole) + lost
        probabilities[active] = whole / total[..., None]
        dead[active] = lost / total


def exponential_block(
    rates: Array, mortality: Array, interval: Array, out: Array, *integrals: Array
) -> None:
    """Write exp(hQ) to `out`, and its first and second integral to `integrals`."""
    powers = polynomial.workspace(rates.shape, 4)
    shifted = powers[1]
    same = interval[0] == interval.min() == interval.max()
    np.multiply(rates, interval[0] if same else interval[:, None, None], out=shifted)
    stay = diagonal(shifted)
    stay[...] = 0.0
    dying = mortality * interval[:, None]
    leaving = row_sums(shifted) + dying
    largest = leaving.max()
    unknown = None
    if np.isnan(largest):
        unknown = np.isnan(leaving).any(axis=1)
        shifted[unknown] = leaving[unknown] = dying[unknown] = 0.0
        largest = leaving.max()

    shift, highest, degree = next((s for s in SCHEMES if largest <= s[0]), SCHEMES[-1])
    halvings = None
    if largest > shift:
        halvings = np.ceil(np.log2(np.maximum(leaving.max(axis=1) / shift, 1.0)))
        scale = 0.5 ** halvings[:, None]
        shifted *= scale[..., None]
        leaving *= scale
        dying *= scale
        if not integrals and dying.any():
            integrals = (np.empty_like(out),)
    np.subtract(shift, leaving, out=stay)

    powers = powers[: highest + 1]
    polynomial.fill_powers(powers)
    results = (out, *integrals)
    for coefficients, result in zip(series(shift, degree), results, strict=False):
        polynomial.evaluate(coefficients, powers, result)
    if not leaving.all():  # Exactly 1 for an absorbing state, not 1 give or take rounding.
        for result, value in zip(results, (1.0, 1.0, 0.5), strict=False):
            diagonal(result)[leaving == 0] = value
    if halvings is not None:
        _square(
            halvings, out, times_vector(integrals[0], dying) if integrals else dying, [*integrals]
        )
    if leaving.min() < 1e-14:
        np.minimum(out, 1.0, out=out)
    for order, integral in enumerate(integrals, 1):
        integral *= interval[:, None, None] ** order
    if unknown is not None:
        for result in results:
            result[unknown] = np.nan


def exponential_and_integrals(
    rates: Array, mortality: Array, interval: Array | float, integrals: int
) -> tuple[Array, ...]:
    """exp(hQ), and up to two repeated integrals of it. The diagonal of `rates` is ignored."""
    inputs = [(rates, 2), (mortality, 1), (interval, 0)]
    outputs = [rates.shape[-2:]] * (1 + integrals)
    return map_twins("exponential", exponential_block, inputs, outputs, states=rates.shape[-1])


def exponential(rates: Array, mortality: Array, interval: Array | float) -> Array:
    """Transition probabilities."""
    return exponential_and_integrals(rates, mortality, interval, 0)[0]


def exponential_with_years(
    rates: Array, mortality: Array, interval: Array | float
) -> tuple[Array, ...]:
    """Transition probabilities, and the years lived in each state during the interval."""
    return exponential_and_integrals(rates, mortality, interval, 1)
