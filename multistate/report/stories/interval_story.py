"""What a report says of the prediction intervals of forecast flows."""

import math

import numpy as np
import xarray as xr

from multistate.labels.names import DESTINATION, DRAW, MATRIX, ORIGIN, YEAR
from multistate.projection.flows import as_history
from multistate.report.array_tables import ArrayTable
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.pages.parts import as_label
from multistate.report.stories.brief_tables import FLOW, MOST_FLOWS
from multistate.report.stories.flow_story import count_decimals
from multistate.report.stories.forecast_story import after_last
from multistate.report.stories.phrases import central, persons, where
from multistate.report.tabulation import per_cent
from multistate.report.totals import with_age_names

MOST_LISTED = 50_000  # The flows that a page lists with their limits.
BOUNDS = ["lower", "estimate", "upper"]
NO_SUMS = "The limits of several flows cannot be added up."


def _largest(flows: xr.DataArray, intervals: xr.Dataset) -> tuple[xr.DataArray, xr.Dataset]:
    """The history and the forecast of the cells that are largest at the end, along `flow`."""
    history = with_age_names(central(as_history(flows)))
    forecast = with_age_names(intervals[BOUNDS].sortby(YEAR).map(central))
    sizes = forecast["estimate"].isel({YEAR: -1})
    sizes = sizes.where(sizes[ORIGIN] != sizes[DESTINATION]).fillna(-1)
    order = np.argsort(-sizes.values, axis=None, kind="stable")[:MOST_FLOWS]
    order = order[: max(int((sizes > 0).sum()), 1)]
    places = zip(sizes.dims, np.unravel_index(order, sizes.shape), strict=True)
    cells = {str(dim): sizes[dim].values[at] for dim, at in places}
    names = []
    for k in range(len(order)):
        labels = {dim: as_label(values[k]) for dim, values in cells.items()}
        route = " to ".join(labels.pop(dim) for dim in MATRIX)
        names.append(", ".join(filter(None, [route, where(labels)])))
    picks = {dim: xr.DataArray(values, {FLOW: names}) for dim, values in cells.items()}
    return history.sel(picks).reset_coords(drop=True), forecast.sel(picks).reset_coords(drop=True)


def largest_table(flows: xr.DataArray, intervals: xr.Dataset, level: float) -> ArrayTable:
    """The largest flows between regions, with their limits."""
    largest = _largest(flows, intervals)[1]
    shown = xr.Dataset({name: largest[name].transpose(YEAR, FLOW) for name in BOUNDS})
    notes = [NO_SUMS, *["Medians over the draws."] * (DRAW in intervals.dims)]
    title = f"The largest flows, with {per_cent(level)} prediction intervals"
    decimals = count_decimals(shown["estimate"])
    return ArrayTable(title, shown, decimals, notes=notes, name="largest flows")


def coverage_in_words(intervals: xr.Dataset, level: float) -> str:
    """How often such intervals held in the past."""
    if math.isnan(held := float(intervals["coverage"])):
        return "The history is too short to test how often the intervals hold."
    return f"Tried on the past, {per_cent(level)} intervals held {held:.0%} of the flows."


def _explain(page: Page, level: float) -> None:
    page.explain(
        f"A prediction interval is meant to hold {per_cent(level)} of future flows. Its width",
        "comes from the errors that the same method made in forecasting the later tables from the",
        "earlier ones. Errors are taken as proportional, as growing with the square root of the",
        "years ahead, and, given enough of them, apart for small, middling and large flows.",
        "A change unlike any in the past is not allowed for.",
    )


def tell_coverage(page: Page, intervals: xr.Dataset, level: float) -> None:
    """Of intervals that were only tried on the past."""
    page.answer(coverage_in_words(intervals, level))
    _explain(page, level)


def tell_intervals(page: Page, flows: xr.DataArray, intervals: xr.Dataset, level: float) -> None:
    """Of a result of `flow_uncertainty` for the history `flows`."""
    past, future = _largest(flows, intervals)
    first = future.isel({FLOW: 0, YEAR: -1})
    low, middle, high = (persons(first[name]) for name in BOUNDS)
    page.answer(
        f"In {as_label(first[YEAR].values[()])} the flow from {first[FLOW].item()} is forecast at",
        f"{middle}, with {per_cent(level)} limits of {low} and {high}.",
        coverage_in_words(intervals, level),
    )
    page.add_heading("How uncertain the forecast is")
    lower, line, upper = (after_last(past, future[name]) for name in BOUNDS)
    notes = [f"The line is the forecast, and the band its {per_cent(level)} prediction interval."]
    title = "The largest flows, observed and forecast"
    limits = (lower, upper)
    page.add(charts.lines(title, line, YEAR, "Moves", observed=past, limits=limits, notes=notes))
    if (estimate := intervals["estimate"]).size <= MOST_LISTED:
        title = f"Each flow, with its {per_cent(level)} prediction interval"
        every = intervals[BOUNDS].sortby(YEAR).map(central)
        table = ArrayTable(title, every, count_decimals(estimate), notes=[NO_SUMS])
        page.add_table(table, [str(dim) for dim in every.dims if dim != DESTINATION])
    _explain(page, level)
