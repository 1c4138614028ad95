"""What a report says of a table of persons or moves by origin and destination."""

import xarray as xr

from multistate.labels.ages import has_numeric_ages
from multistate.labels.names import AGE, DESTINATION, DRAW, MATRIX, ORIGIN, SEX, STATE, YEAR
from multistate.report.array_tables import ArrayTable
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.pages.parts import as_label, default_place
from multistate.report.pages.pictures import picture
from multistate.report.stories.phrases import central, counted, extreme, percent, persons, where
from multistate.report.totals import TOTALS, with_totals

MOST_BARS = 25
MOST_PICTURED = 120  # The regions of a picture with a cell or an arc for each.


def between_regions(flows: xr.DataArray) -> xr.DataArray:
    """`flows` with 0 for those who stay, or move within a region."""
    return flows.where(flows[ORIGIN] != flows[DESTINATION], 0)


def default_view(data: xr.DataArray, *own_dims: str) -> tuple[xr.DataArray, str]:
    """What the page shows first of all but `own_dims`, and words such as " (year 2020)" for it."""
    places = {d: default_place(d, data[d].values) for d in data.dims if d not in (*own_dims, DRAW)}
    labels = {str(dim): as_label(data[dim].values[place]) for dim, place in places.items()}
    named = where({dim: label for dim, label in labels.items() if label not in TOTALS})
    return data.isel(places, drop=True), f" ({named})" if named else ""


def gains_and_losses(flows: xr.DataArray) -> xr.Dataset:
    """Each region's arrivals, departures and net migration."""
    moving = between_regions(flows)
    leaving = moving.sum(DESTINATION, skipna=False).rename({ORIGIN: STATE})
    arriving = moving.sum(ORIGIN, skipna=False).rename({DESTINATION: STATE})
    leaving, arriving = xr.align(leaving, arriving, join="outer", fill_value=0)
    totals = {"arrivals": arriving, "departures": leaving, "net_migration": arriving - leaving}
    return xr.Dataset(totals)


def answer_flows(page: Page, flows: xr.DataArray, unit: str = "migrants") -> None:
    """Say how many move, the largest flow, and who gains and loses most."""
    shown, view = default_view(with_totals(flows), *MATRIX)
    moving = between_regions(shown).compute()
    unknown = int(central(moving).isnull().sum())
    total = central(moving.sum(MATRIX))
    regions = len({*flows[ORIGIN].values, *flows[DESTINATION].values})
    size, pair = extreme(central(moving), highest=True)
    net = central(gains_and_losses(shown)["net_migration"])
    (gain, gainer), (loss, loser) = (extreme(net, highest=side) for side in (True, False))
    sentences = [f"There are {persons(total)} {unit} between {counted(regions, 'region')}{view}."]
    figures = {f"{unit.capitalize()} between regions{view}": persons(total)}
    if unknown:
        sentences.append(f"That leaves out {counted(unknown, 'flow')} of unknown size.")
    if size > 0:
        route = f"{pair[ORIGIN]} to {pair[DESTINATION]}"
        sentences.append(
            f"The largest flow is from {route}: {persons(size)}, or {percent(size / total)} of all."
        )
        figures[f"Largest flow: {route}"] = persons(size)
    if not unknown and gain > 1e-9 * total:
        sentences.append(
            f"On balance {gainer[STATE]} gains most ({persons(gain)}), and {loser[STATE]} loses "
            f"most ({persons(-loss)})."
        )
        figures[f"Largest net gain: {gainer[STATE]}"] = persons(gain)
        figures[f"Largest net loss: {loser[STATE]}"] = persons(-loss)
    page.answer(*sentences, figures=figures)


def draw_flows(page: Page, flows: xr.DataArray, unit: str = "migrants") -> None:
    """Net migration, the table as a picture, each region's destinations, and ages or years."""
    whole, axis = with_totals(flows), unit.capitalize()
    totals = gains_and_losses(whole)
    title = "Net migration: arrivals less departures"
    page.add(charts.bars(title, totals["net_migration"], STATE, axis), lead=True)
    all_ages = whole.isel({AGE: 0}, drop=True) if whole.sizes.get(AGE, 0) > 1 else whole
    all_ages = all_ages.rename(unit)
    if max(flows.sizes[dim] for dim in MATRIX) <= MOST_PICTURED:
        ages = [f"{whole[AGE].values[0]} together."] if whole.sizes.get(AGE, 0) > 1 else []
        for title, draw in (
            ("Flows between regions", lambda plot, one: plot.chord_diagram(one)),
            ("Every flow, by size", lambda plot, one: plot.flow_heatmap(one)),
        ):
            page.add(picture(title, all_ages, draw, *MATRIX, notes=ages))
    if flows.sizes.get(YEAR, 0) > 1:
        leaving = with_totals(between_regions(all_ages).sum(DESTINATION, skipna=False), [ORIGIN])
        page.add(charts.lines("Departures by year", leaving, YEAR, axis))
    if flows.sizes.get(AGE, 0) > 1 and has_numeric_ages(flows):
        leaving = between_regions(flows).sum(DESTINATION, skipna=False)
        chart = charts.bars if flows.sizes[AGE] <= MOST_BARS else charts.lines
        page.add(chart("Departures by age", with_totals(leaving, [ORIGIN, SEX]), AGE, axis))
    page.add_table(ArrayTable("Arrivals and departures", totals, 0))


def tell_flows(page: Page, flows: xr.DataArray, unit: str = "migrants") -> None:
    """The answer and the charts. `unit` says what is counted, in the plural."""
    answer_flows(page, flows, unit)
    draw_flows(page, flows, unit)
