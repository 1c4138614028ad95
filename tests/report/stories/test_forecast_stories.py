"""What `multistate project-flows` prints and reports."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.report.stories.flow_pages import AGES, MOVES, SEXES, reporter


@pytest.fixture
def report(command, monkeypatch):
    return reporter(command, monkeypatch)


def history(*sizes):
    return MOVES * xr.DataArray(list(sizes), {"year": 2000 + np.arange(len(sizes))})


def test_a_linear_total(report):
    line = "project-flows flows.csv --year 2005,2003 --components T --trend linear"
    page, printed = report(line, flows=history(1, 2, 3) * SEXES * AGES)
    answer = page.section("answer")
    assert f"is for {2100 * 12 * 6:,} moves between 3 regions (year 2005)" in answer
    assert f"there were {2100 * 12 * 3:,} moves; the forecast is 100.0% higher" in answer
    assert "assumed not to change" not in answer
    assert "straight line through the past, but not below 0: the total." in page.section("method")
    assert f"C {500 * 72:,} {600 * 72:,} 0" in printed
    view = page.view("Arrivals and departures by year", Region="C", Sex="M")
    assert_allclose(view.plotted("y", "departures"), 1100 * 8 * np.array([3, 4, 6]), atol=100)
    assert_allclose(view.plotted("x", "departures"), [2002, 2003, 2005], atol=0.02)
    assert_allclose(view.plotted("y", "arrivals", "dot"), 600 * 8 * np.array([1, 2, 3]), atol=100)


def test_scenarios_share_one_chart(report):
    totals = xr.DataArray([2100, 8400], {"scenario": ["low", "high"]})
    line = "project-flows flows.csv --year 2003 --trend constant --total totals.csv:count"
    page, _ = report(line, flows=history(1, 2), totals=totals)
    answer = page.section("answer")
    assert "range from 2,100 moves (low) to 8,400 (high)" in answer
    assert "total was given" in answer
    view = page.view("Net migration by year", Region="C")
    assert_allclose(view.plotted("y", "high"), [-1000, -2000], atol=5)
    assert_allclose(view.plotted("y", "low"), [-1000, -500], atol=5)


def test_intervals_of_flows_that_swing(report):
    line = "project-flows flows.csv --year 2006 --trend constant --level 0.95"
    page, printed = report(line, flows=history(40, 50, 40, 50, 40, 50))
    # The largest errors are a year ahead, by a factor of 1.25.
    low, high = 30_000 / 1.25, 30_000 * 1.25
    answer = page.section("answer")
    assert f"C to B is forecast at 30,000, with 95% limits of {low:,.0f} and {high:,.0f}" in answer
    assert "total is assumed not to change" in answer
    assert f"C to B {low:,.0f} 30,000 {high:,.0f}" in printed
    band = page.view("The largest flows, observed", Flow="B to C").plotted("y", "", "band")
    assert_allclose([band.min(), band.max()], [16_000, 25_000], atol=50)
    assert_allclose(page.view("Each flow", Region="A").column("upper"), [0, 6250, 12_500], atol=1)


def test_a_backtest(report):
    flows = history(1, 1, 1, 1)
    flows.loc[{"year": 2003, "origin": "C"}] = [290, 810, 0]  # A tenth of the moves change cells.
    page, printed = report("project-flows flows.csv --backtest --trend constant", flows=flows)
    assert "tables of 2003, this run's method put 10.00% of the moves" in page.section("answer")
    assert "hold the last table 10.00 0.00" in printed
    bar = page.view("The mean error").plotted("x", "this run's options", "area")
    assert bar.max() == pytest.approx(10, abs=0.05)
