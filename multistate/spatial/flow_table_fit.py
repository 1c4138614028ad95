"""The regression of one table of flows: its rows, coefficients and predictions."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import MultistateError
from multistate.kernels.margins.absorbed_poisson import Basis, Poisson, fit_poisson, orthogonalised
from multistate.kernels.margins.absorption import Predictors
from multistate.kernels.margins.sampling_error import Sampling
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import DRAW, MATRIX, label
from multistate.regression.estimates import OTHER_TERM, TERM
from multistate.spatial.absorbed_design import AbsorbedDesign
from multistate.spatial.error_kinds import Errors, blanked, routes
from multistate.spatial.frame import same_place
from multistate.spatial.goodness import statistics

COUNT, EXPOSURE, CLUSTER = "_count", "_exposure", "_cluster"
WHOLE_COVARIANCE = 8000  # With more terms, only the covariates' columns of it are kept.
MOVED = 1e-6


def _spread(values: xr.DataArray, like: xr.DataArray) -> Array:
    """The values in the shape of `like`, whose labels they have, with no copy."""
    full = values.expand_dims([dim for dim in like.dims if dim not in values.dims])
    return np.broadcast_to(full.transpose(*like.dims).values, like.shape)


def _rows(table: xr.Dataset, cells: Array) -> pd.DataFrame:
    """The labels and the covariates of the cells in a mask."""
    like = table[COUNT]
    columns: dict[Any, Any] = {}
    for dim in like.dims:
        if dim in MATRIX or like[dim].dtype.kind not in "iuf":
            # Categorical, so that the reference category is the table's first.
            codes = xr.DataArray(np.arange(like.sizes[dim], dtype=np.int32), dims=[dim])
            labels = pd.Index(like[dim].values)
            columns[dim] = pd.Categorical.from_codes(_spread(codes, like)[cells], labels)
        else:
            columns[dim] = _spread(like[dim], like)[cells]
    for name, values in table.items():
        if name not in (COUNT, EXPOSURE) and not str(name).startswith(CLUSTER):
            plain = values.astype(object) if values.dtype.kind in "UST" else values
            columns[name] = _spread(plain, like)[cells]
    return pd.DataFrame(columns, copy=False)


def _change(mapping: Any, direction: Array) -> Array:
    """The sign of each term's change along a direction; 0 where that is round-off."""
    change, sizes = mapping @ direction, np.abs(direction)
    noise = abs(mapping) @ (MOVED * sizes + 1e-11 * sizes.max(initial=0))
    return np.asarray(np.sign(change) * (np.abs(change) > noise))


def _coefficients(
    design: AbsorbedDesign, whole: Basis, fit: Poisson, sampling: Sampling
) -> xr.Dataset:
    mapping = design.mapping
    unidentified = _change(mapping, whole.idle) != 0
    unidentified[design.dense] |= ~design.basis.identified
    unbounded = (_change(mapping, fit.basis.idle) != 0) & ~unidentified
    first, second = _change(mapping, fit.emptied), _change(mapping, fit.runaway)
    way = np.where(first != 0, first, second)
    limit = np.where(unbounded & (way != 0), np.copysign(np.inf, way), np.nan)
    lost, mapping = unidentified | unbounded, (mapping @ fit.basis.back).tocsr()

    names = np.array(design.terms, dtype=object)
    wanted = np.full(len(names), len(names) <= WHOLE_COVARIANCE)
    wanted[design.dense] = True
    variances, matrix = sampling.covariance(mapping, wanted)
    no_error = np.isnan(variances) & ~lost
    variances[unidentified], variances[unbounded] = np.nan, np.inf
    matrix = blanked(matrix, lost | no_error, wanted)
    matrix[wanted, np.arange(matrix.shape[1])] = variances[wanted]
    return xr.Dataset(
        {
            "coefficient": (TERM, np.where(lost, limit, mapping @ fit.parameters)),
            "standard_error": (TERM, np.sqrt(variances)),
            "covariance": ((TERM, OTHER_TERM), matrix),
            "_no_error": (TERM, no_error),
        },
        {TERM: design.terms, OTHER_TERM: names[wanted].tolist()},
    )


class _Predictions:
    """Rates in all cells that take part, those without a count included."""

    def __init__(self, fit: Poisson, whole: Basis, keep: Array, seen: Array) -> None:
        self.fit, self.whole = fit, whole
        self.blank = np.where(keep & ~seen, np.nan, 0.0)
        self.live = seen.copy()
        self.live[seen] = fit.live
        self.others: list[tuple[Array, Predictors, Array]] = []

    def add(self, cells: Array, predictors: Predictors) -> None:
        """Predict these cells too: 0 in a category that has no moves, NaN if they are open."""
        known, firm = (
            np.abs(predictors.times(basis.idle)) < MOVED for basis in (self.whole, self.fit.basis)
        )
        empty = known & (predictors.times(self.fit.emptied) < 0)
        self.others.append((cells, predictors, np.select([firm, empty], [1.0, 0.0], np.nan)))

    def at(self, parameters: Array) -> Array:
        """The table of rates."""
        rates = self.blank.copy()
        with np.errstate(over="ignore"):
            rates[self.live] = np.exp(self.fit.basis.predictors.times(parameters))
            for cells, predictors, factor in self.others:
                logs = predictors.times(self.fit.basis.back @ parameters)
                rates[cells] = np.exp(np.where(factor == 1, logs, 0.0)) * factor
        return rates

    def drawn(self, errors: Iterable[Array]) -> Array:
        """Tables by draw."""
        return np.stack([self.at(self.fit.parameters + error) for error in errors])


def _figures(counts: Array, fit: Poisson, rank: int) -> dict[str, float]:
    from scipy.special import gammaln, xlogy

    live = counts[fit.live]
    misfit = -2 * (
        xlogy(live, fit.means).sum() - fit.means.sum() - gammaln(live[live > 0] + 1).sum()
    )
    return {
        "df": len(counts) - rank,
        "aic": misfit + 2 * rank,
        "bic": misfit + np.log(len(counts)) * rank,
        "converged": fit.stationary and not fit.runaway.any(),
        "_stationary": fit.stationary,
    }


def fit_table(
    table: xr.Dataset, formula: str, keep: xr.DataArray, errors: Errors, *, rates: bool
) -> xr.Dataset:
    """Fit the cells to `keep`. Variables that start with "_" are for the caller to warn of."""
    like = table[COUNT]
    exposure, kept = _spread(table[EXPOSURE], like), _spread(keep, like)
    inside = kept & (exposure > 0)
    seen = inside & ~np.isnan(like.values)
    design, counts = AbsorbedDesign(formula, _rows(table, seen)), like.values[seen]
    whole = orthogonalised(design.predictors)
    design.refuse_redundant(whole.tied)
    fit = fit_poisson(design.predictors, whole, counts, np.log(exposure[seen]))

    predictions = _Predictions(fit, whole, kept, seen)
    if (missing := inside & ~seen).any():
        predictions.add(missing, design.at(_rows(table, missing)))
    if rates and (unexposed := kept & ~inside).any():
        with suppress(MultistateError):  # They need no covariates, but without have no rate.
            predictions.add(unexposed, design.at(_rows(table, unexposed)))
    clusters = [
        pd.factorize(_spread(table[f"{CLUSTER}{k}"], like)[predictions.live])[0]
        for k in range(len(errors.cluster))
    ]
    sampling, dispersion = errors.sampling(
        fit.basis.predictors, fit.information, counts[fit.live], fit.means, clusters
    )
    if (route := routes(like, like.dims)) is not None:
        codes = _spread(route, like)[predictions.live]
        errors.note_routes(codes, counts[fit.live], fit.means, clusters)
    result = _coefficients(design, whole, fit, sampling)
    diagonal = design.on_diagonal(*(like[dim].values for dim in MATRIX))
    result["_diagonal"] = TERM, diagonal & (not keep.all())
    del design, clusters  # Room for the figures of a large table.

    rate = like.copy(data=predictions.at(fit.parameters))
    fitted = (rate * exposure).where(inside, 0.0)
    result["_open"] = (rate if rates else fitted).isnull()
    result.update(statistics(like.where(seen), fitted, like.dims))
    result.update({"dispersion": dispersion, **_figures(counts, fit, whole.rank)})
    if errors.draws:
        rate = rate.expand_dims({DRAW: np.arange(errors.draws)})
        rate = rate.copy(data=predictions.drawn(sampling.draws(errors.draws, errors.random)))
        fitted = (rate * exposure).where(inside, 0.0)
    result["fitted"] = label(fitted, "fitted")
    if rates:
        result["rates"] = label(rate.where(~same_place(like), 0.0), "rates", units="1/year")
    return result
