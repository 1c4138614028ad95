"""Small labelled arrays and Hypothesis strategies for the tests."""

import numpy as np
import xarray as xr
from hypothesis import strategies as st


def names(count):
    return [chr(ord("A") + k) if count <= 26 else f"s{k}" for k in range(count)]


def matrix(values, states=None, **leading):
    """An array over the `leading` dimensions, then origin and destination."""
    values = np.asarray(values, dtype=float)
    states = states or names(values.shape[-1])
    return xr.DataArray(values, {**leading, "origin": states, "destination": states})


def per_state(values, states=None, **leading):
    values = np.asarray(values, dtype=float)
    return xr.DataArray(values, {**leading, "state": states or names(values.shape[-1])})


def random_rates(seed, size, *, top=0.08, zeros=0.0, **leading):
    random = np.random.default_rng(seed)
    shape = (*map(len, leading.values()), size, size)
    values = random.uniform(0.05, 1, shape) * (random.random(shape) >= zeros) * (1 - np.eye(size))
    return matrix(values * top / max(size - 1, 1), **leading)


def generator_of(rates, mortality=0.0):
    rates = np.asarray(rates)
    return rates - np.eye(rates.shape[-1]) * (rates.sum(axis=-1) + np.asarray(mortality))[..., None]


def shuffled(array, seed=0):
    """The same data with its labels and dimensions in another order."""
    random = np.random.default_rng(seed)
    array = array.isel({dim: random.permutation(size) for dim, size in array.sizes.items()})
    return array.transpose(*(array.dims[k] for k in random.permutation(array.ndim)))


def assert_same(actual, expected, *, rtol=1e-10, atol=1e-12):
    """Equal by label, whatever the order."""
    assert dict(actual.sizes) == dict(expected.sizes)
    actual = actual.sel({dim: expected[dim].values for dim in expected.indexes})
    np.testing.assert_allclose(actual.transpose(*expected.dims), expected, rtol=rtol, atol=atol)


seeds = st.integers(0, 2**31)


@st.composite
def rate_stacks(draw):
    return random_rates(
        draw(seeds),
        draw(st.integers(1, 7)),
        top=draw(st.sampled_from([1e-6, 0.01, 0.08, 0.3])),
        zeros=draw(st.sampled_from([0.0, 0.5])),
        age=[0, 5, 10],
    )


def random_flows(seed, size, *, stayers=0.0, **leading):
    """Poisson counts with uneven means; `stayers` is the mean on the diagonal."""
    random = np.random.default_rng(seed)
    means = random.lognormal(4, 0.7, (*map(len, leading.values()), size, size))
    return matrix(random.poisson(np.where(np.eye(size), stayers, means + 10)), **leading)
