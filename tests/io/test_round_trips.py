"""Whatever is written reads back as it was, and stays a plain table for other programs."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from multistate.errors import MissingDataWarning
from multistate.io import rehearsal
from multistate.relay import muted
from tests.build import matrix, per_state
from tests.results import CALLS, result_of

TABLES = ["csv", "xlsx", "parquet"]
FORMATS = [*TABLES, "nc"]


def assert_reads_back(data, path, layout="tidy"):
    ms.write_table(data, path, layout=layout)
    for name, array in data.items() if isinstance(data, xr.Dataset) else [(None, data)]:
        with muted(MissingDataWarning):
            back = ms.read_table(path, value=name)
        assert set(back.dims) == set(array.dims), name
        assert (back.dtype == bool) == (array.dtype == bool), name
        xr.testing.assert_equal(back.transpose(*array.dims), array)


def result(name):
    with warnings.catch_warnings(action="ignore", category=ms.MultistateWarning):
        data = result_of(name)
    return data.drop_vars([name for name, coord in data.coords.items() if not coord.dims])


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.slow
def test_every_result(tmp_path, name):
    data = result(name)
    for suffix in FORMATS:
        assert_reads_back(data, tmp_path / f"a.{suffix}")
    if isinstance(data, xr.DataArray) and {"origin", "destination"} <= set(data.dims):
        assert_reads_back(data, tmp_path / "a.tsv", "matrix")
    else:
        assert_reads_back(data, tmp_path / "a.zarr")


def along(**labels):
    shape = [len(values) for values in labels.values()]
    return xr.DataArray(np.arange(1.0, 1 + np.prod(shape)).reshape(shape), labels)


ODD = {
    "a total that adds up": along(group=["a", "b", "Total"]),
    "states like totals": matrix(np.arange(9).reshape(3, 3), ["All", "Sum", "Same state"]),
    "both sexes": along(sex=["F", "M", "Both"], state=["a", "b"]),
    "numbers as text": along(wave=["1", "2"], code=["01", "1", "1.0"]),
    "numbers first": along(id=[1, 2, 3], state=["a"]),
    "a dimension named like a value": along(state=["a", "b"], n=[0.5, 1.5]),
    "one label": along(state=["a", "b"], variant=["high"]),
    "two spellings": along(state=["Wien", "wien", " Wien ", "Source: x", "# 1", "'=1"]),
    "terms": along(term=["origin", "age", "-1", 'C(x, "a")[T.b]']),
    "booleans as labels": along(migrant=[False, True], state=["a", "b"]),
    "dates": along(time=pd.to_datetime(["2020-01-01", "2020-02-01"]), state=["a", "b"]),
    "odd ages": along(age=[-5, -0.5, 1e-5, 0.25, 200]),
    "odd years": along(year=[-1, 0, 2011.5]),
    "closed ages": along(age=[0, 5]).assign_coords(age_width=("age", [5, np.inf])),
    "some origins": along(origin=["a"], destination=["a", "b", "c"]),
    "other destinations": along(origin=["a", "b"], destination=["x, y", "z"], wave=[1, 2]),
    "unknown and infinite": per_state([np.nan, np.inf, -np.inf]),
    "all unknown": per_state([np.nan, np.nan]),
    "booleans": matrix(np.eye(2)) > 0,
    "text": xr.DataArray(["x", "=y"], {"state": ["a", "b"]}),
    "one number": xr.DataArray(2.5),
    "variables named like labels": xr.Dataset(
        {name: matrix(np.eye(2) + k) for k, name in enumerate(["stayers", "period"])}
    ),
    "variables named like sexes": xr.Dataset({"f": per_state([1, 2]), "m": per_state([3, 4])}),
    "a constant variable": xr.Dataset({"deaths": per_state([5, 5]), "births": per_state([3, 4])}),
    "every shape": xr.Dataset(
        {
            "flows": matrix(np.ones((2, 2, 2)), age=[-5, 0]),
            "unknown": per_state([np.nan, np.nan]),
            "open": along(age=[-5, 0]) > 1,
            "note": "a, b",
            "steps": 3,
        },
        {"age_width": ("age", [5.0, 5.0])},
    ),
}


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("name", ODD)
@pytest.mark.parametrize("most", [0, rehearsal.MOST_TRIED])
def test_odd_labels_and_values(tmp_path, monkeypatch, name, suffix, most):
    monkeypatch.setattr(rehearsal, "MOST_TRIED", most)
    assert_reads_back(data := ODD[name], tmp_path / f"a.{suffix}")
    if isinstance(data, xr.DataArray) and "destination" in data.dims:
        assert_reads_back(data, tmp_path / f"a.{suffix}", "matrix")


@pytest.mark.parametrize("suffix", TABLES)
def test_other_programs_get_the_same_columns_and_right_sums(tmp_path, suffix):
    projection = result("project_population")
    ms.write_table(projection, path := tmp_path / f"a.{suffix}")
    rows = {"csv": pd.read_csv, "xlsx": pd.read_excel, "parquet": pd.read_parquet}[suffix](path)
    assert list(rows) == ["year", "state", "age", *projection]
    for name, array in projection.items():
        assert rows[name].sum() == pytest.approx(float(array.sum()))
    with muted(MissingDataWarning):
        xr.testing.assert_allclose(ms.read_table(rows, value="births"), projection.births)


def test_the_text_of_plain_and_marked_tables(tmp_path):
    def text(data):
        ms.write_table(data, tmp_path / "a.csv")
        return (tmp_path / "a.csv").read_text().splitlines()

    assert text(per_state([1, 2])) == ["state,value", "A,1.0", "B,2.0"]
    assert text(per_state([0.1]).astype("float32")) == ["state,value", "A,0.1"]
    both = xr.Dataset({"people": along(state=["A"], age=[0, 5]), "births": per_state([7])})
    assert text(both) == ["state,age,people,births", "A,0,1.0,", "A,5,2.0,", "A,,,7.0"]
    assert text(along(group=["a", "Total"])) == ['"group",value', '"a",1.0', '"Total",2.0']


def test_a_total_added_to_a_marked_table_is_a_total(tmp_path):
    ms.write_table(along(wave=["1", "2"]), path := tmp_path / "a.csv")
    path.write_text(path.read_text() + "Total,3\n")
    assert ms.read_table(path, columns={"wave": "wave"}).sum() == 3


def test_a_label_left_by_sel_is_kept_or_reported(tmp_path):
    data = along(year=[2011], sex=["F"], state=["a", "b"]).sel(year=2011, sex="F")
    for suffix in ("xlsx", "parquet", "nc", "zarr"):
        assert_reads_back(data, tmp_path / f"a.{suffix}")
    with pytest.warns(ms.MultistateWarning, match="year=2011, sex='F'.*expand_dims"):
        ms.write_table(data, tmp_path / "a.csv")
    assert_reads_back(data.expand_dims(["year", "sex"]), tmp_path / "a.csv")


@pytest.mark.parametrize("labels", [["a", "a"], ["a", ""]])
def test_labels_that_cannot_read_back_are_reported(tmp_path, labels):
    with pytest.warns(ms.MultistateWarning, match="may not read back"):
        ms.write_table(along(state=labels), tmp_path / "a.csv")


def test_a_model_serves_from_csv(tmp_path):
    ms.write_table(model := result("fit_repeat_migration"), tmp_path / "a.csv")
    back = xr.Dataset({name: ms.read_table(tmp_path / "a.csv", value=name) for name in model})
    rates = ms.to_rates(result("probabilities_from_counts"), 5, model=back)
    xr.testing.assert_allclose(rates.reset_coords(drop=True), model.rates)
