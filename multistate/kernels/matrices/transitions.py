"""Rates to probabilities and back, by either method, for stacks of any shape."""

from functools import partial

import numpy as np

from multistate.kernels.core.twins import map_twins
from multistate.kernels.matrices import generator_repairs as repairs
from multistate.kernels.matrices.blocks import map_blocks
from multistate.kernels.matrices.exponential import exponential_and_integrals
from multistate.kernels.matrices.linear import linear_block, linear_logarithm_block
from multistate.kernels.matrices.logarithm import logarithm_block
from multistate.kernels.matrices.stacks import Array, diagonal, has_unknown, row_sums

# What became of a slice on the way to rates.
VALID, NEGATIVE, COMPLEX, NOT_CONVERGED, SINGULAR = range(5)
ANY_DEATHS = 1.0  # The share that the core lets a row lack.

_ROW_REPAIRS = {
    "diagonal": repairs.diagonal_adjustment,
    "weighted": repairs.weighted_adjustment,
    "nearest": repairs.nearest,
}


def forward(
    rates: Array, mortality: Array, interval: Array | float, *, method: str, integrals: int = 0
) -> tuple[Array, ...]:
    """Probabilities; the negative one that the linear method met, or 0; and integrals of them.

    The first integral over the interval is the years lived.
    """
    if method == "linear":
        matrix, inputs = rates.shape[-2:], [(rates, 2), (mortality, 1), (interval, 0)]
        return map_blocks(linear_block, inputs, [matrix, (), *[matrix] * integrals])
    probabilities, *others = exponential_and_integrals(rates, mortality, interval, integrals)
    return probabilities, np.zeros(probabilities.shape[:-2]), *others


def _repaired(
    rows: Array, probabilities: Array, weights: Array, status: Array, method: str, repair: str
) -> Array:
    """Repair the rows of some slices, marking in `status` a search that failed."""
    if repair != "likelihood":
        return _ROW_REPAIRS[repair](rows)
    fits = [
        repairs.likelihood(*problem, linear=method == "linear")
        for problem in zip(rows, probabilities, weights, strict=True)
    ]
    status[[not converged for _, converged in fits]] = NOT_CONVERGED
    return np.stack([rates for rates, _ in fits])


def _backward_block(
    probabilities: Array,
    weights: Array,
    interval: Array,
    rates: Array,
    mortality: Array,
    report: Array,
    *,
    method: str,
    repair: str,
) -> None:
    logarithm = linear_logarithm_block if method == "linear" else logarithm_block
    rounding = logarithm(probabilities, rates)
    report[...] = 0.0
    singular = np.isinf(rates[:, 0, 0])
    rates[singular] = np.nan
    report[singular, 0] = SINGULAR
    np.negative(row_sums(rates), out=mortality)
    mortality *= np.abs(mortality) >= np.fmax(rounding, 1e-13)[:, None]
    diagonal(rates)[...] = 0.0

    if not (rates.min() >= 0 and mortality.min() >= 0 and rounding.min() >= 0):
        rates[np.isnan(mortality[:, 0])] = np.nan
        lowest = np.minimum(rates.min(axis=(1, 2)), mortality.min(axis=1))
        invalid = np.flatnonzero((lowest < -rounding) | np.isnan(rounding))
        rows = np.concatenate([rates[invalid], mortality[invalid, :, None]], axis=2)
        np.maximum(rates, 0.0, out=rates)
        if invalid.size:
            status = np.where(np.isnan(rounding[invalid]), COMPLEX, NEGATIVE)
            given = probabilities[invalid]
            valid = _repaired(rows, given, weights[invalid], status, method, repair)
            rates[invalid], mortality[invalid] = valid[..., :-1], valid[..., -1]
            implied = forward(valid[..., :-1], valid[..., -1], 1.0, method=method)[0]
            report[invalid, 0] = status
            report[invalid, 1] = lowest[invalid] / interval[invalid]
            report[invalid, 2] = np.abs(valid - rows).max(axis=(1, 2)) / interval[invalid]
            report[invalid, 3] = np.abs(implied - given).max(axis=(1, 2))
    rates *= 1.0 / (interval[0] if interval.min() == interval.max() else interval[:, None, None])
    np.abs(mortality / interval[:, None], out=mortality)


def backward(
    probabilities: Array, weights: Array, interval: Array | float, *, method: str, repair: str
) -> tuple[Array, ...]:
    """Valid rates, the mortality that the rows' shortfall implies, and a report per slice.

    The report holds the status, the lowest rate before the repair, the largest change to a
    rate, and the largest error in a probability after it.
    """
    matrix = probabilities.shape[-2:]
    block = partial(_backward_block, method=method, repair=repair)
    inputs = [(probabilities, 2), (weights, 1), (interval, 0)]
    outputs = [matrix, matrix[:1], (4,)]
    if method == "linear":
        return map_blocks(block, inputs, outputs)
    return map_twins("rates", block, inputs, outputs, states=matrix[0], settings=(ANY_DEATHS,))


def power(probabilities: Array, exponent: int) -> Array:
    """The probabilities over a whole number of intervals."""

    def block(matrices: Array, out: Array) -> None:
        out[...] = np.minimum(np.linalg.matrix_power(matrices.astype(float), exponent), 1.0)
        out[has_unknown(matrices)] = np.nan

    return map_blocks(block, [(probabilities, 2)], [probabilities.shape[-2:]])[0]
