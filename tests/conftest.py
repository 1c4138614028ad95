import os
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import settings

import multistate as ms
from multistate.cli import main
from multistate.cli.reporting import UNFINISHED
from multistate.kernels.core import dispatch

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_report_header():
    return f"multistate kernels: {dispatch.description()}"


@pytest.fixture(scope="session")
def reference():
    """The folder of reference data. Once it is named, a file that it lacks fails the test."""
    folder = os.environ.get("MULTISTATE_REFERENCE_DATA")
    if not folder:
        pytest.skip("MULTISTATE_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    named = os.environ.get("MULTISTATE_REFERENCE_DATA")
    if report.skipped and named and "reference" in getattr(item, "fixturenames", ()):
        report.outcome = "failed"
        report.longrepr = f"A reference test was skipped although the data is there: {item.nodeid}"
    return report


@pytest.fixture(scope="session")
def yugoslavia(reference):
    folder = reference / "observed" / "yugoslavia"
    population, deaths, births = (
        ms.read_table(folder / "population.csv", value=name)
        for name in ("population", "deaths", "births")
    )
    return {
        "population": population,
        "rates": ms.rates_from_counts(ms.read_table(folder / "moves.csv"), population),
        "mortality": ms.rates_from_counts(deaths, population),
        "fertility": ms.rates_from_counts(births, population),
    }


@pytest.fixture(scope="session")
def australia(reference):
    """Five-year census transitions by sex and age at the census."""
    return ms.read_table(reference / "observed" / "australia" / "transitions_2011_2016.csv")


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs `multistate ARGUMENTS` in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        words = [w for a in arguments for w in (a.split() if isinstance(a, str) else [str(a)])]
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert result.exit_code == status, result.output
        assert UNFINISHED not in result.stderr, result.stderr
        return result

    return run


@pytest.fixture(scope="session")
def dutch(reference):
    episodes = pd.read_csv(reference / "observed" / "netherlands_episodes.csv")
    return episodes.assign(cohort=pd.Categorical(episodes.cohort, ["<1960", "1960+"]))
