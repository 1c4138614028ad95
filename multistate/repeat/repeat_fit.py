"""Calibrate models of repeat migration, and plain conversion factors."""

from functools import partial

import xarray as xr

from multistate.convert.questions import RESIDENCE, as_question
from multistate.convert.stays import as_stay, has_rule
from multistate.labels.align import as_matrix, by_state, stayers
from multistate.labels.checks import as_positive, choice, flag_unknown
from multistate.labels.names import AGE
from multistate.repeat import priors
from multistate.repeat.cohort_calibration import cohort_tables, matching_method
from multistate.repeat.evidence import match_evidence, refuse_too_few, warn_of_too_many
from multistate.repeat.model_search import (
    SLACK,
    as_model,
    from_evidence,
    from_prior,
    markov_leaving,
    report_on_prior,
)
from multistate.repeat.other_evidence import fit_to_other_evidence
from multistate.repeat.repeat_models import PARAMETERS


class _Default(str):
    """A default that can be told from the same word when a user gives it."""


RETURN = _Default("return")


def fit_repeat_migration(
    probabilities: xr.DataArray,
    interval: float,
    *,
    exit_rate: xr.DataArray | float | None = None,
    short: xr.DataArray | float | None = None,
    short_interval: float = 1.0,
    population: xr.DataArray | None = None,
    model: str = RETURN,
    repeat_rate: float | None = None,
    age_at: str | None = None,
    youngest: xr.DataArray | str | None = None,
    prior: xr.Dataset | str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    question: str = "residence",
    stay: xr.DataArray | float = 0.0,
    age_method: str = "average",
) -> xr.Dataset:
    """Calibrate a model of repeat migration, for `model=` in the conversions.

    Parameters
    ----------
    probabilities, interval
        The long-interval matrix, conditional on survival, and its years.
    exit_rate
        Moves per person-year, by `state` or one national figure, and by any dimension of
        `probabilities`. The model's share varies in the detail that the evidence has.
    short, short_interval
        Probabilities over a shorter interval, and its years: a whole matrix, or just the
        probability of leaving, by `state` or as one national figure.
    population
        The people behind the evidence, such as a register's mean population. They weight the
        states, ages or sexes that it does not tell apart, so the evidence is met on them.
    model
        "return": `return_share` of the moves from home are undone at `return_rate`.
        "mover-stayer": a class that moves at `high_rate` makes `high_move_share` of the moves,
        after Kitsul and Philipov (1981).
    repeat_rate
        Holds `return_rate` or `high_rate` at this value. It takes both kinds of evidence to fit
        it; with one it is assumed to be 0.69 a year, with a warning.
    age_at, youngest
        When the ages of `probabilities` and `short` are measured, as in `change_age_plan`. The
        fit is then by age at the move, as `exit_rate` and `population` are; with `short` alone,
        it is by that table's ages. A `prior` by age needs them too.
    prior
        A model for another period or population, or "typical". Evidence is then optional.
        A model's repeat moves per person-year are carried to this table, and scaled to meet any
        evidence; its kind and its speed are kept. To other regions, its mean share of repeat
        moves is carried. "typical" assumes the share found in four countries, with a warning.
    draws, seed
        For "typical": a model for each `draw`, with the spread between countries and regions.
    question
        What `probabilities` answers, as in `to_probabilities`: "residence", "last-move" (with the
        `population` at the census) or children's "birthplace". `short` is always of residence.
    stay
        Years that a person must stay for a move to count in `exit_rate`, as in `change_stay`.
        The model's own rates count every move.
    age_method
        How a census's cohorts are matched with evidence by age. "average" flattens a peak, which
        the shares by age then absorb. "smooth" follows each cohort through a smooth profile.

    Returns
    -------
    xarray.Dataset
        The two parameters; `rate_fitted`, false if the second was assumed; the move `rates` and
        their `exit_rate`; `converged`. For "mover-stayer" also `high_share`, the people in the
        high class, and `low_rate`.

    Examples
    --------
    >>> census = ms.probabilities_from_counts(ms.datasets.us_regions())
    >>> earlier, later = census.sel(year=1975), census.sel(year=1985)
    >>> exits = xr.DataArray([0.022, 0.021, 0.015, 0.02], {"state": census.origin.values})
    >>> model = ms.fit_repeat_migration(earlier, 5, exit_rate=exits, repeat_rate=0.7)
    >>> ms.to_rates(earlier, 5, model=model).sum("destination").values.round(3)
    array([0.022, 0.021, 0.015, 0.02 ])
    >>> one_year = ms.change_interval(later, 5, to=1, model=model)

    The next census, with one national figure for those who moved in a year:

    >>> people = ms.datasets.us_regions().sel(year=1985).sum("destination")
    >>> model = ms.fit_repeat_migration(later, 5, prior=model, short=0.016, population=people)
    """
    choice(model, tuple(PARAMETERS), "model")
    if as_question(question, probabilities) != RESIDENCE or has_rule(as_stay(stay)):
        plain = partial(
            fit_repeat_migration,
            interval=interval,
            short=short,
            short_interval=short_interval,
            population=population,
            model=model,
            repeat_rate=repeat_rate,
            age_at=age_at,
            youngest=youngest,
            prior=prior,
            age_method=age_method,
        )
        drawn = partial(plain, draws=draws, seed=seed)
        data = (probabilities, interval, exit_rate, population, question, stay)
        assumed = repeat_rate is None and (exit_rate is None) != (short is None)
        return fit_to_other_evidence(plain, drawn, *data, speed_assumed=assumed)
    table = as_matrix(probabilities, "probabilities")
    known = priors.read_prior(prior, None if model is RETURN else model, table, draws, seed)
    weights, aged = population, None
    if known is not None:
        known, weights = priors.for_table(known, table, population)
        aged = next((part for part in (known.share, known.speed) if AGE in part.dims), None)
    matched = match_evidence(
        probabilities,
        interval,
        exit_rate,
        short,
        short_interval,
        weights,
        age_at,
        youngest,
        has_prior=known is not None,
        prior_by_age=aged,
        age_method=matching_method(age_method, exit_rate, short),
    )
    speed = None if repeat_rate is None else as_positive(repeat_rate, "repeat_rate", "rate")
    kind = str(model) if known is None else known.kind
    if known is not None:
        report_on_prior(prior, matched, population, draws)
    if known is not None and not matched.leaving:
        fit = from_prior(matched, known, speed, typical=isinstance(prior, str))
    else:
        tables = {interval: probabilities, short_interval: short}
        cohorts = cohort_tables(
            matched, tables, age_at, youngest, age_method=age_method, model=kind
        )
        fitted = isinstance(prior, xr.Dataset)
        fit = from_evidence(matched, kind, speed, known, cohorts, fitted=fitted)
    return as_model(fit, kind, probabilities, speed_fitted=len(matched.leaving) > 1)


def conversion_factors(
    probabilities: xr.DataArray,
    interval: float,
    *,
    exit_rate: xr.DataArray | float | None = None,
    short: xr.DataArray | float | None = None,
    short_interval: float = 1.0,
    population: xr.DataArray | None = None,
    age_at: str | None = None,
    youngest: xr.DataArray | str | None = None,
) -> xr.Dataset:
    """Observed over Markov figures: the plain baseline for `model=` in the conversions.

    Factors hold only for the intervals on which they were measured.

    Parameters
    ----------
    probabilities, interval
        The long-interval matrix, conditional on survival, and its years.
    exit_rate
        Observed moves per person-year, by `state` or as one national figure.
    short, short_interval
        Observed probabilities over a shorter interval, and its years: a whole matrix, or just the
        probability of leaving.
    population, age_at, youngest
        As in `fit_repeat_migration`.

    Returns
    -------
    xarray.Dataset
        From `exit_rate`, the `rate_factor`, for `to_rates` and `to_probabilities`. From `short`,
        the `probability_factor`, for `change_interval`, and its `short_interval`. Also the
        `interval`.

    Examples
    --------
    A register counts half as many moves again as the Markov conversion finds:

    >>> states = ["town", "country"]
    >>> census = xr.DataArray([[0.9, 0.1], [0.2, 0.8]], {"origin": states, "destination": states})
    >>> register = 1.5 * ms.to_rates(census, 5).sum("destination")
    >>> ms.conversion_factors(census, 5, exit_rate=register).rate_factor.values
    array([1.5, 1.5])
    """
    matched = match_evidence(
        probabilities, interval, exit_rate, short, short_interval, population, age_at, youngest
    )
    factors = xr.Dataset({"interval": matched.interval}, attrs={"model": "factors"})
    for years, markov in markov_leaving(matched).items():
        migrants = matched.mean(1 - stayers(matched.probabilities), matched.leaving[years])
        refuse_too_few(matched, years, migrants * (years or 1) / matched.interval, SLACK)
        ratio = (matched.leaving[years] / markov.where(markov != 0)).where(markov != 0, 1.0)
        factors["probability_factor" if years else "rate_factor"] = by_state(flag_unknown(ratio))
        if years:
            factors["short_interval"] = years
        else:
            warn_of_too_many(matched, markov)
    return factors
