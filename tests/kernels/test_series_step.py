"""The step by power series against the one that makes its matrices, and against SciPy."""

import tracemalloc

import numpy as np
import pytest
from scipy.linalg import expm

from multistate.errors import InvalidRatesError
from multistate.kernels.cohorts import series_step as module
from multistate.kernels.cohorts.cohort_step import DenseStep, surviving
from multistate.kernels.cohorts.series_step import Pool, SeriesStep, series_step
from multistate.kernels.matrices.stacks import generator, off_diagonal


def problem(level, *, pool, states=7, ages=5):
    """The arguments of a step, its rates as matrices, and people."""
    random, shape = np.random.default_rng(states), (2, 2, ages, states)
    leaving, scale = (
        level * random.random(shape[1:])[None],
        random.uniform(0.5, 1, (2, 1, 1, states)),
    )
    loss = random.uniform(0.5, 1, shape) * np.geomspace(1e-4, 0.6, ages)[:, None]
    if pool:
        shares = random.dirichlet(np.ones(states), (1, 1, ages))
        rates, matrices = Pool(leaving, shares), leaving[..., None] * shares[..., None, :]
    else:
        shares = random.dirichlet(np.full(states, 0.2), (1, 2, ages, states))
        rates = matrices = off_diagonal(leaving[..., None] * shares)
    arguments = rates, off_diagonal(matrices).sum(axis=-1), scale, loss
    return arguments, matrices * scale[..., None], random.uniform(100, 1000, shape)


def everything(step, persons, pooled):
    before, counted, entrants, end = surviving(persons, step, pooled=pooled)
    entrants[..., 0, :] = 50.0
    newborn = step.present(entrants, slice(1))
    lived = step.building(before), step.building(entrants)
    return before, counted, end, newborn, *lived, step.arrivals(persons), step.exits, step.lowest


def assert_same(step, dense, persons, pooled):
    results = (everything(x, persons, pooled) for x in (step, dense))
    for found, expected in zip(*results, strict=True):
        np.testing.assert_allclose(found, expected, 0, 1e-11 * np.nanmax(np.abs(expected)))


@pytest.mark.parametrize("level", [0, 0.02, 0.3, 7])
@pytest.mark.parametrize("method", ["exponential", "linear"])
@pytest.mark.parametrize("pooled", [True, False])
@pytest.mark.parametrize("pool", [True, False])
def test_equals_the_dense_step(level, method, pooled, pool):
    arguments, matrices, persons = problem(level, pool=pool)
    dense = DenseStep(matrices, arguments[-1], 5, method, pooled)
    assert_same(SeriesStep(*arguments, 5, method, pooled), dense, persons, pooled)


@pytest.mark.parametrize("cells", [1, 100, 300, 600])
def test_blocks_and_reuse_change_nothing(cells, monkeypatch):
    monkeypatch.setattr(module, "CACHED_CELLS", cells)
    arguments, matrices, persons = problem(0.1, pool=False)
    step = SeriesStep(*arguments, 1, "exponential", True)
    dense = DenseStep(matrices, arguments[-1], 1, "exponential", True)
    assert_same(step, dense, persons, True)
    persons[1, 0, 2, 3] += 1
    assert_same(step, dense, persons, True)


def test_survivors_are_those_of_scipy():
    arguments, matrices, persons = problem(0.5, pool=False)
    step, entrants = SeriesStep(*arguments, 5, "exponential", True), persons[..., :-1, :]
    p = expm(5 * generator(matrices, arguments[-1]))[:, :, :-1]
    expected = np.einsum("...i,...ij->...j", entrants, p)
    np.testing.assert_allclose(step.leaving(entrants), expected, rtol=1e-11)


@pytest.mark.parametrize("age", [1, 3, 4])
@pytest.mark.parametrize("pool", [True, False])
def test_an_unknown_rate_stays_in_its_own_problem(age, pool):
    arguments, matrices, persons = problem(0.1, pool=pool)
    arguments[-1][0, 1, age, 2] = np.nan
    step = SeriesStep(*arguments, 5, "exponential", True)
    assert_same(step, DenseStep(matrices, arguments[-1], 5, "exponential", True), persons, True)


@pytest.mark.parametrize("pool", [True, False])
def test_an_open_group_that_is_not_solved_gets_matrices(pool, monkeypatch):
    monkeypatch.setattr(module, "_solve", lambda *_: None)
    arguments, matrices, persons = problem(0.1, pool=pool)
    step = SeriesStep(*arguments, 5, "exponential", True)
    assert_same(step, DenseStep(matrices, arguments[-1], 5, "exponential", True), persons, True)


@pytest.mark.parametrize(
    ("states", "level", "once", "kind"),
    [
        (5, 0.05, True, DenseStep),
        (40, 0.05, True, SeriesStep),
        (40, 0.05, False, DenseStep),
        (40, 500, True, DenseStep),
    ],
)
def test_the_choice_of_step_ignores_diagonals(states, level, once, kind):
    (rates, *others), matrices, persons = problem(level, pool=False, states=states)
    stayers = np.where(np.eye(states), np.nan, rates)
    step = series_step(stayers, *others, 1, "exponential", True, once=once)
    assert type(step) is kind
    assert_same(step, DenseStep(matrices, others[-1], 1, "exponential", True), persons, True)


def test_a_large_pool_is_never_made_dense():
    states = 3000
    shape = (1, 1, 4, states)
    leaving = np.broadcast_to(np.linspace(0.01, 1.5, states), shape)
    pool, loss = Pool(leaving, np.full(shape, 1 / states)), np.full(shape, 0.1)
    options = (5, "exponential", True)
    surviving(np.ones(shape), series_step(pool, leaving, np.ones(1), loss, *options), pooled=True)
    tracemalloc.start()
    step = series_step(pool, leaving, np.ones(1), loss, *options, once=False)
    end = surviving(np.ones(shape), step, pooled=True)[-1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * states**2 / 2
    np.testing.assert_allclose(end.sum(axis=-1)[0, 0], states * np.exp(-0.5) * np.r_[0, 1, 1, 2])
    with pytest.raises(InvalidRatesError, match="per person and year"):
        series_step(pool, leaving, np.full(1, 1000.0), loss, *options)


def test_a_state_that_is_left_fast_and_soon_regained_has_no_negative_probability():
    rates = np.broadcast_to([[0, 0.5], [0.5, 0]], (1, 1, 3, 2, 2))
    exits, ones = rates.sum(axis=-1), np.ones((1, 1, 3, 2))
    # Each state keeps 1 - h m / (1 + h m) = 2 / 7 of its people, though h m is over 2.
    step = SeriesStep(rates, exits, ones, 1e-6 * ones, 5, "linear", True)
    assert not step.lowest.any()
