import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.report.reading_pages import Report

AGES = range(0, 90, 5)
LINE = "fit-schedule moves.csv --population people.csv --report page.html"


def peak(mu2):
    """Of the standard curve with this position, from a fine grid."""
    ages = np.arange(15, 45, 0.001)
    labour = 0.06 * np.exp(-0.1 * (ages - mu2) - np.exp(-0.4 * (ages - mu2)))
    return ages[(0.02 * np.exp(-0.1 * ages) + labour).argmax()]


@pytest.mark.slow
def test_peaks_and_parameters_are_those_of_each_group(command):
    positions = xr.DataArray([18, 20, 24], {"group": list("abc")})
    rates = ms.schedule_rates({**ms.STANDARD_SCHEDULE, "mu2": positions}, AGES)
    ms.write_table(rates, "rates.csv")
    command("fit-schedule rates.csv --parameters 7 --fix c=0.003 --report page.html")
    page = Report("page.html")
    low, middle, high = (f"{peak(x):.1f}" for x in (18, 20, 24))
    assert f"is {middle}, in a range from {low} (group a) to {high} (group c)" in page.section(
        "answer"
    )
    assert "c is held at 0.003" in page.section("method")
    assert "least squares" in page.section("method")
    drawn = page.view("Observed and fitted", Group="c").plotted("y", "")
    np.testing.assert_allclose(drawn, rates.sel(group="c"), atol=5e-5)
    rows = page.view("Rogers-Castro").grid
    assert [row[2].split()[0] for row in rows if row[1] == "mu2"] == ["18.00", "20.00", "24.00"]


@pytest.fixture
def flows(command):
    people = xr.DataArray([1e4, 5e4, 2e4], {"state": list("ABC")}) * xr.DataArray(
        np.linspace(2, 1, 18), {"age": AGES}
    )
    level = xr.DataArray(
        [[0, 1, 2], [0.5, 0, 0.2], [3, 1, 0]], {"origin": list("ABC"), "destination": list("ABC")}
    )
    mean = level * ms.schedule_rates(ms.STANDARD_SCHEDULE, AGES) * people.rename(state="origin")
    moves = mean.copy(data=np.random.default_rng(0).poisson(mean.values))
    ms.write_table(moves.rename("count"), "moves.csv")
    ms.write_table(people.rename("population"), "people.csv")
    return moves, people.rename(state="origin")


def test_totals_are_moves_over_people_and_the_distance_is_the_worst_flows(command, flows):
    moves, people = flows
    command(LINE, "--smooth --out out.nc")
    page, fitted = Report("page.html"), ms.read_table("out.nc", value="rates")
    first = page.view("Observed and fitted")
    assert "All destinations" in first.caption
    everyone = moves.sum(["origin", "destination"]) / people.sum("origin")
    np.testing.assert_allclose(first.plotted("y", "", "dot"), everyone, atol=1e-4)
    one = page.view("Observed and fitted", Region="C", Destination="B")
    np.testing.assert_allclose(
        one.plotted("y", ""), fitted.loc[{"origin": "C", "destination": "B"}], atol=1e-4
    )
    observed = moves / people
    gaps = (abs(observed - fitted).sum("age") / observed.sum("age")).to_series().dropna()
    worst = f"at most by {gaps.max():.1%} ({' to '.join(gaps.idxmax())})"
    assert worst in page.section("answer")
    assert "out of 6 age profiles" in page.section("answer")


@pytest.mark.slow
def test_without_people_the_first_view_is_not_the_diagonal(command, flows):
    command("fit-schedule moves.csv --parameters 7 --report page.html")
    view = Report("page.html").view("Observed and fitted")
    expected = flows[0].sel(origin="A", destination="B")
    np.testing.assert_allclose(view.plotted("y", "", "dot"), expected, atol=1)


def test_a_census_s_unborn_are_no_misfit(command):
    rates = ms.schedule_rates(ms.STANDARD_SCHEDULE, AGES)
    ms.write_table((1e5 * rates).where(rates.age >= 5, 0), "moves.csv")
    ms.write_table(0 * rates + 1e5, "people.csv")
    command(LINE, "--parameters 7")
    answer = Report("page.html").section("answer")
    assert f"peaks at age {peak(20):.1f}" in answer
    assert "by 0.00% of their mean" in answer


@pytest.mark.slow
def test_counts_alone_are_not_called_rates(command):
    ms.write_table(1e4 * ms.schedule_rates(ms.STANDARD_SCHEDULE, AGES), "moves.csv")
    command("fit-schedule moves.csv --parameters 7 --report page.html")
    page = Report("page.html")
    assert "area" in page.view("Level and shape").grid[0]
    assert "Fitted values" in page.parts
    assert "Fitted rates" not in page.markup
