"""Pictures of why two life tables differ, and of what an expectancy responds to."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from multistate.errors import MultistateError
from multistate.kernels.curves.rogers_castro import closed_widths
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_widths, by_age
from multistate.labels.names import AGE, MATRIX, ORIGIN
from multistate.plot.style import BLUE, GREY, ORANGE, PALETTE, axes, only, plain, texts

# The nine of the palette and two more, with the least alike first.
COLORS = tuple((*PALETTE, ORANGE, BLUE)[k] for k in (0, 1, 2, 9, 4, 10, 6, 3, 8, 5, 7))
FEW = len(COLORS) // 2
UNITS = {
    "years": "Years gained per 100% rise in the rate",
    "years per unit": "Years gained per unit rise in the rate",
}
# For parts of one picture that share a colour.
HATCHES, DASHES = ("", "////", "....", "xxxx"), ("-", "--", ":", "-.")


def _require(result: object, name: str, variable: str, maker: str) -> None:
    if not isinstance(result, xr.Dataset) or variable not in result:
        raise MultistateError(f"`{name}` must be the whole result of `{maker}`.")


@dataclass(frozen=True)
class _Part:
    """A kind of death or a move, by age. `crowded` says that there are too few colours for all."""

    name: str
    values: Array
    color: str
    crowded: bool = False


def _ranks(labels: xr.DataArray) -> list[int]:
    return list(np.argsort(np.argsort(texts(labels))))


def _color(origin: int, destination: int, size: int) -> str:
    """The colour of a move, or of the deaths in a state as a move to itself.

    Up to `FEW` states, all that touch any one state differ, as in a round-robin tournament.
    """
    if size <= 3:
        return COLORS[origin * size + destination]
    back = origin > destination if origin != destination else 2 * origin >= size
    return COLORS[(2 * ((origin + destination) % size) + back) % len(COLORS)]


def _named(deaths: xr.DataArray, moves: xr.DataArray | None) -> list[_Part]:
    """Each kind of death and each move. Causes are added up over the states."""
    kinds: list[Hashable] = [dim for dim in ("cause", ORIGIN) if dim in deaths.dims]
    deaths = by_age(only(deaths, "mortality", *kinds, AGE), "mortality")
    if not kinds:
        return [_Part("mortality", deaths.values, COLORS[0])]
    size, labels = deaths.sizes.get(ORIGIN, 1), deaths[kinds[0]]
    rows = zip(
        texts(labels), deaths.sum(kinds[1:], skipna=False).values, _ranks(labels), strict=True
    )
    if kinds[0] == ORIGIN:
        parts = [_Part(f"mortality in {x}", v, _color(k, k, size), size > FEW) for x, v, k in rows]
    else:  # Causes take the colours that the moves leave.
        first = len(COLORS) - 1 if size > 1 else 0
        way, crowded = -1 if first else 1, len(labels) > len(COLORS)
        parts = [_Part(x, v, COLORS[(first + way * k) % len(COLORS)], crowded) for x, v, k in rows]
    if moves is not None:
        moves = by_age(only(moves, "moves", *MATRIX, AGE), "moves")
        origins, destinations = (
            list(zip(texts(moves[dim]), _ranks(moves[dim]), strict=True)) for dim in MATRIX
        )
        for (origin, i), row in zip(origins, moves.values, strict=True):
            for (destination, j), values in zip(destinations, row, strict=True):
                color = _color(i, j, len(origins))
                parts.append(_Part(f"{origin} → {destination}", values, color, len(origins) > FEW))
    return parts


def _largest(parts: list[_Part]) -> list[tuple[str, Array, str, int]]:
    """The largest parts and the sum of the others, each with how many before it have its colour."""
    if any(np.isnan(part.values).any() for part in parts):
        raise MultistateError("The result has unknown values (NaN). Draw a slice that has none.")
    sizes = np.array([np.abs(part.values).sum() for part in parts])
    ranked = [parts[k] for k in np.argsort(-sizes, kind="stable") if sizes[k] > 1e-12 * sizes.max()]
    kept, rest = ranked[: len(PALETTE)], ranked[len(PALETTE) :]
    free = (color for color in COLORS if all(color != part.color for part in kept))
    shown: list[tuple[str, Array, str, int]] = []
    for part in kept:
        before = sum(color == part.color for _, _, color, _ in shown)
        look = (next(free), 0) if before and part.crowded else (part.color, before)
        shown.append((part.name, part.values, *look))
    if rest:
        name = rest[0].name if len(rest) == 1 else f"{len(rest):,} others together"
        shown.append((name, np.sum([part.values for part in rest], axis=0), GREY, 0))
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
    for name, years, color, repeat in series:
        heights, label = years / widths, f"{name}: {years.sum():+.2f}"
        bottom = np.where(heights < 0, below, above)
        look: dict[str, Any] = {"color": color, "edgecolor": "white", "linewidth": 0}
        look["hatch"] = HATCHES[repeat % len(HATCHES)]
        ax.bar(edges[:-1], heights, widths, bottom, align="edge", label=label, **look)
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

    Beyond nine kinds of move or death, the smallest are added up. With up to five states, each has
    the colour that it has in `contributions`; with more, it yields that colour to a larger one.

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
    for name, values, color, repeat in series:
        look: dict[str, Any] = {
            "color": color,
            "linestyle": DASHES[repeat % len(DASHES)],
            "lw": 1.6,
        }
        ax.stairs(values / np.diff(edges), edges, baseline=None, label=name, **look)
    title = f"What moves an expectancy of {slopes['expectancy'].item():.2f} years"
    unit = str(deaths.attrs.get("units", "derivative"))
    return _finish(
        ax, deaths, title, f"{UNITS.get(unit, plain(unit).capitalize())},\nper year of age"
    )
