"""The extension refuses any call that could take it outside its arrays."""

import numpy as np
import pytest

compiled = pytest.importorskip("multistate.kernels.core._compiled", exc_type=ImportError)
pytestmark = pytest.mark.chooses_kernels

RATES, LOSS, YEARS = np.zeros((4, 2, 2)), np.zeros((4, 2)), np.ones(4)


def solve(*arrays, name="exponential", settings=(), start=0, stop=4):
    return compiled.solve("portable", name, arrays, settings, start, stop)


def test_only_the_range_is_written_and_what_is_left_is_marked():
    out = np.full(RATES.shape, 7.0)
    assert solve(RATES, LOSS, YEARS, out, start=1, stop=2) == b""
    np.testing.assert_array_equal(out[:, 0, 0], [7, 1, 7, 7])
    assert solve(RATES, LOSS, np.array([1, 1, np.nan, 1]), out, start=1) == bytes([0, 1, 0])


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ((RATES, LOSS, YEARS), {"name": "other"}, "no such kernel"),
        ((RATES, LOSS, YEARS), {"stop": 5}, "range"),
        ((RATES, LOSS, YEARS), {"start": -1}, "range"),
        ((RATES, LOSS, YEARS), {"settings": (0.0,) * 99}, "too many settings"),
        ((RATES, LOSS, YEARS, *[None] * 4), {}, "too many arrays"),
        ((RATES, LOSS[:3], YEARS), {}, "shape"),
        ((RATES[..., :1], LOSS, YEARS), {}, "shape"),
        ((RATES[:0], LOSS, YEARS), {}, "shape"),
        ((RATES, LOSS, YEARS, None, None, np.zeros((4, 2, 3))), {}, "shape"),
        ((RATES, LOSS, YEARS, None, None, np.zeros((4, 3))), {"name": "rates"}, "shape"),
        ((RATES[0], LOSS, YEARS), {}, "axes"),
        ((RATES.astype(int), LOSS, YEARS), {}, "type"),
        ((RATES, LOSS, YEARS, RATES.astype(np.float32)), {}, "type"),
        ((RATES, LOSS, YEARS, np.broadcast_to(0.0, RATES.shape)), {}, "read-only"),
        ((RATES, LOSS), {}, "NoneType"),
    ],
)
def test_a_wrong_call_is_refused(arrays, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(*arrays, **options)
