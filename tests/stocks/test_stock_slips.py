"""Slips in the inputs of `flows_from_stocks` that would give a plausible wrong number."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import multistate as ms

PLACES = {"birthplace": list("ABC"), "state": list("ABC")}
START = xr.DataArray([[900.0, 60, 40], [30, 500, 20], [50, 10, 700]], PLACES)
END = xr.DataArray([[860.0, 90, 50], [35, 490, 25], [40, 30, 690]], PLACES)
BIRTHS, DEATHS = 0.1 * END.sum("birthplace"), 0.04 * START.sum("birthplace")
GROWN = 0.96 * END + BIRTHS * (END.birthplace == END.state)
OFFSET = xr.DataArray(1 + 50 * np.eye(3), {"origin": list("ABC"), "destination": list("ABC")})
estimate = ms.flows_from_stocks


def with_row(table, label, share=1):
    row = share * table.sum("birthplace").expand_dims(birthplace=[label])
    return xr.concat([table, row], "birthplace")


def aged(table, age, year):
    table = table.expand_dims(age=age) if isinstance(age, list) else table.assign_coords(age=age)
    return table.assign_coords(year=year)


@pytest.mark.parametrize("label", ["World", "Total"])
def test_a_total_is_refused_by_its_name(label):
    with pytest.raises(ms.MultistateError, match=f"drop_sel.birthplace='{label}'"):
        estimate(with_row(START, label), with_row(END, label))


@pytest.mark.parametrize("options", [{"method": "dennett"}, {"system": "open"}, {}])
def test_births_and_deaths_must_explain_the_growth(options):
    estimate(START, GROWN, births=BIRTHS, deaths=DEATHS, system="open")
    for births, deaths in ((BIRTHS / 5, DEATHS / 5), (DEATHS, BIRTHS), (BIRTHS, None)):
        with pytest.warns(ms.MultistateWarning, match="not one year") as told:
            estimate(START, GROWN, births=births, deaths=deaths, **options)
        assert ["open" in str(warning.message) for warning in told] == [False]


def test_immigrants_do_not_upset_the_balance():
    start, end = with_row(START, "abroad", 0), with_row(GROWN, "abroad", 0.2)
    result = estimate(start, end, births=BIRTHS, deaths=DEATHS, system="open")
    assert result.entered.sel(birthplace="abroad").sum() == pytest.approx(0.2 * GROWN.sum().item())


@pytest.mark.parametrize(("first", "last"), [(20, 25), ([20, 25, 30], [35, 30, 25])])
def test_cohorts_are_paired_as_they_age(first, last):
    start, end = aged(START, first, 1985), aged(END, last, 1990)
    flows = estimate(start * start.age, end * (end.age - 5), method="drop-negative").flows
    assert (flows.sum(["origin", "destination"]) == 70 * start.age).all()
    with pytest.warns(ms.MultistateWarning, match="ageing is counted as moving"):
        estimate(start, aged(END, first, 1990))
    with pytest.raises(ms.MultistateError, match="After 10 years.* aged 30"):
        estimate(start, aged(END, last, 1995))


def test_the_same_years_are_refused():
    series = xr.concat([START, END], "year").assign_coords(year=[2000, 2005])
    with pytest.raises(ms.MultistateError, match="must come after its start"):
        estimate(series, series)


@pytest.mark.parametrize("blank", [0, np.nan])
@pytest.mark.parametrize("offset", [OFFSET, OFFSET.expand_dims(birthplace=list("ABC"))])
def test_lost_stayers_are_not_filled(blank, offset):
    offset = offset.where((offset.origin != "B") | (offset.destination != "B"), blank)
    with pytest.raises(ms.MultistateError, match=r"state='B'.*whole diagonal"):
        estimate(START, END, offset=offset, fill_zeros=0.5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": with_row(START, "US"), "end": with_row(END, "US")}, "sum of the others.*'US'"),
        ({"end": START}, "same table"),
        ({"start": START * 1000, "method": "drop-negative"}, "thousands"),
        ({"end": END * 1000, "method": "reverse-negative"}, "thousands"),
        ({"offset": OFFSET.assign_coords(birthplace="A")}, "birthplace 'A' alone"),
        ({"births": 0 * BIRTHS.assign_coords(sex="M")}, "`births` is for sex 'M' alone"),
        (
            {
                "start": with_row(START, "X", 0.1),
                "end": with_row(END, "X", 0.1),
                "method": "dennett",
            },
            "alters the total",
        ),
    ],
)
def test_slips_are_reported(changes, message):
    with pytest.warns(ms.MultistateWarning, match=message):
        estimate(**{"start": START, "end": END} | changes)


def test_births_by_the_age_of_mothers_are_reported():
    start, end = aged(START, [0, 20], 2000), aged(GROWN, [5, 25], 2005)
    deaths, none = DEATHS.expand_dims(age=[0, 20]), 0 * BIRTHS
    end = end.where(end.age == 25, 0.96 * END)
    by_mother = xr.concat([none, BIRTHS], "age").assign_coords(age=[0, 20])
    with pytest.warns(ms.AssumptionWarning, match="mother's age"):
        estimate(start, end, births=by_mother, deaths=deaths)


def test_a_state_may_have_no_natives():
    abroad = START.birthplace != START.state
    start, end = (table.where(abroad | (table.state != "C"), 0) for table in (START, END))
    end[2, 0] -= 10  # As many born in C are left as before.
    people = {"start_population": start.sum("birthplace"), "end_population": end.sum("birthplace")}
    derived = estimate(start * abroad, end * abroad, **people)
    np.testing.assert_allclose(derived.flows, estimate(start, end).flows, rtol=1e-6)


def test_an_age_on_one_side_alone_is_reported():
    with pytest.warns(ms.AssumptionWarning, match="for age 20 alone"):
        labelled = estimate(START.assign_coords(age=20), END)
    np.testing.assert_allclose(labelled.flows, estimate(START, END).flows)


def test_a_single_sex_needs_no_label_on_its_births_and_deaths():
    options = {"births": BIRTHS, "deaths": DEATHS}
    found = estimate(START.expand_dims(sex=["F"]), GROWN.expand_dims(sex=["F"]), **options)
    assert_allclose(found.flows.squeeze("sex"), estimate(START, GROWN, **options).flows)


def test_round_off_in_stocks_that_do_not_change_is_not_reported():
    found = estimate(1e3 * START, 1e3 * START * (1 + 1e-12), method="minimum")
    assert found.flows.where(found.origin != found.destination).max() < 1e-3


def test_dennett_s_method_takes_each_sex_apart():
    start, end = (x * xr.DataArray([1, 2], {"sex": ["F", "M"]}) for x in (START, END))
    found = estimate(start, end, method="dennett").flows
    moved = found.where(found.origin != found.destination)
    net = abs((end - start).sum("birthplace")).sum("state")
    assert_allclose(moved.sum([dim for dim in moved.dims if dim != "sex"]), net)
