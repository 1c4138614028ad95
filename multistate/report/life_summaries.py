"""The tables of an ordinary or multistate life table."""

from dataclasses import replace

import numpy as np
import xarray as xr

from multistate.errors import LabelError
from multistate.labels.names import AGE, AGE_WIDTH, DESTINATION, DRAW, ORIGIN
from multistate.lifetable.time_in_state import DISCOUNTED, MEASURES as OF_TIME
from multistate.report.digits import aligned, fixed, scaled_to
from multistate.report.printer import Table
from multistate.report.tabulation import (
    Column,
    across,
    in_words,
    per_cent,
    tabulate,
    unlike,
    wald_limits,
)

SYMBOLS = {
    "death_probability": "q(x)",
    "survivors": "l(x)",
    "deaths": "d(x)",
    "person_years": "L(x)",
    "life_expectancy": "e(x)",
    "years_with": "years with",  # Sullivan's.
    "years_without": "years without",
}
KEY = {
    "q(x)": "q: probability of dying",
    "l(x)": "l: survivors",
    "d(x)": "d: deaths",
    "L(x)": "L: years lived",
    "e(x)": "e: years left",
}
BY_RESIDENCE = "life_expectancy_by_residence"
# Left to the result itself, or shown as intervals.
DETAIL = ("probabilities", "survivorship", "moves", "years_with_se", "years_without_se")
LIFETIME = "Moves per person out of each destination, over all ages of the whole life table."
MEASURES = {
    "net_migraproduction": "Net migraproduction, by destination",
    "life_expectancy": "Years to be lived in each state",
    "time_in_state": "Years in each state",
    "time_in_state_variance": "Variance of the years in each state",
    "lifetime_variance": "Variance of the years in all states",
    "entries": "Entries per person into each state",
    "entry_probability": "Probability of ever being in each state",
    "entry_age": "Mean age at first being in each state",
    "years_before_entry": "Years before first being in each state",
    "stay_length": "Years until first leaving or dying",
    "prevalence": "Shares in each state",
}
ADDING_UP = ("life_expectancy", "time_in_state")
IN_YEARS = (*ADDING_UP, "entry_age", "years_before_entry", "stay_length")
BETWEEN = set(OF_TIME) - {"stay_length"}
CHANCE, YEARS = fixed(5), fixed(2)


def _in_all_states(data: xr.DataArray) -> xr.DataArray:
    return data.sum(DESTINATION, skipna=False) if DESTINATION in data.dims else data


def has_every_age(result: xr.Dataset) -> bool:
    """Whether the sorted groups are seen to follow each other to the end, with none left out."""
    if AGE_WIDTH in result.coords:
        return True
    if not {"survivors", "deaths"} <= set(result):
        return False
    alive, dying = _in_all_states(result["survivors"]), _in_all_states(result["deaths"])
    gap = abs(alive - dying - alive.shift({AGE: -1}, fill_value=0))
    return bool(gap.isel({AGE: -1}).notnull().any()) and not (gap > 1e-5 * alive).any()


def _require_all_destinations(result: xr.Dataset) -> None:
    """The sums over some of the states would pass for those over all."""
    lacking = {ORIGIN, DESTINATION} <= set(result.dims) and not (
        set(result[ORIGIN].values) <= set(result[DESTINATION].values)
    )
    if {"probabilities", "death_probability"} <= set(result):
        ends = _in_all_states(result["probabilities"]) + result["death_probability"]
        lacking = lacking or bool((ends < 1 - 1e-5).any())
    if lacking:
        raise LabelError(
            "This life table lacks some of its destinations, so its survivors and years cannot be "
            "added up. Keep every `destination`, and select by `origin`."
        )


def _columns(result: xr.Dataset) -> dict[str, Column]:
    """The classic columns. In a multistate table they are a cohort's, wherever it lives."""
    found = {name: _in_all_states(result[name]) for name in SYMBOLS if name in result}
    if DESTINATION in result.dims:
        # The result's own q is by the state at age x, so it is not the cohort's.
        found.pop("death_probability", None)
        if "survivors" in found and "deaths" in found:
            alive = found["survivors"]
            found["death_probability"] = found["deaths"] / alive.where(alive != 0)
    counts = [found[name] for name in ("survivors", "person_years", "deaths") if name in found]
    persons = scaled_to(counts[0], 6) if counts else YEARS
    styles = dict.fromkeys(("survivors", "deaths", "person_years"), persons)
    styles["death_probability"] = CHANCE
    return {
        symbol: Column(found[name], styles.get(name, YEARS))
        for name, symbol in SYMBOLS.items()
        if name in found
    }


def _by_state(result: xr.Dataset, level: float) -> list[Table]:
    tables = []
    if "life_expectancy" in result:
        title = "Years to be lived in each state, by origin at the first age"
        columns = across(result["life_expectancy"], DESTINATION, YEARS, "total")
        tables.append(tabulate("years by state", title, columns, level))
    columns = {}
    if BY_RESIDENCE in result:
        columns = across(result[BY_RESIDENCE], DESTINATION, YEARS, "total")
    if "death_probability" in result:
        columns = {unlike("q(x)", columns): Column(result["death_probability"], CHANCE)} | columns
    if columns:
        title = "Dying, and years to be lived in each state, by origin at age x"
        tables.append(tabulate("by residence", title, columns, level))
    return tables


def _with_intervals(columns: dict[str, Column], result: xr.Dataset, level: float) -> list[str]:
    """Give Sullivan's years their intervals and their share, and return the notes on them."""
    notes = []
    for side in ("with", "without"):
        years, error = columns.get(f"years {side}"), result.get(f"years_{side}_se")
        if years is not None and error is not None and DRAW not in years.values.dims:
            limits = wald_limits(years.values, error, level)
            columns[f"years {side}"] = replace(years, limits=limits)
            notes = [f"In brackets, {per_cent(level)} Wald intervals."]
    if {"years without", "e(x)"} <= set(columns):
        share = columns["years without"].values / columns["e(x)"].values
        columns["% without"] = Column(100 * share, fixed(1))
    return notes


def _measure(result: xr.Dataset, name: str, level: float) -> Table:
    """The table of a further measure, which says whom and which years it counts."""
    own, values = name.removeprefix("population_"), result[name]
    title = MEASURES.get(own, in_words(own).capitalize())
    if own != name or name == "prevalence":
        title += ", of the starting mix's survivors"
    elif name in MEASURES and name != "net_migraproduction":
        title += ", by origin at age x"
    notes = [LIFETIME] * (name == "net_migraproduction")
    if "between" in result.attrs and own in BETWEEN:
        notes.append(f"Only the years between ages {result.attrs['between']} count.")
    if "discount" in result.attrs and own in DISCOUNTED:
        notes.append(f"Years are discounted to age x at {result.attrs['discount']} a year.")
    style = YEARS if own in IN_YEARS else aligned(values)
    columns = across(values, DESTINATION, style, "total" if own in ADDING_UP else None)
    return tabulate(in_words(name), title, columns, level, notes=notes)


def life_tables(result: xr.Dataset, level: float) -> list[Table]:
    """The classic table first, then years by state, then each measure that was asked for."""
    _require_all_destinations(result)
    multistate, tables = DESTINATION in result.dims, []
    if columns := _columns(result):
        notes = ["; ".join(words for symbol, words in KEY.items() if symbol in columns) + "."]
        notes += _with_intervals(columns, result, level)
        if multistate:
            notes.append("Each cohort starts in its origin, and is counted wherever it lives.")
        if any(np.isnan(column.values).any() for column in columns.values()):
            notes.append("NaN: an input is unknown, or no one is left.")
        title = "Multistate life table" if multistate else "Life table"
        if "years_with" in result:
            title = "Years with and without the condition, by Sullivan's method"
        tables.append(tabulate("life table", title, columns, level, notes=notes))
    if multistate:
        tables += _by_state(result, level)
    further = [name for name in result if name not in (*SYMBOLS, BY_RESIDENCE, *DETAIL)]
    return tables + [_measure(result, str(name), level) for name in further]
