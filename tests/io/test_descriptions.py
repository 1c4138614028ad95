"""A description can state everything, and `inspect_table` proposes one."""

import shlex

import pytest
import xarray as xr
from click.testing import CliRunner

import multistate as ms
from multistate.cli import main
from tests.build import assert_same, matrix

PAIR = matrix([[0, 5], [7, 0]])
ODD = "junk,1,2,3,4,5,6\nx,1,1,4,13,5,9\ny,4,13,1,1,7,9\nmore,8,8,8,8,8,8\n"
BY_POSITION = {
    "cells": "B2:F3",
    "header_rows": 0,
    "down": {"origin": ["B", "C"], "destination": [4, 5]},
    "digits": {"B": 2, "C": 3, "D": 2, "E": 3},
}


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "table.csv"


def run(line):
    return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def test_a_table_with_no_header_among_other_numbers(path):
    path.write_text(ODD)
    expected = matrix([[0, 5], [7, 0]], ["01001", "04013"])
    assert_same(ms.read_table(path, description=BY_POSITION), expected)
    marked = BY_POSITION | {"scale": 1000, "missing": [7]}
    with pytest.warns(ms.MissingDataWarning):
        assert_same(ms.read_table(path, description=marked), 1000 * expected.where(expected < 7))


def test_a_part_is_stated_and_the_rest_is_guessed(path):
    path.write_text(",A,B,,state,n\nA,0,7,,A,100\nB,5,0,,B,200\n")
    stated = {"cells": "A1:C3", "direction": "rows are destinations"}
    assert_same(ms.read_table(path, description=stated), PAIR)
    assert ms.read_table(path, description={"cells": "E1:"}).values.tolist() == [100, 200]


def test_a_saved_description_serves_a_longer_file_but_not_another_layout(path):
    path.write_text("from,to,n\nA,B,5\n")
    ms.inspect_table(path).save("layout.toml")
    path.write_text("from,to,n\nA,B,5\nB,A,7\n")
    assert_same(ms.read_table(path, description="layout.toml"), PAIR)
    swapped = {"from": "destination", "to": "origin"}
    turned = ms.read_table(path, description="layout.toml", columns=swapped)
    assert turned.sel(origin="B", destination="A") == 5
    path.write_text("to,from,n\nB,A,5\nA,B,7\n")
    with pytest.raises(ms.ReadError, match="expects 'from' above column A"):
        ms.read_table(path, description="layout.toml")


@pytest.mark.parametrize(
    ("description", "message"),
    [
        ({"format": 2}, "format 2"),
        ({"cell": "A1:"}, "unknown key 'cell'.*'cells'"),
        ({"cells": "A1"}, "no range"),
        ({"down": {"origin": "Z"}}, "column Z"),
        ({"down": {"origin": "A"}, "across": {"destination": 9}}, "row 9"),
        ({"across": {"destination": 1}}, "needs 'down'"),
        ({"header_rows": 0}, "needs 'down'"),
        ({"trim": ["("]}, "'trim' is wrong"),
        ({"scale": "thousands"}, "not a number"),
        ("absent.toml", "absent.toml cannot be read"),
    ],
)
def test_a_wrong_description_is_refused(path, description, message):
    path.write_text("origin,A,B\nA,0,5\nB,7,0\n")
    with pytest.raises(ms.ReadError, match=message):
        ms.read_table(path, description=description)


def test_the_report_and_its_calls(path):
    path.write_text(
        "Moves in thousands\nCurrent residence,A,B,Total\nA,-,7,7\nB,5,..,5\n\nA,0,1,1\nB,2,0,2\n"
    )
    found = ms.inspect_table("table.csv")
    for text in (
        "2, from line 6",
        "rows are destinations, since 'Current residence'",
        "units of 1,000",
        "origin 'Total'",
        "'-' is 0; '..' is missing",
        "destination='B', origin='A': 5",
        "ms.read_table('table.csv', table=1)",
    ):
        assert text in str(found)
    shown = run("inspect table.csv --description scale=1000 --missing 0 --dash 0").output
    line = shown.rpartition("command: ")[2]
    assert "origin='A': 5,000" in shown
    assert run(f"inspect {line}").output.count("multiplied by 1,000") == 1


def test_a_table_that_is_refused_is_shown_and_can_be_described(path):
    path.write_text("A,B,5\nB,A,7\n")
    result = run("inspect table.csv --save layout.toml")
    assert result.exit_code == 2
    assert "looks like data" in result.output
    toml = path.with_name("layout.toml")
    text = toml.read_text().replace("header_rows = 1", "header_rows = 0")
    toml.write_text(text + 'down = {origin = "A", destination = "B"}\n')
    assert_same(ms.read_table(path, description=toml), PAIR)
    assert run("describe table.csv --description layout.toml --what totals").exit_code == 0


def test_commands_understand_other_languages(path):
    path.write_text("Herkunftsland;Zielland;Alter;Anzahl\nA;B;0;5\nB;A;0;7\n")
    path.with_name("people.csv").write_text("Provincia,Edad,n\nA,0,100\nB,0,200\n")
    line = "convert table.csv --from moves --to rates --population people.csv --out rates.csv"
    assert run(line).exit_code == 0
    rates = ms.read_table("rates.csv").sel(age=0, drop=True)
    assert_same(rates, PAIR / xr.DataArray([100, 200], {"origin": ["A", "B"]}))


def test_a_command_confines_advice_to_its_input(path):
    path.write_text("origin,A,B\nA,0,5\nB,7,0\n")
    path.with_name("people.csv").write_text("People (thousands)\nstate,n\nA,1\nB,2\n")
    line = "convert table.csv --from moves --to rates --population people.csv --out rates.csv"
    advice = run(line).stderr.partition("Multiply them with ")[2].partition(", or")[0]
    assert run(f"{line} {advice}").exit_code == 0
    assert ms.read_table("rates.csv").sel(origin="A", destination="B") == pytest.approx(0.005)
