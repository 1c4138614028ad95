import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests import profiles

AGES = {"age": np.arange(90)}
FITS = {
    "curve": lambda *data: ms.fit_schedule(*data, parameters=7),
    "spline": ms.smooth_schedule,
}
both = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)


def few_moves():
    counts = np.zeros(90)
    counts[[5, 8, 17, 19, 20, 21, 22, 23, 24, 25, 27, 28, 30, 33, 38, 45, 60, 74]] = 1
    counts[[5, 21, 23, 25]] = 2
    return xr.DataArray(counts, AGES)


@both
@pytest.mark.parametrize("weight", [1, 250])
def test_zeros_by_chance_are_fitted(fit, weight):
    moves = few_moves() * weight
    result = fit(moves, xr.full_like(moves, 30 * weight))
    assert 30 * result.fitted.sum() == pytest.approx(22, rel=1e-3)  # The score of the levels.
    assert not result.extrapolated


def test_zeros_by_chance_are_fitted_in_rates_too():
    assert ms.fit_schedule(few_moves() / 30, parameters=7).df == 90 - 7


@both
@pytest.mark.filterwarnings("ignore:At ages with no data")
@pytest.mark.parametrize(("width", "interval"), [(1, 1), (1, 5), (5, 5)])
def test_the_small_areas_of_a_census_lose_their_zeros_together(fit, width, interval):
    counts, exposure, _ = profiles.sparse(20, 0, width)
    asked = counts.age >= interval
    result = fit(counts.where(asked, 0), exposure)
    xr.testing.assert_allclose(result.fitted, fit(counts.where(asked), exposure).fitted)
    assert result.extrapolated.all()


def test_a_census_is_told_from_a_register_in_the_same_table():
    rates = ms.schedule_rates(ms.STANDARD_SCHEDULE, AGES["age"])
    counts = xr.concat([rates.where(rates.age >= 5, 0), rates], "source") * 1e4
    fit = ms.fit_schedule(counts, xr.full_like(counts, 1e4), parameters=7)
    assert fit.extrapolated.values.tolist() == [True, False]
    np.testing.assert_allclose(fit.fitted, [rates, rates], rtol=1e-4)


def test_zeros_through_childhood_are_no_census():
    counts = xr.DataArray(np.where(AGES["age"] < 13, 0, 50), AGES)
    assert not ms.smooth_schedule(counts, xr.full_like(counts, 1000)).extrapolated


def test_doubtful_zeros_are_kept_with_advice():
    moves = few_moves()
    moves[9:14] = 1  # Eight moves at 5-14, and none under 5: a chance of (2/3)^8, or 4%.
    exposure = xr.full_like(moves, 30)
    with pytest.warns(ms.AssumptionWarning, match=r"\.where\(counts.age >= 5\)"):
        assert not ms.smooth_schedule(moves, exposure).extrapolated
    fit = ms.smooth_schedule(moves.where(moves.age >= 5), exposure)
    assert 30 * fit.fitted[5:].sum() == pytest.approx(27)


def test_a_curve_that_soars_where_there_are_no_data_is_reported():
    moves = few_moves().where(AGES["age"] >= 5)
    exposure = xr.full_like(moves, 30)
    with pytest.warns(ms.AssumptionWarning, match="Limit alpha1"):
        ms.fit_schedule(moves, exposure, parameters=7)
    fit = ms.fit_schedule(moves, exposure, parameters=7, bounds={"alpha1": (0, 0.15)})
    assert fit.fitted[:5].max() < fit.fitted[5:].max()
