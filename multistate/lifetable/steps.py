"""What happens within each age group: the step from which life tables and projections build."""

from functools import partial

import numpy as np
import xarray as xr

from multistate.convert.repairs import LINEAR_REPAIRS, report_linear
from multistate.errors import LabelError, MultistateError, RepairWarning, warn
from multistate.kernels.cohorts import life_recursions as kernel
from multistate.kernels.matrices.stacks import Array
from multistate.labels.age_matching import on_groups_of
from multistate.labels.ages import age_widths, by_age
from multistate.labels.align import align, refuse_selected, total
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import METHODS, choice, refuse
from multistate.labels.names import AGE, AGE_WIDTH, DESTINATION, MATRIX, ORIGIN, cells, labels_of
from multistate.wording import either

TABLE = (AGE, *MATRIX)
SLIGHT_SHARE = 1e-4  # A pair of states with next to no moves undershoots 0 by less.


def sorted_with_widths(**arrays: xr.DataArray) -> tuple[list[xr.DataArray], Array]:
    """The aligned arrays by rising age, and the widths of their age groups."""
    ordered = [by_age(array, name) for name, array in arrays.items()]
    aged = [array for array in ordered if AGE in array.dims]
    if not aged:
        for name, array in arrays.items():
            refuse_selected(array, name, AGE)
        names = " or ".join(f"`{name}`" for name in arrays)
        raise LabelError(
            f"{names} must have an `age` dimension. If it is there, name it with "
            + either("`.rename`.", "--column THEIRS=age.")
        )
    return ordered, age_widths(next((a for a in aged if AGE_WIDTH in a.coords), aged[0]))


def check_mortal(_: xr.DataArray, immortal: xr.DataArray, age: float) -> None:
    """Refuse an open group, from `age`, with states in which people live for ever."""
    refuse(
        immortal > 0,
        None,
        f"No one ever dies or leaves for a state with deaths in the open age group {age:g}+",
        "Give it a positive mortality, leave out a state that is itself death, or close the group "
        + either("with an `age_width` coordinate.", "with a label such as 60-64."),
    )


def age_steps(
    rates: xr.DataArray,
    mortality: xr.DataArray,
    widths: Array,
    method: str,
    repair: str | None = "exponential",
    clock: xr.DataArray | None = None,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Probabilities and years lived in each age group, for checked, aligned and sorted inputs.

    `clock` is that of `table_mortality`, on the groups that mortality first had.
    """
    choice(method, METHODS, "method")
    choice(repair, LINEAR_REPAIRS, "repair")
    inputs = [(rates, TABLE), (mortality, TABLE[:2])]
    if clock is not None:
        clock = align(mortality=mortality, separation=on_groups_of(clock, mortality))[1]
        inputs.append((clock, TABLE[:2]))
    probabilities, years, lowest, immortal = apply_kernel(
        partial(kernel.steps, widths=widths, method=method), inputs, [TABLE, TABLE, [AGE], [ORIGIN]]
    )
    oldest = float(labels_of(probabilities, AGE)[-1])
    probabilities = checked(partial(check_mortal, age=oldest), probabilities, immortal)
    if method == "exponential":
        return probabilities, years
    tell = partial(report_linear, allowed=repair is not None)
    return checked(tell, probabilities, lowest), years


def _floor_shares(shares: xr.DataArray) -> xr.DataArray | None:
    if not (shares.values < 0).any():
        return None
    if (material := shares < -SLIGHT_SHARE).any():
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

    def solved(probabilities: Array, years: Array) -> Array:
        try:
            return kernel.survivorship(probabilities, years, widths=widths, pooled=pooled)
        except np.linalg.LinAlgError as error:
            raise MultistateError(
                "Survivorship cannot be computed: at some age, the years lived in each state do "
                "not depend on the starting state, as when rates are absurdly high or mortality "
                "is all but 0. Check their units, and that they are not extrapolated far beyond "
                "the data."
            ) from error

    (shares,) = apply_kernel(solved, [(probabilities, TABLE), (years, TABLE)], [TABLE])
    return checked(_floor_shares, shares, whole=MATRIX)
