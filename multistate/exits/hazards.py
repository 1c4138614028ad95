"""The proportional-hazards fit of one kind of exit, on lifelines. Imported only when used."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import autograd.numpy as anp
import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError
from lifelines.fitters import ParametricRegressionFitter

from multistate.exits.episodes import Episodes
from multistate.kernels.matrices.stacks import Array
from multistate.regression.library_warnings import reading

# Functions of a baseline's parameters and of ages.
OfAge = Callable[[Any, Array], Any]

# We check the score, the information and the weights ourselves, and warn in our own words.
CHECKED = r"^(Convergence|Approximation|Statistical|Runtime)Warning|independent of input"


class _Proportional(ParametricRegressionFitter):  # type: ignore[misc]
    """Rate = baseline x exp(columns . effects), with the baseline's `own` parameters first."""

    _scipy_fit_method = "SLSQP"

    def __init__(self, log_rate: OfAge, cumulative: OfAge, own: int) -> None:
        self._fitted_parameter_names = ["theta"]
        self._scipy_fit_options = {"ftol": 1e-12, "maxiter": 100}
        self.log_rate, self.cumulative, self.own = log_rate, cumulative, own
        super().__init__()

    def _split(self, parameters: Any, columns: Any) -> tuple[Any, Any]:
        values, effects = parameters["theta"][: self.own], parameters["theta"][self.own :]
        return values, anp.dot(columns["theta"][:, self.own :], effects)

    def _cumulative_hazard(self, parameters: Any, times: Array, columns: Any) -> Any:
        if not len(times):  # No one enters late.
            return times
        values, effect = self._split(parameters, columns)
        return self.cumulative(values, times) * anp.exp(effect)

    def _log_hazard(self, parameters: Any, times: Array, columns: Any) -> Any:
        values, effect = self._split(parameters, columns)
        return self.log_rate(values, times) + effect


def fit_proportional(
    episodes: Episodes, moved: Array, columns: Array, baseline: tuple[OfAge, OfAge], start: Array
) -> tuple[Array, Array]:
    """The baseline's parameters, and the effects of the orthogonal `columns`.

    `baseline` is its log rate and its cumulative rate. Where lifelines gives up, the result is
    `start` and no effects: the caller goes on from either, and judges where it ends.
    """
    names = [f"x{k:04}" for k in range(len(start) + columns.shape[1])]
    table = pd.DataFrame(np.hstack([np.ones((len(moved), len(start))), columns]), columns=names)
    table = table.assign(
        start=episodes.start, stop=episodes.stop, moved=moved, weight=episodes.weight
    )
    if len(table) == 1:  # lifelines cannot take a single row; twice the row has the same maximum.
        table = pd.concat([table] * 2, ignore_index=True)
    found = np.append(start, np.zeros(columns.shape[1]))
    with (
        reading("lifelines", "autograd", "scipy.linalg", "scipy.optimize", checked=CHECKED),
        suppress(ConvergenceError, np.linalg.LinAlgError),
    ):
        fit = _Proportional(*baseline, len(start)).fit(
            table,
            "stop",
            "moved",
            regressors={"theta": names},
            entry_col="start",
            weights_col="weight",
            initial_point=found,
            timeline=[1.0],
        )
        found = fit.params_.to_numpy()
    return found[: len(start)], found[len(start) :]
