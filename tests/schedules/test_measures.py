import numpy as np
import pytest
import xarray as xr
from scipy.special import gamma

import multistate as ms
from tests.build import assert_same, matrix, per_state

STANDARD = dict(ms.STANDARD_SCHEDULE)


def test_measures_in_closed_form():
    labour = {name: STANDARD[name] for name in ("a2", "alpha2", "mu2", "lambda2")}
    alone = ms.schedule_measures(labour, end_age=300)
    assert alone.gross_migraproduction == pytest.approx(0.06 / 0.4 * gamma(0.25))
    assert alone.peak_age == pytest.approx(20 + np.log(4) / 0.4, abs=0.01)
    assert alone.peak_height == pytest.approx(0.06 * 0.25**0.25 * np.exp(-0.25), rel=1e-5)
    assert ms.schedule_measures({"c": 0.01}).mean_age == pytest.approx(45)

    whole, curve = ms.schedule_measures(STANDARD), ms.rogers_castro(np.arange(5, 30, 0.001))
    assert whole.low_age == pytest.approx(curve.idxmin().item(), abs=0.01)
    assert whole.jump == pytest.approx(np.ptp(curve.values), rel=1e-4)
    # Past the peak, a1 exp(-x / 10) = (a1 + a2 exp(2)) exp(-(x + shift) / 10).
    assert whole.parental_shift == pytest.approx(10 * np.log(1 + 3 * np.exp(2)), abs=0.1)
    assert (whole.child_dependency, whole.labour_asymmetry) == pytest.approx((1 / 3, 4))


def test_imposing_keeps_totals_and_all_age_rates():
    table, ages = matrix([[900, 100], [40, 460]]), [0, 20, 40]
    people = per_state([[500, 100], [300, 100], [200, 300]], age=ages)
    schedule = xr.DataArray([1.0, 3, 0.5], {"age": ages})
    counts = ms.impose_schedule(table, schedule, people)
    assert_same(counts.sum("age"), table)
    np.testing.assert_allclose(counts.sum("destination"), people)
    np.testing.assert_allclose(
        counts.sel(origin="A", destination="B"), np.array([500, 900, 100]) / 15
    )
    rates = ms.impose_schedule(matrix([[0, 0.1], [0.08, 0]]), schedule, people, measure="rates")
    assert_same(
        rates, ms.rates_from_counts(counts.where(counts.origin != counts.destination, 0), people)
    )


def test_a_schedule_as_offset():
    offset = ms.schedule_rates(STANDARD, range(0, 90, 5))
    flows = ms.datasets.italy_1970()
    fitted = ms.fit_margins([flows], offset=offset).fitted
    assert_same(fitted, ms.impose_schedule(flows, offset))
