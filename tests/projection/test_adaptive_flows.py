import numpy as np
import pytest
import xarray as xr

import multistate as ms
from benchmarks.flow_forecasts import SERIES, errors, moves, surveyed
from multistate.kernels.curves import signal_and_noise as laws
from tests.build import assert_same, random_flows, shuffled

TRUE = 20 * random_flows(0, 15)
SHORT = random_flows(0, 4, year=[1990, 1995, 2005, 2010], age=[0, 5])


def shocks(years, spread, seed=0):
    values = np.random.default_rng(seed).normal(0, spread, (years, *TRUE.shape))
    return xr.DataArray(values, {"year": range(years), **TRUE.coords}, ["year", *TRUE.dims])


def misplaced(ours, theirs):
    return float(abs(ours / ours.sum() - theirs / theirs.sum()).sum()) / 2


@pytest.mark.parametrize("years", [3, 10])
def test_noise_is_averaged_and_a_random_walk_is_followed(years):
    noisy = TRUE * (1 + shocks(years, 0.1))
    best = misplaced(noisy.mean("year"), TRUE)
    assert misplaced(ms.project_flows(noisy, years), TRUE) < 1.25 * best
    walk = TRUE * np.exp(shocks(years + 1, 0.05).cumsum("year"))
    past, truth = walk.isel(year=slice(-1)), walk.isel(year=-1, drop=True)
    best = misplaced(past.isel(year=-1), truth)
    assert misplaced(ms.project_flows(past, years), truth) < 1.06 * best


def test_a_known_law_gives_exponential_smoothing(monkeypatch):
    # Muth (1960): with noise of twice the variance of a step, the newest value has weight 1/2.
    monkeypatch.setattr(laws, "NOISE", np.array([2.0]))
    series = np.random.default_rng(0).normal(size=(30, 4))
    times = laws.Times(np.arange(-29.0, 1), np.array([1.0, 5.0]))
    found = laws.forecast_series(series, np.ones(4), times, laws.Prior((laws.Signal(),)))
    np.testing.assert_allclose(found.values, [0.5 ** np.arange(30, 0, -1) @ series] * 2, atol=1e-7)


def test_a_sample_of_the_series_finds_the_same_law(monkeypatch):
    noisy = TRUE * (1 + shocks(6, 0.1))
    whole = ms.project_flows(noisy, 6)
    monkeypatch.setattr(laws, "SAMPLE", 100)
    assert 0 < misplaced(ms.project_flows(noisy, 6), whole) < 0.004


def test_levels_order_and_other_groups_do_not_change_the_pattern():
    expected = ms.project_flows(SHORT, [2015, 2030])
    assert_same(
        expected.sum(["origin", "destination", "age"]),
        SHORT.sel(year=2010, drop=True).sum() + 0 * expected.year,
    )
    jumps = SHORT.year.copy(data=[1, 0.5, 3, 2])
    assert_same(ms.project_flows(shuffled(SHORT * jumps), [2015, 2030]), 2 * expected, rtol=1e-7)
    both = xr.concat([SHORT, SHORT**2], "sex").assign_coords(sex=["F", "M"])
    assert_same(ms.project_flows(both, [2015, 2030]).sel(sex="F", drop=True), expected)
    assert_same(
        ms.project_flows(SHORT, [2015, 2030], total=500),
        500 * expected / expected.sel(year=2015, drop=True).sum(),
    )
    assert_same(ms.project_flows(SHORT, 2010), SHORT.sel(year=2010))


def test_stayers_do_not_change_the_forecast_of_moves():
    same = SHORT.origin == SHORT.destination
    result = ms.project_flows(SHORT + 1e6 * same, 2015)
    assert_same(result, ms.project_flows(SHORT, 2015) + 1e6 * same)


def test_suppressed_cells_come_from_their_other_years():
    flows = (TRUE * xr.DataArray([1, 3, 2, 4], {"year": range(4)})).transpose("year", ...)
    flows[[1, 3], 0, 1] = flows[:, 2, 3] = np.nan
    with pytest.warns(ms.RepairWarning, match="unknown cells"):
        result = ms.project_flows(flows, 5)
    assert_same(result.drop_vars("year"), (4 * TRUE).where(flows.notnull().any("year")), rtol=1e-6)
    with pytest.warns(ms.RepairWarning, match="known cells"):
        found = ms.backtest_flows(flows, {"hold": {"components": []}, "default": {}})
    np.testing.assert_allclose(found.mean_misplaced, 0, atol=1e-6)


def test_states_that_begin_or_cease():
    flows = TRUE.expand_dims(year=range(5))
    touches = (flows.origin == "A") | (flows.destination == "A")
    new = flows.where(~touches | (flows.year > 2), 0)
    assert_same(ms.project_flows(new, 6).drop_vars("year"), TRUE, rtol=1e-6)
    assert ms.project_flows(new, 6, trend="cautious").sel(origin="A").sum() > 0  # And no warning.
    gone = flows.where(~touches | (flows.year < 4), 0)
    with pytest.warns(ms.errors.AssumptionWarning, match="only zeros.*taken as real"):
        forecast = ms.project_flows(gone, 6)
    assert_same(forecast.drop_vars("year"), TRUE.where(~touches, 0), rtol=1e-6)


def test_the_cautious_recipe_by_name_and_where_there_is_nothing_to_adapt():
    spelt = dict.fromkeys(["O", "D", "ODA"], "reverting") | dict.fromkeys(["A", "OD"], "damped")
    for flows, options in (
        (SHORT, {"trend": "cautious"}),
        (SHORT, {"damping": 0.5}),
        (SHORT.isel(year=[2, 3]), {}),
    ):
        expected = ms.project_flows(flows, 2020, **options | {"trend": spelt})
        assert_same(ms.project_flows(flows, 2020, **options), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "last", "released", "most"),
    [
        ("Iceland, by age", 0.1603, 0.1583, 0.9 * 0.1603),
        ("Australia", 0.0372, 0.0363, 1.02 * 0.0363),
        ("Korea 1997-2011", 0.0352, 0.0343, 1.02 * 0.0343),
        ("Italy, by age", 0.1270, 0.1231, 1.02 * 0.1231),
    ],
)
def test_real_series(reference, name, last, released, most):
    file, dims, years = SERIES[name]
    found = errors(moves(reference / "observed" / file, dims, years))
    np.testing.assert_allclose(found[["last", "cautious"]], [last, released], atol=5e-5)
    assert found["default"] < most


@pytest.mark.slow
def test_a_register_and_a_survey_of_it(reference):
    file, dims, years = SERIES["US states, IRS 2011-21"]
    flows = moves(reference / "observed" / file, dims, years)
    for table, most in ((flows, 1.02), (surveyed(flows, 130, seed=1), 0.85)):
        found = errors(table)
        assert found["default"] < most * found["last"]
