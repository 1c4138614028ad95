import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, matrix, per_state, random_rates
from tests.report.reading_pages import Report


@pytest.mark.parametrize(("method", "years"), [("linear", "64.90"), ("exponential", "64.86")])
def test_yugoslavia(command, reference, method, years):
    folder = reference / "observed" / "yugoslavia"
    people = folder / "population.csv"
    result = command(
        "life-table --moves", folder / "moves.csv", "--population", people, "--deaths", people,
        f"--method {method} --out table.csv",
    )  # fmt: skip
    assert years in result.stdout
    expected = pd.read_csv(
        reference / "expected" / "yugoslavia_life_table.csv", index_col=[0, 1, 2, 3]
    )
    for name, values in expected.loc[method].to_xarray().items():
        assert_same(ms.read_table("table.csv", value=name), values, atol=1e-8)


def test_from_a_census(command):
    ms.write_table(1000 * ms.to_probabilities(random_rates(0, 2, age=[0, 5]), 5), "census.csv")
    ms.write_table(per_state([[0.02] * 2] * 2, age=[0, 5]), "dying.csv")
    result = command(
        "life-table --transitions census.csv --interval 5 --mortality dying.csv", "--age-at move"
    )
    assert len(re.findall(r"^[AB] +50.00 ", result.stdout, re.M)) == 2
    result = command("life-table --transitions census.csv --mortality dying.csv", status=2)
    assert "--interval is needed" in result.stderr
    result = command(
        "life-table --transitions census.csv --interval 5 --mortality dying.csv", status=2
    )
    assert "--age-at is needed" in result.stderr


def test_demo(command):
    text = command("demo").stdout
    assert "illustrative" in text
    assert "Life expectancy" in text
    assert "Northeast" in text


def test_the_australian_census_as_issued(command, reference):
    folder = reference / "observed"
    census = folder / "as-issued" / "australia_census_2016.csv"
    vital = ["--deaths", folder / "australia" / "deaths_2011.csv"]
    vital += ["--population", folder / "australia" / "population.csv", "--out table.nc"]

    def years_at_home():
        years = ms.read_table("table.nc", value="life_expectancy")
        return round(years.sel(age=0, sex="F", origin="NT", destination="NT").item(), 1)

    line = ["life-table --transitions", census, "--interval 5 --age-at end", *vital]
    assert "--select year=2011" in command(*line, status=2).stderr
    result = command(*line, "--select year=2011")
    assert years_at_home() == 18.7
    assert not result.stderr
    assert "--youngest" in result.stdout

    line = ["convert", census, "--from transitions --interval 5 --to rates --out rates.csv"]
    assert "--age-at end" in command(*line).stderr
    command(*line, "--age-at end")
    command("life-table --rates rates.csv --select year=2011", *vital)
    assert years_at_home() == 18.7


@pytest.mark.parametrize("flag", ["--mortality", "--death-probabilities", "--survivors"])
def test_an_ordinary_table_is_the_published_one(command, reference, flag):
    path = reference / "observed" / "as-issued" / "hmd_fltper_5x1.txt"
    result = command("life-table", flag, path, "--separation", path, "--select year=1990",
                     "--out table.csv --report page.html")  # fmt: skip
    published = ms.read_table(path, value="ex").sel(year=1990, age=slice(85))
    years = ms.read_table("table.csv", value="life_expectancy")
    assert_same(years.sel(age=slice(85)), published, atol=0.02)
    assert "0.1 years low" not in result.stdout
    printed = Report("page.html").view("Life table").column("e(x)")
    assert printed[: published.size] == pytest.approx(published.values, abs=0.025)


def test_ordinary_tables_by_state_with_a_note_on_wide_groups(command):
    ms.write_table(per_state([[0.02, 0.04]] * 3, age=[0, 5, 10]), "dying.csv")
    result = command("life-table --mortality dying.csv --report page.html")
    assert re.search(r"A +50.00\nB +25.00", result.stdout)
    assert "--separation" in result.stdout
    assert not result.stderr


def test_probabilities_that_span_their_own_groups(command):
    alive = np.exp(-0.02 * np.array([1, 4, 5, 5]))[:, None, None]
    ms.write_table(matrix(alive * [[0.9, 0.1], [0.2, 0.8]], age=[0, 1, 5, 10]), "p.csv")
    line = "life-table --probabilities p.csv --out table.csv"
    assert "use --interval groups" in command(line, "--interval 5").stderr
    command(line, "--interval groups")
    years = ms.read_table("table.csv", value="life_expectancy").sum("destination")
    np.testing.assert_allclose(years, 50)


def test_infant_separation_by_sex_from_a_file(command):
    ms.write_table(xr.DataArray([0.1, 0.02], {"age": [0, 1]}), "dying.csv")
    ms.write_table(xr.DataArray([0.1, 0.3], {"sex": ["F", "M"]}), "a0.csv")
    command("life-table --mortality dying.csv --infant-separation a0.csv --out table.csv")
    dying = ms.read_table("table.csv", value="death_probability").sel(age=0)
    np.testing.assert_allclose(dying, [0.1 / 1.09, 0.1 / 1.07])  # q = m / (1 + (1 - a) m)
