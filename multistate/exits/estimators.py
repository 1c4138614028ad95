"""Tabulation and non-parametric estimates from episodes."""

from collections.abc import Hashable, Iterator
from functools import partial
from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from multistate.errors import MissingDataWarning, MultistateError, warn
from multistate.exits.episodes import Episodes, as_episodes
from multistate.exits.fit_options import sampling_of
from multistate.kernels.likelihoods.jackknife import Jackknife, Sample
from multistate.kernels.likelihoods.risk_sets import RiskSets, exposure, group_of
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_groups, with_ages
from multistate.labels.checks import as_count, as_level, choice
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, STATE, listing
from multistate.regression.covariances import check_clusters

LEVEL = 0.95
PROBABILITIES = (("state_probability", (AGE, STATE)), ("transition_probability", (AGE, *MATRIX)))
Seed = int | np.random.Generator | None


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

    Returns
    -------
    xarray.Dataset
        By `age`: `moves` by `origin` and `destination`, and `exposure` by `state`. With `death`,
        also `deaths` by `state`.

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


def _sample(
    episodes: Episodes, errors: str | None, cluster: Hashable | None, weights: str | None
) -> tuple[Sample, Array] | None:
    """What the jackknife needs, and how many people each cluster is; None for model errors."""
    sampling = sampling_of(episodes, errors, cluster, weights)
    if sampling.clusters is None:
        return None
    codes, units = pd.factorize(sampling.clusters[episodes.rows])
    people = np.zeros(len(units))
    np.maximum.at(people, codes, sampling.people[episodes.rows])
    check_clusters(round(people.sum()))
    factor = sampling.factor[episodes.rows]
    return Sample(
        episodes.origin, episodes.start, episodes.stop, episodes.weight, factor, codes
    ), people


def nelson_aalen(
    episodes: pd.DataFrame,
    ages: ArrayLike,
    *,
    errors: str | None = None,
    cluster: Hashable | None = None,
    weights: str | None = None,
) -> xr.Dataset:
    """The Nelson-Aalen cumulative rate of each move, from life histories.

    Parameters
    ----------
    episodes, ages
        As in `tabulate_episodes`.
    errors
        "model", Aalen's; "robust", with episodes independent; or "clustered". The default is
        "model", or "clustered" if there is a `cluster` or the weights are from a survey.
    cluster
        The column of independent units, by default `person`.
    weights
        What the column `weight` is: "frequency", a number of people, or "survey". The default is
        "frequency", with a warning if the weights do not look like it.

    Returns
    -------
    xarray.Dataset
        By exact `age`: the `cumulative_rate` up to and including it; its `standard_error`; the
        persons `at_risk`; and `rates`, its mean slope to the next age, NaN at the last.

    Examples
    --------
    One of two people leaves at 22, which adds 1/2. The other leaves at 27, which adds 1/1:

    >>> import pandas as pd
    >>> columns = ["person", "origin", "destination", "start", "stop"]
    >>> rows = [[1, "home", "away", 0, 22], [2, "home", "away", 0, 27]]
    >>> result = ms.nelson_aalen(pd.DataFrame(rows, columns=columns), [20, 22, 27])
    >>> result.cumulative_rate.sel(origin="home", destination="away").values
    array([0. , 0.5, 1.5])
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
    if (sampled := _sample(coded, errors, cluster, weights)) is not None:
        variance = Jackknife(sets, sampled[0], bounds, size).cumulative_rates()
    slopes = np.diff(cumulative, axis=0, append=np.nan) / widths[:, None, None]
    matrices = {"cumulative_rate": cumulative, "standard_error": np.sqrt(variance), "rates": slopes}
    variables: dict[str, tuple[tuple[str, ...], Array]] = {
        k: ((AGE, *MATRIX), v) for k, v in matrices.items()
    }
    return over_states(
        variables | {"at_risk": ((AGE, STATE), _at_risk(coded, bounds))}, coded.states, bounds
    )


def _log_limits(estimate: Array, error: Array, level: float) -> tuple[Array, Array]:
    """Limits that are symmetric in the logarithm, and at most 1."""
    reach = NormalDist().inv_cdf((1 + level) / 2) * error / np.where(estimate > 0, estimate, np.inf)
    factor = np.exp(np.minimum(reach, 500))
    return estimate / factor, np.minimum(estimate * factor, 1.0)


def _resampled(unit: Array, people: Array, draws: int, seed: Seed) -> Iterator[Array]:
    """For each bootstrap sample, what multiplies each episode's weight."""
    random = np.random.default_rng(seed)
    for _ in range(as_count(draws, "draws")):
        if (people == 1).all():
            times = np.bincount(random.integers(len(people), size=len(people)), None, len(people))
        else:
            times = random.multinomial(round(people.sum()), people / people.sum())
        yield (times / people)[unit]


def _report_idle(errors: bool, draws: int | None, seed: Seed, level: float) -> None:
    unused = {"`seed`": seed is not None, "`level`": as_level(level) != LEVEL and not errors}
    if draws is None and any(unused.values()):
        names = " or ".join(name for name, given in unused.items() if given)
        warn(f"Without `draws` there is no bootstrap, and no use for {names}. Give `draws`.")


def aalen_johansen(
    episodes: pd.DataFrame,
    ages: ArrayLike,
    *,
    draws: int | None = None,
    seed: int | np.random.Generator | None = None,
    level: float = LEVEL,
    errors: str | None = None,
    cluster: Hashable | None = None,
    weights: str | None = None,
) -> xr.Dataset:
    """Aalen-Johansen probabilities at exact ages, a move at that very age included.

    Ties are handled exactly. People start as those do who are under observation at the first
    move.

    Parameters
    ----------
    episodes, ages
        As in `tabulate_episodes`.
    draws, seed
        For percentile limits from this many bootstrap samples of persons, or of clusters.
    level
        Of the limits.
    errors
        Asks for standard errors by the infinitesimal jackknife, as R's `survfit` gives them:
        "clustered"; or "robust", with episodes independent. `cluster` or `weights` also asks
        for clustered ones.
    cluster
        The column of independent units, by default `person`.
    weights
        What the column `weight` is: "frequency", a number of people, or "survey". The default is
        "frequency", with a warning if the weights do not look like it; but `draws` alone
        resamples persons with their weights, as for a survey.

    Returns
    -------
    xarray.Dataset
        `state_probability` by age and state; `transition_probability` from `origin` at the first
        of `ages` to `destination` at each; `at_risk`. With errors, each probability's `_se`, and
        its `_lower` and `_upper` limits on the log scale. With `draws`, the limits are theirs.

    Examples
    --------
    >>> lives = ms.simulate_episodes(ms.datasets.illustrative_us().rates, 50, seed=1, end_age=40)
    >>> ms.aalen_johansen(lives, [0, 30], errors="clustered").state_probability_se.dims
    ('age', 'state')
    """
    bounds, _ = age_groups(ages)
    coded, sampled = as_episodes(episodes, bounds), None
    if any(option is not None for option in (errors, cluster, weights)):
        kind = "clustered" if errors is None else errors
        choice(kind, ("clustered", "robust"), "errors")
        sampled = _sample(coded, kind, cluster, weights)
    _report_idle(sampled is not None, draws, seed, level)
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

    found = {"": estimate(coded.weight)}  # By suffix: of the states, and of the transitions.
    if sampled is not None:
        variances = Jackknife(sets, sampled[0], bounds, size).probabilities(present)
        found["_se"] = np.sqrt(variances[0]), np.sqrt(variances[1])
        limits = map(partial(_log_limits, level=as_level(level)), found[""], found["_se"])
        found["_lower"], found["_upper"] = zip(*limits, strict=True)
    if draws is not None:
        if sampled is None:
            persons, unit = np.unique(coded.person, return_inverse=True)
            people = np.ones(len(persons))
        else:
            unit, people = sampled[0].cluster, sampled[1]
        samples = [estimate(coded.weight * n) for n in _resampled(unit, people, draws, seed)]
        tail = (1 - as_level(level)) / 2
        tails = (np.quantile(part, [tail, 1 - tail], axis=0) for part in zip(*samples, strict=True))
        found["_lower"], found["_upper"] = zip(*tails, strict=True)
    variables: dict[str, tuple[tuple[str, ...], Array]] = {
        "at_risk": ((AGE, STATE), _at_risk(coded, bounds))
    }
    variables |= {name: (dims, found[""][k]) for k, (name, dims) in enumerate(PROBABILITIES)}
    for k, (name, dims) in enumerate(PROBABILITIES):
        variables |= {name + suffix: (dims, values[k]) for suffix, values in found.items()}
    return over_states(variables, coded.states, bounds)
