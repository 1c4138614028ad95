"""The likelihood of a multinomial logit."""

from dataclasses import dataclass

import numpy as np

from multistate.kernels.matrices.stacks import Array


def log_shares(logits: Array) -> Array:
    """From logits by outcome and anything to log shares, with the reference put first."""
    logits = np.concatenate([np.zeros((1, *logits.shape[1:])), logits])
    logits -= logits.max(axis=0)
    return np.asarray(logits - np.log(np.exp(logits).sum(axis=0)))


@dataclass(frozen=True)
class Multinomial:
    """`outcome` is 0 for the reference. Parameters run by other outcome, then by column."""

    outcome: Array
    weight: Array
    columns: Array  # By case and column.
    others: int

    def _parts(self, parameters: Array) -> tuple[float, Array, Array]:
        """The log-likelihood; and the shares and residuals, by other outcome and case."""
        logs = log_shares(parameters.reshape(self.others, self.columns.shape[1]) @ self.columns.T)
        value = float(self.weight @ logs[self.outcome, np.arange(len(self.outcome))])
        shares = np.exp(logs[1:])
        return value, shares, (self.outcome == np.arange(1, self.others + 1)[:, None]) - shares

    def _spread(self, values: Array) -> Array:
        """From (other outcome, case) to (case, parameter)."""
        return (values.T[:, :, None] * self.columns[:, None]).reshape(len(self.outcome), -1)

    def __call__(self, parameters: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, the score and the information."""
        value, shares, residuals = self._parts(parameters)
        spread, size = self._spread(shares * np.sqrt(self.weight)), self.columns.shape[1]
        information = -(spread.T @ spread)
        for k, share in enumerate(shares):
            own = slice(k * size, (k + 1) * size)
            information[own, own] += self.columns.T * (self.weight * share) @ self.columns
        return value, (residuals * self.weight @ self.columns).ravel(), information

    def scores(self, parameters: Array) -> Array:
        """By case and parameter, without the weights."""
        return self._spread(self._parts(parameters)[2])
