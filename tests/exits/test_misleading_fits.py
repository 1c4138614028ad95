"""Fits whose plain result would be plausible and wrong: each is mended, or says so."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import multistate as ms
from multistate.exits.age_shares import BANDS, _bands
from multistate.regression.term_orders import is_below
from tests.exits.careers import careers, peaked

LIVES = careers()
SINGLE = peaked(count=200)
FEW = "Too few persons or clusters bear on"
AGES = [0, 20, 40, 60, 80]


@pytest.fixture(scope="module")
def mortal():
    us = ms.datasets.illustrative_us()
    return ms.simulate_episodes(us.rates, 400, seed=1, mortality=us.mortality)


@pytest.mark.parametrize("baseline", ["exponential", "gompertz", "cox"])
@pytest.mark.parametrize("errors", ["robust", "clustered"])
def test_categories_of_one_person_keep_the_error_of_one_move(baseline, errors):
    movers = SINGLE.person[SINGLE.stop.between(21, 26)].tolist()
    rows = SINGLE.assign(kind=SINGLE.person.map({movers[0]: "p", movers[1]: "q"}).fillna("all"))
    with pytest.warns(ms.AssumptionWarning, match=rf"{FEW}.*kind\[T.p\].*kind\[T.q\]' for"):
        fit = ms.fit_exit(rows, "kind", baseline=baseline, origin="a", errors=errors)
    fit = fit.sel(term=["kind[T.p]", "kind[T.q]"], other_term=["kind[T.p]", "kind[T.q]"])
    assert_allclose(fit.covariance, np.eye(2), atol=0.04)  # The variance of a log count of 1.


@pytest.mark.parametrize("scale", [1e-6, 1e4])
def test_one_person_in_a_survey_counts_as_one_whatever_the_weight(scale):
    lone = SINGLE.person == SINGLE.stop.idxmin()
    rows = SINGLE.assign(lone=lone, weight=scale * np.where(lone, 5, 1 + SINGLE.person % 2))
    with pytest.warns(ms.AssumptionWarning, match=FEW):
        fit = ms.fit_exit(rows, "lone", origin="a", weights="survey")
    assert_allclose(fit.standard_error[1], 1, atol=0.01)


def test_two_people_who_happen_to_agree_are_no_certainty():
    rows = SINGLE.assign(pair=SINGLE.person < 2)
    rows.loc[rows.pair, ["stop", "destination"]] = [[22.0, "b"], [22.1, "b"]]
    with pytest.warns(ms.AssumptionWarning, match=FEW):
        fit = ms.fit_exit(rows, "pair", origin="a", errors="clustered")
    assert_allclose(fit.standard_error[1], 0.5**0.5, atol=0.01)


def test_a_dummy_for_one_cluster_leaves_the_other_errors_alone():
    rows = LIVES.assign(unit=LIVES.person % 25, own=LIVES.person % 25 == 3)
    options = {"origin": "a", "cluster": "unit"}
    for fit in (ms.fit_exit, ms.fit_destination):
        with pytest.warns(ms.AssumptionWarning, match=f"{FEW}[^;]*'own' for"):
            found = fit(rows, "own", **options).standard_error
        others = fit(rows[~rows.own], **options).standard_error.max().item()
        alone = fit(rows[rows.own], origin="a").standard_error.max().item()
        assert_allclose(found.sel(term="Intercept").max(), others, rtol=1e-6)
        assert_allclose(found.sel(term="own").max(), np.hypot(others, alone), rtol=1e-4)


@pytest.mark.parametrize("baseline", ["piecewise", "cox"])
def test_draws_of_an_age_group_of_one_person_are_wide(baseline):
    rows = SINGLE.copy()
    rows.loc[0, ["stop", "destination"]] = 58.0, "b"
    options = {"ages": [15, 51], "profiles": {}, "errors": "clustered", "draws": 4000, "seed": 0}
    with pytest.warns(ms.AssumptionWarning, match=f"{FEW}.*51"):
        rates = ms.predict_rates(rows, "1", baseline=baseline, **options)
    assert_allclose(np.log(rates.sel(origin="a", destination="b", age=51)).std(), 1, atol=0.04)


def test_a_small_sandwich_of_many_people_stands():
    rows = SINGLE.assign(stop=np.linspace(24, 26, len(SINGLE)), destination="b")
    years = rows.stop - rows.start
    fit = ms.fit_exit(rows, origin="a", errors="robust")
    assert_allclose(fit.standard_error, np.linalg.norm(1 - years / years.mean()) / len(rows))


def test_shares_that_ignore_age_warn_and_the_advice_gives_mortality(mortal):
    options = {"ages": AGES, "profiles": {}}
    with pytest.warns(ms.AssumptionWarning, match="same at every age.*cause_specific=True"):
        ms.predict_rates(mortal, "1", **options)
    with pytest.warns(ms.AssumptionWarning, match="same at every age.*Add age"):
        ms.fit_destination(mortal, origin="South", **options)
    ms.predict_rates(LIVES, "1", ages=np.arange(0, 40, 5), profiles={})
    rows = mortal[mortal.origin == "South"]
    rates = ms.fit_exit(rows, baseline="piecewise", cause_specific=True, **options).rates
    table = ms.tabulate_episodes(rows, AGES, death="dead").sel(state="South")
    assert_allclose(rates.sel(origin="South", destination="dead"), table.deaths / table.exposure)


def test_years_in_a_state_called_dead_are_not_passed_off_as_life():
    rows = SINGLE.assign(destination=SINGLE.destination.replace("b", "Dead"))
    rates = ms.fit_exit(rows, cause_specific=True, ages=[15], profiles={}).rates
    with pytest.warns(ms.AssumptionWarning, match="'Dead' count as years of life"):
        ms.life_table(rates, 0.01)
    mortality = rates.sel(destination="Dead", drop=True).sel(origin=["a"])
    table = ms.life_table(rates.sel(origin=["a"], destination=["a"]), mortality)
    assert_allclose(table.life_expectancy, (rows.stop - 15).sum() / rows.destination.count())


def test_one_small_weight_does_not_hide_a_survey():
    rows = LIVES.assign(weight=LIVES.design.round().where(LIVES.person > 0, 1))
    with pytest.warns(ms.AssumptionWarning, match="median"):
        ms.fit_exit(rows, origin="a", errors="clustered")
    with pytest.warns(ms.AssumptionWarning, match="median"):
        ms.aalen_johansen(rows, [0, 25], errors="clustered")


@pytest.mark.filterwarnings("ignore:The moves from 'a' cannot identify")
@pytest.mark.parametrize("baseline", ["coale-mcneil", "rogers-castro"])
def test_draws_of_a_peaked_curve_centre_on_it(baseline):
    rows = peaked(count=150, floor=0.01 * (baseline == "rogers-castro"))
    options = {"baseline": baseline, "origin": "a", "ages": [0, 15, 20, 25, 30], "profiles": {}}
    point = ms.fit_exit(rows, **options).exit
    draws = ms.fit_exit(rows, draws=4000, seed=0, **options).exit
    if baseline == "coale-mcneil":  # The tail that dies away before 15 must not spring up.
        assert draws.sel(age=0).quantile(0.975) < point.max()
    logs = np.log(draws / point).sel(age=[20, 25])
    lower, upper = logs.quantile([0.025, 0.975], "draw")
    assert_allclose(lower, -upper, rtol=0.1)
    # A curve is about as sure of a group as the group's own moves are.
    moves = ms.tabulate_episodes(rows, options["ages"]).moves.sum(["origin", "destination"])
    ratio = logs.std("draw") * np.sqrt(moves)
    assert ((ratio > 0.5) & (ratio < 1.1)).all()


@pytest.mark.parametrize("term", ["x", "sex", "C(sex)", "np.exp(x):town"])
def test_a_missing_covariate_is_named_with_its_persons(term):
    known = LIVES.person != 7
    rows = LIVES.assign(x=LIVES.x.where(known), sex=LIVES.sex.where(known))
    match = rf"'(x|sex)' has a missing value in {(~known).sum()} of .*person 7\). Fill"
    with pytest.raises(ms.MultistateError, match=match):
        ms.fit_exit(rows, term, baseline="cox")


@pytest.mark.parametrize("term", ["town", "C(town)", "C(town, contr.treatment('q'))", "town:x"])
def test_a_new_category_in_a_profile_is_named(term):
    with pytest.raises(ms.MultistateError, match="town = 'z'.*Choose from 'p', 'q', 'r'"):
        ms.fit_destination(LIVES, f"x + {term}", profiles={"town": "z", "x": 0})


def test_the_dead_are_no_origin_of_a_pooled_logit():
    last = ~LIVES.duplicated("person", keep="last") & (LIVES.person % 3 == 0)
    died = LIVES.start + (40 - LIVES.start) * (LIVES.person % 7 + 1) / 9
    rows = LIVES.assign(
        destination=LIVES.destination.mask(last, "dead"), stop=LIVES.stop.mask(last, died)
    )
    options = {"age": 38, "from_age": 30, "profiles": {}}
    pooled = ms.fit_state(rows, "origin", pooled=True, **options)
    assert pooled.converged
    assert pooled.probabilities.sel(origin="dead", destination="dead") == 1
    assert_allclose(pooled.probabilities, ms.fit_state(rows, **options).probabilities)


@pytest.mark.parametrize(("lower", "higher"), [("x", "I(x ** 2)"), ("sex", "sex:x")])
def test_a_term_shared_without_its_relatives_warns(lower, higher):
    formula, options = f"sex + x + {higher}", {"baseline": "cox"}
    with pytest.warns(ms.AssumptionWarning, match="is shared but .* Add"):
        ms.fit_exit(LIVES, formula, shared=lower, **options)
    for shared in ([lower, higher], higher):
        one, other = (
            ms.fit_exit(rows, formula, shared=shared, **options).log_likelihood
            for rows in (LIVES, LIVES.assign(x=LIVES.x + 1960))
        )
        assert_allclose(one, other)


def test_orders_of_terms():
    for code in ("I(x * x)", "np.power(x, 3)", "np.square(x)", "I((x - 1960) ** 2 / 9)", "I(x*z)"):
        assert is_below(["x"], [code])
        assert not is_below([code], ["x"])
    assert is_below(["my x"], ["my x", "z"])
    assert not is_below(["x"], ["np.log(x)"])
    assert not is_below(["x"], ["I(z ** 2)"])


def test_age_groups_with_equal_moves_are_merged_into_equal_bands():
    ages = np.arange(2.0 * BANDS)
    assert _bands(ages + 0.5, ages).tolist() == (ages // 2).tolist()


def test_a_rare_destination_is_no_sign_that_shares_vary_with_age():
    where = np.where(np.arange(120) == 60, "c", "b")
    rows = SINGLE[:120].assign(
        start=0.0, stop=np.linspace(1, 79, 120), origin="a", destination=where
    )
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        ms.predict_rates(rows, "1", ages=AGES[:4], profiles={})
    assert not [one for one in told if "of the moves from" in str(one.message)]


def test_one_person_s_category_is_not_reported_where_no_errors_are_given():
    lone = SINGLE.person == SINGLE.stop.idxmin()
    rows = SINGLE.assign(lone=lone, weight=1.0 + SINGLE.person % 2)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        ms.predict_rates(
            rows,
            "lone",
            ages=[0],
            profiles={"lone": False},
            destination_formula="1",
            weights="survey",
        )
    assert not [one for one in told if FEW in str(one.message)]


def test_a_state_that_is_never_left_has_a_rate_of_zero():
    staying = SINGLE.assign(person=SINGLE.person + 1000, origin="b", destination=None)
    with pytest.warns(ms.MissingDataWarning, match="No one leaves 'b'"):
        fit = ms.fit_exit(pd.concat([SINGLE, staying]), "1", origin="b", ages=[0], profiles={})
    assert (fit.exit == 0).all()
