import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.linalg import expm

import multistate as ms
from multistate.errors import MultistateError
from multistate.kernels.likelihoods.expected_records import expected_records
from multistate.kernels.likelihoods.panel_sequences import Sequences
from tests.surveys import as_long, simulated_waves

MOVES = [("A", "B"), ("B", "A"), ("A", "dead"), ("B", "dead")]


@pytest.fixture(scope="module")
def checked():
    panel = as_long(simulated_waves(120))
    panel["weight"] = 1 + panel.person % 3
    panel.loc[(panel.wave == 2) & (panel.z < 4) & (panel.state != "dead"), "state"] = "alive"
    how = {"death": "dead", "exact_death": False, "sets": {"alive": ["A", "B"]}}
    return panel, ms.fit_panel(panel, MOVES, ages=[60], prevalence_ages=[65, 70, 90], **how)


def test_prevalence_is_that_of_scipys_exponential_among_the_living(checked):
    panel, fit = checked
    rates = fit.rates.squeeze("age").values
    generator = rates - np.diag(rates.sum(axis=1) + fit.mortality.values.ravel())
    first = panel.groupby("person")[["age", "state"]].transform("first")
    rows = panel[(panel.wave > 1) & panel.state.isin(["A", "B"]) & (panel.age >= 65)]
    chances = np.array(
        [
            expm(generator * (age - first.age[k]))[int(first.state[k] == "B")]
            for k, age in rows.age.items()
        ]
    )
    shares = {"expected": chances[:, 1] / chances.sum(axis=1), "observed": rows.state == "B"}
    for bound, inside in ((65, rows.age < 70), (70, rows.age >= 70)):
        own = fit.sel(age_seen=bound, state="B")
        assert own.records == inside.sum()
        for kind, share in shares.items():
            mean = np.average(share[inside], weights=rows.weight[inside])
            np.testing.assert_allclose(own[f"{kind}_prevalence"], mean, rtol=1e-9)
    assert fit.observed_prevalence.sel(age_seen=90).isnull().all()


def test_the_picture_has_the_shares_at_the_groups_middles(checked):
    fit = checked[1]
    ax = ms.plot.prevalence(fit, ax=Figure().add_subplot())
    np.testing.assert_allclose(ax.lines[1].get_xdata()[:2], [67.5, 80])
    np.testing.assert_allclose(ax.lines[1].get_ydata(), fit.expected_prevalence.sel(state="B"))
    dots = ax.collections[1].get_offsets()[:2, 1]
    np.testing.assert_allclose(dots, fit.observed_prevalence.sel(state="B")[:2])
    with pytest.raises(MultistateError, match="age groups as `prevalence_ages`"):
        ms.plot.prevalence(fit.drop_vars("records"))


def test_expected_records_chain_the_pieces_and_are_misread():
    sequences = Sequences(
        states=2,
        pairs=np.array([[0, 1]]),
        first_row=np.array([0, 3]),
        seen=np.array([[True, False]] * 3),
        certain=np.array([True, False, True]),
        exact=np.zeros(3, bool),
        first_piece=np.array([0, 0, 2, 3]),
        length=np.array([1.0, 2.0, 1.0]),
        pattern=np.array([0, 1, 0]),
        weight=np.ones(1),
        confusions=np.array([[0, 1]]),
    )
    found = expected_records(sequences, np.array([[0.1], [0.3]]), np.array([[0.9, 0.1], [0, 1]]))
    np.testing.assert_allclose(found[:, 0], [1, 0.9 * np.exp(-0.7), np.exp(-0.8)])


@pytest.mark.parametrize("groups", [[70, 60], [100]])
def test_bad_groups_are_refused(groups):
    panel = pd.DataFrame({"person": [1, 1, 2, 2], "age": [60, 61] * 2, "state": [*"AAAB"]})
    with pytest.raises(MultistateError, match="`prevalence_ages`"):
        ms.fit_panel(panel, MOVES[:1], prevalence_ages=groups)


def test_a_set_is_shared_among_its_states_by_their_chances():
    later = np.repeat(["A", "B", "C", "left"], [40, 30, 10, 20])
    first = pd.DataFrame({"person": range(100), "age": 60, "state": "A"})
    panel = pd.concat([first, first.assign(age=61, state=later)])
    fit = ms.fit_panel(
        panel, [("A", "B"), ("A", "C")], sets={"left": ["B", "C"]}, prevalence_ages=[60]
    )
    assert_allclose(fit.observed_prevalence.squeeze(), [0.4, 0.45, 0.15], rtol=1e-5)
