"""Panels whose ages, times or states do not mean what the model would take them to mean."""

import numpy as np
import pytest

import multistate as ms
from multistate.errors import AssumptionWarning, ConvergenceWarning, MultistateError
from tests.panel.gompertz_lives import MOVES, simulated

PANEL = simulated(150, 1).assign(
    t=lambda p: p.age - p.groupby("person").age.transform("first"), x=lambda p: 1 + p.person % 2
)
FIRST, DEATH = PANEL.index == 0, PANEL.index == PANEL.state.eq("dead").idxmax()
BASELINE, MONTHS = PANEL.assign(age=PANEL.age - PANEL.t), PANEL.assign(t=12 * PANEL.t)
OLD = {"time": "t", "ages": range(65, 111)}


def fit(panel=PANEL, formula="1", transitions=MOVES, **options):
    return ms.fit_panel(panel, transitions, formula, **({"death": "dead"} | options))


@pytest.mark.parametrize(
    ("panel", "options", "message"),
    [
        (PANEL, OLD | {"cuts": [4]}, "stands for 't'"),
        (PANEL.assign(t=PANEL.t + 2000), OLD | {"formula": "t"}, "only from 2000"),
        (BASELINE, OLD | {"formula": "age"}, "same in all of a person's rows"),
        (BASELINE, {"time": "t", "formula": "age", "step": 1}, "same in all"),
        (MONTHS, OLD | {"formula": "age"}, "months, divide it by 12"),
        (PANEL.assign(t=365 * PANEL.t), {"time": "t", "formula": "age", "step": 1}, "days"),
        (PANEL.assign(age=PANEL.age.mask(FIRST, -9)), {}, "age is -9.* for person 0"),
        (PANEL.assign(age=PANEL.age.mask(FIRST, -9)), OLD | {"formula": "age"}, "person 0"),
        (PANEL.assign(age=PANEL.age.mask(DEATH, 999)), {}, "age is 999.* for person"),
        (PANEL, {"weights": "survey"}, "Rename the weights' column"),
    ],
)
def test_what_would_give_wrong_rates_is_refused(panel, options, message):
    with pytest.raises(MultistateError, match=message):
        fit(panel, **options)


@pytest.mark.parametrize(
    ("panel", "options", "message"),
    [
        (PANEL, {"time": "t", "cuts": [4], "ages": [9]}, "every rate would be extrapolated"),
        (MONTHS, {"time": "t", "ages": [0]}, "rises by 12"),
        (PANEL.assign(age=PANEL.age.mask(FIRST, 0)), {}, "of person 0 is far"),
        (PANEL, {"formula": "x", "ages": [60], "profiles": {"x": 0}}, "x = 0.* from 1 to 2"),
    ],
)
def test_what_is_doubtful_is_reported(panel, options, message):
    with pytest.warns(AssumptionWarning, match=message):
        fit(panel, **options)


def test_centred_rounded_and_baseline_ages_pass_where_they_are_sound():
    fit(PANEL.assign(age=PANEL.age - 70))
    fit(PANEL.assign(age=np.floor(PANEL.age)), "age", time="t", step=1)
    fit(BASELINE, "age", time="t")


@pytest.mark.filterwarnings("ignore:The data can", "ignore::multistate.errors.ConvergenceWarning")
def test_moves_out_of_a_state_that_ends_all_records_are_reported():
    with pytest.warns(AssumptionWarning, match="No one is seen to leave 'dead'"):
        fit(transitions=[*MOVES, ("dead", "ill")], death=None)


def test_a_chance_that_is_best_at_zero_is_a_maximum():
    fallen = PANEL.state.eq("ill").groupby(PANEL.person).cummax() & PANEL.state.ne("dead")
    panel = PANEL.assign(state=PANEL.state.mask(fallen, "ill"))
    moves = [move for move in MOVES if move != ("ill", "well")]
    with pytest.warns(ConvergenceWarning, match=r"\('well', 'ill'\) is best at 0"):
        found = fit(panel, transitions=moves, misclassified=[("well", "ill")])
    assert found.converged
    assert found.log_likelihood == pytest.approx(fit(panel, transitions=moves).log_likelihood)


@pytest.mark.filterwarnings("ignore::multistate.errors.MultistateWarning")
def test_a_life_table_of_absurd_rates_says_so():
    found = fit(ages=range(65, 70))
    with pytest.raises(MultistateError, match="absurdly high"):
        ms.life_table(1e24 * (found.rates > 0), 1e-17 * found.mortality)


def test_ages_below_all_the_records_are_reported():
    with pytest.warns(AssumptionWarning, match="no one is followed below 60"):
        fit(formula="age", ages=range(20, 111), step=1)


@pytest.mark.parametrize("sets", [["well", "ill"], {"alive": "well"}, {"alive": []}])
def test_sets_are_lists_by_label(sets):
    with pytest.raises(MultistateError, match="a list of states for each label"):
        fit(sets=sets)


def test_the_first_record_must_be_a_possible_first_state():
    with pytest.raises(MultistateError, match="cannot come from `first_state`"):
        fit(
            PANEL[PANEL.groupby("person").state.transform("first") == "ill"],
            misclassified=[("ill", "well")],
            first_state={"well": 1.0},
        )


def test_a_covariate_that_rises_with_time_is_noticed_in_any_unit():
    days = PANEL.assign(days=(365.25 * PANEL.t).round())
    with pytest.warns(AssumptionWarning, match="'days' rises with time"):
        fit(days, "days", ages=[70], profiles={"days": 0})
