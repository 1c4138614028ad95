import numpy as np
import pandas as pd
import pytest

import multistate as ms
from multistate.kernels.likelihoods import jackknife
from tests.build import random_rates


def tangled(persons=60):
    """Late entry, ties, returns, weights and households."""
    rows = []
    for k in range(persons):
        state, age = k % 5 % 3, (k % 4 == 3) * (k % 7)
        for stay in range(1 + k % 4):
            stop, to = age + 1 + (k * k + 3 * stay) % 7, (state + 1 + (k // 3 + stay) % 2) % 3
            moved = (k + stay) % 6 > 0
            rows.append((k, "ABC"[state], "ABC"[to] if moved else None, age, stop, 1 + k % 7 % 3))
            state, age = to if moved else state, stop
    frame = pd.DataFrame(
        rows, columns=["person", "origin", "destination", "start", "stop", "weight"]
    )
    return frame.assign(home=frame.person // 2)


ROWS = tangled()
# R's survival 3.5-3, at the times 4 and 9.5 of
#   survfit(Surv(start, stop, to) ~ 1, d, id = person, istate = origin, influence = TRUE)
# Without `influence` it takes the starting shares as known. For survey weights, with
# `weights = weight`; for frequencies, on repeated persons; for households, from the weighted
# `influence.pstate` summed by `home`.
SURVFIT = {
    "plain": [0.069270707, 0.073030793, 0.067070487, 0.082156798, 0.085974936, 0.078718385],
    "survey": [0.077130032, 0.079001480, 0.069407651, 0.082465679, 0.084926687, 0.085918633],
    "frequency": [0.050869068, 0.052567968, 0.046951162, 0.057103391, 0.058950861, 0.058339625],
    "households": [0.090240393, 0.082707563, 0.068548554, 0.097533069, 0.094186447, 0.094960507],
}
CALLS = {
    "plain": (ROWS.drop(columns="weight"), {"errors": "clustered"}),
    "survey": (ROWS.assign(weight=ROWS.weight * 123.4), {"weights": "survey"}),
    "frequency": (ROWS, {"weights": "frequency"}),
    "households": (ROWS, {"weights": "survey", "cluster": "home"}),
}


@pytest.mark.parametrize("kind", SURVFIT)
def test_state_probabilities_against_r(kind):
    rows, options = CALLS[kind]
    result = ms.aalen_johansen(rows.sample(frac=1, random_state=0), [4, 9.5], **options)
    errors = result.state_probability_se.sel(state=list("ABC"))
    np.testing.assert_allclose(errors.values.ravel(), SURVFIT[kind], atol=1e-9)


def test_limits_against_r():
    result = ms.aalen_johansen(ROWS, [0, 9.5], weights="survey").sel(age=9.5)
    lower, upper = [0.14773881, 0.19640552, 0.26619268], [0.49076332, 0.54389077, 0.61283043]
    np.testing.assert_allclose(result.state_probability_lower, lower, atol=1e-8)
    np.testing.assert_allclose(result.state_probability_upper, upper, atol=1e-8)


@pytest.mark.parametrize("cells", [jackknife.MOST_CELLS, 1])
def test_transition_probabilities_against_r(cells, monkeypatch):
    # The weighted call on the episodes cut at 2, with `p0` each row of the identity.
    monkeypatch.setattr(jackknife, "MOST_CELLS", cells)
    expected = [
        [0.079935247, 0.084033826, 0.094185542],
        [0.089705065, 0.087080154, 0.078029812],
        [0.080074607, 0.085963267, 0.095569622],
    ]
    result = ms.aalen_johansen(ROWS, [2, 2.5, 5, 9.5], weights="survey")
    np.testing.assert_allclose(result.transition_probability_se[-1], expected, atol=1e-9)
    np.testing.assert_array_equal(result.transition_probability_se[:2], 0)
    np.testing.assert_allclose(result.state_probability_se[-1], SURVFIT["survey"][3:], atol=1e-9)


def test_cumulative_rates_against_r():
    # survfit(Surv(start, stop, to == "B") ~ 1, d[d$origin == "A", ], cluster = person,
    #   weights = weight, robust = TRUE)$std.chaz
    errors = ms.nelson_aalen(CALLS["survey"][0], [4, 9.5], weights="survey").standard_error
    np.testing.assert_allclose(errors[:, 0, 1], [0.11194407, 0.31480568], atol=1e-8)


def test_frequencies_are_repeated_persons_and_other_weights_are_queried():
    copies = ROWS.loc[ROWS.index.repeat(ROWS.weight)].drop(columns="weight")
    copies["person"] = copies.person * 10 + copies.groupby(level=0).cumcount()
    for errors in ("model", "robust", "clustered"):
        ours, theirs = (ms.nelson_aalen(rows, [4, 9], errors=errors) for rows in (ROWS, copies))
        np.testing.assert_allclose(ours.standard_error, theirs.standard_error)
    with pytest.warns(ms.AssumptionWarning, match="'survey'"):
        ms.nelson_aalen(CALLS["survey"][0], [4])


def test_without_censoring_errors_are_binomial():
    stops = np.arange(1, 401) / 40
    rows = pd.DataFrame({"origin": "A", "destination": "B", "start": 0, "stop": stops})
    result = ms.aalen_johansen(rows.assign(person=rows.index), [0, 2, 5, 10], errors="robust")
    stay = np.array([1, 0.8, 0.5, 0])
    expected = np.sqrt(stay * (1 - stay) / 400)
    np.testing.assert_allclose(result.state_probability_se[:, 0], expected, atol=1e-12)
    assert result.state_probability_upper.max() == 1


@pytest.mark.parametrize("kind", ["frequency", "households"])
def test_the_bootstrap_resamples_the_same_units(kind):
    rows, options = CALLS[kind]
    result = ms.aalen_johansen(rows, [4], draws=500, seed=0, **options)
    width = result.state_probability_upper - result.state_probability_lower
    np.testing.assert_allclose(width[0] / 3.92, SURVFIT[kind][:3], rtol=0.12)


@pytest.mark.slow
def test_limits_cover_with_repeated_episodes_and_late_entry():
    rates, random, covered = 3 * random_rates(0, 3), np.random.default_rng(0), []
    truth = ms.to_probabilities(rates, 10).values
    for _ in range(400):
        lives = ms.simulate_episodes(rates, 150, seed=random, end_age=20)
        entry, weight = (random.uniform(*ends, 450)[lives.person] for ends in ((0, 8), (1, 3)))
        lives = lives.assign(start=np.maximum(lives.start, entry), weight=weight)
        result = ms.aalen_johansen(lives[lives.stop > entry], [5, 15], weights="survey").sel(age=15)
        lower, upper = result.transition_probability_lower, result.transition_probability_upper
        covered.append((lower.values <= truth) & (truth <= upper.values))
    assert 0.93 <= np.mean(covered) <= 0.97
