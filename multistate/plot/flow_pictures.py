"""Pictures of origin-destination tables."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import PathPatch, Wedge
from matplotlib.path import Path

from multistate.convert.intervals import change_interval
from multistate.errors import MultistateError
from multistate.kernels.matrices.stacks import Array, off_diagonal
from multistate.labels.align import as_matrix, stayers
from multistate.labels.checks import as_count, as_probabilities
from multistate.labels.intake import take_in
from multistate.labels.names import MATRIX, ORIGIN
from multistate.plot.style import (
    BLUE,
    GREY,
    ORANGE,
    Colors,
    axes,
    colors_of,
    font_size,
    only,
    plain,
    texts,
)
from multistate.spatial.companions import borrowed

MOST_LABELS = 110


def _short(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def flow_heatmap(flows: xr.DataArray, *, stayers: bool = False, ax: Axes | None = None) -> Axes:
    """Each flow as a shade, with origins in rows and destinations in columns.

    The scale is logarithmic if the flows span a factor of 100. Blank cells are 0 or unknown.

    Parameters
    ----------
    flows
        Counts, rates or probabilities by `origin` and `destination`. Its name titles the scale.
    stayers
        Whether to draw the diagonal, which usually dwarfs the rest.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the picture with `ax.figure.savefig`.

    Examples
    --------
    >>> flows = ms.datasets.us_regions().sel(year=1985)
    >>> ax = ms.plot.flow_heatmap(flows)
    """
    table = as_matrix(only(flows, "flows", *MATRIX), "flows")
    size, values = (
        table.sizes[ORIGIN],
        table.values.astype(float) if stayers else off_diagonal(table.values),
    )
    shown = np.ma.masked_where(~np.isfinite(values) | (values == 0), values)
    low, high = (shown.min(), shown.max()) if shown.count() else (0.0, 1.0)
    scale = LogNorm(low, high) if 0 < 100 * low < high else Normalize(min(low, 0), high)
    side = float(np.clip(size / 6.5, 4.5, 9))
    ax = axes(ax, side + 1.8, side)
    image = ax.imshow(shown, cmap=colormaps["cividis_r"], norm=scale, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label=plain(table.name or ""))
    if size <= MOST_LABELS:
        names, font = texts(table[ORIGIN]), font_size(size)
        ax.set_xticks(range(size), names, fontsize=font, rotation=90 if size > 5 else 0)
        ax.set_yticks(range(size), names, fontsize=font)
    if size <= 8:
        for i, j in np.argwhere(~np.ma.getmaskarray(shown)):
            ink = "white" if scale(values[i, j]) > 0.45 else "black"
            ax.text(
                j,
                i,
                _short(values[i, j]),
                ha="center",
                va="center",
                color=ink,
                fontsize=min(9, 48 / size),
            )
    ax.set(xlabel="destination", ylabel="origin")
    return ax


def _arc(start: float, stop: float, radius: float) -> Array:
    angles = np.linspace(start, stop, 12)
    return np.column_stack([radius * np.sin(angles), radius * np.cos(angles)])


def _ribbon(leaves: float, arrives: float, width: float) -> Path:
    tail, head = _arc(leaves, leaves + width, 0.98), _arc(arrives, arrives + width, 0.9)
    tip = _arc(arrives + width / 2, arrives + width / 2, 0.96)[0]
    points = [*tail, (0, 0), head[0], tip, head[-1], (0, 0), tail[0]]
    line, curve = Path.LINETO, Path.CURVE3
    return Path(
        np.array(points), [Path.MOVETO, *[line] * 11, curve, curve, line, line, curve, curve]
    )


def chord_diagram(
    flows: xr.DataArray, *, most: int = 150, colors: Colors | None = None, ax: Axes | None = None
) -> Axes:
    """Flows as arrows across a circle, in the colour of their origin.

    An arc is a state's turnover: those who leave, then those who arrive. Stayers are left out.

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
    widths = moves * (2 * np.pi - size * gap) / (2 * moves.sum())
    spans = widths.sum(axis=0) + widths.sum(axis=1)
    starts = np.cumsum(spans + gap) - spans - gap
    leaves = starts[:, None] + widths.cumsum(axis=1) - widths
    arrives = starts + widths.sum(axis=1) + widths.cumsum(axis=0) - widths
    ax, shades = axes(ax, *[6.0 if size < 20 else 8.5] * 2), colors_of(table[ORIGIN], colors)
    largest = np.argsort(moves, axis=None)[-most:]
    for i, j in zip(*np.unravel_index(largest[moves.flat[largest] > 0], moves.shape), strict=True):
        ribbon = _ribbon(leaves[i, j], arrives[i, j], widths[i, j])
        ax.add_patch(
            PathPatch(ribbon, facecolor=shades[i], edgecolor="white", linewidth=0.2, alpha=0.8)
        )
    for start, span, shade, name in zip(
        *np.degrees([starts, spans]), shades, texts(table[ORIGIN]), strict=True
    ):
        ax.add_patch(
            Wedge((0, 0), 1.05, 90 - start - span, 90 - start, width=0.05, facecolor=shade)
        )
        middle = start + span / 2
        if size <= MOST_LABELS or span > 1.5:
            x, y = _arc(np.radians(middle), 0, 1.08)[0]
            turn = (90 if middle < 180 else 270) - middle if size > 8 else 0
            side = "left" if middle < 180 else "right"
            ax.text(
                x,
                y,
                name,
                rotation=turn,
                rotation_mode="anchor",
                ha=side,
                va="center",
                fontsize=max(font_size(size), 6),
            )
    if np.count_nonzero(moves) > most:
        ax.set_title(
            f"The {most} largest flows: {moves.flat[largest].sum() / moves.sum():.0%} of all",
            fontsize=9,
        )
    ax.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4) if size > 8 else (-1.2, 1.2), aspect="equal")
    ax.set_axis_off()
    return ax


def interval_comparison(
    probabilities: xr.DataArray,
    interval: float,
    short: xr.DataArray | None = None,
    *,
    short_interval: float = 1.0,
    model: xr.Dataset | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each state's chance of leaving in a short interval, as converted and as observed.

    Parameters
    ----------
    probabilities
        By `origin` and `destination`, over the long interval.
    interval
        The long interval, in years.
    short
        Probabilities observed over the short interval, to compare with.
    short_interval
        The short interval, in years.
    model
        A result of `fit_repeat_migration`. Its conversion is drawn beside Markov's.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the picture with `ax.figure.savefig`.

    Examples
    --------
    >>> flows = ms.datasets.us_regions().sel(year=1985)
    >>> ax = ms.plot.interval_comparison(flows / flows.sum("destination"), 5)
    """
    long = as_probabilities(only(probabilities, "probabilities", *MATRIX))
    series = [("Markov conversion", change_interval(long, interval, short_interval), BLUE, "o")]
    if model is not None:
        series.append(
            (
                "with repeat moves",
                change_interval(long, interval, short_interval, model=model),
                ORANGE,
                "s",
            )
        )
    if short is not None:
        observed = take_in(probabilities=long, short=borrowed(as_probabilities(short, "short")))[1]
        series.append(("observed", observed, "black", "|"))
    leaving = np.array(
        [100 * (1 - only(stayers(table), name, ORIGIN).values) for name, table, *_ in series]
    )
    size = long.sizes[ORIGIN]
    ax = axes(ax, height=float(np.clip(size / 6, 3, 10)))
    ax.hlines(range(size), leaving.min(axis=0), leaving.max(axis=0), color=GREY)
    for values, (name, _, color, marker) in zip(leaving, series, strict=True):
        ax.plot(
            values,
            range(size),
            marker,
            color=color,
            label=name,
            markersize=11 if marker == "|" else 5,
        )
    ax.set_yticks(range(size), texts(long[ORIGIN]), fontsize=font_size(size))
    ax.set(
        xlim=(0, None),
        ylim=(size - 0.5, -0.5),
        xlabel=f"per cent who leave in {short_interval:g} yr, from a {interval:g}-year table",
    )
    ax.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax
