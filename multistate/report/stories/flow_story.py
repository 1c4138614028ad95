"""What a report says of a table of persons or moves by origin and destination."""

import math
from typing import Protocol

import numpy as np
import xarray as xr

from multistate.labels.ages import has_numeric_ages
from multistate.labels.names import (
    AGE,
    AGE_WIDTH,
    DESTINATION,
    DRAW,
    MATRIX,
    ORIGIN,
    SEX,
    STATE,
    YEAR,
)
from multistate.report.array_tables import ArrayTable
from multistate.report.digits import age_group_names
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.pages.parts import as_label, default_place
from multistate.report.pages.pictures import picture
from multistate.report.stories.phrases import (
    central,
    counted,
    extreme,
    percent,
    persons,
    where,
)
from multistate.report.totals import Data, is_total, is_whole, with_totals

MOST_BARS, MOST_UNRANKED = 25, 12
MOST_PICTURED = 120  # The regions of a picture with a cell or an arc for each.


def between_regions(flows: xr.DataArray) -> xr.DataArray:
    """`flows` with 0 for those who stay, or move within a region."""
    return flows.where(flows[ORIGIN] != flows[DESTINATION], 0)


def _age_group(age: xr.DataArray) -> str:
    if AGE_WIDTH not in age.coords:
        return f"group from {as_label(age.item())}"
    widths = {AGE_WIDTH: (AGE, [age[AGE_WIDTH].item()])}
    return age_group_names(xr.Dataset(coords={AGE: [age.item()], **widths}))[0]


def default_view(data: Data, *own_dims: str) -> tuple[Data, str]:
    """What the page shows first of all but `own_dims`, and words such as " (year 2020)" for it."""
    places = {d: default_place(d, data[d].values) for d in data.dims if d not in (*own_dims, DRAW)}
    labels: dict[str, str] = {
        str(k): as_label(c.values[()]) for k, c in data.coords.items() if not c.dims
    }
    if AGE in labels and data[AGE].dtype.kind in "iuf":  # One group, left by a selection.
        labels[AGE] = _age_group(data[AGE])
    labels |= {str(dim): as_label(data[dim].values[place]) for dim, place in places.items()}
    named = where({d: x for d, x in labels.items() if not is_total(x) and d != AGE_WIDTH})
    ages: list[str] = [x.lower() for x in labels.values() if is_total(x) and not is_whole(x)]
    named = ", ".join(filter(None, [named, *ages]))
    shown = data.isel(places).drop_vars([*labels, AGE_WIDTH], errors="ignore")
    return shown, f" ({named})" if named else ""


def headline(amounts: Data, *own_dims: str) -> tuple[Data, str]:
    """The `default_view` of persons or events, with all ages and both sexes together."""
    selected = {name: label for name, label in amounts.coords.items() if not label.dims}
    whole = with_totals(amounts, [dim for dim in (AGE, SEX) if dim not in own_dims])
    return default_view(whole.assign_coords(selected), *own_dims)


def count_decimals(amounts: xr.DataArray) -> int:
    """Enough decimals for counts that may be in persons, in thousands or shares of 1."""
    if amounts.dtype.kind != "f":
        return 0
    sample = amounts if amounts.chunks is None else amounts.data.blocks[(0,) * amounts.ndim]
    sizes = abs(np.asarray(sample))
    largest = sizes[np.isfinite(sizes)].max(initial=0)
    return max(0, 2 - math.floor(math.log10(largest))) if largest > 1e-6 else 0


def count_regions(flows: xr.DataArray) -> str:
    """As "8 regions"."""
    return counted(len({*flows[ORIGIN].values, *flows[DESTINATION].values}), "region")


def gains_and_losses(flows: xr.DataArray) -> xr.Dataset:
    """Each region's arrivals, departures and net migration."""
    moving = between_regions(flows)
    leaving = moving.sum(DESTINATION, skipna=False).rename({ORIGIN: STATE})
    arriving = moving.sum(ORIGIN, skipna=False).rename({DESTINATION: STATE})
    leaving, arriving = xr.align(leaving, arriving, join="outer", fill_value=0)
    totals = {"arrivals": arriving, "departures": leaving, "net_migration": arriving - leaving}
    return xr.Dataset(totals)


class Basis(Protocol):
    """What the figures of an answer rest on: a sentence, and a mark for a key figure's caption."""

    def of_total(self) -> tuple[str, str]: ...

    def of_flow(self, origin: str, destination: str) -> tuple[str, str]: ...

    def of_region(self, region: str) -> tuple[str, str]: ...


def answer_flows(
    page: Page,
    flows: xr.DataArray,
    unit: str = "migrants",
    opening: str = "There are",
    basis: Basis | None = None,
) -> None:
    """Say how many move, the largest flow, and who gains and loses most."""
    shown, view = headline(flows, *MATRIX)
    moving = between_regions(shown).compute()
    unknown = int(central(moving).isnull().sum())
    total = central(moving.sum(MATRIX))
    size, pair = extreme(central(moving), highest=True)
    net = central(gains_and_losses(shown)["net_migration"])
    (gain, gainer), (loss, loser) = (extreme(net, highest=side) for side in (True, False))
    sentences = [f"{opening} {persons(total)} {unit} between {count_regions(flows)}{view}."]
    said, mark = basis.of_total() if basis else ("", "")
    figures = {f"{unit.capitalize()} between regions{view}{mark}": persons(total)}
    if unknown and unknown == int((shown[ORIGIN] != shown[DESTINATION]).sum()):
        return page.answer(f"The flows between the {count_regions(flows)} are unknown{view}.")
    if unknown:
        sentences.append(f"That leaves out {counted(unknown, 'flow')} of unknown size.")
        if shown.size < flows.size:
            sentences.append("If one age or sex of a flow is unknown, all of it is left out.")
    sentences.append(said)
    if size > 0:
        route = f"{pair[ORIGIN]} to {pair[DESTINATION]}"
        which, share = "largest known" if unknown else "largest", percent(size / total)
        sentences.append(f"The {which} flow is from {route}: {persons(size)}, or {share} of all.")
        said, mark = basis.of_flow(pair[ORIGIN], pair[DESTINATION]) if basis else ("", "")
        sentences.append(said)
        figures[f"{which.capitalize()} flow: {route}{mark}"] = persons(size)
    if not unknown and gain > 1e-9 * total:
        sentences.append(
            f"On balance {gainer[STATE]} gains most ({persons(gain)}), and {loser[STATE]} loses "
            f"most ({persons(-loss)})."
        )
        for word, region, change in (("gain", gainer[STATE], gain), ("loss", loser[STATE], -loss)):
            said, mark = basis.of_region(region) if basis else ("", "")
            sentences.append(said)
            figures[f"Largest net {word}: {region}{mark}"] = persons(change)
    if DRAW in flows.dims:
        sentences.append(f"These are medians of {counted(flows.sizes[DRAW], 'draw')}.")
    return page.answer(*sentences, figures=figures)


def note_unknown(net: xr.DataArray) -> list[str]:
    """Why a chart of net migration has gaps, if it has."""
    return ["A region with a flow of unknown size is left blank."] * bool(net.isnull().any())


def ranked(net: xr.DataArray) -> xr.DataArray:
    """Many regions in the order of their gains, in the view that a page opens with."""
    if net.sizes[STATE] <= MOST_UNRANKED:
        return net
    first = central(default_view(net, STATE)[0])
    return net.isel({STATE: np.argsort(-first.values, kind="stable")})


def draw_flows(
    page: Page,
    flows: xr.DataArray,
    unit: str = "migrants",
    *,
    table: bool = True,
    years: bool = True,
) -> None:
    """Net migration, pictures of the flows, ages, any `years`, and a `table` of their sums."""
    whole, axis = with_totals(flows), unit.capitalize()
    totals = gains_and_losses(whole).compute()
    title, net = "Net migration: arrivals less departures", totals["net_migration"]
    page.add(charts.bars(title, ranked(net), STATE, axis, notes=note_unknown(net)), lead=True)
    all_ages = whole.isel({AGE: 0}, drop=True) if whole.sizes.get(AGE, 0) > 1 else whole
    all_ages = all_ages.rename(unit)
    if max(flows.sizes[dim] for dim in MATRIX) <= MOST_PICTURED:
        ages = [f"{whole[AGE].values[0]} together."] if whole.sizes.get(AGE, 0) > 1 else []
        for title, draw in (
            ("Flows between regions", lambda plot, one: plot.chord_diagram(one)),
            ("Every flow, by size", lambda plot, one: plot.flow_heatmap(one)),
        ):
            page.add(picture(title, all_ages, draw, *MATRIX, notes=ages))
    if years and flows.sizes.get(YEAR, 0) > 1:
        leaving = with_totals(between_regions(all_ages).sum(DESTINATION, skipna=False), [ORIGIN])
        if flows[YEAR].dtype.kind in "iuf":
            page.add(charts.lines("Departures by year", leaving, YEAR, axis))
        else:
            page.add(charts.bars("Departures by period", leaving, YEAR, axis))
    if flows.sizes.get(AGE, 0) > 1 and has_numeric_ages(flows):
        leaving = between_regions(flows).sum(DESTINATION, skipna=False)
        chart = charts.bars if flows.sizes[AGE] <= MOST_BARS else charts.lines
        page.add(chart("Departures by age", with_totals(leaving, [ORIGIN, SEX]), AGE, axis))
    if table:
        page.add_table(ArrayTable("Arrivals and departures", totals, count_decimals(flows)))


def tell_flows(page: Page, flows: xr.DataArray, unit: str = "migrants") -> None:
    """The answer and the charts. `unit` says what is counted, in the plural."""
    answer_flows(page, flows, unit)
    draw_flows(page, flows, unit)
