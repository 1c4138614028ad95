"""What one sampled move counts for in profiles that may be weighted or rescaled.

A likelihood cannot find this from few moves: a curve through every count and every zero fits
best. It is read instead from the counts' common step, and from the scatter of the small ones.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from multistate.kernels.matrices.stacks import Array

FEW = 8  # Up to so many moves, chance outweighs a profile's own bends.
QUARTILES = 4  # A typical weight is at most so many times the lower quartile of the counts.
TOO_EVEN, TOO_ROUGH = 0.999, 0.01  # Upper tails of chi-squared, at which a step is doubted.


def _common_step(values: Array) -> float:
    """The largest number of which all these are multiples; 0 if there is none."""
    if (values == values.round()).all() and values.max() < 2**53:
        return float(np.gcd.reduce(values.astype(np.int64)))
    least = step = float(values.min())
    while step > 1e-4 * least:  # Euclid's algorithm.
        multiples = values / step
        rests = np.abs(multiples - multiples.round())
        off = rests > np.minimum(3e-7 * multiples, 1e-3)  # Single precision passes.
        if not off.any():
            return step
        step = least / round(least / (step * rests[off][multiples[off].argmin()]))
    return 0.0


class _Bends:
    """Second differences of moves over expected moves, by run of three ages that has a move.

    For sums of weights w, however few, `squares` over `variances` estimates sum(w²) / sum(w).
    """

    def __init__(self, moves: Array, expected: Array) -> None:
        seen, means = (sliding_window_view(x, 3, axis=1) for x in (moves, expected))
        usable = (seen.sum(axis=2) > 0) & (means > 0).all(axis=2)
        seen, means = seen[usable], means[usable]  # Run, age.
        contrast = np.array([1, -2, 1]) / means
        contrast /= np.linalg.norm(contrast, axis=1, keepdims=True)
        self.squares = (contrast * seen).sum(axis=1) ** 2
        self.variances = (contrast**2 * seen).sum(axis=1)
        self.largest = seen.max(axis=1)

    def dispersion(self, up_to: float = np.inf) -> tuple[float, float]:
        """Of the runs with no larger count, and its degrees of freedom: half, as runs overlap."""
        small = self.largest <= up_to
        if not small.any():
            return 0.0, 0.0
        variances = self.variances[small]
        df = min(small.sum() / 2, variances.sum() ** 2 / (variances**2).sum())
        return float(self.squares[small].sum() / variances.sum()), max(float(df), 1.0)


def _unit(moves: Array, expected: Array) -> float:
    """Both are by profile and age."""
    from scipy.special import chdtri

    moved = moves > 0
    if not moved.any():
        return 1.0
    bends, step = _Bends(moves, expected), _common_step(moves[moved])
    scatter, df = bends.dispersion()
    if df and scatter * df < step * chdtri(df, TOO_EVEN):
        step = 1.0 if step >= 1 else 0.0  # Too even for that step: it is rounding.
    weight = most = QUARTILES * float(np.quantile(moves[moved], 0.25))
    for _ in range(4):
        weight, df = bends.dispersion(FEW * weight)
        weight = min(weight, most)
    if step:
        # A count of one step looks like one move. A sharp bend or two do not outweigh that.
        enough = df >= (2 if moves[moved].min() < 1.5 * step else 1)
        return weight if enough and weight * df > step * chdtri(df, TOO_ROUGH) else step
    # Expected counts are fractions too. Only a zero between moves shows that these are a sample.
    between = (moved.cumsum(axis=1) > 0) & (moved[:, ::-1].cumsum(axis=1) > 0)[:, ::-1]
    return max(weight, float(moves[moved].min()) if (between & (moves == 0)).any() else 1.0)


def count_units(moves: Array, expected: Array, *, pooled: int) -> Array:
    """One unit for the profiles along the `pooled` axes before the last, which is age.

    Only the shape of `expected` over age matters. The unit of plain counts is 1.
    """
    moves, expected = np.broadcast_arrays(moves.astype(float), expected)
    units, ages = np.empty(moves.shape[: -1 - pooled]), moves.shape[-1]
    for at in np.ndindex(units.shape):
        units[at] = _unit(moves[at].reshape(-1, ages), expected[at].reshape(-1, ages))
    return units
