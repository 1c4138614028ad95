"""The running sums against the definition, one risk set at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from multistate.kernels.likelihoods.partial_likelihood import PartialLikelihood


def by_definition(start, stop, moved, weight, columns, parameters):
    value, score, information = 0.0, 0.0, 0.0
    risk = weight * np.exp(columns @ parameters)
    for time in np.unique(stop[moved]):
        there, going = (start < time) & (time <= stop), moved & (stop == time)
        gone = np.arange(weight[going].sum()) / weight[going].sum()
        shares = risk * (there - gone[:, None] * going)
        total = shares.sum(axis=1, keepdims=True)
        means, observed = shares @ columns / total, weight[going] @ columns[going]
        value += observed @ parameters - np.log(total).sum()
        score += observed - means.sum(axis=0)
        information += columns.T * (shares / total).sum(axis=0) @ columns - means.T @ means
    return value, score, information


@pytest.mark.parametrize(
    ("trend", "heaviest"), [(0, 3), (4, 3), (-4, 3), (0, 3000)], ids=["plain", "up", "down", "ties"]
)
def test_running_sums_equal_the_definition(trend, heaviest):
    random = np.random.default_rng(0)
    start = random.integers(0, 20, 80).astype(float)
    stop, moved = start + random.integers(1, 4, 80), random.random(80) < 0.8
    weight = random.integers(1, heaviest + 1, 80).astype(float)
    # With a trend, those who come and go outweigh the others by up to e^76.
    columns, parameters = np.c_[random.normal(size=80), start - 10], np.array([0.5, trend])
    given = start, stop, moved, weight, columns
    likelihood = PartialLikelihood(*given, copies=weight)
    right = by_definition(*given, parameters)
    for ours, expected in zip(likelihood(parameters), right, strict=True):
        assert_allclose(ours, expected, rtol=1e-8)
    assert_allclose(weight @ likelihood.scores(parameters), right[1], rtol=1e-8)
