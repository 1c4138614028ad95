"""The parts that all regressions share, on a Poisson model with statsmodels as second opinion."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import multistate as ms
from multistate.regression.bases import orthogonalised
from multistate.regression.covariances import sandwich
from multistate.regression.design_matrix import build_design
from multistate.regression.estimates import drawn, mapped_back
from multistate.regression.library_warnings import reading
from multistate.regression.newton import maximise
from multistate.regression.term_orders import is_below

RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "x": RANDOM.normal(size=200),
        "year": RANDOM.integers(1990, 2015, 200),
        "g": RANDOM.choice(list("abc"), 200),
    }
)
COUNTS = RANDOM.poisson(np.exp(1 + 0.3 * DATA.x))


def poisson(values, counts=COUNTS):
    basis = orthogonalised(values)
    z = basis.columns

    def likelihood(parameters):
        mean = np.exp(z @ parameters)
        return counts @ z @ parameters - mean.sum(), (counts - mean) @ z, z.T * mean @ z

    maximum = maximise(likelihood, np.zeros(z.shape[1]))
    return basis, maximum, mapped_back(maximum, basis.back, basis.identified)


def test_coefficients_and_each_kind_of_error_equal_statsmodels():
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    values, groups = build_design("x + g", DATA).values, np.arange(200) // 4
    basis, maximum, estimate = poisson(values)
    model = GLM(COUNTS, values, Poisson())
    assert maximum.converged
    assert_allclose(estimate.coefficient, model.fit().params, rtol=1e-8)
    assert_allclose(estimate.covariance, model.fit(tol=1e-13).cov_params(), rtol=1e-6)
    scores = (COUNTS - np.exp(basis.columns @ maximum.parameters))[:, None] * basis.columns
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": groups, "use_correction": False}}
    for clusters, options in ((None, {"cov_type": "HC0"}), (groups, clustered)):
        inner = sandwich(maximum.inverse, scores, 1.0, clusters)
        ours = mapped_back(maximum, basis.back, basis.identified, inner)
        assert_allclose(ours.standard_error, model.fit(**options).bse, rtol=1e-6)


def test_a_cubic_in_calendar_year_is_the_centred_one():
    raw, centred = (
        poisson(build_design(f"I({y}) + I({y}**2) + I({y}**3)", DATA).values)[2]
        for y in ("year", "(year - 2000)")
    )
    assert_allclose(raw.coefficient[-1], centred.coefficient[-1], rtol=1e-6)
    assert_allclose(raw.standard_error[-1], centred.standard_error[-1], rtol=1e-6)


@pytest.mark.parametrize(("empty", "loose"), [("c", [2]), ("a", [0, 1, 2])])
@pytest.mark.parametrize("size", [1, 10**7])
def test_only_the_terms_with_no_finite_maximum_have_infinite_errors(empty, loose, size):
    counts = size * COUNTS * (DATA.g != empty).to_numpy()
    _, maximum, estimate = poisson(build_design("g + year", DATA).values, counts)
    assert maximum.stationary
    assert not maximum.converged
    assert np.flatnonzero(np.isinf(estimate.standard_error)).tolist() == loose


def test_without_the_reference_its_contrasts_are_unknown_but_predictions_are_not():
    design, rows = build_design("g", DATA), (DATA.g != "a").to_numpy()
    basis, maximum, estimate = poisson(design.values[rows], COUNTS[rows])
    assert np.isnan(estimate.coefficient).all()
    means = np.exp(basis.at(design.at(pd.DataFrame({"g": list("abc")}))) @ maximum.parameters)
    assert_allclose(means, [np.nan, *(COUNTS[DATA.g == g].mean() for g in "bc")])


@pytest.mark.parametrize(
    "formula",
    [
        "I(x - x.mean())",
        "I((x - np.mean(x)) / x.std()):g",
        "{log(year) - log(year).median()}",
        "C(x > x.quantile(0.3)) + C(year)",
        "I(x / max(x)) + I(year - Q('year').iloc[0])",
        "bs(x, knots=np.quantile(x, [0.3, 0.6])) + scale(year) + poly(year, 2)",
    ],
)
def test_new_rows_are_coded_as_the_fitted_ones(formula):
    from formulaic import model_matrix

    design, plain = build_design(formula, DATA), model_matrix(formula, DATA, context={})
    assert design.terms == list(plain.columns)
    assert_allclose(design.at(DATA.iloc[5:7]), plain.to_numpy(dtype=float)[5:7], atol=1e-12)


@pytest.mark.parametrize("term", ["x.rank()", "x.cumsum()", "x.groupby(g).transform('mean')"])
def test_a_term_that_needs_other_rows_is_not_predicted(term):
    with pytest.raises(ms.MultistateError, match="depend on other rows"):
        build_design(f"I({term})", DATA).at(DATA.iloc[:2])


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_the_type_of_a_column_does_not_matter(backend):
    formula = "g * x + I(year**6) + C(year > 2000)"
    typed = DATA.astype({"year": "int16"}).convert_dtypes(dtype_backend=backend)
    ours, right = build_design(formula, typed), build_design(formula, DATA.astype({"year": float}))
    assert ours.terms == right.terms
    assert_allclose(ours.values, right.values)


def test_a_column_called_intercept_is_a_term_of_its_own():
    design = build_design("Intercept", DATA.rename(columns={"x": "Intercept"}))
    assert_allclose(design.values, np.c_[np.ones(200), DATA.x])


def test_draws_have_the_covariance():
    covariance = np.array([[2.0, -1.0], [-1.0, 1.0]])
    draws = drawn(np.array([1.0, 5.0]), covariance, 40_000, np.random.default_rng(0))
    assert_allclose(np.cov(draws.T), covariance, rtol=0.03)


def test_a_library_warning_is_passed_on_unless_it_is_checked():
    from scipy.linalg import logm

    logm(np.eye(2))
    with pytest.warns(ms.MultistateWarning, match="singular"), reading("scipy.linalg"):
        logm(np.diag([1.0, 0.0]))
    with warnings.catch_warnings(action="error"), reading("scipy.linalg", checked="singular"):
        logm(np.diag([1.0, 0.0]))


def test_a_first_power_is_the_variable_itself():
    assert is_below(["x"], ["I(x**1)", "z"])
    assert not is_below(["x"], ["I(x**1)"])
