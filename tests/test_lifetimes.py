"""The simulator of lives, against closed forms."""

import numpy as np
from scipy.linalg import expm

from tests.build import generator_of
from tests.lifetimes import LEVELS, simulate


def test_without_returns_or_ages_it_is_a_markov_chain():
    deaths = np.array([0.01, 0.02, 0.03])
    lives = simulate(
        30_000,
        profile=np.ones_like,
        return_share=0,
        mortality=lambda age: np.outer(np.ones_like(age), deaths),
        oldest=40,
    )
    generator = generator_of(LEVELS, deaths)
    years = np.linalg.solve(generator, expm(40 * generator) - np.eye(3))
    np.testing.assert_allclose(lives.expectancies(), years, atol=0.4)
    counts = lives.register(last=35).sum(["age", "birthplace"])
    np.testing.assert_allclose(counts.deaths / counts.exposure, deaths, rtol=0.05)
    np.testing.assert_allclose(counts.moves / counts.exposure.values[:, None], LEVELS, rtol=0.06)
    census, step = lives.census(last=35).sum("age"), expm(5 * generator)
    shares = census / census.sum("destination")
    np.testing.assert_allclose(shares, step / step.sum(axis=1, keepdims=True), atol=0.004)


def test_every_trip_ends_at_home():
    lives = simulate(300, return_share=1)
    moved = lives.to >= 0
    home = lives.birthplace[lives.person[moved]]
    assert ((lives.place[moved] == home) != (lives.to[moved] == home)).all()
