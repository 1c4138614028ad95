"""What a report says of a forecast of flows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from multistate.labels.names import AGE, DRAW, MATRIX, SCENARIO, STATE, YEAR
from multistate.projection.flows import as_history
from multistate.projection.recipes import FEWEST_TABLES, Recipe, as_recipe
from multistate.report.array_tables import ArrayTable
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.pages.parts import as_label
from multistate.report.stories.flow_story import (
    answer_flows,
    between_regions,
    count_decimals,
    count_regions,
    draw_flows,
    gains_and_losses,
    headline,
    note_unknown,
    ranked,
)
from multistate.report.stories.phrases import central, extreme, joined, percent, persons
from multistate.report.totals import with_totals

DIRECTION = "direction"
COMPONENTS = {
    "T": "the total",
    "O": "the origins' shares",
    "D": "the destinations' shares",
    "A": "the age groups' shares",
    "OD": "the ties between regions",
    "OA": "the ages of each origin",
    "DA": "the ages of each destination",
    "ODA": "the ages of each flow",
}
TRENDS = {
    "auto": "Forecast from a weighted mean of the past, with any lasting trend",
    "linear": "Continued along a straight line through the past, but not below 0",
    "damped": "Continued along a trend of which each interval keeps {damping}",
    "reverting": "Moved 15% of the way back to the past mean, at a pace that fades",
    "given": "Given for this run, and not forecast",
    "constant": "Held as last observed",
}


def forecast_table(projected: xr.DataArray) -> ArrayTable:
    """The forecast flows, with all ages and both sexes first."""
    decimals = count_decimals(projected)
    flows = projected.sortby(YEAR)
    return ArrayTable("Forecast flows", flows, decimals, amounts=True, name="forecast")


def after_last(past: xr.DataArray, future: xr.DataArray) -> xr.DataArray:
    """`future` on the years of both, starting from the last observed value so as to draw a line."""
    years = np.union1d(past[YEAR], future[YEAR])
    whole, last = future.reindex({YEAR: years}), past[YEAR].values[-1]
    if last in future[YEAR].values:
        return whole
    return whole.where(whole[YEAR] != last, past.sel({YEAR: last}, drop=True))


def _compare_with_last(page: Page, history: xr.DataArray, projected: xr.DataArray) -> None:
    now = headline(projected, *MATRIX)[0].compute()
    # The same label first in both, and only the flows that both know.
    shared = {dim: projected[dim].values for dim in history.dims if dim not in (YEAR, DRAW)}
    then = headline(history.sel(shared), *MATRIX)[0].compute()
    known = now.notnull() & then.notnull()
    after, before = (between_regions(x.where(known, 0)).sum(MATRIX) for x in (now, then))
    change, year = float(central(after / before)) - 1, as_label(history[YEAR].values[-1])
    if np.isfinite(change):
        which = " on the routes known in both years" * bool(between_regions(~known).any())
        side = f"{percent(abs(change))} {'higher' if change > 0 else 'lower'}"
        page.answer(
            f"In {year}, the last year observed, there were {persons(central(before))}",
            f"moves{which}; the forecast is {side if abs(change) >= 5e-5 else 'the same'}.",
        )


def _compare_scenarios(page: Page, projected: xr.DataArray) -> None:
    shown, view = headline(projected, SCENARIO, *MATRIX)
    totals = central(between_regions(shown).sum(MATRIX))
    (low, first), (high, last) = (extreme(totals, highest=side) for side in (False, True))
    if high - low > 1e-9 * high:
        page.sentences[-1] += (
            f" The scenarios{view} range from {persons(low)} moves ({first[SCENARIO]}) to "
            f"{persons(high)} ({last[SCENARIO]})."
        )


def _by_region(flows: xr.DataArray) -> xr.Dataset:
    """Arrivals, departures and net migration at all ages, after those of all regions."""
    whole = with_totals(flows)
    whole = whole.isel({AGE: 0}, drop=True) if AGE in whole.dims else whole
    return gains_and_losses(whole).compute()


def _draw_years(page: Page, history: xr.DataArray, projected: xr.DataArray) -> None:
    past, future = _by_region(history).map(central), _by_region(projected)
    notes = ["Dots are observed, and lines are forecast.", *note_unknown(past["net_migration"])]
    several = projected.sizes.get(SCENARIO, 0) > 1
    if not several:
        last = past["net_migration"].isel({YEAR: -1}, drop=True)
        final = future["net_migration"].isel({YEAR: -1}, drop=True)
        years = [as_label(x[YEAR].values[-1]) for x in (past, future)]
        pair = xr.concat(xr.broadcast(last, final), "when").assign_coords(
            when=[f"{years[0]}, observed", f"{years[1]}, forecast"]
        )
        title, axis = "Net migration, observed and forecast", "Arrivals less departures"
        chart = charts.dots(
            title, ranked(pair), STATE, axis, series="when", notes=note_unknown(pair)
        )
        page.add(chart, lead=True)
    gross = [with_totals(x[["arrivals", "departures"]], [STATE]) for x in (past, future)]
    both = [x.to_dataarray(DIRECTION) for x in gross]
    for title, (before, after), more in (
        ("Arrivals and departures by year", both, ["For all regions together the two are equal."]),
        ("Net migration by year", [past["net_migration"], future["net_migration"]], []),
    ):
        line, series = after_last(before, after), SCENARIO if several else DIRECTION
        chart = charts.lines(
            title, line, YEAR, "Moves", series=series, observed=before, notes=[*notes, *more]
        )
        page.add(chart, lead=True)


def _rules(recipe: Recipe, tables: int) -> dict[str, list[str]]:
    """The components that follow each rule, in words."""
    trends = recipe.trends if tables >= FEWEST_TABLES else recipe.cautious
    rules: dict[str, list[str]] = {}
    for name in recipe.terms:
        rule = "given" if name in recipe.values else trends.get(name, "constant")
        rules.setdefault(rule, []).append(COMPONENTS[name])
    return rules


def explain_recipe(page: Page, flows: xr.DataArray, options: Mapping[str, Any]) -> None:
    """How the options of `project_flows` made a forecast from this history."""
    history = as_history(flows)
    recipe = as_recipe(history, **options)
    years = [as_label(year) for year in recipe.within_window(history)[YEAR].values]
    rules = _rules(recipe, len(years))
    used = f"the {len(years)} tables from {years[0]} to {years[-1]}"
    page.explain(
        f"The forecast rests on {used if len(years) > 1 else f'the table of {years[0]}'}.",
        "A table is taken apart into its total, the shares of origins and destinations, and the",
        "ties that remain, and these are forecast and multiplied together again (Raymer, Bonaguidi",
        "and Valentini 2005).",
        *(
            f"{words.format(damping=percent(recipe.damping))}: {joined(rules[rule], most=8)}."
            for rule, words in TRENDS.items()
            if rule in rules
        ),
    )
    matched = [COMPONENTS[name] for name in recipe.match if name != "T"]
    page.explain(
        "The weights follow the noise that is found in the last 20 tables: a steady register is "
        "followed closely, and small or erratic counts are averaged over more years."
        * ("auto" in rules),
        f"The result is scaled to agree with {joined(matched)}."
        * bool(matched and not (recipe.adapts_whole and "auto" in rules)),
        "The total includes the counts within a region."
        * bool((history.fillna(0) != between_regions(history).fillna(0)).any()),
        "The forecast knows only past flows, and nothing of the population, economy or policy.",
    )


def tell_forecast(
    page: Page, flows: xr.DataArray, projected: xr.DataArray, options: Mapping[str, Any]
) -> None:
    """Of the flows `projected` from the history `flows`, with the options of `project_flows`."""
    history, projected = as_history(flows), projected.sortby(YEAR)
    final = as_label(projected[YEAR].values[-1])
    page.title = f"Migration between {count_regions(flows)}, forecast to {final}"
    answer_flows(page, projected, "moves", opening="The forecast is for")
    _compare_with_last(page, history, projected)
    recipe = as_recipe(history, **options)
    if "T" in recipe.values:
        page.sentences[-1] += " The table's total was given, and not forecast."
    elif "T" not in recipe.trends and recipe.match:
        page.sentences[-1] += (
            " The table's total is assumed not to change: only its pattern is forecast."
        )
    if projected.sizes.get(SCENARIO, 0) > 1:
        _compare_scenarios(page, projected)
    _draw_years(page, history, projected)
    page.add_heading("The forecast table")
    draw_flows(page, projected, "moves", years=False)
    explain_recipe(page, flows, options)
