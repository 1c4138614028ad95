from functools import partial

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from multistate.errors import AssumptionWarning
from tests.build import assert_same, per_state, random_rates, shuffled

BORN, AGES = ["A", "B", "C"], [0, 5, 10]
RATES = random_rates(0, 3, birthplace=BORN, age=AGES)
DYING = per_state(
    np.random.default_rng(0).uniform(0.01, 0.03, (3, 3, 3)), birthplace=BORN, age=AGES
)
BY_RESIDENCE = {
    "probabilities",
    "death_probability",
    "survivorship",
    "life_expectancy_by_residence",
}


def from_census(rates, mortality, **how):
    census = ms.to_probabilities(rates, 5)
    return ms.life_table_from_probabilities(census, 5, mortality=mortality, **how)


def of(data, born):
    return data.sel(birthplace=born, drop=True) if "birthplace" in data.dims else data


@pytest.mark.parametrize("build", [ms.life_table, from_census])
@pytest.mark.parametrize(
    ("rates", "dying"),
    [(RATES, DYING), (RATES, of(DYING, "A")), (of(RATES, "A"), DYING.isel(state=0, drop=True))],
)
def test_each_cohort_uses_its_own(build, rates, dying):
    build = partial(build, radix=per_state([1, 2, 3]))
    table = build(shuffled(rates), dying, start_distribution=per_state([1, 2, 3]))
    assert {name for name in table if "birthplace" in table[name].dims} == BY_RESIDENCE
    for born in BORN:
        for name, values in build(of(rates, born), of(dying, born)).items():
            assert_same(of(table[name], born).sel(origin=born), values.sel(origin=born))
    mixed = table.person_years.sum(["origin", "age"]) / 6
    assert_same(table.population_life_expectancy.sel(age=0), mixed)


def test_dask():
    lazy = ms.life_table(RATES.chunk(birthplace=1), DYING)
    xr.testing.assert_allclose(lazy.compute(), ms.life_table(RATES, DYING))


def test_birthplaces_that_are_not_origins_keep_their_own_tables():
    later = RATES.sel(age=[5, 10])
    groups = RATES.assign_coords(birthplace=["native", "Europe", "Asia"])
    for rates in (later, groups):
        expected = ms.life_table(rates.isel(birthplace=1, drop=True), 0.02).life_expectancy
        assert_same(ms.life_table(rates, 0.02).life_expectancy.isel(birthplace=1), expected)
    with pytest.warns(AssumptionWarning, match="birthplaces are not the states .'abroad', 'C'"):
        table = ms.life_table(RATES.assign_coords(birthplace=["A", "B", "abroad"]), 0.02)
    own = ms.life_table(RATES, 0.02).life_expectancy
    assert_same(table.life_expectancy.sel(birthplace="A", origin="A"), own.sel(origin="A"))


def test_a_model_for_everyone_counts_returns_twice():
    with pytest.warns(AssumptionWarning, match="counts those again"):
        ms.life_table(RATES, DYING, model=xr.Dataset({"return_share": 0.2, "return_rate": 0.7}))


def test_command(command):
    ms.write_table(RATES, "rates.csv")
    ms.write_table(of(DYING, "A"), "dying.csv")
    command("life-table --rates rates.csv --mortality dying.csv --out table.csv")
    expected = ms.life_table(RATES, of(DYING, "A")).probabilities
    assert_same(ms.read_table("table.csv", value="probabilities"), expected)


def test_americans_return_to_where_they_were_born(reference):
    name = "us_regions_birthplace_origin_destination_1940_2000.csv"
    counts = ms.read_table(reference / "observed" / "stocks" / name).sel(year=1995, drop=True)
    ages = np.arange(0, 75, 5)
    dying = xr.DataArray(0.0 * ages, {"age": ages, "age_width": ("age", 0 * ages + 5)}, "age")
    census = ms.probabilities_from_counts(counts)
    table = ms.life_table_from_probabilities(census, 5, mortality=dying)
    for row, born in enumerate(counts.origin.values):
        expected = np.linalg.matrix_power(census.sel(birthplace=born).values, 14)[row]
        np.testing.assert_allclose(table.survivors.sel(origin=born, age=70), expected)
