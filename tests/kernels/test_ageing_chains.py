"""The cohorts' chains, against closed forms and SciPy's exponential."""

import numpy as np
import pytest
from scipy.linalg import expm

from multistate.kernels.chains import ageing_chains as chains

EXITS, SHARE, SPEED = 0.1, 0.5, 0.8
VISITORS = SHARE * EXITS / (2 * SPEED)


def leaving(model, from_birth=False):
    parameters = (np.full(20, value) for value in (EXITS, SHARE, SPEED, 0.0))
    return chains.leaving_along_cohorts(
        *parameters, starts=np.array([0.0, 10.0]), years=5, model=model, from_birth=from_birth
    )


def test_movers_and_stayers_leave_at_their_own_rates():
    high = SHARE * EXITS / SPEED
    slow = (EXITS - high * SPEED) / (1 - high)
    staying = high * np.exp(-5 * SPEED) + (1 - high) * np.exp(-5 * slow)
    np.testing.assert_allclose(leaving("mover-stayer"), 1 - staying)


def test_those_on_a_trip_come_back_and_visitors_go():
    from_home = (EXITS - SPEED * VISITORS) / (1 - VISITORS)
    home_or_away = [[-from_home, from_home * SHARE / (2 - SHARE)], [SPEED, -SPEED]]
    staying = (1 - VISITORS) * expm(5 * np.array(home_or_away))[0, 0]
    staying += VISITORS * np.exp(-5 * SPEED)
    # The steps are quarters of a year.
    assert leaving("return") == pytest.approx(1 - staying, rel=0.003)


def test_visitors_build_up_from_birth():
    parameters = (np.full(12, value) for value in (EXITS, SHARE, SPEED))
    bounds = -VISITORS * np.expm1(-2 * SPEED / (2 - SHARE) * np.arange(13) / chains.STEPS)
    found = chains._visitors(*parameters, from_birth=True)
    np.testing.assert_allclose(found, (bounds[:-1] + bounds[1:]) / 2)
