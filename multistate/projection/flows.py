"""Project flows by their components, after Raymer, Bonaguidi and Valentini (2005)."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from multistate.errors import LabelError, MultistateError, RepairWarning, warn
from multistate.kernels.margins.effects import subsets
from multistate.labels import align as labels
from multistate.labels.align import align, require_dims
from multistate.labels.apply import by_chunk, is_lazy
from multistate.labels.checks import as_non_negative, as_positive, choice, refuse
from multistate.labels.names import (
    DRAW,
    MATRIX,
    SCENARIO,
    STATE,
    YEAR,
    cells,
    label,
    listing,
    other_dims,
)
from multistate.projection.trends import TRENDS, extrapolate
from multistate.spatial.components import compose, decompose, term_name
from multistate.spatial.frame import USUAL, Term, without_blank_diagonal
from multistate.spatial.margins import fit_margins

DEFAULT_COMPONENTS = ("O", "D", "A", "OD", "ODA")
REVERTING = ("O", "D", "ODA")


def as_history(flows: xr.DataArray) -> xr.DataArray:
    """Checked flows by rising year."""
    history = as_non_negative(flows, "flows")
    require_dims(history, "flows", *MATRIX, YEAR)
    if YEAR not in history.indexes or history[YEAR].dtype.kind not in "iuf":
        raise LabelError("The years of `flows` must be numbers: each period's start.")
    return without_blank_diagonal(history.sortby(YEAR))


def _target_years(year: ArrayLike, last: float) -> xr.DataArray:
    years = np.atleast_1d(np.asarray(year))
    valid = years.ndim == 1 and years.size and years.dtype.kind in "iuf"
    if not (
        valid and (np.isfinite(years) & (years >= last)).all() and len(set(years)) == len(years)
    ):
        raise MultistateError(
            f"`year` must be one or more different years from {last:g} on, not "
            f"{listing(years.ravel())}. "
            "To test a projection against the past, select the earlier years of `flows`."
        )
    return xr.DataArray(years, {YEAR: years})


def _names(given: Sequence[str], terms: Mapping[str, Term], argument: str) -> list[str]:
    names = [name.strip() for name in given.split(",")] if isinstance(given, str) else list(given)
    for name in names:
        choice(name, tuple(terms), argument)
    return names


def _scenario(
    value: xr.DataArray | float, name: str, term: Term, like: xr.DataArray
) -> xr.DataArray:
    own = as_non_negative(value, name)
    if STATE in own.dims and len(term) == 1:
        own = own.rename({STATE: term[0]})
    require_dims(own, name, *term)
    if extra := set(own.dims) & set(USUAL) - set(term):
        raise LabelError(f"The value for {name} cannot vary by {listing(extra)}.")
    if YEAR in own.dims and np.isin(like[YEAR], own[YEAR]).all():
        own = own.sel({YEAR: like[YEAR]})
    own = align(flows=like, **{name: own})[1].reset_coords(drop=True) * xr.ones_like(like[YEAR])
    if not term and (groups := other_dims(like, *own.dims, DRAW, SCENARIO)):
        return own * like / labels.total(like, *groups)
    return own


def _matched(parts: xr.Dataset, terms: Mapping[str, Term], match: list[str]) -> xr.DataArray:
    table = compose(parts)
    spread = xr.Dataset(coords={dim: table[dim].variable for dim in other_dims(table, *USUAL)})
    margins: dict[Term, xr.DataArray] = {}
    for term in sorted({lower for name in match for lower in subsets(terms[name])}, key=len):
        margin = compose(parts[[name for name, lower in terms.items() if set(lower) <= set(term)]])
        margin = margin.broadcast_like(spread)
        if len(term) > 1:  # Projected interactions no longer add up to the main effects.
            sides = [margins[lower] for lower in subsets(term) if len(lower) == len(term) - 1]
            margin = fit_margins(sides, offset=margin)["fitted"]
        margins[term] = margin
    if all(terms[name] == () for name in match):
        sums = labels.total(table, *(dim for dim in USUAL if dim in table.dims))
        return table * (parts["T"] / sums.where(sums != 0, 1.0)) if match else table
    return fit_margins([margins[terms[name]] for name in match], offset=table)["fitted"]


def project_flows(
    flows: xr.DataArray,
    year: ArrayLike,
    *,
    components: Sequence[str] | None = None,
    trend: str | Mapping[str, str] = "auto",
    match: Sequence[str] = ("T",),
    total: xr.DataArray | float | None = None,
    values: Mapping[str, xr.DataArray | float] | None = None,
    window: float | None = None,
    damping: float = 0.3,
) -> xr.DataArray:
    """Extrapolate some components of a table, hold the rest, and recompose.

    The paper's recipe is `components=["O", "D", "A"], trend="linear", match=["O"]`. The default
    is the cautious one that did best in backtests; `backtest_flows` tries others on your data.

    Parameters
    ----------
    flows
        Counts by `origin`, `destination`, `year` and perhaps `age`. The years may be uneven.
    year
        One year, or several for a result by `year`.
    components
        Those of `decompose` to extrapolate; by default O, D, A, OD and ODA. Shares are scaled to 1.
    trend
        One for all, or a mapping by component. "constant"; "linear", a least-squares line, floored
        at 0 with a warning; "damped", the log-linear slope from the last value, fading by `damping`
        with each interval between observations; "reverting", 15% of the way back to the
        mean log. "auto" is reverting for O, D and ODA, and otherwise damped.
    match
        The margins that the result must have, such as ["O"]; "T" is the total.
    total
        The number of moves. By default the last one, unless "T" is among `components`. Groups
        that it does not tell apart, such as the sexes, share it as they did last.
    values
        Your own values for any components, as a scenario.
    window
        Use the last so many years only: 10 with a last year of 2000 starts at 1990.

    Examples
    --------
    >>> ms.project_flows(ms.datasets.us_regions(), [1995, 2005]).sizes["year"]
    2
    """
    history = as_history(flows)
    last = history[YEAR].values[-1]
    years = _target_years(year, last)
    if window is not None:
        history = history.sel({YEAR: slice(last - as_positive(window, "window"), None)})
    if as_positive(damping, "damping", "fraction") > 1:
        raise MultistateError(f"`damping` must be at most 1, not {damping}.")
    dims = [dim for dim in USUAL if dim in history.dims]
    terms = {term_name(term, dims): term for term in subsets(dims)}
    if components is None:
        components = (
            list(trend)
            if isinstance(trend, Mapping)
            else [n for n in DEFAULT_COMPONENTS if n in terms]
        )
    moving, own = _names(components, terms, "components"), dict(values or {})
    _names(list(own), terms, "values")
    if total is not None:
        own["T"] = total

    if is_lazy(history) and not any(np.ndim(value) for value in own.values()):
        options: dict[str, Any] = {
            "components": moving,
            "trend": trend,
            "match": match,
            "damping": damping,
        }
        batch = other_dims(history, *USUAL, YEAR)
        if "T" in own:  # The other groups share that total.
            batch = [dim for dim in batch if dim in (DRAW, SCENARIO)]
        like = history.isel(dict.fromkeys([*batch, YEAR], 0), drop=True) * years
        one = partial(_project_chunk, year=years.values, values=own, **options)
        result = by_chunk(one, [history], batch, {"flows": like})["flows"].assign_coords(
            like.coords
        )
    else:
        result = _recomposed(history.compute(), years, terms, moving, trend, own, match, damping)
    result = label(result, str(flows.name or "count"), flows)
    return result if np.ndim(year) else result.isel({YEAR: 0})


def _project_chunk(flows: xr.DataArray, **options: Any) -> xr.Dataset:
    return project_flows(flows, **options).to_dataset(name="flows")


def _recomposed(
    history: xr.DataArray,
    years: xr.DataArray,
    terms: Mapping[str, Term],
    moving: list[str],
    trend: str | Mapping[str, str],
    own: Mapping[str, xr.DataArray | float],
    match: Sequence[str],
    damping: float,
) -> xr.DataArray:
    parts = xr.Dataset()
    for name, past in decompose(history).items():
        name, rule = str(name), "constant"
        if name in moving and name not in own:
            rule = trend.get(name, "auto") if isinstance(trend, Mapping) else trend
            choice(rule, (*TRENDS, "auto"), "trend")
            rule = rule if rule != "auto" else "reverting" if name in REVERTING else "damped"
        if rule != "constant" and history.sizes[YEAR] < 2:
            raise MultistateError(
                "A trend takes two years or more. Widen `window`, or use trend='constant'."
            )
        part = extrapolate(past, years, rule, damping)
        if name in own:
            part = _scenario(own[name], name, terms[name], part)
        if (negative := part < 0).any():
            warn(f"The line for {name} falls below 0 ({cells(negative, part)}) and is floored. "
                 "trend='damped' stays positive.", RepairWarning)  # fmt: skip
            part = part.clip(min=0)
        if len(terms[name]) == 1:
            sums = labels.total(part, *terms[name])
            if name in own:
                refuse(
                    abs(sums - 1) > 0.01,
                    sums,
                    f"The shares given for {name} do not sum to 1",
                    "Scale them.",
                )
            part = part / sums.where(sums != 0, 1.0)
        parts[name] = part
    return _matched(parts, terms, _names(match, terms, "match"))
