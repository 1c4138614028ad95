"""What a report says of a population projection."""

import numpy as np
import xarray as xr

from multistate.labels.names import AGE, DRAW, SCENARIO, SEX, STATE, YEAR
from multistate.labels.sexes import sex_dimension
from multistate.report.array_tables import ArrayTable
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.pages.parts import as_label, default_place
from multistate.report.projection_summaries import ACCOUNTS
from multistate.report.stories.flow_story import default_view
from multistate.report.stories.phrases import central, extreme, joined, percent, persons
from multistate.report.tabulation import per_cent
from multistate.report.totals import ALL_AGES, Data, all_ages_label, with_totals

OLD_AGE = 65
MOST_YEARS = 8  # As the columns of a table.
MOST_VALUES = 30_000_000  # By region, age and draw, in memory.


def some_years(data: Data, most: int) -> Data:
    """The first and last years, and some evenly between."""
    count: int = data.sizes[YEAR]
    every: int = max(-(-(count - 1) // max(most - 1, 1)), 1)
    return data.isel({YEAR: np.unique([*range(0, count, every), count - 1])})


def _size(totals: xr.DataArray, level: float) -> str:
    """Persons, with an interval if they are drawn."""
    if DRAW not in totals.dims:
        return persons(totals)
    ends = np.quantile(totals, [(1 - level) / 2, (1 + level) / 2], method="median_unbiased")
    low, high = map(persons, ends)
    return f"{persons(central(totals))} ({per_cent(level)} interval: {low} to {high})"


def _answer_size(page: Page, nation: xr.DataArray, view: str, level: float) -> str:
    first, last = (as_label(year) for year in nation[YEAR].values[[0, -1]])
    start, end = (nation.isel({YEAR: k}, drop=True) for k in (0, -1))
    if SCENARIO not in nation.dims:
        change = float(central(end) / central(start)) - 1
        page.figures |= {
            f"Population in {first}{view}": persons(central(start)),
            f"Population in {last}{view}": persons(central(end)),
            f"Change, {first} to {last}{view}": percent(change, signed=True),
        }
        return (
            f"The population{view} goes from {persons(central(start))} in {first} to "
            f"{_size(end, level)} in {last}, a change of {percent(change, signed=True)}."
        )
    names = [as_label(name) for name in nation[SCENARIO].values]
    starts = list(dict.fromkeys(map(persons, central(start).values)))
    ends = [end.isel({SCENARIO: k}) for k in range(len(names))]
    page.figures |= {f"Population in {first}{view}": starts[0]} if len(starts) == 1 else {}
    if len(names) <= 5:
        page.figures |= {
            f"In {last}{view}: {name}": persons(central(x))
            for name, x in zip(names, ends, strict=True)
        }
        reached = joined(
            f"{_size(x, level)} in the “{name}” scenario"
            for name, x in zip(names, ends, strict=True)
        )
    else:
        (low, least), (high, most) = (extreme(central(end), highest=x) for x in (False, True))
        reached = (
            f"between {persons(low)} (scenario {least.get(SCENARIO)}) and {persons(high)} "
            f"(scenario {most.get(SCENARIO)})"
        )
    began = starts[0] if len(starts) == 1 else f"{joined(starts)}, by scenario,"
    return f"The population{view} is {began} in {first}. By {last} it is {reached}."


def _answer_regions(change: xr.DataArray) -> str:
    (low, least), (high, most) = (extreme(change, highest=side) for side in (False, True))
    if percent(low) == percent(high):
        return ""
    return (
        f"The regions’ change ranges from {percent(low, signed=True)} ({least[STATE]}) to "
        f"{percent(high, signed=True)} ({most[STATE]})."
    )


def _answer_ages(nation: xr.DataArray) -> str:
    if OLD_AGE not in nation[AGE].values or all_ages_label(nation) != ALL_AGES:
        return ""
    old = nation.where(nation[AGE] >= OLD_AGE, 0).sum(AGE, skipna=False)
    start, end = central(old / nation.sum(AGE, skipna=False)).values
    return f"The share aged {OLD_AGE} and over goes from {percent(start)} to {percent(end)}."


def _answer(page: Page, totals: xr.DataArray, by_age: xr.DataArray, level: float) -> None:
    """`totals` and `by_age` have their sums over regions and sexes in front."""
    if totals.sizes.get(STATE) == 1:
        totals, by_age = totals.squeeze(STATE, drop=True), by_age.squeeze(STATE, drop=True)
    own = [SCENARIO] * (totals.sizes.get(SCENARIO, 1) > 1)
    nation, view = default_view(totals, YEAR, *own)
    page.answer(_answer_size(page, nation, view, level))
    regions = central(default_view(totals, YEAR, STATE)[0])
    change = regions.isel({YEAR: -1}) / regions.isel({YEAR: 0}) - 1
    change = change.where(np.isfinite(change))
    details = [
        _answer_regions(change.isel({STATE: slice(1, None)})) if STATE in change.dims else "",
        _answer_ages(default_view(by_age, YEAR, AGE)[0].transpose(YEAR, ...)),
    ]
    if own and (text := " ".join(filter(None, details))):
        names = totals[SCENARIO].values
        details = [f"In the “{names[default_place(SCENARIO, names)]}” scenario, t{text[1:]}"]
    if any(details):
        page.answer(*details)


def _draw_regions(page: Page, regions: xr.DataArray, level: float) -> None:
    first, last = (as_label(year) for year in regions[YEAR].values[[0, -1]])
    start, end = (regions.isel({YEAR: k}, drop=True) for k in (0, -1))
    change, title = 100 * (end / start.where(start > 0) - 1), f"Change from {first} to {last}"
    if change.sizes.get(SCENARIO, 1) > 1 or DRAW in change.dims:
        page.add(charts.dots(title, change, STATE, "Per cent", series=SCENARIO, level=level))
    else:
        page.add(charts.bars(title, change, STATE, "Per cent"))
    own = regions.isel({STATE: slice(1, None)})
    page.add(charts.lines("The regions compared", own, YEAR, "Persons", series=STATE, level=level))


def _components(result: xr.Dataset) -> xr.Dataset:
    """The accounts that are not all 0, for the years in which a step starts."""
    steps = result[[name for name in ACCOUNTS if name in result]].isel({YEAR: slice(-1)}).compute()
    used = [n for n, x in steps.items() if n in ("births", "deaths") or (abs(x) > 1e-6).any()]
    return with_totals(steps[used], [SEX, STATE])


def _totals(people: xr.DataArray) -> xr.DataArray:
    return with_totals(people.sum(AGE, skipna=False).compute(), [SEX, STATE])


def _by_age(people: xr.DataArray, years: int) -> xr.DataArray:
    """In so many years; by region too, unless that is too much to hold."""
    ages = some_years(people, years)
    ages = ages.sum(STATE, skipna=False) if ages.size > MOST_VALUES and STATE in ages.dims else ages
    return with_totals(ages.compute(), [STATE])


def tell_projection(page: Page, result: xr.Dataset, level: float = 0.95) -> None:
    """How the population changes, and then the detail."""
    people = result["population"]
    first, last = (as_label(year) for year in people[YEAR].values[[0, -1]])
    page.title = f"Population projection, {first} to {last}"
    _answer(page, _totals(people), with_totals(_by_age(people, 2), [SEX]), level)
    draw_projection(page, result, level)


def draw_projection(page: Page, result: xr.Dataset, level: float = 0.95) -> None:
    """The scenarios side by side, the regions, the ages and the accounts."""
    people = result["population"]
    first, last = (as_label(year) for year in people[YEAR].values[[0, -1]])
    totals, ages = _totals(people), _by_age(people, MOST_YEARS)
    chart = charts.lines(
        "Population", totals, YEAR, "Persons", series=SCENARIO, level=level, from_zero=False
    )
    page.add(chart, lead=True)
    if several := people.sizes.get(STATE, 1) > 1:
        _draw_regions(page, totals, level)
    sex = sex_dimension(people)
    end, start = (ages.isel({YEAR: k}, drop=True) for k in (-1, 0))
    title = f"Ages in {last}, and in outline in {first}"
    page.add(charts.pyramid(title, end, start, str(sex) if sex else None, (last, first)))

    def table(title: str, data: xr.DataArray | xr.Dataset, rows: str, columns: str = "") -> None:
        made = ArrayTable(title, data, 0, columns=columns or rows, level=level, rows=rows)
        page.add_table(made, [str(dim) for dim in data.dims if dim != rows])

    table("Population by year", totals.rename("persons"), YEAR, SCENARIO)
    if several:
        table("Population by region", some_years(totals, MOST_YEARS), STATE, YEAR)
    table("Components of change, in the step that starts in each year", _components(result), YEAR)
    table("Population by age", with_totals(ages), AGE, YEAR)
