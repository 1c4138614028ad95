"""Fit model migration schedules to age profiles."""

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, MultistateError, warn
from multistate.kernels.curves import rogers_castro as curves
from multistate.kernels.curves.optimiser import Profiles
from multistate.kernels.curves.rogers_castro import Term, parameter_names, quadrature
from multistate.kernels.curves.schedule_draws import refitted
from multistate.kernels.curves.schedule_search import packed_bounds, search, uncertainty
from multistate.kernels.matrices.blocks import map_blocks
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_widths
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import choice, report_unused
from multistate.labels.names import AGE, DRAW, cells, label
from multistate.schedules.age_profiles import (
    OTHER_TERM,
    TERM,
    Seed,
    age_profiles,
    extrapolated,
    report_fits,
    seeds_for,
)
from multistate.schedules.curve import NAMES
from multistate.wording import either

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
PROFILES_PER_BLOCK = 500
WILD = 2
Bounds = Mapping[str, tuple[float, float]]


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
    seeds: Array,
    fitted: Array,
    values: Array,
    covariance: Array,
    figures: Array,
    drawn: Array,
    *,
    groups: tuple[Array, Array],
    families: Sequence[Sequence[Term]],
    names: list[str],
    bounds: Bounds,
    likelihood: str,
) -> None:
    """Inputs and results are by profile; `drawn` is then by draw and age group."""
    known = ~np.isnan(counts)
    rates = np.divide(counts, exposure, out=np.zeros(counts.shape), where=known)
    fitted[...] = values[...] = covariance[...] = figures[...] = np.nan
    fitted[known.any(axis=1) & ~rates.any(axis=1)] = 0.0
    drawn[...] = fitted[:, None]
    if not (live := np.flatnonzero(rates.any(axis=1))).size:
        return
    weights = np.where(known, exposure, 0.0)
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
    values[live] = np.where(np.isin(names, [term.level for term in curves.TERMS]), 0.0, np.nan)
    for k, (terms, (found, deviance, converged)) in enumerate(zip(families, fits, strict=True)):
        if not (own := chosen == k).any():
            continue
        result = uncertainty(terms, found, limits, profiles)
        result |= {
            "parameters": np.full(len(live), sizes[k]),
            "deviance": deviance,
            "converged": converged,
        }
        places = [names.index(name) for name in parameter_names(terms)]
        values[np.ix_(live[own], places)] = found[own]
        covariance[np.ix_(live[own], places, places)] = result["covariance"][own]
        fitted[live[own]] = result["fitted"][own]
        figures[live[own]] = np.column_stack([result[name] for name in FIGURES])[own]
        if drawn.size:
            lower, upper = (limit[own] for limit in packed_bounds(terms, limits, len(live)))
            drawn[live[own]] = refitted(
                terms,
                found[own],
                (lower, upper),
                profiles.take(own),
                result["inflation"][own],
                seeds[live[own]],
                drawn.shape[1],
            )


def _fit_profiles(
    counts: Array, exposure: Array, seeds: Array, *, draws: int, **options: Any
) -> tuple[Array, ...]:
    ages, terms = counts.shape[-1], len(options["names"])
    shapes = [(ages,), (terms,), (terms, terms), (len(FIGURES),), (draws, ages)]
    results = map_blocks(
        partial(_fit_block, **options),
        [(counts, 1), (exposure, 1), (seeds, 0)],
        shapes,
        block_cells=PROFILES_PER_BLOCK * max(map(math.prod, shapes)),
    )
    return results if draws else results[:-1]


def _report_wild(fitted: xr.DataArray, events: xr.DataArray) -> None:
    inside = fitted.where(events.notnull(), 0.0).max(AGE)
    if (wild := fitted.max(AGE) > WILD * inside).any():
        way = either("`smooth_schedule`", "--smooth")
        warn(
            f"At ages with no data, {int(wild.sum())} curves rise to over {WILD} times their "
            f"height elsewhere ({cells(wild)}). Limit alpha1 or lambda4 with `bounds`, or "
            f"use {way}.",
            AssumptionWarning,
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


def fit_schedule(
    counts: xr.DataArray,
    exposure: xr.DataArray | None = None,
    *,
    parameters: int | str = "auto",
    student_peak: bool = False,
    likelihood: str | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    draws: int | None = None,
    seed: Seed = None,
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
    draws, seed
        How many curves to draw for sampling error, and their seed. Each is the same family
        refitted, within the same bounds, to counts that chance might as well have given.

    Returns
    -------
    xarray.Dataset
        Each parameter and its standard error (`a1`, `a1_se`, ...), widened for overdispersion;
        their `covariance`, by `term` and `other_term`; `fitted` rates; `deviance` (or sum of
        squares), `df`, `dispersion`; the number of `parameters`; and the flags `converged`,
        `on_bound`, `identified` and `extrapolated`. With `draws`, `rates` along `draw`.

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
    events, base, wanted = age_profiles(counts, exposure, likelihood)
    count, seeds = seeds_for(events, draws, seed)
    sizes: dict[Hashable, int] = {TERM: len(names), OTHER_TERM: len(names), "_figure": len(FIGURES)}
    fitted, values, covariance, figures, *drawn = apply_kernel(
        partial(
            _fit_profiles,
            groups=(events[AGE].values.astype(float), age_widths(events, gaps=True)),
            families=families,
            names=names,
            bounds=_limits(fixed, bounds, names),
            likelihood=likelihood,
            draws=count,
        ),
        [(events, [AGE]), (base, [AGE]), (seeds, [])],
        [[AGE], [TERM], [TERM, OTHER_TERM], ["_figure"], *[[DRAW, AGE]] * bool(count)],
        sizes | ({DRAW: count} if count else {}),
    )
    result = {name: values.isel({TERM: k}) for k, name in enumerate(names)}
    for k, name in enumerate(names):
        result[f"{name}_se"] = covariance.isel({TERM: k, OTHER_TERM: k}) ** 0.5
    result |= {name: figures.isel(_figure=k) for k, name in enumerate(FIGURES)}
    report = partial(report_fits, advice="Use fewer parameters, or fix some")
    result["deviance"] = checked(report, result["deviance"], result["converged"], wanted)
    result |= {name: result[name] == 1 for name in FIGURES[4:]}
    result["extrapolated"] = extrapolated(events)
    result["parameters"] = result["parameters"].fillna(0).astype(int)
    fitted = checked(_report_wild, fitted, events, whole=[AGE])
    result["fitted"] = label(fitted.where(wanted, 0.0), "fitted", counts)
    result["covariance"] = covariance.assign_coords({TERM: names, OTHER_TERM: names})
    if count:
        rates = drawn[0].where(wanted, 0.0).assign_coords({DRAW: np.arange(count)})
        result["rates"] = label(rates, "rates", counts)
    return xr.Dataset(result, attrs={"likelihood": likelihood})
