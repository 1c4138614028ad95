"""Time in a state, entries and stays, against published figures, closed forms and simulation."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import multistate as ms
from multistate.lifetable.time_in_state import MEASURES, OF_MIX

STATES = ["well", "ill"]
ALL = list(MEASURES)


def matrix(values, ages=None):
    coords = {"origin": STATES, "destination": STATES}
    return xr.DataArray(values, coords if ages is None else {"age": ages} | coords)


RATES = matrix([[[0, 0.1], [0.3, 0]], [[0, 0.2], [0.1, 0]], [[0, 0.3], [0.05, 0]]], [50, 55, 65])
DYING = xr.DataArray(
    [[0.01, 0.05], [0.03, 0.1], [0.1, 0.2]], {"age": [50, 55, 65], "state": STATES}
)


@pytest.fixture(scope="module")
def expected(reference):
    return json.loads((reference / "expected" / "panel_and_life_tables.json").read_text())


def assert_matches(found, nested, atol):
    for origin in found.origin.values:
        for destination in found.destination.values:
            value = found.sel(origin=origin, destination=destination)
            assert_allclose(value, nested[origin][destination], atol=atol, rtol=0)


def published(reference, name, **options):
    frame = pd.read_csv(reference / "observed" / "life-tables" / f"{name}_probabilities.csv")
    given = frame.set_index(list(frame.columns[:-1])).probability.to_xarray()
    given = given.drop_sel(destination="dead")
    if name == "work":  # All who reach 99 die in that year.
        given = given.reindex(age=range(50, 100), fill_value=0.0)
    return ms.life_table_from_probabilities(given, 1, method="midpoint", **options).sel(age=50)


def test_the_working_lives_of_dtms(reference, expected):
    table = published(reference, "work", variables=["life_expectancy", "time_in_state_variance"])
    for sex in ("male", "female"):
        years = expected["life_tables"]["work_expectancies"][sex]
        assert_matches(table.life_expectancy.sel(sex=sex), years, 1e-5)
    retired = table.time_in_state_variance.sel(sex="male", destination="retired")
    for state, value in expected["life_tables"]["work_time_retired_male"]["variance"].items():
        assert_allclose(retired.sel(origin=state), value, atol=1e-5)


def test_the_chance_of_never_retiring_of_dtms(reference, expected):
    table = published(reference, "work", variables=["entry_probability"])
    ever = table.entry_probability.sel(sex="male", destination="retired")
    none = expected["life_tables"]["work_time_retired_male"]["probability_of_none"]
    assert_allclose(1 - ever.sel(origin=list(none)), list(none.values()), atol=1e-5)


def test_the_retirement_of_mcwr(reference, expected):
    known = expected["life_tables"]["retirement"]
    start = pd.Series(known["start_distribution"]).rename_axis("state").to_xarray()
    names = ["time_in_state", "time_in_state_variance", "population_time_in_state"]
    table = published(reference, "retirement", variables=names, start_distribution=start)
    assert_matches(table.time_in_state, known["expectancies"], 0.004)
    assert_matches(table.time_in_state_variance, known["variances"], 1e-5)
    for state, value in known["population_expectancies"].items():
        assert_allclose(table.population_time_in_state.sel(destination=state), value, atol=0.004)


def test_the_derived_values_of_msm(expected):
    fit = expected["panel"]["cav_plain"]
    states = ["well", "mild", "severe"]
    every = pd.DataFrame(fit["rates"]).set_index(["origin", "destination"]).rate.to_xarray()
    every = every.fillna(0).sel(origin=states).expand_dims(age=[0])
    given = every.sel(destination=states), every.sel(destination="dead", drop=True)
    whole = ms.life_table(*given, variables=ALL).sel(age=0)
    assert_matches(whole.time_in_state, fit["totlos_unlimited"], 1e-6)
    assert_allclose(whole.stay_length, [x["mean"] for x in fit["sojourn"]], atol=1e-6)
    before = whole.years_before_entry.sel(destination="severe")
    assert_allclose(before, list(fit["efpt_to_severe_or_dead"].values()), atol=1e-6)
    ten = ms.life_table(*given, variables=ALL, between=(0, 10)).sel(age=0)
    assert_matches(ten.time_in_state, fit["totlos_horizon"], 1e-6)
    assert_matches(ten.entries, fit["envisits_horizon"], 1e-6)
    valued = ms.life_table(*given, between=(0, 10), discount=0.03).time_in_state.sel(age=0)
    assert_matches(valued, fit["totlos_horizon_discounted_3_percent"], 1e-6)


def test_constant_mortality_has_the_exponential_distributions_moments():
    dying, names = (
        xr.DataArray([0.05] * 3, {"age": [0, 1, 30]}),
        ["time_in_state", "lifetime_variance"],
    )
    assert_allclose(ms.life_table(None, dying, variables=names).lifetime_variance, 400)
    annuity = ms.life_table(None, dying, variables=names, discount=0.03)
    assert_allclose(annuity.time_in_state, 1 / 0.08)
    assert_allclose(annuity.lifetime_variance, (5 / 11 - (5 / 8) ** 2) / 0.03**2)


def test_a_separation_moves_the_variance_as_it_does_the_deaths():
    dying = xr.DataArray([0.1, 0.02], {"age": [0, 1]})
    table = ms.life_table(None, dying, infant_separation=0.1, variables=["lifetime_variance"])
    q = 0.1 / 1.09
    exact = (1 - q) * 50**2 + q * (1 - q) * 50.9**2  # If all infants die at 0.1.
    assert_allclose(table.lifetime_variance[0], exact, atol=0.1)


def test_all_measures_agree_with_simulated_lives():
    random, count, (low, high) = np.random.default_rng(0), 200_000, (52.0, 70.0)
    age, state = np.full(count, 50.0), (random.random(count) < 0.3).astype(int)
    years, entries, first = np.zeros((2, count)), np.zeros(count), np.full(count, np.nan)
    while (who := np.flatnonzero(age < high)).size:
        now, here = age[who], state[who]
        group = np.searchsorted([55, 65], now, side="right")
        moving, dying = RATES.values[group, here, 1 - here], DYING.values[group, here]
        limit = np.array([55, 65, high])[group]
        end = np.minimum(now + random.exponential(1 / (moving + dying)), limit)
        since, until = np.maximum(now, low), np.maximum(end, low)
        years[here, who] += (np.exp(-0.04 * (since - 50)) - np.exp(-0.04 * (until - 50))) / 0.04
        first[who] = np.fmin(first[who], np.where((here == 1) & (end > low), since, np.nan))
        moved = (end < limit) & (random.random(who.size) * (moving + dying) < moving)
        entries[who] += moved & (here == 0) & (end > low)
        age[who], state[who] = np.where((end < limit) & ~moved, np.inf, end), here ^ moved
    table = ms.life_table(
        RATES,
        DYING,
        between=(low, high),
        discount=0.04,
        variables=list(OF_MIX),
        start_distribution=xr.DataArray([70, 30], {"state": STATES}),
    ).sel(age=50, destination="ill")
    for name, value, tolerance in [
        ("time_in_state", years[1].mean(), 0.03),
        ("time_in_state_variance", years[1].var(), 0.1),
        ("lifetime_variance", years.sum(axis=0).var(), 0.15),
        ("entries", entries.mean(), 0.01),
        ("entry_probability", np.isfinite(first).mean(), 0.004),
        ("entry_age", np.nanmean(first), 0.04),
    ]:
        assert_allclose(table[f"population_{name}"], value, atol=tolerance, err_msg=name)


@pytest.mark.parametrize(
    "options", [{}, {"method": "linear"}, {"separation": "graduated"}], ids=str
)
def test_years_between_two_ages_are_the_tables_person_years(options):
    table = ms.life_table(RATES / 3, DYING, between=(55, 65), **options)
    assert_allclose(table.time_in_state.sel(age=50), table.person_years.sel(age=55))
    assert (table.time_in_state.sel(age=65) == 0).all()


def test_the_linear_method_has_the_measures_of_its_probabilities_at_midpoints():
    rates = (RATES / 3).assign_coords(age_width=("age", [5, 10, 5]))
    dying = DYING.assign_coords(age_width=rates.age_width)
    options = {"variables": ["probabilities", *ALL], "discount": 0.02}
    linear = ms.life_table(rates, dying, method="linear", **options)
    again = ms.life_table_from_probabilities(
        linear.probabilities, None, method="midpoint", **options
    )
    xr.testing.assert_allclose(linear, again)


def test_an_open_midpoint_group_is_geometric():
    given = matrix([[[0.8, 0.0], [0.0, 0.5]]] * 2, [0, 2])
    table = ms.life_table_from_probabilities(
        given, 2, method="midpoint", variables=[*ALL, "deaths"]
    )
    assert_allclose(table.stay_length, [[9, 3]] * 2)
    assert_allclose(table.lifetime_variance, [[4 * 0.8 / 0.2**2, 4 * 0.5 / 0.5**2]] * 2)
    assert_allclose(table.deaths.sum(["age", "destination"]), 1)


def test_the_stable_mix_is_kept_by_the_first_groups_survivors():
    table = ms.life_table(RATES, DYING, start_distribution="stable")
    ill = min(np.roots([0.04, -0.44, 0.1]))  # Where the share's derivative is 0.
    assert_allclose(table.prevalence.sel(age=[50, 55]), [[1 - ill, ill]] * 2)
    with pytest.raises(ms.MultistateError, match="no single stable mix"):
        ms.life_table(0 * RATES, 0.05, start_distribution="stable")
    with pytest.warns(ms.errors.AssumptionWarning, match="no one in some states"):
        ms.life_table(RATES * matrix([[0, 1], [0, 0]]), DYING, start_distribution="stable")


def test_draws_dask_shuffled_labels_and_unknown_slices():
    options = {"variables": [*ALL, *OF_MIX], "between": (52, 70), "start_distribution": "stable"}
    many = RATES * xr.DataArray([2, 1, np.nan], {"draw": range(3)})
    with pytest.warns(ms.errors.MissingDataWarning):
        table = ms.life_table(many, DYING.isel(state=[1, 0]), **options)
    xr.testing.assert_allclose(table.sel(draw=1, drop=True), ms.life_table(RATES, DYING, **options))
    assert table.time_in_state_variance.sel(draw=2, age=50).isnull().all()
    lazy = ms.life_table(many[..., :2].chunk(draw=1), DYING, **options)
    xr.testing.assert_allclose(lazy.compute(), table.isel(draw=[0, 1]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount": 3}, "give 0.03"),
        ({"discount": -0.01}, "positive"),
        ({"between": (65, 55)}, "two rising ages"),
        ({"between": 65}, "two rising ages"),
        ({"between": (20, 65)}, "only from 50"),
        ({"between": (50, 60), "method": "linear"}, "cuts an age group at 60"),
        ({"start_distribution": "steady"}, "'stable'"),
        ({"variables": ["prevalence"]}, "needs a `start_distribution`"),
    ],
)
def test_slips_are_refused(options, message):
    with pytest.raises(ms.MultistateError, match=message):
        ms.life_table(RATES / 3, DYING, **options)


@pytest.mark.parametrize("options", [{"between": (50, 65)}, {"discount": 0.03}])
def test_an_option_that_no_variable_uses_is_reported(options):
    with pytest.warns(ms.MultistateWarning, match="has no effect"):
        ms.life_table(RATES, DYING, variables=["life_expectancy", "stay_length"], **options)


def test_the_age_at_entry_of_a_mix_counts_those_who_start_there():
    states = ["well", "ill"]
    rates = xr.DataArray(
        [[[0, 0.03], [0, 0]]], {"age": [50], "origin": states, "destination": states}
    )
    mix = xr.DataArray([0.7, 0.3], {"state": states})
    table = ms.life_table(rates, 0.02, start_distribution=mix, variables=["population_entry_age"])
    later = 0.7 * 0.03 / 0.05
    assert_allclose(table.population_entry_age[0], [50, 50 + 20 * later / (later + 0.3)])


def test_midpoint_years_are_discounted_by_half_steps():
    labels = {"age": [0, 5], "origin": ["A"], "destination": ["A"]}
    surviving = xr.DataArray(np.full((2, 1, 1), 0.8), labels)
    table = ms.life_table_from_probabilities(
        surviving, 5, method="midpoint", discount=0.04, variables=["time_in_state"]
    )
    half = np.exp(-0.04 * 2.5)
    assert_allclose(table.time_in_state, (1 - half) / 0.04 * (1 + 0.8 * half) / (1 - 0.8 * half**2))
