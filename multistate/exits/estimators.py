"""Tabulation and non-parametric estimates from episodes."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from multistate.errors import MissingDataWarning, MultistateError, warn
from multistate.exits.episodes import Episodes, as_episodes
from multistate.kernels.likelihoods.risk_sets import RiskSets, exposure, group_of
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_groups, with_ages
from multistate.labels.checks import as_count, as_level
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, STATE, listing

LEVEL = 0.95


def over_states(
    variables: dict[str, tuple[tuple[str, ...], Array]], states: list[Hashable], ages: Array
) -> xr.Dataset:
    """A Dataset over states and ages."""
    result = xr.Dataset(variables)
    whole = with_ages(xr.DataArray(ages, dims=AGE), ages, np.array([np.inf]))[AGE]
    return result.assign_coords(
        {d: whole if d == AGE else states for d in result.dims if d in (AGE, STATE, *MATRIX)}
    )


def open_groups(ages: ArrayLike) -> tuple[Array, Array]:
    """The bounds and widths that `ages` names, for a result whose last group is open."""
    bounds, widths = age_groups(ages)
    if np.isfinite(end := bounds[-1] + widths[-1]):
        warn(
            f"`ages` ends at {end:g}, but the result's last group is open: {bounds[-1]:g} and "
            f"over. To keep older ages out of it, give a list of bounds with {end:g} as the last."
        )
    return bounds, widths


def count_moves(episodes: Episodes, ages: Array) -> Array:
    """Weighted moves by origin, destination and age, for episodes from `ages[0]` on."""
    size, moved = len(episodes.states), np.flatnonzero(episodes.destination >= 0)
    pair = episodes.origin[moved] * size + episodes.destination[moved]
    cell = pair * len(ages) + group_of(episodes.stop[moved], ages)
    return np.bincount(cell, episodes.weight[moved], size * size * len(ages)).reshape(
        size, size, -1
    )


def tabulate_episodes(
    episodes: pd.DataFrame, ages: ArrayLike, *, death: Hashable | None = None
) -> xr.Dataset:
    """`moves` and person-years of `exposure` by age, for `rates_from_counts`.

    Parameters
    ----------
    episodes
        One row for each stay: `person`, `origin`, `destination` (missing if censored), `start`,
        `stop`, and perhaps `weight`. Times are ages; or calendar years or dates, with a
        column `birth`.
    ages
        Lower bounds. The last group is open, and what precedes the first is left out. A move at
        exactly a bound belongs to the group that begins there.
    death
        The destination that means death. It then gives `deaths`, and is not a state.

    Examples
    --------
    >>> import pandas as pd
    >>> columns = ["person", "origin", "destination", "start", "stop"]
    >>> rows = [[1, "home", "away", 0, 22], [1, "away", None, 22, 30]]
    >>> ms.tabulate_episodes(pd.DataFrame(rows, columns=columns), [0, 20]).exposure.values
    array([[20.,  2.],
           [ 0.,  8.]])
    """
    bounds, _ = open_groups(ages)
    coded = as_episodes(episodes, bounds).from_age(bounds[0])
    years = exposure(coded.origin, coded.start, coded.stop, coded.weight, bounds, len(coded.states))
    variables = {
        "moves": ((*MATRIX, AGE), count_moves(coded, bounds)),
        "exposure": ((STATE, AGE), years),
    }
    table = over_states(variables, coded.states, bounds)
    if death is None:
        return table
    if (coded.origin == coded.code(death, "death")).any():
        raise MultistateError(
            f"Some episodes have the origin {death!r}. End each history with the death."
        )
    table["deaths"] = table["moves"].sel({DESTINATION: death}, drop=True).rename({ORIGIN: STATE})
    living = [state for state in coded.states if state != death]
    return table.sel(dict.fromkeys((STATE, *MATRIX), living))


def _risk_sets(episodes: Episodes) -> RiskSets:
    return RiskSets(
        episodes.origin, episodes.destination, episodes.start, episodes.stop, len(episodes.states)
    )


def _at_risk(episodes: Episodes, ages: Array) -> Array:
    """Weighted persons by age and state, just before each age."""
    if (late := ages > episodes.stop.max()).any():
        warn(
            f"No one is observed at the ages {listing(ages[late])}; the estimates there are those "
            f"of age {episodes.stop.max():g}.",
            MissingDataWarning,
        )
    size = len(episodes.states)
    entered, left = (
        np.bincount(
            np.searchsorted(ages, times, side="right") * size + episodes.origin,
            episodes.weight,
            (len(ages) + 1) * size,
        )
        for times in (episodes.start, episodes.stop)
    )
    return np.asarray((entered - left).reshape(-1, size).cumsum(axis=0)[:-1].clip(min=0))


def nelson_aalen(episodes: pd.DataFrame, ages: ArrayLike) -> xr.Dataset:
    """The Nelson-Aalen `cumulative_rate` of each move up to and including each exact age.

    Also its `standard_error`; the persons `at_risk`; and `rates`, its mean slope from each age
    to the next, NaN at the last. `episodes` is as in `tabulate_episodes`.
    """
    bounds, widths = open_groups(ages)
    coded = as_episodes(episodes, bounds)
    size, sets = len(coded.states), _risk_sets(coded)
    moved, at_risk = sets.counts(coded.weight)
    cell = (
        np.searchsorted(bounds, sets.times[sets.tick]) * size + sets.origin
    ) * size + sets.destination
    cumulative, variance = (
        np.bincount(cell, values, (len(bounds) + 1) * size**2)
        .reshape(-1, size, size)
        .cumsum(axis=0)[:-1]
        for values in (moved / at_risk, moved / at_risk / at_risk)
    )
    slopes = np.diff(cumulative, axis=0, append=np.nan) / widths[:, None, None]
    matrices = {"cumulative_rate": cumulative, "standard_error": np.sqrt(variance), "rates": slopes}
    variables: dict[str, tuple[tuple[str, ...], Array]] = {
        k: ((AGE, *MATRIX), v) for k, v in matrices.items()
    }
    return over_states(
        variables | {"at_risk": ((AGE, STATE), _at_risk(coded, bounds))}, coded.states, bounds
    )


def aalen_johansen(
    episodes: pd.DataFrame,
    ages: ArrayLike,
    *,
    draws: int | None = None,
    seed: int | np.random.Generator | None = None,
    level: float = LEVEL,
) -> xr.Dataset:
    """Aalen-Johansen probabilities at exact ages, a move at that very age included.

    Ties are handled exactly. People start as those do who are under observation at the first
    move. `episodes` is as in `tabulate_episodes`.

    Parameters
    ----------
    draws, seed, level
        For percentile intervals from this many bootstrap samples of persons.

    Returns
    -------
    xarray.Dataset
        `state_probability` by age and state; `transition_probability` from `origin` at the first
        of `ages` to `destination` at each; `at_risk`. With `draws`, each probability's `_lower`
        and `_upper`.
    """
    bounds, _ = age_groups(ages)
    coded = as_episodes(episodes, bounds)
    unused = {"`seed`": seed is not None, "`level`": as_level(level) != LEVEL}
    if draws is None and any(unused.values()):
        names = " or ".join(name for name, given in unused.items() if given)
        warn(f"Without `draws` there are no intervals, and no use for {names}. Give `draws`.")
    size, sets = len(coded.states), _risk_sets(coded)
    first = sets.times[0] if len(sets.times) else coded.stop.min()
    present = np.flatnonzero((coded.start < first) & (first <= coded.stop))

    def estimate(weight: Array) -> tuple[Array, Array]:
        moved, at_risk = sets.counts(weight)
        products = sets.products(moved / at_risk, bounds, size)
        start = np.bincount(coded.origin[present], weight[present] + 1e-200, size)
        reached, products[0] = start / start.sum() @ products[0], np.eye(size)
        for age in range(1, len(bounds)):
            products[age] = products[age - 1] @ products[age]
        return reached @ products, products

    dims = {"state_probability": (AGE, STATE), "transition_probability": (AGE, *MATRIX)}
    variables: dict[str, tuple[tuple[str, ...], Array]] = {
        "at_risk": ((AGE, STATE), _at_risk(coded, bounds))
    }
    variables |= {
        name: (dims[name], values)
        for name, values in zip(dims, estimate(coded.weight), strict=True)
    }
    if draws is not None:
        tail, random = (1 - as_level(level)) / 2, np.random.default_rng(seed)
        persons, who = np.unique(coded.person, return_inverse=True)
        picks = (
            random.integers(len(persons), size=len(persons))
            for _ in range(as_count(draws, "draws"))
        )
        samples = [
            estimate(coded.weight * np.bincount(p, minlength=len(persons))[who]) for p in picks
        ]
        for name, values in zip(dims, zip(*samples, strict=True), strict=True):
            for side, share in (("lower", tail), ("upper", 1 - tail)):
                variables[f"{name}_{side}"] = dims[name], np.quantile(values, share, axis=0)
    return over_states(variables, coded.states, bounds)
