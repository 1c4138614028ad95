"""Logit models of generation and distribution, after Rogers, Raymer and Willekens (2002).

A logit model is the log-linear model that also fixes the persons at risk in each group.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from multistate.convert.counts import with_stayers
from multistate.errors import LabelError, MultistateError
from multistate.labels.align import as_array, stayers, total, without_stayers
from multistate.labels.checks import ROUND_OFF, as_flows, as_per_state, refuse
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, other_dims
from multistate.spatial.companions import warn_unless_counts, with_offset
from multistate.spatial.components import references, term_name
from multistate.spatial.error_kinds import Cluster, Errors, Seed
from multistate.spatial.frame import USUAL, Term, has_no_stayers, in_usual_order
from multistate.spatial.goodness import squared_correlation
from multistate.spatial.hierarchical_fit import (
    ByTerm,
    fit_terms,
    reported_parameters,
    warn_of_lost_cells,
)
from multistate.spatial.loglinear import NEEDS_COUNTS
from multistate.spatial.terms import Model, parse_model

OUTCOME = "_outcome"
FIGURES = ("g2", "deviance", "pearson", "df", "converged", "dispersion")


def _fit_logit(
    counts: xr.DataArray,
    offset: xr.DataArray,
    model: Model | None,
    always: Term,
    reference: Mapping[Hashable, Any],
    standard_errors: bool,
    errors: Errors,
    placed: Callable[[xr.DataArray, float], xr.DataArray],
) -> xr.Dataset:
    """A logit of `OUTCOME` against its last category. `always` are predictors if they exist.

    `placed` lays an array by outcome out as the result has it, with a value for any gaps.
    """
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
    found = fit_terms(
        counts,
        offset,
        [predictors, *((*term, OUTCOME) for term in terms)],
        (*predictors, OUTCOME),
        [*references(reference, counts, predictors), -1],
        errors,
        standard_errors=standard_errors or errors.named,
        outcome=OUTCOME,
    )
    warn_of_lost_cells(found.lost.any(OUTCOME))
    fit = found.result
    result = fit[[name for name in FIGURES if name in fit]]
    expected = fit["fitted"] if found.drawn is None else found.drawn
    persons = total(expected, OUTCOME)
    result["fitted"] = placed(expected / persons.where(persons > 0), 0.0)
    odds = [x / x.isel({OUTCOME: -1}).where(lambda v: v > 0) for x in (counts, fit["fitted"])]
    odds = [x.isel({OUTCOME: slice(-1)}) for x in odds]
    result["r2"] = squared_correlation(odds[0], odds[1], [*predictors, OUTCOME])
    within = [dim for dim in (*predictors, OUTCOME) if dim != ORIGIN]
    if ORIGIN in predictors:
        result["r2_by_origin"] = squared_correlation(odds[0], odds[1], within)
    else:
        result["r2_total"] = squared_correlation(odds[0], odds[1], [ORIGIN, *within])

    def named(arrays: ByTerm) -> dict[str, xr.DataArray]:
        lowest_first = sorted(arrays, key=len)
        return {term_name(t[:-1], predictors): placed(arrays[t], np.nan) for t in lowest_first}

    return result.assign(reported_parameters(found, errors, named))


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
    errors: str | None = None,
    cluster: Cluster = None,
    draws: int | None = None,
    seed: Seed = None,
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
        Adds those of the log parameters, as `O_se` and so on, and their `covariance`.
        `errors`, `cluster` and `draws` each add them too.
    errors, cluster
        The kind of standard errors, as in `fit_flow_regression`; either one asks for them. One
        observation is a group at risk, so a cluster is a dimension of the model, such as "age".
    draws, seed
        With `draws`, `fitted` comes along `draw`. The same `seed` gives the same draws.

    Returns
    -------
    xarray.Dataset
        `fitted` probabilities of leaving; the odds `T` in the reference group and the odds ratios
        `O`, `A`, `OA`; `g2`, `deviance`, `pearson`, `df`, `converged`; `r2` of the odds, and the
        same within each region as `r2_by_origin`. With `standard_errors=True`, `errors` or
        `draws`, also `covariance` and `dispersion`.

    Examples
    --------
    The odds of leaving are 10 to 40 in the country, and 10 to 90 in town:

    >>> states = ["town", "country"]
    >>> table = xr.DataArray([[90, 10], [10, 40]], {"origin": states, "destination": states})
    >>> fit = ms.fit_generation(table, "O")
    >>> round(float(fit["T"]), 3), fit["O"].values.round(3)
    (0.25, array([0.444, 1.   ]))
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
    return _fit_logit(
        counts,
        prior,
        model,
        (ORIGIN, AGE),
        reference or {},
        standard_errors,
        Errors(errors, cluster, draws, seed),
        lambda array, _: array.isel({OUTCOME: 0}),
    )


def _require_stayers(**tables: xr.DataArray) -> None:
    for name, table in tables.items():
        if DESTINATION in table.dims:
            refuse(
                has_no_stayers(table) & (table > 0).any([d for d in USUAL if d in table.dims]),
                None,
                f"`{name}` has no stayers on its diagonal",
                "Put them there, or leave out `stayers`.",
            )


def fit_distribution(
    flows: xr.DataArray,
    model: Model | None = None,
    *,
    offset: xr.DataArray | None = None,
    reference: Mapping[Hashable, Any] | None = None,
    standard_errors: bool = False,
    stayers: bool = False,
    errors: str | None = None,
    cluster: Cluster = None,
    draws: int | None = None,
    seed: Seed = None,
) -> xr.Dataset:
    """For each origin, a multinomial logit model of its migrants' destinations.

    Parameters
    ----------
    flows
        Moves or transitions; the diagonal is ignored, unless `stayers` is true.
    model
        Saturated ("A") by default; "T" has no effect of age, as in the paper's offset model.
    offset
        Earlier flows or destination shares, whose odds the parameters multiply.
    reference
        Reference categories, such as `{"destination": "West"}`; by default the last. Migrants
        from the reference destination itself are compared with the last of the others.
    standard_errors, errors, cluster, draws, seed
        As in `fit_generation`. Any but `seed` adds the standard errors and their `covariance`.
    stayers
        Whether staying is one of the choices. `flows` and `offset` are then transitions with
        their stayers, and `fitted` holds transition probabilities.

    Returns
    -------
    xarray.Dataset
        `fitted` destination shares; the odds `T` against `reference_destination` and the odds
        ratios `A`, NaN on the diagonal without `stayers`; by origin the figures of
        `fit_generation`; and `r2_total`, of all origins' odds together.

    Examples
    --------
    From a, 30 go to b for every 10 who go to c, the reference:

    >>> rows = [[0, 30, 10], [20, 0, 20], [10, 40, 0]]
    >>> flows = xr.DataArray(rows, {"origin": list("abc"), "destination": list("abc")})
    >>> fit = ms.fit_distribution(flows, "T").sel(origin="a", destination="b")
    >>> round(float(fit["T"]), 3), round(float(fit.fitted), 3)
    (3.0, 0.75)
    """
    table, prior = as_flows(flows, "flows").compute(), xr.DataArray(1.0)
    warn_unless_counts(table, "flows", NEEDS_COUNTS)
    if offset is not None:
        table, prior = with_offset(table, as_flows(offset, "offset").compute(), "flows", "offset")
    size, chosen = table.sizes[ORIGIN], dict(reference or {})
    if stayers:
        _require_stayers(flows=table, offset=prior)
    elif size < 3:
        raise MultistateError("With fewer than three states, migrants have no choice to model.")
    if ORIGIN in chosen:
        raise LabelError("Each origin has a model of its own, so `reference` cannot name one.")
    base = references(
        {d: chosen.pop(d) for d in [DESTINATION] if d in chosen}, table, (DESTINATION,)
    )[0]
    offered = ~np.eye(size, dtype=bool) | bool(stayers)
    last = range(size)[base or 0]
    order = np.array([sorted(np.flatnonzero(row), key=lambda j: j == last) for row in offered])
    slots = np.zeros((size, size), dtype=int)
    np.put_along_axis(slots, order, np.arange(order.shape[1]), axis=1)

    def by_choice(array: xr.DataArray) -> xr.DataArray:
        if DESTINATION not in array.dims:
            return array
        picked = array.isel({DESTINATION: xr.DataArray(order, dims=(ORIGIN, OUTCOME))})
        return picked.drop_vars(DESTINATION, errors="ignore")

    def placed(array: xr.DataArray, gap: float) -> xr.DataArray:
        values = array.isel({OUTCOME: xr.DataArray(slots, dims=MATRIX)})
        values = values.where(xr.DataArray(offered, dims=MATRIX), gap)
        return values.assign_coords({DESTINATION: table[DESTINATION].values})

    asked = Errors(errors, cluster, draws, seed)
    fit = _fit_logit(
        by_choice(table), by_choice(prior), model, (AGE,), chosen, standard_errors, asked, placed
    )
    fit["reference_destination"] = ORIGIN, table[DESTINATION].values[order[:, -1]]
    return fit
