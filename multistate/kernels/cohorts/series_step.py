"""The `Step` for rates that change from one step to the next."""

from dataclasses import dataclass

import numpy as np

from multistate.kernels.cohorts.cohort_step import DenseStep, Step
from multistate.kernels.matrices.stacks import Array


@dataclass(frozen=True)
class Pool:
    """Rates of `leaving` for a pool, and the `shares` in which it is divided among the states."""

    leaving: Array
    shares: Array


def series_step(
    rates: Array | Pool,
    exits: Array,
    scale: Array,
    loss: Array,
    width: float,
    method: str,
    pooled: bool,
    *,
    once: bool = True,
) -> Step:
    """The step for `scale` times the rates. Unless it is used `once`, its matrices are made."""
    if isinstance(rates, Pool):
        rates = rates.leaving[..., None] * rates.shares[..., None, :]
    rates = rates * scale[..., None]
    rates = np.broadcast_to(rates, (*rates.shape[:2], loss.shape[2], *rates.shape[3:]))
    return DenseStep(rates, loss, width, method, pooled)
