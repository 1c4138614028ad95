"""Many age profiles at once as a standard times exp(linear spline), with the slopes penalised.

An age touches two neighbouring knots and so does the penalty. Every system is thus tridiagonal,
and is solved for all the profiles side by side.
"""

from dataclasses import dataclass, replace

import numpy as np

from multistate.kernels.matrices.stacks import Array

KNOT_SPACING = 2.0
PENALTIES = 10 ** np.arange(8, -1.1, -0.5)  # From the stiffest, whose fit starts the next.
MOST_STEPS, LONGEST_STEP = 100, 2.0


@dataclass(frozen=True)
class Spline:
    """The ages of the `knots`, and the `basis` by age group and knot."""

    knots: Array
    basis: Array

    @classmethod
    def over(cls, middles: Array) -> "Spline":
        """Knots at the groups' middles, thinned to `KNOT_SPACING`."""
        knots = [middles[0]]
        for age in middles[1:]:
            if age - knots[-1] >= KNOT_SPACING - 1e-6 or age == middles[-1]:
                knots.append(age)
        hats = [np.interp(middles, knots, unit) for unit in np.eye(len(knots))]
        return cls(np.array(knots), np.column_stack(hats))

    def roughness(self, coefficients: Array) -> Array:
        """The integral of the squared slope."""
        return np.asarray(np.diff(coefficients) ** 2 @ (1 / np.diff(self.knots)))

    def pull(self, coefficients: Array) -> Array:
        """Half the gradient of `roughness`, along the last axis."""
        return -np.diff(np.diff(coefficients) / np.diff(self.knots), prepend=0, append=0)


class Tridiagonal:
    """Positive definite matrices, from diagonals by problem and knot, factored as L D L'."""

    def __init__(self, main: Array, beside: Array) -> None:
        self.pivots, self.ratios = main.T.copy(), beside.T.copy()  # Knot, problem.
        for k, entry in enumerate(beside.T):
            self.ratios[k] /= self.pivots[k]
            self.pivots[k + 1] -= self.ratios[k] * entry
        np.maximum(self.pivots, 1e-300, out=self.pivots)

    def solve(self, right: Array) -> Array:
        """For `right` by problem and knot, with any axes before those."""
        x = np.moveaxis(right, -1, 0).copy()
        for k, ratio in enumerate(self.ratios):
            x[k + 1] -= ratio * x[k]
        x[-1] /= self.pivots[-1]
        for k in range(len(self.ratios) - 1, -1, -1):
            x[k] = x[k] / self.pivots[k] - self.ratios[k] * x[k + 1]
        return np.moveaxis(x, 0, -1)

    def inverse(self) -> Array:
        """By problem, knot and knot."""
        size, count = self.pivots.shape
        units = np.broadcast_to(np.eye(size)[:, None], (size, count, size))
        return self.solve(units).swapaxes(0, 1)


@dataclass(frozen=True)
class Counts:
    """By problem and age group; the exposure is 0 where left out. `offset` is ln(standard)."""

    moves: Array
    exposure: Array
    offset: Array
    spline: Spline
    binomial: bool

    def take(self, problems: Array) -> "Counts":
        """Some of the problems."""
        return replace(
            self,
            moves=self.moves[problems],
            exposure=self.exposure[problems],
            offset=self.offset[problems],
        )

    def rates(self, coefficients: Array) -> Array:
        """The rates; for the binomial likelihood the curve is their odds."""
        curve = np.exp(np.clip(self.offset + coefficients @ self.spline.basis.T, -200, 200))
        return np.asarray(curve / (1 + curve) if self.binomial else curve)

    def deviance(self, rates: Array) -> Array:
        """By problem."""
        seen, mean = self.moves, self.exposure * rates
        terms = seen * np.log((seen + 1e-200) / (mean + 1e-200))
        if self.binomial:
            rest = self.exposure - seen
            terms += rest * np.log((rest + 1e-200) / (self.exposure - mean + 1e-200))
        else:
            terms += mean - seen
        return np.asarray(2 * terms.sum(axis=1))

    def variance(self, rates: Array) -> Array:
        """Of each count."""
        return np.asarray(self.exposure * (rates * (1 - rates) if self.binomial else rates))

    def scaled(self) -> Array:
        """The coefficients of the standard itself, at about the observed level."""
        level = self.moves.sum(axis=1) / (self.exposure * np.exp(self.offset)).sum(axis=1)
        return np.repeat(np.log(level)[:, None], len(self.spline.knots), axis=1)

    def objective(self, coefficients: Array, penalty: Array) -> Array:
        """The penalised deviance."""
        rough = self.spline.roughness(coefficients)
        return np.asarray(self.deviance(self.rates(coefficients)) + penalty * rough)

    def equations(self, coefficients: Array, penalty: Array) -> tuple[Tridiagonal, Array]:
        """The penalised information and score."""
        basis, rates = self.spline.basis, self.rates(coefficients)
        weights, ties = self.variance(rates), penalty[:, None] / np.diff(self.spline.knots)
        main = weights @ basis**2
        main[:, 1:] += ties
        main[:, :-1] += ties
        score = (self.moves - self.exposure * rates) @ basis
        score -= penalty[:, None] * self.spline.pull(coefficients)
        return Tridiagonal(main, weights @ (basis[:, 1:] * basis[:, :-1]) - ties), score


def newton(counts: Counts, penalty: Array, start: Array, tolerance: float) -> tuple[Array, Array]:
    """The coefficients, and whether the score promises a fall of less than `tolerance`."""
    best, lowest = start.copy(), counts.objective(start, penalty)
    round_off = 1e-13 * counts.moves.sum(axis=1)
    going, share = np.arange(len(best)), np.ones(len(best))
    for _ in range(MOST_STEPS):
        own = counts.take(going)
        information, score = own.equations(best[going], penalty[going])
        step = information.solve(score)
        arrived = (step * score).sum(axis=1) < tolerance + round_off[going]
        step *= (share[going] / np.maximum(np.abs(step).max(axis=1) / LONGEST_STEP, 1))[:, None]
        value = own.objective(best[going] + step, penalty[going])
        better = (value <= lowest[going] + round_off[going]) | arrived
        best[going[better]] += step[better]
        lowest[going[better]] = value[better]
        share[going] = np.where(better, 1.0, share[going] / 4)
        if not (going := going[~arrived]).size:
            break
    return best, ~np.isin(np.arange(len(best)), going)


def evidence(counts: Counts) -> tuple[Array, Array]:
    """By problem and each of `PENALTIES`: the penalised deviance, and the price of flexibility.

    Their sum is -2 ln(marginal likelihood) by Laplace's approximation, but for a constant.
    """
    misfit, price = np.empty((2, len(counts.moves), len(PENALTIES)))
    coefficients = counts.scaled()
    for k, value in enumerate(PENALTIES):
        penalty = np.full(len(coefficients), value)
        coefficients, _ = newton(counts, penalty, coefficients, 0.05)
        pivots = counts.equations(coefficients, penalty)[0].pivots
        misfit[:, k] = counts.objective(coefficients, penalty)
        price[:, k] = np.log(pivots).sum(axis=0) - (len(pivots) - 1) * np.log(value)
    return misfit, price
