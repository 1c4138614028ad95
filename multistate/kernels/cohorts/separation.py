"""When in an age group people die. Arrays are (..., age), and an open last group is left alone.

A group's death rate m and its cumulative hazard H agree with constant rates only if deaths fall
as those imply. Otherwise time must run faster, by a factor called the clock: all rates times the
clock give the right survivors, and the years lived times the clock give the right person-years.
"""

import numpy as np

from multistate.kernels.matrices.stacks import Array

STEEPEST = 3.0  # The most that log mortality is taken to change within one group.
ALMOST_ALL = 1 - 1e-12


def constant_rate(dying: Array, widths: Array, method: str) -> Array:
    """The rate that gives the probability of `dying` by `method`."""
    dying = np.minimum(dying, ALMOST_ALL)
    whole = 2 * dying / (2 - dying) if method == "linear" else -np.log1p(-dying)
    return np.asarray(whole / widths)


def _dying(rates: Array, widths: Array, method: str) -> Array:
    """`constant_rate` undone."""
    whole = rates * widths
    dying = whole / (1 + whole / 2) if method == "linear" else -np.expm1(-whole)
    return np.asarray(np.minimum(dying, 1))


def _infant_separation(rates: Array, ages: Array, widths: Array) -> Array:
    """Years lived by those who die under 5, where infants die faster than children; else NaN."""
    years = np.full(rates.shape, np.nan)
    if len(ages) < 2 or ages[0] != 0:
        return years
    first = rates[..., 0]
    if widths[0] == 1:
        years[..., 0] = np.minimum(0.07 + 1.7 * first, 0.35)
        years[..., 1] = 1.5 if widths[1] == 4 else np.nan
    elif widths[0] == 5:
        years[..., 0] = np.minimum(0.45 + 20 * first, 1.05)
    return np.where((first > 2 * rates[..., 1])[..., None], years, np.nan)


def _rise(rates: Array, widths: Array, usable: Array) -> Array:
    """The change in log mortality across each group, from the slopes to its neighbours."""
    logs = np.log(np.where(usable & (rates > 0), rates, np.nan))
    slopes = np.diff(logs) / ((widths[:-1] + widths[1:]) / 2)
    none = np.full((*rates.shape[:-1], 1), np.nan)
    sides = np.stack([np.concatenate(pair, axis=-1) for pair in ((none, slopes), (slopes, none))])
    mean = np.nansum(sides, axis=0) / np.maximum((~np.isnan(sides)).sum(axis=0), 1)
    return np.asarray(np.clip(mean * widths, -STEEPEST, STEEPEST))


def _share_lived(hazard: Array, rise: Array) -> Array:
    """The share of its group that a person lives, if the force of mortality is Gompertz's."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    rise = np.where(np.abs(rise) < 1e-12, 1e-12, rise)
    scale, lived = -hazard / np.expm1(rise), np.zeros(hazard.shape)
    for part, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        lived += weight * np.exp(scale * np.expm1(rise * part))
    return lived


def _graduated_dying(rates: Array, widths: Array, rise: Array) -> Array:
    """The probability of dying under which deaths over years lived are `rates`."""
    wanted = hazard = np.maximum(rates * widths, 1e-300)
    for _ in range(50):
        gap = wanted * _share_lived(hazard, rise) / -np.expm1(-hazard)
        hazard = hazard * gap
        if not (np.abs(gap - 1) > 1e-12).any():
            break
    return np.asarray(-np.expm1(-hazard))


def clock(
    rates: Array,
    separation: Array,
    *,
    ages: Array,
    widths: Array,
    method: str,
    graduated: bool,
    observed: bool,
) -> Array:
    """The clock of each group. `separation` is the years lived by those who die in it, or NaN.

    With `observed`, `rates` are deaths over person-years. Otherwise they are the constant rates
    that give the right survivors, and the death rates are these over the clock.
    """
    rates, separation = np.broadcast_arrays(rates.astype(float), separation)
    result, closed = np.ones(rates.shape), np.isfinite(widths)
    rates, separation, widths = rates[..., closed], separation[..., closed], widths[closed]
    if not closed.any():
        return result
    dying, lived = _dying(rates, widths, method), np.full(rates.shape, np.nan)
    if graduated:
        infants = _infant_separation(rates, ages[closed], widths)
        rise = _rise(rates, widths, np.isnan(infants) | (ages[closed] > 0))
        separation = np.where(np.isnan(separation), infants, separation)
        dying = _graduated_dying(rates, widths, rise) if observed else dying
        lived = widths * _share_lived(-np.log1p(-np.minimum(dying, ALMOST_ALL)), rise)
    known = ~np.isnan(separation)
    if observed:
        dying = np.where(known, widths * rates / (1 + (widths - separation) * rates), dying)
        top, bottom = constant_rate(dying, widths, method), rates
    else:
        lived = np.where(known, widths - (widths - separation) * dying, lived)
        top, bottom = rates * np.maximum(lived, 1e-9), dying
    np.divide(top, bottom, out=result[..., : len(widths)], where=(known | graduated) & (rates > 0))
    return result
