"""Colours, labels and axes that all the pictures share."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from multistate.errors import LabelError, warn
from multistate.labels.align import as_array, require_dims
from multistate.labels.names import listing, other_dims
from multistate.wording import either

Colors = Mapping[Hashable, Any]
# Paul Tol's "muted" scheme, which readers with any common colour blindness can tell apart.
PALETTE = (
    "#332288",
    "#88CCEE",
    "#117733",
    "#DDCC77",
    "#CC6677",
    "#44AA99",
    "#882255",
    "#999933",
    "#AA4499",
)
BLUE, ORANGE, GREY = "#0072B2", "#E69F00", "#BBBBBB"

_windowless: ContextVar[bool] = ContextVar("windowless", default=False)


def state_colors(states: Iterable[Hashable]) -> dict[Hashable, str]:
    """A colour for each state, the same in whatever order they come.

    To keep them in a picture of some states only, pass those of all as its `colors`.

    Parameters
    ----------
    states
        The labels of all the states.

    Returns
    -------
    dict
        A hexadecimal colour for each label. Up to nine suit colour-blind readers.

    Examples
    --------
    >>> ms.plot.state_colors(["South", "North"])
    {'North': '#332288', 'South': '#88CCEE'}
    """
    ordered = sorted(
        (s.item() if isinstance(s, xr.DataArray | np.generic) else s for s in states), key=str
    )
    if len(ordered) <= len(PALETTE):
        return dict(zip(ordered, PALETTE, strict=False))
    shades = colormaps["viridis"](np.arange(len(ordered)) * 0.618034 % 1 * 0.92)
    return {state: to_hex(shade) for state, shade in zip(ordered, shades, strict=True)}


def colors_of(states: xr.DataArray, colors: Colors | None) -> list[Any]:
    """The colours of these states, in order."""
    labels = states.values.tolist()
    # The colours of all states may be given for a picture of some.
    given = dict(colors or {})
    if (spare := [key for key in given if key not in labels]) and given.keys() < {*labels, *spare}:
        warn(f"`colors` has no effect for {listing(spare)}: the labels are {listing(labels)}.")
    chosen = state_colors(labels) | given
    return [chosen[label] for label in labels]


def plain(label: Any) -> str:
    """A label that matplotlib will not take for mathematics."""
    return str(label).replace("$", r"\$")


def texts(labels: xr.DataArray) -> list[str]:
    """The labels of a dimension, for display."""
    return [plain(label) for label in labels.values.tolist()]


def font_size(count: int) -> float:
    """A size at which so many labels fit along an axis."""
    return float(np.clip(330 / count, 3, 9))


@contextmanager
def windowless() -> Iterator[None]:
    """Make figures without pyplot, for a file."""
    token = _windowless.set(True)
    try:
        yield
    finally:
        _windowless.reset(token)


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of so many inches."""
    if _windowless.get():
        return Figure((width, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes(ax: Axes | None, width: float = 6.5, height: float = 4.0) -> Axes:
    """The given axes or new ones, without the frame."""
    ax = new_figure(width, height).add_subplot() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def short_numbers() -> EngFormatter:
    """Ticks such as 40M."""
    return EngFormatter(sep="")


def only(data: object, name: str, *dims: Hashable) -> xr.DataArray:
    """`data` over exactly `dims`, in memory."""
    array = as_array(data, name)
    require_dims(array, name, *dims)
    array = array.squeeze([dim for dim in other_dims(array, *dims) if array.sizes[dim] == 1])
    if extra := other_dims(array, *dims):
        raise LabelError(
            f"This picture has no room for {listing(extra)}. Select one with "
            + either("`.sel`, or sum.", "--select.")
        )
    return array.transpose(*dims).compute()
