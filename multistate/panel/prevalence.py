"""The share of a panel in each state: as observed, and as a fitted model expects it."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import (
    AssumptionWarning,
    LabelError,
    MissingDataWarning,
    MultistateError,
    warn,
)
from multistate.kernels.likelihoods.expected_records import expected_records
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_groups
from multistate.labels.names import AGE, AGE_SEEN, STATE, listing
from multistate.panel.panel_model import PanelEstimates, PanelModel
from multistate.panel.visits import numbers

FEW_VALUES = 10  # A number with no more distinct values is a category's code.
FEW_PERSONS = 30
ROUNDS = 200  # Of sharing out the records that are sets.


def times_of(model: PanelModel, column: str) -> Array:
    """The ages or times of the rows that the model uses."""
    return numbers(model.visits.frame, column, "Give it in years.")[model.visits.rows]


def _telling(model: PanelModel) -> Array:
    """Whether each row shows a living person, and rules out some of the living states."""
    seen, living = model.visits.seen, len(model.space.living)
    return np.asarray(~seen[:, living:].any(axis=1) & (seen.sum(axis=1) < max(living, 2)))


def _chances(model: PanelModel, fit: PanelEstimates, result: xr.Dataset) -> Array:
    """By row and living state, the chance of that record, given the first and survival."""
    terms, size = model.terms, len(model.space.states)
    logs = [
        columns @ (fit.padded(local) @ fit.maximum.parameters)
        for columns, local in zip(terms.columns, terms.maps, strict=True)
    ]
    readings = result["misclassification"].values if len(model.space.confusions) else np.eye(size)
    chances = expected_records(model.sequences, np.exp(np.transpose(logs)), readings)
    alive = chances[:, : len(model.space.living)]
    with np.errstate(invalid="ignore"):
        return np.asarray(alive / alive.sum(axis=1, keepdims=True))


def prevalence_by_age(
    model: PanelModel, fit: PanelEstimates, result: xr.Dataset, groups: Any
) -> xr.Dataset:
    """Observed and expected shares of the same records: those of the living, after their first.

    Nothing is carried forward between rows, so late entry and drop-out bias neither.
    """
    try:
        bounds, widths = age_groups(groups)
    except LabelError as error:
        raise LabelError(str(error).replace("`ages`", "`prevalence_ages`")) from None
    visits, living = model.visits, model.space.living
    axis = AGE if AGE in visits.frame else model.clock.time
    ages, rows = times_of(model, axis), _telling(model) & ~visits.first
    if not (inside := rows & (ages >= bounds[0]) & (ages < bounds[-1] + widths[-1])).any():
        raise MultistateError(
            f"No one is seen alive again in the groups of `prevalence_ages`; the panel's {axis} "
            f"runs from {np.nanmin(ages):g} to {np.nanmax(ages):g}. Give bounds within that."
        )
    expected = _chances(model, fit, result)[inside]
    seen = visits.seen[inside, : len(living)]
    # A set is shared among its states as the model would share it.
    observed = np.where(seen.sum(axis=1, keepdims=True) > 1, seen * expected, seen)
    observed /= observed.sum(axis=1, keepdims=True)
    group = np.searchsorted(bounds, ages[inside], side="right") - 1
    weight = model.sequences.weight[visits.first.cumsum() - 1][inside]

    def mean(shares: Array) -> tuple[tuple[str, str], Array]:
        sums = np.transpose([np.bincount(group, weight * one, len(bounds)) for one in shares.T])
        with np.errstate(invalid="ignore"):
            return (AGE_SEEN, STATE), sums / sums.sum(axis=1, keepdims=True)

    return xr.Dataset(
        {
            "observed_prevalence": mean(observed),
            "expected_prevalence": mean(expected),
            "records": (AGE_SEEN, np.bincount(group, minlength=len(bounds))),
        },
        {AGE_SEEN: bounds, STATE: living},
    )


def _like(model: PanelModel, profiles: pd.DataFrame) -> Array:
    """By profile and row, whether they agree in every covariate that has categories."""
    rows = model.visits.frame.iloc[model.visits.rows]
    alike, unmatched = np.ones((len(profiles), len(rows)), bool), []
    for name in profiles.columns.intersection(model.pieces.covariates.columns):
        column = rows[name]
        if pd.api.types.is_numeric_dtype(column) and column.nunique() > FEW_VALUES:
            unmatched.append(name)
        else:
            alike &= np.array([column.isin([value]) for value in profiles[name]])
    if unmatched:
        warn(
            f"The observed starting mix is that of people with any {listing(unmatched)}. For a "
            "mix that follows it, set `start` to stable.",
            AssumptionWarning,
        )
    return alike


def _resampled(model: PanelModel, clusters: Array | None, draws: int, random: Any) -> Any:
    """The persons' weights, and then `draws` of them from a Bayesian bootstrap."""
    yield (weight := model.sequences.weight)
    for _ in range(draws):
        if clusters is None:
            yield random.gamma(weight)
        else:
            yield weight * random.exponential(size=clusters.max() + 1)[clusters]


def _shared_out(counts: Array, kinds: Array) -> Array:
    """The likeliest shares by state, from `counts` of records whose `kinds` allow some states."""
    shares = np.ones((*counts.shape[:-1], kinds.shape[1]))
    with np.errstate(invalid="ignore"):
        counts = counts / counts.sum(axis=-1, keepdims=True)
    for _ in range(ROUNDS if (kinds.sum(axis=1) > 1).any() else 1):
        shares = shares * ((counts / np.maximum(shares @ kinds.T, 1e-300)) @ kinds)
    return shares


def observed_mix(
    model: PanelModel,
    distance: Array,
    profiles: pd.DataFrame,
    clusters: Array | None,
    draws: int,
    random: np.random.Generator,
) -> tuple[Array, Array]:
    """Shares by draw (the estimate first), profile and state; and the persons behind each profile.

    Each person counts once, at their row of least `distance`, which is NaN for rows too far off.
    With no `clusters`, weights are numbers of people.
    """
    person, living = model.visits.first.cumsum() - 1, len(model.space.living)
    near = np.flatnonzero(_telling(model) & ~np.isnan(distance))
    near = near[np.lexsort((distance[near], person[near]))]
    near = near[np.diff(person[near], prepend=-1) != 0]
    alike = _like(model, profiles)[:, near]
    kinds, kind = np.unique(model.visits.seen[near, :living], axis=0, return_inverse=True)
    if not (persons := alike.sum(axis=1)).all():
        whom = f" like {listing(profiles.index[persons == 0])}" if len(profiles.columns) else ""
        warn(
            f"No one{whom} is seen near the first age, so there is no observed starting mix, and "
            "expectancies for it are NaN. Widen `start_window`, or set `start` to stable.",
            MissingDataWarning,
        )
    elif persons.min() < FEW_PERSONS:
        warn(
            f"An observed starting mix rests on only {persons.min()} persons. Widen "
            "`start_window`, or set `start` to stable.",
            AssumptionWarning,
        )
    if len(model.space.confusions):
        warn(
            "The observed starting mix is of recorded states, some of them `misclassified`. For "
            "one of true states, set `start` to stable.",
            AssumptionWarning,
        )
    counts = [
        [np.bincount(kind.ravel(), weight[person[near]] * own, len(kinds)) for own in alike]
        for weight in _resampled(model, clusters, draws, random)
    ]
    shares = _shared_out(np.array(counts, float), kinds.astype(float))
    return np.where(persons[:, None] > 0, shares, np.nan), persons
