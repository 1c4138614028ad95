import formulaic
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import qr

import multistate as ms
from tests.build import assert_same, matrix, random_flows, shuffled

AGES = [0, 5, 10]


def glm(flows, formula, *, stayers, offset=None):
    rows = (
        xr.Dataset({"n": flows, "prior": 1 if offset is None else offset})
        .to_dataframe()
        .reset_index()
    )
    rows["stay"] = rows.origin == rows.destination
    rows["home"] = rows.origin.where(rows.stay, "away")
    rows["pair"] = [
        "".join(sorted(pair)) for pair in zip(rows.origin, rows.destination, strict=True)
    ]
    rows = rows[rows.n.notna() & (stayers | ~rows.stay)]
    design = pd.DataFrame(formulaic.model_matrix(formula, rows), dtype=float)
    # statsmodels does not converge with redundant columns, which structural zeros bring.
    kept = np.sort(qr(design, pivoting=True)[2][: np.linalg.matrix_rank(design)])
    return sm.GLM(
        rows.n, design.iloc[:, kept], sm.families.Poisson(), offset=np.log(rows.prior)
    ).fit()


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize(
    ("model", "formula", "stayers"),
    [
        ("O,D,A", "origin + destination + C(age)", False),
        ("(OD, OA, DA)", "(origin + destination + C(age))**2", False),
        ("origin*age + destination:age", "(origin + destination) * C(age)", True),
        ([("origin", "destination")], "origin * destination", True),
        ("O,D,AM", "origin + destination + C(age) * stay", True),
        ("O,D,A,diagonal", "origin + destination + C(age) + home", True),
        ("symmetry,A", "pair + C(age)", False),
        ("quasi-symmetry,A", "origin + destination + pair + C(age)", True),
    ],
)
def test_fits_equal_statsmodels(model, formula, stayers, missing):
    flows = random_flows(0, 4, stayers=500 * stayers, age=AGES)
    offset = random_flows(1, 4, stayers=300, age=AGES)
    if missing:
        flows[1, 0, 2] = np.nan
    theirs = glm(flows, formula, stayers=stayers, offset=offset)
    ours = ms.fit_loglinear(shuffled(flows), model, offset=offset)
    assert ours.df == theirs.df_resid
    np.testing.assert_allclose(
        [ours.deviance, ours.g2, ours.pearson, ours.aic, ours.bic],
        [theirs.deviance, theirs.deviance, theirs.pearson_chi2, theirs.aic, theirs.bic_llf],
        rtol=1e-7,
    )


@pytest.mark.parametrize(
    ("model", "formula", "stayers"),
    [
        ("O,D,A", "origin + destination + C(age)", False),
        ("OA,D", "origin * C(age) + destination", True),
        ("O,D,A,M", "origin + destination + C(age) + stay", True),
    ],
)
@pytest.mark.filterwarnings("ignore:The counts vary")
def test_parameters_and_standard_errors_equal_statsmodels(model, formula, stayers):
    flows = random_flows(0, 4, stayers=500 * stayers, age=AGES)
    theirs = glm(flows, formula, stayers=stayers)
    ours = ms.fit_loglinear(flows, model, coding="first", standard_errors=True)
    ours = ours.sel(origin="C", destination="B", age=10)
    terms = {"T": "Intercept", "O": "origin[T.C]", "D": "destination[T.B]", "A": "C(age)[T.10]"}
    terms |= {"OA": "origin[T.C]:C(age)[T.10]", "M": "stay"}
    for name, term in terms.items():
        assert (name in ours) == (term in theirs.params)
        if name in ours:
            assert np.log(ours[name]) == pytest.approx(theirs.params[term], abs=1e-7)
            assert ours[f"{name}_se"] == pytest.approx(theirs.bse[term], rel=1e-5)


@pytest.mark.parametrize("coding", ["total", "effect", "last"])
def test_parameters_multiply_to_the_fit(coding):
    fit = ms.fit_loglinear(random_flows(0, 4, age=AGES), "OD,OA,DA", coding=coding)
    assert_same(ms.compose(fit[[name for name in fit if name.isupper()]]), fit.fitted, rtol=1e-8)


def test_diagonal_parameters_are_stayers_over_independence():
    flows = random_flows(0, 4, stayers=900)
    fit = ms.fit_loglinear(flows, "O,D,diagonal")
    np.testing.assert_allclose(np.diag(fit["T"] * fit.O * fit.D) * fit["diagonal"], np.diag(flows))


def test_missing_cells_are_the_fixed_point_of_em():
    flows = random_flows(0, 4, stayers=80)
    filled = flows.values.copy()
    flows[0, 1] = np.nan
    for _ in range(200):
        filled[0, 1] = filled[0].sum() * filled[:, 1].sum() / filled.sum()
    assert ms.fit_loglinear(flows, "O,D").fitted[0, 1] == pytest.approx(filled[0, 1])
    with pytest.warns(ms.MissingDataWarning, match="origin='A', destination='B'"):
        assert np.isnan(ms.fit_loglinear(flows, "OD").fitted[0, 1])


def test_an_empty_diagonal_can_be_real():
    flows = random_flows(0, 4)
    assert ms.fit_loglinear(flows, "O,D").df == 5
    assert ms.fit_loglinear(flows, "O,D", stayers=True).df == 9


def test_degrees_of_freedom_of_the_2007_paper():
    models = ["O,D,A", "OD,A", "OA,D", "DA,O", "OD,OA", "OD,DA", "OA,DA", "OD,OA,DA"]
    table = ms.compare_loglinear(random_flows(0, 9, age=range(5, 90, 5)), models)
    assert table.df.values.tolist() == [1191, 1136, 1063, 1063, 1008, 1008, 935, 880]


def test_italy_equals_r(reference):
    expected = pd.read_csv(reference / "expected" / "italy_2000_loglinear.csv")
    flows = ms.read_table(reference / "observed" / "italy_moves.csv")
    table = ms.compare_loglinear(flows, list(expected.model)).sel(year=2000)
    np.testing.assert_allclose(table.g2, expected.g2, atol=1e-4, rtol=0)
    np.testing.assert_array_equal(table.df, expected.df)


def test_g2_is_negative_and_deviance_is_not_when_totals_differ():
    flows = random_flows(0, 3)
    figures = ms.goodness_of_fit(flows, flows * 2)
    assert figures.g2 == pytest.approx(-2 * np.log(2) * flows.sum())
    assert figures.deviance == pytest.approx(2 * (1 - np.log(2)) * flows.sum())


def test_bad_models():
    flows = random_flows(0, 3)
    with pytest.raises(ms.MultistateError, match="term 'OA'"):
        ms.fit_loglinear(flows, "OD,OA")
    with pytest.raises(ms.MultistateError, match="where `offset` is 0.*origin='A'"):
        ms.fit_loglinear(flows, "O,D", offset=flows * np.array([0, 1, 1])[:, None])


@pytest.mark.filterwarnings("ignore:The counts vary")
def test_korean_gravity_model_equals_r(reference):
    path = reference / "observed" / "korea_moves.csv"
    flows, distance, contiguous = (
        ms.read_table(path, value=v) for v in ("count", "distance_km", "contiguous")
    )
    formula = "origin + destination + log(distance) + contiguous"
    fit = ms.fit_flow_regression(flows, formula, {"distance": distance, "contiguous": contiguous})
    fit = fit.sel(year=2020, term=["log(distance)", "contiguous"])
    np.testing.assert_allclose(fit.coefficient, [-0.573419, 0.727957], atol=5e-7)
    np.testing.assert_allclose(fit.standard_error, [0.001489, 0.002542], atol=5e-7)


@pytest.mark.filterwarnings("ignore:The counts vary")
def test_log_rate_regression_in_closed_form():
    flows = random_flows(0, 3)
    exposure = xr.DataArray([100.0, 200, 400], {"state": ["A", "B", "C"]})
    fit = ms.fit_flow_regression(flows, "1", exposure=exposure)
    assert np.exp(fit.coefficient.item()) == pytest.approx(flows.sum() / 1400)
    for formula, message in {
        "origin + size": "follow from the others",
        "log(size - 100)": "not finite",
        "size + area": "area",
    }.items():
        with pytest.raises(ms.MultistateError, match=message):
            ms.fit_flow_regression(flows, formula, {"size": exposure.rename(state="origin")})


def test_a_model_does_not_depend_on_those_it_is_compared_with():
    flows, models = random_flows(0, 4, stayers=900), ["O,D", "quasi-independence"]
    alone = [ms.fit_loglinear(flows, model) for model in models]
    table = ms.compare_loglinear(flows, models)
    np.testing.assert_allclose(table.g2, [fit.g2 for fit in alone])
    np.testing.assert_array_equal(table.df, [9, 5])


@pytest.mark.parametrize("scale", [1, 1e6])
@pytest.mark.parametrize("coding", ["first", "effect"])
def test_habermans_table_has_no_finite_maximum(coding, scale):
    flows = scale * matrix([[[0, 5], [5, 9]], [[5, 5], [5, 0]]], age=[0, 5])
    with (
        pytest.warns(ms.ConvergenceWarning, match="origin='A', destination='A', age=0"),
        pytest.warns(ms.MissingDataWarning, match="do not determine these parameters"),
    ):
        fit = ms.fit_loglinear(flows, "OD,OA,DA", coding=coding, standard_errors=True)
    assert_same(fit.fitted, flows, rtol=1e-9, atol=0)
    assert fit.OD.isel(origin=1, destination=1).isnull()
    assert fit.OD_se.isel(origin=1, destination=1).isnull()
    assert fit.covariance.sel(term="OD[B, B]").isnull().all()
    assert not fit.converged


def test_parameters_between_regions_that_exchange_no_one_are_not_identified():
    offset = matrix(np.kron(np.eye(2), np.ones((2, 2))))
    with pytest.warns(ms.MissingDataWarning, match=r"NaN: \w \(.*='C'"):
        fit = ms.fit_loglinear(10 * offset, "O,D", offset=offset, coding="first", errors="model")
    np.testing.assert_allclose(fit.O, [1, 1, np.nan, np.nan])
    np.testing.assert_allclose(fit.O_se, [0, 0.1**0.5, np.nan, np.nan])


def test_a_state_without_stayers_has_a_diagonal_parameter_of_0():
    flows = matrix(10 + 90 * np.eye(4))
    flows[1, 1] = 0
    with pytest.warns(ms.ConvergenceWarning, match=r"diagonal \(state='B'"):
        fit = ms.fit_loglinear(flows, "O,D,diagonal", standard_errors=True)
    np.testing.assert_allclose(fit["diagonal"], [10, 0, 10, 10])
    assert fit.diagonal_se.isnull().values.tolist() == [False, True, False, False]


def test_a_diagonal_by_age_is_0_only_where_a_state_has_no_stayers():
    flows = matrix(10 + 90 * np.eye(4)).expand_dims(age=[0, 5]).copy()
    flows[:, 1, 1] = 0
    fit = ms.fit_loglinear(flows, "O,D,age*diagonal")
    assert_allclose(fit.fitted.transpose(*flows.dims), flows, atol=1e-6)
    assert_allclose(fit.diagonalA.transpose("age", ...), [[10, 0, 10, 10]] * 2)
