"""Counts to rates and probabilities, and back to expected counts."""

import math

import xarray as xr

from multistate.convert.questions import OF_RESIDENTS, RESIDENCE, as_question, shares_of_residents
from multistate.errors import LabelError, MissingDataWarning, MultistateError, warn
from multistate.labels.align import (
    as_array,
    by_state,
    on_diagonal,
    require_dims,
    stayers,
    total,
    without_stayers,
)
from multistate.labels.apply import checked
from multistate.labels.checks import (
    ROUND_OFF,
    as_flows,
    as_loss_rates,
    as_per_state,
    as_probabilities,
    as_rates,
    flag_unknown,
    refuse,
)
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, STATE, cells, label
from multistate.labels.units import (
    AS_CENSUS,
    warn_if_stayers,
    warn_unless_events,
    warn_unless_same_units,
)
from multistate.wording import either


def with_base(counts: xr.DataArray, base: object, names: tuple[str, str]) -> list[xr.DataArray]:
    """Align counts with the population that they come from."""
    persons = as_per_state(base, names[1])
    if ORIGIN in counts.dims and persons.ndim and ORIGIN not in persons.dims:
        require_dims(persons, names[1], STATE)
    return take_in(**{names[0]: Amount(counts), names[1]: Amount(persons, base_of=names[0])})


def _first_age(data: xr.DataArray) -> float:
    numeric = AGE in data.indexes and data[AGE].dtype.kind in "iuf"
    return float(data[AGE].min()) if numeric else math.nan


def refuse_census(moves: xr.DataArray, exposure: xr.DataArray) -> None:
    """Moves that lack the youngest and are mostly on the diagonal: no selection mends those."""
    if not (DESTINATION in moves.dims and _first_age(exposure) == 0 < _first_age(moves) <= 10):
        return
    if stayers(as_flows(moves, "counts")).sum() > 0.75 * moves.sum():
        raise LabelError(
            f"`counts` starts at age {_first_age(moves):g} and is mostly on the diagonal, as a "
            f"census is. For a census, use {AS_CENSUS}; if these are moves, give the younger ages."
        )


def _check_moves(counts: xr.DataArray, exposure: xr.DataArray) -> xr.DataArray:
    warn_if_stayers(counts, exposure, "counts")
    _check_exposure(moves := without_stayers(counts), exposure)
    return moves


def _check_exposure(counts: xr.DataArray, exposure: xr.DataArray) -> None:
    warn_unless_events(counts, exposure)
    empty = exposure == 0
    if empty.any():
        refuse(
            (counts > 0) & empty,
            counts,
            "`counts` has moves or other events where `exposure` is 0",
            "Correct the exposure, or merge the group with a neighbouring one.",
        )
        warn(
            f"There is no exposure and there are no events in {cells(empty)}. The rates there are "
            "set to 0; replace them if people can enter these states.",
            MissingDataWarning,
        )


def counts_with_exposure(counts: xr.DataArray, exposure: xr.DataArray) -> list[xr.DataArray]:
    """Checked and aligned events and exposure, with states along `origin`."""
    if DESTINATION in as_array(counts, "counts").dims:
        refuse_census(events := as_flows(counts, "counts"), as_array(exposure, "exposure"))
        events, exposure = with_base(events, exposure, ("counts", "exposure"))
        return [checked(_check_moves, events, exposure, whole=MATRIX), exposure]
    events, exposure = with_base(as_per_state(counts, "counts"), exposure, ("counts", "exposure"))
    return [checked(_check_exposure, events, exposure), exposure]


def named_like(result: xr.DataArray, given: xr.DataArray) -> xr.DataArray:
    """A result with its states named as in the input that it comes from."""
    return result if ORIGIN in getattr(given, "dims", ()) else by_state(result)


def rates_from_counts(counts: xr.DataArray, exposure: xr.DataArray) -> xr.DataArray:
    """Occurrence-exposure rates per person-year.

    Parameters
    ----------
    counts
        Moves by `origin` and `destination` (the diagonal is ignored), or deaths or births by
        `state`.
    exposure
        Person-years by `state`: the mean population times the length of the period. Where both
        it and the count are 0 the rate is 0, with a warning. It is summed over what `counts` does
        not tell apart, and both are summed to the age groups that they have in common.

    Returns
    -------
    xarray.DataArray
        Events per person-year. For moves, the diagonal is 0.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> moves = xr.DataArray([[0, 20], [5, 0]], {"origin": states, "destination": states})
    >>> ms.rates_from_counts(moves, xr.DataArray([1000, 500], {"state": states})).values
    array([[0.  , 0.02],
           [0.01, 0.  ]])
    """
    events, exposure = counts_with_exposure(counts, exposure)
    rates = events / exposure.where(exposure != 0, 1.0).astype(float)
    if DESTINATION in rates.dims:
        rates = without_stayers(rates)
    rates = checked(warn_unless_same_units, flag_unknown(rates), whole=MATRIX)
    return label(named_like(rates, counts), "rates", counts, units="1/year")


def counts_from_rates(rates: xr.DataArray, exposure: xr.DataArray) -> xr.DataArray:
    """Expected moves, deaths or births: `rates_from_counts` undone.

    Parameters
    ----------
    rates
        Per person-year: of moves by `origin` and `destination`, or of deaths or births by `state`.
    exposure
        Person-years by `state`.

    Returns
    -------
    xarray.DataArray
        Each rate times its exposure. For moves, the diagonal is 0.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> rates = xr.DataArray([[0, 0.02], [0.01, 0]], {"origin": states, "destination": states})
    >>> ms.counts_from_rates(rates, xr.DataArray([1000, 500], {"state": states})).values
    array([[ 0., 20.],
           [ 5.,  0.]])
    """
    if DESTINATION in as_array(rates, "rates").dims:
        valid = without_stayers(as_rates(rates))
    else:
        valid = as_loss_rates(rates, "rates")
    valid, exposure = take_in(rates=valid, exposure=Amount(as_per_state(exposure, "exposure")))
    return label(named_like(flag_unknown(valid * exposure), rates), "count", units="events")


def _check_stayers(transitions: xr.DataArray) -> None:
    no_stayers = (stayers(transitions) == 0).all(ORIGIN) & (transitions > 0).any(MATRIX)
    if no_stayers.any():
        raise MultistateError(
            f"`transitions` has no stayers on its diagonal ({cells(no_stayers)}). For a table of "
            "migrants only, add them or give the starting `population`. If these are moves, treat "
            "them as such" + either(", as `rates_from_counts` does.", ".")
        )


def _check_population(transitions: xr.DataArray, population: xr.DataArray) -> None:
    migrants = total(without_stayers(transitions), DESTINATION)
    refuse(
        migrants > population * (1 + ROUND_OFF),
        migrants,
        "`transitions` has more migrants than `population` has people",
        "Check that both are in the same units, and that the population is the starting one.",
    )
    given = stayers(transitions)
    refuse(
        (given > 0) & (abs(given + migrants - population) > 1e-6 * population),
        given,
        "`transitions` has stayers that disagree with `population`",
        "Leave out `population` to use these stayers, or set the diagonal to 0 to replace them.",
    )


def _warn_if_empty(persons: xr.DataArray) -> None:
    empty = persons == 0
    if _first_age(persons) == 0 and empty.sel({AGE: 0}).all():
        empty = empty & (persons[AGE] > 0)
        warn(
            "The first age group of `transitions` is empty, as a census has no origin for those "
            "born in its interval. They are all shown as staying, which is no estimate.",
            MissingDataWarning,
        )
    if empty.any():
        warn(
            f"No one starts in {cells(empty)}. The probability of staying there is set "
            "to 1; replace it if people can enter these states.",
            MissingDataWarning,
        )


def with_stayers(transitions: xr.DataArray, population: xr.DataArray | None) -> xr.DataArray:
    """A checked table of transitions that has its stayers on the diagonal."""
    table = as_flows(transitions, "transitions")
    if population is None:
        return checked(_check_stayers, table, whole=MATRIX)
    try:
        table, population = with_base(table, population, ("transitions", "population"))
    except LabelError:
        first, own = _first_age(table), _first_age(xr.DataArray(population))
        if not first > own:
            raise
        # The usual advice, to select the same ages, would pair different cohorts.
        raise LabelError(
            f"The ages of `transitions` start at {first:g}, and those of `population` at {own:g}. "
            "Both must be the same people, by their age at the same date. If the table's ages are "
            "at the census and the population's at the start, add the interval to the "
            "population's, and take out those who die before the census. If both are at the same "
            "date, leave out the population's younger ages."
        ) from None
    migrants = without_stayers(checked(_check_population, table, population, whole=MATRIX))
    staying = (population - total(migrants, DESTINATION)).clip(min=0)
    return migrants.where(~on_diagonal(table), staying)


def probabilities_from_counts(
    transitions: xr.DataArray,
    population: xr.DataArray | None = None,
    *,
    question: str = "residence",
) -> xr.DataArray:
    """Transition probabilities from persons counted at the start and the end of an interval.

    Parameters
    ----------
    transitions
        Persons by `origin` and `destination`, with the stayers on the diagonal.
    population
        Persons by `state` at the start, which gives the stayers of a table of migrants only.
        A census sees survivors only, so count only those who survive.
    question
        What the table answers, as in `to_probabilities`. For "last-move" (with those who did not
        move on the diagonal) and "duration" (recent arrivals by `state`), `population` is the one
        at the census, and the result is shares of it.

    Returns
    -------
    xarray.DataArray
        Of those who start in `origin`, the share who end in `destination`; rows sum to 1. For
        another `question`, the shares that `to_probabilities` describes.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> table = xr.DataArray([[90, 10], [10, 40]], {"origin": states, "destination": states})
    >>> ms.probabilities_from_counts(table).values
    array([[0.9, 0.1],
           [0.2, 0.8]])
    """
    if as_question(question, transitions) in OF_RESIDENTS:
        return shares_of_residents(transitions, population, question)[0]
    table = with_stayers(transitions, population).astype(float)
    persons = checked(_warn_if_empty, total(table, DESTINATION))
    empty = persons == 0
    probabilities = (table / persons.where(~empty, 1.0)).where(~(empty & on_diagonal(table)), 1.0)
    asked = {} if question == RESIDENCE else {"question": question}
    return label(flag_unknown(probabilities), "probabilities", transitions, units="1", **asked)


def counts_from_probabilities(
    probabilities: xr.DataArray, population: xr.DataArray
) -> xr.DataArray:
    """The census table that `probabilities` give: `probabilities_from_counts` undone.

    Parameters
    ----------
    probabilities
        By `origin` and `destination`.
    population
        Persons by `state` at the start.

    Returns
    -------
    xarray.DataArray
        Expected persons by `origin` and `destination`, with the stayers on the diagonal.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> census = xr.DataArray([[0.9, 0.1], [0.2, 0.8]], {"origin": states, "destination": states})
    >>> ms.counts_from_probabilities(census, xr.DataArray([100, 50], {"state": states})).values
    array([[90., 10.],
           [10., 40.]])
    """
    probabilities, population = take_in(
        probabilities=as_probabilities(probabilities),
        population=Amount(as_per_state(population, "population")),
    )
    return label(flag_unknown(probabilities * population), "count", units="persons")
