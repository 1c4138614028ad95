"""Regression of the rate of leaving on age and covariates."""

from collections.abc import Hashable, Mapping, Sequence

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from multistate.errors import MultistateError, warn
from multistate.exits.age_shares import warn_if_shares_vary
from multistate.exits.choice_models import destination_models, destination_result
from multistate.exits.episodes import Episodes, as_episodes
from multistate.exits.estimators import open_groups
from multistate.exits.exit_models import ExitModels, ExitOptions
from multistate.exits.fit_options import Shared, sampling_of, sharing_of, strata_of
from multistate.exits.fit_tables import checked
from multistate.exits.logit_models import LogitOptions
from multistate.exits.profiles import (
    Profiles,
    as_profiles,
    draws_of,
    finished,
    origins,
    report_unknown,
)
from multistate.exits.split import join_exit
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_groups
from multistate.labels.checks import choice, report_unused
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, label, listing
from multistate.regression.design_matrix import uses
from multistate.regression.joint_fits import drawn_together
from multistate.wording import either

BASELINES = ("exponential", "piecewise", "gompertz", "cox", "rogers-castro", "coale-mcneil")
TIES = ("efron", "breslow")
SHAPES = {
    "gompertz": ("slope",),
    "rogers-castro": ("alpha1", "alpha2", "mu2", "lambda2"),
    "coale-mcneil": ("alpha", "mu", "lambda"),
}


def _groups(ages: ArrayLike | None, baseline: str, *, predicting: bool) -> tuple[Array, Array]:
    if predicting or baseline == "piecewise":
        if ages is None:
            raise MultistateError("Give `ages`, the lower bounds of the age groups.")
        return open_groups(ages)
    if ages is not None:
        warn(
            f"`ages` has no effect on a fit with the baseline {baseline!r}. Give `profiles` to "
            "predict at those ages, or use baseline='piecewise'."
        )
    return age_groups(0 if ages is None else ages)


def _checked_baseline(
    baseline: str, shape: str | Mapping[str, str] | None, ties: str
) -> dict[str, str]:
    """The formula of each shape parameter that has one."""
    choice(baseline, BASELINES, "baseline")
    choice(ties, TIES, "ties")
    if ties != "efron" and baseline != "cox":
        report_unused("ties", f"the baseline is {baseline!r}, not 'cox'")
    if shape is None:
        return {}
    if baseline not in SHAPES:
        raise MultistateError(
            f"The baseline {baseline!r} has no parameters for `shape`. Set `baseline` to one of "
            f"{listing(SHAPES)}."
        )
    if isinstance(shape, str) and baseline == "gompertz":
        return {"slope": shape}
    if not isinstance(shape, Mapping) or not set(shape) <= set(SHAPES[baseline]):
        raise MultistateError(
            f"`shape` must give a formula for some of {listing(SHAPES[baseline])}, by name."
        )
    return dict(shape)


def _at_risk(episodes: Episodes, baseline: str, first: float) -> Episodes:
    """The episodes that the baseline covers."""
    if baseline == "piecewise":
        episodes = episodes.from_age(first)
        episodes = episodes.take(episodes.stop > episodes.start)
        if not len(episodes.rows):
            raise MultistateError(f"No episode lasts beyond age {first:g}. Lower `ages`.")
    if episodes.start.min() < 0:
        raise MultistateError("Some episodes start at a negative age. Correct the times.")
    return episodes


def fit_exit(
    episodes: pd.DataFrame,
    formula: str = "1",
    *,
    baseline: str = "exponential",
    origin: Hashable | None = None,
    cause_specific: bool = False,
    ages: ArrayLike | None = None,
    profiles: Profiles | None = None,
    shape: str | Mapping[str, str] | None = None,
    shared: Shared | None = None,
    strata: Hashable | Sequence[Hashable] | None = None,
    ties: str = "efron",
    errors: str | None = None,
    cluster: Hashable | None = None,
    weights: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """For each origin, the rate of leaving as a baseline in age times exp(covariate effects).

    Parameters
    ----------
    episodes
        As in `tabulate_episodes`, with the covariates as further columns.
    formula
        The right-hand side, such as "cohort + C(religion)". It is evaluated as Python code.
    baseline
        "exponential" (constant), "piecewise" (constant within `ages`: the log-rate model),
        "gompertz", "cox", "rogers-castro" or "coale-mcneil".
    origin
        Fit this one only.
    cause_specific
        One model for each destination, the other moves counting as censoring.
    ages, profiles
        To predict for: age groups, and a mapping of one person's covariates or a DataFrame of
        several, which adds the dimension `profile`.
    shape
        Covariates of the baseline's shape: a formula for the Gompertz slope, or formulas by
        parameter. Rogers-Castro has "alpha1", "alpha2", "mu2" and "lambda2", and Coale-McNeil
        "alpha", "mu" and "lambda".
    shared
        Terms of `formula` with one effect for all origins and destinations, as in "sex + cohort";
        or a mapping from terms to "origin", "destination" or a list of both.
    strata
        A column, or a list of them, whose values each have a baseline of their own.
    ties
        The rule for tied moves in Cox's model: "efron" or "breslow".
    errors
        "model"; "robust", with independent episodes; or "clustered". The default is "model", or
        "clustered" if there is a `cluster` or the weights are from a survey.
    cluster
        The column of the independent units, such as households. By default, the person.
    weights
        What the column `weight` is: "frequency", a number of people, or "survey". The default is
        "frequency", with a warning if the weights do not look like it.
    draws, seed
        Draw the predictions so many times from the estimates' normal distribution, along the
        dimension `draw`.

    Returns
    -------
    xarray.Dataset
        `coefficient` and `standard_error` by `term`, on the log scale; `covariance` by `term` and
        `other_term`; `converged`; `log_likelihood`; `events`. With `profiles`, the predicted `exit`
        rate, or if cause-specific the `rates`. A coefficient that the data cannot show is NaN, and
        one that they do not bound has an infinite error. An origin or a move with 0 `events`, such
        as from death, has no model: its coefficients are NaN, and it does not count against
        `converged` unless no origin has a model.

    Examples
    --------
    >>> us = ms.datasets.illustrative_us()
    >>> episodes = ms.simulate_episodes(us.rates, 300, seed=1, end_age=60)
    >>> episodes["odd"] = episodes.person % 2
    >>> fit = ms.fit_exit(episodes, "odd", baseline="cox", shared="odd", errors="clustered")
    >>> bool(fit.converged.all()), fit.covariance.dims
    (True, ('origin', 'term', 'other_term'))
    """
    shapes = _checked_baseline(baseline, shape, ties)
    groups = _groups(ages, baseline, predicting=profiles is not None)
    count, random = draws_of(draws, seed, profiles)
    coded = _at_risk(as_episodes(episodes, groups[0]), baseline, groups[0][0])
    formulas, layers = [formula, *shapes.values()], strata_of(coded, strata)
    wanted = as_profiles(profiles, *formulas, strata=layers.columns if layers else ())
    several = {ORIGIN: origin is None, DESTINATION: cause_specific}
    sharing = sharing_of(shared, [formula], {*MATRIX}, {dim for dim in MATRIX if several[dim]})
    sampling = sampling_of(coded, errors, cluster, weights, *formulas)
    options = ExitOptions(
        formula, baseline, cause_specific, groups, shapes, sharing, layers, ties, sampling
    )
    models = ExitModels(coded, origins(coded, origin), options, wanted)
    result = checked(models.result(drawn_together(models.spreads, count, random), count))
    models.report_terms()
    if not models.left:  # Beside fitted origins, a final state is usual and needs no warning.
        models.report_never_left()
        result["converged"] = xr.zeros_like(result["converged"])
    result = finished(result, origin, profiles, count)
    if profiles is not None:
        report_unknown(result["rates" if cause_specific else "exit"])
    return result.assign_attrs(baseline=baseline, formula=formula)


def predict_rates(
    episodes: pd.DataFrame,
    formula: str,
    *,
    ages: ArrayLike,
    profiles: Profiles,
    baseline: str = "piecewise",
    destination_formula: str | None = None,
    shape: str | Mapping[str, str] | None = None,
    shared: Shared | None = None,
    strata: Hashable | Sequence[Hashable] | None = None,
    ties: str = "efron",
    errors: str | None = None,
    cluster: Hashable | None = None,
    weights: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """Rates by origin, destination and age for given `profiles`, ready for `life_table`.

    They are the exit rates of `fit_exit` times the shares of `fit_destination`. Those two give the
    coefficients and their covariance. The shares are the same at all ages unless
    `destination_formula` has `age`; with death as a destination, use `fit_exit` with
    `cause_specific`.

    Parameters
    ----------
    episodes, formula, ages, profiles, baseline, shape, strata, ties
        As in `fit_exit`.
    destination_formula
        The formula of `fit_destination`; by default `formula` too.
    shared
        Terms with one effect for all origins, in whichever of the two formulas has them.
    errors, cluster, weights, draws, seed
        As in `fit_exit`. The errors are those behind the draws; if clustered, the draws of all
        origins' exits and destinations vary together as their people's do.

    Returns
    -------
    xarray.DataArray
        The rates, by `draw` if there are `draws`. The attribute `converged` is 1 if every fit did.

    Examples
    --------
    >>> us = ms.datasets.illustrative_us()
    >>> episodes = ms.simulate_episodes(us.rates, 300, seed=1, end_age=60)
    >>> rates = ms.predict_rates(episodes, "1", ages=[0, 20, 40], profiles={}, draws=50, seed=1)
    >>> rates.dims
    ('draw', 'origin', 'destination', 'age')
    """
    where, shapes = destination_formula or formula, _checked_baseline(baseline, shape, ties)
    if profiles is None:
        raise MultistateError("Give `profiles`, the people to predict for: {} with no covariates.")
    groups = _groups(ages, baseline, predicting=True)
    count, random = draws_of(draws, seed, profiles)
    if not count and (errors is not None or cluster is not None):
        report_unused("errors" if errors is not None else "cluster", "there are no `draws`")
    coded = as_episodes(episodes, groups[0])
    at_risk = _at_risk(coded, baseline, groups[0][0])
    formulas, layers = [formula, where, *shapes.values()], strata_of(at_risk, strata)
    wanted = as_profiles(profiles, *formulas, strata=layers.columns if layers else ())
    sharing = sharing_of(shared, [formula, where], {ORIGIN}, {*MATRIX})
    sampling = sampling_of(coded, errors, cluster, weights, *formulas)
    options = ExitOptions(formula, baseline, False, groups, shapes, sharing, layers, ties, sampling)
    leaving = ExitModels(at_risk, origins(coded, None), options, wanted)
    logit = LogitOptions(where, None, None, sharing, sampling)
    going = destination_models(coded, logit, wanted, groups)
    if not uses(where, AGE):
        way = either(
            "the 'rates' of `fit_exit(..., baseline='piecewise', cause_specific=True)`",
            "--cause-specific",
        )
        advice = f"For an age pattern of each move, use {way}."
        warn_if_shares_vary(going, groups[0], sampling.survey, advice)
    drawn = drawn_together([*leaving.spreads, *going.spreads], count, random)
    exits, shares = (
        finished(checked(result, terms=False, errors=count > 0), None, profiles, count)
        for result in (
            leaving.result(drawn, count),
            destination_result(going, drawn, count, groups),
        )
    )
    rates = join_exit(exits["exit"], shares["destination_share"]).transpose(..., *MATRIX, AGE)
    converged = int(exits["converged"].all() & shares["converged"].all())
    return label(rates, "rates", units="1/year", converged=converged)
