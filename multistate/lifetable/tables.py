"""Life tables from rates, or from probabilities."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from multistate.convert.generators import rates_and_mortality
from multistate.convert.repairs import valid_rates
from multistate.kernels.cohorts import life_recursions as kernel
from multistate.labels.align import align
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import (
    as_conditional,
    as_per_state,
    as_positive,
    as_probabilities,
    refuse,
)
from multistate.labels.names import MATRIX
from multistate.lifetable.columns import build_table
from multistate.lifetable.steps import TABLE, age_steps, sorted_with_widths


def life_table(
    rates: xr.DataArray,
    mortality: xr.DataArray | float,
    *,
    method: str = "exponential",
    radix: xr.DataArray | float = 1.0,
    infant_separation: xr.DataArray | float | None = None,
    start_distribution: xr.DataArray | None = None,
    repair: str | None = "exponential",
    variables: Sequence[str] | None = None,
) -> xr.Dataset:
    """A multistate life table, after Rogers (1975).

    Parameters
    ----------
    rates
        Moves per person-year by `origin`, `destination` and `age` at the move. The last age
        group is open unless an `age_width` coordinate closes it.
    mortality
        Death rates by `state` and `age`.
    method, repair
        As in `to_probabilities`.
    radix
        The size of each cohort at the first age: one number, or one by `state`.
    infant_separation
        The mean years lived in the first age group by those who die in it, such as 0.1.
    start_distribution
        Persons or shares by `state` at the first age. Adds `population_life_expectancy`.
    variables
        The variables to compute; all by default.

    Returns
    -------
    xarray.Dataset
        By rising age. With `origin` the state at exact age x: `probabilities`,
        `death_probability`, `life_expectancy_by_residence`; and `survivorship`, for those in the
        age group. With `origin` the state at the first age: `survivors`, `deaths`,
        `person_years`, `moves` (out of `destination`), `life_expectancy`, and
        `net_migraproduction`, the lifetime moves per person out of `destination`.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> rates = xr.DataArray([[0, 0.02], [0.01, 0]], {"origin": states, "destination": states})
    >>> mortality = xr.DataArray([0.002, 0.05], coords={"age": [0, 60]})
    >>> table = ms.life_table(rates, mortality)
    >>> table.life_expectancy.sel(origin="town", age=0).values.round(1)
    array([43.8, 30.5])
    """
    rates, deaths = rates_and_mortality(rates, as_per_state(mortality, "mortality"))
    (rates, deaths), widths = sorted_with_widths(rates=rates, mortality=deaths)
    return build_table(
        age_steps(rates, deaths, widths, method, repair, infant_separation),
        rates,
        deaths,
        widths,
        radix=radix,
        start_distribution=start_distribution,
        variables=variables,
    ).assign_attrs(method=method)


def _check_survivors(probabilities: xr.DataArray) -> None:
    refuse(
        (probabilities == 0).all(MATRIX),
        None,
        "No one survives in `probabilities`, which leaves their years of life unknown",
        "For an open age group too, give the probabilities over `interval` years.",
    )


def life_table_from_probabilities(
    probabilities: xr.DataArray,
    interval: float,
    *,
    mortality: xr.DataArray | float | None = None,
    method: str = "exponential",
    radix: xr.DataArray | float = 1.0,
    infant_separation: xr.DataArray | float | None = None,
    start_distribution: xr.DataArray | None = None,
    repair: str | None = "weighted",
    variables: Sequence[str] | None = None,
) -> xr.Dataset:
    """A life table from transition probabilities: Option 2 of Rogers (1975).

    Parameters
    ----------
    probabilities
        Over `interval` years, from exact `age`. With `mortality` they are conditional on
        survival, as a census gives them, and age groups as wide as the interval keep them
        exactly. Without it, what their rows lack to reach 1 is the probability of dying.
    interval
        Years.
    repair
        As in `to_rates`; rates are needed for the years lived and for the open group.

    The other arguments and the result are those of `life_table`.
    """
    interval = as_positive(interval, "interval")
    if mortality is None:
        given = checked(
            _check_survivors, as_probabilities(probabilities, deaths=True), whole=MATRIX
        )
        (given,), widths = sorted_with_widths(probabilities=given)
        rates, deaths = valid_rates(given, interval, method, repair)
    else:
        reason = "With `mortality` they must be conditional on survival, or deaths count twice."
        given, deaths = align(
            probabilities=as_conditional(probabilities, "probabilities", reason),
            mortality=as_per_state(mortality, "mortality"),
        )
        (given, deaths), widths = sorted_with_widths(probabilities=given, mortality=deaths)
        rates, _ = valid_rates(given, interval, method, repair)
    rates = rates.transpose(*given.dims)
    linear_repair = None if repair is None else "exponential"
    step = age_steps(rates, deaths, widths, method, linear_repair, infant_separation)
    if mortality is not None:
        groups = np.isclose(widths, interval)
        groups[0] &= infant_separation is None
        kept, years = apply_kernel(
            partial(kernel.with_conditional, groups=groups, width=interval, method=method),
            [(step[0], TABLE), (step[1], TABLE), (given, TABLE), (deaths, TABLE[:2])],
            [TABLE, TABLE],
        )
        step = kept, years
    return build_table(
        step,
        rates,
        deaths,
        widths,
        radix=radix,
        start_distribution=start_distribution,
        variables=variables,
    ).assign_attrs(method=method)
