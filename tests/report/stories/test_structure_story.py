"""What `multistate describe` prints and reports."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.report.stories.flow_pages import AGES, MOVES, SEXES, by_state, reporter

YEARS = xr.DataArray([1, 2], {"year": [2000, 2001]})


@pytest.fixture
def report(command, monkeypatch):
    return reporter(command, monkeypatch)


def test_the_answer_is_of_all_ages_and_both_sexes_in_the_last_year(report):
    page, printed = report("describe flows.csv --what totals", flows=MOVES * SEXES * AGES * YEARS)
    answer = page.section("answer")
    assert f"There are {2100 * 3 * 4 * 2:,} migrants between 3 regions (year 2001)" in answer
    assert f"from C to B: {600 * 24:,}, or {6 / 21:.1%}" in answer
    assert f"A gains most ({500 * 24:,}), and C loses most ({500 * 24:,})" in answer
    assert f"net gains come to {5 / 21:.1%}" in answer
    assert "year 2001, both sexes, all ages" in printed
    assert f"A {800 * 24:,} {300 * 24:,}" in printed
    view = page.view("Arrivals and departures", Sex="M", Age="20+")
    assert_allclose(view.column("net migration"), np.outer(YEARS, [3000, 0, -3000]).ravel())
    assert_allclose(view.column("effectiveness, %"), [500 / 11, 0, -500 / 17] * 2, atol=0.05)
    line = page.view("Net migration by year", Sex="F").plotted("y", "C")
    assert_allclose(line, [-2000, -4000], atol=10)


def test_the_indices_of_both_sexes_are_those_of_their_sum(report):
    # The men's flows mirror the women's, so together nobody gains.
    flows = xr.concat([MOVES, MOVES.copy(data=MOVES.values.T)], SEXES.sex)
    people = by_state([1e4, 2e4, 1.2e4]) * SEXES
    page, _ = report("describe flows.csv --population people.csv", flows=flows, people=people)
    assert f"For every 100 people there are {4200 / 1260:.2f} migrants." in page.section("answer")
    indices = page.view("Indices")
    assert_allclose(indices.column("effectiveness"), [0, 5 / 21, 5 / 21], atol=5e-4)
    assert_allclose(indices.column("intensity"), [1 / 30, 0.05, 0.025], atol=5e-4)
    shares = page.view("Each region's share")
    assert_allclose(shares.column("as origin"), np.array([3, 7, 11, 8, 7, 6]) / 21, atol=5e-5)


def test_a_selection_and_unknown_flows_are_named(report):
    flows = (MOVES * SEXES * AGES).where(MOVES != 600)
    page, _ = report("describe flows.csv --what totals --select sex=M", flows=flows)
    answer = page.section("answer")
    assert f"{1500 * 8:,} migrants between 3 regions (sex M). That leaves out 1 flow" in answer
    assert "largest known flow is from C to A" in answer
    assert "gains" not in answer
    assert page.view("Arrivals and departures").grid[1][1:4] == ["6,400", "2,400", "4,000"]


def test_many_regions_are_ranked_by_their_gain(report):
    names = [f"R{k:02}" for k in range(13)]
    pull = np.array([5, 1, 9, 13, 2, 7, 11, 3, 8, 12, 4, 10, 6])
    flows = xr.DataArray(np.tile(pull, (13, 1)), {"origin": names, "destination": names})
    view = report("describe flows.csv --what totals", flows=flows)[0].view("Net migration")
    assert [name for _, name in sorted(view.ticks("y"))] == [names[k] for k in np.argsort(-pull)]
    assert view.plotted("x", "R03", "area").max() == pytest.approx(13 * 13 - pull.sum(), abs=0.2)


def test_neutral_departures_are_added_up_over_the_sexes(report):
    people = by_state([1e4, 1e4, 1e4]) * SEXES
    line = "describe flows.csv --what neutral --population people.csv"
    page, _ = report(line, flows=MOVES * SEXES, people=people)
    # Equal populations would each send 700 of the 2,100.
    assert f"leave C most readily: {11 / 7:.2f} times" in page.section("answer")
    view = page.view("The tendency to leave", Sex="M")
    assert_allclose(view.plotted("x", "A", "dot", logarithmic=True), 3 / 7, rtol=0.01)


def test_the_best_model_is_the_one_that_made_the_table(report):
    flows = MOVES + MOVES.values.T + 5000 * (MOVES == 0)
    page, _ = report("describe flows.csv --what models --model O,D --model symmetry", flows=flows)
    assert 'Of 2 log-linear models, "symmetry" describes' in page.section("answer")
