from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from multistate.ages.calendar_years import has_parts_of_years


def ones(starts):
    return xr.DataArray(np.ones(len(starts)), {"year": starts})


@pytest.mark.parametrize("periods", [4, 12])
def test_periods_add_up_in_any_order(periods):
    starts = np.round(1990 + np.arange(2 * periods) / periods, 3)[::-1]
    years = ms.regroup_counts(ones(starts), annual=True)
    assert years.to_series().to_dict() == {1990: periods, 1991: periods}


@pytest.mark.parametrize(("step", "sums"), [("D", [365, 366]), ("ME", [12, 12]), ("QE", [4, 4])])
def test_dates_add_up(step, sums):
    rows = pd.DataFrame({"year": pd.date_range("2019-01-01", "2020-12-31", freq=step), "n": 1})
    assert ms.regroup_counts(ms.read_table(rows), annual=True).values.tolist() == sums


def test_an_incomplete_year_is_unknown():
    with pytest.warns(ms.MissingDataWarning, match="1991 has 2 of 4"):
        years = ms.regroup_counts(ones(1990 + np.arange(6) / 4), annual=True)
    np.testing.assert_array_equal(years, [4, np.nan])


def test_what_may_not_be_whole_years_is_told():
    with pytest.warns(ms.AssumptionWarning, match="6 months"):
        assert ms.regroup_counts(ones([1990, 1990.5]), annual=True) == 2
    with pytest.warns(ms.MultistateWarning, match="`annual` has no effect"):
        ms.regroup_counts(ones([1990, 1991]), annual=True)
    with pytest.raises(ms.LabelError, match="do not make up"):
        ms.regroup_counts(ones([1990.5, 1991.5]), annual=True)


@pytest.mark.parametrize(
    "people",
    [
        "state,1990\nA,1000\nB,500",
        "state,1990Q1,1990Q2,1990Q3,1990Q4\nA,970,990,1010,1030\nB,500,500,500,500",
    ],
)
def test_annual_rates_from_quarterly_moves(command, people):
    Path("moves.csv").write_text("from,to,1990Q1,1990Q2,1990Q3,1990Q4\nA,B,1,2,3,4\nB,A,5,5,5,5")
    Path("people.csv").write_text(people)
    line = "convert moves.csv --from moves --to rates --population people.csv --out rates.csv"
    assert "--annual" in command(line, status=0 if "Q" in people else 2).stderr
    command(line, "--annual")
    np.testing.assert_allclose(ms.read_table("rates.csv").squeeze(), [[0, 0.01], [0.04, 0]])


def test_parts_of_years_are_periods_that_start_in_one_calendar_year():
    def starting(*years):
        return has_parts_of_years(xr.DataArray(np.ones(len(years)), {"year": list(years)}))

    assert starting(2000.0, 2000 + 11 / 12)
    assert not starting(2000 + 11 / 12, 2001.0)
    assert not has_parts_of_years(xr.DataArray([1.0], {"age": [0]}))
