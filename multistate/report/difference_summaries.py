"""The tables of a difference between two expectancies, and of an expectancy's derivatives."""

from collections.abc import Hashable

import xarray as xr

from multistate.labels.names import AGE, DESTINATION, ORIGIN
from multistate.report.digits import aligned, fixed
from multistate.report.printer import Table
from multistate.report.tabulation import (
    Column,
    across,
    side_by_side,
    summed,
    tabulate,
    with_total,
)

YEARS = fixed(3)
CAUSE = "cause"


def _parts(result: xr.Dataset, *kept: Hashable) -> dict[str, xr.DataArray]:
    """What mortality, moves and the start contribute, by `kept` and whatever the difference has."""
    kept += result["difference"].dims
    return {
        name: summed(result[name], *(dim for dim in result[name].dims if dim not in kept))
        for name in ("from_mortality", "from_moves", "from_start")
        if name in result
    }


def _differ(one: xr.DataArray, *parts: xr.DataArray) -> bool:
    return bool((abs(one - sum(parts)) > 1e-6).any())


def has_every_age(result: xr.Dataset) -> bool:
    """Whether the ages add up to the difference."""
    if "by_age" not in result:
        return False
    start = [result["from_start"]] if "from_start" in result else []
    return not _differ(result["difference"], summed(result["by_age"], AGE), *start)


def measure_of(result: xr.Dataset) -> str:
    """Which years the expectancy counts, and whose, if the result still says."""
    return str(result.attrs.get("measure", "years expected"))


def measure_title(result: xr.Dataset) -> str:
    """`measure_of`, to start a title."""
    words = measure_of(result)
    return words[:1].upper() + words[1:]


def difference_tables(result: xr.Dataset, level: float) -> list[Table]:
    """The difference and its sources; then by age, by state and by any cause of death."""
    parts, notes = _parts(result), []
    if _differ(result["difference"], *parts.values()):
        notes = ["The parts are of the selected labels alone, so they fall short of the whole."]
    styles = dict.fromkeys(("first", "second", "difference", *parts), YEARS)
    columns = side_by_side(result.assign(parts), styles)
    title, gap = "second less first", "the second less the first"
    if len(pair := result.attrs.get("compared", ())) == 2:
        title, gap = f"{pair[1]} (second) less {pair[0]} (first)", f"{pair[1]} less {pair[0]}"
    title = f"{measure_title(result)}: {title}"
    tables = [tabulate("difference", title, columns, level, notes=notes)]
    notes = [f"Parts of {gap}, in the {measure_of(result)}.", *notes]

    dying, own = result["from_mortality"], set(result.dims) - set(result["difference"].dims)
    if AGE in own:
        by_age = {k: with_total(x, AGE) for k, x in _parts(result, AGE).items() if AGE in x.dims}
        columns = side_by_side(xr.Dataset(by_age), dict.fromkeys(by_age, YEARS))
        if len(by_age) > 1:
            columns["together"] = Column(by_age["from_mortality"] + by_age["from_moves"], YEARS)
        tables.append(tabulate("by age", "Years from each age", columns, level, notes=notes))
    if ORIGIN in own:
        columns = {"from mortality": Column(_parts(result, ORIGIN)["from_mortality"], YEARS)}
        if "from_moves" in result:
            moves = across(summed(result["from_moves"], AGE), DESTINATION, YEARS)
            columns |= {f"to {x}" if DESTINATION in own else x: one for x, one in moves.items()}
        title = "Years from mortality in each origin, and from its moves"
        tables.append(tabulate("by state", title, columns, level, notes=notes))
    if CAUSE in own:
        by_cause = with_total(summed(dying, *(own - {AGE, CAUSE})), AGE)
        columns = across(by_cause, CAUSE, YEARS, "total")
        tables.append(tabulate("by cause", "Years from each cause", columns, level, notes=notes))
    return tables


def _meaning(slopes: xr.DataArray, what: str) -> tuple[str, str]:
    """The start of a title, and a note on the unit."""
    units = slopes.attrs.get("units")
    if units == "years":
        note = f"In years: a rise of 1% in a {what} adds about a hundredth of its figure."
        return "Relative sensitivity", note
    if units == "years per unit":
        note = f"In years per unit: a rise of 0.0001 in a {what} adds about 0.0001 of its figure."
        return "Sensitivity", note
    return "Sensitivity", "The result has lost its units, so these may be relative or absolute."


def sensitivity_tables(result: xr.Dataset, level: float) -> list[Table]:
    """The derivatives, which are not added up, and then the expectancy."""
    words = {"to_mortality": "mortality", "to_moves": "each move", "to_start": "the starting mix"}
    counted = [f"The expectancy is the {measure_of(result)}."] * ("measure" in result.attrs)
    tables = []
    for name, what in words.items():
        if (slopes := result.get(name)) is None:
            continue
        along = {"to_mortality": ORIGIN, "to_moves": DESTINATION}.get(name, "")
        changed = str(result.attrs.get("inputs", "rate or probability"))
        kind, unit = _meaning(slopes, "state's share" if name == "to_start" else changed)
        title = f"{kind} of the expectancy to {what}" + f", by {along}" * (along in slopes.dims)
        columns = across(slopes, along, aligned(slopes))
        tables.append(tabulate(what, title, columns, level, notes=[unit, *counted]))
    columns = side_by_side(result, {"expectancy": YEARS})
    return [*tables, tabulate("expectancy", measure_title(result), columns, level)]
