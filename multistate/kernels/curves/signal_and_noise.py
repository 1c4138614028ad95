"""Forecast many short series that share a law, weighing their years by the noise in them.

A series is a signal plus independent noise, which is greater in small flows. Each candidate law (a
kind of signal and an amount of noise) has its best linear forecast, and these are averaged by how
well the laws explain the past changes of all the series. Units do not matter.
"""

from typing import Any, NamedTuple

import numpy as np

from multistate.kernels.matrices.stacks import Array

# In a flow of typical size, the variance of the noise over that of one step of the signal.
NOISE = np.geomspace(0.02, 200, 13)
NOISE_DOUBT = 2.0  # The standard deviation of its logarithm, before the data are seen.
POWERS = (0.5, 1.0)  # It falls with the flow's size to one of these powers.
FADE = 0.8  # What each step keeps of a slope.
SIZE_CLASSES = 4  # To each doubling of size.
MOST_EVIDENCE = 50  # Flows share their shocks, so many count as no more than this number.
SAMPLE = 4000  # So many series are enough to judge the laws by.


class Signal(NamedTuple):
    """Each step `keeps` so much of a deviation. `slope` is its variance over that of a step."""

    keeps: float = 1.0
    slope: float = 0.0

    def variogram(self, lag: Array) -> Array:
        """The variance of a change over `lag` steps."""
        wander = lag if self.keeps == 1 else (1 - self.keeps**lag) / (1 - self.keeps)
        rate = -np.log(FADE)
        return np.asarray(wander + 2 * self.slope * (rate * lag + np.expm1(-rate * lag)) / rate**2)

    def covariance(self, times: Array) -> Array:
        """Of the differences from the value at time 0."""
        own = self.variogram(abs(times))
        return np.asarray((own[:, None] + own - self.variogram(abs(times[:, None] - times))) / 2)


class Prior(NamedTuple):
    """The candidate `signals`, and the likeliest of `NOISE` before the data are seen."""

    signals: tuple[Signal, ...]
    noise: float = 1.0


class Times(NamedTuple):
    """In steps from the last observation, so that `past` ends in 0."""

    past: Array
    ahead: Array


class Forecast(NamedTuple):
    """Both are by (time ahead, series). The noise left in `values` has variance `left` / size."""

    values: Array
    left: Array


def _judges(changes: Array, sizes: Array) -> tuple[Any, Array]:
    """The series that judge the laws, each weighted as it adds to the errors of a table."""
    moving = np.flatnonzero(abs(changes).max(axis=0) > 1e-9)
    weight = np.sqrt(sizes[moving])
    if len(moving) <= SAMPLE:
        return moving, weight / weight.sum()
    order = np.argsort(weight)
    marks = (np.arange(SAMPLE) + 0.5) / SAMPLE * weight.sum()
    return moving[order[np.searchsorted(weight[order].cumsum(), marks)]], np.full(
        SAMPLE, 1 / SAMPLE
    )


def forecast_series(series: Array, sizes: Array, times: Times, prior: Prior) -> Forecast:
    """`series` is by (time, series), for flows of positive `sizes`."""
    count, changes = len(series) - 1, series[:-1] - series[-1]
    values = series[[-1] * len(times.ahead)]
    judges, weight = _judges(changes, sizes)
    if not len(judges):
        return Forecast(values, np.zeros(values.shape))
    evidence = 1 / ((weight**2).sum() + 1 / MOST_EVIDENCE)
    logs = np.log2(sizes) - weight @ np.log2(sizes[judges])
    levels, classes = np.unique(np.round(logs * SIZE_CLASSES), return_inverse=True)
    own = classes[judges]
    noise = np.vstack([np.outer(NOISE, 2 ** (-p * levels / SIZE_CLASSES)) for p in POWERS])
    belief = -0.5 * (np.log(np.tile(NOISE, len(POWERS)) / prior.noise) / NOISE_DOUBT) ** 2
    whiten = np.linalg.inv(np.linalg.cholesky(np.eye(count) + 1))  # All share the last noise.
    scores, dispersions, filters = [], [], []
    for signal in prior.signals:
        covariance = signal.covariance(np.r_[times.past[:-1], times.ahead])
        # Along these modes neither the signal nor the noise is correlated.
        spectrum, modes = np.linalg.eigh(whiten @ covariance[:count, :count] @ whiten.T)
        modes = modes.T @ whiten
        precision = 1 / (spectrum + noise[..., None])  # (law, class, mode)
        # Each series has a scale of its own, so that a few wild ones decide nothing.
        squares = (modes @ changes[:, judges]) ** 2
        scale = np.einsum("lsm,ms->ls", precision[:, own], squares) / count
        fit = np.log(precision).sum(axis=-1)[:, own] - count * np.log(scale)
        scores.append(belief + evidence * (fit @ weight) / 2)
        dispersions.append((scale * noise[:, own] * sizes[judges]) @ weight)
        cross = covariance[count:, :count] @ modes.T + noise[..., None, None] * modes.sum(axis=1)
        filters.append((cross * precision[:, :, None]) @ modes)  # (law, class, ahead, time)
    chance = np.exp(np.concatenate(scores) - np.max(scores))
    chance /= chance.sum()
    mean = np.tensordot(chance, np.concatenate(filters), 1)
    for at, weights in enumerate(mean):
        values[:, classes == at] += weights @ changes[:, classes == at]
    kept = (mean**2).sum(axis=-1) + (1 - mean.sum(axis=-1)) ** 2
    return Forecast(values, (chance @ np.concatenate(dispersions)) * kept[classes].T)
