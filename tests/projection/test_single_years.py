import numpy as np
import pytest
import xarray as xr

import multistate as ms
from multistate.projection.single_years import in_single_years
from tests.build import assert_same, matrix, per_state, random_rates, shuffled

FIVE = list(range(0, 90, 5))
AGE = xr.DataArray(np.arange(86.0), {"age": range(86)})
SINGLE = per_state([[900, 400], [1000, 380]], sex=["F", "M"]) * (1.5 - AGE / 70)
PEOPLE = ms.regroup_counts(SINGLE, ages=FIVE)
GOMPERTZ = 3e-5 * np.exp(0.095 * AGE)
PEAK = 0.01 + 0.05 * np.exp(-(((AGE - 23) / 8) ** 2))
FERTILITY = xr.DataArray([0.02, 0.07, 0.11, 0.1, 0.05, 0.01], {"age": range(15, 45, 5)})


def split(measure="rates", age_at=None, youngest=None, **inputs):
    inputs = {"population": PEOPLE} | inputs
    made = in_single_years(inputs, measure=measure, age_at=age_at, youngest=youngest)[0]
    return {
        name: x.rename(origin="state") if "origin" in x.dims and name != "rates" else x
        for name, x in made.items()
    }


def sums(data):
    return data.groupby(data.age // 5 * 5).sum()


def means(rates):
    return sums(rates * SINGLE) / PEOPLE


def test_each_group_keeps_its_people_and_events():
    noise = PEOPLE.copy(data=np.random.default_rng(1).choice([0, 0.7, 1, 1.5], PEOPLE.shape))
    given = {
        "mortality": means(GOMPERTZ) * noise,
        "emigration": means(PEAK) * noise,
        "immigration": 30 * noise,
        "net_migration": 30 * (noise - 1),
        "rates": random_rates(0, 2, age=FIVE),
        "fertility": FERTILITY,
    }
    made = split(**{name: shuffled(x) for name, x in given.items()})
    people = made["population"]
    assert_same(people, SINGLE, rtol=1e-5)
    for name in ("immigration", "net_migration"):
        assert_same(sums(made[name]), given[name], atol=1e-9)
    for name in ("mortality", "emigration"):
        assert_same(sums(made[name] * people), given[name] * PEOPLE)
    moves = sums(made["rates"] * people.rename(state="origin"))
    assert_same(moves, given["rates"] * PEOPLE.rename(state="origin"))
    births = sums(made["fertility"] * people.sel(sex="F"))
    assert_same(births, FERTILITY.reindex(age=FIVE, fill_value=0) * PEOPLE.sel(sex="F"))
    assert (
        made["net_migration"] * given["net_migration"].reindex(age=AGE.age, method="ffill") >= 0
    ).all()


def test_smooth_laws_come_back():
    made = split(mortality=means(GOMPERTZ), emigration=means(PEAK))
    assert abs(made["mortality"] / GOMPERTZ - 1).max() < 0.002
    assert abs(made["emigration"] / PEAK - 1).max() < 0.03


@pytest.mark.parametrize("ages", [FIVE, [0, 1, *FIVE[1:]]])
def test_infants_die_at_age_0(ages):
    law = (GOMPERTZ + 4e-4 / AGE.clip(min=1)).where(AGE > 0, 0.004) * SINGLE**0
    mortality = split(mortality=ms.regroup_rates(law, SINGLE, ages=ages))["mortality"]
    assert abs(mortality.sel(age=0) / 0.004 - 1).max() < 0.1
    assert (mortality.sel(age=slice(1, 4)).diff("age") < 0).all()
    assert abs(split(mortality=0.01 * PEOPLE**0)["mortality"] - 0.01).max() < 1e-12


def test_groups_within_the_open_one_and_single_years_are_left():
    longer = xr.DataArray(3e-5 * np.exp(0.095 * np.arange(2, 105, 5)), {"age": range(0, 105, 5)})
    made = split(mortality=longer, emigration=PEAK)
    assert made["emigration"] is PEAK
    assert (made["mortality"].sel(age=slice(85, None)) == longer.sel(age=slice(85, None))).all()
    assert made["mortality"].age.values[-4:].tolist() == [85, 90, 95, 100]
    with pytest.warns(ms.MultistateWarning, match="`single_years` has no effect"):
        split(population=SINGLE, mortality=GOMPERTZ)


def test_special_people_stay_within_the_population():
    special = PEOPLE * xr.where(PEOPLE.age == 20, 0.99, 0.1)
    made = split(special=special)
    assert_same(sums(made["special"]), special)
    assert (made["special"] <= made["population"]).all()


def test_a_pool_keeps_its_arrivals():
    first = 0.5 + 0.3 * np.sin(PEOPLE.age / 9)
    arrivals = xr.concat([first, 1 - first], PEOPLE.state)
    made = split(departures=means(PEAK), arrivals=arrivals)
    pool = (made["departures"] * made["population"]).sum("state")
    np.testing.assert_allclose(made["arrivals"].sum("state"), 1)
    assert_same(sums(pool * made["arrivals"]), sums(pool) * arrivals, rtol=1e-8)


def test_unknown_values_stay_in_their_group():
    def gap(x):
        return x.where((x.age != 30) | (x.state != "A"))

    made = split(
        mortality=gap(means(GOMPERTZ)),
        emigration=gap(means(PEAK)),
        net_migration=gap(PEOPLE - 3000),
    )
    for name in ("mortality", "emigration", "net_migration"):
        assert (made[name].isnull() == ((AGE // 5 == 6) & (PEOPLE.state == "A"))).all()


@pytest.mark.slow
def test_a_census_becomes_the_rates_that_made_it():
    rates = matrix([[0, 1], [0.5, 0]]) * PEAK
    chained = ms.chain_cohorts(
        ms.to_probabilities((rates + rates.shift(age=-1).fillna(rates)) / 2, 1), 5
    )
    census = sums(ms.counts_from_probabilities(chained, 1000 + 0 * SINGLE.sum("sex")))
    census = census.assign_coords(age=census.age + 5)
    made = split("probabilities", youngest="copy", rates=census)["rates"]
    assert abs(made - rates).max() < 0.04 * rates.max()
    with pytest.warns(ms.AssumptionWarning, match="taken to cover 5 years"):
        again = split("probabilities", youngest="copy", rates=census, population=SINGLE)["rates"]
    assert_same(again, made, rtol=1e-5)
    by_start = census.assign_coords(age=census.age - 5)
    again = split("probabilities", "start", "copy", rates=by_start)["rates"]
    assert_same(again.sel(age=slice(60)), made.sel(age=slice(60)), rtol=1e-3)  # It ends sooner.
    with pytest.raises(ms.MultistateError, match="age_at"):
        split("probabilities", rates=by_start)
    with pytest.raises(ms.MultistateError, match="covers are unknown"):
        split("probabilities", "start", rates=by_start, population=SINGLE)


def test_a_projection_follows_that_from_true_single_years():
    fertility = 0.11 * np.exp(-(((AGE - 29) / 8) ** 2)).where((AGE >= 10) & (AGE < 55), 0)
    rates = matrix([[0, 1], [0.5, 0]]) * PEAK
    truth = ms.project_population(SINGLE, rates, GOMPERTZ, fertility, start=2000, steps=20)
    result = ms.project_population(
        PEOPLE,
        ms.regroup_rates(rates * SINGLE.rename(state="origin") ** 0, SINGLE, ages=FIVE),
        means(GOMPERTZ),
        means(fertility).sel(sex="F", drop=True),
        start=2000,
        steps=20,
        single_years=True,
    )
    assert_same(result.population, truth.population, rtol=0.003)


@pytest.mark.slow
def test_dask_gives_the_same():
    given = {
        "mortality": means(GOMPERTZ),
        "emigration": means(PEAK),
        "net_migration": PEOPLE - 3000,
    }
    lazy = split(population=PEOPLE.chunk(sex=1), **{k: x.chunk(state=1) for k, x in given.items()})
    for name, made in split(**given).items():
        assert lazy[name].chunks
        assert_same(lazy[name].compute(), made)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::multistate.RepairWarning")
def test_australias_census_comes_back_after_five_single_years(reference, australia):
    before, after = australia.sum("destination"), australia.sum("origin")
    people = before.rename(origin="state").assign_coords(age=before.age - 5)
    result = ms.project_population(
        people,
        australia,
        0,
        0 * FERTILITY,
        start=2011,
        steps=5,
        measure="probabilities",
        youngest="extrapolate",
        single_years=True,
    )
    errors = ms.projection_errors(
        result.population.sel(age=slice(5, None)),
        after.rename(destination="state").assign_coords(year=2016),
    )
    assert errors.wape < 0.2
    assert abs(errors.percent_error_by_state).max() < 0.5
