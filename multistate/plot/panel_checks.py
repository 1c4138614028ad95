"""A picture of how well a panel model fits."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from multistate.errors import LabelError
from multistate.kernels.curves.rogers_castro import closed_widths
from multistate.labels.ages import age_groups
from multistate.labels.names import AGE_SEEN, STATE
from multistate.plot.style import GREY, PALETTE, Colors, axes, colors_of, key, only, texts

SHARES = ("observed_prevalence", "expected_prevalence")


def prevalence(fit: xr.Dataset, *, colors: Colors | None = None, ax: Axes | None = None) -> Any:
    """The share of the living in each state by age: dots observed, and lines expected.

    A dot's area grows with its group's records. Beyond nine states, all but the largest are grey.

    Parameters
    ----------
    fit
        A result of `fit_panel` that was given age groups as `prevalence_ages`.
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
    >>> fit = ms.fit_panel(panel, [("A", "B"), ("B", "A")], prevalence_ages=[61, 63])
    >>> ax = ms.plot.prevalence(fit)
    """
    if not isinstance(fit, xr.Dataset) or not {*SHARES, "records"} <= fit.keys():
        raise LabelError(
            "`fit` has no prevalence. Give `fit_panel` age groups as `prevalence_ages`."
        )
    observed, expected = (only(fit[name], "fit", STATE, AGE_SEEN) for name in SHARES)
    records = only(fit["records"], "fit", AGE_SEEN).values
    bounds, widths = age_groups(observed[AGE_SEEN].values)
    middles, ax = bounds + closed_widths(widths) / 2, axes(ax)
    sizes, names = np.nansum(observed, axis=1), texts(observed[STATE])
    shades, few = colors_of(observed[STATE], colors, sizes), len(names) <= len(PALETTE)
    lines, rest = {}, []
    for k, (name, color) in enumerate(zip(names, shades, strict=True)):
        named = few or to_hex(color) != to_hex(GREY)
        style: dict[str, Any] = {"color": color, "zorder": 2 if named else 1}
        (line,) = ax.plot(middles, expected[k], label=name, **style)
        ax.scatter(middles, observed[k], 4 + 56 * records / records.max(), **style)
        if named:
            lines[name] = line
        else:
            rest.append(line)
    if rest:
        lines[f"{len(rest)} others"] = rest[0]
    ax.set(xlabel="Age", ylabel="Share of the living", ylim=(-0.02, 1.02) if few else (0, None))
    key(ax, [*lines.values()], [*lines], title="Dots observed,\nlines expected")
    return ax
