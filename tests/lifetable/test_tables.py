import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import multistate as ms
from multistate.lifetable.steps import _floor_shares
from tests.build import assert_same, matrix, per_state, random_rates, seeds, shuffled

AGES = [0, 1, 5, 10, 20]
METHODS = ["exponential", "linear"]
both_methods = pytest.mark.parametrize("method", METHODS)


def random_mortality(seed, size, ages=AGES):
    return per_state(np.random.default_rng(seed).uniform(0.001, 0.1, (len(ages), size)), age=ages)


@both_methods
def test_yugoslav_table(yugoslavia, reference, method):
    table = ms.life_table(yugoslavia["rates"], yugoslavia["mortality"], method=method)
    expected = pd.read_csv(
        reference / "expected" / "yugoslavia_life_table.csv", index_col=[0, 1, 2, 3]
    )
    for name, values in expected.loc[method].to_xarray().items():
        assert_same(table[name], values, atol=1e-8)


def test_yugoslav_printed_figures(yugoslavia):
    table = ms.life_table(yugoslavia["rates"], yugoslavia["mortality"], method="linear", radix=1e5)
    first = table.sel(age=0)
    np.testing.assert_allclose(first.death_probability, [0.030813, 0.106319], atol=5e-7)
    np.testing.assert_allclose(
        first.probabilities.values[[0, 1], [1, 0]], [0.013103, 0.001261], atol=5e-7
    )
    np.testing.assert_allclose(
        table.survivors.sel(origin="Slovenia", age=85), [14669, 3469], atol=0.5
    )
    np.testing.assert_allclose(first.life_expectancy[0], [64.8989, 7.5792], atol=5e-5)


@given(seeds, st.sampled_from(METHODS), st.sampled_from([None, 0.1]))
def test_one_state_is_the_ordinary_life_table(seed, method, separation):
    mortality = random_mortality(seed, 1)
    m, h = mortality.values[:, 0], np.diff(AGES)
    q = h * m[:-1] / (1 + h * m[:-1] / 2) if method == "linear" else -np.expm1(-h * m[:-1])
    if separation:
        q[0] = m[0] / (1 + (1 - separation) * m[0])
    alive = np.cumprod([1, *(1 - q)])
    lived = alive * np.append(q, 1) / m
    table = ms.life_table(matrix([[0]]), mortality, method=method, infant_separation=separation)
    table = table.squeeze()
    np.testing.assert_allclose(table.survivors, alive)
    np.testing.assert_allclose(table.person_years, lived)
    np.testing.assert_allclose(table.life_expectancy, np.cumsum(lived[::-1])[::-1] / alive)
    np.testing.assert_allclose(table.life_expectancy_by_residence, table.life_expectancy)


@given(seeds, st.sampled_from(METHODS), st.sampled_from([None, 0.2]))
def test_the_accounts_balance(seed, method, separation):
    rates = random_rates(seed, 3, zeros=0.3, age=AGES)
    table = ms.life_table(
        rates,
        random_mortality(seed, 3),
        method=method,
        radix=per_state([100, 0, 5]),
        infant_separation=separation,
        variables=["survivors", "deaths", "moves", "person_years"],
    )
    arrivals = table.person_years.values @ rates.values
    following = table.survivors.shift(age=-1, fill_value=0)
    assert_same(table.survivors - table.deaths - table.moves + arrivals, following, atol=1e-10)


@given(seeds)
def test_order_changes_nothing(seed):
    rates, mortality = random_rates(seed, 3, sex=["F", "M"], age=AGES), random_mortality(seed, 3)
    mixed = ms.life_table(shuffled(rates, seed), shuffled(mortality, seed + 1))
    for name, expected in ms.life_table(rates, mortality).items():
        assert_same(mixed[name], expected)


def test_one_way_moves_in_closed_form():
    onset, healthy, ill = 0.02, 0.01, 0.1
    rates = matrix([[0, onset, 0], [0, 0, 0], [0, 0, 0]], ["well", "ill", "unused"])
    mortality = per_state([[healthy, ill, 1]] * 5, ["well", "ill", "unused"], age=AGES)
    start = per_state([3, 1, 0], ["well", "ill", "unused"])
    table = ms.life_table(rates, mortality, start_distribution=start)
    stay = 1 / (onset + healthy)
    expected = np.array([[stay, onset * stay / ill, 0], [0, 1 / ill, 0], [0, 0, 1]])
    np.testing.assert_allclose(
        table.life_expectancy_by_residence, [*np.moveaxis([expected] * 5, 0, -1)]
    )
    np.testing.assert_allclose(table.net_migraproduction[0], [onset * stay, 0, 0])
    np.testing.assert_allclose(
        table.population_life_expectancy.sel(age=0), [0.75, 0.25, 0] @ expected
    )


@both_methods
def test_survivorship_carries_person_years_forward(method):
    ages = [0, 5, 10, 15]
    table = ms.life_table(random_rates(1, 3, age=ages), random_mortality(1, 3, ages), method=method)
    lived, shares = table.person_years.values, table.survivorship.values
    np.testing.assert_allclose(lived[:2] @ shares[:2], lived[1:3])
    np.testing.assert_allclose(lived[2] @ shares[2] + lived[3] @ shares[3], lived[3])


@both_methods
def test_zero_rates_and_a_closed_last_group(method):
    mortality = xr.DataArray([0.0, 0.0], {"age": [20, 30]}).assign_coords(
        age_width=("age", [10, 15])
    )
    table = ms.life_table(matrix(np.zeros((2, 2))), mortality, method=method)
    np.testing.assert_allclose(table.life_expectancy.sel(age=20), 25 * np.eye(2))


def test_an_open_group_that_no_one_leaves():
    mortality = per_state([[0.1, 0.1, 0.1], [0.2, 0, 0]], age=[0, 85])
    trapped = matrix([[0, 1, 0], [0, 0, 1], [0, 1, 0]]) / 10
    with pytest.raises(ms.MultistateError, match="open age group 85.*origin='B'; origin='C'"):
        ms.life_table(trapped, mortality)
    escaping = matrix([[0, 0, 0], [1, 0, 0], [0, 1, 0]]) / 10
    np.testing.assert_allclose(
        ms.life_table(escaping, mortality).life_expectancy_by_residence.sel(age=85, origin="C"),
        [5, 10, 10],
    )


def test_unknown_mortality_spoils_only_what_needs_it():
    rates, mortality = random_rates(0, 2, age=AGES), random_mortality(0, 2)
    clean = ms.life_table(rates, mortality)
    with pytest.warns(ms.MissingDataWarning, match="age=5") as caught:
        table = ms.life_table(rates, mortality.where(mortality.age != 5))
    assert len(caught) == 1
    assert_same(table.survivors, clean.survivors.where(clean.age <= 5))
    remaining = clean.life_expectancy_by_residence
    assert_same(table.life_expectancy_by_residence, remaining.where(clean.age > 5))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.isel(age=0, drop=True), "`age` dimension"),
        (lambda m: m.assign_coords(age=list("abcde")), "lower bound"),
        (lambda m: m.assign_coords(age_width=("age", [1, 4, 5, 5, 5])), "from age 10 do not end"),
    ],
)
def test_bad_ages(change, message):
    with pytest.raises(ms.LabelError, match=message):
        ms.life_table(random_rates(0, 2), change(random_mortality(0, 2)))


@both_methods
def test_from_probabilities_with_their_own_deaths(method):
    ages = [0, 5, 10]
    rates, mortality = random_rates(0, 3, age=ages), random_mortality(0, 3, ages)
    probabilities = ms.to_probabilities(rates, 5, mortality=mortality, method=method)
    table = ms.life_table_from_probabilities(probabilities, 5, method=method)
    assert_same(
        table.life_expectancy, ms.life_table(rates, mortality, method=method).life_expectancy
    )
    with pytest.raises(ms.MultistateError, match="conditional on survival"):
        ms.life_table_from_probabilities(probabilities, 5, mortality=mortality)


@both_methods
def test_option_2_keeps_the_census_probabilities(method):
    ages = [0, 5, 10]
    census = ms.to_probabilities(random_rates(0, 3, age=ages), 5)
    mortality = random_mortality(0, 3, ages)
    table = ms.life_table_from_probabilities(census, 5, mortality=mortality, method=method)
    closed = table.probabilities[:2]
    assert_same(closed / closed.sum("destination"), census[:2])
    np.testing.assert_allclose(table.deaths.sum(["age", "destination"]), 1)
    # Where all die alike, moving changes no one's length of life.
    alike = ms.life_table_from_probabilities(census, 5, mortality=0.02, method=method)
    np.testing.assert_allclose(alike.life_expectancy.sum("destination"), 50)


def test_negative_survivorship_is_cut_and_the_row_keeps_its_total():
    shares = matrix([[0.6, 0.3, -0.1], [0.1, 0.7, 0.1], [0, 0, 0]])
    with pytest.warns(ms.RepairWarning, match="set to 0"):
        floored = _floor_shares(shares)
    assert_same(floored, matrix([[1.6 / 3, 0.8 / 3, 0], [0.1, 0.7, 0.1], [0, 0, 0]]))


def test_linear_survivors_of_a_census_die_at_the_rates_of_where_they_live():
    census, dying = matrix([[[0.8, 0.2], [0.1, 0.9]]] * 2, age=[0, 5]), per_state([0.01, 0.05])
    table = ms.life_table_from_probabilities(census, 5, mortality=dying, method="linear")
    alive = table.survivors.sel(age=5)
    assert_same(alive / alive.sum("destination"), census.sel(age=0))
    # With years of 2.5 (start + end), deaths are those years times each state's rate.
    deaths = 2.5 * (np.eye(2) + alive.values) @ dying.values
    np.testing.assert_allclose(1 - alive.sum("destination"), deaths)


def test_few_deaths_in_printed_probabilities_are_not_taken_for_rounding():
    young, old = 0.05 + 0.8499 * np.eye(3), 0.1 + 0.3 * np.eye(3)
    table = ms.life_table_from_probabilities(matrix([young, old], age=[0, 5]), 5)
    np.testing.assert_allclose(table.survivors.sel(age=5), young, rtol=1e-5)
