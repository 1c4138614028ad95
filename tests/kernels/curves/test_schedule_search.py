import numpy as np
import pytest

from multistate.kernels.curves.optimiser import Profiles
from multistate.kernels.curves.rogers_castro import CHILDHOOD, CONSTANT
from multistate.kernels.curves.schedule_search import uncertainty


@pytest.mark.parametrize("likelihood", ["squares", "poisson"])
@pytest.mark.parametrize(
    ("level", "there"), [(0, False), (1e-18, False), (1e-12, False), (1e-5, True)]
)
def test_a_term_of_round_off_size_has_vanished(level, there, likelihood):
    ages = np.arange(40) + 0.5
    rates = 0.01 + level * np.exp(-0.1 * ages)
    profiles = Profiles(rates[None], np.full((1, 40), 1e30), likelihood, ages, None)
    limits = {"a1": (0.0, np.inf), "c": (0.0, np.inf), "alpha1": (0.0, 1.0)}
    found = uncertainty([CHILDHOOD, CONSTANT], np.array([[level, 0.01, 0.1]]), limits, profiles)
    assert found["identified"].item() == there
    assert np.isfinite(found["errors"][0, 2]) == there


def test_weights_are_one_over_the_variance_of_a_rate():
    def weight(likelihood):
        profiles = Profiles(np.zeros(1), np.full(1, 50.0), likelihood, np.zeros(1), None)
        return profiles.weights(np.full(1, 0.2))

    np.testing.assert_allclose(weight("poisson"), 1 / (0.2 / 50))
    np.testing.assert_allclose(weight("binomial"), 1 / (0.2 * 0.8 / 50))
