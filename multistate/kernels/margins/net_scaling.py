"""Scale flows to net totals: F[i, j] = m[i, j] exp(t + u[j] - u[i]), by Newton's method.

u and t minimise the convex sum(F) - net . u - total t. Without a total, t is 0.
"""

import numpy as np

from multistate.kernels.matrices.stacks import Array

LONGEST_STEP = 5.0  # In logarithms.
RIDGE = 1e-13  # A constant added to u changes nothing, so the Hessian alone is singular.


def net_of(flows: Array) -> Array:
    """Arrivals less departures, of (..., origin, destination)."""
    return np.asarray((flows - flows.swapaxes(-1, -2)).sum(axis=-2))


def _newton_step(flows: Array, gap: Array, short: float) -> tuple[Array, float]:
    """The changes in u and t. `gap` is NaN for a free state, and `short` without a total."""
    own = np.eye(flows.shape[-1])
    links = (flows + flows.swapaxes(-1, -2)) * (1 - own)
    turnover = links.sum(axis=-1)
    live = ~np.isnan(gap) & (turnover > 0)
    scale = live / np.sqrt(np.where(live, turnover, 1.0))
    hessian = (1 + RIDGE) * own - scale[:, :, None] * links * scale[:, None, :]
    now, gap = net_of(flows), np.nan_to_num(gap)
    solved = np.linalg.solve(hessian, np.stack([gap * scale, now * scale], axis=-1))
    direct, through_level = solved[..., 0] * scale, solved[..., 1] * scale
    if np.isnan(short):
        return direct, 0.0
    curvature = max(flows.sum() - (now * through_level).sum(), RIDGE * flows.sum(), 1e-300)
    level = float((short - (now * direct).sum()) / curvature)
    return direct - level * through_level, level


def _fit_one(
    flows: Array, net: Array, total: float, tolerance: float, most: int
) -> tuple[Array, Array, int]:
    """One problem: `flows` by slice, origin and destination, and `net` by slice and state."""
    if not np.isnan(total) and flows.any():
        flows = flows * (total / flows.sum())
    moves = 1 - np.eye(flows.shape[-1])
    # A state whose flows must all vanish still needs something to measure its error by.
    least = 1e-3 * ((flows + flows.swapaxes(-1, -2)) * moves).sum(axis=-1) + 1e-300
    for iteration in range(most + 1):
        gap, short = net - net_of(flows), total - flows.sum()
        turnover = ((flows + flows.swapaxes(-1, -2)) * moves).sum(axis=-1)
        errors = np.nan_to_num(np.abs(gap) / np.fmax(np.maximum(turnover, least), np.abs(net)))
        if total > 0:
            errors = np.maximum(errors, abs(short) / total)
        if errors.max() <= tolerance or iteration == most:
            break
        u, t = _newton_step(flows, gap, short)
        change = np.where(flows > 0, t + u[:, None, :] - u[:, :, None], 0.0)
        slope = np.nansum(gap * u) + np.nan_to_num(short) * t
        if not (slope > 0 and change.any()):
            break
        step = min(1.0, LONGEST_STEP / np.abs(change).max())
        # The objective's change, written so that nothing large cancels.
        while (flows * (np.expm1(step * change) - step * change)).sum() > 0.9 * step * slope:
            step /= 2
        flows = flows * np.exp(step * change)
    return flows, errors, iteration


def scale_to_net(
    offset: Array, net: Array, total: Array, *, tied: int, tolerance: float, most: int
) -> tuple[Array, Array, Array]:
    """The flows, each state's relative error, and the iterations.

    `offset` is (*problems, *tied, origin, destination), and one `total` covers the tied axes. A
    NaN in `net` or `total` leaves it free. A slice with no `net` at all is unknown.
    """
    shape = offset.shape[offset.ndim - 2 - tied :]
    problems = np.broadcast_shapes(offset.shape[: -2 - tied], net.shape[: -1 - tied], total.shape)
    offset, net = (
        np.broadcast_to(offset, problems + shape),
        np.broadcast_to(net, problems + shape[:-1]),
    )
    total, states = np.broadcast_to(total, problems), shape[-1]
    flows, errors = np.full(offset.shape, np.nan), np.full(net.shape, np.nan)
    iterations = np.zeros(problems)
    for at in np.ndindex(problems):
        if np.isnan(offset[at]).any() or np.isnan(net[at]).all(axis=-1).any():
            continue
        table, wanted = offset[at].reshape(-1, states, states), net[at].reshape(-1, states)
        fit, error, iterations[at] = _fit_one(table, wanted, float(total[at]), tolerance, most)
        flows[at], errors[at] = fit.reshape(shape), error.reshape(shape[:-1])
    return flows, errors, iterations
