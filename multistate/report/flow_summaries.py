"""The tables of flows and net migration that were estimated, forecast or described."""

import numpy as np
import xarray as xr

from multistate.labels.names import AGE, BIRTHPLACE, DESTINATION, MATRIX, ORIGIN, STATE, YEAR
from multistate.report.digits import aligned, fixed, persons, significant
from multistate.report.printer import Table
from multistate.report.tabulation import (
    Column,
    across,
    by_places,
    in_words,
    per_cent,
    side_by_side,
    summed,
    tabulate,
    variable_tables,
    wald_limits,
    with_own_limits,
    with_total,
)

SOURCES = ("regression", "sender", "receiver", "both", "none")
STEPS = 3  # Of the adjustments to the stocks.
START = ("start", "start_adjustment", "deaths", "left", "stayers")
END = ("end", "end_adjustment", "births", "entered", "stayers")


def _between_states(values: xr.DataArray) -> xr.DataArray | None:
    """The rows to keep: all but the diagonal's, if it is empty."""
    if not set(MATRIX) <= set(values.dims):
        return None
    own = values[ORIGIN] == values[DESTINATION]
    return None if (own & (abs(values) > 0)).any() or own.all() else ~own


def _flow_table(flows: xr.DataArray, title: str, level: float) -> Table:
    columns = across(with_total(flows, ORIGIN), DESTINATION, persons(flows), "total")
    places = by_places(flows)
    return tabulate("flows", f"{title},{places}" if places else title, columns, level)


def matrix_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of one array by origin and destination. It may hold rates, so nothing is added up."""
    return variable_tables(result, list(result), level)


def _accounts(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """From the first stock to the second. Migrants are what is left of each."""
    if not {*START, *END} <= set(result) or result.sizes.get("step") != STEPS:
        return {}
    found = {name: summed(result[name], "step") for name in (*START, *END)}
    for name, side in (("departures", START), ("arrivals", END)):
        stock, adjustment, *others = (found[x] for x in side)
        found[name] = stock + adjustment - sum(others)
    order = (*START[:-1], "departures", "stayers", "arrivals", *END[-2::-1])
    return {in_words(name): found[name] for name in order}


def stock_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of flows from stocks: the flows, their kinds, and each state's accounts."""
    flows, style = result["flows"], persons(result["flows"])
    tables = [_flow_table(flows, "Migrants estimated from stocks", level)]
    kinds = with_total(summed(result["flows_by_move"], DESTINATION), ORIGIN)
    title = "Migrants from each origin: outward from the birthplace, returning to it, or onward"
    tables.append(tabulate("moves", title, across(kinds, "move", style, "total"), level))
    accounts = {
        name: Column(with_total(summed(values, BIRTHPLACE), STATE), style)
        for name, values in _accounts(result).items()
    }
    if accounts:
        title = "Accounts of each state"
        if BIRTHPLACE in result.dims:
            title += f", {result.sizes[BIRTHPLACE]} birthplaces together"
        tables.append(tabulate("accounts", title, accounts, level))
    return tables


def report_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of flows from two sides' reports: the flows, their limits, and how each side reports."""
    flows, codes = result["flows"], result["source"]
    words = dict(enumerate(SOURCES))
    source = codes.copy(data=np.vectorize(lambda x: words.get(x, "NaN"), [object])(codes.values))
    columns = {
        "flow": Column(flows, persons(flows), (result["lower"], result["upper"])),
        "source": Column(source),
    }
    title = "Each flow, and whose reports it rests on"
    limits = tabulate("limits", title, columns, level, keep=_between_states(flows))

    factor, notes = result["factor"], ["NaN: the state reports nothing."]
    columns = {"factor": Column(factor, fixed(3))}
    if "standard_error" in result:
        lower, upper = wald_limits(xr.zeros_like(factor), result["standard_error"], level)
        ends = (factor * lower.copy(data=np.exp(lower)), factor * upper.copy(data=np.exp(upper)))
        columns = {"factor": Column(factor, fixed(3), ends)}
        notes.insert(0, f"In brackets, {per_cent(level)} Wald intervals.")
    columns |= side_by_side(result, {"noise": fixed(3)})
    notes = notes if factor.isnull().any() else notes[:-1]
    return [
        _flow_table(flows, "Flows estimated from reports", level),
        with_own_limits(limits, result),
        tabulate("factors", "Each state's reports over the flows", columns, level, notes=notes),
    ]


def net_migration_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of net migration between two censuses."""
    names = [name for name in ("net_migration", "forward", "reverse") if name in result]
    style = persons(result["net_migration"])
    columns = {in_words(name): Column(with_total(result[name], AGE), style) for name in names}
    title = "Net migration over the interval" + ", by age at its end" * (AGE in result.dims)
    notes = ["Net migration is the mean of the forward and reverse estimates."] * (len(names) > 1)
    return [tabulate("net migration", title, columns, level, notes=notes)]


def interval_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of a forecast or an estimate with its limits. These do not add up, so there are no totals."""
    estimate, forecast = result["estimate"], "coverage" in result
    style = persons(estimate) if forecast else aligned(estimate)
    columns = {"estimate": Column(estimate, style, (result["lower"], result["upper"]))}
    columns |= side_by_side(result, {"standard_error": significant})
    title, what = str(result.attrs.get("title", "Estimates, with their limits")), "limits"
    if forecast:
        title, what = "Forecast flows", "prediction limits"
    main = tabulate("estimates", title, columns, level, keep=_between_states(estimate))
    tables = [with_own_limits(main, result, what)]
    if forecast:
        title = "Share of past flows that such limits held"
        tables.append(
            tabulate("coverage", title, side_by_side(result, {"coverage": fixed(3)}), level)
        )
    return tables


def backtest_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of forecasts tried on the past."""
    title = "Share of moves that each recipe puts in the wrong cell"
    main = tabulate("recipes", title, side_by_side(result, {"mean_misplaced": fixed(4)}), level)
    columns = side_by_side(result, dict.fromkeys(("misplaced", "total_error"), fixed(4)))
    down, keep = ("recipe", "base_year", YEAR), None
    if {"base_year", YEAR} <= set(result.dims):
        keep = result[YEAR] > result["base_year"]
    notes = ["The total error is projected over observed, less 1."]
    title = "Errors of each forecast"
    return [main, tabulate("errors", title, columns, level, down=down, notes=notes, keep=keep)]


def change_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of the change between two tables of flows."""
    parts, style = result["contribution"], persons(result["change"])
    columns = across(with_total(summed(parts, DESTINATION), ORIGIN), "component", style, "total")
    net = side_by_side(result, {"net_change": style})
    return [
        tabulate("contributions", "Change in departures, by component", columns, level),
        _flow_table(result["change"], "Change in flows", level),
        tabulate("net change", "Change in net migration", net, level),
    ]


def total_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of each state's arrivals and departures."""
    styles = dict.fromkeys(
        ("arrivals", "departures", "net", "turnover"), persons(result["turnover"])
    )
    columns = side_by_side(result, styles | {"effectiveness": fixed(3)})
    return [tabulate("totals", "Arrivals and departures", columns, level)]


def measure_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of indices of flows, measures of a schedule or frequencies of moves, side by side."""
    columns = side_by_side(result, dict.fromkeys(map(str, result), significant))
    return [tabulate("measures", "Measures of migration", columns, level)]
