"""Moves (events) and migrants (persons), both ways."""

from functools import partial

import xarray as xr

from multistate.convert.counts import probabilities_from_counts, with_stayers
from multistate.convert.intervals import to_probabilities, to_rates
from multistate.errors import MultistateError
from multistate.kernels.chains import repeat_chains as repeat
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


def moves_from_rates(
    rates: xr.DataArray,
    interval: float,
    population: xr.DataArray,
    *,
    mortality: xr.DataArray | float | None = None,
    model: xr.Dataset | None = None,
) -> xr.DataArray:
    """Moves by origin and destination over `interval` years, from a starting `population`.

    `mortality` and `model` are as in `to_probabilities`.
    """
    interval = as_positive(interval, "interval")
    if model is not None and mortality is not None:
        raise MultistateError("A `model` is for survivors only. Leave out `mortality`.")
    rates, deaths, start = take_in(
        rates=as_rates(rates),
        mortality=as_loss_rates(mortality),
        population=Amount(as_per_state(population, "population")),
    )
    moves = without_stayers(rates) * _exposure(rates, interval, start, deaths, model)
    return label(flag_unknown(moves), "count", rates, units="moves")


def moves_from_transitions(
    transitions: xr.DataArray,
    interval: float,
    population: xr.DataArray | None = None,
    *,
    repair: str | None = "weighted",
    model: xr.Dataset | None = None,
) -> xr.DataArray:
    """The moves behind a census table over `interval` years.

    With no `model` this is the Markov answer, far too low for real people. `population` is as
    in `probabilities_from_counts`; `repair` and `model` are as in `to_rates`.
    """
    table = with_stayers(transitions, population)
    weights = table if repair == "likelihood" else None
    rates = to_rates(
        probabilities_from_counts(table), interval, repair=repair, counts=weights, model=model
    )
    exposure = _exposure(
        rates, float(interval), total(table, DESTINATION), xr.DataArray(0.0), model
    )
    return label(rates * exposure, "count", transitions, units="moves")


def transitions_from_moves(
    moves: xr.DataArray,
    interval: float,
    population: xr.DataArray,
    *,
    model: xr.Dataset | None = None,
) -> xr.DataArray:
    """The census table, stayers included, that `moves` over `interval` years would give.

    `population` is the one at the start; it changes by these moves alone.
    """
    interval = as_positive(interval, "interval")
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
        rates = events / exposure.where(exposure != 0, 1.0)
        before, exposure = exposure, _exposure(rates, interval, start, xr.DataArray(0.0), model)
        unsettled = abs(exposure - before) > 1e-12 * before
        if not unsettled.any():
            break
        exposure = (exposure + before) / 2
    refuse(unsettled, None, "No constant rates give `moves`", remedy)
    table = to_probabilities(rates, interval, model=model) * start
    return label(table, "count", moves, units="persons")


def move_frequencies(
    rates: xr.DataArray, interval: float, *, model: xr.Dataset | None = None
) -> xr.Dataset:
    """How often people move in `interval` years, by the `state` in which they start.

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
