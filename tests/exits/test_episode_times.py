"""Round-off and missing-value codes in the times of episodes."""

import numpy as np
import pandas as pd
import pytest

import multistate as ms
from multistate.exits.episode_times import _are_dated
from multistate.exits.episodes import COLUMNS

TIMES = ["birth", "start", "stop"]
STORED = {
    "double": lambda times: times,
    "single": lambda times: times.astype("float32"),
    "single, converted": lambda times: times.astype("float32").astype(float),
    "single starts only": lambda times: times.astype({"start": "float32"}),
    "six decimals": lambda times: times.round(6),
}
stored = pytest.mark.parametrize("store", STORED.values(), ids=STORED)


def in_months(persons=400):
    """Histories whose times are whole months from birth, and so exact."""
    random = np.random.default_rng(0)
    ends = 12 * 18 + random.integers(1, 40, (persons, 2)).cumsum(axis=1)
    person = {
        "person": range(persons),
        "birth": random.integers(12 * 1950, 12 * 2040, persons),
        "x": random.normal(size=persons),
    }
    first = {"origin": "a", "destination": "b", "start": 12 * 18, "stop": ends[:, 0]}
    second = {"origin": "b", "start": ends[:, 0], "stop": ends[:, 1]}
    second["destination"] = random.choice(["a", "c", None], persons)
    return pd.concat([pd.DataFrame(person | part) for part in (first, second)], ignore_index=True)


MONTHS = np.arange(12 * 18, 12 * 22, 5)
CALLS = {
    "moves": lambda rows, unit: ms.tabulate_episodes(rows, MONTHS / unit).moves,
    "cumulative": lambda rows, unit: ms.nelson_aalen(rows, MONTHS / unit).cumulative_rate,
    "occupied": lambda rows, unit: ms.aalen_johansen(rows, MONTHS / unit).to_dataarray(),
    "cox": lambda rows, _: ms.fit_exit(rows, "x", baseline="cox", origin="b").coefficient,
    "state": lambda rows, unit: ms.fit_state(rows, age=251 / unit, from_age=230 / unit).coefficient,
}


@stored
@pytest.mark.parametrize("scale", ["ages", "years", "years less birth"])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_round_off_changes_no_result(call, scale, store):
    exact = in_months()
    times = exact[TIMES].copy()
    if scale != "ages":
        times[["start", "stop"]] = times[["start", "stop"]].add(times.birth, axis=0)
    times = store(times / 12)
    if scale == "years less birth":
        if store is STORED["six decimals"] or store is STORED["single starts only"]:
            times = store((exact[TIMES] / 12 + 2000.1) - 2000.1)  # Subtracted before storing.
        else:
            times = times.sub(times.birth, axis=0)
    # In units of 16 months every time is exact, and no result here depends on the unit.
    expected = call(exact.assign(**exact[TIMES] / 16), 16)
    np.testing.assert_allclose(call(exact.assign(**times), 12), expected, atol=1e-9)


@stored
def test_a_move_on_a_birthday_is_in_the_new_group(store):
    month = np.arange(1440)
    times = pd.DataFrame({"birth": month, "start": month, "stop": month + 65 * 12}) / 12 + 1900
    rows = store(times).assign(person=month, origin="a", destination="b")
    table = ms.tabulate_episodes(rows, [0, 65]).sel(origin="a", destination="b", state="a")
    assert table.moves.values.tolist() == [0, 1440]
    assert table.exposure.values.tolist() == [65 * 1440, 0]


@stored
def test_someone_censored_at_a_move_is_at_risk_of_it(store):
    times = {"birth": [1970.1, 1970.2], "start": [1990.1, 1990.2], "stop": [2000.4, 2000.5]}
    rows = store(pd.DataFrame(times)).assign(person=[1, 2], origin="a", destination=["b", None])
    result = ms.aalen_johansen(rows, [20, 30.3])
    assert result.state_probability.sel(state="b")[-1] == pytest.approx(0.5)


def test_bounds_in_single_precision():
    rows = pd.DataFrame([[1, "a", "b", 0, 30.1]], columns=COLUMNS)
    moves = ms.tabulate_episodes(rows, np.float32([0, 30.1])).moves
    assert moves.sum(["origin", "destination"]).values.tolist() == [0, 1]


@pytest.mark.parametrize(("dtype", "step"), [("float32", 1 / 365), (float, 1e-6)])
def test_a_real_difference_is_kept(dtype, step):
    times = pd.DataFrame({"birth": 1970.0, "start": 1990.0, "stop": [2000.0, 2000 - step]})
    rows = times.astype(dtype).assign(person=[1, 2], origin="a", destination=["b", None])
    assert ms.aalen_johansen(rows, [20, 30]).state_probability.sel(state="b")[-1] == 1


def test_dense_times_in_single_precision_do_not_run_together():
    stop = np.linspace(2000, 2001, 4001)[1:].astype("float32")
    rows = pd.DataFrame({"person": range(4000), "stop": stop, "start": 1999, "birth": 1980})
    result = ms.aalen_johansen(rows.assign(origin="a", destination="b"), [20, 20.25, 20.5])
    np.testing.assert_allclose(result.state_probability.sel(state="b"), [0, 0.25, 0.5], atol=1e-3)


YEARS = pd.DataFrame(
    {
        "person": [1, 2, 3],
        "origin": "a",
        "destination": ["b", None, None],
        "birth": [1970, 1975, 1980],
        "start": [1990, 1995, 2000],
        "stop": [2000, 2005, 2010],
    }
)


def exposure(rows, ages=(20, 40)):
    return ms.tabulate_episodes(rows, ages).exposure.sel(state="a").values.tolist()


@pytest.mark.parametrize("column", TIMES)
@pytest.mark.parametrize("code", [-9, -1, 0, 99, 999, 9999, np.nan])
def test_a_code_among_calendar_years_is_refused(column, code):
    rows = YEARS.assign(**{column: YEARS[column].where(YEARS.person < 3, code)})
    with pytest.raises(ms.MultistateError, match="for person 3 "):
        exposure(rows)
    assert exposure(rows[:2]) == [20, 0]


@pytest.mark.parametrize(
    ("column", "code"), [("start", -9), ("stop", -9), ("stop", 999), ("stop", 9999)]
)
def test_a_code_among_ages_is_refused(column, code):
    rows = YEARS.assign(start=20, stop=30)
    rows.loc[2, column] = code
    with pytest.raises(ms.MultistateError, match="code for person 3 "):
        exposure(rows)


def test_a_code_among_dates_is_refused():
    rows = YEARS.assign(**{name: YEARS[name].astype(str) + "-01-01" for name in TIMES})
    rows["stop"] = np.array(["2000", "2005", "9999"], dtype="datetime64[s]")
    with pytest.raises(ms.MultistateError, match="person 3 |must be dates"):
        exposure(rows)


def test_calendar_years_need_a_birth_or_calendar_bounds():
    rows = YEARS.drop(columns="birth")
    with pytest.raises(ms.MultistateError, match="add a column `birth`"):
        exposure(rows)
    assert exposure(rows.assign(birth=YEARS.birth)) == [30, 0]
    assert exposure(rows, [1990, 2000]) == [15, 15]
    with pytest.warns(ms.MultistateWarning, match="add a column `birth`"):
        fit = ms.fit_exit(rows, origin="a")
    assert fit.coefficient.item() == pytest.approx(np.log(1 / 30))


def test_century_months_stay_months():
    rows = YEARS.assign(**{name: 12 * (YEARS[name] - 1900) for name in TIMES})
    assert exposure(rows, [240, 480]) == [360, 0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": [1990, 1995, 1978]}, "before birth for person 3 "),
        ({"birth": [1970, 1975, 1790]}, "above 150 for person 3 "),
        ({"start": [20, 20, 2000], "stop": [30, 30, 2010]}, "far above .* person 3 "),
    ],
)
def test_doubtful_times_are_reported(change, message):
    with pytest.warns(ms.MultistateWarning, match=message):
        exposure(YEARS.assign(**change))


def test_the_table_is_not_changed():
    rows = in_months().astype(dict.fromkeys(TIMES, float)).drop(columns="birth")
    rows["start"] += 1e-12
    before = rows.copy()
    ms.nelson_aalen(rows, MONTHS)
    pd.testing.assert_frame_equal(rows, before, check_exact=True)


def test_ages_are_not_taken_for_dates_because_they_pass_the_birth():
    assert not _are_dated(np.array([[0.0, 20], [60, 70]]), np.array([45.0, 50]))
