import numpy as np
import pandas as pd
import pytest

import multistate as ms
from tests.build import assert_same, per_state, random_rates


def episodes(*rows):
    columns = ["person", "origin", "destination", "start", "stop", "weight"]
    return pd.DataFrame(rows, columns=columns[: len(rows[0])])


# Ties, delayed entry, censoring, repeat moves and weights.
SMALL = episodes(
    (1, "A", "B", 0, 2, 1), (1, "B", "C", 2, 5, 1), (2, "A", "B", 0, 2, 2),
    (3, "B", "A", 0, 2, 1.5), (3, "A", None, 2, 6, 1.5), (4, "A", "C", 1, 4, 1),
    (5, "B", None, 3, 5, 3), (6, "A", "C", 0, 4, 0.5), (6, "C", "A", 4, 5, 0.5),
)  # fmt: skip


def test_a_small_history_against_r():
    # Cumulative hazards from survfit in R's survival 3.5, and their product integral.
    rows = SMALL.sample(frac=1, random_state=0).astype({"origin": pd.CategoricalDtype(list("ABC"))})
    cumulative = ms.nelson_aalen(rows, [2, 4, 5], weights="frequency").cumulative_rate.sel(age=5)
    np.testing.assert_allclose(cumulative, [[0, 2 / 3, 0.5], [1, 0, 0.25], [1, 0, 0]])
    at_2 = np.array([[1 / 3, 2 / 3, 0], [1, 0, 0], [0, 0, 1]])
    at_4 = np.array([[0.5, 0, 0.5], [0, 1, 0], [0, 0, 1]])
    at_5 = np.array([[1, 0, 0], [0, 0.75, 0.25], [1, 0, 0]])
    result = ms.aalen_johansen(rows, [0, 2, 4.5, 6])
    expected = np.array([np.eye(3), at_2, at_2 @ at_4, at_2 @ at_4 @ at_5])
    np.testing.assert_allclose(result.transition_probability, expected, atol=1e-15)
    survfit = [[0.75, 0.25, 0], [0.5, 0.5, 0], [0.25, 0.5, 0.25], [0.5, 0.375, 0.125]]
    np.testing.assert_allclose(result.state_probability, survfit, atol=1e-15)


def test_tabulation_by_hand():
    table = ms.tabulate_episodes(SMALL, [1, 2, 4])
    np.testing.assert_allclose(table.exposure, [[4.5, 6, 3], [1.5, 5, 4], [0, 0, 0.5]])
    np.testing.assert_allclose(table.moves.sel(origin="A"), [[0, 0, 0], [0, 3, 0], [0, 0, 1.5]])


def test_dates_become_ages():
    dated = episodes(
        (1, "A", "B", "2000-03-01", "2020-03-01"), (1, "B", None, "2020-03-01", "2021-03-01")
    )
    table = ms.tabulate_episodes(dated.assign(birth=pd.Timestamp("2000-03-01")), [0, 20])
    np.testing.assert_allclose(table.exposure, [[20, 0], [0, 1]])
    assert table.moves.sel(origin="A", destination="B", age=20) == 1


def test_the_dutch_figures(dutch, reference):
    home = (
        ms.tabulate_episodes(dutch, range(0, 60, 5))
        .sel(origin="parental home", state="parental home")
        .sum("age")
    )
    assert home.exposure == pytest.approx(10507.0833, abs=1e-4)
    assert home.moves.sel(destination=["alone", "cohabiting", "married"]).values.tolist() == [
        172,
        105,
        172,
    ]
    expected = pd.read_csv(
        reference / "expected" / "netherlands_state_probabilities.csv", index_col=0
    )
    ours = ms.aalen_johansen(dutch, expected.index).state_probability.sel(state=list(expected))
    np.testing.assert_allclose(ours, expected, atol=1e-7)


def test_bootstrap_intervals_are_binomial_without_censoring():
    stops = np.linspace(0.01, 10, 1000)
    rows = episodes(*((k, "A", "B", 0, stop) for k, stop in enumerate(stops)))
    result = ms.aalen_johansen(rows, [0, 5], draws=600, seed=0).sel(age=5, state="A")
    width = result.state_probability_upper - result.state_probability_lower
    assert width == pytest.approx(2 * 1.96 * (0.25 / 1000) ** 0.5, rel=0.1)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (("ann", "B", None, 4, 9), "overlap for person 'ann'"),
        (("ann", "B", None, 9, 7), "stops before its start for person 'ann'"),
        (("ann", "C", None, 5, 9), "not the destination of the one before for person 'ann'"),
        (("ann", "B", None, 5, np.nan), "missing for person 'ann'"),
    ],
)
def test_impossible_histories_name_the_person(second, message):
    with pytest.raises(ms.MultistateError, match=message):
        ms.tabulate_episodes(
            episodes(("bo", "A", None, 0, 3), ("ann", "A", "B", 0, 5), second), [0]
        )


def test_moves_at_one_instant_are_one_move():
    rows = episodes((1, "A", "B", 0, 5), (1, "B", "C", 5, 5), (1, "C", None, 5, 9))
    with pytest.warns(ms.RepairWarning, match="zero length.*person 1"):
        moves = ms.tabulate_episodes(rows, [0]).moves
    assert moves.sum() == moves.sel(origin="A", destination="C") == 1


def test_simulated_histories_give_back_their_rates_and_expectancies():
    ages = [0, 20, 50]
    rates = random_rates(0, 3, age=ages)
    mortality = per_state([[0.005, 0.01, 0.002], [0.01, 0.01, 0.02], [0.05, 0.08, 0.04]], age=ages)
    lives = ms.simulate_episodes(rates, 30_000, seed=1, mortality=mortality)
    table = ms.tabulate_episodes(lives, ages, death="dead")
    for counts, truth in ((table.moves, rates), (table.deaths, mortality)):
        expected = ms.counts_from_rates(truth, table.exposure)
        assert (abs(counts - expected) <= 4 * expected**0.5).all()

    life = ms.life_table(rates, mortality)
    born = lives.groupby("person").origin.transform("first")
    years = (lives.stop - lives.start).groupby([born, lives.origin], observed=True).sum().unstack()
    np.testing.assert_allclose(years / 30_000, life.life_expectancy.sel(age=0), atol=0.4)
    reached = ms.aalen_johansen(lives, ages).transition_probability
    assert_same(reached.drop_sel(origin="dead", destination="dead"), life.survivors, atol=0.008)
    slopes = ms.nelson_aalen(lives, ages).rates.drop_sel(origin="dead", destination="dead")
    assert_same(slopes[:2], rates[:2], rtol=0.06)


def test_simulation_is_seeded_and_ends():
    rates = random_rates(0, 2)
    first, second = (
        ms.simulate_episodes(rates, per_state([5, 0]), seed=3, end_age=40) for _ in range(2)
    )
    pd.testing.assert_frame_equal(first, second)
    assert first.groupby("person").stop.max().tolist() == [40] * 5
    with pytest.raises(ms.MultistateError, match="never end"):
        ms.simulate_episodes(rates, 5, seed=3)


def test_nelson_aalen_has_the_variance_of_aalen():
    rows = episodes(
        (1, "A", "B", 0, 1), (2, "A", "B", 0, 2), (3, "A", "B", 0, 2), (4, "A", None, 0, 5)
    )
    found = ms.nelson_aalen(rows, [0, 1.5, 3]).sel(origin="A", destination="B")
    np.testing.assert_allclose(found.cumulative_rate, [0, 1 / 4, 1 / 4 + 2 / 3])
    np.testing.assert_allclose(found.standard_error**2, [0, 1 / 16, 1 / 16 + 2 / 9])


def test_simulated_lives_may_start_late():
    dying = per_state([[0.1, 0.1], [0.5, 0.5]], age=[50, 60])
    rows = ms.simulate_episodes(
        0 * random_rates(0, 2, age=[50, 60]), per_state([2000, 2000]), mortality=dying, seed=0
    )
    # The standard error is 0.07.
    assert rows.stop.mean() == pytest.approx(60 - 8 * np.exp(-1), abs=0.25)
