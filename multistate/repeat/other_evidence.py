"""Calibration on other census questions, and on registers with a rule of stay.

What such data say of residence and of all moves depends on the model. So they are converted
under one model, the next is fitted to the result, and so on until the two agree.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import xarray as xr

from multistate.convert.intervals import change_interval
from multistate.convert.questions import BIRTHPLACE, DURATION, LAST_MOVE, RESIDENCE, as_question
from multistate.convert.stays import as_stay, counted, has_rule
from multistate.errors import AssumptionWarning, MultistateError, MultistateWarning, warn
from multistate.kernels.chains.fixedpoint import fixed_point
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import by_state, total
from multistate.labels.checks import as_per_state, report_unused
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import AGE, DESTINATION, other_dims
from multistate.relay import collected, muted
from multistate.repeat.evidence import NEVER_POOLED
from multistate.repeat.repeat_models import PARAMETERS
from multistate.repeat.typical import USUAL_SPEED

MOSTLY_UNDONE = 0.7
Evidence = xr.DataArray | float | None
Fitter = Callable[..., xr.Dataset]  # Of the table, and `exit_rate` by keyword.


def _all_exits(
    exits: xr.DataArray, stay: xr.DataArray, model: xr.Dataset | None, people: object
) -> xr.DataArray:
    """Counted exit rates, raised to those of all moves as the model's own rates are."""
    if model is None:  # To start with, as if those who arrive moved like those who leave.
        return by_state(exits * np.exp(np.minimum(exits * stay.min(), 1.0)))
    every, lasting = (
        total(x, DESTINATION) for x in (model.rates, counted(model.rates, stay, model))
    )
    if pooled := other_dims(every, *exits.dims, *NEVER_POOLED):
        if people is None:
            raise MultistateError(
                "With `stay`, an `exit_rate` with less detail than the table needs `population`."
            )
        weights = as_per_state(people, "population")
        if AGE in weights.dims and AGE not in pooled:  # The model's ages need not be these.
            weights = total(weights, AGE)
        every, lasting, weights = take_in(
            rates=every, counted=lasting, population=Amount(weights, each=(AGE,))
        )
        every, lasting = (total(x * weights, *pooled) for x in (every, lasting))
    ratio = (every / lasting.where(lasting != 0)).where(lasting != 0, 1.0).reset_coords(drop=True)
    exits, ratio = take_in("exit_rate", exit_rate=exits, model=ratio)
    return by_state(exits * ratio)


def _settled(refit: Callable[[xr.Dataset], xr.Dataset], first: xr.Dataset) -> xr.Dataset | None:
    """The model that `refit` gives back, if there is one."""
    model = first.copy()
    names = next(pair for pair in PARAMETERS.values() if pair[0] in model)
    share, speed = (model[name] for name in names)

    def packed(fit: xr.Dataset) -> Array:
        shares, speeds = fit[names[0]].broadcast_like(share), fit[names[1]].broadcast_like(speed)
        parts = [shares.values, np.log(speeds.values)]
        return np.asarray(np.nan_to_num(np.concatenate([np.ravel(part) for part in parts]))[None])

    def step(parameters: Array, _: Array) -> Array:
        nonlocal model
        shares, speeds = np.split(parameters[0], [share.size])
        model[names[0]] = share.copy(data=shares.clip(0, 1).reshape(share.shape))
        model[names[1]] = speed.copy(data=np.exp(speeds).reshape(speed.shape))
        model = refit(model)
        return packed(model)

    try:
        converged = fixed_point(step, packed(model), (-10.0, 10.0), 1e-6, most=30)[1].all()
    except MultistateError:  # About a model on the way, and not about the user's data.
        return None
    return model if converged else None


def _first_model(refit: Callable[..., xr.Dataset], fit: Fitter) -> xr.Dataset:
    """Start from no repeat moves; or from a few, if the evidence then seems too low."""

    def with_a_few(table: xr.DataArray, **_: object) -> xr.Dataset:
        unused = dict.fromkeys(["short", "population", "repeat_rate", "age_at", "youngest"])
        few = xr.Dataset(dict(zip(PARAMETERS["return"], (0.2, USUAL_SPEED), strict=True)))
        return fit(table, prior=few, model="return", **unused)

    try:
        return refit(None)
    except MultistateError:
        with suppress(MultistateError):
            return refit(refit(None, with_a_few))
        raise


def _warn_of_round_trips(model: xr.Dataset) -> None:
    share = model.get(PARAMETERS["return"][0])
    if share is not None and share.mean() > MOSTLY_UNDONE:
        warn(
            f"The model has {float(share.mean()):.0%} of moves undone. Last moves then hardly tell "
            "leavers from those who go home, and the states' rates may be far off. Set `model` to "
            "'mover-stayer'."
        )


def _no_model(question: str, first: xr.Dataset) -> MultistateError:
    why = ""
    if question == LAST_MOVE and PARAMETERS["return"][0] in first:
        why = "Return moves explain at most two moves for each person who has moved. "
    return MultistateError(
        f"No model meets both the table and the evidence under this `question` and `stay`. {why}"
        "Check that they cover the same people"
        + (", or set `model` to 'mover-stayer'." if why else ", or give a higher `repeat_rate`.")
    )


def fit_to_other_evidence(
    fit: Fitter,
    last_fit: Fitter,
    table: xr.DataArray,
    interval: float,
    exit_rate: Evidence,
    population: xr.DataArray | None,
    question: str,
    stay: object,
    *,
    speed_assumed: bool,
) -> xr.Dataset:
    """`last_fit` on the table of residence and the exit rates that the data stand for."""
    rule, question = as_stay(stay), as_question(question, table)
    if question == DURATION or (question == BIRTHPLACE and AGE in table.dims):
        raise MultistateError(
            "A model is fitted to a table of residence, of last moves, or of children's "
            "birthplaces without ages. Fit it to one of those, and use it as `model` here."
        )
    if exit_rate is None and has_rule(rule):
        report_unused("stay", "it is the rule of `exit_rate`, and there is none")
    people = population if question == LAST_MOVE else None

    def refit(model: xr.Dataset | None, fitter: Fitter = fit) -> xr.Dataset:
        residence, exits = table, exit_rate
        if question != RESIDENCE:
            asked = {"question": question, "to_question": RESIDENCE}
            residence = change_interval(
                table,
                interval,
                interval,
                model=model,
                population=people,
                **asked,  # type: ignore[arg-type]
            )
        if exits is not None and has_rule(rule):
            exits = _all_exits(as_per_state(exits, "exit_rate"), rule, model, population)
        return fitter(residence, exit_rate=exits)

    # A speed that doubles in some rounds only would never settle, so a higher one is held.
    faster = [{"repeat_rate": times * USUAL_SPEED} for times in (2, 4, 8) if speed_assumed]
    with muted(MultistateWarning):
        first = _first_model(refit, fit)
        for held in [{}, *faster]:
            if (model := _settled(partial(refit, fitter=partial(fit, **held)), first)) is not None:
                break
        else:
            raise _no_model(question, first)
    if held:
        speed = f"{held['repeat_rate']:.2f} a year"
        warn(f"To meet the evidence, `repeat_rate` is assumed to be {speed}.", AssumptionWarning)
    with collected() as said:
        model = refit(model, partial(last_fit, **held))
    if question == LAST_MOVE:
        _warn_of_round_trips(model)
    for warning in said:
        if people is None or not str(warning).startswith("`population` has no effect"):
            warn(warning.args[0], type(warning))  # type: ignore[arg-type]
    return model
