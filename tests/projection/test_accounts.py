"""The accounts of each cohort, and the inputs as offices hold them."""

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, matrix, per_state, random_rates

AGES, SEXES = list(range(0, 50, 5)), ["F", "M"]
DETAIL = {"sex": SEXES, "age": AGES}
random = np.random.default_rng(0)
PEOPLE = per_state(random.uniform(2000, 9000, (2, len(AGES), 3)), **DETAIL)
RATES = random_rates(0, 3, **DETAIL)
DYING = per_state(random.uniform(0.002, 0.03, PEOPLE.shape), **DETAIL)
BEARING = xr.DataArray([0.05, 0.1, 0.12, 0.05], {"age": [15, 20, 25, 30]})
COMING = per_state(random.uniform(0, 50, PEOPLE.shape), **DETAIL)
SIGNS = {"deaths": -1, "out_migration": -1, "emigration": -1}
ACCOUNTS = (*SIGNS, "in_migration", "immigration", "adjustment", "net_migration", "special")


def project(people=PEOPLE, rates=RATES, dying=DYING, bearing=BEARING, steps=3, **options):
    return ms.project_population(people, rates, dying, bearing, start=2000, steps=steps, **options)


def a_step_older(people):
    older = people.shift(age=1, fill_value=0)
    return older + people.where(people.age == people.age[-1], 0)


def assert_balanced(result):
    change = sum(
        SIGNS.get(name, 1) * result[f"{name}_by_age"] for name in ACCOUNTS if name in result
    )
    change = change + result.births * (result.age == 0)
    wanted = result.population.shift(year=-1) - a_step_older(result.population)
    assert_same(change[:-1], wanted[:-1], atol=1e-7)
    assert_same(
        result.in_migration_by_age.sum("state"), result.out_migration_by_age.sum("state"), atol=1e-7
    )
    assert_same(result.births_by_age.sum("age", skipna=False), result.births)
    assert (result.population >= 0).all()
    if "flows" in result:
        for dim, name in {"destination": "out_migration", "origin": "in_migration"}.items():
            moves = result.flows.sum(dim, skipna=False)
            moves = moves.rename({d: "state" for d in ("origin", "destination") if d != dim})
            assert_same(moves, result[name], rtol=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "linear", "open_group": "classic"},
        {"immigration": COMING, "emigration": 0.01, "sex_ratio": 1.1},
        {"rates": RATES * 200, "measure": "moves"},
        {"people": PEOPLE[0].drop_vars("sex"), "rates": RATES[0].drop_vars("sex"), "dying": 0.01},
        {"dying": DYING * xr.DataArray([1, 0.9, 0.8], {"year": [2000, 2005, 2010]})},
        {"totals": xr.DataArray([3e5, 4e5], {"year": [2005, 2015]})},
    ],
)
def test_details_change_no_number_and_balance_by_cohort(options):
    plain, detailed = project(**options), project(**options, details="all")
    for name in plain:
        assert_same(detailed[name], plain[name], rtol=1e-8, atol=1e-7)
    assert_balanced(detailed)


def test_no_migration_is_rates_of_zero():
    still, zero = project(rates=None, details="all"), project(rates=0 * RATES)
    for name in zero:
        assert_same(still[name], zero[name])


@pytest.mark.parametrize("age_at", ["end", "start"])
@pytest.mark.parametrize("counted", [True, False])
def test_a_census_table_gives_its_own_later_population(age_at, counted):
    table = ms.to_probabilities(RATES, 5) * PEOPLE.rename(state="origin")
    later = table.sum("origin").rename(destination="state")
    given = table if counted else ms.probabilities_from_counts(table)
    given = given.assign_coords(age=given.age + 5 * (age_at == "end"))
    result = project(PEOPLE, given, 0, 0 * BEARING, 1, measure="probabilities", age_at=age_at)
    assert_same(result.population.sel(year=2005), a_step_older(later), rtol=1e-12)


def test_australias_census_to_the_person(reference):
    table = ms.read_table(reference / "observed/australia/transitions_2011_2016.csv")
    base = table.sum("destination").rename(origin="state").assign_coords(age=table.age - 5)
    how = {"measure": "probabilities", "age_at": "end", "details": "ages"}
    result = ms.project_population(base, table, 0, 0 * BEARING, start=2011, steps=1, **how)
    gain = result.in_migration_by_age - result.out_migration_by_age
    assert gain.sel(year=2011, state="ACT", age=20).sum() == pytest.approx(3129)
    ages = {"age": slice(5, 75)}
    counted = table.sum("origin").rename(destination="state").sel(ages)
    assert_same(result.population.sel(year=2016).sel(ages), counted, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "youngest", ["copy", "extrapolate", matrix([[8, 1, 1], [0, 9, 1], [1, 0, 4]])]
)
def test_a_census_table_with_deaths_and_births(youngest):
    table = ms.to_probabilities(RATES, 5).sel(age=slice(5, None))
    how = {"measure": "probabilities", "age_at": "end", "youngest": youngest, "details": "all"}
    result = project(rates=table, immigration=COMING, **how)
    assert_balanced(result)
    first, still = project(rates=table, **how).isel(year=[0, 1]), project(rates=None)
    survivors = still.population.sel(year=2005, age=table.age[:-1]).rename(state="origin")
    moved = (survivors * table).sum("origin").rename(destination="state")
    assert_same(first.population.sel(year=2005, age=moved.age), moved)
    staying = first.births - first.deaths_by_age.sel(age=0)
    leaving = (first.out_migration_by_age.sel(age=0) / staying).sel(year=2000, sex="F")
    if not isinstance(youngest, str):
        np.testing.assert_allclose(leaving, [0.2, 0.1, 0.2])
    elif youngest == "copy":
        np.testing.assert_allclose(leaving, 1 - np.diag(table.sel(sex="F", age=5)) ** 0.5)


def test_a_census_table_of_another_interval_or_unknown_ages_is_refused():
    table = ms.to_probabilities(RATES, 5)
    with pytest.raises(ms.MultistateError, match="Say with `age_at`"):
        project(rates=table, measure="probabilities")
    later = table.sel(age=slice(10, None)).drop_attrs()
    with pytest.raises(ms.LabelError, match="should start at 0 or 5"):
        project(rates=later, measure="probabilities", age_at="end")
    with pytest.warns(ms.AssumptionWarning, match="nothing on those born in the step"):
        project(rates=table, measure="probabilities", age_at="start")
    with pytest.warns(ms.MultistateWarning, match="made for 1 years"):
        project(rates=ms.to_probabilities(RATES, 1), measure="probabilities", age_at="end")


def test_net_migration_is_immigration_less_emigrants():
    going = COMING.copy(data=COMING.values[::-1])
    net = project(net_migration=COMING - going, details="all")
    gross = project(immigration=COMING, fixed_emigrants=going, details="all")
    assert_same(net.population, gross.population)
    assert_same(net.net_migration, gross.immigration - gross.emigration)
    assert_same(gross.emigration.sel(year=2000), 5 * going.sum("age"))
    assert_same(project(net_migration=COMING).population, project(immigration=COMING).population)
    assert_balanced(net)
    assert_balanced(gross)


def test_net_migration_that_would_empty_a_cell_is_reported():
    net = xr.zeros_like(PEOPLE)
    net.loc[{"sex": "M", "age": 20, "state": "B"}] = -1e4
    with pytest.warns(ms.MultistateWarning, match="most of all in sex='M', age=20, state='B'"):
        result = project(rates=None, net_migration=net, details="all")
    assert result.population.sel(year=2005, sex="M", age=20, state="B") == 0
    assert -5e4 < result.net_migration.sel(year=2000).sum() < 0
    assert_balanced(result)


def test_a_pool_is_a_table_of_independent_origins_and_destinations():
    leaving = RATES.sum("destination").rename(origin="state")
    pooled = project(rates=None, departures=leaving, arrivals=COMING, details="all")
    shares = (COMING / COMING.sum("state")).rename(state="destination")
    assert_same(
        pooled.population, project(rates=leaving.rename(state="origin") * shares).population
    )
    assert_balanced(pooled)


def test_a_pool_of_numbers_is_met():
    arrivals = COMING.copy(data=COMING.values[..., ::-1])
    result = project(rates=None, departures=COMING, arrivals=arrivals, measure="moves")
    assert_same(result.out_migration.sel(year=2005), 5 * COMING.sum("age"), rtol=1e-7)
    assert_same(result.in_migration.sel(year=2005), 5 * arrivals.sum("age"), rtol=1e-7)
    with pytest.warns(ms.MultistateWarning, match="scaled to the departures"):
        project(rates=None, departures=COMING, arrivals=2 * arrivals, measure="moves")
    with pytest.raises(ms.MultistateError, match="both `departures` and `arrivals`"):
        project(rates=None, departures=COMING)


def test_infants_survive_as_the_life_table_says():
    result = project(rates=None, infant_separation=0.5, details="all")
    table = ms.life_table(None, DYING, infant_separation=0.5)
    alive = result.population.sel(year=2005, age=0) / result.births.sel(year=2000)
    assert_same(alive, table.person_years.sel(age=0) / 5)
    older = result.population.sel(year=2005, age=5) / PEOPLE.sel(age=0)
    assert_same(older, table.person_years.sel(age=5) / table.person_years.sel(age=0))
    assert_balanced(result)


def test_the_sex_and_the_state_of_the_newborn():
    ratios, belonging = per_state([1.0, 1.05, 1.2]), matrix([[1, 0, 0], [0.25, 0.75, 0], [0, 0, 1]])
    result = project(sex_ratio=ratios, child_state=belonging, details="all")
    births, usual = result.births.sel(year=2000), project().births.sel(year=2000).sum("sex")
    assert_same(births.sel(sex="M") / births.sel(sex="F"), ratios)
    np.testing.assert_allclose(births.sum("sex"), usual.values @ belonging.values)
    assert_balanced(result)
    with pytest.warns(ms.MultistateWarning, match="Is 1.05 meant"):
        project(sex_ratio=per_state([1.04, 105, 1.06]))


def test_special_people_are_held_apart():
    students = xr.DataArray(
        np.full((2, 1, 2), 500.0), {"sex": SEXES, "state": ["B"], "age": [15, 20]}
    )
    students = students * xr.DataArray([1, 3], {"year": [2000, 2010]})
    whole = students.reindex_like(PEOPLE, fill_value=0)
    result = project(special=students, details="all")
    others = project(PEOPLE - whole.sel(year=2000, drop=True)).population
    held = whole.sel(year=2000, drop=True) * xr.DataArray([1, 2, 3, 3], {"year": others.year})
    assert_same(result.population, others + held)
    assert_balanced(result)
    with pytest.raises(ms.MultistateError, match="more people than `population`"):
        project(special=100 * students)


def test_probabilities_by_cohort_follow_the_swiss_step():
    table, leaving = ms.to_probabilities(RATES, 5), 0.05
    how = {"measure": "probabilities", "age_at": "end", "by_cohort": True, "details": "all"}
    result = project(rates=table, emigration=leaving, immigration=COMING, **how)
    assert_balanced(result)
    start = a_step_older(PEOPLE) + result.births.sel(year=2000) * (PEOPLE.age == 0)
    moved = (start.rename(state="origin") * table).sum("origin").rename(destination="state")
    gain = moved - start + 5 * COMING - leaving * start
    end = start + gain - DYING * (start + gain / 2)
    assert_same(result.population.sel(year=2005), end)
    births = 5 * (BEARING * (start + end).sel(sex="F") / 2).sum("age")
    assert_same(result.births.sel(year=2000).sum("sex"), births)


def test_draws_and_dask_give_what_each_gives_alone():
    level = xr.DataArray([0.5, 1, 2], {"draw": [0, 1, 2]})
    how = {"net_migration": COMING - 30, "details": "all", "special": PEOPLE / 10}
    together = project(rates=RATES * level, **how)
    lazy = project(rates=(RATES * level).chunk(draw=1), **how)
    assert lazy.population.chunks
    alone = project(rates=RATES * 2, **how)
    for name in alone:
        assert_same(
            together[name].sel(draw=2, drop=True)
            if "draw" in together[name].dims
            else together[name],
            alone[name],
            atol=1e-8,
        )
        assert_same(lazy[name], together[name], atol=1e-8)


def test_sparse_rates_take_the_same_inputs():
    sparse = pytest.importorskip("sparse")
    how = {"net_migration": COMING - 30, "paths": {"mobility": {2010: 2}}, "details": "ages"}
    found = project(rates=RATES.copy(data=sparse.COO(RATES.values)), **how)
    for name, expected in project(**how).items():
        assert_same(found[name], expected, rtol=1e-8, atol=1e-7)


def test_a_path_of_fertility_counts_the_children_that_were_given():
    women = {"people": PEOPLE[0].drop_vars("sex"), "rates": None, "dying": 0.01, "daughters": 0.5}
    result = project(**women, paths={"total_fertility": 3.2}, details="assumptions")
    assert_same(result.population, project(**women, bearing=2 * BEARING).population)
    np.testing.assert_allclose(result.total_fertility[:-1], 3.2)


def test_slips_with_a_census_table():
    table = ms.to_probabilities(RATES, 5).sel(age=slice(5, None))
    with pytest.raises(ms.LabelError, match="with `measure='probabilities'`"):
        project(rates=ms.to_rates(table, 5))
    migrants = (1000 * table).where(table.origin != table.destination, 0)
    with pytest.raises(ms.MultistateError, match="`rates` has no stayers"):
        project(rates=migrants, bearing=0, measure="probabilities")
    us = ms.datasets.illustrative_us()
    with pytest.warns(ms.MultistateWarning, match="as low as annual rates"):
        project(us.population, None, us.mortality, 0, by_cohort=True, age_at="end")


def test_a_constraints_scenarios_are_matched_by_label():
    level = xr.DataArray([1, 2], {"scenario": ["low", "high"]})
    deaths = xr.DataArray([6000, 5000], {"scenario": ["high", "low"]})
    result = project(rates=RATES * level, constraints={"deaths": deaths})
    assert_same(result.deaths.sel(year=2000).sum(["state", "sex"]), 5 * deaths)


def test_a_separation_for_a_group_that_is_split_is_reported():
    with pytest.warns(ms.AssumptionWarning, match="for age 0 alone"):
        project(rates=None, single_years=True, infant_separation=0.5)


@pytest.mark.parametrize(
    ("path", "level", "account"),
    [
        ("total_fertility", 2, "births"),
        ("life_expectancy", 70, "deaths"),
        ("mobility", 0.8, "out_migration"),
    ],
)
def test_a_constraint_wins_between_a_paths_anchors_and_conflicts_at_them(path, level, account):
    dying = DYING.mean("sex")
    how = {"dying": dying, "paths": {path: {2010: level}}, "details": "assumptions"}
    free = project(**how)
    wanted = 1.1 * float(free[account].sel(year=2000).sum()) / 5
    with pytest.warns(ms.AssumptionWarning, match=f"takes the place of the path of {path}"):
        result = project(constraints={account: {2000: wanted}}, **how)
    assert result[account].sel(year=2000).sum() == pytest.approx(5 * wanted)
    np.testing.assert_allclose(result[path].sel(year=2010), level)
    ratio = (result[path] / free[path]).sel(year=2000)
    assert (ratio < 0.99).all() if account == "deaths" else np.allclose(ratio, 1.1)
    with pytest.raises(ms.MultistateError, match=f"path of {path} and a constraint conflict"):
        project(constraints={account: {2010: wanted}}, **how)


def test_achieved_net_migration_takes_out_the_emigrants():
    both = {"immigration": COMING, "fixed_emigrants": COMING / 4}
    achieved = project(steps=1, details=["assumptions"], **both).annual_net_migration
    assert achieved.sel(year=2000).sum() == pytest.approx(0.75 * COMING.sum())


def test_a_table_by_age_at_the_move_takes_the_newborn_as_given():
    moving = matrix([[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.1, 0.1, 0.8]])
    options = {"steps": 1, "measure": "probabilities", "youngest": matrix(np.eye(3))}
    at_move = project(rates=moving.expand_dims(age=AGES), age_at="move", **options)
    assert_same(at_move.population, project(rates=moving, **options).population)
