import numpy as np
import pytest

import multistate as ms
from tests.build import matrix, per_state

FLOWS = matrix([[0, 30, 10], [10, 0, 10], [0, 20, 0]])


def test_totals():
    totals = ms.migration_totals(FLOWS + 99 * np.eye(3))
    np.testing.assert_allclose(totals.arrivals, [10, 50, 20])
    np.testing.assert_allclose(totals.net, [-30, 30, 0])
    np.testing.assert_allclose(totals.effectiveness, [-0.6, 3 / 7, 0])


def test_indices_by_their_definitions():
    flows = FLOWS.values[~np.eye(3, dtype=bool)]
    expected = {
        "crude_intensity": 80 / 1000,
        "aggregate_net_rate": 30 / 1000,
        "effectiveness": 60 / 160,
        "connectivity": 5 / 6,
        "gini": np.abs(flows[:, None] - flows).sum() / (2 * 6 * 80),
        "out_focus": (40 * 0.5 + 20 * 0 + 20 * 1) / 80,
        "in_focus": (10 * 1 + 50 * 0.2 + 20 * 0) / 80,
        "focus": 0.75,
    }
    for indices in (
        ms.migration_indices(FLOWS, per_state([500, 300, 200])),
        ms.migration_indices(FLOWS + np.diag([460, 280, 180])),
    ):
        assert {name: float(value) for name, value in indices.items()} == pytest.approx(expected)


def test_the_share_misplaced_has_no_unit():
    observed, fitted = matrix([[0, 0.3], [0.2, 0]]), matrix([[0, 0.25], [0.25, 0]])
    assert ms.goodness_of_fit(observed, fitted).misplaced == pytest.approx(0.1)
