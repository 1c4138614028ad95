"""`fit_panel` against closed forms and known rates, and on the slips that users make."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import expm

import multistate as ms
from multistate.errors import AssumptionWarning, ConvergenceWarning, MissingDataWarning
from multistate.panel.pieces import split
from multistate.panel.wide_files import from_wide, with_deaths
from tests.panel.gompertz_lives import MOVES, TRUTH, simulated

PANEL = simulated(300, 1).assign(x=lambda p: p.person % 2, home=lambda p: p.person // 3)
DYING = [("well", "dead")]


def fit(panel=PANEL, formula="1", transitions=MOVES, **options):
    return ms.fit_panel(panel, transitions, formula, **({"death": "dead"} | options))


def lives(ends, dead, **columns):
    """People who are well at 60, and dead or well at their `ends`."""
    first = pd.DataFrame({"person": range(len(ends)), "age": 60.0, "state": "well"} | columns)
    return pd.concat([first, first.assign(age=ends, state=np.where(dead, "dead", "well"))])


def test_cuts_give_deaths_over_exposure_and_a_divided_group_their_mean():
    panel = lives([61, 63, 66, 68, 70], [1, 1, 1, 0, 0])
    found = fit(panel, transitions=DYING, cuts=[65], ages=[60, 64, 68])
    early, late = 2 / 19, 1 / 9
    np.testing.assert_allclose(found.mortality[0], [early, (early + 3 * late) / 4, late])
    np.testing.assert_allclose(found.standard_error[0], np.sqrt([1 / 2, 1 / 2 + 1]), rtol=1e-5)
    assert list(found.term) == ["Intercept", "age[T.65]"]


@pytest.mark.parametrize("cluster", [None, "home"])
def test_survey_errors_are_those_of_a_ratio_estimator(cluster):
    random = np.random.default_rng(0)
    years, dead = random.uniform(1, 9, 90), random.random(90) < 0.5
    weight, home = random.uniform(500, 3000, 90), np.arange(90) // (3 if cluster else 1)
    panel = lives(60 + years, dead, weight=weight, home=home)
    found = fit(panel, transitions=DYING, weights="survey", cluster=cluster)
    rate = weight @ dead / (weight @ years)
    residuals = np.bincount(home, weight * (dead - rate * years))
    assert found.coefficient.item() == pytest.approx(np.log(rate))
    error = np.linalg.norm(residuals) / (weight @ dead)
    assert found.standard_error.item() == pytest.approx(error, rel=1e-5)


def test_frequency_weights_are_copies_in_a_sandwich_too():
    weighted = fit(PANEL.assign(weight=1 + PANEL.x), errors="robust")
    copies = PANEL[PANEL.x == 1].assign(person=lambda p: p.person + 1000)
    copied = fit(pd.concat([PANEL, copies]), errors="robust")
    xr.testing.assert_allclose(weighted.covariance, copied.covariance, rtol=1e-4)


def test_groups_have_the_rates_of_their_middle_and_go_into_a_life_table():
    people = pd.DataFrame({"x": [0, 1]}, index=["no", "yes"])
    found = fit(formula="age + x", ages=[60, 70, 100, 105], profiles=people)
    b = found.coefficient.sel(transition="ill -> dead").values
    expected = np.exp(b[0] + b[1] * np.array([65, 85, 102.5, 107.5]) + b[2])
    np.testing.assert_allclose(found.mortality.sel(state="ill", profile="yes"), expected)
    assert "profile" in ms.life_table(found.rates, found.mortality).dims


def test_draws_have_the_estimates_covariance():
    found = fit(ages=[60], draws=4000, seed=0)
    logs = np.log([found.rates[:, 0, 1, 0], found.rates[:, 1, 0, 0]])
    known = found.covariance.values.squeeze()[np.ix_([0, 2], [0, 2])]
    np.testing.assert_allclose(np.cov(logs), known, rtol=0.15)


def test_an_effect_is_shared_across_origins_only():
    effects = fit(formula="x", shared={"x": "origin"}).coefficient.sel(term="x").values
    assert effects[1] == pytest.approx(effects[3])
    assert len(set(effects.round(6))) == 3


def test_rows_may_be_in_order_of_wave_and_states_may_be_numbers():
    codes = {"well": 1, "ill": 2, "dead": 3}
    panel = PANEL.sort_values("age").assign(state=lambda p: p.state.map(codes).astype(float))
    found = fit(panel, transitions=[(codes[a], codes[b]) for a, b in MOVES], death=3)
    np.testing.assert_allclose(found.coefficient, fit().coefficient, rtol=1e-6)


@pytest.mark.parametrize("formula", ["1", pytest.param("age + x", marks=pytest.mark.slow)])
def test_a_rate_at_zero_is_named_and_changes_nothing_else(formula):
    panel = simulated(300, 2, truth={k: v for k, v in TRUTH.items() if k != ("ill", "well")})
    panel["x"] = panel.person % 2
    asked = {"ages": range(60, 111, 5), "profiles": {"x": 1} if "x" in formula else {}}
    with pytest.warns(ConvergenceWarning, match="rate of 'ill -> well' from zero"):
        found = fit(panel, formula, **asked)
    without = fit(panel, formula, [move for move in MOVES if move != ("ill", "well")], **asked)
    assert found.converged
    assert found.log_likelihood.item() == pytest.approx(without.log_likelihood.item(), abs=1e-6)
    xr.testing.assert_allclose(found.rates, without.rates, rtol=1e-4)


@pytest.mark.slow
def test_a_finite_rate_that_may_well_be_zero_is_named():
    panel = simulated(500, 2, truth=TRUTH | {("well", "dead"): (1e-9, 0.09)})
    with pytest.warns(AssumptionWarning, match="hardly tell the rate of 'well -> dead' from zero"):
        fit(panel, "age")


@pytest.mark.slow
def test_advancing_age_recovers_the_rates_behind_long_gaps():
    panel, ages = simulated(6000, 3, waves=3, gap=8), range(60, 111, 5)
    level = np.log([rate for rate, _ in TRUTH.values()])
    stepped = fit(panel, "I(age - 70)", step=1, ages=ages)
    with pytest.warns(AssumptionWarning, match="Set `step`"):
        held = fit(panel, "I(age - 70)", ages=ages)
    truth = np.column_stack([level, [slope for _, slope in TRUTH.values()]])
    assert abs((stepped.coefficient - truth) / stepped.standard_error).max() < 3
    assert abs((held.coefficient - truth) / held.standard_error).max() > 5


@pytest.mark.slow
def test_age_advances_with_another_time_scale():
    panel = PANEL.assign(year=PANEL.age + 1900 + PANEL.person % 7)
    by_year, by_age = fit(panel, "age", time="year", step=1), fit(panel, "age", step=1)
    xr.testing.assert_allclose(by_year.coefficient, by_age.coefficient, rtol=1e-5)


def test_dropped_rows_are_counted_and_a_last_row_needs_no_covariates():
    panel = PANEL.assign(x=PANEL.x.where(PANEL.duplicated("person", keep="last")))
    extra = {"person": [900, 901, 901, 902, 902], "age": [60, 60, 61, 60, 61]}
    extra |= {"state": ["well", "well", None, "well", "ill"], "x": [0, 0, 0, np.nan, 0]}
    with pytest.warns(MissingDataWarning, match="5 of .* 1 with no state.* 1 with a blank in 'x'"):
        found = fit(pd.concat([panel, pd.DataFrame(extra)]), "x")
    assert (found.rows_dropped, found.rows_used, found.persons) == (5, len(PANEL), 300)
    xr.testing.assert_allclose(found.coefficient, fit(formula="x").coefficient)


@pytest.mark.parametrize(
    ("ages", "states", "message"),
    [
        ([60, 62, 61], ["well"] * 3, "not in order of age for person 'Ann'"),
        ([60, 61, 61], ["well"] * 3, "same age for person 'Ann'"),
        ([60, 61, 62], ["well", "dead", "dead"], "after death for person 'Ann'"),
        ([60, 61, 62], ["ill", "alive", "well"], "person 'Ann'.* to 'well' at 62"),
        ([60, 61, 62], ["well", "Ill", "ill"], r"'Ill' \(nearest: 'ill'\) of person 'Ann'"),
        ([60, 61, np.nan], ["well", "ill", "dead"], "death has no age for person 'Ann'"),
    ],
)
def test_a_bad_history_names_its_person(ages, states, message):
    panel = pd.DataFrame({"person": "Ann", "age": ages, "state": states})
    with pytest.raises(ms.MultistateError, match=message):
        fit(panel, transitions=[*MOVES[:2], MOVES[3]], sets={"alive": ["well", "ill"]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"death": "Dead"}, "nearest: 'dead'"),
        ({"death": "ill"}, "No one can leave 'ill'"),
        ({"transitions": ("well", "ill")}, "list of .* pairs"),
        ({"formula": {("dead", "ill"): "x"}}, "not one of the `transitions`"),
        ({"time": "year"}, "`time` is 'year'"),
        ({"cuts": [5]}, "no one is followed"),
        ({"formula": "x", "ages": [60]}, "depend on 'x'"),
        ({"formula": "age", "ages": [60], "profiles": {"age": 70}}, "`ages` gives the age"),
        ({"formula": "bs(age, df=3)", "ages": [70, 110]}, "goes on straight"),
        ({"profiles": {}}, "Give `ages`"),
        ({"panel": PANEL.assign(weight=PANEL.age)}, "'weight' changes from row to row"),
        ({"cluster": "state"}, "'state' changes from row to row"),
        ({"misclassified": [("ill", "dead")]}, "death is taken as certain"),
        ({"misclassified": MOVES[:1], "first_state": {"well": 70, "ill": 30}}, "add up to 1"),
    ],
)
def test_a_bad_argument_is_refused(options, message):
    with pytest.raises(ms.MultistateError, match=message):
        fit(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "age", "ages": [60, 70]}, "reach the open group"),
        ({"formula": "age", "ages": range(30, 111, 5)}, "extrapolated"),
        ({"formula": "older", "ages": [60], "profiles": {"older": 0}}, "'older' rises with time"),
        ({"cuts": [75], "ages": [60, 65]}, "before the `cuts` 75"),
        ({"death": None, "ages": [60]}, "No one leaves 'dead'"),
    ],
)
@pytest.mark.slow
def test_predictions_that_would_mislead_are_warned_of(options, message):
    with pytest.warns(AssumptionWarning, match=message):
        fit(PANEL.assign(older=PANEL.age - 70), **options)


def test_a_step_has_the_rate_of_its_middle():
    # Two steps and two coefficients: each step's rate is its deaths over its years.
    ends = np.repeat([60.5, 61.5, 62], [10, 20, 70])
    found = fit(lives(ends, ends < 62), "I(age - 60)", DYING, step=1).coefficient.values.ravel()
    np.testing.assert_allclose(found @ [[1, 1], [0.5, 1.5]], np.log([10 / 95, 20 / 80]), rtol=1e-6)


def test_cuts_give_each_band_its_deaths_over_its_years():
    ends = np.repeat([60.5, 61.5, 62.5, 63], [10, 20, 30, 40])
    found = fit(lives(ends, ends < 63), "1", DYING, cuts=[61, 62], ages=[60, 61, 62]).mortality
    np.testing.assert_allclose(found.values.ravel(), [10 / 95, 20 / 80, 30 / 55], rtol=1e-6)
    with pytest.raises(ms.MultistateError, match="must be rising"):
        fit(cuts=[70, 65])


def test_a_weight_of_0_takes_out_that_person_alone():
    ends = np.array([61.0, 62, 64, 68])
    with pytest.warns(MissingDataWarning, match="weight of 0"):
        found = fit(lives(ends, ends < 68, weight=[1, 0, 1, 1]), "1", DYING)
    assert np.exp(found.coefficient.item()) == pytest.approx(2 / 13)


def test_first_records_and_certain_ones_are_never_misread():
    random, moves = np.random.default_rng(0), [("well", "ill")]
    true = random.exponential(4, (80, 1)) < np.arange(-1, 3)
    certain = random.random(true.shape) < 0.3
    read = true | (~certain & (np.arange(4) > 0) & (random.random(true.shape) < 0.2))
    person, wave = np.indices(true.shape).reshape(2, -1)
    states = np.where(read, "ill", "well").ravel()
    panel = pd.DataFrame(
        {"person": person, "age": 60 + wave, "state": states, "sure": certain.ravel()}
    )
    found = ms.fit_panel(panel, moves, misclassified=moves, certain="sure")
    rate, slip = np.exp(found.coefficient.item()), found.misclassification.values[0, 1]
    year, misread = expm(rate * np.array([[-1, 1], [0, 0]])), np.array([[1 - slip, 0], [slip, 1]])
    exact, read = np.eye(2)[1 * read], 1 * read
    chances = exact[:, 0]  # The forward algorithm.
    for k in (1, 2, 3):
        chances = chances @ year * np.where(certain[:, [k]], exact[:, k], misread[read[:, k]])
    assert found.log_likelihood == pytest.approx(np.log(chances.sum(axis=1)).sum())


def test_a_rate_with_no_upper_bound_is_unknown_and_not_zero():
    panel = lives(np.full(200, 65), np.arange(200) % 4 > 0, x=np.arange(200) % 2)
    people = pd.DataFrame({"x": [0, 1]})  # Half of the first kind die, and all of the second.
    with pytest.warns(ms.MultistateWarning):
        found = fit(panel, "x", DYING, exact_death=False, ages=[60], profiles=people)
    assert_allclose(found.mortality.squeeze(), [np.log(2) / 5, np.nan], rtol=1e-5)


def test_an_interval_that_starts_at_a_cut_has_no_empty_piece():
    _, starts, stops = split(np.array([65.0]), np.array([72.0]), np.array([65.0, 70]))
    assert_allclose([starts, stops], [[65, 70], [70, 72]])


def test_reshaping_a_wide_file_adds_no_column_of_row_numbers():
    wide = pd.DataFrame({"person": [7], "s1": "well", "s2": "ill", "a1": 60, "a2": 62, "died": 63})
    long = with_deaths(from_wide(wide, {"state": "s#", "age": "a#"}, "age"), "died", "age", "dead")
    assert set(long) - {"wave"} == {"person", "state", "age", "died"}
    assert long.age.tolist() == [60, 62, 63]
