"""Flows fitted to net totals."""

from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import multistate as ms

STATES = list("ABCD")
OFFSET = xr.DataArray(
    [[0, 100, 30, 70], [50, 0, 45, 5], [60, 35, 0, 40], [20, 25, 20, 0]],
    {"origin": STATES, "destination": STATES},
)
NET = xr.DataArray([-100, 125, -75, 50], {"state": STATES})
CM_NET = "0 124.971 27.966 71.122 40.009 0 33.567 4.065 64.364 46.921 0 43.597 19.685 30.75 18.35 0"
CM_NET_TOT = (
    "0 136.225 32.938 79.069 49.888 0 42.283 4.833 74.278 50.629 0 47.978 24.066 35.15 22.664 0"
)


def net_of(flows):
    arrivals = flows.sum("origin").rename(destination="state")
    return arrivals - flows.sum("destination").rename(origin="state")


@pytest.mark.parametrize(("margins", "expected"), [([], CM_NET), ([xr.DataArray(600)], CM_NET_TOT)])
def test_migest(margins, expected):
    fit = ms.fit_margins(margins, offset=OFFSET, net=NET[::-1])
    assert fit.converged
    assert_allclose(fit.fitted.values.ravel(), np.array(expected.split(), float), atol=6e-4)


@pytest.mark.slow
@pytest.mark.parametrize("summed", [None, [], ["sex"]])
def test_known_factors_are_recovered(summed):
    random = np.random.default_rng(0)
    labels = {"sex": ["F", "M"], "age": [0, 20], "origin": range(30), "destination": range(30)}
    offset = xr.DataArray(random.lognormal(3, 3, (2, 2, 30, 30)), labels)
    offset = offset.where((offset > 5) & (offset.origin != offset.destination), 0)
    pull = xr.DataArray(random.lognormal(0, 2, (2, 30)), dims=("sex", "destination"))
    true = offset * pull / pull.rename(destination="origin") * (1 if summed is None else 40)
    margins = [] if summed is None else [true.sum(["age", "origin", "destination", *summed])]
    # With no total, factors this far apart need many more moves than the offset has.
    too_few = pytest.warns(ms.MultistateWarning, match="`offset` sets how many move")
    with too_few if summed is None else nullcontext():
        fit = ms.fit_margins(margins, offset=offset.chunk(sex=1), net=net_of(true).sum("age"))
        fit = fit.compute()
    assert_allclose(fit.fitted, true, rtol=1e-6)


def test_fixed_cells_and_a_free_state():
    fixed = (2.0 * OFFSET).where(OFFSET == 45)
    net = (NET + 5).where(NET.state != "D")
    flows = ms.fit_margins([xr.DataArray(600)], offset=OFFSET, net=net, fixed=fixed).fitted
    assert_allclose([*net_of(flows), flows.sum(), flows[1, 2]], [-95, 130, -70, 35, 600, 90])


def test_rounded_net_totals_are_balanced_with_a_word():
    with pytest.warns(ms.errors.RepairWarning, match="does not add up"):
        assert ms.fit_margins([], offset=OFFSET, net=NET + np.array([1, 0, 0, 0])).converged


def test_states_that_are_cut_off_do_not_pass_for_a_fit():
    apart = OFFSET.where((OFFSET.origin < "C") == (OFFSET.destination < "C"), 0)
    with pytest.warns(ms.errors.ConvergenceWarning, match="fill_zeros"):
        assert not ms.fit_margins([], offset=apart, net=NET).converged
    assert_allclose(net_of(ms.fit_margins([], offset=apart, net=NET, fill_zeros=0.5).fitted), NET)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"net": NET + 10}, "abroad"),
        ({"margins": [xr.DataArray(150)]}, "175"),
        ({"offset": None}, "how many move"),
        ({"net": NET.expand_dims(sex=["F", "M"])}, "how many move in each"),
        ({"offset": OFFSET.where(OFFSET.destination != "B", 0)}, "state='B'"),
        ({"margins": [OFFSET.sum("destination")]}, "departures plus"),
    ],
)
def test_what_has_no_answer_is_refused(change, message):
    with pytest.raises(ms.MultistateError, match=message):
        ms.fit_margins(**{"margins": [], "offset": OFFSET, "net": NET} | change)
