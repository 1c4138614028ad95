import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.panel.gompertz_lives import simulated
from tests.report.reading_pages import Report

LINE = "fit-panel s.csv --transitions all --death dead --report page.html --out e.nc"


def test_years_and_the_hazard_ratio_are_those_of_deaths_over_time(command):
    # Forty of each sex are seen at 60 and 61. Women die 20 years on, and men 5.
    rows = [
        (f"{sex}{k}", sex, age, state)
        for sex, lived in (("F", 20), ("M", 5))
        for k in range(40)
        for age, state in ((60, "alive"), (61, "alive"), (60 + lived, "dead"))
    ]
    pd.DataFrame(rows, columns=["person", "sex", "age", "state"]).to_csv("s.csv", index=False)
    command(LINE, "--formula sex --draws 0 --level 0.9")
    page = Report("page.html")
    low, high = 4 * np.exp(np.array([-1, 1]) * 1.644854 * (2 / 40) ** 0.5)
    for said in (
        "From age 60, people of the profile sex=F can expect 20.0 years.",
        "sex=M can expect 5.0 years.",
        f"alive to dead is 4.00 times as high for sex M against F (90% interval {low:.2f} to "
        f"{high:.2f}",
        "240 records of 80 persons",
    ):
        assert said in page.section("answer")
    men = page.view("How the years").plotted("x", "sex=M, alive", "area")
    np.testing.assert_allclose(men[:2], [0, 5], atol=0.02)
    assert "percentiles" not in page.section("method")


@pytest.mark.slow
def test_charts_and_tables_hold_what_is_written(command):
    simulated(300, 1).to_csv("s.csv", index=False)
    command(LINE, "--from-age 65 --to-age 85 --draws 20 --save-prevalence p.nc")
    page, years = Report("page.html"), xr.load_dataset("e.nc")
    everyone = years.sel(origin="population", destination="total")
    said = "{estimate:.1f} years (95% interval {lower:.1f} to {upper:.1f})"
    assert said.format(**{k: float(x) for k, x in everyone.items()}) in page.section("answer")
    ill = years.sel(origin="ill", destination="well")
    view = page.view("The years in each state, with", **{"Starting in": "ill"})
    np.testing.assert_allclose(
        view.plotted("x", "well", "limits"), [ill.lower, ill.upper], atol=0.02
    )
    check, view = xr.load_dataset("p.nc").sel(state="ill"), page.view("Check of the fit: the")
    np.testing.assert_allclose(view.plotted("y", "ill"), check.expected_prevalence, atol=1e-3)
    np.testing.assert_allclose(
        view.plotted("y", "ill", "dot"), check.observed_prevalence, atol=1e-3
    )


@pytest.mark.slow
def test_without_a_starting_mix_the_answer_names_its_state(command):
    simulated(150, 1).to_csv("s.csv", index=False)
    command(LINE, "--formula 1 --from-age 20 --draws 0")
    years = xr.load_dataset("e.nc").estimate.isel(origin=0)
    said = f"start in {years.origin.item()} can expect {float(years.sel(destination='total')):.1f}"
    assert said in Report("page.html").section("answer")


def test_a_panel_without_age_or_death_is_told_in_its_own_terms(command):
    # One in five falls ill each year, and two are seen again much later.
    rows = [
        (k, "FM"[k % 2], time, "ill" if k % 5 < time else "well")
        for k in range(50)
        for time in (0, 1, 2, 3, *[11] * (k < 2))
    ]
    pd.DataFrame(rows, columns=["person", "sex", "wave", "state"]).to_csv("s.csv", index=False)
    printed = command(
        "fit-panel s.csv --time wave --transitions well:ill --formula sex+wave --step 0 --cuts 2",
        "--to-age 4 --start-window 0 --draws 0 --report page.html --out e.nc",
    ).stdout
    page = Report("page.html")
    years = xr.load_dataset("e.nc").estimate.sel(origin="population", profile="sex=F")
    assert all(
        f"{float(years.sel(destination=x)):.1f} " in page.section("answer") for x in ("well", "ill")
    )
    assert "4.0 years" not in page.section("answer")
    assert page.view("Check of the fit: shares").grid[1][0] == "0 to <10"
    assert page.view("Check of the fit: shares").grid[0][0].lower() == "wave"
    assert "at wave 0 to &lt;10, with 150 records" in page.markup
    assert "from wave 2 on, against before 2" in printed
    assert "Reference category: F for sex." in printed
    assert "the rates keep the wave of the earlier one" in page.section("method")
