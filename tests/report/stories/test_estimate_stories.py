"""What each family of `multistate estimate` prints and reports."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from multistate.report.pages.page import Page
from multistate.report.stories.estimate_story import Fitting, tell_margins
from tests.report.stories.flow_pages import AGES, MOVES, PLACES, SEXES, by_state, reporter


@pytest.fixture
def report(command, monkeypatch):
    return reporter(command, monkeypatch)


def test_flows_fitted_to_departures_and_arrivals(report):
    page, printed = report(
        "estimate --offset past.csv --departures out.csv --arrivals into.csv --whole",
        past=MOVES * SEXES,
        out=by_state([600, 1400, 2200]) * SEXES,
        into=by_state([1600, 1400, 1200]) * SEXES,
    )
    answer = page.section("answer")
    assert f"an estimated {2100 * 6:,} migrants" in answer
    assert "fitted to each region's departures and each region's arrivals" in answer
    assert "controlled rounding" in page.section("method")
    assert printed.count("Estimated flows") == 1
    assert_allclose(page.view("Estimated flows", Sex="M").column("B"), [400, 0, 2400])


def test_a_table_without_destinations(report):
    rows = by_state([100, 200, 500]).rename(state="origin")
    page, _ = report("estimate --margin rows.csv --margin ages.csv", rows=rows, ages=200 * AGES)
    assert "adds up to 800. The largest part is that of C: 500." in page.section("answer")
    assert "spread evenly" in page.section("method")


def test_a_failed_fit_is_in_the_answer():
    fit = xr.Dataset({"converged": SEXES == 1, "margin_error": 0.1 * (SEXES - 1)})
    tell_margins(page := Page(""), MOVES * SEXES, fit, Fitting(True, sides=["net"]))
    assert "failed in 1 of 2 tables, and misses a total by up to 10.0%" in page.sentences[-1]


def test_many_regions_print_as_their_largest_flows(command, report):
    names = [f"R{k:02}" for k in range(12)]
    sizes = xr.DataArray(np.arange(1, 13) * 780, {"origin": names})
    _, printed = report(
        "estimate --margin rows.csv --margin columns.csv",
        rows=sizes,
        columns=sizes.rename(origin="destination"),
    )
    # By independence; R11 to R11 is larger, but is no flow between regions.
    assert f"R11 to R10 {12 * 11 * 10:,}" in printed
    assert "R11 to R11" not in printed
    assert "R00" not in printed


def test_net_migration_by_survival(report):
    start = by_state([1000, 1000, 1000]) * xr.DataArray([1, 2], {"age": [0, 10]})
    gains = xr.DataArray([[400, -200, 0], [0, -600, 200]], {"age": [10, 20], "state": list("ABC")})
    page, _ = report(
        "estimate --start-population a.csv --end-population b.csv --interval 10 --survival 0.5",
        a=start * SEXES,
        b=(start.assign_coords(age=[10, 20]) / 2 + gains) * SEXES,
    )
    # The mean of the gain and of twice the gain, for three times as many people.
    scale, answer = 1.5 * 3, page.section("answer")
    assert "adds people to 2 of 3 regions and takes people from 1" in answer
    assert f"A gains most ({400 * scale:,.0f}), and B loses most ({800 * scale:,.0f})" in answer
    assert f"together it is a loss of {200 * scale:,.0f}" in answer
    assert f"is 20+ in B, by age at the second census, with a loss of {600 * scale:,.0f}" in answer
    assert "other countries is included" in page.section("method")
    bar = page.view("Net migration by age", Region="B", Sex="M").plotted("x", "10-19", "area")
    assert bar.min() == pytest.approx(-200 * 1.5 * 2, abs=5)


def test_census_ratios_do_not_claim_a_national_total(report):
    start = by_state([1000, 1000, 1000]) * AGES
    end = by_state([1200, 900, 900]) * AGES.assign_coords(age=[20, 40])
    line = "estimate --start-population a.csv --end-population b.csv --interval 20"
    page, _ = report(f"{line} --survival census", a=start, b=end)
    assert "A gains most (800)" in page.section("answer")
    assert "whole country's net migration as 0" in page.section("answer")
    assert "other countries" not in page.section("method")
    assert page.view("Net migration by age").caption == "Region: A"


def test_vital_statistics_of_one_place(report):
    page, _ = report(
        "estimate --start-population a.csv --end-population b.csv --births c.csv --deaths d.csv",
        a=1000 * SEXES,
        b=900 * SEXES,
        c=90 * SEXES,
        d=50 * SEXES,
    )
    assert f"is a loss of {3 * (100 + 90 - 50)}." in page.section("answer")


@pytest.mark.parametrize("more", ["", "--by-birthplace --whole"])
def test_flows_from_stocks(report, more):
    start = xr.DataArray(np.full((3, 3), 1000), PLACES)
    # Of those born in A, 300 leave it for B; of those born in B, 100 come home from C.
    end = start + np.array([[-300, 300, 0], [0, 100, -100], [0, 0, 0]])
    line = f"estimate --start-stocks a.csv --end-stocks b.csv --method minimum {more}"
    page, _ = report(line, a=start * SEXES, b=end * SEXES)
    answer = page.section("answer")
    assert "an estimated 1,200 migrants between 3 regions. " in answer
    assert "75.0% leave their birthplace, 25.0% return and 0.0% move on" in answer
    assert "No births or deaths were given" in page.section("method")
    assert "weighted mean" not in page.section("method")
    bar = page.view("Departures by kind", Sex="M").plotted("x", "C, back to it", "area")
    assert bar.max() == pytest.approx(200, abs=2)


def test_flows_from_two_reports(report):
    sent = MOVES * by_state([0.5, 0.8, 1.2]).rename(state="origin")
    line = "estimate --sent sent.csv --received got.csv --reference A --level 0.8"
    page, printed = report(line, sent=sent, got=MOVES)
    answer = page.section("answer")
    assert "an estimated 2,100 migrants" in answer
    assert "from 0.50 times the estimate (A, departures) to 1.20 times (C, departures)" in answer
    assert "80% limits" in printed
    assert_allclose(page.view("Factors").column("departures"), [0.5, 0.8, 1.2])
    flows = page.view("Each flow, with its 80%", Region="C")
    assert_allclose(flows.column("estimate"), [500, 600, 0])
    assert flows.grid[1][-1] == "both reports"
    assert "It rests on both reports; its 80% interval is" in answer
    assert "filled in" not in answer


def test_the_answer_says_what_is_filled_in(report):
    sizes = xr.DataArray([1, 2, 3, 4, 5], {"origin": [*"ABCDE"]})
    pull = xr.DataArray([10, 20, 30, 40, 90], {"destination": [*"ABCDE"]})
    flows = (10 * sizes * pull).where(sizes.origin != pull.destination, 0)
    sent, got = flows.where(sizes <= 3), flows.where(pull <= 30)
    line = "estimate --sent sent.csv --received got.csv --reference A --save-intervals i.nc"
    answer = report(line, sent=sent, got=got)[0].section("answer")
    # Neither D nor E reports, so 3,600 and 2,000 between them are the regression's.
    assert f"Of these, {5600 / float(flows.sum()):.1%} are in flows that neither end" in answer
    one = xr.load_dataset("i.nc").sel(origin="D", destination="E")
    assert f"filled in; its 95% interval is {one.lower:,.0f} to {one.upper:,.0f}." in answer
    assert "Largest flow: D to E, filled in" in answer
    assert f"E reports nothing, and {5600 / (9000 + 5000):.1%} of the moves to and from" in answer


def test_limits_are_not_added_over_the_sexes(report):
    line = "estimate --sent sent.csv --received got.csv --reference A"
    sent = (MOVES * SEXES).where((MOVES != 600) | (SEXES == 1))
    answer = report(line, sent=sent, got=MOVES * SEXES)[0].section("answer")
    assert "on both reports and the destination's report; a table below has the intervals" in answer


@pytest.mark.parametrize("starts", ["2010", "2005,2010"])
def test_flows_from_stocks_are_of_a_period(report, starts):
    moved = np.array([[-300, 300, 0], [0, 100, -100], [0, 0, 0]])
    stocks = 1000 + xr.DataArray(moved, PLACES) * xr.DataArray(
        [0, 2, 3], {"year": [2005, 2010, 2015]}
    )
    ends = ",".join(str(int(year) + 5) for year in starts.split(","))
    line = "estimate --start-stocks a.csv --end-stocks a.csv --method minimum --out flows.nc"
    picks = f"--select start-stocks:year={starts} --select end-stocks:year={ends}"
    page, printed = report(f"{line} {picks}", a=stocks)
    assert "400 migrants between 3 regions (2010 to 2015)" in page.section("answer")
    assert "2010 to 2015" in printed
    assert xr.load_dataset("flows.nc").year.max() == 2010


@pytest.mark.parametrize("dated", ["a", "b", "ab"])
def test_net_migration_is_of_a_period(report, dated):
    tables = {"a": by_state([100, 100, 100]), "b": by_state([150, 90, np.nan])}
    tables |= {x: tables[x].expand_dims(year=[{"a": 2011, "b": 2016}[x]]) for x in dated}
    line = "estimate --start-population a.csv --end-population b.csv --births c.csv --deaths c.csv"
    page, printed = report(f"{line} --interval 5", c=by_state([5, 5, 5]), **tables)
    assert "(2011 to 2016). Of those known, A gains most (50)" in page.section("answer")
    assert "Net migration, 2011 to 2016" in printed
