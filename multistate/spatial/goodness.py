"""How well one table predicts another."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from multistate.labels.align import require_dims
from multistate.labels.checks import as_non_negative
from multistate.labels.intake import Amount, take_in
from multistate.spatial.companions import in_same_detail
from multistate.spatial.frame import USUAL, in_origin_order


def squared_correlation(a: xr.DataArray, b: xr.DataArray, dims: Sequence[Hashable]) -> xr.DataArray:
    """R² over the cells that both know; NaN if either is constant but for round-off."""
    both = a.notnull() & b.notnull()
    count = both.sum(dims).clip(min=1)
    x, y = (v.where(both) - v.where(both).sum(dims) / count for v in (a, b))
    first, second = ((v**2).sum(dims) for v in (x, y))
    varied = (first > 1e-24 * (a.where(both) ** 2).sum(dims)) & (
        second > 1e-24 * (b.where(both) ** 2).sum(dims)
    )
    return (x * y).sum(dims) ** 2 / (first * second).where(varied)


def statistics(
    observed: xr.DataArray, fitted: xr.DataArray, dims: Sequence[Hashable]
) -> dict[str, xr.DataArray]:
    """The figures of `goodness_of_fit` over the cells in which `observed` is not NaN."""
    from scipy.special import rel_entr

    used = observed.notnull()

    def added(values: xr.DataArray) -> xr.DataArray:
        return values.where(used, 0.0).sum(dims, skipna=False).where(used.any(dims))

    entropy, gap = xr.apply_ufunc(rel_entr, observed, fitted), observed - fitted
    with np.errstate(divide="ignore"):
        residual = gap / (fitted**0.5).where(gap != 0, 1.0)
    return {
        "g2": 2 * added(entropy),
        "deviance": 2 * added((entropy - gap).clip(min=0)),
        "pearson": added(residual**2),
        "r2": squared_correlation(observed, fitted, dims),
        "misplaced": added(abs(gap)) / 2 / added(observed).where(added(observed) > 0),
        "residuals": residual,
    }


def goodness_of_fit(
    observed: xr.DataArray, fitted: xr.DataArray, *, dims: Sequence[Hashable] | None = None
) -> xr.Dataset:
    """Compare an estimated table with the observed one.

    Cells that are 0 in both, such as an empty diagonal, and unobserved (NaN) cells are left out.

    Parameters
    ----------
    observed, fitted
        Counts. Both are added up to the age groups and sexes that they have in common.
    dims
        The dimensions to compare over, by default `origin`, `destination` and `age`. Any other
        gives figures for each slice.

    Returns
    -------
    xarray.Dataset
        `g2`, 2 Σ n ln(n / fitted), which can be negative if the totals differ; the Poisson
        `deviance`, which cannot; `pearson` X² and its `residuals`; `r2`, the squared correlation;
        and `misplaced`, half the summed absolute error over the total.

    Examples
    --------
    Five of 50 moves are in the wrong cell, and X² is 5² / 25 + 5² / 25:

    >>> states = ["town", "country"]
    >>> observed = xr.DataArray([[0, 30], [20, 0]], {"origin": states, "destination": states})
    >>> fit = ms.goodness_of_fit(observed, observed.copy(data=[[0, 25], [25, 0]]))
    >>> float(fit.misplaced), float(fit.pearson)
    (0.1, 2.0)
    """
    observed, fitted = in_same_detail(
        observed=as_non_negative(observed, "observed").compute(),
        fitted=as_non_negative(fitted, "fitted").compute(),
    )
    observed, fitted = take_in(observed=Amount(in_origin_order(observed)), fitted=Amount(fitted))
    fitted = fitted.reset_coords(drop=True)
    over = [d for d in USUAL if d in (*observed.dims, *fitted.dims)] if dims is None else list(dims)
    require_dims(observed, "observed", *over)
    require_dims(fitted, "fitted", *over)
    return xr.Dataset(statistics(observed.where((observed != 0) | (fitted != 0)), fitted, over))
