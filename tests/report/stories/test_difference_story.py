import re

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import random_rates
from tests.report.reading_pages import Report

LINE = "explain-expectancy --mortality m.nc --report page.html"
AGES = {"age": [0, 60]}


def years(young, old):
    """At birth, with constant death rates before and after 60."""
    return (1 - np.exp(-60 * young)) / young + np.exp(-60 * young) / old


def bar(view, label):
    ends = view.plotted("x", label, "area")
    return ends[1] - ends[0]


def test_the_slice_is_named_and_the_age_is_one_that_adds_to_the_difference(command):
    # Women gain at young ages, and lose nearly as much at old ones.
    rates = [[[0.004, 0.05], [0.002, 0.06]], [[0.006, 0.08], [0.006, 0.05]]]
    labels = {"sex": ["F", "M"], "year": [1990, 2020], **AGES}
    ms.write_table(xr.DataArray(rates, labels, name="mortality"), "m.nc")
    command(LINE, "--compare year=1990,2020")
    page, (women, men) = Report("page.html"), [[years(*x) for x in sex] for sex in rates]
    answer = page.section("answer")
    assert f"(sex F) are {women[0]:.2f} for 1990 and {women[1]:.2f} for 2020" in answer
    assert "adds most to it is 0-59" in answer
    assert f"to {men[1] - men[0]:.2f} (sex M)" in answer
    view = page.view("The difference by age", Sex="M")
    assert bar(view, "60+, Mortality") == pytest.approx(men[1] - men[0], abs=0.01)


def test_the_largest_source_has_the_sign_of_the_difference(command):
    rates = xr.DataArray(
        [[0.010, 0.010, 0.010], [0.007, 0.0071, 0.014]],
        {"year": [1990, 2020], "cause": ["a", "b", "c"]},
    ).expand_dims(age=[0])
    ms.write_table(rates.rename("mortality"), "m.nc")
    command(LINE, "--compare year=1990,2020")
    # With constant rates, each cause's part is its change over the product of the two totals.
    a, _, c = -np.diff(rates.values[0], axis=0)[0] / (0.03 * 0.0281)
    answer = Report("page.html").section("answer")
    assert f"direction is that of mortality from a ({a:+.2f} years)" in answer
    assert f"other way is that of mortality from c ({c:+.2f})" in answer


@pytest.mark.slow
def test_many_moves_and_ages_still_add_up(command):
    rates = random_rates(0, 6, year=[1990, 2020], age=range(40))
    ms.write_table(rates.rename("rates"), "r.nc")
    ms.write_table(xr.DataArray([0.002, 0.05], {"age": [0, 39]}, name="mortality"), "m.nc")
    command(LINE, "--rates r.nc --compare year=1990,2020 --start-state A --state B --out p.nc")
    page, parts = Report("page.html"), xr.load_dataset("p.nc")
    moves = parts.from_moves.sum("age").values.ravel()
    rest = moves[np.argsort(-abs(moves))[15:]].sum()
    drawn = bar(page.view("Where the difference"), "15 others together")
    assert drawn == pytest.approx(rest, abs=abs(moves).max() / 200)
    drawn = bar(page.view("The difference by age"), "5-9, Moves")
    expected = parts.by_age.sel(age=range(5, 10)).sum()
    assert drawn == pytest.approx(float(expected), abs=abs(parts.by_age.values).max() / 50)


@pytest.mark.parametrize(("flag", "rise"), [("--relative", 0.0002), ("", 0.0001)])
def test_sensitivity_is_the_derivative_of_one_over_the_rate(command, flag, rise):
    ms.write_table(xr.DataArray([0.02, 0.02], AGES, name="mortality"), "m.nc")
    command(LINE, flag)
    page = Report("page.html")
    assert "from age 0 are 50.00" in page.section("answer")
    assert f"by about {-rise / 0.02**2:.2f} years" in page.section("answer")
    old = bar(page.view("The effect of a rise"), "60+, Mortality")
    assert old == pytest.approx(-rise / 0.02**2 * np.exp(-1.2), rel=0.01)


def test_the_stated_change_is_near_the_true_one(command):
    ms.write_table(xr.DataArray([0.002, 0.05], AGES, name="mortality"), "m.nc")
    command(LINE)
    answer = Report("page.html").section("answer")
    rise, stated = map(float, re.search(r"rise of (\S+) in every .*? about (\S+)", answer).groups())
    assert stated == pytest.approx(years(0.002 + rise, 0.05 + rise) - years(0.002, 0.05), rel=0.02)


def test_ages_are_compared_per_year(command):
    ms.write_table(xr.DataArray([0.02] * 4, {"age": [0, 1, 5, 10]}, name="mortality"), "m.nc")
    command(LINE)
    page = Report("page.html")
    assert "below 10, mortality matters most at age 0 (" in page.section("answer")
    expected = -0.0001 / 0.02**2 * (np.exp(-0.02) - np.exp(-0.1)) / 4
    drawn = bar(page.view("Per year of age"), "1-4, Mortality")
    assert drawn == pytest.approx(expected, rel=0.01)


def test_a_rise_in_a_probability_is_not_divided_by_its_years(command):
    places = {"origin": ["A"], "destination": ["A"], "age": [0, 1, 5, 10]}
    staying = xr.DataArray([[[1, 1, 1, 0.5]]], places, name="probabilities")
    ms.write_table(staying, "p.nc")
    line = "explain-expectancy --probabilities p.nc --interval groups --method midpoint"
    command(line, "--to-age 10 --report page.html")
    # Those who die at 1-4 do so at 3, and lose 7 years.
    drawn = bar(Report("page.html").view("Per year of age"), "1-4, Mortality")
    assert drawn == pytest.approx(-0.0007, rel=0.01)


@pytest.mark.parametrize("more", ["", pytest.param("--chunks draw=3", marks=pytest.mark.slow)])
def test_draws_give_the_median_and_an_interval(command, more):
    later = np.linspace(0.01, 0.015, 5)
    rates = xr.DataArray([[0.02] * 5, later], {"year": [1990, 2020], "draw": range(5)})
    ms.write_table(rates.expand_dims(AGES).rename("mortality"), "m.nc")
    command(LINE, "--compare year=1990,2020", more)
    assert "+30.00 (95% interval +16.67 to +50.00)" in Report("page.html").section("answer")
