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
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter

from multistate.errors import LabelError, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import as_array, require_dims
from multistate.labels.names import listing, other_dims
from multistate.report.palette import (
    BLUE as BLUE,
    GREY as GREY,
    ORANGE as ORANGE,
    PALETTE as PALETTE,
    in_words as in_words,
)
from multistate.wording import either

Colors = Mapping[Hashable, Any]
# The library's own names for arrays, where they would mean nothing to a reader.
WORDS = {
    "T": "overall level",
    "O": "origin component",
    "D": "destination component",
    "OD": "origin-destination component",
}

_windowless: ContextVar[bool] = ContextVar("windowless", default=False)


def state_colors(states: Iterable[Hashable]) -> dict[Hashable, str]:
    """A colour for each state, the same in whatever order they come.

    To keep them in a picture of some states only, pass those of all as its `colors`. Without
    `colors`, a picture of over nine states gives the nine clearest colours to its largest.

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


def colors_of(states: xr.DataArray, colors: Colors | None, sizes: Array | None = None) -> list[Any]:
    """The colours of these states, in order. If there are too few, they go by `sizes`."""
    labels = states.values.tolist()
    # The colours of all states may be given for a picture of some.
    given = dict(colors or {})
    if (spare := [key for key in given if key not in labels]) and given.keys() < {*labels, *spare}:
        warn(f"`colors` has no effect for {listing(spare)}: the labels are {listing(labels)}.")
    chosen = state_colors(labels)
    if sizes is not None and len(labels) > len(PALETTE):
        ranked = sorted(range(len(labels)), key=lambda k: (-sizes[k], str(labels[k])))
        largest = dict(zip((labels[k] for k in ranked), PALETTE, strict=False))
        chosen = dict.fromkeys(labels, GREY) | largest
    chosen |= given
    return [chosen[label] for label in labels]


def plain(label: Any) -> str:
    """A label that matplotlib will not take for mathematics."""
    return str(label).replace("$", r"\$")


def texts(labels: xr.DataArray) -> list[str]:
    """The labels of a dimension, for display."""
    return [plain(label) for label in labels.values.tolist()]


def quantity(name: object, otherwise: str = "") -> str:
    """An array's name as the title of an axis."""
    words = plain(WORDS.get(str(name), name or otherwise)).replace("_", " ")
    return words[:1].upper() + words[1:]


def spread(places: Array, room: float, low: float, high: float) -> Array:
    """Places for labels, near these ascending ones, `room` apart, and from `low` to `high`."""
    steps = room * np.arange(len(places))
    slack = places - steps
    pushed_up, pushed_down = np.maximum.accumulate(slack), np.minimum.accumulate(slack[::-1])[::-1]
    moved = np.clip((pushed_up + pushed_down) / 2, low, high - room * (len(places) - 1))
    return np.asarray(moved + steps)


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


def short_numbers() -> FuncFormatter:
    """Ticks such as 40 million."""
    return FuncFormatter(lambda value, _: in_words(value))


def key(ax: Axes, *entries: Any, title: str | None = None) -> None:
    """A legend beside the axes, where it hides nothing."""
    ax.legend(*entries, title=title, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


def inches(labels: Iterable[str], font: float) -> float:
    """The width of the longest line of these labels."""
    style, lines = FontProperties(size=font), "\n".join(labels).splitlines()
    sizes = [text_to_path.get_text_width_height_descent(x, style, ismath=False) for x in lines]
    return max((size[0] for size in sizes), default=0.0) / 72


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
