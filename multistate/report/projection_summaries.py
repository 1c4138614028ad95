"""The tables of a projection and of what is derived from one. Sums come before intervals."""

import numpy as np
import xarray as xr

from multistate.labels.names import AGE, STATE, YEAR
from multistate.labels.sexes import sex_dimension
from multistate.report.digits import fixed, persons
from multistate.report.printer import Table
from multistate.report.tabulation import (
    Column,
    across,
    in_words,
    side_by_side,
    summed,
    tabulate,
    variable_tables,
    with_total,
)

ACCOUNTS = (
    *("births", "deaths", "in_migration", "out_migration", "immigration", "emigration"),
    *("net_migration", "special", "adjustment"),
)
LOSSES = ("deaths", "out_migration", "emigration")
ASSUMPTIONS = ("total_fertility", "life_expectancy", "annual_net_migration", "mobility")
DOWN = (STATE, YEAR, AGE)


def has_every_age(result: xr.Dataset) -> bool:
    """False if the sorted ages are seen to be a selection: by their gaps, or by the accounts."""
    ages, years = result[AGE].values, np.atleast_1d(result[YEAR].values)
    widths = np.diff(ages)
    if ages[0] > 0 or not widths.size or not np.allclose(widths, widths[0]):
        return False
    if len(years) < 2 or years.dtype.kind not in "iuf":
        return True
    steps = np.diff(years) / widths[0]
    if not np.allclose(steps, steps.round()):
        return False
    if "adjustment" not in result or not (whole := np.flatnonzero(np.isclose(steps, 1))).size:
        return True
    start, end = (result.isel({YEAR: k}, drop=True) for k in (whole[0], whole[0] + 1))
    change = sum(start[x] * (-1 if x in LOSSES else 1) for x in ACCOUNTS if x in start)
    before, after = (summed(x["population"], AGE) for x in (start, end))
    return not (abs(after - before - change) > 1e-6 * (before + after)).any()


def _steps(result: xr.Dataset, names: list[str]) -> xr.Dataset:
    """These variables without the last year, if no step starts in it."""
    steps = result[names]
    if steps.sizes.get(YEAR, 1) > 1:
        last = steps.isel({YEAR: -1})
        if all(last[name].isnull().all() for name in names):
            return steps.isel({YEAR: slice(-1)})
    return steps


def projection_tables(result: xr.Dataset, level: float) -> list[Table]:
    """The population by state, the accounts of its change, and the population by age."""
    people = result["population"]
    sex = sex_dimension(people)
    sex = sex if people.sizes.get(sex) == 2 else None  # A third label may be their total.
    people = with_total(people, sex, "both")
    totals = summed(people, AGE)
    style = persons(totals)
    columns = across(totals, STATE, style, "total")
    tables = [tabulate("population", "Projected population", columns, level, down=DOWN)]

    steps = _steps(result, [name for name in ACCOUNTS if name in result])
    accounts = {
        in_words(name): Column(with_total(with_total(values, sex, "both"), STATE), style)
        for name, values in steps.items()
    }
    title = "Components of change, over the step that starts in each year"
    notes = ["In and out migration are between the states."] * ("in_migration" in result)
    if any(values.notnull().any() for values in steps.values()) or YEAR in steps.dims:
        tables.append(tabulate("components", title, accounts, level, down=DOWN, notes=notes))

    if AGE in people.dims:
        states = people.sizes.get(STATE, 0)
        title = "Population by age" + f", {states} states together" * (states > 1)
        if states == 1:
            title += f", {people[STATE].values[0]}"
        columns = across(summed(people, STATE), YEAR, style)
        tables.append(tabulate("ages", title, columns, level, down=DOWN))
    if achieved := [name for name in ASSUMPTIONS if name in result]:
        columns = {in_words(name): Column(x) for name, x in _steps(result, achieved).items()}
        title, notes = (
            "Assumptions, as achieved",
            ["Net migration leaves out moves between states."],
        )
        tables.append(tabulate("assumptions", title, columns, level, down=DOWN, notes=notes))
    return tables


def stable_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of the population that constant rates lead to."""
    growth = side_by_side(result, {"growth_rate": fixed(5), "growth_ratio": fixed(5)})
    notes = ["The rate is per year, and the ratio per step."]
    shares = across(100 * with_total(result["distribution"], AGE), STATE, fixed(2), "total")
    return [
        tabulate("growth", "Stable growth", growth, level, notes=notes),
        tabulate("distribution", "Stable population, per cent", shares, level),
        *variable_tables(result, ["net_reproduction"], level),
    ]


def indicator_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of a population's size, age and growth."""
    styles = {"total": persons(result["total"]), "median_age": fixed(1)}
    styles |= {f"{x}_dependency": fixed(3) for x in ("child", "old_age", "total")}
    columns = side_by_side(result, styles | {"growth": fixed(4)})
    notes = ["Dependency is per person of working age."]
    notes += ["Growth is per year, over the step that starts in each year."] * ("growth" in result)
    return [tabulate("indicators", "Population indicators", columns, level, down=DOWN, notes=notes)]


def error_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of a projection against what was observed: in all, by state and by age."""
    notes = [
        "The error is projected less observed. MAPE: mean absolute per cent error of the cells; "
        "WAPE: their absolute errors as a per cent of the population."
    ]
    tables = []
    for by in ("", "_by_state", "_by_age"):
        whole = "" if by else "total_"
        if (errors := result.get(f"{whole}error{by}")) is None:
            continue
        styles = {
            "error": (errors.name, persons(result.get("observed", errors))),
            "% error": (f"{whole}percent_error{by}", fixed(2)),
            "MAPE": (f"mape{by}", fixed(2)),
            "WAPE": (f"wape{by}", fixed(2)),
            "covered": (f"{whole}covered{by}", fixed(0)),
            "coverage": (f"coverage{by}", fixed(2)),
        }
        columns = {k: Column(result[x], style) for k, (x, style) in styles.items() if x in result}
        name, title = in_words(f"errors{by}"), in_words(f"Errors of the projection{by}")
        tables.append(tabulate(name, title, columns, level, notes=notes))
    return tables
