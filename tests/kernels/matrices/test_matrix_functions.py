"""The exponential and the logarithm against 60-digit arithmetic."""

import pickle
from functools import cache

import mpmath
import numpy as np
import pytest
from scipy.linalg import expm, logm

from multistate.kernels.matrices.blocks import serial
from multistate.kernels.matrices.exponential import exponential, exponential_with_years
from multistate.kernels.matrices.linear import linear_logarithm_block
from multistate.kernels.matrices.logarithm import logarithm_block
from multistate.kernels.matrices.transitions import backward
from tests.build import generator_of, random_rates
from tests.kernels import exact

EPS = np.finfo(float).eps


def once(function):
    """Each test runs on several sets of kernels, which can share its slow expected values."""
    cached = cache(lambda arguments: function(*pickle.loads(arguments)))
    return lambda *arguments: cached(pickle.dumps(arguments))


@once
def exact_logarithm(matrix):
    return exact.exact(mpmath.logm, matrix)


exact_exponential = once(exact.exact_exponential)


@once
def scipy_exponential(matrices):
    with serial():  # Threads only slow SciPy on small matrices.
        return expm(matrices)


def logarithm_by_rates(matrices):
    options = {"method": "exponential", "repair": "diagonal"}
    return generator_of(*backward(matrices, np.ones(matrices.shape[-1]), 1.0, **options)[:2])


def logarithm(matrix):
    out = np.empty((1, *matrix.shape))
    logarithm_block(matrix[None], out)
    return out[0]


def wide_ranging(seed, highest):
    random = np.random.default_rng(seed)
    return 10 ** random.uniform(-9, highest, (5, 5)) * (1 - np.eye(5))


def absorbing(rates):
    return rates * (np.arange(len(rates)) > 0)[:, None]


def hard_cases(highest):
    return [
        *(wide_ranging(seed, highest) for seed in range(6)),
        *(absorbing(wide_ranging(seed, highest)) for seed in range(6, 9)),
        *(np.eye(5, k=1) * rate for rate in (1e-9, 0.05, 1.0, 10.0**highest)),  # Defective.
        np.roll(np.eye(5), 1, axis=1) * 0.4,
        np.zeros((5, 5)),
    ]


@pytest.mark.parametrize("top", [1e-7, 0.003, 0.02, 0.08, 0.2, 0.5])
@pytest.mark.parametrize("size", [2, 5, 9])
def test_ordinary_matrices(size, top):
    rates = random_rates(size, size, top=top).values
    mortality = np.linspace(0, top / 3, size)
    probabilities, years = exact_exponential(rates, mortality, 5)
    ours = exponential_with_years(rates, mortality, 5.0)
    np.testing.assert_allclose(ours[0], probabilities, rtol=1e-12)
    np.testing.assert_allclose(ours[1], years, rtol=1e-12)
    expected = exact_logarithm(probabilities)
    np.testing.assert_allclose(logarithm_by_rates(probabilities), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("mortal", [False, True])
@pytest.mark.parametrize("rates", hard_cases(3))
def test_exponential_of_hard_matrices_is_no_worse_than_scipy(rates, mortal):
    mortality = np.array([0, 1e-9, 1e-3, 1, 1e3]) * mortal
    expected, years = exact_exponential(rates, mortality, 5)
    ours = exponential(rates, mortality, 5.0)
    theirs = expm(5 * generator_of(rates, mortality))
    assert np.abs(ours - expected).max() <= max(np.abs(theirs - expected).max(), 10 * EPS)
    assert 0 <= ours.min() <= ours.max() <= 1
    np.testing.assert_allclose(exponential_with_years(rates, mortality, 5.0)[1], years, atol=1e-13)


@pytest.mark.filterwarnings("ignore:logm result may be inaccurate")
@pytest.mark.parametrize("rates", hard_cases(0.3))
def test_logarithm_of_hard_matrices_is_no_worse_than_scipy(rates):
    probabilities, _ = exact_exponential(rates, np.zeros(5), 5)
    expected = 5 * generator_of(rates)
    theirs = np.abs(logm(probabilities) - expected).max()
    assert np.abs(logarithm(probabilities) - expected).max() <= max(theirs, 10 * EPS)
    assert np.abs(logarithm_by_rates(probabilities) - expected).max() <= max(5 * theirs, 1e-12)


def test_easy_and_hard_slices_mix_across_blocks_and_threads():
    rates = random_rates(1, 6, draw=range(6000)).values
    rates[::97] *= 12
    ours = exponential(rates, np.zeros(6), 5.0)
    np.testing.assert_allclose(ours, scipy_exponential(5 * generator_of(rates)), atol=1e-14)
    np.testing.assert_allclose(logarithm_by_rates(ours), 5 * generator_of(rates), atol=1e-11)


def test_the_linear_method_has_no_rates_for_a_swap():
    out = np.empty((1, 2, 2))
    linear_logarithm_block(np.array([[[0.0, 1], [1, 0]]]), out)
    assert np.isposinf(out).all()
