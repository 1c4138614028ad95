"""Age profiles simulated from varied known curves, with the formula written out."""

import numpy as np
import xarray as xr
from scipy.special import rel_entr

AGES = np.arange(5, 91)
NAMES = ["a1", "alpha1", "a2", "alpha2", "mu2", "lambda2", "c", "a3", "alpha3", "mu3", "lambda3"]
LOW = [0.005, 0.04, 0.02, 0.05, 16, 0.15, 0.001, 0.002, 0.1, 55, 0.15]
HIGH = [0.05, 0.2, 0.15, 0.2, 26, 0.8, 0.01, 0.03, 0.6, 70, 0.8]


def formula(parameters, x=AGES + 0.5):
    a1, alpha1, a2, alpha2, mu2, lambda2, c, a3, alpha3, mu3, lambda3 = parameters
    labour = a2 * np.exp(-alpha2 * (x - mu2) - np.exp(-lambda2 * (x - mu2)))
    retirement = a3 * np.exp(-alpha3 * (x - mu3) - np.exp(-lambda3 * (x - mu3)))
    return a1 * np.exp(-alpha1 * x) + labour + retirement + c


def deviance(counts, expected):
    return 2 * (rel_entr(counts, expected) - counts + expected).sum(-1)


def simulated(count, seed=0, retirement=True):
    """Counts, exposure, and the true parameters and rates."""
    random = np.random.default_rng(seed)
    truth = random.uniform(LOW, HIGH, (count, 11))
    truth[:, 7] *= retirement
    rates = formula(truth.T[..., None])
    exposure = 10 ** random.uniform(3.5, 5.5, (count, 1)) * np.exp(-((AGES / 80) ** 4))
    coords = {"profile": np.arange(count), "age": AGES}
    counts = random.poisson(rates * exposure)
    return xr.DataArray(counts, coords), xr.DataArray(exposure, coords), truth, rates
