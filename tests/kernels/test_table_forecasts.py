"""The parts of the adaptive forecast, on cases that can be worked by hand."""

import numpy as np
import pytest

from multistate.kernels.curves import signal_and_noise as laws
from multistate.kernels.margins import table_forecasts as forecasts


def test_two_values_leave_the_noise_to_its_prior():
    times, prior = laws.Times(np.array([-1.0, 0]), np.ones(1)), laws.Prior((laws.Signal(),))
    found = laws.forecast_series(np.array([[1.0], [0.0]]), np.ones(1), times, prior)
    belief = np.exp(-(np.log(laws.NOISE) ** 2) / (2 * laws.NOISE_DOUBT**2))
    # For a random walk with unit steps, seen with noise n, the older value weighs n / (1 + 2 n).
    older = np.average(laws.NOISE / (1 + 2 * laws.NOISE), weights=belief)
    assert found.values.item() == pytest.approx(older)


def test_a_single_zero_is_a_spike():
    series = np.full((8, 5), 100.0)
    series[3, 1] = 0
    np.testing.assert_array_equal(forecasts._spikes(series), series == 0)


def test_the_simpler_table_between_the_same_states_is_quasi_symmetric():
    table = np.array([[0.0, 50, 10], [10, 0, 50], [50, 10, 0]])[None, :, :, None]
    np.testing.assert_allclose(forecasts._simpler(table, (1, 2), True), 30 * (table > 0))
    np.testing.assert_array_equal(forecasts._simpler(table, (1, 2), False), table)
