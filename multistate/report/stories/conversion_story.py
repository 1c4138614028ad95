"""What a report says of converted counts, rates and probabilities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from multistate.labels.ages import age_widths, has_numeric_ages
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, STATE
from multistate.report.array_tables import ArrayTable
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.pages.pictures import picture
from multistate.report.palette import PALETTE
from multistate.report.stories.flow_story import MOST_PICTURED, between_regions, default_view
from multistate.report.stories.phrases import (
    central,
    extreme,
    joined,
    number,
    percent,
    persons,
    where,
)
from multistate.report.totals import with_age_names, with_totals

KINDS = {
    "moves": "counts of moves",
    "rates": "yearly rates of moving",
    "transitions": "counts of people by where they lived at two dates",
    "probabilities": "chances of living in each region after an interval",
    "frequencies": "the shares of people who move never, once or more often",
}
AGES = {
    "start": "at the start of the interval",
    "end": "at the end of the interval",
    "move": "at the move",
}
SHARES = {
    "never": "Never move",
    "once": "Move once",
    "returned": "Move and return",
    "onward": "Move on",
}


def years_in_words(years: float) -> str:
    """As "one year" or "5 years". NaN stands for an interval that was not given."""
    if np.isnan(years):
        return "the table’s interval"
    return "one year" if years == 1 else f"{years:g} years"


def _answer_range(page: Page, what: str, shares: xr.DataArray) -> None:
    (low, least), (high, most) = (extreme(central(shares), highest=x) for x in (False, True))
    if percent(low) == percent(high):
        page.answer(f"{what} is {percent(low)}.", figures={what: percent(low)})
        return
    page.answer(
        f"{what} ranges from {percent(low)} ({where(least)}) to {percent(high)} ({where(most)}).",
        figures={f"Lowest: {where(least)}": percent(low), f"Highest: {where(most)}": percent(high)},
    )


def _over_all_ages(page: Page, rates: xr.DataArray, leaving: xr.DataArray) -> None:
    """Rates times the widths of their groups add up to moves per person. An open group has none."""
    widths = xr.DataArray(age_widths(rates[AGE], gaps=True), {AGE: rates[AGE].values})
    closed = np.isfinite(widths.values)

    def moves(values: xr.DataArray) -> xr.DataArray:
        return (values * widths).isel({AGE: closed}).sum(AGE, skipna=False).rename("moves")

    starts = widths[AGE].values[closed]
    span = f"from age {starts[0]:g} to {starts[-1] + widths.values[closed][-1]:g}"
    if not np.isclose(starts[-1] - starts[0], widths.values[closed][:-1].sum()):
        span = "at the given ages"
    lifetime = moves(leaving)
    (low, least), (high, most) = (extreme(central(lifetime), highest=x) for x in (False, True))
    if not np.isnan(low):
        amount = f"{number(low, 2)} moves per person"
        if number(low, 2) != number(high, 2):
            amount = f"between {amount} ({where(least)}) and {number(high, 2)} ({where(most)})"
        page.answer(f"Added up {span}, the rates of leaving come to {amount}.")
    note = "The gross migraproduction rate: the moves of one who always had that origin's rates."
    title = f"Moves per person, added up {span}"
    if (rows := next((dim for dim in (ORIGIN, STATE) if dim in lifetime.dims), None)) is not None:
        page.add(charts.bars(title, lifetime, rows, "Moves out, per person", notes=[note]))
    if {*MATRIX} <= {*rates.dims}:
        page.add_table(ArrayTable(title, moves(rates), 3))


def tell_intensities(page: Page, values: xr.DataArray, years: float | None) -> None:
    """Yearly rates if `years` is None, and otherwise probabilities over so many years."""
    matrix = {*MATRIX} <= {*values.dims}
    leaving = (
        between_regions(values).sum(DESTINATION, skipna=False) if matrix else values
    ).compute()
    what, axis = "The yearly rate of leaving", "Moves per 100 persons a year"
    if years is not None:
        what, axis = f"The chance of living elsewhere after {years_in_words(years)}", "Per cent"
    region = next((dim for dim in (ORIGIN, STATE) if dim in leaving.dims), None)
    if leaving.sizes.get(AGE, 0) > 1 and has_numeric_ages(leaving):
        leaving = leaving.sortby(AGE)
        peak, at = extreme(central(with_age_names(leaving)), highest=True)
        if at:
            page.answer(
                f"{what} is highest for {where(at)}, at {percent(peak)}.",
                figures={f"{what} at its highest: {where(at)}": percent(peak)},
            )
        series = region if leaving.sizes.get(region, 1) <= len(PALETTE) else None
        page.add(
            charts.lines(f"{what}, by age", 100 * leaving, AGE, axis, series=series), lead=True
        )
        if years is None:
            _over_all_ages(page, values.sortby(AGE), leaving)
        return
    _answer_range(page, what, with_age_names(leaving))
    if region is not None:
        page.add(charts.bars(what, 100 * leaving, region, axis), lead=True)
    if matrix and 1 < values.sizes[ORIGIN] <= MOST_PICTURED:
        name = "moves per person-year" if years is None else "probability"
        page.add(
            picture(
                "From each region to each other",
                values.rename(name),
                lambda plot, one: plot.flow_heatmap(one),
                *MATRIX,
            )
        )


def tell_frequencies(page: Page, shares: xr.Dataset, years: float) -> None:
    """The shares that move never, once, back and onward."""
    span = years_in_words(years)
    _answer_range(page, f"The share who move within {span}", with_age_names(1 - shares["never"]))
    moving = shares[list(SHARES)[1:]].rename_vars({k: SHARES[k] for k in list(SHARES)[1:]})
    stacked = 100 * moving.to_dataarray("history")
    title = f"Who moves within {span}, by the region in which they start"
    page.add(charts.bars(title, stacked, STATE, "Per cent", series="history"), lead=True)


def tell_counts(page: Page, counts: xr.DataArray, unit: str) -> None:
    """Counts that are not by origin and destination."""
    region = next((dim for dim in (ORIGIN, STATE) if dim in counts.dims), "")
    totals = with_totals(counts)
    shown, view = default_view(totals, region)
    whole = persons(central(shown.sum(region, skipna=False) if region else shown))
    page.answer(f"The table holds {whole} {unit}{view}.", figures={unit.capitalize(): whole})
    if region:
        page.add(charts.bars(unit.capitalize(), totals, region, unit.capitalize()), lead=True)


def tell_shares(page: Page, shares: xr.DataArray, question: str) -> None:
    """The answers to another question of a census than where people lived before."""
    value, at = extreme(
        central(with_age_names(between_regions(shares) if DESTINATION in shares.dims else shares)),
        highest=True,
    )
    page.answer(
        f"These are the shares that a census would find with the question of {question}.",
        f"The largest share of movers is {percent(value)} ({where(at)})." * bool(at),
    )
    if {*MATRIX} <= {*shares.dims} and shares.sizes[ORIGIN] <= MOST_PICTURED:
        chart = picture("Shares", shares, lambda plot, one: plot.flow_heatmap(one), *MATRIX)
        page.add(chart, lead=True)
    elif STATE in shares.dims:
        title = "Residents who arrived within the interval"
        page.add(charts.bars(title, 100 * shares, STATE, "Per cent"), lead=True)


def further_steps(options: Mapping[str, Any]) -> list[str]:
    """A sentence for each of the command's options that regroups, selects or samples."""
    merged = [text.replace("=", " from ", 1).replace(",", ", ") for text in options["merge"]]
    starts = [f"{age:g}" for age in options["ages"] or ()]
    steps = {
        "annual": "Moves by month or quarter were added into years.",
        "split_ages": "The age groups were split smoothly into single years.",
        "merge": f"Regions were merged: {'; '.join(merged)}. Moves within one no longer count.",
        "ages": f"Ages were merged into groups that start at {joined(starts, 30)}.",
        "over": f"People were pooled over {joined(options['over'] or ())}.",
        "chain": "One-year chances were multiplied together along each cohort's ages.",
        "mortality": "People may also die within the interval, at the given rates.",
        "stay": f"The given moves count only stays of {options['stay']:g} years or more.",
        "to_stay": f"The result counts only stays of {options['to_stay']:g} years or more.",
        "exact": "The intervals are exact ones for chance in the counts, and for nothing else.",
        "draws": f"Intervals come from {options['draws']} draws, of the counts as chance might "
        "have made them or of the model. They show no errors of coverage or reporting.",
    }
    return [sentence for name, sentence in steps.items() if options[name]]


def explain_conversion(
    page: Page,
    kinds: tuple[str, str],
    years: tuple[float | None, float | None],
    ages: tuple[str | None, str | None],
    *,
    method: str | None,
    modelled: bool,
    steps: Sequence[str] = (),
) -> None:
    """Each pair is of the table and of the result. `method` is how rates act, if they do.

    `steps` are sentences on what else was done.
    """
    given, made = (
        KINDS[kind] + (f", over {years_in_words(span)}" if span and kind != "rates" else "")
        for kind, span in zip(kinds, years, strict=True)
    )
    page.title = KINDS[kinds[1]].capitalize()
    page.explain(
        f"The table holds {given}.",
        f"It was converted to {made}." * (made != given),
        *steps,
        "Rates are taken to be constant over the interval, so that the chances are their matrix "
        "exponential." * (method == "exponential"),
        "Moves are taken to be spread evenly over the interval." * (method == "linear"),
        "The next move is taken not to depend on earlier ones (the Markov assumption). As people "
        "do go back, a long interval then gives too few yearly moves, and yearly moves give too "
        "many migrants over a long interval." * bool(method and not modelled),
    )
    if ages[1] is not None:
        page.explain(
            f"Ages in the result are those {AGES[ages[1]]}.",
            f"They were converted from ages {AGES[ages[0]]}."
            if ages[0] not in (None, ages[1])
            else "",
        )
