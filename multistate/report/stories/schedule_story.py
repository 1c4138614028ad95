"""What a report says of age profiles that were fitted by curves, or smoothed."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from multistate.labels.names import AGE, DESTINATION, DRAW, MATRIX, ORIGIN, SEX, STATE, YEAR
from multistate.report.digits import fixed
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.printer import Table
from multistate.report.stories.phrases import (
    central,
    counted,
    extreme,
    joined,
    number,
    percent,
    where,
)
from multistate.report.summaries import tables_of
from multistate.report.tabulation import Column, in_words, tabulate, unlike
from multistate.report.totals import with_age_names, with_totals
from multistate.schedules.age_profiles import age_profiles
from multistate.schedules.curve import NAMES

AGES = ("mean_age", "low_age", "peak_age", "parental_shift")
AREAS = {
    True: "Gross migraproduction: the area under the curve, to age {end:g}.",
    False: "No population was given, so the area under the curve (to age {end:g}) and the heights "
    "are in the units of the table. Only if that holds rates is the area the gross "
    "migraproduction.",
}
MEASURES = (
    "The peak is the highest under age 45, and the jump is the rise to it from the low age. NaN: "
    "the curve has no such feature."
)
PARAMETERS = {
    "a1": "a1, alpha1: the level and decline in childhood",
    "a2": "a2, mu2, lambda2, alpha2: the level, position, rise and decline of the young adults' "
    "peak",
    "a3": "a3, mu3, lambda3, alpha3: the same at retirement",
    "a4": "a4, lambda4: the level and rise in old age",
    "a5": "a5, mu5, lambda5, alpha5: the students' peak",
    "c": "c: the constant",
}
PARTS = {
    "a1": "a decline through childhood",
    "a2": "a peak among young adults",
    "a3": "a peak at retirement",
    "a4": "a rise in old age",
    "a5": "a sharp peak of students",
    "c": "a constant",
}
LIKELIHOODS = {
    "poisson": "The fit is by maximum likelihood, with the moves taken as Poisson counts.",
    "binomial": "The fit is by maximum likelihood, with the migrants taken as binomial counts.",
    "squares": "The fit is by least squares, so every age has the same weight, however few people "
    "it has.",
}


def _in_every_draw(flag: xr.DataArray) -> xr.DataArray:
    return flag.all(DRAW) if DRAW in flag.dims else flag


def _used(fit: xr.Dataset) -> list[str]:
    """The parameters that are neither 0 nor unknown in some curve."""
    return [name for name in NAMES if name in fit and fit[name].fillna(0).any()] or ["c"]


def curve_tables(
    fit: xr.Dataset, measures: xr.Dataset, end_age: float, *, rates: bool
) -> list[Table]:
    """The curves' shapes in a few figures; then their parameters, fit and fitted values.

    Those are known to be `rates` only if there was a population.
    """
    unused = [f"{x}{end}" for x in NAMES if x not in _used(fit) for end in ("", "_se")]
    main, figures, fitted = tables_of(fit.drop_vars(unused, errors="ignore"))
    key = "; ".join(words for name, words in PARAMETERS.items() if name in _used(fit))
    notes = (*main.notes, f"{key}.")
    if (known := main.numbers.iloc[:, 0].notna()).any():  # A diagonal has no curve.
        main = replace(main, numbers=main.numbers[known], cells=main.cells[known])
    headings: dict[Hashable, str] = {} if rates else {"gross_migraproduction": "area"}
    if rates:
        fitted = replace(fitted, title=fitted.title.replace("values", "rates", 1))
    columns = {
        headings.get(name, in_words(name)): Column(x, fixed(1)) if name in AGES else Column(x)
        for name, x in measures.items()
        if name in (*AGES[:3], "gross_migraproduction", "peak_height", "jump")
    }
    made = fit["deviance"].notnull()
    shapes = tabulate(
        "shape",
        "Level and shape of the curve" + "s" * (made.size > 1),
        columns,
        0.95,
        notes=[f"{AREAS[rates].format(end=end_age)} {MEASURES}"],
        keep=made if made.any() else None,
    )
    return [shapes, replace(main, notes=notes), figures, fitted]


def _gaps(observed: xr.DataArray, fitted: xr.DataArray) -> xr.DataArray:
    """The mean distance between the two, as a share of the mean observed value."""
    level = observed.sum(AGE)
    return central(abs(observed - fitted).sum(AGE, min_count=1) / level.where(level > 0))


def _profiles(made: xr.DataArray) -> str:
    """As "40 age profiles, by origin and sex"."""
    dims = [in_words(dim) for dim in made.dims if made.sizes[dim] > 1]
    return counted(int(made.sum()), "age profile") + f", by {joined(dims)}" * bool(dims)


def _placed(labels: dict[str, str]) -> str:
    if set(MATRIX) <= set(labels):
        labels = labels | {ORIGIN: f"{labels[ORIGIN]} to {labels[DESTINATION]}"}
        del labels[DESTINATION]
    return where(labels)


def _say_closeness(gaps: xr.DataArray, line: str) -> tuple[str, dict[str, str]]:
    (worst, place), typical = extreme(gaps, highest=True), percent(gaps.median())
    if not (count := int(gaps.count())):
        return "", {}
    words = f"The {line} differs from the observed values by {typical} of their mean"
    if count == 1:
        return f"{words}.", {"Distance from the observed values": typical}
    return (
        f"{words} in the median profile, and at most by {percent(worst)} ({_placed(place)}).",
        {"Median distance from the observed values": typical},
    )


def _say_failures(fit: xr.Dataset, made: xr.DataArray) -> str:
    failed = int((made & ~_in_every_draw(fit["converged"])).sum())
    if not failed:
        return ""
    return f"{counted(failed, 'fit')} did not converge, and should not be relied on."


def _say_peaks(peaks: xr.DataArray, made: xr.DataArray) -> tuple[str, dict[str, str]]:
    if not (count := int(peaks.count())):
        return "No curve has a peak under age 45.", {}
    typical = number(peaks.median(), 1)
    if int(made.sum()) == 1:
        return f"The curve peaks at age {typical}.", {"Age at the peak": typical}
    (low, first), (high, last) = (extreme(peaks, highest=side) for side in (False, True))
    words = f"The median age at the young adults' peak is {typical}"
    if number(low, 1) != number(high, 1):
        words += f", in a range from {low:.1f} ({_placed(first)}) to {high:.1f} ({_placed(last)})"
    if flat := int(made.sum()) - count:
        words += f"; there is no such peak in {counted(flat, 'curve')}"
    return f"{words}.", {"Median age at the peak": typical}


def _off_diagonal_first(data: xr.DataArray) -> xr.DataArray:
    """The first view of a table of flows would otherwise be of a region to itself."""
    if set(MATRIX) <= set(data.dims) and data[ORIGIN].values[0] == data[DESTINATION].values[0]:
        return data.roll({DESTINATION: -1}, roll_coords=True)
    return data


def _pooled(counts: xr.DataArray, exposure: xr.DataArray) -> xr.DataArray:
    """Rates after those of all regions, all destinations and both sexes, from the summed counts."""
    counts, exposure = (with_totals(x, [ORIGIN, STATE, SEX]) for x in (counts, exposure))
    if counts.sizes.get(DESTINATION, 1) > 1:
        labels = counts[DESTINATION].values.astype(str).astype(object)
        total = counts.sum(DESTINATION, skipna=False)
        total = total.expand_dims({DESTINATION: [unlike("All destinations", labels)]})
        counts = xr.concat([total, counts.assign_coords({DESTINATION: labels})], DESTINATION)
    return counts / exposure.where(exposure > 0)


def _observed(
    tables: Sequence[xr.DataArray], likelihood: str
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray | None]:
    """The values that were fitted; which profiles are wanted; and any exposure."""
    exposure = tables[1] if len(tables) > 1 else None
    events, base, wanted = age_profiles(tables[0], exposure, likelihood)
    observed = (events / base.where(base > 0)).where(wanted).compute()
    return observed, wanted, base.compute() if AGE in base.dims else None


def _draw_fits(
    page: Page, observed: xr.DataArray, fitted: xr.DataArray, base: xr.DataArray | None, unit: str
) -> None:
    notes = ["Ages that were left out of the fit have no dot."] * bool(
        (observed.isnull() & (fitted > 0)).any()
    )
    shown = [fitted, observed]
    if base is not None and DESTINATION not in base.dims:
        # A diagonal and a profile without moves add nothing. An unknown profile has no total.
        absent = observed.sum(AGE, min_count=1) == 0
        if set(MATRIX) <= set(fitted.dims):
            absent = absent | (fitted[ORIGIN] == fitted[DESTINATION])
        counts = [(x * base).where(~absent & (base != 0), 0) for x in shown]
        if counts[0].notnull().all() and (pooled := _pooled(counts[0], base)).size > fitted.size:
            shown = [pooled, _pooled(counts[1], base)]
            notes.append("For a total, the profiles' moves and people are added up.")
    line, dots = (_off_diagonal_first(x.assign_coords(fitted[AGE].coords)) for x in shown)
    chart = charts.lines("Observed and fitted", line, AGE, unit, observed=dots, notes=notes)
    page.add(chart, lead=True)
    if (dim := _compared(fitted)) is not None:
        title = f"The fitted profiles, by {in_words(dim)}"
        page.add(charts.lines(title, fitted, AGE, unit, series=str(dim)))


def _compared(data: xr.DataArray) -> Hashable | None:
    """The dimension whose profiles go in one chart."""
    dims = [dim for dim in data.dims if dim not in (AGE, DRAW) and data.sizes[dim] > 1]
    rank: dict[Hashable, int] = {DESTINATION: -3, ORIGIN: -2, STATE: -1, YEAR: 1, SEX: 2}
    return min(dims, key=lambda dim: rank.get(dim, 0), default=None)


def _unit(tables: Sequence[xr.DataArray], likelihood: str) -> str:
    if len(tables) == 1:
        return "Value, in the units of the table"
    return "Share who migrate" if likelihood == "binomial" else "Migration per person exposed"


def _explain_data(page: Page, fitted: xr.DataArray, likelihood: str) -> None:
    ages = with_age_names(fitted)[AGE].values
    page.explain(
        f"The data have {len(ages)} age groups, from {ages[0]} to {ages[-1]}.",
        LIKELIHOODS[likelihood],
        "Missing ages are left out, and so are zeros under age 5 that chance cannot explain: a "
        "census does not ask those born since its reference date.",
        "Moves within a region are not fitted." * (set(MATRIX) <= set(fitted.dims)),
        "The distance from the observed values is the mean absolute difference over the fitted "
        "ages, divided by the mean observed value. Where moves are few, most of it is chance.",
        "The data come as draws, of which the median is shown." * (DRAW in fitted.dims),
    )


def tell_curves(
    page: Page,
    fit: xr.Dataset,
    measures: xr.Dataset,
    tables: Sequence[xr.DataArray],
    limits: Mapping[str, tuple[float, float]],
    *,
    chosen: bool,
) -> None:
    """Of Rogers-Castro fits to `tables`: the counts, and any exposure.

    `limits` are the user's own, and with `chosen` each profile's family was picked from its data.
    """
    page.title = "Migration by age: model schedules"
    likelihood = fit.attrs["likelihood"]
    observed, wanted, base = _observed(tables, likelihood)
    made, fitted = _in_every_draw(fit["deviance"].notnull()), fit["fitted"].where(wanted)
    if not made.any():
        page.answer("No profile has any migrants, so no curve could be fitted.")
        return
    peaks = central(measures["peak_age"]).where(made)
    peak, figures = _say_peaks(peaks, made)
    closeness, distance = _say_closeness(_gaps(observed, fitted), "curve")
    page.answer(
        f"A model curve of migration by age was fitted to {_profiles(made)}.",
        peak,
        closeness,
        _say_failures(fit, made),
        figures={"Age profiles fitted": f"{int(made.sum()):,}"} | figures | distance,
    )
    _draw_fits(page, observed, fitted, base, _unit(tables, likelihood))
    if (dim := _compared(peaks)) is not None and peaks.count():
        title = f"Age at the young adults' peak, by {in_words(dim)}"
        page.add(charts.bars(title, measures["peak_age"], str(dim), "Age"))
    parts = joined(words for name, words in PARTS.items() if name in _used(fit))
    held = [
        f"{name} is held at {low:g}" if low == high else f"{name} is kept from {low:g} to {high:g}"
        for name, (low, high) in limits.items()
    ]
    page.explain(
        f"The model schedule of Rogers and Castro (1981) is a sum of parts, here {parts}.",
        "Each profile gets a peak at retirement or a rise in old age only if that improves its "
        "fit enough, by the Bayesian information criterion." * chosen,
        f"Of the parameters, {joined(held, 20)}." * bool(held),
        "No population was given, so the curves are of the table's own values. If those are "
        "counts, their peaks also reflect how many people there are of each age."
        * (len(tables) == 1),
        "Standard errors are widened where the data scatter more than chance would have them. A "
        "curve may fit well even if the data do not fix each of its parameters.",
    )
    _explain_data(page, fitted, likelihood)


def _say_highest(fitted: xr.DataArray, made: xr.DataArray) -> tuple[str, dict[str, str]]:
    rates = with_age_names(central(fitted))
    rates = rates.transpose(*made.dims, AGE)
    highest = rates.fillna(0).values.argmax(axis=-1)[made.values]
    places, counts = np.unique(highest, return_counts=True)
    ages = str(rates[AGE].values[places[counts.argmax()]])
    if highest.size == 1:
        top = number(rates.max())
        figures = {"Age of the highest rate": ages, "Highest rate": top}
        return f"The smoothed rate is highest at age {ages}, where it is {top}.", figures
    return (
        f"Most often, in {counts.max():,} of them, the smoothed rate is highest at age {ages}.",
        {"Commonest age of the highest rate": ages},
    )


def tell_smoothing(
    page: Page,
    fit: xr.Dataset,
    tables: Sequence[xr.DataArray],
    *,
    standard_given: bool,
    penalty: float | None,
) -> None:
    """Of the smoothing of `tables`, which are the counts and their exposure."""
    page.title = "Migration by age: smoothed rates"
    likelihood = fit.attrs["likelihood"]
    observed, wanted, base = _observed(tables, likelihood)
    made, fitted = _in_every_draw(fit["deviance"].notnull()), fit["fitted"].where(wanted)
    if not made.any():
        page.answer("No profile has any migrants, so there is nothing to smooth.")
        return
    highest, figures = _say_highest(fitted, made)
    closeness, distance = _say_closeness(_gaps(observed, fitted), "smoothed profile")
    page.answer(
        f"Chance fluctuations were smoothed out of {_profiles(made)}.",
        highest,
        closeness,
        _say_failures(fit, made),
        figures={"Age profiles smoothed": f"{int(made.sum()):,}"} | figures | distance,
    )
    _draw_fits(page, observed, fitted, base, _unit(tables, likelihood))
    page.explain(
        "Each profile keeps its own total of moves, and takes its shape from a standard as far as "
        "its moves are too few to show another (P-TOPALS; Dyrting 2020).",
        "The standard was given."
        if standard_given
        else "The standard is the schedule of Rogers and Castro (1981), bent to the sum of any "
        "profiles that are smoothed together.",
        "A penalty sets how far a profile may depart from it.",
        "That was chosen from the data." if penalty is None else f"That was set to {penalty:g}.",
        "A peak under two years wide is smoothed away, unless the standard has it.",
    )
    _explain_data(page, fitted, likelihood)
