import formulaic
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr

import multistate as ms
from multistate.spatial import flow_table_fit
from tests.build import assert_same, matrix, names, per_state, random_flows, shuffled
from tests.spatial.gravity import counted, gravity, worked_table

GRAVITY = "origin + destination + log(distance)"
TABLE, DISTANCE = worked_table()
ONE = TABLE.sum("age")


def regress(flows, formula=GRAVITY, covariates=None, errors="quasi-poisson", **options):
    covariates = {"distance": DISTANCE} if covariates is None else covariates
    return ms.fit_flow_regression(flows, formula, covariates, errors=errors, **options)


@pytest.mark.parametrize(
    "formula",
    [
        "log(distance) + kind + origin",
        "origin * C(age) + destination + kind * C(age) + distance",
        "0 + origin:C(age) + destination:C(age) + {distance + age}",
        "C(origin, Sum) * C(age, Helmert) + distance:kind",
        "C(origin, Treatment('C')) + C(distance > 3) + poly(age, 2)",
        "origin + origin:distance",
        "origin + I(kind + 's') + distance",
        "0 + distance + age",
    ],
)
def test_absorbed_terms_are_those_of_the_whole_design(formula):
    kind = DISTANCE.copy(data=np.array(["sea", "land"])[np.indices((6, 6)).prod(axis=0) % 3 % 2])
    given = {"distance": DISTANCE} | ({"kind": kind} if "kind" in formula else {})
    rows = xr.Dataset({"n": TABLE, **given}).to_dataframe().reset_index()
    rows = rows[rows.origin != rows.destination]
    design = pd.DataFrame(formulaic.model_matrix(formula, rows), dtype=float)
    theirs = sm.GLM(rows.n, design, sm.families.Poisson()).fit(tol=1e-13, scale="X2")
    ours = regress(TABLE, formula, given)
    assert ours.term.values.tolist() == list(design)
    np.testing.assert_allclose(ours.coefficient, theirs.params, atol=1e-8)
    np.testing.assert_allclose(ours.covariance, theirs.cov_params(), rtol=1e-5, atol=1e-9)
    assert ours.df == theirs.df_resid
    assert ours.converged


@pytest.mark.parametrize("seed", range(6))
def test_a_fit_does_not_depend_on_its_spelling(seed):
    random = np.random.default_rng(seed)
    means, distance = gravity(random, 7)
    flows, size = counted(random, means, 5), per_state(random.uniform(1, 8, 7))
    given = {"x": size.rename(state="origin"), "y": size.rename(state="destination"), "d": distance}
    errors = ["quasi-poisson", "robust", "jackknife"][seed % 3]
    effects = "destination" if seed % 2 else "y"
    plain = regress(flows, f"{effects} + x + x:y + d + I(d**2)", given, errors)
    up, down, other = random.permutation([1e9, 1e-6, 10 ** random.uniform(-6, 9)])
    changed = {
        "p": up * (given["x"] + 2000),
        "count": down * given["y"],
        "far off": other * (distance + 1e5),
    }
    effects = "destination" if seed % 2 else "count"
    formula = f"I(`far off`**2) + `far off` + count:p + p + {effects}"
    again = regress(shuffled(flows, seed), formula, changed, errors)
    assert_same(again.fitted, plain.fitted, rtol=1e-7)
    for name in ("coefficient", "standard_error"):
        np.testing.assert_allclose(
            again[name].sel(term=["count:p", "I(`far off` ** 2)"]) * [up * down, other**2],
            plain[name].sel(term=["x:y", "I(d ** 2)"]),
            rtol=1e-6,
        )


def test_a_gravity_model_in_persons():
    size = per_state([1e7, 8e7, 3e7, 5e7, 2e7, 6e7])
    given = {"a": size.rename(state="origin"), "b": size.rename(state="destination")}
    means = np.exp(6 + given["a"] * given["b"] / 4e15 - DISTANCE / 3)
    fit = ms.fit_flow_regression(means, "a:b + distance", given | {"distance": DISTANCE})
    np.testing.assert_allclose(fit.coefficient, [6, -1 / 3, 1 / 4e15], rtol=1e-9)


@pytest.mark.parametrize("dim", ["origin", "destination"])
def test_an_empty_row_or_column_is_named_and_leaves_the_rest_alone(dim):
    with pytest.warns(ms.ConvergenceWarning, match=rf"term='{dim}\[T.C\]',"):
        fit = regress(ONE.where(ONE[dim] != "C", 0))
    assert fit.coefficient.sel(term=f"{dim}[T.C]") == -np.inf
    assert fit.standard_error.sel(term=f"{dim}[T.C]") == np.inf
    assert not fit.fitted.sel({dim: "C"}).any()
    assert fit.converged
    rest = regress(ONE.drop_sel({dim: "C"}), covariates={"distance": DISTANCE.drop_sel({dim: "C"})})
    for name in ("coefficient", "standard_error"):
        assert_same(fit[name].sel(term=rest.term), rest[name], rtol=1e-8)


def test_an_empty_reference_unbounds_all_that_is_compared_with_it():
    with pytest.warns(ms.ConvergenceWarning, match="Intercept"):
        fit = regress(ONE.where(ONE.origin != "A", 0))
    assert fit.coefficient.values[:6].tolist() == [-np.inf, *[np.inf] * 5]
    assert np.isfinite(fit.standard_error).values.tolist() == [False] * 6 + [True] * 6


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_a_covariate_that_picks_out_empty_cells_is_named(unit):
    closed = (DISTANCE > 5) * DISTANCE
    given = {"distance": DISTANCE, "closed": (closed + 7) * unit}
    with pytest.warns(ms.ConvergenceWarning, match="term='closed'"):
        fit = regress(ONE.where(closed == 0, 0), f"{GRAVITY} + closed", given)
    assert fit.coefficient.sel(term="closed") == -np.inf
    assert not fit.converged
    rest = regress(ONE.where(closed == 0)).drop_sel(term="Intercept")
    assert_same(fit.standard_error.sel(term=rest.term), rest.standard_error, rtol=1e-8)
    assert_same(fit.fitted, rest.fitted.where(closed == 0, 0), rtol=1e-8)


def test_zeros_that_bound_every_term_are_no_matter():
    flows = matrix([[0, 4, 0, 0], [0, 0, 3, 0], [0, 0, 0, 5], [2, 0, 0, 0]])
    fit = regress(flows, "origin + destination", {})
    assert fit.converged
    assert_same(fit.fitted.sum("origin"), flows.sum("origin"))


def test_an_origin_with_no_known_count_is_left_open():
    with (
        pytest.warns(ms.MissingDataWarning, match=r"cannot show .* term='origin\[T.C\]',"),
        pytest.warns(ms.MissingDataWarning, match="do not determine origin='C'"),
    ):
        fit = regress(ONE.where(ONE.origin != "C"))
    assert fit.fitted.isnull().sum() == 5
    assert fit.standard_error.isnull().sum() == 1


def test_a_table_with_no_moves_or_no_counts():
    with pytest.warns(ms.ConvergenceWarning, match="Intercept"):
        fit = regress(0 * ONE)
    assert not fit.fitted.any()
    assert not np.isfinite(fit.standard_error).any()
    with pytest.raises(ms.MultistateError, match="no known count"):
        regress(np.nan * ONE)


def test_a_covariate_may_be_a_number_or_a_named_array():
    expected = regress(ONE).coefficient
    assert_same(regress(ONE, covariates=DISTANCE.rename("distance")).coefficient, expected)
    fit = regress(ONE, "origin + destination + log(d / mile)", {"d": DISTANCE, "mile": 1.609})
    assert fit.coefficient[-1] == pytest.approx(expected[-1].item())


@pytest.mark.parametrize("bad", [DISTANCE.to_pandas(), DISTANCE.values, [1, 2], "far"])
def test_covariates_without_labels_or_names_are_refused(bad):
    with pytest.raises(ms.MultistateError, match="DataArray or a number"):
        regress(ONE, covariates={"distance": bad})
    for unnamed in (bad, DISTANCE.rename(None)):
        with pytest.raises(ms.MultistateError, match="the name that `formula` uses"):
            regress(ONE, covariates=unnamed)


def test_a_covariate_by_state_must_say_which_end():
    size = per_state([1, 2, 3, 4, 5, 6])
    flows = xr.ones_like(ONE) * size.rename(state="destination") ** 2
    with pytest.raises(ms.LabelError, match=r"rename\(state='destination'\)"):
        regress(flows, "log(size)", {"size": size})
    fit = regress(flows, "log(size)", {"size": size.rename(state="destination")}, "model")
    assert fit.coefficient[-1] == pytest.approx(2)


@pytest.mark.parametrize("pairs", ["origin * destination", "C(destination) * C(origin)"])
def test_a_reference_on_the_diagonal_is_named_as_the_cause(pairs):
    with pytest.warns(ms.MissingDataWarning, match="diagonal.*other terms hold.*0 \\+ origin:"):
        fit = regress(TABLE, f"{pairs} + age", {})
    with pytest.warns(ms.MissingDataWarning, match=r"other terms hold\.$"):
        advised = regress(TABLE, "0 + origin:destination + age", {})
    assert advised.coefficient.isnull().sum() == 6
    assert_same(fit.fitted, advised.fitted, rtol=1e-6)
    assert_same(*(f.coefficient.sel(term="age") for f in (fit, advised)), rtol=1e-6)


def test_effects_of_pairs_leave_a_trend_identified():
    means = ONE * np.exp(0.03 * xr.DataArray([0, 1, 2], {"year": [2000, 2001, 2002]}))
    with pytest.warns(ms.MissingDataWarning, match="cannot show"):
        fit = ms.fit_flow_regression(means, "origin * destination + year")
    assert fit.coefficient.sel(term="year") == pytest.approx(0.03)
    assert fit.df == 90 - 31


def test_a_long_list_of_effects_keeps_the_covariates_columns_of_the_covariance(monkeypatch):
    whole = regress(ONE)
    monkeypatch.setattr(flow_table_fit, "WHOLE_COVARIANCE", 5)
    xr.testing.assert_allclose(regress(ONE), whole.sel(other_term=["log(distance)"]))


def test_predicted_rates_go_into_a_life_table():
    us = ms.datasets.illustrative_us()
    people = us.population.where((us.population.age != 85) | (us.population.state != "West"), 0)
    shape = us.rates.sum(["origin", "destination"])
    rates = shape * us.rates.sum("age") / shape.sum()
    moves, options = ms.counts_from_rates(rates, people), {"exposure": people}
    formula = "0 + origin:destination + log(shape)"
    with pytest.warns(ms.MissingDataWarning, match="cannot show"):  # The diagonal's effects.
        fit, drawn = (
            ms.fit_flow_regression(moves, formula, {"shape": shape}, **options, **more)
            for more in ({}, {"draws": 20, "seed": 0})
        )
    assert_same(fit.rates, rates, rtol=1e-8)
    expected = ms.life_table(rates, us.mortality).life_expectancy
    assert_same(ms.life_table(fit.rates, us.mortality).life_expectancy, expected, rtol=1e-7)
    spread = ms.life_table(drawn.rates, us.mortality).life_expectancy
    assert_same(spread.mean("draw"), expected, rtol=0.01)
    assert spread.std("draw").max() > 0


def test_a_covariate_cannot_take_the_name_of_a_dimension():
    with pytest.raises(ms.LabelError, match="'age'.*Rename"):
        regress(TABLE, "age", {"age": DISTANCE})


def test_each_slice_is_named_in_one_warning():
    flows = xr.concat([ONE, ONE.where(ONE.origin != "F", 0)], pd.Index(names(2), name="sex"))
    with pytest.warns(ms.ConvergenceWarning, match=r"sex='B', term='origin\[T.F\]'") as told:
        regress(flows)
    assert len(told) == 1


@pytest.mark.filterwarnings("ignore::multistate.AssumptionWarning")  # The counts are overdispersed.
def test_one_rate_for_all_pairs_and_its_bic():
    flows, people = random_flows(0, 3), per_state([1000, 3000, 5000])
    fit = ms.fit_flow_regression(flows, "1", exposure=people)
    means = flows.values.sum() / 18_000 * people.values[:, None] * (1 - np.eye(3))
    np.testing.assert_allclose(fit.fitted, means)
    distance = 100.0 * flows.copy(data=[[0, 1, 2], [1, 0, 3], [2, 3, 0]])
    two = ms.fit_flow_regression(flows, "distance", {"distance": distance})
    assert two.bic - two.aic == pytest.approx(2 * (np.log(6) - 2))
