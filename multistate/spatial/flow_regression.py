"""Poisson and log-rate regression of flows on covariates."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import ConvergenceWarning, warn
from multistate.labels.align import align, as_by_origin, require_dims
from multistate.labels.checks import as_non_negative, refuse
from multistate.labels.names import DESTINATION, MATRIX, label
from multistate.regression.formulas import design
from multistate.spatial.frame import USUAL, same_place
from multistate.spatial.goodness import statistics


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
    counts = as_non_negative(flows, "flows")
    require_dims(counts, "flows", *MATRIX)
    base = as_non_negative(1.0 if exposure is None else exposure, "exposure")
    arrays = {
        "flows": counts,
        "exposure": base if DESTINATION in base.dims else as_by_origin(base, "exposure"),
    }
    arrays |= {str(name): values for name, values in (covariates or {}).items()}
    counts, base, *others = (array.compute().reset_coords(drop=True) for array in align(**arrays))
    for name, array in zip(arrays, [counts, base, *others], strict=True):
        require_dims(counts, f"flows (to go with `{name}`)", *array.dims)
    keep = xr.DataArray(True) if stayers else ~same_place(counts)
    problem = "`flows` has moves where `exposure` is 0 or unknown"
    refuse(
        keep & (base.isnull() | (counts > 0) & (base == 0)), None, problem, "Correct the exposure."
    )
    table = xr.Dataset(
        {
            "_count": counts.astype(float),
            "_exposure": base,
            **dict(zip(list(arrays)[2:], others, strict=True)),
        }
    )
    named = {*USUAL, *re.findall(r"\w+", formula)}

    def by_slice(part: xr.Dataset) -> xr.Dataset:
        dim = next((dim for dim in part["_count"].dims if dim not in named), None)
        if dim is None:
            return _fit_one(part, formula, keep)
        fits = [by_slice(part.isel({dim: k}, drop=True)) for k in range(part.sizes[dim])]
        return xr.concat(fits, part[dim], join="exact")

    return by_slice(table).assign_attrs(formula=formula)
