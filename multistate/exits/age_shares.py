"""Warn where a model's destination shares ignore age, but the moves plainly do not."""

import numpy as np

from multistate.errors import AssumptionWarning, warn
from multistate.exits.logit_models import LogitModels
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import show

BANDS = 6
CHANCE = 1e-4  # A difference is plain if chance gives it so seldom,
FACTOR = 1.2  # and matters if a share is out by so much.


def _bands(times: Array, ages: Array) -> Array:
    """Each move's age group, from 0. Many groups are merged, so that each has enough moves."""
    group = np.unique(np.searchsorted(ages, times, side="right"), return_inverse=True)[1]
    if group.max() < BANDS:
        return group
    counts = np.bincount(group)
    merged = (BANDS * (counts.cumsum() - counts / 2) / len(times)).astype(int)
    return np.unique(merged[group], return_inverse=True)[1]


def warn_if_shares_vary(models: LogitModels, ages: Array, survey: bool, advice: str) -> None:
    """Compare the moves with those fitted, by origin, age group and destination."""
    from scipy.special import chdtrc, kl_div

    tests, worst = [], (0.0, "")
    for i, (seen, _) in models.blocks.items():
        own = models.cases.take(models.cases.origin == i)
        band = _bands(own.stop, ages)
        if len(seen) < 2 or not band.any():
            continue
        weight = own.weight * (own.weight.sum() / (own.weight @ own.weight) if survey else 1.0)
        observed, fitted = (  # By destination and band.
            np.array([np.bincount(band, weight * row) for row in shares])
            for shares in (own.destination == np.array(seen)[:, None], models.fitted(i))
        )
        deviance = 2 * kl_div(observed, fitted + 1e-300)
        tests.append(((len(seen) - 1) * band.max(), deviance.sum()))
        deviance[(observed < FACTOR * fitted) & (fitted < FACTOR * observed)] = 0.0
        j, k = np.unravel_index(deviance.argmax(), deviance.shape)
        times, total = own.stop[band == k], observed[:, k].sum()
        example = (
            f"{observed[j, k] / total:.0%} of the moves from {show(models.states[i])} at ages "
            f"{int(times.min())} to {int(times.max())} are to {show(models.states[seen[j]])}, "
            f"and the model has {fitted[j, k] / total:.0%}"
        )
        worst = max(worst, (deviance[j, k], example))
    if worst[0] > 4 and min(chdtrc(*test) for test in [*tests, np.sum(tests, axis=0)]) < CHANCE:
        warn(
            f"The destinations' shares are taken to be the same at every age, but {worst[1]}. "
            f"{advice}",
            AssumptionWarning,
        )
