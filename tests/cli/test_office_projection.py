"""`multistate project` gives what the library gives, and what offices have published."""

import contextlib
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same

EXAMPLES = Path(__file__).parents[2] / "examples"
US = ms.datasets.illustrative_us()
SEXES = xr.DataArray([1.0, 1.0], {"sex": ["F", "M"]})
PEOPLE, FERTILITY = US.population * SEXES, 2 * US.fertility
MORTALITY = US.mortality * SEXES.copy(data=[1, 1.3])
CENSUS = ms.counts_from_probabilities(ms.to_probabilities(US.rates, 5), US.population)
MOVES = ms.counts_from_rates(US.rates * SEXES, PEOPLE)
LEAVING, COMING = MOVES.sum("destination").rename(origin="state"), MOVES.sum("origin")
COMING = COMING.rename(destination="state")
BY_STATE = xr.DataArray([1.03, 1.04, 1.05, 1.06], {"state": US.state.values})
LINE = "project --population people.csv --start 1985 --steps 2 --out out.nc"
VITAL = f"{LINE} --mortality mortality.csv --fertility fertility.csv"
PLAIN = f"{VITAL} --rates rates.csv"
CONFIG = "project --config job/run.toml --out out.nc"
BASE = """population = "people.csv"
rates = "rates.csv"
mortality = "mortality.csv"
fertility = "fertility.csv"
start = 1985
steps = 2
"""


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    for name, table in {
        "people": PEOPLE,
        "rates": US.rates,
        "mortality": MORTALITY,
        "fertility": FERTILITY,
        "census": CENSUS,
        "p": ms.probabilities_from_counts(CENSUS),
        "leaving": LEAVING,
        "coming": COMING,
        "few": PEOPLE / 500,
        "deaths": 1.2 * MORTALITY * PEOPLE,
        "ratios": BY_STATE,
    }.items():
        ms.write_table(table.rename("value"), folder / f"{name}.csv")
    return folder


@pytest.fixture
def run(command, tables):
    for folder in (".", "job"):
        shutil.copytree(tables, folder, dirs_exist_ok=True)
    return command


def configure(text):
    Path("job/run.toml").write_text(BASE + text)


def check(scenario=None, rates=US.rates, mortality=MORTALITY, **arguments):
    expected = ms.project_population(
        PEOPLE, rates, mortality, FERTILITY, start=1985, steps=2, **arguments
    ).population
    found = ms.read_table("out.nc")
    assert_same(found.sel(scenario=scenario, drop=True) if scenario else found, expected)


def anchors(values, **labels):
    return xr.DataArray(values, labels)


TABLE = {"measure": "probabilities", "age_at": "start", "youngest": "copy", "rates": CENSUS}
POOL = {"rates": None, "arrivals": COMING}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("--transitions census.csv --age-at start --youngest copy", TABLE),
        ("--probabilities p.csv --age-at start --youngest copy", TABLE),
        ("--departures leaving.csv --arrivals coming.csv", POOL | {"departures": LEAVING / PEOPLE}),
        (
            "--fixed-departures leaving.csv --arrivals coming.csv",
            POOL | {"departures": LEAVING, "measure": "moves"},
        ),
        ("--no-migration --sex-ratio ratios.csv", {"rates": None, "sex_ratio": BY_STATE}),
        ("--net-migration few.csv", {"rates": None, "net_migration": PEOPLE / 500}),
        (
            "--rates rates.csv --fixed-emigrants few.csv --special few.csv --infant-separation 0.6",
            {"fixed_emigrants": PEOPLE / 500, "special": PEOPLE / 500, "infant_separation": 0.6},
        ),
    ],
)
def test_flags_are_the_arguments(run, flags, arguments):
    assert not run(VITAL, flags).stderr
    check(**arguments)


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        ("", "--no-migration"),
        ("--rates rates.csv --no-migration", "conflict"),
        ("--departures leaving.csv", "--arrivals is needed"),
        ("--rates rates.csv --by-cohort", "--probabilities or --transitions"),
        ("--probabilities census.csv --age-at start", "--probabilities"),
        ("--no-migration --paths total_fertilty=2", "nearest: 'total_fertility'"),
        ("--no-migration --paths total_fertility=1990:1,6", "unclear at '6'"),
        ("--no-migration --paths total_fertility=1990:2,1990:3", "a year twice"),
        ("--no-migration --paths total_fertility=Wset:1990:2", "nearest: 'West'"),
        ("--no-migration --paths total_fertility=2:1990", "where the year belongs"),
        ("--no-migration --paths total_fertility=-2", "--paths total_fertility is out of range"),
        ("--no-migration --constraints population=F:3e8", "--constraints population for F needs"),
        ("--no-migration --paths total_fertility=2 --draws 5", "--history is needed"),
        ("--net-migration 100000", "--paths net_migration="),
        ("--no-migration --scenario low", "--select scenario=low"),
        ("--no-migration --save-errors e.csv", "--observed is needed"),
    ],
)
def test_slips_are_refused(run, flags, told):
    assert told in run(VITAL, flags, status=2).stderr


def test_paths_and_constraints_typed_or_configured(run):
    life = anchors([[76, 80], [np.nan, 74]], sex=["F", "M"], year=[1985, 1995])
    levels = anchors([[2.0, 2, 2, 2.4]], year=[1990], state=US.state.values)
    total = 1.05 * float(PEOPLE.sel(state=["South", "West"]).sum())
    arguments = {
        "paths": {"life_expectancy": life, "total_fertility": levels},
        "constraints": {"population": anchors([[total]], year=[1995], state=["South+West"])},
    }
    printed = run(
        PLAIN,
        "--paths life_expectancy=F:1985:76,1995:80,M:1995:74 --paths total_fertility=West:1990:2.4",
        f"--paths total_fertility=1990:2 --constraints population=South+West:1995:{total}",
    ).stdout
    assert "Total fertility as achieved" in printed
    assert "2.400" in printed
    check(**arguments)
    ms.write_table(arguments["constraints"]["population"], "job/total.csv")
    configure("""[paths]
        life_expectancy.F = {1985 = 76, 1995 = 80}
        life_expectancy.M = {1995 = 74}
        total_fertility = 3
        [constraints]
        population = ["total.csv"]""")
    run(CONFIG, "--paths total_fertility=1990:2,West:1990:2.4")
    check(**arguments)


@pytest.mark.slow
def test_scenarios_are_differences_from_the_base(run):
    configure("""net_migration = "few.csv"
        [paths]
        total_fertility = {1990 = 2.1}
        life_expectancy = {F = {1990 = 78}, M = {1990 = 72}}
        [scenario.low]
        deaths = "deaths.csv"
        paths.life_expectancy = false
        [scenario.long]
        paths.life_expectancy.M = {1990 = 75}
        net_migration = false
        [scenario.closed]
        no_migration = true""")
    assert not run(CONFIG, "--details all --save-accounts accounts.nc").stderr

    def paths(men):
        life = anchors([[78], [men]], sex=["F", "M"], year=[1990])
        return {"total_fertility": {1990: 2.1}} | ({"life_expectancy": life} if men else {})

    check("base", paths=paths(72), net_migration=PEOPLE / 500)
    check("low", paths=paths(0), net_migration=PEOPLE / 500, mortality=1.2 * MORTALITY)
    check("long", paths=paths(75))
    check("closed", paths=paths(72), rates=None)
    net = ms.read_table("accounts.nc", value="net_migration").sum(["state", "sex"])
    np.testing.assert_allclose(
        net.sel(year=1985), np.array([1, 1, 0, 0]) * PEOPLE.sum().item() / 100
    )
    assert not run(CONFIG, "--scenario closed,low").stderr
    assert ms.read_table("out.nc").scenario.values.tolist() == ["closed", "low"]


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("mortalty = 'x.csv'", "nearest: 'mortality'"),
        ("total_fertility = 1.6", "write paths.total_fertility"),
        ("net_migration = 100000", "write paths.net_migration"),
        ("steps = 3", "the same for all scenarios"),
        ("mortality = 'absent.csv'", "absent.csv"),
        ("paths.mobility = false", "removes nothing"),
        ("paths.mobility = -1", "--paths mobility is out of range"),
        ("rates = false", "--no-migration"),
    ],
)
def test_errors_say_which_scenario(run, text, told):
    configure(f"[scenario.low]\n{text}")
    error = run(CONFIG, "--scenario low", status=2).stderr
    assert "In scenario low: " in error
    assert told in error


def test_warnings_say_which_scenario(run):
    configure("[scenario.middle]\n[scenario.odd]\nage_at = 'end'\nsex_ratio = 1.04")
    told = run(CONFIG, "--sex-ratio 1.06 --youngest copy").stderr
    assert len(told.splitlines()) == 3
    assert "In scenario odd: --age-at has no effect" in told
    assert "In scenario odd: --sex-ratio sets the base" in told
    assert "In scenarios middle, odd: --youngest has no effect" in told
    check("middle", sex_ratio=1.06)


@pytest.mark.slow
def test_draws(run):
    past = anchors([1.9, 1.8, 1.83, 1.76, 1.8, 1.84, 1.81, 1.82], year=range(1977, 1985))
    ms.write_table(past, "past.csv")
    printed = run(
        PLAIN,
        "--paths total_fertility=1995:2 --history total_fertility=past.csv",
        "--draws 20 --seed 3 --level 0.8 --report page.html",
    ).stdout
    central, history = {"total_fertility": {1995: 2}}, {"total_fertility": past}
    check(paths=ms.draw_paths(central, history, 20, seed=3, start=1985, end=1995))
    totals = ms.read_table("out.nc").sel(year=1995).sum(["state", "age", "sex"])
    assert f"{np.quantile(totals, 0.9, method='median_unbiased'):,.0f}" in printed
    west = ms.read_table("out.nc").sel(year=1995, state="West").sum(["age", "sex"])
    assert f"{np.median(west):,.0f}" in printed


def test_base_levels_and_units_are_printed(run):
    printed = run(PLAIN).stdout
    life = ms.life_table(None, MORTALITY).life_expectancy.sel(age=0)
    for level in (life.min(), life.max(), 5 * FERTILITY.sum("age").max()):
        assert f"{float(level):.2f}" in printed
    assert "old per 100" in printed
    assert "old_age_dependency" not in printed


def test_counts_that_are_too_high_are_not_sent_to_their_own_flag(run):
    ms.write_table((5 * FERTILITY * PEOPLE.sel(sex="F", drop=True)).rename("births"), "b.csv")
    ms.write_table((100 * MORTALITY).rename("value"), "m.csv")
    told = run(LINE, "--no-migration --births b.csv --mortality m.csv").stderr
    assert "counts are for one year" in told
    assert "use --births" not in told
    assert "use --deaths" in told


@pytest.mark.slow
def test_counts_in_single_years_are_those_of_the_split_population(run):
    people = ms.split_ages(PEOPLE)
    mortality = 1e-4 * np.exp(people.age / 11) + 0.01 * (people.age == 0)
    ms.write_table((people * mortality).rename("deaths"), "single.csv")
    line = f"{LINE} --fertility fertility.csv --rates rates.csv --single-years"
    run(line, "--deaths single.csv")
    check(mortality=mortality, single_years=True)
    run(line, "--deaths deaths.csv --label F=x --label M=y --female x")
    run(line, "--deaths deaths.csv")
    check(mortality=1.2 * MORTALITY, single_years=True)


def test_indicators_and_errors_are_written(run):
    result = ms.project_population(PEOPLE, US.rates, MORTALITY, FERTILITY, start=1985, steps=2)
    ms.write_table(result.population / 1.25, "seen.csv")
    printed = run(PLAIN, "--observed seen.csv --save-errors e.csv --save-indicators i.csv").stdout
    assert "Errors by age in 1995" in printed
    errors = ms.read_table("e.csv", value="percent_error_by_state")
    assert errors.year.values.tolist() == [1990, 1995]
    np.testing.assert_allclose(errors, 25)
    assert_same(ms.read_table("i.csv", value="total"), result.population.sum(["age", "sex"]))


@pytest.mark.slow
def test_the_swiss_offices_scenarios_for_aargau(reference, tmp_path, monkeypatch):
    folder = reference / "observed" / "aargau"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["", str(folder)])
    runpy.run_path(str(EXAMPLES / "swiss_scenarios.py"), run_name="__main__")
    result = ms.read_table("canton/result.csv").sel(year=2055)
    for name, total in {"reference": 893_809, "low": 803_365, "high": 985_570}.items():
        ours = result.sel(scenario=name).to_series().rename("ours").reset_index()
        office = pd.read_csv(folder / f"aargau_fso2025_{name}.csv").query("year == 2055")
        both = ours.merge(office.rename(columns={"nat": "state"}), on=["state", "sex", "age"])
        assert both.ours.sum() == pytest.approx(total, rel=1e-3)
        groups = both.query("age < 90").groupby(["state", "sex", both.age // 5]).sum()
        assert len(groups) == 72
        np.testing.assert_allclose(groups.ours, groups.fso_projection_n, rtol=0.01)


def test_australia_from_the_raw_files(command, reference, tmp_path):
    script = (EXAMPLES / "australia_2011.sh").read_text().replace("\\\n", "")
    with contextlib.chdir(reference / "observed" / "australia"):
        words = shlex.split(script, comments=True)[1:-1]
        assert not command(*words, "--save-errors", tmp_path / "errors.nc").stderr
    errors = xr.load_dataset("errors.nc").sel(year=2016)
    # An independent projection on the same rates misses by -0.4%, 4.2% and 2.4%.
    assert errors.total_percent_error == pytest.approx(-0.4, abs=0.05)
    assert errors.percent_error_by_state.sel(state="WA") == pytest.approx(4.2, abs=0.05)
    assert errors.mape == pytest.approx(2.4, abs=0.05)
