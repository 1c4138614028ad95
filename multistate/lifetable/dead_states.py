"""Warnings of a state of death among the states, whose years would count as life."""

import xarray as xr

from multistate.errors import AssumptionWarning, warn
from multistate.labels.names import MATRIX, ORIGIN, named_dead, show
from multistate.wording import either


def _advice(state: object) -> str:
    way = either(
        f"`.drop_sel(origin={show(state)}, destination={show(state)})`", f"--label {state}="
    )
    return f"The years in the state {show(state)} count as years of life. Leave it out with {way}"


def warn_of_dead_state(rates: xr.DataArray) -> None:
    """For rates."""
    for state in named_dead(rates[ORIGIN].values.tolist()):
        if not (rates.sel({ORIGIN: state}) > 0).any():
            source = either(
                f"Take that from `rates.sel(destination={show(state)}, drop=True)`.",
                f"`multistate life-histories --death {state}` keeps the two apart.",
            )
            warn(
                f"{_advice(state)}, and give the death rates as `mortality`. {source}",
                AssumptionWarning,
            )


def warn_of_dead_probabilities(probabilities: object) -> None:
    """For probabilities, before any check that such a state would make fail."""
    if isinstance(probabilities, xr.DataArray) and {*MATRIX} <= {*probabilities.indexes}:
        for state in named_dead(probabilities.indexes[ORIGIN]):
            warn(
                f"{_advice(state)}. What rows of probabilities then lack to reach 1 is deaths.",
                AssumptionWarning,
            )
