"""Controlled rounding."""

import numpy as np
import pytest
import xarray as xr

import multistate as ms


def table(seed, **sizes):
    random, shape = np.random.default_rng(seed), tuple(sizes.values())
    values = random.lognormal(0, 2, shape) * (random.random(shape) > 0.2)
    return xr.DataArray(values, {dim: range(size) for dim, size in sizes.items()})


@pytest.mark.parametrize("seed", range(2))
def test_cells_and_sums_move_by_less_than_one(seed):
    exact = table(seed, age=9, origin=5, sex=2, destination=6)
    whole = ms.round_counts(exact)
    assert whole.dims == exact.dims
    assert (whole % 1 == 0).all()
    for dims in ([], ["origin"], ["destination"], ["origin", "destination"]):
        assert abs((whole - exact).sum(dims)).max() < 1
    assert abs((whole - exact).sum(["age", "sex"])).max() < 1.5  # Plain rounding is off by 3.


def test_whole_margins_of_a_fit_are_kept_exactly():
    true = (1e5 * table(0, origin=12, destination=12)).round()
    fit = ms.fit_margins([true.sum("origin"), true.sum("destination")], stayers=False).fitted
    whole = ms.round_counts(fit)
    assert not np.diag(whole).any()
    for dim in true.dims:
        assert (whole.sum(dim) == true.sum(dim)).all()


@pytest.mark.slow
def test_ties_do_not_follow_the_order_of_labels_nor_chunks():
    halves = xr.full_like(table(0, draw=2, origin=4, destination=4), 1.5)
    turned = ms.round_counts(halves.isel(origin=[2, 0, 3, 1]).T.chunk(draw=1, origin=2))
    xr.testing.assert_equal(turned.sortby("origin").T, ms.round_counts(halves))


def test_net_numbers_along_one_dimension_with_an_unknown():
    with pytest.warns(ms.errors.MissingDataWarning):
        whole = ms.round_counts(xr.DataArray([-2.7, 1.25, np.nan, 1.45], dims="state"))
    np.testing.assert_array_equal(whole, [-3, 1, np.nan, 2])
