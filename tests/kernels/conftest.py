"""Runs the tests of kernels with a compiled twin on NumPy and on each instruction set at hand."""

from pathlib import Path

import pytest

from multistate.kernels.core import dispatch

TWINNED = [Path(__file__).parent / name for name in ("cohorts", "core", "matrices")]


def pytest_generate_tests(metafunc):
    test = metafunc.definition
    if test.path.parent in TWINNED and not test.get_closest_marker("chooses_kernels"):
        names = ["numpy", *dispatch.available()]
        metafunc.parametrize("kernels", names, indirect=True, ids="kernels:{}".format)


@pytest.fixture(autouse=True)
def kernels(request):
    """The name of the kernels on which the test runs."""
    name = getattr(request, "param", dispatch.in_use())
    with dispatch.using(name):
        yield name
