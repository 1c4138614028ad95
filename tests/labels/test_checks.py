"""Bad input gets an error that names the labels and the cause."""

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, generator_of, matrix, per_state, random_rates

STATES = ["NSW", "VIC", "NT"]
P = matrix([[0.9, 0.07, 0.03], [0.02, 0.97, 0.01], [0.2, 0.2, 0.6]], STATES)
MOVES = matrix([[0, 5, 2], [3, 0, 1], [4, 4, 0]], STATES)
PEOPLE = per_state([100, 80, 20], STATES)
RATES = MOVES / 100


def changed(array, value, **at):
    array = array.copy()
    array.loc[at] = value
    return array


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: ms.rates_from_counts(
                changed(MOVES, -2, origin="NT", destination="VIC"), PEOPLE
            ),
            "negative.*origin='NT', destination='VIC': -2",
        ),
        (
            lambda: ms.rates_from_counts(MOVES, changed(PEOPLE, 0, state="NT")),
            "`exposure` is 0.*origin='NT'",
        ),
        (lambda: ms.rates_from_counts(MOVES, changed(PEOPLE, np.inf, state="NT")), "infinite.*NT"),
        (lambda: ms.to_rates(P * 100, 5), "origin='NSW': 100.*percentages"),
        (
            lambda: ms.to_rates(matrix(P.values.T, STATES), 5),
            "origin='NSW': 1.12.*columns do. Are origin and destination swapped",
        ),
        (lambda: ms.to_rates(MOVES, 5), "probabilities_from_counts"),
        (lambda: ms.to_rates(RATES, 5), "no stayers"),
        (
            lambda: ms.rates_from_counts(MOVES, per_state([1, 2, 3], ["NSW", "Vic.", "NT"])),
            r"only in `exposure`: 'Vic.' \(nearest: 'VIC'\)",
        ),
        (lambda: ms.rates_from_counts(MOVES, PEOPLE[:2]), "only in `counts`: 'NT'"),
        (lambda: ms.to_rates(P[:, :2], 5), "only in its origins: 'NT'"),
        (lambda: ms.to_rates(matrix(P, ["NT", "VIC", "NT"]), 5), "repeated `origin` labels: 'NT'"),
        (lambda: ms.rates_from_counts(MOVES, PEOPLE.drop_vars("state")), "no labels"),
        (
            lambda: ms.rates_from_counts(MOVES, PEOPLE.rename(state="region")),
            "no dimension 'state'",
        ),
        (
            lambda: ms.to_probabilities(RATES, 5, mortality=PEOPLE.rename(state="region") / 1e4),
            "'region'.*Rename",
        ),
        (lambda: ms.rates_from_counts(PEOPLE, MOVES), "one value per state"),
        (lambda: ms.to_rates(P.values, 5), "DataArray, not ndarray"),
        (lambda: ms.to_rates(P.rename(origin="from"), 5), "no dimension 'origin'"),
        (lambda: ms.to_rates(P, 5, method="exponental"), "nearest: 'exponential'"),
        (lambda: ms.to_rates(P, 5, repair="none"), "`repair` cannot be 'none'"),
        (
            lambda: ms.to_probabilities(matrix(generator_of(RATES, 0.01), STATES), 5),
            "do not sum to 0.*origin='NSW': -0.01.*from_generator",
        ),
        (lambda: ms.to_probabilities(matrix(generator_of(RATES).T, STATES), 5), "swapped"),
        (lambda: ms.to_probabilities(ms.to_m_matrix(RATES), 5), "from_m_matrix"),
        (lambda: ms.to_probabilities(RATES, 5, mortality=-PEOPLE), "`mortality` has negative"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ms.MultistateError, match=message):
        call()


@pytest.mark.parametrize("interval", [0, -5, np.nan, np.inf, "5", None, [1, 5]])
def test_intervals_must_be_positive(interval):
    for call in (
        lambda: ms.to_probabilities(RATES, interval),
        lambda: ms.to_rates(P, interval),
        lambda: ms.change_interval(P, interval, 1),
        lambda: ms.change_interval(P, 1, interval),
    ):
        with pytest.raises(ms.MultistateError, match="one positive number of years"):
            call()


def test_labels_of_other_dimensions_must_match_too():
    rates = random_rates(0, 2, year=[0, 5, 10])
    with pytest.raises(ms.LabelError, match="`year` labels.*only in `rates`: 10"):
        ms.to_probabilities(rates, 5, mortality=per_state(np.full((2, 2), 0.1), year=[0, 5]))


@pytest.mark.parametrize("seed", range(8))
def test_rounding_is_not_taken_for_deaths(seed):
    rates = random_rates(seed, 8)
    rounded = ms.to_probabilities(rates, 5).round(3)
    assert_same(ms.to_rates(rounded, 5), rates, atol=3e-4)
    np.testing.assert_allclose(ms.change_interval(rounded, 5, 50).sum("destination"), 1)
    assert ms.implied_mortality(rounded, 5).max() == 0


def test_single_precision_is_rounding():
    single = ms.to_probabilities(random_rates(0, 8), 5).astype("float32")
    assert ms.implied_mortality(single, 5).max() == 0


def test_slight_mortality_is_not_taken_for_rounding():
    probabilities = ms.to_probabilities(RATES, 1, mortality=1e-5)
    np.testing.assert_allclose(ms.implied_mortality(probabilities, 1), 1e-5, rtol=1e-8)


def test_inputs_are_not_modified():
    given = changed(P, 0.901, origin="NSW", destination="NSW"), RATES + np.eye(3)
    before = [array.copy() for array in given]
    ms.to_rates(given[0], 5)
    ms.to_probabilities(given[1], 5)
    for now, then in zip(given, before, strict=True):
        xr.testing.assert_identical(now, then)


def test_deaths_that_every_rounded_row_shows_are_kept():
    rounded = ms.to_probabilities(matrix(np.full((8, 8), 0.002)), 1, mortality=3e-4).round(4)
    assert ms.implied_mortality(rounded, 1).min() > 0


def test_a_label_left_by_selection_is_reported_and_the_result_kept():
    rates, mortality = random_rates(0, 2, age=[0, 5]), per_state([[0.1, 0.2]] * 2, age=[0, 5])
    for one, other in ((rates.sel(age=5), mortality), (rates, mortality.sel(age=5))):
        with pytest.warns(ms.AssumptionWarning, match="is for age 5, but is used with"):
            table = ms.life_table(one, other)
        assert table.life_expectancy.sizes["age"] == 2
    us = ms.datasets.us_regions()
    assert ms.fit_loglinear(us.sel(year=1985), "O,D", offset=us).g2.sel(year=1985) < 1e-6


def test_counts_repeated_over_ages_warn():
    for call in (
        lambda: ms.counts_from_probabilities(P.expand_dims(age=[0, 5]), PEOPLE),
        lambda: ms.migration_indices(MOVES.expand_dims(age=[0, 5]), PEOPLE),
    ):
        with pytest.warns(ms.MultistateWarning, match="counted in every age"):
            call()
    with pytest.raises(ms.MultistateError, match="looks like counts"):
        ms.change_age_plan(PEOPLE.expand_dims(age=[0, 5]), 5, age_at="end", to="move")
