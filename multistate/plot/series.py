"""Pictures over time."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from multistate.convert.sampling import summarize_draws
from multistate.errors import LabelError
from multistate.labels.align import as_array
from multistate.labels.checks import report_unused
from multistate.labels.intake import take_in
from multistate.labels.names import AGE, DRAW, YEAR, other_dims
from multistate.plot.style import (
    BLUE,
    GREY,
    PALETTE,
    Colors,
    axes,
    colors_of,
    only,
    plain,
    short_numbers,
    texts,
)

LEVELS = (0.5, 0.8, 0.95)


def _year_axis(ax: Axes, name: object) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.set(xlabel="year", ylabel=plain(name or ""))
    if max(map(abs, ax.get_ylim())) >= 1e4:
        ax.yaxis.set_major_formatter(short_numbers())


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
        ax.legend(frameon=False, ncols=1 + len(data) // 12, fontsize=8)
        ax.set(xlabel="age", ylabel=plain(data.name or ""))
        return ax
    lines, years = np.atleast_2d(data.values.T), data[YEAR].values
    names, shades = (
        (texts(data[across[0]]), colors_of(data[across[0]], colors)) if across else ([""], [BLUE])
    )
    order = np.argsort(np.nan_to_num(lines[:, -1]))[-len(PALETTE) :]
    ax.plot(years, np.delete(lines, order, axis=0).T, color=GREY, linewidth=0.6)
    for k in order:
        ax.plot(years, lines[k], color=shades[k], marker="o", markersize=3)
    height, room = -np.inf, 0.045 * np.ptp(ax.get_ylim())
    for k in order[np.isfinite(lines[order, -1])]:
        height = max(lines[k, -1], height + room)
        tie = (
            {"arrowstyle": "-", "color": shades[k], "linewidth": 0.6, "relpos": (0, 0.5)}
            if names[k]
            else None
        )
        ax.annotate(
            names[k],
            (years[-1], lines[k, -1]),
            (1.02, height),
            textcoords=("axes fraction", "data"),
            arrowprops=tie,
            va="center",
            fontsize=8,
        )
    _year_axis(ax, data.name)
    return ax


def fan_chart(
    data: xr.DataArray | xr.Dataset,
    observed: xr.DataArray | None = None,
    *,
    levels: Sequence[float] = LEVELS,
    color: str = BLUE,
    ax: Axes | None = None,
) -> Axes:
    """A projection by `year` with its intervals, after what was observed.

    Parameters
    ----------
    data
        An array by `year` and `draw`, or a dataset with `estimate`, `lower` and `upper`, as from
        `flow_uncertainty`. The line is the mean of the draws.
    observed
        The past, by `year`.
    levels
        The share of the draws inside each band.
    color
        A matplotlib colour for the line and its bands.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the picture with `ax.figure.savefig`.

    Examples
    --------
    >>> growth = np.random.default_rng(0).normal(1, 2, (500, 10)).cumsum(axis=1)
    >>> draws = xr.DataArray(100 + growth, {"draw": range(500), "year": range(2025, 2035)})
    >>> ax = ms.plot.fan_chart(draws.rename("population"))
    """
    if isinstance(data, xr.Dataset):
        if not {"estimate", "lower", "upper"} <= set(data):
            raise LabelError(
                "`data` must be an array by `draw`, or have 'estimate', 'lower' and 'upper'."
            )
        if tuple(levels) != LEVELS:
            report_unused("levels", "`data` has its own interval")
        bands = {"interval": data}
    else:
        draws = only(data, "data", DRAW, YEAR)
        bands = {
            f"{level:.0%}": summarize_draws(draws, level=level) for level in sorted(levels)[::-1]
        }
    ax = axes(ax)
    for k, (name, band) in enumerate(bands.items()):
        middle, lower, upper = (
            only(band[part], "data", YEAR).sortby(YEAR) for part in ("estimate", "lower", "upper")
        )
        draw = ax.fill_between if len(middle) > 1 else ax.vlines
        draw(
            middle[YEAR],
            lower,
            upper,
            color=color,
            alpha=0.15 * (k + 1),
            linewidth=0 if len(middle) > 1 else 8,
            label=name,
        )
    ax.plot(middle[YEAR], middle, color=color, marker="o", markersize=3, label="projected")
    if observed is not None:
        past = only(observed, "observed", YEAR).sortby(YEAR)
        # The years differ, but the state, age and sex should not.
        take_in(data=middle.isel({YEAR: 0}, drop=True), observed=past.isel({YEAR: 0}, drop=True))
        ax.plot(past[YEAR], past, color="black", marker="o", markersize=3, label="observed")
    ax.legend(frameon=False, fontsize=8)
    _year_axis(ax, getattr(data, "name", None))
    return ax
