"""Pictures by age."""

import math
import textwrap
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from multistate.errors import LabelError, MultistateError, warn
from multistate.kernels.curves.rogers_castro import closed_widths
from multistate.labels.ages import age_widths, by_age
from multistate.labels.align import align_except, as_array, as_matrix, require_dims
from multistate.labels.checks import report_unused
from multistate.labels.intake import take_in
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, listing, other_dims
from multistate.plot.style import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    Colors,
    axes,
    colors_of,
    font_size,
    key,
    new_figure,
    only,
    plain,
    quantity,
    short_numbers,
    texts,
)
from multistate.spatial.companions import picked_for
from multistate.wording import either

MOST_PANELS = 64


def _middles(data: xr.DataArray) -> Any:
    return data[AGE].values + closed_widths(age_widths(data, gaps=True)) / 2


def _curves(data: xr.DataArray, fitted: xr.DataArray | None) -> xr.DataArray:
    """The fitted profiles that go with the observed ones, on their own ages."""
    if fitted is None:
        return data * np.nan
    curves = picked_for(by_age(as_array(fitted, "fitted"), "fitted"), data).compute()
    require_dims(curves, "fitted", AGE)
    # This only compares the labels that are left.
    take_in(observed=data.isel({AGE: 0}, drop=True), fitted=curves.isel({AGE: 0}, drop=True))
    if data.max() > 1 and 0 < 20 * curves.max() < data.max():
        warn("`observed` looks like counts and `fitted` like rates. Use `rates_from_counts`.")
    return align_except({"observed": data, "fitted": curves}, AGE)["fitted"]


def age_profiles(
    observed: xr.DataArray, fitted: xr.DataArray | None = None, *, ax: Any = None
) -> Any:
    """One small panel for each age profile that is not empty: dots observed, a line fitted.

    Parameters
    ----------
    observed
        Rates or counts by `age`. Other dimensions make the panels, 64 at most, each with its
        own scale. Its name titles the axis.
    fitted
        Curves in the same units, such as `fitted` of `fit_schedule`. Their ages may differ.
    ax
        An array of axes, at least one for each profile. By default, a new grid.

    Returns
    -------
    numpy.ndarray
        The array of axes. Save the picture with `ax.flat[0].figure.savefig`.

    Examples
    --------
    >>> us = ms.datasets.illustrative_us()
    >>> ax = ms.plot.age_profiles(us.rates.sel(origin="South"))
    """
    data = by_age(as_array(observed, "observed"), "observed").compute()
    require_dims(data, "observed", AGE)
    curves = _curves(data, fitted)
    dims = other_dims(data, AGE)
    live = np.argwhere((data > 0).any(AGE).values)
    if not 0 < len(live) <= MOST_PANELS:
        raise MultistateError(
            f"There are {len(live)} profiles, and room for 1 to {MOST_PANELS}. Select with "
            + either("`.sel`.", "--select.")
        )
    columns = math.ceil(math.sqrt(len(live)))
    rows = math.ceil(len(live) / columns)
    if own_figure := ax is None:
        side = float(np.clip(9 / columns, 1.4, 4))
        ax = new_figure(1.2 * side * columns, 0.8 * side * rows + 0.4).subplots(
            rows, columns, sharex=True, squeeze=False
        )
    panels = np.ravel(ax)
    if len(panels) < len(live):
        raise MultistateError(f"`ax` has {len(panels)} axes for {len(live)} profiles. Pass more.")
    unit = quantity(data.name or getattr(fitted, "name", None), "rate or count")
    unit = "Rate or count" if unit in ("Observed", "Fitted") else unit
    # A label that `.sel` left says which way the moves go.
    ends = [dim for dim in MATRIX if dim in data.coords and not data[dim].dims]
    picked: dict[Hashable, str] = {dim: plain(data[dim].item()) for dim in ends}
    for k, (panel, position) in enumerate(zip(panels, live, strict=False)):
        at = dict(zip(dims, position, strict=True))
        axes(panel).plot(_middles(data), data.isel(at), "o", color=BLUE, markersize=2.5)
        panel.plot(
            _middles(curves),
            only(curves.isel(at, missing_dims="ignore"), "fitted", AGE),
            color=ORANGE,
            zorder=1,
        )
        names = picked | {dim: plain(data[dim].values[i]) for dim, i in at.items()}
        route = " → ".join(names.pop(dim) for dim in MATRIX if dim in names)
        title = ", ".join(filter(None, [route, *names.values()]))
        panel.set_title(
            textwrap.fill(title, max(110 // columns, 20), break_on_hyphens=False),
            fontsize=8 if columns < 6 else 6.5,
        )
        panel.set_ylim(0)
        panel.yaxis.set_major_formatter(short_numbers())
        panel.tick_params(labelsize=7, labelbottom=k + columns >= len(live))
        panel.set_xlabel("Age" if k + columns >= len(live) else "", fontsize=8)
        panel.set_ylabel("" if k % columns else unit, fontsize=8)
    if fitted is not None:
        marks = panels[0].lines[-2:], ["observed", "fitted"]
        if own_figure:
            panels[0].figure.legend(*marks, frameon=False, ncols=2, loc="outside upper right")
        else:
            panels[0].legend(*marks, frameon=False, fontsize=8)
    for panel in panels[len(live) :]:
        panel.set_axis_off()
    return ax


def _variable(table: xr.Dataset, name: str) -> xr.DataArray:
    if not isinstance(table, xr.Dataset) or name not in table:
        raise MultistateError(f"`table` must be a life table that has {name!r}.")
    return table[name]


def survivors(
    table: xr.Dataset, origin: Hashable, *, colors: Colors | None = None, ax: Axes | None = None
) -> Axes:
    """Where the cohort that starts in `origin` lives at each age, as stacked areas.

    Beyond nine states, the six where it lives longest are shown, and the others together.

    Parameters
    ----------
    table
        A result of `life_table`, with one label of any further dimension, such as sex.
    origin
        The state in which the cohort starts.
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
    >>> us = ms.datasets.illustrative_us()
    >>> table = ms.life_table(us.rates, us.mortality)
    >>> ax = ms.plot.survivors(table, "Northeast")
    """
    alive = as_matrix(only(_variable(table, "survivors"), "table", *MATRIX, AGE), "table")
    states = alive[ORIGIN].values.tolist()
    if origin not in states:
        raise LabelError(f"There is no origin {origin!r}. Choose from {listing(states)}.")
    cohort, names = alive.sel({ORIGIN: origin}).values, texts(alive[ORIGIN])
    sizes = np.nansum(cohort, axis=1)
    order, shades = np.argsort(-sizes), colors_of(alive[ORIGIN], colors, sizes)
    shown = order if len(order) <= len(PALETTE) else order[:6]
    layers = [(cohort[k], names[k], shades[k]) for k in shown]
    if rest := len(order) - len(shown):
        layers.append((cohort[order[len(shown) :]].sum(axis=0), f"{rest} others", GREY))
    ax, (values, labels, fills) = axes(ax), zip(*layers, strict=True)
    areas = ax.stackplot(alive[AGE].values, *values, colors=fills, edgecolor="white", linewidth=0.5)
    key(ax, areas[::-1], labels[::-1], title="Living in")
    ax.set(xlabel="Age", ylabel=f"Survivors of the cohort from {plain(origin)}")
    ax.margins(x=0)
    return ax


def life_expectancy(
    table: xr.Dataset, *, colors: Colors | None = None, ax: Axes | None = None
) -> Axes:
    """Bars of the years expected in each state, by state at the table's first age.

    Beyond nine states, the years are split into those in the same state and elsewhere.

    Parameters
    ----------
    table
        A result of `life_table`, with one label of any further dimension, such as sex.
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
    >>> us = ms.datasets.illustrative_us()
    >>> table = ms.life_table(us.rates, us.mortality)
    >>> ax = ms.plot.life_expectancy(table)
    """
    years = as_matrix(
        only(_variable(table, "life_expectancy").isel({AGE: 0}), "table", *MATRIX), "table"
    )
    size, names, shades = (
        years.sizes[ORIGIN],
        texts(years[ORIGIN]),
        colors_of(years[DESTINATION], colors),
    )
    layers = list(zip(years.values.T, names, shades, strict=True))
    if size > len(PALETTE):
        if colors:
            report_unused("colors", "with so many states, only home and elsewhere are told apart")
        home = years.values.diagonal()
        layers = [
            (home, "the same state", BLUE),
            (years.values.sum(axis=1) - home, "elsewhere", GREY),
        ]
    ax, left, bars = axes(ax, height=float(np.clip(1 + size / 6, 3.2, 11))), np.zeros(size), []
    for values, _, shade in layers:
        bars.append(
            ax.barh(range(size), values, left=left, color=shade, edgecolor="white", linewidth=0.5)
        )
        left = left + values
    ax.set_yticks(range(size), names, fontsize=font_size(size))
    ax.set(
        ylim=(size - 0.5, -0.5),
        xlabel=f"Years expected at age {float(years[AGE]):g}",
        ylabel="Starting in",
    )
    key(ax, bars, [name for _, name, _ in layers], title="Lived in")
    return ax
