import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import multistate as ms
from tests.build import assert_same, matrix, per_state, random_rates, shuffled

TABLE = matrix([[80, 5, 15], [10, 30, 10], [2, 8, 190]])
MERGE = {"A": "AB", "B": "AB"}


def test_regions_merge():
    assert_same(ms.regroup_counts(TABLE, states=MERGE), matrix([[125, 25], [10, 190]], ["AB", "C"]))
    migrants = shuffled(TABLE * (1 - np.eye(3)))
    assert_same(ms.regroup_counts(migrants, states=MERGE), matrix([[0, 25], [10, 0]], ["AB", "C"]))


def test_probabilities_are_weighted():
    merged = ms.regroup_rates(
        ms.probabilities_from_counts(TABLE), per_state([100, 50, 200]), states=MERGE
    )
    assert_same(merged, matrix([[125 / 150, 25 / 150], [0.05, 0.95]], ["AB", "C"]))


def test_ages_are_weighted_and_nan_stays_in_its_group():
    rates = per_state([[0.1], [0.4], [np.nan]], age=[0, 5, 10])
    with pytest.warns(ms.MissingDataWarning):
        merged = ms.regroup_rates(rates, per_state([[2], [1], [1]], age=[0, 5, 10]), ages=[0, 10])
    assert_same(merged, per_state([[0.2], [np.nan]], age=[0, 10]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ages": [0, 3]}, "split_ages"),
        ({"ages": [5]}, "first"),
        ({"states": {"a": "X"}}, "nearest: 'A'"),
    ],
)
def test_bad_groups(options, message):
    with pytest.raises(ms.LabelError, match=message):
        ms.regroup_counts(random_rates(0, 2, age=[0, 5]), **options)


@given(st.lists(st.sampled_from([0, 1e-3, 1, 7, 300, 1e6]), min_size=6, max_size=6))
def test_splitting_keeps_totals_and_is_never_negative(values):
    grouped = xr.DataArray(np.array(values, dtype=float), {"age": [0, 1, 5, 10, 20, 25]})
    single = ms.split_ages(grouped)
    assert single.min() >= 0
    assert_same(ms.regroup_counts(single, ages=grouped.age.values), grouped, rtol=1e-7)


def test_splitting_recovers_a_smooth_curve():
    ages = np.arange(61)
    truth = xr.DataArray(100 + 900 * np.exp(-(((ages - 25) / 9) ** 2)), {"age": ages})
    assert_same(ms.split_ages(ms.regroup_counts(truth, ages=ages[::5])), truth, rtol=0.02)


def test_stayers_are_kept_in_any_unit():
    millions = matrix([[0.5, 0.1, 0.2], [0.1, 0.4, 0.1], [0.3, 0.1, 0.9]])
    merged = ms.regroup_counts(millions, states={"A": "A", "B": "A", "C": "B"})
    assert_same(merged, matrix([[1.1, 0.3], [0.4, 0.9]]))


def test_a_group_of_one_person_has_a_rate():
    rates, people = per_state([[0.1], [0.3]], age=[0, 5]), per_state([[0.5], [0.5]], age=[0, 5])
    assert ms.regroup_rates(rates, people, over="age").item() == pytest.approx(0.2)
