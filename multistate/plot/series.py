"""Pictures over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from multistate.convert.sampling import summarize_draws
from multistate.errors import LabelError, MultistateError
from multistate.labels.align import as_array
from multistate.labels.checks import report_unused
from multistate.labels.intake import take_in
from multistate.labels.names import AGE, DRAW, SCENARIO, YEAR, other_dims
from multistate.plot.style import (
    BLUE,
    GREY,
    PALETTE,
    Colors,
    axes,
    colors_of,
    key,
    only,
    plain,
    quantity,
    short_numbers,
    spread,
    texts,
)

LEVELS = (0.5, 0.8, 0.95)


def _value_axis(ax: Axes, name: object) -> None:
    ax.set_ylabel(quantity(name))
    if max(map(abs, ax.get_ylim())) >= 1e4:
        ax.yaxis.set_major_formatter(short_numbers())


def _year_axis(ax: Axes, name: object) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.set_xlabel("Year")
    _value_axis(ax, name)


def component_trends(
    component: xr.DataArray, *, colors: Colors | None = None, ax: Axes | None = None
) -> Axes:
    """A line by `year` for each state, such as a component or a projection's totals.

    Beyond nine lines, those that end highest are labelled and the rest are grey.

    Parameters
    ----------
    component
        By `year` and at most one other dimension, such as `decompose(flows)["O"]`. By `age`, it is
        drawn as a profile for each year. Its name titles the axis.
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
    >>> ax = ms.plot.component_trends(ms.decompose(ms.datasets.us_regions())["O"])
    """
    array = as_array(component, "component")
    across = [dim for dim in other_dims(array, YEAR) if array.sizes[dim] > 1][:1]
    data, ax = only(array, "component", YEAR, *across).sortby(YEAR), axes(ax)
    if colors and across in ([], [AGE]):
        report_unused("colors", "there is no line for each state")
    if across == [AGE]:
        for shade, (year, profile) in zip(
            np.linspace(0.2, 1, len(data)), data.groupby(YEAR), strict=True
        ):
            ax.plot(data[AGE], profile.values[0], color=BLUE, alpha=shade, label=plain(year))
        beside: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
        ax.legend(frameon=False, ncols=1 + len(data) // 20, fontsize=8, **beside)
        ax.set_xlabel("Age")
        _value_axis(ax, data.name)
        return ax
    lines, years = np.atleast_2d(data.values.T), data[YEAR].values
    # A series that stops early is ranked by its last known value.
    ends = np.array([np.append(-np.inf, line[np.isfinite(line)])[-1] for line in lines])
    names, shades = [""], [BLUE]
    if across:
        names, shades = texts(data[across[0]]), colors_of(data[across[0]], colors, ends)
    order = np.array(sorted(range(len(lines)), key=lambda k: (-ends[k], names[k])))
    order, rest = order[: len(PALETTE)][::-1], order[len(PALETTE) :]
    if len(rest):
        others = ax.plot(years, lines[rest].T, color=GREY, linewidth=0.6)
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1)}
        ax.legend(others[:1], [f"{len(rest)} others"], frameon=False, fontsize=8, **place)
    for k in order:
        ax.plot(years, lines[k], color=shades[k], marker="o", markersize=3, label=names[k])
    named, (low, high) = order[np.isfinite(ends[order])], ax.get_ylim()
    for k, height in zip(named, spread(ends[named], 0.05 * (high - low), low, high), strict=True):
        tie = (
            {"arrowstyle": "-", "color": shades[k], "linewidth": 0.6, "relpos": (0, 0.5)}
            if names[k]
            else None
        )
        ax.annotate(
            names[k],
            (years[np.isfinite(lines[k])][-1], ends[k]),
            (1.02, height),
            textcoords=("axes fraction", "data"),
            arrowprops=tie,
            va="center",
            fontsize=8,
        )
    _year_axis(ax, data.name)
    return ax


def _bands(data: xr.DataArray | xr.Dataset, levels: Sequence[float]) -> dict[str, xr.Dataset]:
    """Each interval by its name, the widest first."""
    if not isinstance(data, xr.Dataset):
        draws = only(data, "data", DRAW, YEAR)
        if not len(levels):
            raise MultistateError("`levels` is empty. Give at least one, such as [0.95].")
        return {
            f"{100 * level:g}% interval": summarize_draws(draws, level=level)
            for level in sorted(levels, reverse=True)
        }
    if not {"estimate", "lower", "upper"} <= set(data):
        raise LabelError(
            "`data` must be an array by `draw`, or have 'estimate', 'lower' and 'upper'."
        )
    level = data.attrs.get("level")
    return {f"{100 * level:g}% interval" if isinstance(level, float) else "interval": data}


def _opacity(band: int) -> float:
    return min(0.2 + 0.05 * band, 1)


def _fan(
    ax: Axes, data: xr.DataArray | xr.Dataset, levels: Sequence[float], color: str
) -> xr.DataArray:
    """Draw the bands of one projection, and return its middle."""
    for k, (name, band) in enumerate(_bands(data, levels).items()):
        middle, lower, upper = (
            only(band[part], "data", YEAR).sortby(YEAR) for part in ("estimate", "lower", "upper")
        )
        draw, width = (ax.fill_between, 0) if len(middle) > 1 else (ax.vlines, 8)
        style: dict[str, Any] = {"color": color, "alpha": _opacity(k), "linewidth": width}
        draw(middle[YEAR], lower, upper, label=name, **style)
    return middle


def _fan_key(ax: Axes, color: str) -> None:
    """The lines in the order in which they end, then each level of band once."""
    handles, names = ax.get_legend_handles_labels()
    marks: dict[str, Any] = dict(zip(names, handles, strict=True))
    ends = {
        name: np.append(-np.inf, (y := np.asarray(mark.get_ydata(), float))[np.isfinite(y)])[-1]
        for name, mark in marks.items()
        if mark in ax.lines
    }
    order = sorted(ends, key=lambda name: (name != "observed", -ends[name]))
    entries, clear = {name: marks[name] for name in order}, 1.0
    for k, name in enumerate(name for name in marks if name not in ends):
        clear *= 1 - _opacity(k)  # A band lies on the wider ones, and looks darker for it.
        entries[name] = Patch(color=color, alpha=1 - clear, linewidth=0)
    key(ax, [*entries.values()], [*entries])


def fan_chart(
    data: xr.DataArray | xr.Dataset,
    observed: xr.DataArray | None = None,
    *,
    levels: Sequence[float] = LEVELS,
    color: str = BLUE,
    ax: Axes | None = None,
) -> Axes:
    """A projection by `year` with its intervals, after what was observed.

    Each `scenario` gets its own colour and line. Without draws, there are lines alone.

    Parameters
    ----------
    data
        An array by `year` and `draw`, or a dataset with `estimate`, `lower` and `upper`, as from
        `flow_uncertainty`. The line is the mean of the draws. Either may be by `scenario`.
    observed
        The past, by `year`. Its name titles the axis if `data` has none.
    levels
        The share of the draws inside each band. Several scenarios get only the 95% band, unless
        other levels are given.
    color
        A matplotlib colour for the line and its bands, if there is one scenario.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the picture with `ax.figure.savefig`.

    Examples
    --------
    >>> import numpy as np
    >>> growth = np.random.default_rng(0).normal(1, 2, (500, 10)).cumsum(axis=1)
    >>> draws = xr.DataArray(100 + growth, {"draw": range(500), "year": range(2025, 2035)})
    >>> ax = ms.plot.fan_chart(draws.rename("population"))
    >>> factors = xr.DataArray([0.9, 1.1], {"scenario": ["low", "high"]})
    >>> ax = ms.plot.fan_chart((draws * factors).rename("population"))
    """
    data = data if isinstance(data, xr.Dataset) else as_array(data, "data")
    certain = isinstance(data, xr.DataArray) and DRAW not in data.dims
    if tuple(levels) != LEVELS and (certain or isinstance(data, xr.Dataset)):
        report_unused("levels", "`data` has no draws" if certain else "`data` has its own interval")
    fans = [("projected", data, color)]
    if data.sizes.get(SCENARIO, 1) > 1:
        if color != BLUE:
            report_unused("color", "each scenario has its own colour")
        levels = LEVELS[-1:] if tuple(levels) == LEVELS else levels
        parts = (data.isel({SCENARIO: k}, drop=True) for k in range(data.sizes[SCENARIO]))
        fans = list(zip(texts(data[SCENARIO]), parts, colors_of(data[SCENARIO], None), strict=True))
    ax = axes(ax, 7.5)
    for name, part, shade in fans:
        middle = only(part, "data", YEAR).sortby(YEAR) if certain else _fan(ax, part, levels, shade)
        ax.plot(middle[YEAR], middle, color=shade, marker="o", markersize=3, label=name)
    if observed is not None:
        past = only(observed, "observed", YEAR).sortby(YEAR)
        # The years differ, but the state, age and sex should not.
        take_in(data=middle.isel({YEAR: 0}, drop=True), observed=past.isel({YEAR: 0}, drop=True))
        ax.plot(past[YEAR], past, color="black", marker="o", markersize=3, label="observed")
    _fan_key(ax, color if len(fans) == 1 else "black")
    title = data.name if isinstance(data, xr.DataArray) else None
    _year_axis(ax, title or getattr(observed, "name", None))
    return ax
