"""The tables of regressions, log-linear and logit models, margins, schedules and calibrations."""

import itertools
import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from multistate.labels.names import DESTINATION, DRAW, ORIGIN, STATE, cells
from multistate.report.digits import (
    Style,
    aligned,
    fixed,
    p_value,
    persons,
    significant,
    whole_if_so,
)
from multistate.report.printer import Table
from multistate.report.tabulation import (
    Column,
    across,
    in_words,
    per_cent,
    tabulate,
    variable_tables,
    wald_limits,
)
from multistate.report.term_names import UNNAMED, with_terms_in_words

TERM = "term"
DOWN = (ORIGIN, DESTINATION, STATE, "transition", TERM)
FIGURES: dict[str, Style] = {
    **dict.fromkeys(("reference", "reference_destination"), str),
    **dict.fromkeys(("persons", "rows_used", "rows_dropped", "events", "parameters"), whole_if_so),
    **dict.fromkeys(("log_likelihood", "aic", "bic", "g2"), fixed(2)),
    **dict.fromkeys(("deviance", "pearson"), significant),
    **dict.fromkeys(("df", "iterations"), whole_if_so),
    **dict.fromkeys(("dispersion", "r2", "r2_total", "misplaced", "penalty"), significant),
    **dict.fromkeys(("margin_error", "converged", "identified", "on_bound"), significant),
    "extrapolated": significant,
}
DISPERSED = 1.25  # As for the fits' own warning.
HEADINGS = {"aic": "AIC", "bic": "BIC", "g2": "G2", "r2": "R2", "r2_total": "R2 of all origins"}
PREDICTED = ("exit", "rates", "mortality", "destination_share", "state_probability")
NOT_PARAMETERS = {*FIGURES, "fitted", "residuals", "rates", "covariance", "r2_by_origin"}
FITTED_PARAMETERS = (
    *("return_share", "return_rate", "high_move_share", "high_rate"),
    *("rate_factor", "probability_factor"),
)
CALIBRATED = (
    *("return_share", "return_rate", "high_move_share", "high_rate", "high_share", "low_rate"),
    *("exit_rate", "rate_factor", "probability_factor", "interval", "short_interval"),
    *("rate_fitted", "converged"),
)


def _doubts(result: xr.Dataset) -> list[str]:
    """What a reader of the main table alone must know."""
    flags = {
        "converged": (False, "The fit did not converge"),
        "identified": (False, "The data do not fix all parameters"),
        "on_bound": (True, "A parameter is on its bound, where intervals do not hold"),
        "rate_fitted": (False, "The rate of repeat moves was assumed, not fitted"),
    }
    notes, fitted = [], _fitted_pairs(result)
    if "deviance" in result and (empty := result["deviance"].isnull() & fitted).any():
        where = "." if empty.all() else f": {cells(empty)}."
        notes.append(f"Nothing was fitted, as the moves are unknown or there are none{where}")
        fitted = fitted & ~empty
    for name, (value, words) in flags.items():
        if name in result and (found := (result[name] == value) & fitted).any():
            notes.append(words + ("." if found.all() else f": {cells(found)}."))
    return notes


def _off_diagonal(values: xr.DataArray, *, or_zero: bool = False) -> xr.DataArray:
    """False for the unknown or empty moves from a state to itself, which no model has."""
    if not {ORIGIN, DESTINATION} <= set(values.dims):
        return xr.DataArray(True)
    absent = values.isnull() | ((values == 0) & or_zero)
    absent = absent.all([dim for dim in values.dims if dim not in (ORIGIN, DESTINATION)])
    return ~(absent & (values[ORIGIN] == values[DESTINATION]))


def _fitted_pairs(result: xr.Dataset) -> xr.DataArray:
    """Where each move has a fit of its own, false for the diagonal, which has none."""
    name = next((x for x in ("log_likelihood", "deviance") if x in result), None)
    return xr.DataArray(True) if name is None else _off_diagonal(result[name])


def _overdispersed(result: xr.Dataset) -> list[str]:
    """A result does not record its kind of errors, so the note must hold for each."""
    if "dispersion" not in result or not (result["dispersion"] > DISPERSED).any():
        return []
    size = "up to " * (result["dispersion"].size > 1) + significant(
        float(result["dispersion"].max())
    )
    return [f"The dispersion is {size}: the intervals hold only if the errors allow for that."]


def figure_tables(result: xr.Dataset, level: float) -> list[Table]:
    """How well a model fits, or each of several."""
    # Of counts, these are on the scale of G2. Of a curve fitted to rates, they may be tiny.
    styles = FIGURES | dict.fromkeys(("deviance", "pearson") * ("g2" in result), FIGURES["g2"])
    columns = {
        HEADINGS.get(name, in_words(name)): Column(result[name], style)
        for name, style in styles.items()
        if name in result
    }
    if not columns:
        return []
    if "converged" in columns and "events" in result and (unseen := result["events"] == 0).any():
        columns["converged"] = Column(result["converged"].broadcast_like(unseen), blank=unseen)
    return [tabulate("fit", "Fit", columns, level, keep=_fitted_pairs(result))]


def _exp(logs: xr.DataArray) -> xr.DataArray:
    with np.errstate(over="ignore"):
        return logs.copy(data=np.exp(logs.values))


def _ratio_columns(
    logs: xr.DataArray, error: xr.DataArray | None, ratio: str, level: float
) -> tuple[dict[str, Column], list[str]]:
    """Coefficients on the log scale with their ratios and Wald tests, and the notes on them."""
    from scipy.special import ndtr

    notes = ["NaN: not in the model, or the data cannot show it."] * bool(logs.isnull().any())
    if error is None or DRAW in logs.dims:
        if DRAW not in logs.dims:
            notes.append("For intervals and p-values, fit with standard errors.")
        elif error is not None and (error == np.inf).any():
            notes.append("In some draws the data do not bound a coefficient.")
        return {"coefficient": Column(logs), ratio: Column(_exp(logs))}, notes
    held, loose = (error == 0) & np.isfinite(logs), error == np.inf
    lower, upper = wald_limits(logs, error, level)
    # Wald's test has no meaning without a maximum: an infinite error would make p 1.
    score = abs(logs) / error.where(~held & ~loose)
    notes.insert(0, f"In brackets, {per_cent(level)} Wald intervals; p tests a ratio of 1.")
    if held.any():
        notes.append("A row without a standard error is a reference, or is fixed by the model.")
    if loose.any():
        notes.append("inf: the data do not bound this coefficient, so its size means nothing.")
    if (error.isnull() & logs.notnull()).any():
        notes.append("A standard error of NaN could not be computed.")
    return {
        "coefficient": Column(logs),
        "standard error": Column(error, blank=held),
        ratio: Column(_exp(logs), limits=(_exp(lower), _exp(upper))),
        "p": Column(score.copy(data=2 * ndtr(-score.values)), p_value, blank=held),
    }, notes


def _regression_kind(result: xr.Dataset) -> tuple[str, str, str]:
    """The title, the name of exp(coefficient), and what that is for the intercept."""
    if "reference" in result:
        what = "destination" if DESTINATION in result.dims else "state"
        return f"Multinomial logit of {what}", "odds ratio", "odds against the reference"
    if "g2" in result:
        return "Poisson regression of flows", "rate ratio", "level"
    if "persons" in result:
        return "Hazards of transition, from a panel", "hazard ratio", "rate"
    return "Rates of exit", "hazard ratio", "level"


def _without_shape(columns: dict[str, Column], ratio: str, terms: xr.DataArray) -> list[str]:
    """Notes on the baseline's terms. Blanks the ratios and tests that mean nothing for a curve."""
    names = [str(term) for term in terms.values]
    curve = {f"log({x})" for x in ("a1", "alpha1", "a2", "alpha2", "mu2", "lambda2", "c", "lambda")}
    if any(re.fullmatch(r"age\[[\d.]+\]", name) for name in names):
        return ["The ratio of age[x] is the baseline rate in the group that starts at x."]
    if not curve & set(names):
        return []
    curve |= {"alpha", "mu"} if "log(lambda)" in names else set()
    heads = [name.split(":")[0] for name in names]
    columns[ratio] = replace(columns[ratio], blank=terms.copy(data=[x in curve for x in heads]))
    if "p" in columns and (held := columns["p"].blank) is not None:
        own = terms.copy(data=[name in curve for name in names])
        columns["p"] = replace(columns["p"], blank=own | held)
    return ["The parameters of the curve in age, and effects on them, have no hazard ratio."]


def _without_estimates(result: xr.Dataset) -> xr.DataArray:
    """The moves of life histories that no one makes. A fit that failed keeps its rows."""
    logs = result["coefficient"]
    if "converged" not in result or "g2" in result or not {ORIGIN, DESTINATION} & {*logs.dims}:
        return xr.DataArray(False)
    unseen = logs.isnull().all(TERM) & (result["converged"] == 1)
    if "events" in result:
        unseen &= ~(result["events"] > 0)
    # Terms picked by `.sel` may be all that a move lacks.
    return unseen if logs.sizes[TERM] > 1 and not unseen.all() else xr.DataArray(False)


def _misclassification(result: xr.Dataset, level: float) -> list[Table]:
    names = {"probability": "misclassification", "standard error": "misclassification_se"}
    columns = {k: Column(result[x], fixed(4)) for k, x in names.items() if x in result}
    title, down = (
        "Chance of recording each true state as each state",
        ("true_state", "recorded_state"),
    )
    return [tabulate("misclassification", title, columns, level, down=down)] if columns else []


def _prevalence(result: xr.Dataset, level: float) -> list[Table]:
    """A panel's check of its fit."""
    names = {"observed": "observed_prevalence", "expected": "expected_prevalence"}
    if "age_seen" in result.dims and result["age_seen"].dtype.kind == "f":
        result = result.assign_coords(age_seen=[f"{x:g}" for x in result["age_seen"].values])
    columns = {k: Column(result[x], fixed(3)) for k, x in names.items() if x in result}
    if not columns:
        return []
    title = "Shares of the living in each state, by the start of the group in which they were seen"
    return [tabulate("prevalence", title, columns, level)]


def regression_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of exits, destinations, states, panels and flows."""
    title, ratio, base = _regression_kind(result)
    logs = result["coefficient"]
    keep = _off_diagonal(logs) & ~(unseen := _without_estimates(result))
    if "persons" in result:  # In a panel, each move may have a formula of its own.
        keep = keep & logs.notnull()
    shown = logs.where(keep, 0)  # What is left out needs no note on NaN.
    columns, notes = _ratio_columns(shown, result["standard_error"].where(keep, 1), ratio, level)
    if "events" in result:
        notes += _without_shape(columns, ratio, result[TERM])
    if "Intercept" in result[TERM].values.tolist():
        notes.append(f"The intercept's ratio is the baseline {base}.")
    if any("[T." in str(term) for term in result[TERM].values):
        notes.append(UNNAMED)
    if (unseen & _off_diagonal(logs)).any():
        notes.append("Moves that were never seen have no estimates, and no rows.")
    notes = _doubts(result) + _overdispersed(result) + notes
    main = tabulate("coefficients", title, columns, level, down=DOWN, notes=notes, keep=keep)
    predicted = () if "g2" in result else (*PREDICTED, "probabilities")
    further = [*variable_tables(result, predicted, level), *_misclassification(result, level)]
    further += _prevalence(result, level)
    return [with_terms_in_words(main), *figure_tables(result, level), *further]


def _by_term(arrays: dict[str, xr.DataArray], batch: set[Hashable]) -> xr.DataArray:
    """Arrays of parameters end to end, along terms such as "OA[South, 20-24]"."""
    parts = []
    for name, array in arrays.items():
        own = sorted(set(array.dims) - batch, key=lambda d: (d != ORIGIN, d != DESTINATION, str(d)))
        labels = itertools.product(*(array[dim].values for dim in own))
        terms = [f"{name}[{', '.join(map(str, x))}]" if own else name for x in labels]
        outer = [dim for dim in array.dims if dim in batch]
        values = array.transpose(*outer, *own).values
        coords = {dim: array[dim].values for dim in outer} | {TERM: np.array(terms)}
        parts.append(xr.DataArray(values.reshape(*values.shape[: len(outer)], -1), coords))
    return xr.concat(xr.broadcast(*parts, exclude=[TERM]), TERM, join="exact")


def component_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of the components whose product is a table of flows, or of their ratios."""
    names = sorted(map(str, result), key=lambda name: (name != "T", result[name].ndim, name))
    effects = {name: result[name] for name in names if len(name) == 1}
    values = _by_term(effects, set(result["T"].dims))
    title = "Components of the flows: the level T and the main effects"
    tables = [tabulate("main effects", title, {"value": Column(values)}, level, down=DOWN)]
    return tables + [
        replace(table, title=f"Interaction {table.name}" + table.title[len(table.name) :])
        for table in variable_tables(result, [x for x in names if x not in effects], level)
    ]


def parameter_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of log-linear and logit models, whose parameters are multiplicative."""
    names = [str(x) for x in result if x not in NOT_PARAMETERS and not str(x).endswith("_se")]
    names.sort(key=lambda name: (name != "T", result[name].ndim, name))
    batch = set(result["g2"].dims)
    values = _by_term({name: result[name] for name in names}, batch)
    present = {
        x: _off_diagonal(result[x], or_zero=True) & xr.ones_like(result[x], bool) for x in names
    }
    keep, error = _by_term(present, batch), None
    if all(f"{name}_se" in result for name in names):
        error = _by_term({name: result[f"{name}_se"] for name in names}, batch).where(keep, 1)
    with np.errstate(divide="ignore"):
        logs = values.copy(data=np.log(values.values)).where(keep, 0)
    title, ratio, base = "Log-linear model", "ratio", "overall level"
    if "aic" not in result:
        what = "destination" if "reference_destination" in result else "leaving"
        title, ratio, base = f"Logit model of {what}", "odds ratio", "odds in the reference group"
    columns, notes = _ratio_columns(logs, error, ratio, level)
    notes = [*_doubts(result), *_overdispersed(result), *notes, f"The ratio of T is the {base}."]
    main = tabulate("coefficients", title, columns, level, down=DOWN, notes=notes, keep=keep)
    return [main, *figure_tables(result, level)]


def margin_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of a table fitted to margins."""
    fitted = result["fitted"]
    title = "Table fitted to margins" + ", by destination" * (DESTINATION in fitted.dims)
    columns = across(fitted, DESTINATION, persons(fitted), "total")
    main = tabulate("fitted", title, columns, level, notes=_doubts(result))
    return [main, *figure_tables(result, level)]


def _fitted_rates(result: xr.Dataset, title: str, level: float, notes: list[str]) -> Table:
    names = {"fitted": "fitted", "rates": "drawn", "standard": "standard"}
    style = aligned(result["fitted"])
    columns = {heading: Column(result[x], style) for x, heading in names.items() if x in result}
    return tabulate("fitted", title, columns, level, notes=notes, keep=_fitted_pairs(result))


def schedule_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of a Rogers-Castro curve. No parameter is tested, since 0 is at the edge of most."""
    names = [str(name) for name in result if f"{name}_se" in result]
    batch = {dim for name in names for dim in result[name].dims}
    values = _by_term({name: result[name] for name in names}, batch)
    columns, notes = {"estimate": Column(values)}, _doubts(result)
    if DRAW not in values.dims:
        error = _by_term({name: result[f"{name}_se"] for name in names}, batch)
        columns["estimate"] = Column(values, limits=wald_limits(values, error, level))
        columns["standard error"] = Column(error)
        notes.append(f"In brackets, {per_cent(level)} Wald intervals.")
        if not np.isfinite(error).all():
            notes.append("An error of inf or NaN: the data do not fix it, or it was not fitted.")
    main = tabulate("parameters", "Rogers-Castro schedule", columns, level, down=DOWN, notes=notes)
    # A result does not record whether it was fitted to rates or to counts alone.
    return [main, *figure_tables(result, level), _fitted_rates(result, "Fitted values", level, [])]


def smoothing_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of smoothed schedules, whose spline's coefficients tell a reader nothing."""
    main = _fitted_rates(result, "Smoothed rates", level, _doubts(result))
    return [main, *figure_tables(result, level)]


def calibration_tables(result: xr.Dataset, level: float) -> list[Table]:
    """Of a model of repeat migration, or of conversion factors."""
    fitted = {dim for name in FITTED_PARAMETERS if name in result for dim in result[name].dims}
    given = [name for name in CALIBRATED if name in result]
    # What follows from the parameters may be by every age and sex of the table.
    finer = [name for name in given if not {*result[name].dims} <= {*fitted, STATE}]
    columns = {in_words(name): Column(result[name]) for name in given if name not in finer}
    title = "Conversion factors, observed over Markov"
    if "return_share" in result or "high_move_share" in result:
        title = "Return model" if "return_share" in result else "Mover-stayer model"
    main = tabulate("parameters", title, columns, level, notes=_doubts(result))
    # The exit rates are the sums of the rates, and a failure to converge is in the notes.
    derived = [name for name in finer if name not in ("exit_rate", "converged")]
    return [main, *variable_tables(result, [*derived, "rates"], level)]
