"""Amounts, scalar labels and age groups. Each message's advice is followed to the right number."""

import re

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, matrix, per_state, random_rates

PEOPLE = per_state([[800, 200], [1600, 400]], year=[2011, 2012])
DEATHS = per_state([8, 4])
RATES = per_state([0.01, 0.02])


def by_age(values, ages, last_width=None):
    data = xr.DataArray(np.asarray(values, dtype=float), {"age": list(ages)})
    if last_width is None:
        return data
    return data.assign_coords(age_width=("age", [*np.diff(ages), last_width]))


def advice(problem, pattern, position=0):
    """The code that a message suggests."""
    return re.findall(rf"`({pattern}[^`]*)`", str(problem))[position]


def test_national_counts_are_over_the_national_population():
    people = PEOPLE.sel(year=2011, drop=True)
    with pytest.warns(ms.AssumptionWarning, match="summed over 'A', 'B'") as caught:
        assert ms.rates_from_counts(DEATHS.sum(), people) == pytest.approx(0.012)
    one = eval("people" + advice(caught[0].message, r"\.sel"))
    assert ms.rates_from_counts(DEATHS.sum(), one) == pytest.approx(0.015)


def test_counts_of_no_year_need_one_of_the_populations():
    with pytest.raises(ms.LabelError, match="does not say which") as caught:
        ms.rates_from_counts(DEATHS, PEOPLE)
    assert_same(
        ms.rates_from_counts(DEATHS, eval("PEOPLE" + advice(caught.value, r"\.sel"))), RATES
    )
    assert_same(ms.rates_from_counts(3 * DEATHS, PEOPLE.sum("year")), RATES)


def test_a_scalar_label_picks_the_population():
    assert_same(ms.rates_from_counts(DEATHS.assign_coords(year=2012), PEOPLE), RATES / 2)
    rate = ms.rates_from_counts(DEATHS.sel(state="B"), PEOPLE.sel(year=2011))
    assert (rate.item(), rate.state.item()) == (0.02, "B")
    with pytest.raises(ms.LabelError, match="for year 2013.*only 2011, 2012"):
        ms.rates_from_counts(DEATHS.assign_coords(year=2013), PEOPLE)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ms.rates_from_counts(DEATHS.assign_coords(year=2012), PEOPLE.sel(year=2011)),
        lambda: ms.to_probabilities(random_rates(0, 2), 5, mortality=RATES.sel(state="A")),
        lambda: ms.to_probabilities(
            random_rates(0, 2, sex=["F", "M"]), 5, mortality=RATES.assign_coords(sex="F")
        ),
        lambda: ms.life_table(
            random_rates(0, 2, age=[0, 5]), 0.02, start_distribution=DEATHS.assign_coords(age=5)
        ),
    ],
)
def test_a_scalar_label_that_others_contradict_is_reported(call):
    with pytest.warns(ms.AssumptionWarning, match="is for .*, but is used with"):
        call()


def test_only_draws_and_scenarios_repeat_an_amount():
    for dim in ("draw", "scenario"):
        counts = ms.counts_from_rates(RATES.expand_dims({dim: [1, 2]}), PEOPLE.sel(year=2011))
        assert_same(counts.sel({dim: 2}), DEATHS)
    with pytest.warns(ms.MultistateWarning, match="counted in every variant.*`scenario`"):
        ms.counts_from_rates(RATES.expand_dims(variant=[1, 2]), PEOPLE.sel(year=2011))
    with pytest.warns(ms.MultistateWarning, match="counted in every state"):
        ms.counts_from_rates(RATES, PEOPLE.sel(year=2011).sum())


def test_sexes_under_two_names_are_one_dimension():
    people = xr.DataArray([100, 50], {"gender": ["F", "M"]})
    with pytest.warns(ms.AssumptionWarning, match="'gender' of `exposure` is taken as 'sex'"):
        rates = ms.rates_from_counts(xr.DataArray([2, 1], {"sex": ["M", "F"]}), people)
    assert_same(rates, xr.DataArray([0.01, 0.04], {"sex": ["F", "M"]}))


def test_amounts_add_up_to_their_common_groups():
    deaths, people = (
        by_age([4, 1, 2, 30], [0, 1, 5, 10]),
        by_age([500, 400, 200, 100], [0, 5, 10, 15]),
    )
    assert_same(ms.rates_from_counts(deaths, people), by_age([0.01, 0.005, 0.1], [0, 5, 10]))
    with pytest.warns(ms.AssumptionWarning, match="overlap.*0-9"):
        rates = ms.rates_from_counts(by_age([4, 5, 30], [0, 3, 10]), people)
    assert_same(rates, by_age([0.01, 0.1], [0, 10]))


def test_counts_for_some_ages_only():
    women = by_age([100, 200, 300, 400], [0, 15, 30, 45])
    right = by_age([0.1, 0.05], [15, 30])
    assert_same(ms.rates_from_counts(by_age([20, 15], [15, 30], 15), women), right)
    assert_same(
        ms.counts_from_rates(by_age(right, [15, 30], 15), women), by_age([20, 15], [15, 30])
    )
    births = by_age([20, 15], [15, 30])
    with pytest.raises(ms.LabelError, match="If its last group is 30-44") as caught:
        ms.rates_from_counts(births, women)
    ways = [eval(advice(caught.value, r"exposure\.", k), {"exposure": women}) for k in (1, 0)]
    assert_same(ms.rates_from_counts(births, ways[0]), by_age([0.1, 15 / 700], [15, 30]))
    assert_same(ms.rates_from_counts(births, ways[1]), right)


def test_a_table_from_a_later_age():
    rates, mortality = random_rates(0, 2, age=[60, 70]), by_age([0.001, 0.05, 0.05], [0, 60, 80])
    with pytest.raises(ms.LabelError, match="`rates` start at 60") as caught:
        ms.life_table(rates, mortality)
    table = ms.life_table(rates, eval(advice(caught.value, r"mortality\.")))
    np.testing.assert_allclose(table.life_expectancy.sum("destination"), 20)


def test_rates_are_spread_but_never_averaged_without_weights():
    rates, people = by_age([0.1, 0.2], [0, 10]), by_age([10, 30, 60], [0, 5, 10])
    assert_same(ms.counts_from_rates(rates, people), by_age([1, 3, 12], [0, 5, 10]))
    fine = by_age([0.4, 0.0, 0.2], [0, 5, 10])
    wide = ms.regroup_counts(people, ages=[0, 10])
    with pytest.raises(ms.LabelError, match="within 0-9.*`regroup_rates`"):
        ms.counts_from_rates(fine, wide)
    assert ms.counts_from_rates(ms.regroup_rates(fine, people, ages=[0, 10]), wide).sum() == 16


def test_mortality_takes_the_groups_of_a_conversion_by_life_table_weights():
    mortality = by_age([0.1, 0.01, 0.02, 0.2], [0, 1, 5, 10])
    losses = -ms.to_generator(matrix([[[0]], [[0]]], age=[0, 5]), mortality=mortality).squeeze()
    young = -np.expm1(-0.14) / (-np.expm1(-0.1) / 0.1 - np.exp(-0.1) * np.expm1(-0.04) / 0.01)
    old = 1 / (-np.expm1(-0.1) / 0.02 + np.exp(-0.1) / 0.2)
    np.testing.assert_allclose(losses, [young, old])


def test_a_closed_count_over_an_open_population_is_reported():
    with pytest.warns(ms.AssumptionWarning, match=r"is 5\+ in `exposure` and 5-9"):
        ms.rates_from_counts(by_age([1, 2], [0, 5], 5), by_age([10, 20], [0, 5]))


def test_round_off_in_an_age_makes_no_new_group():
    ages = np.arange(800, 812) / 12
    rates = ms.rates_from_counts(by_age([1] * 12, ages), by_age([50] * 12, ages.astype("float32")))
    np.testing.assert_allclose(rates, [0.02] * 12)


def test_rates_are_pooled_over_states():
    assert ms.regroup_rates(RATES, PEOPLE.sel(year=2011), over="state") == pytest.approx(0.012)


@pytest.mark.parametrize("cut", ["counts", "exposure"])
def test_ages_cut_from_one_input_are_reported(cut):
    given = {
        "counts": by_age([1] * 18, range(0, 90, 5)),
        "exposure": by_age([50] * 18, range(0, 90, 5)),
    }
    short = given[cut].sel(age=slice(80))
    with pytest.warns(ms.AssumptionWarning, match=rf"`{cut}` counts as 80\+.*If it is 80-84"):
        ms.rates_from_counts(**given | {cut: short})
    closed = by_age(given["counts"][:-1], short.age.values, 5)
    np.testing.assert_allclose(ms.rates_from_counts(closed, given["exposure"]), [0.02] * 17)


def test_a_total_over_one_labels_population_is_reported():
    people = PEOPLE.sel(year=2011)
    for counts, exposure in ((DEATHS.sum(), people.sel(state="A")), (DEATHS[0], people.sum())):
        with pytest.warns(ms.AssumptionWarning, match="for state 'A' alone"):
            ms.rates_from_counts(counts, exposure)
    women = by_age([100, 200], [15, 30]).assign_coords(sex="F")
    np.testing.assert_allclose(ms.rates_from_counts(by_age([10, 20], [15, 30]), women), 0.1)


@pytest.mark.parametrize("separation", [None, "graduated"])
def test_a_table_takes_rates_and_mortality_of_different_years(separation):
    rates, mortality = random_rates(0, 2, age=[0, 5]), by_age([0.02, 0.02], [0, 5])
    census = ms.to_probabilities(rates, 5).assign_coords(year=2016)
    options = {"mortality": mortality.assign_coords(year=2010), "separation": separation}
    for call in (
        lambda: ms.life_table(rates.assign_coords(year=2016), **options),
        lambda: ms.life_table_from_probabilities(census, 5, **options),
    ):
        with pytest.warns(ms.AssumptionWarning, match="for year 2016"):
            np.testing.assert_allclose(call().life_expectancy.sum("destination"), 50)


def test_a_census_that_lacks_its_youngest_is_sent_to_have_its_ages_changed():
    census = ms.to_probabilities(random_rates(0, 2, age=[5, 10]), 5)
    with pytest.raises(ms.LabelError, match="`change_age_plan`"):
        ms.life_table_from_probabilities(census, 5, mortality=by_age([0.02] * 3, [0, 5, 10]))
