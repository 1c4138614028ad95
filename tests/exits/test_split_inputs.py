import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, matrix, per_state, random_flows, random_rates

FLOWS = random_flows(0, 3, age=[0, 5, 10])
PARTS = ms.split_exit(FLOWS)
SWAP = matrix([[0, 1], [1, 0]])


def test_counts_of_exits_are_not_repeated_in_silence():
    with pytest.warns(ms.MultistateWarning, match="`exit` is counted in every age"):
        ms.join_exit(PARTS.exit.sum("age"), PARTS.destination_share)
    with pytest.warns(ms.MultistateWarning, match="`total` is counted in every age"):
        ms.join_exit(PARTS.exit, PARTS.destination_share, total=per_state([9e3] * 3))
    rates = ms.join_exit(per_state([0.1] * 3), PARTS.destination_share)
    assert_same(rates, 0.1 * PARTS.destination_share)


def test_shares_may_have_wider_age_groups():
    wide = PARTS.destination_share.sel(age=[0, 10])
    expected = PARTS.exit * wide.reindex(age=FLOWS.age, method="ffill")
    assert_same(ms.join_exit(PARTS.exit, wide), expected)


def test_everyone_leaves_but_for_round_off():
    joined = ms.join_exit(per_state([1 + 1e-7, 0.5]), SWAP, total=1)
    assert_same(joined, matrix([[0, 1], [0.5, 0.5]]), rtol=1e-6)


def test_who_starts_a_simulation():
    rates = random_rates(0, 2, age=[0, 5])

    def persons(given, rates=rates):
        return ms.simulate_episodes(rates, given, seed=0, end_age=10).person.nunique()

    assert persons(per_state([0.1 * 3 * 10, np.float32(0.7) * 10]).assign_coords(age=0)) == 10
    with pytest.warns(ms.MultistateWarning, match="counted in every state"):
        persons(xr.DataArray(10))
    with pytest.warns(ms.AssumptionWarning, match="age"):
        persons(per_state([1, 2]).assign_coords(age=20))
    with pytest.warns(ms.MultistateWarning, match=r"sel\(age=\[5\]\)"):
        persons(3, rates.sel(age=5))
