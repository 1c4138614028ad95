"""Baselines that are curves, their shapes' covariates, and strata."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import gamma, gammainc
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import multistate as ms
from multistate.exits import hazards
from multistate.regression import joint_fits, newton
from multistate.relay import muted
from tests.exits.careers import careers, peaked

LIVES = careers()


def gompertz(values, rows, ages):
    """The log rate and the cumulative rate, for x in the level and sex in the slope."""
    level, slope, x, men = values
    slope = slope + men * (rows.sex == "m").to_numpy()
    logs = level + x * rows.x.to_numpy() + slope * ages
    return logs, np.exp(logs) / slope


def coale_mcneil(values, rows, ages):
    """The same with sex in mu. The integral is an incomplete gamma function."""
    level, alpha, mu, steepness, x, men = values
    since, steepness = ages - mu - men * (rows.sex == "m").to_numpy(), np.exp(steepness)
    level, rise, power = (
        level + x * rows.x.to_numpy(),
        np.exp(-steepness * since),
        alpha / steepness,
    )
    total = np.exp(level) * gamma(power) / steepness
    return level - alpha * since - rise, -total * gammainc(power, rise)


@pytest.mark.parametrize(
    ("baseline", "shape", "rows", "curve"),
    [
        ("gompertz", "sex", LIVES[LIVES.origin == "a"], gompertz),
        ("coale-mcneil", {"mu": "sex"}, peaked(delay=2), coale_mcneil),
    ],
)
def test_the_fit_is_the_maximum_of_the_closed_form(baseline, shape, rows, curve):
    def by_row(values):
        (logs, until), (_, before) = (
            curve(values, rows, rows[k].values) for k in ("stop", "start")
        )
        return logs * rows.destination.notna().to_numpy() - until + before

    person, ages = pd.DataFrame({"x": [1.0], "sex": "m"}), np.array([15, 20, 30, 40])
    options = {"baseline": baseline, "shape": shape, "origin": "a"}
    fit = ms.fit_exit(rows, "x", ages=ages[:-1], profiles=person, **options)
    best = fit.coefficient.values
    scores = approx_fprime(best, by_row, centered=True)
    inverse = np.linalg.inv(
        -approx_hess(best, lambda v: by_row(v).sum(), 1e-3 * fit.standard_error.values)
    )
    assert fit.converged
    assert_allclose(fit.log_likelihood, by_row(best).sum(), rtol=1e-8)
    assert_allclose(scores.sum(axis=0) * fit.standard_error, 0, atol=1e-4)
    assert_allclose(fit.standard_error, np.sqrt(inverse.diagonal()), rtol=1e-4)
    assert_allclose(fit.exit[0], np.diff(curve(best, person, ages)[1]) / np.diff(ages), rtol=1e-6)
    robust = ms.fit_exit(rows, "x", errors="robust", **options)
    assert_allclose(robust.standard_error, np.linalg.norm(scores @ inverse, axis=0), rtol=1e-4)


@pytest.mark.slow
def test_a_later_peak_is_found_in_the_schedule():
    options = {"baseline": "rogers-castro", "origin": "a", "shape": {"mu2": "sex"}}
    with pytest.warns(ms.AssumptionWarning, match="cannot identify.*'a1', 'alpha1'"):
        fit = ms.fit_exit(peaked(count=3000, delay=3, floor=0.02), "x", **options)
    for term, truth in {"log(mu2):sex[T.m]": np.log(23 / 20), "x": 0.3}.items():
        own = fit.sel(term=term)
        assert abs(own.coefficient - truth) < 3 * own.standard_error < 0.25 * truth


@pytest.mark.parametrize("baseline", ["exponential", "piecewise", "gompertz", "cox"])
def test_strata_with_no_covariates_are_separate_fits(baseline):
    options = {"baseline": baseline, "origin": "a", "ages": [0, 20]}
    people = pd.DataFrame({"sex": ["m", "f"]}, index=["m", "f"])
    fit = ms.fit_exit(LIVES, strata=["sex"], profiles=people, **options)
    parts = [ms.fit_exit(LIVES[LIVES.sex == sex], profiles={}, **options) for sex in "mf"]
    assert_allclose(fit.exit, [part.exit for part in parts])
    assert_allclose(fit.log_likelihood, sum(part.log_likelihood for part in parts))
    own = [f"{term}:sex[m]" for term in parts[0].term.values]
    assert_allclose(fit.covariance.sel(term=own, other_term=own), parts[0].covariance)


def test_a_stratum_that_an_origin_lacks_has_unknown_rates():
    rows = LIVES[(LIVES.origin != "a") | (LIVES.sex == "f")]
    options = {"strata": "sex", "ages": [0], "profiles": {"sex": "m"}}
    for baseline in ("exponential", "cox"):
        with pytest.warns(ms.MissingDataWarning, match="predictions for origin='a' are NaN"):
            fit = ms.fit_exit(rows, baseline=baseline, **options).sortby("origin")
        assert fit.exit.isnull().values.ravel().tolist() == [True, False, False]


def test_cox_rates_beyond_all_episodes_are_reported():
    with pytest.warns(ms.MissingDataWarning, match="No one is at risk"):
        ms.fit_exit(LIVES, baseline="cox", ages=[50], profiles={})


def test_lifelines_reaches_the_maximum_and_we_do_without_it(monkeypatch):
    options = {"baseline": "gompertz", "origin": "a"}
    right = ms.fit_exit(LIVES, "x + sex", **options)
    with monkeypatch.context() as patch, muted(ms.ConvergenceWarning):
        patch.setattr(
            joint_fits, "maximise", lambda *a, **k: newton.maximise(*a, **k, iterations=0)
        )
        assert_allclose(
            ms.fit_exit(LIVES, "x + sex", **options).coefficient, right.coefficient, atol=1e-4
        )

    def give_up(*_, **__):
        raise hazards.ConvergenceError("no")

    monkeypatch.setattr(hazards._Proportional, "fit", give_up)
    assert_allclose(ms.fit_exit(LIVES, "x + sex", **options).coefficient, right.coefficient)


def test_a_search_that_stops_short_is_reported(monkeypatch):
    monkeypatch.setattr(
        joint_fits, "maximise", lambda *a, **k: newton.maximise(*a, **k, iterations=1)
    )
    with pytest.warns(ms.ConvergenceWarning, match="did not converge for origin='a'"):
        fit = ms.fit_exit(LIVES, "x", baseline="cox", origin="a")
    assert not fit.converged
    assert fit.standard_error.isnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": "sex"}, "no parameters for `shape`"),
        ({"shape": {"mu": "sex"}, "baseline": "rogers-castro"}, "'mu2'"),
        ({"shape": "0 + sex", "baseline": "gompertz"}, "is the intercept"),
        ({"shared": "sex"}, "Add it to `formula`"),
        ({"shared": {"x": "age"}}, "'origin', 'destination'"),
        ({"strata": "twon"}, "'town'"),
        ({"strata": "town", "ages": [0], "profiles": {"x": 0}}, "lacks 'town'"),
        ({"strata": "town", "ages": [0], "profiles": {"x": 0, "town": "z"}}, "No episode is in"),
        ({"errors": "quasi-poisson"}, "'clustered'"),
        ({"draws": 0}, "draws"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ms.MultistateError, match=message):
        ms.fit_exit(LIVES, "x", **options)
