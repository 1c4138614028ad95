"""The parameters of a fitted log-linear model in a chosen coding, and their standard errors."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from multistate.errors import MultistateError
from multistate.kernels.effects import LARGEST_DENSE, complete, effects
from multistate.kernels.stacks import Array
from multistate.kernels.tables import Margin, cross_products, spread_all
from multistate.labels.names import DESTINATION, ORIGIN
from multistate.spatial.frame import Frame, Term
from multistate.spatial.terms import PAIR


def _coded(
    frame: Frame,
    terms: Sequence[Term],
    factors: Sequence[Array],
    seen: Sequence[Array],
    references: Sequence[int | None],
) -> dict[Term, Array]:
    """Log parameters from the log factors of the margins. The map is linear."""
    found: dict[Term, Array] = {}
    for term, factor, live in zip(terms, factors, seen, strict=True):
        axes = [axis for axis, dim in enumerate(frame.core) if dim in term]
        if groups := [dim for dim in term if dim in frame.groups]:
            row, column = (frame.core.index(dim) for dim in (ORIGIN, DESTINATION))
            if PAIR in groups or {row, column} & set(axes):
                axes = sorted({*axes, row, column})
            else:  # Stayers over migrants; the migrants' own level joins the lower terms.
                places = np.arange(frame.shape[row]).reshape(frame.part(ORIGIN).codes.shape)
                stay = np.take_along_axis(factor, places[None], column + 1)
                factor, live = (x.take([0], row + 1).take([1], column + 1) for x in (factor, live))
                name = (ORIGIN, *(frame.core[axis] for axis in axes), groups[0])
                found[name] = stay - factor
        for part, values in effects(complete(factor, live), tuple(axes), references).items():
            name = tuple(frame.core[axis] for axis in part)
            found[name] = found.get(name, 0.0) + values
    return found


def parameters(
    frame: Frame,
    terms: Sequence[Term],
    margins: Sequence[Margin],
    logs: Array,
    fitted: Array,
    references: Sequence[int | None],
    *,
    standard_errors: bool,
) -> tuple[dict[Term, xr.DataArray], dict[Term, xr.DataArray]]:
    """Multiplicative parameters, and the standard errors of their logarithms.

    `fitted` is 0 in the cells that took no part in the fit.
    """
    positive = (fitted > 0).astype(float)
    seen = [margin.spread(margin.collect(margin.reduce(positive))) > 0 for margin in margins]
    factors = spread_all(np.where(np.isfinite(logs), logs, 0.0), margins)
    coded = _coded(frame, terms, factors, seen, references)

    def labelled(term: Term, values: Array, empty: float) -> xr.DataArray:
        dims = tuple(dim for dim in frame.core if dim in term)
        others = tuple(axis + 1 for axis, dim in enumerate(frame.core) if dim not in term)
        return frame.label(np.where(positive.any(axis=others, keepdims=True), values, empty), dims)

    values = {term: labelled(term, np.exp(log), 0.0) for term, log in coded.items()}
    if not standard_errors:
        return values, {}
    if logs.shape[1] > LARGEST_DENSE:
        raise MultistateError(
            f"Standard errors take a dense matrix over the model's {logs.shape[1]:,} parameters, "
            f"and the limit is {LARGEST_DENSE:,}. Use `resample` and `summarize_draws`."
        )
    errors = {term: np.empty_like(log) for term, log in coded.items()}
    for problem in range(frame.count):
        information = cross_products(fitted[problem], margins).toarray()
        scale = 1 / np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), np.inf))
        sizes, vectors = np.linalg.eigh(information * scale * scale[:, None])
        root = (vectors[:, sizes > 1e-11] / np.sqrt(sizes[sizes > 1e-11])).T * scale
        live = [mask[problem : problem + 1] for mask in seen]
        for term, spread in _coded(
            frame, terms, spread_all(root, margins), live, references
        ).items():
            errors[term][problem] = np.sqrt((spread**2).sum(axis=0))
    return values, {term: labelled(term, error, np.nan) for term, error in errors.items()}
