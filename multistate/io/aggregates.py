"""Labels that are the sum of others under another name, such as a country among its regions."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from multistate.errors import warn
from multistate.io.read_options import Options, option
from multistate.labels.names import ORIGIN, STATE, listing

Known = Mapping[str, Collection[str]]


@dataclass(frozen=True)
class Aggregate:
    """A label that counts others again. `parts` is empty if only its code or name shows that."""

    dim: str
    label: str
    evidence: str
    parts: tuple[str, ...] = ()


def find_aggregates(array: xr.DataArray, known: Known | None = None) -> list[Aggregate]:
    """The aggregates of a table. `known` holds, by dimension, those that its layout vouches for."""
    found = [
        Aggregate(dim, label, "the agency's code for a total")
        for dim, labels in (known or {}).items()
        if dim in array.indexes
        for label in array.indexes[dim]
        if label in labels
    ]
    for dim in (dim for dim in (ORIGIN, STATE) if array.sizes.get(dim, 0) > 2):
        sums = array.values.sum(axis=array.get_axis_num(dim))
        for end in (0, -1):
            own = array.isel({dim: end})
            if len(np.unique(sums)) > 1 and np.allclose(2 * own.values, sums, rtol=1e-9, atol=0):
                found.append(Aggregate(dim, own[dim].item(), "the sum of the others"))
    return found


def settle_aggregates(
    array: xr.DataArray, options: Options, known: Known | None = None
) -> tuple[xr.DataArray, Sequence[Aggregate]]:
    """The table, with its aggregates warned of, dropped or kept as asked; and what was found."""
    options.used.add("aggregates")
    if options.aggregates == "keep":
        return array, []
    found = find_aggregates(array, known)
    if options.aggregates == "drop":
        for each in found:
            array = array.drop_sel({each.dim: each.label}, errors="ignore")
    elif found:
        warn(
            f"{options.name}: {listing(each.label for each in found)} equals the sum of other "
            f"labels. Leave it out with {option('aggregates', 'drop')}."
        )
    return array, found
