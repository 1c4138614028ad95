"""Slips in the inputs of net migration and of two reports, which once passed in silence."""

import contextlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import multistate as ms
from benchmarks.two_reports import world
from multistate.cli import main
from multistate.spatial.report_gaps import without_silent
from multistate.spatial.two_reports import _both_sides

AGES = np.arange(0, 90, 5)
PEOPLE = xr.DataArray(np.full(18, 1000.0), {"age": AGES})
OFFSET = xr.DataArray([[0, 9e3], [7e3, 0]], {"origin": ["a", "b"], "destination": ["a", "b"]})
NET = xr.DataArray([-1e3, 1e3], {"state": ["a", "b"]})


def net(start=PEOPLE, end=PEOPLE, survival=0.9):
    return ms.estimate_net_migration(start, end, 5, survival=survival, children=False)


@pytest.mark.parametrize("age", [5, 30, 80])
def test_a_missing_age_is_told_from_a_wide_group(age):
    gap = PEOPLE.drop_sel(age=age)
    for censuses in ((gap, PEOPLE), (PEOPLE, gap)):
        with pytest.raises(ms.LabelError, match=rf"missing ages \({age}\)"):
            net(*censuses)
    wide = gap.where(gap.age != age - 5, 2000)
    assert net(wide).forward.sum() == pytest.approx(17000 - 0.9 * 18000)


def test_an_age_that_both_censuses_lack():
    with pytest.warns(ms.MultistateWarning, match="no row is missing"):
        net(PEOPLE.drop_sel(age=30), PEOPLE.drop_sel(age=30))


def test_one_sex_beside_all():
    women, deaths = xr.DataArray(1000.0, {"sex": "F"}), xr.DataArray(50.0, {"sex": "F"})
    with pytest.warns(ms.AssumptionWarning, match="`deaths` is for sex 'F' alone"):
        ms.estimate_net_migration(1000, 1000, births=90, deaths=deaths)
    with pytest.warns(ms.AssumptionWarning, match="but `births` may be for all"):
        ms.estimate_net_migration(women, women, births=90, deaths=deaths)
    with pytest.warns(ms.AssumptionWarning, match="`net` is for sex 'F' alone"):
        ms.fit_margins([], offset=OFFSET, net=NET.assign_coords(sex="F"))


def test_an_unknown_age_is_not_taken_for_other_units():
    with pytest.warns(ms.MissingDataWarning) as told:
        net(PEOPLE.where(PEOPLE.age > 0))
    assert not any("twentyfold" in str(warning.message) for warning in told)


def test_other_units_and_intervals():
    with pytest.warns(ms.MultistateWarning, match="16 moves where `net` alone needs 1,000"):
        ms.fit_margins([], offset=OFFSET / 1000, net=NET)
    one_year = np.exp(-2e-5 * np.exp(0.1 * PEOPLE.age))
    net(survival=one_year**5)
    with pytest.warns(ms.MultistateWarning, match="shorter time"):
        net(survival=one_year)


@pytest.mark.parametrize("side", [0, 1])
def test_a_year_of_zeros_is_not_reported(side):
    _, *reports, _ = world()
    fits = []
    for value in (np.nan, 0):
        reports[side][{"year": 0, ("origin", "destination")[side]: 2}] = value
        told = pytest.warns(ms.AssumptionWarning, match="taken as not reported")
        with told if value == 0 else contextlib.nullcontext():
            fits.append(ms.flows_from_reports(*reports, "0", over="year"))
    xr.testing.assert_allclose(*fits)


def test_advice_on_reports_names_what_works():
    _, sent, received, _ = world()
    with pytest.raises(ms.LabelError, match=r"NaN, with `.reindex\(origin=sent.destination"):
        ms.flows_from_reports(sent.drop_sel(origin="1"), received, "0")
    people = xr.DataArray(np.full(sent.origin.size, 1e9), {"state": sent.origin.values})
    with pytest.warns(ms.MultistateWarning) as told:
        ms.flows_from_reports(
            sent, received, "0", sender_stay=12, receiver_stay=12, to_stay=12, population=people
        )
    names = {str(warning.message).split()[0] for warning in told}
    assert names == {"`sender_stay`", "`receiver_stay`", "`to_stay`"}


def test_the_command_takes_dated_censuses_and_vital_statistics(tmp_path):
    with contextlib.chdir(tmp_path):
        Path("a.csv").write_text("year,state,note,count\n2011,x,p,1000\n2011,y,q,2000\n")
        Path("b.csv").write_text("year,state,count\n2016,x,1100\n2016,y,1900\n")
        Path("c.csv").write_text("state,births,deaths\nx,90,50\ny,150,80\n")
        line = "--start-population a.csv --end-population b.csv --births c.csv --deaths c.csv"
        result = CliRunner().invoke(main, f"estimate {line} --out n.csv")
        assert pd.read_csv("n.csv", comment="#").net_migration.tolist() == [60, -170]
    assert "--column note= ignores it" in result.stderr


def test_the_command_takes_a_population_on_each_corridor(tmp_path):
    rows = OFFSET.to_series().rename("n").reset_index().query("n > 0")
    rows.assign(home=[1e6, 2e6]).to_csv(tmp_path / "r.csv", index=False)
    line = "estimate --sent r.csv:n --received r.csv:n --reference a --reference b --out f.csv"
    rules = "--sender-stay 0.25 --receiver-stay 0.25 --population r.csv:home"
    with contextlib.chdir(tmp_path):
        CliRunner().invoke(main, f"{line} {rules}")
        flows = ms.read_table("f.csv")
    # Those who come stay nine months more at the rate of leaving their new home.
    assert flows[0, 1] == pytest.approx(9e3 * np.exp(-0.75 * 7e3 / 2e6), rel=1e-4)


def test_survival_is_judged_by_the_young():
    def ratios(young, old):
        return xr.where(PEOPLE.age < 40, young, old)

    net(survival=ratios(0.99, 0.4))
    with pytest.warns(ms.MultistateWarning, match="most of the young die"):
        net(survival=ratios(0.01, 0.6))


def test_an_interval_may_refine_the_years_of_the_censuses():
    start, end = PEOPLE.assign_coords(year=2000), PEOPLE.assign_coords(year=2005)
    np.testing.assert_allclose(net(start, end).forward[:-1], 100)
    with pytest.raises(ms.MultistateError, match="but `interval` is 5"):
        net(start, end.assign_coords(year=2006))


def test_census_survival_serves_cohorts_of_any_size():
    thousands = PEOPLE.where(PEOPLE.age < 70, 0.1)
    start, end = (thousands * xr.DataArray(x, {"state": ["a", "b"]}) for x in ([1, 1], [0.8, 1]))
    assert net(start, end, "census").forward.sel(state="b", age=80) == pytest.approx(0.01)


def test_one_total_covers_the_nets_of_both_sexes():
    offset = xr.concat([OFFSET, OFFSET], "sex").assign_coords(sex=["F", "M"])
    fit = ms.fit_margins(
        [xr.DataArray(32e3)], offset=offset, net=NET.expand_dims(sex=["F", "M"]), stayers=False
    )
    np.testing.assert_allclose(fit.fitted.sel(origin="a", destination="b"), 8500)


def test_reports_in_other_units_or_without_a_state_are_noticed():
    states = list("abc")
    table = xr.DataArray(1e3 * (1 - np.eye(3)), {"origin": states, "destination": states})
    with pytest.warns(ms.MultistateWarning, match="typically 1e\\+03 times"):
        _both_sides(1000 * table, table)
    for dim in table.dims:
        with pytest.raises(ms.LabelError, match=f"lacks the {dim}s 'c'"):
            _both_sides(table.drop_sel({dim: "c"}), table)


def test_a_year_of_zeros_is_silence_only_if_other_years_have_many():
    states = list("abc")
    table = xr.DataArray(1 - np.eye(3), {"origin": states, "destination": states})
    table = table.expand_dims(year=[2000, 2001])
    sent, received = table.where((table.origin != "a") | (table.year == 2000), 0), table * np.nan
    xr.testing.assert_equal(without_silent(sent, received)[0], sent)
    with pytest.warns(ms.AssumptionWarning, match="taken as not reported"):
        assert without_silent(1e3 * sent, received)[0].sel(origin="a", year=2001).isnull().all()
