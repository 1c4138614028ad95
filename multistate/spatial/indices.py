"""Neutral migration, and summary indices of a flow table."""

import numpy as np
import xarray as xr

from multistate.convert.counts import with_stayers
from multistate.errors import warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import (
    as_destination,
    as_origin,
    by_state,
    on_diagonal,
    stayers,
    total,
    without_stayers,
)
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import ROUND_OFF, as_flows, as_per_state, flag_unknown, refuse
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import DESTINATION, MATRIX, ORIGIN, STATE, label
from multistate.spatial.companions import warn_unless_counts


def _ratio(top: xr.DataArray, bottom: xr.DataArray) -> xr.DataArray:
    return top / bottom.where(bottom != 0)


def neutral_flows(
    transitions: xr.DataArray, population: xr.DataArray | None = None
) -> xr.DataArray:
    """The table with as many migrants that would leave every state's population as it was.

    Flows are proportional to the product of the two starting populations (Liaw 1990).

    Parameters
    ----------
    transitions
        Persons by `origin` and `destination`, with the stayers on the diagonal.
    population
        Persons by `state` at the start, which gives the stayers of a table of migrants only.

    Returns
    -------
    xarray.DataArray
        Persons by `origin` and `destination`, with the stayers on the diagonal.

    Examples
    --------
    >>> neutral = ms.neutral_flows(ms.datasets.us_regions().sel(year=1985))
    >>> round(float(neutral.sel(origin="Northeast", destination="South")))
    1033664
    """
    table = with_stayers(transitions, population).astype(float)
    persons = total(table, DESTINATION)
    pairs = without_stayers(persons * as_destination(persons))
    weight = total(pairs, *MATRIX)
    migrants = pairs * total(without_stayers(table), *MATRIX) / weight.where(weight != 0, 1.0)
    staying = persons - total(migrants, DESTINATION)
    problem = "So many migrate that neutral flows would take more people than a state has"
    way = "Use a shorter interval, or larger regions."
    refuse(staying < -ROUND_OFF * persons, staying, problem, way)
    neutral = migrants.where(~on_diagonal(table), staying.clip(min=0))
    return label(flag_unknown(neutral), "count", transitions, units="persons")


def compare_with_neutral(
    transitions: xr.DataArray, population: xr.DataArray | None = None
) -> xr.Dataset:
    """Observed over neutral migration, after Liaw and Rogers (1999).

    Parameters
    ----------
    transitions
        Persons by `origin` and `destination`, with the stayers on the diagonal.
    population
        Persons by `state` at the start, which gives the stayers of a table of migrants only.

    Returns
    -------
    xarray.Dataset
        `emissiveness`, for each state's probability of leaving; `attractiveness`, for the share
        of its migrants who choose each destination; and `ratio`, for each cell.

    Examples
    --------
    Neutral migration would send 20 each way:

    >>> states = ["town", "country"]
    >>> table = xr.DataArray([[70, 30], [10, 90]], {"origin": states, "destination": states})
    >>> ms.compare_with_neutral(table).emissiveness.values
    array([1.5, 0.5])
    """
    table = with_stayers(transitions, population)
    neutral = neutral_flows(table)
    ratio = _ratio(table, neutral)
    leaving = _ratio(*(total(without_stayers(x), DESTINATION) for x in (table, neutral)))
    attractiveness = _ratio(ratio, leaving).where(~on_diagonal(table))
    return xr.Dataset(
        {"emissiveness": by_state(leaving), "attractiveness": attractiveness, "ratio": ratio}
    )


def migration_totals(flows: xr.DataArray) -> xr.Dataset:
    """Each state's arrivals, departures and net migration.

    Parameters
    ----------
    flows
        Moves or transitions by `origin` and `destination`. The diagonal is ignored.

    Returns
    -------
    xarray.Dataset
        By `state`: `arrivals`; `departures`; `net`, the first less the second; `turnover`, their
        sum; and `effectiveness`, net over turnover.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> moves = xr.DataArray([[0, 20], [5, 0]], {"origin": states, "destination": states})
    >>> ms.migration_totals(moves).net.values
    array([-15.,  15.])
    """
    moves = flag_unknown(without_stayers(as_flows(flows, "flows")))
    departures, arrivals = (
        by_state(total(moves, DESTINATION)),
        by_state(as_origin(total(moves, ORIGIN))),
    )
    net, turnover = arrivals - departures, arrivals + departures
    totals = {"arrivals": arrivals, "departures": departures, "net": net, "turnover": turnover}
    return xr.Dataset(totals | {"effectiveness": _ratio(net, turnover)})


def _gini_sum(moves: Array) -> Array:
    """The Gini index of the flows off the diagonal, times their total."""
    flows = np.sort(moves[..., ~np.eye(moves.shape[-1], dtype=bool)], axis=-1)
    count = flows.shape[-1]
    return np.asarray(flows @ (2 * np.arange(count) + 1.0 - count) / max(count, 1))


def _check_units(flows: xr.DataArray, persons: xr.DataArray) -> None:
    if (total(without_stayers(flows), *MATRIX) > persons).mean() > 0.5:
        warn("`flows` has more migrants than `population` has people. Is that in thousands?")
    elif persons.mean() > 1000:
        warn_unless_counts(flows, "flows", "With `population`, give counts of migrants or moves.")


def _with_persons(table: xr.DataArray, population: xr.DataArray) -> list[xr.DataArray]:
    """The table, and the people of all states together."""
    base = Amount(as_per_state(population, "population"), base_of="flows", each=(ORIGIN,))
    table, people = take_in(flows=Amount(table), population=base)
    persons = total(people, ORIGIN) if ORIGIN in people.dims else people
    return [checked(_check_units, table, persons, whole=MATRIX), persons]


def migration_indices(flows: xr.DataArray, population: xr.DataArray | None = None) -> xr.Dataset:
    """Indices of a whole table, as fractions, not per cent.

    Parameters
    ----------
    flows
        Moves or transitions by `origin` and `destination`.
    population
        Persons by `state`, for the indices per person.

    Returns
    -------
    xarray.Dataset
        `effectiveness`, Σ|net| over Σ turnover; `connectivity`, the share of pairs with a flow;
        `gini` of the flows; `out_focus` and `in_focus`, the coefficients of variation of each
        state's flows, averaged with its flow as weight, and their sum `focus`. With `population`
        or with stayers on the diagonal, also `crude_intensity`, migrants per person, and
        `aggregate_net_rate`, Σ|net| / 2 per person. Give `population` if the diagonal holds moves.

    Examples
    --------
    Of 40 migrants among 200 people, a net 20 go to the country:

    >>> states = ["town", "country"]
    >>> table = xr.DataArray([[70, 30], [10, 90]], {"origin": states, "destination": states})
    >>> indices = ms.migration_indices(table)
    >>> float(indices.crude_intensity), float(indices.effectiveness)
    (0.2, 0.5)
    """
    table = as_flows(flows, "flows")
    if population is not None:
        table, persons = _with_persons(table, population)
    totals, moves, others = migration_totals(table), without_stayers(table), table.sizes[ORIGIN] - 1
    migrants, shifted = total(moves, *MATRIX), total(abs(totals["net"]), STATE) / 2
    pairs = xr.DataArray(others * (others + 1.0))

    def focus(along: str, across: str) -> xr.DataArray:
        mean = total(moves, along) / max(others, 1)
        squares = total(((moves - mean) ** 2).where(~on_diagonal(moves), 0.0), along)
        return _ratio(total((squares * others) ** 0.5, across), migrants)

    outward, inward = focus(DESTINATION, ORIGIN), focus(ORIGIN, DESTINATION)
    indices = {
        "effectiveness": _ratio(shifted, migrants),
        "connectivity": _ratio((moves > 0).sum(MATRIX), pairs).where(migrants.notnull()),
        "gini": _ratio(apply_kernel(_gini_sum, [(moves, MATRIX)], [[]])[0], migrants),
        "out_focus": outward,
        "in_focus": inward,
        "focus": outward + inward,
    }
    if population is None:
        if not (stayers(table) > 0).any():
            return xr.Dataset(indices)
        persons = total(table, *MATRIX)
    return xr.Dataset(
        {
            "crude_intensity": _ratio(migrants, persons),
            "aggregate_net_rate": _ratio(shifted, persons),
            **indices,
        }
    )
