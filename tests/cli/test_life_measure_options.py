"""The further measures, from files."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.testing import assert_allclose

import multistate as ms


def test_sullivan_for_a_survey_of_adults(command):
    pd.DataFrame({"age": [0, 20, 60], "mortality": 0.05}).to_csv("m.csv", index=False)
    survey = pd.DataFrame({"age": [20], "prevalence": 0.25, "respondents": 300})
    survey.to_csv("s.csv", index=False)
    told = command(
        "life-table --mortality m.csv --prevalence s.csv --respondents s.csv --out t.csv"
    ).stdout
    assert "Sullivan's method, at age 20" in told
    table = pd.read_csv("t.csv", comment="#")
    assert_allclose(table.years_without, [np.nan, 15, 15])
    assert_allclose(table.years_with_se[1:], 0.5)


def test_discounted_years_of_a_stable_mix_at_midpoints(command):
    states = ["in", "out"]
    coords = {"age": [0, 1], "origin": states, "destination": states}
    ms.write_table(xr.DataArray([[[0.7, 0.2], [0.2, 0.7]]] * 2, coords), "p.csv")
    line = "life-table --probabilities p.csv --interval groups --method midpoint"
    told = command(
        line, "--start-distribution stable --between 0,1 --discount 0.1 --out t.nc"
    ).stdout
    assert "Population time in state between ages 0 and 1, discounted at 0.1 a year" in told
    half = (1 - np.exp(-0.05)) / 0.1
    found = xr.load_dataset("t.nc").population_time_in_state.sel(age=0)
    assert_allclose(found, half * (1 + 0.9 * np.exp(-0.05)) / 2)


def test_midpoints_need_probabilities(command):
    pd.DataFrame({"age": [0, 20], "mortality": 0.05}).to_csv("m.csv", index=False)
    told = command("life-table --mortality m.csv --method midpoint", status=2).stderr
    assert "--probabilities" in told
