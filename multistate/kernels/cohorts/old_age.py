"""Kannisto's law of mortality at the oldest ages: its logit is a straight line in age."""

import numpy as np

from multistate.kernels.matrices.stacks import Array


def _mean_age(rates: Array, ages: Array, widths: Array) -> Array:
    """The mean age of those alive in each group, at which the law is matched with its rate."""
    rates = np.maximum(rates, 1e-6)
    span = np.minimum(widths, 100 / rates)  # No one is left after that.
    return np.asarray(ages + 1 / rates - span / np.expm1(rates * span))


def kannisto(
    rates: Array, *, fitted: tuple[Array, Array], wanted: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Rates for the `wanted` groups, and the slope of the line through the `fitted` ones.

    `rates` is (..., fitted group); groups are pairs of lower bounds and widths. Rates of 0, or of
    1 and more, have no logit and take no part.
    """
    usable = (rates > 0) & (rates < 1)
    known = np.where(usable, rates, 0.5)
    ages, logits = _mean_age(known, *fitted), np.log(known / (1 - known))

    def mean(values: Array) -> Array:
        count = np.maximum(usable.sum(axis=-1, keepdims=True), 1)
        return np.asarray((values * usable).sum(axis=-1, keepdims=True) / count)

    offsets = ages - mean(ages)
    slope = mean(offsets * logits) / np.maximum(mean(offsets**2), 1e-12)
    slope[np.isnan(rates).any(axis=-1)] = np.nan
    result = np.full(len(wanted[0]), 0.5)
    for _ in range(30):
        line = mean(logits) + slope * (_mean_age(result, *wanted) - mean(ages))
        # The mean age falls as the rate rises; half steps keep that from swinging.
        result = np.sqrt(result / (1 + np.exp(-np.clip(line, -50, 50))))
    return result, slope[..., 0]
