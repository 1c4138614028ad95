"""The linear method: events are spread evenly over the interval."""

import numpy as np

from multistate.kernels.matrices.exponential import exponential_block
from multistate.kernels.matrices.stacks import Array, diagonal, generator, has_unknown


def linear_block(
    rates: Array,
    mortality: Array,
    interval: Array,
    out: Array,
    lowest: Array,
    *integrals: Array,
) -> None:
    """Write (I - hQ/2)^-1 (I + hQ/2) to `out`, and `integrals` as `exponential_block` does.

    Where a probability would be negative, it goes to `lowest` (else 0) and the slice is
    computed by the exponential method.
    """
    system = generator(rates, mortality) * (-0.5 * interval[:, None, None])
    diagonal(system)[...] += 1.0
    unknown = has_unknown(system)
    system[unknown] = np.eye(rates.shape[-1])
    # The inverse is non-negative in exact arithmetic.
    mean = np.maximum(np.linalg.inv(system), 0.0)
    mean[unknown] = np.nan
    np.multiply(mean, 2.0, out=out)
    diagonal(out)[...] -= 1.0
    for order, integral in enumerate(integrals, 1):
        np.multiply(mean, interval[:, None, None] ** order / order, out=integral)
    smallest = diagonal(out).min(axis=1)
    lowest[...] = np.where(smallest < -1e-14, smallest, 0.0)
    np.clip(out, 0.0, 1.0, out=out)
    if (invalid := np.flatnonzero(lowest)).size:
        exact = np.empty((1 + len(integrals), len(invalid), *rates.shape[1:]))
        exponential_block(rates[invalid], mortality[invalid], interval[invalid], *exact)
        for result, values in zip((out, *integrals), exact, strict=True):
            result[invalid] = values


def linear_logarithm_block(probabilities: Array, out: Array) -> Array:
    """Write hQ = 2 (P - I)(P + I)^-1 to `out`; otherwise as `logarithm_block`."""
    identity = np.eye(probabilities.shape[-1])
    system = probabilities + identity
    unknown = has_unknown(system)
    system[unknown] = identity
    singular = np.zeros(len(out), dtype=bool)
    if diagonal(system).min() <= 1.0:  # Diagonal dominance rules it out otherwise.
        singular = np.linalg.svd(system, compute_uv=False)[:, -1] < 1e-12
        system[singular] = identity
    out[...] = 2.0 * np.linalg.solve(system, probabilities - identity)
    out[unknown] = np.nan
    out[singular] = np.inf
    return np.full(len(out), 1e-13)
