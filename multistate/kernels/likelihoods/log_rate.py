"""The likelihood of rates that are constant within age groups, times exp(covariate effects)."""

import numpy as np

from multistate.kernels.likelihoods.risk_sets import group_of
from multistate.kernels.matrices.stacks import Array


class LogRate:
    """For episodes from `ages[0]` on, with `columns` by episode and effect.

    The parameters are the log rates of the `live` groups, those with moves, and then the effects.
    A move at the very start of a group in which no one spends any time is `early`: it counts in
    the group before.
    """

    def __init__(
        self, start: Array, stop: Array, moved: Array, weight: Array, columns: Array, ages: Array
    ) -> None:
        from scipy.sparse import csr_array

        first, last = group_of(start, ages), group_of(stop, ages)
        spans = last - first + 1
        ends = np.append(0, spans.cumsum())
        episode = np.repeat(np.arange(len(start)), spans)
        group = np.arange(ends[-1]) - (ends[:-1] - first)[episode]
        upper = np.append(ages[1:], np.inf)[group]
        years = np.minimum(stop[episode], upper) - np.maximum(start[episode], ages[group])
        self.exposed = np.bincount(group, years, len(ages)) > 0
        self.early = moved & ~self.exposed[last] & (last > first)
        last = last - self.early
        self.movers = np.flatnonzero(moved & self.exposed[last])
        moves = np.bincount(last[self.movers], weight[self.movers], len(ages))
        self.live = np.flatnonzero(moves)
        self.moves, self.level = moves[self.live], np.searchsorted(self.live, last[self.movers])
        # By episode and live group.
        self.years = csr_array((years, group, ends), (len(start), len(ages)))[:, self.live]
        self.weight, self.columns = weight, columns
        self.observed = np.append(self.moves, weight[self.movers] @ columns[self.movers])

    def levels(self, effects: Array) -> tuple[Array, Array]:
        """For given effects, the best log rates; and the columns' means by live group."""
        risk = self.weight * np.exp(self.columns @ effects)
        years = self.years.T @ risk
        means = self.years.T @ (risk[:, None] * self.columns) / years[:, None]
        return np.log(self.moves / years), means

    def _parts(self, parameters: Array) -> tuple[Array, Array]:
        levels, effects = np.split(parameters, [len(self.live)])
        return np.exp(levels), np.exp(self.columns @ effects)

    def __call__(self, parameters: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, the score and the information."""
        rates, risk = self._parts(parameters)
        risk = risk * self.weight
        by_group, by_episode = rates * (self.years.T @ risk), risk * (self.years @ rates)
        mixed = rates[:, None] * (self.years.T @ (risk[:, None] * self.columns))
        information = np.block(
            [[np.diag(by_group), mixed], [mixed.T, self.columns.T * by_episode @ self.columns]]
        )
        score = self.observed - np.append(by_group, by_episode @ self.columns)
        return self.observed @ parameters - by_group.sum(), score, information

    def scores(self, parameters: Array) -> Array:
        """By episode and parameter, without the weights."""
        rates, risk = self._parts(parameters)
        residuals = self.years.toarray() * rates * -risk[:, None]
        residuals[self.movers, self.level] += 1
        return np.hstack([residuals, residuals.sum(axis=1, keepdims=True) * self.columns])
