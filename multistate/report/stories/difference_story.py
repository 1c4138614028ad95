"""What a report says of a difference between two expectancies, and of sensitivities."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from multistate.labels.ages import age_widths, with_ages
from multistate.labels.names import AGE, DESTINATION, DRAW, MATRIX, ORIGIN
from multistate.lifetable.causes import CAUSE
from multistate.report.array_tables import ArrayTable
from multistate.report.difference_summaries import measure_of, measure_title
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.pages.parts import as_label
from multistate.report.printer import Table
from multistate.report.stories.flow_story import default_view
from multistate.report.stories.phrases import central, extreme, number, where
from multistate.report.summaries import tables_of
from multistate.report.tabulation import summed, unlike
from multistate.report.totals import with_age_names

SOURCE = "_source"
# First order errs by about the rise times the years ahead, so by 1% at most over a life.
RISES = {True: (0.01, "1%"), False: (0.0001, "0.0001")}
MOST_SOURCES, MOST_AGES, MOST_LAYERS = 15, 30, 9
SCHEMES = {
    "continuous": "All rates are changed together, in small steps, from those of the first table "
    "to those of the second, and each is credited with the change that it makes (Horiuchi, "
    "Wilmoth and Pletcher 2008).",
    "arriaga": "The rates are changed one age at a time, with the survivors of the first table "
    "and the expectancies of the second (Arriaga 1984). Reversing the tables gives other parts.",
    "symmetric": "The rates are changed one age at a time (Arriaga 1984), from the first table to "
    "the second and back, and the two results are averaged.",
}
METHODS = {
    "exponential": "Within each age group the rates are taken to be constant.",
    "linear": "Moves and deaths are taken to be spread evenly over each age group.",
    "midpoint": "Moves and deaths are taken to come in the middle of each interval.",
}


@dataclass(frozen=True)
class Expectancy:
    """The kind of table that the years come from."""

    method: str = "exponential"
    of_probabilities: bool = False
    separated: bool = False

    def explain(self, page: Page, result: xr.Dataset) -> None:
        page.explain(
            "An expectancy is what people would live on average if the table held all their "
            "lives. It is no forecast.",
            "Moves and deaths depend only on age and the present state." * (ORIGIN in result.dims),
            "The table is one of probabilities: when one rises, that of staying falls."
            * self.of_probabilities,
            METHODS[self.method],
            "The timing of deaths within age groups was set apart from that, and counts as part "
            "of mortality." * self.separated,
            "The inputs come as draws. Figures are their medians, which need not add up."
            * (DRAW in result.dims),
        )


def _along_sources(data: xr.DataArray, *own: Hashable, name: str) -> xr.DataArray:
    """The labels of `own` as one dimension. `name` has a field for each of them."""
    data = data.reset_coords(drop=True).transpose(..., *own)
    rest = data.dims[: data.ndim - len(own)]
    labels = [
        name.format(*(as_label(data[dim].values[k]) for dim, k in zip(own, at, strict=True)))
        for at in np.ndindex(data.shape[len(rest) :])
    ]
    coords = {dim: data[dim].values for dim in rest} | {SOURCE: np.array(labels, object)}
    return xr.DataArray(data.values.reshape(*data.shape[: len(rest)], -1), coords)


def _sources(result: xr.Dataset, prefix: str) -> xr.DataArray:
    """Over all ages, the part of mortality in each state or of each cause, and of each move."""
    dying = summed(result[f"{prefix}_mortality"], AGE).compute()
    if CAUSE in dying.dims:
        found = [_along_sources(summed(dying, ORIGIN), CAUSE, name="Mortality: {}")]
    elif ORIGIN in dying.dims:
        found = [_along_sources(dying, ORIGIN, name="Mortality in {}")]
    else:
        found = [_along_sources(dying, name="Mortality")]
    if (moves := result.get(f"{prefix}_moves")) is not None:
        moves = _along_sources(summed(moves, AGE).compute(), *MATRIX, name="{} to {}")
        between = result[ORIGIN].values[:, None] != result[DESTINATION].values
        found.append(moves.isel({SOURCE: between.ravel()}))
    if "from_start" in result and (result["from_start"] != 0).any():
        found.append(_along_sources(result["from_start"].compute(), name="Starting mix"))
    return xr.concat(xr.broadcast(*found, exclude=[SOURCE]), SOURCE)


def _largest(sources: xr.DataArray) -> xr.DataArray:
    """The largest sources first, and then the rest together."""
    sizes = abs(sources).sum([dim for dim in sources.dims if dim != SOURCE]).values
    order = np.argsort(-sizes, kind="stable")
    order = order[: max(np.count_nonzero(sizes), 1)]
    if len(order) <= MOST_SOURCES + 1:
        return sources.isel({SOURCE: order})
    rest = summed(sources.isel({SOURCE: order[MOST_SOURCES:]}), SOURCE)
    label = unlike(f"{len(order) - MOST_SOURCES:,} others together", sources[SOURCE].values)
    parts = [sources.isel({SOURCE: order[:MOST_SOURCES]}), rest.expand_dims({SOURCE: [label]})]
    return xr.concat(parts, SOURCE)


def _by_age(result: xr.Dataset, prefix: str) -> xr.DataArray:
    """Mortality, or its causes, and all moves; in groups of five years if there are many ages."""
    dying = summed(result[f"{prefix}_mortality"], ORIGIN).compute()
    if 1 < dying.sizes.get(CAUSE, 1) < MOST_LAYERS:
        found = [_along_sources(dying, CAUSE, name="Mortality: {}")]
    else:
        found = [_along_sources(summed(dying, CAUSE), name="Mortality")]
    if (moves := result.get(f"{prefix}_moves")) is not None:
        found.append(_along_sources(summed(moves, *MATRIX).compute(), name="Moves"))
    layers = xr.concat(xr.broadcast(*found, exclude=[SOURCE]), SOURCE)
    return _grouped(layers, result[AGE])


def _grouped(layers: xr.DataArray, groups: xr.DataArray) -> xr.DataArray:
    """Sums over five years of age, if there are many `groups`."""
    ages, widths = groups.values.astype(float), age_widths(groups, gaps=True)
    firsts = np.flatnonzero(np.diff(ages // 5, prepend=-1) != 0)
    if len(ages) <= MOST_AGES:
        firsts = np.arange(len(ages))
    sums = np.add.reduceat(layers.values, firsts, axis=layers.get_axis_num(AGE))
    layers = layers.isel({AGE: firsts}).copy(data=sums)
    return with_ages(layers, ages[firsts], np.add.reduceat(widths, firsts))


def _signed(value: float | xr.DataArray) -> str:
    return "+" * (float(value) > 0) + number(value, 2 if abs(float(value)) >= 0.1 else None)


def _named(label: str) -> str:
    """A source in a sentence."""
    if label == "Starting mix":
        return "the starting mix"
    if label == "Mortality" or label.startswith(("Mortality: ", "Mortality in ")):
        return label.replace("Mortality: ", "mortality from ").replace("Mortality", "mortality", 1)
    return f"moves from {label}"


def _say_sources(sources: xr.DataArray, lead: str, whole: float = 0) -> str:
    """The largest source, in the direction of any `whole`, and the largest of the other sign."""
    sources = central(default_view(sources, SOURCE)[0])
    if sources.sizes[SOURCE] < 2 or not abs(sources).max() > 0:
        return ""
    ends = [extreme(sources, highest=side) for side in (True, False)]
    (size, first), (other, second) = sorted(ends, key=lambda x: (-x[0] * whole, -abs(x[0])))
    text = f"{lead} {_named(first[SOURCE])} ({_signed(size)} years)"
    if size * other < -1e-9 * size**2:
        text += (
            f"; the largest the other way is that of {_named(second[SOURCE])} ({_signed(other)})"
        )
    return f"{text}."


def _say_age(layers: xr.DataArray, whole: float, lead: str) -> tuple[str, dict[str, str]]:
    """The age group that does most in the direction of the `whole`."""
    by_age = with_age_names(central(default_view(layers, AGE)[0]))
    size, place = extreme(by_age * np.sign(whole), highest=True)
    if by_age.sizes[AGE] < 2 or not size > 0:
        return "", {}
    years = _signed(by_age.sel({AGE: place[AGE]}))
    return f"{lead} {place[AGE]} ({years} years).", {"Age group that adds most": place[AGE]}


def _say_range(values: xr.DataArray, what: str) -> str:
    """Where there are further dimensions, the answer is of one case. This is of all."""
    if (values := central(values)).count() < 2:
        return ""
    (low, first), (high, last) = (extreme(values, highest=side) for side in (False, True))
    cases = "known cases" if values.isnull().any() else "cases"
    return (
        f"Over the {int(values.count()):,} {cases}, {what} runs from {number(low, 2)} years "
        f"({where(first)}) to {number(high, 2)} ({where(last)})."
    )


def difference_tables(parts: xr.Dataset, pair: Sequence[str]) -> list[Table | ArrayTable]:
    """The tables of the summary, with the two tables' own names."""
    title = f"{measure_title(parts)}: {pair[1]} less {pair[0]}"
    if parts.chunks:  # Too large to hold, so only its smallest results are shown.
        years = ArrayTable(title, parts[["first", "second", "difference"]], 3, name="difference")
        ages = ArrayTable("Years from each age", parts["by_age"], 3, notes=[title], name="by age")
        return [years, ages]
    main, *rest = tables_of(parts)
    names = {
        f"{old}{side}": f"{unlike(new, main.cells.columns)}{side}"
        for old, new in zip(("first", "second"), pair, strict=True)
        for side in ("", " lower", " upper")
    }
    numbers, cells = (x.rename(columns=names) for x in (main.numbers, main.cells))
    title += f", median of {parts.sizes.get(DRAW, 0):,} draws" * (parts.sizes.get(DRAW, 1) > 1)
    return [replace(main, title=title, numbers=numbers, cells=cells), *rest]


def tell_difference(
    page: Page, parts: xr.Dataset, pair: Sequence[str], which: Expectancy, scheme: str
) -> None:
    """Of a result of `decompose_difference`, between the tables that `pair` names."""
    page.title = f"Why the expectancy differs: {pair[1]} against {pair[0]}"
    gaps, view = default_view(parts["difference"].compute())
    first, second = (number(central(default_view(parts[x])[0]), 2) for x in ("first", "second"))
    sources, layers, gap = _sources(parts, "from"), _by_age(parts, "from"), float(central(gaps))
    spread = ""
    if gaps.sizes.get(DRAW, 1) > 1:
        low, high = np.quantile(gaps, [0.025, 0.975], method="median_unbiased")
        spread = f" (95% interval {_signed(low)} to {_signed(high)})"
    age, figures = _say_age(summed(layers, SOURCE), gap, "The age group that adds most to it is")
    page.answer(
        f"On average, the {measure_of(parts)}{view} are {first} for {pair[0]} and {second} for "
        f"{pair[1]}: a difference of {_signed(gap)}{spread}.",
        _say_sources(sources, "The largest part in that direction is that of", gap),
        age,
        _say_range(parts["difference"], "the difference"),
        figures={
            f"Years expected: {pair[0]}{view}": first,
            f"Years expected: {pair[1]}{view}": second,
            f"Difference in years{view}": _signed(gap),
        }
        | {f"{caption}{view}": text for caption, text in figures.items()},
    )
    axis = f"Years, {pair[1]} less {pair[0]}"
    if sources.sizes[SOURCE] > 1:
        title = "Where the difference comes from"
        page.add(charts.bars(title, _largest(sources), SOURCE, axis), lead=True)
    page.add(charts.bars("The difference by age", layers, AGE, axis, series=SOURCE), lead=True)
    page.explain(
        "The difference between the two life tables is split into parts that add up to it.",
        SCHEMES[scheme],
        "Rates act together, so another way of splitting would give somewhat different parts. "
        "The parts are an accounting: they do not show why the rates differ.",
    )
    which.explain(page, parts)


def sensitivity_tables(slopes: xr.Dataset, *, relative: bool) -> list[ArrayTable]:
    """The expectancy, and what a rise at every age adds to it."""
    years, (step, rise) = slopes["expectancy"].rename("years"), RISES[relative]
    tables = [ArrayTable(measure_title(slopes), years, 3, name="Years expected")]
    for name, what in (("to_moves", "a move"), ("to_mortality", "mortality")):
        if name in slopes:
            title = f"Years gained if {what} rises by {rise} at every age"
            gains = (summed(slopes[name], AGE) * step).rename("years")
            notes = [
                f"Of the {measure_of(slopes)}.",
                "To first order: from the derivatives, which hold for small changes.",
            ]
            tables.append(ArrayTable(title, gains, notes=notes, name=f"rise in {what}"))
    return tables


def _per_year(layers: xr.DataArray, groups: xr.DataArray, *, once: bool) -> xr.DataArray:
    """The effects for one year of age, in the groups that have a width.

    A rise in a rate acts in every year of its group, but one added to a probability only `once`.
    """
    widths = age_widths(groups, gaps=True)
    years = _grouped(groups.copy(data=np.ones(len(widths)) if once else widths), groups)
    closed = np.isfinite(age_widths(layers[AGE], gaps=True))
    spans = age_widths(layers[AGE], gaps=True)[closed]
    return with_ages((layers / years).isel({AGE: closed}), layers[AGE].values[closed], spans)


def _dying(layers: xr.DataArray) -> xr.DataArray:
    return summed(layers.isel({SOURCE: layers[SOURCE].values != "Moves"}), SOURCE)


def tell_sensitivities(
    page: Page, slopes: xr.Dataset, which: Expectancy, *, relative: bool
) -> None:
    """Of a result of `expectancy_sensitivity`."""
    page.title = "What the expectancy responds to"
    years, view = default_view(slopes["expectancy"].compute())
    step, rise = RISES[relative]
    sources, layers = _sources(slopes, "to") * step, _by_age(slopes, "to")
    layers = layers.copy(data=layers.values * step)
    kind = "probability" if which.of_probabilities else "rate"
    change = float(central(default_view(summed(_dying(layers), AGE))[0]))
    loss = _signed(change)
    effect = _say_sources(sources, f"If one {kind} rises so, the largest effect is that of")
    widths = age_widths(layers[AGE], gaps=True)
    is_open, age, yearly = bool(np.isinf(widths[-1])), "", None
    if len(widths) - is_open > 1:
        yearly = _per_year(layers, slopes[AGE], once=which.of_probabilities and not relative)
        below = f" below {layers[AGE].values[-1]:g}" * is_open
        lead = f"Per year of age{below}, mortality matters most at age"
        age, _ = _say_age(_dying(yearly), change, lead)
    page.answer(
        f"On average, the {measure_of(slopes)}{view} are {number(central(years), 2)}.",
        f"A rise of {rise} in every {kind} of dying changes that by about {loss} years.",
        effect or age,
        _say_range(slopes["expectancy"], "the expectancy"),
        figures={
            f"Years expected{view}": number(central(years), 2),
            f"Years gained if mortality rises by {rise}{view}": f"about {loss}",
        },
    )
    axis = f"Years gained from a rise of {rise}"
    if sources.sizes[SOURCE] > 1:
        title = f"The effect of a rise of {rise} at every age"
        page.add(charts.bars(title, _largest(sources), SOURCE, axis), lead=True)
    notes = []
    if yearly is not None and np.ptp(widths[np.isfinite(widths)]) > 1e-6:
        title = f"Per year of age, the effect of a rise of {rise}"
        left = ["The open age group has no width, and is left out."] * is_open
        page.add(charts.bars(title, yearly, AGE, axis, series=SOURCE, notes=left), lead=True)
    if len({*widths.round(6)}) > 1:
        notes = ["The groups differ in width, so their bars do not compare like with like."]
    title = f"The effect of a rise of {rise} in one age group"
    page.add(charts.bars(title, layers, AGE, axis, series=SOURCE, notes=notes), lead=True)
    page.explain(
        f"The effects come from the exact derivative with respect to each {kind}.",
        f"A rise of 1% multiplies a {kind} by 1.01."
        if relative
        else f"A rise of {rise}, or 1 in 10,000, is added to a {kind}, whatever its size.",
        "Derivatives hold for small changes, with all else as it is. The effect of a large change "
        "is not in proportion.",
    )
    which.explain(page, slopes)
