"""Flows from people counted by birthplace and residence at two dates."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import MultistateError, warn
from multistate.kernels.margins import stock_tables as tables
from multistate.kernels.matrices.stacks import Array
from multistate.labels.apply import by_chunk, is_lazy
from multistate.labels.checks import as_positive, choice, flag_unknown, report_unused
from multistate.labels.names import BIRTHPLACE, MATRIX, ORIGIN, STATE, listing
from multistate.spatial.companions import warn_unless_counts
from multistate.spatial.margin_inputs import check_filling
from multistate.stocks.stock_accounts import (
    STEPS,
    STOCKS,
    Slices,
    balanced,
    report_imbalance,
)
from multistate.stocks.stock_checks import check_stocks, warn_unless_balanced
from multistate.stocks.stock_inputs import PLACES, matched_stocks
from multistate.stocks.stock_movers import (
    MOVERS,
    by_differences,
    by_rates,
    decides_stayers,
    like_offset,
)

WEIGHTS = {"pseudo-bayes": 0.87, "minimum": 1.0, "independence": 0.0}  # Those of the minimum.
DIFFERENCES = ("drop-negative", "reverse-negative")
METHODS = (*WEIGHTS, *DIFFERENCES, "dennett")
SYSTEMS = ("closed", "open")
MOVE, STEP = "move", "step"
FLOWS = {"flows": MATRIX, "flows_by_birthplace": MOVERS, "flows_by_move": (MOVE, *MATRIX)}
ACCOUNTS = {
    **dict.fromkeys(("start", "deaths", "left", "stayers", "entered", "births", "end"), STOCKS),
    **dict.fromkeys(("start_adjustment", "end_adjustment"), (STEP, *STOCKS)),
}
VITAL = ("births", "deaths", "start_population", "end_population")


@dataclass(frozen=True)
class _Options:
    method: str
    closed: bool
    weight: float
    weight_given: bool
    fill_zeros: float | None


def _in_use(method: str, given: dict[str, object]) -> dict[str, object]:
    """The optional arguments that were given and bear on the result. The others are reported."""
    given = {name: value for name, value in given.items() if value is not None}
    if method in WEIGHTS:
        used = {
            *VITAL,
            "system",
            "offset",
            "fill_zeros",
            *["minimum_weight"] * (method == "pseudo-bayes"),
        }
    else:
        used = set() if method != "dennett" else {"total"} if "total" in given else {*VITAL}
    for name in given.keys() - used:
        beside = " and `total`" if method == "dennett" and name in VITAL else ""
        report_unused(name, f"it is not used with `method={method!r}`{beside}")
    return {name: value for name, value in given.items() if name in used}


def _as_weight(weight: object) -> float:
    if weight == 0:
        return 0.0
    if (number := as_positive(weight, "minimum_weight", "fraction")) > 1:
        raise MultistateError(f"`minimum_weight` must be a fraction such as 0.87, not {number:g}.")
    return number


def _report_limits(method: str, start: xr.DataArray, *, net_total: bool) -> None:
    """What the methods that keep no accounts cannot see."""
    if len(outside := start[BIRTHPLACE].values[start.sizes[ORIGIN] :]):
        effect = "make none between the states. Leave them out"
        if net_total:
            effect = (
                "get no flows. Yet their change counts as net migration, and so alters the total "
                "that is shared among the others. Give `total`"
            )
        warn(
            f"With `method={method!r}` all moves are from or to a birthplace, so those born in "
            f"{listing(outside)} {effect}, or use `method='pseudo-bayes'` with `system='open'`."
        )


def _by_accounts(
    given: dict[str, Array], slices: Slices, options: _Options
) -> tuple[Array, dict[str, Array]]:
    start, end, accounts = balanced(given, slices, closed=options.closed)
    stayers = tables.stayers_between(start, end, options.weight)
    if (offset := given.get("offset")) is not None:
        offset = offset[..., None, :, :] if offset.ndim == start.ndim else offset
        own = decides_stayers(offset, options.method, slices)
        if options.weight_given and own.all():
            report_unused("minimum_weight", "the stayers of `offset` decide how many move")
        movers, stayers = like_offset(start, end, stayers, offset, own, options.fill_zeros, slices)
    else:
        movers = tables.movers_between(start, end, options.weight)
    return movers, accounts | {"stayers": stayers}


def _labels(start: xr.DataArray) -> dict[Hashable, xr.Variable]:
    places = dict.fromkeys((STATE, *MATRIX), start[ORIGIN].values)
    named = {BIRTHPLACE: start[BIRTHPLACE].values, MOVE: ["outward", "return", "onward"]}
    return {dim: xr.Variable(dim, v) for dim, v in (places | named | {STEP: [*STEPS]}).items()}


def _estimate(*arrays: xr.DataArray, names: list[str], options: _Options) -> xr.Dataset:
    """Estimate in memory. `names` says which argument each of the `arrays` is."""
    sizes = {d: size for a in arrays for d, size in a.sizes.items() if d not in PLACES}
    coords = {d: a[d].variable for a in arrays for d in a.indexes if d in sizes}
    slices, given = Slices(tuple(sizes), coords | _labels(arrays[0])), {}
    for name, data in zip(names, arrays, strict=True):
        if name in ("start", "end", "births", "deaths"):
            warn_unless_counts(data, name, "Give numbers of persons.")
        shape = sizes | {dim: data.sizes[dim] for dim in PLACES if dim in data.dims}
        spread = data.variable.set_dims(shape)  # type: ignore[no-untyped-call]
        given[name] = spread.values.astype(float, order="C")
    check_stocks(given["start"], given["end"], slices)
    results: dict[str, Array] = {}
    if options.method in WEIGHTS:
        movers, results = _by_accounts(given, slices, options)
    elif options.method == "dennett":
        movers = by_rates(given, slices)
    else:
        movers = by_differences(given, reverse=options.method == "reverse-negative")
    flows, by_move = tables.by_kind_of_move(movers)
    if results and not warn_unless_balanced(
        given, results["start"], results["end"], flows.sum(axis=(-2, -1)), slices
    ):
        lacking = [name for name in ("births", "deaths") if name not in given]
        report_imbalance(results, flows, lacking, slices)
    results |= {"flows": flows, "flows_by_birthplace": movers, "flows_by_move": by_move}
    flag_unknown(slices.label(flows, *MATRIX))
    shapes = {name: dims for name, dims in (FLOWS | ACCOUNTS).items() if name in results}
    dims = {dim for own in shapes.values() for dim in (*sizes, *own)}
    return xr.Dataset(
        {name: ((*sizes, *own), results[name]) for name, own in shapes.items()},
        {dim: labels for dim, labels in slices.coords.items() if dim in dims},
    )


def flows_from_stocks(
    start: xr.DataArray,
    end: xr.DataArray,
    *,
    births: xr.DataArray | None = None,
    deaths: xr.DataArray | None = None,
    method: str = "pseudo-bayes",
    offset: xr.DataArray | None = None,
    system: str = "closed",
    start_population: xr.DataArray | None = None,
    end_population: xr.DataArray | None = None,
    total: xr.DataArray | float | None = None,
    minimum_weight: float | None = None,
    fill_zeros: float | None = None,
) -> xr.Dataset:
    """Estimate the migrants between two dates from people by birthplace and residence at each.

    Parameters
    ----------
    start, end
        Persons by `birthplace` and `state`. Every state is a birthplace, and there may be others.
        Any further dimension gives one problem per slice, which must hold the same people at both
        dates: if both have a `year`, the ages of `end` are higher by the years between.
    births, deaths
        By state, over the whole period. Deaths are shared among birthplaces as the stocks are,
        unless they too are by `birthplace`.
    method
        By demographic accounting: "minimum", the fewest moves that explain the stocks (Abel 2013);
        "independence" of the two residences; or "pseudo-bayes", a weighted mean of those (Azose
        and Raftery 2019). From the foreign-born alone: "drop-negative" takes each rise as moves
        from the birthplace; "reverse-negative" also takes each fall as returns; "dennett" shares
        out `total` as the foreign-born are at the start.
    offset
        An earlier table by `origin`, `destination` and, much better, `birthplace`. The result has
        its odds ratios. If its diagonal holds stayers, that decides how many move, in place of
        `minimum_weight`. If it is empty, or with "minimum", it decides only where movers go.
    system
        If a birthplace has other totals at the two dates, after births and deaths: "closed" scales
        both tables to their mean, and "open" lets the difference enter or leave the system.
    start_population, end_population
        Persons by state, to derive the native-born, who are then 0 or NaN in the stocks.
    total
        All migrants, for "dennett". By default, the sum of the states' absolute net migration.
    minimum_weight
        That of the minimum in "pseudo-bayes"; 0.87 by default, which suits five years.
    fill_zeros
        Replaces the zeros of `offset`, except a wholly empty diagonal.

    Returns
    -------
    xarray.Dataset
        `flows` by origin and destination, with 0 on the diagonal; `flows_by_birthplace`; and
        `flows_by_move`, along `move`: "outward" from the birthplace, "return" to it, or "onward".
        Demographic accounting adds its accounts by birthplace and state, in which

            start + start_adjustment - deaths - left = stayers + departures
            end + end_adjustment - births - entered = stayers + arrivals

        The two adjustments are by `step`: "native-born", "world total" and "birthplace totals".

    Examples
    --------
    >>> places = {"birthplace": ["a", "b"], "state": ["a", "b"]}
    >>> start = xr.DataArray([[90, 10], [20, 80]], places)
    >>> end = xr.DataArray([[80, 20], [15, 85]], places)
    >>> ms.flows_from_stocks(start, end, method="minimum").flows.values
    array([[ 0., 15.],
           [ 0.,  0.]])
    >>> ms.flows_from_stocks(start, end).flows.values.round(1)
    array([[ 0. , 17.6],
           [ 2.6,  0. ]])
    """
    choice(method, METHODS, "method")
    choice(system, SYSTEMS, "system")
    optional: dict[str, object] = {
        "births": births,
        "deaths": deaths,
        "start_population": start_population,
        "end_population": end_population,
        "total": total,
        "offset": offset,
        "system": None if system == "closed" else system,
        "minimum_weight": minimum_weight,
        "fill_zeros": fill_zeros,
    }
    used = _in_use(method, optional)
    closed, filled = used.pop("system", None) is None, used.pop("fill_zeros", None) is not None
    weighted = "minimum_weight" in used
    share = _as_weight(used.pop("minimum_weight", WEIGHTS.get(method, 0.0)))
    given = matched_stocks({"start": start, "end": end} | used, differencing=method in DIFFERENCES)
    if filled:
        check_filling(fill_zeros, given.get("offset"), stayers=method != "minimum")
    if method not in WEIGHTS:
        _report_limits(method, given["start"], net_total=method == "dennett" and total is None)
    options = _Options(method, closed, share, weighted, fill_zeros)
    estimate = partial(_estimate, names=list(given), options=options)
    arrays = list(given.values())
    if is_lazy(*arrays):
        labels, shapes = _labels(arrays[0]), FLOWS | (ACCOUNTS if method in WEIGHTS else {})
        outputs = {
            name: xr.DataArray(np.nan, {dim: labels[dim] for dim in dims}, dims)
            for name, dims in shapes.items()
        }
        batch = list({dim: None for array in arrays for dim in array.dims if dim not in PLACES})
        result = by_chunk(estimate, arrays, batch, outputs)
    else:
        result = estimate(*arrays)
    for variable in result.data_vars.values():
        variable.attrs = {"units": "persons"}
    return result.assign_coords(
        {
            name: coord.variable
            for name, coord in arrays[0].coords.items()
            if name not in (*result.coords, *result) and not {*coord.dims} & {*PLACES}
        }
    )
