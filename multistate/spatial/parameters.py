"""The parameters of a fitted log-linear model in a chosen coding, and their standard errors."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from multistate.errors import MissingDataWarning, MultistateError, warn
from multistate.kernels.margins.contingency import Margin, cross_products, spread_all
from multistate.kernels.margins.effects import LARGEST_DENSE, complete, effects
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import DESTINATION, ORIGIN, cells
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


def warn_of_empty_reference(fit: xr.Dataset, names: Sequence[str]) -> None:
    """Warn if some of the named parameters are NaN in a fit that has a result."""
    for name in names:
        if (undefined := fit[name].isnull() & fit["converged"]).any():
            warn(
                f"A reference category has no one in it, so parameters such as {name} are NaN "
                f"({cells(undefined)}). The fitted values hold. Choose another reference.",
                MissingDataWarning,
            )
            return


def parameters(
    frame: Frame,
    terms: Sequence[Term],
    margins: Sequence[Margin],
    logs: Array,
    fitted: Array,
    used: Array,
    references: Sequence[int | None],
    *,
    standard_errors: bool,
) -> tuple[dict[Term, xr.DataArray], dict[Term, xr.DataArray]]:
    """Multiplicative parameters, and the standard errors of their logarithms.

    `fitted` is 0 outside the `used` cells. A ratio to a category with no one in it is NaN.
    """
    positive = fitted > 0

    def entries_with(cells: Array) -> list[Array]:
        return [m.spread(m.collect(m.reduce(cells.astype(float)))) > 0 for m in margins]

    seen = entries_with(positive)
    factors = spread_all(np.where(np.isfinite(logs), logs, 0.0), margins)
    coded = _coded(frame, terms, factors, seen, references)

    if any(at is not None for at in references) and (used & ~positive).any():
        # A parameter that depends on the factor of an empty margin has no finite value.
        noise = spread_all(np.random.default_rng(0).uniform(1, 2, logs.shape), margins)
        shifts = [np.where(live, 0.0, shift) for live, shift in zip(seen, noise, strict=True)]
        for term, change in _coded(frame, terms, shifts, entries_with(used), references).items():
            coded[term] = np.where(np.abs(change) > 1e-9, np.nan, coded[term])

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
    return values, {
        term: labelled(term, error + 0 * coded[term], np.nan) for term, error in errors.items()
    }
