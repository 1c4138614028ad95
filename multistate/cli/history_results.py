"""What `multistate life-histories` computes, shows and returns for --out."""

from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

import multistate as ms
from multistate.cli.run import BadInput, Run
from multistate.labels.align import by_state, nearest_hint
from multistate.labels.checks import as_level
from multistate.labels.names import AGE, DESTINATION, MATRIX, MORTALITY, ORIGIN, listing
from multistate.regression.design_matrix import uses
from multistate.regression.estimates import OTHER_TERM, TERM
from multistate.report.fit_summaries import figure_tables
from multistate.report.stories import history_story as story
from multistate.report.stories.covariate_story import (
    PREDICTIONS,
    tell_modelled_rates,
    tell_regression,
)
from multistate.report.stories.history_sample import Sample, is_weighted
from multistate.report.stories.ratio_story import with_from
from multistate.report.summaries import LEVEL, tables_of
from multistate.report.term_names import with_references

Options = dict[str, Any]
WEIGHTED_AS = {
    "survey": "The figures are weighted by the survey's weights, in the column weight.",
    "frequency": "Each history counts as the number of people in the column weight.",
    None: "The figures are weighted by the column weight.",
}


def _for_life_tables(rates: xr.DataArray, death: str | None) -> xr.Dataset:
    """The rates; with `death`, those between the living states, and mortality."""
    apart = {}
    if death is not None:
        living = [state for state in rates[ORIGIN].values if state != death]
        apart[MORTALITY] = by_state(rates.sel({ORIGIN: living, DESTINATION: death}, drop=True))
        rates = rates.sel(dict.fromkeys(MATRIX, living))
    return xr.Dataset({"rates": rates.transpose(..., AGE, *MATRIX), **apart})


def _shown(run: Run, result: xr.Dataset) -> xr.DataArray | xr.Dataset:
    """Show rates and any mortality, and return what --out is to hold."""
    run.show_table(story.rate_table("Rates per person-year", result["rates"], "rates by age"))
    if MORTALITY not in result:
        return result["rates"]
    run.show_table(
        story.rate_table("Death rates per person-year", result[MORTALITY], "death rates")
    )
    return result


def _check_death(run: Run, episodes: pd.DataFrame, death: str | None) -> None:
    left, entered = (set(episodes[end].dropna()) for end in MATRIX)
    if death is None:
        if final := sorted(entered - left):
            run.warn(
                f"No episode starts in {listing(final)}, so nothing is known of leaving it. If "
                f"that is death, say --death {final[0]}."
            )
    elif death not in entered:
        raise BadInput(
            f"--death is {death!r}{nearest_hint(death, entered)}, but the destinations are "
            f"{listing(sorted(entered))}."
        )
    elif death in left:
        raise BadInput(f"Some episodes have the origin {death!r}. End each history with the death.")


def observed_rates(run: Run, episodes: pd.DataFrame, options: Options) -> xr.DataArray | xr.Dataset:
    """Moves over person-years. Their draws are those of the log-rate model that equals them."""
    _check_death(run, episodes, death := options.pop("death", None))
    table = ms.tabulate_episodes(episodes, options["ages"], death=death)
    if "draws" in options:
        model: Options = {"baseline": "piecewise", "cause_specific": True, "profiles": {}}
        result = _for_life_tables(ms.fit_exit(episodes, **model | options)["rates"], death)
    else:
        if "weight" not in episodes:
            run.idle("where the episodes have no column weight", "weights")
        with run.naming(counts="the moves", exposure="the person-years"):
            result = _for_life_tables(ms.rates_from_counts(table["moves"], table["exposure"]), None)
            if death is not None:
                result[MORTALITY] = ms.rates_from_counts(table["deaths"], table["exposure"])
    moves = story.with_deaths(table["moves"], table.get("deaths"), death)
    rates = story.with_deaths(result["rates"], result.get(MORTALITY), death)
    told = options | {"death": death}
    run.report(story.tell_observed_rates, episodes, moves, table["exposure"], rates, told)
    if "weight" in episodes:
        run.say(WEIGHTED_AS[options.get("weights")])
    first, weighted = float(moves[AGE][0]), is_weighted(episodes, options)
    ages = f"from age {first:g} on" if first else "at all ages"
    if weighted:
        seen = Sample.of(episodes, "rates", options).moves_by_age(moves[AGE]).sum(AGE)
        seen = seen.sel({dim: moves[dim].values for dim in MATRIX})
        title = f"Moves in the sample {ages}"
        run.show_table(story.by_age_table(title, seen, decimals=0, name="sample moves"))
    title = f"{'Weighted moves' if weighted else 'Moves'} {ages}"
    run.show_table(story.by_age_table(title, moves.sum(AGE), decimals=0, name="moves"))
    title = "Weighted person-years" if weighted else "Person-years"
    run.show(title, table["exposure"], 1, amounts=True, name="Person-years")
    return _shown(run, result)


def modelled_rates(run: Run, episodes: pd.DataFrame, options: Options) -> xr.DataArray | xr.Dataset:
    """The rates that a regression gives the profiles."""
    _check_death(run, episodes, death := options.pop("death", None))
    options = {"formula": "1", "profiles": {}, "baseline": "piecewise"} | options
    if death is not None and "destination_formula" in options:
        if not uses(options["destination_formula"], AGE):
            run.warn(
                "Death is taken to be the same share of all exits at every age. Add age to "
                "--destination-formula, or use --cause-specific."
            )
    elif death is not None and "cause_specific" not in options:
        run.say("Death has an age pattern of its own, so each move has its own model.")
        options["cause_specific"] = True
    if options.get("cause_specific"):
        rates = ms.fit_exit(episodes, **options)["rates"]
    else:
        rates = ms.predict_rates(episodes, **options).drop_attrs()
    run.report(tell_modelled_rates, episodes, rates, options)
    return _shown(run, _for_life_tables(rates, death))


def probabilities(run: Run, episodes: pd.DataFrame, options: Options) -> xr.Dataset:
    """Aalen-Johansen estimates, with their errors."""
    options.setdefault("errors", "clustered")
    result = ms.aalen_johansen(episodes, **options)
    run.report(story.tell_probabilities, episodes, result, options)
    level, weighted = options.get("level", LEVEL), is_weighted(episodes, options)
    run.show_table(story.probability_table(result, level, weighted=weighted))
    return result


def cumulative_rates(run: Run, episodes: pd.DataFrame, options: Options) -> xr.Dataset:
    """Nelson-Aalen estimates."""
    result = ms.nelson_aalen(episodes, **options)
    run.report(story.tell_cumulative_rates, episodes, result, options)
    run.show_table(story.cumulative_table(result))
    run.show(
        "Persons at risk just before each age",
        result["at_risk"],
        0,
        exact_ages=True,
        notes=[story.WEIGHTED] * is_weighted(episodes, options),
        name="at risk",
    )
    return result


def regression(
    run: Run, episodes: pd.DataFrame, what: str, options: Options
) -> tuple[xr.Dataset, xr.DataArray | None, xr.DataArray]:
    """Fit and show a regression. Returns its estimates, any predictions, and the covariance."""
    level = as_level(options.get("level", LEVEL))
    fit = getattr(ms, f"fit_{what}")(episodes, **{k: x for k, x in options.items() if k != "level"})
    apart = [name for name in fit if name in PREDICTIONS or OTHER_TERM in fit[name].dims]
    estimates = fit[[name for name in fit if name not in apart]]
    sample, references = Sample.of(episodes, what, options), {}
    run.say(f"The model rests on {sample.in_words}.")
    if fit.sizes[TERM]:
        tables = tables_of(estimates, level)
        if any("[T." in term for term in fit[TERM].values):
            references = sample.references(what, options)
        tables[0] = with_references(tables[0], references)
    else:
        run.say("The model has no coefficients.")
        run.idle("on a model without coefficients", "level")
        tables = figure_tables(estimates, level)
    main = tables[0] if fit.sizes[TERM] else None
    run.report(tell_regression, sample, fit, main, references, what, options)
    for table in tables:
        if sample.weighted and "events" in table.cells:
            note = f"The events are weighted. The sample has {sample.moves:,.0f} in all."
            table = replace(table, notes=(*table.notes, note))
        run.show_table(with_from(table))
    predicted = next((fit[name] for name in PREDICTIONS if name in fit), None)
    if predicted is not None:
        run.show_table(story.rate_table(PREDICTIONS[predicted.name], predicted, "predicted"))
    return estimates, predicted, fit["covariance"]
