"""Rates and signed numbers by single year of age, from their values in groups.

Arrays are (..., group) going in and (..., year of age) coming out. `widths` are whole years.
"""

import numpy as np

from multistate.kernels.curves.splitting import split_groups
from multistate.kernels.matrices.stacks import Array

ROUNDS = 4  # Each takes up most of what is left of the steps between groups.
# The infants' share of deaths under 5, by the death rate there: it falls as more children die.
CHILD_RATES, INFANT_SHARES = (0.002, 0.02, 0.06), (0.82, 0.7, 0.55)
CHILD_POWER, CHILDHOOD_ENDS = 0.8, 10  # Between 1 and that age, mortality falls as age ** -power.


def _sums(years: Array, widths: Array) -> Array:
    return np.add.reduceat(years, np.cumsum(widths) - widths, axis=-1)


def _ratio(top: Array, bottom: Array) -> Array:
    """1 where `bottom` is 0 or unknown."""
    return np.where(bottom > 0, top, 1.0) / np.where(bottom > 0, bottom, 1.0)


def _shares(weights: Array, widths: Array) -> Array:
    """Each year's share of its group; equal ones where the group is empty or unknown."""
    sums = _sums(weights, widths).repeat(widths, axis=-1)
    return np.where(sums > 0, _ratio(weights, sums), 1 / widths.repeat(widths))


def _scaled(curve: Array, means: Array, shares: Array, widths: Array) -> Array:
    """`curve`, scaled in each group to the weighted mean `means`."""
    reached = _sums(curve * shares, widths).repeat(widths, axis=-1)
    return np.asarray(_ratio(curve, reached) * means.repeat(widths, axis=-1))


def graduate(rates: Array, people: Array, widths: Array, first_age: float) -> Array:
    """Smooth rates that give the `people` of each group the events that `rates` give them."""
    shares = _shares(people, widths)
    levels = rates * np.ones((*shares.shape[:-1], 1))
    for _ in range(2):  # The weights shift a group's mean little, so one correction does.
        curve = split_groups(levels * widths, widths, first_age)
        levels = levels * np.clip(_ratio(rates, _sums(curve * shares, widths)), 0.5, 2)
    return _scaled(curve, rates, shares, widths)


def _childhood(rates: Array, widths: Array, first_age: float) -> Array:
    """The fall of mortality from birth; level unless the first group's rate is above the next."""
    ages = np.arange(widths.sum())
    if first_age != 0 or len(widths) < 2:
        return np.ones(len(ages))
    first, second = rates[..., :1], rates[..., 1:2]
    fall = np.clip(ages, 1, CHILDHOOD_ENDS) ** -CHILD_POWER
    share = np.interp(first / (5 if widths[0] == 1 else 1), CHILD_RATES, INFANT_SHARES)
    infants = share / (1 - share) * (np.arange(1, 5) ** -CHILD_POWER).sum()
    strength = np.clip(_ratio(first, np.maximum(second, 1e-12)) - 1, 0, 1)
    return np.asarray(
        np.where(ages == 0, np.nan_to_num(infants, nan=1.0), fall) ** np.nan_to_num(strength)
    )


def _bridged(logs: Array) -> Array:
    """Unknown values on the line between their known neighbours, or level with the nearest."""
    rows, at = logs.reshape(-1, logs.shape[-1]).copy(), np.arange(logs.shape[-1])
    for row in np.flatnonzero(np.isnan(rows).any(axis=1)):
        known = ~np.isnan(rows[row])
        rows[row] = np.interp(at, at[known], rows[row, known]) if known.any() else 0.0
    return rows.reshape(logs.shape)


def _lines(widths: Array) -> Array:
    """By group and year: straight lines between the groups' middles, continued at the ends."""
    from scipy.interpolate import make_interp_spline

    if len(widths) < 2:
        return np.ones((1, widths.sum()))
    middles = np.cumsum(widths) - widths / 2
    line = make_interp_spline(middles, np.eye(len(widths)), k=1)
    return np.asarray(line(np.arange(widths.sum()) + 0.5).T)


def graduate_mortality(rates: Array, people: Array, widths: Array, first_age: float) -> Array:
    """As `graduate`, in logarithms, which follows Gompertz's law; and with a peak for infants."""
    shares, lines = _shares(people, widths), _lines(widths)
    if first_age == 0 and widths[0] == 1 and len(widths) > 1:  # Infants tell nothing of the slope.
        lines = np.pad(_lines(widths[1:]), ((1, 0), (1, 0)))
        lines[0, 0] = 1.0
    curve = _childhood(rates, widths, first_age) * np.ones(shares.shape)
    positive = np.where(rates > 0, rates, np.nan)
    for _ in range(ROUNDS):
        curve = curve * np.exp(_bridged(np.log(positive / _sums(curve * shares, widths))) @ lines)
    return _scaled(curve, rates, shares, widths)


def graduate_shares(arrivals: Array, pool: Array, widths: Array, first_age: float) -> Array:
    """As `graduate`, for (..., state, group) shares of a `pool`; their sum over states is kept."""
    whole = arrivals.sum(axis=-2, keepdims=True)
    parts = np.where(whole == 0, 0.0, arrivals / np.where(whole == 0, 1.0, whole))
    curve, weights = graduate(parts, pool, widths, first_age), _shares(pool, widths)
    for _ in range(30):
        curve = _scaled(curve, parts, weights, widths)
        curve = curve * _ratio(np.ones(1), curve.sum(axis=-2, keepdims=True))
    return np.asarray(curve * whole.repeat(widths, axis=-1))


def split_signed(totals: Array, widths: Array, first_age: float) -> Array:
    """Single years with each group's total and sign, passing through 0 where the sign changes."""
    from scipy.interpolate import PchipInterpolator

    known, bounds = np.nan_to_num(totals.astype(float)), np.append(0, np.cumsum(widths))
    running = np.cumsum(np.concatenate([0 * known[..., :1], known], axis=-1), axis=-1)
    mixed = np.diff(PchipInterpolator(bounds, running, axis=-1)(np.arange(bounds[-1] + 1)))
    sign = np.sign(totals).repeat(widths, axis=-1)
    changes = ((known > 0).any(axis=-1) & (known < 0).any(axis=-1))[..., None]
    return np.where(changes, np.abs(mixed), split_groups(np.abs(totals), widths, first_age)) * sign


def split_part(totals: Array, people: Array, widths: Array, first_age: float) -> Array:
    """Single years of a part of `people`, no larger than them in any year if its group is not."""
    smooth = split_groups(totals, widths, first_age)
    even = totals.repeat(widths, axis=-1) * _shares(people, widths)
    needed = np.where(smooth > people, _ratio(smooth - people, smooth - even), 0.0)
    blend = np.maximum.reduceat(needed, np.cumsum(widths) - widths, axis=-1).repeat(widths, axis=-1)
    fits = (totals <= _sums(people, widths) * (1 + 1e-12)).repeat(widths, axis=-1)
    return np.where(fits, np.minimum(smooth + blend.clip(max=1) * (even - smooth), people), smooth)
