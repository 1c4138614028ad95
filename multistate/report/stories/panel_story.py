"""What a report says of the years that a panel survey lets people expect in each state."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from multistate.exits.profiles import PROFILE
from multistate.labels.ages import age_groups, age_widths
from multistate.labels.names import AGE, AGE_SEEN, DESTINATION, MORTALITY, ORIGIN, STATE
from multistate.panel.expectancies import POPULATION, TOTAL, Span
from multistate.panel.panel_model import PanelModel
from multistate.panel.panel_tables import TRANSITION
from multistate.panel.prevalence import times_of
from multistate.regression.design_matrix import uses
from multistate.report.digits import fixed, whole_if_so
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.pages.parts import as_label
from multistate.report.printer import Table
from multistate.report.stories.history_story import with_deaths
from multistate.report.stories.move_names import (
    MOVE,
    by_move,
    interval,
    sampling_in_words,
    seen_moves,
)
from multistate.report.stories.phrases import counted, extreme, joined, number
from multistate.report.stories.ratio_story import (
    Labels,
    Ratios,
    draw_ratios,
    explain_ratios,
    say_clearest,
)
from multistate.report.tabulation import Column, per_cent, tabulate, unlike
from multistate.report.term_names import references_of, with_references, with_terms_in_words
from multistate.report.totals import with_age_names

START = "starting in"
SIDES = ("lower", "upper")
FEW_RECORDS = 30  # Chance alone moves a share of fewer by ten points or more.
MIXES = {
    "observed": "that of the people seen within {window:g} years of it",
    "stable": "the one that survivors would reach if the rates of that {axis} had always held",
    "given": "one that was given, and is taken as exact",
}


@dataclass(frozen=True)
class Lives:
    """The `years` by profile, origin and destination, and the predicted `rates` behind them.

    They cover a `span` of the `axis`, age or time. The population's `mix` is a key of `MIXES`.
    """

    years: xr.Dataset
    rates: xr.Dataset
    axis: str
    span: Span
    mix: str
    level: float
    mortal: bool  # If no one dies, the total is the span itself, and no estimate.

    @property
    def period(self) -> str:
        last = self.span.last
        return f"from {self.axis} {self.span.first:g}" + ("" if last is None else f" to {last:g}")


def expectancy_table(lives: Lives) -> Table:
    """The years in each state, with the total and the population first."""
    years = lives.years.roll({ORIGIN: 1, DESTINATION: 1}, roll_coords=True).rename({ORIGIN: START})
    years, columns = years if lives.mortal else years.drop_sel({DESTINATION: TOTAL}), {}
    for state in years[DESTINATION].values:
        one = years.sel({DESTINATION: state}, drop=True)
        limits = (one["lower"], one["upper"]) if "lower" in one else None
        columns[str(state)] = Column(one["estimate"], fixed(2), limits)
    notes = [f"In brackets, {per_cent(lives.level)} intervals."] * ("lower" in years)
    notes.append(f"Population: people in the {lives.mix} mix of starting states.")
    notes += ["No one dies in this model, so each row adds up to the whole span."] * (
        not lives.mortal
    )
    title = f"Years to be lived in each state {lives.period}"
    return tabulate("expectancies", title, columns, lives.level, down=(PROFILE, START), notes=notes)


def _bands(model: PanelModel) -> dict[str, str]:
    """The terms of the spans of time between the cuts, in words."""
    time, cuts = model.clock.time, [f"{cut:g}" for cut in model.clock.cuts]
    ends = [*(f"to {cut}" for cut in cuts[1:]), "on"]
    return {
        f"{time}[T.{cut}]": f"from {time} {cut} {end}, against before {cuts[0]}"
        for cut, end in zip(cuts, ends, strict=False)
    }


def coefficient_table(table: Table, model: PanelModel) -> Table:
    """A summary's coefficients, with what only the model knows: references and spans of time."""
    table = with_terms_in_words(table, bands := _bands(model))
    return with_references(table, references_of(model.terms.designs.values()), bands)


def axis_of_check(model: PanelModel) -> str:
    """Age, or in a panel that has none, its time."""
    return AGE if AGE in model.visits.frame else model.clock.time


def _with_group_names(check: xr.Dataset, axis: str) -> xr.Dataset:
    """Unlike age, time is not told in completed years."""
    if axis == AGE:
        return with_age_names(check)
    starts = check[AGE].values
    ends = starts + age_widths(check[AGE], gaps=True)
    names = [
        f"{x:g} to <{y:g}" if y < np.inf else f"{x:g}+" for x, y in zip(starts, ends, strict=True)
    ]
    return check.drop_vars("age_width").assign_coords({AGE: names})


def prevalence_groups(check: xr.Dataset, groups: Any) -> xr.Dataset:
    """The check of the fit by `age`, in those of its `groups` that have records."""
    bounds, widths = age_groups(groups)
    kept = np.isin(bounds, check[AGE_SEEN].values)
    check = check.rename({AGE_SEEN: AGE})
    return check.assign_coords({"age_width": (AGE, widths[kept])})


def prevalence_table(check: xr.Dataset, axis: str) -> Table:
    """Of a result of `prevalence_groups`."""
    heading = unlike(axis, [*check.data_vars, STATE])
    check = _with_group_names(check, axis).rename({AGE: heading})
    columns = {x: Column(check[f"{x}_prevalence"], fixed(3)) for x in ("observed", "expected")}
    columns["records"] = Column(check["records"], whole_if_so)
    title = "Check of the fit: shares of the living in each state, after their first record"
    return tabulate("prevalence", title, columns, 0.95, down=(heading, STATE))


def _with_interval(years: xr.Dataset, state: str, level: float) -> str:
    one = years.sel({DESTINATION: state})
    low, high = (float(one.get(side, np.nan)) for side in SIDES)
    return number(one["estimate"], 1) + " years" + interval(low, high, level, 1)


def _say_years(lives: Lives) -> tuple[list[str], dict[str, str]]:
    """Of the population; or if its mix is unknown, of the first starting state."""
    years, who = lives.years.sel({ORIGIN: POPULATION}), "people"
    if years["estimate"].isnull().all():
        years = lives.years.isel({ORIGIN: 0})
        who = f"those who start in {years[ORIGIN].item()}"
    years = years if PROFILE in years.dims else years.expand_dims({PROFILE: [""]})
    if years["estimate"].isnull().all():
        return ["No expectancy could be computed: see the cautions."], {}
    told, there = TOTAL, ""
    if not lives.mortal:
        # The state that best tells the profiles apart, or the one that takes the most years.
        states = years["estimate"].drop_sel({DESTINATION: TOTAL})
        sizes = states.max(PROFILE) - states.min(PROFILE) + 1e-6 * states.mean(PROFILE)
        told = sizes.idxmax().item()
        there = f" in {told}"
    totals = years["estimate"].sel({DESTINATION: told}).values
    ends = list(dict.fromkeys([int(np.nanargmax(totals)), int(np.nanargmin(totals))]))
    ranks = [f" (the {x}{there or '-lived'})" * (len(totals) > 2) for x in ("longest", "shortest")]
    sentences, figures = [], {}
    for k, rank in zip(ends, ranks, strict=False):
        one, name = years.isel({PROFILE: k}), as_label(years[PROFILE].values[k])
        parts = one["estimate"].drop_sel({DESTINATION: list({TOTAL, told})})
        parts = parts.sortby(-parts)
        split = [f"{number(x, 1)} in {x[DESTINATION].item()}" for x in parts]
        split = (
            split if len(split) <= 4 else [*split[:3], f"{number(parts[3:].sum(), 1)} in the rest"]
        )
        whom = who + f" of the profile {name}{rank}" * bool(name)
        opening = f"F{lives.period[1:]}, {whom}" if k == ends[0] else whom[0].upper() + whom[1:]
        rest = f": {joined(split)}" * (len(split) > 1)
        if not lives.mortal:
            rest = there + f", besides {joined(split)}" * bool(split)
        sentences.append(f"{opening} can expect {_with_interval(one, told, lives.level)}{rest}.")
        caption = f"Years{there} {lives.period}" + f": {name}" * bool(name)
        figures[caption + f", {who}" * (who != "people")] = number(totals[k], 1)
    return sentences, figures


def _draw_years(page: Page, lives: Lives) -> None:
    years = lives.years.roll({ORIGIN: 1}, roll_coords=True).rename({ORIGIN: START})
    states = years.drop_sel({DESTINATION: TOTAL})
    if states["estimate"].isel({START: 0}).isnull().all():
        states = states.isel({START: slice(1, None)})
    rows = PROFILE if years.sizes.get(PROFILE, 1) > 1 else START
    title = f"How the years {lives.period} are spent"
    page.add(charts.bars(title, states["estimate"], rows, "Years", series=DESTINATION), lead=True)
    if "lower" in years:
        title = f"The years in each state, with {per_cent(lives.level)} intervals"
        years = years.sel({START: states[START]}) if lives.mortal else states
        limits = years["lower"], years["upper"]
        series = PROFILE if years.sizes.get(PROFILE, 1) <= 4 else None
        page.add(
            charts.dots(
                title, years["estimate"], DESTINATION, "Years", series=series, limits=limits
            )
        )


def _draw_rates(page: Page, lives: Lives, model: PanelModel) -> None:
    death, times = model.given.death, times_of(model, lives.axis)
    followed = f"{lives.axis} {np.nanmin(times):.4g} to {np.nanmax(times):.4g}"
    rates = with_deaths(lives.rates["rates"], lives.rates.get(MORTALITY) if death else None, death)
    if not (seen := seen_moves(rates)).any():
        return
    chart = charts.lines(
        "The fitted rate of each move",
        by_move(rates, seen),
        AGE,
        "Rate per person-year (logarithmic)",
        series=MOVE,
        x_title=lives.axis.capitalize(),
        logarithmic=True,
        notes=[f"People are followed from {followed}. Beyond that, the rates are extrapolated."],
    )
    page.add(chart)


def _draw_check(page: Page, check: xr.Dataset, axis: str) -> None:
    observed, expected = (check[f"{x}_prevalence"] for x in ("observed", "expected"))
    named = _with_group_names(check, axis)
    gaps = abs(named["observed_prevalence"] - named["expected_prevalence"])
    gap, place = extreme(gaps.where(named["records"] >= FEW_RECORDS), highest=True)
    notes = ["Lines are what the model expects. Groups with few records scatter widely."]
    if gap > 0:
        notes.append(
            f"In groups of at least {FEW_RECORDS} records, the widest gap is {100 * gap:.1f} "
            f"percentage points: {place[STATE]} at {axis} {place[AGE]}, with "
            f"{int(named['records'].sel({AGE: place[AGE]})):,} records."
        )
    chart = charts.lines(
        "Check of the fit: the share of the living in each state",
        expected,
        AGE,
        "Share",
        series=STATE,
        x_title=axis.capitalize(),
        observed=observed,
        notes=notes,
    )
    page.add(chart)


def _explain_model(page: Page, model: PanelModel, options: Mapping[str, Any]) -> None:
    given = model.given
    moves = joined((f"from {one} to {other}" for one, other in model.space.moves), 12)
    formulas = list(dict.fromkeys(model.terms.formulas))
    shared = joined(text.partition("=")[0] for text in options["shared"])
    dying = "is the time of the death" if given.exact_death else "is that of the wave that found it"
    steps = "a year" if given.step == 1 else f"{given.step or 0:g} years"
    clocks = [
        x for x in dict.fromkeys([AGE, model.clock.time]) if any(uses(f, x) for f in formulas)
    ]
    between = f"The rates follow {joined(clocks)} between records, in steps of {steps}."
    if not given.step:
        between = (
            f"Between records, the rates keep the {joined(clocks)} of the earlier one, however "
            "long the gap."
        )
    page.explain(
        "The survey sees people's states only now and then. A Markov model in continuous time "
        "allows for the moves in between (Kalbfleisch and Lawless 1985; Jackson 2011), and is "
        "fitted by maximum likelihood. Its rates depend on the present state, not on earlier ones.",
        f"The direct moves are {moves}.",
        "The rates have no covariates."
        if formulas == ["1"]
        else f"The logarithm of each rate follows the formula {' or '.join(formulas)}.",
        f"Several moves share the effects of {shared}." * bool(shared),
        f"All rates jump at {model.clock.time} {joined(f'{cut:g}' for cut in model.clock.cuts)}."
        * bool(len(model.clock.cuts)),
        between * bool(clocks),
        f"The time recorded for a death {dying}." * (given.death is not None),
        "Some states may be recorded wrongly, at chances that are estimated too."
        * bool(len(model.space.confusions)),
        "No one dies in this model." * (given.death is None),
        "Those who drop out are taken to go on like those who stay.",
        sampling_in_words(options, "persons"),
    )


def _explain_years(page: Page, lives: Lives, options: Mapping[str, Any]) -> None:
    mix = MIXES[lives.mix].format(window=options["start_window"], axis=lives.axis)
    end = (
        f"The rates are carried beyond the data, and held from {lives.rates[AGE].values[-1]:g} on."
    )
    page.explain(
        "A life table by single years turns the fitted rates into years. They are what people "
        "would live if those rates held, and are no forecast.",
        end * (lives.span.last is None),
        "A profile is a kind of person, whose covariates stay as they are for life."
        * (PROFILE in lives.years.dims),
        f"The population's mix of states at {lives.axis} {lives.span.first:g} is {mix}.",
        f"The intervals are percentiles of {options['draws']:,} draws of the coefficients"
        f"{', and of the mix' * (lives.mix == 'observed')}." * bool(options["draws"]),
    )


def tell_panel(
    page: Page,
    model: PanelModel,
    result: xr.Dataset,
    coefficients: Table,
    check: xr.Dataset,
    lives: Lives,
    options: Mapping[str, Any],
) -> None:
    """Of the fit `result` and its table of `coefficients`; `check` is by `prevalence_groups`."""
    page.title = f"The years to be lived in each state {lives.period}"
    sentences, figures = _say_years(lives)
    moves = {
        name: f"{one} to {other}"
        for name, (one, other) in zip(model.space.names, model.space.moves, strict=True)
    }
    ratios = Ratios.of(coefficients, lives.level, references_of(model.terms.designs.values()))
    ratios, effect = replace(ratios, bands=_bands(model)), ""

    def label(labels: Labels) -> str:
        return moves[labels[TRANSITION]]

    if (clearest := ratios.clearest()) is not None and clearest["p"] < 1 - lives.level:
        effect, _ = say_clearest(ratios, lambda x: f"the rate from {label(x)} is", label)
    count = counted(int(result["persons"]), "person")
    page.answer(
        *sentences,
        effect.replace("Most clearly,", "Of the covariates' effects, the clearest is that"),
        f"The estimates rest on {int(result['rows_used']):,} records of {count}"
        + ("." if result["converged"] else ", but the fit did not converge: do not rely on them."),
        figures=figures | {"Persons followed": f"{int(result['persons']):,}"},
    )
    _draw_years(page, lives)
    draw_ratios(page, ratios, label, lead=False)
    _draw_rates(page, lives, model)
    _draw_check(page, check, axis_of_check(model))
    _explain_model(page, model, options)
    _explain_years(page, lives, options)
    explain_ratios(page, ratios)
