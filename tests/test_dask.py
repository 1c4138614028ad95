"""Dask-backed inputs stay lazy, and give the results and errors of arrays in memory."""

from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import multistate as ms
from multistate.kernels.matrices.blocks import thread_count
from multistate.labels.apply import apply_kernel
from tests.build import assert_same, per_state, random_flows, random_rates

AGES, DRAWS = range(0, 60, 5), range(4)
RATES = random_rates(0, 3, draw=DRAWS, age=AGES)
FIVE = ms.to_probabilities(RATES, 5)
TABLE = random_flows(0, 3, stayers=2000, draw=DRAWS, age=AGES)
PEOPLE = per_state(np.full((12, 3), 5000), age=AGES).rename("population")
DYING = PEOPLE / 2e5
FERTILITY = 4 * DYING.sel(age=slice(15, 45))
MODEL = xr.Dataset({"return_share": 0.3, "return_rate": 0.7})
CURVES = ms.schedule_rates(ms.STANDARD_SCHEDULE, AGES) * xr.DataArray([1, 2, 3, 4], {"draw": DRAWS})

CASES = {
    "rates_from_counts": (TABLE, lambda x: ms.rates_from_counts(x, PEOPLE)),
    "exposure": (TABLE.sum("destination"), lambda x: ms.rates_from_counts(TABLE[0] / 9, x)),
    "probabilities_from_counts": (TABLE, ms.probabilities_from_counts),
    "to_probabilities": (
        RATES,
        lambda x: ms.to_probabilities(x, 5, mortality=DYING, method="linear"),
    ),
    "to_rates": (FIVE, lambda x: ms.to_rates(x, 5)),
    "change_interval": (FIVE, lambda x: ms.change_interval(x, 5, 1, model=MODEL)),
    "change_age_plan": (FIVE, lambda x: ms.change_age_plan(x, 5, age_at="move", to="end")),
    "life_table": (RATES, lambda x: ms.life_table(x, DYING, infant_separation=0.5)),
    "mortality": (DYING * CURVES, lambda x: ms.life_table(RATES[0], x)),
    "option 2": (FIVE, lambda x: ms.life_table_from_probabilities(x, 5, mortality=DYING)),
    "fit_margins": (
        TABLE,
        lambda x: ms.fit_margins([x.sum("origin"), x.sum("destination")], offset=TABLE[0]),
    ),
    "one margin": (
        TABLE,
        lambda x: ms.fit_margins([x.sum("origin"), TABLE.sum("destination")], offset=TABLE[0]),
    ),
    "offset": (
        TABLE,
        lambda x: ms.fit_margins([TABLE[0].sum("origin"), TABLE[0].sum("destination")], offset=x),
    ),
    "fit_schedule": (
        CURVES,
        lambda x: ms.fit_schedule(x, parameters=7)[["mu2", "fitted", "converged"]],
    ),
    "smooth_schedule": (
        TABLE,
        lambda x: ms.smooth_schedule(x, PEOPLE)[["fitted", "penalty", "covariance", "converged"]],
    ),
    "project_flows": (
        random_flows(0, 3, draw=DRAWS, year=[1, 2, 3]),
        lambda x: ms.project_flows(x, [4, 6]),
    ),
    "project_population": (
        RATES,
        lambda x: ms.project_population(PEOPLE, x, DYING, FERTILITY, start=0, steps=3),
    ),
    "stable_population": (RATES, lambda x: ms.stable_population(x, DYING, FERTILITY)),
}


def chunked(data):
    return data.chunk(
        {dim: 2 for dim in data.dims if dim != "age"} | ({"age": 6} if "age" in data.dims else {})
    )


def forbid_computing(*_, **__):
    raise AssertionError("computed too early")


@pytest.fixture(scope="module")
def cluster():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as local, Client(local, set_as_default=False) as client:
        yield client


@pytest.mark.parametrize(("data", "call"), CASES.values(), ids=CASES)
@pytest.mark.slow
def test_lazy_and_equal_on_a_cluster(data, call, cluster):
    with dask.config.set(scheduler=forbid_computing):
        lazy = call(chunked(data))
    assert len(lazy.chunksizes["draw"]) == 2
    xr.testing.assert_allclose(lazy.compute(scheduler=cluster), call(data), rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize(
    "name",
    [
        "rates_from_counts",
        "to_rates",
        "life_table",
        "one margin",  # Of two faulty margins, either may be checked first.
        "offset",
        "fit_schedule",
        "project_population",
    ],
)
def test_checks_run_inside_the_chunks(name, cluster):
    data, call = CASES[name]
    bad = data.copy()
    bad[
        {
            dim: k
            for dim, k in {"draw": 3, "age": 7, "origin": 0, "destination": 1}.items()
            if dim in bad.dims
        }
    ] = -1e5
    with pytest.raises(ms.MultistateError, match="negative") as eager:
        call(bad)
    lazy = call(chunked(bad))
    with pytest.raises(ms.MultistateError) as late:
        lazy.compute(scheduler=cluster)
    assert str(late.value) == str(eager.value)


def test_a_repair_inside_a_chunk_warns():
    lazy = ms.to_rates(chunked(FIVE.where(FIVE > 0.02, 0)), 5)
    with pytest.warns(ms.RepairWarning):
        lazy.compute()


def test_our_threads_do_not_multiply_with_dasks():
    (threads,) = apply_kernel(
        lambda x: np.full(x.shape, thread_count()), [(chunked(RATES), [])], [[]]
    )
    assert threads.max() == 1


def test_commands_work_in_chunks_and_write_zarr(command, cluster):
    ms.write_table(RATES, "rates.nc")
    ms.write_table(DYING, "dying.csv")
    line = "life-table --rates rates.nc --mortality dying.csv --chunks draw=2 --out table.zarr"
    for scheduler in ("threads", cluster.scheduler.address):
        command(line, "--scheduler", scheduler)
        stored = ms.read_table("table.zarr", value="survivors")
        assert_same(stored, ms.life_table(RATES, DYING).survivors)
    assert sorted(path.name for path in Path().iterdir()) == ["dying.csv", "rates.nc", "table.zarr"]
