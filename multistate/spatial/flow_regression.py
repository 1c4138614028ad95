"""Poisson and log-rate regression of flows on covariates."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import ConvergenceWarning, warn
from multistate.labels.align import as_by_origin, require_dims
from multistate.labels.checks import as_non_negative, refuse, report_unused
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import DESTINATION, MATRIX, label
from multistate.regression.formulas import design
from multistate.spatial.companions import picked_for, warn_unless_counts, with_offset
from multistate.spatial.frame import USUAL, in_origin_order, same_place
from multistate.spatial.goodness import statistics
from multistate.spatial.loglinear import NEEDS_COUNTS


def _fit_one(table: xr.Dataset, formula: str, keep: xr.DataArray) -> xr.Dataset:
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    like = table["_count"]
    rows = table.to_dataframe(dim_order=like.dims).reset_index()
    for dim in like.dims:  # So that the reference category is the table's first.
        if dim in MATRIX or like[dim].dtype.kind not in "iuf":
            rows[dim] = pd.Categorical(rows[dim], categories=like[dim].values)
    inside = keep.broadcast_like(like).transpose(*like.dims).values.ravel() & (
        rows["_exposure"] > 0
    )
    rows = rows[inside]
    counts, offset = rows.pop("_count").to_numpy(), np.log(rows.pop("_exposure").to_numpy())
    seen = ~np.isnan(counts)
    matrix = design(formula, rows[seen])
    fit = GLM(counts[seen], matrix.to_numpy(dtype=float), Poisson(), offset=offset[seen]).fit(
        tol=1e-11, rtol=1e-12
    )
    if not fit.converged:
        warn(
            "The regression did not converge. Look for an empty row or column.", ConvergenceWarning
        )
    expected = np.zeros(like.size)
    everywhere = design(matrix.model_spec, rows, fitting=False).to_numpy(dtype=float)
    expected[inside] = np.exp(everywhere @ fit.params + offset)
    fitted = like.copy(data=expected.reshape(like.shape))
    terms = {"term": list(matrix.columns)}
    return xr.Dataset(
        {
            "coefficient": xr.DataArray(fit.params, terms),
            "standard_error": xr.DataArray(fit.bse, terms),
            "fitted": label(fitted, "fitted"),
            **statistics(like.where(fitted > 0), fitted, like.dims),
            "df": int(fit.df_resid),
            "aic": fit.aic,
            "bic": fit.bic_llf,
            "converged": bool(fit.converged),
        }
    )


def _with_exposure(counts: xr.DataArray, exposure: xr.DataArray | None) -> list[xr.DataArray]:
    base = as_non_negative(1.0 if exposure is None else exposure, "exposure").compute()
    if DESTINATION in base.dims or not isinstance(exposure, xr.DataArray):
        return with_offset(counts, base, "flows", "exposure")
    years = Amount(as_by_origin(base, "exposure"), base_of="flows")
    return take_in(flows=Amount(counts), exposure=years)


def _model_table(
    counts: xr.DataArray, base: xr.DataArray, covariates: Mapping[Any, xr.DataArray], formula: str
) -> xr.Dataset:
    """The counts, the exposure and the covariates, with the same labels."""
    named = {}
    for name, values in covariates.items():
        if not re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", formula):
            report_unused(f"covariates[{name!r}]", "`formula` does not name it")
        named[f"covariates[{name!r}]"] = picked_for(values, counts)
    counts, *others = take_in("flows", flows=counts, **named)
    for name, array in zip(["exposure", *named], [base, *others], strict=True):
        require_dims(counts, f"flows (to go with `{name}`)", *array.dims)
    columns = {"_count": counts.astype(float), "_exposure": base}
    columns |= dict(zip(map(str, covariates), others, strict=True))
    return xr.Dataset({k: v.compute().reset_coords(drop=True) for k, v in columns.items()})


def fit_flow_regression(
    flows: xr.DataArray,
    formula: str,
    covariates: xr.Dataset | Mapping[str, xr.DataArray] | None = None,
    *,
    exposure: xr.DataArray | None = None,
    stayers: bool = False,
) -> xr.Dataset:
    """Poisson regression of flows, such as a gravity model, on statsmodels.

    Parameters
    ----------
    flows
        Counts by `origin` and `destination`. Missing (NaN) cells are predicted.
    formula
        The right-hand side, in the dimensions and the covariates:
        "origin + destination + log(distance)". It is evaluated as Python code. A dimension
        besides origin, destination, age and those named gives one fit per slice.
    covariates
        Arrays over any of the dimensions of `flows`.
    exposure
        Person-years by `state`, for a log-rate model; or any offset by origin and destination.
    stayers
        Whether the diagonal takes part.

    Returns
    -------
    xarray.Dataset
        `coefficient` and `standard_error` by `term`, on the log scale; `fitted`; the figures of
        `goodness_of_fit`; `df`, `aic`, `bic`, `converged`.
    """
    counts = as_non_negative(flows, "flows").compute()
    require_dims(counts, "flows", *MATRIX)
    warn_unless_counts(counts, "flows", NEEDS_COUNTS)
    counts, base = _with_exposure(counts, exposure)
    table = _model_table(counts, base, covariates or {}, formula)
    counts, base = table["_count"], table["_exposure"]
    keep = xr.DataArray(True) if stayers else ~same_place(counts)
    problem = "`flows` has moves where `exposure` is 0 or unknown"
    refuse(
        keep & (base.isnull() | (counts > 0) & (base == 0)), None, problem, "Correct the exposure."
    )
    named = {*USUAL, *re.findall(r"\w+", formula)}

    def by_slice(part: xr.Dataset) -> xr.Dataset:
        dim = next((dim for dim in part["_count"].dims if dim not in named), None)
        if dim is None:
            return _fit_one(part, formula, keep)
        fits = [by_slice(part.isel({dim: k}, drop=True)) for k in range(part.sizes[dim])]
        return xr.concat(fits, part[dim], join="exact")

    return in_origin_order(by_slice(table)).assign_attrs(formula=formula)
