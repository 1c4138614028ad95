"""What happens within each age group: the step from which life tables and projections build."""

from functools import partial

import numpy as np
import xarray as xr

from multistate.convert.repairs import LINEAR_REPAIRS, report_linear
from multistate.errors import LabelError, MultistateError, RepairWarning, warn
from multistate.kernels.cohorts import life_recursions as kernel
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_widths, by_age
from multistate.labels.align import align, total
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import METHODS, as_per_state, choice, refuse
from multistate.labels.names import AGE, AGE_WIDTH, DESTINATION, MATRIX, ORIGIN, cells

TABLE = (AGE, *MATRIX)


def sorted_with_widths(**arrays: xr.DataArray) -> tuple[list[xr.DataArray], Array]:
    """The aligned arrays by rising age, and the widths of their age groups."""
    ordered = [by_age(array, name) for name, array in arrays.items()]
    aged = [array for array in ordered if AGE in array.dims]
    if not aged:
        names = " or ".join(f"`{name}`" for name in arrays)
        raise LabelError(f"{names} must have an `age` dimension. Use `.rename` if it is there.")
    return ordered, age_widths(next((a for a in aged if AGE_WIDTH in a.coords), aged[0]))


def _check_separation(separation: xr.DataArray, first: xr.DataArray, width: float) -> None:
    refuse(
        (separation <= 0) | (separation >= width) | (separation * first >= 1),
        separation,
        "`infant_separation` is out of range",
        f"It is the years lived by those who die in the first group: above 0, below the group's "
        f"width ({width:g}), and below 1 / mortality.",
    )


def _check_mortal(_: xr.DataArray, immortal: xr.DataArray, age: float) -> None:
    refuse(
        immortal > 0,
        None,
        f"No one ever dies or leaves for a state with deaths in the open age group {age:g}+",
        "Give it a positive mortality, leave out a state that is itself death, or close the group "
        "with an `age_width` coordinate.",
    )


def age_steps(
    rates: xr.DataArray,
    mortality: xr.DataArray,
    widths: Array,
    method: str,
    repair: str | None = "exponential",
    infant_separation: xr.DataArray | float | None = None,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Probabilities and years lived in each age group, for checked, aligned and sorted inputs."""
    choice(method, METHODS, "method")
    choice(repair, LINEAR_REPAIRS, "repair")
    inputs = [(rates, TABLE), (mortality, TABLE[:2])]
    if infant_separation is not None:
        separation = as_per_state(infant_separation, "infant_separation")
        if AGE in separation.dims or np.isinf(widths[0]):
            raise MultistateError(
                "`infant_separation` is for the first age group only, which must be closed, "
                "and has no `age` dimension."
            )
        separation = align(rates=rates, mortality=mortality, infant_separation=separation)[2]
        first = mortality.isel({AGE: 0}, drop=True, missing_dims="ignore")
        separation = checked(partial(_check_separation, width=widths[0]), separation, first)
        inputs = [(rates, TABLE), (xr.broadcast(mortality, separation)[0], TABLE[:2])]
        inputs.append((separation, (ORIGIN,)))
    probabilities, years, lowest, immortal = apply_kernel(
        partial(kernel.steps, widths=widths, method=method), inputs, [TABLE, TABLE, [AGE], [ORIGIN]]
    )
    oldest = float(probabilities[AGE][-1])
    probabilities = checked(partial(_check_mortal, age=oldest), probabilities, immortal)
    tell = partial(report_linear, allowed=repair is not None)
    return checked(tell, probabilities, lowest), years


def _floor_shares(shares: xr.DataArray) -> xr.DataArray | None:
    if not (shares < 0).any():
        return None
    if (material := shares < -1e-9).any():
        warn(
            f"Some survivorship proportions are negative ({cells(material, shares)}), as happens "
            "when rates differ sharply between neighbouring ages. They are set to 0, and the "
            "rest of each row is scaled to keep its total.",
            RepairWarning,
        )
    floored = shares.clip(min=0)
    kept = total(floored, DESTINATION)
    return floored * (total(shares, DESTINATION).clip(min=0) / kept.where(kept != 0, 1.0))


def survivorship(
    probabilities: xr.DataArray, years: xr.DataArray, widths: Array, *, pooled: bool = True
) -> xr.DataArray:
    """The shares of each age group alive in each destination, one group later."""
    (shares,) = apply_kernel(
        partial(kernel.survivorship, widths=widths, pooled=pooled),
        [(probabilities, TABLE), (years, TABLE)],
        [TABLE],
    )
    return checked(_floor_shares, shares, whole=MATRIX)
