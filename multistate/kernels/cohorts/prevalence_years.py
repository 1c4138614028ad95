"""Sullivan's sums and their variances, after Jagger, Van Oyen and Robine. Arrays are (..., age)."""

import numpy as np

from multistate.kernels.matrices.stacks import Array


def _onward(values: Array) -> Array:
    """Sums from each age to the last."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def _per(values: Array, base: Array) -> Array:
    return np.asarray(values / np.where(base > 0, base, np.nan))


def expectancy(survivors: Array, years: Array, share: Array) -> Array:
    """The years that remain in a condition."""
    return _per(_onward(years * share), survivors)


def survey_variance(survivors: Array, years: Array, variance: Array, *, group: Array) -> Array:
    """From the `variance` of each share. Ages in one `group` of the survey have one error."""
    begins = np.diff(group, prepend=-1) > 0
    rest = np.concatenate([_onward(x) for x in np.split(years, np.flatnonzero(begins)[1:], -1)], -1)
    own = rest**2 * variance
    return _per(np.where(begins, 0.0, own) + _onward(np.where(begins, own, 0.0)), survivors**2)


def mortality_variance(
    survivors: Array, years: Array, share: Array, deaths: Array, *, widths: Array
) -> Array:
    """From the numbers of `deaths` behind each q(x) but the last, by Chiang's formula."""
    survivors, years, share, deaths = np.broadcast_arrays(survivors, years, share, deaths)
    now, later = survivors[..., :-1], survivors[..., 1:]
    remaining = np.where(later == 0, 0.0, expectancy(survivors, years, share)[..., 1:])
    # The years in the condition that a group's deaths cost, within the group and after it.
    lost = (widths[:-1] * now - years[..., :-1]) * share[..., :-1] + (now - later) * remaining
    own = np.zeros(survivors.shape)
    own[..., :-1] = np.where(now == later, 0.0, _per(lost**2 * later, now * deaths[..., :-1]))
    return _per(_onward(own), survivors**2)
