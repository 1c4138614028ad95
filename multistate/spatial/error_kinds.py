"""The errors that a model of flows is asked for, and what must be said of them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, MissingDataWarning, warn
from multistate.kernels.margins.absorption import Normal, Predictors
from multistate.kernels.margins.contingency import Margin
from multistate.kernels.margins.sampling_error import (
    Sampling,
    clustered,
    left_out,
    leverages,
    renumbered,
)
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import nearest_hint
from multistate.labels.names import DRAW, MATRIX, cells, listing, show
from multistate.regression.covariances import (
    ERRORS,
    FEW_CLUSTERS,
    check_clusters,
    dispersion,
    kind_of_errors,
)
from multistate.regression.estimates import generator
from multistate.spatial.frame import same_place
from multistate.spatial.terms import PAIR

Cluster = Hashable | Sequence[Hashable] | None
Seed = int | np.random.Generator | None
MISLEADING = 1.25  # At this dispersion a 95% interval covers 92%.


def _pairs(table: xr.DataArray) -> xr.DataArray:
    """A code for each pair of places, the same in both directions; by label, so for any shape."""
    origins, ends = (table[dim].to_index() for dim in MATRIX)
    places = origins.union(ends, sort=False)
    row, column = places.get_indexer(origins)[:, None], places.get_indexer(ends)
    return xr.DataArray(
        np.minimum(row, column) * len(places) + np.maximum(row, column), dims=MATRIX
    )


def routes(table: xr.DataArray, dims: Sequence[Hashable]) -> xr.DataArray | None:
    """A code for each origin and destination, if they repeat along `dims` and can be clusters."""
    if not set(MATRIX) < set(dims):
        return None
    pairs = _pairs(table)
    if len(np.unique(pairs.values[~same_place(table).values])) < FEW_CLUSTERS:
        return None
    return pairs.copy(data=np.arange(pairs.size).reshape(pairs.shape))


def _within(inner: Array, outer: Array) -> bool:
    """Whether each group of the `inner` codes, by (cell), lies in one of the `outer`."""
    home = np.zeros(inner.max(initial=0) + 1, dtype=outer.dtype)
    home[inner] = outer
    return bool((home[inner] == outer).all())


def _go_together(residuals: Array, codes: Array) -> bool:
    """Whether the groups' sums vary surely more than if signs were random, and enough to matter."""
    sums, squares, fourths = (np.bincount(codes, residuals**power) for power in (1, 2, 4))
    excess, variance = (sums**2 - squares).sum(), 2 * (squares**2 - fourths).sum()
    return bool(excess > (MISLEADING - 1) * squares.sum() and excess**2 > 16 * variance)


def _beyond_chance(residuals: Array, means: Array, df: int) -> bool:
    """Pearson's test, damped so that one move in a cell that expects 0.001 does not decide it."""
    from scipy.special import chdtri

    expected = df * np.mean(means / (means + 1))
    return bool((residuals**2 / (means + 1)).sum() > chdtri(max(expected, 1), 1e-4))


def _large_stray_further(residuals: Array, means: Array, groups: Margin | None) -> bool:
    """Whether the dispersion is clearly more when cells count by their size than when alike."""
    variances = means
    if groups is not None:
        variances = means * (1 - means / np.bincount(groups.codes, means)[groups.codes])
    varied = variances > 1e-9 * means
    squares, variances = residuals[varied] ** 2, variances[varied]
    return bool(squares.sum() / variances.sum() > 1.3 * np.mean(squares / variances))


class Errors:
    """The arguments on errors and draws. It notes what the slices' fits show, to say it once."""

    def __init__(self, errors: str | None, cluster: Cluster, draws: int | None, seed: Seed) -> None:
        names = list(cluster) if isinstance(cluster, list | tuple) else [cluster]
        names = [name for name in dict.fromkeys(names) if name is not None]
        self.kind = kind_of_errors(errors, tuple(names) or None, offered=(*ERRORS, "jackknife"))
        self.named = errors is not None or bool(names)
        self.cluster: list[Any] = names if self.kind == "clustered" else []
        self.draws, self.random = generator(draws, seed)
        self._dispersions: list[float] = []
        self._uneven = self._paired = False
        self._clusters: list[int] = []
        self._nested: dict[Hashable, None] = {}

    def groupings(
        self,
        table: xr.DataArray,
        dims: Sequence[Hashable],
        covariates: Mapping[Any, xr.DataArray] | None = None,
    ) -> list[xr.DataArray]:
        """The labels of the clusters, for fits that each span `dims` of `table`."""
        if self.draws and DRAW in table.dims:
            raise LabelError("The input already has a `draw` dimension. Leave out `draws`.")
        offered = {dim: xr.DataArray(np.arange(table.sizes[dim]), dims=[dim]) for dim in dims}
        offered |= covariates or {}
        names = [*offered, *([PAIR] if set(MATRIX) <= set(dims) else [])]
        way = f"Set `cluster` to one or more of {listing(names)}, or `errors` to 'robust'."
        way = way if names else "Set `errors` to 'robust'."
        if self.kind == "clustered" and not self.cluster:
            raise LabelError(f"Clustered errors need clusters. {way}")
        for name in self.cluster:
            if name in table.dims and name not in names:
                raise LabelError(f"Each {name} has a fit of its own, so it is no cluster. {way}")
            if name not in names:
                raise LabelError(
                    f"`cluster` cannot be {show(name)}{nearest_hint(name, names)}. {way}"
                )
        return [offered[name] if name in offered else _pairs(table) for name in self.cluster]

    def sampling(
        self,
        predictors: Predictors,
        information: Normal,
        counts: Array,
        means: Array,
        clusters: Sequence[Array],
        groups: Margin | None = None,
    ) -> tuple[Sampling, float]:
        """One fit's error and its dispersion, from the cells that it leaves positive.

        `groups` is the effect that fixes a logit's persons at risk: its cells are one observation.
        """
        df, residuals = len(counts) - information.rank, counts - means
        spread = dispersion(counts, means, df)
        found = Sampling(predictors, information, means, residuals)
        if self.kind == "model":
            if spread > MISLEADING and _beyond_chance(residuals, means, df):
                self._dispersions.append(spread)
                self._uneven |= _large_stray_further(residuals, means, groups)
        elif self.kind == "quasi-poisson" or df <= 0:
            found.scale = spread
        elif self.kind != "clustered":
            if self.kind == "jackknife":
                leverage = leverages(predictors, information, means)
                found.residuals = left_out(residuals, leverage, groups)
            found.units = [(1.0, groups or Margin(np.arange(len(counts)), len(counts)))]
        else:
            groupings = [renumbered(codes) for codes in clusters]
            self._note(groupings, [e for e in predictors.effects if e is not groups])
            found.units = clustered(groupings)
        return found, spread

    def _note(self, groupings: Sequence[Margin], effects: Sequence[Margin]) -> None:
        for name, grouping in zip(self.cluster, groupings, strict=True):
            self._clusters.append(grouping.size)
            if any(_within(effect.codes, grouping.codes) for effect in effects):
                self._nested[name] = None

    def note_routes(
        self, codes: Array, counts: Array, means: Array, clusters: Sequence[Array]
    ) -> None:
        """Note if the residuals of each of the `routes` go together, and no cluster holds them."""
        residuals = (counts - means) / np.sqrt(means)
        if (residuals**2).sum() > 1e-6 and not any(_within(codes, own) for own in clusters):
            self._paired |= _go_together(residuals, codes)

    def report(self, unknown: xr.DataArray) -> None:
        """Warn of errors that mislead, and of those that are `unknown`, which are NaN."""
        if self._clusters:
            check_clusters(min(self._clusters))
        paired = "The residuals of each pair of places go together"
        by_pair = f"Set `cluster` to '{PAIR}', and leave out `errors`."
        if self._paired and not self._dispersions:
            warn(f"{paired}, so these errors can be far too small. {by_pair}", AssumptionWarning)
        if self._dispersions:
            worst = max(self._dispersions)
            up_to = "up to " if len(self._dispersions) > 1 else ""
            way = (
                "Large flows stray furthest, so set `errors` to 'jackknife'; 'quasi-poisson' and "
                "'robust' mend only part of it."
                if self._uneven
                else "Set `errors` to 'quasi-poisson'."
            )
            way = f"{paired}, which can make it worse. {by_pair}" if self._paired else way
            warn(
                f"The counts vary {up_to}{worst:,.1f} times as much as the model allows, so its "
                f"errors are some {worst**0.5:,.1f} times too small. {way}",
                AssumptionWarning,
            )
        if self._nested:
            warn(
                f"The effects of each {' and '.join(map(str, self._nested))} lie within one "
                "cluster, so their own errors, and any draws, vary too little. For those set "
                "`errors` to 'jackknife'. The errors of terms that span clusters hold.",
                AssumptionWarning,
            )
        if unknown.any():
            warn(
                f"The residuals cannot show the errors of {cells(unknown)}, which are NaN: the "
                "model fits those cells exactly, or the clusters are too few. Use fewer terms, or "
                "another kind of `errors`.",
                MissingDataWarning,
            )


def blanked(matrix: Array, unknown: Array, wanted: Array) -> Array:
    """A covariance by (term, `wanted` term), set in place to NaN for the `unknown` terms."""
    matrix[unknown] = matrix[:, unknown[wanted]] = np.nan
    return matrix
