"""How an expectancy responds to each rate."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from multistate.kernels.cohorts import contributions as kernel
from multistate.kernels.cohorts.separation import clock
from multistate.labels.age_matching import Groups
from multistate.labels.ages import with_ages
from multistate.labels.align import align, by_state, total
from multistate.labels.apply import apply_kernel, gather
from multistate.labels.checks import flag_unknown
from multistate.labels.names import AGE, AGE_WIDTH, ORIGIN
from multistate.lifetable.expectancy_inputs import (
    CORES,
    Start,
    Table,
    checked_table,
    expectancy_in_words,
    expectancy_of,
    step_method,
)
from multistate.lifetable.mortality import Separation, checked_separations
from multistate.relay import muted


def clock_slopes(
    table: Table, method: str, separation: Separation, infant_separation: object
) -> list[xr.DataArray]:
    """By mortality's own groups, its effect on the clock before, its own, and the one after."""
    assert table.own_mortality is not None
    groups = Groups.of(table.own_mortality)
    with muted():  # The table has told its doubts already.
        given = checked_separations(
            table.own_mortality, separation, infant_separation, observed=True
        )
    timing = partial(
        clock,
        ages=groups.starts,
        widths=groups.widths,
        method=method,
        graduated=isinstance(separation, str),
        observed=True,
    )
    bands = apply_kernel(
        partial(kernel.clock_slopes, clock=timing), [(x, [AGE]) for x in given], [[AGE]] * 3
    )
    like = table.deaths.isel({AGE: 0}, drop=True)
    return [
        align(mortality=like, separation=by_state(x) if table.ordinary else x)[1] for x in bands
    ]


def _through_clock(table: Table, by_clock: xr.DataArray, bands: list[xr.DataArray]) -> xr.DataArray:
    """What mortality does by moving the deaths within groups. A group's pieces share it evenly."""
    own = bands[0][AGE].values.astype(float)
    holding = Groups(own, np.inf).snapped(table.groups.starts).holding(table.groups.starts)
    pieces = xr.DataArray(1.0 * np.equal.outer(range(len(own)), holding), dims=("_own", AGE))
    whole = xr.dot(by_clock, pieces, dim=AGE)
    effect = sum(
        band.drop_vars([AGE, AGE_WIDTH], errors="ignore").rename({AGE: "_own"})
        * whole.shift(_own=1 - offset, fill_value=0.0)
        for offset, band in enumerate(bands)
    )
    shared: xr.DataArray = xr.dot(effect, pieces / pieces.sum(AGE).clip(min=1), dim="_own")
    return shared


def expectancy_sensitivity(
    rates: xr.DataArray | None = None,
    mortality: xr.DataArray | float | None = None,
    *,
    state: Hashable | Sequence[Hashable] | None = None,
    start_state: Hashable = None,
    start_distribution: xr.DataArray | None = None,
    from_age: float | None = None,
    to_age: float | None = None,
    relative: bool = False,
    probabilities: xr.DataArray | None = None,
    interval: float | str | None = None,
    method: str = "exponential",
    separation: xr.DataArray | float | str | None = None,
    infant_separation: xr.DataArray | float | None = None,
) -> xr.Dataset:
    """The derivative of an expectancy with respect to every rate or probability.

    Parameters
    ----------
    rates, mortality, method, separation, infant_separation
        As in `life_table`. Death rates by `cause` are added up. A given a(x) stays as it is when
        mortality changes, and a graduated one follows it.
    state
        The state, or list of states, whose years count. All by default.
    start_state, start_distribution
        The state in which people are at `from_age`; or else persons or shares by `state`.
    from_age, to_age
        The ages between which years count, at bounds of age groups. The whole table by default.
    relative
        Multiplies each derivative by its rate, so that a hundredth of it is the years gained when
        that rate rises by 1%. Divided by `expectancy`, these are elasticities.
    probabilities, interval
        In place of `rates` and `mortality`: probabilities whose rows fall short by deaths; and
        the years that they cover, which is the width of the age groups, or "groups" if that
        varies. When one rises, the probability of staying falls. `method` may then be "midpoint",
        which is the same as "linear".

    Returns
    -------
    xarray.Dataset
        `expectancy`, and its derivatives: `to_moves` by `age`, `origin` and `destination`;
        `to_mortality` by `age` and `origin`; and `to_start` by `origin`, for adding people to a
        starting mix that sums to 1. An ordinary table has `to_mortality` only. Where the inputs'
        age groups differ, these are for their union, and add up to those of a wider group.

    Examples
    --------
    >>> mortality = xr.DataArray([0.002, 0.05], coords={"age": [0, 60]})
    >>> ms.expectancy_sensitivity(None, mortality, relative=True).to_mortality.values.round(1)
    array([ -5.5, -17.7])
    """
    method = step_method(method, probabilities)
    table = checked_table(
        rates,
        mortality,
        probabilities,
        interval,
        method=method,
        separation=separation,
        infant_separation=infant_separation,
    )
    start = Start(start_state, start_distribution)
    steps, parts, counted = expectancy_of(table, method, state, start, from_age, to_age)
    *by_age, by_start = apply_kernel(
        partial(kernel.slopes, steps=steps), list(zip(parts, CORES, strict=True)), CORES
    )
    ages, widths = table.groups.starts, table.groups.widths
    moves, deaths, timing = (
        with_ages(x.reindex({AGE: ages}, fill_value=0.0), ages, widths) for x in by_age
    )
    if table.own_mortality is not None:
        bands = clock_slopes(table, method, separation, infant_separation)
        deaths = deaths + _through_clock(table, timing, bands)
    expectancy = flag_unknown(total(by_start * parts[3], ORIGIN))
    by_start = by_start - expectancy
    if relative:
        moves, by_start = moves * table.moves, by_start * parts[3]
        deaths = deaths * (table.deaths if table.causes is None else table.causes)
    results = {"expectancy": expectancy, "to_mortality": table.labelled(deaths)}
    if not table.ordinary:
        results |= {"to_moves": moves, "to_start": by_start}
    units = dict.fromkeys(results, "years" if relative else "years per unit")
    return gather(results, units | {"expectancy": "years"}, moves).assign_attrs(
        measure=expectancy_in_words(table, counted, state, start),
        inputs="rate" if probabilities is None else "probability",
    )
