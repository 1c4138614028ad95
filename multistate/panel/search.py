"""The search for the rates under which a panel is most likely, from starts of its own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from multistate.kernels.likelihoods.panel_likelihood import PanelLikelihood, by_person
from multistate.kernels.likelihoods.panel_sequences import Sequences
from multistate.kernels.likelihoods.panel_starts import crude_rates
from multistate.kernels.matrices.stacks import Array
from multistate.regression.newton import Maximum, maximise

LONGEST_STEP = 1.0  # In any one parameter. A longer step can land where a rate has no slope left.


@dataclass(frozen=True)
class PanelFit:
    """The `maximum` has the observed information, and the confusions' logits come last."""

    maximum: Maximum
    likelihood: PanelLikelihood

    def scores(self) -> Array:
        """By person and parameter, unweighted."""
        return self.likelihood.scores(self.maximum.parameters)


def log_likelihood(sequences: Sequences, log_rates: Array, logits: Array | None = None) -> Array:
    """Each person's, unweighted, at `log_rates` by pattern and transition; -inf if impossible."""
    return by_person(sequences, log_rates, np.empty(0) if logits is None else logits)


def _short_step(information: Array, score: Array, unit: float) -> Array:
    """Newton's step, damped until it is short. Weak directions give way, and firm ones do not."""
    sizes, vectors = np.linalg.eigh(information)
    slope, damping = score @ vectors, 1e-10 * unit
    while True:
        step = vectors @ (slope / (np.abs(sizes) + damping))
        if not np.abs(step).max(initial=0.0) > LONGEST_STEP:
            return np.asarray(step)
        damping *= 2


class _Search:
    """Cheap steps on estimates of the information, then Newton's on the observed one."""

    def __init__(self, likelihood: PanelLikelihood, unit: float) -> None:
        self.likelihood, self.unit = likelihood, unit

    def _uphill(self, point: Array, step: Array, least: float) -> tuple[Array, float, Array] | None:
        for _ in range(12):
            value, score = self.likelihood.slope(point + step)
            if value >= least and np.isfinite(score).all():
                return step, value, score
            step = step / 3
        return None

    def approach(self, point: Array) -> tuple[float, Array]:
        """Climb on the squared scores (BHHH), and near the top learn from the steps (BFGS)."""
        unit, ridge = self.unit, self.unit * np.eye(len(point))
        value, score, information = self.likelihood.outer(point)
        if not (np.isfinite(value) and np.isfinite(information).all()):
            return -np.inf, point
        information, is_far = information + ridge, True
        for count in range(300):
            step = _short_step(information, score, unit)
            gain = float(step @ score) / unit
            if gain < 1e-11:
                break
            if (found := self._uphill(point, step, value - 1e-14 * abs(value))) is None:
                break
            step, value, fall = found[0], found[1], score - found[2]
            point, score = point + step, found[2]
            is_far = is_far and gain > 5 and count < 20
            if is_far:
                information = self.likelihood.outer(point)[2] + ridge
                continue
            # Powell's damping keeps the estimate positive where the likelihood is not concave.
            expected = information @ step
            bend = step @ expected
            if step @ fall < 0.2 * bend:
                fall = expected + (fall - expected) * 0.8 * bend / (bend - step @ fall)
            if not bend > 0:
                break
            information = information + np.outer(fall, fall) / (step @ fall)
            information -= np.outer(expected, expected) / bend
        return value, point

    def finish(self, point: Array) -> Maximum:
        """Newton's method, and its verdict."""
        at, information = np.full_like(point, np.inf), np.zeros((len(point), len(point)))

        def whole(parameters: Array) -> tuple[float, Array, Array]:
            nonlocal at, information
            value, score = self.likelihood.slope(parameters)
            # The information is dear, and a last tiny step leaves it as it was.
            if np.isfinite(value) and np.abs(parameters - at).max(initial=0.0) > 1e-5:
                at, information = parameters, self.likelihood.information(parameters)
            return value, score, information

        return maximise(whole, point, unit=self.unit, iterations=60)


def _starts(sequences: Sequences, likelihood: PanelLikelihood) -> Iterator[Array]:
    crude, confused = np.log(crude_rates(sequences)), np.ones(likelihood.confused)
    yield likelihood.nearest(crude, -2.5 * confused)
    if likelihood.confused:
        yield likelihood.nearest(crude - 1, -1.5 * confused)
        yield likelihood.nearest(crude, -4.5 * confused)


def best_fit(
    sequences: Sequences,
    columns: list[Array],
    maps: list[Array],
    progress: Callable[[float], None] | None = None,
) -> PanelFit:
    """The maximum of the weighted likelihood.

    The log rate of transition t in pattern p is `columns[t][p] @ (maps[t] @ parameters)`, with
    well scaled columns. `progress` is told roughly what share of the work is done.
    """
    likelihood = PanelLikelihood(sequences, columns, maps)
    search = _Search(likelihood, float(np.mean(sequences.weight)))
    with np.errstate(all="ignore"):
        tops = [search.approach(start) for start in _starts(sequences, likelihood)]
        return PanelFit(search.finish(max(tops, key=lambda top: top[0])[1]), likelihood)
