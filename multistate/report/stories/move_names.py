"""Moves between states that need not be regions, and the errors of their estimates, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from multistate.labels.names import DESTINATION, MATRIX, ORIGIN
from multistate.regression.covariances import kind_of_errors
from multistate.report.pages.parts import as_label
from multistate.report.stories.phrases import number, where
from multistate.report.tabulation import per_cent

# A page calls the switch of `origin` "Region", which a state of health is not.
FROM, MOVE = "from", "move"


def by_move(data: xr.DataArray, kept: xr.DataArray) -> xr.DataArray:
    """Along one dimension of labels such as "well to ill", the pairs where `kept` holds."""
    kept = kept.transpose(*MATRIX)
    places = dict(zip(MATRIX, np.nonzero(kept.values), strict=True))
    ends = [kept[dim].values[k] for dim, k in places.items()]
    picked = data.sel(
        {dim: xr.DataArray(x, dims=MOVE) for dim, x in zip(MATRIX, ends, strict=True)}
    )
    names = [f"{as_label(one)} to {as_label(other)}" for one, other in zip(*ends, strict=True)]
    return picked.drop_vars(MATRIX).assign_coords({MOVE: names})


def seen_moves(data: xr.DataArray) -> xr.DataArray:
    """The pairs of different states with some value above 0."""
    positive = (data > 0).any([dim for dim in data.dims if dim not in MATRIX])
    return positive & (data[ORIGIN] != data[DESTINATION])


def aside(labels: Mapping[str, str], *said: str) -> str:
    """As " (profile women)": the labels that the sentence has not `said` itself."""
    rest = {dim: label for dim, label in labels.items() if dim not in said}
    return f" ({where(rest)})" if rest else ""


def interval(lower: float, upper: float, level: float, decimals: int | None = None) -> str:
    """As " (95% interval 1.2 to 1.9)"; nothing if it is unknown."""
    if not np.isfinite([lower, upper]).all():
        return ""
    return f" ({per_cent(level)} interval {number(lower, decimals)} to {number(upper, decimals)})"


def sampling_in_words(options: Mapping[str, Any], unit: str) -> str:
    """What the errors assume. `unit` is what a row or a person's rows are, in the plural."""
    cluster, weights = options.get("cluster"), options.get("weights")
    units = "persons" if cluster is None else f"the groups of the column '{cluster}'"
    words = {
        "model": f"Standard errors take the model to be right, and {unit} to be independent.",
        "robust": f"Standard errors are robust: they assume only that {unit} are independent.",
        "clustered": f"Standard errors are clustered: they assume only that {units} are "
        "independent.",
    }
    kind = kind_of_errors(options.get("errors"), cluster, weights)
    return words[kind] + " The weights are those of a survey." * (weights == "survey")
