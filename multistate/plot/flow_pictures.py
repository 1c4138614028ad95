"""Pictures of origin-destination tables."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import NullFormatter

from multistate.convert.intervals import change_interval
from multistate.kernels.matrices.stacks import off_diagonal
from multistate.labels.align import as_matrix, stayers
from multistate.labels.checks import as_probabilities
from multistate.labels.intake import take_in
from multistate.labels.names import MATRIX, ORIGIN
from multistate.plot.style import (
    BLUE,
    GREY,
    ORANGE,
    axes,
    font_size,
    inches,
    only,
    quantity,
    short_numbers,
    texts,
)
from multistate.spatial.companions import borrowed

MOST_LABELS = 110
WIDEST_ROW = 7  # Inches, to which a heat map grows so that its destinations' names lie flat.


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
    names, font = texts(table[ORIGIN]), font_size(size)
    side = float(np.clip(size / 6, 4.5, 9)) + min(max(map(len, names)), 25) * font / 130
    wrapped = [textwrap.fill(name, 11, break_long_words=False) for name in names]
    row, margin = size * (inches(wrapped, font) + 0.08), inches(names, font)
    room = WIDEST_ROW if ax is None else 0.75 * ax.bbox.width / ax.figure.dpi - margin / 2
    flat = row <= room
    ax = axes(ax, max(side + 1.5, flat * (row + margin + 2.2)), side)
    image = ax.imshow(
        shown, cmap=colormaps["cividis_r"], norm=scale, interpolation="nearest", aspect="auto"
    )
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.8, format=short_numbers())
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    note = " (logarithmic scale)" if isinstance(scale, LogNorm) else ""
    bar.set_label(quantity(table.name, "flow") + note)
    if size <= MOST_LABELS:
        ax.set_xticks(
            range(size), wrapped if flat else names, fontsize=font, rotation=0 if flat else 90
        )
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
    ax.set(xlabel="Destination", ylabel="Origin")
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
    ax = axes(ax, height=float(np.clip(1 + size / 6, 3, 11)))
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
    ax.grid(axis="y", color="#EEEEEE")
    ax.set_axisbelow(True)
    span = "a year" if short_interval == 1 else f"{short_interval:g} years"
    ax.set(
        xlim=(0, None),
        ylim=(size - 0.5, -0.5),
        xlabel=f"Per cent who leave in {span}, from a {interval:g}-year table",
        ylabel="Origin",
    )
    ax.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax
