"""The summaries of differences, flows, forecasts and life histories, against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import multistate as ms
from tests.report.test_summaries import STATES, Z, words
from tests.results import result_of

PAIRS = {"origin": STATES, "destination": STATES}


def test_sullivans_years_have_the_interval_of_a_proportion():
    table = ms.life_table(None, xr.DataArray([0.05], {"age": [0]}))
    ill, asked = (xr.DataArray([x], {"age": [0]}) for x in (0.2, 400))
    row = ms.summary(ms.sullivan(table, ill, respondents=asked)).to_frame().iloc[0]
    half = Z * 20 * math.sqrt(0.2 * 0.8 / 400)
    assert_allclose(row[["years with lower", "years with upper"]], [4 - half, 4 + half])
    assert_allclose(row["% without"], 80)


def test_a_difference_by_cause_for_each_sex():
    labels = {"year": [1, 2], "cause": ["x", "y"], "age": [0, 10]}
    rates = xr.DataArray([[[0.02] * 2, [0.03] * 2], [[0.02] * 2, [0.005] * 2]], labels)
    rates = rates * xr.DataArray([1, 2], {"sex": ["F", "M"]})
    result = ms.decompose_difference(None, rates, compare={"year": (1, 2)})
    summary = ms.summary(result)
    assert_allclose(summary.to_frame(), [[20, 40, 20, 20], [10, 20, 10, 10]])
    assert_allclose(summary.to_frame("by cause").loc["M", "total"], [10, 0, 10], atol=1e-9)
    assert list(summary.to_frame("by age").loc["F"].index) == ["total", "0-9", "10+"]
    assert "selected labels" not in str(summary)
    young = ms.summary(result.sel(age=[0]))
    assert "selected labels" in str(young)
    assert list(young.to_frame("by age").loc["F"].index) == ["0"]


def test_the_parts_of_a_multistate_difference_add_up_in_every_table():
    result = result_of("decompose_difference")
    summary, whole = ms.summary(result), float(result.second - result.first - result.from_start)
    assert_allclose(summary.to_frame("by age").loc["total", "together"], whole)
    assert_allclose(summary.to_frame("by state").values.sum(), whole)


def test_flows_from_stocks_have_totals_and_accounts():
    labels = {"birthplace": STATES, "state": STATES}
    start, end = (xr.DataArray(x, labels) for x in ([[100, 10], [20, 50]], [[70, 40], [15, 55]]))
    result = ms.flows_from_stocks(start, end, method="minimum")
    summary = ms.summary(result)
    assert_allclose(summary.to_frame(), [[35, 0, 35], [35, 0, 35], [0, 0, 0]], atol=1e-6)
    assert_allclose(summary.to_frame("moves").loc["a"], [35, 30, 5, 0], atol=1e-6)
    accounts = summary.to_frame("accounts")[["start", "departures", "stayers", "arrivals", "end"]]
    assert_allclose(accounts.loc[STATES], [[120, 35, 85, 0, 85], [60, 0, 60, 35, 95]], atol=1e-6)
    assert "birthplace a" not in words(ms.summary(result.sel(birthplace="a")))[0]


def test_a_reporting_factor_has_its_interval_on_the_log_scale():
    result = result_of("flows_from_reports")
    summary, one = ms.summary(result), result.sel(side="sender", state="South")
    row = summary.to_frame("factors").loc["sender", "South"]
    assert_allclose(row["factor upper"], one.factor * np.exp(Z * one.standard_error))
    assert summary.to_frame("limits").loc[("South", "West"), "source"] == "both"
    assert "In brackets, 95% limits." in words(summary)


def test_net_migration_is_added_over_ages():
    start = xr.DataArray([[100.0, 100, 100]], {"state": ["a"], "age": [0, 5, 10]})
    result = ms.estimate_net_migration(start, start + 10, 5, survival=0.5, children=False)
    # 110 less 50 survivors at 5-9, and 110 less 100 at 10 and over.
    frame = ms.summary(result).to_frame().loc["a"]
    assert frame["forward"].to_dict() == {"total": 70, "5-9": 60, "10+": 10}


def test_a_forecast_keeps_its_own_limits():
    flows = xr.DataArray([[0.0, 200], [100, 0]], PAIRS)
    forecast = xr.Dataset({"estimate": flows, "lower": flows / 2, "upper": 3 * flows})
    forecast = forecast.assign(coverage=0.75).assign_attrs(level=0.8)
    with pytest.warns(ms.MultistateWarning, match="own limits"):
        summary = ms.summary(forecast, level=0.5)
    assert summary.to_frame().values.tolist() == [[200, 100, 600], [100, 50, 300]]
    assert "In brackets, 80% prediction limits." in words(summary)


def test_an_array_of_rates_is_not_added_up():
    frame = ms.summary(xr.DataArray([[0, 0.02], [0.01, 0]], PAIRS)).to_frame()
    assert frame.to_dict() == {"a": {"a": 0, "b": 0.01}, "b": {"a": 0.02, "b": 0}}


def test_the_ages_of_life_histories_are_exact():
    lives = pd.DataFrame({"person": range(4), "start": 0.0, "stop": [1.0, 2, 3, 4]})
    lives = lives.assign(origin="a", destination="b")
    staying = ms.summary(ms.aalen_johansen(lives, [0, 2])).to_frame().loc["a", "probability"]
    assert staying.to_dict() == pytest.approx({"0": 1, "2": 0.5})
    rate = ms.summary(ms.nelson_aalen(lives, [0, 2])).to_frame().loc["a", "b", "2"]
    assert_allclose(rate["cumulative rate"], 1 / 4 + 1 / 3)


def test_a_stable_population_adds_up_to_a_hundred():
    shares = ms.summary(result_of("stable_population")).to_frame("distribution")
    assert_allclose([shares.iloc[0, 0], shares.iloc[1:, 1:].values.sum()], 100)


def test_a_projection_that_is_a_tenth_too_high():
    row = ms.summary(result_of("projection_errors")).to_frame().iloc[0]
    assert_allclose(row[["% error", "MAPE", "WAPE"]], 10)


def test_a_difference_names_its_tables_and_its_ages(tmp_path):
    rates = xr.DataArray([[0.02] * 3, [0.01] * 3], {"country": ["X", "Y"], "age": [0, 65, 85]})
    how = {"compare": {"country": ("X", "Y")}, "from_age": 65, "to_age": 85}
    ms.write_table(ms.decompose_difference(None, rates, **how), tmp_path / "parts.nc")
    result = xr.load_dataset(tmp_path / "parts.nc")
    summary = ms.summary(result)
    assert words(summary)[0] == "Years to be lived from age 65 to 85: Y (second) less X (first)"
    assert "Parts of Y less X, in the years to be lived from age 65 to 85" in str(summary["by age"])
    assert ms.summary(result.drop_attrs()).to_frame().equals(summary.to_frame())


def test_sensitivities_have_their_unit():
    rates = xr.DataArray([0.02, 0.02], {"age": [0, 60]})
    plain, relative = (ms.expectancy_sensitivity(None, rates, relative=x) for x in (False, True))
    assert "In years per unit: a rise of 0.0001 in a rate" in str(ms.summary(plain))
    assert words(ms.summary(relative))[0].startswith("Relative sensitivity")
    assert "In years: a rise of 1% in a rate" in str(ms.summary(relative))
    assert "may be relative or absolute" in str(ms.summary(relative.drop_attrs()))


def test_tabulated_episodes_have_totals():
    rows = [[1, "home", "away", 0, 22], [1, "away", "dead", 22, 30], [2, "home", "away", 0, 15]]
    lives = pd.DataFrame(rows, columns=["person", "origin", "destination", "start", "stop"])
    summary = ms.summary(ms.tabulate_episodes(lives, [0, 20], death="dead"))
    assert summary.to_frame().loc["home", "away"].to_dict() == {"total": 2, "0-19": 1, "20+": 1}
    assert summary.to_frame("person-years")["total"].tolist() == [45, 35, 10]
    assert summary.to_frame("deaths").loc["20+", "away"] == 1


def test_titles_say_what_the_numbers_are():
    years = xr.DataArray([8, 10, 12], dims="draw", name="life_expectancy")
    assert words(ms.summary(ms.summarize_draws(years)))[0] == "Mean of 3 draws of life expectancy"
    counts = xr.DataArray([[0, 2], [1, 0]], PAIRS, name="count")
    assert words(ms.summary(counts))[0] == "Counts by origin and destination"
