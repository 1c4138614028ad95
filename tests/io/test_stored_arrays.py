"""netCDF and Zarr: threads, Dask, dates, names and attributes."""

import subprocess
import sys
import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from multistate.io import netcdf
from tests.build import per_state, random_rates

RATES = random_rates(0, 3, draw=range(12)).rename("rates")
both = pytest.mark.parametrize("name", ["a.nc", "a.zarr"])

THREADS = """
import concurrent.futures, multistate as ms
rates = ms.read_table("a.nc")
def job(k):
    for _ in range(12):
        ms.write_table(ms.read_table("a.nc", chunks={"draw": 4} if k % 2 else None) + k, f"{k}.nc")
        assert ms.read_table(f"{k}.nc", chunks={"draw": 3}).equals(rates + k)
        assert ms.read_table(f"{k}.nc").equals(rates + k)
list(concurrent.futures.ThreadPoolExecutor(4).map(job, range(4)))
"""


@pytest.mark.slow
def test_netcdf_from_threads(tmp_path):
    ms.write_table(RATES, tmp_path / "a.nc")
    # In a process of its own, since the fault is a crash.
    subprocess.run([sys.executable, "-c", THREADS], cwd=tmp_path, check=True, timeout=300)


@both
def test_the_process_scheduler(tmp_path, name):
    ms.write_table(RATES, tmp_path / "in.nc")
    with dask.config.set(scheduler="processes", num_workers=1):
        ms.write_table(2 * ms.read_table(tmp_path / "in.nc", chunks={"draw": 6}), tmp_path / name)
    xr.testing.assert_equal(ms.read_table(tmp_path / name), 2 * RATES)


@both
def test_uneven_chunks_in_several_batches(tmp_path, monkeypatch, name):
    monkeypatch.setattr(netcdf, "BATCH_BYTES", 300)
    lazy = RATES.chunk(draw=(3, 5, 4), origin=(1, 2))
    data = xr.Dataset({"rates": lazy, "high": lazy.max("origin") > 0.02, "all": lazy.sum()})
    ms.write_table(data, tmp_path / name)
    for variable in data:
        xr.testing.assert_equal(ms.read_table(tmp_path / name, value=variable), data[variable])


@pytest.mark.parametrize("chunks", [None, {"draw": 2}])
def test_an_array_that_xarray_opened_lazily(tmp_path, chunks):
    ms.write_table(RATES, tmp_path / "a.nc")
    with xr.open_dataarray(tmp_path / "a.nc", chunks=chunks) as lazy:
        ms.write_table(lazy, tmp_path / "b.nc")
    xr.testing.assert_equal(ms.read_table(tmp_path / "b.nc"), RATES)


@both
def test_dates(tmp_path, name):
    yearly = per_state(np.eye(2), time=pd.to_datetime(["2020-07-01", "2021-07-01"]))
    ms.write_table(yearly, tmp_path / name)
    xr.testing.assert_equal(ms.read_table(tmp_path / name), per_state(np.eye(2), year=[2020, 2021]))
    monthly = per_state(np.eye(2), time=pd.to_datetime(["2020-07-01", "2020-08-01"]))
    for data in (monthly, monthly.isel(time=1), per_state([[1]], wait=pd.to_timedelta(["3D"]))):
        ms.write_table(data, tmp_path / name)
        xr.testing.assert_equal(ms.read_table(tmp_path / name), data)


@both
def test_names_that_cannot_be_stored(tmp_path, name):
    for data in (RATES.rename("moves/year"), RATES.rename(draw="a/b"), RATES.rename("..")):
        with pytest.raises(ms.MultistateError, match="cannot hold the name"):
            ms.write_table(data, tmp_path / name)
    assert not list(tmp_path.iterdir())


@both
def test_attributes_never_fail_a_write_or_change_a_number(tmp_path, name):
    attrs = {"none": None, "flag": True, "recipe": {"a": 1}, "n": np.int64(3), "scale_factor": 1e3}
    with pytest.warns(ms.MultistateWarning, match="scale_factor"):
        ms.write_table(RATES.assign_attrs(attrs), tmp_path / name)
    xr.testing.assert_equal(back := ms.read_table(tmp_path / name), RATES)
    assert (back.attrs["recipe"], back.attrs["n"]) == ("{'a': 1}", 3)


def test_zarr_is_consolidated_without_a_warning(tmp_path):
    with warnings.catch_warnings(action="error"):
        ms.write_table(RATES, tmp_path / "a.zarr")
        assert xr.open_zarr(tmp_path / "a.zarr", consolidated=True).rates.equals(RATES)


def test_a_lazy_array_does_not_read_a_newer_file(tmp_path):
    ms.write_table(RATES, path := tmp_path / "a.nc")
    lazy = ms.read_table(path, chunks={"draw": 5})
    ms.write_table(2 * lazy.isel(draw=[0]), path)
    xr.testing.assert_equal(ms.read_table(path), 2 * RATES.isel(draw=[0]))
    with pytest.raises(ms.ReadError, match="has changed"):
        lazy.compute()
