import numpy as np
import pytest
import xarray as xr

import multistate as ms
from multistate.report.pages.page import Page
from multistate.report.stories.life_story import first_tables, tell_life_table
from tests.report.reading_pages import Report

AGES = np.arange(0, 50, 10)
DYING = xr.DataArray([0.02, 0.04], {"sex": ["F", "M"]}) * xr.DataArray(np.ones(5), {"age": AGES})


def table_of(regions):
    """People leave the first region for the last at 0.02 a year, and never return."""
    rates = xr.DataArray(np.zeros((len(regions),) * 2), {"origin": regions, "destination": regions})
    rates[0, -1] = 0.02
    return ms.life_table(rates, DYING)


def told(table):
    tell_life_table(page := Page(""), table)
    return Report(page.html())


def test_years_at_home_and_survivors_by_region_and_sex():
    report = told(table_of(["Hill", "Vale"]))
    assert "from 25.0 years (Hill, sex M) to 50.0 years (Hill, sex F)" in report.section("answer")
    assert "from 50.0% (Hill, sex F) to 100.0%" in report.section("answer")
    bars = report.view("Life expectancy at age 0: where", Sex="M")
    assert bars.plotted("x", "Hill, Hill", "area").max() == pytest.approx(1 / 0.06, abs=0.02)
    assert bars.plotted("x", "Hill, Vale", "area").max() == pytest.approx(25, abs=0.02)
    alive = report.view("Where those who start", Sex="M", Region="Hill")
    assert alive.plotted("y", "Hill", "area")[:5] == pytest.approx(
        100 * np.exp(-0.06 * AGES), abs=0.05
    )
    classic = report.view("Multistate life table", Sex="M", Region="Vale")
    assert classic.column("l(x)") == pytest.approx(np.exp(-0.04 * AGES), abs=1e-5)


def test_many_regions_are_drawn_as_home_and_outside():
    bars = told(table_of([f"R{k}" for k in range(12)])).view("Life expectancy at age 0: where")
    assert bars.plotted("x", "R0, At the origin", "area").max() == pytest.approx(25, 1e-3)
    assert bars.plotted("x", "R0, Elsewhere", "area").max() == pytest.approx(50, 1e-3)


def test_an_ordinary_table_has_a_line_for_each_sex():
    view = told(ms.life_table(None, DYING)).view("Survivors")
    assert view.plotted("y", "M") == pytest.approx(100 * np.exp(-0.04 * AGES), abs=0.05)
    assert view.plotted("x", "F") == pytest.approx(AGES, abs=0.02)


def test_a_closed_table_does_not_claim_a_whole_life():
    closed = DYING.sel(sex="F", drop=True).assign_coords(age_width=("age", [10] * 5))
    years = (1 - np.exp(-1)) / 0.02
    assert f"up to age 50 only is {years:.1f} years" in told(ms.life_table(None, closed)).section(
        "answer"
    )


def test_a_large_table_says_what_is_left_out():
    (classic, *_) = first_tables(table_of(["Hill", "Vale"]), 0.95, cells=1)
    assert len(classic.cells) == 5
    assert "1 of 2 sex labels" in classic.notes[-1]
