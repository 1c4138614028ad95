"""Names that the docstring examples take as imported."""

import pytest
import xarray as xr

import multistate as ms


@pytest.fixture(autouse=True)
def _usual_imports(doctest_namespace):
    doctest_namespace.update(ms=ms, xr=xr)
