"""Hierarchical log-linear models, fitted by their margins."""

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

from multistate.errors import LabelError, MultistateError
from multistate.labels.align import as_matrix, by_state, require_dims
from multistate.labels.checks import as_non_negative, refuse, report_unused
from multistate.labels.names import AGE, MATRIX, ORIGIN, label, listing, other_dims
from multistate.spatial.companions import ages_differ, warn_unless_counts, with_offset
from multistate.spatial.components import Coding, decompose, references, term_name
from multistate.spatial.error_kinds import Cluster, Errors, Seed
from multistate.spatial.frame import (
    STATUS,
    USUAL,
    Term,
    has_no_stayers,
    in_origin_order,
    in_usual_order,
    same_place,
)
from multistate.spatial.hierarchical_fit import (
    ByTerm,
    fit_terms,
    reported_parameters,
    warn_of_lost_cells,
)
from multistate.spatial.terms import DIAGONAL, GROUPS, Model, parse_model, with_term

NEEDS_COUNTS = "Tests and standard errors hold only for counts of persons or moves."
COMPARED = ("g2", "deviance", "pearson", "df", "aic", "bic", "r2", "converged")


def _prior(flows: xr.DataArray, offset: xr.DataArray, stayers: bool | None) -> xr.DataArray:
    """The offset, with 0 on the diagonal where that is structural."""
    if not set(MATRIX) <= set(flows.dims):
        kept = xr.DataArray(True)
        if stayers is not None:
            report_unused("stayers", "`flows` is not by origin and destination")
    else:
        kept = ~(same_place(flows) & (has_no_stayers(flows) if stayers is None else not stayers))
    refuse(
        (flows > 0) & (offset == 0) & kept,
        None,
        "`flows` has people where `offset` is 0, so the model cannot give them",
        "Put a small number in `offset` there; or, for the diagonal, pass `stayers=False`.",
    )
    return offset.where(kept, 0.0)


def _table_dims(
    flows: xr.DataArray, models: Sequence[Model], dims: Sequence[Hashable] | None
) -> Term:
    named = {dim for model in models for term in parse_model(model, flows.dims) for dim in term}
    core = in_usual_order({*USUAL, *named, *(dims or ())} & set(flows.dims))
    require_dims(flows, "flows", *(dims or ()), *(core or MATRIX))
    return core


def _with_checked_offset(
    flows: xr.DataArray, offset: xr.DataArray | None, terms: list[Term]
) -> list[xr.DataArray]:
    given = as_non_negative(1.0 if offset is None else offset, "offset").compute()
    if extra := set(other_dims(given, *flows.dims, *flows.coords)) & set(USUAL):
        raise LabelError(f"`offset` is by {listing(extra)} and `flows` is not. Use `fit_margins`.")
    wider = ages_differ(flows, given) and not flows.indexes[AGE].isin(given.indexes[AGE]).all()
    if wider and not any(AGE in term for term in terms):
        raise LabelError(
            "`offset` has wider age groups than `flows`, and `model` has no term to divide them. "
            "Add 'A' to it, or give both the same groups with `regroup_counts`."
        )
    return with_offset(flows, given, "flows", "offset")


def _by_name(found: ByTerm, core: Term) -> dict[str, xr.DataArray]:
    """Parameters as the result names them, the lower terms first."""
    named = {}
    for term, array in sorted(found.items(), key=lambda item: len(item[0])):
        name = term_name(tuple(dim for dim in term if dim in core), core)
        if term and term[-1] not in core:  # Stayers over migrants.
            name = "diagonal" + name[1:] if term[-1] == DIAGONAL else "M" + name[1:]
            array = array.isel({ORIGIN: 0}, drop=True) if term[-1] == STATUS else by_state(array)
        named[name] = array
    return named


def fit_loglinear(
    flows: xr.DataArray,
    model: Model,
    *,
    offset: xr.DataArray | None = None,
    stayers: bool | None = None,
    coding: Coding | None = "effect",
    standard_errors: bool = False,
    dims: Sequence[Hashable] | None = None,
    errors: str | None = None,
    cluster: Cluster = None,
    draws: int | None = None,
    seed: Seed = None,
) -> xr.Dataset:
    """Fit a hierarchical log-linear model by maximum likelihood.

    Parameters
    ----------
    flows
        Counts. Missing (NaN) cells take no part, and are predicted as EM would.
    model
        The highest terms, by initials ("OD,OA,DA") or names ("origin*destination, age"). Further
        terms: "status" (or M), one parameter for all stayers; "diagonal", one for each state's;
        "pair", one for each pair of states. "quasi-independence", "symmetry" and
        "quasi-symmetry" may be named.
    offset
        A table whose structure the model keeps. Its zeros are structural.
    stayers
        Whether the diagonal is part of the table. By default it is, unless it is all zero.
    coding
        For the parameters, as in `decompose`; None skips them. With "total" they are the
        components of the fitted table; otherwise they multiply `offset`.
    standard_errors
        Adds the standard error of each parameter's logarithm, as `O_se` and so on, and their
        `covariance`, by terms such as "O[South]". `errors`, `cluster` and `draws` each add them
        too. The codings "total" and None have no log parameters, and so no covariance.
    dims
        Further dimensions of the table. Those besides origin, destination, age and the model's
        own give one fit per slice.
    errors, cluster
        The kind of standard errors, as in `fit_flow_regression`. Either one asks for them.
    draws, seed
        With `draws`, `fitted` comes along `draw`, from normal draws of the log parameters. The
        same `seed` gives the same draws.

    Returns
    -------
    xarray.Dataset
        `fitted`; the figures of `goodness_of_fit`; `df`; `aic` and `bic`, from the Poisson
        likelihood; `converged`, `iterations`; and the parameters `T`, `O`, `D`, ... With
        `standard_errors=True`, `errors` or `draws`, also `covariance` and `dispersion`.

    Examples
    --------
    >>> fit = ms.fit_loglinear(ms.datasets.us_regions().sel(year=1985), "quasi-independence")
    >>> round(float(fit.fitted.sel(origin="Northeast", destination="South"))), int(fit.df)
    (1349561, 5)
    """
    flows = as_non_negative(flows, "flows").compute()
    warn_unless_counts(flows, "flows", NEEDS_COUNTS)
    if "quasi-independence" in str(model):  # Stayers are left out, or else fitted exactly.
        model, stayers = (with_term(model, DIAGONAL) if stayers else model), bool(stayers)
    terms, core = parse_model(model, flows.dims), _table_dims(flows, [model], dims)
    if any(dim in GROUPS and dim not in core for term in terms for dim in term):
        flows = as_matrix(flows, "flows")
    flows, given = _with_checked_offset(flows, offset, terms)
    logarithmic = coding not in (None, "total")
    if standard_errors and not logarithmic:
        raise MultistateError("Standard errors are for the codings 'effect', 'first' and 'last'.")
    positions = references(coding, flows, core) if coding and logarithmic else None
    asked = Errors(errors, cluster, draws, seed)
    if asked.named and not logarithmic and not asked.draws:
        report_unused("errors", "only the codings 'effect', 'first' and 'last' have errors")
    standard_errors = logarithmic and (standard_errors or asked.named)
    prior = _prior(flows, given, stayers)
    found = fit_terms(flows, prior, terms, core, positions, asked, standard_errors=standard_errors)
    warn_of_lost_cells(found.lost)
    fit = found.result
    fit.update(reported_parameters(found, asked, lambda arrays: _by_name(arrays, core)))
    if coding == "total":
        fit.update(decompose(fit["fitted"], dims=core))
    if found.drawn is not None:
        fit["fitted"] = label(found.drawn, "fitted", flows)
    fit = fit.assign_coords({k: c for k, c in flows.coords.items() if k not in fit.dims})
    return in_origin_order(fit).assign_attrs(model=str(model))


def compare_loglinear(flows: xr.DataArray, models: Sequence[Model], **options: Any) -> xr.Dataset:
    """Fit several log-linear models to one table, and compare how well they fit.

    Parameters
    ----------
    flows
        The table of counts, as in `fit_loglinear`.
    models
        A list of models, each written as for `fit_loglinear`.
    **options
        Those of `fit_loglinear`, for every model.

    Returns
    -------
    xarray.Dataset
        By `model`: `g2`, `deviance`, `pearson`, `df`, `aic`, `bic`, `r2` and `converged`.

    Examples
    --------
    >>> ms.compare_loglinear(ms.datasets.italy_1970(), ["O,D", "quasi-symmetry"]).df.values
    array([11,  6])
    """
    if isinstance(models, str) or not len(models):
        raise MultistateError("`models` must be a list, such as ['O,D,A', 'OD,A'].")
    flows = as_non_negative(flows, "flows")
    for name in ("coding", "standard_errors", "errors", "cluster", "draws", "seed"):
        if (given := options.pop(name, None)) is not None and given is not False:
            report_unused(name, "a comparison has no parameters")
    options |= {"coding": None, "dims": _table_dims(flows, models, options.get("dims"))}
    if options.get("stayers") is None and set(MATRIX) <= set(flows.dims):
        options["stayers"] = True if not has_no_stayers(flows).any() else None
    fits = [fit_loglinear(flows, model, **options)[list(COMPARED)].drop_attrs() for model in models]
    return xr.concat(fits, "model").assign_coords(model=[str(model) for model in models])
