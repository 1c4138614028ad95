"""Every reading option changes the result or is reported, and advice can be typed as it is."""

import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from multistate.io.read import read_with_unused
from multistate.io.read_options import option
from multistate.wording import for_command, for_python
from tests.build import matrix

FLOWS = matrix([[0, 1, 2], [3, 0, -999], [5, 6, 0]], ["NSW", "Vic.", "Other"]).rename("n")
FORMATS = ["csv", "xlsx", "parquet", "nc", "zarr"]


@pytest.fixture
def saved(tmp_path):
    def save(suffix, data=FLOWS):
        ms.write_table(data, path := tmp_path / f"flows.{suffix}")
        return path

    return save


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(
    ("name", "key", "value", "nearest"),
    [
        ("columns", "orgin", "origin", "origin"),
        ("labels", "Vic", "VIC", "Vic."),
        ("chunks", "origins", 1, "origin"),
    ],
)
def test_a_key_that_matches_nothing(saved, suffix, name, key, value, nearest):
    with pytest.warns(ms.MultistateWarning, match=f"'{key}' .nearest: '{nearest}'") as caught:
        ms.read_table(saved(suffix), **{name: {key: value}})
    assert len(caught) == 1
    assert read_with_unused(saved(suffix), **{name: {key: value}})[1] == {(name, key)}
    ms.read_table(saved(suffix), **{name: {nearest: value}})


@pytest.mark.parametrize(
    ("suffix", "unused"),
    [
        ("csv", "sheet"),
        ("xlsx", "encoding decimal dash"),
        ("parquet", "sheet encoding decimal dash"),
        ("nc", "sheet encoding decimal dash missing repeats total_rows"),
    ],
)
def test_options_that_a_format_has_no_use_for(saved, suffix, unused):
    options = {"sheet": 0, "encoding": "utf-8", "decimal": ".", "dash": np.nan, "missing": ["?"]}
    options |= {"repeats": "sum", "total_rows": "drop"}
    table, found = read_with_unused(saved(suffix), **options)
    assert found == {(name, None) for name in unused.split()}
    xr.testing.assert_equal(table, FLOWS)


@pytest.mark.parametrize("suffix", FORMATS)
def test_labels_marks_and_columns_work_in_every_format(saved, suffix):
    path = saved(suffix)
    table = ms.read_table(path, labels={"Vic.": "VIC", "Other": None})
    xr.testing.assert_equal(table, matrix([[0, 1], [3, 0]], ["NSW", "VIC"]))
    with pytest.raises(ms.ReadError, match="repeats='sum'"):
        ms.read_table(path, labels={"Other": "Vic."})
    table = ms.read_table(path, labels={"Other": "Vic."}, repeats="sum")
    xr.testing.assert_equal(table, matrix([[0, 3], [8, -993]], ["NSW", "Vic."]))
    with pytest.warns(ms.MissingDataWarning):
        xr.testing.assert_equal(ms.read_table(path, missing=["-999"]), FLOWS.where(FLOWS >= 0))
    turned = ms.read_table(path, columns={"origin": "destination", "destination": "origin"})
    assert turned.sel(origin="NSW", destination="Vic.") == 3


@pytest.mark.parametrize("suffix", ["csv", "nc"])
def test_numeric_labels_are_renamed_and_stay_numbers(saved, suffix):
    path = saved(suffix, xr.DataArray([1.0, 2, 3], {"year": [2010, 2011, 2012]}))
    table = ms.read_table(path, labels={2010: 2013, "2011": None})
    xr.testing.assert_equal(table, xr.DataArray([3, 1], {"year": [2012, 2013]}))


def test_a_column_without_a_name_can_be_given_one():
    rows = pd.DataFrame({"": list("aabb"), "age": [0, 5, 0, 5], "n": [1, 2, 3, 4]})
    with pytest.raises(ms.ReadError, match="columns={'': 'state'}"):
        ms.read_table(rows)
    assert ms.read_table(rows, columns={"": "state"}).sel(state="b", age=0) == 3


def test_advice_in_both_wordings():
    advice = option("labels", {"Vic.": "VIC", "Not stated": None})
    assert for_python(advice) == "`labels={'Vic.': 'VIC', 'Not stated': None}`"
    assert shlex.split(for_command(advice)) == ["--label", "Vic.=VIC", "--label", "Not stated="]
    assert for_command(option("value")) == "FILE:COLUMN"
    assert for_command(option("total_rows", "drop")) == "--total-rows drop"
