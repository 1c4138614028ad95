"""Proportional fitting of a large table by origin i, destination j and age a to two-way margins.

These are the commonest models with no closed form. The table is only read, once a sweep, and the
sums are products on slabs that stay in cache. Once sweeps slow down, each is followed by a step in
the directions of `exchange`.
"""

import numpy as np

from multistate.kernels.chains.fixedpoint import Anderson
from multistate.kernels.margins.exchange import Modes, laplacian_solver, slow_modes
from multistate.kernels.matrices.blocks import BLOCK_CELLS, run_all, serial
from multistate.kernels.matrices.stacks import Array

SLAB_CELLS = 2 * BLOCK_CELLS
PIECES = 4
PATIENCE = 15
SLOW = 0.4  # A sweep that leaves more than this share of the error calls for the further step.


def _ratio(target: Array, sums: Array) -> Array:
    """The factors that meet the target; 1 for an entry that is free or has no cells."""
    ratio: Array = np.divide(target, sums, out=np.ones_like(sums), where=(sums > 0) & (target >= 0))
    return ratio


class _Scaled:
    """`table` times the factors `ij`, `ia` and `ja`, which is not formed until `write`."""

    def __init__(self, table: Array, targets: dict[str, Array]) -> None:
        self.table, self.targets = table, targets
        origins, destinations, ages = table.shape
        self.ij = np.ones((origins, destinations)) if "ij" in targets else None
        self.ia, self.ja = np.ones((origins, ages)), np.ones((destinations, ages))
        self.departures = np.empty_like(self.ia)
        step = max(1, SLAB_CELLS // self.ja.size)
        self.pieces = [
            [slice(start, start + step) for start in starts]
            for starts in np.array_split(np.arange(0, origins, step), PIECES)
        ]

    def sweep(self) -> Array:
        """Meet the margins by origin, and return the arrivals (j, a) that result."""
        ij, ia, ja = self.ij, self.ia, self.ja
        sums = np.zeros((PIECES, *ja.shape))

        def add_piece(piece: int) -> None:
            for rows in self.pieces[piece]:
                cells = self.table[rows]
                if ij is None:
                    leaving = np.einsum("ija,ja->ia", cells, ja)
                else:
                    cells = cells * ja
                    ij[rows] = _ratio(self.targets["ij"][rows], (cells @ ia[rows, :, None])[..., 0])
                    leaving = (ij[rows, None] @ cells)[:, 0]
                ia[rows] = _ratio(self.targets["ia"][rows], leaving)
                self.departures[rows] = leaving * ia[rows]
                if ij is None:
                    sums[piece] += np.einsum("ija,ia->ja", cells, ia[rows])
                else:
                    cells *= ia[rows, None]
                    sums[piece] += (ij[rows].T[:, None] @ cells.swapaxes(0, 1))[:, 0]

        run_all(add_piece, range(PIECES))
        return np.asarray(sums.sum(axis=0) * (ja if ij is None else 1))

    def flows(self) -> Array:
        """The sum over age."""
        flows = np.empty(self.table.shape[:2])

        def add_piece(piece: int) -> None:
            for rows in self.pieces[piece]:
                flows[rows] = ((self.table[rows] * self.ja) @ self.ia[rows, :, None])[..., 0]

        run_all(add_piece, range(PIECES))
        return flows if self.ij is None else flows * self.ij

    def shift(self, arrivals: Array, same: tuple[Array, ...], modes: Modes, error: float) -> None:
        """After `sweep`, take the step in the slow directions."""
        rows, columns = same
        stayers = self.table[rows, columns] * self.ia[rows] * self.ja[columns]
        if self.ij is not None:
            stayers *= self.ij[rows, columns, None]
        moves = (self.targets["ia"][rows] > 0) & (self.targets["ja"][columns] > 0)
        moves &= (self.departures[rows] > 0) & (arrivals[columns] > 0)
        both = self.departures[rows] + arrivals[columns]
        damping = np.clip([1e-3 * error], 1e-11, 1e-3)
        # Migrants grow exponentially with the shift, so a linear step would overshoot.
        solve = laplacian_solver(both[None], stayers[None], moves[None], damping, modes, np.arcsinh)
        net = np.where(moves, (arrivals - self.targets["ja"])[columns], 0.0)
        factor = np.exp(np.clip(solve(net[None])[0], -1, 1))
        self.ia[rows] *= factor
        self.ja[columns] /= factor

    def write(self) -> None:
        def scale_piece(piece: int) -> None:
            for rows in self.pieces[piece]:
                cells = self.table[rows]
                cells *= self.ja
                cells *= self.ia[rows, None]
                if self.ij is not None:
                    cells *= self.ij[rows, :, None]

        run_all(scale_piece, range(PIECES))


def _log(factors: Array) -> Array:
    return np.asarray(np.log(factors, out=np.zeros_like(factors), where=factors > 0))


class _Mixer:
    """Anderson's extrapolation of the factors, towards the least error in the arrivals."""

    def __init__(self, scaled: _Scaled) -> None:
        # Without `ij` each age is a problem of its own, and `ia` follows from `ja`.
        self.apart = scaled.ij is None
        self.factors = [scaled.ja] if self.apart else [scaled.ja, scaled.ia]
        self.anderson = Anderson(*self._by_problem(self.factors).shape)
        self.best = np.full(len(self.anderson.images), np.inf)

    def _by_problem(self, parts: list[Array]) -> Array:
        stacked = np.concatenate(parts)
        return stacked.T if self.apart else stacked.reshape(1, -1)

    def forget(self) -> None:
        """Start again, as the iteration has changed."""
        self.anderson.last = None
        self.anderson.images[:] = self.anderson.residuals[:] = 0.0

    def leap(self, change: Array) -> None:
        """Extrapolate in place. `change` is the last sweep's ratio of wanted to found arrivals."""
        misses = self._by_problem([_log(change), *map(np.zeros_like, self.factors[1:])])
        errors = np.abs(misses).max(axis=1)
        restart = errors > np.minimum(0.5, 5 * self.best)
        self.best = np.minimum(self.best, errors)
        logs = _log(self._by_problem(self.factors))
        with serial():  # Woken BLAS threads would spin through the next sweep.
            leap = np.exp(np.clip(self.anderson.advance(logs, misses, restart) - logs, -1, 1))
        leap = leap.T if self.apart else leap.reshape(-1, change.shape[1])
        for factor, part in zip(self.factors, np.split(leap, [len(change)]), strict=False):
            factor *= part


def sweep_three_way(
    table: Array, targets: dict[str, Array], same: tuple[Array, ...], *, tolerance: float, most: int
) -> tuple[dict[str, Array], int]:
    """Scale `table[i, j, a]` in place towards the targets "ia", "ja" and, if given, "ij".

    `same` has the rows and columns of the stayers. Gives up if progress stalls. Returns the
    factors and the sweeps.
    """
    scaled = _Scaled(table, targets)
    errors: list[float] = []
    done, modes, mixer = 0, None, _Mixer(scaled)
    for done in range(1, most + 1):
        arrivals = scaled.sweep()
        change = _ratio(targets["ja"], arrivals)
        errors.append(error := np.abs(change - 1).max())
        stalled = min(errors[-PATIENCE:]) > min(errors[:-PATIENCE], default=np.inf) / 4
        # The other margins can lag this one by a sweep.
        if error <= tolerance / 4 or stalled or done == most:
            scaled.ja *= change
            break
        if modes is None and len(same[0]) > 1 and done > 1 and error > SLOW * errors[-2]:
            modes = slow_modes(scaled.flows()[None], same)
            mixer.forget()
        if modes is not None:
            scaled.shift(arrivals, same, modes, error)
        scaled.ja *= change
        mixer.leap(change)
    scaled.write()
    factors = {"ia": scaled.ia, "ja": scaled.ja}
    return factors if scaled.ij is None else factors | {"ij": scaled.ij}, done
