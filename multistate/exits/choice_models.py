"""Multinomial logit models of the destination chosen and of the state occupied, on statsmodels."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from multistate.errors import MultistateError, warn
from multistate.exits.episodes import Episodes, as_episodes
from multistate.exits.estimators import open_groups, over_states
from multistate.exits.profiles import (
    PROFILE,
    TERM,
    Profiles,
    as_profiles,
    design_for,
    finished,
    origins,
    uses,
)
from multistate.kernels.curves.rogers_castro import closed_widths
from multistate.kernels.matrices.stacks import Array
from multistate.labels.checks import as_positive
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, STATE, listing, show
from multistate.relay import hushed


def _multinomial(outcome: Array, matrix: Array, weight: Array) -> tuple[Array, Array, float]:
    """Coefficients and errors by outcome and term, against outcome 0; and the log-likelihood."""
    from statsmodels.discrete.discrete_model import MNLogit

    class Weighted(MNLogit):  # type: ignore[misc]
        def loglike(self, params: Array) -> Any:
            return weight @ self.loglikeobs(params).sum(axis=1)

        def score(self, params: Array) -> Any:
            return weight @ self.score_obs(params)

        def hessian(self, params: Array) -> Any:
            shares = self.predict(params.reshape(self.K, -1, order="F"))[:, 1:]
            spread = shares[:, :, None] * (np.eye(shares.shape[1]) - shares[:, None])
            both = np.einsum(
                "njk,na,nb->jakb", spread, matrix * weight[:, None], matrix, optimize=True
            )
            return -both.reshape(params.size, params.size)

    zero = np.zeros((1, matrix.shape[1]))
    if not outcome.any():
        return zero, zero, 0.0
    # The caller judges the estimates by their errors.
    with hushed("statsmodels"), np.errstate(all="ignore"):
        model = Weighted(outcome, matrix)
        found = model.fit(disp=False, maxiter=25, skip_hessian=True, warn_convergence=False).params
        flat = found.ravel(order="F")
        if not np.isfinite(flat).all():
            raise MultistateError(
                "The logit model did not converge. Use fewer terms, or merge categories."
            )
        sizes, vectors = np.linalg.eigh(-model.hessian(flat))
        errors = np.sqrt(vectors**2 @ (1 / np.maximum(sizes, 1e-16 * sizes.max()))).reshape(
            found.T.shape
        )
        return np.vstack([zero, found.T]), np.vstack([zero, errors]), float(model.loglike(flat))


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


def _fit_choices(
    cases: Episodes,
    rows: pd.DataFrame,
    formula: str,
    origin: Hashable | None,
    reference: Hashable | None,
    wanted: pd.DataFrame | None,
) -> tuple[xr.Dataset, Array]:
    """By origin, a logit of the cases' destinations; and the shares for the rows `wanted`."""
    size = len(cases.states)
    base = None if reference is None else cases.code(reference, "reference")
    estimates: dict[str, Array] = {}
    likelihood, references = np.full(size, np.nan), np.full(size, "", dtype=object)
    shares = np.zeros((0 if wanted is None else len(wanted), size, size))
    for i in origins(cases, origin):
        own = np.flatnonzero(cases.origin == i)
        if not len(own):
            continue
        seen = np.unique(cases.destination[own]).tolist()
        if origin is not None and base is not None and base not in seen:
            choices = listing(cases.states[j] for j in seen)
            raise MultistateError(
                f"No one from {origin!r} goes to {reference!r}. Choose from {choices}."
            )
        seen.insert(0, seen.pop(seen.index(base) if base in seen else -1))
        matrix = design_for(formula, rows.iloc[own], cases.states[i])
        outcome = pd.Index(seen).get_indexer(pd.Index(cases.destination[own]))
        values, errors, likelihood[i] = _multinomial(
            outcome, matrix.to_numpy(dtype=float), cases.weight[own]
        )
        references[i] = cases.states[seen[0]]
        for k, term in enumerate(matrix.columns):
            estimates.setdefault(term, np.full((size, size, 2), np.nan))[i, seen] = np.c_[
                values[:, k], errors[:, k]
            ]
        if wanted is not None:
            logits = (
                design_for(matrix.model_spec, wanted, cases.states[i], fitting=False).to_numpy(
                    dtype=float
                )
                @ values.T
            )
            odds = np.exp(logits - logits.max(axis=1, keepdims=True))
            shares[:, i, seen] = odds / odds.sum(axis=1, keepdims=True)
    if not estimates:
        raise MultistateError("There are no cases to model. Check `origin` and the ages.")
    found = np.stack([*estimates.values()], axis=2)
    variables: dict[str, tuple[tuple[str, ...], Array]] = {
        "coefficient": ((*MATRIX, TERM), found[..., 0]),
        "standard_error": ((*MATRIX, TERM), found[..., 1]),
        "log_likelihood": ((ORIGIN,), likelihood),
        "reference": ((ORIGIN,), references.astype(str)),
    }
    result = over_states(variables, cases.states, np.zeros(1)).assign_coords(
        {TERM: list(estimates)}
    )
    return result.assign_attrs(formula=formula), shares


def _same_ages(column: "pd.Series[Any]", ages: Array) -> bool:
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return np.allclose(values, ages, rtol=0, atol=1e-3)


def fit_destination(
    episodes: pd.DataFrame,
    formula: str = "1",
    *,
    origin: Hashable | None = None,
    reference: Hashable | None = None,
    ages: ArrayLike | None = None,
    profiles: Profiles | None = None,
) -> xr.Dataset:
    """For each origin, a multinomial logit of where those who leave go.

    `formula` may use `age`, the age at the move. `reference` is the destination that the others
    are compared with: by default, or where no one goes there, the last. The other arguments are
    those of `fit_exit`.

    Returns
    -------
    xarray.Dataset
        `coefficient` and `standard_error` by `destination` and `term`, NaN where no one goes;
        `reference`; `log_likelihood`. With `profiles`, the predicted `destination_share`, at
        the middle of each group if `ages` are given.
    """
    wanted, bounds = as_profiles(profiles, formula), None
    if ages is not None and wanted is None:
        warn("`ages` has no effect without `profiles` to predict for. Give both, or neither.")
    elif ages is not None and wanted is not None:
        bounds, widths = open_groups(ages)
        if "age" in wanted and uses(formula, "age"):
            warn("The predictions are for `ages`, not for the age in `profiles`. Give only one.")
        middles = bounds + closed_widths(widths) / 2
        wanted = wanted.iloc[np.repeat(np.arange(len(wanted)), len(bounds))].assign(
            age=np.tile(middles, len(wanted))
        )
    coded = as_episodes(episodes, [0.0] if bounds is None else bounds)
    moves = coded.take(coded.destination >= 0)
    rows = moves.covariates()
    if "age" in rows and uses(formula, "age") and not _same_ages(rows["age"], moves.stop):
        warn(
            "In `formula`, age is the age at the move, not the episodes' column 'age'. To use "
            "that column, rename it."
        )
    result, shares = _fit_choices(
        moves, rows.assign(age=moves.stop), formula, origin, reference, wanted
    )
    _report_reference(reference, result)
    if bounds is not None:
        by_age = (PROFILE, AGE, *MATRIX), shares.reshape(-1, len(bounds), *shares.shape[1:])
        result.update(over_states({"destination_share": by_age}, coded.states, bounds))
    elif wanted is not None:
        result["destination_share"] = (PROFILE, *MATRIX), shares
    return finished(result, origin, profiles)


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


def fit_state(
    episodes: pd.DataFrame,
    formula: str = "1",
    *,
    age: float,
    from_age: float | None = None,
    reference: Hashable | None = None,
    profiles: Profiles | None = None,
) -> xr.Dataset:
    """A multinomial logit of the state occupied at exact `age`, among those then observed.

    With `from_age` it is the state reached, with one model for each `origin` at that age, and
    the covariates of that age. Those who entered a state with no episodes of its own, such as
    death, stay in it; if others are censored before `age`, that overstates its share, which
    `aalen_johansen` does not.

    Returns
    -------
    xarray.Dataset
        As `fit_destination`, by `state` if there is no `from_age`. With `profiles`, the
        predicted `state_probability` or `probabilities`.
    """
    age = as_positive(age, "age")
    if from_age is not None and not from_age < age:
        raise MultistateError("`from_age` must be below `age`.")
    coded = as_episodes(episodes, [age] if from_age is None else [from_age, age])
    cases = _seen_at(coded, age)
    if from_age is None:
        cases.origin[:] = 0
    else:
        before = _seen_at(coded, float(from_age))
        _, then, now = np.intersect1d(before.person, cases.person, return_indices=True)
        reached, cases = cases.destination[now], before.take(then)
        cases.origin[:], cases.destination[:] = cases.destination, reached
    result, shares = _fit_choices(
        cases, cases.covariates(), formula, None, reference, as_profiles(profiles, formula)
    )
    if profiles is not None:
        name = "state_probability" if from_age is None else "probabilities"
        result[name] = (
            (PROFILE, *MATRIX),
            np.where(shares.any(axis=2, keepdims=True), shares, np.nan),
        )
    if from_age is None:
        result = result.isel({ORIGIN: 0}, drop=True).rename({DESTINATION: STATE})
    _report_reference(reference, result)
    return finished(result, None, profiles)
