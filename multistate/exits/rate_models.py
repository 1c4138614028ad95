"""Regression of the rate of leaving on age and covariates."""

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from multistate.errors import MissingDataWarning, MultistateError, warn
from multistate.exits.choice_models import fit_destination
from multistate.exits.episodes import Episodes, as_episodes
from multistate.exits.estimators import open_groups, over_states
from multistate.exits.profiles import (
    PROFILE,
    TERM,
    Profiles,
    as_profiles,
    design_for,
    finished,
    only_used,
    origins,
)
from multistate.exits.split import join_exit
from multistate.kernels.likelihoods.risk_sets import exposure
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_groups
from multistate.labels.checks import choice
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, cells, label

if TYPE_CHECKING:
    from multistate.exits.hazards import Hazard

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


def _fits(
    own: Episodes,
    formula: str,
    baseline: str,
    cause_specific: bool,
    groups: tuple[Array, Array],
    wanted: pd.DataFrame | None,
) -> Iterator[tuple[int, float, "Hazard", Array]]:
    """For each kind of exit from one origin: its position, events, fit and risk by profile."""
    from lifelines.exceptions import ConvergenceError

    from multistate.exits.hazards import fit_hazard

    if not (left := own.destination >= 0).any():
        return
    state = own.states[own.origin[0]]
    matrix = design_for(formula, own.covariates(), state)
    if "Intercept" not in matrix:
        raise MultistateError(
            "The baseline is the intercept. Take '0 +' or '- 1' out of `formula`."
        )
    effects = pd.DataFrame(matrix, dtype=float).drop(columns="Intercept")
    for j in np.unique(own.destination[left]).tolist() if cause_specific else [0]:
        moved = own.destination == j if cause_specific else left
        try:
            fit = fit_hazard(own, moved, effects, baseline, groups)
        except (ConvergenceError, np.linalg.LinAlgError) as error:
            to = f" to {own.states[j]!r}" if cause_specific else ""
            raise MultistateError(
                f"The model of the {moved.sum()} moves from {state!r}{to} did not converge. Use "
                "fewer terms or a simpler baseline, or choose an `origin`."
            ) from error
        risk = np.ones(1)
        if wanted is not None:
            new = design_for(matrix.model_spec, wanted, state, fitting=False)[list(effects)]
            risk = np.exp(new.to_numpy(dtype=float) @ [fit.estimates[t][0] for t in effects])
        yield j, float(own.weight @ moved), fit, risk


def _pooled(dims: tuple[str, ...], values: Array) -> tuple[tuple[str, ...], Array]:
    """A variable without its one destination."""
    return tuple(d for d in dims if d != DESTINATION), values.squeeze(dims.index(DESTINATION))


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
    choice(baseline, BASELINES, "baseline")
    groups = _groups(ages, baseline, predicting=profiles is not None)
    coded, wanted = as_episodes(episodes, groups[0]), as_profiles(profiles, formula)
    if baseline == "piecewise":
        coded = coded.from_age(groups[0][0])
        coded = coded.take(coded.stop > coded.start)
        if not len(coded.rows):
            raise MultistateError(f"No episode lasts beyond age {groups[0][0]:g}. Lower `ages`.")
    if coded.start.min() < 0:
        raise MultistateError("Some episodes start at a negative age. Correct the times.")
    size, chosen = len(coded.states), origins(coded, origin)
    shape = (size, size if cause_specific else 1)
    events, likelihood = np.zeros(shape), np.full(shape, np.nan)
    rates = np.zeros((1 if wanted is None else len(wanted), *shape, len(groups[0])))
    estimates: dict[Hashable, Array] = {}
    for i in chosen:
        own = coded.take(coded.origin == i)
        for j, count, fit, risk in _fits(own, formula, baseline, cause_specific, groups, wanted):
            events[i, j], likelihood[i, j] = count, fit.log_likelihood
            rates[:, i, j] = np.outer(risk, fit.rates)
            for term, pair in fit.estimates.items():
                estimates.setdefault(term, np.full((*shape, 2), np.nan))[i, j] = pair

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
        variables = {name: _pooled(*variable) for name, variable in variables.items()}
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
    where = destination_formula or formula
    if as_profiles(profiles, formula, where) is None:
        raise MultistateError("Give `profiles`, the people to predict for: {} with no covariates.")
    leaving, going = only_used(profiles, formula), only_used(profiles, where)
    exits = fit_exit(episodes, formula, baseline=baseline, ages=ages, profiles=leaving)["exit"]
    shares = fit_destination(episodes, where, ages=ages, profiles=going)
    rates = join_exit(exits, shares["destination_share"])
    return label(rates.transpose(..., *MATRIX, AGE), "rates", units="1/year")
