"""What a report says of an estimate, and of a table fitted to known totals."""

from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from multistate.labels.names import AGE, BIRTHPLACE, DESTINATION, MATRIX, ORIGIN, STATE
from multistate.report.array_tables import ArrayTable
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.stories.flow_story import (
    Basis,
    answer_flows,
    count_decimals,
    count_regions,
    draw_flows,
    headline,
)
from multistate.report.stories.phrases import central, extreme, joined, percent, persons, where
from multistate.report.totals import with_age_names, with_totals

KNOWN = {
    "departures": "each region's departures",
    "arrivals": "each region's arrivals",
    "start_population": "each region's population at the start",
    "end_population": "where the same people live at the end",
    "age_profile": "the distribution by age",
    "migrant_share": "the share of each age group who migrate",
    "net": "each region's net migration",
    "total": "the total of the table",
}


@dataclass(frozen=True)
class Fitting:
    """What a table was fitted to: the dimensions of its `margins`, or `sides` named in `KNOWN`."""

    has_offset: bool
    has_fixed: bool = False
    fill_zeros: float | None = None
    no_stayers: bool = False
    margins: Sequence[Sequence[str]] = ()
    sides: Sequence[str] = ()

    @property
    def known(self) -> str:
        """What the table had to add up to, in words."""
        sums = [f"the sums by {joined(dims)}" if dims else KNOWN["total"] for dims in self.margins]
        return joined([*sums, *(KNOWN[side] for side in self.sides)], most=8)


def estimate_table(result: xr.DataArray | xr.Dataset, *, whole: bool) -> ArrayTable:
    """The main table of any estimate: flows, or a Dataset of net migration."""
    rounded = ", in whole persons" * whole
    if isinstance(result, xr.Dataset):
        decimals = 0 if whole else count_decimals(result["net_migration"])
        notes = ["Ages are those at the second census."] * (AGE in result.dims)
        notes += ["Net migration is the mean of the forward and reverse estimates."] * (
            "forward" in result
        )
        title = f"Net migration{rounded}"
        return ArrayTable(title, result, decimals, amounts=True, notes=notes, name="net migration")
    if BIRTHPLACE in result.dims and {*MATRIX} <= {*result.dims}:
        result, rounded = result.sum(BIRTHPLACE, skipna=False), f"{rounded}, all birthplaces"
    decimals = 0 if whole else count_decimals(result)
    title = f"Estimated {'flows' if {*MATRIX} <= {*result.dims} else 'table'}{rounded}"
    return ArrayTable(title, result, decimals, amounts=True, name="estimate")


def fit_table(fit: xr.Dataset) -> ArrayTable:
    """Whether a result of `fit_margins` has its totals."""
    shown = fit[["converged", "iterations", "margin_error"]]
    shown = shown.rename(margin_error="largest relative error")
    return ArrayTable("Fit to the known totals", shown, name="fit")


def tell_estimate(
    page: Page, flows: xr.DataArray, source: str, remark: str, basis: Basis | None = None
) -> None:
    """The title, answer and charts of estimated flows. `remark` says what they rest on."""
    page.title = f"Migration between {count_regions(flows)}, estimated from {source}"
    flows = flows.sum(BIRTHPLACE, skipna=False) if BIRTHPLACE in flows.dims else flows
    answer_flows(page, flows, opening="There are an estimated", basis=basis)
    page.answer(remark)
    draw_flows(page, flows)


def _tell_other_table(page: Page, table: xr.DataArray, remark: str) -> None:
    """Of a table that is not by both origin and destination."""
    page.title = "A table estimated from its totals"
    own = [dim for dim in (ORIGIN, DESTINATION, STATE) if dim in table.dims]
    own = own or [dim for dim in (AGE,) if dim in table.dims]
    shown, view = headline(table, *own)
    total = persons(central(shown.sum(own, skipna=False)))
    size, labels = extreme(with_age_names(central(shown)), highest=True)
    known = " known" * bool(shown.isnull().any())
    page.answer(
        f"The estimated table adds up to {total}{view}.",
        f"The largest{known} part is that of {where(labels)}: {persons(size)}." * bool(labels),
        remark,
        figures={f"Estimated total{view}": total},
    )
    if own:
        whole = table if own == [AGE] else with_totals(table)
        page.add(charts.bars(f"The estimate by {own[0]}", whole, own[0], "Count"), lead=True)


def _explain_fitting(page: Page, how: Fitting) -> None:
    start = "an earlier or related table" if how.has_offset else "a table of equal flows"
    if "net" in how.sides:
        steps = (
            f"Each flow of {start} is multiplied by a factor of its destination and divided by "
            f"that of its origin, so that the result has {how.known}."
        )
        if "total" not in how.sides:
            steps += " How many move in all is thus taken from that table, and not from new data."
    else:
        steps = (
            f"The estimate starts from {start}, and scales it again and again until it agrees "
            f"with {how.known}. This is iterative proportional fitting."
        )
    page.explain(
        steps,
        "Whatever the totals do not decide, such as the ties between regions, is assumed to be as "
        "in that table, and its zeros stay zero (Raymer and Rogers 2007)."
        if how.has_offset
        else "Whatever the totals do not decide is spread evenly, so distance plays no part.",
    )
    page.explain(
        f"Before that, the table's chance zeros were replaced by {how.fill_zeros:g}."
        if how.fill_zeros and how.has_offset
        else "",
        "Some cells were known, and are kept as given." * how.has_fixed,
        "Those who stay in a region are no part of the table." * how.no_stayers,
        "The two populations are taken to hold the same people, with no births, deaths or "
        "migration abroad." * ("start_population" in how.sides),
        "The estimate has no interval: it is as good as the totals and the assumed pattern.",
    )


def tell_margins(page: Page, table: xr.DataArray, fit: xr.Dataset, how: Fitting) -> None:
    """Of a `table` that was fitted to totals, with the `fit` that `fit_margins` gave."""
    failed = ~fit["converged"].compute()
    remark = f"These figures were not counted: they are fitted to {how.known}."
    if failed.any():
        error = float(fit["margin_error"].max())
        which = f" in {int(failed.sum()):,} of {failed.size:,} tables" * (failed.size > 1)
        gap = f", and misses a total by up to {percent(error)}" * (error > 0)
        remark = f"The fit to {how.known} failed{which}{gap}. Do not rely on it."
    if {*MATRIX} <= {*table.dims}:
        tell_estimate(page, table, "net migration" if "net" in how.sides else "totals", remark)
    else:
        _tell_other_table(page, table, remark)
    _explain_fitting(page, how)


def explain_rounding(page: Page) -> None:
    """How an estimate came to be in whole persons."""
    page.explain(
        "The estimate is in whole persons, by controlled rounding (Cox and Ernst 1982): in each",
        "two-way table, every cell, row sum and column sum goes to the whole number just below or",
        "above it. Sums over further groups are kept as nearly as possible.",
    )
