import numpy as np
import pytest
import xarray as xr

import multistate as ms
from multistate.ages.lexis import youngest_cohort
from tests.build import assert_same, random_rates, shuffled


def by_age(values, ages):
    return xr.DataArray(np.asarray(values, dtype=float), {"age": ages})


@pytest.mark.parametrize(("width", "interval"), [(5, 5), (1, 5), (5, 1), (1, 1)])
def test_a_rate_linear_in_age_converts_exactly(width, interval):
    ages = np.arange(20, 80, width)
    plans = {
        plan: by_age((ages + width / 2 + shift * interval) / 100, ages)
        for plan, shift in {"move": 0, "start": 0.5, "end": -0.5}.items()
    }
    inner = {"age": slice(30, 60)}
    for age_at, data in plans.items():
        for to, expected in plans.items():
            youngest = "copy" if (age_at, to) == ("start", "move") else None
            result = ms.change_age_plan(data, interval, age_at=age_at, to=to, youngest=youngest)
            if width == 5 and interval == 1 and {age_at, to} == {"start", "end"}:
                assert_same(result.drop_vars("age"), data.drop_vars("age"))
                assert result.age[0] == 20 + (1 if to == "end" else -1)
            else:
                assert_same(result.sel(inner), expected.sel(inner))


def test_the_youngest_group_is_asked_for():
    census = by_age([0, 0.04, 0.02, 0.06], [0, 5, 10, 15])
    for data in (census, census[1:], census.where(census > 0)):
        with pytest.raises(ms.MultistateError, match="under 5.*`youngest`"):
            ms.change_age_plan(data, 5, age_at="end", to="move")
        result = ms.change_age_plan(data, 5, age_at="end", to="move", youngest=xr.DataArray(0.08))
        assert_same(result, by_age([0.06, 0.03, 0.04, 0.06], [0, 5, 10, 15]))


def test_extrapolation_continues_the_childhood_curve():
    census = by_age(np.exp(-0.1 * np.array([5, 10, 15])), [5, 10, 15])
    result = ms.change_age_plan(census, 5, age_at="end", to="move", youngest="extrapolate")
    # Those born in the interval are 5 / 3 years old on average, and the next cohort is 5.
    assert result[0] == pytest.approx(np.exp(-0.1 * np.array([5 / 3, 5])).mean())


def test_a_census_becomes_a_life_table(australia):
    census = ms.probabilities_from_counts(australia)
    moved = ms.change_age_plan(census, 5, age_at="end", to="move", youngest="extrapolate")
    np.testing.assert_allclose(moved.sum("destination"), 1)
    assert moved.age.values.tolist() == list(range(0, 90, 5))
    assert_same(moved.sel(age=20), census.sel(age=[20, 25]).mean("age"))


def test_chaining_follows_age_and_year():
    single = ms.to_probabilities(random_rates(0, 3, year=[2000, 2001, 2002], age=range(4)), 1)
    p = single.values
    chained = ms.chain_cohorts(shuffled(single), 3).transpose(*single.dims)
    chained = chained.sel(origin=single.origin, destination=single.destination)
    assert chained.year.values.tolist() == [2000]
    np.testing.assert_allclose(chained[0, 0], p[0, 0] @ p[1, 1] @ p[2, 2])
    np.testing.assert_allclose(chained[0, 2], p[0, 2] @ p[1, 3] @ p[2, 3])
    within = ms.chain_cohorts(single, 2, period=True, age_at="end")
    np.testing.assert_allclose(within.sel(year=2002, age=1), p[2, 0] @ p[2, 1])


def test_chaining_needs_single_years():
    with pytest.raises(ms.LabelError, match="split_ages"):
        ms.chain_cohorts(ms.to_probabilities(random_rates(0, 2, age=[0, 5]), 1))


@pytest.mark.parametrize("width", [1, 5])
@pytest.mark.parametrize(("interval", "years"), [(5, 1), (1, 5), (5, 10)])
@pytest.mark.parametrize("plan", ["start", "end"])
def test_cohorts_of_another_interval_have_their_own_mean_age(width, interval, years, plan):
    ages, sign = np.arange(20, 80, width), 1 if plan == "start" else -1
    data, expected = (
        by_age((ages + (width + sign * span) / 2) / 100, ages) for span in (interval, years)
    )
    youngest = "copy" if plan == "start" and years < interval else None
    result = ms.change_age_plan(
        data, interval, age_at=plan, to=plan, to_interval=years, youngest=youngest
    )
    assert_same(result.sel(age=slice(30, 60)), expected.sel(age=slice(30, 60)))


@pytest.mark.parametrize(("age_at", "to"), [("end", "end"), ("end", "start"), ("move", "end")])
def test_a_youngest_group_with_no_effect_is_reported(age_at, to):
    with pytest.warns(ms.MultistateWarning, match="`youngest` has no effect"):
        ms.change_age_plan(by_age([0.1, 0.2], [5, 10]), 5, age_at=age_at, to=to, youngest="copy")


def test_a_closed_last_group_lacks_some_of_its_movers():
    census = by_age([0.1, 0.2], [20, 25]).assign_coords(age_width=("age", [5, 5]))
    with pytest.warns(ms.AssumptionWarning, match="lacks those over 30"):
        ms.change_age_plan(census, 5, age_at="end", to="move")


def test_chains_stop_at_a_closed_group_and_need_no_second_year():
    single = ms.to_probabilities(random_rates(0, 2, age=range(5)), 1)
    closed = single.assign_coords(age_width=("age", np.ones(5)))
    chained = ms.chain_cohorts(closed.expand_dims(year=[2000]), 2).sel(year=2000)
    assert chained.age.values.tolist() == [0, 1, 2, 3]
    np.testing.assert_allclose(chained, single.values[:-1] @ single.values[1:])


def test_extrapolation_from_adults_goes_one_cohort_back():
    census = by_age(np.exp(-0.1 * np.array([20, 25, 30])), [20, 25, 30])
    assert youngest_cohort(census, "extrapolate", 5) == pytest.approx(np.exp(-0.1 * 15))
