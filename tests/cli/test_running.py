import os
import subprocess
import sys
from pathlib import Path

import click
import pytest

import multistate as ms
from multistate.cli import main
from multistate.cli.messages import in_flags
from multistate.wording import either
from tests.build import matrix, per_state

LINE = "convert census.csv --from transitions --interval 5 --to rates --exit-rate 0.2"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--save-model model.txt2", "what format"),
        ("--save-model absent/model.csv", "folder does not exist"),
        ("--save-model a.csv --out ./a.csv", "two outputs"),
        ("--save-model census.csv", "also an input"),
        ("--out folder.csv", "is a folder"),
        ("--report absent/page.html", "folder does not exist"),
        ("--draws 10 --level 95", "--level must be a fraction"),
        ("--draws 10 --out a.csv --layout matrix", "--layout matrix is for one variable"),
        ("--to-age-at move", "--age-at is needed"),
    ],
)
def test_options_are_checked_before_any_file_is_read(command, options, message):
    Path("census.csv").write_bytes(b"")
    Path("folder.csv").mkdir()
    assert message in command(LINE, options, status=2).stderr
    assert sorted(os.listdir()) == ["census.csv", "folder.csv"]


@pytest.mark.slow
def test_a_reader_who_stops_early_loses_no_file(command):
    ms.write_table(matrix([[80, 20, 0], [0, 80, 20], [20, 0, 80]]), "census.csv")
    reading, writing = os.pipe()
    os.close(reading)
    line = f"{LINE} --save-model model.csv --out out.csv --report page.html"
    environment = os.environ | {"PYTHONPATH": str(Path(ms.__file__).parent.parent)}
    program = [sys.executable, "-m", "multistate", *line.split()]
    subprocess.run(program, stdout=writing, stderr=writing, env=environment, check=False)
    os.close(writing)
    assert ms.read_table("out.csv").sum("destination").mean() == pytest.approx(0.2, rel=1e-4)
    assert Path("model.csv").exists()
    assert 'class="warning"' in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("`counts` exceeds `exit_rate`.", "--deaths exceeds --exit-rate."),
        ("Use repair='weighted' or `repair=None`.", "Use --repair weighted or --repair none."),
        ("In model='OD', `origin` or `year`.", "In model='OD', `origin` or `year`."),
        (f"Use {either('`.sel`', '--select')}.", "Use --select."),
    ],
)
def test_arguments_become_flags(message, expected):
    error = ms.MultistateError(message)
    assert (
        in_flags(error, click.Context(main.commands["convert"]), {"counts": "--deaths"}) == expected
    )


def test_one_argument_is_named_for_the_file_at_fault(command):
    good = {"moves": matrix([[0, 2], [1, 0]])}
    good |= {"deaths": per_state([1, 1]), "population": per_state([90, 80])}
    line = " ".join(f"--{name} {name}.csv" for name in good)
    for bad in good:
        for name, table in good.items():
            ms.write_table(table - 100 * (name == bad), f"{name}.csv")
        assert f"--{bad} has negative values" in command("life-table", line, status=2).stderr


def test_an_option_given_twice_is_reported(command):
    ms.write_table(matrix([[90, 10], [10, 40]]), "census.csv")
    assert "--interval is given more than once" in command(LINE, "--interval 4").stderr
