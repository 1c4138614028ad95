import numpy as np
import xarray as xr

import multistate as ms
from tests.build import assert_same, random_flows

US = ms.datasets.us_regions()


def test_describe(command):
    ms.write_table(US.sel(year=1985, drop=True), "flows.csv")
    text = command(
        "describe flows.csv --coding effect --model O,D --model symmetry --out parts.csv"
    ).stdout
    assert "34.318" in text
    assert "symmetry" in text
    assert round(ms.read_table("parts.csv", value="OD")[0, 2].item(), 4) == 0.5161
    assert "1.53" in command("describe flows.csv --what neutral").stdout


def test_estimate(command):
    now = US.sel(year=1985, drop=True)
    ms.write_table(US.sel(year=1975, drop=True), "past.csv")
    ms.write_table(now.sum("destination"), "rows.csv")
    ms.write_table(now.sum("origin"), "columns.csv")
    command("estimate --offset past.csv --margin rows.csv --margin columns.csv --out a.csv")
    command(
        "estimate --offset past.csv --start-population rows.csv --end-population columns.csv "
        "--out b.csv"
    )
    assert round(ms.read_table("a.csv")[0, 2].item()) == 1_464_622
    assert_same(ms.read_table("a.csv"), ms.read_table("b.csv"))
    assert (
        "Give either"
        in command("estimate --offset past.csv --start-population rows.csv", status=2).stderr
    )


def test_intensities_warn_of_a_population_of_other_ages(command):
    flows = random_flows(0, 2, age=[20, 40])
    people = xr.DataArray(np.full((2, 3), 1e4), {"state": flows.origin.values, "age": [0, 20, 40]})
    ms.write_table(flows, "flows.csv")
    ms.write_table(people, "people.csv")
    line = "describe flows.csv --population people.csv"
    assert "--population is for 0-19 to 40+" in command(line).stderr
    assert not command(line, "--select age=20..").stderr
