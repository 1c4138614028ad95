"""The short cuts past xarray's alignment must label results as xarray itself does."""

import numpy as np
import pytest
import xarray as xr

from multistate.labels.apply import apply_kernel, gather, product
from multistate.labels.names import label, transposed

STATES = ["b", "a"]
RATES = xr.DataArray(
    np.arange(12.0).reshape(3, 2, 2),
    {"age": [0, 5, 10], "origin": STATES, "destination": STATES},
    name="rates",
)
DEATHS = RATES.isel(destination=0, drop=True) + 1
WIDTHS = {"age_width": ("age", [5, 5, 5])}
PAIRS = {
    "alike": (RATES, DEATHS),
    "named apart": (RATES, DEATHS.rename("mortality")),
    "a number": (RATES, xr.DataArray(2.0)),
    "no index": (RATES, DEATHS.drop_vars("age")),
    "a later index": (RATES.drop_vars("age"), DEATHS),
    "no ages first": (RATES.isel(age=0, drop=True), DEATHS),
    "another dimension": (RATES, DEATHS.expand_dims(draw=[3, 4])),
    "a later scalar": (RATES, DEATHS.assign_coords(year=2000)),
    "disputed scalars": (RATES.assign_coords(year=1990), DEATHS.assign_coords(year=2000)),
    "same widths": (RATES.assign_coords(WIDTHS), DEATHS.assign_coords(WIDTHS)),
    "other widths": (RATES.assign_coords(WIDTHS), DEATHS.assign_coords(age_width=DEATHS.age + 1)),
    "described": (RATES.assign_coords(age=RATES.age.assign_attrs(units="years")), DEATHS),
    "turned": (RATES.assign_coords(distance=RATES.isel(age=0, drop=True).T), DEATHS.T),
}


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("case", PAIRS)
def test_a_kernel_is_labelled_as_by_apply_ufunc(case, lazy):
    first, second = PAIRS[case]
    expected = xr.apply_ufunc(np.add, first, second, keep_attrs=False)
    (result,) = apply_kernel(np.add, [(first, []), (second.chunk() if lazy else second, [])], [[]])
    xr.testing.assert_identical(result.compute(), expected)


@pytest.mark.parametrize("case", PAIRS)
def test_a_product_is_that_of_xarray(case):
    first, second = PAIRS[case]
    xr.testing.assert_equal(product(first, second), first * second)


def test_an_input_is_constant_along_a_dimension_that_it_lacks():
    inputs = [(RATES, ["origin", "destination"]), (xr.DataArray(2.0), ["origin", "destination"])]
    (result,) = apply_kernel(np.matmul, inputs, [["origin", "destination"]])
    xr.testing.assert_equal(result, (2 * RATES.sum("destination")).broadcast_like(RATES))


def test_inputs_in_another_order_never_meet_by_position():
    with pytest.raises(ValueError, match="exact"):
        apply_kernel(np.add, [(RATES, []), (DEATHS.sortby("origin"), [])], [[]])


@pytest.mark.parametrize("case", sorted({*PAIRS} - {"disputed scalars", "other widths"}))
def test_gathering_is_labelling_each(case):
    results = dict(zip("xy", PAIRS[case], strict=True)) | {"z": DEATHS.sortby("origin")[::-1]}
    if "index" in case:
        del results["z"]
    units, like = {"x": "1", "y": "years", "z": "persons"}, RATES.T
    expected = xr.Dataset({k: label(v, k, like, units=units[k]) for k, v in results.items()})
    xr.testing.assert_identical(gather(results, units, like), expected)
    assert not any(result.attrs for result in results.values())


def test_transposing_turns_coordinates_too():
    data = PAIRS["turned"][0]
    xr.testing.assert_identical(transposed(data, *data.dims), data.transpose(*data.dims))
