"""The likelihood of whole sequences, and the search, on plain arrays."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from multistate.kernels.likelihoods import panel_runs
from multistate.kernels.likelihoods.panel_likelihood import PanelLikelihood
from multistate.kernels.likelihoods.panel_sequences import Sequences
from multistate.panel.search import best_fit, log_likelihood

PAIRS = np.array([(0, 1), (0, 2), (1, 0), (1, 2)])
CONFUSIONS, NONE = np.array([(0, 1), (1, 0)]), np.empty((0, 2), int)


def tangle(confusions, first_true):
    """Sequences with sets, deaths, weights, and one to three pieces between rows."""
    random = np.random.default_rng(0)
    first_row = np.append(0, np.cumsum(random.integers(2, 7, 25)))
    seen = np.array([(1, 0, 0), (0, 1, 0), (1, 1, 0)], bool)[random.integers(3, size=first_row[-1])]
    seen[first_row[1::3] - 1] = (False, False, True)
    pieces = random.choice([1, 1, 2, 3], len(seen))
    pieces[first_row[:-1]] = 0
    rows = seen, random.random(len(seen)) < 0.4, seen[:, 2], np.append(0, np.cumsum(pieces))
    times = random.uniform(0, 2, pieces.sum()), random.integers(5, size=pieces.sum())
    weight = random.uniform(0.5, 2, 25)
    return Sequences(3, PAIRS, first_row, *rows, *times, weight, confusions, first_true)


def row_by_row(data, log_rates, logits):
    moves, read = np.zeros((len(log_rates), 3, 3)), np.eye(3)
    moves[:, *PAIRS.T], read[*data.confusions.T] = np.exp(log_rates), np.exp(logits)
    generators = moves - np.eye(3) * moves.sum(axis=2, keepdims=True)
    read /= read.sum(axis=1, keepdims=True)
    readings = np.where(data.certain[:, None], data.seen, data.seen @ read.T)
    for first, stop in zip(data.first_row, data.first_row[1:], strict=False):
        chances = data.seen[first] / data.seen[first].sum()
        if data.first_true is not None:
            chances = data.first_true * readings[first]
        for row in range(first + 1, stop):
            for piece in range(*data.first_piece[row : row + 2]):
                chances = chances @ expm(generators[data.pattern[piece]] * data.length[piece])
            if data.exact[row]:
                chances = chances @ moves[data.pattern[piece]]
            chances = chances * readings[row]
        yield np.log(chances.sum())


@pytest.mark.parametrize("first_true", [None, np.array([0.7, 0.3, 0])])
@pytest.mark.parametrize("confusions", [NONE, CONFUSIONS])
def test_the_likelihood_and_its_derivatives(confusions, first_true, monkeypatch):
    monkeypatch.setattr(panel_runs, "BLOCK_CELLS", 200)
    data, random = tangle(confusions, first_true), np.random.default_rng(1)
    wide, narrow = random.normal(size=(5, 2)), np.ones((5, 1))
    columns = [wide, narrow, wide, narrow]
    maps = [np.eye(5)[places] for places in ([0, 1], [2], [3, 1], [4])]
    likelihood = PanelLikelihood(data, columns, maps)
    point, along = random.normal(-0.5, 0.5, (2, 5 + len(confusions)))

    def given(at):
        return np.transpose([x @ m @ at[:5] for x, m in zip(columns, maps, strict=True)]), at[5:]

    down, here, up = (
        np.array(list(row_by_row(data, *given(point + h * along)))) for h in (-1e-4, 0, 1e-4)
    )
    np.testing.assert_allclose(log_likelihood(data, *given(point)), here, atol=1e-12)
    scores = likelihood.scores(point)
    np.testing.assert_allclose(scores @ along, (up - down) / 2e-4, atol=1e-6)
    for value, score, *_ in (likelihood.slope(point), likelihood.outer(point)):
        np.testing.assert_allclose([value, *score], data.weight @ np.c_[here, scores], rtol=1e-10)
    bend = data.weight @ (up - 2 * here + down) / 1e-8
    assert along @ likelihood.information(point) @ along == pytest.approx(-bend, rel=1e-5)


def from_counts(pairs, counts, gap=1.0):
    """Two rows a person, as many as `counts` says by first and second state."""
    counts = np.array(counts)
    ends = np.repeat(np.argwhere(counts), counts[counts > 0], axis=0)
    n, states = len(ends), counts.shape[1]
    rows = np.eye(states, dtype=bool)[ends.ravel()], np.ones(2 * n, bool), np.zeros(2 * n, bool)
    pieces = np.arange(2 * n + 1) // 2, np.full(n, gap), np.zeros(n, int)
    return Sequences(
        states, np.array(pairs), 2 * np.arange(n + 1), *rows, *pieces, np.ones(n), NONE
    )


def constant_rates(data):
    count = len(data.pairs)
    return best_fit(data, [np.ones((1, 1))] * count, list(np.eye(count)[:, None])).maximum


@pytest.mark.parametrize("gap", [1e-4, 1, 3650])
@pytest.mark.parametrize(("away", "back"), [(1, 2), (20, 30), (59, 40)])
def test_two_states_have_a_closed_form_in_any_unit_of_time(away, back, gap):
    found = constant_rates(
        from_counts([(0, 1), (1, 0)], [[100 - away, away], [back, 100 - back]], gap)
    )
    rates = -np.log(1 - (away + back) / 100) / gap * np.array([away, back]) / (away + back)
    assert found.converged
    np.testing.assert_allclose(np.exp(found.parameters), rates, rtol=1e-6)


def test_a_rate_at_zero_is_flat_and_leaves_the_others_as_without_it():
    counts = [[70, 30, 0], [0, 50, 50]]
    found = constant_rates(from_counts([(0, 1), (1, 2), (0, 2)], counts))
    without = constant_rates(from_counts([(0, 1), (1, 2)], counts))
    assert found.stationary
    np.testing.assert_allclose(abs(found.flat.T) / abs(found.flat).max(), [[0, 0, 1]], atol=1e-7)
    assert found.log_likelihood == pytest.approx(without.log_likelihood, abs=1e-8)
    np.testing.assert_allclose(found.inverse[:2, :2], without.inverse, atol=1e-8)


def test_rates_too_fast_for_the_gaps_are_not_called_converged():
    found = constant_rates(from_counts([(0, 1), (1, 0)], [[40, 60], [60, 40]]))
    assert not found.converged
    assert found.log_likelihood == pytest.approx(200 * np.log(0.5), abs=1e-6)


def test_a_top_beyond_floating_point_is_not_called_converged():
    # The best rate is log(1.5), at which the one long stay has a chance of exp(-1622).
    many = from_counts([(0, 1)], [[1, 2000], [0, 0]])
    data = replace(many, length=np.append(4000.0, many.length[1:]))
    found = constant_rates(data)
    assert np.isfinite(found.log_likelihood)
    assert not found.converged
