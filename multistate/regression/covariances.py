"""The kinds of error: from the model, robust, clustered or quasi-Poisson."""

from collections.abc import Hashable

import numpy as np

from multistate.errors import AssumptionWarning, MultistateError, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.checks import choice, report_unused

ERRORS = ("model", "robust", "clustered", "quasi-poisson")
WEIGHTS = ("frequency", "survey")
FEW_CLUSTERS = 20


def kind_of_errors(
    errors: str | None,
    cluster: Hashable | None = None,
    weights: str | None = None,
    offered: tuple[str, ...] = ERRORS[:3],
) -> str:
    """The kind asked for. By default "model", or "clustered" with a `cluster` or survey weights."""
    if weights is not None:
        choice(weights, WEIGHTS, "weights")
    if errors is None:
        return "model" if cluster is None and weights != "survey" else "clustered"
    choice(errors, offered, "errors")
    if cluster is not None and errors != "clustered":
        report_unused("cluster", f"`errors` is {errors!r}, not 'clustered'")
    if weights == "survey" and errors not in ("robust", "clustered"):
        raise MultistateError(
            f"Errors of the kind {errors!r} would count survey weights as people. Set `errors` "
            "to 'clustered' or 'robust'."
        )
    return errors


def warn_unless_frequencies(weight: Array) -> None:
    """For weights whose kind was not stated: warn if they cannot be numbers of people."""
    if (np.abs(weight - np.round(weight)) > 1e-6 * weight).any():
        problem = "are not whole numbers"
    elif len(weight) >= 30 and np.median(weight) >= 20 and np.ptp(weight) > 0:
        problem = f"have a median of {np.median(weight):g}"
    else:
        return
    warn(
        f"The weights {problem}, but the errors take them for numbers of people observed. Set "
        "`weights` to 'survey' if they are sampling weights, or else to 'frequency'.",
        AssumptionWarning,
    )


def check_clusters(count: int) -> None:
    """Refuse one cluster, whose errors would be 0, and warn of few."""
    if count < 2:
        raise MultistateError("Clustered errors need several clusters. Choose another `cluster`.")
    if count < FEW_CLUSTERS:
        warn(
            f"With only {count} clusters, clustered errors tend to be too small. Choose a finer "
            "`cluster` if its units are independent.",
            AssumptionWarning,
        )


def influence(
    inverse: Array, scores: Array, weight: Array | float = 1.0, clusters: Array | None = None
) -> Array:
    """How far each row, or each cluster, moves the parameters: by row or cluster and parameter.

    `scores`, by row and parameter, are unweighted, and `clusters` are codes from 0. `weight` is the
    survey weight; or the root of a frequency, if the row's copies are independent.
    """
    rows = scores * np.reshape(weight, (-1, 1))
    if clusters is not None:
        from scipy.sparse import csr_array

        rows = csr_array((np.ones(len(rows)), (clusters, np.arange(len(rows))))) @ rows
    return np.asarray(rows @ inverse)


def sandwich(
    inverse: Array, scores: Array, weight: Array | float = 1.0, clusters: Array | None = None
) -> Array:
    """The robust or clustered covariance, with no correction for small samples (HC0)."""
    moves = influence(inverse, scores, weight, clusters)
    return np.asarray(moves.T @ moves)


def dispersion(counts: Array, fitted: Array, df: int) -> float:
    """Pearson's statistic over its degrees of freedom: the quasi-Poisson factor on a covariance."""
    seen = fitted > 0
    return float(((counts - fitted)[seen] ** 2 / fitted[seen]).sum() / df) if df > 0 else np.nan
