"""A projection whose every figure is known in closed form."""

import numpy as np
import xarray as xr

GROWTH = {"low": 0.99, "medium": 1.0, "high": 1.02}  # A year.
YEARS = [2020, 2030, 2040]


def future(regions=("North", "South", "East"), ages=(0, 15, 65), years=YEARS, noise=0.0):
    """Region k has 1,000 k women and 2,000 k men in each age group, and grows 1% faster a year."""
    k = xr.DataArray(np.arange(1, len(regions) + 1), {"state": list(regions)})
    growth = xr.DataArray(list(GROWTH.values()), {"scenario": list(GROWTH)}) * 1.01 ** (k - 1)
    span = xr.DataArray(np.array(years) - years[0], {"year": list(years)})
    sex = xr.DataArray([1000.0, 2000.0], {"sex": ["F", "M"]})
    people = growth**span * k * sex * xr.DataArray(np.ones(len(ages)), {"age": list(ages)})
    people = people * (1 + noise * np.random.default_rng(0).random(people.shape))
    steps = people.sum("age").where(span < span[-1])
    return xr.Dataset({"population": people, "births": steps / 10, "deaths": steps / 20})
