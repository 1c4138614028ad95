"""What a report says of rates and probabilities that were estimated from life histories."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.labels.names import AGE, DESTINATION, DRAW, MATRIX, ORIGIN, STATE
from multistate.report.array_tables import ArrayTable
from multistate.report.digits import aligned, fixed, whole_if_so
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.pages.parts import as_label
from multistate.report.printer import Table
from multistate.report.stories.history_sample import Sample
from multistate.report.stories.move_names import (
    FROM,
    MOVE,
    aside,
    by_move,
    sampling_in_words,
    seen_moves,
)
from multistate.report.stories.phrases import (
    central,
    extreme,
    number,
    percent,
    persons,
)
from multistate.report.tabulation import Column, per_cent, tabulate
from multistate.report.totals import with_age_names

Options = Mapping[str, Any]
RATE = "Rate per person-year"
FEW, MOST_BARS = 10, 20
NIL = 1e-8  # Where a coefficient has no bound, a fit stops at some such rate.
SMALLEST = 1e-4  # Lower rates get no more decimals.
WEIGHTED = "Those at risk are weighted, and are not the size of the sample."
OBSERVED = (
    "People count only while they are observed, and those who leave observation are taken to go "
    "on like those who stay."
)


def by_age_table(title: str, values: xr.DataArray, **how: Any) -> ArrayTable:
    """For each state that is left, ages down and any destinations across."""
    order = [dim for dim in (ORIGIN, AGE) if dim in values.dims]
    values = values.transpose(..., *order)
    return ArrayTable(title, values.rename({ORIGIN: FROM} if ORIGIN in order else {}), **how)


def rate_table(title: str, values: xr.DataArray, name: str) -> ArrayTable:
    """Rates or chances by age, all with the same decimals."""
    highest = values.max(DRAW, skipna=False) if DRAW in values.dims else values
    nil = (highest > 0) & (highest < NIL)
    values, notes = values.where(~nil, 0), []
    if nil.any():
        notes.append(
            "Some estimates vanish, as when no one of that kind is seen to make the move. They are "
            "shown as 0, without an interval; the true value may be well above it."
        )
    middle = central(values)
    zero = aligned(middle.where(middle >= NIL).clip(min=SMALLEST))(0.0)
    decimals = len(zero.partition(".")[2])
    return by_age_table(title, values, decimals=decimals, notes=notes, name=name)


def with_deaths(moves: xr.DataArray, deaths: xr.DataArray | None, death: Hashable) -> xr.DataArray:
    """Moves or their rates, with any deaths as one more destination."""
    if deaths is None:
        return moves
    deaths = deaths.rename({STATE: ORIGIN}).expand_dims({DESTINATION: [death]})
    return xr.concat([moves, deaths], DESTINATION, coords="minimal")


def _only_known(data: xr.DataArray, dim: str) -> xr.DataArray:
    """Without the states that no one is seen to leave."""
    known = (data > 0).any([other for other in data.dims if other != dim])
    return data.isel({dim: known.values}) if known.any() else data


def draw_by_age(
    page: Page,
    title: str,
    values: xr.DataArray,
    axis: str,
    series: str,
    *,
    lead: bool = False,
    among: Sequence[object] = (),
) -> None:
    """A line for each label of `series`, in its colour `among` all; or at one age, a row."""
    if ORIGIN in values.dims:
        values = _only_known(values, ORIGIN).rename({ORIGIN: FROM})
        series = FROM if series == ORIGIN else series
    if values.sizes.get(AGE, 1) > 1:
        notes = ["Each age group is drawn at its middle, the open one as wide as the one before."]
        chart = charts.lines(title, values, AGE, axis, series=series, among=among, notes=notes)
        page.add(chart, lead=lead)
    else:
        values = values if series in values.dims else values.expand_dims({series: ["All"]})
        page.add(charts.dots(title, values, series, axis), lead=lead)


def draw_rates(page: Page, rates: xr.DataArray) -> None:
    """The rate of leaving each state, and of each move."""
    moving = rates.where(rates[ORIGIN] != rates[DESTINATION])
    # These rates are all of the same years at risk, so their sum is the rate of leaving.
    leaving = rates.where(rates[ORIGIN] != rates[DESTINATION], 0).sum(DESTINATION, skipna=False)
    title, states = "The rate of leaving each state", list(rates[DESTINATION].values)
    draw_by_age(page, title, leaving, RATE, ORIGIN, lead=True, among=states)
    draw_by_age(page, "The rate of each move, by destination", moving, RATE, DESTINATION)


def say_highest_rate(rates: xr.DataArray, sample: Sample, kind: str) -> tuple[str, dict[str, str]]:
    """Which move, and at which age. The very highest would be one that rests on next to nothing."""
    moves = sample.moves_by_age(rates[AGE]).sel({dim: rates[dim].values for dim in MATRIX})
    rates = with_age_names(central(rates.where(moves >= FEW)))
    top, place = extreme(rates.rename({ORIGIN: FROM}), highest=True)
    if not top > 0:
        return "", {}
    move = f"{place[FROM]} to {place[DESTINATION]}"
    ages = f"at age {place[AGE]}" if rates.sizes[AGE] > 1 else f"from age {place[AGE]} on"
    case = ages + aside(place, FROM, DESTINATION, AGE)
    return (
        f"Where an age group has at least {FEW} such moves{' in the sample' * sample.weighted}, "
        f"the highest {kind} rate is that from {move} {case}: {number(top)} a year.",
        {f"Highest rate a year: {move}, {case}": number(top)},
    )


def _explain_draws(page: Page, rates: xr.DataArray, options: Options) -> None:
    if DRAW in rates.dims:
        page.explain(
            f"The rates are the medians of {rates.sizes[DRAW]:,} draws, whose spread shows their "
            "sampling error.",
            sampling_in_words(options, "stays"),
        )


def tell_observed_rates(
    page: Page,
    episodes: pd.DataFrame,
    moves: xr.DataArray,
    exposure: xr.DataArray,
    rates: xr.DataArray,
    options: Options,
) -> None:
    """Of `moves` and `rates` in which any death is a destination."""
    page.title = "Rates of moving between states"
    sample = Sample.of(episodes, "rates", options)
    counts, years = moves.sum(AGE), exposure.sum(AGE)
    total, (most, pair) = float(counts.sum()), extreme(counts, highest=True)
    weighted = "weighted " * sample.weighted
    figures = {"Moves in the sample": persons(sample.moves)} if sample.weighted else {}
    figures[f"{weighted}moves".capitalize()] = persons(total)
    figures[f"{weighted}person-years".capitalize()] = persons(years.sum())
    deaths, commonest = "", ""
    if (death := options.get("death")) is not None:
        deaths = f", deaths included ({persons(counts.sel({DESTINATION: death}).sum())})"
    if most > 0:
        lived = years.values[[as_label(x) for x in years[STATE].values].index(pair[ORIGIN])]
        move = f"{pair[ORIGIN]} to {pair[DESTINATION]}"
        commonest = (
            f"The commonest is from {move}: {persons(most)} {weighted}moves, or "
            f"{number(most / lived)} for each year lived in {pair[ORIGIN]}."
        )
        figures[f"Commonest {weighted}move: {move}"] = persons(most)
    highest, _ = say_highest_rate(moves / exposure.rename({STATE: ORIGIN}), sample, "observed")
    seen = f"{persons(sample.moves)} moves. Weighted, they stand for " * sample.weighted
    page.answer(
        f"From age {moves[AGE].values[0]:g} on, {sample.in_words} have {seen}"
        f"{persons(years.sum())} person-years and {persons(total)} moves{deaths}.",
        commonest,
        highest * (moves.sizes[AGE] > 1),
        figures=figures,
    )
    draw_rates(page, rates.where(exposure.rename({STATE: ORIGIN}) > 0))
    if most > 0:
        made = by_move(counts, seen_moves(counts))
        made, axis = made.sortby(-made)[:MOST_BARS], f"{weighted}moves".capitalize()
        page.add(charts.bars("The commonest moves", made, MOVE, axis))
    page.explain(
        "A rate is the number of moves in an age group, divided by the years that people of that "
        "age lived in the state that is left. It is not a probability, and may exceed 1.",
        OBSERVED,
        "A rate that rests on few years or few moves is uncertain, and where no one lived "
        "nothing is known of it: the charts leave it out.",
    )
    _explain_draws(page, rates, options)


def _at_risk(result: xr.Dataset) -> xr.DataArray:
    return result["at_risk"].sum(STATE)


def _last_seen(result: xr.Dataset) -> int:
    """The place of the last age at which anyone is still observed."""
    seen = np.flatnonzero(_at_risk(result).values > 1e-9)
    return int(seen[-1]) if seen.size else -1


def _draw_at_risk(page: Page, result: xr.Dataset, sample: Sample) -> None:
    if result.sizes[AGE] > 1:
        title = f"The {sample.noun}s on whom the estimates rest"
        axis = f"{sample.noun.capitalize()}s at risk"
        page.add(charts.areas(title, sample.at_risk(result[AGE]), AGE, axis, series=STATE))


def probability_table(result: xr.Dataset, level: float, *, weighted: bool) -> Table:
    """Each state's probability at each age, with its limits."""
    limits = result["state_probability_lower"], result["state_probability_upper"]
    columns = {
        "probability": Column(result["state_probability"], fixed(3), limits),
        "standard error": Column(result["state_probability_se"], fixed(4)),
        "at risk": Column(result["at_risk"].round(6), whole_if_so),
    }
    notes = [f"In brackets, {per_cent(level)} intervals. At risk: just before that age."]
    notes += [WEIGHTED] * weighted
    title = "The probability of being in each state, at exact ages"
    return tabulate("probabilities", title, columns, level, down=(AGE, STATE), notes=notes)


def tell_probabilities(
    page: Page, episodes: pd.DataFrame, result: xr.Dataset, options: Options
) -> None:
    """Of a result of `aalen_johansen`, with errors."""
    page.title = "The chance of being in each state, by age"
    level, last = options.get("level", 0.95), result.isel({AGE: _last_seen(result)})
    shares, age = result["state_probability"], f"{float(last[AGE]):g}"
    said, figures = [], {}
    for k in np.argsort(-last["state_probability"].values, kind="stable")[:2]:
        one, state = last.isel({STATE: k}), as_label(last[STATE].values[k])
        share, low, high = (percent(one[f"state_probability{x}"]) for x in ("", "_lower", "_upper"))
        if one["state_probability"] > 0:
            said.append(f"{state}, with {share} ({per_cent(level)} interval {low} to {high})")
            figures[f"In {state} at age {age}"] = share
    sample = Sample.of(episodes, "probabilities", options)
    seen = persons(sample.at_risk(last[AGE].expand_dims("one")).sum())
    page.answer(
        f"These chances are estimated from {sample.in_words}.",
        f"At age {age} the likeliest state is {', and the next is '.join(said)}." * bool(said),
        f"The number of {sample.noun}s still followed at that age is {seen}.",
        figures=figures | {f"{sample.noun.capitalize()}s at risk at age {age}": seen},
    )
    limits = result["state_probability_lower"], result["state_probability_upper"]
    title = f"Each state's probability, with {per_cent(level)} intervals"
    if result.sizes[AGE] > 1:
        notes = ["Straight lines join the ages that were estimated."]
        stacked = "The probability of being in each state"
        page.add(
            charts.areas(stacked, shares, AGE, "Probability", series=STATE, notes=notes), lead=True
        )
        page.add(
            charts.lines(
                title, shares, AGE, "Probability", series=STATE, limits=limits, exact_ages=True
            )
        )
    else:
        first = limits[0].isel({AGE: 0}, drop=True), limits[1].isel({AGE: 0}, drop=True)
        chart = charts.dots(
            title, shares.isel({AGE: 0}, drop=True), STATE, "Probability", limits=first
        )
        page.add(chart, lead=True)
    _draw_at_risk(page, result, sample)
    draws = options.get("draws")
    page.explain(
        "The estimator of Aalen and Johansen (1978) follows a cohort through each move in the "
        "data, at its own age, with no model of how rates change with age. The cohort starts like "
        "the people who are observed at the first move.",
        OBSERVED,
        "Beyond the last age observed, the estimates stay as they were.",
    )
    page.explain(
        sampling_in_words(options, "stays"),
        f"The intervals are percentiles of {draws:,} bootstrap samples."
        if draws
        else "The intervals are symmetric in the logarithm of the probability.",
    )


def cumulative_table(result: xr.Dataset) -> ArrayTable:
    """The moves that someone makes, with their errors."""
    rates = result["cumulative_rate"]
    seen = seen_moves(rates) if (rates > 0).any() else rates[ORIGIN] != rates[DESTINATION]
    columns = {name: by_move(result[name], seen) for name in ("cumulative_rate", "standard_error")}
    return ArrayTable(
        "Cumulative rates, up to each exact age",
        xr.Dataset(columns),
        4,
        exact_ages=True,
        notes=["Moves that no one has made by the last age have no rows."]
        * bool((rates > 0).any()),
        name="cumulative rates",
    )


def tell_cumulative_rates(
    page: Page, episodes: pd.DataFrame, result: xr.Dataset, options: Options
) -> None:
    """Of a result of `nelson_aalen`."""
    page.title = "Cumulative rates of moving between states"
    last = result.isel({AGE: _last_seen(result)})
    rates, age = last["cumulative_rate"].transpose(*MATRIX), f"{float(last[AGE]):g}"
    sample = Sample.of(episodes, "cumulative", options)
    opening = f"These rates are estimated from {sample.in_words}."
    if not (seen := seen_moves(rates)).any():
        page.answer(opening, f"No one has moved by age {age}.")
    else:
        moves, errors = by_move(rates, seen), by_move(last["standard_error"], seen)
        k = int(moves.values.argmax())
        move, top = moves[MOVE].values[k], number(moves[k])
        page.answer(
            opening,
            f"By age {age}, the highest cumulative rate is that from {move}: {top}, with a "
            f"standard error of {number(errors[k])}.",
            "That is how often someone would make the move if they were at risk of it throughout.",
            figures={f"Highest cumulative rate by age {age}: {move}": top},
        )
        title, axis = f"The highest cumulative rates by age {age}", "Cumulative rate"
        highest = moves.sortby(-moves).drop_vars(AGE)[:MOST_BARS]
        page.add(charts.bars(title, highest, MOVE, axis), lead=True)
        if result.sizes[AGE] > 1:
            paths = result["cumulative_rate"].where(seen_moves(result["cumulative_rate"]))
            paths = _only_known(_only_known(paths, ORIGIN), DESTINATION).rename({ORIGIN: FROM})
            title = "Cumulative rates by age and destination"
            states = list(result[STATE].values)
            chart = charts.lines(
                title, paths, AGE, axis, series=DESTINATION, exact_ages=True, among=states
            )
            page.add(chart)
    _draw_at_risk(page, result, sample)
    page.explain(
        "At each move, the estimator of Nelson (1972) and Aalen (1978) adds the share of those at "
        "risk who make it. The sum runs from the youngest age observed. It is not a probability, "
        "and its slope is the rate.",
        "A move made while few are at risk adds a large step.",
        OBSERVED,
        sampling_in_words(options, "stays"),
    )
