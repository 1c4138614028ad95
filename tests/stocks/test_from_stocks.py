"""Flows from stocks, against migest's results, true flows and closed forms."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from benchmarks.stocks import error_of, us_censuses, world_inputs
from multistate import errors

PLACES = list("ABCD")
ALL = ["pseudo-bayes", "minimum", "independence", "drop-negative", "reverse-negative", "dennett"]


def stocks(text):
    rows = [row.split() for row in text.split("/")]
    return xr.DataArray(np.array(rows, float), {"birthplace": PLACES, "state": PLACES})


def per_state(*values):
    return xr.DataArray(np.array(values, float), {"state": PLACES})


def quietly(*args, **options):
    with warnings.catch_warnings(action="ignore", category=ms.MultistateWarning):
        return ms.flows_from_stocks(*args, **options)


# Abel and Cohen's example, and Abel and Sander's.
START = stocks("100 10 10 0 / 80 180 10 90 / 30 10 140 40 / 60 70 10 160")
END = stocks("95 5 15 5 / 75 225 5 55 / 55 0 115 50 / 35 25 25 215")
BEFORE = stocks("1000 100 10 0 / 55 555 50 5 / 80 40 800 40 / 20 25 20 200")
AFTER = stocks("1060 60 10 10 / 45 540 40 0 / 70 75 770 70 / 30 30 20 230")
VITAL = {"births": per_state(80, 20, 40, 60), "deaths": per_state(70, 30, 50, 10)}
HOME = START.birthplace == START.state
LIVES = xr.DataArray(
    np.random.default_rng(0).uniform(1, 9, (4, 4, 4)) + 200 * np.eye(4),
    {"birthplace": PLACES, "origin": PLACES, "destination": PLACES},
)
MOVERS = LIVES.where(LIVES.origin != LIVES.destination, 0)
ENDS = (
    LIVES.sum("destination").rename(origin="state"),
    LIVES.sum("origin").rename(destination="state"),
)


@pytest.mark.parametrize(
    ("method", "total"), list(zip(ALL, [211.74, 160, 558.01, 60, 190, 70], strict=True))
)
def test_totals_of_abel_and_cohens_example_in_any_order(method, total):
    result = ms.flows_from_stocks(START[::-1], END[:, [2, 0, 3, 1]].T, method=method)
    assert result.flows.sum() == pytest.approx(total, abs=0.005)
    for name, dim in (("flows_by_birthplace", "birthplace"), ("flows_by_move", "move")):
        xr.testing.assert_allclose(result[name].sum(dim), result.flows)


MIGEST = {
    "diff_zero": {"method": "drop-negative"},
    "diff_return": {"method": "reverse-negative"},
    "dennett": {"method": "dennett"},
    "minimum_open_dr": {"method": "minimum", "system": "open"},
    "minimum_closed": {"method": "minimum"},
    "independent_closed": {"method": "independence"},
    "pseudo_bayes": {},
}


@pytest.mark.parametrize("name", MIGEST)
def test_migests_examples(reference, name):
    folder = reference / "observed/stocks"
    given = pd.read_csv(folder / "ffs_example_inputs.csv").rename(columns={"residence": "state"})
    given = given.set_index(["example", "birthplace", "state"]).to_xarray()
    theirs = pd.read_csv(folder / "ffs_example_results.csv").query("method == @name")
    theirs = theirs.set_index(["example", "origin", "destination"]).flow.to_xarray()
    vital = {key: given[f"{key}_in_residence"].max("birthplace") for key in VITAL}
    ours = quietly(given.start, given.end, **vital, **MIGEST[name]).flows
    miss = abs(ours - theirs).where(ours.origin != ours.destination).max(["origin", "destination"])
    gap = (given.end - given.start).sum(["birthplace", "state"])
    rounded = (gap != (vital["births"] - vital["deaths"]).sum("state")) & (
        name in ("minimum_closed", "independent_closed", "pseudo_bayes")
    )
    assert miss.size == 6
    assert (miss <= xr.where(rounded, 0.2, 0.005)).all(), miss


def test_the_minimum_with_an_offset_is_migests_fit_with_a_fixed_diagonal():
    end = stocks("950 100 60 0 / 80 505 75 5 / 90 30 800 40 / 40 45 0 180")
    offset = stocks("1 2 3 4 / 2 1 4 6 / 3 5 1 7 / 4 6 7 1")
    offset = offset.rename(birthplace="origin", state="destination")
    flows = ms.flows_from_stocks(BEFORE, end, method="minimum", offset=offset).flows
    expected = stocks("0 0 50 0 / 35 0 25 0 / 9.737 10.263 0 0 / 10.263 9.737 0 0")
    np.testing.assert_allclose(flows, expected, atol=1e-3)


def test_an_offset_with_the_true_odds_gives_the_true_moves_of_each_kind():
    offset = LIVES * per_state(1, 2, 3, 4).rename(state="origin")
    result = ms.flows_from_stocks(*ENDS, offset=offset[::-1, :, ::-1])
    xr.testing.assert_allclose(result.flows_by_birthplace, MOVERS)
    kinds = result.flows_by_move.sel(origin="A", destination="B")
    pair = MOVERS.sel(origin="A", destination="B").values
    np.testing.assert_allclose(kinds, [pair[0], pair[1], pair[2:].sum()])


def test_an_offset_of_migrants_leaves_the_stayers_to_the_method():
    plain = ms.flows_from_stocks(START, END)
    result = ms.flows_from_stocks(START, END, offset=MOVERS.where(MOVERS > 0))
    xr.testing.assert_allclose(result.stayers, plain.stayers)
    assert abs(result.flows - plain.flows).max() > 1


def test_zeros_that_bar_the_way_are_named_and_can_be_filled():
    offset = LIVES.where((LIVES.destination != "D") | (LIVES.birthplace != "A"), 0)
    with pytest.raises(ms.MultistateError, match=r"birthplace='A'.*fill_zeros"):
        ms.flows_from_stocks(START, END, offset=offset)
    result = ms.flows_from_stocks(START, END, offset=offset, fill_zeros=0.5)
    assert result.flows_by_birthplace.sel(birthplace="A", destination="D").sum() == pytest.approx(5)


@pytest.mark.parametrize("system", ["closed", "open"])
@pytest.mark.parametrize("offset", [None, LIVES, MOVERS.sum("birthplace")])
def test_the_accounts_add_up(system, offset):
    r = quietly(BEFORE, AFTER, **VITAL, system=system, offset=offset)
    before = r.start + r.start_adjustment.sum("step") - r.deaths - r.left
    after = r.end + r.end_adjustment.sum("step") - r.births - r.entered
    np.testing.assert_allclose(
        before - r.stayers, r.flows_by_birthplace.sum("destination"), atol=1e-6
    )
    np.testing.assert_allclose(after - r.stayers, r.flows_by_birthplace.sum("origin"), atol=1e-6)
    for name, events in VITAL.items():
        np.testing.assert_allclose(r[name].sum("birthplace"), events)


def test_the_native_born_are_derived_and_an_impossible_number_is_named():
    foreign = START.where(~HOME), END.where(~HOME, 0)
    people = {"start_population": START.sum("birthplace"), "end_population": END.sum("birthplace")}
    result = ms.flows_from_stocks(*foreign, **people)
    xr.testing.assert_allclose(result, ms.flows_from_stocks(START, END))
    people["start_population"] = per_state(160, 270, 170, 290)  # A has 170 foreign-born.
    with pytest.warns(errors.RepairWarning, match="state='A': 10"):
        result = ms.flows_from_stocks(
            *foreign, **people, **{name: 0 * x for name, x in VITAL.items()}, system="open"
        )
    mended = (result.start + result.start_adjustment.sel(step="native-born")).sel(state="A")
    np.testing.assert_allclose(mended, np.array([0, 80, 30, 60]) * 16 / 17)


def test_those_born_outside_the_states_move_onward():
    start, end = (
        xr.concat([table, per_state(*row).expand_dims(birthplace=["0"])], "birthplace")[::-1]
        for table, row in ((START, (9, 0, 0, 0)), (END, (2, 7, 0, 0)))
    )
    more, plain = (ms.flows_from_stocks(*x, method="minimum") for x in ((start, end), (START, END)))
    extra = more.flows_by_move - plain.flows_by_move
    assert extra.sel(move="onward", origin="A", destination="B") == pytest.approx(7)
    assert abs(extra).sum() == pytest.approx(7)


@pytest.mark.parametrize("options", [{}, {"offset": LIVES}, {"method": "reverse-negative"}])
def test_slices_are_independent_and_an_unknown_one_stays_unknown(options):
    size = xr.DataArray([[1, 2], [3, np.nan]], {"sex": ["F", "M"], "cohort": [0, 5]})
    with pytest.warns(errors.MissingDataWarning, match="sex='M', cohort=5"):
        flows = ms.flows_from_stocks(START * size, END * size.fillna(1), **options).flows
    expected = size * ms.flows_from_stocks(START, END, **options).flows
    xr.testing.assert_allclose(flows, expected.where(flows.origin != flows.destination, 0))


@pytest.mark.slow
def test_dask_gives_the_same():
    size = xr.DataArray([[1, 2], [3, 4]], {"draw": [0, 1], "age": [0, 5]})
    start, end = START * size, END * size
    lazy = ms.flows_from_stocks(start.chunk(draw=1, state=2), end, offset=LIVES)
    assert lazy.flows.chunks
    xr.testing.assert_allclose(lazy.compute(), ms.flows_from_stocks(start, end, offset=LIVES))


def test_periods_are_named_by_their_start():
    series = xr.concat([START, END, START], pd.Index([2000, 2005, 2010], name="year"))
    both = ms.flows_from_stocks(series[:2], series[:0:-1]).flows
    one = ms.flows_from_stocks(series[1], series[2]).flows
    xr.testing.assert_allclose(both.sel(year=2005), one)


SEXES = xr.DataArray([1, 1], {"sex": ["F", "M"]})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": START - 1}, "negative.*birthplace='A', state='D'"),
        ({"start": START.where(~HOME, 0)}, "start_population"),
        ({"start": START[1:], "end": END[1:]}, "not among the birthplaces of `start`: 'A'"),
        ({"start": START.assign_coords(year=5), "end": END.assign_coords(year=0)}, "order"),
        ({"start_population": per_state(1, 1, 1, 1)}, "native-born already"),
        ({"start": START.where(~HOME), "start_population": per_state(1, 1, 1, 1)}, "thousands"),
        ({"deaths": per_state(0, 0, 171, 0)}, "`deaths` exceeds.*state='C': 1"),
        ({"births": per_state(0, 0, 161, 0)}, "`births` exceeds.*state='C': 1"),
        ({"start": START * SEXES, "end": END * SEXES, **VITAL}, "`births` is not by sex"),
        ({"start": START.where(START.birthplace != "A", 0)}, "birthplace='A'.*system='open'"),
        ({"end": END / 1000}, "same unit"),
        ({"minimum_weight": 87}, "fraction"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ms.MultistateError, match=message):
        quietly(**{"start": START, "end": END} | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"end": 1.1 * END}, "do not count the same people.*Give `births` and `deaths`"),
        ({"end": 1.1 * END, "system": "open"}, "entered or left.*100"),
        ({"end": 1.1 * END, "method": "dennett"}, "counted as net migration"),
        ({"offset": xr.ones_like(LIVES)}, "set its diagonal to 0"),
        ({"offset": LIVES, "minimum_weight": 0.9}, "`minimum_weight` has no effect"),
        ({"method": "drop-negative", "births": VITAL["births"]}, "`births` has no effect"),
    ],
)
def test_what_is_doubtful_is_reported(changes, message):
    with pytest.warns(ms.MultistateWarning, match=message):
        ms.flows_from_stocks(**{"start": START, "end": END} | changes)


def test_us_regions(reference):
    now, past = us_censuses(reference / "observed/stocks")
    assert error_of(now) == pytest.approx(11.5, abs=0.05)
    assert error_of(now, offset=past) <= 7


@pytest.mark.slow
def test_the_world(reference):
    folder = reference / "observed/stocks"
    given = world_inputs(folder)
    theirs = pd.read_csv(folder / "abel_cohen_flows_2010_2015.csv")
    theirs = theirs.set_index(["origin", "destination"]).to_xarray()

    def both(column, **options):
        ours = quietly(**given, **options).flows
        covered = ours.origin.isin([*theirs.origin.values, *theirs.destination.values]).values
        assert covered.sum() == 229
        ours = ours[covered, covered]
        return ours.values.ravel(), theirs[column].reindex_like(ours).fillna(0).values.ravel()

    np.testing.assert_array_equal(*both("sd_drop_neg", method="drop-negative"))
    np.testing.assert_array_equal(*both("sd_rev_neg", method="reverse-negative"))
    assert np.corrcoef(*both("da_min_open", method="minimum", system="open"))[0, 1] > 0.999
    assert both("da_pb_closed")[0].sum() == pytest.approx(102.44e6, rel=1e-3)
