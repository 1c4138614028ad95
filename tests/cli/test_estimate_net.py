"""`multistate estimate` for net migration, and --whole."""

import contextlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import multistate as ms
from multistate.cli import main

FILES = {
    "start": "age,count\n0-9,1000\n10-19,900\n20+,2100\n",
    "end": "age,count\n0-9,800\n10-19,1100\n20+,2500\n",
    "rates": "age,mortality\n0-9,0.02\n10-19,0.02\n20+,0.02\n",
    "births": "sex,births\nF,850\n",
    "deaths": "sex,deaths\nF,500\n",
    "net": "state,net_migration\nA,-20\nB,20\n",
}
CENSUSES = "--start-population start.csv --end-population end.csv"


@pytest.fixture
def estimate(tmp_path):
    def run(line):
        result = CliRunner().invoke(main, f"estimate {line} --out out.csv", catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        return pd.read_csv("out.csv", comment="#")

    with contextlib.chdir(tmp_path):
        for name, text in FILES.items():
            Path(f"{name}.csv").write_text(text)
        yield run


def test_survival_from_mortality(estimate):
    net = estimate(f"{CENSUSES} --interval 10 --mortality rates.csv --no-children --whole")
    exact = np.array([1100, 2500]) - np.exp(-0.2) * np.array([1000, 3000])
    assert net.forward.tolist() == exact.round().tolist()


def test_vital_statistics(estimate):
    net = estimate(f"--method vital {CENSUSES} --births births.csv --deaths deaths.csv")
    assert net.net_migration.tolist() == [50]


def test_whole_flows_from_net_totals(estimate):
    counts = estimate("--net net.csv --total 100 --no-stayers --whole")["count"]
    assert counts.dtype.kind == "i"
    assert counts.tolist() == [0, 60, 40, 0]


def test_flows_from_stocks_in_whole_persons(command):
    places = {"origin": list("ABC"), "destination": list("ABC")}
    ms.write_table(xr.DataArray([[100, 10, 10], [20, 55, 25], [10, 40, 140]], places), "start.csv")
    ms.write_table(xr.DataArray([[70, 30, 20], [25, 60, 15], [10, 55, 125]], places), "end.csv")
    line = "estimate --start-stocks start.csv --end-stocks end.csv --out"
    command(line, "exact.csv")
    command(line, "whole.csv --whole")
    exact, whole = ms.read_table("exact.csv"), ms.read_table("whole.csv")
    assert (exact % 1 != 0).any()
    assert (whole % 1 == 0).all()
    for dims in ([], ["origin"], ["destination"]):
        assert (abs((whole - exact).sum(dims)) < 1).all()
