"""Pictures of why two life tables differ, and of what an expectancy responds to."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from multistate.errors import MultistateError
from multistate.kernels.curves.rogers_castro import closed_widths
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_widths, by_age
from multistate.labels.names import AGE, MATRIX, ORIGIN
from multistate.plot.style import GREY, PALETTE, axes, only, plain, texts


def _require(result: object, name: str, variable: str, maker: str) -> None:
    if not isinstance(result, xr.Dataset) or variable not in result:
        raise MultistateError(f"`{name}` must be the whole result of `{maker}`.")


def _named(deaths: xr.DataArray, moves: xr.DataArray | None) -> dict[str, Array]:
    """Each kind of death and each move, by age. Causes are added up over the states."""
    kinds: list[Hashable] = [dim for dim in ("cause", ORIGIN) if dim in deaths.dims]
    deaths = by_age(only(deaths, "mortality", *kinds, AGE), "mortality")
    if not kinds:
        return {"mortality": deaths.values}
    names = texts(deaths[kinds[0]])
    if kinds[0] == ORIGIN:
        names = [f"mortality in {name}" for name in names]
    series = dict(zip(names, deaths.sum(kinds[1:], skipna=False).values, strict=True))
    if moves is not None:
        moves = by_age(only(moves, "moves", *MATRIX, AGE), "moves")
        for origin, row in zip(texts(moves[ORIGIN]), moves.values, strict=True):
            for destination, values in zip(texts(moves[MATRIX[1]]), row, strict=True):
                series[f"{origin} → {destination}"] = values
    return series


def _largest(series: dict[str, Array]) -> list[tuple[str, Array, str]]:
    """As many series as there are colours, and the sum of the others."""
    if any(np.isnan(values).any() for values in series.values()):
        raise MultistateError("The result has unknown values (NaN). Draw a slice that has none.")
    names = [name for name, values in series.items() if values.any()]
    kept = sorted(names, key=lambda name: -np.abs(series[name]).sum())[: len(PALETTE)]
    shown = [(name, series[name], color) for name, color in zip(kept, PALETTE, strict=False)]
    if rest := [series[name] for name in names if name not in kept]:
        shown.append((f"{len(rest)} others", np.sum(rest, axis=0), GREY))
    return shown


def _edges(data: xr.DataArray) -> Array:
    """The bounds of the age groups, with an open one as wide as the one before."""
    data = by_age(data, "the result")
    return np.append(data[AGE].values, data[AGE].values[-1] + closed_widths(age_widths(data))[-1])


def _finish(ax: Axes, data: xr.DataArray, title: str, unit: str) -> Axes:
    ax.axhline(0, color="black", linewidth=0.6)
    is_open = np.isinf(age_widths(by_age(data, "the result"))[-1])
    note = f" (all of {float(data[AGE].max()):g}+ is in the last group)" if is_open else ""
    ax.set(xlabel=f"Age{note}", ylabel=unit)
    ax.set_title(title, loc="left", fontsize=10)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def contributions(parts: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Stacked bars of why two expectancies differ: the area of each is its part, in years.

    The legend gives the totals. Beyond nine kinds of move or death, the smallest are added up.

    Parameters
    ----------
    parts
        The whole result of `decompose_difference`, for one comparison.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the picture with `ax.figure.savefig`.

    Examples
    --------
    >>> us = ms.datasets.illustrative_us()
    >>> fall = xr.DataArray([1.0, 0.8], {"year": [1985, 1995]})
    >>> how = {"compare": {"year": (1985, 1995)}, "start_state": "South", "state": "South"}
    >>> parts = ms.decompose_difference(us.rates, us.mortality * fall, **how)
    >>> ax = ms.plot.contributions(parts)
    """
    _require(parts, "parts", "from_mortality", "decompose_difference")
    series = _largest(_named(parts["from_mortality"], parts.get("from_moves")))
    edges, ax = _edges(parts["by_age"]), axes(ax, 8.5)
    widths = np.diff(edges)
    above, below = np.zeros((2, len(widths)))
    for name, years, color in series:
        heights, label = years / widths, f"{name}: {years.sum():+.2f}"
        bottom = np.where(heights < 0, below, above)
        ax.bar(edges[:-1], heights, widths, bottom, align="edge", color=color, label=label)
        above, below = above + heights.clip(min=0), below + heights.clip(max=0)
    if len(series) > 1:
        middles = edges[:-1] + widths / 2
        ax.plot(middles, above + below, "ko", mfc="white", markersize=4, label="all together")
    ax.use_sticky_edges = False
    first, second = parts["first"].item(), parts["second"].item()
    title = f"From {first:.2f} to {second:.2f} years: {second - first:+.2f}"
    if mix := parts.get("from_start", xr.DataArray(0)).item():
        title += f", of which {mix:+.2f} from the starting mix"
    return _finish(ax, parts["by_age"], title, "Years, per year of age")


def sensitivities(slopes: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Lines by age of how an expectancy responds to each rate, per year of age.

    Beyond nine kinds of move or death, the smallest are added up.

    Parameters
    ----------
    slopes
        The whole result of `expectancy_sensitivity`, for one expectancy.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the picture with `ax.figure.savefig`.

    Examples
    --------
    >>> us = ms.datasets.illustrative_us()
    >>> slopes = ms.expectancy_sensitivity(us.rates, us.mortality, start_state="South")
    >>> ax = ms.plot.sensitivities(slopes)
    """
    _require(slopes, "slopes", "to_mortality", "expectancy_sensitivity")
    deaths = slopes["to_mortality"]
    series = _largest(_named(deaths, slopes.get("to_moves")))
    edges, ax = _edges(deaths), axes(ax, 8.5)
    for name, values, color in series:
        ax.stairs(values / np.diff(edges), edges, baseline=None, color=color, label=name, lw=1.6)
    title = f"What moves an expectancy of {slopes['expectancy'].item():.2f} years"
    unit = plain(deaths.attrs.get("units", "derivative")).capitalize()
    return _finish(ax, deaths, title, f"{unit}, per year of age")
