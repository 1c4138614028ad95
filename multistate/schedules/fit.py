"""Fit model migration schedules to age profiles."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import ConvergenceWarning, MissingDataWarning, MultistateError, warn
from multistate.kernels.curves import rogers_castro as curves
from multistate.kernels.curves.optimiser import Profiles
from multistate.kernels.curves.rogers_castro import Term, parameter_names, quadrature
from multistate.kernels.curves.schedule_search import search, uncertainty
from multistate.kernels.matrices.blocks import map_blocks
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_widths, by_age
from multistate.labels.align import as_by_origin, by_state, require_dims
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import ROUND_OFF, as_non_negative, choice, refuse, report_unused
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, STATE, cells, label
from multistate.labels.units import warn_unless_same_units
from multistate.schedules.curve import NAMES
from multistate.spatial.companions import warn_unless_counts
from multistate.spatial.frame import in_origin_order, same_place

BASIC = (curves.CHILDHOOD, curves.LABOUR, curves.CONSTANT)
FAMILIES = {
    7: BASIC,
    9: (*BASIC, curves.OLD_AGE),
    11: (*BASIC, curves.RETIREMENT),
    13: (*BASIC, curves.RETIREMENT, curves.OLD_AGE),
}
SHAPE_BOUNDS = {
    **dict.fromkeys(["alpha1", "alpha2", "alpha3"], (0.0, 1.0)),
    **dict.fromkeys(["lambda2", "lambda3"], (0.0, 2.0)),
    **{"mu2": (10.0, 40.0), "mu3": (45.0, 85.0), "lambda4": (0.0, 0.3)},
    **{"alpha5": (0.2, 5.0), "mu5": (15.0, 25.0), "lambda5": (0.3, 5.0)},
}
FIGURES = ("parameters", "deviance", "df", "dispersion", "converged", "on_bound", "identified")
PROFILES_PER_BLOCK = 250
Bounds = Mapping[str, tuple[float, float]]


def _usable(counts: Array, exposure: Array, ends: Array, likelihood: str) -> tuple[Array, Array]:
    """Rates and their weights, which are 0 for missing ages and the empty youngest group."""
    known = (exposure > 0) & ~np.isnan(counts)
    rates = np.divide(counts, exposure, out=np.zeros(counts.shape), where=known)
    weights = np.where(known, exposure, 0.0)
    unborn = (np.cumsum(rates, axis=1) == 0) & (ends <= 5)
    if likelihood != "squares":  # A zero that chance explains is an observation like any other.
        following = rates[np.arange(len(rates)), np.minimum(unborn.sum(axis=1), len(ends) - 1)]
        unborn &= (following * (weights * unborn).sum(axis=1) >= 3)[:, None]
    return rates, weights * ~unborn


def _choose(deviances: Array, sizes: Array, ages: Array, likelihood: str, floor: Array) -> Array:
    """The family with the least QBIC; the dispersion is that of the richest that the ages allow."""
    allowed = ages[:, None] - sizes >= 3
    allowed[:, 0] = True
    richest = allowed.sum(axis=1) - 1
    dispersion = deviances[np.arange(len(ages)), richest] / np.maximum(ages - sizes[richest], 1)
    dispersion = np.maximum(dispersion, floor if likelihood == "squares" else 1.0)
    criterion = deviances / dispersion[:, None] + sizes * np.log(ages)[:, None]
    return np.asarray(np.where(allowed, criterion, np.inf).argmin(axis=1))


def _fit_block(
    counts: Array,
    exposure: Array,
    fitted: Array,
    values: Array,
    errors: Array,
    figures: Array,
    *,
    groups: tuple[Array, Array],
    families: Sequence[Sequence[Term]],
    bounds: Bounds,
    likelihood: str,
) -> None:
    rates, weights = _usable(counts, exposure, groups[0] + groups[1], likelihood)
    fitted[...] = values[...] = errors[...] = figures[...] = np.nan
    fitted[weights.any(axis=1) & ~rates.any(axis=1)] = 0.0
    if not (live := np.flatnonzero(rates.any(axis=1))).size:
        return
    profiles = Profiles(rates[live], weights[live], likelihood, *quadrature(*groups))
    # No term's level can be more than e times its peak.
    top = np.maximum(1.0, 3 * profiles.rates.max(axis=1))
    limits = {term.level: (0.0, top) for term in curves.TERMS} | SHAPE_BOUNDS | dict(bounds)
    fits = search(families, limits, profiles)
    sizes = np.array([len(parameter_names(terms)) for terms in families])
    chosen = _choose(
        np.column_stack([deviance for _, deviance, _ in fits]),
        sizes,
        (profiles.exposure > 0).sum(axis=1),
        likelihood,
        floor=1e-10 * (profiles.rates**2).mean(axis=1),
    )
    values[live] = np.where(np.isin(NAMES, [term.level for term in curves.TERMS]), 0.0, np.nan)
    for k, (terms, (found, deviance, converged)) in enumerate(zip(families, fits, strict=True)):
        if not (own := chosen == k).any():
            continue
        result = uncertainty(terms, found, limits, profiles)
        result |= {
            "parameters": np.full(len(live), sizes[k]),
            "deviance": deviance,
            "converged": converged,
        }
        places = np.ix_(live[own], [NAMES.index(name) for name in parameter_names(terms)])
        values[places], errors[places] = found[own], result["errors"][own]
        fitted[live[own]] = result["fitted"][own]
        figures[live[own]] = np.column_stack([result[name] for name in FIGURES])[own]


def _fit_profiles(counts: Array, exposure: Array, **options: Any) -> tuple[Array, ...]:
    ages = counts.shape[-1]
    return map_blocks(
        partial(_fit_block, **options),
        [(counts, 1), (exposure, 1)],
        [(ages,), (len(NAMES),), (len(NAMES),), (len(FIGURES),)],
        block_cells=PROFILES_PER_BLOCK * max(ages, len(NAMES)),
    )


def _limits(
    fixed: Mapping[str, float] | None, bounds: Bounds | None, names: Sequence[str]
) -> Bounds:
    for name in sorted({*(fixed or ())} & {*(bounds or ())}):
        report_unused(f"bounds[{name!r}]", "`fixed` holds that parameter")
    limits = dict(bounds or {}) | {name: (value, value) for name, value in (fixed or {}).items()}
    for name, pair in limits.items():
        choice(name, tuple(names), "fixed` or `bounds")
        if np.shape(pair) == (2,):  # None keeps the usual limit; a shape needs a finite one.
            usual, most = (
                SHAPE_BOUNDS.get(name, (0.0, np.inf)),
                150.0 if name in SHAPE_BOUNDS else np.inf,
            )
            lower, upper = (usual[k] if pair[k] is None else pair[k] for k in (0, 1))
            pair = limits[name] = lower, min(upper, most) if upper == np.inf else upper
        if np.shape(pair) != (2,) or not 0 <= pair[0] <= pair[1] or pair[0] == np.inf:
            raise MultistateError(
                f"The limits of {name!r} must be 0 <= lower <= upper, not {pair}."
            )
    return limits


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


def _profiles(
    counts: xr.DataArray, exposure: xr.DataArray | None, likelihood: str
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """What to fit, its exposure, and which profiles are wanted: all but a diagonal."""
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
    if likelihood == "squares":
        return events / base.where(base > 0), xr.DataArray(1.0), wanted
    return events, base, wanted


def _report(deviance: xr.DataArray, converged: xr.DataArray, wanted: xr.DataArray) -> None:
    if (empty := deviance.isnull() & wanted).any():
        warn(
            f"There are no migrants to fit in {cells(empty)}; the parameters are NaN.",
            MissingDataWarning,
        )
    if (failed := converged == 0).any():
        warn(
            f"{int(failed.sum())} fits did not converge ({cells(failed)}). Use fewer parameters, "
            "or fix some; `converged` flags them.",
            ConvergenceWarning,
        )


def fit_schedule(
    counts: xr.DataArray,
    exposure: xr.DataArray | None = None,
    *,
    parameters: int | str = "auto",
    student_peak: bool = False,
    likelihood: str | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
) -> xr.Dataset:
    """Fit a Rogers-Castro schedule to every age profile. No starting values are needed.

    Parameters
    ----------
    counts
        Migrants or moves by `age` and anything else; with no `exposure`, rates or shares. A
        diagonal is not fitted. Missing ages are left out, and so are zeros under age 5 that
        chance cannot explain, since a census does not ask those born in the interval.
    exposure
        Person-years, or persons at risk, by `age`. It is summed over what `counts` does not tell
        apart, and both are summed to the age groups that they have in common.
    parameters
        7; 9, with an old-age rise; 11, with a retirement peak; 13, with both; or "auto", which
        picks by BIC, allowing for overdispersion.
    student_peak
        Adds four parameters for a sharp peak near age 18.
    likelihood
        "poisson", the default with `exposure`; "binomial", for probabilities; or "squares".
    fixed, bounds
        Values, or lower and upper limits, by parameter name.

    Returns
    -------
    xarray.Dataset
        Each parameter and its standard error (`a1`, `a1_se`, ...), widened for overdispersion;
        `fitted` rates; `deviance` (or sum of squares), `df`, `dispersion`; the number of
        `parameters`; and the flags `converged`, `on_bound` and `identified`.

    Examples
    --------
    >>> rates = ms.schedule_rates(ms.STANDARD_SCHEDULE, range(0, 90, 5))
    >>> round(float(ms.fit_schedule(rates, parameters=7).mu2), 2)
    20.0
    """
    choice(parameters, (*FAMILIES, "auto"), "parameters")
    likelihood = likelihood or ("squares" if exposure is None else "poisson")
    choice(
        likelihood,
        ("squares",) if exposure is None else ("poisson", "binomial", "squares"),
        "likelihood",
    )
    extra = (curves.STUDENT,) if student_peak else ()
    families = [terms + extra for size, terms in FAMILIES.items() if parameters in (size, "auto")]
    names = [name for name in NAMES if name in parameter_names(families[-1])]
    events, base, wanted = _profiles(counts, exposure, likelihood)
    fitted, values, errors, figures = apply_kernel(
        partial(
            _fit_profiles,
            groups=(events[AGE].values.astype(float), age_widths(events, gaps=True)),
            families=families,
            bounds=_limits(fixed, bounds, names),
            likelihood=likelihood,
        ),
        [(events, [AGE]), (base, [AGE])],
        [[AGE], ["_name"], ["_name"], ["_figure"]],
        {"_name": len(NAMES), "_figure": len(FIGURES)},
    )
    result = {name: values.isel(_name=NAMES.index(name)) for name in names}
    result |= {f"{name}_se": errors.isel(_name=NAMES.index(name)) for name in names}
    result |= {name: figures.isel(_figure=k) for k, name in enumerate(FIGURES)}
    result["deviance"] = checked(_report, result["deviance"], result["converged"], wanted)
    result |= {name: result[name] == 1 for name in FIGURES[4:]}
    result["parameters"] = result["parameters"].fillna(0).astype(int)
    result["fitted"] = label(fitted.where(wanted, 0.0), "fitted", counts)
    return xr.Dataset(result, attrs={"likelihood": likelihood})
