"""Multiplicative components of flow tables."""

import functools
import operator
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import LabelError, MultistateError, warn
from multistate.kernels.margins.effects import complete, effects, subsets
from multistate.labels.align import nearest_hint, require_dims, total
from multistate.labels.checks import as_non_negative, choice, flag_unknown
from multistate.labels.intake import take_in
from multistate.labels.names import YEAR, label, listing, other_dims, show
from multistate.spatial.companions import ages_differ, borrowed, picked_for
from multistate.spatial.frame import (
    USUAL,
    Frame,
    Term,
    in_origin_order,
    in_usual_order,
    without_blank_diagonal,
)

CODINGS = ("total", "effect", "first", "last")
Coding = str | Mapping[Hashable, Any]


def term_name(term: Term, dims: Sequence[Hashable]) -> str:
    """T, or the initials of the dimensions; their names where the table's initials clash."""
    initials = [str(dim)[0].upper() for dim in dims]
    if len({*initials, "T"}) > len(dims):
        return "".join(str(dim)[0].upper() for dim in in_usual_order(term)) or "T"
    return "_".join([*map(str, in_usual_order(term)), "effect"]) if term else "T"


def references(coding: Coding, table: xr.DataArray, dims: Term) -> list[int | None]:
    """The reference position along each dimension; None for effect coding."""
    if not isinstance(coding, Mapping):
        choice(coding, CODINGS, "coding")
        return [{"first": 0, "last": -1}.get(coding)] * len(dims)
    if extra := set(coding) - set(dims):
        raise LabelError(
            f"The reference names {listing(extra)}, but the table is by {listing(dims)}."
        )
    positions: list[int | None] = []
    for dim in dims:
        labels = table[dim].values.tolist()
        chosen = coding.get(dim, labels[-1])
        if chosen not in labels:
            hint = nearest_hint(chosen, labels)
            raise LabelError(f"The reference {show(chosen)}{hint} is not among the `{dim}` labels.")
        positions.append(labels.index(chosen))
    return positions


def _total_sum(flows: xr.DataArray, dims: Term) -> dict[Term, xr.DataArray]:
    parts: dict[Term, xr.DataArray] = {}
    for term in subsets(dims):
        margin = total(flows, *(dim for dim in dims if dim not in term)).astype(float)
        lower = functools.reduce(
            operator.mul, (parts[s] for s in subsets(term) if s != term), xr.DataArray(1.0)
        )
        parts[term] = margin / lower.where(lower != 0, 1.0)
    return parts


def _geometric(flows: xr.DataArray, dims: Term, coding: Coding) -> dict[Term, xr.DataArray]:
    frame = Frame([flows], other_dims(flows, *dims), dims, {})
    table = frame.values(flows)
    live, axes = table > 0, tuple(range(len(dims)))
    logs = complete(np.log(np.where(live, table, 1.0)), live)
    logs[np.isnan(table).reshape(frame.count, -1).any(axis=1)] = np.nan
    parts = {}
    for term, values in effects(logs, axes, references(coding, flows, dims)).items():
        anyone = live.any(axis=tuple(a + 1 for a in axes if a not in term), keepdims=True)
        names = tuple(dims[axis] for axis in term)
        parts[names] = frame.label(np.exp(values) * anyone, names)
    return {term: parts[term] for term in subsets(dims)}


def decompose(
    flows: xr.DataArray, *, coding: Coding = "total", dims: Sequence[Hashable] | None = None
) -> xr.Dataset:
    """Components whose product is `flows`: T, O, D, OD, and with ages A, OA, DA and ODA.

    Parameters
    ----------
    flows
        Counts by `origin`, `destination` and perhaps `age`.
    coding
        "total": T is the total, the main effects are shares, and each interaction is observed
        over expected. "effect": geometric means. "first" or "last": ratios to that category.
        A mapping names each dimension's reference category; the others use their last.
    dims
        The dimensions to decompose, each known by its initial. By default the three above; any
        other gives one decomposition per slice.

    Returns
    -------
    xarray.Dataset
        A variable for each component, named by the initials of its dimensions. T is the level.

    Notes
    -----
    A component is 0 where its margin is. In the logarithmic codings, the effects are those of
    the non-zero cells, fitted by least squares. After Rogers, Willekens, Little and Raymer (2002)
    and Raymer, Bonaguidi and Valentini (2005).

    Examples
    --------
    >>> parts = ms.decompose(ms.datasets.mexico_1995())
    >>> parts["O"].values.round(3)
    array([0.121, 0.268, 0.395, 0.216])
    """
    flows = without_blank_diagonal(as_non_negative(flows, "flows").compute())
    term = in_usual_order(set(USUAL) & set(flows.dims) if dims is None else set(dims))
    require_dims(flows, "flows", *(term or USUAL[:2]))
    parts = _total_sum(flows, term) if coding == "total" else _geometric(flows, term, coding)
    flag_unknown(parts[()])
    named = {term_name(s, term): label(part, "", flows) for s, part in parts.items()}
    return in_origin_order(xr.Dataset(named, attrs={"coding": str(coding)}))


def _as_components(components: object, name: str) -> xr.Dataset:
    if not isinstance(components, xr.Dataset) or "T" not in components:
        raise MultistateError(
            f"`{name}` must be a Dataset from `decompose`, with T among its variables."
        )
    return components


def compose(components: xr.Dataset) -> xr.DataArray:
    """Multiply components into flows: `decompose` undone.

    Parameters
    ----------
    components
        A result of `decompose`. Some only, as in `parts[["T", "O", "D"]]`, give a model.

    Returns
    -------
    xarray.DataArray
        The product, by every dimension that a component has.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> table = xr.DataArray([[90, 10], [10, 40]], {"origin": states, "destination": states})
    >>> parts = ms.decompose(table)
    >>> ms.compose(parts).values
    array([[90., 10.],
           [10., 40.]])
    >>> ms.compose(parts[["T", "O", "D"]]).values.round(1)  # Row total × column total / 150
    array([[66.7, 33.3],
           [33.3, 16.7]])
    """
    parts = [
        as_non_negative(part, str(name))
        for name, part in _as_components(components, "components").items()
    ]
    flows = in_origin_order(functools.reduce(operator.mul, parts))
    return label(flag_unknown(flows, USUAL), "count", max(parts, key=lambda part: part.ndim))


def component_ratios(components: xr.Dataset, base: xr.Dataset) -> xr.Dataset:
    """Each component over that of `base`. They multiply to the ratio of the flows.

    Parameters
    ----------
    components, base
        Two results of `decompose`, in the same coding and with the same age groups.

    Returns
    -------
    xarray.Dataset
        The ratio of each component, under its name. It is NaN where `base` is 0.

    Examples
    --------
    When every flow doubles, the total does and the origins' shares do not:

    >>> flows = ms.datasets.mexico_1995()
    >>> ratios = ms.component_ratios(ms.decompose(2 * flows), ms.decompose(flows))
    >>> float(ratios["T"]), ratios["O"].values
    (2.0, array([1., 1., 1., 1.]))
    """
    components, base = _as_components(components, "components"), _as_components(base, "base")
    if set(components) != set(base):
        raise LabelError(f"Only one of the two has {listing(set(components) ^ set(base))}.")
    codings = [parts.attrs.get("coding") for parts in (components, base)]
    if all(codings) and codings[0] != codings[1]:
        warn(f"The codings differ: {listing(codings)}. Decompose both tables in the same one.")
    ratios = {}
    for name, ours in components.items():
        if ages_differ(ours, base[name]):
            raise LabelError(
                "`components` and `base` have different age groups. Add both tables up to the "
                "same ones with `regroup_counts`, and decompose those."
            )
        theirs = picked_for(borrowed(base[name]), ours, YEAR)
        ours, theirs = take_in(components=ours, base=theirs)
        ratios[name] = ours / theirs.where(theirs != 0).reset_coords(drop=True)
    return in_origin_order(xr.Dataset(ratios))
