"""A flow as a rate of leaving times a choice of destination; and competing risks."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from multistate.convert.generators import rates_and_mortality
from multistate.errors import LabelError, MultistateError
from multistate.labels import align as labels
from multistate.labels.ages import along_age
from multistate.labels.align import as_matrix, nearest_hint, on_diagonal, without_stayers
from multistate.labels.checks import (
    ROUND_OFF,
    as_flows,
    as_per_state,
    as_positive,
    as_rates,
    flag_unknown,
    refuse,
)
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import AGE, DESTINATION, label, show
from multistate.labels.units import warn_unless_persons
from multistate.lifetable.steps import sorted_with_widths


def split_exit(flows: xr.DataArray) -> xr.Dataset:
    """Split flows into how many leave each origin, and where they go.

    Parameters
    ----------
    flows
        Counts, rates or probabilities by `origin` and `destination`. The diagonal is ignored.

    Returns
    -------
    xarray.Dataset
        `exit`, the sum of each origin's flows; and `destination_share`, each flow over that sum.
        Where no one leaves, the shares are 0.

    Examples
    --------
    >>> parts = ms.split_exit(ms.datasets.us_regions().sel(year=1985))
    >>> parts.destination_share.sel(origin="Northeast").values.round(3)
    array([0.   , 0.137, 0.669, 0.195])
    """
    moves = as_flows(without_stayers(as_matrix(flows, "flows")), "flows")
    exits = flag_unknown(labels.total(moves, DESTINATION))
    shares = without_stayers(moves / exits.where(exits != 0, 1.0))
    return xr.Dataset({"exit": label(exits, "exit"), "destination_share": label(shares, "", flows)})


def _are_persons(exits: xr.DataArray, whole: xr.DataArray) -> bool:
    """Whether exits are counts, since no argument says. A rate is seldom above 2 a year."""
    some = exits.values[exits.values > 0]
    return bool(whole.max() > 1 + ROUND_OFF or (some.size and np.median(some) > 2))


def join_exit(
    exit: xr.DataArray,
    destination_share: xr.DataArray,
    *,
    total: xr.DataArray | float | None = None,
) -> xr.DataArray:
    """Flows from how many leave and where they go: `split_exit` undone.

    Parameters
    ----------
    exit
        The count, rate or probability of leaving each state.
    destination_share
        The share of each `origin`'s migrants who go to each `destination`. Rows sum to 1 off the
        diagonal.
    total
        What each row is to sum to: 1 for probabilities, the starting population for transitions.

    Returns
    -------
    xarray.DataArray
        Flows by `origin` and `destination`, in the measure of `exit`. The diagonal is 0, or what
        each row lacks to reach `total`.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> leaving = xr.DataArray([0.1, 0.2], {"state": states})
    >>> shares = xr.DataArray([[0, 1], [1, 0]], {"origin": states, "destination": states})
    >>> ms.join_exit(leaving, shares, total=1).values
    array([[0.9, 0.1],
           [0.2, 0.8]])
    """
    shares = without_stayers(as_flows(destination_share, "destination_share"))
    exits, whole = (
        as_per_state(exit, "exit"),
        as_per_state(0.0 if total is None else total, "total"),
    )
    warn_unless_persons(exits, whole, "exit")
    counted = _are_persons(exits, whole)
    shares, exits, whole = take_in(
        destination_share=shares,
        exit=Amount(exits) if counted else exits,
        total=Amount(whole) if counted and total is not None else whole,
    )
    rows = labels.total(shares, DESTINATION)
    problem = "Rows of `destination_share` do not sum to 1 off the diagonal"
    way = "Give fractions, not per cent or counts, as `split_exit` does."
    refuse((abs(rows - 1) > 0.01) & (exits > 0), rows, problem, way)
    flows = without_stayers(shares * (exits / rows.where(rows != 0, 1.0))).where(exits != 0, 0.0)
    if total is not None:
        refuse(
            exits > whole * (1 + ROUND_OFF), exits, "`exit` exceeds `total`", "Check their units."
        )
        flows = flows.where(~on_diagonal(flows), (whole - exits).clip(min=0))
    return label(flag_unknown(flows), "flows", destination_share)


def competing_risks(
    rates: xr.DataArray,
    interval: float | None = None,
    *,
    mortality: xr.DataArray | float | None = None,
) -> xr.Dataset:
    """Where people go first, with the destinations and death as competing risks.

    Parameters
    ----------
    rates
        Moves per person-year by `origin` and `destination`.
    interval
        The years to follow each slice for. Without it, a cohort is followed through the groups of
        `age`, from the first.
    mortality
        Death rates by `state`, or one for all. By default no one dies.

    Returns
    -------
    xarray.Dataset
        `probability` that someone in `origin` at the start of the interval or age group leaves
        during it, first for `destination`; and the probability of `staying` throughout. By age
        also, for the cohort, `cumulative_incidence` and `never_left` at each group's end.

    Examples
    --------
    In ten years, exp(-0.2) of the town and exp(-0.1) of the country never leave:

    >>> states = ["town", "country"]
    >>> rates = xr.DataArray([[0, 0.02], [0.01, 0]], {"origin": states, "destination": states})
    >>> ms.competing_risks(rates, 10).staying.values.round(3)
    array([0.819, 0.905])
    """
    rates, deaths = rates_and_mortality(rates, mortality)
    if interval is None:
        if AGE not in (*rates.dims, *deaths.dims):
            raise MultistateError("`rates` has no ages. Give an `interval` in years.")
        (rates, deaths), widths = sorted_with_widths(rates=rates, mortality=deaths)
        years = along_age(widths, (rates if AGE in rates.dims else deaths)[AGE].values)
    else:
        years = xr.DataArray(as_positive(interval, "interval"))
    moves = without_stayers(rates)
    leaving = labels.total(moves, DESTINATION) + deaths
    hazard = leaving * years.where(leaving != 0, 0.0)
    gone = -xr.apply_ufunc(np.expm1, -hazard, dask="allowed")
    probability = flag_unknown(moves * (gone / leaving.where(leaving != 0, 1.0)))
    result = xr.Dataset({"probability": probability, "staying": 1 - gone})
    if interval is None:
        remaining = (1 - gone).cumprod(AGE, skipna=False)
        first = probability * remaining.shift({AGE: 1}, fill_value=1.0)
        result["cumulative_incidence"], result["never_left"] = (
            first.cumsum(AGE, skipna=False),
            remaining,
        )
    return result


def remove_destination(
    rates: xr.DataArray, destination: Hashable, *, redirect: bool = False
) -> xr.DataArray:
    """Rates in a world where no one moves to `destination`, for a life table or competing risks.

    Parameters
    ----------
    rates
        Moves per person-year by `origin` and `destination`.
    destination
        The label of the state that no one may enter.
    redirect
        If true, the other rates grow in proportion so that each exit rate is kept. By default they
        stay as they are, which takes the risks to be independent.

    Returns
    -------
    xarray.DataArray
        The rates, with 0 for every move to `destination`.

    Examples
    --------
    >>> rows = [[0, 0.02, 0.01], [0.01, 0, 0.01], [0.01, 0.01, 0]]
    >>> rates = xr.DataArray(rows, {"origin": list("abc"), "destination": list("abc")})
    >>> ms.remove_destination(rates, "c", redirect=True).sel(origin="a").values
    array([0.  , 0.03, 0.  ])
    """
    moves = without_stayers(as_rates(rates))
    states = moves[DESTINATION].values.tolist()
    if destination not in states:
        raise LabelError(
            f"There is no destination {show(destination)}{nearest_hint(destination, states)}."
        )
    rest = moves.where(moves[DESTINATION] != destination, 0.0)
    if redirect:
        before, after = (labels.total(table, DESTINATION) for table in (moves, rest))
        refuse(
            (after == 0) & (before > 0),
            None,
            "There is no other destination",
            "Leave out `redirect`.",
        )
        rest = rest * (before / after.where(after != 0, 1.0))
    return label(flag_unknown(rest), "rates", rates, units="1/year")
