"""How much round-off a column of times carries, and the removal of its effects."""

import numpy as np

from multistate.kernels.matrices.stacks import Array

INSTANT = 1e-9  # Years. Above any round-off of double precision, and below any real length.
SINGLE_YEAR = 2.0**-13  # The spacing of calendar years in single precision: about an hour.


def _on_grid(values: Array, step: float) -> bool:
    for part in (values[:100], values):  # Most columns fail at once.
        units = part / step
        if not (np.abs(units - np.round(units)) <= 1e-15 * np.abs(units)).all():
            return False
    return True


def rounding_error(values: Array) -> float:
    """The most by which times may be off, judged from their digits and not from their type.

    The type is lost when single precision is converted or text is read. Up to four decimals
    count as exact.
    """
    values = values[np.isfinite(values)]
    if _on_grid(values, 2.0**-6) or _on_grid(values, 1e-4):
        return 0.0
    if _on_grid(values, SINGLE_YEAR):  # Such years, or their differences.
        return 2 * SINGLE_YEAR
    if (largest := np.abs(values).max()) < 1e30 and (values.astype(np.float32) == values).all():
        return min(2 * float(np.spacing(np.float32(largest))), 2 * SINGLE_YEAR)
    return next((0.5 * step for step in (1e-5, 1e-6, 1e-7, 1e-8) if _on_grid(values, step)), 0.0)


def tied(times: Array, tolerance: float) -> Array:
    """`times`, with each run of values that are all within `tolerance` made one value.

    A longer run is left as it is: its times are dense, and not one time rounded in many ways.
    """
    ordered = np.sort(times, axis=None)
    gaps = np.diff(ordered)
    if not ((gaps > 0) & (gaps < tolerance)).any():
        return times
    breaks = np.flatnonzero(gaps >= tolerance)
    first, last = np.append(0, breaks + 1), np.append(breaks, len(gaps))
    span = ordered[last] - ordered[first]
    first, last = (ends[(span > 0) & (span < tolerance)] for ends in (first, last))
    if not len(first):
        return times
    run = (np.searchsorted(ordered[first], times, side="right") - 1).clip(min=0)
    inside = (ordered[first][run] <= times) & (times <= ordered[last][run])
    return np.where(inside, ordered[(first + last) // 2][run], times)


def snapped(times: Array, bounds: Array, tolerance: float) -> Array:
    """`times`, with those within `tolerance` of a whole number or of `bounds` put on it."""
    whole = np.round(times) + 0.0  # Not -0.
    times = np.where(np.abs(times - whole) <= tolerance, whole, times)
    if (bounds == np.round(bounds)).all():
        return times
    nearest = bounds[np.searchsorted((bounds[1:] + bounds[:-1]) / 2, times)]
    return np.where(np.abs(times - nearest) <= tolerance + rounding_error(bounds), nearest, times)
