import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, random_flows


def test_project_from_a_config_file(command, reference):
    folder = reference / "observed" / "yugoslavia"
    Path("job").mkdir()
    Path("job/moves.csv").write_bytes((folder / "moves.csv").read_bytes())
    files = "\n".join(
        f"{key} = '{folder / 'population.csv'}'" for key in ("population", "deaths", "births")
    )
    Path("job/run.toml").write_text(
        f"{files}\nmoves = 'moves.csv'\nstart = 1961\nsteps = 2\nmethod = 'linear'"
    )
    command("project --config job/run.toml --steps 8 --out result.csv --save-accounts accounts.csv")
    np.testing.assert_allclose(
        ms.read_table("result.csv").sel(year=2001, age=0), [81_001, 1_130_953], atol=0.5
    )
    assert ms.read_table("accounts.csv", value="births").sizes["year"] == 8
    Path("bad.toml").write_text("stepz = 2")
    assert "nearest: 'steps'" in command("project --config bad.toml", status=2).stderr


@pytest.mark.slow
def test_project_flows(command):
    flows = random_flows(0, 4, year=range(2000, 2008))
    ms.write_table(flows, "flows.csv")
    command(
        "project-flows flows.csv --year 2008,2009 --components O,D --trend linear --match O",
        "--total 500 --out out.csv",
    )
    expected = ms.project_flows(
        flows, [2008, 2009], components="O,D", trend="linear", match="O", total=500
    )
    assert_same(ms.read_table("out.csv"), expected)
    assert "hold" in command("project-flows flows.csv --backtest").stdout
    printed = command("project-flows flows.csv --year 2009 --level 0.8").stdout
    assert all(word in printed for word in ("intervals held", "lower", "--out writes"))
    held = float(ms.flow_uncertainty(flows, [2008], level=0.8).coverage)
    tested = command("project-flows flows.csv --backtest --level 0.8")
    assert f"80% intervals held {held:.0%}" in tested.stdout
    assert not tested.stderr


def test_counts_by_year_are_divided_by_their_own_population(command):
    us = ms.datasets.illustrative_us()
    people = us.population * xr.DataArray(1.03 ** np.arange(5), {"year": range(1985, 1990)})
    tables = {
        "people": people,
        "first": people.sel(year=1985, drop=True),
        "deaths": us.mortality * people,
    }
    for name, table in {**us, **tables}.items():
        ms.write_table(table.rename("count"), f"{name}.csv")
    line = "project --rates rates.csv --fertility fertility.csv --deaths deaths.csv --start 1985"
    line += " --steps 1 --out out.csv --population"
    expected = ms.project_population(
        us.population, us.rates, us.mortality, us.fertility, start=1985, steps=1
    ).population
    command(line, "people.csv")
    assert_same(ms.read_table("out.csv"), expected)
    advice = re.search(r"--select \S+\d", command(line, "first.csv", status=2).stderr)[0]
    command(line, "first.csv", advice)
    assert_same(ms.read_table("out.csv"), expected)
    told = command(line, "first.csv --select deaths:year=1987").stderr
    assert "--deaths is for 1987, and is divided by the population of 1985" in told
