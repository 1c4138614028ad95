"""Covariates and formulas as users write them. The groups leave at 1/10 and at 1/2 a year."""

import numpy as np
import pandas as pd
import pytest

import multistate as ms

EPISODES = pd.DataFrame(
    {"person": range(40), "origin": "a", "destination": "b", "start": 0.0}
    | {"stop": [10.0, 2.0] * 20, "g": [0, 1] * 20}
)


def rate(episodes, formula, profiles):
    return ms.fit_exit(episodes, formula, origin="a", ages=[0], profiles=profiles).exit.item()


@pytest.mark.parametrize("formula", ["g", "C(g)"])
@pytest.mark.parametrize("kind", [int, float, bool, "category", "boolean"])
@pytest.mark.parametrize("value", [True, 1])
def test_true_and_one_are_the_same_profile(formula, kind, value):
    assert rate(EPISODES.astype({"g": kind}), formula, {"g": value}) == pytest.approx(0.5)


def test_a_duration_is_the_same_in_any_unit():
    episodes = EPISODES.assign(g=pd.to_timedelta(EPISODES.g, unit="D"))
    day = pd.DataFrame({"g": np.array([1], "timedelta64[D]")})
    assert rate(episodes, "g", day) == pytest.approx(0.5)


def test_a_comparison_does_not_take_the_unknown_as_false():
    episodes = EPISODES.assign(g=EPISODES.g.mask(EPISODES.person == 1))
    with pytest.raises(ms.MultistateError, match="'g' has a missing value.*person 1"):
        rate(episodes, "I(g > 0)", {"g": 0})
    with pytest.raises(ms.MultistateError, match="'g' has a missing value"):
        rate(EPISODES, "I(g > 0)", {"g": np.nan})
    assert rate(episodes, "I(g.fillna(1) > 0)", {"g": 0}) == pytest.approx(0.1)


@pytest.mark.parametrize("power", ["k**2", "k^2"])
def test_a_power_that_does_nothing_is_reported(power):
    episodes = EPISODES.assign(k=EPISODES.person % 5)
    with pytest.warns(ms.MultistateWarning, match=r"Write I\(k\*\*2\)"):
        ms.fit_exit(episodes, f"k + {power}", origin="a")
    assert ms.fit_exit(episodes, "(k + g)**2 + I(k**2)", origin="a").sizes["term"] == 5


@pytest.mark.parametrize("mark", ["censored", "nan"])
def test_censoring_written_as_text_is_reported(mark):
    episodes = EPISODES.assign(destination=["b", mark] * 20)
    with pytest.warns(ms.MultistateWarning, match="counts as a move"):
        ms.tabulate_episodes(episodes, [0])
