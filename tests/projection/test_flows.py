import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, random_flows, shuffled

PAPER = {"components": ["O", "D", "A"], "trend": "linear", "match": ["O"]}
CELL = {"origin": "Northwest", "destination": "South", "age": 65}
HISTORY = random_flows(0, 4, year=[1990, 1995, 2005], age=[0, 5])
floored = pytest.mark.filterwarnings("ignore::multistate.RepairWarning")


@pytest.fixture(scope="module")
def italy(reference):
    return ms.read_table(reference / "observed" / "italy_moves.csv")


def test_italian_components(italy):
    parts = ms.decompose(italy)
    at = parts.sel(year=2000, **CELL)
    printed = [277_436, 0.2018, 0.1679, 0.0168, 1.8674, 1.6018, 1.3451, 0.7290]
    np.testing.assert_allclose(at.to_dataarray(), printed, atol=5e-5, rtol=0)
    # Table 2, 1970: OA, DA and ODA do not follow from the data, but their product does.
    at = parts.sel(year=1970, origin="South", destination="Northeast", age=20)
    np.testing.assert_allclose([at.O, at.D, at.A, at.OD], [0.356, 0.141, 0.174, 0.754], atol=5e-4)
    assert at["T"] == pytest.approx(466_674, abs=20 * 3)  # A few persons in each of 20 cells.
    assert pytest.approx(1.045 * 1.373 * 0.851, abs=2e-3) == at.OA * at.DA * at.ODA
    table_1 = ms.decompose(ms.datasets.italy_1970()).sel(origin="Northwest", destination="Islands")
    np.testing.assert_allclose(table_1.to_dataarray(), [466_679, 0.223, 0.086, 2.368], atol=5e-4)


@floored
def test_italian_projection(italy):
    projected, unfitted = (ms.project_flows(italy, 2010, **PAPER | m) for m in ({}, {"match": []}))
    np.testing.assert_allclose(
        ms.decompose(projected).O, [0.2115, 0.1177, 0.1587, 0.3539, 0.1583], atol=5e-5
    )
    shares = ms.decompose(ms.project_flows(italy, 2010, **PAPER | {"match": ["D"]})).D
    np.testing.assert_allclose(shares, [0.2089, 0.2700, 0.2403, 0.1833, 0.0974], atol=5e-5)
    figures = [unfitted.sel(CELL), projected.sel(CELL), projected.sum()]
    np.testing.assert_allclose(figures, [618, 565, 277_436], atol=0.5)
    assert int(unfitted.sum()) == 277_892
    totals = [
        ms.project_flows(italy, 2010, components=["T"], trend="linear", window=w).sum()
        for w in (None, 10)
    ]
    np.testing.assert_allclose(totals, [155_993, 296_297], atol=0.5)

    def islands(table):
        change = (table - italy.sel(year=2000, drop=True)).sum("age")
        return [
            change.sel(origin=a, destination=b)
            for a, b in (("Northwest", "Islands"), ("Islands", "Northwest"))
        ]

    net = ms.explain_change(projected, italy.sel(year=2000)).net_change.sum("age")
    np.testing.assert_allclose(net, [-16_832, 7_144, -1_152, 5_418, 5_423], atol=1)
    np.testing.assert_allclose(islands(projected), [1_086, -3_752], atol=1)
    two_way = ms.project_flows(italy, 2010, **PAPER | {"components": "O,D,A,OD,OA,DA"})
    np.testing.assert_allclose(islands(two_way), [1_491, -3_539], atol=3)


def test_italian_backtest(italy):
    recipes = {
        "hold": {"components": []},
        "mains": PAPER,
        "two-way": PAPER | {"components": "O,D,A,OD,OA,DA"},
    }
    errors = ms.backtest_flows(italy, recipes).misplaced.sel(base_year=1990, year=2000)
    np.testing.assert_allclose(errors, [0.155, 0.187, 0.195], atol=5e-4)


def test_intervals_cover_a_random_walk():
    steps = np.random.default_rng(0).normal(0, 0.05, (14, 12, 12))
    flows = (
        100
        * random_flows(0, 12)
        * xr.DataArray(np.exp(steps.cumsum(0)), dims=["year", "origin", "destination"])
    )
    flows = flows.assign_coords(year=range(14))
    result = ms.flow_uncertainty(flows.sel(year=slice(9)), range(10, 14), level=0.8)
    truth = flows.sel(year=result.year)
    inside = ((result.lower <= truth) & (truth <= result.upper)).where(truth > 0)
    assert inside.mean() == pytest.approx(0.8, abs=0.06)
    assert result.coverage == pytest.approx(0.8, abs=0.06)


def test_trends_in_closed_form_with_uneven_years():
    base, years = HISTORY.isel(year=0, drop=True), HISTORY.year
    total = {"components": ["T"]}
    assert_same(ms.project_flows(base * (years - 1980), 2020, trend="linear", **total), base * 40)
    growing = base * 1.02 ** (years - 2005)
    assert_same(
        ms.project_flows(growing, 2020, trend="damped", damping=1, **total), base * 1.02**15
    )
    faded = base * 1.02 ** (7.5 * (0.5 + 0.25))
    assert_same(ms.project_flows(growing, 2020, trend="damped", damping=0.5, **total), faded)
    assert_same(ms.project_flows(growing, 2020, trend="constant"), base)


def test_a_line_below_zero_is_floored_and_a_damped_trend_stays_positive():
    fading = HISTORY * xr.where(HISTORY.origin == "A", 0.8 ** (HISTORY.year - 1990), 1)
    with pytest.warns(ms.RepairWarning, match="O falls below 0.*origin='A'"):
        assert ms.project_flows(fading, 2030, **PAPER).sel(origin="A").sum() == 0
    damped = ms.project_flows(fading, 2030, components=["O"], trend="damped", damping=0.9)
    assert damped.sel(origin="A").sum() > 0


def test_scenarios_several_years_and_extra_dimensions():
    shares = xr.DataArray([0.4, 0.3, 0.2, 0.1], {"state": list("DCBA")})
    totals = xr.DataArray(
        [[1e3, 2e3], [3e3, 4e3]], {"scenario": ["low", "high"], "year": [2010, 2020]}
    )
    flows = shuffled(HISTORY.expand_dims(sex=["F", "M"]))
    result = ms.project_flows(
        flows, [2010, 2020], total=totals, values={"O": shares}, match=["OD", "OA"]
    )
    expected = (totals / 2 * shares.rename(state="origin")).expand_dims(sex=["F", "M"])
    assert_same(result.sum(["destination", "age"]), expected, rtol=1e-8)


def test_contributions_add_up_to_the_change():
    before, after = HISTORY.sel(year=1990), HISTORY.sel(year=2005).copy()
    after[0, 0, 1] = 0
    assert_same(
        ms.explain_change(after, before).contribution.sum("component"), after - before, atol=1e-9
    )
    doubled = ms.explain_change(2 * before, before).contribution
    assert_same(doubled.sel(component="T"), before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"year": 2000}, "from 2005 on"),
        ({"components": ["X"]}, "'X'"),
        ({"window": 3}, "two years"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ms.MultistateError, match=message):
        ms.project_flows(HISTORY, **{"year": 2010} | options)


def test_a_blank_diagonal_is_no_unknown():
    blank = HISTORY.where(HISTORY.origin != HISTORY.destination)
    assert_same(ms.project_flows(blank, 2010), ms.project_flows(HISTORY, 2010))
