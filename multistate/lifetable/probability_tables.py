"""Life tables from transition probabilities."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from multistate.convert.questions import warn_of_other_question
from multistate.convert.repairs import SLIGHT_REPAIR, valid_rates
from multistate.errors import AssumptionWarning, MultistateError, warn
from multistate.kernels.cohorts import life_recursions as kernel
from multistate.labels.age_matching import Groups, on_groups_of
from multistate.labels.ages import along_age, by_age
from multistate.labels.align import align, require_dims
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import (
    METHODS,
    ROUND_OFF,
    as_conditional,
    as_positive,
    as_probabilities,
    choice,
    refuse,
    report_unused,
)
from multistate.labels.intake import take_in
from multistate.labels.names import AGE, MATRIX
from multistate.lifetable.birthplaces import by_birthplace_too
from multistate.lifetable.columns import chosen_variables
from multistate.lifetable.dead_states import warn_of_dead_probabilities
from multistate.lifetable.midpoint import at_midpoints
from multistate.lifetable.mortality import Separation, spans, table_mortality, with_clock
from multistate.lifetable.steps import TABLE, age_steps, sorted_with_widths
from multistate.lifetable.tables import finished_table
from multistate.lifetable.time_in_state import Counting
from multistate.wording import either


def _check_survivors(probabilities: xr.DataArray) -> None:
    way = either("`life_table(..., mortality_measure='probabilities')`", "--death-probabilities")
    refuse(
        (probabilities == 0).all(MATRIX),
        None,
        "No one survives in `probabilities`, which leaves their years of life unknown",
        "For an open age group too, give the probabilities over a fixed number of years. For a "
        f"table's q(x), use {way}. If all die at the middle of the last interval, use "
        + either("`method='midpoint'`.", "--method midpoint."),
    )


def _warn_if_narrower(given: xr.DataArray, interval: float) -> None:
    """Deaths over `interval` years are spread evenly, which misplaces those of a narrow group."""
    groups = Groups.of(given)
    if (narrow := np.flatnonzero(groups.widths < interval * (1 - ROUND_OFF))).size:
        way = either("`interval=None`", "--interval groups")
        warn(
            f"The age group {groups.name(narrow[0])} is narrower than `interval`, and gets only "
            f"its share of {interval:g} years' deaths. If each probability spans its own group, as "
            f"a life table's q(x) does, use {way}.",
            AssumptionWarning,
        )


def _rates_behind(
    given: xr.DataArray, interval: float | None, method: str, repair: str | None, slight: float
) -> list[xr.DataArray]:
    """Move rates and death rates; and the years that the probabilities span, by age."""
    if interval is not None:
        rates, deaths = valid_rates(given, interval, method, repair, slight=slight)
        return [rates.transpose(*given.dims), deaths, xr.DataArray(interval)]
    require_dims(given, "probabilities", AGE)
    years = along_age(spans(Groups.of(given)), given[AGE].values)
    rates, deaths = valid_rates(given, 1.0, method, repair, slight=slight)
    return [(rates / years).transpose(*given.dims), deaths / years, years]


def _step_with_deaths(
    probabilities: xr.DataArray,
    interval: float | None,
    separation: Separation,
    infant_separation: object,
    method: str,
    repair: str | None,
) -> tuple[tuple[xr.DataArray, xr.DataArray], xr.DataArray, xr.DataArray, xr.DataArray | None]:
    """The step, move rates, death rates and clock, where rows fall short by deaths."""
    given = checked(_check_survivors, as_probabilities(probabilities, deaths=True), whole=MATRIX)
    (given,), widths = sorted_with_widths(probabilities=given)
    if interval is not None:
        _warn_if_narrower(given, interval)
    rates, deaths, _ = _rates_behind(given, interval, method, repair, ROUND_OFF)
    clock = None
    if separation is not None or infant_separation is not None:
        deaths, clock, _ = with_clock(deaths, separation, infant_separation, method, observed=False)
        rates, clock = align(rates=rates, separation=clock)
        rates = rates / clock  # The probabilities stay as they were given.
    step = age_steps(rates, deaths, widths, method, repair and "exponential", clock)
    return step, rates, deaths, clock


def life_table_from_probabilities(
    probabilities: xr.DataArray,
    interval: float | None,
    *,
    mortality: xr.DataArray | float | None = None,
    method: str = "exponential",
    radix: xr.DataArray | float = 1.0,
    infant_separation: xr.DataArray | float | None = None,
    start_distribution: xr.DataArray | str | None = None,
    repair: str | None = "weighted",
    variables: Sequence[str] | None = None,
    separation: xr.DataArray | float | str | None = None,
    mortality_measure: str = "rates",
    extend_to: float | None = None,
    between: Sequence[float] | None = None,
    discount: float | None = None,
) -> xr.Dataset:
    """A life table from transition probabilities: Option 2 of Rogers (1975).

    Parameters
    ----------
    probabilities
        Over `interval` years, from exact `age`; `change_age_plan` converts a census's ages. With
        `mortality` they are conditional on survival, as a census gives them, and age groups as
        wide as the interval keep them exactly. Without it, what their rows lack to reach 1 is
        the probability of dying.
    interval
        Years; or None if each probability spans its own age group, as in an abridged table. An
        open group's then spans as many years as the one before.
    repair
        As in `to_rates`; rates are needed for the years lived and for the open group.
    method
        As in `life_table`; or "midpoint", for probabilities that include deaths. That needs no
        rates, so it keeps them exactly: each person makes at most one move or dies, at the middle
        of the interval, as in R's dtms. An open last group repeats its step.
    mortality
        Death rates by `age`, and perhaps `state`, if `probabilities` are conditional on survival.
    mortality_measure, extend_to
        What `mortality` holds, and the age to carry it to, as in `life_table`.
    separation, infant_separation
        The years lived in an age group by those who die in it, as in `life_table`.
    radix, start_distribution, variables, between, discount
        As in `life_table`.

    Returns
    -------
    xarray.Dataset
        The variables of `life_table`.

    Examples
    --------
    At a death rate of 0.02 life lasts 50 years. Those born in town spend most of them there:

    >>> states = ["town", "country"]
    >>> coords = {"age": [0, 5], "origin": states, "destination": states}
    >>> census = xr.DataArray([[[0.9, 0.1], [0.2, 0.8]]] * 2, coords)
    >>> table = ms.life_table_from_probabilities(census, 5, mortality=0.02)
    >>> table.life_expectancy.sel(age=0, origin="town").values.round(1)
    array([37., 13.])
    """
    warn_of_other_question(probabilities)
    warn_of_dead_probabilities(probabilities)
    choice(method, (*METHODS, "midpoint"), "method")
    interval = None if interval is None else as_positive(interval, "interval")
    how = Counting(method, between, discount)
    names = chosen_variables(variables, radix, start_distribution, how)
    if method == "midpoint" and any(
        x is not None for x in (mortality, separation, infant_separation)
    ):
        raise MultistateError(
            "The midpoint method takes deaths from the probabilities alone. With `mortality` or a "
            "separation, use the linear method."
        )
    if mortality is None:
        for name, used in {
            "mortality_measure": mortality_measure != "rates",
            "extend_to": extend_to,
        }.items():
            if used:
                report_unused(name, "it is for `mortality`, which is not given")
        if method == "midpoint":
            given = as_probabilities(probabilities, deaths=True)
            (given,), widths = sorted_with_widths(probabilities=given)
            step, lives = at_midpoints(given, widths, interval)
            how, no_rates = replace(how, repeated=given), (0 * given, xr.DataArray(0.0))
            return finished_table(
                step, *no_rates, widths, how, names, radix, start_distribution, lives
            )
        step, rates, deaths, clock = _step_with_deaths(
            probabilities, interval, separation, infant_separation, method, repair
        )
        widths = Groups.of(rates).widths
    else:
        reason = "With `mortality` they must be conditional on survival, or deaths count twice."
        given = by_age(as_conditional(probabilities, "probabilities", reason), "probabilities")
        deaths, clock = table_mortality(
            mortality,
            given,
            mortality_measure=mortality_measure,
            separation=separation,
            infant_separation=infant_separation,
            extend_to=extend_to,
            method=method,
        )
        # The survivors are spread as the census says, so a slight repair shows in no figure.
        rates, _, span = _rates_behind(
            given, interval, method, repair, SLIGHT_REPAIR if repair else ROUND_OFF
        )
        given, deaths = take_in(probabilities=by_birthplace_too(given, deaths), mortality=deaths)
        (given, deaths), widths = sorted_with_widths(probabilities=given, mortality=deaths)
        rates, span = (on_groups_of(x, given) for x in (rates, span))
        step = age_steps(rates, deaths, widths, method, repair and "exponential", clock)
        kept = np.isclose(widths, span)
        kept[0] &= infant_separation is None
        # The linear formula for the survivors would undo a separation.
        linear = method == "linear" and separation is None and mortality_measure == "rates"
        spread, years = apply_kernel(
            partial(kernel.with_conditional, groups=kept, widths=widths, linear=linear),
            [(step[0], TABLE), (step[1], TABLE), (given, TABLE), (deaths, TABLE[:2])],
            [TABLE, TABLE],
        )
        step = spread, years
    how = replace(how, clock=clock)
    return finished_table(step, rates, deaths, widths, how, names, radix, start_distribution)
