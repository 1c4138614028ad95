"""Regression of the rate of leaving on age and covariates."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from multistate.errors import MissingDataWarning, MultistateError, warn
from multistate.exits.choice_models import fit_destination
from multistate.exits.episodes import Episodes, as_episodes
from multistate.exits.estimators import over_states
from multistate.exits.profiles import (
    PROFILE,
    TERM,
    Profiles,
    as_profiles,
    design_for,
    finished,
    origins,
)
from multistate.exits.split import join_exit
from multistate.kernels.likelihoods.risk_sets import exposure
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_groups
from multistate.labels.checks import choice
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, cells, label

BASELINES = ("exponential", "piecewise", "gompertz", "cox", "rogers-castro")


def _warn_of_empty_groups(episodes: Episodes, ages: Array, states: list[int]) -> None:
    own = episodes.from_age(ages[0])
    years = exposure(own.origin, own.start, own.stop, own.weight, ages, len(own.states))
    gaps = (years == 0) & years.any(axis=1, keepdims=True)
    empty = over_states({"gaps": ((ORIGIN, AGE), gaps)}, own.states, ages)["gaps"][states]
    if empty.any():
        warn(
            f"No one is at risk in {cells(empty)}. The rates there are set to 0.",
            MissingDataWarning,
        )


def fit_exit(
    episodes: pd.DataFrame,
    formula: str = "1",
    *,
    baseline: str = "exponential",
    origin: Hashable | None = None,
    cause_specific: bool = False,
    ages: ArrayLike | None = None,
    profiles: Profiles | None = None,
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
        "gompertz", "cox" (Efron's rule for ties), or "rogers-castro".
    origin
        Fit this one only.
    cause_specific
        One model for each destination, the other moves counting as censoring.
    ages, profiles
        To predict for: age groups, and a mapping of one person's covariates or a DataFrame of
        several, which adds the dimension `profile`.

    Returns
    -------
    xarray.Dataset
        `coefficient` and `standard_error` by `term`, on the log scale; `log_likelihood`; `events`.
        With `profiles`, the predicted `exit` rate, or if cause-specific the `rates`.
    """
    from lifelines.exceptions import ConvergenceError

    from multistate.exits.hazards import fit_hazard

    choice(baseline, BASELINES, "baseline")
    if ages is None and (baseline == "piecewise" or profiles is not None):
        raise MultistateError("Give `ages`, the lower bounds of the age groups.")
    groups, coded, wanted = (
        age_groups(0 if ages is None else ages),
        as_episodes(episodes),
        as_profiles(profiles),
    )
    if baseline == "piecewise":
        coded = coded.from_age(groups[0][0])
        coded = coded.take(coded.stop > coded.start)
    if coded.start.min() < 0:
        raise MultistateError("Some episodes start at a negative age. Correct the times.")
    size, chosen = len(coded.states), origins(coded, origin)
    shape = (size, size if cause_specific else 1)
    events, likelihood = np.zeros(shape), np.full(shape, np.nan)
    rates = np.zeros((1 if wanted is None else len(wanted), *shape, len(groups[0])))
    estimates: dict[Hashable, Array] = {}
    for i in chosen:
        own = coded.take(coded.origin == i)
        if not (own.destination >= 0).any():
            continue
        matrix = design_for(formula, own.covariates(), coded.states[i])
        if "Intercept" not in matrix:
            raise MultistateError(
                "The baseline is the intercept. Take '0 +' or '- 1' out of `formula`."
            )
        effects = pd.DataFrame(matrix, dtype=float).drop(columns="Intercept")
        for j in range(shape[1]):
            moved = own.destination == j if cause_specific else own.destination >= 0
            if not moved.any():
                continue
            try:
                fit = fit_hazard(own, moved, effects, baseline, groups)
            except (ConvergenceError, np.linalg.LinAlgError) as error:
                to = f" to {coded.states[j]!r}" if cause_specific else ""
                raise MultistateError(
                    f"The model of the {moved.sum()} moves from {coded.states[i]!r}{to} did not "
                    "converge. Use fewer terms or a simpler baseline, or choose an `origin`."
                ) from error
            events[i, j], likelihood[i, j] = own.weight @ moved, fit.log_likelihood
            for term, pair in fit.estimates.items():
                estimates.setdefault(term, np.full((*shape, 2), np.nan))[i, j] = pair
            if wanted is not None:
                new = design_for(matrix.model_spec, wanted, coded.states[i], fitting=False)
                risk = new[list(effects)].to_numpy(dtype=float) @ [
                    fit.estimates[t][0] for t in effects
                ]
                rates[:, i, j] = np.outer(np.exp(risk), fit.rates)

    found = np.stack([*estimates.values()], axis=2) if estimates else np.empty((*shape, 0, 2))
    variables: dict[str, tuple[tuple[str, ...], Array]] = {
        "coefficient": ((*MATRIX, TERM), found[..., 0]),
        "standard_error": ((*MATRIX, TERM), found[..., 1]),
        "log_likelihood": (MATRIX, likelihood),
        "events": (MATRIX, events),
    }
    if wanted is not None:
        variables["rates" if cause_specific else "exit"] = (PROFILE, *MATRIX, AGE), rates
        if baseline in ("piecewise", "cox"):
            _warn_of_empty_groups(coded, groups[0], chosen)
    if not cause_specific:
        variables = {
            name: (
                tuple(d for d in dims if d != DESTINATION),
                values.squeeze(dims.index(DESTINATION)),
            )
            for name, (dims, values) in variables.items()
        }
    result = over_states(variables, coded.states, groups[0]).assign_coords({TERM: list(estimates)})
    return finished(result, origin, profiles).assign_attrs(baseline=baseline, formula=formula)


def predict_rates(
    episodes: pd.DataFrame,
    formula: str,
    *,
    ages: ArrayLike,
    profiles: Profiles,
    baseline: str = "piecewise",
    destination_formula: str | None = None,
) -> xr.DataArray:
    """Rates by origin, destination and age for given `profiles`, ready for `life_table`.

    They are the exit rates of `fit_exit` times the shares of `fit_destination`, which takes
    `destination_formula`, or else `formula` too.
    """
    exits = fit_exit(episodes, formula, baseline=baseline, ages=ages, profiles=profiles)["exit"]
    shares = fit_destination(episodes, destination_formula or formula, ages=ages, profiles=profiles)
    rates = join_exit(exits, shares["destination_share"])
    return label(rates.transpose(..., *MATRIX, AGE), "rates", units="1/year")
