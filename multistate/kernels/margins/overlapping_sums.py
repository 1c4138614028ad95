"""Scale amounts so that several overlapping sums meet their targets, with least change.

The change is measured as information, so each sum gives one factor to the cells that it adds and
the inverse to those that it subtracts. Arrays are (cell, problem) or (sum, problem).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from multistate.kernels.matrices.stacks import Array

AIM = 1e-10
TOLERANCE = 1e-6
SWEEPS = 40
NEWTON_STEPS = 60
LONGEST_STEP = 3.0  # In the logarithm of a cell.


class Sums:
    """Sums that share no cell.

    A cell's code is g if sum g adds it, `count` + g if it subtracts it, and else 2 * `count`.
    """

    def __init__(self, codes: NDArray[np.intp], count: int) -> None:
        from scipy.sparse import csr_array

        self.codes, self.count = codes, count
        cells = np.flatnonzero(codes < 2 * count)
        self.matrix = csr_array(
            (np.ones(len(cells)), (codes[cells], cells)), (2 * count, len(codes))
        )

    def parts(self, values: Array) -> tuple[Array, Array]:
        """What each sum adds, and what it subtracts."""
        both = self.matrix @ values
        return both[: self.count], both[self.count :]

    def spread(self, added: Array, subtracted: Array, outside: float) -> Array:
        """For each cell, the value of its sum."""
        table = np.concatenate([added, subtracted, np.full_like(added[:1], outside)])
        return table.take(self.codes, axis=0)

    def meet(self, values: Array, target: Array, size: Array) -> Array:
        """Scale `values` in place. Returns each problem's worst miss before that."""
        plus, minus = self.parts(values)
        root = np.sqrt(target**2 + 4 * plus * minus) + np.abs(target)
        large, small = root / 2, 2 * plus * minus / np.where(root > 0, root, 1.0)
        usable = ~np.isnan(target) & ~out_of_reach(plus, minus, target)
        up, down = np.ones_like(plus), np.ones_like(plus)
        np.divide(np.where(target < 0, small, large), plus, out=up, where=usable & (plus > 0))
        np.divide(np.where(target < 0, large, small), minus, out=down, where=usable & (minus > 0))
        values *= self.spread(up, down, 1.0)
        return np.asarray(_relative(plus - minus, target, size).max(axis=0))


def out_of_reach(plus: Array, minus: Array, target: Array) -> NDArray[np.bool_]:
    """Where no factor helps, as nothing has the target's sign."""
    return ((target > 0) & (plus == 0)) | ((target < 0) & (minus == 0))


def _relative(reached: Array, target: Array, size: Array) -> Array:
    return np.asarray(np.fmax(np.abs(reached - target) / size, 0.0))  # 0 if there is no target.


def yardsticks(values: Array, sums: Sequence[Sums], targets: Sequence[Array]) -> list[Array]:
    """What misses are relative to: the target, unless it is next to nothing beside its parts."""
    sizes = []
    for own, target in zip(sums, targets, strict=True):
        plus, minus = own.parts(values)
        size = np.fmax(np.abs(target), 1e-3 * np.minimum(plus, minus))
        sizes.append(np.where(size > 0, size, 1e-3 * (plus + minus) + 1e-300))
    return sizes


def relative_misses(
    values: Array, sums: Sequence[Sums], targets: Sequence[Array], sizes: Sequence[Array]
) -> list[Array]:
    """How far each sum is from its target."""
    return [
        _relative(np.subtract(*own.parts(values)), target, size)
        for own, target, size in zip(sums, targets, sizes, strict=True)
    ]


def _direction(matrix: Any, values: Array, gap: Array, size: Array) -> Array:
    """Newton's step in the logarithms of cells, with the problems end to end."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    curvature = (matrix * values) @ matrix.T
    # Nested sums make this singular. If they disagree, the ridge gives each the same relative miss.
    diagonal = curvature.diagonal()
    ridge = 1e-9 * size + 1e-13 * diagonal
    factors = splu(
        (curvature + diags_array(ridge)).tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    step = matrix.T @ factors.solve(np.where(diagonal > 0, gap, 0.0))
    return np.where(values > 0, step, 0.0)


def _newton(values: Array, sums: Sequence[Sums], target: Array, size: Array) -> Array:
    """The values that came nearest to the targets, of all sums end to end."""
    from scipy.sparse import eye_array, kron, vstack

    signed = vstack([own.matrix[: own.count] - own.matrix[own.count :] for own in sums]).tocsr()
    best, least = values.copy(), np.full(values.shape[1], np.inf)
    live = np.arange(values.shape[1])
    idle = np.zeros(values.shape[1], int)
    matrix, built_for = None, 0
    for _ in range(NEWTON_STEPS):
        miss = _relative(signed @ values, target[:, live], size[:, live]).max(axis=0)
        idle[live] = np.where(miss < 0.99 * least[live], 0, idle[live] + 1)
        better = miss < least[live]
        best[:, live[better]], least[live[better]] = values[:, better], miss[better]
        going = (miss > AIM) & (idle[live] < np.where(least[live] < TOLERANCE, 1, 10))
        values, live = values[:, going], live[going]
        if not live.size:
            break
        gap = (target[:, live] - signed @ values).T.ravel()
        given = ~np.isnan(gap)
        if built_for != live.size:
            matrix, built_for = kron(eye_array(live.size), signed, format="csr")[given], live.size
        step = _direction(matrix, values.T.ravel(), gap[given], size[:, live].T.ravel()[given])
        step = step.reshape(live.size, -1).T
        longest = np.maximum(np.abs(step).max(axis=0), LONGEST_STEP)
        values = values * np.exp(step * (LONGEST_STEP / longest))
    return best


def scaled(
    values: Array, sums: Sequence[Sums], targets: Sequence[Array], sizes: Sequence[Array]
) -> Array:
    """Non-negative `values`, scaled to meet the targets if they can be met. NaN is no target.

    Meeting each in turn is cheap, and mostly enough. Where it slows down, Newton's method goes on.
    """
    values, before = values.copy(), np.full(values.shape[1], np.inf)
    for sweep in range(SWEEPS):
        own = zip(sums, targets, sizes, strict=True)
        miss = np.max([one.meet(values, target, size) for one, target, size in own], axis=0)
        if len(sums) == 1:
            return values
        left = miss > AIM
        if not (left & ((miss < 0.6 * before) | (sweep < 3))).any():
            break
        before = miss
    if left.any():
        target, size = np.concatenate(targets)[:, left], np.concatenate(sizes)[:, left]
        values[:, left] = _newton(values[:, left], sums, target, size)
    return values
