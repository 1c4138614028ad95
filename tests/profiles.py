"""Age profiles simulated from varied known curves, with the formula written out."""

import numpy as np
import xarray as xr
from scipy.special import rel_entr

import multistate as ms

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


def sparse(count, seed, width=1, retirement=False):
    """Counts of 30 to 100 moves from varied curves, their exposure, and the expected counts."""
    random, ages = np.random.default_rng(seed), np.arange(90)
    truth = random.uniform(LOW, HIGH, (count, 11))
    truth[:, 7] *= retirement
    rates = formula(truth.T[..., None], ages + 0.5).reshape(count, -1, width).mean(axis=2)
    pyramid = np.exp(-((ages[::width] / random.uniform(60, 120, (count, 1))) ** 4))
    moves = random.uniform(30, 100, (count, 1))
    exposure = pyramid * moves / (rates * pyramid).sum(axis=1, keepdims=True)
    coords = {"profile": np.arange(count), "age": ages[::width]}
    expected = rates * exposure
    return xr.DataArray(random.poisson(expected), coords), xr.DataArray(exposure, coords), expected


def iceland_forecasts(folder, years):
    """The deviance per cell with which each way of fitting one year predicts the next three.

    A rate of 0 would make it infinite, so every forecast gets half a move more in each profile,
    spread as in the pooled profile.
    """
    moves = ms.read_table(folder / "iceland_annual_age_sex_1998_2017.csv").fillna(0)
    people = ms.read_table(folder / "iceland_population_1998_2018.csv").rename(state="origin")
    people = (people + people.shift(year=-1)).sel(year=moves.year, origin=moves.origin) / 2
    between, places = moves.origin != moves.destination, ["origin", "destination"]
    seen, base = moves.sel(year=years), people.sel(year=years)
    pooled = seen.sum(places) / base.sum("origin")
    one_move = pooled / (pooled * base).sum("age")
    forecasts = {
        "smoothed": ms.smooth_schedule(seen, base).fitted,
        "scaled pooled profile": one_move * seen.sum("age"),
        "Rogers-Castro": ms.fit_schedule(seen, base).fitted,
        "raw": seen / base,
    }

    def score(rates, ahead):
        later = {"year": np.add(years, ahead)}
        actual, at_risk = (x.sel(later).assign_coords(year=years) for x in (moves, people))
        expected = (rates + one_move / 2) * at_risk
        cells = 2 * (rel_entr(actual, expected) - actual + expected)
        return cells.where(between).mean([*places, "sex", "age"])

    return {name: sum(score(rates, k) for k in (1, 2, 3)) / 3 for name, rates in forecasts.items()}
