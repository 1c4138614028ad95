"""Leaving under a model of repeat migration, for a cohort that ages and for people who do not.

Only the ratio of the two is used. So each origin is followed on its own and in plain steps,
whose errors are common to both.
"""

import math

import numpy as np

from multistate.kernels.matrices.stacks import Array

STEPS = 4  # In a year.


def _visitors(exits: Array, share: Array, speed: Array, *, from_birth: bool) -> Array:
    """By step of age, the part of a state's people who will go back to where they came from."""
    settled = share * exits / (2 * speed)
    kept = np.exp(-2 * speed / (2 - share) / STEPS)
    visitors, now = np.empty_like(settled), settled[..., 0] * (not from_birth)
    for step in range(exits.shape[-1]):
        after = settled[..., step] + (now - settled[..., step]) * kept[..., step]
        visitors[..., step], now = (now + after) / 2, after
    return np.asarray(visitors)


def _returning(parameters: list[Array], visitors: Array, path: Array, years: float) -> Array:
    """`path` holds, by step of time and person, the position along the parameters' last axis."""
    exits, share, speed, chance = parameters
    step, trips = years / len(path), share / (2 - share)
    from_home = np.maximum(exits - speed * visitors, 0.0) / (1 - visitors)
    back = -np.expm1(-speed * step)
    lasting = trips * back / (speed * step)  # Trips that outlast the step in which they begin.
    leaves = -np.expm1(-from_home * (1 - trips + lasting) * step)
    on_trip, by_chance = lasting / (1 - trips + lasting), -np.expm1(-chance * (1 - share) * step)
    visiting = visitors[..., path[0]]
    home, away = 1 - visiting, np.zeros_like(visiting)
    for at in path:
        gone, left = 1 - home - away - visiting, home * leaves[..., at]
        home = home - left + away * back[..., at] + gone * by_chance[..., at]
        away = away * (1 - back[..., at]) + left * on_trip[..., at]
        visiting = visiting * (1 - back[..., at])
    return np.asarray(1 - home - visiting)


def _mover_stayer(parameters: list[Array], years: float) -> Array:
    exits, share, speed, _ = parameters
    high = np.minimum(share * exits / speed, 1 - 1e-9)
    slow = (1 - share) * exits / (1 - high)
    return np.asarray(-high * np.expm1(-speed * years) - (1 - high) * np.expm1(-slow * years))


def _limited(parameters: tuple[Array, ...]) -> list[Array]:
    exits, share, speed, chance = np.broadcast_arrays(*parameters)
    return [exits, share, np.maximum(speed, exits), chance]


def leaving_at_one_age(*parameters: Array, years: float, model: str) -> Array:
    """The probability of leaving, had everyone always lived under these parameters.

    They are the exit rate, the share of all moves that are repeat moves, their speed, and the
    rate at which those who left come back by chance.
    """
    each = _limited(parameters)
    if model != "return":
        return _mover_stayer(each, years)
    path = np.tile(np.arange(each[0].shape[-1]), (math.ceil(years * STEPS), 1))
    return _returning(each, each[0] * each[1] / (2 * each[2]), path, years)


def leaving_along_cohorts(
    *parameters: Array, starts: Array, years: float, model: str, from_birth: bool
) -> Array:
    """The same by cohort, for parameters by single year of age. `starts` count from the first."""
    each = [np.repeat(values, STEPS, axis=-1) for values in _limited(parameters)]
    count = math.ceil(years * STEPS)
    ages = starts + (np.arange(count)[:, None] + 0.5) * years / count
    path = np.floor(ages * STEPS).astype(int).clip(0, each[0].shape[-1] - 1)
    if model == "return":
        return _returning(each, _visitors(*each[:3], from_birth=from_birth), path, years)
    # Nobody is waiting to go back, so a cohort has the mean hazard of the ages that it passes.
    hazard = -np.log1p(-np.minimum(_mover_stayer(each, years), 1 - 1e-12))
    return np.asarray(-np.expm1(-sum(hazard[..., at] for at in path) / count))
