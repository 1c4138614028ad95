"""Multinomial logit models of the destination chosen and of the state occupied."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from multistate.errors import MultistateError, warn
from multistate.exits.age_shares import warn_if_shares_vary
from multistate.exits.episodes import Episodes, as_episodes
from multistate.exits.estimators import open_groups, over_states
from multistate.exits.exit_blocks import Drawn
from multistate.exits.fit_options import Shared, sampling_of, sharing_of
from multistate.exits.fit_tables import checked
from multistate.exits.logit_models import LogitModels, LogitOptions
from multistate.exits.profiles import (
    PROFILE,
    Profiles,
    as_profiles,
    draws_of,
    finished,
    report_references,
    report_unknown,
)
from multistate.kernels.curves.rogers_castro import closed_widths
from multistate.kernels.matrices.stacks import Array
from multistate.labels.checks import as_positive, report_unused
from multistate.labels.names import AGE, DESTINATION, DRAW, MATRIX, ORIGIN, STATE, listing, show
from multistate.regression.design_matrix import uses
from multistate.regression.joint_fits import drawn_together


def _report_reference(reference: Hashable | None, result: xr.Dataset) -> None:
    """Say where another state stood in for `reference`, other than for moves out of it."""
    used = result["reference"]
    fitted, others = used != "", used != str(reference)
    if reference is None or not (fitted & others).any():
        return
    if ORIGIN not in used.dims:
        warn(f"No one is in the `reference`, {show(reference)}, so {show(used.item())} stands in.")
        return
    replaced = used[ORIGIN].values[(fitted & others).values].tolist()
    if replaced != [reference] or others.all():
        warn(
            f"No one from {listing(replaced)} goes to {show(reference)}, so it is not the "
            "`reference` there. The result's variable 'reference' says what is."
        )


def _same_ages(column: "pd.Series[Any]", ages: Array) -> bool:
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return np.allclose(values, ages, rtol=0, atol=1e-3)


def destination_models(
    episodes: Episodes,
    options: LogitOptions,
    wanted: pd.DataFrame | None,
    groups: tuple[Array, Array] | None,
) -> LogitModels:
    """The logits of the moves, set to predict for each of `wanted` in each of the age `groups`."""
    if groups is not None and wanted is not None:
        if "age" in wanted and uses(options.formula, "age"):
            warn("The predictions are for `ages`, not for the age in `profiles`. Give only one.")
        middles = groups[0] + closed_widths(groups[1]) / 2
        wanted = wanted.iloc[np.repeat(np.arange(len(wanted)), len(middles))].assign(
            age=np.tile(middles, len(wanted))
        )
    moves = episodes.take(episodes.destination >= 0)
    rows = moves.covariates()
    if "age" in rows and uses(options.formula, "age") and not _same_ages(rows["age"], moves.stop):
        warn(
            "In `formula`, age is the age at the move, not the episodes' column 'age'. To use "
            "that column, rename it."
        )
    return LogitModels(moves, rows.assign(age=moves.stop), options, wanted)


def destination_result(
    models: LogitModels, drawn: Drawn, draws: int, groups: tuple[Array, Array] | None
) -> xr.Dataset:
    """The tables of `destination_models`, with the shares for the parameters `drawn`."""
    result = models.result()
    if models.wanted is None:
        return result
    shares = models.shares(drawn, draws)
    if groups is None:
        return result.assign(destination_share=((DRAW, PROFILE, *MATRIX), shares))
    shares = shares.reshape(len(shares), -1, len(groups[0]), *shares.shape[2:])
    by_age = {"destination_share": ((DRAW, PROFILE, AGE, *MATRIX), shares)}
    return result.assign(over_states(dict(by_age), models.states, groups[0]))


def fit_destination(
    episodes: pd.DataFrame,
    formula: str = "1",
    *,
    origin: Hashable | None = None,
    reference: Hashable | None = None,
    ages: ArrayLike | None = None,
    profiles: Profiles | None = None,
    shared: Shared | None = None,
    errors: str | None = None,
    cluster: Hashable | None = None,
    weights: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """For each origin, a multinomial logit of where those who leave go.

    Parameters
    ----------
    episodes, formula, origin
        As in `fit_exit`. `formula` may use `age`, the age at the move.
    reference
        The destination that the others are compared with: by default, or where no one goes
        there, the last.
    ages, profiles
        To predict for, as in `fit_exit`. Shares are those at the middle of each age group.
    shared
        Terms of `formula` that pull towards each destination alike from all origins. A mapping to
        "destination" gives a term one coefficient for all destinations against the reference.
    errors, cluster, weights, draws, seed
        As in `fit_exit`.

    Returns
    -------
    xarray.Dataset
        `coefficient`, `standard_error` and `covariance` by `destination` and `term`, NaN where no
        one goes; `reference`; `log_likelihood`; `converged`. With `profiles`, the predicted
        `destination_share`.

    Examples
    --------
    >>> us = ms.datasets.illustrative_us()
    >>> episodes = ms.simulate_episodes(us.rates, 300, seed=1, end_age=60)
    >>> fit = ms.fit_destination(episodes, "age", shared="age", errors="clustered")
    >>> fit.covariance.dims
    ('origin', 'destination', 'term', 'other_term')
    """
    wanted, groups = as_profiles(profiles, formula), None
    if ages is not None and wanted is None:
        warn("`ages` has no effect without `profiles` to predict for. Give both, or neither.")
    elif ages is not None:
        groups = open_groups(ages)
    count, random = draws_of(draws, seed, profiles)
    coded = as_episodes(episodes, [0.0] if groups is None else groups[0])
    sharing = sharing_of(
        shared, [formula], {ORIGIN}, {*MATRIX} if origin is None else {DESTINATION}
    )
    sampling = sampling_of(coded, errors, cluster, weights, formula)
    options = LogitOptions(formula, origin, reference, sharing, sampling)
    models = destination_models(coded, options, wanted, groups)
    if groups is not None and not uses(formula, AGE):
        warn_if_shares_vary(models, groups[0], sampling.survey, "Add age to `formula`.")
    result = destination_result(
        models, drawn_together(models.spreads, count, random), count, groups
    )
    _report_reference(reference, result)
    report_references(models.design, episodes)
    result = finished(checked(result), origin, profiles, count)
    if profiles is not None:
        report_unknown(result["destination_share"])
    return result.assign_attrs(formula=formula)


def _seen_at(episodes: Episodes, age: float) -> Episodes:
    """One episode for each person whose state at `age` is known, with that state as destination."""
    never_left = ~np.isin(episodes.destination, episodes.origin)
    moved = (episodes.destination >= 0) & (
        (episodes.stop == age) | (episodes.stop < age) & never_left
    )
    known = np.flatnonzero(moved | (episodes.start <= age) & (age <= episodes.stop))
    last = known[np.append(np.diff(episodes.person[known]) != 0, True)[: len(known)]]
    cases = episodes.take(last)
    cases.destination[:] = np.where(moved[last], cases.destination, cases.origin)
    return cases


def state_cases(episodes: Episodes, age: float, from_age: float | None) -> Episodes:
    """One case for each person: from the state at `from_age`, if given, to that at `age`."""
    cases = _seen_at(episodes, age)
    if from_age is None:
        return cases
    before = _seen_at(episodes, float(from_age))
    _, then, now = np.intersect1d(before.person, cases.person, return_indices=True)
    reached, cases = cases.destination[now], before.take(then)
    cases.origin[:], cases.destination[:] = cases.destination, reached
    return cases


def _with_previous_state(
    cases: Episodes, wanted: pd.DataFrame | None
) -> tuple[pd.DataFrame, pd.DataFrame | None, Array]:
    """The covariates with the previous state as `origin`; each profile in each; those states."""
    seen, codes = np.unique(cases.origin, return_inverse=True)
    names = pd.Index([cases.states[i] for i in seen])
    if wanted is not None:
        if ORIGIN in wanted:
            report_unused("profiles['origin']", "the predictions are for every origin")
        every = pd.Categorical.from_codes(np.tile(np.arange(len(seen)), len(wanted)), names)
        wanted = wanted.iloc[np.repeat(np.arange(len(wanted)), len(seen))].assign(origin=every)
    return cases.covariates().assign(origin=pd.Categorical.from_codes(codes, names)), wanted, seen


def fit_state(
    episodes: pd.DataFrame,
    formula: str = "1",
    *,
    age: float,
    from_age: float | None = None,
    reference: Hashable | None = None,
    profiles: Profiles | None = None,
    pooled: bool = False,
    shared: Shared | None = None,
    errors: str | None = None,
    cluster: Hashable | None = None,
    weights: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """A multinomial logit of the state occupied at exact `age`, among those then observed.

    Those who entered a state with no episodes of its own, such as death, stay in it; if others are
    censored before `age`, that overstates its share, which `aalen_johansen` does not.

    Parameters
    ----------
    episodes, formula, profiles
        As in `fit_exit`.
    age
        The age at which the state is taken.
    from_age
        Model the state reached from each `origin` at this age, with the covariates of this age.
    pooled
        With `from_age`, one logit for all origins, in which the previous state is the covariate
        `origin`: "origin + sex" (Willekens 2004). Those in a state that no one leaves stay in it,
        and are not in the logit.
    reference, shared
        As in `fit_destination`.
    errors, cluster, weights, draws, seed
        As in `fit_exit`.

    Returns
    -------
    xarray.Dataset
        As `fit_destination`: by `state` if there is no `from_age`, and by `destination` alone if
        `pooled`. With `profiles`, the predicted `state_probability` or `probabilities`.

    Examples
    --------
    >>> us = ms.datasets.illustrative_us()
    >>> episodes = ms.simulate_episodes(us.rates, 900, seed=1, end_age=60)
    >>> fit = ms.fit_state(episodes, "origin", age=50, from_age=20, pooled=True, profiles={})
    >>> fit.coefficient.dims, fit.probabilities.dims
    (('destination', 'term'), ('origin', 'destination'))
    """
    age = as_positive(age, "age")
    if from_age is not None and not from_age < age:
        raise MultistateError("`from_age` must be below `age`.")
    if pooled and from_age is None:
        report_unused("pooled", "there is no `from_age`")
    elif pooled and not uses(formula, ORIGIN):
        warn("The pooled model takes no account of the previous state. Add 'origin' to `formula`.")
    by_origin = from_age is not None and not pooled
    wanted, (count, random) = as_profiles(profiles, formula), draws_of(draws, seed, profiles)
    coded = as_episodes(episodes, [age] if from_age is None else [from_age, age])
    sharing = sharing_of(shared, [formula], {ORIGIN}, {*MATRIX} if by_origin else {DESTINATION})
    sampling = sampling_of(coded, errors, cluster, weights, formula)
    cases = state_cases(coded, age, from_age)
    rows, seen, final = cases.covariates(), None, np.arange(0)
    if from_age is not None and pooled:
        # Those in a state that no one leaves, such as death, have no outcome to model.
        final = np.setdiff1d(cases.origin, coded.origin[coded.destination >= 0])
        cases = cases.take(~np.isin(cases.origin, final))
        rows, wanted, seen = _with_previous_state(cases, wanted)
    if not by_origin:
        cases.origin[:] = 0
    options = LogitOptions(formula, None, reference, sharing, sampling, by_origin)
    models = LogitModels(cases, rows, options, wanted)
    result = models.result() if by_origin else models.result().isel({ORIGIN: 0}, drop=True)
    if from_age is None:
        result = result.rename({DESTINATION: STATE})
    _report_reference(reference, result)
    report_references(models.design, episodes)
    result = checked(result).assign_attrs(formula=formula)
    if profiles is None:
        return result
    shares = models.shares(drawn_together(models.spreads, count, random), count)
    if from_age is None:
        result["state_probability"] = (DRAW, PROFILE, STATE), shares[:, :, 0]
        result = finished(result, None, profiles, count)
        report_unknown(result["state_probability"])
        return result
    starts = np.array(list(models.blocks)) if seen is None else seen
    found = shares[:, :, starts if seen is None else 0]
    found = found.reshape(len(shares), -1, len(starts), len(coded.states))
    whole = np.full((*found.shape[:2], *shares.shape[2:]), np.nan)
    whole[:, :, starts] = found
    whole[:, :, final] = np.eye(len(coded.states))[final]
    result = result.assign(probabilities=((DRAW, PROFILE, *MATRIX), whole))
    result = finished(result.assign_coords({ORIGIN: coded.states}), None, profiles, count)
    report_unknown(result["probabilities"].isel({ORIGIN: starts}))
    return result
