"""Project flows by their components, after Raymer, Bonaguidi and Valentini (2005)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from multistate.errors import LabelError, MultistateError, RepairWarning, warn
from multistate.kernels.margins.effects import subsets
from multistate.labels import align as labels
from multistate.labels.align import require_dims
from multistate.labels.apply import by_chunk, is_lazy
from multistate.labels.checks import ROUND_OFF, as_non_negative, refuse
from multistate.labels.intake import Amount, take_in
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
from multistate.projection.adaptive_flows import adapted, without_gaps
from multistate.projection.blank_flows import without_blanks
from multistate.projection.recipes import DAMPING, FEWEST_TABLES, YEAR_ROUNDING, Recipe, as_recipe
from multistate.projection.trends import extrapolate
from multistate.spatial.companions import borrowed, picked_for
from multistate.spatial.components import compose, decompose
from multistate.spatial.frame import USUAL, Term, in_origin_order, without_blank_diagonal
from multistate.spatial.margins import fit_margins


def as_history(flows: xr.DataArray) -> xr.DataArray:
    """Checked flows by rising year."""
    history = as_non_negative(flows, "flows")
    require_dims(history, "flows", *MATRIX, YEAR)
    if YEAR not in history.indexes or history[YEAR].dtype.kind not in "iuf":
        raise LabelError("The years of `flows` must be numbers: each period's start.")
    return without_blank_diagonal(in_origin_order(history.sortby(YEAR)))


def _target_years(year: ArrayLike, last: float) -> xr.DataArray:
    years = np.atleast_1d(np.asarray(year))
    valid = years.ndim == 1 and years.size and years.dtype.kind in "iuf"
    if not (
        valid
        and (np.isfinite(years) & (years >= last - YEAR_ROUNDING)).all()
        and len(set(years)) == len(years)
    ):
        raise MultistateError(
            f"`year` must be one or more different years from {last:g} on, not "
            f"{listing(years.ravel())}. "
            "To test a projection against the past, select the earlier years of `flows`."
        )
    return xr.DataArray(years, {YEAR: years})


def _scenario(
    value: xr.DataArray | float, name: str, term: Term, like: xr.DataArray
) -> xr.DataArray:
    """The user's value for a component, in place of the projected `like`."""
    own = as_non_negative(value, name).astype(float)
    if STATE in own.dims and len(term) == 1:
        own = own.rename({STATE: term[0]})
    require_dims(own, name, *term)
    if extra := set(own.dims) & set(USUAL) - set(term):
        raise LabelError(f"The value for {name} cannot vary by {listing(extra)}.")
    if YEAR in own.indexes and (absent := like[YEAR].values[~np.isin(like[YEAR], own[YEAR])]).size:
        raise LabelError(
            f"{f'The value for {name}' if term else '`total`'} has the years "
            f"{listing(own[YEAR].values, 4)} and lacks {listing(absent, 4)}. Give it for each "
            "projected year, or without `year` for all."
        )
    if YEAR in own.indexes:
        own = own.sel({YEAR: like[YEAR].values})
    own = picked_for(borrowed(own) if term else own, like)
    # Shares add up over ages as amounts do, and a total is shared out below.
    given = Amount(own, each=like.dims) if len(term) < 2 else own
    own = take_in("flows", flows=like, **{name: given})[1]
    own = own.reset_coords(drop=True) * xr.ones_like(like[YEAR])
    if term:
        return own
    if groups := other_dims(like, *own.dims, DRAW, SCENARIO):
        own = own * like / labels.total(like, *groups)
    ratio = float(own.mean() / like.mean().where(like.mean() > 0))
    if 0 < ratio < 0.005 or ratio > 200:
        warn(f"The total given is {ratio:.3g} times the last one. Give it in the units of `flows`.")
    return own


def _report_spare_years(recipe: Recipe, years: xr.DataArray) -> None:
    for name, value in recipe.values.items():
        if not isinstance(value, xr.DataArray) or YEAR not in value.dims:
            continue
        if np.isin(years, value[YEAR]).all() and (spare := np.setdiff1d(value[YEAR], years)).size:
            warn(
                f"The value of {name} for {listing(spare, 3)} has no effect. Project to those "
                "years too, or leave them out."
            )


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
    damping: float = DAMPING,
) -> xr.DataArray:
    """Forecast a table of moves from its history.

    The default weighs the past years by the noise that it finds in them: it follows a register
    closely, and smooths a survey or small counts. A recipe of your own extrapolates some components
    and holds the rest; the paper's is `components=["O", "D", "A"], trend="linear", match=["O"]`.
    `backtest_flows` compares them on your data.

    Parameters
    ----------
    flows
        Counts by `origin`, `destination`, `year` and perhaps `age`. The years may be uneven.
        Each sex, or label of any other dimension, is forecast on its own. "auto" estimates an
        unknown cell from its other years, with a warning.
    year
        One year, or several for a result by `year`.
    components
        Those of `decompose` to extrapolate; by default all but T with "auto", and otherwise O, D,
        A, OD and ODA. Shares are scaled to 1.
    trend
        One for all, or a mapping by component. "constant"; "linear", a least-squares line, floored
        at 0 with a warning; "damped", the log-linear slope from the last value, fading by `damping`
        with each interval between observations; "reverting", 15% of the way back to the
        mean log. "cautious" is reverting for O, D and ODA, and otherwise damped. "auto" adapts
        to the history; it is "cautious" for T, with only two years, or with your own `damping`.
    match
        The margins that the result must have, such as ["O"]; "T" is the total.
    total
        The number of moves in each projected year. By default the last one, unless "T" is among
        `components`. Groups that it does not tell apart, such as the sexes, share it as they did
        last.
    values
        Your own values for any components, as a scenario.
    window
        Use the last so many years only: 10 with a last year of 2000 starts at 1990.
    damping
        How much of a damped or reverting trend each interval keeps.

    Returns
    -------
    xarray.DataArray
        The flows in each `year`.

    Examples
    --------
    >>> ms.project_flows(ms.datasets.us_regions(), [1995, 2005]).sizes["year"]
    2
    """
    history = as_history(flows)
    years = _target_years(year, history[YEAR].values[-1])
    recipe = as_recipe(
        history,
        components=components,
        trend=trend,
        match=match,
        total=total,
        values=values,
        window=window,
        damping=damping,
    )
    _report_spare_years(recipe, years)
    if is_lazy(history) and not any(np.ndim(value) for value in recipe.values.values()):
        batch = other_dims(history, *USUAL, YEAR)
        if "T" in recipe.values:  # The other groups share that total.
            batch = [dim for dim in batch if dim in (DRAW, SCENARIO)]
        like = history.isel(dict.fromkeys([*batch, YEAR], 0), drop=True) * years
        one = partial(_project_chunk, years=years, recipe=recipe)
        result = by_chunk(one, [history], batch, {"flows": like})["flows"].assign_coords(
            like.coords
        )
    else:
        result = recomposed(history.compute(), years, recipe)
    result = label(result, str(flows.name or "count"), flows)
    return result if np.ndim(year) else result.isel({YEAR: 0})


def _project_chunk(history: xr.DataArray, years: xr.DataArray, recipe: Recipe) -> xr.Dataset:
    return recomposed(history, years, recipe).to_dataset(name="flows")


def _component(name: str, past: xr.DataArray, part: xr.DataArray, recipe: Recipe) -> xr.DataArray:
    """The projected `part`, or the user's value for it, made fit to compose."""
    term = recipe.terms[name]
    if name in recipe.values:
        part = _scenario(recipe.values[name], name, term, part)
    if (negative := part < -ROUND_OFF * past.max(YEAR)).any():
        warn(
            f"The line for {name} falls below 0 ({cells(negative, part)}) and is floored. "
            "trend='damped' stays positive.",
            RepairWarning,
        )
    part = part.clip(min=0)
    if len(term) != 1:
        return part
    sums = labels.total(part, *term)
    if name in recipe.values:
        problem = f"The shares given for {name} do not sum to 1"
        refuse(abs(sums - 1) > 0.01, sums, problem, "Give fractions, not per cent or counts.")
    return part / sums.where(sums != 0, 1.0)


def recomposed(history: xr.DataArray, years: xr.DataArray, recipe: Recipe) -> xr.DataArray:
    """The flows in `years`, from a checked history in memory."""
    history = recipe.within_window(history)
    if recipe.trends and history.sizes[YEAR] < 2:
        raise MultistateError(
            "A trend takes two years or more. Widen `window`, or use trend='constant'."
        )
    adapting, gaps = "auto" in recipe.trends.values(), history.isnull()
    history = without_blanks(history, repair=adapting)
    if not (adapting and history.isnull().any()):
        return _by_components(history, years, recipe)
    if gaps.any():
        warn(
            f"`flows` has unknown cells ({cells(gaps, history)}). Each is estimated from its other "
            "years; one that has none stays unknown, and is no part of the total.",
            RepairWarning,
        )
    return _by_components(without_gaps(history), years, recipe).where(~gaps.all(YEAR))


def _by_components(history: xr.DataArray, years: xr.DataArray, recipe: Recipe) -> xr.DataArray:
    if history.sizes[YEAR] < FEWEST_TABLES:
        recipe = replace(recipe, trends=recipe.cautious)
    parts, found = xr.Dataset(), xr.Dataset()
    if "auto" in recipe.trends.values():
        table = adapted(history, years)
        if recipe.adapts_whole and "T" not in {*recipe.trends, *recipe.values}:
            return table
        found = decompose(table)
    for name, past in decompose(history).items():
        rule = recipe.trends.get(str(name), "constant")
        part = found[name] if rule == "auto" else extrapolate(past, years, rule, recipe.damping)
        parts[name] = _component(str(name), past, part, recipe)
    return _matched(parts, recipe.terms, recipe.match)
