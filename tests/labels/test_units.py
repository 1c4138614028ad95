"""Slips of unit are reported, and round-off is not."""

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, matrix, random_rates

US = ms.datasets.illustrative_us()
GIVEN = {"population": US.population.expand_dims(sex=["F", "M"]), **US.drop_vars("population")}
SLIPS = {
    "per cent": ("rates", 100 * US.rates, "times a year"),
    "moves": ("rates", ms.counts_from_rates(US.rates, US.population), "times a year"),
    "rounded probabilities": ("rates", ms.to_probabilities(US.rates, 5).round(2), "probabilities"),
    "with deaths": (
        "rates",
        ms.to_probabilities(US.rates, 5, mortality=US.mortality),
        "probabilities",
    ),
    "deaths per cent": ("mortality", 100 * US.mortality, "`mortality` reaches"),
    "deaths per 1,000": ("mortality", 1000 * US.mortality, "`mortality` reaches"),
    "deaths": ("mortality", US.mortality * US.population, "`mortality` reaches"),
    "births per 1,000": ("fertility", 1000 * US.fertility, "`fertility` reaches"),
    "emigration per 1,000": ("emigration", 4.0, "`emigration` reaches"),
    "immigration rates": ("immigration", 0.01 + 0 * GIVEN["population"], "counts persons"),
    "totals in thousands": (
        "totals",
        US.population.sum().expand_dims(year=[1990]) / 1000,
        "thousands",
    ),
    "population in thousands": ("immigration", 10 * GIVEN["population"], "thousands"),
    "sexes as codes": ("population", US.population.expand_dims(s=[1, 2]), "Both labels of `s`"),
    "boys per 100": ("sex_ratio", 105, "Is 1.05 meant"),
    "share of boys": ("sex_ratio", 0.512, "Is 1.05 meant"),
}


@pytest.mark.parametrize("slip", SLIPS)
def test_slips_in_a_projection(slip):
    name, value, message = SLIPS[slip]
    with pytest.warns(ms.MultistateWarning, match=message):
        ms.project_population(**GIVEN | {name: value}, start=1985, steps=1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ms.to_probabilities(100 * US.rates, 1),
        lambda: ms.life_table(100 * US.rates, US.mortality),
        lambda: ms.life_table(None, 1000 * US.mortality),
        lambda: ms.stable_population(US.rates, US.mortality, 100 * US.fertility),
        lambda: ms.counts_from_rates(1000 * US.mortality, US.population),
        lambda: ms.rates_from_counts(US.mortality * US.population, US.population / 1000),
        lambda: ms.rates_from_counts(US.population, US.mortality * US.population),
    ],
)
def test_slips_elsewhere(call):
    with pytest.warns(ms.MultistateWarning, match="per 1,000|thousands"):
        call()


def test_one_freak_cell_is_no_slip():
    mortality = US.mortality.copy()
    mortality.loc[{"state": "West", "age": 70}] = 2.0
    table = ms.life_table(None, mortality)
    assert table.death_probability.sel(state="West", age=70) == pytest.approx(-np.expm1(-10))


@pytest.mark.parametrize("kind", ["float32", "float64"])
def test_round_off_below_zero_is_zero(kind):
    rest = np.array([[0.9, 0.1], [0.7, 0.3], [0.6, 0.4]], dtype=kind)
    values = np.c_[1 - rest[:, 0] - rest[:, 1] - np.finfo(kind).eps, rest]
    assert values.min() < 0
    squared = ms.change_interval(matrix(values), 1, to=2)
    assert_same(squared, matrix(values @ values), atol=1e-6)


def test_a_mark_beside_large_counts_is_no_round_off():
    with pytest.raises(ms.MultistateError, match="negative"):
        ms.probabilities_from_counts(matrix([[4e7, -1], [5, 4e7]]))


@pytest.mark.parametrize("seed", range(5))
def test_single_precision_needs_no_repair(seed):
    rates = random_rates(seed, 6, zeros=0.5)
    single = ms.to_probabilities(rates, 5).astype("float32")
    assert_same(ms.to_rates(single, 5, repair=None), rates, atol=1e-7)
    generator = ms.to_generator(rates).astype("float32")
    assert_same(ms.from_generator(generator).rates, rates, atol=1e-8)


def test_a_clean_census_gives_a_life_table_without_warnings(reference, australia):
    folder = reference / "observed" / "australia"
    people = ms.read_table(folder / "population.csv").sel(year=2011)
    mortality = ms.rates_from_counts(ms.read_table(folder / "deaths_2011.csv"), people)
    census = ms.change_age_plan(
        ms.probabilities_from_counts(australia), 5, age_at="end", to="move", youngest="extrapolate"
    )
    years = ms.life_table_from_probabilities(census, 5, mortality=mortality).life_expectancy
    assert years.sel(sex="F", age=0, origin="NT", destination="NT") == pytest.approx(18.7, abs=0.05)


def test_rates_given_as_moves():
    with pytest.warns(ms.MultistateWarning, match="counts persons"):
        ms.project_population(**US, start=1985, steps=1, measure="moves")


MOVES = ms.counts_from_rates(US.rates, US.population)
FIVE = ms.to_probabilities(US.rates, 5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ms.life_table(None, US.mortality.rename("qx")), "named 'qx'"),
        (lambda: ms.regroup_counts(US.rates, ages=[0, 50]), "`regroup_rates`"),
        (lambda: ms.split_ages(US.mortality), "split the events and the exposure"),
        (lambda: ms.regroup_rates(MOVES, US.population, over="age"), "`regroup_counts`"),
        (lambda: ms.resample(FIVE, 2, seed=0), "counts behind it"),
        (lambda: ms.probability_uncertainty(FIVE), "counts behind it"),
        (
            lambda: ms.fit_flow_regression(
                MOVES,
                "origin + destination + C(age)",
                exposure=US.population / 1000,
                errors="robust",
            ),
            "thousands",
        ),
    ],
)
def test_amounts_and_intensities_mistaken_for_each_other(call, message):
    with pytest.warns(ms.MultistateWarning) as caught:
        call()
    assert any(message in str(warning.message) for warning in caught)


def test_regions_given_as_lists_of_their_states():
    with pytest.raises(ms.LabelError, match="each old label to its new one"):
        ms.regroup_counts(US.population, states={"West": ["a", "b"]})


def _death_rates(ages, level=1.0, children=0.0002):
    """Illustrative Gompertz-Makeham rates, 0.09 at 85; an open group is taken five years in."""
    middle = ages + np.append(np.diff(ages) / 2, 5)
    return xr.DataArray(children + level * 0.09 * np.exp(0.11 * (middle - 85)), {"age": ages})


@pytest.mark.parametrize(("last", "width"), [(75, 5), (80, 5), (85, 5), (85, 1), (90, 5), (95, 1)])
def test_five_years_of_deaths_are_reported(last, width):
    ages = np.arange(0, last + 1, width)
    ms.life_table(None, _death_rates(ages, 1.2))
    with pytest.warns(ms.errors.MultistateWarning, match="several years' deaths|are counts"):
        ms.life_table(None, 5 * _death_rates(ages, 1.2))


def test_deadly_places_and_small_ones_pass_for_one_year():
    ages = np.arange(0, 90, 5)
    historical = _death_rates(ages, 3, children=0.008)
    village = _death_rates(ages, children=0).where(lambda rates: rates.age < 85, 0.9)
    for rates in (historical, village):
        left = ms.life_table(None, rates).life_expectancy.sel(age=85)
        np.testing.assert_allclose(left, 1 / rates[-1])
