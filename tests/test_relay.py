"""Warnings arrive from every thread and process, and the process's filters are left alone."""

import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import multistate as ms
from multistate import relay
from multistate.errors import warn
from multistate.kernels.matrices import blocks
from multistate.labels.apply import apply_kernel, by_chunk, checked
from multistate.wording import either, wordings
from tests.build import matrix, random_flows

CYCLE = matrix([[0.8, 0.2, 0], [0, 0.8, 0.2], [0.2, 0, 0.8]])  # No valid rates give these.
DRAWS = xr.DataArray([1.0, 2.0], {"draw": [0, 1]})
MESSAGE = f"Use {either('`.sel`', '--select')}."


def from_every_kind_of_task():
    """A lazy array, each of whose two chunks warns three times."""

    def tell(value, category):  # Local, so that workers need not import the tests.
        warn(MESSAGE, category)
        return value

    lazy = checked(lambda x: tell(x, ms.RepairWarning), DRAWS.chunk(draw=1))
    (lazy,) = apply_kernel(lambda x: tell(x, ms.MissingDataWarning), [(lazy, [])], [[]])
    return by_chunk(
        lambda x: xr.Dataset({"x": tell(x, ms.AssumptionWarning)}),
        [lazy],
        ["draw"],
        {"x": xr.DataArray(0.0)},
    )["x"]


TOLD = ["AssumptionWarning"] * 2 + ["MissingDataWarning"] * 2 + ["RepairWarning"] * 2


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as local:
        yield local


@pytest.fixture(params=["synchronous", "threads", "processes", "cluster"])
def scheduler(request):
    if request.param != "cluster":
        yield {"scheduler": request.param, "num_workers": 1 + (request.param == "threads")}
        return
    with Client(request.getfixturevalue("cluster"), set_as_default=False) as client:
        yield {"scheduler": client}


def test_tasks_warn_in_python(scheduler):
    lazy = from_every_kind_of_task()
    with pytest.warns(ms.MultistateWarning) as told:
        xr.testing.assert_equal(lazy.compute(**scheduler), DRAWS)
    assert sorted(w.category.__name__ for w in told if "Use `.sel`." in str(w.message)) == TOLD


def test_tasks_reach_a_listener_before_the_result_does(scheduler):
    lazy, heard = from_every_kind_of_task(), []
    with relay.listening(heard.append):
        lazy.compute(**scheduler)
        assert sorted(type(warning).__name__ for warning in heard) == TOLD
    assert [wordings(warning) for warning in heard] == [MESSAGE] * 6


def test_a_client_opened_while_listening(cluster):
    heard = []
    with relay.listening(heard.append), Client(cluster.scheduler_address):
        ms.to_rates((CYCLE * xr.ones_like(DRAWS)).chunk(draw=1), 5).compute()
    assert [type(warning) for warning in heard] == [ms.RepairWarning] * 2


def test_a_function_submitted_to_a_cluster_warns_its_client(cluster):
    with Client(cluster) as client, pytest.warns(ms.RepairWarning, match="No valid rates"):
        client.submit(ms.to_rates, CYCLE, 5).result()


def test_a_kernels_threads_warn_and_are_muted_with_their_caller(monkeypatch):
    monkeypatch.setattr(blocks, "thread_count", lambda: 2)
    both, heard = threading.Barrier(2, timeout=60), []

    def task(_):
        both.wait()
        warn("muted", ms.RepairWarning)
        warn("told")

    with relay.listening(heard.append), relay.muted(ms.RepairWarning):
        blocks.run_all(task, range(2))
    assert [str(warning) for warning in heard] == ["told"] * 2


def test_muting_and_hushing_leave_other_threads_alone():
    from scipy.linalg import logm

    singular = np.diag([1.0, 0.0])
    logm(np.eye(2))
    with relay.muted(ms.RepairWarning), relay.hushed("scipy.linalg"), ThreadPoolExecutor(1) as pool:
        with warnings.catch_warnings(action="error"):
            ms.to_rates(CYCLE, 5), logm(singular)
        with pytest.warns(ms.RepairWarning):
            pool.submit(ms.to_rates, CYCLE, 5).result()
        with pytest.warns(UserWarning, match="singular"):
            pool.submit(logm, singular).result()


def histories():
    random = np.random.default_rng(0)
    columns = {
        "person": range(300),
        "origin": "a",
        "destination": random.choice(["b", "c", None], 300),
        "start": 0,
        "stop": random.uniform(1, 70, 300),
        "x": random.choice(["p", "q"], 300),
        "weight": random.uniform(1, 2, 300),  # lifelines warns of weights that are not whole.
    }
    return pd.DataFrame(columns)


CALLS = {
    "backtest": lambda: ms.backtest_flows(random_flows(0, 3, year=range(5))),
    "logarithm": lambda: ms.to_rates(matrix([[1e-25, 1], [0, 1]]), 5),
    "logit": lambda: ms.fit_destination(histories(), "x", weights="frequency", profiles={"x": "p"}),
    "cox": lambda: ms.fit_exit(histories(), "x", weights="frequency", baseline="cox"),
    "gompertz": lambda: ms.fit_exit(histories(), "x", weights="frequency", baseline="gompertz"),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_no_call_sets_a_filter_or_lets_a_library_warn(call, monkeypatch):
    with warnings.catch_warnings(action="error"):
        call()  # Imports may add filters for their own classes.
    setters = set()

    def spying(setter):
        def spy(*args, **options):
            setters.add(sys._getframe(1).f_globals["__name__"].partition(".")[0])
            return setter(*args, **options)

        return spy

    for name in ("catch_warnings", "simplefilter", "filterwarnings"):
        monkeypatch.setattr(warnings, name, spying(getattr(warnings, name)))
    before = list(warnings.filters)
    call()
    assert warnings.filters == before
    assert setters <= {"warnings", "numpy", "pandas", "xarray"}  # These do so in any program.


@pytest.mark.slow
def test_imports_hide_no_ordinary_warning():
    script = """
import pkgutil, warnings, multistate
for module in pkgutil.walk_packages(multistate.__path__, "multistate."):
    if not module.name.endswith("__main__"):
        __import__(module.name)
import formulaic, netCDF4, openpyxl, pyarrow, statsmodels.api, xlrd
told = []
warnings.showwarning = lambda message, *_: told.append(message)
for kind in (multistate.RepairWarning, UserWarning, RuntimeWarning, FutureWarning):
    warnings.warn("Mind this.", kind)
print(len(told))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.strip() == "4", run.stderr
