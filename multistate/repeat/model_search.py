"""Find a repeat-migration model from matched evidence or a prior, and judge it."""

from dataclasses import replace

import numpy as np
import xarray as xr

from multistate.convert.repairs import solve_for_rates, valid_probabilities
from multistate.errors import AssumptionWarning, ConvergenceWarning, MultistateError, warn
from multistate.kernels.chains.calibration import SPEEDS, Evidence, calibrate, shared_out
from multistate.kernels.chains.repeat_chains import invert
from multistate.labels.align import by_state, stayers, total
from multistate.labels.checks import flag_unknown, refuse, report_unused
from multistate.labels.names import DESTINATION, DRAW, ORIGIN, cells, other_dims
from multistate.repeat import priors
from multistate.repeat.cohort_calibration import CohortTables
from multistate.repeat.evidence import Matched, needs_weights, refuse_too_few, warn_of_too_many
from multistate.repeat.problem_layout import Fit, Layout, labelled
from multistate.repeat.repeat_models import CHAINS, PARAMETERS
from multistate.repeat.typical import USUAL_SPEED

SLACK = 0.01


def markov_leaving(matched: Matched) -> dict[float, xr.DataArray]:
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


def report_on_prior(prior: object, matched: Matched, population: object, draws: object) -> None:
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


def from_prior(matched: Matched, prior: priors.Prior, speed: float | None, typical: bool) -> Fit:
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


def from_evidence(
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
    markov = markov_leaving(matched)
    for years, least in markov.items():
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
    if 0 in markov:
        warn_of_too_many(matched, markov[0])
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


def as_model(fit: Fit, model: str, like: xr.DataArray, *, speed_fitted: bool) -> xr.Dataset:
    """A fit as the Dataset that users get, with its rates in the order of `like`."""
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
