import hashlib
import html
import io
import re
import shlex
import sys
import time
from pathlib import Path

import openpyxl
import pytest
import xarray as xr
from click.testing import CliRunner

import multistate as ms
from multistate.cli import display, lifetable, main
from multistate.cli.reporting import UNFINISHED
from multistate.kernels.matrices.blocks import run_all
from tests.build import random_flows
from tests.report.reading_pages import Report

STATES = ["<script>alert(1)</script>", "=SUM(A1)", "$a_$"]


@pytest.fixture
def files(command):
    ages = range(0, 60, 5)
    census = random_flows(0, 3, stayers=3000, year=range(2000, 2005), age=ages)
    census = census.assign_coords(origin=STATES, destination=STATES)
    now = census.isel(year=0, drop=True)
    tables = {
        "history": census,
        "census": now,
        "people": now.sum("destination").rename(origin="state"),
        "rates": ms.to_rates(ms.probabilities_from_counts(now), 5),
        "vital": xr.full_like(now.age, 0.03, dtype=float).rename("rate"),
        "rows": now.sum(["age", "destination"]),
    }
    for name, table in tables.items():
        ms.write_table(table, f"{name}.csv")


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    "line",
    [
        "convert census.csv --from transitions --interval 5 --to rates --exit-rate 0.03",
        "life-table --rates rates.csv --mortality vital.csv",
        "describe history.csv",
        "estimate --offset census.csv --margin rows.csv",
        "fit-schedule census.csv --population people.csv --parameters 7",
        "project-flows history.csv --year 2005",
        "project-flows history.csv --year 2005,2006 --level 0.8",
        "project --population people.csv --rates rates.csv --mortality vital.csv "
        "--fertility vital.csv --start 2000 --steps 2",
    ],
)
@pytest.mark.slow
def test_each_command_writes_a_safe_self_contained_page(command, line):
    result = command(line, "--report page.html --out result.xlsx")
    page = Path("page.html").read_text(encoding="utf-8")
    assert page.count("<script") == 1
    assert "&lt;script&gt;" in page
    assert "not drawn" not in page
    assert {link[:5] for link in re.findall(r' (?:src|href)="([^"]*)"', page)} <= {"data:", "#caut"}
    assert page.count('class="warning"') == result.stderr.count("Warning:")
    sections = re.findall(r'<section id="(\w+)"', page.replace('<section id="cautions"', ""))
    assert sections == ["answer", "lead", "detail", "method", "inputs", "repeat"]
    report = Report(page)
    assert re.search(r"\d", report.section("answer"))
    assert len(report.section("method").split()) > 20
    for name in re.findall(r"\w+\.csv", line):
        assert hashlib.sha256(Path(name).read_bytes()).hexdigest() in report.section("inputs")
    assert len(openpyxl.load_workbook("result.xlsx").sheetnames) > 1


@pytest.mark.usefixtures("files")
def test_the_reported_command_repeats_the_run(command):
    Path("my run.toml").write_text('mortality = "vital.csv"\n')
    arguments = ["life-table", "--rates", "rates.csv", "--config", Path("my run.toml")]
    command(*arguments, "--select age=10.. --report page.html")
    first = Path("page.html").read_bytes()
    report = Report("page.html")
    assert "age=10.." in report.section("answer")
    assert ms.__version__ in report.section("repeat")
    assert 'mortality = "vital.csv"' in report.section("inputs")
    assert hashlib.sha256(Path("my run.toml").read_bytes()).hexdigest() in report.section("inputs")
    typed = html.unescape(re.search("<pre><code>(.*?)</code>", report.markup)[1])
    program, *words = shlex.split(typed)
    Path("page.html").unlink()
    command(*map(Path, words))
    assert (program, Path("page.html").read_bytes()) == ("multistate", first)


@pytest.mark.usefixtures("files")
def test_a_story_that_fails_loses_nothing(monkeypatch):
    monkeypatch.setattr(lifetable, "tell_life_table", lambda *_: 1 / 0)
    line = "life-table --rates rates.csv --mortality vital.csv --out out.csv --report page.html"
    result = CliRunner().invoke(main, line.split())
    assert (result.exit_code, Path("out.csv").exists()) == (0, True)
    assert UNFINISHED in result.stderr
    assert UNFINISHED in Report("page.html").section("cautions")


def test_the_demo_writes_a_page_and_its_tables(command):
    command("demo --out demo")
    assert "illustrative" in Path("demo/report.html").read_text(encoding="utf-8")
    assert ms.read_table("demo/illustrative_projection.csv").sizes["year"] == 7


@pytest.mark.parametrize("name", main.commands)
def test_each_command_has_an_example(command, name):
    assert re.search(rf"Examples?:\n    multistate {name}", command(name, "--help").stdout)


def test_reading_options_and_protected_inputs(command):
    Path("flows.html").write_text("a;b;n\nx;y;1,234\ny;X;5\n")
    line = "describe flows.html --column a=origin --column b=destination"
    assert "--label" in command(line, status=2).stderr
    assert "--decimal" in command(line, "--label X=x", status=2).stderr
    assert "1,234" in command(line, "--label X=x --decimal .").stdout.split()
    assert "also an input" in command(line, "--report flows.html", status=2).stderr


def test_progress_shows_on_a_terminal_only(monkeypatch):
    monkeypatch.setattr(display, "QUIET_SECONDS", 0)
    for terminal in (True, False):
        monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
        stream.isatty = lambda terminal=terminal: terminal
        with display.Progress().shown():
            run_all(lambda _: time.sleep(0.1), range(4))
        assert ("Working" in stream.getvalue()) == terminal
