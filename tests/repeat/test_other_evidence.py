"""Calibration on last moves and on registers with a rule of stay."""

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from benchmarks.census_questions import spanish_pair
from multistate.labels.checks import as_per_state
from multistate.repeat.other_evidence import _all_exits
from tests.build import assert_same, matrix, per_state
from tests.convert.test_questions import MODELS, PEOPLE, RATES, people_seen

EXITS = per_state(RATES.sum("destination"))


@pytest.mark.parametrize("kind", ["return", "mover-stayer"])
def test_simulated_last_moves_and_lasting_moves_give_the_share(kind):
    last = people_seen(kind)[0]
    share, speed = MODELS[kind]
    model = ms.fit_repeat_migration(
        ms.probabilities_from_counts(last, question="last-move"),
        5,
        question="last-move",
        population=per_state(last.sum("origin")),
        exit_rate=EXITS,
        model=kind,
        repeat_rate=float(MODELS[kind][speed]),
    )
    np.testing.assert_allclose(model[share], float(MODELS[kind][share]), atol=0.03)
    assert_same(model.rates, RATES, rtol=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["return", "mover-stayer"])
@pytest.mark.parametrize("question", ["residence", "last-move", "birthplace"])
@pytest.mark.filterwarnings("ignore:A national figure cannot")
def test_a_national_figure_under_a_rule_of_stay(kind, question):
    truth = MODELS[kind]
    share, speed = truth
    people = {"population": PEOPLE} if question == "last-move" else {}
    table = ms.to_probabilities(RATES, 5, model=truth, question=question, **people)
    counted = per_state(ms.change_stay(RATES, 0, 0.25, model=truth).sum("destination"))
    model = ms.fit_repeat_migration(
        table,
        5,
        question=question,
        exit_rate=float(counted.weighted(PEOPLE).mean()),
        stay=0.25,
        population=PEOPLE,
        model=kind,
        repeat_rate=float(truth[speed]),
    )
    assert float(model[share]) == pytest.approx(float(truth[share]), abs=1e-4)


def test_the_command_fits_them(command):
    truth = xr.Dataset({"return_share": 0.3, "return_rate": 0.7})
    shares = ms.to_probabilities(RATES, 5, model=truth, question="last-move", population=PEOPLE)
    ms.write_table(shares * PEOPLE.rename(state="destination"), "last.csv")
    counted = ms.change_stay(RATES, 0, 0.25, model=truth)
    ms.write_table(per_state(counted.sum("destination")), "exits.csv")
    command(
        "convert last.csv --from transitions --interval 5 --question last-move --to rates "
        "--exit-rate exits.csv --stay 0.25 --repeat-rate 0.7 --out rates.csv"
    )
    assert_same(ms.read_table("rates.csv"), RATES, rtol=1e-4)


@pytest.mark.slow
def test_spains_register_needs_frequent_movers(reference):
    last, people, register = spanish_pair()
    exits = register.sum("destination").rename(origin="state")
    how = {"question": "last-move", "population": people, "exit_rate": exits}
    with pytest.raises(ms.MultistateError, match="at most two moves.*'mover-stayer'"):
        ms.fit_repeat_migration(last, 5, **how)
    with pytest.warns(ms.AssumptionWarning, match="assumed to be 1.39"):
        model = ms.fit_repeat_migration(last, 5, model="mover-stayer", **how)
    rates = ms.to_rates(last, 5, question="last-move", population=people, model=model)
    assert_same(rates.sum("destination").rename(origin="state"), exits, rtol=1e-4)


def test_a_pooled_exit_rate_is_raised_by_the_moves_of_all_its_people():
    levels, people = np.array([0.1, 0.4]), np.array([300.0, 100.0])
    rates = matrix(levels[:, None, None] * (1 - np.eye(2)), sex=["F", "M"])
    model = xr.Dataset({"rates": rates, "return_share": 0.0, "return_rate": 0.7})
    exits = as_per_state(per_state([0.1, 0.1]), "exit_rate")
    by_sex = per_state(np.outer(people, [1, 1]), sex=["F", "M"])
    raised = _all_exits(exits, xr.DataArray(1.0), model, by_sex)
    np.testing.assert_allclose(
        raised, 0.1 * people @ levels / (people @ (levels * np.exp(-levels)))
    )
