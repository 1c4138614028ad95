import re
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.report.reading_pages import Report

LINE = "life-histories lives.csv --report page.html"
# Of four at home, three leave at 2, 4 and 12. One of them comes back at 6, and one dies at 15.
LIVES = """person,origin,destination,start,stop
1,home,away,0,2
1,away,home,2,6
1,home,,6,20
2,home,away,0,4
2,away,dead,4,15
3,home,away,0,12
3,away,,12,20
4,home,,0,20
"""


def page_of(command, flags):
    Path("lives.csv").write_text(LIVES)
    command(LINE, flags)
    return Report("page.html")


def test_observed_rates_are_moves_over_years(command):
    page = page_of(command, "--ages 0,10 --death dead")
    answer = page.section("answer")
    assert "4 persons have 75 person-years and 5 moves, deaths included (1)" in answer
    assert f"from home to away: 3 moves, or {3 / 52:.4f} for each year" in answer
    away = page.view("The rate of each move", From="away")
    np.testing.assert_allclose(away.plotted("y", "dead"), [0, 1 / 13], atol=1e-3)
    np.testing.assert_allclose(away.plotted("y", "home"), [1 / 10, 0], atol=1e-3)
    leaving = page.view("The rate of leaving").plotted("y", "home")
    np.testing.assert_allclose(leaving, [2 / 30, 1 / 22], atol=1e-3)


def test_probabilities_are_told_at_the_last_age_observed(command):
    page = page_of(command, "--what probabilities --ages 1,5,18,30")
    assert "At age 18 the likeliest state is home, with 50.0%" in page.section("answer")
    assert "still followed at that age is 3" in page.section("answer")
    away = page.view("Each state's probability").plotted("y", "away")
    np.testing.assert_allclose(away, [0, 0.5, 0.25, 0.25], atol=1e-3)
    assert [
        row[0] for row in page.view("The probability of being in each state, at").grid[1::3]
    ] == ["1", "5", "18", "30"]


def test_cumulative_rates_add_each_move_over_those_at_risk(command):
    page = page_of(command, "--what cumulative --ages 5,18")
    steps = np.array([1 / 4, 1 / 3, 1 / 3])
    said = f"home to away: {steps.sum():.3f}, with a standard error of {(steps @ steps) ** 0.5:.3f}"
    assert said in page.section("answer")
    back = page.view("Cumulative rates by age", From="away").plotted("y", "home")
    np.testing.assert_allclose(back, [0, 1 / 2], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "--ages 0",
        "--ages 0,10 --death dead --draws 3",
        "--ages 0,10 --formula 1",
        "--what probabilities --ages 5 --draws 3",
        "--what cumulative --ages 1",
        "--what exit --baseline cox",
        "--what exit --origin home --ages 0 --save-predicted p.nc",
        "--what destination --ages 0,10 --save-predicted p.nc",
        "--what state --age 13 --from-age 3 --save-predicted p.nc",
    ],
)
def test_bare_cases_have_an_answer(command, flags):
    answer = page_of(command, flags).section("answer")
    assert "life histories of 4 persons" in answer or "(of 4 in the data)" in answer
    assert "nan" not in answer.lower()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--ages 0 --weights survey", "4 respondents have 5 moves. Weighted, they stand for 7,500"),
        ("--ages 0 --weights frequency", "400 persons have 7,500 person-years and 500 moves"),
        ("--what exit --weights survey", "4 respondents; it rests on 5 moves"),
        ("--what cumulative --ages 5 --weights survey", "weighted life histories of 4 respondents"),
        ("--what probabilities --ages 18 --weights survey", "still followed at that age is 3."),
    ],
)
def test_only_frequencies_count_as_evidence(command, flags, said):
    pd.read_csv(StringIO(LIVES)).assign(weight=100).to_csv("lives.csv", index=False)
    assert "no effect" not in command(LINE, flags).stderr
    assert said in Report("page.html").section("answer")


@pytest.mark.parametrize(("weights", "told"), [("survey", False), ("frequency", True)])
def test_the_highest_rate_needs_ten_moves_of_the_sample(command, weights, told):
    pd.read_csv(StringIO(LIVES)).assign(weight=100).to_csv("lives.csv", index=False)
    command(LINE, f"--ages 0,10 --weights {weights}")
    assert ("highest observed rate" in Report("page.html").section("answer")) == told


@pytest.mark.parametrize(
    ("flags", "count"),
    [
        ("--what exit --origin away", 3),
        ("--what destination --origin away", 2),
        ("--what state --age 25", 1),  # Only the dead one's state is known.
        ("--ages 16", 3),
    ],
)
def test_the_persons_told_are_those_in_the_model(command, flags, count):
    answer = page_of(command, flags).section("answer")
    assert re.search(rf"histories of {count} persons? \(of 4 in the data\)", answer)


def test_moves_name_their_first_age_and_states_keep_their_colours(command):
    page = page_of(command, "--ages 3,10 --death dead")
    assert page.view("Moves from age 3 on").column("away").sum() == 2
    views = page.view("The rate of leaving"), page.view("The rate of each move", From="away")
    home = r'<path class="line"[^>]*(#\w{6})[^>]*><title>home<'
    assert re.search(home, views[0].markup)[1] == re.search(home, views[1].markup)[1]
