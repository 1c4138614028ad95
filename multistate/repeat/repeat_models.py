"""Repeat-migration models and conversion factors, as stored in a Dataset, and their use."""

from collections.abc import Callable
from functools import partial
from os import PathLike

import numpy as np
import xarray as xr

from multistate.ages.lexis import to_longer_interval
from multistate.convert.repairs import SLIGHT_REPAIR
from multistate.errors import (
    AssumptionWarning,
    InvalidRatesError,
    MultistateError,
    RepairWarning,
    warn,
)
from multistate.kernels.chains import repeat_chains as repeat
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_widths, by_age, with_ages
from multistate.labels.align import align, on_diagonal, total, without_stayers
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import ROUND_OFF, as_per_state, refuse
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, STATE, cells, listing
from multistate.wording import either

# A model is known by the names of its share and its speed.
PARAMETERS = {
    "return": ("return_share", "return_rate"),
    "mover-stayer": ("high_move_share", "high_rate"),
}
CHAINS = {"return": repeat.returning, "mover-stayer": repeat.mover_stayer}
FACTORS = ("rate_factor", "probability_factor")
STORED = (
    *PARAMETERS["return"],
    *PARAMETERS["mover-stayer"],
    *FACTORS,
    "interval",
    "short_interval",
)
FITTED = either("a model from `fit_repeat_migration`", "--model return")
CONDITIONAL = "A repeat-migration model is for probabilities conditional on survival."


def is_factors(model: object) -> bool:
    """Whether `model` comes from `conversion_factors`."""
    return isinstance(model, xr.Dataset) and any(name in model for name in FACTORS)


def require_exponential(method: str) -> None:
    """Refuse a method that the models do not have."""
    if method != "exponential":
        raise MultistateError("A `model` works in continuous time. Leave out `method`.")


def as_stored(values: xr.DataArray, *, by_state: bool = True) -> xr.DataArray:
    """A parameter from a file, less the labels along which a table of rows only repeats it."""
    states = STATE if STATE in values.dims else ORIGIN
    for dim in [dim for dim in values.dims if dim != states or not by_state]:
        first = values.isel({dim: 0}, drop=True)
        if ((values == first) | (values.isnull() & first.isnull())).all():
            values = first
    labels = [name for name, coord in values.coords.items() if not coord.dims]
    return values.drop_vars(labels)


def for_cohorts(model: xr.Dataset, age_at: str, interval: float) -> xr.Dataset:
    """The parameters of a model by age at the move, averaged over the ages of each cohort."""
    return model.sortby(AGE).map(
        lambda values: (
            to_longer_interval(values, 0.0, age_at, interval) if AGE in values.dims else values
        )
    )


def at_ages(values: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """A parameter for each age group of `like`, if each lies within one of the model's."""
    values, like = by_age(values, "model"), by_age(like, "the table")
    own, ages, widths = values[AGE].values, like[AGE].values, age_widths(like, gaps=True)
    first = np.searchsorted(own, ages, side="right") - 1
    last = np.searchsorted(own, ages + widths, side="left") - 1
    if (first != last).any() or ages[-1] >= own[-1] + age_widths(values, gaps=True)[-1]:
        return values
    if ages[0] < own[0]:
        warn(
            f"The model starts at age {own[0]:g}, so its first group serves the younger ages too. "
            "Fit it to evidence for all ages if you have that.",
            AssumptionWarning,
        )
    return with_ages(values.isel({AGE: first.clip(min=0)}), ages, widths)


def _parameter(model: xr.Dataset, name: str, like: xr.DataArray) -> xr.DataArray:
    # The period, sex or age that a model was fitted on does not bind its use.
    values = as_per_state(model[name], f"model.{name}").reset_coords(drop=True)
    values = values.squeeze([d for d in values.dims if values.sizes[d] == 1], drop=True)
    if AGE in values.indexes and AGE in like.indexes:
        values = at_ages(values, like)
    return align(**{"the table": like, "model": values})[1]


def check_parameters(share: xr.DataArray, speed: xr.DataArray) -> None:
    """Refuse a share or a speed that no model has."""
    refuse(share > 1, share, "The model's share exceeds 1", "Give it as a fraction.")
    refuse(speed == 0, None, "The model's rate is 0", "It must be positive.")


def kind_of(model: object, name: str = "model", besides: str = "") -> str:
    """Which kind of fitted model this is."""
    variables = set(model.data_vars) if isinstance(model, xr.Dataset) else set()
    kinds = [kind for kind, names in PARAMETERS.items() if variables >= set(names)]
    if len(kinds) != 1:
        is_path = isinstance(model, PathLike) or (isinstance(model, str) and "." in model)
        what = either("a Dataset from `fit_repeat_migration`", "a file from --save-model")
        raise MultistateError(
            f"`{name}` must be {besides}{what}, with the variables "
            + " or ".join(listing(names) for names in PARAMETERS.values())
            + "."
            + either(" Open a saved one with `xarray.load_dataset`.", "") * is_path
        )
    return kinds[0]


def run_model(
    kernel: Callable[..., tuple[Array, ...]],
    matrix: xr.DataArray,
    interval: float,
    model: xr.Dataset | None,
    outputs: list[tuple[str, ...]],
) -> tuple[xr.DataArray, ...]:
    """Run a kernel of `kernels.repeat` on a checked matrix. No model is the Markov model."""
    chain: repeat.Model = repeat.markov
    share = speed = xr.DataArray(0.0)
    if model is not None:
        kind = kind_of(model)
        chain = CHAINS[kind]
        share, speed = (_parameter(model, name, matrix) for name in PARAMETERS[kind])
        share = checked(check_parameters, share, speed)
        if kind == "return":  # From the share of first moves to the share of all moves.
            share = 2 * share / (1 + share)
    return apply_kernel(
        partial(kernel, interval=interval, model=chain),
        [(matrix, MATRIX), (share, [ORIGIN]), (speed, [ORIGIN])],
        outputs,
    )


def _report_error(_: xr.DataArray, error: xr.DataArray, *, allowed: bool) -> None:
    if (failed := error == np.inf).any():
        raise InvalidRatesError(
            f"No rates under this model give `probabilities` ({cells(failed)}): too few people "
            "stay. Merge small groups, or use a shorter interval."
        )
    if (inexact := error > ROUND_OFF).any():
        problem = (
            f"Under this model no valid rates give `probabilities` exactly in {int(inexact.sum())} "
            f"of {inexact.size} slices"
        )
        if allowed and error.max() < SLIGHT_REPAIR:
            warn(f"{problem}; repaired ones do to within {float(error.max()):.2g}.", RepairWarning)
            return
        problem += f" ({cells(inexact)}), as some would be negative."
        if not allowed:
            raise InvalidRatesError(f"{problem} Use repair='weighted'.")
        warn(
            f"{problem} Those are set to 0. Each probability of leaving is kept, and the others "
            f"are reproduced to within {float(error.max()):.3g}.",
            RepairWarning,
        )


def model_rates(
    probabilities: xr.DataArray, interval: float, model: xr.Dataset, repair: str | None
) -> xr.DataArray:
    """The move rates that give checked probabilities under a fitted model."""
    if repair not in ("weighted", None):
        raise MultistateError("With a repeat-migration `model`, `repair` is 'weighted' or None.")
    rates, error = run_model(repeat.backward, probabilities, interval, model, [MATRIX, ()])
    return checked(partial(_report_error, allowed=repair is not None), rates, error)


def model_step(
    rates: xr.DataArray, interval: float, model: xr.Dataset | None
) -> tuple[xr.DataArray, ...]:
    """Probabilities and years lived, for checked move rates."""
    return run_model(repeat.forward, rates, interval, model, [MATRIX, MATRIX])


def factor(model: xr.Dataset, name: str, like: xr.DataArray, **intervals: float) -> xr.DataArray:
    """A conversion factor, if it was measured for these intervals."""
    if name not in model:
        evidence = "`exit_rate`" if name == "rate_factor" else "a `short` matrix"
        raise MultistateError(
            f"These conversion factors have no {name!r}. Make them with {evidence}, or use "
            f"{FITTED}, which serves every conversion."
        )
    for which, years in intervals.items():
        if not np.allclose(model[which], years):
            raise MultistateError(
                f"These conversion factors are for {float(model[which].max()):g} years, not "
                f"{years:g}. Use {FITTED}, which serves any interval."
            )
    return _parameter(model, name, like)


def _check_leaving(leaving: xr.DataArray) -> None:
    problem = "The conversion factor takes the probability of leaving above 1"
    refuse(leaving > 1, leaving, problem, f"Use {FITTED}.")


def scale_leaving(probabilities: xr.DataArray, by: xr.DataArray) -> xr.DataArray:
    """Conditional probabilities with `by` times as many migrants."""
    migrants = without_stayers(probabilities) * by
    leaving = checked(_check_leaving, total(migrants, DESTINATION))
    return migrants.where(~on_diagonal(probabilities), 1 - leaving)
