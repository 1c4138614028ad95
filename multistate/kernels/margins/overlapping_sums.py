"""Scale amounts so that several overlapping sums meet their targets, with least change.

The change is measured as information, so each sum gives one factor to the cells that it adds and
the inverse to those that it subtracts. Arrays are (cell, problem) or (sum, problem).
"""

from collections.abc import Callable, Sequence
from functools import cached_property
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

    @cached_property
    def signed(self) -> Any:
        """The sparse matrix that gives the sums."""
        return self.matrix[: self.count] - self.matrix[self.count :]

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
    return np.asarray(((target > 0) & (plus == 0)) | ((target < 0) & (minus == 0)))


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


def _solver(
    signed: Any, values: Array, given: NDArray[np.bool_], size: Array
) -> Callable[[Array], Array]:
    """The function from the sums' gaps to Newton's step in their log factors."""
    from scipy.sparse import diags_array, eye_array, kron
    from scipy.sparse.linalg import splu

    rows = np.flatnonzero((given & (abs(signed) @ values > 0)).T)
    problems = values.shape[1]
    matrix = (kron(eye_array(problems), signed, format="csr") if problems > 1 else signed)[rows]
    weighted = matrix.copy()
    weighted.data *= values.T.ravel()[matrix.indices]
    curvature = weighted @ matrix.T
    # Nested sums make this singular. If they disagree, the ridge gives each the same relative miss.
    ridge = 1e-9 * size.T.ravel()[rows] + 1e-13 * curvature.diagonal()
    factors = splu(
        (curvature + diags_array(ridge)).T.tocsc(),
        permc_spec="NATURAL",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )

    def solve(gap: Array) -> Array:
        step = np.zeros(gap.size)
        step[rows] = factors.solve(gap.T.ravel()[rows])
        return step.reshape(problems, -1).T

    return solve


def _newton(
    values: Array, sums: Sequence[Sums], targets: Sequence[Array], sizes: Sequence[Array]
) -> Array:
    """The values that came nearest to the targets."""
    from scipy.sparse import vstack

    order = np.argsort([-own.count for own in sums])  # The finest first keeps the factors sparse.
    signed = vstack([sums[k].signed for k in order], format="csr")
    target, size = (np.concatenate([arrays[k] for k in order]) for arrays in (targets, sizes))
    best, live = values.copy(), np.arange(values.shape[1])
    least, idle, solve = np.full(len(live), np.inf), np.zeros(len(live), int), None
    for _ in range(NEWTON_STEPS):
        reached = signed @ values
        miss = _relative(reached, target, size).max(axis=0)
        better, quick = miss < least, miss < 0.2 * least
        best[:, live[better]] = values[:, better]
        idle, least = np.where(miss < 0.99 * least, 0, idle + 1), np.minimum(miss, least)
        going = (miss > AIM) & (idle < np.where(least < TOLERANCE, 2, 10))
        if not going.any():
            break
        if solve is None or (going & ~quick).any():  # Or else the old curvature still serves.
            live, least, idle = live[going], least[going], idle[going]
            values, reached, target, size = (x[:, going] for x in (values, reached, target, size))
            solve = _solver(signed, values, ~np.isnan(target), size)
        step = np.where(values > 0, signed.T @ solve(target - reached), 0.0)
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
        if not (left & ((miss < 0.4 * before) | (sweep < 3))).any():
            break
        before = miss
    if left.any():
        aims = [x[:, left] for x in targets], [x[:, left] for x in sizes]
        values[:, left] = _newton(values[:, left], sums, *aims)
    return values
