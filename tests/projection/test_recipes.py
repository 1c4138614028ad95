import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, random_flows

HISTORY = random_flows(0, 4, year=[1990, 1995, 2000, 2005], age=[0, 5])
LAST = HISTORY.sel(year=2005)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"components": ["O"], "trend": {"D": "linear"}}, r"trend\['D'\]` has no effect"),
        ({"components": [], "trend": "linear"}, "`trend` has no effect"),
        ({"components": ["T"], "trend": "linear", "damping": 0.5}, "`damping` has no effect"),
        ({"window": 30}, "spans only 15 years"),
        ({"window": 10, "trend": "constant"}, "`window` has no effect"),
        ({"total": 900, "values": {"T": 800}}, r"values\['T'\]` has no effect"),
        ({"total": 900, "components": ["T"]}, "T is not extrapolated"),
        ({"total": xr.DataArray([900, 800], {"year": [2010, 2015]})}, "2015 has no effect"),
        ({"total": LAST.sum()}, "is for year 2005"),
        ({"total": 1.05}, "units of `flows`"),
    ],
)
def test_doubtful_options(options, message):
    with pytest.warns(ms.MultistateWarning, match=message) as caught:
        ms.project_flows(HISTORY, 2010, **options)
    assert len(caught) == 1


def test_a_backtest_judges_its_options_by_the_whole_history():
    windowed = ms.backtest_flows(HISTORY, {"all": {}, "window": {"window": 15}}, min_years=2)
    assert_same(*windowed.mean_misplaced)
    with pytest.warns(ms.MultistateWarning, match="`window` has no effect") as caught:
        ms.flow_uncertainty(HISTORY, 2010, window=30, min_years=2)
    assert len(caught) == 1


def test_age_shares_of_another_year_add_up_to_the_groups():
    shares = xr.DataArray([0.1, 0.2, 0.3, 0.4], {"age": [0, 1, 5, 10]}).assign_coords(year=1950)
    result = ms.project_flows(HISTORY, 2010, values={"A": shares}, match=["A"])
    np.testing.assert_allclose(result.sum(["origin", "destination"]) / LAST.sum(), [0.3, 0.7])


def test_round_off_in_years_and_flows():
    years = np.array([2000.1, 2001.1, 2002.1, 2003.1], dtype="float32")
    growing = LAST.drop_vars("year") * xr.DataArray([5.5, 1.1, 1.1, 2.2], {"year": years})
    result = ms.project_flows(
        growing.astype("float32"), 2004.1, components="T", trend="linear", window=2, match="OD,OA"
    )
    assert_same(result, LAST * (4.4 / 3 + 1.1), rtol=1e-3)


@pytest.mark.parametrize(
    ("trend", "damping", "doublings"),
    [("reverting", 0.5, -0.15 * 0.75), ("damped", 0.5, 0.5 + 0.25), ("damped", 1, 2)],
)
def test_trends_of_a_table_that_doubles(trend, damping, doublings):
    table = random_flows(0, 3)
    flows = table * xr.DataArray([0.25, 0.5, 1], {"year": [2000, 2005, 2010]})
    found = ms.project_flows(flows, 2020, components=["T"], trend=trend, damping=damping)
    assert_same(found, table * 2**doublings)
