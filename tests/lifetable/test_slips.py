"""Slips that would give a plausible wrong expectancy, and the ways out that their messages name."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import multistate as ms
from multistate.lifetable.causes import as_causes

STATES, AGES = ["well", "ill", "dead"], [50, 51, 52]
WITH_DEAD = xr.DataArray(
    [[[0.7, 0.2, 0.1], [0.2, 0.7, 0.1], [0, 0, 0]]] * 3,
    {"age": AGES, "origin": STATES, "destination": STATES},
)
LIVING = WITH_DEAD.drop_sel(origin="dead", destination="dead")
DYING = xr.DataArray([0.01, 0.02, 0.05], {"age": [50, 60, 70]})
RATES = LIVING.isel(age=0, drop=True) / 10
YEARS = {"year": (1990, 2020)}
TWICE = xr.DataArray([1.0, 0.9], {"year": [1990, 2020]})
ROUTES = [
    lambda p: ms.life_table_from_probabilities(p, 1, method="midpoint"),
    lambda p: ms.expectancy_sensitivity(
        probabilities=p, interval=1, method="midpoint", start_state="ill"
    ),
    lambda p: ms.decompose_difference(
        probabilities=p * TWICE, interval=1, method="midpoint", start_state="ill", compare=YEARS
    ),
]


@pytest.mark.parametrize("route", ROUTES)
def test_a_dead_state_is_told(route):
    with pytest.warns(ms.AssumptionWarning, match="drop_sel.origin='dead', destination='dead'"):
        route(WITH_DEAD)
    with pytest.raises(ms.LabelError, match="drop_sel.destination='dead'") as caught:
        route(WITH_DEAD.drop_sel(origin="dead"))
    assert "a row in which" not in str(caught.value)


def test_midpoints_give_a_geometric_lifetime_by_every_route():
    table, slopes, parts = (route(LIVING) for route in ROUTES)
    found = table.life_expectancy.sel(age=50, origin="ill").sum(), slopes.expectancy, parts["first"]
    assert_allclose(found, 1 / 0.1 - 0.5)
    with pytest.raises(ms.MultistateError, match="is for `probabilities`"):
        ms.expectancy_sensitivity(None, DYING, method="midpoint")


@pytest.mark.parametrize("line", ["life-table", "explain-expectancy --start-state ill"])
def test_the_commands_name_the_label_to_drop(command, line):
    ms.write_table(WITH_DEAD.rename("probability"), "p.csv")
    line += " --probabilities p.csv --interval 1 --method midpoint"
    assert "--label dead=" in command(line).stderr
    told = command(line, "--label dead=")
    assert "9.50" in told.stdout
    assert "dead" not in told.stderr


def test_exact_ages_are_told_to_take_move(command):
    ms.write_table(LIVING.rename("probability"), "p.csv")
    line = "life-table --probabilities p.csv --interval 1"
    assert "If so, give --age-at move" in command(line).stderr
    assert "lacks those under 51 at the end" in command(line, "--age-at start").stdout


def test_sullivan_tells_what_it_ignores(command):
    pd.DataFrame({"age": [0, 20, 65], "mx": 0.05, "prevalence": 0.2}).to_csv("m.csv", index=False)
    line = "life-table --mortality m.csv --prevalence m.csv"
    told = command(line, "--between 20,65 --discount 0.03 --out t.csv")
    assert "ignore --between and --discount" in told.stderr
    assert "Time in state between ages 20 and 65, discounted at 0.03 a year" in told.stdout
    years = 16 * (1 - np.exp(-0.05 * 45))
    assert f"{years:.2f}" in command(line, "--select age=20..64 --out part.csv").stdout
    assert ms.read_table("part.csv", value="years_without")[0] == pytest.approx(years)


def test_prevalence_that_stops_early_is_told():
    table, share = ms.life_table(None, DYING), xr.DataArray([0.1, 0.2], {"age": [50, 60]})
    with pytest.warns(ms.AssumptionWarning, match="from age 60, is taken to hold"):
        ms.sullivan(table, share)
    ms.sullivan(table, share.assign_coords(age_width=("age", [10, np.inf])))
    ms.sullivan(table.sel(age=[50, 60]), share)


def test_a_total_among_the_causes_is_told():
    def split(name):
        shares = xr.DataArray([0.3, 0.7, 1], {"cause": ["total cancer", "other", name]})
        return ms.decompose_difference(None, DYING * TWICE * shares, compare=YEARS)

    for name in ("total", "All causes"):
        with pytest.raises(ms.LabelError, match=f"drop_sel.cause='{name}'"):
            split(name)
    with pytest.warns(ms.AssumptionWarning, match="'A00-Y89' is the sum"):
        split("A00-Y89")


def test_a_column_of_named_populations_is_offered_as_a_dimension(command):
    (DYING * TWICE.rename(year="population").assign_coords(population=["US", "UK"])).rename(
        "rate"
    ).to_dataframe().to_csv("m.csv")
    line = "explain-expectancy --mortality m.csv:rate --compare population=US,UK"
    assert "--column population=population" in command(line, status=2).stderr
    assert "UK less US" in command(line, "--column population=population").stdout


@pytest.mark.slow
def test_one_expectancy_on_dask():
    pytest.importorskip("dask")
    for call in (
        lambda m: ms.expectancy_sensitivity(RATES, m.sel(year=1990), start_state="well"),
        lambda m: ms.decompose_difference(RATES, m, start_state="well", compare=YEARS),
    ):
        xr.testing.assert_allclose(call((DYING * TWICE).chunk(1)).compute(), call(DYING * TWICE))


def test_a_tables_prevalence_is_a_start():
    with pytest.raises(ms.MultistateError, match=r"table\.prevalence"):
        ms.expectancy_sensitivity(RATES, DYING, start_distribution="stable")
    table = ms.life_table(RATES, DYING, start_distribution="stable")
    mix, years = table.prevalence.sel(age=50), table.population_life_expectancy
    slopes = ms.expectancy_sensitivity(RATES, DYING, start_distribution=mix, state="ill")
    assert_allclose(slopes.expectancy, years.sel(age=50, destination="ill"))
    again = ms.life_table(RATES, DYING, start_distribution=mix)
    assert_allclose(again.population_life_expectancy, years)


@pytest.mark.parametrize("name", ["start_distribution", "radix"])
def test_an_unknown_start_is_told(name):
    with pytest.warns(ms.MissingDataWarning, match="'ill'"):
        ms.life_table(RATES, DYING, **{name: xr.DataArray([1, np.nan], {"state": STATES[:2]})})


def test_two_equal_causes_are_not_taken_for_a_total_and_its_part():
    rates = xr.DataArray([[0.01, 0.02, 0.1]] * 2, {"cause": ["heart", "other"], "age": [0, 40, 80]})
    assert_allclose(as_causes(rates).sum("cause"), [0.02, 0.04, 0.2])


def test_a_sensitivity_names_the_open_group_in_which_no_one_dies():
    rates = xr.DataArray([[0, 0.1], [0.2, 0]], {"origin": ["A", "B"], "destination": ["A", "B"]})
    mortality = xr.DataArray([0.01, 0.02, 0], {"age": [0, 40, 80]})
    with pytest.raises(ms.MultistateError, match=r"open age group 80\+"):
        ms.expectancy_sensitivity(rates, mortality, start_state="A")
