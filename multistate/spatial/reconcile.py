"""Make margins that differ by rounding agree, and refuse those that truly differ."""

import itertools
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from multistate.errors import MultistateError, RepairWarning, warn
from multistate.kernels.margins.scaling import scale_to_margins
from multistate.labels.align import total
from multistate.labels.checks import ROUND_OFF
from multistate.labels.names import YEAR, cells, other_dims
from multistate.spatial.frame import Frame, in_usual_order

Dims = frozenset[Hashable]
MOST_ROUNDING = 0.02


def describe(margin: xr.DataArray, batch: Sequence[Hashable]) -> str:
    """A margin's name in messages."""
    dims = " and ".join(map(str, in_usual_order(other_dims(margin, *batch))))
    named = f" ({margin.name!r})" if margin.name not in (None, "count") else ""
    return f"the margin by {dims}{named}" if dims else f"the grand total{named}"


def _summed_to(margin: xr.DataArray, dims: Dims) -> xr.DataArray:
    return total(margin, *other_dims(margin, *dims))


def _last_digit(margin: xr.DataArray) -> float:
    """The largest power of ten of which every entry is a multiple, or 0."""
    values = margin.values[~np.isnan(margin.values)]
    for unit in 10.0 ** np.arange(6, -7, -1):
        if (
            np.abs(values / unit - np.round(values / unit)).max(initial=0)
            < 1e-6
            < values.sum() / unit
        ):
            return float(unit)
    return 0.0


def _disagreement(
    a: xr.DataArray, b: xr.DataArray, batch: Sequence[Hashable], allowed: float
) -> float:
    """The largest difference between two margins where they overlap; an error if too large."""
    shared = frozenset(a.dims) & frozenset(b.dims)
    first, second = _summed_to(a, shared), _summed_to(b, shared)
    gap, size = abs(first - second), np.fmax(first, second)
    if not (gap > 1e-12 * size).any():
        return 0.0
    within = other_dims(gap, *batch)
    digit = min(filter(None, (_last_digit(a), _last_digit(b))), default=0.0)
    rounding = digit / 2 * (a.size + b.size) / gap.size
    slight = gap.sum(within) <= (MOST_ROUNDING if allowed else 0) * first.sum(within)
    if (apart := (gap > max(allowed, ROUND_OFF) * size) & ~((gap <= rounding) & slight)).any():
        way = "Scale one to the other, or raise `reconcile` to have them averaged."
        if YEAR in {*a.dims} ^ {*b.dims}:
            way = "A margin without `year` is the sum over all the years: give both by year."
        raise MultistateError(
            f"Summed alike, {describe(a, batch)} and {describe(b, batch)} disagree by more than "
            f"rounding: {cells(apart, first, 1)} against {cells(apart, second, 1)}. {way}"
        )
    return float(gap.max())


def _scaled(
    array: xr.DataArray, agreed: dict[Dims, xr.DataArray], batch: Sequence[Hashable]
) -> xr.DataArray:
    """`array`, scaled to those of the agreed sums that are its own."""
    own = [
        sums.where(_summed_to(array, dims).notnull())
        for dims, sums in agreed.items()
        if dims <= set(array.dims)
    ]
    if not own:
        return array
    if frozenset(array.dims) in agreed:
        return own[-1].transpose(*array.dims).rename(array.name)
    frame = Frame([array], batch, other_dims(array, *batch), {})
    table = frame.values(array.fillna(0))
    targets = [
        frame.values(sums, frame.ordered(sums.dims)).reshape(frame.count, -1) for sums in own
    ]
    margins = [frame.margin(sums.dims) for sums in own]
    scale_to_margins(table, margins, np.hstack(targets), tolerance=1e-14, most=100)
    return frame.label(table).where(array.notnull()).transpose(*array.dims).rename(array.name)


def reconciled(
    margins: list[xr.DataArray], batch: Sequence[Hashable], allowed: float
) -> list[xr.DataArray]:
    """Margins that agree on all the sums that they share, each the mean of their versions."""
    pairs = list(itertools.combinations(margins, 2))
    gaps = [_disagreement(a, b, batch, allowed) for a, b in pairs]
    if not any(gaps):
        return margins
    a, b = pairs[int(np.argmax(gaps))]
    shared = {frozenset(a.dims) & frozenset(b.dims) for a, b in pairs}
    while more := {a & b for a, b in itertools.combinations(shared, 2)} - shared:
        shared |= more
    agreed: dict[Dims, xr.DataArray] = {}
    for dims in sorted(shared, key=lambda dims: (len(dims), sorted(map(str, dims)))):
        versions = [_summed_to(margin, dims) for margin in margins if dims <= set(margin.dims)]
        stacked = xr.concat(versions, "_version", coords="minimal", compat="override", join="exact")
        mean = stacked.sum("_version", min_count=1) / stacked.count("_version").clip(min=1)
        agreed[dims] = _scaled(mean, agreed, batch)
    mended = [_scaled(margin, agreed, batch) for margin in margins]
    change = max(
        float(abs(new / old.where(old > 0) - 1).max())
        for new, old in zip(mended, margins, strict=True)
    )
    if not change < ROUND_OFF:
        warn(
            f"Summed alike, {describe(a, batch)} and {describe(b, batch)} differ by up to "
            f"{max(gaps):.6g}, which is taken as rounding. The margins were scaled to their mean; "
            f"no entry changed by more than {100 * change:.2g}%.",
            RepairWarning,
        )
    return mended
