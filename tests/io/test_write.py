import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from tests.build import matrix

STATES = ["=SUM(A1)", "<script>", "NA", "01001", 'Côte, "x"', "-3"]
FORMATS = [(suffix, "tidy") for suffix in ("csv", "tsv", "xlsx", "parquet", "nc")]
FORMATS += [("csv", "matrix"), ("xlsx", "matrix")]


def awkward():
    values = np.random.default_rng(0).lognormal(0, 9, (2, 2, 2, 6, 6))
    table = matrix(values, STATES, sex=["M", "F"], wave=[2, 1], age=[0, 5])
    return table.assign_coords(age_width=("age", [5.0, 10.0]))


@pytest.mark.parametrize(("suffix", "layout"), FORMATS)
@pytest.mark.parametrize(
    "table", [awkward(), ms.datasets.us_regions(), matrix(np.eye(2), ["1", "2"])]
)
def test_each_format_reads_back_equal(tmp_path, suffix, layout, table):
    ms.write_table(table, tmp_path / f"table.{suffix}", layout=layout)
    xr.testing.assert_equal(ms.read_table(tmp_path / f"table.{suffix}"), table)
    assert [path.name for path in tmp_path.iterdir()] == [f"table.{suffix}"]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "nc"])
@pytest.mark.filterwarnings("ignore::multistate.MissingDataWarning")
def test_a_dataset_with_unknown_values(tmp_path, suffix):
    table = awkward().isel(sex=0, wave=0, drop=True)
    both = xr.Dataset({"a": table.where(table > 1), "b": table, "flag": table > 1})
    ms.write_table(both, tmp_path / f"both.{suffix}")
    for name in both:
        xr.testing.assert_equal(ms.read_table(tmp_path / f"both.{suffix}", value=name), both[name])


def test_a_formula_stays_text(tmp_path):
    for suffix in ("xlsx", "csv"):
        ms.write_table(awkward(), tmp_path / f"table.{suffix}", layout="matrix")
    sheet = openpyxl.load_workbook(tmp_path / "table.xlsx").active
    assert {cell.data_type for row in sheet for cell in row if cell.value == STATES[0]} == {"s"}
    assert ",=" not in (tmp_path / "table.csv").read_text(encoding="utf-8")


def test_a_failure_leaves_the_old_file_alone(tmp_path, monkeypatch):
    def fail_halfway(_, file, **__):
        file.write("half")
        raise OSError(28, "No space left on device")

    (path := tmp_path / "table.csv").write_text("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", fail_halfway)
    with pytest.raises(ms.MultistateError, match="No space left"):
        ms.write_table(awkward(), path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("table.csv", "old")]


@pytest.mark.parametrize(
    ("name", "message"), [("table.doc", "format"), ("absent/table.csv", "folder")]
)
def test_bad_paths(tmp_path, name, message):
    with pytest.raises(ms.MultistateError, match=message):
        ms.write_table(awkward(), tmp_path / name)
