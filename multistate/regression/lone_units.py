"""Find what rests on a single person or cluster, whose error a sandwich cannot show.

The fit passes through such a unit, so its residual is 0 however little the data say.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from multistate.kernels.matrices.stacks import Array

STEP = 1e-6


@dataclass(frozen=True)
class Part:
    """Rows of a likelihood. `local` maps the fit's parameters to those that `scores` takes."""

    scores: Callable[[Array], Array]  # By row and local parameter, without the weights.
    local: Array
    cluster: Array  # By row, as are the next two.
    weight: Array
    inflation: Array  # The model's variance of a weighted score, over its information.


def _slopes(part: Part, parameters: Array, axes: Array) -> Iterator[tuple[int, Array]]:
    """For each of the `axes`, the rows' information along it, by row and local parameter."""
    own, base = part.local @ parameters, None
    for k, axis in enumerate((part.local @ axes).T):
        if (length := np.linalg.norm(axis)) > 0:
            base = part.scores(own) if base is None else base
            change = base - part.scores(own + STEP / length * axis)
            yield k, np.nan_to_num(change * (part.weight * length / STEP)[:, None])


def _leverage(parts: list[Part], parameters: Array, axes: Array, clusters: int) -> Array:
    """Each cluster's share of the information, summed over the `axes`."""
    shares = np.zeros(clusters)
    for part in parts:
        for k, rows in _slopes(part, parameters, axes):
            shares += np.bincount(part.cluster, rows @ (part.local @ axes[:, k]), clusters)
    return shares


def _information(
    parts: list[Part], parameters: Array, axes: Array, clusters: Array
) -> tuple[Array, Array]:
    """By cluster and two axes, its information; and by two axes, the model's variance of all."""
    size = axes.shape[1]
    own, variance = np.zeros((len(clusters), size, size)), np.zeros((size, size))
    for part in parts:
        chosen = np.flatnonzero(np.isin(part.cluster, clusters))
        member, turned = part.cluster[chosen] == clusters[:, None], part.local @ axes
        for k, rows in _slopes(part, parameters, axes):
            own[:, k] += member @ rows[chosen] @ turned
            variance[k] += part.inflation @ rows @ turned
    return (own + own.swapaxes(1, 2)) / 2, variance


def unseen_errors(
    parts: list[Part], parameters: Array, inverse: Array, influence: Array, people: Array
) -> Array:
    """What a sandwich lacks, as a root of a covariance by parameter and direction.

    A direction counts if one unit holds a large share of its information, and the sandwich there
    is below the model's variance times that share squared. It is then raised to the model's.
    `influence` is by cluster and parameter, and `people` are the units in each cluster.
    """
    found = np.empty((len(parameters), 0))
    if not len(parameters) or not np.isfinite(influence).all():
        return found
    sizes, vectors = np.linalg.eigh(inverse)
    firm = sizes > 1e-13 * sizes.max()
    # Along these axes the information is 1.
    axes = vectors[:, firm] * np.sqrt(sizes[firm])
    scores = influence @ (vectors[:, firm] / np.sqrt(sizes[firm]))
    seen = scores.T @ scores
    ratios, turns = np.linalg.eigh(seen)
    low = ratios < 0.5 * np.mean([part.inflation.mean() for part in parts])
    large = np.clip(3 / people.sum(), 0.15, 0.9)  # Among few clusters, each has a large share.
    leverage = _leverage(parts, parameters, axes @ turns[:, low], len(people))
    if not len(suspects := np.flatnonzero(leverage > large / 2)):
        return found
    information, variance = _information(parts, parameters, axes, suspects)
    shares, directions = np.linalg.eigh(information)
    for unit, k in sorted(np.argwhere(shares > large).tolist(), key=lambda at: -shares[tuple(at)]):
        direction, each = directions[unit, :, k], min(shares[unit, k], 1) / people[suspects[unit]]
        shown, expected = direction @ seen @ direction, direction @ variance @ direction
        if shown < expected * (0.99 * each**2 if each > large else 1e-6):
            lacking = direction * np.sqrt(expected - shown)
            seen = seen + np.outer(lacking, lacking)
            found = np.column_stack([found, axes @ lacking])
    return found
