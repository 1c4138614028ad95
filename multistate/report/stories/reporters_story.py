"""What a report says of flows that both their origins and their destinations count."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from multistate.labels.names import DESTINATION, DRAW, MATRIX, ORIGIN, STATE
from multistate.report.array_tables import ArrayTable
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.pages.parts import as_label
from multistate.report.stories.estimate_story import tell_estimate
from multistate.report.stories.flow_story import (
    between_regions,
    count_decimals,
    default_view,
    headline,
)
from multistate.report.stories.phrases import central, extreme, joined, number, percent, persons
from multistate.report.tabulation import per_cent, wald_limits
from multistate.report.totals import with_age_names

SIDE = "side"
COUNTS = {"sender": "departures", "receiver": "arrivals"}
SOURCES = ("neither report", "the origin's report", "the destination's report", "both reports", "")


@dataclass(frozen=True)
class Reconciling:
    """The options of the run. `stay` is the rule in years, if the reports were brought to one."""

    reference: Sequence[str]
    side: str = "receiver"
    over: Sequence[str] = ()
    stay: float | None = None
    formula: str | None = None
    level: float = 0.95


class _Sources:
    """Whose reports the figures of the answer rest on, in the view that it is about."""

    def __init__(self, flows: xr.DataArray, fit: xr.Dataset, level: float) -> None:
        def shown(data: xr.DataArray) -> xr.DataArray:
            data = between_regions(headline(data, *MATRIX)[0]).compute()
            return data.assign_coords({d: [*map(as_label, data[d].values)] for d in MATRIX})

        self.level, self.flows = level, shown(flows)
        # By source: the migrants, and the cells of the result that were added up.
        marks = [(fit["source"] == code).astype(int) for code in range(4)]
        self.parts = [shown(flows * x).where(self.flows.notnull()) for x in marks]
        self.cells = [shown(x) for x in marks]
        self.limits = [shown(fit[side]) for side in ("lower", "upper")]

    def _filled(self, among: xr.DataArray | bool = True) -> float:
        """The share of these flows' migrants that comes from the regression."""
        filled, whole = (x.where(among).sum(MATRIX) for x in (self.parts[0], self.flows))
        return float(central(filled / whole.where(whole > 0)))

    def of_total(self) -> tuple[str, str]:
        if not (share := self._filled()) > 0:
            return "", ""
        text = f"Of these, {percent(share)} are in flows that neither end reports, which a "
        return text + "regression fills in.", f", {percent(share)} filled in"

    def of_flow(self, origin: str, destination: str) -> tuple[str, str]:
        pair = {ORIGIN: origin, DESTINATION: destination}
        cells = [int(x.sel(pair).sum()) for x in self.cells]
        used = [SOURCES[code] for code in (3, 1, 2) if cells[code]]
        text, mark = f"It rests on {joined(used)}", ""
        if not used:
            text, mark = "Neither end reports it, so it is filled in", ", filled in"
        elif cells[0]:
            own = (self.flows[ORIGIN] == origin) & (self.flows[DESTINATION] == destination)
            text += f", but {percent(self._filled(own))} of it is filled in"
            mark = ", partly filled in"
        if sum(cells) > 1 or DRAW in self.flows.dims:  # Limits cannot be added up.
            return f"{text}; a table below has the intervals of its parts.", mark
        low, high = (persons(x.sel(pair)) for x in self.limits)
        return f"{text}; its {per_cent(self.level)} interval is {low} to {high}.", mark

    def of_region(self, region: str) -> tuple[str, str]:
        leaving, arriving = (self.flows[dim] == region for dim in MATRIX)
        _, sent, received, both = self.cells
        filled = self._filled(leaving | arriving)
        share = f"{percent(filled)} of the moves to and from {region} are filled in."
        if ((sent + both) * leaving + (received + both) * arriving).any():
            return (f"Some {share}", ", partly filled in") if filled > 0 else ("", "")
        text = f"{region} reports nothing" + (f", and {share}" if filled > 0 else ".")
        return text, ", which reports nothing"


def _factors(fit: xr.Dataset, level: float) -> xr.Dataset:
    """Each region's factors with their limits, by what it counts."""
    factor = fit["factor"]
    lower, upper = wald_limits(xr.zeros_like(factor), fit["standard_error"], level)
    found = xr.Dataset({"factor": factor, "lower": factor * np.exp(lower)})
    found["upper"] = factor * np.exp(upper)
    return found.assign_coords({SIDE: [COUNTS[side] for side in factor[SIDE].values]})


def factor_table(fit: xr.Dataset, level: float) -> ArrayTable:
    """How each region's reports compare with the estimate."""
    factors = _factors(fit, level)
    columns = {
        side if name == "factor" else f"{name} ({side[:3]}.)": x.sel({SIDE: side}, drop=True)
        for side in COUNTS.values()
        for name, x in factors.items()
    }
    notes = [f"0.5 means that half are missed. Lower and upper are {per_cent(level)} limits."]
    notes += ["NaN: the region reports nothing."] * bool(factors["factor"].isnull().any())
    title = "Factors: each region's reports over the estimated flows"
    return ArrayTable(title, xr.Dataset(columns), 2, notes=notes, name="factors")


def _range_in_words(factor: xr.DataArray) -> str:
    shown, view = default_view(with_age_names(central(factor)), SIDE, STATE)
    (low, first), (high, last) = (extreme(shown, highest=side) for side in (False, True))
    if not high - low > 0.005:
        return ""
    return (
        f"The regions' own counts{view} range from {number(low, 2)} times the estimate "
        f"({first[STATE]}, {first[SIDE]}) to {number(high, 2)} times "
        f"({last[STATE]}, {last[SIDE]}). "
    )


def _limits_table(flows: xr.DataArray, fit: xr.Dataset, level: float) -> ArrayTable:
    source = fit["source"].copy(data=np.take(SOURCES, fit["source"].values))
    columns = {"estimate": flows, "lower": fit["lower"], "upper": fit["upper"], "rests on": source}
    title = f"Each flow, with its {per_cent(level)} interval"
    notes = ["The limits of several flows cannot be added up."]
    return ArrayTable(title, xr.Dataset(columns), count_decimals(fit["flows"]), notes=notes)


def _explain(page: Page, how: Reconciling, trusted: str, *, has_gaps: bool) -> None:
    page.explain(
        "The region that migrants leave and the one that they enter both count them, and rarely",
        "agree. A regression on the ratios of the two counts gives each region a factor for its",
        f"departures and one for its arrivals. The factor of {trusted} is 1.",
        "A flow is the mean of its reports, each divided by its factor; noisy reporters and small",
        "counts weigh less.",
        f"The factors are the same for every {joined(how.over)}." * bool(how.over),
    )
    if how.stay is not None:
        page.explain(
            "Regions count a move only after some length of stay. The reports were first brought",
            f"to one rule, a stay of {12 * how.stay:g} months, and that step is taken as exact.",
        )
    if has_gaps:
        page.explain(
            "A flow that neither end reports comes from a regression on the other flows,",
            f'by the formula "{how.formula}".'
            if how.formula
            else "by origin and destination. It knows nothing of distance, neighbours or language.",
        )
    page.explain(
        f"The {per_cent(how.level)} intervals take the trusted counts as right on average, and",
        "each reporter's noise as known. Migrants whom both ends miss stay missed.",
    )


def tell_reports(page: Page, flows: xr.DataArray, fit: xr.Dataset, how: Reconciling) -> None:
    """Of the `flows` that are written, with the whole `fit` of `flows_from_reports`."""
    factors = _factors(fit, how.level)
    trusted = f"the {COUNTS[how.side]} counted by {joined(how.reference)}"
    remark = f"{_range_in_words(factors['factor'])}The counts are scaled to {trusted}."
    tell_estimate(page, flows, "two sets of reports", remark, _Sources(flows, fit, how.level))
    blank = ["A region that reports nothing is left blank."] * bool(fit["factor"].isnull().any())
    page.add(
        charts.dots(
            "How completely each region counts its migrants",
            factors["factor"],
            STATE,
            "Reported over estimated migrants",
            series=SIDE,
            limits=(factors["lower"], factors["upper"]),
            ratios=True,
            notes=[f"With {per_cent(how.level)} intervals. Below 1, migrants are missed.", *blank],
        )
    )
    limits = _limits_table(flows, fit, how.level)
    page.add_table(limits, [str(dim) for dim in flows.dims if dim != DESTINATION])
    _explain(page, how, trusted, has_gaps=bool((fit["source"] == 0).any()))
