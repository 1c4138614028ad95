"""Draws of a Rogers-Castro curve: refits to rates that chance might as well have given.

Normal draws of the parameters would cross their bounds, and leave the narrow curved valleys in
which the likelihood lies.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from multistate.kernels.curves.optimiser import Profiles, basis, curve, minimise
from multistate.kernels.curves.rogers_castro import Term
from multistate.kernels.matrices.stacks import Array

# Of the total, spread over all ages, so that a rate fitted as 0 is not 0 in every draw.
PRIOR_MOVES = 1.0
REFITS_AT_ONCE = 1000


def _chance_rates(
    fitted: Array, exposure: Array, likelihood: str, inflation: float, seed: int, draws: int
) -> Array:
    """By draw and group, rates with the mean and variance that one profile's fit implies."""
    random, shape = np.random.default_rng(seed), (draws, len(fitted))
    if likelihood == "squares":
        return np.asarray(fitted + np.sqrt(inflation) * random.standard_normal(shape))
    cases = np.where(exposure > 0, exposure, 1.0) / inflation
    prior, total = PRIOR_MOVES / (exposure > 0).sum(), fitted @ exposure / inflation
    moves = random.gamma((fitted * cases + prior) * total / (total + PRIOR_MOVES), size=shape)
    if likelihood == "binomial":
        stays = random.gamma(np.maximum(1 - fitted, 0) * cases + prior, size=shape)
        return np.asarray(moves / np.maximum(moves + stays, 1e-300))
    return np.asarray(moves / cases)


def refitted(
    terms: Sequence[Term],
    parameters: Array,
    bounds: tuple[Array, Array],
    profiles: Profiles,
    inflation: Array,
    seeds: Array,
    draws: int,
) -> Array:
    """Rates by problem, draw and group. They are NaN where `inflation`, of the variance, is."""
    fitted = curve(terms, parameters, basis(terms, parameters, profiles))
    drawn = np.full((len(fitted), draws, fitted.shape[1]), np.nan)
    for k in (known := np.flatnonzero(np.isfinite(inflation))):
        drawn[k] = _chance_rates(
            fitted[k], profiles.exposure[k], profiles.likelihood, inflation[k], seeds[k], draws
        )
    for first in range(0, len(known) * draws, REFITS_AT_ONCE):
        place, draw = np.divmod(
            np.arange(first, min(first + REFITS_AT_ONCE, len(known) * draws)), draws
        )
        owner = known[place]
        own = replace(profiles.take(owner), rates=drawn[owner, draw])
        limits = bounds[0][owner], bounds[1][owner]
        found, _ = minimise(terms, parameters[owner], limits, own, most=25, tolerance=1e-3)
        drawn[owner, draw] = curve(terms, found, basis(terms, found, own))
    return drawn
