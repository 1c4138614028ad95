"""Pictures that only a report needs."""

from typing import Any

import xarray as xr

from multistate.labels.names import AGE, other_dims


def age_curves(values: xr.DataArray, name: str) -> Any:
    """A line by age, or one for each label of a second dimension."""
    from multistate.plot.style import PALETTE, axes, texts

    ax, others = axes(None), other_dims(values, AGE)
    ax.set_prop_cycle(color=PALETTE)
    lines = ax.plot(values[AGE].values, values.transpose(AGE, ...).values)
    if others:
        ax.legend(lines, texts(values[others[0]]), frameon=False)
    ax.set(xlabel="age", ylabel=name)
    return ax
