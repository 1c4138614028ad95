import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray as xr

import multistate as ms
from tests.build import assert_same, matrix, random_flows
from tests.spatial.gravity import worked_table


def leave_and_stay(table):
    stay = table.where(table.origin == table.destination).sum("destination")
    return xr.Dataset({"leave": table.sum("destination") - stay, "stay": stay})


@pytest.mark.filterwarnings(
    "ignore:Perfect separation", "ignore:divide by zero", "ignore:The counts vary"
)
@pytest.mark.parametrize("with_offset", [False, True])
@pytest.mark.parametrize("model", ["O", "O,A", "OA"])
def test_generation_equals_statsmodels(australia, model, with_offset):
    women, men = australia.sel(sex="F"), australia.sel(sex="M", drop=True)
    rows, other = (leave_and_stay(table).to_dataframe().reset_index() for table in (women, men))
    origin, age = "C(origin, Treatment('VIC'))", "C(age, Treatment(85))"
    formula = {"O": origin, "O,A": f"{origin} + {age}", "OA": f"{origin} * {age}"}[model]
    offset = np.log(other.leave / other.stay) * with_offset
    theirs = smf.glm(
        f"leave + stay ~ {formula}", rows, family=sm.families.Binomial(), offset=offset
    ).fit(maxiter=20)
    ours = ms.fit_generation(
        women,
        model,
        offset=men if with_offset else None,
        reference={"origin": "VIC"},
        standard_errors=True,
    )
    assert ours.df == theirs.df_resid
    assert ours.deviance == pytest.approx(theirs.deviance, abs=1e-5)
    np.testing.assert_allclose(
        ours.fitted.transpose("origin", "age").values.ravel(), theirs.fittedvalues
    )
    terms = {"T": "Intercept", "O": f"{origin}[T.NT]", "A": f"{age}[T.20]"}
    terms["OA"] = f"{terms['O']}:{terms['A']}"
    at = ours.sel(origin="NT", age=20)
    for name in list(terms)[: {"O": 2, "O,A": 3, "OA": 4}[model]]:
        assert np.log(at[name]) == pytest.approx(theirs.params[terms[name]], abs=1e-7)
        assert at[f"{name}_se"] == pytest.approx(theirs.bse[terms[name]], rel=1e-5)


def test_distribution_equals_statsmodels(australia):
    table = australia.sum("sex").sel(age=[20, 40, 60])
    ours = ms.fit_distribution(table, reference={"destination": "NSW"}, standard_errors=True)
    assert ours.reference_destination.values.tolist() == ["ACT", *["NSW"] * 7]
    counts = table.sel(origin="TAS").drop_sel(destination="TAS").transpose("destination", "age")
    choice, age = (
        np.repeat(x.ravel(), counts.values.ravel().astype(int)) for x in np.indices(counts.shape)
    )
    theirs = sm.MNLogit(choice, np.c_[np.ones(len(age)), age == 0, age == 1]).fit(disp=0)
    at = ours.sel(origin="TAS", destination=counts.destination[1:]).transpose("age", ...)
    np.testing.assert_allclose(np.log([at["T"], *at.A[:2]]), theirs.params, atol=1e-7)
    np.testing.assert_allclose([at.T_se, *at.A_se[:2]], theirs.bse, rtol=1e-5)


def test_distribution_with_an_offset_recovers_a_shift_in_odds():
    past = random_flows(0, 4, age=[0, 5, 10])
    shift = xr.DataArray([2.0, 3, 0.5, 1], {"destination": past.destination})
    now = past * shift * xr.DataArray([1, 5, 2], {"age": past.age})
    fit = ms.fit_distribution(now, "T", offset=past)
    assert_same(fit.fitted, now / now.sum("destination"), rtol=1e-8)
    np.testing.assert_allclose(fit["T"].sel(origin="A"), [np.nan, 3, 0.5, 1])
    np.testing.assert_allclose(fit["T"].sel(origin="D"), [4, 6, 1, np.nan])


def test_a_schedule_serves_as_the_offset_of_generation():
    table = random_flows(0, 3, stayers=2000, age=[0, 5])
    fit = ms.fit_generation(table, "O", offset=xr.DataArray([0.2, 0.5], {"age": [0, 5]}))
    odds = fit.fitted / (1 - fit.fitted)
    np.testing.assert_allclose(odds.sel(age=5) / odds.sel(age=0), 4)


def test_odds_against_an_empty_reference_do_not_exist():
    table = matrix([[10, 2, 0], [5, 10, 1], [0, 0, 3]])
    with (
        pytest.warns(ms.MissingDataWarning, match="reference category has no one"),
        pytest.warns(ms.ConvergenceWarning, match=r"are 0 and have no error: O \(origin='C'"),
    ):
        fit = ms.fit_generation(table, standard_errors=True)
    assert fit.O[:2].isnull().all()
    assert fit.O_se[:2].isnull().all()
    np.testing.assert_allclose(fit.fitted, [2 / 12, 6 / 16, 0])
    np.testing.assert_allclose(ms.fit_generation(table, reference={"origin": "A"}).O, [1, 3, 0])


def test_r2_by_region_equals_r():
    # cor(leave / stay, exp(predict(glm(cbind(leave, stay) ~ origin + age, binomial))))^2 by origin
    expected = [
        0.906378605,
        0.12629229166,
        0.33187329409,
        0.58893696709,
        0.47219017644,
        0.192197994,
    ]
    np.testing.assert_allclose(ms.fit_generation(worked_table()[0], "O,A").r2_by_origin, expected)


def test_r2_of_all_origins_together():
    table = worked_table()[0]
    moves = table.values * (1 - np.eye(6))
    last = np.array([5] * 5 + [4])
    chosen = (moves > 0) & (np.arange(6) != last[:, None])
    odds = [x / x[:, range(6), last, None] for x in (moves, moves.sum(axis=0) + 0 * moves)]
    expected = np.corrcoef(odds[0][chosen], odds[1][chosen])[0, 1] ** 2
    assert ms.fit_distribution(table, "T").r2_total == pytest.approx(expected)


def test_the_logit_with_stayers_equals_nnet():
    # multinom(destination ~ age, subset(t, i == 1), weights = n, reltol = 1e-16)
    table = worked_table()[0]
    first = {"destination": "A", "age": 0}
    fit = ms.fit_distribution(table, stayers=True, reference=first, standard_errors=True)
    assert_same(fit.fitted, ms.probabilities_from_counts(table), rtol=1e-9)
    at = fit.sel(origin="B", destination=["B", "C"], age=15)
    expected = [[4.04305127, -0.64435702], [-0.55088211, 0.1121402]]
    np.testing.assert_allclose(np.log([at["T"], at.A]), expected, atol=1e-6)
    expected = [[0.15949482, 0.26947922], [0.20443753, 0.33988099]]
    np.testing.assert_allclose([at.T_se, at.A_se], expected, rtol=1e-6)
    with pytest.raises(ms.MultistateError, match="`flows` has no stayers"):
        ms.fit_distribution(random_flows(0, 3), stayers=True)


def test_the_change_in_the_odds_of_the_papers_table_2():
    """Both its columns have 1955-60 by age as offset; their ratio differs by the mix of ages."""
    in_1975 = np.array([0.7661, 1.1909, 0.9905, 1.5165, 0.9433, 0.8713, 0.8238, 0.8174])
    in_1985 = np.array([0.8429, 1.6945, 1.3260, 1.8033, 1.0454, 0.9169, 1.0524, 0.8048])
    us = ms.datasets.us_regions()
    odds = ms.fit_distribution(us.sel(year=1985), "T", offset=us.sel(year=1975))["T"].values
    found = odds[[0, 0, 1, 1, 2, 2, 3, 3], [1, 2, 0, 2, 0, 1, 0, 1]]
    np.testing.assert_allclose(found, in_1985 / in_1975, rtol=0.015)


def test_a_logit_with_no_finite_maximum_is_named():
    table = matrix([[[9, 0], [4, 6]], [[5, 5], [7, 0]]], age=[0, 5])
    with (
        pytest.warns(ms.ConvergenceWarning, match="no finite maximum.*origin='A', age=0"),
        pytest.warns(ms.MissingDataWarning, match="do not determine these parameters"),
    ):
        fit = ms.fit_generation(table, "O,A", standard_errors=True)
    np.testing.assert_allclose(fit.fitted.transpose("origin", "age"), [[0, 0.5], [0.4, 1]])
    assert fit.T_se.isnull()
    assert not fit.converged
