"""Life tables from rates."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from multistate.convert.repairs import LINEAR_REPAIRS
from multistate.errors import MultistateError
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import by_state
from multistate.labels.apply import checked
from multistate.labels.checks import (
    METHODS,
    as_rates,
    choice,
)
from multistate.labels.intake import take_in
from multistate.labels.names import MATRIX, ORIGIN, labels_of, named_dead
from multistate.lifetable.birthplaces import by_birthplace_too
from multistate.lifetable.columns import ORDINARY, UNITS, build_table, chosen_variables, starting
from multistate.lifetable.dead_states import warn_of_dead_state
from multistate.lifetable.memory import check_model, population_shares, remembering
from multistate.lifetable.mortality import table_mortality
from multistate.lifetable.steps import age_steps, sorted_with_widths
from multistate.lifetable.time_in_state import Counting, by_state_at_age, stable_start


def life_table(
    rates: xr.DataArray | None = None,
    mortality: xr.DataArray | float | None = None,
    *,
    method: str = "exponential",
    radix: xr.DataArray | float = 1.0,
    infant_separation: xr.DataArray | float | None = None,
    start_distribution: xr.DataArray | str | None = None,
    repair: str | None = "exponential",
    variables: Sequence[str] | None = None,
    separation: xr.DataArray | float | str | None = None,
    mortality_measure: str = "rates",
    extend_to: float | None = None,
    model: xr.Dataset | None = None,
    population: xr.DataArray | None = None,
    between: Sequence[float] | None = None,
    discount: float | None = None,
) -> xr.Dataset:
    """A life table: an ordinary one, or with `rates` a multistate one after Rogers (1975).

    Parameters
    ----------
    rates
        Moves per person-year by `origin`, `destination` and `age` at the move; or None. If they or
        `mortality` are by `birthplace` too, each cohort born in a state uses its own.
    mortality
        Death rates by `age`, and perhaps `state`. Its groups may differ from those of `rates`:
        the table runs on the union of both. The last group is open unless an `age_width`
        coordinate closes it.
    method, repair
        As in `to_probabilities`.
    radix
        The size of each cohort at the first age: one number, or one by `state`.
    infant_separation
        The mean years lived in the first age group by those who die in it, such as 0.1.
    start_distribution
        Persons or shares by `state` at the first age. Adds `population_life_expectancy`. Or
        "stable": the mix that survivors would reach if the first age's rates had always held.
    variables
        The variables to compute. By default, all of the first paragraph under Returns.
    separation
        a(x), the mean years lived in each group of `mortality` by those who die in it; or
        "graduated", which takes it from the slope of mortality. By default rates are constant
        within a group, which with five-year groups puts life expectancy about 0.1 years low.
    mortality_measure
        What `mortality` holds: "rates", m(x); "probabilities" of dying in each group, q(x); or
        "survivors" at each exact age, l(x).
    extend_to
        Divides the open group into groups up to a new open one from this age, along a Kannisto
        curve from the 15 years before it. The open group's rate is kept if the curve can meet it.
    model
        From `fit_repeat_migration`. `rates` then count every move, as a register's do, and people
        remember from age to age where their home is, or that they move often.
    population
        With a return `model`: the people behind `rates`, by `state` and perhaps `age`. It tells
        how many of a state's departures are visitors going home. Without it, as many are taken
        to visit a state as leave it on trips, which fails where flows are far from balance.
    between
        Two exact ages, such as (20, 65). Adds `time_in_state`, which counts only the years
        between them; its variances and the measures of entry do the same.
    discount
        A continuous rate a year, such as 0.03. Adds `time_in_state`, discounted to each age x.

    Returns
    -------
    xarray.Dataset
        By rising age. With `origin` the state at exact age x: `probabilities`,
        `death_probability`, `life_expectancy_by_residence`; and `survivorship`, for those in the
        age group. With `origin` the state at the first age: `survivors`, `deaths`,
        `person_years`, `moves` (out of `destination`), `life_expectancy`, and
        `net_migraproduction`, the lifetime moves per person out of `destination`. An ordinary
        table has no `origin` or `destination`, and nothing on moves. From age 0, only the first
        four keep a `birthplace` dimension, since for the others it is `origin`.

        On request, with `origin` the state at exact age x: `time_in_state`, its
        `time_in_state_variance` among persons, and `lifetime_variance`, that of all states
        together; `entries` into `destination`; `entry_probability`, of ever being in it;
        `entry_age`, the mean age at which those who do first are; `years_before_entry`, lived
        until then or death; and `stay_length`, the years until first leaving `origin` or dying.
        With `start_distribution`, "population_" before any but the last gives it for that mix's
        survivors, and `prevalence` their shares by state.

    Examples
    --------
    >>> mortality = xr.DataArray([0.002, 0.05], coords={"age": [0, 60]})
    >>> ms.life_table(None, mortality).life_expectancy.values.round(1)
    array([74.3, 20. ])
    >>> states = ["town", "country"]
    >>> rates = xr.DataArray([[0, 0.02], [0.01, 0]], {"origin": states, "destination": states})
    >>> table = ms.life_table(rates, mortality)
    >>> table.life_expectancy.sel(origin="town", age=0).values.round(1)
    array([43.8, 30.5])
    """
    choice(method, METHODS, "method")
    if mortality is None:
        raise MultistateError(
            "A life table needs `mortality`. For an ordinary one: `life_table(None, mortality)`."
        )
    moves = None if rates is None else as_rates(rates)
    if model is not None:
        check_model(model, moves, method)
    shares = population_shares(population, moves, model)
    deaths, clock = table_mortality(
        mortality,
        moves,
        mortality_measure=mortality_measure,
        separation=separation,
        infant_separation=infant_separation,
        extend_to=extend_to,
        method=method,
    )
    how = Counting(method, between, discount, clock)
    if moves is None:
        if start_distribution is not None:
            raise MultistateError("`start_distribution` mixes the states of `rates`. Leave it out.")
        usual = [*ORDINARY, *["time_in_state"] * how.is_partial]
        return _ordinary(deaths, how, repair, radix, variables or usual)
    moves, deaths, *people = take_in(
        rates=by_birthplace_too(moves, deaths), mortality=deaths, **shares
    )
    if named_dead(labels_of(moves, ORIGIN)):
        moves = checked(warn_of_dead_state, moves, whole=moves.dims)
    shares = dict(zip(shares, people, strict=True))
    (moves, deaths, *people), widths = sorted_with_widths(rates=moves, mortality=deaths, **shares)
    if model is None:
        step, lives = age_steps(moves, deaths, widths, method, repair, clock), None
    else:
        choice(repair, LINEAR_REPAIRS, "repair")
        step, lives = remembering(moves, deaths, widths, clock, model, *people)
    names = chosen_variables(variables, radix, start_distribution, how)
    if model is not None and (isinstance(start_distribution, str) or {*names} - {*UNITS}):
        raise MultistateError(
            "Time in a state, entries, stays and the stable mix are for people with no memory. "
            "Leave out `model`, or keep to the usual variables and sum `person_years` over ages."
        )
    return finished_table(step, moves, deaths, widths, how, names, radix, start_distribution, lives)


def finished_table(
    step: tuple[xr.DataArray, xr.DataArray],
    rates: xr.DataArray,
    mortality: xr.DataArray,
    widths: Array,
    how: Counting,
    names: Sequence[str],
    radix: xr.DataArray | float,
    mix: xr.DataArray | str | None,
    lives: dict[str, xr.DataArray] | None = None,
) -> xr.Dataset:
    """The multistate table of a step."""
    if isinstance(mix, str):
        choice(mix, ("stable",), "start_distribution")
        cohort, start = starting(step[1], radix, None)
        start = stable_start(step[0], rates, mortality)
    else:
        cohort, start = starting(step[1], radix, mix)
    found = by_state_at_age(names, step, rates, mortality, widths, how)
    table = build_table(
        step,
        rates,
        mortality,
        widths,
        cohort=cohort,
        start=start,
        names=names,
        lives=lives,
        measures=found,
    )
    return table.assign_attrs(how.notes(found))


def _ordinary(
    mortality: xr.DataArray,
    how: Counting,
    repair: str | None,
    radix: xr.DataArray | float,
    variables: Sequence[str],
) -> xr.Dataset:
    """The table of the one state "alive". The states of `mortality` are tables of their own."""
    (mortality,), widths = sorted_with_widths(mortality=mortality)
    cohort, deaths = by_state(starting(mortality, radix, None)[0]), by_state(mortality)
    none = xr.DataArray([[0.0]], {dim: ["alive"] for dim in MATRIX})
    how = replace(how, clock=None if how.clock is None else by_state(how.clock))
    step = age_steps(none, deaths, widths, how.method, repair, how.clock)
    names = chosen_variables(variables, radix, None, how)
    found = by_state_at_age(names, step, none, deaths, widths, how)
    table = build_table(
        step, none, deaths, widths, cohort=cohort, start=None, names=names, measures=found
    )
    table = table.isel(dict.fromkeys(MATRIX, 0), drop=True, missing_dims="ignore")
    return table.transpose(..., *deaths.dims, missing_dims="ignore").assign_attrs(how.notes(found))
