import numpy as np
import openpyxl
import pytest
import xarray as xr

import multistate as ms
from tests.build import random_rates

RATES = random_rates(0, 3, year=[1990, 2000, 2020], age=[0, 20, 60])
MORTALITY = xr.DataArray([0.002, 0.004, 0.05], {"age": [0, 20, 60]})
LINE = "explain-expectancy --rates rates.csv --mortality mortality.csv --start-state A --state B"


@pytest.fixture
def explain(command):
    ms.write_table(RATES.rename("rates"), "rates.csv")
    ms.write_table(MORTALITY.rename("mortality"), "mortality.csv")
    return lambda more, **how: command(LINE, more, **how)


def test_the_parts_that_are_written_sum_to_the_tables_difference(explain):
    printed = explain("--compare year=2020,1990 --out parts.nc").stdout
    years = ms.life_table(RATES, MORTALITY).life_expectancy.sel(age=0, origin="A", destination="B")
    expected = float(years.sel(year=1990) - years.sel(year=2020))
    np.testing.assert_allclose(ms.read_table("parts.nc", value="from_moves").sum(), expected)
    assert f"{expected:.3f}"[:-1] in printed
    assert "lived in B from age 0 by those who start in A: 1990 less 2020" in printed


def test_mistakes_are_told_in_flags(explain):
    assert "Choose --compare from 1990" in explain("--compare year=1990,2021", status=2).stderr
    assert "--scheme has no effect" in explain("--scheme arriaga").stderr


def test_every_formatted_sheet_tells_of_a_selection(explain):
    explain("--select year=2000 --out slopes.xlsx")
    sheets = openpyxl.load_workbook("slopes.xlsx").worksheets
    note = "Only this part of the inputs is used: year=2000."
    told = [any(note in row for row in sheet.values) for sheet in sheets]
    assert told == [False, True, True, True]  # The first holds the data.
