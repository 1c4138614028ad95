"""Poisson and log-rate regression of flows on covariates."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import LabelError, MissingDataWarning, MultistateError, warn
from multistate.kernels.margins.absorption import threads_for
from multistate.labels.align import as_by_origin, require_dims
from multistate.labels.checks import as_non_negative, refuse, report_unused
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import DESTINATION, MATRIX, ORIGIN, STATE, cells
from multistate.labels.units import warn_unless_same_units
from multistate.regression.design_matrix import INTERCEPT, uses
from multistate.regression.estimates import OTHER_TERM, TERM, report_fit
from multistate.spatial.companions import picked_for, warn_unless_counts, with_offset
from multistate.spatial.error_kinds import Cluster, Errors, Seed
from multistate.spatial.flow_table_fit import CLUSTER, COUNT, EXPOSURE, fit_table
from multistate.spatial.frame import USUAL, in_origin_order, same_place
from multistate.spatial.loglinear import NEEDS_COUNTS


def _with_exposure(counts: xr.DataArray, exposure: xr.DataArray | None) -> list[xr.DataArray]:
    base = as_non_negative(1.0 if exposure is None else exposure, "exposure").compute()
    if DESTINATION in base.dims or not isinstance(exposure, xr.DataArray):
        return with_offset(counts, base, "flows", "exposure")
    years = Amount(as_by_origin(base, "exposure"), base_of="flows")
    counts, base = take_in(flows=Amount(counts), exposure=years)
    if counts.sizes[ORIGIN] == counts.sizes[DESTINATION]:
        warn_unless_same_units(counts / base.where(base > 0), "flows")
    return [counts, base]


def _by_name(covariates: object) -> Mapping[Any, object]:
    if covariates is None:
        return {}
    if isinstance(covariates, xr.DataArray) and covariates.name is not None:
        return {covariates.name: covariates}
    if not isinstance(covariates, Mapping):
        raise MultistateError(
            "`covariates` must give each DataArray the name that `formula` uses, as in "
            f"`{{'distance': array}}`; this {type(covariates).__name__} does not."
        )
    return covariates


def _covariate(values: object, name: str, counts: xr.DataArray) -> xr.DataArray:
    if isinstance(values, int | float | np.number | np.bool_):
        return xr.DataArray(values)
    if not isinstance(values, xr.DataArray):
        raise MultistateError(
            f"`{name}` must be an xarray.DataArray or a number, not {type(values).__name__}. Name "
            "its dimensions and labels, as in `xarray.DataArray(values, {'origin': origins, "
            "'destination': destinations})`."
        )
    if STATE in values.dims and STATE not in counts.dims:
        raise LabelError(
            f"`{name}` is by `state`, which could be either end of a flow. Use "
            "`.rename(state='origin')` or `.rename(state='destination')`; for both, give two "
            "covariates."
        )
    return picked_for(values, counts)


def _model_table(
    counts: xr.DataArray,
    base: xr.DataArray,
    covariates: Mapping[Any, object],
    formula: str,
    cluster: Sequence[Hashable],
) -> xr.Dataset:
    """The counts, the exposure and the covariates, with the same labels."""
    named = {}
    for name, values in covariates.items():
        if name in (*counts.dims, COUNT, EXPOSURE):
            raise LabelError(f"`covariates` has {name!r}, a name that `flows` uses. Rename it.")
        if not uses(formula, name) and name not in cluster:
            report_unused(f"covariates[{name!r}]", "`formula` does not name it")
        key = f"covariates[{name!r}]"
        named[key] = _covariate(values, key, counts)
    counts, *others = take_in("flows", flows=counts, **named)
    for name, array in zip(["exposure", *named], [base, *others], strict=True):
        require_dims(counts, f"flows (to go with `{name}`)", *array.dims)
    columns = {COUNT: counts.astype(float), EXPOSURE: base}
    columns |= dict(zip(map(str, covariates), others, strict=True))
    return xr.Dataset({k: v.compute().reset_coords(drop=True) for k, v in columns.items()})


def _joined(fits: list[xr.Dataset], along: xr.DataArray) -> xr.Dataset:
    """The slices' fits. A term that one of them lacks is NaN there."""
    for dim in (TERM, OTHER_TERM):
        names = pd.unique(np.concatenate([fit[dim].values for fit in fits]))
        absent = {"_stationary": True, "_no_error": False, "_diagonal": False}
        fits = [fit.reindex({dim: names}, fill_value=absent, copy=False) for fit in fits]
    return xr.concat(fits, along, join="exact")


def _reported(fit: xr.Dataset, errors: Errors) -> xr.Dataset:
    """Warn of what the fits lack, and drop the variables that told of it."""
    error = fit["standard_error"]
    unknown = fit["coefficient"].isnull() & (error != np.inf)
    if (diagonal := unknown & fit["_diagonal"]).any():
        in_contrasts = (diagonal & (fit[TERM] == INTERCEPT)).any()
        way = " For one coefficient a pair, write '0 + origin:destination' and neither alone."
        warn(
            f"The data cannot show the coefficients of {cells(diagonal)}, which are NaN: their "
            "reference cell, or their own, is on the diagonal, which is left out. The fitted "
            f"values and the other terms hold.{way if in_contrasts else ''}",
            MissingDataWarning,
        )
    report_fit(error, fit["_stationary"], unknown & ~diagonal)
    errors.report(fit["_no_error"])
    if fit["_open"].any():
        warn(
            f"The known cells do not determine {cells(fit['_open'])}, which stay NaN. Use a "
            "formula with fewer terms.",
            MissingDataWarning,
        )
    return fit.drop_vars(["_stationary", "_no_error", "_open", "_diagonal"])


def fit_flow_regression(
    flows: xr.DataArray,
    formula: str,
    covariates: xr.Dataset | xr.DataArray | Mapping[str, xr.DataArray | float] | None = None,
    *,
    exposure: xr.DataArray | None = None,
    stayers: bool = False,
    errors: str | None = None,
    cluster: Cluster = None,
    draws: int | None = None,
    seed: Seed = None,
) -> xr.Dataset:
    """Poisson regression of flows, such as a gravity model.

    Categorical effects and their interactions are absorbed, so thousands of places are no burden.

    Parameters
    ----------
    flows
        Counts by `origin` and `destination`. Missing (NaN) cells are predicted.
    formula
        The right-hand side, in the dimensions and the covariates:
        "origin + destination + log(distance)". It is evaluated as Python code. A dimension
        besides origin, destination, age and those named gives one fit per slice.
    covariates
        By name, arrays over any of the dimensions of `flows`, or numbers; or one named array.
    exposure
        Person-years by `state`, for a log-rate model; or any offset by origin and destination.
    stayers
        Whether the diagonal takes part.
    errors
        "model", the default, takes the counts as Poisson, and warns if they vary more.
        "quasi-poisson" scales those errors by the dispersion; "robust" lets each cell have its
        own variance, and "jackknife" also allows for the pull of large cells on the fit;
        "clustered" lets the cells of a `cluster` be correlated.
    cluster
        A dimension, a covariate, or "pair" for the flows between two places in both directions.
        Use that where pairs repeat over years or ages.
        Several, as `["origin", "destination"]`, cluster in several ways at once.
    draws, seed
        With `draws`, `fitted` and `rates` come along `draw`, from normal draws of the coefficients
        with these errors. The same `seed` gives the same draws.

    Returns
    -------
    xarray.Dataset
        `coefficient` and `standard_error` by `term`, on the log scale, and their `covariance`;
        `fitted`; with person-years, `rates`; the figures of `goodness_of_fit`; `dispersion`, `df`,
        `aic`, `bic`, `converged`. A term with no finite maximum has an infinite error, and one
        that is not identified is NaN.

    Examples
    --------
    >>> flows = ms.datasets.us_regions().sel(year=1985)
    >>> size = flows.sum("origin")
    >>> fit = ms.fit_flow_regression(
    ...     flows, "origin + log(size)", {"size": size}, errors="quasi-poisson"
    ... ).sel(term="log(size)")
    >>> round(float(fit.coefficient), 2), round(float(fit.standard_error), 2)
    (1.8, 0.46)
    """
    asked = Errors(errors, cluster, draws, seed)
    counts = as_non_negative(flows, "flows").compute()
    require_dims(counts, "flows", *MATRIX)
    warn_unless_counts(counts, "flows", NEEDS_COUNTS)
    counts, base = _with_exposure(counts, exposure)
    table = _model_table(counts, base, _by_name(covariates), formula, asked.cluster)
    of_labels = {k: c.variable for k, c in counts.coords.items() if c.dims and k not in c.dims}
    counts, base = table[COUNT], table[EXPOSURE]
    keep = xr.DataArray(True) if stayers else ~same_place(counts)
    problem = "`flows` has moves where `exposure` is 0 or unknown"
    refuse(
        keep & (base.isnull() | (counts > 0) & (base == 0)), None, problem, "Correct the exposure."
    )
    named = {*USUAL, *re.findall(r"\w+", formula)}
    core = [dim for dim in counts.dims if dim in named]
    refuse(
        ~(keep & (base > 0) & counts.notnull()).any(core),
        None,
        "`flows` has no known count to fit",
        "Leave that part out.",
    )
    given = {name: table[name] for name in table if name not in (COUNT, EXPOSURE)}
    for k, labels in enumerate(asked.groupings(counts, core, given)):
        refuse(keep & labels.isnull(), None, "`cluster` is unknown", "Give every cell a cluster.")
        table[f"{CLUSTER}{k}"] = labels
    rates = exposure is not None and DESTINATION not in base.dims

    def by_slice(part: xr.Dataset) -> xr.Dataset:
        dim = next((dim for dim in part[COUNT].dims if dim not in named), None)
        if dim is None:
            with threads_for(part[COUNT].size):
                return fit_table(part, formula, keep, asked, rates=rates)
        fits = [by_slice(part.isel({dim: k}, drop=True)) for k in range(part.sizes[dim])]
        return _joined(fits, part[dim])

    fit = _reported(by_slice(table), asked).assign_coords(of_labels)
    return in_origin_order(fit).assign_attrs(formula=formula)
