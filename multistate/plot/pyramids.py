"""The population pyramid."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.legend_handler import HandlerTuple
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from multistate.errors import LabelError
from multistate.kernels.curves.rogers_castro import closed_widths
from multistate.labels.ages import age_widths, by_age
from multistate.labels.align import as_array
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import AGE, SEX, YEAR, listing
from multistate.labels.sexes import FEMALE, sex_dimension
from multistate.plot.style import (
    BLUE,
    ORANGE,
    axes,
    in_words,
    only,
    plain,
    texts,
)
from multistate.spatial.companions import borrowed, picked_for

SEXES = {"F": "Females", "M": "Males"}


def _by_sex_and_age(data: xr.DataArray, name: str) -> xr.DataArray:
    if (sexes := sex_dimension(as_array(data, name))) is None:
        return by_age(only(data, name, AGE), name)
    return by_age(only(data, name, sexes, AGE), name).rename({sexes: SEX})


def _with_outline(people: xr.DataArray, base: xr.DataArray) -> list[xr.DataArray]:
    outline = borrowed(_by_sex_and_age(picked_for(as_array(base, "base"), people, YEAR), "base"))
    if outline.dims != people.dims:
        raise LabelError(
            "Only one of `population` and `base` is by sex. Give both by sex, or sum that one."
        )
    return take_in(population=Amount(people), base=Amount(outline))


def _outline_key(ax: Axes, population: xr.DataArray, base: xr.DataArray, sides: int) -> None:
    """Name the bars and the outline by the labels in which they differ, such as their years."""
    own, other = (
        {dim: plain(c.values.ravel()[0]) for dim, c in data.coords.items() if c.size == 1}
        for data in (population, base)
    )
    apart = [dim for dim in own | other if own.get(dim) != other.get(dim)]
    names = [
        ", ".join(labels[dim] for dim in apart if dim in labels) or otherwise
        for labels, otherwise in ((own, "population"), (other, "base"))
    ]
    bars = tuple(Patch(color=color) for color in (ORANGE, BLUE)[-sides:])
    ax.legend(
        [bars, Patch(fill=False, edgecolor="black")],
        names,
        handler_map={tuple: HandlerTuple(ndivide=None, pad=0)},
        frameon=False,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
    )


def pyramid(
    population: xr.DataArray, base: xr.DataArray | None = None, *, ax: Axes | None = None
) -> Axes:
    """Persons per year of age, with a sex on each side if there are two.

    An open last group is drawn as wide as the one before it.

    Parameters
    ----------
    population
        Persons by `age`, and by sex if wanted. Select or sum the states first.
    base
        Another population, such as that of the first year, drawn as an outline. The key names
        the two by the labels in which they differ.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the picture with `ax.figure.savefig`.

    Examples
    --------
    >>> us = ms.datasets.illustrative_us()
    >>> ax = ms.plot.pyramid(us.population.sum("state"))
    """
    people = _by_sex_and_age(population, "population")
    tables = [people] if base is None else _with_outline(people, base)
    people = tables[0]
    if people.sizes.get(SEX, 1) > 2:
        raise LabelError(
            f"A pyramid has two sides, and the sexes are {listing(people[SEX].values)}."
        )
    ages, widths = people[AGE].values, closed_widths(age_widths(people, gaps=True))
    ax, names = axes(ax, 5.5 if base is None else 6.5, 4.5), [""]
    if SEX in people.dims:
        names = texts(people[SEX])
    if {name.upper() for name in names} <= SEXES.keys():
        names = [SEXES[name.upper()] for name in names]
    sides = (
        (1.0,) if len(names) == 1 else (1.0, -1.0) if names[0].lower() in FEMALE else (-1.0, 1.0)
    )
    for k, (name, side) in enumerate(zip(names, sides, strict=True)):
        heights = [side * np.atleast_2d(table.values)[k] / widths for table in tables]
        ax.barh(
            ages,
            heights[0],
            widths,
            align="edge",
            color=ORANGE if side < 0 else BLUE,
            edgecolor="white",
            linewidth=0.4,
        )
        for outline in heights[1:]:
            ax.stairs(
                outline,
                np.append(ages, ages[-1] + widths[-1]),
                orientation="horizontal",
                color="black",
            )
        edge = "left" if side < 0 else "right"
        ax.text(0.5 + 0.48 * side, 1.0, name, transform=ax.transAxes, ha=edge, va="bottom")
    if len(sides) == 2:
        ax.set_xlim(np.array([-1, 1]) * np.abs(ax.get_xlim()).max())
    if np.isinf(age_widths(people, gaps=True)[-1]):
        ax.text(
            0,
            ages[-1] + widths[-1],
            f" {ages[-1]:g} and over ",
            ha="center" if len(sides) == 2 else "left",
            va="bottom",
            fontsize=8,
        )
    if base is not None:
        _outline_key(ax, as_array(population, "population"), as_array(base, "base"), len(sides))
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: in_words(abs(x))))
    ax.set(xlabel="Persons per year of age", ylabel="Age", ylim=(ages[0], None))
    return ax
