"""The regression that stands in for corridors which neither side reports."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from multistate.errors import MultistateError, MultistateWarning
from multistate.labels.align import on_diagonal
from multistate.labels.checks import report_unused
from multistate.labels.intake import take_in
from multistate.labels.names import AGE
from multistate.regression.design_matrix import uses
from multistate.relay import muted
from multistate.spatial.companions import picked_for
from multistate.spatial.flow_regression import fit_flow_regression

Covariates = xr.Dataset | Mapping[str, xr.DataArray | float] | None
USUAL_FORMULA = "origin + destination"


def regressed(
    flows: xr.DataArray, formula: str | None, covariates: Covariates, pool: Sequence[Hashable]
) -> tuple[xr.DataArray, float]:
    """The fitted flows, and the ratio of the errors' variance to that of the residuals."""
    if not isinstance(covariates, Mapping | None):
        raise MultistateError(
            "`covariates` must give each DataArray the name that `formula` uses, as in "
            "`{'distance': array}`."
        )
    between = ~on_diagonal(flows)
    if not (flows.isnull() & between).any():
        for name, value in {"formula": formula, "covariates": covariates}.items():
            if value is not None:
                report_unused(name, "every corridor is reported")
        return flows, np.nan
    terms = USUAL_FORMULA if formula is None else formula
    for key, values in (covariates or {}).items():
        if not uses(terms, str(key)):
            report_unused(f"covariates[{key!r}]", "`formula` does not name it")
        elif isinstance(values, xr.DataArray):  # For its warnings, which are muted below.
            take_in("sent", sent=flows, **{f"covariates[{key!r}]": picked_for(values, flows)})
    for dim in flows.dims:
        if dim in (*pool, AGE) and flows.sizes[dim] > 1 and not uses(terms, str(dim)):
            terms += f" + C({dim})"
    with muted(MultistateWarning):  # Of coefficients and their errors, which are not used.
        fit = fit_flow_regression(flows, terms, covariates)
    df = float(fit["df"].sum())
    inflation = float((flows.notnull() & between).sum()) / df if df > 0 else np.nan
    return fit["fitted"].sel(flows.indexes).transpose(*flows.dims), inflation
