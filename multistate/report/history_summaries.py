"""The tables of episodes by age group, and of estimates from them at exact ages."""

import xarray as xr

from multistate.labels.names import AGE, DESTINATION, ORIGIN, STATE
from multistate.report.digits import fixed, whole_if_so
from multistate.report.printer import Table
from multistate.report.tabulation import (
    Column,
    across,
    by_places,
    side_by_side,
    tabulate,
    with_own_limits,
    with_total,
)


def _at_risk(result: xr.Dataset, level: float) -> list[Table]:
    if "at_risk" not in result:
        return []
    columns = across(result["at_risk"], STATE, whole_if_so)
    return [tabulate("at risk", "Persons at risk at each exact age", columns, level)]


def episode_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of `tabulate_episodes`."""
    moves = with_total(result["moves"], AGE)
    columns = across(moves, DESTINATION, whole_if_so, "total")
    tables = [tabulate("moves", f"Moves{by_places(moves)}", columns, level)]
    for name, heading, style in (
        ("exposure", "person-years", fixed(1)),
        ("deaths", "deaths", whole_if_so),
    ):
        if name in result:
            columns = across(with_total(result[name], AGE), STATE, style, "total")
            title = heading.capitalize() + " in each state" * (STATE in result.dims)
            tables.append(tabulate(heading, title, columns, level))
    return tables


def probability_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of `aalen_johansen`."""
    titles = {
        "state": "Probability of being in each state at each exact age",
        "transition": "Probability of being in each destination, from the origin at the first age",
    }
    tables = []
    for kind, title in titles.items():
        name, limits = f"{kind}_probability", None
        if {f"{name}_lower", f"{name}_upper"} <= set(result):
            limits = result[f"{name}_lower"], result[f"{name}_upper"]
        columns = {"probability": Column(result[name], fixed(3), limits)}
        table = tabulate(f"{kind} probability", title, columns, level)
        tables.append(table if limits is None else with_own_limits(table, result))
    return [*tables, *_at_risk(result, level)]


def cumulative_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of `nelson_aalen`."""
    columns = side_by_side(result, dict.fromkeys(("cumulative_rate", "standard_error"), fixed(4)))
    keep = None
    if {ORIGIN, DESTINATION} <= set(result.dims):
        keep = result[ORIGIN] != result[DESTINATION]
    title = "Cumulative rate of each move, up to each exact age"
    return [tabulate("cumulative rate", title, columns, level, keep=keep), *_at_risk(result, level)]
