"""Life tables in which each cohort has the rates of its own birthplace."""

import xarray as xr

from multistate.errors import AssumptionWarning, warn
from multistate.labels.intake import selecting
from multistate.labels.names import AGE, BIRTHPLACE, ORIGIN, labels_of, listing


def by_birthplace_too(moves: xr.DataArray, mortality: xr.DataArray) -> xr.DataArray:
    """`moves` for each birthplace of `mortality`, so that those are not mistaken for states."""
    if BIRTHPLACE in mortality.indexes and BIRTHPLACE not in moves.coords:
        return moves.expand_dims({BIRTHPLACE: labels_of(mortality, BIRTHPLACE)})
    return moves


def are_cohorts(step: xr.DataArray, *given: xr.DataArray | None) -> bool:
    """Whether the birthplaces are the states, and so the same as the origins at age 0.

    If not, or if the cohorts are `given` by birthplace, each birthplace is a table of its own.
    """
    if not {BIRTHPLACE, ORIGIN} <= {*step.indexes} or labels_of(step, AGE)[0] != 0:
        return False
    if any(part is not None and BIRTHPLACE in part.dims for part in given):
        return False
    born, states = step.indexes[BIRTHPLACE], step.indexes[ORIGIN]
    odd = [*born[~born.isin(states)], *states[~states.isin(born)]]
    if odd and born.isin(states).any():
        one = born[born.isin(states)][0]
        warn(
            f"The birthplaces are not the states ({listing(odd, 3)}), so each gets a whole table, "
            f"as if its people were born in every state. Give the same labels in both, or read "
            f"{selecting(BIRTHPLACE, one)} at that origin only.",
            AssumptionWarning,
        )
    return not odd


def own_cohorts(values: xr.DataArray) -> xr.DataArray:
    """Of each birthplace's table, the cohort that starts there."""
    if BIRTHPLACE not in values.dims:
        return values
    own = values.indexes[BIRTHPLACE].get_indexer(values.indexes[ORIGIN])
    notes = [name for name, coord in values.coords.items() if BIRTHPLACE in coord.dims]
    values = values.drop_vars(notes)
    rows = [values.isel({BIRTHPLACE: born, ORIGIN: [row]}) for row, born in enumerate(own)]
    return xr.concat(rows, ORIGIN, coords="minimal", compat="override", join="override")
