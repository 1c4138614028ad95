"""How well flow projections would have done, and what explains a change in flows."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from multistate.errors import MultistateError, MultistateWarning, RepairWarning, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import total
from multistate.labels.checks import as_count, as_flows, as_level
from multistate.labels.intake import Amount, scalar_labels, take_in
from multistate.labels.names import YEAR, cells
from multistate.projection.adaptive_flows import without_gaps
from multistate.projection.flows import as_history, project_flows, recomposed
from multistate.projection.recipes import YEAR_ROUNDING, Recipe, as_recipe
from multistate.relay import muted
from multistate.spatial.companions import borrowed, in_same_detail, warn_unless_counts
from multistate.spatial.components import component_ratios, decompose
from multistate.spatial.frame import USUAL
from multistate.spatial.indices import migration_totals

Options = Mapping[str, Any]


def _usual_recipes(history: xr.DataArray) -> dict[str, Options]:
    mains = [str(dim)[0].upper() for dim in USUAL if dim in history.dims]
    return {
        "hold": {"components": []},
        "default": {},
        "cautious": {"trend": "cautious"},
        "damped": {"components": mains, "trend": "damped"},
        "linear": {"components": mains, "trend": "linear", "match": ["O"]},
    }


def _replays(
    history: xr.DataArray, recipe: Recipe, least: int, *, fill: bool = False
) -> Iterator[tuple[float, xr.DataArray, xr.DataArray]]:
    """From each base year with enough history: the year, the projections, and what came about."""
    if history.sizes[YEAR] <= least:
        raise MultistateError(
            f"A backtest needs more than `min_years` ({least}) years, and `flows` has "
            f"{history.sizes[YEAR]}."
        )
    for count in range(least, history.sizes[YEAR]):
        known, later = history.isel({YEAR: slice(count)}), history.isel({YEAR: slice(count, None)})
        with muted(RepairWarning):  # Flooring is part of what is judged.
            projected = recomposed(
                without_gaps(known) if fill else known, later[YEAR].reset_coords(drop=True), recipe
            )
        yield known[YEAR].values[-1], projected.transpose(..., *later.dims), later


def backtest_flows(
    flows: xr.DataArray, recipes: Mapping[str, Options] | None = None, *, min_years: int = 3
) -> xr.Dataset:
    """Project every later year from every earlier one, and compare recipes by their errors.

    Parameters
    ----------
    flows
        As for `project_flows`. Every recipe starts from tables whose unknown cells are estimated
        from the years up to the base, and is judged on the known cells.
    recipes
        Names, each with its options for `project_flows`. By default "hold", "default", "cautious",
        "damped" and the paper's "linear".
    min_years
        The fewest observed years to project from.

    Returns
    -------
    xarray.Dataset
        By `recipe`, `base_year` and `year`: `misplaced`, the share of moves in the wrong cell once
        the total is right; and `total_error`, projected over observed less 1. `mean_misplaced`
        averages the first.

    Examples
    --------
    The same flows grow by a quarter in the last year. Holding the year before falls a fifth short:

    >>> states = ["town", "country"]
    >>> table = xr.DataArray([[0, 200], [100, 0]], {"origin": states, "destination": states})
    >>> flows = table * xr.DataArray([4, 4, 4, 5], {"year": range(2000, 2004)})
    >>> errors = ms.backtest_flows(flows, {"hold": {"trend": "constant"}})
    >>> round(errors.total_error.item(), 3), round(errors.misplaced.item(), 3)
    (-0.2, 0.0)
    """
    history, least = as_history(flows).compute(), as_count(min_years, "min_years")
    dims, results = [dim for dim in USUAL if dim in history.dims], []
    recipes = recipes or _usual_recipes(history)
    if (gaps := history.isnull()).any():
        warn(
            f"`flows` has unknown cells ({cells(gaps, history)}). For every recipe they are "
            "estimated from the years up to the base, and errors are measured on the known cells.",
            RepairWarning,
        )
    for options in recipes.values():
        errors, recipe = [], as_recipe(history, **options)
        for base, projected, observed in _replays(history, recipe, least, fill=True):
            if gaps.any():
                projected, observed = (
                    x.where(observed.notnull(), 0) for x in (projected, observed)
                )
            ours, theirs = (
                total(table, *dims).where(lambda x: x > 0) for table in (projected, observed)
            )
            misplaced = total(abs(projected / ours - observed / theirs), *dims) / 2
            figures = xr.Dataset({"misplaced": misplaced, "total_error": ours / theirs - 1})
            errors.append(figures.expand_dims(base_year=[base]))
        results.append(xr.concat(errors, "base_year", join="outer"))
    table = xr.concat(results, "recipe").assign_coords(recipe=list(recipes))
    return table.assign(mean_misplaced=table["misplaced"].mean(["base_year", YEAR]))


def _limits(errors: Array, sizes: Array, wanted: Array, level: float) -> Array:
    """For cells of the `wanted` sizes, the `level` quantile of errors among cells of about that
    size.
    """
    edges = np.quantile(sizes, [1 / 3, 2 / 3]) if len(sizes) >= 300 else np.empty(0)
    classes = np.searchsorted(edges, sizes)
    groups = (
        errors[classes == k] if (classes == k).any() else errors for k in range(len(edges) + 1)
    )
    return np.asarray(
        np.array([np.quantile(group, level) for group in groups])[np.searchsorted(edges, wanted)]
    )


def flow_uncertainty(
    flows: xr.DataArray, year: ArrayLike, *, level: float = 0.95, min_years: int = 3, **recipe: Any
) -> xr.Dataset:
    """`project_flows` with prediction intervals from the same recipe's backtest errors.

    Errors are taken on the log scale, as growing with the square root of the horizon, and apart
    for small, middling and large flows. A flow that was always 0 has no width.

    Parameters
    ----------
    flows, year
        The history, and the years to forecast, as in `project_flows`.
    level
        The share of future flows that the intervals are meant to hold.
    min_years
        The fewest observed years that the backtest projects from.
    **recipe
        Options of `project_flows`, other than `total` and `values`.

    Returns
    -------
    xarray.Dataset
        `estimate`, `lower` and `upper`; and `coverage`, the share of past flows that such
        intervals held when built only from what was known at the time (NaN with too few years).

    Examples
    --------
    Flows that have swung between 400 and 500 may well do so again:

    >>> states = ["town", "country"]
    >>> table = xr.DataArray([[0, 100], [100, 0]], {"origin": states, "destination": states})
    >>> flows = table * xr.DataArray([4, 5] * 4, {"year": range(2000, 2008)})
    >>> result = ms.flow_uncertainty(flows, 2008, trend="constant")
    >>> flow = result.sel(origin="town", destination="country")
    >>> [round(flow[name].item()) for name in ("lower", "estimate", "upper")]
    [400, 500, 625]
    """
    history, level = as_history(flows).compute(), as_level(level)
    if given := [name for name in ("total", "values") if recipe.get(name) is not None]:
        raise MultistateError(f"A scenario has no record of errors. Leave out `{given[0]}`.")
    estimate, ever = project_flows(history, year, **recipe), (history > 0).any(YEAR)
    warn_unless_counts(history, "flows", "These intervals are for counts of moves.")
    with muted(MultistateWarning):  # The estimate has reported on these options.
        replayed = as_recipe(history, **recipe)
    records = []
    for base, projected, observed in _replays(history, replayed, as_count(min_years, "min_years")):
        ratio = (
            abs(xr.apply_ufunc(np.log, (observed + 1) / (projected + 1)))
            / (observed[YEAR] - base) ** 0.5
        )
        columns = xr.broadcast(ratio.where(ever), projected, observed[YEAR], xr.DataArray(base))
        records.append(np.stack([column.values.ravel() for column in columns]))
    table = np.hstack(records)
    errors, sizes, years, bases = table[:, ~np.isnan(table[0])]
    if not len(errors):
        raise MultistateError("`flows` has no known flows to measure errors on. Check the table.")
    held = [
        errors[bases == base]
        <= _limits(errors[years <= base], sizes[years <= base], sizes[bases == base], level)
        for base in np.unique(bases)[1:]
    ]
    horizon = estimate[YEAR] - history[YEAR].values[-1]
    if horizon.max() > (tested := (years - bases).max()) + YEAR_ROUNDING:
        warn(
            f"The backtest reaches {tested:g} years ahead. Beyond that the intervals are an "
            "extrapolation."
        )
    width = (
        estimate.copy(data=_limits(errors, sizes, estimate.values, level))
        * horizon.clip(min=0) ** 0.5
        * ever
    )
    factor = xr.apply_ufunc(np.exp, width)
    return xr.Dataset(
        {
            "estimate": estimate,
            "lower": (estimate + (estimate + 1) * (1 / factor - 1)).clip(min=0),
            "upper": estimate + (estimate + 1) * (factor - 1),
            "coverage": np.concatenate(held).mean() if held else np.nan,
        },
        attrs={"level": level},
    )


def explain_change(flows: xr.DataArray, base: xr.DataArray) -> xr.Dataset:
    """What changed from the table `base` to `flows`, by the components of `decompose`.

    Parameters
    ----------
    flows, base
        Counts by `origin`, `destination` and perhaps `age`. Both are added up to the age groups and
        sexes that they have in common.

    Returns
    -------
    xarray.Dataset
        `net_change`, in each state's net migration; the `change` in each flow; and by `component`
        its `ratio` and its `contribution`. The ratios multiply to the flows' ratio, and the
        contributions, shared in proportion to the log ratios, add up to the change. A flow that
        appears or vanishes is put down to the highest interaction.

    Examples
    --------
    When every flow doubles, the total T explains it all:

    >>> states = ["town", "country"]
    >>> base = xr.DataArray([[0, 20], [5, 0]], {"origin": states, "destination": states})
    >>> change = ms.explain_change(2 * base, base).sel(origin="town", destination="country")
    >>> change.contribution.to_series().round(6).to_dict()
    {'T': 20.0, 'O': 0.0, 'D': 0.0, 'OD': 0.0}
    """
    now, then = as_flows(flows, "flows"), as_flows(base, "base")
    periods = tuple(scalar_labels(then))  # One year may be the base of many.
    now, then = in_same_detail(flows=now, base=borrowed(then))
    now, then = take_in(flows=Amount(now), base=Amount(then, each=periods))
    then = then.drop_vars(scalar_labels(then))
    ratio = component_ratios(decompose(now), decompose(then)).to_dataarray("component")
    change, both = now - then, (now > 0) & (then > 0)
    logs = xr.apply_ufunc(np.log, ratio.where(both, 1.0))
    whole = total(logs, "component")
    weight = (change / whole.where(abs(whole) > 1e-9)).fillna((now + then) / 2)
    highest = ratio["component"] == ratio["component"].values[-1]
    return xr.Dataset(
        {
            "net_change": migration_totals(now)["net"] - migration_totals(then)["net"],
            "change": change,
            "ratio": ratio,
            "contribution": (weight * logs).where(both, change * highest),
        }
    )
