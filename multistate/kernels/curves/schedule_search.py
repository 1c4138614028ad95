"""Fit Rogers-Castro curves with no starting values.

Terms join one at a time. For each, a grid of shapes is screened by linear least squares against
what the present fit leaves over; the best of each part of the grid starts a search, and the
searches race, the slower dropping out.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from multistate.kernels.curves.optimiser import (
    Profiles,
    at_optimum,
    basis,
    curve,
    levels_of,
    minimise,
    normal_equations,
)
from multistate.kernels.curves.rogers_castro import (
    CHILDHOOD,
    CONSTANT,
    LABOUR,
    OLD_AGE,
    RETIREMENT,
    STUDENT,
    Term,
    parameter_names,
)
from multistate.kernels.matrices.stacks import Array, diagonal

Values = dict[str, Array]
Limits = Mapping[str, tuple[Array | float, Array | float]]


def _peaks(alphas: Sequence[float], mus: Array, lambdas: Sequence[float]) -> Array:
    return np.array(list(itertools.product(alphas, mus, lambdas)))


_SHARP = ((0.1, 0.3, 0.9), (0.3, 0.7, 1.8))
# For each term, the parts of its grid of shapes.
GRIDS = {
    CHILDHOOD: [np.array([[0.1]])],
    LABOUR: [
        _peaks((0.05, 0.1, 0.2), np.arange(13, 32, 2), (0.35, 0.7, 1.4)),
        _peaks((0.04, 0.1, 0.2), np.arange(12, 40, 3), (0.1, 0.2)),
    ],
    RETIREMENT: [
        _peaks(_SHARP[0], np.arange(45, 57, 2), _SHARP[1]),
        _peaks(_SHARP[0], np.arange(57, 70, 1.5), _SHARP[1]),
        _peaks(_SHARP[0], np.arange(70, 86, 2), _SHARP[1]),
        _peaks((0.03, 0.1, 0.25, 0.6), np.arange(45, 86, 4), (0.04, 0.08, 0.15)),
        _peaks((0.0, 0.04), np.arange(45, 86, 5), (0.1, 0.3, 1.5)),
    ],
    OLD_AGE: [np.array([[0.01], [0.03]]), np.array([[0.06], [0.1], [0.15], [0.25]])],
    STUDENT: [
        _peaks((0.4, 1.0, 2.0), np.arange(15, 20, 0.5), (1.0, 3.0)),
        _peaks((0.4, 1.0, 2.0), np.arange(20, 25.1, 1), (0.5, 1.0, 3.0)),
    ],
}
# Steps of each heat of a race, and how many searches go on from it.
HEATS = ((8, 3), (10, 2), (15, 1))
WIDE_HEATS = ((20, 6), (20, 3), (30, 1))
SCATTERED = 12
FEW_MOVES = 300
VANISHED = 1e-6  # Of the curve. Whether so small a term ends at exactly 0 is down to round-off.


def _pack(terms: Sequence[Term], values: Mapping[str, Array | float], count: int) -> Array:
    return np.column_stack(
        [np.broadcast_to(values[name], count) for name in parameter_names(terms)]
    ).astype(float)


def packed_bounds(terms: Sequence[Term], limits: Limits, count: int) -> tuple[Array, Array]:
    """The lower and upper limits, by problem and parameter."""
    lower, upper = (
        _pack(terms, {name: pair[k] for name, pair in limits.items()}, count) for k in (0, 1)
    )
    return lower, upper


def _screen(
    terms: Sequence[Term], values: Values, new: Term, limits: Limits, profiles: Profiles
) -> list[Values]:
    """Starts with one more term: from each part of its grid, the shape that promises most."""
    count = len(profiles.rates)
    parameters = _pack(terms, values, count)
    rows = basis(terms, parameters, profiles)
    fitted = curve(terms, parameters, rows)
    weights = profiles.weights(np.maximum(fitted, 0.3 * profiles.rates))
    weighted = rows * weights[:, None]
    gram = weighted @ rows.swapaxes(1, 2)
    diagonal(gram)[...] *= 1 + 1e-6
    diagonal(gram)[...] += 1e-100
    projector = np.linalg.solve(np.linalg.cholesky(gram), weighted)
    residual = profiles.rates - fitted
    explained = (projector @ residual[..., None]).swapaxes(1, 2)
    left = weights * residual - (explained @ projector)[:, 0]
    starts = []
    for grid in GRIDS[new]:
        grid = np.clip(grid, *np.array([limits[name] for name in new.shape]).T)
        shapes = basis([new], np.column_stack([np.ones(len(grid)), grid]), profiles)[:, 0]
        shared = (projector.reshape(-1, shapes.shape[1]) @ shapes.T).reshape(count, -1, len(grid))
        size = weights @ shapes.T**2
        spare = np.maximum(size - np.einsum("bpk,bpk->bk", shared, shared), 1e-4 * size + 1e-100)
        chosen = grid[((left @ shapes.T) / np.sqrt(spare)).argmax(axis=1)]
        starts.append(
            values | {new.level: np.zeros(count)} | dict(zip(new.shape, chosen.T, strict=True))
        )
    return starts


def _race(
    terms: Sequence[Term],
    starts: list[Values],
    limits: Limits,
    profiles: Profiles,
    heats: Sequence[tuple[int, int]],
) -> Values:
    count = len(profiles.rates)
    runners = np.stack([_pack(terms, start, count) for start in starts], axis=1)
    lower, upper = packed_bounds(terms, limits, count)
    for steps, places in heats:
        owner = np.repeat(np.arange(count), runners.shape[1])
        found, deviance = minimise(
            terms,
            runners.reshape(len(owner), -1),
            (lower[owner], upper[owner]),
            profiles.take(owner),
            most=steps,
            tolerance=1e-5,
        )
        order = deviance.reshape(count, -1).argsort(axis=1, kind="stable")[:, :places, None]
        runners = np.take_along_axis(found.reshape(runners.shape), order, axis=1)
        if runners.shape[1] == 1:
            break
    return dict(zip(parameter_names(terms), runners[:, 0].T, strict=True))


def _scattered(terms: Sequence[Term], values: Values, limits: Limits) -> list[Values]:
    """Starts spread over all the shapes at once, the same for every profile."""
    names = [name for term in terms for name in term.shape]
    random = np.random.default_rng(0)
    strata = [(random.permutation(SCATTERED) + 0.5) / SCATTERED for _ in names]
    starts = []
    for shares in zip(*strata, strict=True):
        start = dict(values)
        for name, share in zip(names, shares, strict=True):
            lower, upper = limits[name][0], np.minimum(limits[name][1], 100.0)
            spread = share if name.startswith("mu") else 10 ** (-1.6 * share)
            start[name] = np.asarray(lower + (upper - lower) * spread)
        starts.append(start)
    return starts


def _second_look(
    terms: Sequence[Term], values: Values, limits: Limits, profiles: Profiles
) -> Values:
    """Search more widely where the curve misses by more than chance, or ages or moves are few.

    Only there do rival optima abound.
    """
    found = _pack(terms, values, len(profiles.rates))
    deviance = profiles.deviance(curve(terms, found, basis(terms, found, profiles)))
    df = (profiles.exposure > 0).sum(axis=1) - found.shape[1]
    few = (profiles.rates * profiles.exposure).sum(axis=1) < FEW_MOVES
    doubt = (deviance > 1.5 * df) | (df < 20) | few | (profiles.likelihood == "squares")
    if (problems := np.flatnonzero(doubt)).size:
        own, some = profiles.take(problems), {name: v[problems] for name, v in values.items()}
        near = {
            name: (lower, upper[problems] if isinstance(upper, np.ndarray) else upper)
            for name, (lower, upper) in limits.items()
        }
        rest = [term for term in terms if term != LABOUR]
        starts = [some, *_screen(rest, some, LABOUR, near, own), *_scattered(terms, some, near)]
        found[problems] = _pack(terms, _race(terms, starts, near, own, WIDE_HEATS), len(problems))
    return dict(zip(parameter_names(terms), found.T, strict=True))


def _finish(
    terms: Sequence[Term], values: Values, limits: Limits, profiles: Profiles
) -> tuple[Array, Array, Array]:
    """Go on to the optimum, with a fresh start for any search that stops short of it."""
    count = len(profiles.rates)
    found, (lower, upper) = _pack(terms, values, count), packed_bounds(terms, limits, count)
    deviance, converged = np.empty(count), np.zeros(count, dtype=bool)
    for most, tolerance in ((100, 1e-7), (400, 1e-9)):
        if (left := np.flatnonzero(~converged)).size:
            own, bounds = profiles.take(left), (lower[left], upper[left])
            found[left], deviance[left] = minimise(
                terms, found[left], bounds, own, most=most, tolerance=tolerance
            )
            converged[left] = at_optimum(terms, found[left], bounds, own)
    return found, deviance, converged


def search(
    families: Sequence[Sequence[Term]], limits: Limits, profiles: Profiles
) -> list[tuple[Array, Array, Array]]:
    """For each list of terms: the best parameters, their deviance, and whether they converged."""
    count = len(profiles.rates)
    typical = np.average(profiles.rates, axis=1, weights=profiles.exposure)
    known: dict[frozenset[Term], Values] = {
        frozenset([CONSTANT, CHILDHOOD]): {
            "c": typical,
            "a1": 0 * typical,
            "alpha1": np.full(count, 0.1),
        }
    }

    def best(terms: Sequence[Term]) -> Values:
        if frozenset(terms) not in known:
            optional = [term for term in terms if term not in (CONSTANT, CHILDHOOD, LABOUR)]
            starts = []
            for new in optional or [LABOUR]:
                rest = [term for term in terms if term != new]
                starts += _screen(rest, best(rest), new, limits, profiles)
            known[frozenset(terms)] = _race(terms, starts, limits, profiles, HEATS)
        return known[frozenset(terms)]

    return [
        _finish(terms, _second_look(terms, best(terms), limits, profiles), limits, profiles)
        for terms in families
    ]


def _without_vanished(
    terms: Sequence[Term], parameters: Array, rows: Array, profiles: Profiles
) -> Array:
    """`parameters`, with a level of 0 for each term that is too small for the search to see."""
    parts = parameters[:, : len(terms), None] * rows[:, : len(terms)]  # Problem, term, group.
    fitted = parts.sum(axis=1)
    weights = profiles.weights(fitted)
    sizes, whole = np.einsum("btn,bn->bt", parts**2, weights), (weights * fitted**2).sum(axis=1)
    cleared = parameters.copy()
    cleared[:, : len(terms)][sizes <= VANISHED**2 * whole[:, None]] = 0.0
    return cleared


def uncertainty(
    terms: Sequence[Term], parameters: Array, limits: Limits, profiles: Profiles
) -> Values:
    """The fitted rates, dispersion, covariance, and the flags `on_bound` and `identified`."""
    lower, upper = packed_bounds(terms, limits, len(parameters))
    rows = basis(terms, parameters, profiles)
    fitted = curve(terms, parameters, rows)
    parameters = _without_vanished(terms, parameters, rows, profiles)
    levels = levels_of(terms, parameters)
    information, _ = normal_equations(rows * levels[..., None], fitted, profiles)
    df = (profiles.exposure > 0).sum(axis=1) - (lower < upper).sum(axis=1)
    pearson = (profiles.weights(fitted) * (profiles.rates - fitted) ** 2).sum(axis=1)
    dispersion = pearson / np.where(df > 0, df, np.nan)

    estimated = lower < upper
    on_bound = estimated & ((parameters <= lower) | (parameters >= upper))
    free = estimated & ~on_bound & (diagonal(information) > 1e-100)
    scale = free / np.sqrt(diagonal(information) + 1e-100)
    correlation = information * scale[:, None] * scale[..., None]
    diagonal(correlation)[...] = 1.0
    sizes, vectors = np.linalg.eigh(correlation)
    root = vectors * scale[..., None] / np.sqrt(np.maximum(sizes, 1e-15))[:, None]
    inflation = dispersion if profiles.likelihood == "squares" else np.fmax(dispersion, 1.0)
    covariance = root @ root.swapaxes(1, 2) * inflation[:, None, None]
    covariance[~(free[:, None] & free[..., None])] = np.nan
    errors = np.sqrt(diagonal(covariance))
    vague = estimated & ~on_bound & ~(errors < upper - lower)
    absent = estimated & (levels == 0)
    return {
        "fitted": fitted,
        "df": df,
        "dispersion": dispersion,
        "inflation": inflation,
        "errors": errors,
        "covariance": covariance,
        "on_bound": on_bound.any(axis=1),
        "identified": (sizes[:, 0] > 1e-12) & ~(vague | absent).any(axis=1) & (df >= 0),
    }
