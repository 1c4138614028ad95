"""Calibrate models of repeat migration, and plain conversion factors."""

import math

import numpy as np
import xarray as xr

from multistate.convert.repairs import solve_for_rates, valid_probabilities
from multistate.errors import AssumptionWarning, ConvergenceWarning, MultistateError, warn
from multistate.kernels.chains.calibration import SPEEDS, Evidence, calibrate
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import by_state, stayers, total
from multistate.labels.checks import as_positive, choice, flag_unknown, refuse
from multistate.labels.names import DESTINATION, MATRIX, ORIGIN, cells, other_dims
from multistate.repeat.evidence import Matched, match_evidence, refuse_too_few
from multistate.repeat.repeat_models import CHAINS, PARAMETERS

USUAL_SPEED = math.log(2)  # Half of the repeat moves come within a year.
SLACK = 0.01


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


def _calibrated(matched: Matched, model: str, speed: float) -> dict[str, xr.DataArray]:
    """Lay the problems out for the kernel, and label what it finds."""
    # Evidence by origin goes first, since the first piece fixes the share.
    pieces = sorted(matched.leaving.items(), key=lambda piece: ORIGIN not in piece[1].dims)
    inner = [*matched.pooled, *MATRIX]
    whole = xr.broadcast(matched.probabilities, *(piece for _, piece in pieces))[0]
    whole = whole.transpose(..., *inner)
    rows = whole.isel({DESTINATION: 0}, drop=True)
    origins = rows.isel(dict.fromkeys(matched.pooled, 0), drop=True)
    problems = origins.isel({ORIGIN: 0}, drop=True)

    def shaped_like(piece: xr.DataArray) -> xr.DataArray:
        return origins if ORIGIN in piece.dims else problems

    def flat(array: xr.DataArray, like: xr.DataArray, *shape: int) -> Array:
        return (
            array.broadcast_like(like).transpose(*like.dims).values.reshape(problems.size, *shape)
        )

    def labelled(values: Array, like: xr.DataArray) -> xr.DataArray:
        return like.copy(data=values.reshape(like.shape)).drop_attrs()

    size = whole.sizes[ORIGIN]
    share, fast, rates, fitted, converged = calibrate(
        flat(whole, whole, -1, size, size),
        flat(matched.weights, rows, -1, size),
        np.full(problems.size, speed),
        [Evidence(flat(piece, shaped_like(piece), -1), years) for years, piece in pieces],
        interval=matched.interval,
        model=CHAINS[model],
    )
    misses = [
        labelled(ours, shaped_like(piece)) / piece.where(piece > 0, np.inf) - (piece > 0)
        for ours, (_, piece) in zip(fitted, pieces, strict=True)
    ]
    found = labelled(share, shaped_like(pieces[0][1]))
    known = found.notnull().all([d for d in found.dims if d == ORIGIN])
    return {
        "share": found.where(known),
        "speed": labelled(fast, problems).where(known),
        "rates": labelled(rates, whole).where(known),
        "miss": misses[0],
        "converged": labelled(converged, problems),
    }


def _judge(fit: dict[str, xr.DataArray], speed_name: str, *, speed_fitted: bool) -> None:
    share, speed, miss = fit["share"], fit["speed"], fit["miss"]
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
        "Give a higher `repeat_rate`, and check that rates are fractions per year, not per cent.",
    )
    if (bound := (abs(miss) > 1e-5) & ((share == 0) | (share == 1))).any():
        warn(
            "The share of repeat moves is at its limit, and the model misses the evidence by a "
            f"fraction ({cells(bound, miss)})."
        )
    if (failed := ~fit["converged"] & speed.notnull()).any():
        warn(f"The calibration did not converge ({cells(failed)}).", ConvergenceWarning)


def fit_repeat_migration(
    probabilities: xr.DataArray,
    interval: float,
    *,
    exit_rate: xr.DataArray | float | None = None,
    short: xr.DataArray | None = None,
    short_interval: float = 1.0,
    population: xr.DataArray | None = None,
    model: str = "return",
    repeat_rate: float | None = None,
    age_at: str | None = None,
    youngest: xr.DataArray | str | None = None,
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
        Probabilities over a shorter interval, and its years. Give this, `exit_rate` or both.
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
        alone, it is by that table's ages.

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
    """
    choice(model, tuple(PARAMETERS), "model")
    share_name, speed_name = PARAMETERS[model]
    matched = match_evidence(
        probabilities, interval, exit_rate, short, short_interval, population, age_at, youngest
    )
    speed_fitted = len(matched.leaving) > 1
    if speed_fitted and repeat_rate is not None:
        raise MultistateError("`exit_rate` and `short` fix `repeat_rate`. Leave out one of them.")
    for years, least in _markov_leaving(matched).items():
        refuse_too_few(matched, years, least, 0.99 * SLACK)
    assumed = repeat_rate is None and not speed_fitted
    speed = USUAL_SPEED if repeat_rate is None else as_positive(repeat_rate, "repeat_rate", "rate")
    fit = _calibrated(matched, model, speed)
    while assumed and speed < 8 * USUAL_SPEED and (fit["miss"] < -1e-5).any():
        speed *= 2
        fit = _calibrated(matched, model, speed)
    _judge(fit, speed_name, speed_fitted=speed_fitted)

    share, fast, rates = fit["share"], fit["speed"], flag_unknown(fit["rates"])
    notes = []
    if assumed:
        notes.append(
            f"One kind of evidence cannot identify `{speed_name}`, so it is assumed to be "
            f"{speed:.2f} a year. Give both `exit_rate` and `short` to fit it, or set "
            "`repeat_rate`."
        )
    if ORIGIN not in share.dims:
        notes.append(f"A national figure cannot identify `{share_name}` by state: all share one.")
    if notes:
        warn(" ".join(notes), AssumptionWarning)
    exits = total(rates, DESTINATION)
    per_state = {share_name: share, speed_name: fast, "exit_rate": exits}
    if model == "return":
        per_state[share_name] = share / (2 - share)
    else:
        high = per_state["high_share"] = share * exits / fast.clip(min=exits)
        per_state["low_rate"] = (1 - share) * exits / (1 - high).clip(min=1e-300)
    rates = rates.transpose(*other_dims(rates, *probabilities.dims), *probabilities.dims)
    return xr.Dataset(
        {name: by_state(values) for name, values in per_state.items()}
        | {
            "rate_fitted": xr.DataArray(speed_fitted),
            "rates": rates,
            "converged": fit["converged"],
        },
        attrs={"model": model},
    )


def conversion_factors(
    probabilities: xr.DataArray,
    interval: float,
    *,
    exit_rate: xr.DataArray | float | None = None,
    short: xr.DataArray | None = None,
    short_interval: float = 1.0,
    population: xr.DataArray | None = None,
    age_at: str | None = None,
    youngest: xr.DataArray | str | None = None,
) -> xr.Dataset:
    """Observed over Markov figures: the plain baseline for `model=` in the conversions.

    The arguments are those of `fit_repeat_migration`. `exit_rate` gives `rate_factor`, for
    `to_rates` and `to_probabilities`; `short` gives `probability_factor`, for `change_interval`.
    Factors hold only for the intervals on which they were measured.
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
