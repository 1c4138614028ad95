"""Life expectancy at birth, and the factor on mortality that gives a wanted one.

Mortality is (..., age), and its last group is open. It holds death rates; or, if the years of a
`step` are given, each cohort's probability of dying in a step, by age at its end.
"""

from functools import partial

import numpy as np

from multistate.kernels.matrices.blocks import map_blocks
from multistate.kernels.matrices.stacks import Array

TINY = 1e-200  # Stands for no deaths, so that deaths over the rate are still the years lived.
CERTAIN = 1e6  # The hazard of certain death, which no factor undoes.
WIDEST = 12.0  # The largest log factor that is tried.
TOLERANCE = 1e-11


def _hazards(mortality: Array, step: float | None) -> Array:
    if step is None:
        return mortality.astype(float)
    with np.errstate(divide="ignore"):
        return np.asarray(np.minimum(-np.log1p(-np.minimum(mortality, 1.0)), CERTAIN) / step)


def _closed(rates: Array, step: float | None) -> Array:
    """Cohorts' last hazard above 0 holds on: offices give 0 at the ages that no one has reached."""
    if step is None or rates[:, -1].all():
        return rates
    last = rates.shape[1] - 1 - (rates[:, ::-1] != 0).argmax(axis=1, keepdims=True)
    return np.take_along_axis(rates, np.minimum(np.arange(rates.shape[1]), last), axis=1)


def _infants_dying(rate: Array, separation: Array, width: float) -> Array:
    return np.asarray(np.minimum(width * rate / (1 + (width - separation) * rate), 1 - 1e-12))


def _expectancy(rates: Array, separation: Array, widths: Array, step: float | None) -> Array:
    """`rates` are (problem, age), and `separation` is (problem,), NaN where there is none."""
    rates = np.maximum(rates, TINY)
    dying = -np.expm1(rates * -widths)
    if (known := ~np.isnan(separation)).any():
        dying[known, 0] = _infants_dying(rates[known, 0], separation[known], widths[0])
    # Cohorts are counted at the end of each step, so their years are a geometric series.
    lived = dying / (rates if step is None else np.expm1(np.minimum(rates * step, 700)) / step)
    reaching = np.cumprod(1 - dying[:, :-1], axis=1)
    return np.asarray(lived[:, 0] + np.einsum("pa,pa->p", reaching, lived[:, 1:]))


def expectancy(mortality: Array, separation: Array, *, widths: Array, step: float | None) -> Array:
    """Life expectancy at birth. `separation` is the years lived by those who die first, or NaN."""

    def block(mortality: Array, separation: Array, out: Array) -> None:
        out[:] = _expectancy(_closed(_hazards(mortality, step), step), separation, widths, step)

    return map_blocks(block, [(mortality, 1), (separation, 0)], [()])[0]


def _log_factor(
    rates: Array, separation: Array, wanted: Array, widths: Array, step: float | None
) -> tuple[Array, Array]:
    """The log factor and the log of what it gives over `wanted`, by secants within a bracket."""

    def excess(at: Array, log_factor: Array) -> Array:
        scaled = rates[at] * np.exp(log_factor)[:, None]
        return np.asarray(np.log(_expectancy(scaled, separation[at], widths, step) / wanted[at]))

    found = np.zeros(len(rates))
    gap = excess(np.arange(len(rates)), found)
    low, high, slope = found - WIDEST, found + WIDEST, found - 0.13  # Minus the usual entropy.
    for _ in range(100):
        at = np.flatnonzero((np.abs(gap) > TOLERANCE) & (high - low > 1e-14))
        if not at.size:
            break
        low[at] = np.where(gap[at] > 0, found[at], low[at])
        high[at] = np.where(gap[at] > 0, high[at], found[at])
        with np.errstate(divide="ignore", invalid="ignore"):
            trial = found[at] - gap[at] / slope[at]
            inside = (trial > low[at]) & (trial < high[at])
            trial = np.where(inside, trial, (low[at] + high[at]) / 2)
            new = excess(at, trial)
            slope[at] = (new - gap[at]) / (trial - found[at])
        found[at], gap[at] = trial, new
    return found, gap


def _scale_block(
    mortality: Array,
    separation: Array,
    wanted: Array,
    out: Array,
    miss: Array,
    *,
    widths: Array,
    step: float | None,
) -> None:
    rates = _hazards(mortality, step)
    found, miss[:] = _log_factor(_closed(rates, step), separation, wanted, widths, step)
    rates *= np.where(np.isnan(miss), np.nan, np.exp(found))[:, None]
    out[:] = rates if step is None else -np.expm1(-step * rates)


def scaled_to_expectancy(
    mortality: Array, separation: Array, wanted: Array, *, widths: Array, step: float | None
) -> tuple[Array, ...]:
    """Mortality with one factor on its hazards at all ages, and the relative miss of `wanted`."""
    block = partial(_scale_block, widths=widths, step=step)
    return map_blocks(block, [(mortality, 1), (separation, 0), (wanted, 0)], [widths.shape, ()])


def early_deaths(rate: Array, separation: Array, *, width: float) -> tuple[Array, Array]:
    """A constant rate, and a share who die at birth, that give the first group's q and L.

    Its years lived for each survivor are expm1(x) / x of its width, where x is the new hazard.
    """
    dying = _infants_dying(rate, separation, width)
    wanted = np.log1p(separation * dying / (width * (1 - dying)))
    hazard = 2 * wanted
    for _ in range(8):  # Newton's method, from above on a convex function.
        x = np.maximum(hazard, 1e-7)
        change = (np.log(np.expm1(x) / x) - wanted) / (-1 / np.expm1(-x) - 1 / x)
        hazard = np.where(hazard > 1e-7, hazard - change, hazard)
    share, unstated = -np.expm1(hazard + np.log1p(-dying)), np.isnan(separation)
    return np.where(unstated, rate, hazard / width), np.where(unstated, 0.0, share)
