"""Proportional-hazards models of one kind of exit, on lifelines. Imported only when used."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np
import pandas as pd
import xarray as xr
from lifelines import CoxPHFitter
from lifelines.fitters import ParametricRegressionFitter

from multistate.errors import MultistateWarning
from multistate.exits.episodes import Episodes
from multistate.kernels.curves.rogers_castro import closed_widths
from multistate.kernels.likelihoods.risk_sets import exposure, group_of
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import AGE
from multistate.relay import hushed, muted
from multistate.schedules.fit import BASIC, SHAPE_BOUNDS, fit_schedule


@dataclass
class Baseline:
    """A baseline: its parameters, where to start them, and its log rate and cumulative rate."""

    start: dict[str, float]
    log_rate: Callable[[Any, Array], Any]
    cumulative: Callable[[Any, Array], Any]


@dataclass
class Hazard:
    """A fitted model: estimates and standard errors by name, and its baseline rate by age group."""

    estimates: dict[Hashable, tuple[float, float]]
    log_likelihood: float
    rates: Array


def _by_age(
    episodes: Episodes, moved: Array, ages: Array, risk: Array | float = 1.0
) -> tuple[Array, Array]:
    """Weighted exits, and years at `risk`."""
    later = episodes.stop >= ages[0]
    own, weight = episodes.from_age(ages[0]), (episodes.weight * risk)[later]
    exits = np.bincount(group_of(own.stop, ages), own.weight * moved[later], len(ages))
    return exits, exposure(0 * own.origin, own.start, own.stop, weight, ages, 1)[0]


def _stepwise(start: dict[str, float], ages: Array, rates: Callable[[Any], Any]) -> Baseline:
    def cumulative(values: Any, times: Array) -> Any:
        levels, group = rates(values), group_of(times, ages)
        before = anp.dot(
            np.tril(np.ones((len(ages),) * 2), -1) * np.append(np.diff(ages), 0), levels
        )
        return before[group] + levels[group] * (times - ages[group])

    return Baseline(
        start,
        lambda values, times: anp.log(rates(values) + 1e-100)[group_of(times, ages)],
        cumulative,
    )


def _piecewise(episodes: Episodes, moved: Array, ages: Array) -> Baseline:
    exits, years = _by_age(episodes, moved, ages)
    seen = np.flatnonzero((exits > 0) & (years > 0))
    start = {f"age[{ages[k]:g}]": float(np.log(exits[k] / years[k])) for k in seen}
    return _stepwise(
        start, ages, lambda values: anp.dot(np.eye(len(ages))[:, seen], anp.exp(values))
    )


def _gompertz(level: float) -> Baseline:
    # The slope is per 10 years inside the search, and starts off the removable singularity at 0.
    return Baseline(
        {"Intercept": level, "age": 0.01},
        lambda values, times: values[0] + values[1] / 10 * times,
        lambda values, times: (
            anp.exp(values[0]) * anp.expm1(values[1] / 10 * times) / (values[1] / 10)
        ),
    )


def _rogers_castro(episodes: Episodes, moved: Array) -> Baseline:
    """Seven parameters, on the log scale; those that the ages cannot identify are held."""
    ages = np.arange(0.0, max(episodes.stop.max(), 3) + 1)
    exits, years = (xr.DataArray(values, {AGE: ages}) for values in _by_age(episodes, moved, ages))
    first = fit_schedule(exits.where(years > 0), years, parameters=7)
    held = {name: float(first[name]) for term in BASIC for name in (term.level, *term.shape)}
    free = [
        name
        for name in held
        if first[f"{name}_se"] < min(held[name], np.ptp(SHAPE_BOUNDS.get(name, (0, 9))))
    ]
    free = free or [max((term.level for term in BASIC), key=held.__getitem__)]

    def rates(logs: Any) -> Any:
        values = held | {name: anp.exp(logs[k]) for k, name in enumerate(free)}
        return sum(
            values[t.level] * t.values(ages + 0.5, *(values[n] for n in t.shape), xp=anp)
            for t in BASIC
        )

    return _stepwise({f"log({name})": float(np.log(held[name])) for name in free}, ages, rates)


class _Proportional(ParametricRegressionFitter):  # type: ignore[misc]
    """Rate = baseline x exp(covariates . coefficients), with all parameters in one vector."""

    _scipy_fit_method = "SLSQP"

    def __init__(self, baseline: Baseline) -> None:
        self._fitted_parameter_names = ["theta"]
        self._scipy_fit_options = {"ftol": 1e-14, "maxiter": 1000}
        self.baseline = baseline
        super().__init__()

    def _split(self, parameters: Any, columns: Any) -> tuple[Any, Any]:
        own = len(self.baseline.start)
        return parameters["theta"][:own], anp.dot(
            columns["theta"][:, own:], parameters["theta"][own:]
        )

    def _cumulative_hazard(self, parameters: Any, times: Array, columns: Any) -> Any:
        values, effect = self._split(parameters, columns)
        return self.baseline.cumulative(values, times) * anp.exp(effect)

    def _log_hazard(self, parameters: Any, times: Array, columns: Any) -> Any:
        values, effect = self._split(parameters, columns)
        return self.baseline.log_rate(values, times) + effect


def _table(episodes: Episodes, moved: Array, columns: Array) -> tuple[pd.DataFrame, list[str]]:
    names = [f"x{k:04}" for k in range(columns.shape[1])]
    times = {
        "start": episodes.start,
        "stop": episodes.stop,
        "moved": moved,
        "weight": episodes.weight,
    }
    table = pd.DataFrame(columns, columns=names).assign(**times)
    if len(table) == 1:  # lifelines cannot take a single row, but two halves are the same.
        table = pd.concat([table] * 2, ignore_index=True).assign(weight=episodes.weight[0] / 2)
    return table, names


def _cox(episodes: Episodes, moved: Array, covariates: pd.DataFrame) -> tuple[Array, Array, float]:
    if covariates.empty:
        return np.empty(0), np.empty(0), np.nan
    table, _ = _table(episodes, moved, covariates.to_numpy())
    # Entry times make lifelines' time quadratic, so they are passed only where they matter.
    late = episodes.start.max() >= episodes.stop.min()
    fit = CoxPHFitter().fit(
        table if late else table.drop(columns="start"),
        "stop",
        "moved",
        entry_col="start" if late else None,
        weights_col="weight",
        fit_options={"precision": 1e-14, "r_precision": 1e-15},
    )
    return fit.params_.to_numpy(), fit.standard_errors_.to_numpy(), float(fit.log_likelihood_)


def fit_hazard(
    episodes: Episodes,
    moved: Array,
    covariates: pd.DataFrame,
    kind: str,
    groups: tuple[Array, Array],
) -> Hazard:
    """Fit one model. `covariates` has no intercept, and `groups` are age bounds and widths."""
    ages, widths = groups
    # The caller judges the estimates by their errors.
    with (
        hushed("lifelines", "autograd", "scipy.linalg", "scipy.optimize"),
        muted(MultistateWarning),
        np.errstate(all="ignore"),
    ):
        if kind == "cox":
            values, errors, likelihood = _cox(episodes, moved, covariates)
            exits, years = _by_age(episodes, moved, ages, np.exp(covariates.to_numpy() @ values))
            estimates = dict(zip(covariates, zip(values, errors, strict=True), strict=True))
            return Hazard(estimates, likelihood, exits / np.where(years > 0, years, np.inf))

        level = float(
            np.log(episodes.weight @ moved / (episodes.weight @ (episodes.stop - episodes.start)))
        )
        if kind == "piecewise":
            baseline = _piecewise(episodes, moved, ages)
        elif kind == "rogers-castro":
            baseline = _rogers_castro(episodes, moved)
        else:
            constant = Baseline(
                {"Intercept": level}, lambda v, t: v[0] + 0 * t, lambda v, t: anp.exp(v[0]) * t
            )
            baseline = _gompertz(level) if kind == "gompertz" else constant
        own = len(baseline.start)
        table, names = _table(episodes, moved, np.hstack([np.ones((len(moved), own)), covariates]))
        fit = _Proportional(baseline).fit(
            table,
            "stop",
            "moved",
            regressors={"theta": names},
            entry_col="start",
            weights_col="weight",
            initial_point=np.append(list(baseline.start.values()), np.zeros(covariates.shape[1])),
            timeline=[1.0],
        )
    values, errors = fit.params_.to_numpy(), fit.standard_errors_.to_numpy()
    spans = closed_widths(widths)
    rates = (
        baseline.cumulative(values[:own], ages + spans) - baseline.cumulative(values[:own], ages)
    ) / spans
    estimates = dict(
        zip([*baseline.start, *covariates], zip(values, errors, strict=True), strict=True)
    )
    if kind == "gompertz":
        estimates["age"] = values[1] / 10, errors[1] / 10
    return Hazard(estimates, float(fit.log_likelihood_), rates)
