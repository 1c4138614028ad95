import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import matrix
from tests.report.reading_pages import Report

BY_AGE = xr.DataArray([1.0, 3.0, 2.0], {"age": [0, 20, 30]})
MOVES = matrix([[0, 10], [40, 0]]) * BY_AGE


@pytest.fixture
def converted(command):
    ms.write_table(MOVES.rename("moves"), "moves.csv")
    ms.write_table(MOVES.sum("age").rename("moves"), "all.csv")
    people = xr.DataArray([1000.0, 2000.0], {"state": ["A", "B"]})
    ms.write_table((people * xr.ones_like(BY_AGE)).rename("population"), "people.csv")

    def run(line):
        command("convert", line, "--from moves --population people.csv --report page.html")
        return Report("page.html")

    return run


def test_rates_by_age_are_drawn_at_mid_age_and_added_up_over_ages(converted):
    report = converted("moves.csv --to rates")
    assert "highest for B, age 20-29, at 6.0%" in report.section("answer")
    assert "between 0.50 moves per person (A) and 1.00 (B)" in report.section("answer")
    chart = report.view("The yearly rate of leaving")
    assert chart.plotted("y", "B") == pytest.approx([2, 6, 4], abs=0.01)
    assert chart.plotted("x", "B") == pytest.approx([10, 25, 35], abs=0.02)
    assert "Markov" not in report.section("method")


def test_probabilities_name_their_interval_and_assumption(converted):
    report = converted("all.csv --to probabilities --to-interval 5")
    # Two states have a closed form: rates of 0.02 and 0.04.
    leaving = (1 - np.exp(-0.06 * 5)) * np.array([1, 2]) / 3
    assert f"after 5 years ranges from {leaving[0]:.1%} (A) to {leaving[1]:.1%} (B)" in (
        report.section("answer")
    )
    bar = report.view("The chance").plotted("x", "B", "area")
    assert bar.max() == pytest.approx(100 * leaving[1], abs=0.02)
    assert "Markov" in report.section("method")


def test_frequencies(converted):
    report = converted("all.csv --to frequencies --to-interval 5")
    assert f"to {1 - np.exp(-0.2):.1%} (B)" in report.section("answer")


def test_counts_open_on_all_ages(converted):
    report = converted("moves.csv --to transitions --to-interval 1 --to-age-at move")
    whole = report.view("Transitions")
    assert whole.caption == "All ages"
    assert whole.column("A") + whole.column("B") == pytest.approx([3000, 6000], abs=0.1)


def test_an_interval_that_was_not_given_is_not_made_up(command):
    ms.write_table(matrix([[90, 10], [40, 160]]), "census.csv")
    command("convert census.csv --from transitions --to probabilities --report page.html")
    answer = Report("page.html").section("answer")
    assert "after the table’s interval ranges from 10.0% (A) to 20.0% (B)" in answer
