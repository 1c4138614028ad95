"""Rows and columns that a table calls totals, compared with their cells."""

import numpy as np
import xarray as xr

from multistate.io.axes import TOTAL
from multistate.io.read_options import Options, option
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import DESTINATION, MATRIX, ORIGIN, listing


def check_totals(
    array: xr.DataArray,
    codes: Array,
    values: Array,
    lines: Array,
    short: list[int],
    options: Options,
) -> None:
    """Compare each total with the sum of its cells, with or without the stayers.

    Along the axes `short`, labels were left out, so a total may exceed its cells.
    """
    known = array.values[np.isfinite(array.values)]
    digits = (10.0**k for k in range(3, -13, -1))
    unit = next(
        (
            u
            for u in digits
            if (
                np.abs(np.append(known, values[np.isfinite(values)]) / u % 1 - 0.5) > 0.5 - 1e-6
            ).all()
        ),
        0.0,
    )
    versions = [array]
    if set(MATRIX) <= set(array.dims):
        versions.append(array.where(array[ORIGIN] != array[DESTINATION], 0))
    for pattern in np.unique(codes == TOTAL, axis=1).T:
        own = (pattern == (codes == TOTAL).T).all(axis=1)
        axes, at, stated = (
            tuple(np.flatnonzero(pattern)),
            tuple(codes[~pattern][:, own]),
            values[own],
        )
        sums = [
            np.broadcast_to(np.nansum(version.values, axis=axes)[at], stated.shape)
            for version in versions
        ]
        partial = np.isnan(array.values).any(axis=axes)[at] | bool(set(axes) & set(short))
        count = np.prod([array.shape[axis] for axis in axes])
        slack = np.minimum(unit * (count + 1) / 2, 0.02 * np.abs(stated)) + 1e-9 * np.abs(stated)
        wrong = np.all(
            [(total > stated + slack) | (total < stated - slack) & ~partial for total in sums],
            axis=0,
        )
        if wrong.any():
            k = int(wrong.argmax())
            raise options.error(
                f"the total over {listing(array.dims[axis] for axis in axes)} is {stated[k]:.12g}, "
                "but its cells add "
                f"up to {sums[0][k]:.12g}. Correct it, or leave totals unchecked with "
                f"{option('total_rows', 'drop')}. If it is a label like the others, use "
                f"{option('total_rows', 'keep')}.",
                lines[own][k],
            )
