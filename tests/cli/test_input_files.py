import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, matrix, per_state, random_flows

AGES = [0, 15, 40, 65]
MOVES = random_flows(0, 3, year=[2010, 2011, 2012], sex=["F", "M"], age=AGES)
PEOPLE = (MOVES.sum("destination") * 0 + 1000 * (MOVES.year - 2000)).rename(origin="state")
RATES = (MOVES / PEOPLE.rename(state="origin")).transpose(*MOVES.dims)
LINE = "convert moves.csv --from moves --to rates --population people.csv --out out.nc"


@pytest.fixture(autouse=True)
def _files(command):
    ms.write_table(MOVES, "moves.csv")
    ms.write_table(PEOPLE, "people.csv")


@pytest.mark.parametrize(
    ("options", "labels"),
    [
        ("--select year=2011", {"year": 2011}),
        ("--select year=2011.. --select sex=F", {"year": [2011, 2012], "sex": "F"}),
        ("--select year=2010,2012", {"year": [2010, 2012]}),
        ("--select year=2010 --select year=2012", {"year": [2010, 2012]}),
        ("--select year=..2010", {"year": [2010]}),
        ("--select age=15..", {"age": [15, 40, 65]}),
        ("--select age=15..64", {"age": [15, 40]}),
        ("--select age=15-39", {"age": 15}),
        ("--select age=65+", {"age": 65}),
        ("--select moves.csv:year=2011 --select population:year=2011", {"year": 2011}),
        ("--select moves.csv:year=2011", {"year": 2011}),
    ],
)
def test_a_selection_picks_from_every_input(command, options, labels):
    assert not command(LINE, options).stderr
    result = ms.read_table("out.nc")
    assert_same(result, RATES.sel(labels))
    for dim, label in labels.items():
        assert result[dim].values.tolist() == label


def test_a_range_of_ages_closes_the_last_group(command):
    ms.write_table(xr.full_like(RATES.age, 0.02, dtype=float).rename("rate"), "dying.csv")
    line = "life-table --moves moves.csv --population people.csv --mortality dying.csv --out t.nc"
    for ages in ("15..64", "15..40"):
        text = command(line, f"--select age={ages}").stdout
        years = ms.read_table("t.nc", value="life_expectancy").sel(age=15).sum("destination")
        np.testing.assert_allclose(years, -np.expm1(-0.02 * 50) / 0.02)
        assert ("the whole of the group 40-64" in text) == (ages == "15..40")


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("yeer=2011", "no input has a dimension 'yeer' (nearest: 'year')"),
        ("sex=f", "has no sex 'f' (nearest: 'F')"),
        ("year=2020..", "has no year '2020..'"),
        ("age=20..", "cuts through the group 15-39"),
        ("age=15..50", "cuts through the group 40-64"),
        ("populaton:year=2011", "No input is called 'populaton' (nearest: 'population')"),
        ("population:destination=A", "that input has no dimension 'destination'"),
        ("2011", "takes DIM=LABEL"),
    ],
)
def test_a_selection_that_fails_says_why(command, option, message):
    assert message in command(LINE, "--select", option, status=2).stderr
    assert not Path("out.nc").exists()


def test_one_age_must_be_the_same_group_in_all(command):
    ms.write_table(ms.regroup_counts(PEOPLE, ages=[0, 15, 65]), "people.csv")
    advice = re.search(r"--select age=\S+", command(LINE, "--select age=15", status=2).stderr)[0]
    command(LINE, advice, "--ages 15")
    expected = MOVES.sel(age=[15, 40]).sum("age") / (2000 * (MOVES.year - 2000))
    assert_same(ms.read_table("out.nc").squeeze("age"), expected)


def test_a_scalar_label_is_a_label(command):
    ms.write_table(PEOPLE.sel(year=2012), "one.nc")
    line = LINE.replace("people.csv", "one.nc")
    assert "has no year '2011'" in command(line, "--select year=2011", status=2).stderr
    command(line, "--select year=2012")
    assert_same(ms.read_table("out.nc"), RATES.sel(year=2012))


def test_states_are_picked_at_both_ends(command):
    assert "those who go to the other states" in command(LINE, "--select state=A,C").stderr
    assert_same(ms.read_table("out.nc"), RATES.sel(origin=["A", "C"], destination=["A", "C"]))


def test_one_workbook_serves_two_inputs(command):
    with pd.ExcelWriter("book.xlsx") as book:
        moves = pd.DataFrame({"sent": ["x", "y"], "to": ["y", "x"], "n": [20, 5]})
        moves.to_excel(book, sheet_name="Table1", index=False)
        people = pd.DataFrame({"state": ["X", "y"], "n": [1000, 500]})
        people.to_excel(book, sheet_name="Table2", index=False)
    result = command(
        "convert book.xlsx --from moves --to rates --population book.xlsx --out out.nc",
        "--sheet Table1 --sheet population:Table2 --column sent=origin --label population:X=x",
    )
    assert not result.stderr
    assert_same(ms.read_table("out.nc"), matrix([[0, 0.02], [0.01, 0]], ["x", "y"]))


def test_a_label_or_column_may_start_like_an_input(command):
    Path("people.csv").write_text("population:area,n\npopulation:a,1000\nB,500\n")
    ms.write_table(matrix([[0, 20], [5, 0]]), "moves.csv")
    assert not command(LINE, "--column population:area=state --label population:a=A").stderr
    assert_same(ms.read_table("out.nc"), matrix([[0, 0.02], [0.01, 0]]))


@pytest.mark.parametrize(
    "option", ["--column x=age", "--label x=y", "--sheet 2", "--label population:2020=2021"]
)
def test_a_reading_option_that_no_input_uses_is_reported(command, option):
    assert command(LINE, option).stderr.count(f"Warning: {option} has no effect") == 1


def test_a_config_file_holds_lists_tables_and_words(command):
    Path("job").mkdir()
    ms.write_table(matrix([[90, 10], [10, 40]]).rename(origin="was"), "job/census.csv")
    ms.write_table(per_state([[0.04, 0.07], [1, 1]], year=[2011, 2012]), "job/exits.csv")
    common = """path = 'census.csv'\nfrom = 'transitions'\nto = 'rates'\ninterval = 5
        exit-rate = 'exits.csv'\nmodel = 'return'\nrepeat_rate = 1\nout = 'out.csv'\n"""
    for entries in (
        "column = ['was=origin']\nselect = ['exits.csv:year=2011']",
        "column = 'was=origin'\nselect = 'exit-rate:year=2011'",
        "column = { was = 'origin' }\n[select]\nyear = 2011",
    ):
        Path("job/run.toml").write_text(common + entries)
        assert not command("convert --config job/run.toml").stderr
        assert_same(ms.read_table("job/out.csv"), matrix([[0, 0.04], [0.07, 0]]), rtol=1e-5)


@pytest.mark.parametrize("repeated", [False, True])
def test_a_whole_fit_serves_as_a_saved_model(command, repeated):
    census, exits = matrix([[0.9, 0.1], [0.2, 0.8]]), per_state([0.04, 0.07])
    fit = ms.fit_repeat_migration(census, 5, exit_rate=exits, repeat_rate=0.7)
    if repeated:  # As the first release wrote it, with every variable in every row.
        fit.to_dataframe(["origin", "destination", "state"]).to_csv("model.csv")
    else:
        ms.write_table(fit, "model.csv")
    ms.write_table(census, "p.csv")
    command("convert p.csv --from probabilities --interval 5 --to rates --model model.csv",
            "--out out.csv")  # fmt: skip
    assert_same(ms.read_table("out.csv"), matrix([[0, 0.04], [0.07, 0]]), rtol=1e-5)


def test_a_selection_that_leaves_other_counts_whole_is_reported(command):
    ms.write_table(MOVES.sel(sex="F", drop=True), "moves.csv")
    told = command(LINE, "--select sex=F").stderr
    assert "takes part of --population, but all of moves.csv" in told
    assert not command(LINE, re.search(r"say so with (.*)\.", told)[1]).stderr
    assert_same(ms.read_table("out.nc"), RATES.sel(sex="F"))
