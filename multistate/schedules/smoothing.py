"""Smooth the age profiles of small areas towards a standard, by penalised splines."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import LabelError, MultistateError
from multistate.kernels.curves import relational_fits as fits
from multistate.kernels.curves.count_units import count_units
from multistate.kernels.curves.penalised_splines import Spline
from multistate.kernels.curves.rogers_castro import closed_widths
from multistate.kernels.matrices.blocks import map_blocks
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import AGE_ROUNDING, age_widths, by_age, combine
from multistate.labels.align import as_by_origin, by_state, nearest_hint, require_dims
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import as_non_negative, as_positive, choice, refuse
from multistate.labels.intake import ALTERNATIVES, Amount, take_in
from multistate.labels.names import (
    AGE,
    DESTINATION,
    DRAW,
    STATE,
    YEAR,
    label,
    listing,
    other_dims,
    show,
)
from multistate.labels.sexes import sex_dimension
from multistate.schedules.age_profiles import (
    OTHER_TERM,
    TERM,
    Seed,
    age_profiles,
    extrapolated,
    report_fits,
    seeds_for,
)
from multistate.schedules.curve import STANDARD_SCHEDULE, Schedule, schedule_rates
from multistate.spatial.companions import borrowed, picked_for
from multistate.wording import either

PENALTY = "_penalty"
POOLING_ROUNDS = 3


@dataclass(frozen=True)
class _Smoother:
    """Fits profiles, of which those along `over` share a dispersion and a typical penalty."""

    spline: Spline
    over: Sequence[Hashable] = ()
    binomial: bool = False
    draws: int = 0

    def _evidence(self, *profiles: Array) -> tuple[Array, ...]:
        block = partial(fits.evidence_block, spline=self.spline, binomial=self.binomial)
        return map_blocks(block, [(values, 1) for values in profiles], [fits.LOGS.shape] * 2)

    def _fit(self, *inputs: Array) -> tuple[Array, ...]:
        ages, knots = self.spline.basis.shape
        results = map_blocks(
            partial(fits.fit_block, spline=self.spline, binomial=self.binomial),
            zip(inputs, (1, 1, 1, 2, 0, 0, 0), strict=True),
            [(ages,), (knots,), (knots, knots), (len(fits.FIGURES),), (self.draws, ages)],
            block_cells=2**19,
        )
        return results if self.draws else results[:-1]

    def choose(self, *profiles: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        """The penalty and the dispersion, for events, their exposure and the standard."""
        inputs = [(data, [AGE]) for data in profiles]
        parts = apply_kernel(self._evidence, inputs, [[PENALTY]] * 2, {PENALTY: len(fits.LOGS)})
        df = (profiles[0].notnull().sum(AGE) - 1).where((profiles[0] > 0).any(AGE), 0)
        summed = [(part.sum(self.over), [PENALTY]) for part in parts]
        whole = ~(abs(profiles[0] - profiles[0].round()) > 1e-3).any([*self.over, AGE])
        summed += [(df.sum(self.over), []), (whole, [])]
        common = apply_kernel(fits.common_choice, summed, [[], []])
        own = [*((part, [PENALTY]) for part in parts), *((value, []) for value in common)]
        return apply_kernel(fits.own_penalty, own, [[]])[0], common[1]

    def fit(
        self,
        profiles: Sequence[xr.DataArray],
        doubt: xr.DataArray | None = None,
        penalty: xr.DataArray | None = None,
        seeds: xr.DataArray | None = None,
    ) -> dict[str, xr.DataArray]:
        """`doubt` is the covariance of a standard that was itself estimated."""
        chosen, dispersion = self.choose(*profiles)
        chosen = chosen if penalty is None else xr.ones_like(chosen) * penalty
        knots, square = len(self.spline.knots), [TERM, OTHER_TERM]
        if doubt is None:
            doubt = xr.DataArray(np.zeros((knots, knots)), dims=square)
        scalars = chosen, dispersion, xr.DataArray(0) if seeds is None else seeds
        fitted, coefficient, covariance, figures, *drawn = apply_kernel(
            self._fit,
            [*((data, [AGE]) for data in profiles), (doubt, square), *((s, []) for s in scalars)],
            [[AGE], [TERM], square, ["_figure"], *[[DRAW, AGE]] * bool(self.draws)],
            {"_figure": len(fits.FIGURES)} | ({DRAW: self.draws} if self.draws else {}),
        )
        result = {name: figures.isel(_figure=k) for k, name in enumerate(fits.FIGURES)}
        live = result["deviance"].notnull()
        result |= {"penalty": chosen.where(live), "dispersion": dispersion.where(live)}
        result |= {"fitted": fitted, "coefficient": coefficient, "covariance": covariance}
        return result | ({"rates": drawn[0]} if drawn else {})


def _pooled_dims(events: xr.DataArray, over: str | Sequence[str] | None) -> list[Hashable]:
    possible = other_dims(events, AGE, *ALTERNATIVES)
    if over is None:
        return [dim for dim in possible if dim not in (YEAR, sex_dimension(events))]
    dims: list[Hashable] = list(dict.fromkeys([over] if isinstance(over, str) else over))
    for dim in dims:
        if dim not in possible:
            raise LabelError(
                f"`over` names {show(dim)}{nearest_hint(dim, possible)}, but the profiles differ "
                f"by {listing(possible) or 'nothing'}."
            )
    return dims


def _on_groups(standard: xr.DataArray, events: xr.DataArray) -> xr.DataArray:
    """The standard's average over each group of `events`, as a curve's is taken."""
    starts, theirs = (data[AGE].values.astype(float) for data in (events, standard))
    widths = closed_widths(age_widths(events, gaps=True))
    ends = np.minimum.outer(starts + widths, theirs + age_widths(standard, gaps=True))
    overlap = ends - np.maximum.outer(starts, theirs)
    overlap[overlap < AGE_ROUNDING] = 0.0
    if (absent := overlap.sum(axis=1) == 0).any():
        raise LabelError(
            f"`standard` has nothing for the ages {listing(events[AGE].values[absent])}. Give it "
            "for those too, or leave them out of `counts`."
        )
    means = combine(standard, AGE, overlap / overlap.sum(axis=1, keepdims=True))
    return means.drop_vars(events[AGE].coords, errors="ignore").assign_coords(
        events[AGE].reset_coords(drop=True).coords
    )


def _check_standard(standard: xr.DataArray, events: xr.DataArray) -> None:
    way = either("its own result from `smooth_schedule`", "its own result from --smooth")
    refuse(
        ~(standard > 0) & (events > 0).any(AGE),
        standard,
        "`standard` is 0 or missing",
        f"Use one that is positive at every age, such as {way}.",
    )


def _given(standard: xr.DataArray | Schedule, events: xr.DataArray) -> list[xr.DataArray]:
    """The events, and the standard on their ages and labels."""
    if isinstance(standard, xr.Dataset) and "penalty" in standard:
        standard = standard["fitted"]
    if not isinstance(standard, xr.DataArray):
        starts = events[AGE].values.astype(float)
        ends = starts + closed_widths(age_widths(events, gaps=True))
        standard = schedule_rates(standard, np.union1d(starts, ends))
    shape = as_non_negative(standard, "standard")
    require_dims(shape, "standard", AGE)
    if DESTINATION not in shape.dims:
        shape = as_by_origin(shape, "standard")
        shape = by_state(shape) if STATE in (*events.dims, *events.coords) else shape
    shape = _on_groups(by_age(picked_for(borrowed(shape), events, YEAR), "standard"), events)
    shape = shape.assign_coords({k: c for k, c in events.coords.items() if c.dims == (AGE,)})
    events, shape = take_in(counts=Amount(events), standard=shape)
    return [events, checked(_check_standard, shape, events, whole=[AGE])]


def _pooled(
    events: xr.DataArray, base: xr.DataArray, over: Sequence[Hashable]
) -> tuple[xr.DataArray, xr.DataArray]:
    """All the moves, and exposure weighted by each profile's level.

    Without the weights, mobile areas that are young would pass for an effect of age.
    """
    people = base.where(events.notnull() & (events > 0).any(AGE), 0.0)
    moves, totals, weighted = events.sum(over), events.sum(AGE), people.sum(over)
    for _ in range(POOLING_ROUNDS):
        expected = (people * (moves / weighted.where(weighted > 0))).sum(AGE)
        weighted = (people * (totals / expected.where(expected > 0))).sum(over)
    return moves.where(weighted > 0), weighted


def _unit(events: xr.DataArray, expected: xr.DataArray, over: Sequence[Hashable]) -> xr.DataArray:
    """What one sampled move counts for, in the profiles along `over`."""
    inputs = [(data, [*over, AGE]) for data in (events, expected.broadcast_like(events))]
    return apply_kernel(partial(count_units, pooled=len(over)), inputs, [[]])[0]


def smooth_schedule(
    counts: xr.DataArray,
    exposure: xr.DataArray,
    standard: xr.DataArray | Schedule | None = None,
    *,
    over: str | Sequence[str] | None = None,
    penalty: float | None = None,
    likelihood: str = "poisson",
    draws: int | None = None,
    seed: Seed = None,
) -> xr.Dataset:
    """Smooth every age profile towards a standard, as far as its moves are too few to differ.

    As in P-TOPALS (Dyrting 2020), ln(rate) is ln(standard) plus a linear spline, which minimises
    the deviance plus `penalty` times the integral of its squared slope. Each total is kept.

    Parameters
    ----------
    counts
        Moves or migrants by `age`, in single years or groups, and anything else. The diagonal,
        missing ages and a census's zeros under age 5 are left out, as in `fit_schedule`.
        They may be weighted: what one sampled move counts for is part of the `dispersion`.
    exposure
        Person-years, or persons at risk, by `age`.
    standard
        Rates by `age` in any groups, a fit, or a mapping of Rogers-Castro parameters; only the
        shape matters. By default it is the pooled profile, itself smoothed towards
        `STANDARD_SCHEDULE`. A lone profile goes straight towards that schedule.
    over
        The dimensions whose profiles are pooled, and choose their penalty together. By default
        all but sex, `year`, `draw` and `scenario`.
    penalty
        One for all the profiles; a larger one keeps closer to the standard. By default each
        gets its own, by marginal likelihood and allowing for overdispersion. It is on the scale
        of the deviance, so it grows with the counts' weights.
    likelihood
        "poisson"; or "binomial", for probabilities, whose log odds are then smoothed.
    draws, seed
        How many sets of rates to draw for sampling error, and their seed.

    Returns
    -------
    xarray.Dataset
        `fitted` rates and the `standard`; the spline's `coefficient` at each knot, by `term`, and
        their `covariance`, which includes the error of a pooled standard; `penalty`,
        `dispersion`, the effective number of `parameters`, `deviance` and `df`; and the flags
        `converged` and `extrapolated`. With `draws`, `rates` along `draw`.

    Examples
    --------
    >>> labels = {"area": ["A", "B"], "age": [0, 10, 20, 30]}
    >>> moves = xr.DataArray([[9, 0, 31, 4], [2, 1, 12, 0]], labels)
    >>> fit = ms.smooth_schedule(moves, xr.full_like(moves, 1000))
    >>> (1000 * fit.fitted).sum("age").values.round(6)
    array([44., 15.])
    """
    choice(likelihood, ("poisson", "binomial"), "likelihood")
    if exposure is None:
        raise MultistateError(
            "Smoothing needs `exposure`, to tell how far the counts can be trusted."
        )
    penalty = None if penalty is None else as_positive(penalty, "penalty", "number")
    events, base, wanted = age_profiles(counts, exposure, likelihood)
    dims = _pooled_dims(events, over)
    spline = Spline.over(events[AGE].values + closed_widths(age_widths(events, gaps=True)) / 2)
    events, shape = _given(STANDARD_SCHEDULE if standard is None else standard, events)
    unit = _unit(events, base * shape, dims)
    events, base, doubt = events / unit, base / unit, None
    if standard is None and any(events.sizes[dim] > 1 for dim in dims):
        whole = _Smoother(spline).fit([*_pooled(events, base, dims), shape])
        shape, doubt = whole["fitted"], whole["covariance"]
    count, seeds = seeds_for(events.broadcast_like(shape), draws, seed)
    smoother = _Smoother(spline, dims, likelihood == "binomial", count)
    result = smoother.fit(
        [events, base, shape], doubt, None if penalty is None else penalty / unit, seeds
    )
    result |= {name: result[name] * unit for name in ("penalty", "dispersion", "deviance")}
    report = partial(report_fits, advice="Check their counts, or give a larger `penalty`")
    result["deviance"] = checked(report, result["deviance"], result["converged"], wanted)
    result |= {"converged": result["converged"] == 1, "extrapolated": extrapolated(events)}
    for name in {"fitted", "rates"} & result.keys():
        result[name] = label(result[name].where(wanted, 0.0), name, counts)
    result["standard"] = label(shape, "standard", counts)
    terms = [f"age {knot:g}" for knot in spline.knots]
    labels = {TERM: terms, OTHER_TERM: terms} | ({DRAW: list(range(count))} if count else {})
    return xr.Dataset(result, attrs={"likelihood": likelihood}).assign_coords(labels)
