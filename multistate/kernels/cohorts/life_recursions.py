"""The recursions of a multistate life table. Ages are on the axis before the matrices."""

import numpy as np

from multistate.kernels.matrices.stacks import Array, generator, has_unknown, inverse, times_vector
from multistate.kernels.matrices.transitions import forward


def _open_group(rates: Array, mortality: Array) -> tuple[Array, Array]:
    """Years lived, (-Q)^-1, and the states from which death cannot be reached."""
    system = -generator(rates, mortality)
    unknown = has_unknown(system)
    mortal = np.broadcast_to(mortality > 0, system.shape[:-1]) | unknown[..., None]
    while not mortal.all():
        reached = mortal | times_vector(system < 0, mortal)
        if (reached == mortal).all():
            break
        mortal = reached
    unsolved = unknown | ~mortal.all(axis=-1)
    system[unsolved] = np.eye(system.shape[-1])
    years = np.maximum(np.linalg.inv(system), 0.0)
    years[unsolved] = np.nan
    return years, ~mortal


def _clock(mortality: Array, width: float, separation: Array, method: str) -> Array:
    """How much faster time must run in each state for deaths to fall `separation` years in."""
    if method == "linear":
        return np.asarray(1.0 / (1.0 + (width / 2 - separation) * mortality))
    dying = width * mortality / (1.0 + (width - separation) * mortality)
    lived = np.where(mortality == 0, 1.0, width * mortality)
    return np.where(mortality == 0, 1.0, -np.log1p(-dying) / lived)


def steps(
    rates: Array, mortality: Array, separation: Array | None = None, *, widths: Array, method: str
) -> tuple[Array, ...]:
    """For each age group: probabilities P and years lived U, per person at its start.

    Also the negative probability that the linear method met in each group, or 0, and a flag for
    the states of the open group in which people would live for ever.
    """
    # The open group is overwritten below; a zero width keeps it out of the way until then.
    closed = np.where(np.isfinite(widths), widths, 0.0)
    probabilities, lowest, years = forward(rates, mortality, closed, method=method, integrals=1)
    if separation is not None:
        first = mortality[..., 0, :]
        clock = _clock(first, widths[0], separation, method)
        faster = rates[..., 0, :, :] * clock[..., None]
        infant = forward(faster, first * clock, widths[0], method=method, integrals=1)
        probabilities[..., 0, :, :], lowest[..., 0] = infant[:2]
        years[..., 0, :, :] = infant[2] * clock[..., None, :]
    immortal = np.zeros(years.shape[:-3] + years.shape[-1:])
    if np.isinf(widths[-1]):
        years[..., -1, :, :], immortal[...] = _open_group(
            rates[..., -1, :, :], mortality[..., -1, :]
        )
        probabilities[..., -1, :, :] = 0.0
    return probabilities, years, lowest, immortal


def with_conditional(
    probabilities: Array,
    years: Array,
    conditional: Array,
    mortality: Array,
    *,
    groups: Array,
    width: float,
    method: str,
) -> tuple[Array, Array]:
    """P and U in which the survivors of `groups` are spread exactly as `conditional` says."""
    alive = probabilities.sum(axis=-1)
    linear = groups[:, None, None] & (method == "linear")
    if method == "linear":
        mixed = times_vector(conditional, mortality)
        survival = (1 - width / 2 * mortality) / (1 + width / 2 * mixed)
        valid: Array = survival.min(axis=-1, keepdims=True) >= 0
        alive, linear = np.where(valid, survival, alive), linear & valid[..., None]
    spread = np.where(groups[:, None, None], alive[..., None] * conditional, probabilities)
    return spread, np.where(linear, width / 2 * (np.eye(spread.shape[-1]) + spread), years)


def survivors(probabilities: Array) -> Array:
    """l(x + h) = l(x) P(x), from the identity."""
    alive = np.empty(probabilities.shape)
    alive[..., 0, :, :] = np.eye(probabilities.shape[-1])
    for age in range(1, probabilities.shape[-3]):
        alive[..., age, :, :] = alive[..., age - 1, :, :] @ probabilities[..., age - 1, :, :]
    return alive


def expectancy(probabilities: Array, years: Array) -> Array:
    """e(x) = U(x) + P(x) e(x + h), from the oldest group down."""
    remaining = np.array(years, dtype=float, order="C")
    for age in range(years.shape[-3] - 2, -1, -1):
        remaining[..., age, :, :] += probabilities[..., age, :, :] @ remaining[..., age + 1, :, :]
    return remaining


def survivorship(probabilities: Array, years: Array, *, widths: Array, pooled: bool) -> Array:
    """S(x) = L(x)^-1 L(x + h) = U(x)^-1 P(x) U(x + h), which needs no inverse of l.

    L is taken per year of age, for unequal groups. Pooled, the open group and the one before
    share T(x)^-1 T(x + h); otherwise the open group is filled from that one alone.
    """
    is_open = np.isinf(widths[-1])
    shares = np.full(years.shape, 0.0 if is_open else np.nan)
    if len(widths) == 1:
        return shares
    now, later = years[..., :-1, :, :], probabilities[..., :-1, :, :] @ years[..., 1:, :, :]
    if is_open and pooled:
        now = now.copy()
        now[..., -1, :, :] += later[..., -1, :, :]
    scale = np.where(np.isinf(widths[1:]), 1.0, widths[:-1] / widths[1:])
    shares[..., :-1, :, :] = inverse(now) @ later * scale[:, None, None]
    if is_open and pooled:
        shares[..., -1, :, :] = shares[..., -2, :, :]
    return shares
