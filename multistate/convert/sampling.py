"""Sampling error: draws to carry through any calculation, and exact intervals."""

from functools import partial

import numpy as np
import xarray as xr

from multistate.convert.counts import counts_with_exposure, named_like, with_stayers
from multistate.errors import AssumptionWarning, LabelError, warn
from multistate.labels.align import (
    align,
    as_array,
    as_by_origin,
    as_matrix,
    require_dims,
    stayers,
    total,
    without_stayers,
)
from multistate.labels.apply import checked
from multistate.labels.checks import (
    as_count,
    as_level,
    as_non_negative,
    as_per_state,
    choice,
    flag_unknown,
    refuse,
)
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import (
    DESTINATION,
    DRAW,
    MATRIX,
    SCENARIO,
    YEAR,
    label,
    listing,
    other_dims,
)
from multistate.labels.units import warn_unless_cases


def _persons_per_case(
    counts: xr.DataArray, sample_size: xr.DataArray | float | None
) -> xr.DataArray:
    """How many of the persons in `counts` each sampled one stands for."""
    if sample_size is None:
        return xr.DataArray(1.0)
    _, cases = align(counts=counts, sample_size=as_per_state(sample_size, "sample_size"))
    if extra := other_dims(cases, *counts.dims):
        raise LabelError(f"`sample_size` is by {listing(extra)}, and the persons are not. Sum it.")
    refuse(~(cases > 0), cases, "`sample_size` is not positive", "Give the effective sample size.")
    persons = total(counts, *other_dims(counts, *cases.dims, YEAR, DRAW, SCENARIO))
    return (persons / cases).where(persons != 0, 1.0)


def _surveyed(
    events: xr.DataArray, population: xr.DataArray | None, sample_size: object
) -> xr.DataArray:
    """The persons among whom a survey found `events`."""
    if population is None:
        if sample_size is not None:
            warn(
                "Without `population`, `sample_size` is taken as the number of sampled moves or "
                "other events. If it is the number of persons surveyed, give `population`: the "
                "errors are then much larger.",
                AssumptionWarning,
            )
        return events
    if sample_size is None:
        warn("`population` has no effect on draws of moves without `sample_size`. Leave it out.")
        return events
    # Only the total of the persons counts, so they may lack any detail of the events.
    persons = Amount(as_per_state(population, "population"), base_of="counts", each=events.dims)
    return take_in(counts=Amount(events), population=persons)[1].compute()


def resample(
    counts: xr.DataArray,
    draws: int,
    *,
    seed: int | np.random.Generator | None,
    measure: str | None = None,
    sample_size: xr.DataArray | float | None = None,
    population: xr.DataArray | None = None,
) -> xr.DataArray:
    """Tables that chance might as well have given, along a new dimension `draw`.

    Parameters
    ----------
    counts
        Moves, deaths, births or transitions. A count of 0 is 0 in every draw.
    draws
        How many.
    seed
        The same seed and table give the same draws.
    measure
        "moves" draws each cell from a Poisson distribution; "transitions" draws each row from
        a multinomial one, keeping its total. By default a table with people on its diagonal
        is transitions, so name "moves" if the diagonal holds moves within states.
    sample_size
        For weighted survey counts, the effective number of persons surveyed, whether or not they
        moved: for each year's whole table, or by `state` or other dimensions.
    population
        The persons whom the survey stands for, if `counts` lacks those who stayed: for moves or
        other events with a `sample_size`, or for transitions of migrants only.

    Returns
    -------
    xarray.DataArray
        The drawn tables, by `draw` and the dimensions of `counts`.

    Examples
    --------
    >>> draws = ms.resample(ms.datasets.us_regions(), 200, seed=1, sample_size=50_000)
    >>> summary = ms.summarize_draws(ms.to_rates(ms.probabilities_from_counts(draws), 5))
    >>> list(summary)
    ['estimate', 'standard_error', 'lower', 'upper']
    """
    draws = as_count(draws, "draws")
    choice(measure, ("moves", "transitions", None), "measure")
    table = as_non_negative(counts, "counts").compute()
    if sample_size is None:
        warn_unless_cases(table, "counts")
    if DRAW in table.dims:
        raise LabelError("`counts` has a `draw` dimension already. Resample the observed table.")
    square = set(MATRIX) <= set(table.dims)
    if measure is None:
        has_stayers = square and (stayers(as_matrix(table, "counts")) > 0).any()
        measure = "transitions" if has_stayers else "moves"
    if measure == "transitions":
        persons = table = with_stayers(table, population).compute().transpose(..., DESTINATION)
    else:
        table = table if DESTINATION in table.dims else as_by_origin(table, "counts")
        persons = _surveyed(table, population, sample_size)
    weight = _persons_per_case(persons, sample_size)
    if extra := other_dims(weight, *table.dims):
        raise LabelError(f"`sample_size` is by {listing(extra)}, and the counts are not. Sum it.")
    weight = weight.broadcast_like(table).transpose(*table.dims)
    cases, random = (table / weight).values, np.random.default_rng(seed)
    if measure == "moves":
        drawn = random.poisson(np.nan_to_num(cases), (draws, *cases.shape)) * weight.values
        drawn = np.where(np.isnan(cases), np.nan, drawn)
    else:
        rows = cases.sum(axis=-1, keepdims=True)
        trials = np.maximum(np.round(np.nan_to_num(rows)), 1).astype(np.int64)
        shares = np.nan_to_num(cases) / np.where(rows > 0, rows, np.inf)
        drawn = random.multinomial(trials[..., 0], shares, (draws, *rows.shape[:-1]))
        drawn = drawn * (rows / trials) * weight.values
    result = table.expand_dims({DRAW: np.arange(draws)}).copy(data=drawn)
    result = named_like(flag_unknown(result, [*MATRIX, DRAW]), counts)
    return label(result, str(counts.name or "count"), counts, **counts.attrs)


def _summary(*parts: xr.DataArray) -> xr.Dataset:
    names = ("estimate", "standard_error", "lower", "upper")
    return xr.Dataset({name: label(part, name) for name, part in zip(names, parts, strict=True)})


def summarize_draws(data: xr.DataArray, *, level: float = 0.95) -> xr.Dataset:
    """The mean, spread and limits of any result that was computed for many draws.

    Parameters
    ----------
    data
        Values along `draw`, such as a result from the tables of `resample`.
    level
        The share of the distribution that lies between the limits.

    Returns
    -------
    xarray.Dataset
        The mean as `estimate`, the standard deviation as `standard_error`, and the percentiles
        `lower` and `upper`. A cell is NaN if any of its draws is.

    Examples
    --------
    >>> result = ms.summarize_draws(xr.DataArray([8, 10, 12], dims="draw"))
    >>> float(result.estimate), float(result.standard_error)
    (10.0, 2.0)
    """
    level, data = as_level(level), as_array(data, "data")
    require_dims(data, "data", DRAW)
    lower, upper = (
        data.quantile(q, DRAW, skipna=False, method="median_unbiased").drop_vars("quantile")
        for q in ((1 - level) / 2, (1 + level) / 2)
    )
    spread = data.std(DRAW, ddof=1, skipna=False)
    name = f" of {data.name}".replace("_", " ") if data.name else ""
    result = _summary(data.mean(DRAW, skipna=False), spread, lower, upper)
    return result.assign_attrs(level=level, title=f"Mean of {data.sizes[DRAW]:,} draws{name}")


def rate_uncertainty(
    counts: xr.DataArray, exposure: xr.DataArray, *, level: float = 0.95
) -> xr.Dataset:
    """Occurrence-exposure rates with their sampling errors and confidence limits.

    Parameters
    ----------
    counts, exposure
        Events and person-years, as in `rates_from_counts`.
    level
        The confidence level, as a fraction.

    Returns
    -------
    xarray.Dataset
        The `estimate`, its `standard_error`, and exact Poisson `lower` and `upper` limits. With no
        exposure they are NaN.

    Examples
    --------
    The standard error of 100 deaths in 10,000 person-years is √100 / 10,000:

    >>> deaths = xr.DataArray([100], {"state": ["town"]})
    >>> rate = ms.rate_uncertainty(deaths, xr.DataArray([10_000], {"state": ["town"]}))
    >>> {name: round(value.item(), 4) for name, value in rate.items()}
    {'estimate': 0.01, 'standard_error': 0.001, 'lower': 0.0081, 'upper': 0.0122}
    """
    from scipy.special import gammaincinv

    tail = (1 - as_level(level)) / 2
    events, years = counts_with_exposure(counts, exposure)
    lower = xr.apply_ufunc(gammaincinv, events, tail, dask="allowed").where(events != 0, 0.0)
    upper = xr.apply_ufunc(gammaincinv, events + 1, 1 - tail, dask="allowed")
    if DESTINATION in events.dims:
        upper = without_stayers(upper)
    parts = (flag_unknown(events), events**0.5, lower, upper)
    rates = (named_like(part / years.where(years != 0), counts) for part in parts)
    return _summary(*rates).assign_attrs(level=level, title="Occurrence-exposure rates")


def probability_uncertainty(
    transitions: xr.DataArray,
    population: xr.DataArray | None = None,
    *,
    level: float = 0.95,
    sample_size: xr.DataArray | float | None = None,
) -> xr.Dataset:
    """Transition probabilities with their sampling errors and confidence limits.

    Parameters
    ----------
    transitions
        Persons by `origin` and `destination`, with the stayers on the diagonal.
    population
        Persons by `state` at the start, which gives the stayers of a table of migrants only.
    level
        The confidence level, as a fraction.
    sample_size
        For weighted survey counts, the effective number of persons surveyed, as in `resample`.

    Returns
    -------
    xarray.Dataset
        The `estimate`, its binomial `standard_error`, and Clopper-Pearson `lower` and `upper`
        limits. They are NaN for an origin with no people.

    Examples
    --------
    The standard error of 10 in 100 is √(0.1 × 0.9 / 100):

    >>> states = ["town", "country"]
    >>> table = xr.DataArray([[90, 10], [10, 40]], {"origin": states, "destination": states})
    >>> leaving = ms.probability_uncertainty(table).sel(origin="town", destination="country")
    >>> {name: round(float(value), 3) for name, value in leaving.items()}
    {'estimate': 0.1, 'standard_error': 0.03, 'lower': 0.049, 'upper': 0.176}
    """
    from scipy.special import betaincinv

    tail = (1 - as_level(level)) / 2
    table = with_stayers(transitions, population)
    if sample_size is None:
        table = checked(partial(warn_unless_cases, name="transitions"), table, whole=MATRIX)
    cases = table / _persons_per_case(table, sample_size)
    trials = total(cases, DESTINATION)
    trials = trials.where(trials != 0)
    rest, share = (trials - cases).clip(min=0), flag_unknown(cases / trials)
    lower = xr.apply_ufunc(betaincinv, cases, rest + 1, tail, dask="allowed")
    upper = xr.apply_ufunc(betaincinv, cases + 1, rest, 1 - tail, dask="allowed")
    error = (share * (1 - share) / trials) ** 0.5
    limits = lower.where(share != 0, 0.0), upper.where(rest != 0, 1.0)
    return _summary(share, error, *limits).assign_attrs(
        level=level, title="Transition probabilities"
    )
