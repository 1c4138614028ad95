"""Undo the flattening that comes of averaging over ages.

Known values are means of a profile by single year of age. A smooth profile that explains them
shows by what factor the plain average misses each wanted value. Only that factor is used, so
zeros stay zeros, and where noise hides the shape the plain average is kept.

The profile is the square of a penalised curve. Square roots of counts have an even variance, so
all profiles share one eigenbasis, and each takes its own smoothing by restricted likelihood.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from multistate.kernels.matrices.blocks import map_blocks
from multistate.kernels.matrices.stacks import Array

ROUNDS = 4
PENALTIES = np.geomspace(1e-4, 1e7, 45)
TINY = 1e-300


def _freedom(ages: Array) -> Array:
    """The variance of a profile's bends: they are far sharper where the young leave home."""
    return np.asarray(1 + 100 * np.exp(-(((ages - 19) / 4) ** 2) / 2))


def _survivors(ages: Array) -> Array:
    """Roughly how numbers fall with age, so that the noise of old age is not read as general."""
    return np.asarray(np.exp(-np.exp((np.minimum(ages, 105) - 82) / 11)))


def filled(values: Array) -> Array:
    """Gaps along the last axis bridged by straight lines, for finding a shape only."""
    known = ~np.isnan(values)
    if known.all():
        return values
    size = values.shape[-1]
    at = np.arange(size)
    before = np.maximum.accumulate(np.where(known, at, -1), axis=-1)
    after = np.minimum.accumulate(np.where(known, at, size)[..., ::-1], axis=-1)[..., ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == size, before, after)
    low, high = (np.take_along_axis(values, k.clip(0, size - 1), axis=-1) for k in (before, after))
    along = (at - before) / np.maximum(after - before, 1)
    return np.asarray(np.nan_to_num(low + (high - low) * along))


def ratio(above: Array, below: Array, otherwise: float = 1.0) -> Array:
    """`above / below`, or `otherwise` where there is nothing to divide by."""
    return np.where(below > TINY, above / np.maximum(below, TINY), otherwise)


def _times(values: Array, matrix: Array) -> Array:
    """One product for a whole stack, which is much faster than one for each of its members."""
    product: Array = values.reshape(-1, values.shape[-1]) @ matrix
    return product.reshape(*values.shape[:-1], -1)


@dataclass
class Profiles:
    """Finds profiles at `ages` from means with the weights `known`, by group and age.

    Wide groups are not `noisy`: too few to tell a peak from noise, they are met exactly. The
    first `guessed` groups are left out, since meeting a guess would bend the ages after it.
    """

    ages: Array
    known: Array
    noisy: bool
    guessed: int = 0

    @cached_property
    def _basis(self) -> tuple[Array, Array, Array, Array]:
        """Values to their mean and to components; those's variances; components to the curve."""
        unit = np.eye(len(self.ages))
        bends = np.diff(unit, 2, axis=0) / np.sqrt(_freedom(self.ages[1:-1]))[:, None]
        # A trace of first differences levels the curve off beyond the data.
        rough = np.vstack([bends, 0.03 * np.diff(unit, axis=0)])
        prior = np.linalg.pinv(rough)
        weight = np.sqrt(self.known @ _survivors(self.ages))
        weight[: self.guessed] = 0.0
        level = weight**2 / (weight**2).sum()
        centred = weight[:, None] * (np.eye(len(level)) - level)
        left, sizes, right = np.linalg.svd(centred @ self.known @ prior, full_matrices=False)
        keep = sizes > 1e-9 * max(sizes.max(initial=0.0), 1.0)
        curves = (right[keep] @ prior.T) / sizes[keep, None]
        curves -= (curves @ self.known.T @ level)[:, None]
        return level, centred.T @ left[:, keep], sizes[keep] ** 2, curves

    def _shrinkage(self, components: Array) -> Array:
        """How much of each component is signal."""
        variances = self._basis[2]
        if not self.noisy or not len(variances):
            return np.asarray(variances / (variances + PENALTIES[0]))
        spread = variances[:, None] + PENALTIES
        deviance = len(variances) * np.log(_times(components**2, 1 / spread) + TINY)
        deviance += np.log(spread).sum(axis=0)
        # A mean over the penalties, unlike the best one, does not jump as the data change.
        odds = np.exp((deviance.min(axis=-1, keepdims=True) - deviance) / 2)
        return _times(odds / odds.sum(axis=-1, keepdims=True), (variances[:, None] / spread).T)

    def find(self, values: Array, base: Array | None = None) -> Array:
        """Profiles by age for `values` by group, as smooth multiples of any `base` profile."""
        level, to_components, _, curves = self._basis
        base = np.ones(len(self.ages)) if base is None else base
        means = _times(base, self.known.T)
        roots = target = np.sqrt(ratio(values, means, 0.0))
        floor = 0.02 * roots.mean(axis=-1, keepdims=True)
        if not len(curves):
            return np.asarray(base * (roots @ level)[..., None] ** 2)
        shrinkage = self._shrinkage(_times(roots, to_components))
        for left in reversed(range(ROUNDS)):
            curve = _times(_times(target, to_components) * shrinkage, curves)
            curve += (target @ level)[..., None]
            np.maximum(curve, floor, out=curve)
            profile: Array = curve * curve * base
            if left:  # The root of a mean is not the mean of the roots.
                fitted = np.sqrt(ratio(_times(profile, self.known.T), means, 0.0))
                target = roots - fitted + _times(curve, self.known.T)
        return profile


@dataclass
class Change:
    """From old groups to new: `plain` weights by new and old group, `exact` by new and age."""

    profiles: Profiles
    plain: Array
    exact: Array

    def factor(self, profile: Array) -> Array:
        """The new groups of a profile, over the plain average of its old ones."""
        flattened = _times(profile, (self.plain @ self.profiles.known).T)
        return ratio(_times(profile, self.exact.T), flattened)

    def with_gaps(self, result: Array, values: Array) -> Array:
        """`result`, unknown wherever the plain average of `values` is."""
        if (gaps := np.isnan(values)).any():
            result[_times(gaps.astype(float), self.plain.T) > 0] = np.nan
        return result


def _profile_block(values: Array, out: Array, change: Change) -> None:
    """Both are by profile and group."""
    whole = filled(values)
    sharp = whole @ change.plain.T * change.factor(change.profiles.find(whole))
    out[...] = change.with_gaps(sharp, values)


def _row_block(values: Array, own: Array, out: Array, change: Change) -> None:
    """`values` and `out` are by row, destination and group; `own` marks each row's origin."""
    whole, own = filled(values), own[..., None]
    movers, stayers = whole * (1 - own), (whole * own).sum(axis=1)
    leaving = movers.sum(axis=1)
    # Along a cohort it is hazards that add, and they also keep a probability below 1.
    bounded = stayers.any(axis=1, keepdims=True)
    hazard = -np.log1p(-np.minimum(ratio(leaving, leaving + stayers, 0.0), 0.95))
    amount = np.where(bounded, hazard, leaving)
    profile = change.profiles.find(amount)
    wanted = amount @ change.plain.T * change.factor(profile)
    everyone = (leaving + stayers) @ change.plain.T
    wanted = np.where(bounded, everyone * -np.expm1(-wanted), wanted)
    # Where nobody stays, as in a group of a few very old people, there is no hazard to sharpen.
    wanted = np.where(bounded & (stayers @ change.plain.T == 0), everyone, wanted)
    # A destination has its origin's profile, as far as its own values show no other.
    fitted = profile @ change.profiles.known.T
    shares = ratio(movers, leaving[:, None], np.nan)
    own_profiles = change.profiles.find(filled(shares) * fitted[:, None], profile[:, None])
    cells = _times(movers, change.plain.T) * change.factor(own_profiles)
    cells *= ratio(wanted, cells.sum(axis=1))[:, None]
    staying = np.maximum(everyone - cells.sum(axis=1), 0.0) * bounded
    out[...] = change.with_gaps(cells + own * staying[:, None], values)


def sharpen(values: Array, *, change: Change) -> Array:
    """The new groups, for old ones along the last axis."""
    block = partial(_profile_block, change=change)
    return map_blocks(block, [(values, 1)], [(len(change.plain),)], block_cells=2**14)[0]


def sharpen_rows(values: Array, own: Array, *, change: Change) -> Array:
    """The same for rows of matrices, by destination and group. Stayers take up the change."""
    block, shape = partial(_row_block, change=change), (values.shape[-2], len(change.plain))
    return map_blocks(block, [(values, 2), (own, 1)], [shape], block_cells=2**14)[0]
