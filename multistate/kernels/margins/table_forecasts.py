"""Forecast a table of moves from its margins inwards, each as closely as its noise allows.

A margin's series is its ratio to what the usual table gives, once that is scaled to the year's
lower margins. Tables are by (time, origin, destination, age), and margins keep all four axes.
"""

import itertools

import numpy as np

from multistate.kernels.curves.signal_and_noise import (
    Forecast,
    Prior,
    Signal,
    Times,
    forecast_series,
)
from multistate.kernels.matrices.stacks import Array

Axes = tuple[int, ...]
SWEEPS = 8
MOST_TABLES = 20
SURELY_SOME = 20  # A state with so many moves a year has none only if it does not exist.
SPIKE, LEAST_SPIKE = 8, np.log(1.5)  # An outlier's log change: in usual ones, and at least.
# Real departures from a simple model are heavy-tailed, so the normal rule would shrink too far.
SHRINKING = 0.5

WANDERS, RETURNS = Signal(), Signal(keeps=0.88)
DRIFTS = (WANDERS, Signal(slope=0.1), Signal(slope=0.6))
# By the margin's order: for the traffic in both directions, and for its balance.
PRIORS = {
    1: (Prior(DRIFTS[:2], noise=0.1), Prior((RETURNS,), noise=0.3)),
    2: (Prior(DRIFTS), Prior((WANDERS, RETURNS))),
    3: (Prior((WANDERS, RETURNS)), Prior((WANDERS, RETURNS))),
}


def _ratio(top: Array, bottom: Array, otherwise: float = 0.0) -> Array:
    out = np.full(np.broadcast_shapes(top.shape, bottom.shape), otherwise)
    return np.asarray(np.divide(top, bottom, out=out, where=bottom > 0))


def _margin(tables: Array, term: Axes) -> Array:
    return np.asarray(tables.sum(tuple({1, 2, 3} - set(term)), keepdims=True))


def _fitted(tables: Array, margins: dict[Axes, Array]) -> Array:
    """`tables` scaled towards `margins`, which need not quite agree with each other."""
    for _ in range(SWEEPS if len(margins) > 1 else 1):
        for term, margin in margins.items():
            tables = tables * _ratio(margin, _margin(tables, term))
    return tables


def _carried(top: Array, bottom: Array) -> Array:
    """The ratio; where `bottom` is 0, the latest one before, or else the first after."""
    known, times = bottom > 0, np.arange(len(top)).reshape(-1, 1, 1, 1)
    latest = np.maximum.accumulate(np.where(known, times, -1), axis=0)
    nearest = np.where(latest < 0, known.argmax(axis=0), latest)
    return np.take_along_axis(_ratio(top, bottom), nearest, axis=0)


def _filled(tables: Array) -> Array:
    known = ~np.isnan(tables)
    if known.all():
        return tables
    seen, factors = np.where(known, tables, 0.0), np.ones(tables.shape)
    for _ in range(SWEEPS):
        usual = _ratio(seen.sum(axis=0), (factors * known).sum(axis=0))
        for term in ((), (1,), (2,), (3,)):
            factors *= _ratio(_margin(seen, term), _margin(usual * factors * known, term), 1.0)
    return np.where(known, tables, _carried(seen, factors * known) * factors)


def fill_gaps(tables: Array, same: Array) -> Array:
    """Each NaN as the cell's nearest known value, moved with its origin, destination and age.

    A cell that is never known is 0. `same` marks the diagonal, by (origin, destination).
    """
    parts = (np.where(same[..., None] == stays, tables, 0.0) for stays in (False, True))
    return np.asarray(sum(map(_filled, parts)))


def _series(ratios: Array, sizes: Array, times: Times, prior: Prior) -> Forecast:
    live = sizes[0] > 0
    values, left = np.zeros((2, len(times.ahead), *live.shape))
    values[:, live], left[:, live] = forecast_series(ratios[:, live], sizes[0, live], times, prior)
    return Forecast(values, left)


def _with_counterflows(
    term: Axes, ratios: dict[Axes, Array], sizes: dict[Axes, Array], times: Times
) -> Forecast:
    """What flows share with their counterflows, and the balance, each by a law of its own."""
    mirror = tuple(sorted({1: 2, 2: 1, 3: 3}[axis] for axis in term))
    back, back_sizes = ratios[mirror].swapaxes(1, 2), sizes[mirror].swapaxes(1, 2)
    both = sizes[term] + back_sizes
    share, priors = _ratio(sizes[term], both), PRIORS[len(term)]
    traffic = _series(share * ratios[term] + (1 - share) * back, both, times, priors[0])
    balance = _series(ratios[term] - back, share * back_sizes, times, priors[1])
    return Forecast(
        traffic.values + (1 - share) * balance.values,
        share * traffic.left + (1 - share) * balance.left,
    )


def _simpler(margin: Array, term: Axes, square: bool) -> Array:
    """Without its highest interaction; between origin and destination, without its asymmetry."""
    sides = {side: _margin(margin, side) for side in itertools.combinations(term, len(term) - 1)}
    model = (margin > 0) * 1.0
    if term != (1, 2):
        return _fitted(model, sides)
    if not square:
        return margin
    pairs = margin + margin.swapaxes(1, 2)
    for _ in range(3):
        model = _fitted(model * _ratio(pairs, model + model.swapaxes(1, 2)), sides)
    return model


def _shrunk(margin: Array, model: Array, left: Array) -> Array:
    """`margin` drawn towards a simpler `model`, as far as the noise `left` explains the gap."""
    left = SHRINKING * left * (model > 0)
    beyond_noise = _margin(_ratio((margin - model) ** 2, model) - left, ())
    real = _ratio(beyond_noise, _margin(model, ())).clip(min=0) * model
    return np.asarray(margin + _ratio(left, left + real) * (model - margin))


def _future_shares(tables: Array, times: Times, square: bool) -> Array:
    shares = _ratio(tables, _margin(tables, ()))
    usual = shares.mean(axis=0, keepdims=True)
    axes = [axis for axis in (1, 2, 3) if tables.shape[axis] > 1]
    expected, future = usual * _margin(shares, ()), usual.repeat(len(times.ahead), axis=0)
    for order in range(1, len(axes) + 1):
        seen = {term: _margin(shares, term) for term in itertools.combinations(axes, order)}
        sizes = {term: _margin(usual, term) for term in seen}
        ratios = {term: _carried(seen[term], _margin(expected, term)) for term in seen}
        margins = {}
        for term in seen:
            if square and term != (3,):
                found = _with_counterflows(term, ratios, sizes, times)
            else:
                found = _series(ratios[term], sizes[term], times, Prior(DRIFTS, 0.1))
            least = ratios[term].min(axis=0) / 2  # A falling flow does not run on below 0.
            margin = _margin(future, term) * np.maximum(found.values, least)
            if order > 1:
                margin = _shrunk(margin, _simpler(margin, term, square), found.left)
                sides = itertools.combinations(term, order - 1)
                margin = _fitted(margin, {side: _margin(future, side) for side in sides})
            margins[term] = margin
        future = _fitted(future, margins)
        if order < len(axes):
            expected = _fitted(expected, seen)
    return _ratio(future, _margin(future, ()))


def _of_present_states(tables: Array) -> Array:
    """Without the states that have ceased to be, and with new ones carried back in time."""
    traffic = _margin(tables, (1,)) + _margin(tables, (2,)).swapaxes(1, 2)
    usual = _ratio(traffic.sum(axis=0), (traffic > 0).sum(axis=0))
    absent = (traffic == 0) & (usual >= SURELY_SOME)
    absent = absent | absent.swapaxes(1, 2)
    return _filled(np.where(absent[-1], 0.0, np.where(absent, np.nan, tables)))


def _spikes(margin: Array) -> Array:
    """Where a series leaves its level for one time, by far more than it otherwise changes."""
    spikes = np.zeros(margin.shape, bool)
    live = (margin > 0).sum(axis=0) >= len(margin) - 1
    if not live.any():
        return spikes
    series = margin[:, live]
    changes = np.diff(np.log(np.maximum(series, 1e-6 * series.max(axis=0))), axis=0)
    changes -= np.median(changes, axis=1, keepdims=True)  # The level of the whole table.
    usual = np.sort(abs(changes), axis=0)[:-2].mean(axis=0)
    away, back = changes[:-1], changes[1:]
    size = np.minimum(abs(away), abs(back))
    far = size > np.maximum(LEAST_SPIKE, SPIKE * np.maximum(usual, np.median(usual)))
    spikes[1:-1, live] = far & (abs(away + back) < size / 2)
    return spikes


def _without_spikes(tables: Array) -> Array:
    """A row, column or flow that was far out for one time, as its other times suggest."""
    for term, fewest in (((1,), 4), ((2,), 4), ((1, 2), 6)):
        if len(tables) >= fewest and (spikes := _spikes(_margin(tables, term))).any():
            tables = _filled(np.where(spikes, np.nan, tables))
    return tables


def forecast_table(tables: Array, times: Times, same: Array) -> Array:
    """The tables ahead, with the last one's total, from `tables` that have no NaN.

    `same` marks the diagonal, by (origin, destination). It is forecast apart, since stayers would
    swamp the margins.
    """
    tables, times = tables[-MOST_TABLES:], Times(times.past[-MOST_TABLES:], times.ahead)
    square = np.array_equal(same, np.eye(len(same)))
    moves = np.where(same[..., None], 0.0, tables)
    future = moves[-1].sum() * _future_shares(
        _without_spikes(_of_present_states(moves) if square else moves), times, square
    )
    rows, columns = np.nonzero(same)
    stays = tables[:, rows, columns, None]
    if stays[-1].any():
        alive = _margin(stays, (1,)) > 0
        known = _filled(np.where(alive, stays, np.nan) * alive[-1])
        future[:, rows, columns] = stays[-1].sum() * _future_shares(known, times, False)[:, :, 0]
    future[times.ahead <= 0] = tables[-1]
    return np.asarray(future)
