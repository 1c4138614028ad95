import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr
from hypothesis import given, strategies as st
from scipy.integrate import quad_vec
from scipy.linalg import expm

import multistate as ms
from tests.build import assert_same, generator_of, matrix, per_state, random_rates, seeds, shuffled

AGES = [0, 5, 10, 15, 20]
methods = st.sampled_from(["exponential", "linear"])


def inputs(seed, size=3, zeros=0.0, **leading):
    random, shape = np.random.default_rng(seed), (*map(len, leading.values()), len(AGES), size)
    return {
        "population": per_state(
            random.uniform(10, 1000, shape) * (random.random(shape) >= zeros), **leading, age=AGES
        ),
        "rates": random_rates(seed, size, zeros=zeros, **leading, age=AGES),
        "mortality": per_state(random.uniform(0.001, 0.1, shape), **leading, age=AGES),
        "fertility": per_state(random.uniform(0, 0.2, (2, size)), age=[10, 15]),
    }


def project(arguments, **options):
    return ms.project_population(**{"start": 2000, "steps": 3} | arguments | options)


def test_yugoslavia(yugoslavia, reference):
    expected = pd.read_csv(
        reference / "expected" / "yugoslavia_projection.csv", index_col=[0, 1, 2]
    )
    classic, pooled = (
        ms.project_population(
            **yugoslavia, start=1961, steps=8, method="linear", open_group=way
        ).population
        for way in ("classic", "pooled")
    )
    assert_same(classic, expected.population.to_xarray(), rtol=1e-7, atol=0.05)
    assert_same(pooled.sel(age=slice(80)), classic.sel(age=slice(80)))
    printed = [[81_001, 11_951], [1_130_953, 119_997]]
    np.testing.assert_allclose(pooled.sel(year=2001, age=[0, 80]), printed, atol=0.5)


def test_yugoslav_stable_population(yugoslavia):
    vitals = [yugoslavia[name] for name in ("rates", "mortality", "fertility")]
    stable = ms.stable_population(*vitals, method="linear", open_group="classic")
    assert stable.growth_ratio == pytest.approx(1.030967, abs=5e-7)
    np.testing.assert_allclose(stable.distribution.sum("age"), [0.0558, 0.9442], atol=5e-5)
    np.testing.assert_allclose(stable.net_reproduction[0], [0.9619, 0.1224], atol=5e-5)


@pytest.mark.filterwarnings("ignore::multistate.RepairWarning")
def test_australia(reference, australia):
    folder = reference / "observed" / "australia"
    people = ms.read_table(folder / "population.csv")
    base, truth = people.sel(year=2011), people.sel(year=2016)
    births = ms.read_table(folder / "births_2011.csv")
    arrivals, departures = (
        ms.read_table(folder / "overseas_2011.csv", value=v) for v in ("immigrants", "emigrants")
    )
    cohorts = ms.to_rates(ms.probabilities_from_counts(australia), 5)
    result = ms.project_population(
        base,
        ms.change_age_plan(cohorts, 5, age_at="end", to="move", youngest="extrapolate"),
        ms.rates_from_counts(ms.read_table(folder / "deaths_2011.csv"), base),
        ms.rates_from_counts(births, base.sel(sex="F", age=births.age)),
        start=2011,
        steps=1,
        immigration=arrivals,
        emigration=ms.rates_from_counts(departures, base),
    ).population.sel(year=2016)
    assert abs(result.sum() / truth.sum() - 1) < 0.01
    assert abs(result.sum(["age", "sex"]) / truth.sum(["age", "sex"]) - 1).max() < 0.05
    assert abs(result / truth - 1).mean() < 0.03


def test_the_exponential_step_against_integrals():
    given_ = inputs(0)
    q = generator_of(given_["rates"], given_["mortality"])
    p, u = expm(5 * q), quad_vec(lambda t: expm(t * q), 0, 5)[0]
    n, result = given_["population"].values, project(given_).population.sel(year=2005).values.T
    for age in range(3):
        np.testing.assert_allclose(
            result[age + 1], n[age] @ np.linalg.solve(u[age], p[age] @ u[age + 1])
        )
    beyond = p[3] @ np.linalg.inv(-q[4])
    np.testing.assert_allclose(result[4], (n[3] + n[4]) @ np.linalg.solve(u[3] + beyond, beyond))


@given(
    seeds, methods, st.sampled_from(["pooled", "classic"]), st.sampled_from([0, 0.6]), st.booleans()
)
def test_the_accounts_balance_and_nothing_is_negative(seed, method, open_group, zeros, controlled):
    given_ = inputs(seed, 5, zeros, sex=["M", "F"])
    totals = xr.DataArray([9e3], {"year": [2010]}) if controlled else None
    options = {"method": method, "open_group": open_group, "totals": totals}
    result = project(given_, immigration=given_["population"] / 90, emigration=0.004, **options)
    r = result.isel(year=slice(-1))
    change = (
        r.births
        - r.deaths
        + r.in_migration
        - r.out_migration
        + r.immigration
        - r.emigration
        + r.adjustment
    )
    assert_same(change, result.population.sum("age").diff("year", label="lower"), atol=1e-8)
    assert result.population.min() >= 0
    assert r[["births", "in_migration", "out_migration"]].to_dataarray().min() >= 0
    np.testing.assert_allclose(
        r.in_migration.sum("state"), r.out_migration.sum("state"), rtol=1e-11
    )
    if controlled:
        assert result.population.sel(year=2010).sum() == pytest.approx(9e3)


@given(seeds, methods)
def test_with_no_migration_each_region_is_on_its_own(seed, method):
    given_ = inputs(seed, sex=["F", "M"])
    together = project(given_, rates=0 * given_["rates"], method=method)
    one = {name: data.sel(state=["B"]) for name, data in given_.items() if name != "rates"}
    alone = project(one, rates=matrix([[0]], ["B"]), method=method)
    xr.testing.assert_allclose(together.sel(state=["B"]), alone)


@given(seeds, methods)
def test_with_no_births_or_deaths_the_total_is_kept(seed, method):
    given_ = inputs(seed, 6, zeros=0.7)
    result = project(given_, mortality=0, fertility=0 * given_["fertility"], method=method, steps=7)
    np.testing.assert_allclose(
        result.population.sum(["state", "age"]), given_["population"].sum(), rtol=1e-12
    )


@given(seeds)
def test_order_changes_nothing_and_draws_are_independent(seed):
    given_ = inputs(seed, draw=[0, 1], sex=["F", "M"])
    mixed = project({name: shuffled(data, seed + len(name)) for name, data in given_.items()})
    alone = project(
        {name: data.isel(draw=1, missing_dims="ignore") for name, data in given_.items()}
    )
    for name in ("population", "deaths"):
        assert_same(mixed[name].sel(draw=1), alone[name])


def test_women_alone_make_the_births():
    given_ = inputs(0, sex=["F", "M"])
    both = project(given_, sex_ratio=1.5)
    women = {name: data.isel(sex=0, missing_dims="ignore") for name, data in given_.items()}
    for way in ({"fertility": 0.4 * given_["fertility"], "daughters": 1}, {"daughters": 0.4}):
        assert_same(both.population.sel(sex="F"), project(women, **way).population)
    assert_same(both.births.sel(sex="M"), 1.5 * both.births.sel(sex="F"))


def test_rates_by_year():
    given_ = inputs(0)
    level = xr.DataArray([1.0] * 5 + [1, 2, 3, 4, 5], {"year": range(2000, 2010)})
    changing = project(given_, rates=given_["rates"] * level, steps=2).population
    middle = project(given_, steps=1).population
    later = project(given_, population=middle, rates=3 * given_["rates"], start=2005, steps=1)
    assert_same(changing.sel(year=2010), later.population.sel(year=2010))


def test_projected_moves_come_about():
    given_ = inputs(0)
    moves = matrix(1 - np.eye(3)) * xr.DataArray(
        [[1.0] * 5, [2] * 5], {"year": [2000, 2005], "age": AGES}
    )
    result = project(given_, rates=moves, measure="moves", steps=2)
    np.testing.assert_allclose(result.out_migration[:2], [[50] * 3, [100] * 3], rtol=1e-7)
    with pytest.raises(ms.MultistateError, match="too small for the moves"):
        project(
            given_,
            rates=moves * 500 * np.triu(np.ones((3, 3)))[..., None, None],
            measure="moves",
            steps=2,
        )


@pytest.mark.parametrize("open_group", ["pooled", "classic"])
@pytest.mark.parametrize("method", ["exponential", "linear"])
def test_the_leslie_matrix_projects_alike(method, open_group):
    given_, options = inputs(0), {"method": method, "open_group": open_group}
    given_["fertility"] = per_state(np.full((3, 3), 0.08), age=[10, 15, 20])
    vitals = [given_[name] for name in ("rates", "mortality", "fertility")]
    leslie, index = ms.leslie_matrix(ms.projection_matrices(*vitals, **options))
    after = (
        project(given_, **options).population.sel(year=2005).transpose("age", "state").to_series()
    )
    np.testing.assert_allclose(
        leslie @ given_["population"].to_series()[index].values, after[index]
    )
    stable = ms.stable_population(*vitals, **options)
    shares = stable.distribution.transpose("age", "state").values.ravel()
    assert stable.growth_ratio == pytest.approx(np.linalg.eigvals(leslie.toarray()).real.max())
    np.testing.assert_allclose(leslie @ shares, float(stable.growth_ratio) * shares)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("population", lambda x: x.assign_coords(age=[0, 5, 10, 20, 25]), "as wide as the step"),
        ("rates", lambda x: x.expand_dims(year=[2000, 2005]), "`rates` is by year.*lacks 2010"),
        (
            "rates",
            lambda x: x.isel(age=slice(1, None)),
            "`rates` start at 5.*younger ages too.*probabilities",
        ),
        ("fertility", lambda x: x.expand_dims(gender=["F", "M"]), "not by `gender`"),
        ("population", lambda x: x.expand_dims(sex=[1, 2]), "`female`"),
        ("mortality", lambda x: x.expand_dims(sex=["F", "M"]), "`population` is not"),
    ],
)
def test_inputs_that_do_not_fit(name, change, message):
    given_ = inputs(0)
    with pytest.raises(ms.LabelError, match=message):
        project(given_ | {name: change(given_[name])})


@pytest.mark.filterwarnings("ignore::multistate.RepairWarning")
@pytest.mark.parametrize("level", [1, 12])
@pytest.mark.parametrize("open_group", ["pooled", "classic"])
@pytest.mark.parametrize("method", ["exponential", "linear"])
def test_sparse_rates_give_the_dense_result(method, open_group, level):
    given_ = inputs(0, 12, sex=["F", "M"])
    rates = shuffled(
        level * random_rates(0, 12, top=0.3, zeros=0.8, draw=[0, 1], year=[2000, 2005], age=AGES)
    )
    options = {"method": method, "open_group": open_group, "steps": 2, "emigration": 0.01}
    ours = project(given_, rates=rates.copy(data=sparse.COO(rates.values)), **options)
    dense = project(given_, rates=rates, **options)
    xr.testing.assert_allclose(ours, dense, rtol=1e-10)


def test_sparse_rates_are_checked():
    given_ = inputs(0)
    rates = given_["rates"].copy(data=sparse.COO(-given_["rates"].values))
    with pytest.raises(ms.MultistateError, match="negative.*age=0, origin='A', destination='B'"):
        project(given_, rates=rates)
    with pytest.raises(ms.MultistateError, match="as_numpy"):
        ms.to_probabilities(rates, 5)


def test_us_counties_sparse_equal_dense_on_a_subset(reference):
    table = ms.read_table(reference / "observed" / "us_counties_2017.csv")[:230, :230]
    persons = table.sum("destination").rename(origin="state")
    us = ms.datasets.illustrative_us().isel(state=0, drop=True)
    population = persons * us.population / us.population.sum()
    moves = table.where(table.origin != table.destination, 0)
    rates = ms.impose_schedule(
        ms.rates_from_counts(moves, persons), ms.STANDARD_SCHEDULE, population, measure="rates"
    )
    ours, dense = (
        ms.project_population(
            population, r, us.mortality, us.fertility, start=2017, steps=10
        ).population
        for r in (rates.copy(data=sparse.COO(rates.values)), rates)
    )
    assert_same(ours, dense, rtol=1e-9)


def test_other_measures_in_place_of_rates_warn():
    given_ = inputs(0)
    with pytest.warns(ms.MultistateWarning, match="as probabilities do"):
        project(given_, rates=ms.to_probabilities(given_["rates"], 5))
    with pytest.warns(ms.MultistateWarning, match="per 1,000"):
        project(given_, fertility=1000 * given_["fertility"])


def test_stable_populations_are_found_for_each_scenario_apart():
    given = inputs(0, scenario=["x", "y"])
    del given["population"]
    one = {name: x.sel(scenario="y") if "scenario" in x.dims else x for name, x in given.items()}
    both = ms.stable_population(**given).sel(scenario="y")
    xr.testing.assert_allclose(both, ms.stable_population(**one))
