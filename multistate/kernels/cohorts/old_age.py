"""Kannisto's law of mortality at the oldest ages: its logit is a straight line in age.

Arrays are (..., age group); a line's figures have length 1 there. Groups are pairs of lower bounds
and widths.
"""

from typing import NamedTuple

import numpy as np

from multistate.kernels.matrices.stacks import Array

# The slopes, as multiples of the fitted one, among which an open group's own rate may choose.
BELIEVABLE = (0.55, 2.5)
LONGEST_SPAN = 80.0


class Line(NamedTuple):
    """The logit of the force of mortality at `age`, and its rise a year."""

    age: Array
    logit: Array
    slope: Array


def _fitted_line(rates: Array, ages: Array, widths: Array) -> Line:
    """Least squares, with each rate at the mean age of its group's living."""
    usable = (rates > 0) & (rates < 1)  # No others have a logit.
    known = np.where(usable, rates, 0.5)
    middles = ages + 1 / known - widths / np.expm1(known * widths)
    logits = np.log(known / (1 - known))

    def mean(values: Array) -> Array:
        count = np.maximum(usable.sum(axis=-1, keepdims=True), 1)
        return np.asarray((values * usable).sum(axis=-1, keepdims=True) / count)

    offsets = middles - mean(middles)
    slope = mean(offsets * logits) / np.maximum(mean(offsets**2), 1e-12)
    slope[np.isnan(rates).any(axis=-1)] = np.nan
    return Line(middles[..., -1:], mean(logits) + slope * offsets[..., -1:], slope)


def _group_rates(line: Line, ages: Array, widths: Array) -> Array:
    """Deaths over years lived in each group."""
    slope, spans = np.maximum(line.slope, 1e-3), np.minimum(widths, LONGEST_SPAN)
    first = line.logit + slope * (ages - line.age)

    def hazard(years: Array) -> Array:
        return np.asarray(np.log1p(np.expm1(slope * years) / (1 + np.exp(-first))) / slope)

    nodes, weights = np.polynomial.legendre.leggauss(32)
    lived = sum(
        w / 2 * np.exp(-hazard(spans * (x + 1) / 2)) for x, w in zip(nodes, weights, strict=True)
    )
    return np.asarray(-np.expm1(-hazard(spans)) / (spans * lived))


def _meeting(line: Line, age: float, rate: Array) -> tuple[Line, Array]:
    """The line turned so that all from `age` on die at `rate`, and whether that is believable."""

    def reached(slope: Array) -> Array:
        return _group_rates(line._replace(slope=slope), np.array([age]), np.array([np.inf]))

    low, high = (line.slope * factor for factor in BELIEVABLE)
    believable = (reached(low) <= rate) & (rate <= reached(high))
    for _ in range(24):
        middle = (low + high) / 2
        under = reached(middle) < rate
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return line._replace(slope=np.where(believable, middle, line.slope)), believable


def kannisto(
    rates: Array, open_rate: Array, *, fitted: tuple[Array, Array], wanted: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """Rates for the `wanted` groups; the slope through the `fitted` ones; and a flag.

    `open_rate` is that of all the wanted groups together, or NaN. The flag is 1 where it is too
    far from the line to be kept.
    """
    line = _fitted_line(rates, *fitted)
    turned, kept = _meeting(line, wanted[0][0], open_rate[..., None])
    replaced = ~kept[..., 0] & ~np.isnan(open_rate + line.slope[..., 0])
    return _group_rates(turned, *wanted), line.slope[..., 0] + 0 * replaced, 1.0 * replaced
