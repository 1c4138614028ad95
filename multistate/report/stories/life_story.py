"""What a report says of an ordinary or multistate life table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from multistate.labels.ages import age_widths
from multistate.labels.names import AGE, DESTINATION, DRAW, ORIGIN, SEX, STATE, YEAR, other_dims
from multistate.report.array_tables import MOST_CELLS, ArrayTable, first_labels
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.palette import PALETTE
from multistate.report.printer import Table
from multistate.report.stories.phrases import (
    central,
    counted,
    extreme,
    number,
    percent,
    where,
)
from multistate.report.summaries import tables_of
from multistate.report.tabulation import unlike

MOST_DRAWN = 20_000_000  # The values of a variable, over all draws, that are summarised.
DYING = {
    "deaths": "Deaths over the mean population give the death rates.",
    "mortality": "The death rates are given.",
    "death_probabilities": "The chance of dying in each age group is given.",
    "survivors": "The survivors to each age are given.",
}
MOVING = {
    "moves": "Moves over the mean population give the yearly rates of moving.",
    "rates": "The yearly rates of moving are given.",
    "transitions": "A census's table of where people lived at two dates gives the rates of moving.",
    "probabilities": "The chances of living in each region after an interval are given.",
}
WITHIN_GROUPS = {
    "exponential": "Rates are taken to be constant within each age group.",
    "linear": "Deaths and moves are taken to be spread evenly within each age group.",
    "midpoint": "Deaths and moves are taken to happen in the middle of each age group.",
}


def expectancy_name(table: xr.Dataset) -> str:
    """What the first expectancy is: with a closed last group, it is not that of a whole life."""
    first, end = float(table[AGE][0]), float(table[AGE][-1] + age_widths(table[AGE])[-1])
    if np.isinf(end):
        return f"Life expectancy at age {first:g}"
    return f"Life expectancy from age {first:g} up to age {end:g} only"


def _first(table: xr.Dataset) -> xr.DataArray:
    return table["life_expectancy"].isel({AGE: 0}, drop=True).compute()


def expectancy_table(table: xr.Dataset, level: float) -> ArrayTable:
    """The expectancies at the first age; in a multistate table, by state and in total."""
    first, title = _first(table), expectancy_name(table)
    if DESTINATION not in first.dims:
        return ArrayTable(f"{title}, without migration", first, 2, level=level, name="expectancy")
    labels = first[DESTINATION].values.astype(str).astype(object)
    whole = first.sum(DESTINATION, skipna=False).expand_dims(
        {DESTINATION: [unlike("total", labels)]}
    )
    years = xr.concat([whole, first.assign_coords({DESTINATION: labels})], DESTINATION)
    title += ", by where people start and live"
    return ArrayTable(title, years, 2, level=level, name="expectancy")


def first_tables(table: xr.Dataset, level: float, cells: int = MOST_CELLS) -> list[Table]:
    """The summary's tables, for as many origins, sexes and so on as fit in so many cells each."""
    years = table["life_expectancy"]
    each, draws = years.sizes[AGE] * years.sizes.get(DESTINATION, 5), years.sizes.get(DRAW, 1)
    dims = [d for d in table.dims if d not in (AGE, DESTINATION, DRAW)]
    dims.sort(key=lambda dim: dim != ORIGIN)
    part, note = first_labels(table, [(dims, max(min(cells, MOST_DRAWN // draws) // each, 1))])
    tables = tables_of(part, level if DRAW in table.dims else 0.95)
    return [replace(one, notes=(*one.notes, *filter(None, [note]))) for one in tables]


def _range(values: xr.DataArray, write: Any) -> str:
    """As "is 81.2" or "ranges from 78.0 (North) to 82.1 (South)"."""
    (low, least), (high, most) = (extreme(values, highest=side) for side in (False, True))
    if write(low) == write(high):
        return f"is {write(low)}"
    return f"ranges from {write(low)} ({where(least)}) to {write(high)} ({where(most)})"


def _years(value: float) -> str:
    return f"{number(value, 1)} years"


def _answer(page: Page, table: xr.Dataset) -> None:
    first, name = _first(table), expectancy_name(table)
    whole = first.sum(DESTINATION, skipna=False) if DESTINATION in first.dims else first
    life = central(whole)
    sentences = [f"{name} {_range(life, _years)}."]
    (low, least), (high, most) = (extreme(life, highest=side) for side in (False, True))
    figures = {name: _years(low)}
    if _years(low) != _years(high):
        figures = {
            f"Shortest: {where(least)}": _years(low),
            f"Longest: {where(most)}": _years(high),
        }
    if first.sizes.get(DESTINATION, 1) > 1:
        at_home = first.where(first[ORIGIN] == first[DESTINATION], 0).sum(DESTINATION, skipna=False)
        share = central(at_home / whole)
        sentences += [
            "Each figure is by where people start, wherever they go on to be.",
            f"The share of those years spent where they started {_range(share, percent)}.",
        ]
        for word, side in (("Least", False), ("Most", True)):
            value, labels = extreme(share, highest=side)
            figures[f"{word} time spent where they started: {where(labels)}"] = percent(value)
    if "years_without" in table:
        free = central(table["years_without"].dropna(AGE, how="all").isel({AGE: 0}))
        age = float(free[AGE])
        sentences.append(
            f"At age {age:g}, the time to be lived without the condition {_range(free, _years)}."
        )
    if "between" in table.attrs and "time_in_state" in table:
        within = table["time_in_state"].isel({AGE: 0}, drop=True)
        within = within.sum(DESTINATION, skipna=False) if DESTINATION in within.dims else within
        discounted = ", discounted," * ("discount" in table.attrs)
        sentences.append(
            f"The time to be lived between ages {table.attrs['between']}{discounted} "
            f"{_range(central(within), _years)}."
        )
    if unknown := int(life.isnull().sum()):
        sentences.append(f"{counted(unknown, 'figure')} cannot be told, as an input is unknown.")
    page.answer(*sentences, figures=figures)


def _draw_multistate(page: Page, table: xr.Dataset) -> None:
    first = _first(table)
    if first.sizes[DESTINATION] > len(PALETTE):
        home = first[ORIGIN] == first[DESTINATION]
        parts = [first.where(side, 0).sum(DESTINATION, skipna=False) for side in (home, ~home)]
        first = xr.concat(parts, DESTINATION).assign_coords(
            {DESTINATION: ["At the origin", "Elsewhere"]}
        )
    title = f"{expectancy_name(table)}: where the years are spent, by origin"
    page.add(charts.bars(title, first, ORIGIN, "Years", series=DESTINATION), lead=True)
    if "survivors" in table and table["survivors"].size <= MOST_DRAWN:
        alive = table["survivors"].compute()
        alive = 100 * alive / alive.isel({AGE: 0}, drop=True).sum(DESTINATION, skipna=False)
        title = "Where those who start in one origin are at each age"
        page.add(charts.areas(title, alive, AGE, "Per cent of the cohort", series=DESTINATION))


def _draw_ordinary(page: Page, table: xr.Dataset, level: float) -> None:
    first = _first(table)
    dims = sorted(map(str, other_dims(first, DRAW)), key=lambda dim: first.sizes[dim])
    dims = [dim for dim in dims if first.sizes[dim] > 1]
    series = dims[0] if dims and first.sizes[dims[0]] <= len(PALETTE) else None
    if dims and (len(dims) > 1 or first.sizes[dims[0]] > 2):
        rows = STATE if STATE in dims else dims[-1]
        beside = next((d for d in dims if d != rows and first.sizes[d] <= 3), None)
        chart = charts.dots(
            expectancy_name(table), first, rows, "Years", series=beside, from_zero=False
        )
        page.add(chart, lead=True)
    how: dict[str, Any] = {"series": series, "exact_ages": True, "level": level}
    if "survivors" in table:
        alive = 100 * table["survivors"] / table["survivors"].isel({AGE: 0}, drop=True)
        page.add(charts.lines("Survivors to each age", alive, AGE, "Per cent", **how), lead=True)
    years = table["life_expectancy"]
    page.add(charts.lines("Years left at each age", years, AGE, "Years", **how), lead=True)


def tell_life_table(page: Page, table: xr.Dataset, level: float = 0.95) -> None:
    """How long people live and where, and then the detail."""
    page.title = "Multistate life table" if DESTINATION in table.dims else "Life table"
    _answer(page, table)
    draw_life_table(page, table, level)


def draw_life_table(page: Page, table: xr.Dataset, level: float = 0.95) -> None:
    """Its charts, and the whole table."""
    first = _first(table)
    if first.sizes.get(YEAR, 1) > 2 and first[YEAR].dtype.kind in "iuf":
        whole = first.sum(DESTINATION, skipna=False) if DESTINATION in first.dims else first
        series = SEX if SEX in whole.dims else ORIGIN if ORIGIN in whole.dims else STATE
        title = f"{expectancy_name(table)}, by year"
        trend = charts.lines(
            title, whole, YEAR, "Years", series=series, level=level, from_zero=False
        )
        page.add(trend, lead=True)
    if DESTINATION in table.dims:
        _draw_multistate(page, table)
    else:
        _draw_ordinary(page, table, level)
    if _first(table).size > table.sizes.get(DRAW, 1):
        page.add_table(expectancy_table(table, level))
    for one in first_tables(table, level):
        page.add_table(one, [dim for dim in one.stub if dim != AGE] if AGE in one.stub else None)


def explain_life_table(page: Page, table: xr.Dataset, options: Mapping[str, Any]) -> None:
    """The method. `options` are the command's, by name, and None where they were not given."""
    given = {name for name, value in options.items() if value is not None}
    regions = table.sizes.get(DESTINATION)
    if regions:
        page.explain(
            f"A multistate life table (Rogers 1975) follows a cohort from each of {regions} "
            "regions or states through life, as if the rates of dying and moving of "
            "one period held throughout. People die at the rates of the one that they are in.",
            "It describes that period, and is no forecast.",
        )
    else:
        page.explain(
            "A life table follows a cohort through life, as if the death rates of one period held "
            "throughout. It describes that period, and is no forecast. No one moves."
        )
    spread = WITHIN_GROUPS[options["method"]]
    if "separation" in given:
        source = "graduated from the rates" if options["separation"] == "graduated" else "given"
        spread = f"The years lived in each age group by those who die in it are {source}."
    remembers = given & {"model", "prior", "exit_rate", "register", "short"}
    page.explain(
        *(sentence for name, sentence in (DYING | MOVING).items() if name in given),
        spread,
        "Kannisto's curve carries mortality on to the oldest ages." * ("extend_to" in given),
        "The next move depends only on age and the present state, not on where a person has "
        "been. Where people tend to go back, the years at the origin are then understated."
        * bool(regions and not remembers),
        "Sullivan's method (1971) splits the years lived at each age into those with and without "
        "the condition, by the share who have it." * ("prevalence" in given),
    )
    if DRAW in table.dims:
        page.explain(
            f"Intervals come from {table.sizes[DRAW]:,} tables, each with its own draw of the "
            "uncertain inputs. They show no other uncertainty."
        )
