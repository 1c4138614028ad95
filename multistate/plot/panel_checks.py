"""A picture of how well a panel model fits."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from multistate.errors import LabelError
from multistate.kernels.curves.rogers_castro import closed_widths
from multistate.labels.ages import age_groups
from multistate.labels.names import AGE_SEEN, STATE
from multistate.plot.style import Colors, axes, colors_of, key, only, texts

SHARES = ("observed_prevalence", "expected_prevalence")


def prevalence(fit: xr.Dataset, *, colors: Colors | None = None, ax: Axes | None = None) -> Any:
    """The share of the living in each state by age: dots observed, and lines expected.

    A dot's area grows with its group's records.

    Parameters
    ----------
    fit
        A result of `fit_panel` that was given age groups as `prevalence`.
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
    >>> import pandas as pd
    >>> lives = ["AAB", "ABB", "ABA", "AAA", "BBA", "BBB", "BAA"]
    >>> rows = [(life, 60 + 2 * k, life[k]) for life in lives for k in range(3)]
    >>> panel = pd.DataFrame(rows, columns=["person", "age", "state"])
    >>> fit = ms.fit_panel(panel, [("A", "B"), ("B", "A")], prevalence=[61, 63])
    >>> ax = ms.plot.prevalence(fit)
    """
    if not isinstance(fit, xr.Dataset) or not {*SHARES, "records"} <= fit.keys():
        raise LabelError("`fit` has no prevalence. Give `fit_panel` age groups as `prevalence`.")
    observed, expected = (only(fit[name], "fit", STATE, AGE_SEEN) for name in SHARES)
    records = only(fit["records"], "fit", AGE_SEEN).values
    bounds, widths = age_groups(observed[AGE_SEEN].values)
    middles, ax = bounds + closed_widths(widths) / 2, axes(ax)
    states = observed[STATE]
    for k, (text, color) in enumerate(zip(texts(states), colors_of(states, colors), strict=True)):
        ax.plot(middles, expected[k], color=color, label=text)
        ax.scatter(middles, observed[k], 4 + 56 * records / records.max(), color=color)
    ax.set(xlabel="Age", ylabel="Share of the living", ylim=(-0.02, 1.02))
    key(ax, title="Dots observed,\nlines expected")
    return ax
