"""The chord diagram. Angles are in radians, clockwise from the top."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch, Wedge
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from multistate.errors import MultistateError
from multistate.kernels.matrices.stacks import Array, off_diagonal
from multistate.labels.align import as_matrix
from multistate.labels.checks import as_count
from multistate.labels.names import MATRIX, ORIGIN
from multistate.plot.flow_pictures import MOST_LABELS
from multistate.plot.style import Colors, axes, colors_of, font_size, in_words, only, spread, texts

RIM = 1.05
# Up to so many states, the names are level and the ticks have numbers.
FEW = 8


def _point(angle: float, radius: float) -> tuple[float, float]:
    return radius * np.sin(angle), radius * np.cos(angle)


def _arc(start: float, stop: float, radius: float) -> Array:
    angles = np.linspace(start, stop, 12)
    return np.column_stack([radius * np.sin(angles), radius * np.cos(angles)])


def _ribbon(leaves: float, arrives: float, width: float) -> Path:
    tail, head = _arc(leaves, leaves + width, 0.98), _arc(arrives, arrives + width, 0.9)
    tip = _point(arrives + width / 2, 0.96)
    points = [*tail, (0, 0), head[0], tip, head[-1], (0, 0), tail[0]]
    line, curve = Path.LINETO, Path.CURVE3
    return Path(
        np.array(points), [Path.MOVETO, *[line] * 11, curve, curve, line, line, curve, curve]
    )


def _write(ax: Axes, text: str, angle: float, radius: float, font: float, *, level: bool) -> None:
    """Text that runs away from the circle, and is never upside down."""
    right = angle < np.pi
    turn = 0 if level else (90 if right else 270) - np.degrees(angle)
    side = "left" if right else "right"
    x, y = _point(angle, radius)
    ax.text(x, y, text, rotation=turn, rotation_mode="anchor", ha=side, va="center", fontsize=font)


def _scale(ax: Axes, starts: Array, turnover: Array, angle_each: float) -> float:
    """Tick every arc from its start, and return the amount between two ticks."""
    few = len(starts) <= FEW
    locator = MaxNLocator(40 if few else 160, steps=[1, 2, 5, 10])
    step = float(np.diff(locator.tick_values(0, turnover.sum()))[0])
    ticks = []
    for start, total in zip(starts, turnover, strict=True):
        for k in range(int(total / step) + 1):
            angle = start + k * step * angle_each
            ticks.append([_point(angle, RIM), _point(angle, RIM + 0.02)])
            if few and k and k % 2 == 0:
                _write(ax, in_words(k * step), angle, RIM + 0.035, 6.5, level=False)
    ax.add_collection(LineCollection(ticks, colors="black", linewidths=0.5, label="_scale"))
    return step


def _names(ax: Axes, names: list[str], middles: Array, spans: Array) -> float:
    """Name the arcs, moving crowded names apart. Return the radius that they need."""
    few = len(names) <= FEW
    shown = np.sort(np.argsort(-spans)[:MOST_LABELS])
    font, radius = (10, 1.38) if few else (max(font_size(len(names)), 7), 1.15)
    room = 0.35 if few else min(font / 150, 2 * np.pi / len(shown))
    places = spread(middles[shown], room, room / 2, 2 * np.pi - room / 2)
    for k, place in zip(shown, places, strict=True):
        _write(ax, names[k], place, radius, font, level=few)
        if not few or abs(place - middles[k]) > spans[k] / 2:
            tie = np.array([_point(middles[k], RIM + 0.03), _point(place, radius - 0.01)])
            ax.plot(*tie.T, color="grey", linewidth=0.4)
    return radius + 0.05 + font / (200 if few else 280) * min(max(map(len, names)), 20)


def chord_diagram(
    flows: xr.DataArray, *, most: int = 150, colors: Colors | None = None, ax: Axes | None = None
) -> Axes:
    """Flows as arrows across a circle, in the colour of their origin.

    An arc is a state's turnover: those who leave, then those who arrive. Stayers are left out.
    Ticks on the arcs give the scale. Beyond nine states, all but the nine largest arcs are grey.

    Parameters
    ----------
    flows
        Counts by `origin` and `destination`, none negative or unknown.
    most
        How many of the largest flows to draw. The arcs count all of them.
    colors
        Matplotlib colours by state, for some states or all. See `state_colors`.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the picture with `ax.figure.savefig`.

    Examples
    --------
    >>> flows = ms.datasets.us_regions().sel(year=1985)
    >>> ax = ms.plot.chord_diagram(flows)
    """
    table = as_matrix(only(flows, "flows", *MATRIX), "flows")
    moves, size, most = off_diagonal(table.values), table.sizes[ORIGIN], as_count(most, "most")
    if not (moves.min() >= -1e-12 and 0 < moves.sum() < np.inf):
        raise MultistateError(
            "A chord diagram takes flows that are known, not negative, and not all 0."
        )
    gap = min(0.06, 0.9 / size)
    angle_each = (2 * np.pi - size * gap) / (2 * moves.sum())
    widths, turnover = moves * angle_each, moves.sum(axis=0) + moves.sum(axis=1)
    spans = turnover * angle_each
    starts = np.cumsum(spans + gap) - spans - gap
    leaves = starts[:, None] + widths.cumsum(axis=1) - widths
    arrives = starts + widths.sum(axis=1) + widths.cumsum(axis=0) - widths
    ax = axes(ax, 7.5, 6) if size <= FEW else axes(ax, 8.5, 8.8)
    shades = colors_of(table[ORIGIN], colors, turnover)
    largest = np.argsort(moves, axis=None)[-most:]
    for i, j in zip(*np.unravel_index(largest[moves.flat[largest] > 0], moves.shape), strict=True):
        ribbon = _ribbon(leaves[i, j], arrives[i, j], widths[i, j])
        ax.add_patch(
            PathPatch(ribbon, facecolor=shades[i], edgecolor="white", linewidth=0.2, alpha=0.8)
        )
    for start, span, shade in zip(*np.degrees([starts, spans]), shades, strict=True):
        ax.add_patch(Wedge((0, 0), RIM, 90 - start - span, 90 - start, width=0.05, facecolor=shade))
    step = _scale(ax, starts, turnover, angle_each)
    reach = _names(ax, texts(table[ORIGIN]), starts + spans / 2, spans)
    notes = [f"Arrows point to the destination. Ticks are {in_words(step)} apart."]
    if np.count_nonzero(moves) > most:
        notes.append(
            f"The {most} largest flows: {moves.flat[largest].sum() / moves.sum():.0%} of all"
        )
    ax.set_title("\n".join(notes), fontsize=9)
    height = 1.5 if size <= FEW else reach
    ax.set(xlim=(-reach, reach), ylim=(-height, height), aspect="equal")
    ax.set_axis_off()
    return ax
