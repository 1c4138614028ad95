"""The parameters of a fitted log-linear model in a chosen coding, and their covariance."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from multistate.errors import ConvergenceWarning, MissingDataWarning, warn
from multistate.kernels.margins.contingency import (
    Margin,
    add_spread,
    solve_normal,
    spread_all,
    sum_margins,
)
from multistate.kernels.margins.effects import complete, effects
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import DESTINATION, ORIGIN, cells, listing
from multistate.regression.estimates import OTHER_TERM, TERM
from multistate.spatial.frame import Frame, Term
from multistate.spatial.terms import DIAGONAL, PAIR

FINITE, EMPTY, NO_REFERENCE, OPEN, STRUCTURAL = range(5)  # What the table says of a parameter.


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


def _entries_with(cells: Array, margins: Sequence[Margin]) -> list[Array]:
    return [m.spread(m.collect(m.reduce(cells.astype(float)))) > 0 for m in margins]


def _idle(positive: Array, margins: Sequence[Margin], start: Array) -> Array:
    """A random change of the log factors, by (problem, entry), that moves no positive cell."""
    weights = positive.astype(float)
    right = np.hstack(sum_margins(weights * add_spread(start, margins), margins))
    return start - solve_normal(weights, margins, right, damping=1e-13, tolerance=1e-12)


@dataclass
class Coded:
    """The parameters of fits whose `positive` cells, by (problem, ...), are among those `used`."""

    frame: Frame
    terms: Sequence[Term]
    margins: Sequence[Margin]
    references: Sequence[int | None]
    positive: Array
    used: Array

    def _of(self, factors: Sequence[Array], cells: Array) -> dict[Term, Array]:
        seen = _entries_with(cells, self.margins)
        return _coded(self.frame, self.terms, factors, seen, self.references)

    def _any(self, cells: Array, term: Term) -> Array:
        """For each parameter of a term, whether it bears on any of these cells."""
        core = self.frame.core
        others = [axis + 1 for axis, dim in enumerate(core) if dim not in term]
        if not term or term[-1] in core:
            return np.asarray(cells.any(axis=tuple(others), keepdims=True))
        row, column = (self.frame.part(dim).codes for dim in (ORIGIN, DESTINATION))
        others += [] if term[-1] == DIAGONAL else [core.index(ORIGIN) + 1]
        staying = (cells & (row == column)).any(axis=tuple(others), keepdims=True)
        return np.asarray(staying & (row >= 0))

    def values(self, logs: Array) -> tuple[dict[Term, Array], dict[Term, Array]]:
        """Multiplicative parameters from the log factors, and the state of each."""
        noise = np.random.default_rng(0).uniform(1, 2, logs.shape)
        factors = spread_all(np.where(np.isfinite(logs), logs, 0.0), self.margins)
        coded, moved, shifted = self._of(factors, self.positive), {}, {}
        if len(self.terms) > 1 and (self.frame.groups or not self.positive.all()):
            idle = spread_all(_idle(self.positive, self.margins, noise), self.margins)
            moved = self._of(idle, self.positive)
        if any(at is not None for at in self.references) and (self.used & ~self.positive).any():
            # A parameter that depends on the factor of an empty margin has no finite value.
            seen = _entries_with(self.positive, self.margins)
            shifts = zip(seen, spread_all(noise, self.margins), strict=True)
            shifted = self._of([np.where(live, 0.0, shift) for live, shift in shifts], self.used)
        values, states = {}, {}
        for term, log in coded.items():
            causes = {
                STRUCTURAL: ~self._any(self.used, term),
                EMPTY: ~self._any(self.positive, term),
                NO_REFERENCE: np.abs(shifted.get(term, 0.0)) > 1e-9,
                OPEN: np.abs(moved.get(term, 0.0)) > 1e-6,
            }
            state = states[term] = np.select(list(causes.values()), list(causes), FINITE)
            lost = np.where((state == EMPTY) | (state == STRUCTURAL), 0.0, np.nan)
            values[term] = np.where(state == FINITE, np.exp(log), lost)
        return values, states

    def mapping(self, problem: int, order: Sequence[int], states: Mapping[Term, Array]) -> Array:
        """The log parameters of `states` by (parameter, entry), with the margins in `order`."""
        margins, terms = [self.margins[k] for k in order], [self.terms[k] for k in order]
        units = spread_all(np.eye(sum(margin.size for margin in margins)), margins)
        seen = _entries_with(self.positive[problem : problem + 1], margins)
        coded = _coded(self.frame, terms, units, seen, self.references)
        parts = [np.where(state[problem] == FINITE, coded[t], 0.0) for t, state in states.items()]
        return np.hstack([part.reshape(len(part), -1) for part in parts]).T

    def label(self, term: Term, values: Array) -> xr.DataArray:
        """One term's array, over the problems and its own dimensions."""
        return self.frame.label(values, tuple(dim for dim in self.frame.core if dim in term))


def warn_of_parameters(states: Mapping[str, xr.DataArray], *, with_errors: bool) -> None:
    """Name the parameters that have no finite value. A plain 0 is named only `with_errors`."""

    def named(state: int) -> str:
        found = [name for name, values in states.items() if (values == state).any()]
        more = f", and some of {listing(found[1:])}" if found[1:] else ""
        return f"{found[0]} ({cells(states[found[0]] == state)}){more}" if found else ""

    if some := named(NO_REFERENCE):
        warn(
            f"A reference category has no one in it, so these parameters are NaN: {some}. "
            "The fitted values hold. Choose another reference.",
            MissingDataWarning,
        )
    if some := named(OPEN):
        warn(
            f"The data do not determine these parameters, which are NaN: {some}. The fitted "
            "values hold. Use a model with fewer terms, or merge categories.",
            MissingDataWarning,
        )
    if with_errors and (some := named(EMPTY)):
        warn(
            f"No one is counted for these parameters, so they are 0 and have no error: {some}. "
            "The others rest on the remaining cells. Merge categories, or use fewer terms.",
            ConvergenceWarning,
        )


def named_covariance(covariance: xr.DataArray, places: Mapping[str, xr.DataArray]) -> xr.DataArray:
    """The covariance by terms such as "OA[South, 20]", from each parameter's place in it."""
    batch: Sequence[Hashable] = covariance.dims[:-2]
    names, columns = [], []
    for name, place in places.items():
        own = [dim for dim in place.dims if dim not in batch]
        for labels in itertools.product(*(place[dim].values for dim in own)):
            names.append(f"{name}[{', '.join(map(str, labels))}]" if own else name)
        columns.append(place.transpose(*batch, *own).values.reshape(*covariance.shape[:-2], -1))
    at = np.concatenate(columns, axis=-1)
    absent, at = np.isnan(at), np.nan_to_num(at).astype(np.intp)
    matrix = np.take_along_axis(covariance.values, at[..., :, None], axis=-2)
    matrix = np.take_along_axis(matrix, at[..., None, :], axis=-1)
    matrix[absent[..., :, None] | absent[..., None, :]] = np.nan
    coords = {**covariance.coords, TERM: names, OTHER_TERM: names}
    return xr.DataArray(matrix, coords, covariance.dims)
