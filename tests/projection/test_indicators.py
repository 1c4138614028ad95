import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, per_state, shuffled

AGES = [0, 15, 40, 65]
# By sex, age and state.
PEOPLE = per_state(
    [[[10, 5], [20, 5], [10, 30], [0, 20]], [[10, 5], [30, 5], [10, 20], [10, 10]]],
    sex=["F", "M"],
    age=AGES,
)


def test_by_state_and_for_the_nation():
    states = ms.population_indicators(shuffled(PEOPLE)).sortby("state")
    np.testing.assert_allclose(states.total, [100, 100])
    np.testing.assert_allclose(states.median_age, [15 + 25 * 30 / 50, 40 + 25 * 30 / 50])
    np.testing.assert_allclose(states.child_dependency, [20 / 70, 10 / 60])
    np.testing.assert_allclose(states.old_age_dependency, [10 / 70, 30 / 60])
    nation = ms.population_indicators(PEOPLE, by=())
    assert nation.median_age == pytest.approx(40 + 25 * 10 / 70)
    assert nation.total_dependency == pytest.approx(70 / 130)
    women = ms.population_indicators(PEOPLE.rename(sex="gender"), by="sex", working_ages=(15, 40))
    assert women.old_age_dependency.sel(gender="F") == pytest.approx(60 / 25)


def test_growth_is_annual_whatever_the_gaps():
    years = xr.DataArray([2010, 2000, 2001], {"year": [2010, 2000, 2001]})
    growth = ms.population_indicators(PEOPLE * 1.02 ** (years - 2000), by=()).growth
    np.testing.assert_allclose(growth, [0.02, 0.02, np.nan])


def test_what_cannot_be_known_is_nan_and_said():
    with pytest.warns(ms.MissingDataWarning, match="No age group starts at 20"):
        assert (
            ms.population_indicators(PEOPLE, working_ages=(20, 65)).child_dependency.isnull().all()
        )
    old = PEOPLE.where((PEOPLE.age < 65) | (PEOPLE.state == "A"), 500)
    with pytest.warns(ms.MissingDataWarning, match="open age group.*state='B'"):
        np.testing.assert_allclose(ms.population_indicators(old).median_age, [30, np.nan])
    with pytest.warns(ms.MissingDataWarning, match="unknown"):
        figures = ms.population_indicators(old.where(old < 500))
    np.testing.assert_allclose(figures.median_age, [30, np.nan])
    with pytest.warns(ms.MultistateWarning, match="leave out everyone else"):
        ms.population_indicators(PEOPLE.sel(age=slice(15, None)))


@pytest.mark.parametrize(
    "options", [{"by": "age"}, {"working_ages": (65, 15)}, {"working_ages": 15}]
)
def test_bad_options(options):
    with pytest.raises(ms.MultistateError, match=next(iter(options))):
        ms.population_indicators(PEOPLE, **options)


def test_errors_by_cell_state_age_and_overall():
    seen = per_state([[100, 200], [50, 0]], age=[0, 50])
    errors = ms.projection_errors(seen + np.array([[10, -20], [-15, 5]]), shuffled(seen))
    np.testing.assert_allclose(errors.percent_error, [[10, -10], [-30, np.nan]])
    np.testing.assert_allclose(errors.error_by_state, [-5, -15])
    np.testing.assert_allclose(errors.percent_error_by_age, [-10 / 3, -20])
    np.testing.assert_allclose(errors.mape_by_state, [20, 10])
    np.testing.assert_allclose(errors.wape_by_state, [2500 / 150, 12.5])
    assert errors.mape == pytest.approx(50 / 3)
    assert errors.wape == pytest.approx(5000 / 350)
    assert errors.total_error == -20


def test_errors_are_on_the_years_and_people_in_common():
    projected = PEOPLE * xr.DataArray([1, 1.1, 1.2], {"year": [2000, 2005, 2010]})
    seen = ms.regroup_counts(PEOPLE, ages=[0, 40], over="sex").expand_dims(year=[2005, 2007])
    errors = ms.projection_errors(projected.to_dataset(name="population"), seen)
    assert_same(errors.percent_error, xr.full_like(seen.sel(year=[2005]), 10))
    one = ms.projection_errors(projected, PEOPLE.sel(state="B").assign_coords(year=2010))
    np.testing.assert_allclose(one.total_error, [20])
    with pytest.raises(ms.LabelError, match="which year"):
        ms.projection_errors(projected, PEOPLE)
    with pytest.raises(ms.LabelError, match="none of the projected years"):
        ms.projection_errors(projected, seen.sel(year=2007))


def test_errors_tell_of_other_people():
    for seen, said in [
        (PEOPLE.sel(state=["B"]), "lacks the states 'A'"),
        (PEOPLE.sel(age=slice(15, None)), "Only the ages from 15-39 to 65"),
        (PEOPLE / 1000, "thousands"),
    ]:
        with pytest.warns(ms.MultistateWarning, match=said):
            ms.projection_errors(PEOPLE, seen)
    with pytest.warns(ms.MultistateWarning, match="for sex 'F' alone"):
        ms.projection_errors(PEOPLE.sel(sex="F"), PEOPLE.sum("sex"))
    with pytest.raises(ms.LabelError, match="'C'"):
        ms.projection_errors(PEOPLE, PEOPLE.assign_coords(state=["A", "C"]))
    with pytest.warns(ms.MissingDataWarning):
        errors = ms.projection_errors(PEOPLE, PEOPLE.where(PEOPLE != 0))
    np.testing.assert_allclose(errors.mape_by_state, [np.nan, 0])


def test_coverage():
    draws = per_state([100, 100]) + xr.DataArray(np.linspace(-10, 10, 101), dims="draw")
    errors = ms.projection_errors(draws, per_state([107, 109]), level=0.8)
    np.testing.assert_allclose(errors.error, [-7, -9])
    np.testing.assert_array_equal(errors.covered_by_state, [1, 0])
    assert errors.coverage == 0.5
    assert ms.projection_errors(draws, per_state([107, 109]), level=0.7).total_covered == 0
