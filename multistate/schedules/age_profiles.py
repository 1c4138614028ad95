"""The age profiles that a schedule is fitted to, and what is said of the fits."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import (
    ConvergenceWarning,
    LabelError,
    MissingDataWarning,
    MultistateError,
    warn,
)
from multistate.labels.ages import by_age
from multistate.labels.align import as_by_origin, by_state, require_dims
from multistate.labels.apply import checked
from multistate.labels.checks import ROUND_OFF, as_count, as_non_negative, refuse, report_unused
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import AGE, DESTINATION, DRAW, MATRIX, ORIGIN, STATE, cells
from multistate.labels.units import warn_unless_same_units
from multistate.schedules.unborn import without_unborn
from multistate.spatial.companions import warn_unless_counts
from multistate.spatial.frame import in_origin_order, same_place

TERM, OTHER_TERM = "term", "other_term"
Seed = int | np.random.Generator | None


def _check_counts(
    counts: xr.DataArray, exposure: xr.DataArray, likelihood: str
) -> xr.DataArray | None:
    refuse(
        (counts > 0) & (exposure == 0),
        counts,
        "`counts` has moves where `exposure` is 0",
        "Correct the exposure.",
    )
    if exposure.mean() > 20:
        warn_unless_counts(counts, "counts", "To fit rates, leave out `exposure`.")
    if likelihood == "binomial":
        refuse(
            counts > exposure * (1 + ROUND_OFF),
            counts,
            "`counts` exceeds `exposure`",
            "Use likelihood='poisson' for moves.",
        )
        return counts.where(~(counts > exposure), exposure)
    rates = (counts / exposure.where(exposure > 0)).values
    if (rates > 0).any():
        warn_unless_same_units(xr.DataArray(rates[rates > 0]))
    return None


def _with_exposure(events: xr.DataArray, exposure: xr.DataArray) -> list[xr.DataArray]:
    """The events and the people that they come from, whose states are named as theirs."""
    base = as_non_negative(exposure, "exposure")
    require_dims(base, "exposure", AGE)
    if DESTINATION not in base.dims:
        base = as_by_origin(base, "exposure")
        if ORIGIN not in (*events.dims, *events.coords) or STATE in events.dims:
            base = by_state(base)
    return take_in(counts=Amount(events), exposure=Amount(base, base_of="counts"))


def age_profiles(
    counts: xr.DataArray, exposure: xr.DataArray | None, likelihood: str
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """What to fit, its exposure, and which profiles are wanted: all but a diagonal.

    Counts are NaN at the ages that have nothing to fit.
    """
    events = as_non_negative(counts, "counts")
    require_dims(events, "counts", AGE)
    events, base = in_origin_order(by_age(events, "counts")), xr.DataArray(1.0)
    if exposure is not None:
        events, base = _with_exposure(events, exposure)
    if events.sizes[AGE] < 3:
        raise MultistateError("A schedule needs more than two age groups. Use finer ages.")
    wanted = ~same_place(events) if set(MATRIX) <= set(events.dims) else xr.DataArray(True)
    events = events.where(wanted, 0.0)
    if exposure is not None:
        events = checked(partial(_check_counts, likelihood=likelihood), events, base, whole=[AGE])
    events = without_unborn(events.where(base > 0), None if exposure is None else base)
    if likelihood == "squares":
        return events / base.where(base > 0), xr.DataArray(1.0), wanted
    return events, base, wanted


def extrapolated(events: xr.DataArray) -> xr.DataArray:
    """The profiles with moves whose youngest or oldest group has nothing to fit."""
    return events.isel({AGE: [0, -1]}).isnull().any(AGE) & (events > 0).any(AGE)


def seeds_for(events: xr.DataArray, draws: int | None, seed: Seed) -> tuple[int, xr.DataArray]:
    """The number of draws, and a seed for each profile, so that chunks do not matter."""
    if draws is None:
        if seed is not None:
            report_unused("seed", "there are no `draws`")
        return 0, xr.DataArray(0)
    if DRAW in events.dims:
        raise LabelError("The inputs have a `draw` dimension already. Leave out `draws`.")
    dims: list[Hashable] = sorted((dim for dim in events.dims if dim != AGE), key=str)
    seeds = np.random.default_rng(seed).integers(2**62, size=[events.sizes[d] for d in dims])
    return as_count(draws, "draws"), xr.DataArray(seeds, dims=dims)


def report_fits(
    deviance: xr.DataArray, converged: xr.DataArray, wanted: xr.DataArray, advice: str
) -> None:
    """Warn of the profiles that have no moves, and of the fits that did not converge."""
    if (empty := deviance.isnull() & wanted).any():
        warn(
            f"There are no migrants to fit in {cells(empty)}; the parameters are NaN.",
            MissingDataWarning,
        )
    if (failed := converged == 0).any():
        warn(
            f"{int(failed.sum())} fits did not converge ({cells(failed)}). {advice}; `converged` "
            "flags them.",
            ConvergenceWarning,
        )
