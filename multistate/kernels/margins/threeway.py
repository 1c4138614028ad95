"""Proportional fitting of a large three-way table to its three two-way margins.

This is the commonest model with no closed form. The table is only read, once a sweep, and the
sums are matrix products on slabs that stay in cache.
"""

import numpy as np

from multistate.kernels.chains.fixedpoint import Anderson
from multistate.kernels.matrices.blocks import run_all, serial
from multistate.kernels.matrices.stacks import Array

SLAB_CELLS = 440_000
PIECES = 4
PATIENCE = 25


def _ratio(target: Array, sums: Array) -> Array:
    """The factors that meet the target; 1 for an entry that is free or has no cells."""
    ratio: Array = np.divide(target, sums, out=np.ones_like(sums), where=(sums > 0) & (target >= 0))
    return ratio


def sweep_three_way(
    table: Array, targets: list[Array], *, tolerance: float, most: int
) -> tuple[list[Array], int]:
    """Scale `table[i, j, a]` in place towards the targets `ij`, `ia` and `ja`.

    Gives up if progress stalls. Returns the factors and the sweeps.
    """
    ij, ia, ja = (np.ones_like(target) for target in targets)
    step = max(1, SLAB_CELLS // ja.size)
    pieces = np.array_split(np.arange(0, len(table), step), PIECES)
    sums = np.zeros((PIECES, *ja.shape))

    def sweep(piece: int) -> None:
        scratch, sums[piece] = np.empty((step, *ja.shape)), 0.0
        for start in pieces[piece]:
            rows = slice(start, start + step)
            cells = np.multiply(table[rows], ja, out=scratch[: len(ij[rows])])
            ij[rows] = _ratio(targets[0][rows], (cells @ ia[rows, :, None])[..., 0])
            ia[rows] = _ratio(targets[1][rows], (ij[rows, None] @ cells)[:, 0])
            cells *= ia[rows, None]
            sums[piece] += (ij[rows].T[:, None] @ cells.swapaxes(0, 1))[:, 0]

    def write(piece: int) -> None:
        for start in pieces[piece]:
            cells = table[start : start + step]
            cells *= ja
            cells *= ia[start : start + step, None]
            cells *= ij[start : start + step, :, None]

    errors: list[float] = []
    done, mixer = 0, Anderson(1, ia.size + ja.size)

    def logs() -> Array:
        factors = np.concatenate([ia, ja]).reshape(1, -1)
        return np.asarray(np.log(factors, out=np.zeros_like(factors), where=factors > 0))

    for done in range(1, most + 1):
        start = logs()
        run_all(sweep, range(PIECES))
        change = _ratio(targets[2], sums.sum(axis=0))
        ja *= change
        errors.append(error := np.abs(change - 1).max())
        stalled = min(errors[-PATIENCE:]) > min(errors[:-PATIENCE], default=np.inf) / 2
        # The other two margins can lag this one by a sweep.
        if error <= tolerance / 4 or stalled or done == most:
            break
        end = logs()
        with serial():  # Woken BLAS threads would spin through the next sweep.
            leap = (
                mixer.advance(end, end - start, np.array([error > min(0.5, 5 * min(errors))])) - end
            )
        leap = np.exp(np.clip(leap, -1, 1)).reshape(-1, ja.shape[1])
        ia *= leap[: len(ia)]
        ja *= leap[len(ia) :]
    run_all(write, range(PIECES))
    return [ij, ia, ja], done
