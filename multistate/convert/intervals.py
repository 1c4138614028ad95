"""Rates to probabilities and back, and probabilities from one interval to another."""

import math
from functools import partial

import xarray as xr

from multistate.convert.plain import plain_probabilities, plain_rates
from multistate.convert.questions import RESIDENCE, Census, as_question, check_questions
from multistate.convert.repairs import (
    LINEAR_REPAIRS,
    REPAIRS,
    REPORT,
    report_rates,
    solve_for_rates,
    valid_probabilities,
    valid_rates,
)
from multistate.convert.stays import (
    Stay,
    all_moves,
    as_stay,
    counted,
    described,
    has_rule,
    report_other_rule,
)
from multistate.errors import MultistateError
from multistate.kernels.matrices import transitions
from multistate.labels.align import as_matrix, by_state
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import (
    METHODS,
    as_conditional,
    as_loss_rates,
    as_positive,
    as_probabilities,
    as_rates,
    choice,
    flag_unknown,
    report_unused,
)
from multistate.labels.intake import take_in
from multistate.labels.names import MATRIX, ORIGIN, label
from multistate.repeat.repeat_models import (
    CONDITIONAL,
    factor,
    is_factors,
    model_rates,
    model_step,
    require_exponential,
    scale_leaving,
)


def _as_convertible(
    probabilities: object, method: str, model: xr.Dataset | None, counts: object
) -> xr.DataArray:
    if model is None:
        return as_probabilities(probabilities)
    require_exponential(method)
    if counts is not None and not is_factors(model):
        report_unused("counts", "a repeat-migration `model` takes no weights")
    return as_conditional(probabilities, "probabilities", CONDITIONAL)


def _modelled_probabilities(
    rates: xr.DataArray, mortality: object, interval: float, method: str, model: xr.Dataset
) -> xr.DataArray:
    require_exponential(method)
    if mortality is not None:
        raise MultistateError("A `model` is for survivors only. Leave out `mortality`.")
    if is_factors(model):
        rates = rates / factor(model, "rate_factor", rates, interval=interval)
        result = valid_probabilities(rates, xr.DataArray(0.0), interval, method, allowed=True)
    else:
        result = model_step(rates, interval, model)[0]
    return flag_unknown(result, whole=True)


def _check_plain(method: str, mortality: object = None, counts: object = None) -> None:
    """Refuse or report what only the question of residence has."""
    if method != "exponential":
        raise MultistateError("This `question` is answered in continuous time. Leave out `method`.")
    if mortality is not None:
        raise MultistateError("This `question` is for survivors only. Leave out `mortality`.")
    if counts is not None:
        report_unused("counts", "this `question` takes no weights")


def to_probabilities(
    rates: xr.DataArray,
    interval: float,
    *,
    mortality: xr.DataArray | float | None = None,
    method: str = "exponential",
    repair: str | None = "exponential",
    model: xr.Dataset | None = None,
    question: str = "residence",
    population: xr.DataArray | None = None,
    stay: Stay = 0.0,
) -> xr.DataArray:
    """Probabilities of being in each destination after `interval` years of constant rates.

    Parameters
    ----------
    rates
        Moves per person-year by `origin` and `destination`.
    interval
        Years.
    mortality
        Death rates by `state`. With them, rows sum to the probability of surviving. They are
        brought to the age groups of `rates` with life-table weights.
    method
        "exponential", exp(hQ), or "linear", (I - hQ/2)^-1 (I + hQ/2).
    repair
        For slices where the linear method gives a negative probability: "exponential" uses
        that method there and warns; None raises.
    model
        From `fit_repeat_migration` or `conversion_factors`: `rates` then count every move, and
        the result is what a census would see of those who survive.
    question
        What the census asks, and so what the result holds.

        - "residence": of those in `origin` `interval` years ago, the share now in `destination`.
        - "last-move": of those now in `destination`, the share whose last move within `interval`
          years came from `origin`. Those who made none are on the diagonal; *columns* sum to 1.
        - "duration": of those now in `state`, the share who arrived within `interval` years.
        - "birthplace": of those born in `origin` and now younger than `interval`, the share in
          `destination`. Rates by age from 0 give this for each age group, and `interval` is then
          the width of the oldest.
    population
        For "last-move" and "duration": the people by `state` at the census, not at the start.
    stay
        Years that a person must stay for a move to count in `rates`, as in `change_stay`.

    Returns
    -------
    xarray.DataArray
        Of those who start in `origin`, the share in `destination` after `interval` years; or the
        shares that another `question` asks for.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> rates = xr.DataArray([[0, 0.02], [0.01, 0]], {"origin": states, "destination": states})
    >>> ms.to_probabilities(rates, 5).values.round(4)
    array([[0.9071, 0.0929],
           [0.0464, 0.9536]])
    """
    interval = as_positive(interval, "interval")
    choice(method, METHODS, "method")
    choice(repair, LINEAR_REPAIRS, "repair")
    check_questions(population, None, RESIDENCE, as_question(question))
    report_other_rule(rates, "rates", rule := as_stay(stay))
    if has_rule(rule):
        rates = label(all_moves(as_rates(rates), rule, model), "rates", rates)
    if question != RESIDENCE:
        _check_plain(method, mortality)
        return Census(question, interval, population, model).answers(as_rates(rates))
    rates, deaths = take_in(
        "rates", rates=as_matrix(rates, "rates"), mortality=as_loss_rates(mortality)
    )
    result = None
    if model is not None:
        result = _modelled_probabilities(as_rates(rates), mortality, interval, method, model)
    elif method == "exponential":
        result = plain_probabilities(rates, deaths, interval)
    if result is None:
        allowed = repair is not None
        result = valid_probabilities(as_rates(rates), deaths, interval, method, allowed=allowed)
        result = flag_unknown(result, whole=True)
    return label(result, "probabilities", rates, units="1", interval=interval, method=method)


def to_rates(
    probabilities: xr.DataArray,
    interval: float,
    *,
    method: str = "exponential",
    repair: str | None = "weighted",
    model: xr.Dataset | None = None,
    counts: xr.DataArray | None = None,
    question: str = "residence",
    population: xr.DataArray | None = None,
    origins: xr.DataArray | None = None,
    stay: Stay = 0.0,
) -> xr.DataArray:
    """The constant rates that give `probabilities` over `interval` years.

    With no `model` this is the Markov conversion. From a five-year census it gives far fewer
    moves than a register counts, because a few people move often and many go back. The guide
    "One year and five years" (docs/guides/intervals.md) says which to use for what.

    Parameters
    ----------
    probabilities
        By `origin` and `destination`. What a row lacks to reach 1 is taken as deaths, whose
        rates `implied_mortality` gives. Rows that miss 1 by rounding are scaled to it.
    interval
        Years.
    method
        "exponential", log(P) / h, or "linear", (2/h) (P - I)(P + I)^-1.
    repair
        What to do, with a warning, where the exact solution has negative rates. "diagonal"
        sets them to 0; "weighted" also shrinks the row's other rates to keep its exit rate;
        "nearest" finds the closest valid rates; "likelihood" finds the most likely ones.
        None raises.
    model
        From `fit_repeat_migration` or `conversion_factors`, for rates that count every move.
    counts
        The transitions, or the persons at risk by `state`, to weight the likelihood.
    question, population
        What `probabilities` answers, and the people at the census, as in `to_probabilities`.
        Birthplaces by age are read as the life of one cohort, and give rates by age at the move.
    origins
        For "duration", which does not tell where people came from: flows by `origin` and
        `destination` from any source. Each state's recent arrivals are shared out as these are.
    stay
        Years that a person must stay for a move to count in the result, as in `change_stay`.

    Returns
    -------
    xarray.DataArray
        Moves per person-year by `origin` and `destination`, with 0 on the diagonal.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> census = xr.DataArray([[0.9, 0.1], [0.2, 0.8]], {"origin": states, "destination": states})
    >>> ms.to_rates(census, 5).values.round(4)
    array([[0.    , 0.0238],
           [0.0476, 0.    ]])
    """
    interval = as_positive(interval, "interval")
    choice(method, METHODS, "method")
    choice(repair, REPAIRS, "repair")
    check_questions(population, origins, as_question(question, probabilities), RESIDENCE)
    rule = as_stay(stay)
    if question == RESIDENCE:
        rates = _residence_rates(probabilities, interval, method, repair, model, counts)
    else:
        _check_plain(method, counts=counts)
        census = Census(question, interval, population, model)
        rates = flag_unknown(census.rates(probabilities, origins, repair))
    attrs = {"units": "1/year", "method": method, **described(rule)}
    return label(counted(rates, rule, model), "rates", probabilities, **attrs)


def _residence_rates(
    probabilities: xr.DataArray,
    interval: float,
    method: str,
    repair: str | None,
    model: xr.Dataset | None,
    counts: xr.DataArray | None,
) -> xr.DataArray:
    if model is None and counts is None and method == "exponential":
        probabilities = as_matrix(probabilities, "probabilities")
        if (rates := plain_rates(probabilities, interval)) is not None:
            return rates
    probabilities = _as_convertible(probabilities, method, model, counts)
    if model is None or is_factors(model):
        rates, _ = valid_rates(probabilities, interval, method, repair, counts)
        if model is not None:
            rates = rates * factor(model, "rate_factor", rates, interval=interval)
    else:
        rates = model_rates(probabilities, interval, model, repair)
    return flag_unknown(rates, whole=model is None)


def implied_mortality(
    probabilities: xr.DataArray,
    interval: float,
    *,
    method: str = "exponential",
    repair: str | None = "weighted",
    counts: xr.DataArray | None = None,
) -> xr.DataArray:
    """The death rates that go with `to_rates`, for rows that sum to less than 1.

    Parameters
    ----------
    probabilities
        By `origin` and `destination`. What a row lacks to reach 1 is the probability of dying.
    interval
        The years that the table covers.
    method, repair, counts
        As in `to_rates`.

    Returns
    -------
    xarray.DataArray
        Deaths per person-year by `state`.

    Examples
    --------
    A tenth die in five years, so the rate is -ln(0.9) / 5:

    >>> states = ["town", "country"]
    >>> table = xr.DataArray([[0.8, 0.1], [0.2, 0.7]], {"origin": states, "destination": states})
    >>> ms.implied_mortality(table, 5).values.round(4)
    array([0.0211, 0.0211])
    """
    interval = as_positive(interval, "interval")
    probabilities = as_probabilities(probabilities)
    _, mortality, report = solve_for_rates(probabilities, interval, method, repair, counts)
    mortality = checked(partial(report_rates, repair=repair), mortality, report, whole=[REPORT])
    mortality = label(flag_unknown(mortality), "mortality", probabilities, units="1/year")
    return by_state(mortality)


def _markov_change(
    probabilities: xr.DataArray,
    interval: float,
    to: float,
    method: str,
    repair: str | None,
    counts: xr.DataArray | None,
) -> xr.DataArray:
    steps = round(to / interval)
    if math.isclose(steps * interval, to, rel_tol=1e-7) and (method != "linear" or steps == 1):
        if counts is not None:
            report_unused("counts", "a whole multiple of the interval needs no repair")
        power = partial(transitions.power, exponent=steps)
        return apply_kernel(power, [(probabilities, MATRIX)], [MATRIX])[0]
    rates, mortality = valid_rates(probabilities, interval, method, repair, counts)
    return valid_probabilities(rates, mortality, to, method, allowed=repair is not None)


def change_interval(
    probabilities: xr.DataArray,
    interval: float,
    to: float,
    *,
    method: str = "exponential",
    repair: str | None = "weighted",
    model: xr.Dataset | None = None,
    counts: xr.DataArray | None = None,
    question: str = "residence",
    to_question: str | None = None,
    population: xr.DataArray | None = None,
    origins: xr.DataArray | None = None,
) -> xr.DataArray:
    """Probabilities over `to` years from those over `interval` years, at constant rates.

    With no `model` this is the Markov conversion, which ignores return and repeat moves: see
    the guide "One year and five years" (docs/guides/intervals.md).

    Parameters
    ----------
    probabilities
        By `origin` and `destination`.
    interval, to
        The years that `probabilities` covers, and those that the result is to cover.
    method, repair, counts
        As in `to_rates`. By the exponential method a whole multiple of the interval is a matrix
        power, which needs no repair.
    model
        From `fit_repeat_migration` or `conversion_factors`, to allow for return and repeat moves.
    question, to_question
        What `probabilities` answers, and what the result does; by default the same. The questions
        are those of `to_probabilities`.
    population, origins
        For the "last-move" and "duration" questions, as in `to_rates`.

    Returns
    -------
    xarray.DataArray
        The probabilities over `to` years.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> one_year = xr.DataArray([[0.9, 0.1], [0.2, 0.8]], {"origin": states, "destination": states})
    >>> ms.change_interval(one_year, 1, to=2).values.round(2)
    array([[0.83, 0.17],
           [0.34, 0.66]])
    """
    interval, to = as_positive(interval, "interval"), as_positive(to, "to")
    choice(method, METHODS, "method")
    choice(repair, REPAIRS, "repair")
    wanted = as_question(question if to_question is None else to_question, name="to_question")
    check_questions(population, origins, as_question(question, probabilities), wanted)
    if {question, wanted} != {RESIDENCE}:
        _check_plain(method, counts=None if question == RESIDENCE else counts)
        if question == RESIDENCE:
            shares = as_conditional(probabilities, "probabilities", "A census sees survivors.")
            rates = _residence_rates(shares, interval, method, repair, model, counts)
        else:
            rates = Census(question, interval, population, model).rates(
                probabilities, origins, repair
            )
        rates = label(rates, "rates", probabilities)
        if wanted == RESIDENCE:
            return to_probabilities(rates, to, model=model)
        return Census(wanted, to, population, model).answers(rates)
    probabilities = _as_convertible(probabilities, method, model, counts)
    markov = partial(
        _markov_change, interval=interval, to=to, method=method, repair=repair, counts=counts
    )
    if model is None:
        result = markov(probabilities)
    elif is_factors(model):
        short, long = sorted([interval, to])
        by = factor(model, "probability_factor", probabilities, interval=long, short_interval=short)
        if to < interval:
            result = scale_leaving(markov(probabilities), by)
        else:
            result = markov(scale_leaving(probabilities, 1 / by))
    else:
        result = model_step(model_rates(probabilities, interval, model, repair), to, model)[0]
    return label(
        flag_unknown(result), "probabilities", probabilities, units="1", interval=to, method=method
    )


def repair_diagnostics(
    probabilities: xr.DataArray,
    interval: float,
    *,
    method: str = "exponential",
    repair: str = "weighted",
    counts: xr.DataArray | None = None,
) -> xr.Dataset:
    """What `to_rates` has to repair, slice by slice. It neither warns of that nor raises.

    Parameters
    ----------
    probabilities
        By `origin` and `destination`.
    interval
        The years that the table covers.
    method, repair, counts
        As in `to_rates`, but `repair` cannot be None.

    Returns
    -------
    xarray.Dataset
        `repaired`; `singular`, where no rates exist; `lowest_rate`, the most negative rate of
        the exact solution; `rate_change`, the largest change to a rate; `probability_error`, the
        largest gap between `probabilities` and those of the repaired rates. The last three are 0
        for a valid slice.

    Examples
    --------
    People go from a to b and from b to c, yet none from a to c. Only a negative rate gives that:

    >>> rows = [[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]]
    >>> census = xr.DataArray(rows, {"origin": list("abc"), "destination": list("abc")})
    >>> report = ms.repair_diagnostics(census, 1)
    >>> bool(report.repaired), round(float(report.lowest_rate), 4)
    (True, -0.0058)
    """
    interval = as_positive(interval, "interval")
    choice(repair, REPAIRS[:-1], "repair")
    probabilities = as_probabilities(probabilities)
    _, mortality, report = solve_for_rates(probabilities, interval, method, repair, counts)
    status, solved = report.isel({REPORT: 0}), mortality.notnull().all(ORIGIN)
    figures = ("lowest_rate", "rate_change", "probability_error")
    return xr.Dataset(
        {
            "repaired": solved & (status > transitions.VALID),
            "singular": status == transitions.SINGULAR,
            **{name: report.isel({REPORT: k}).where(solved) for k, name in enumerate(figures, 1)},
        },
        attrs={"method": method, "repair": repair},
    )
