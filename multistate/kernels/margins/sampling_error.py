"""The covariance of a Poisson fit with absorbed effects, and draws from it.

Neither needs the inverse of the information, which can be too large to hold.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from multistate.kernels.margins.absorption import Normal, Predictors, compact
from multistate.kernels.margins.contingency import Margin
from multistate.kernels.matrices.stacks import Array

BLOCK = 4_000_000  # Entries of the covariance that are worked on at once.
Units = Sequence[tuple[float, Margin]]


def renumbered(codes: Array) -> Margin:
    """The groups that occur in `codes`, by (cell)."""
    found, inverse = np.unique(codes, return_inverse=True)
    return Margin(inverse, len(found))


def clustered(groupings: Sequence[Margin]) -> Units:
    """Clusters by one or more groupings, each with its weight in the sandwich.

    Overlaps are taken off again, and G clusters count G / (G - 1) times.
    """
    units = []
    for order in range(1, len(groupings) + 1):
        for joint, *others in itertools.combinations(groupings, order):
            for other in others:
                joint = renumbered(joint.codes * other.size + other.codes)
            units.append((-((-1) ** order) * joint.size / max(joint.size - 1, 1), joint))
    return units


def leverages(predictors: Predictors, information: Normal, means: Array) -> Array:
    """The share of its own count in each cell's fit, by (cell)."""
    size, starts = predictors.size, predictors.starts
    found, step = np.zeros(len(means)), max(1, BLOCK // max(size, 1))
    for k, column in enumerate(predictors.columns):
        found += column * predictors.times(information.solve(np.eye(1, size, starts[-1] + k)[0]))
    for effect, start in zip(predictors.effects, starts, strict=False):
        for first in range(0, effect.size, step):
            count = min(step, effect.size - first)
            inverse = information.solve(np.eye(size, count, -start - first))  # (parameter, count)
            cells = np.flatnonzero((effect.codes >= first) & (effect.codes < first + count))
            own = effect.codes[cells] - first
            for other, at in zip(predictors.effects, starts, strict=False):
                found[cells] += inverse[at + other.codes[cells], own]
            for k, column in enumerate(predictors.columns):
                found[cells] += column[cells] * inverse[starts[-1] + k, own]
    return np.asarray(found * means)


def left_out(residuals: Array, leverage: Array, groups: Margin | None) -> Array:
    """About the residuals that cells would have if the fit had not seen them (HC3).

    The cells of one of `groups` have a fixed total, and share the leverage that this leaves.
    """
    if groups is not None:
        cells, shares = (np.bincount(groups.codes, x) - 1 for x in (None, leverage))
        leverage = (shares / np.maximum(cells, 1))[groups.codes]
    return np.asarray(np.where(leverage < 1 - 1e-9, residuals, 0) / np.maximum(1 - leverage, 1e-9))


@dataclass
class Sampling:
    """The error of a fit: a sandwich over independent `units`, or else the model's times `scale`.

    `means` and `residuals` are by (cell).
    """

    predictors: Predictors
    information: Normal
    means: Array
    residuals: Array
    scale: float = 1.0
    units: Units = ()

    def _product(self, groups: Margin) -> Callable[[Array], Array]:
        """Multiplies by the sum of squares of the groups' scores, held in its smallest form."""
        if groups.size == len(self.means):
            diagonal, cross, rest = self.predictors.gram(self.residuals**2)

            def by_cell(right: Array) -> Array:
                head, tail = np.split(right, [len(diagonal)])
                first = diagonal[:, None] * head + cross @ tail
                return np.vstack([first, cross.T @ head + rest @ tail])

            return by_cell
        scores = self.predictors.grouped(groups, self.residuals)
        if groups.size < self.predictors.size:
            scores = compact(scores)
            return lambda right: scores.T @ (scores @ right)
        squares = compact(scores.T @ scores)
        return lambda right: squares @ right

    @cached_property
    def _products(self) -> list[tuple[float, Callable[[Array], Array]]]:
        return [(weight, self._product(groups)) for weight, groups in self.units]

    def _meat(self, right: Array) -> Array:
        return np.asarray(sum(weight * times(right) for weight, times in self._products))

    def covariance(self, mapping: Any, wanted: Array) -> tuple[Array, Array]:
        """The variances of `mapping` @ parameters, and its covariance by (term, `wanted` term).

        `mapping` is (term, parameter), and may be sparse. A variance that the residuals cannot
        show, so that it comes out as 0 or less, is NaN.
        """
        count = mapping.shape[0]
        variances, matrix = np.empty(count), np.empty((count, np.count_nonzero(wanted)))
        step, done = max(1, BLOCK // max(self.predictors.size, count, 1)), 0
        for start in range(0, count, step):
            block = slice(start, start + step)
            sides = mapping[block].T
            sides = sides if isinstance(sides, np.ndarray) else sides.toarray()
            solved = self.information.solve(sides)
            plain = np.einsum("pt,pt->t", sides, solved)
            solved = self.information.solve(self._meat(solved)) if self.units else solved
            own = np.einsum("pt,pt->t", sides, solved) * self.scale
            variances[block] = np.where(plain > 0, np.where(own > 1e-12 * plain, own, np.nan), 0.0)
            columns = mapping @ solved[:, wanted[block]] * self.scale
            matrix[:, done : done + columns.shape[1]] = columns
            done += columns.shape[1]
        return variances, matrix

    def _root(self) -> Array:
        """A root of a covariance that need not be positive, less its negative part.

        That part is found relative to the model's covariance, so it depends on no spelling.
        """
        sizes, vectors = np.linalg.eigh(self.information.solve(np.eye(self.predictors.size)))
        kept = slice(len(sizes) - self.information.rank, None)
        plain = vectors[:, kept] * np.sqrt(sizes[kept].clip(min=0))
        sizes, vectors = np.linalg.eigh(plain.T @ self._meat(plain))
        return np.asarray(plain @ (vectors * np.sqrt(sizes.clip(min=0))))

    def draws(self, count: int, random: np.random.Generator) -> Iterator[Array]:
        """Normal errors of the parameters. Each solves the equations for a random score."""
        if len(self.units) > 1:
            root = self._root()
            yield from (root @ random.standard_normal(root.shape[1]) for _ in range(count))
            return
        spread = np.sqrt(self.scale * self.means)
        for _ in range(count):
            if self.units:
                ((weight, groups),) = self.units
                signs = random.standard_normal(groups.size) * np.sqrt(weight * self.scale)
                noise = self.residuals * signs[groups.codes]
            else:
                noise = spread * random.standard_normal(len(spread))
            yield self.information.solve(self.predictors.totals(noise))
