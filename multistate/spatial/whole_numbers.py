"""Whole-number tables that keep their margins."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import LabelError
from multistate.kernels.margins.controlled_rounding import round_controlled
from multistate.labels.align import as_array, require_dims
from multistate.labels.apply import apply_kernel, checked, is_lazy
from multistate.labels.checks import flag_unknown, refuse
from multistate.labels.names import AGE, DRAW, MATRIX, SCENARIO, STATE, YEAR, listing, other_dims
from multistate.spatial.companions import warn_unless_counts

LEADING = (*MATRIX, STATE, AGE)


def _check_finite(counts: xr.DataArray) -> None:
    refuse(abs(counts) == np.inf, None, "`counts` has infinite values", "Use NaN for the unknown.")


def _core_dims(counts: xr.DataArray, dims: Sequence[Hashable] | None) -> list[Hashable]:
    """The dimensions of one problem, ending in the rows and columns."""
    named = [dims] if isinstance(dims, str) else list(dims or ())
    if dims is not None and not 1 <= len(set(named)) == len(named) <= 2:
        raise LabelError(f"`dims` must name one or two dimensions, not {listing(named) or 'none'}.")
    require_dims(counts, "counts", *named)
    rest = sorted(other_dims(counts, *named, DRAW, SCENARIO, YEAR), key=str)
    rest.sort(key=lambda dim: LEADING.index(str(dim)) if dim in LEADING else len(LEADING))
    ranked = named + rest
    return ranked[2:] + ranked[:2]


def round_counts(counts: xr.DataArray, *, dims: Sequence[Hashable] | None = None) -> xr.DataArray:
    """Whole numbers that still add up, by controlled rounding.

    In every two-way slice each cell, row sum, column sum and the total goes to the whole number
    just below or above it. So zeros stay zero, and sums that are whole are kept exactly. Sums
    over further dimensions, such as age and sex, are kept nearly: no method can always keep them.

    Parameters
    ----------
    counts
        Persons or events, which may be net and so negative. Each `year`, `draw` and `scenario` is
        rounded by itself. NaN stays NaN, and the known cells keep their sums.
    dims
        The rows and columns of a slice. By default the first two that the table has of `origin`,
        `destination`, `state`, `age` and the others by name.

    Returns
    -------
    xarray.DataArray
        Like `counts`. The result does not depend on the order of the labels.

    Examples
    --------
    >>> flows = xr.DataArray([[1.4, 2.3, 3.3], [4.6, 0.7, 0.7]], dims=("origin", "destination"))
    >>> ms.round_counts(flows).values
    array([[2., 2., 3.],
           [4., 1., 1.]])
    """
    counts = checked(_check_finite, as_array(counts, "counts"))
    if not is_lazy(counts):
        warn_unless_counts(abs(counts), "counts", "Only persons or events should be made whole.")
    core = _core_dims(counts, dims)
    # Ties are broken by position, so the positions must follow from the labels.
    orders = {d: np.argsort(counts[d].values.astype(str)) for d in core if d in counts.indexes}
    filler = ["_row", "_column"][len(core) :]
    core += filler
    kernel = partial(round_controlled, further=len(core) - 2)
    (whole,) = apply_kernel(kernel, [(counts.isel(orders).expand_dims(filler), core)], [core])
    whole = whole.squeeze(filler).isel({dim: np.argsort(order) for dim, order in orders.items()})
    return flag_unknown(counts.copy(data=whole.transpose(*counts.dims).data), ())
