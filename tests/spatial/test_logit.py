import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray as xr

import multistate as ms
from tests.build import assert_same, matrix, random_flows


def leave_and_stay(table):
    stay = table.where(table.origin == table.destination).sum("destination")
    return xr.Dataset({"leave": table.sum("destination") - stay, "stay": stay})


@pytest.mark.filterwarnings("ignore:Perfect separation", "ignore:divide by zero")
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
    with pytest.warns(ms.MissingDataWarning, match="reference category has no one"):
        fit = ms.fit_generation(table, standard_errors=True)
    assert fit.O[:2].isnull().all()
    assert fit.O_se[:2].isnull().all()
    np.testing.assert_allclose(fit.fitted, [2 / 12, 6 / 16, 0])
    np.testing.assert_allclose(ms.fit_generation(table, reference={"origin": "A"}).O, [1, 3, 0])
