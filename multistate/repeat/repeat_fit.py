"""Calibrate models of repeat migration, and plain conversion factors."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from multistate.convert.questions import RESIDENCE, as_question
from multistate.convert.repairs import solve_for_rates, valid_probabilities
from multistate.convert.stays import as_stay, has_rule
from multistate.errors import AssumptionWarning, ConvergenceWarning, MultistateError, warn
from multistate.kernels.chains.calibration import SPEEDS, Evidence, calibrate, shared_out
from multistate.kernels.chains.repeat_chains import invert
from multistate.labels.align import as_matrix, by_state, stayers, total
from multistate.labels.checks import as_positive, choice, flag_unknown, refuse, report_unused
from multistate.labels.names import AGE, DESTINATION, DRAW, ORIGIN, cells, other_dims
from multistate.repeat import priors
from multistate.repeat.cohort_calibration import CohortTables, cohort_tables, matching_method
from multistate.repeat.evidence import Matched, match_evidence, needs_weights, refuse_too_few
from multistate.repeat.other_evidence import fit_to_other_evidence
from multistate.repeat.problem_layout import Layout, labelled
from multistate.repeat.repeat_models import CHAINS, PARAMETERS
from multistate.repeat.typical import USUAL_SPEED

SLACK = 0.01
Fit = dict[str, xr.DataArray]


class _Default(str):
    """A default that can be told from the same word when a user gives it."""


RETURN = _Default("return")


def _markov_leaving(matched: Matched) -> dict[float, xr.DataArray]:
    """The evidence as it would be with no repeat moves beyond chance."""
    # The weighted repair keeps the exit rates, which are all that is used here.
    rates = solve_for_rates(matched.probabilities, matched.interval, "exponential", "weighted")[0]
    exits = total(rates, DESTINATION)
    least = {}
    for years, given in matched.leaving.items():
        leaving = exits
        if years:
            none = xr.DataArray(0.0)
            short = valid_probabilities(rates, none, years, "exponential", allowed=True)
            leaving = 1 - stayers(short)
        least[years] = matched.mean(leaving, given)
    return least


def _pattern(matched: Matched, repeats: xr.DataArray) -> xr.DataArray:
    """Repeat moves per visible move, over their mean in each figure of the evidence."""
    like = max(matched.leaving.values(), key=lambda piece: ORIGIN in piece.dims)
    visible = 1 - stayers(matched.probabilities) + 1e-300
    mean = matched.mean(repeats * visible, like) / matched.mean(visible, like)
    return (repeats / mean.where(mean != 0)).where(mean != 0, 1.0).reset_coords(drop=True)


def _in_proportion(matched: Matched, pattern: xr.DataArray, carried: Fit, fit: Fit) -> xr.DataArray:
    """A pattern scales every repeat rate alike to first order only. This takes up the rest."""
    alike = [dim for dim in (*matched.pooled, ORIGIN) if dim not in carried["share"].dims]
    before, after = (
        total(one["share"] * total(one["rates"], DESTINATION) * matched.weights, *alike)
        for one in (carried, fit)
    )
    return _pattern(matched, pattern * (before / after.where(after > 0)).fillna(1.0))


def _calibrated(
    matched: Matched, model: str, speeds: xr.DataArray, pattern: xr.DataArray | None
) -> Fit:
    """Lay the problems out for the kernel, and label what it finds."""
    # Evidence by origin goes first, since the first piece fixes the share.
    pieces = sorted(matched.leaving.items(), key=lambda piece: ORIGIN not in piece[1].dims)
    within = [dim for dim in (*matched.pooled, ORIGIN) if dim in speeds.dims]
    speed = speeds.mean(within, skipna=False)
    relative = speeds / speed if within else xr.DataArray(1.0)
    plain = pattern is None and not within
    pattern = xr.DataArray(1.0) if pattern is None else pattern
    given = [piece for _, piece in pieces]
    layout = Layout(matched.probabilities, matched.pooled, *given, speeds, pattern)
    share, fast, rates, fitted, converged = calibrate(
        layout.matrices(),
        layout.by_row(matched.weights),
        layout.flat(speed, layout.problems),
        [Evidence(layout.flat(piece, layout.shaped_like(piece), -1), t) for t, piece in pieces],
        interval=matched.interval,
        model=CHAINS[model],
        pattern=None if plain else (layout.by_row(pattern), layout.by_row(relative)),
    )
    first, like = given[0], layout.shaped_like(given[0])
    miss = labelled(fitted[0], like) / first.where(first > 0, np.inf) - (first > 0)
    found, speed = labelled(share, like), labelled(fast, layout.problems)
    known = found.notnull().all([d for d in found.dims if d == ORIGIN])
    at_limit = (found == 0) | (found == 1)
    if not plain:
        found = shared_out(found, pattern, priors.hidden(speed, matched.interval))
    return {
        "share": found.where(known),
        "speed": (speed * relative).where(known),
        "rates": labelled(rates, layout.whole).where(known),
        "miss": miss,
        "at_limit": at_limit,
        "converged": labelled(converged, layout.problems),
    }


def _with_parameters(matched: Matched, model: str, share: xr.DataArray, speed: xr.DataArray) -> Fit:
    """The rates that give the table, when there is no evidence to meet."""
    layout = Layout(matched.probabilities, [], share, speed)
    rates, converged = invert(
        layout.matrices()[:, 0],
        layout.by_row(share)[:, 0],
        layout.by_row(speed)[:, 0],
        interval=matched.interval,
        model=CHAINS[model],
    )
    known = (layout.whole + share + speed).notnull().all([ORIGIN, DESTINATION])
    solved = labelled(converged, layout.problems)
    if (failed := ~solved & known).any():
        warn(f"No rates were found for the table ({cells(failed)}).", ConvergenceWarning)
    found = labelled(rates, layout.whole).where(known)
    return {"share": share, "speed": speed, "rates": found, "converged": solved}


def _judge(fit: Fit, speed_name: str, *, speed_fitted: bool) -> None:
    speed, miss = fit["speed"], fit["miss"]
    if speed_fitted:
        refuse(
            (speed < SPEEDS[0] * 1.001) | (speed > SPEEDS[1] / 1.001),
            None,
            f"No `{speed_name}` meets both `exit_rate` and `short`",
            "Per year, moves must exceed short-interval migrants, and these must lie well between "
            "moves and long-interval migrants. Check the sources' coverage, or use one of them.",
        )
    refuse(
        abs(miss) > SLACK,
        miss,
        "Even if every move is a repeat move, the model misses the evidence by a fraction",
        "Check that it is a fraction per year, not per cent, and of those who leave over its own "
        "interval. If so, give a higher `repeat_rate`.",
    )
    if (bound := (abs(miss) > 1e-5) & fit["at_limit"]).any():
        warn(
            "The share of repeat moves is at its limit, and the model misses the evidence by a "
            f"fraction ({cells(bound, miss)})."
        )
    if (failed := ~fit["converged"] & speed.notnull()).any():
        warn(f"The calibration did not converge ({cells(failed)}).", ConvergenceWarning)


def _leaves_room(matched: Matched) -> bool:
    """Whether the evidence leaves some states, ages or sexes for a prior to tell apart."""
    by_origin = any(ORIGIN in piece.dims for piece in matched.leaving.values())
    return bool(matched.pooled) or not by_origin


def _report_on_prior(prior: object, matched: Matched, population: object, draws: object) -> None:
    """Report the arguments that have nothing to do beside this prior and this evidence."""
    table, evidence = matched.probabilities, list(matched.leaving.values())
    weighs = isinstance(prior, xr.Dataset) and priors.weighs_people(prior, table)
    if population is not None and not (weighs or (evidence and needs_weights(table, evidence))):
        report_unused("population", "nothing has to be weighted")
    if isinstance(prior, xr.Dataset):
        if len(evidence) > 1 and not _leaves_room(matched):
            report_unused("prior", "the evidence fixes the whole model")
        elif "exit_rate" not in prior and _leaves_room(matched):
            priors.warn_of_no_rate()
    elif draws is not None and any(ORIGIN in piece.dims for piece in evidence):
        report_unused("draws", "the evidence fixes each state's share")


def _from_prior(matched: Matched, prior: priors.Prior, speed: float | None, typical: bool) -> Fit:
    """The model when there is no evidence."""
    if typical and speed is not None:
        raise MultistateError(
            f"The 'typical' `prior` holds for a rate of {USUAL_SPEED:.2f}. Leave out `repeat_rate`."
        )
    if typical:
        priors.warn_of_typical(matched.interval, drawn=DRAW in prior.dims)
    if speed is not None:  # As many moves go unseen as at the prior's own speed.
        new = xr.DataArray(speed)
        unseen = priors.hidden(prior.speed, matched.interval) / priors.hidden(new, matched.interval)
        prior = replace(prior, share=prior.share * unseen, speed=new)
        problem = "`repeat_rate` is too low for the repeat moves of `prior`"
        refuse(prior.share > 1, None, problem, "Raise it, or leave it out.")
    speeds = priors.on_table(prior.speed, matched.probabilities)
    return _with_parameters(matched, prior.kind, priors.carried_share(prior, matched), speeds)


def _from_evidence(
    matched: Matched,
    model: str,
    speed: float | None,
    prior: priors.Prior | None,
    cohorts: CohortTables | None,
    *,
    fitted: bool,
) -> Fit:
    """The model that meets the evidence. `fitted` says that the prior is a model of its own."""
    share_name, speed_name = PARAMETERS[model]
    speed_fitted = len(matched.leaving) > 1
    if speed_fitted and speed is not None:
        raise MultistateError("`exit_rate` and `short` fix `repeat_rate`. Leave out one of them.")
    assumed = speed is None and not speed_fitted
    own, share, pattern = _start(matched, prior)
    speeds = own if assumed else xr.DataArray(speed or USUAL_SPEED)
    if cohorts is not None:
        matched = cohorts.for_single_ages(lambda one: _calibrated(one, model, speeds, pattern))
    for years, least in _markov_leaving(matched).items():
        refuse_too_few(matched, years, least, 0.99 * SLACK)
    fit, times = _calibrated(matched, model, speeds, pattern), 1
    while assumed and times < 8 and (fit["miss"] < -1e-5).any():
        times *= 2
        fit = _calibrated(matched, model, speeds * times, pattern)
    if pattern is not None and prior is not None and prior.exits is not None:
        pattern = _in_proportion(
            matched, pattern, _with_parameters(matched, model, share, own), fit
        )
        fit = _calibrated(matched, model, speeds * times, pattern)
    _judge(fit, speed_name, speed_fitted=speed_fitted)
    notes = []
    if assumed and not fitted:
        notes.append(
            f"One kind of evidence cannot identify `{speed_name}`, so it is assumed to be "
            f"{times * USUAL_SPEED:.2f} a year. Give both `exit_rate` and `short` to fit it, or "
            "set `repeat_rate`."
        )
    elif times > 1:
        notes.append(f"To meet the evidence, `{speed_name}` is {times} times that of `prior`.")
    if ORIGIN not in fit["share"].dims:
        notes.append(f"A national figure cannot identify `{share_name}` by state: all share one.")
    if notes:
        warn(" ".join(notes), AssumptionWarning)
    return fit


def _start(
    matched: Matched, prior: priors.Prior | None
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray | None]:
    """The speed; and a prior's share and pattern, if it has detail that the evidence lacks."""
    if prior is None:
        return xr.DataArray(USUAL_SPEED), xr.DataArray(0.0), None
    speed = priors.on_table(prior.speed, matched.probabilities)
    by_origin = any(ORIGIN in piece.dims for piece in matched.leaving.values())
    detail = prior.fitted_dims | ({ORIGIN} & {*prior.dims})
    if not detail & {*matched.pooled, *[ORIGIN] * (not by_origin)}:
        return speed, prior.share, None
    share = priors.carried_share(prior, matched)
    repeats = share / (1 - share * priors.hidden(speed, matched.interval))
    return speed, share, _pattern(matched, repeats)


def _as_model(fit: Fit, model: str, like: xr.DataArray, *, speed_fitted: bool) -> xr.Dataset:
    share_name, speed_name = PARAMETERS[model]
    share, fast, rates = fit["share"], fit["speed"], flag_unknown(fit["rates"])
    exits = total(rates, DESTINATION)
    per_state = {share_name: share, speed_name: fast, "exit_rate": exits}
    if model == "return":
        per_state[share_name] = share / (2 - share)
    else:
        high = per_state["high_share"] = share * exits / fast.clip(min=exits)
        per_state["low_rate"] = (1 - share) * exits / (1 - high).clip(min=1e-300)
    rates = rates.transpose(*other_dims(rates, *like.dims), *like.dims)
    return xr.Dataset(
        {name: by_state(values) for name, values in per_state.items()}
        | {
            "rate_fitted": xr.DataArray(speed_fitted),
            "rates": rates,
            "converged": fit["converged"],
        },
        attrs={"model": model},
    )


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
        Weights for the states, ages or sexes that the evidence does not tell apart.
    model
        "return": `return_share` of the moves from home are undone at `return_rate`.
        "mover-stayer": a class that moves at `high_rate` makes `high_move_share` of the moves,
        after Kitsul and Philipov (1981).
    repeat_rate
        Holds `return_rate` or `high_rate` at this value. It takes both kinds of evidence to fit
        it; with one it is assumed to be 0.69 a year, with a warning.
    age_at, youngest
        For evidence by age: when the ages of `probabilities` and `short` are measured, as in
        `change_age_plan`. The model is then by age at the move, as `exit_rate` is; with `short`
        alone, it is by that table's ages. A `prior` by age needs them too.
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
        _report_on_prior(prior, matched, population, draws)
    if known is not None and not matched.leaving:
        fit = _from_prior(matched, known, speed, typical=isinstance(prior, str))
    else:
        tables = {interval: probabilities, short_interval: short}
        cohorts = cohort_tables(
            matched, tables, age_at, youngest, age_method=age_method, model=kind
        )
        fitted = isinstance(prior, xr.Dataset)
        fit = _from_evidence(matched, kind, speed, known, cohorts, fitted=fitted)
    return _as_model(fit, kind, probabilities, speed_fitted=len(matched.leaving) > 1)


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
    for years, markov in _markov_leaving(matched).items():
        migrants = matched.mean(1 - stayers(matched.probabilities), matched.leaving[years])
        refuse_too_few(matched, years, migrants * (years or 1) / matched.interval, SLACK)
        ratio = (matched.leaving[years] / markov.where(markov != 0)).where(markov != 0, 1.0)
        factors["probability_factor" if years else "rate_factor"] = by_state(flag_unknown(ratio))
        if years:
            factors["short_interval"] = years
    return factors
