"""Logit models of generation and distribution, after Rogers, Raymer and Willekens (2002).

A logit model is the log-linear model that also fixes the persons at risk in each group.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from multistate.convert.counts import with_stayers
from multistate.errors import LabelError, MultistateError
from multistate.labels.align import as_array, stayers, total, without_stayers
from multistate.labels.checks import ROUND_OFF, as_flows, as_per_state, refuse
from multistate.labels.names import AGE, DESTINATION, ORIGIN, other_dims
from multistate.spatial.companions import warn_unless_counts, with_offset
from multistate.spatial.components import references, term_name
from multistate.spatial.frame import Term, in_usual_order
from multistate.spatial.goodness import squared_correlation
from multistate.spatial.loglinear import NEEDS_COUNTS, fit_terms
from multistate.spatial.parameters import warn_of_empty_reference
from multistate.spatial.terms import Model, parse_model

OUTCOME = "_outcome"


def _fit_logit(
    counts: xr.DataArray,
    offset: xr.DataArray,
    model: Model | None,
    always: Term,
    reference: Mapping[Hashable, Any],
    standard_errors: bool,
) -> xr.Dataset:
    """A logit of `OUTCOME` against its last category. `always` are predictors if they exist."""
    offered = [dim for dim in other_dims(counts, OUTCOME) if dim != ORIGIN or ORIGIN in always]
    groups = [dim for dim in always if dim in counts.dims]
    terms = [tuple(groups)] if model is None else parse_model(model, offered)
    predictors = in_usual_order({*groups, *(dim for term in terms for dim in term)})
    refuse(
        ((counts > 0) & (offset == 0)).any(OUTCOME),
        None,
        "`offset` rules out an outcome that was observed",
        "Put a small number in `offset` there.",
    )
    fit, values, errors = fit_terms(
        counts,
        offset,
        [predictors, *((*term, OUTCOME) for term in terms)],
        (*predictors, OUTCOME),
        [*references(reference, counts, predictors), -1],
        standard_errors=standard_errors,
    )
    persons = total(fit["fitted"], OUTCOME)
    result = fit[["g2", "deviance", "pearson", "df", "converged"]]
    result["fitted"] = fit["fitted"] / persons.where(persons > 0)
    odds = [x / x.isel({OUTCOME: -1}).where(lambda v: v > 0) for x in (counts, fit["fitted"])]
    odds = [x.isel({OUTCOME: slice(-1)}) for x in odds]
    result["r2"] = squared_correlation(odds[0], odds[1], [*predictors, OUTCOME])
    for suffix, found in (("", values), ("_se", errors)):
        for term in sorted((term for term in found if OUTCOME in term), key=len):
            result[term_name(term[:-1], predictors) + suffix] = found[term]
    warn_of_empty_reference(
        result, [term_name(t[:-1], predictors) for t in sorted(values, key=len) if OUTCOME in t]
    )
    return result


def _leave_or_stay(leaving: xr.DataArray, staying: xr.DataArray) -> xr.DataArray:
    return xr.concat([leaving, staying], OUTCOME).astype(float).compute()


def _from_table(table: xr.DataArray) -> xr.DataArray:
    return _leave_or_stay(total(without_stayers(table), DESTINATION), stayers(table))


def fit_generation(
    transitions: xr.DataArray,
    model: Model | None = None,
    *,
    population: xr.DataArray | None = None,
    offset: xr.DataArray | None = None,
    reference: Mapping[Hashable, Any] | None = None,
    standard_errors: bool = False,
) -> xr.Dataset:
    """A binomial logit model of leaving each origin.

    Parameters
    ----------
    transitions, population
        As in `probabilities_from_counts`.
    model
        Saturated ("OA") by default. With an offset, "O" is the region-only model and "O,A" the
        region-and-age model.
    offset
        Earlier transitions, or probabilities of leaving by `state` and `age`, whose odds the
        parameters multiply.
    reference
        Reference categories, such as `{"origin": "West"}`; by default the last.
    standard_errors
        Adds those of the log parameters, as `O_se` and so on.

    Returns
    -------
    xarray.Dataset
        `fitted` probabilities of leaving; the odds `T` in the reference group and the odds ratios
        `O`, `A`, `OA`; `g2`, `deviance`, `pearson`, `df`, `converged`, and `r2` of the odds.
    """
    counts, prior = _from_table(with_stayers(transitions, population)), xr.DataArray(1.0)
    warn_unless_counts(transitions, "transitions", NEEDS_COUNTS)
    if offset is not None and DESTINATION in as_array(offset, "offset").dims:
        prior = _from_table(with_stayers(offset, None))
    elif offset is not None:
        leaving = as_per_state(offset, "offset")
        way = "Give probabilities of leaving, as fractions."
        refuse(leaving > 1 + ROUND_OFF, leaving, "`offset` exceeds 1", way)
        leaving = leaving.clip(max=1)
        prior = _leave_or_stay(leaving, 1 - leaving)
    counts, prior = with_offset(counts, prior, "transitions", "offset")
    fit = _fit_logit(counts, prior, model, (ORIGIN, AGE), reference or {}, standard_errors)
    return fit.isel({OUTCOME: 0})


def fit_distribution(
    flows: xr.DataArray,
    model: Model | None = None,
    *,
    offset: xr.DataArray | None = None,
    reference: Mapping[Hashable, Any] | None = None,
    standard_errors: bool = False,
) -> xr.Dataset:
    """For each origin, a multinomial logit model of its migrants' destinations.

    Parameters
    ----------
    flows
        Moves or transitions; the diagonal is ignored.
    model
        Saturated ("A") by default; "T" has no effect of age, as in the paper's offset model.
    offset
        Earlier flows or destination shares, whose odds the parameters multiply.
    reference
        Reference categories, such as `{"destination": "West"}`; by default the last. Migrants
        from the reference destination itself are compared with the last of the others.

    Returns
    -------
    xarray.Dataset
        `fitted` destination shares; the odds `T` against `reference_destination` and the odds
        ratios `A`, NaN on the diagonal; and by origin the figures of `fit_generation`.
    """
    table, prior = as_flows(flows, "flows").compute(), xr.DataArray(1.0)
    warn_unless_counts(table, "flows", NEEDS_COUNTS)
    if offset is not None:
        table, prior = with_offset(table, as_flows(offset, "offset").compute(), "flows", "offset")
    size, chosen = table.sizes[ORIGIN], dict(reference or {})
    if size < 3:
        raise MultistateError("With fewer than three states, migrants have no choice to model.")
    if ORIGIN in chosen:
        raise LabelError("Each origin has a model of its own, so `reference` cannot name one.")
    base = references(
        {d: chosen.pop(d) for d in [DESTINATION] if d in chosen}, table, (DESTINATION,)
    )[0]
    order = np.array(
        [sorted(set(range(size)) - {i}, key=lambda j: (j == base, j)) for i in range(size)]
    )

    def by_choice(array: xr.DataArray) -> xr.DataArray:
        if DESTINATION not in array.dims:
            return array
        picked = array.isel({DESTINATION: xr.DataArray(order, dims=(ORIGIN, OUTCOME))})
        return picked.drop_vars(DESTINATION, errors="ignore")

    fit = _fit_logit(by_choice(table), by_choice(prior), model, (AGE,), chosen, standard_errors)
    slots = np.zeros((size, size), dtype=int)
    np.put_along_axis(slots, order, np.arange(size - 1), axis=1)
    moved = xr.DataArray(~np.eye(size, dtype=bool), dims=(ORIGIN, DESTINATION))
    for name, values in list(fit.items()):
        if OUTCOME in values.dims:
            placed = values.isel({OUTCOME: moved.copy(data=slots)})
            fit[name] = placed.where(moved, 0.0 if name == "fitted" else np.nan)
    fit["reference_destination"] = ORIGIN, table[DESTINATION].values[order[:, -1]]
    return fit.assign_coords({DESTINATION: table[DESTINATION].values})
