"""A command's advice is in its own flags, and gives the right number."""

import ast
import re
from pathlib import Path

import click
import numpy as np
import pytest
import xarray as xr

import multistate as ms
from multistate.cli import main
from multistate.cli.messages import in_flags
from tests.build import assert_same, random_flows

US = ms.datasets.illustrative_us()
SEXES = xr.DataArray([1.0, 1.0], {"sex": ["F", "M"]})
CENSUS = ms.counts_from_probabilities(ms.to_probabilities(US.rates, 5), US.population)
PROJECT = "project --start 1985 --steps 2 --out out.nc --population population.csv"
VITAL = "--rates rates.csv --mortality mortality.csv --fertility fertility.csv"
TABLE = "life-table --population population.csv --out out.nc"
FLAG = r"(?<![\w-])--[a-z][a-z-]*"


@pytest.fixture
def files(command):
    def write(**tables):
        for name, table in tables.items():
            ms.write_table(table.rename("value"), f"{name}.csv")

    write(**US, deaths=US.mortality * US.population)
    return write


def shared_texts():
    """Every text that names a flag, in the modules whose messages any command may show."""
    package = Path(ms.__file__).parent
    paths = [path for path in package.rglob("*.py") if path.parent.name != "cli"]
    for path in [*paths, package / "cli/input_files.py", package / "cli/selection.py"]:
        if re.search(FLAG, source := path.read_text(encoding="utf-8")):
            for node in ast.walk(ast.parse(source)):
                if isinstance(node, ast.Constant) and re.search(FLAG, str(node.value)):
                    yield str(node.value)


def test_no_message_names_a_flag_that_the_command_lacks():
    texts = set(shared_texts())
    assert "--death-probabilities" in texts
    for name, command in main.commands.items():
        context = click.Context(command, click.Context(main))
        for text in texts:
            for sentence in in_flags(ms.MultistateError(text), context, {}).split(". "):
                named = [name, *re.findall(r"multistate ([a-z-]+)", sentence)]
                known = {
                    f for n in named for option in main.commands[n].params for f in option.opts
                }
                assert set(re.findall(FLAG, sentence)) <= known, (name, sentence)


@pytest.mark.parametrize(
    ("name", "flag"), [("mortality", "--deaths"), ("fertility", "--births"), ("rates", "--moves")]
)
def test_counts_and_rates_name_each_other(command, files, name, flag):
    command(PROJECT, VITAL)
    expected = ms.read_table("out.nc")
    files(counts=ms.counts_from_rates(US[name], US.population))
    own = f"--{name} {name}.csv"
    assert f"use {flag}." in command(PROJECT, VITAL.replace(own, f"--{name} counts.csv")).stderr
    assert not command(PROJECT, VITAL.replace(own, f"{flag} counts.csv")).stderr
    assert_same(ms.read_table("out.nc"), expected)
    assert f"as --{name}." in command(PROJECT, VITAL.replace(own, f"{flag} {name}.csv")).stderr


def test_women_alone(command, files):
    files(population=US.population * SEXES, fertility=US.fertility * 2)
    assert not command(PROJECT, VITAL).stderr
    women = ms.read_table("out.nc").sel(sex="F")
    line = f"{PROJECT} {VITAL} --select sex=F"
    (told,) = command(line).stderr.splitlines()
    assert not command(line, re.search(r"--daughters [\d.]+", told)[0]).stderr
    xr.testing.assert_allclose(ms.read_table("out.nc"), women, rtol=1e-4)
    assert "--sex-ratio has no effect" in command(line, "--sex-ratio 1.05").stderr

    births = US.fertility * 2 * US.population
    line = line.replace("--fertility fertility.csv", "--births births.csv")
    files(births=births * SEXES.copy(data=[1 / 2.05, 1.05 / 2.05]))
    assert not command(line).stderr
    assert_same(ms.read_table("out.nc"), women)
    files(births=births * SEXES.copy(data=[1, 0]))  # By the parent's sex.
    assert "--daughters" in command(line).stderr


def test_a_census_as_moves(command, files):
    files(whole=CENSUS, census=CENSUS.sel(age=slice(5, None)), late=US.mortality.isel(age=[1, 2]))
    for line, way in {
        f"{TABLE} --deaths deaths.csv --moves": "use --transitions",
        f"{PROJECT} --deaths deaths.csv --fertility fertility.csv --moves": "use --transitions",
        "convert --from moves --to rates --interval 5 --population population.csv": "--from trans",
    }.items():
        assert way in command(line, "whole.csv").stderr
        told = command(line, "census.csv", status=2).stderr
        assert way in told
        assert "--select" not in told
    line = f"{PROJECT} --rates rates.csv --fertility fertility.csv --deaths late.csv"
    assert "a projection needs them all" in command(line, status=2).stderr


def test_a_selection_is_blamed_for_the_dimension_that_it_takes(command, files):
    files(flows=random_flows(0, 3, year=range(2000, 2004)))
    for line in (
        f"{PROJECT} {VITAL} --select state=West",
        "convert rates.csv --from rates --to probabilities --interval 1 --select origin=West",
        "project-flows flows.csv --year 2005 --select year=2003",
        "life-table --mortality mortality.csv --select age=20",
    ):
        assert "Leave out that selection" in command(line, status=2).stderr


def test_an_open_group_is_not_closed_by_another_file_in_silence(command, files):
    widths = {"age_width": ("age", np.full(US.sizes["age"], 5.0))}
    labelled = (US.mortality * US.population).assign_coords(
        age=[f"{age}-{age + 4}" for age in US.age.values]
    )
    labelled.rename("deaths").to_series().to_csv("closed.csv")
    told = command(TABLE, "--deaths closed.csv").stderr
    result = command(TABLE, "--deaths closed.csv", re.search(r"--label \S+\+", told)[0])
    assert "Life expectancy at age 0," in result.stdout
    oldest = ms.read_table("out.nc", value="life_expectancy").sel(age=85)
    assert_same(oldest, 1 / US.mortality.sel(age=85))
    files(population=US.population.assign_coords(widths))
    for more in ("", "--rates rates.csv", "--select state=West"):
        assert "up to age 90 only" in command(TABLE, "--deaths closed.csv", more).stdout


def test_a_year_that_is_meant_for_other_inputs(command, files):
    totals = xr.DataArray([2.3e8, 2.4e8], {"year": [1990, 1995]})
    files(population=US.population.expand_dims(year=[1980, 1985]), totals=totals)
    line = f"{PROJECT} {VITAL} --totals totals.csv"
    told = command(line, "--select year=1985", status=2).stderr
    command(line, re.search(r"--select \S+\d", told)[0])
    assert_same(ms.read_table("out.nc").sum(["state", "age"]).sel(year=totals.year), totals)


def test_sex_wins_as_the_name(command, files):
    deaths = (US.mortality * US.population * SEXES).rename(sex="SEX_ABS")
    files(population=US.population * SEXES, deaths=deaths)
    assert "--column SEX_ABS=sex" in command(TABLE, "--deaths deaths.csv").stderr
    assert "sex" in ms.read_table("out.nc", value="survivors").dims
    assert not command(TABLE, "--deaths deaths.csv --column SEX_ABS=sex").stderr


def test_the_margins_of_all_are_not_given_to_one_sex_in_silence(command, files):
    flows = random_flows(0, 3, sex=["F", "M"])
    files(past=flows, out=flows.sum(["sex", "destination"]), into=flows.sum(["sex", "origin"]))
    line = "estimate --offset past.csv --departures"
    told = command(line, "out.csv --arrivals into.csv --select sex=F").stderr
    assert "takes part of --offset, but all of --departures" in told
    told = command(line, "into.csv --arrivals out.csv", status=2).stderr
    assert "no two files are swapped" in told


def test_the_interval_of_a_census_may_always_be_given(command, files):
    files(census=CENSUS)
    line = "convert census.csv --from transitions --interval 5 --to probabilities"
    assert not command(line).stderr


def test_one_pool_and_one_computation_serve_a_run(command, files, monkeypatch):
    from concurrent.futures import ThreadPoolExecutor

    import dask
    from dask.callbacks import Callback

    pools = []
    monkeypatch.setattr("multistate.cli.running._pool", lambda: ThreadPoolExecutor(1))
    files(mortality=US.mortality.expand_dims(draw=[0, 1]))
    line = "life-table --rates rates.csv --mortality mortality.csv --variables survivors"
    with Callback(start=lambda _: pools.append(dask.config.get("pool"))):
        command(line, "--chunks draw=1 --scheduler processes --out out.nc")
    assert len(pools) == 1
    assert isinstance(pools[0], ThreadPoolExecutor)


def test_inspect_gives_one_message_for_bad_input(command):
    assert "must end in .toml" in command("inspect absent.csv --save kept.txt", status=2).stderr
