"""What the labels of a dimension mean, taken together."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from tests.io.advice import advised


def read(dim, labels, /, **options):
    return ms.read_table(pd.DataFrame({dim: labels, "count": 1}), **options)


@pytest.mark.parametrize(
    ("labels", "years"),
    [
        ("1990. 1/4|1990. 2/4", [1990, 1990.25]),
        ("1946-01|1946-04|1947-01", [1946, 1946.25, 1947]),
        ("2000-01|2000-02|2000-03", [2000, 2000 + 1 / 12, 2000 + 2 / 12]),
        ("2020-01-01|2020-07-01", [2020, 2020.5]),
        ("01/01/2020|04/01/2020|07/01/2020", [2020, 2020.25, 2020.5]),
        ("01/01/2020|01/04/2020|01/07/2020", [2020, 2020.25, 2020.5]),
        ("2019Q3|2020Q3", [2019.5, 2020.5]),
        ("31.12.2019|31.12.2020", [2019, 2020]),
        ("2019-02-28|2020-02-28", [2019, 2020]),
        ("2000-01|2001-02|2002-03", [2000, 2001, 2002]),
        ("2000-05|2005-10", [2000, 2005]),
        ("2020-07|2021-07", [2020, 2021]),
    ],
)
def test_periods(labels, years):
    assert read("year", labels.split("|")).year.values.tolist() == years


@pytest.mark.parametrize(
    ("labels", "message"),
    [("2000-05|2000-10", "same year"), ("02/03/2020|04/05/2020", "day or the month")],
)
def test_periods_that_could_be_two_things(labels, message):
    with pytest.raises(ms.ReadError, match=message):
        read("year", labels.split("|"))


def test_one_month_in_each_year_keeps_its_years_and_warns():
    with pytest.warns(ms.AssumptionWarning, match="2019M12"):
        assert read("year", ["2019-12", "2020-01"]).year.values.tolist() == [2019, 2020]
    table = read("year", ["2019-12", "2020-01"], labels=lambda x: x.replace("-", "M"))
    assert table.year.values.tolist() == [2019 + 11 / 12, 2020]


def test_a_year_among_its_quarters():
    labels = ["1990", "1990Q1", "1990Q2", "1990Q3", "1990Q4"]
    with pytest.raises(ms.ReadError, match="aggregates='drop'"):
        read("year", labels)
    assert read("year", labels, aggregates="drop").sum() == 4


@pytest.mark.parametrize(
    ("labels", "ages"),
    [
        ("12-|13|14+", [12, 13, 14]),
        ("0-84|85-", [0, 85]),
        ("18-55|O55|U18", [0, 18, 56]),
        ("83|84|más de 84", [83, 84, 85]),
        ("0 tot 5 jaar|5 tot 10 jaar|10 jaar of ouder", [0, 5, 10]),
        ("unter 1 Jahr|1-Jährige|2 Jahre und mehr", [0, 1, 2]),
        ("Less than 18 years|From 18 to 34 years|35 years or over", [0, 18, 35]),
    ],
)
def test_ages(labels, ages):
    table = read("age", labels.split("|"))
    assert table.age.values.tolist() == ages
    assert "age_width" not in table.coords


UNKNOWNS = pd.DataFrame(
    {"sex": ["M", "M", "Unknown", "Unknown"], "age": ["0+", "Unknown"] * 2, "n": [8, 4, 2, 1]}
)


def test_labels_for_one_dimension():
    with pytest.raises(ms.ReadError, match="labels={'age': {'Unknown': None}}"):
        ms.read_table(UNKNOWNS)
    assert ms.read_table(UNKNOWNS, labels={"age": {"Unknown": None}}).sum() == 10
    table = ms.read_table(UNKNOWNS, labels={"age": {"Unknown": None}, "sex": str.lower})
    assert table.sex.values.tolist() == ["m", "unknown"]
    with pytest.warns(ms.MultistateWarning, match="age and sex"):
        assert ms.read_table(UNKNOWNS, labels={"Unknown": None}).sum() == 8
    with pytest.warns(ms.MultistateWarning, match="no label 'sex:F'"):
        ms.read_table(UNKNOWNS, labels={"age": {"Unknown": None}, "sex": {"F": "W"}})


def test_label_for_one_dimension_on_the_command_line(command):
    rows = "from,to,age,n|A,?,0+,5|?,A,0+,7|A,?,?,1|?,A,?,1"
    Path("moves.csv").write_text(rows.replace("|", "\n"))
    line = "describe moves.csv --what totals --out out.csv"
    assert "--label 'age:?='" in command(line, status=2).stderr
    command(line, "--label age:?= --label state:?=B")
    np.testing.assert_array_equal(pd.read_csv("out.csv").set_index("state").loc["B", "arrivals"], 5)


@pytest.mark.parametrize(
    "pair",
    [
        ("Eastern Highlands", "Western Highlands"),
        ("North Lanarkshire", "South Lanarkshire"),
        ("Region II", "Region III"),
        ("Iceland", "Ireland"),
    ],
)
def test_namesakes_are_no_misspellings(pair):
    rows = pd.DataFrame({"origin": pair, "destination": ["Arden", "Brill"], "n": [40, 70]})
    with pytest.warns(ms.MultistateWarning, match="no origin"):
        assert ms.read_table(rows).sizes["origin"] == 4


def test_names_that_stand_side_by_side_are_two_places():
    towns = pd.DataFrame({"state": ["Habo", "Håbo"], "2020": [12, 22], "2021": [13, 23]})
    assert ms.read_table(towns).sizes["state"] == 2
    rows = pd.DataFrame({"origin": ["Hamilton", "Hamelton"], "destination": "Ayr", "n": [4, 7]})
    assert ms.read_table(rows).sizes["origin"] == 3
    with pytest.raises(ms.ReadError, match="another spelling"):
        ms.read_table(rows.assign(destination=["Ayr", "Oban"]))


@pytest.mark.parametrize("periods", [["1990Q1", "1991Q1"], ["1990-01", "1990-07"]])
def test_periods_that_were_written_as_text_come_back_so(tmp_path, periods):
    ms.write_table(xr.DataArray([1.0, 2.0], {"year": periods}), path := tmp_path / "table.csv")
    assert ms.read_table(path).year.values.tolist() == periods


@pytest.mark.parametrize(
    ("labels", "years"),
    [
        ("202010|202101", [2020.75, 2021]),
        ("20201|20202", [2020, 2020.25]),
        ("20191231|20201231", [2019, 2020]),
        ("201011|201112|201213", [2010, 2011, 2012]),
        ("YE Jun 2021|Year ending June 2022", [2020.5, 2021.5]),
        ("2021 (r)|2022p|2023*|2024 [YR2024]", [2021, 2022, 2023, 2024]),
        ("2023Q1|2023Q2 (p)", [2023, 2023.25]),
        ("2010-2015|2015-2020|2020|2021", [2010, 2015, 2020, 2021]),
    ],
)
def test_periods_with_flags_or_no_separator(labels, years):
    assert read("year", labels.split("|")).year.values.tolist() == years


@pytest.mark.parametrize(
    ("dim", "labels", "kept"),
    [
        ("year", "2019|2020|2021|2019-2021", [2019, 2020, 2021]),
        ("year", "2010-2015|2015-2020|2010-2020", [2010, 2015]),
        ("year", "2010-2014|2015-2019|2010-2019", [2010, 2015]),
        ("year", "2021|2022|2022Q3", [2021, 2022]),
        ("year", "2022|Census 2023|mid-2024", [2022, 2023, 2024]),
        ("age", "0-14|0-4|15-64|65+|85+", [0, 15, 65]),
        ("age", "Y_LT1|Y_LT5|Y5-9|Y_GE10", [0, 5, 10]),
        ("age", "15-19|20-24|15-24|30-34", [15, 20, 30]),
        ("age", "0-4|5-9 (1)|10+*", [0, 5, 10]),
    ],
)
def test_the_advice_loses_nobody(dim, labels, kept):
    with pytest.raises(ms.ReadError) as refusal:
        read(dim, labels.split("|"))
    assert read(dim, labels.split("|"), **advised(refusal.value)[0])[dim].values.tolist() == kept


def test_rolling_years():
    labels = ["YE Jun 2021", "YE Dec 2021", "YE Jun 2022"]
    with pytest.warns(ms.MultistateWarning, match="overlap.*aggregates='drop'"):
        assert read("year", labels).sum() == 3
    assert read("year", labels, aggregates="drop").year.values.tolist() == [2020.5, 2021.5]
    assert read("year", labels, aggregates="keep").sum() == 3


def test_names_on_one_side_and_codes_on_the_other():
    rows = pd.DataFrame({"origin": ["N", "S"], "destination": ["2", "1"], "n": [40, 70]})
    with pytest.warns(ms.MultistateWarning, match="no origin.*labels="):
        ms.read_table(rows)
    assert ms.read_table(rows, labels={"1": "N", "2": "S"}).values.tolist() == [[0, 40], [70, 0]]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_names_of_ages_come_back_as_they_were_written(tmp_path, suffix):
    ages = ["U18", "18-64", "O64"]
    ms.write_table(xr.DataArray([1.0, 2.0, 4.0], {"age": ages}), path := tmp_path / f"t.{suffix}")
    assert ms.read_table(path).age.values.tolist() == ages
