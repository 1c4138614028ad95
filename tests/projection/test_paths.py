"""Paths between anchors, and base patterns scaled to them."""

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from multistate.projection import paths
from multistate.projection.infant_deaths import split_first_group

YEARS = np.arange(2020, 2041, 5)
AGES = np.array([0, 1, *range(5, 100, 5)])
STATES = {"origin": ["A", "B"]}
MORTALITY = xr.DataArray([1.0, 1.6], STATES) * xr.DataArray(
    np.where(AGES == 0, 0.03, 0.0003 + 0.00004 * np.exp(0.095 * AGES)), {"age": AGES}
)
PERSONS = xr.DataArray(np.full((2, 3), 1e4), STATES | {"age": [0, 5, 10]})


def path(kind, given):
    return paths.read_paths({kind: given})[kind]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (2, [2, 2, 2, 2]),
        ({2030: 2}, [1.2, 1.7, 2, 2]),
        ({"2030": 3, "2010": 1}, [2.2, 2.7, 3, 3]),
        (xr.DataArray(2.0, {"year": 2022}), [1.7, 2, 2, 2]),
    ],
)
def test_a_step_takes_the_mean_of_its_calendar_years(given, expected):
    np.testing.assert_allclose(paths.on_steps(path("mobility", given), YEARS, 1.0), expected)


def test_each_state_has_its_own_anchors_or_keeps_its_base():
    given = xr.DataArray(
        [[np.nan, np.nan], [np.nan, 3]], {"state": ["B", "A"], "year": [2025, 2030]}
    )
    base = xr.DataArray([[1.0] * 4, [4, 3, 2, 1]], STATES | {"year": YEARS[:-1]})
    found = paths.on_steps(path("mobility", given), YEARS, base).transpose("origin", "year")
    np.testing.assert_allclose(found, [[1.4, 2.4, 3, 3], [4, 3, 2, 1]])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"total_fertilty": 2}, "nearest: 'total_fertility'"),
        ({"mobility": -0.1}, "out of range"),
        ({"mobility": {"A": 1}}, "must map years"),
        ({"net_migration": PERSONS}, "cannot be by `age`"),
        (1.6, "must map names"),
    ],
)
def test_bad_paths_are_refused(given, message):
    with pytest.raises(ms.MultistateError, match=message):
        paths.read_paths(given)


@pytest.mark.parametrize(
    ("kind", "given", "message"),
    [
        ("total_fertility", 1600, "children per woman"),
        ("life_expectancy", 1.6, "years at birth"),
        ("mobility", 90, "a multiple"),
        ("mobility", {10: 1}, "ends in 10"),
        ("mobility", {2030: 1, 2050: 2, 2060: 1}, "years 2060 of"),
    ],
)
def test_slips_are_reported(kind, given, message):
    with pytest.warns(ms.MultistateWarning, match=message):
        paths.on_steps(path(kind, given), YEARS, 1.0)


@pytest.mark.parametrize("separation", [None, 0.1])
def test_scaled_mortality_has_the_life_tables_expectancy(separation):
    wanted = xr.DataArray([[25, 60], [105, 84]], {"state": ["B", "A"], "scenario": ["x", "y"]})
    scaled = paths.with_life_expectancy(
        MORTALITY,
        path("life_expectancy", wanted),
        YEARS,
        infant_separation=separation,
        by_cohort=False,
    )
    table = ms.life_table(None, scaled, infant_separation=separation)
    assert abs(table.life_expectancy.sel(age=0) / wanted - 1).max() < 1e-9
    assert (scaled / MORTALITY).std("age").max() < 1e-12


def test_cohorts_expectancy_is_their_stationary_population():
    dying = xr.DataArray([0.1, 0.2, 0.5], {"age": [0, 5, 15]})  # The second serves two cohorts.
    found = paths.life_expectancy(dying, infant_separation=None, by_cohort=True, width=5)
    assert found == pytest.approx(5 * (0.9 + 0.72 + 0.576 + 0.576))


def test_mortality_that_cannot_be_scaled_is_refused():
    with pytest.raises(ms.MultistateError, match="No one dies"):
        paths.with_life_expectancy(
            0 * MORTALITY,
            path("life_expectancy", 80),
            YEARS,
            infant_separation=None,
            by_cohort=False,
        )


def test_lazy_paths_stay_lazy():
    wanted = xr.DataArray([70.0, 80, 90], {"draw": range(3)}).chunk(draw=1)
    options = {"infant_separation": 0.1, "by_cohort": False}
    scaled = paths.with_life_expectancy(
        MORTALITY, path("life_expectancy", wanted), YEARS, **options
    )
    assert scaled.chunks
    assert abs(paths.life_expectancy(scaled, **options) - wanted).max() < 1e-7


@pytest.mark.parametrize("separation", [0, 0.1, 0.5, 0.9])
def test_split_first_group_keeps_q_and_person_years(separation):
    rates, share = split_first_group(MORTALITY, separation)
    m, rate = MORTALITY.sel(age=0), rates.sel(age=0)
    q = m / (1 + (1 - separation) * m)
    np.testing.assert_allclose((1 - share) * np.exp(-rate), 1 - q, rtol=1e-12)
    lived = -np.expm1(-rate) / rate if separation else 1
    np.testing.assert_allclose((1 - share) * lived, q / m, rtol=1e-12)
    xr.testing.assert_equal(rates[:, 1:], MORTALITY[:, 1:])


@pytest.mark.parametrize("wanted", [-900, 0, 900])
@pytest.mark.parametrize("name", ["immigration", "fixed_emigrants", "net_migration"])
def test_one_pattern_is_shifted_to_any_balance(name, wanted):
    pattern = PERSONS / 100 * ([1, 2, -1] if name == "net_migration" else 1)
    numbers, _ = paths.with_net_migration(
        {name: pattern}, path("net_migration", wanted), YEARS, PERSONS
    )
    balance = sum(paths.SIGNS[key] * data for key, data in numbers.items())
    np.testing.assert_allclose(balance.sum(["origin", "age"]), wanted, atol=1e-9)
    assert name == "net_migration" or (numbers[name] >= 0).all()


def test_net_migration_of_one_state_leaves_the_others_free():
    given = path("net_migration", xr.DataArray(30.0, {"state": "B"}))
    numbers, wanted = paths.with_net_migration(
        {"immigration": PERSONS / 100}, given, YEARS, PERSONS
    )
    np.testing.assert_allclose(wanted.sel(year=2030), [np.nan, 30])
    np.testing.assert_allclose(numbers["immigration"].sel(year=2030, age=0), [100, 10])


def test_net_migration_needs_a_pattern():
    with pytest.raises(ms.MultistateError, match="no migrants to scale"):
        paths.with_net_migration({}, path("net_migration", 100), YEARS, PERSONS)


def test_an_open_group_of_mothers_is_as_wide_as_the_one_before():
    fertility = xr.DataArray([0.02, 0.1, 0.04], {"age": [15, 20, 30]})
    assert paths.total_fertility(fertility) == pytest.approx(0.1 + 1 + 0.4)


def test_a_gap_beyond_the_emigrants_turns_them_into_arrivals():
    numbers = {"fixed_emigrants": xr.DataArray(10.0), "net_migration": xr.DataArray(30.0)}
    shifted = paths._shifted(numbers, numbers, xr.DataArray(80.0))
    assert (shifted["fixed_emigrants"], shifted["net_migration"]) == (0, 30 - 10 + 80)
