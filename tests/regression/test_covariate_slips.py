"""Covariates and formulas as users write them. The groups leave at 1/10 and at 1/2 a year."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import multistate as ms
from multistate.regression.bases import orthogonalised
from multistate.regression.joint_fits import JointBasis
from multistate.regression.lone_units import Part, unseen_errors
from tests.exits.careers import peaked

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


def test_a_row_a_little_off_the_fitted_ones_is_not_shown():
    x = np.arange(10.0)
    basis = orthogonalised(np.column_stack([np.ones(10), x, 2 * x]))
    assert basis.shows(np.array([[1, 20, 40], [1, 20, 40.01]])).tolist() == [True, False]


def test_a_constant_other_than_one_gives_the_coefficients_of_least_squares():
    values, y = np.column_stack([np.full(5, 3.0), np.arange(5)]), np.array([2.0, 1, 5, 4, 9])
    basis = orthogonalised(values)
    found = basis.back @ np.linalg.lstsq(basis.columns, y)[0]
    assert_allclose(found, np.linalg.lstsq(values, y)[0])


def test_a_term_that_depends_on_other_rows_is_refused_in_any_unit():
    rows = peaked(count=50).assign(x=lambda rows: 1e-8 * rows.person)
    with pytest.raises(ms.MultistateError, match="depend on other rows"):
        ms.fit_exit(rows, "I(x.cumsum())", origin="a", ages=[0], profiles={"x": 1e-7})


def test_twin_covariates_have_no_coefficients_in_any_unit():
    twins = 1e12 * np.arange(1.0, 6)[:, None] * [1, 2]
    joint = SimpleNamespace(basis=orthogonalised(twins), norm=1.0)
    assert np.isnan(JointBasis._shown(joint, np.eye(2))).all()


@pytest.mark.parametrize("scale", [1, 1e8])
@pytest.mark.parametrize(("shown", "added"), [(0.2, 0.8), (0.3, 0)])
def test_a_sandwich_is_raised_only_below_the_square_of_a_unit_s_share(shown, added, scale):
    # A weighted mean, of which the first unit holds half the information.
    weight, ones = scale * np.append(39, np.ones(39)), np.ones(40)
    part = Part(
        scores=lambda mean: -mean * ones[:, None],
        local=np.eye(1),
        cluster=np.arange(40),
        weight=weight,
        inflation=ones,
    )
    variance = 1 / weight.sum()
    influence = np.sqrt(shown * variance / 40) * ones[:, None]
    root = unseen_errors([part], np.zeros(1), np.array([[variance]]), influence, ones)
    assert (root**2).sum() / variance == pytest.approx(added)
