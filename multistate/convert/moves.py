"""Moves (events) and migrants (persons), both ways."""

from functools import partial

import xarray as xr

from multistate.convert.counts import probabilities_from_counts, with_stayers
from multistate.convert.intervals import to_probabilities, to_rates
from multistate.convert.questions import (
    BIRTHPLACE,
    DURATION,
    LAST_MOVE,
    RESIDENCE,
    as_question,
    shares_of_residents,
)
from multistate.convert.stays import Stay, all_moves, as_stay, counted, described, report_other_rule
from multistate.errors import MultistateError
from multistate.kernels.chains import repeat_chains as repeat
from multistate.kernels.chains.chain_views import people_before
from multistate.kernels.matrices import transitions
from multistate.labels.align import (
    as_destination,
    as_origin,
    by_state,
    stayers,
    total,
    without_stayers,
)
from multistate.labels.apply import apply_kernel
from multistate.labels.checks import (
    as_flows,
    as_loss_rates,
    as_per_state,
    as_positive,
    as_rates,
    flag_unknown,
    refuse,
)
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import DESTINATION, MATRIX, ORIGIN, label
from multistate.labels.units import warn_if_stayers
from multistate.repeat.repeat_models import factor, is_factors, model_step, run_model


def _exposure(
    rates: xr.DataArray,
    interval: float,
    population: xr.DataArray,
    mortality: xr.DataArray,
    model: xr.Dataset | None,
) -> xr.DataArray:
    """Person-years lived in each state during the interval, along `origin`."""
    if model is not None and is_factors(model):
        rates, model = rates / factor(model, "rate_factor", rates, interval=interval), None
    if model is None:
        forward = partial(transitions.forward, interval=interval, method="exponential", integrals=1)
        inputs = [(rates, MATRIX), (mortality, (ORIGIN,))]
        years = apply_kernel(forward, inputs, [MATRIX, (), MATRIX])[2]
    else:
        years = model_step(rates, interval, model)[1]
    return as_origin(total(years * population, ORIGIN))


def people_at_start(
    rates: xr.DataArray, interval: float, people: xr.DataArray, model: xr.Dataset | None
) -> xr.DataArray:
    """The population that rates of all moves turn into `people` at the census, along `origin`."""
    moved, people = take_in(
        rates=model_step(rates, interval, model)[0],
        population=Amount(as_per_state(people, "population"), base_of="rates"),
    )
    return apply_kernel(people_before, [(moved, MATRIX), (people, (ORIGIN,))], [(ORIGIN,)])[0]


def moves_from_rates(
    rates: xr.DataArray,
    interval: float,
    population: xr.DataArray,
    *,
    mortality: xr.DataArray | float | None = None,
    model: xr.Dataset | None = None,
    stay: Stay = 0.0,
) -> xr.DataArray:
    """The moves that a starting `population` makes in `interval` years of constant rates.

    Parameters
    ----------
    rates
        Moves per person-year by `origin` and `destination`.
    interval
        Years.
    population
        Persons by `state` at the start.
    mortality, model, stay
        As in `to_probabilities`. A `model` is for survivors, and so takes no `mortality`.

    Returns
    -------
    xarray.DataArray
        Moves by `origin` and `destination` in the whole interval, counted by the same rule of stay
        as `rates`.

    Examples
    --------
    These flows balance, so 1,000 people live in town throughout and make 1,000 × 0.02 × 5 moves:

    >>> states = ["town", "country"]
    >>> rates = xr.DataArray([[0, 0.02], [0.01, 0]], {"origin": states, "destination": states})
    >>> ms.moves_from_rates(rates, 5, xr.DataArray([1000, 2000], {"state": states})).values
    array([[  0., 100.],
           [100.,   0.]])
    """
    interval = as_positive(interval, "interval")
    if model is not None and mortality is not None:
        raise MultistateError("A `model` is for survivors only. Leave out `mortality`.")
    report_other_rule(rates, "rates", rule := as_stay(stay))
    rates, deaths, start = take_in(
        rates=as_rates(rates),
        mortality=as_loss_rates(mortality),
        population=Amount(as_per_state(population, "population")),
    )
    exposure = _exposure(all_moves(rates, rule, model), interval, start, deaths, model)
    moves = without_stayers(rates) * exposure
    return label(flag_unknown(moves), "count", rates, units="moves", **described(rule))


def moves_from_transitions(
    transitions: xr.DataArray,
    interval: float,
    population: xr.DataArray | None = None,
    *,
    repair: str | None = "weighted",
    model: xr.Dataset | None = None,
    question: str = "residence",
    stay: Stay = 0.0,
) -> xr.DataArray:
    """The moves behind a census table over `interval` years.

    With no `model` this is the Markov answer, far too low for real people.

    Parameters
    ----------
    transitions
        Persons by `origin` and `destination`, with the stayers on the diagonal.
    interval
        The years that the table covers.
    population
        As in `probabilities_from_counts`, for a table of migrants only.
    repair, model, stay
        As in `to_rates`.
    question
        What the table answers: "residence" or "last-move", as in `to_probabilities`.

    Returns
    -------
    xarray.DataArray
        Moves by `origin` and `destination` in the whole interval.

    Examples
    --------
    Ten migrants each way take -50 ln(0.8) moves, since some people go and come back:

    >>> states = ["town", "country"]
    >>> table = xr.DataArray([[90, 10], [10, 90]], {"origin": states, "destination": states})
    >>> ms.moves_from_transitions(table, 5).values.round(2)
    array([[ 0.  , 11.16],
           [11.16,  0.  ]])
    """
    rule = as_stay(stay)
    if as_question(question, transitions) in (DURATION, BIRTHPLACE):
        raise MultistateError(
            f"A {question} table does not hold the moves of one interval. Find rates with "
            "`to_rates`, and then use `moves_from_rates`."
        )
    convert = partial(to_rates, interval=interval, repair=repair, model=model)
    if question == LAST_MOVE:
        shares, people = shares_of_residents(transitions, population, question)
        rates = convert(shares, question=question, population=people)
        start = people_at_start(rates, float(interval), people, model)
    else:
        table = with_stayers(transitions, population)
        weights = table if repair == "likelihood" else None
        rates = convert(probabilities_from_counts(table), counts=weights)
        start = total(table, DESTINATION)
    exposure = _exposure(rates, float(interval), start, xr.DataArray(0.0), model)
    moves = counted(rates, rule, model) * exposure
    return label(moves, "count", transitions, units="moves", **described(rule))


def transitions_from_moves(
    moves: xr.DataArray,
    interval: float,
    population: xr.DataArray,
    *,
    model: xr.Dataset | None = None,
    question: str = "residence",
    stay: Stay = 0.0,
) -> xr.DataArray:
    """The census table that `moves` over `interval` years would give.

    Parameters
    ----------
    moves
        By `origin` and `destination`, in the whole interval. The diagonal is ignored.
    interval
        The years that the table covers.
    population
        Persons by `state` at the start. It changes by these moves alone.
    model, question, stay
        As in `to_probabilities`, but `question` cannot be "birthplace", which needs rates.

    Returns
    -------
    xarray.DataArray
        Persons by `origin` and `destination`, with the stayers on the diagonal. For "duration", the
        recent arrivals by `state`.

    Examples
    --------
    Ten moves each way leave 50 (1 - exp(-0.2)) migrants, since some people go and come back:

    >>> states = ["town", "country"]
    >>> moves = xr.DataArray([[0, 10], [10, 0]], {"origin": states, "destination": states})
    >>> people = xr.DataArray([100, 100], {"state": states})
    >>> ms.transitions_from_moves(moves, 5, people).values.round(2)
    array([[90.94,  9.06],
           [ 9.06, 90.94]])
    """
    interval = as_positive(interval, "interval")
    if as_question(question) == BIRTHPLACE:
        raise MultistateError(
            "Birthplaces depend on more than one interval's moves. Find rates with "
            "`rates_from_counts`, and then use `to_probabilities`."
        )
    report_other_rule(moves, "moves", rule := as_stay(stay))
    events, start = take_in(
        moves=Amount(as_flows(moves, "moves").compute().astype(float)),
        population=Amount(as_per_state(population, "population").compute(), base_of="moves"),
    )
    warn_if_stayers(events, start, "moves")
    events = without_stayers(events)
    departures = total(events, DESTINATION)
    arrivals = as_origin(total(events, ORIGIN))
    end = start + arrivals - departures
    problem = "`moves` takes more people out of a state than start in it or arrive, leaving"
    remedy = "Check that `moves` and `population` are in the same units."
    refuse((end <= 0) & (departures > 0), end, problem, remedy)
    # Rates need the person-years, which depend on the rates.
    exposure = interval * (start + end) / 2
    for _ in range(500):
        rates = all_moves(events / exposure.where(exposure != 0, 1.0), rule, model)
        before, exposure = exposure, _exposure(rates, interval, start, xr.DataArray(0.0), model)
        unsettled = abs(exposure - before) > 1e-12 * before
        if not unsettled.any():
            break
        exposure = (exposure + before) / 2
    refuse(unsettled, None, "No constant rates give `moves`", remedy)
    table = to_probabilities(rates, interval, model=model) * start
    if question == RESIDENCE:
        return label(table, "count", moves, units="persons")
    people = total(table, ORIGIN)
    residents = by_state(as_origin(people))
    shares = to_probabilities(rates, interval, model=model, question=question, population=residents)
    table = shares * (people if question == LAST_MOVE else residents)
    return label(table, "count", moves, units="persons", question=question)


def move_frequencies(
    rates: xr.DataArray, interval: float, *, model: xr.Dataset | None = None
) -> xr.Dataset:
    """How often people move in `interval` years, by the `state` in which they start.

    Parameters
    ----------
    rates
        Moves per person-year by `origin` and `destination`.
    interval
        Years.
    model
        From `fit_repeat_migration`. Without it, those who have just arrived move no more than
        others.

    Returns
    -------
    xarray.Dataset
        The shares that move `never`, move `once`, have `returned`, and moved `onward` (more than
        once, ending elsewhere), which sum to 1; `moves_per_person`; and `moves_per_migrant`,
        NaN where there are no migrants.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> rates = xr.DataArray([[0, 0.1], [0.1, 0]], {"origin": states, "destination": states})
    >>> ms.move_frequencies(rates, 5).moves_per_person.values.round(6)
    array([0.5, 0.5])
    """
    interval, rates = as_positive(interval, "interval"), as_rates(rates)
    probabilities, years = model_step(rates, interval, model)
    never, once = run_model(repeat.move_counts, rates, interval, model, [(ORIGIN,), (ORIGIN,)])
    exits = as_destination(total(without_stayers(rates), DESTINATION))
    moves = flag_unknown(total(years * exits, DESTINATION))
    migrants = total(without_stayers(probabilities), DESTINATION)
    variables = {
        "never": never,
        "once": once,
        "returned": (stayers(probabilities) - never).clip(min=0),
        "onward": (migrants - once).clip(min=0),
        "moves_per_person": moves,
        "moves_per_migrant": moves / migrants.where(migrants > 0),
    }
    return xr.Dataset({name: by_state(label(values, name)) for name, values in variables.items()})
