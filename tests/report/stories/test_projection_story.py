from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from multistate.report.pages.page import Page
from multistate.report.stories.projection_story import tell_projection
from tests.report.futures import GROWTH, future
from tests.report.reading_pages import Report


def told(result, level=0.95):
    tell_projection(page := Page(""), result, level)
    return Report(page.html())


def nation(growth, years):
    return 9000 * growth**years * (1 + 2 * 1.01**years + 3 * 1.01 ** (2 * years))


@pytest.fixture(scope="module")
def report():
    return told(future())


def test_the_answer_has_every_scenario_and_the_central_one_in_detail(report):
    answer = report.section("answer")
    assert "The population is 54,000 in 2020." in answer
    for name, growth in GROWTH.items():
        assert f"{nation(growth, 20):,.0f} in the “{name}” scenario" in answer
    assert "In the “medium” scenario" in answer
    assert f"from +0.0% (North) to {1.01**40 - 1:+.1%} (East)" in answer
    assert "from 33.3% to 33.3%" in answer


def test_one_chart_compares_the_scenarios_in_total_by_default(report):
    view, years = report.view("Population"), np.array([0, 10, 20])
    assert view.caption == "All regions · Both sexes"
    assert (view.axis_title("x"), view.axis_title("y")) == ("Year", "Persons")
    for name, growth in GROWTH.items():
        assert view.plotted("y", name) == pytest.approx(nation(growth, years), rel=1e-3)
        assert view.plotted("x", name) == pytest.approx(2020 + years, abs=0.01)


def test_each_view_is_of_its_own_region_sex_and_scenario(report):
    men = 2 * 2000 * (1.02 * 1.01) ** np.array([0, 10, 20])  # In each age group.
    chosen = {"Region": "South", "Sex": "M"}
    assert report.view("Population", **chosen).plotted("y", "high") == pytest.approx(3 * men, 1e-3)
    table = report.view("Population by year", **chosen)
    assert table.column("high") == pytest.approx(3 * men, abs=0.5)
    ages = report.view("Population by age", **chosen, Scenario="high")
    assert [row[0] for row in ages.grid] == ["age", "All ages", "0-14", "15-64", "65+"]
    assert ages.column("2040") == pytest.approx(men[2] * np.array([3, 1, 1, 1]), abs=0.5)
    accounts = report.view("Components", **chosen, Scenario="high")
    assert accounts.column("deaths") == pytest.approx(3 * men[:2] / 20, abs=0.5)
    change = report.view("Change from", Sex="F").plotted("x", "South, low", "dot")
    assert change == pytest.approx(100 * ((0.99 * 1.01) ** 20 - 1), abs=0.1)


def test_the_pyramid_is_per_year_of_age_with_a_sex_on_each_side(report):
    view = report.view("Ages in 2040", Region="North", Scenario="low")
    per_year = 0.99**20 * np.repeat([1000 / 15, 1000 / 50, 1000 / 50], 2)
    assert view.plotted("x", "F, 2040", "area")[1:-1] == pytest.approx(-per_year, abs=0.1)
    assert view.plotted("x", "M, 2040", "area")[1:-1] == pytest.approx(2 * per_year, abs=0.1)


def test_an_interval_is_that_of_the_total():
    base = future().sel(scenario="medium", drop=True)
    up = xr.DataArray(np.linspace(-0.2, 0.2, 41), dims="draw")
    # The North gains what the South loses, so that the nation is certain.
    shift = (
        xr.DataArray([1, -1, 0], {"state": base.state}) * up * base.population.sel(state="North")
    )
    report = told(base.assign(population=base.population + shift), 0.8)
    whole = f"{nation(1, 20):,.0f}"
    assert f"{whole} (80% interval: {whole} to {whole})" in report.section("answer")
    band = report.view("Population", Region="North").plotted("y", "", "band")
    ends = 9000 * (1 + np.quantile(up, [0.9, 0.1], method="median_unbiased"))
    assert band == pytest.approx(np.repeat(ends, 3), rel=1e-3)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x.sel(state="North", sex="F", drop=True), "is 3,000 in 2020"),
        (lambda x: x.sel(state=["North"], sex=["F"], scenario=["low"]), "from 3,000 in 2020"),
        (lambda x: x.reindex(sex=["F", "M", "T"], fill_value=0), "(sex F) is 18,000"),
        (lambda x: x.where(x.state != "East"), "is unknown in 2020"),
        (lambda x: 0 * x, "is 0 in 2020"),
    ],
)
def test_odd_results_are_told_truly(change, words):
    with np.errstate(all="ignore"):
        assert words in told(change(future())).section("answer")


def test_a_region_with_the_name_of_the_total_does_not_take_its_place():
    report = told(future(["North", "All regions"]))
    assert "The population is 27,000 in 2020" in report.section("answer")
    assert '<option value="(All regions)" selected>' in report.markup
    assert report.view("Population by year", Region="All regions").column("low")[0] == 18_000


def test_the_method_and_the_scenarios_are_told_as_they_were_run(command):
    us = ms.datasets.illustrative_us()
    names = ("population", "rates", "mortality", "fertility")
    for name in names:
        ms.write_table(us[name], f"{name}.csv")
    ms.write_table(us.population.expand_dims(year=[1990]), "seen.csv")
    Path("run.toml").write_text(
        "".join(f'{name} = "{name}.csv"\n' for name in names)
        + "start = 1985\nsteps = 1\n[scenario.low]\npaths.total_fertility = {1990 = 0.9}\n"
        + "[scenario.closed]\nno_migration = true\n"
    )
    line = "project --config run.toml --report page.html"
    command(line, "--constraints population=1990:220e6 --observed seen.csv --working-ages 20,70")
    report = Report("page.html")
    assert report.section("scenarios").endswith(
        "base The base inputs, with no trend of its own. low Total fertility is 0.9 in 1990. "
        "closed No migration."
    )
    assert "come from and go to (in “base” and “low”)." in report.section("method")
    assert "by constraint, population is 220 million in 1990" in report.section("method")
    assert "Holding the result to given totals adds 10." in report.section("answer")
    assert f"{220e6 / us.population.sum().item() - 1:.1%} above the observed" in (
        report.section("answer")
    )
    west = us.population.sel(state="West")
    ratio = 100 * west.sel(age=slice(70, None)).sum() / west.sel(age=slice(20, 65)).sum()
    shown = report.view("Median age", Region="West").column("old per 100")[0]
    assert shown == pytest.approx(ratio.item(), abs=0.005)
    assert "net migration from outside" not in report.markup
    command(line, "--scenario closed")
    assert "People move" not in Report("page.html").section("method")


@pytest.mark.slow
def test_51_regions_by_single_ages_fit_in_5_mb_with_every_view():
    regions = [f"Region {k}" for k in range(51)]
    report = told(future(regions, range(101), range(2020, 2051), noise=0.5))
    assert len(report.markup.encode()) < 5e6
    assert "To keep the page small" not in report.markup
