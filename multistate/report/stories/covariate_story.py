"""What a report says of regressions on life histories, and of the rates that they predict."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from multistate.exits.profiles import PROFILE
from multistate.labels.names import AGE, DESTINATION, DRAW, ORIGIN, STATE
from multistate.regression.estimates import TERM
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.pages.parts import as_label
from multistate.report.printer import Table
from multistate.report.stories import history_story as histories
from multistate.report.stories.history_sample import Sample
from multistate.report.stories.move_names import FROM, interval, sampling_in_words
from multistate.report.stories.phrases import counted, joined, number, persons
from multistate.report.stories.ratio_story import (
    Labels,
    Ratios,
    draw_ratios,
    explain_ratios,
    labels_of,
    say_clearest,
    say_count,
)
from multistate.report.tabulation import per_cent

Options = Mapping[str, Any]
BASELINES = {
    "exponential": "is the same at every age",
    "piecewise": "is constant within each age group",
    "gompertz": "rises or falls exponentially with age (Gompertz 1825)",
    "cox": "may take any shape in age (Cox 1972)",
    "rogers-castro": "follows the model schedule of Rogers and Castro (1981)",
    "coale-mcneil": "rises to a peak and falls, as in Coale and McNeil (1972)",
}
TIES = {"efron": "Efron (1977)", "breslow": "Breslow (1974)"}
PREDICTIONS = {
    "exit": "Predicted rates of leaving",
    "rates": "Predicted rates",
    "destination_share": "Predicted shares of those who leave",
    "state_probability": "Predicted probability of each state",
    "probabilities": "Predicted probability of reaching each state",
}


def _covariates(formula: str) -> str:
    if formula.strip() == "1":
        return "There are no covariates."
    return f"The covariates are those of the formula {formula}."


def _explain_options(page: Page, options: Options) -> None:
    strata, shared, shape = (options.get(name) for name in ("strata", "shared", "shape"))
    shapes = [shape] if isinstance(shape, str) else list((shape or {}).values())
    page.explain(
        _covariates(options.get("formula", "1")),
        f"Each value of {joined(strata or ())} has a baseline of its own." * bool(strata),
        f"The baseline's shape depends on {joined(dict.fromkeys(shapes))}." * bool(shapes),
        f"Several moves share the effects of {joined(shared or ())}." * bool(shared),
        histories.OBSERVED,
    )


def _explain_exits(page: Page, options: Options, baseline: str) -> None:
    what = "each move" if options.get("cause_specific") else "leaving a state"
    ties = f"Tied moves follow the rule of {TIES[options.get('ties', 'efron')]}."
    page.explain(
        f"The rate of {what} is a baseline that {BASELINES[baseline]}, times the effects of any "
        "covariates. It does not depend on how long a stay has lasted.",
        ties * (baseline == "cox"),
    )


def tell_modelled_rates(
    page: Page, episodes: pd.DataFrame, rates: xr.DataArray, options: Options
) -> None:
    """Of predicted `rates`, in which any death is a destination."""
    page.title = "Modelled rates of moving between states"
    names = [as_label(name) for name in rates[PROFILE].values] if PROFILE in rates.dims else []
    whom = f", for {counted(len(names), 'kind')} of person ({joined(names, 4)})" * bool(names)
    sample = Sample.of(episodes, "rates", options)
    highest, figures = histories.say_highest_rate(rates, sample, "modelled")
    page.answer(
        f"A model of {sample.in_words} gives the rate of each move in "
        f"{counted(rates.sizes[AGE], 'age group')}{whom}.",
        highest
        or f"No move is seen {histories.FEW} times in one age group, so all rates are uncertain.",
        figures=figures,
    )
    histories.draw_rates(page, rates)
    if len(names) > 1:
        leaving = rates.where(rates[ORIGIN] != rates[DESTINATION], 0).sum(DESTINATION, skipna=False)
        title = "The rate of leaving, by kind of person"
        histories.draw_by_age(page, title, leaving, histories.RATE, PROFILE)
    _explain_exits(page, options, options["baseline"])
    if not options.get("cause_specific"):
        page.explain(
            "A multinomial logit shares out those who leave among the destinations.",
            f"Its formula is {options.get('destination_formula', options['formula'])}; the shares "
            "change with age only if that has age.",
        )
    _explain_options(page, options)
    if DRAW in rates.dims:
        page.explain(
            f"The rates are the medians of {rates.sizes[DRAW]:,} draws of the coefficients.",
            sampling_in_words(options, "stays"),
        )


def _ends(fit: xr.Dataset, labels: Labels) -> tuple[str | None, str | None]:
    """A row's origin and its outcome, as far as the model has them."""
    alone = ORIGIN in fit.coords and ORIGIN not in fit.dims
    origin = as_label(fit[ORIGIN].item()) if alone else labels.get(ORIGIN)
    return origin, labels.get(DESTINATION, labels.get(STATE))


def _reference(fit: xr.Dataset, origin: str | None) -> str:
    used = fit["reference"]
    if ORIGIN in used.dims:
        used = used[[as_label(x) for x in used[ORIGIN].values].index(str(origin))]
    return as_label(used.item())


def _label(fit: xr.Dataset, labels: Labels) -> str:
    origin, end = _ends(fit, labels)
    if origin is None or end is None:
        return end or f"leaving {origin}"
    return f"{origin} to {end}"


def _outcome(fit: xr.Dataset, what: str, labels: Labels) -> str:
    origin, end = _ends(fit, labels)
    if what == "exit":
        return f"the rate {'of' if end is None else 'from'} {_label(fit, labels)} is"
    odds = f"{end} rather than {_reference(fit, origin)}"
    if what == "destination":
        return f"the odds of going from {origin} to {odds} are"
    return f"the odds of being in {odds}{f', starting from {origin},' * (origin is not None)} are"


def _subject(fit: xr.Dataset, what: str, options: Options) -> str:
    """What is modelled, as "the rate of leaving each state"."""
    state = as_label(options.get("origin", "each state"))
    if what == "exit":
        return f"the rate of {'each move from' if DESTINATION in fit.dims else 'leaving'} {state}"
    if what == "destination":
        return f"where those go who leave {state}"
    start = options.get("from_age")
    return f"the state at age {options['age']:g}" + (
        "" if start is None else f", given that at {start:g}"
    )


def _draw_predicted(page: Page, predicted: xr.DataArray) -> None:
    name = str(predicted.name)
    title, axis = PREDICTIONS[name], histories.RATE if name in ("exit", "rates") else "Probability"
    if name in ("rates", "destination_share") and ORIGIN in predicted.coords:
        predicted = predicted.where(predicted[ORIGIN] != predicted[DESTINATION])
    if AGE in predicted.dims:
        series = next((x for x in (DESTINATION, PROFILE) if x in predicted.dims), ORIGIN)
        histories.draw_by_age(page, title, predicted, axis, series, lead=True)
    else:
        predicted = predicted.rename({ORIGIN: FROM} if ORIGIN in predicted.dims else {})
        rows = STATE if STATE in predicted.dims else DESTINATION
        page.add(charts.dots(title, predicted, rows, axis, series=PROFILE), lead=True)


def _tell_baselines(page: Page, fit: xr.Dataset, table: Table, what: str, level: float) -> str:
    """Draw a model that has nothing but intercepts, and return a sentence on it."""
    rows = table.numbers.reset_index()
    name = next(str(x) for x in rows if str(x).endswith(" ratio"))
    if (rows[TERM] != "Intercept").any():
        return ""
    if not len(rows := rows[rows["standard error"] < float("inf")]):
        return ""
    keys = labels_of(rows[table.stub])
    coords = {"row": [_label(fit, key) for key in keys]}
    value, low, high = (
        xr.DataArray(rows[name + side].values, coords) for side in ("", " lower", " upper")
    )
    axis = histories.RATE if what == "exit" else "Odds against the reference"
    title = f"The estimates, with {per_cent(level)} intervals"
    chart = charts.dots(title, value, "row", axis, limits=(low, high), ratios=what != "exit")
    page.add(chart, lead=True)
    k = int(value.values.argmax())
    figure = number(value[k]) + " a year" * (what == "exit")
    limits = interval(float(low[k]), float(high[k]), level)
    rank = f", the highest of {len(rows):,}" * (len(rows) > 1)
    return f"T{_outcome(fit, what, keys[k])[1:]} {figure}{limits}{rank}."


def tell_regression(
    page: Page,
    sample: Sample,
    fit: xr.Dataset,
    table: Table | None,
    references: Mapping[str, str],
    what: str,
    options: Options,
) -> None:
    """Of a fit of the "exit", "destination" or "state", whose coefficients are in `table`."""
    subject, level = _subject(fit, what, options), options.get("level", 0.95)
    page.title = f"A model of {subject}"
    opening = f"This is a model of {subject}, from {sample.in_words}"
    figures = {}
    if what != "state":
        figures["Moves in the model"] = persons(sample.moves)
        opening += f"; it rests on {persons(sample.moves)} move{'s' * (sample.moves != 1)}"
    ratios = None if table is None else Ratios.of(table, level, references)
    label, said = partial(_label, fit), ["It has no estimate of a covariate's effect."]
    if ratios is not None and len(ratios.rows):
        count, counts = say_count(ratios)
        effect, size = say_clearest(ratios, partial(_outcome, fit, what), label)
        said, figures = [count, effect], figures | counts | size
        draw_ratios(page, ratios, label)
    elif table is not None:
        said.append(_tell_baselines(page, fit, table, what, level))
    failed = int((~fit["converged"]).sum())
    which = "The fit" if fit["converged"].size == 1 else counted(failed, "fit")
    page.answer(
        f"{opening}.",
        *said,
        f"{which} did not converge: see the cautions." * bool(failed),
        figures=figures,
    )
    if (name := next((x for x in PREDICTIONS if x in fit), None)) is not None:
        _draw_predicted(page, fit[name])
    if what == "exit":
        _explain_exits(page, options, fit.attrs["baseline"])
    else:
        page.explain(
            "A multinomial logit gives the odds of each outcome against a reference outcome, which "
            "the table of the fit names.",
            "It is of those whose state is known at that age. Anyone who reached a state that no "
            "one leaves counts there, so its share is too high if others dropped out before."
            if what == "state"
            else "It is of those who leave, and says nothing of how many do.",
            "One model serves all earlier states (Willekens 2004)." * bool(options.get("pooled")),
        )
    _explain_options(page, options)
    if ratios is not None:
        explain_ratios(page, ratios)
        page.explain(sampling_in_words(options, "persons" if what == "state" else "stays"))
