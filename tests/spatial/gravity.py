"""Tables for the tests of the models of flows."""

import numpy as np
import xarray as xr

from tests.build import matrix


def worked_table():
    """Transitions by age, and distances, that R builds too.

    t <- expand.grid(i = 0:5, j = 0:5, a = 0:3)
    t <- transform(t, origin = factor(i), destination = factor(j), age = factor(a),
        pair = paste(pmin(i, j), pmax(i, j)), distance = 1 + abs(i - j) + (i * j) %% 3)
    t$n <- with(t, ((20 + (7*i + 13*j + 5*a + 11*i*j + 3*j*a*a) %% 47) * (2 + i)) %/% distance
        * ifelse(i == j, 30, 1))
    moves <- subset(t, i != j)
    """
    a, i, j = np.indices((4, 6, 6))
    distance = 1 + abs(i - j) + (i * j) % 3
    base = 20 + (7 * i + 13 * j + 5 * a + 11 * i * j + 3 * j * a * a) % 47
    counts = base * (2 + i) // distance * np.where(i == j, 30, 1)
    return matrix(counts, age=[0, 5, 10, 15]), matrix(distance[0])


def gravity(random, size, level=5e4):
    """Expected moves that fall with distance to the power -1, and the distances."""
    places, sizes = random.uniform(0, 1000, (size, 2)) @ [1, 1j], random.lognormal(0, 0.7, size)
    distance = matrix(abs(places[:, None] - places) + 30)
    return level * np.outer(sizes, sizes) / distance, distance


def counted(random, means, shape=None):
    """Poisson counts; with a gamma `shape`, their variance is mean + mean² / shape."""
    noise = 1 if shape is None else random.gamma(shape, 1 / shape, means.shape)
    return xr.DataArray(random.poisson(means * noise).astype(float), means.coords, means.dims)
