"""What `multistate life-histories` computes, shows and returns for --out."""

from typing import Any

import pandas as pd
import xarray as xr

import multistate as ms
from multistate.cli.run import BadInput, Run
from multistate.labels.align import by_state, nearest_hint
from multistate.labels.names import (
    AGE,
    DESTINATION,
    DRAW,
    MATRIX,
    MORTALITY,
    ORIGIN,
    STATE,
    listing,
)
from multistate.regression.design_matrix import uses
from multistate.regression.estimates import OTHER_TERM, TERM
from multistate.report.figures import age_curves

Options = dict[str, Any]
PREDICTED = ("exit", "rates", "destination_share", "state_probability", "probabilities")


def _show_by_age(run: Run, title: str, values: xr.DataArray) -> None:
    if DRAW in values.dims:
        title, values = f"{title}, median of the draws", values.median(DRAW, skipna=False)
    run.show(title, values)
    if AGE in values.dims:
        lines = next((dim for dim in (DESTINATION, STATE, ORIGIN) if dim in values.dims), AGE)
        name = str(values.name).replace("_", " ")
        run.draw(title, values, lambda _, one: age_curves(one, name), AGE, lines)


def _for_life_tables(run: Run, rates: xr.DataArray, death: str | None) -> xr.DataArray | xr.Dataset:
    """The rates; with `death`, those between the living states, and mortality."""
    if death is not None:
        living = [state for state in rates[ORIGIN].values if state != death]
        mortality = by_state(rates.sel({ORIGIN: living, DESTINATION: death}, drop=True))
        rates = rates.sel(dict.fromkeys(MATRIX, living))
    _show_by_age(run, "Rates", rates := rates.rename("rates").transpose(..., AGE, *MATRIX))
    if death is None:
        return rates
    _show_by_age(run, "Mortality", mortality := mortality.rename(MORTALITY))
    return xr.Dataset({"rates": rates, MORTALITY: mortality})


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
    run.show("Moves", table["moves"].sum(AGE), 0)
    run.show("Person-years", table["exposure"], 1)
    if "draws" in options:
        model: Options = {"baseline": "piecewise", "cause_specific": True, "profiles": {}}
        return _for_life_tables(run, ms.fit_exit(episodes, **model | options)["rates"], death)
    with run.naming(counts="the moves", exposure="the person-years"):
        rates = ms.rates_from_counts(table["moves"], table["exposure"])
        if death is None:
            return _for_life_tables(run, rates, None)
        mortality = ms.rates_from_counts(table["deaths"], table["exposure"]).rename(MORTALITY)
    result = xr.Dataset({"rates": _for_life_tables(run, rates, None), MORTALITY: mortality})
    _show_by_age(run, "Mortality", mortality)
    return result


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
    return _for_life_tables(run, rates, death)


def probabilities(run: Run, episodes: pd.DataFrame, options: Options) -> xr.Dataset:
    """Aalen-Johansen estimates, with their errors."""
    options.setdefault("errors", "clustered")
    result = ms.aalen_johansen(episodes, **options)
    _show_by_age(run, "State probabilities", result["state_probability"])
    run.show("Their standard errors", result["state_probability_se"])
    run.show("At risk", result["at_risk"], 0)
    return result


def cumulative_rates(run: Run, episodes: pd.DataFrame, options: Options) -> xr.Dataset:
    """Nelson-Aalen estimates."""
    result = ms.nelson_aalen(episodes, **options)
    _show_by_age(run, "Cumulative rates", result["cumulative_rate"])
    run.show("Their standard errors", result["standard_error"])
    return result


def regression(run: Run, fit: xr.Dataset) -> tuple[xr.Dataset, xr.DataArray | None]:
    """Show a fit. Returns its estimates, and its predictions if it has any."""
    if fit.sizes[TERM]:
        run.show("Coefficients", fit[["coefficient", "standard_error"]].transpose(..., TERM))
    else:
        run.say("The model has no coefficients.")
    run.show("Fit", fit[[n for n in ("events", "log_likelihood", "converged") if n in fit]], 1)
    predicted = next((fit[name] for name in PREDICTED if name in fit), None)
    if predicted is not None:
        _show_by_age(run, "Predicted", predicted)
    apart = [name for name in fit if name in PREDICTED or OTHER_TERM in fit[name].dims]
    return fit[[name for name in fit if name not in apart]], predicted
