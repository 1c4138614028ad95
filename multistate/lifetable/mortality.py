"""A life table's mortality: from m(x), q(x) or l(x), with its separation and its oldest ages."""

from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, MultistateError, warn
from multistate.kernels.cohorts import separation as kernel
from multistate.kernels.cohorts.old_age import kannisto
from multistate.kernels.matrices.stacks import Array
from multistate.labels.age_matching import Groups
from multistate.labels.ages import AGE_ROUNDING, along_age, by_age, with_ages
from multistate.labels.align import require_dims
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import (
    ROUND_OFF,
    as_loss_rates,
    as_per_state,
    as_positive,
    choice,
    refuse,
    report_unused,
)
from multistate.labels.intake import take_in
from multistate.labels.names import AGE, AGE_WIDTH, MORTALITY, cells, listing
from multistate.labels.units import like_death_rates, warn_if_cut_short
from multistate.wording import either

MEASURES = ("rates", "probabilities", "survivors")
FITTED_YEARS = 15
YOUNGEST_FITTED = 50
MANY_SURVIVORS = 0.05  # With fewer, a wrong open group moves life expectancy by hundredths.
AS_RATES = either("`mortality_measure='rates'`", "--mortality")
Separation = xr.DataArray | float | str | None


def spans(groups: Groups) -> Array:
    """The years that each group's probability covers: for an open one, as the one before."""
    if len(groups.starts) == 1 and np.isinf(groups.end):
        raise LabelError("One open age group has no width for a probability to span. Give rates.")
    return np.where(np.isinf(groups.widths), np.roll(groups.widths, 1), groups.widths)


def _check_dying(dying: xr.DataArray) -> None:
    problem = "`mortality` has probabilities above 1"
    refuse(dying > 1 + ROUND_OFF, dying, problem, "If they are per 1,000, divide them by that.")
    if dying.sizes[AGE] > 3 and (dying.isel({AGE: 1}) > 0.5).all():
        warn("By `mortality` most die young. If it holds chances of surviving, give 1 less them.")
    if (low := like_death_rates(dying, spans(Groups.of(dying)))).any():
        where = "" if low.all() else f" ({cells(low)})"
        warn(
            f"As q(x), `mortality` has fewer of the old dying than any population{where}. "
            f"If it holds death rates, m(x), use {AS_RATES}."
        )


def _check_falling(rise: xr.DataArray) -> None:
    problem = "`mortality` holds survivors, but they rise with age, by a factor"
    refuse(rise > 1 + ROUND_OFF, rise, problem, "Give l(x): those alive at each exact age.")


def _as_dying(mortality: object, mortality_measure: str) -> xr.DataArray:
    """Probabilities of dying by rising age. From survivors the last group is open, and has 1."""
    given = as_per_state(mortality, MORTALITY)
    require_dims(given, MORTALITY, AGE)
    given = by_age(given, MORTALITY).astype(float)
    if mortality_measure == "probabilities":
        return checked(_check_dying, given, whole=[AGE]).clip(max=1)
    given = given.drop_vars(AGE_WIDTH, errors="ignore")
    surviving = given.shift({AGE: -1}, fill_value=0) / given.where(given != 0, 1.0)
    return (1 - checked(_check_falling, surviving)).clip(min=0)


def _by_group(separation: object, groups: Groups) -> xr.DataArray:
    """A number or an array by age for every group, NaN for those that it leaves out."""
    years = by_age(as_per_state(separation, "separation"), "separation").astype(float)
    if AGE not in years.dims:
        return years * along_age(np.where(np.isinf(groups.widths), np.nan, 1), groups.starts)
    own = Groups(years[AGE].values.astype(float), np.inf).snapped(groups.starts).starts
    first = int(np.searchsorted(groups.starts, own[0]))
    if not np.array_equal(groups.starts[first : first + len(own)], own):
        raise LabelError(
            f"The ages of `separation` ({listing(years[AGE].values, 5)}) must be consecutive "
            "groups of `mortality`, for it goes with their rates. Take both from the same table, "
            "or use `separation='graduated'`."
        )
    return with_ages(years, own, np.array([np.inf])).reindex({AGE: groups.starts})


def _check_separation(
    years: xr.DataArray, highest: xr.DataArray, widths: xr.DataArray, name: str
) -> None:
    closed = widths < np.inf
    refuse(
        (years > widths) | closed & (years * highest > 1 + ROUND_OFF) | ~closed & (years == 0),
        years,
        f"`{name}` is out of range",
        "It is the years lived in a group by those who die in it: below the group's width, and "
        "below 1 / mortality. Correct it, or leave it out there.",
    )
    wide = years.where(closed & (widths >= 4) & (widths[AGE] >= 5))
    if name == "separation" and 0 < wide.max() <= 1:
        warn("`separation` is at most 1 in wide groups. It is years: multiply shares by the width.")
    if (apart := ~closed & (highest > 0) & (abs(years * highest - 1) > 0.05)).any():
        warn(
            f"`{name}` is not used for the open group ({cells(apart, years)}), in which people "
            "live 1 / mortality years. Leave it out there."
        )


def checked_separations(
    mortality: xr.DataArray, separation: Separation, infant: object, *, observed: bool
) -> list[xr.DataArray]:
    """Mortality, and the checked years lived by those who die in each group; NaN if not given."""
    groups = Groups.of(mortality)
    widths = along_age(groups.widths, groups.starts)
    given = {}
    if isinstance(separation, str):
        choice(separation, ("graduated",), "separation")
    elif separation is not None:
        given["separation"] = _by_group(separation, groups)
    if infant is not None:
        first = as_per_state(infant, "infant_separation")
        if AGE in first.dims or np.isinf(groups.widths[0]):
            raise MultistateError(
                "`infant_separation` is for the first age group only, which must be closed, "
                "and has no `age` dimension. For several ages use `separation`."
            )
        if groups.starts[0] > 0:
            warn(
                f"`infant_separation` is applied to the group {groups.name(0)}, the table's first."
            )
        first = first.drop_vars([AGE, AGE_WIDTH], errors="ignore")
        given["infant_separation"] = first.where(widths[AGE] == groups.starts[0])
    bare = with_ages(mortality, groups.starts, np.array([np.inf]))
    bare, *parts = take_in(mortality=bare, **given)
    years = widths * np.nan
    for name, part in zip(given, parts, strict=True):
        check = partial(_check_separation, name=name)
        years = checked(check, part, bare * observed, widths, whole=[AGE]).fillna(years)
    return [bare, years]


def _check_curve(
    _: xr.DataArray, slope: xr.DataArray, replaced: xr.DataArray, ages: Array, remedy: str
) -> None:
    problem = f"Mortality does not rise from age {ages[0]:g} to {ages[1]:g}, as Kannisto's does"
    refuse(slope <= 0, None, problem, remedy)
    if replaced.any():
        warn(
            f"The rate of the open group {ages[1]:g}+ is far from what the ages before it imply "
            f"({cells(replaced > 0)}), and a Kannisto curve replaces it. To keep it, leave out "
            "`extend_to`.",
            AssumptionWarning,
        )


def _older(mortality: xr.DataArray, groups: Groups, new: Groups, remedy: str) -> xr.DataArray:
    """Rates for the `new` groups, on a Kannisto curve from the last closed ones.

    Together they keep the rate of an open group, if there is one and it is known.
    """
    closed = np.flatnonzero(np.isfinite(groups.widths) & (groups.starts >= YOUNGEST_FITTED))
    used = np.union1d(closed[-3:], closed[groups.starts[closed] >= new.starts[0] - FITTED_YEARS])
    if len(used) < 2:
        raise MultistateError(
            f"A Kannisto curve takes two closed age groups from {YOUNGEST_FITTED} on. {remedy}"
        )
    fit = partial(
        kannisto,
        fitted=(groups.starts[used], groups.widths[used]),
        wanted=(new.starts, new.widths),
    )
    last = mortality.isel({AGE: -1}, drop=True)
    rates, slope, replaced = apply_kernel(
        fit,
        [
            (mortality.isel({AGE: used}), [AGE]),
            (last if np.isinf(groups.end) else last * np.nan, []),
        ],
        [["_new"], [], []],
        {"_new": len(new.starts)},
    )
    rates = with_ages(rates.rename({"_new": AGE}), new.starts, new.widths)
    check = partial(
        _check_curve, ages=np.append(groups.starts[used[0]], new.starts[0]), remedy=remedy
    )
    return checked(check, rates, slope, replaced)


def _extended(mortality: xr.DataArray, groups: Groups, to: float) -> xr.DataArray:
    """The closed groups, then groups as wide as the last up to an open one from age `to`."""
    closed = np.isfinite(groups.widths)
    first = groups.starts[-1] if np.isinf(groups.end) else groups.end
    if not first - AGE_ROUNDING <= as_positive(to, "extend_to") <= 150:
        raise MultistateError(
            f"`extend_to` must be from {first:g}, where the closed groups of `mortality` end, to "
            f"150, not {to:g}."
        )
    starts = np.append(np.arange(first, to - AGE_ROUNDING, spans(groups)[-1]), to)
    older = _older(mortality, groups, Groups(starts, np.inf), "Leave out `extend_to`.")
    return xr.concat(
        [mortality.isel({AGE: closed}), older], AGE, coords="minimal", compat="override"
    )


def _warn_of_guess(rate: xr.DataArray, reaching: xr.DataArray, oldest: float) -> None:
    if (reaching > 1e-3).any():
        warn(
            f"`mortality` does not say how long people live in the open group {oldest:g}+, so a "
            f"Kannisto curve does: up to {float((1 / rate).max()):.1f} years. To use the table's "
            "own figure, give it as the `separation` of that group.",
            AssumptionWarning,
        )


def _warn_if_cut(rate: xr.DataArray, doubtful: xr.DataArray, oldest: float) -> None:
    if doubtful.any():
        way = either("an `age_width` coordinate", "a label such as 85-89")
        warn(
            f"The last group of `mortality` counts as {oldest:g}+, but its q(x) or a(x) is like a "
            "closed group's. Give the older ages, or e(x) as its `separation` with a q(x) of 1; "
            f"or close it with {way}, and `extend_to` adds the rest. For m(x), use {AS_RATES}.",
            AssumptionWarning,
        )


def _with_last(rates: xr.DataArray, last: xr.DataArray) -> xr.DataArray:
    return rates.where(rates[AGE] < rates[AGE][-1].item(), last)


def _with_open_rate(
    rates: xr.DataArray, dying: xr.DataArray, years: xr.DataArray, *, guess: bool
) -> xr.DataArray:
    """Rates from probabilities. A last one of 1 leaves the open group's to its a(x), or a guess."""
    groups = Groups.of(rates)
    rate, last, lived = (x.isel({AGE: -1}, drop=True) for x in (rates, dying, years))
    certain = last > 1 - ROUND_OFF
    reaching = (1 - dying.isel({AGE: slice(-1)})).prod(AGE, skipna=False)
    rate = rate.where(~certain, 1 / lived)
    sudden = (lived < 0.6 * spans(groups)[-1]) & (rate > 4 * rates.isel({AGE: -2}, drop=True))
    doubtful = (reaching > MANY_SURVIVORS) & ((last < 1 - ROUND_OFF) | sudden)
    doubtful &= ~like_death_rates(dying, spans(groups))  # That has a warning of its own.
    rate = checked(partial(_warn_if_cut, oldest=groups.starts[-1]), rate, doubtful)
    if guess and (unknown := (certain & lived.isnull()).compute()).any():
        remedy = "Give the years lived in the open group as its `separation`."
        law = _older(_with_last(rates, rate), groups, Groups(groups.starts[-1:], np.inf), remedy)
        tell = partial(_warn_of_guess, oldest=groups.starts[-1])
        rate = rate.where(
            ~unknown, checked(tell, law.isel({AGE: 0}, drop=True), reaching * unknown)
        )
    return _with_last(rates, rate)


def with_clock(
    rates: xr.DataArray, separation: Separation, infant: object, method: str, *, observed: bool
) -> list[xr.DataArray]:
    """Death rates, the clock of `kernels.cohorts.separation`, and the separations as given."""
    groups = Groups.of(rates)
    rates, years = checked_separations(rates, separation, infant, observed=observed)
    timing = partial(
        kernel.clock,
        ages=groups.starts,
        widths=groups.widths,
        method=method,
        graduated=isinstance(separation, str),
        observed=observed,
    )
    (clock,) = apply_kernel(timing, [(rates, [AGE]), (years, [AGE])], [[AGE]])
    return [rates.broadcast_like(clock) if observed else rates / clock, clock, years]


def table_mortality(
    mortality: object,
    ages_of: xr.DataArray | None,
    *,
    mortality_measure: str,
    separation: Separation,
    infant_separation: object,
    extend_to: float | None,
    method: str,
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """Checked death rates on their own age groups, and their clock if any.

    Mortality that is the same at all ages takes the groups of `ages_of`, if it needs some.
    """
    choice(mortality_measure, MEASURES, "mortality_measure")
    observed = mortality_measure == "rates"
    given = (
        by_age(as_loss_rates(mortality), MORTALITY)
        if observed
        else _as_dying(mortality, mortality_measure)
    )
    if observed and extend_to is None:
        given = checked(warn_if_cut_short, given, whole=[AGE])
        if separation is None and infant_separation is None:
            return given, None
    if AGE not in given.dims and ages_of is not None and AGE in ages_of.dims:
        if isinstance(separation, str):
            report_unused("separation", "`mortality` is the same at every age")
        own = Groups.of(by_age(ages_of, "rates"))
        given = given.drop_vars(AGE, errors="ignore").expand_dims({AGE: len(own.starts)})
        given = with_ages(given, own.starts, own.widths)
    require_dims(given, MORTALITY, AGE)
    groups, rates = Groups.of(given), given
    if not observed:
        to_rates = partial(kernel.constant_rate, widths=spans(groups), method=method)
        (rates,) = apply_kernel(to_rates, [(given, [AGE])], [[AGE]])
    rates, clock, years = with_clock(
        rates, separation, infant_separation, method, observed=observed
    )
    if not observed and np.isinf(groups.end):
        dying = with_ages(given, groups.starts, groups.widths)
        rates = _with_open_rate(rates, dying, years, guess=extend_to is None)
    if extend_to is None:
        return with_ages(rates, groups.starts, groups.widths), clock
    rates = _extended(rates, groups, extend_to)
    # The new groups come from a smooth curve, so their deaths fall as its slope says.
    added = with_clock(rates, "graduated", None, method, observed=True)[1]
    kept = clock.isel({AGE: np.isfinite(groups.widths)}).reindex({AGE: rates[AGE].values})
    return rates, kept.fillna(added)
