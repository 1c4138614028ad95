import numpy as np
import pytest

import multistate as ms
from tests.build import assert_same, matrix, random_flows, shuffled

RATES = matrix([[0, 0.03, 0.01], [0.02, 0, 0], [0, 0, 0]])


def test_split_and_join():
    table = random_flows(0, 3, stayers=900, age=[0, 5])
    for data, total in (
        (table, table.sum("destination")),
        (ms.probabilities_from_counts(table), 1),
        (RATES, None),
    ):
        parts = ms.split_exit(shuffled(data))
        assert_same(ms.join_exit(parts.exit, parts.destination_share, total=total), data)
    np.testing.assert_allclose(ms.split_exit(RATES).destination_share[0], [0, 0.75, 0.25])


def test_competing_risks_in_closed_form():
    expected = np.array([0, 0.03, 0.01]) / 0.05
    over_ten = ms.competing_risks(RATES, 10, mortality=0.01)
    np.testing.assert_allclose(over_ten.probability[0], expected * -np.expm1(-0.5))
    cohort = ms.competing_risks(RATES.expand_dims(age=[0, 4, 10]), mortality=0.01)
    assert_same(cohort.cumulative_incidence.sel(age=4), over_ten.probability)
    np.testing.assert_allclose(cohort.cumulative_incidence.sel(age=10, origin="A"), expected)


def test_removing_a_destination():
    np.testing.assert_allclose(ms.remove_destination(RATES, "B")[0], [0, 0, 0.01])
    np.testing.assert_allclose(ms.remove_destination(RATES, "C", redirect=True)[0], [0, 0.04, 0])
    with pytest.raises(ms.MultistateError, match="no other destination.*origin='B'"):
        ms.remove_destination(RATES, "A", redirect=True)


def test_no_one_need_leave_and_rounded_shares_keep_the_exits():
    parts = ms.split_exit(matrix([[0, 10, 20], [0, 0, 0], [5, 5, 0]]))
    assert (parts.destination_share.sel(origin="B") == 0).all()
    rounded = matrix([[0, 0.333, 0.666], [0, 0, 0], [0.502, 0.502, 0]])
    assert_same(ms.join_exit(parts.exit, rounded), matrix([[0, 10, 20], [0, 0, 0], [5, 5, 0]]))
