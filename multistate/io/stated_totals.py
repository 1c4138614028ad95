"""Rows and columns that a table calls totals, compared with their cells."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import xarray as xr

from multistate.errors import warn
from multistate.io.aggregates import find_aggregates, is_aggregate
from multistate.io.axes import TOTAL
from multistate.io.read_options import Options, option
from multistate.kernels.margins.sum_evidence import rounding_unit
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import DESTINATION, MATRIX, ORIGIN, listing, show

MANY = 8  # Totals enough to tell a way of making them from a slip.


class _Totals:
    """The `stated` totals over `axes`, at the positions `at` along the other axes."""

    def __init__(self, axes: tuple[int, ...], at: tuple[Array, ...], stated: Array) -> None:
        self.axes, self.at, self.stated = axes, at, stated

    def reduced(self, ufunc: np.ufunc, values: Array, **how: Array) -> Array:
        return np.broadcast_to(ufunc.reduce(values, self.axes, **how)[self.at], self.stated.shape)

    def sums(self, values: Array) -> Array:
        return self.reduced(np.add, values, where=~np.isnan(values))

    def gaps(self, values: Array, short: bool) -> Array:
        """Each total less its cells. Where some are unknown or left out, it may exceed them."""
        gaps = self.stated - self.sums(values)
        partial = self.reduced(np.logical_or, np.isnan(values)) | short
        return np.where(np.isnan(gaps) | (partial & (gaps > 0)), 0.0, gaps)

    def are_means(self, values: Array, wrong: Array, unit: float) -> bool:
        """Whether they lie among their cells, as the rate for both sexes does."""
        low, high = (self.reduced(ufunc, values) for ufunc in (np.fmin, np.fmax))
        slack = 0.02 * np.abs(high)
        among = (self.stated >= low - slack) & (self.stated <= high + slack)
        # A few counts that do so are likelier mistyped.
        usual = unit < 1 or wrong.sum() >= MANY
        return bool(
            usual
            and among[wrong].mean() >= 0.9
            and among.sum() >= 0.5 * np.isfinite(self.stated).sum()
        )


def _without_aggregates(array: xr.DataArray) -> dict[str, Array]:
    found = find_aggregates(array)
    return {dim: ~is_aggregate(array, dim, found) for dim in {each.dim for each in found}}


def check_totals(
    array: xr.DataArray,
    codes: Array,
    values: Array,
    lines: Array,
    short: list[int],
    options: Options,
) -> None:
    """Compare each total with the sum of its cells, with or without stayers and aggregates.

    `codes` are by axis and total. Along the axes `short`, labels were left out.
    """
    unit = min(rounding_unit(array.values), rounding_unit(values))
    leaves = cache(lambda: _without_aggregates(array))

    def versions(axes: tuple[int, ...]) -> Iterator[Array]:
        yield array.values
        bare = array
        for dim in {str(array.dims[axis]) for axis in axes} & leaves().keys():
            bare = bare.where(xr.DataArray(leaves()[dim], dims=dim), 0)
        if bare is not array:
            yield bare.values
        if set(MATRIX) <= set(array.dims):
            yield bare.where(array[ORIGIN] != array[DESTINATION], 0).values

    patterns, perturbed = (codes == TOTAL).T @ (1 << np.arange(len(codes))), 0.0
    for own in (patterns == pattern for pattern in np.unique(patterns)):
        over = codes[:, own.argmax()] == TOTAL
        axes, stated = tuple(np.flatnonzero(over).tolist()), values[own]
        totals = _Totals(axes, tuple(codes[~over][:, own]), stated)
        terms = np.prod([array.shape[axis] for axis in axes]) + 1
        # Round numbers are not taken for rounded ones, unless that matters little.
        slack = np.minimum(unit * terms / 2, 0.02 * np.abs(stated)) + 1e-9 * np.abs(stated)
        slack = np.fmax(slack, min(unit, 1) * terms / 2 * (len(stated) >= MANY))
        off = np.full(len(stated), np.inf)
        for version in versions(axes):
            off = np.minimum(off, np.abs(totals.gaps(version, bool(set(axes) & set(short)))))
            if not (wrong := off > slack).any():
                break
        if not wrong.any() or totals.are_means(array.values, wrong, unit):
            continue
        small = off <= np.minimum(12 * np.sqrt(terms), 12 + 0.1 * np.abs(np.nan_to_num(stated)))
        if unit in (1, 10) and small.all() and (len(values) >= MANY and (off > 0).mean() >= 0.3):
            perturbed = max(perturbed, off.max())
            continue
        k = int(np.where(wrong & ~small, 2, wrong).argmax())
        at = [
            (dim, code)
            for dim, code in zip(array.dims, codes[:, own][:, k], strict=True)
            if code != TOTAL
        ]
        cell = ", ".join(f"{dim}={show(array[dim].values[code])}" for dim, code in at)
        raise options.error(
            f"the total over {listing(array.dims[axis] for axis in axes)} is {stated[k]:.12g}, but "
            f"its cells add up to {totals.sums(array.values)[k]:.12g}{cell and f' ({cell})'}. "
            "Correct it; or if the cells were perturbed or are rates, leave totals unchecked with "
            f"{option('total_rows', 'drop')}. If it is a label like the others, use "
            f"{option('total_rows', 'keep')}.",
            lines[own][k],
        )
    if perturbed:
        warn(
            f"{options.name}: the totals differ from the sums of their cells by up to "
            f"{perturbed:g}, as when an agency perturbs them. The cells are used. "
            f"{option('total_rows', 'drop')} leaves totals unchecked."
        )
