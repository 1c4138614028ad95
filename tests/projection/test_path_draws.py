"""Draws of paths have the spread and the correlations of the process that made their history."""

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from multistate.kernels.curves.forecast_errors import _posterior

NET = "net_migration"


def history(length, states, *, persistence=0.0, correlation=0.0):
    random = np.random.default_rng(1)
    values = np.sqrt(1 - correlation) * random.standard_normal((length, states))
    values += np.sqrt(correlation) * random.standard_normal((length, 1))
    for year in range(1, length):
        values[year] += persistence * values[year - 1]
    return xr.DataArray(values, {"year": range(2020 - length, 2020), "state": range(states)})


def test_a_long_history_gives_the_autoregressions_own_errors():
    past = 100 * history(1500, 3, persistence=0.6, correlation=0.5)
    central = xr.DataArray([500, 0, -500], {"state": range(3)})
    drawn = ms.draw_paths({NET: central}, {NET: past}, 4000, seed=0, end=2040)[f"{NET}_error"]
    np.testing.assert_allclose(drawn.std("draw").sel(year=2020), 100, rtol=0.07)
    np.testing.assert_allclose(drawn.std("draw").sel(year=2040), 100 / 0.8, rtol=0.07)
    assert abs(drawn.median("draw")).max() < 10
    last = drawn.sel(year=2040)
    np.testing.assert_allclose(xr.corr(last, drawn.sel(year=2039), "draw"), 0.6, atol=0.06)
    assert xr.corr(last.sel(state=0), last.sel(state=1)) == pytest.approx(0.5, abs=0.06)


def test_errors_of_fertility_add_up_from_the_end_of_the_history():
    past = 1.8 * np.exp(0.005 * history(1500, 1).cumsum("year"))
    drawn = ms.draw_paths(
        {"total_fertility": 1.6}, {"total_fertility": past}, 4000, seed=0, start=2023, end=2035
    )
    spread = drawn.total_fertility_error.std("draw").squeeze()
    ahead = np.array([4, 16])  # A random walk, and a fading trend of a third of a shock.
    expected = 0.005 * np.hypot(np.sqrt(ahead), (1 - 0.98**ahead) / 0.02 / 3)
    np.testing.assert_allclose(spread.sel(year=[2023, 2035]), expected, rtol=0.08)


@pytest.mark.parametrize(
    ("kind", "seen", "usual", "ever"),
    [
        ("total_fertility", [1.85, 1.88, 1.99, 2.02, 1.97, 1.95], 1.75, 2.3),
        ("life_expectancy", [79.7, 80.0, 80.3, 80.6, 80.9, 81.1], 1.1, 1.25),
        ("mobility", [1.0, 1.1, 1.15, 1.1, 0.95, 0.9], 3, 4.1),
    ],
)
def test_short_histories_stay_plausible(kind, seen, usual, ever):
    past = dict(zip(range(2005, 2011), seen, strict=True))
    drawn = ms.draw_paths({kind: seen[-1]}, {kind: past}, 2000, seed=0, end=2110)
    factors = np.exp(drawn[f"{kind}_error"])
    assert 1.02 < factors.sel(year=2036).quantile(0.975) < usual
    assert 1 / ever < factors.min() < factors.max() < ever


def test_short_histories_cover_what_follows():
    series = history(45, 400, persistence=0.6)
    past, later = series.sel(year=slice(1995, 2009)), series.sel(year=slice(2010, None))
    drawn = ms.draw_paths({NET: past.mean("year")}, {NET: past}, 300, seed=0, end=2019)
    rank = (drawn[NET] + drawn[f"{NET}_error"] < later).mean("draw")
    assert 0.75 < ((rank > 0.1) & (rank < 0.9)).mean() < 0.9


def test_order_of_labels_and_other_paths_change_no_draw():
    past = history(12, 4)
    central = {NET: {2030: past.mean("year")}}
    one = ms.draw_paths(central, {NET: past}, 5, seed=3)
    other = ms.draw_paths(
        {"mobility": {2025: 0.9}} | central, {NET: past.isel(state=[2, 0, 3, 1])}, 5, seed=3
    )
    xr.testing.assert_allclose(one[f"{NET}_error"], other[f"{NET}_error"])
    assert other.mobility.to_series().dropna().to_dict() == {2025: 0.9}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda past: past[-4:], "at least 6 consecutive"),
        (lambda past: past[::2], "at least 6 consecutive"),
        (lambda past: past.where(past.year != 2015), "unknown values"),
        (lambda past: past.sum("state"), "is by state and"),
        (lambda past: past.assign_coords(state=[0, 7]), "labels of"),
    ],
)
def test_unfit_histories_are_refused(spoil, message):
    past = history(14, 2)
    with pytest.raises(ms.MultistateError, match=message):
        ms.draw_paths({NET: past.mean("year")}, {NET: spoil(past)}, 5, seed=0, end=2030)


def test_history_from_the_start_on_is_not_used():
    past, options = history(12, 2), {"seed": 0, "start": 2018, "end": 2030}
    with pytest.warns(ms.MultistateWarning, match="2018, 2019 .*not used"):
        drawn = ms.draw_paths({NET: 0.0}, {NET: past}, 4, **options)
    earlier = ms.draw_paths({NET: 0.0}, {NET: past.sel(year=slice(2017))}, 4, **options)
    xr.testing.assert_equal(drawn, earlier)


def test_the_posterior_is_that_of_generalised_least_squares():
    past, grid, usual = history(8, 1).values + 3, np.array([-0.3, 0.2, 0.9]), 0.7
    values, lags = past[:, 0], abs(np.arange(8) - np.arange(8)[:, None])
    expected = []
    for p in grid:
        inverse = np.linalg.inv(p**lags / (1 - p**2))
        precision = inverse.sum()
        mean = inverse.sum(axis=0) @ values / precision
        squares = (values - mean) @ inverse @ (values - mean) + 3 * usual**2
        chance = np.sqrt(np.linalg.det(inverse) / precision / squares ** (7 + 3))
        expected.append([chance, mean, precision, squares])
    expected = np.transpose(expected)
    expected[0] /= expected[0].max()
    np.testing.assert_allclose([np.ravel(x) for x in _posterior(past, grid, usual)], expected)
