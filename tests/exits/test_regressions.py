import numpy as np
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, matrix, per_state, random_rates

HOME, LATER = "parental home", "cohort[T.1960+]"
AGES = [0, 20, 40]


def two_groups(first, second, persons=3000, end_age=60):
    """Group "x" moves at the first rates and group "y" at the second."""
    parts = [
        ms.simulate_episodes(rates, persons, seed=k, end_age=end_age).assign(group=name)
        for k, (name, rates) in enumerate({"x": first, "y": second}.items())
    ]
    parts[1]["person"] += parts[0].person.max() + 1
    return pd.concat(parts, ignore_index=True)


def estimate(fit, **at):
    return [float(fit[name].sel(at)) for name in ("coefficient", "standard_error")]


def test_cox_equals_r(dutch):
    leaving = ms.fit_exit(dutch, "cohort", baseline="cox", origin=HOME)
    np.testing.assert_allclose(estimate(leaving, term=LATER), [-0.140200, 0.094518], atol=1e-6)
    causes = ms.fit_exit(dutch, "cohort", baseline="cox", origin=HOME, cause_specific=True)
    np.testing.assert_allclose(
        estimate(causes, term=LATER, destination="married"), [-1.022054, 0.163090], atol=1e-6
    )
    # With delayed entry: coxph(Surv(start, stop, left) ~ cohort) in R's survival 3.5.
    alone = ms.fit_exit(dutch, "cohort", baseline="cox", origin="alone")
    np.testing.assert_allclose(estimate(alone, term=LATER), [-0.467330, 0.154006], atol=1e-6)


def test_multinomial_logit_equals_r(dutch):
    moves = dutch[(dutch.origin == HOME) & (dutch.destination != "first child")]
    fit = ms.fit_destination(moves, "cohort", origin=HOME, reference="married")
    fit = fit.sel(destination=["alone", "cohabiting"])
    np.testing.assert_allclose(
        fit.coefficient, [[-0.505095, 1.104716], [-1.709068, 2.114533]], atol=1e-5
    )
    np.testing.assert_allclose(fit.standard_error.sel(term=LATER), [0.224872, 0.293260], atol=1e-5)


@pytest.fixture(scope="module")
def lives():
    rates = random_rates(0, 3, age=AGES)
    rows = two_groups(rates, 1.5 * rates, persons=300)
    return rows.assign(weight=1 + rows.person % 3)


def test_exponential_and_piecewise_in_closed_form(lives):
    x, y = (
        ms.tabulate_episodes(lives[lives.group == g], [0]).sel(origin="A", state="A") for g in "xy"
    )
    exits = np.array([x.moves.sum(), y.moves.sum()])
    ratio = np.log(exits[1] / y.exposure.item() * x.exposure.item() / exits[0])
    fit = ms.fit_exit(lives, "group", origin="A")
    np.testing.assert_allclose(
        estimate(fit, term="group[T.y]"), [ratio, (1 / exits).sum() ** 0.5], rtol=1e-5
    )

    table = ms.tabulate_episodes(lives, AGES)
    for baseline in ("piecewise", "cox"):
        fit = ms.fit_exit(lives, baseline=baseline, cause_specific=True, ages=AGES, profiles={})
        assert_same(fit.rates, ms.rates_from_counts(table.moves, table.exposure), rtol=1e-5)


def test_weighted_logit_in_closed_form(lives):
    fit = ms.fit_destination(lives, "group", origin="A", profiles={"group": "y"})
    moves = ms.tabulate_episodes(lives[lives.group == "x"], [0]).moves.sel(origin="A", age=0).values
    expected = [np.log(moves[1] / moves[2]), (1 / moves[1:]).sum() ** 0.5]
    np.testing.assert_allclose(estimate(fit, term="Intercept", destination="B"), expected)
    assert fit.destination_share.sum() == pytest.approx(1)


@pytest.mark.parametrize("baseline", ["gompertz", "rogers-castro"])
def test_a_baseline_in_age_is_recovered(baseline):
    ages = np.arange(80)
    shape = xr.DataArray(0.005 * np.exp(0.04 * (ages + 0.5)), {"age": ages})
    if baseline == "rogers-castro":
        shape = ms.schedule_rates(ms.STANDARD_SCHEDULE, ages)
    rates = shape * matrix([[0, 1], [1, 0]])
    rows = two_groups(rates, 2 * rates, persons=8000, end_age=80)
    fit = ms.fit_exit(
        rows, "group", baseline=baseline, origin="A", ages=ages, profiles={"group": "x"}
    )
    truth = {"group[T.y]": np.log(2)} | (
        {"age": 0.04} if baseline == "gompertz" else {"log(mu2)": np.log(20)}
    )
    for term, value in truth.items():
        found, error = estimate(fit, term=term)
        assert abs(found - value) < 3 * error < 0.1
    np.testing.assert_allclose(fit.exit, shape, rtol=0.12)


def test_predictions_feed_a_life_table():
    exits = per_state([[0.02, 0.03, 0.05], [0.06, 0.05, 0.04], [0.02, 0.01, 0.03]], age=AGES)
    rates = ms.join_exit(exits, matrix([[0, 0.7, 0.3], [0.5, 0, 0.5], [0.2, 0.8, 0]]))
    people = pd.DataFrame({"group": ["x", "y"]}, index=["low", "high"])
    predicted = ms.predict_rates(two_groups(rates, 2 * rates), "group", ages=AGES, profiles=people)
    assert_same(predicted.sel(profile="high"), 2 * rates, rtol=0.1)
    ours, truth = (
        ms.life_table(r, 0.02).life_expectancy for r in (predicted.sel(profile="low"), rates)
    )
    assert_same(ours, truth, atol=0.7)


def test_the_state_occupied_and_reached(lives):
    own = lives[lives.group == "y"]
    state_at = {
        age: own[(own.start <= age) & (age < own.stop)].set_index("person") for age in (10, 30)
    }
    pairs = pd.crosstab(
        state_at[10].origin, state_at[30].origin, state_at[30].weight, aggfunc="sum"
    ).to_numpy()
    occupied = ms.fit_state(lives, "group", age=30, profiles={"group": "y"})
    np.testing.assert_allclose(occupied.state_probability, pairs.sum(axis=0) / pairs.sum())
    reached = ms.fit_state(lives, "group", age=30, from_age=10, profiles={"group": "y"})
    np.testing.assert_allclose(reached.probabilities, pairs / pairs.sum(axis=1, keepdims=True))


def test_bad_covariates(lives):
    with pytest.raises(ms.MultistateError, match="origin 'A'.*income"):
        ms.fit_exit(lives, "income")
    with pytest.raises(ms.MultistateError, match="'z'"):
        ms.fit_destination(lives, "group", profiles={"group": "z"})
    with pytest.raises(ms.MultistateError, match="missing value"):
        ms.fit_exit(lives.assign(group=lives.group.where(lives.person > 0)), "group")


def test_a_group_with_no_such_move_is_flagged(lives):
    rows = lives.assign(never=lives.destination != "B")
    with pytest.warns(ms.ConvergenceWarning, match="do not bound"):
        ms.fit_destination(rows, "never", origin="A")
    with pytest.warns(ms.ConvergenceWarning, match="do not bound"):
        ms.fit_exit(rows.assign(never=rows.destination.isna()), "never", origin="A")


def test_one_episode_an_empty_age_group_and_calendar_years(lives):
    one = pd.DataFrame(
        [{"person": 1, "origin": "a", "destination": "b", "start": 2000, "stop": 2010}]
    )
    fit = ms.fit_exit(one.assign(birth=1990), origin="a")
    np.testing.assert_allclose(estimate(fit, term="Intercept"), [np.log(0.1), 1], rtol=1e-6)
    assert ms.tabulate_episodes(one.assign(birth=1990), [0, 15]).exposure[0].values.tolist() == [
        5,
        5,
    ]
    short, long = (
        ms.fit_exit(lives, "group", baseline="piecewise", ages=a) for a in (AGES, [*AGES, 90])
    )
    assert_same(long.standard_error, short.standard_error, rtol=1e-4)


def single_moves(*groups):
    """From groups of origin, destination, age at the move and number of persons."""
    rows = pd.DataFrame(groups, columns=["origin", "destination", "stop", "count"])
    rows = rows.loc[rows.index.repeat(rows.pop("count"))].reset_index(drop=True)
    return rows.assign(person=rows.index, start=0.0)


def test_shares_that_plainly_vary_with_age_are_reported():
    def fit(most, rest):
        young, old = (
            [("A", "B", 25.0, most), ("A", "C", 25.0, rest)],
            [("A", "B", 45.0, rest), ("A", "C", 45.0, most)],
        )
        return ms.fit_destination(single_moves(*young, *old), ages=[0, 20, 40], profiles={})

    with pytest.warns(ms.AssumptionWarning, match="40% of the moves from 'A'.* has 50%"):
        fit(180, 120)
    fit(18, 12)  # By chance, perhaps.
    fit(2200, 1800)  # Certain, but slight.


@pytest.mark.parametrize("final", ["A", "Z"])
def test_a_final_state_is_kept_whatever_its_name(final):
    rows = single_moves(("M", final, 10.0, 3), ("M", None, 30.0, 9))
    rows = pd.concat([single_moves(("M", final, 5.0, 1)).assign(person=99), rows])
    shares = ms.fit_state(rows, age=20, profiles={}).state_probability
    assert shares.sel(state=final) == pytest.approx(4 / 13)


def test_a_frequency_weight_is_not_taken_for_a_lone_person():
    rows = single_moves(
        ("A", "B", 1.0, 10), ("A", "B", 1.2, 1), ("A", "B", 3.0, 15), ("A", "B", 9.0, 15)
    )
    rows["group"] = np.where(rows.stop < 2, "few", "many")
    weighted = rows.assign(weight=np.where(rows.stop == 1, 10, 1)).iloc[9:]
    how = {"origin": "A", "errors": "clustered"}
    ours = ms.fit_exit(weighted, "group", weights="frequency", **how)
    assert_same(ours.standard_error, ms.fit_exit(rows, "group", **how).standard_error, rtol=1e-6)


@pytest.mark.parametrize(("origin", "destination"), ["AB", "BA"])
def test_a_move_at_the_very_age_counts(origin, destination):
    rows = single_moves(("A", None, 30.0, 6), ("B", None, 30.0, 6), (origin, destination, 20.0, 3))
    shares = ms.fit_state(rows, age=20, profiles={}).state_probability
    assert shares.sel(state=destination) == pytest.approx(9 / 15)


def test_terms_that_follow_from_each_other_are_refused():
    rows = single_moves(("A", "B", 1.0, 5), ("A", "B", 3.0, 5)).assign(x=lambda r: r.person % 3)
    with pytest.raises(ms.MultistateError, match="follow from the others"):
        ms.fit_exit(rows.assign(y=2 * rows.x), "x + y", origin="A")
