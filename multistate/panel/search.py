"""The search for the rates under which a panel is most likely, from starts of its own."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from multistate.kernels.likelihoods.panel_likelihood import PanelLikelihood, by_person
from multistate.kernels.likelihoods.panel_sequences import Sequences
from multistate.kernels.likelihoods.panel_starts import crude_rates
from multistate.kernels.matrices.blocks import watching
from multistate.kernels.matrices.stacks import Array
from multistate.regression.newton import Maximum, maximise

LONGEST_STEP = 1.0  # In any one parameter. A longer step can land where a rate has no slope left.
VAGUE = 0.5  # A standard error beyond which the likelihood may well have another top.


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


def _is_near(point: Array, top: Maximum, unit: float) -> bool:
    """Whether every parameter is within a third of its standard error of a finite `top`."""
    reach = np.sqrt(top.inverse.diagonal() * unit) / 3
    return top.converged and bool((np.abs(point - top.parameters) < reach).all())


class _Search:
    """Cheap steps on estimates of the information, then Newton's on the observed one."""

    def __init__(self, likelihood: PanelLikelihood, unit: float) -> None:
        self.likelihood, self.unit = likelihood, unit

    def _uphill(self, point: Array, step: Array, least: float) -> tuple[Array, float, Array] | None:
        for _ in range(8):
            value, score = self.likelihood.slope(point + step)
            if value >= least and np.isfinite(score).all():
                return step, value, score
            step = step / 3
        return None

    def approach(self, point: Array, known: Maximum | None = None) -> tuple[float, Array]:
        """Climb on the squared scores (BHHH), and near the top learn from the steps (BFGS).

        It stops early on the slopes of a top that is already `known`.
        """
        unit, ridge = self.unit, self.unit * np.eye(len(point))
        value, score, information = self.likelihood.outer(point)
        if not (np.isfinite(value) and np.isfinite(information).all()):
            return -np.inf, point
        information, is_far, values = information + ridge, True, []
        for count in range(300):
            step = _short_step(information, score, unit)
            gain = float(step @ score) / unit
            values.append(value / unit)
            if gain < 1e-11 or (count > 30 and values[-1] - values[-20] < 1e-7):
                break
            if known is not None and value < known.log_likelihood and _is_near(point, known, unit):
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

        if not np.isfinite(whole(point)[2]).all():  # A rate has risen as far as it can be followed.
            point = 0.99 * point
        return maximise(whole, point, unit=self.unit, iterations=60)

    def improve(self, best: Maximum, starts: list[Array]) -> Maximum:
        """`best`, unless one of the `starts` leads higher by more than round-off."""
        value, point = max((self.approach(x, best) for x in starts), key=lambda top: top[0])
        if value == -np.inf or value <= best.log_likelihood + 1e-6 * self.unit:
            return best
        return self.finish(point)

    def best(self, crude: Array) -> Maximum:
        """From the `crude` log rates, and from other starts wherever there can be rival tops."""

        def start(faster: float, logit: float) -> Array:
            return self.likelihood.nearest(crude + faster, np.full(self.likelihood.confused, logit))

        for slower in range(0, 12, 2):  # A very long stay may have a chance that rounds to 0.
            first = start(-slower, -2.5)
            value, point = self.approach(first)
            if np.isfinite(value):
                break
        best = self.finish(point)
        if self.likelihood.confused:  # A change may be a move or a slip.
            best = self.improve(best, [start(-1.0, -1.5), start(0.0, -4.5)])
        is_vague = (best.inverse.diagonal() * self.unit > VAGUE**2).any()
        if is_vague or not best.converged:  # Crude rates miss the moves that were undone.
            best = self.improve(best, [start(1.0, -2.5), start(2.0, -2.5)])
        if best.flat.size:  # A rate near 0 has no slope, even if the rest have since made room.
            flat = np.linalg.qr(best.flat)[0]
            best = self.improve(best, [best.parameters + flat @ ((first - best.parameters) @ flat)])
        return best


def best_fit(
    sequences: Sequences,
    columns: list[Array],
    maps: list[Array],
    progress: Callable[[float], None] | None = None,
) -> PanelFit:
    """The maximum of the weighted likelihood.

    The log rate of transition t in pattern p is `columns[t][p] @ (maps[t] @ parameters)`, with
    well scaled columns. `progress` is told the share of each pass through the data, in place of
    whoever is `watching`.
    """
    likelihood, crude = PanelLikelihood(sequences, columns, maps), crude_rates(sequences)
    search = _Search(likelihood, float(np.mean(sequences.weight)))
    with np.errstate(all="ignore"), watching(progress) if progress else nullcontext():
        return PanelFit(search.best(np.log(crude)), likelihood)
