"""Several likelihoods that may have coefficients in common, fitted in one well-scaled basis.

A block is one likelihood, such as that of the moves from one origin. Each of its predictors has a
design in its own basis, whose coefficients are sums of named ones. Blocks that name the same
coefficient are fitted together, in a second basis that is made of the first ones.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from multistate.kernels.matrices.stacks import Array
from multistate.regression.bases import Basis, orthogonalised
from multistate.regression.covariances import influence
from multistate.regression.estimates import Estimate, drawn, mapped_back
from multistate.regression.lone_units import Part, unseen_errors
from multistate.regression.newton import maximise

Sum = Mapping[Hashable, float]  # Named coefficients, each with its factor.
Scores = Callable[[Array], Array]


class RowLikelihood(Protocol):
    """A likelihood in the parameters of a block's predictors, one after the other."""

    def __call__(self, parameters: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, the score and the information."""

    def scores(self, parameters: Array) -> Array:
        """By row and parameter, without the weights."""


@dataclass(frozen=True, eq=False)
class Predictor:
    """A design, and what the coefficient of each of its terms is."""

    basis: Basis
    sums: Sequence[Sum]


@dataclass(frozen=True, eq=False)
class Block:
    """`rows` are its positions in the data, and `starts` are guesses at its parameters."""

    likelihood: RowLikelihood
    predictors: Sequence[Predictor]
    rows: Array
    starts: Sequence[Array]


@dataclass(frozen=True)
class Sampling:
    """For each row of the data: its cluster, None for model errors; and its score's factor.

    `people` is how many independent units the row stands for, and `unit` one's usual weight.
    """

    clusters: Array | None
    factor: Array
    people: Array
    unit: float
    weight: Array
    survey: bool


class Spread:
    """Estimated parameters and their covariance.

    If that is a sandwich, `influence` is by cluster and parameter, for the `clusters` present, and
    `count` is the number of independent units behind it. `unseen`, by parameter and direction, is
    the root of what was added to it where a single unit decides.
    """

    def __init__(self, parameters: Array, inverse: Array) -> None:
        self.parameters, self.covariance, self.count = parameters, inverse, np.inf
        self.clusters: Array | None = None
        self.influence = np.empty((0, len(parameters)))
        self.unseen = np.empty((len(parameters), 0))

    def make_robust(self, sampling: Sampling, parts: Sequence[tuple[Array, Scores, Array]]) -> None:
        """Use a sandwich. A part has rows, their scores, and the map from our parameters."""
        assert sampling.clusters is not None
        people = np.zeros(sampling.clusters.max() + 1)
        for rows, _, _ in parts:
            people[sampling.clusters[rows]] = sampling.people[rows]
        self.clusters, self.count = np.flatnonzero(people), people.sum()
        place = np.cumsum(people > 0) - 1
        self.influence = np.zeros((len(self.clusters), len(self.parameters)))
        inverse, coded = self.covariance, []
        for rows, scores, local in parts:
            codes, weight = place[sampling.clusters[rows]], sampling.weight[rows]
            with np.errstate(all="ignore"):
                found = scores(local @ self.parameters)
            moves = influence(local @ inverse, found, sampling.factor[rows], codes)
            self.influence[: len(moves)] += moves
            inflation = weight if sampling.survey else np.ones(len(rows))
            coded.append(Part(scores, local, codes, weight, inflation))
        if len(self.clusters) < 2:  # The scores of a single cluster add up to 0.
            self.influence[:] = np.nan
        with np.errstate(all="ignore"):
            self.unseen = unseen_errors(
                coded, self.parameters, inverse, self.influence, people[self.clusters]
            )
        self.covariance = self.influence.T @ self.influence + self.unseen @ self.unseen.T

    def rests_on_few(self, contrasts: Array) -> Array:
        """For `contrasts` by row and parameter, whether `unseen` bears on the error of each."""
        variance = np.einsum("ij,ij->i", contrasts @ self.covariance, contrasts)
        return np.asarray(((contrasts @ self.unseen) ** 2).sum(axis=1) > 0.02 * np.abs(variance))


class JointBasis:
    """Parameters for predictors that may have coefficients in common. `maps` lead to each's own."""

    def __init__(self, predictors: Sequence[Predictor]) -> None:
        names = dict.fromkeys(name for p in predictors for parts in p.sums for name in parts)
        self.position = {name: k for k, name in enumerate(names)}
        forwards = [p.basis.forward @ self._matrix(p.sums) for p in predictors]
        # The row of zeros prevents centring: these rows are parameters, not observations.
        stacked = np.vstack([*forwards, np.zeros((1, len(names)))])
        self.basis, self.norm = orthogonalised(stacked, tolerance=1e-13), np.sqrt(len(stacked))
        maps = np.split(self.basis.columns / self.norm, np.cumsum([len(f) for f in forwards]))
        self.maps = dict(zip(predictors, maps, strict=False))

    def _matrix(self, sums: Sequence[Sum]) -> Array:
        matrix = np.zeros((len(sums), len(self.position)))
        for row, parts in zip(matrix, sums, strict=True):
            row[[self.position[name] for name in parts]] = list(parts.values())
        return matrix

    def _shown(self, rows: Array) -> Array:
        """From rows by named coefficient to rows by parameter; NaN if the data cannot show one."""
        size = np.abs(rows / self.basis.scale).max(axis=1, keepdims=True, initial=1e-300)
        return np.asarray(self.basis.at(rows / size) * size / self.norm)

    def contrasts(self, sums: Sequence[Sum]) -> tuple[Array, Array]:
        """Some sums of coefficients, by sum and parameter; and whether the data can show each."""
        matrix = self._matrix(sums)
        back = self._shown(matrix)
        known: Any = ~np.isnan(back).any(axis=1) & (back.any(axis=1) | ~matrix.any(axis=1))
        return np.nan_to_num(back), known

    def predicted(self, predictor: Predictor, rows: Array, parameters: Array) -> Array:
        """A predictor for new `rows` of its design, by row and draw of the `parameters`."""
        basis = predictor.basis
        matrix = basis.at(rows) @ self.maps[predictor]
        if (unknown := ~basis.shows(rows)).any():  # Another block may tell what this one cannot.
            centred = rows[unknown] - (basis.centre if basis.level is None else 0.0)
            matrix[unknown] = self._shown(centred @ self._matrix(predictor.sums))
        lost = unknown & ~matrix.any(axis=1)
        return np.where(lost[:, None], np.nan, matrix @ parameters.T)


class JointFit(JointBasis):
    """The maximum of the sum of the blocks' likelihoods."""

    def __init__(self, blocks: Sequence[Block], sampling: Sampling) -> None:
        self.blocks = blocks
        super().__init__([predictor for block in blocks for predictor in block.predictors])
        empty = self.basis.columns[:0]
        self.local = {b: np.vstack([empty, *(self.maps[p] for p in b.predictors)]) for b in blocks}
        self._last: tuple[Array, dict[Block, float]] = (np.array([np.nan]), {})
        self.maximum = maximise(self._likelihood, self._start(), unit=sampling.unit)
        self.spread = Spread(self.maximum.parameters, self.maximum.inverse)
        if sampling.clusters is not None:
            parts = [(b.rows, b.likelihood.scores, self.local[b]) for b in blocks]
            self.spread.make_robust(sampling, parts)

    def _likelihood(self, parameters: Array) -> tuple[float, Array, Array]:
        values, score, information = {}, 0 * parameters, np.zeros((len(parameters),) * 2)
        for block, local in self.local.items():
            values[block], slope, bend = block.likelihood(local @ parameters)
            score, information = score + slope @ local, information + local.T @ bend @ local
        self._last = parameters, values
        return sum(values.values()), score, information

    def _start(self) -> Array:
        """The best of the blocks' guesses, each brought as near as shared coefficients allow."""
        guesses = zip(*(block.starts for block in self.blocks), strict=True)
        starts = [np.concatenate(guess) @ np.vstack([*self.local.values()]) for guess in guesses]
        if len(starts) == 1:
            return np.asarray(starts[0])
        with np.errstate(all="ignore"):
            values = np.array([self._likelihood(start)[0] for start in starts])
        return np.asarray(starts[np.where(np.isfinite(values), values, -np.inf).argmax()])

    def own(self, block: Block) -> Array:
        """The block's parameters at the maximum."""
        return np.asarray(self.local[block] @ self.maximum.parameters)

    def log_likelihood(self, block: Block) -> float:
        """The block's part of the log-likelihood."""
        if not np.array_equal(self._last[0], self.maximum.parameters):
            with np.errstate(all="ignore"):
                self._likelihood(self.maximum.parameters)
        return float(self._last[1][block])

    def estimate(self, sums: Sequence[Sum]) -> Estimate:
        """Some sums of coefficients, with their covariance."""
        return mapped_back(self.maximum, *self.contrasts(sums), self.spread.covariance)

    def rests_on_few(self, sums: Sequence[Sum]) -> Array:
        """For some sums of coefficients, whether too few units bear on each for a sandwich."""
        if not self.spread.unseen.size:
            return np.zeros(len(sums), bool)
        return self.spread.rests_on_few(np.nan_to_num(self._shown(self._matrix(sums))))


def fit_blocks(blocks: Sequence[Block], sampling: Sampling) -> dict[Block, JointFit]:
    """Each block's fit, which it shares with those that it has coefficients in common with."""
    groups: list[tuple[set[Hashable], list[Block]]] = []
    for block in blocks:
        names = {name for p in block.predictors for parts in p.sums for name in parts}
        joined = [group for group in groups if not names.isdisjoint(group[0])]
        groups = [group for group in groups if names.isdisjoint(group[0])]
        members = [member for _, others in joined for member in others]
        groups.append((names.union(*(theirs for theirs, _ in joined)), [*members, block]))
    fits = [JointFit(members, sampling) for _, members in groups]
    return {block: fit for fit in fits for block in fit.blocks}


def drawn_together(spreads: Sequence[Spread], draws: int, random: Any) -> dict[Spread, Array]:
    """Parameters by draw; with no `draws`, the estimates as the one draw.

    Fits that have clusters in common, such as the same people in several origins, vary together.
    """
    if not draws:
        return {spread: spread.parameters[None] for spread in spreads}
    tied = [s for s in spreads if s.clusters is not None and np.isfinite(s.covariance).all()]
    found = {s: drawn(s.parameters, s.covariance, draws, random) for s in spreads if s not in tied}
    if tied:
        ends = np.cumsum([len(spread.parameters) for spread in tied])
        covariance = np.block([[_shared(one, other) for other in tied] for one in tied])
        values = drawn(np.concatenate([s.parameters for s in tied]), covariance, draws, random)
        found |= zip(tied, np.split(values, ends[:-1], axis=1), strict=True)
    return found


def _shared(one: Spread, other: Spread) -> Array:
    """The covariance of two sets of parameters, from the clusters that bear on both."""
    if one is other:
        return one.covariance
    assert one.clusters is not None
    assert other.clusters is not None
    at = np.searchsorted(other.clusters, one.clusters).clip(max=len(other.clusters) - 1)
    both = other.clusters[at] == one.clusters
    return np.asarray(one.influence[both].T @ other.influence[at[both]])
