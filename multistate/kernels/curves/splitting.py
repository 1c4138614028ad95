"""Split grouped counts into the smoothest non-negative single years with the same totals."""

import numpy as np

from multistate.kernels.matrices.stacks import Array


def split_groups(totals: Array, widths: Array) -> Array:
    """Least squared second differences, for groups of whole `widths` along the last axis."""
    from scipy.optimize import nnls

    group = np.repeat(np.arange(len(widths)), widths)
    size, member = len(group), np.equal.outer(np.arange(len(widths)), group).astype(float)
    # A trace of first differences settles the slope when there is only one group.
    roughness = np.vstack([np.diff(np.eye(size), 2, axis=0), 1e-4 * np.diff(np.eye(size), axis=0)])
    system = np.block([[roughness.T @ roughness, member.T], [member, np.zeros((len(widths),) * 2)]])
    spread = np.linalg.solve(system, np.eye(len(system))[:, size:])[:size]

    flat = totals.reshape(-1, len(widths)).astype(float)
    single = flat @ spread.T
    penalised = np.vstack([1e3 * member, roughness])
    for row in np.flatnonzero(single.min(axis=1) < 0):
        wanted = np.append(1e3 * flat[row] / flat[row].max(), np.zeros(len(roughness)))
        shape = nnls(penalised, wanted, maxiter=50 * size)[0] + 1e-300
        single[row] = flat[row, group] * (shape / (member @ shape)[group])
    return np.reshape(single, (*totals.shape[:-1], size))
