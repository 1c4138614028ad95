"""Inputs that are partial, cut short, blank or in other units."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import multistate as ms
from multistate.errors import AssumptionWarning, LabelError, RepairWarning
from multistate.labels.checks import as_loss_rates
from multistate.projection.accuracy import _in_detail_of
from multistate.projection.blank_flows import _blank
from multistate.projection.census_table import _as_shares
from multistate.projection.inputs import _snapped_years
from multistate.projection.path_anchors import _from_mapping
from multistate.projection.step_ages import step_groups
from multistate.projection.step_inputs import warn_if_death_chances
from multistate.relay import collected

AGES = xr.DataArray(np.arange(0, 90, 5), {"age": np.arange(0, 90, 5)})
ONES = xr.DataArray(np.ones((2, 2)), {"state": ["A", "B"], "sex": ["F", "M"]})
PEOPLE = 1e5 * ONES * np.exp(-((AGES / 80) ** 4))
MORTALITY = ONES * (3e-4 + 3e-5 * np.exp(0.1 * AGES))
FERTILITY = xr.full_like(AGES, 0.06, float).sel(age=slice(15, 40))
BOTH_WAYS = {"immigration": PEOPLE / 100, "fixed_emigrants": PEOPLE / 200}
STATES = list("ABCDE")
TABLE = xr.DataArray(
    1e3 * np.outer([1, 2, 3, 4, 5], [3, 1, 2, 5, 4]) * (1 - np.eye(5)),
    {"origin": STATES, "destination": STATES},
)
FLOWS = TABLE.expand_dims(year=range(2010, 2018))


def run(mortality=MORTALITY, rates=None, **options):
    return ms.project_population(
        PEOPLE, rates, mortality, FERTILITY, start=2020, steps=1, **options
    )


@pytest.mark.parametrize(
    "labels", [{"age": [15, 20]}, {"age": 20, "state": "A"}, {"state": ["B"], "sex": "M"}]
)
@pytest.mark.slow
def test_special_in_single_years_has_none_where_it_is_not_given(labels):
    padded = xr.zeros_like(PEOPLE)
    padded.loc[labels] = PEOPLE.loc[labels] / 10
    some, every = (run(special=x, single_years=True) for x in (padded.sel(labels), padded))
    xr.testing.assert_allclose(some.population, every.population)


@pytest.mark.parametrize("year", [2016, 2017])
@pytest.mark.parametrize("part", [FLOWS.origin == "B", FLOWS.destination == "B", True])
def test_zeros_where_many_moves_are_usual_are_a_gap(year, part):
    with pytest.warns(RepairWarning, match=f"only zeros.*year={year}"):
        forecast = ms.project_flows(FLOWS.where(~((FLOWS.year == year) & part), 0), 2019)
    np.testing.assert_allclose(forecast, TABLE, rtol=1e-3)


def test_a_named_trend_reports_zeros_and_keeps_them():
    flows = FLOWS.where((FLOWS.year < 2017) | (FLOWS.origin != "B"), 0)
    with pytest.warns(AssumptionWarning, match="taken as real"):
        assert ms.project_flows(flows, 2019, trend="constant").sel(origin="B").sum() == 0


@pytest.mark.parametrize("factor", [0.1, 3])
@pytest.mark.parametrize("ends", [STATES, ["D"]])
def test_an_outlying_year_that_was_undone_is_set_aside(factor, ends):
    odd = (FLOWS.year == 2016) & (FLOWS.origin == "B") & FLOWS.destination.isin(ends)
    forecast = ms.project_flows(FLOWS.where(~odd, FLOWS * factor), 2019)
    np.testing.assert_allclose(forecast, TABLE, rtol=1e-3)


def test_persons_cut_at_an_age_are_told_from_an_open_group():
    result = run(details="ages")
    cut = result.population.sel(year=[2025], age=slice(0, 75))
    whole = cut.where(cut.age < 75, result.population.sel(age=slice(75, None)).sum("age")[1])
    for call in (
        lambda x: run(totals=x, details="ages"),
        lambda x: run(constraints={"population": x.sum("sex")}),
        lambda x: ms.projection_errors(result, x),
    ):
        call(whole.drop_vars("age_width", errors="ignore"))
        with pytest.warns(AssumptionWarning, match="75 and over, but has too few"):
            call(cut.drop_vars("age_width", errors="ignore"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"totals": PEOPLE.sum().expand_dims(year=[2025]) / 1000, **BOTH_WAYS}, "thousands"),
        ({"totals": PEOPLE.sum().expand_dims(year=[2025]) * 1000, **BOTH_WAYS}, "thousands"),
        ({"constraints": {"net_migration": 25}, **BOTH_WAYS}, "thousands"),
        ({"constraints": {"net_migration": -25}, **BOTH_WAYS}, "thousands"),
        ({"mortality": -np.expm1(-5 * MORTALITY)}, "probabilities over five"),
        ({"mortality": -np.expm1(-5 * MORTALITY), "single_years": True}, "probabilities over five"),
    ],
)
def test_other_units_are_reported(options, message):
    with pytest.warns(UserWarning, match=message):
        run(**options)


@pytest.mark.parametrize("state", ["A", ["A"]])
@pytest.mark.parametrize(
    ("kind", "value"), [("total_fertility", 1.2), ("life_expectancy", 88), ("mobility", 0.5)]
)
@pytest.mark.slow
def test_a_path_for_some_states_leaves_the_others(kind, value, state):
    rates = xr.DataArray([[0, 0.01], [0.02, 0]], {"origin": ["A", "B"], "destination": ["A", "B"]})
    path = (value * (ONES if kind == "life_expectancy" else ONES.mean("sex"))).sel(state=state)
    found = run(rates=rates, paths={kind: path}, details="assumptions")[kind][0]
    base = 1 if kind == "mobility" else run(details="assumptions")[kind][0]
    np.testing.assert_allclose(found.sel(state="A"), value)
    np.testing.assert_allclose((found / base).sel(state="B"), 1)


def test_life_expectancy_of_cohorts_with_no_deaths_at_the_top():
    dying = -np.expm1(-5 * MORTALITY * 2)
    held = dying.where(dying.age < 85, dying.sel(age=80, drop=True))
    options = {"by_cohort": True, "age_at": "end", "paths": {"life_expectancy": 70 * ONES}}
    with pytest.warns(AssumptionWarning, match="0 in the last age group .state='A'"):
        found = run(dying.where(dying.age < 85, 0), **options)
    young, expected = {"age": slice(0, 80)}, run(held, **options)
    xr.testing.assert_allclose(found.population.sel(young), expected.population.sel(young))


def test_messages_name_what_is_lacking():
    with pytest.raises(LabelError, match=r"`total` has the years 2019 and lacks 2020"):
        ms.project_flows(FLOWS, [2019, 2020], total=xr.DataArray([1e5], {"year": [2019]}))
    with pytest.raises(LabelError, match=r"no dimension 'sex' or 'age'.*as a path"):
        run(net_migration=PEOPLE.sum(["sex", "age"]) / 100)


def test_net_migration_beside_the_numbers_that_it_balances():
    with pytest.warns(ms.MultistateWarning, match="count twice"):
        run(net_migration=PEOPLE / 200, **BOTH_WAYS)


@pytest.mark.parametrize("ages", [range(0, 80, 5), range(0, 95, 5), [*range(0, 85, 5), 84]])
def test_probabilities_of_dying_are_noticed_up_to_each_bound(ages):
    dying = xr.DataArray(np.full(len(ages), 0.002), {"age": list(ages)})
    dying[-1] = 0.6
    with collected() as said:
        warn_if_death_chances(as_loss_rates(dying))
    assert sum("probabilities over five years" in str(warning) for warning in said) == 1


def test_a_margin_is_blank_if_it_is_large_in_the_years_that_it_has_moves():
    moves = xr.DataArray([1e3, 0, 0, 0], {"year": range(2000, 2004)})
    blank, usual = _blank(moves)
    assert blank.values.tolist() == [False, True, True, True]
    assert not usual


def test_years_off_by_round_off_are_put_on_the_steps():
    data = xr.DataArray([1.0, 2.0], {"year": [2020 + 1e-12, 2022.5]})
    assert _snapped_years(data, np.array([2020, 2025])).year.values.tolist() == [2020, 2022.5]


def test_a_dimension_with_one_label_is_not_said_to_be_summed():
    data = xr.DataArray([[3.0, 4.0]], {"source": ["register"], "state": ["A", "B"]})
    other = data.squeeze(drop=True)
    assert_allclose(_in_detail_of(data, other, ("a", "b")).squeeze(), [3, 4])


@pytest.mark.filterwarnings("ignore::multistate.MultistateWarning")
def test_a_census_table_with_an_empty_age_is_not_said_to_lack_stayers():
    labels = {"age": [5, 10], "origin": ["A", "B"], "destination": ["A", "B"]}
    counts = xr.DataArray([[[90.0, 10], [40, 160]], [[0, 0], [0, 0]]], labels)
    assert_allclose(_as_shares(counts, "table").sel(age=5), [[0.9, 0.1], [0.2, 0.8]])


def test_anchors_in_whole_years_are_labelled_by_whole_numbers():
    assert _from_mapping({"2025": 1.5, "2030": 1.6}, "path").year.dtype.kind == "i"


def test_one_wide_age_group_does_not_set_the_step():
    with pytest.raises(ms.MultistateError, match="as wide as the step"):
        step_groups(xr.DataArray(np.ones(4), {"age": [0, 5, 10, 20]}), "population")
