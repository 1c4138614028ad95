"""How much likelier it is that a row was made as the sum of others than that it is so by chance."""

import math

import numpy as np

from multistate.kernels.matrices.stacks import Array

MOST_CELLS = 48
LEAST_FITTING = 0.9
UNITS = 10.0 ** np.arange(3, -10, -1)
ROOT_TWO_PI = math.sqrt(2 * math.pi)


def rounding_unit(values: Array) -> float:
    """The largest power of ten, up to 1,000, of which the values are multiples; or else 0."""
    known = values[np.isfinite(values)]
    known = known[:: len(known) // 4096 + 1]
    for unit in UNITS:
        steps = known / unit
        whole = np.round(steps)
        if (np.abs(steps - whole) <= 1e-12 * np.abs(steps)).all():
            return float(unit)
    return 0.0


def _cell_units(rows: Array, least: float) -> Array:
    """The rounding of each cell of `rows` (row, cell): early years are often in thousands."""
    coarser = UNITS[max(least, 1) < UNITS]
    multiples = (rows[None] % coarser[:, None, None] == 0).all(axis=1)
    return np.asarray((multiples * coarser[:, None]).max(axis=0, initial=least))


def _novelty(rows: Array) -> Array:
    """How far each cell of `rows` (row, cell) is from a multiple of an earlier one.

    Populations change slowly, so a sum that fits in one year by chance nearly fits in the next.
    """
    lengths = np.linalg.norm(rows, axis=0)
    directions = rows / lengths
    cosines = np.abs(np.triu(directions.T @ directions, 1)).max(axis=0)
    return np.asarray(lengths * np.sqrt(np.maximum(1 - cosines**2, 0)))


def _simple_shares(cell: Array, slack: float) -> float:
    """The least denominator of which all are shares of the first, as 3 for 300, 100, 200."""
    denominators = np.arange(1, 201)
    shares = np.outer(denominators, cell / cell[0])
    off = np.abs(shares - np.round(shares)).max(axis=1)
    simple = off <= denominators * (slack / abs(cell[0]) + 1e-9)
    return float(denominators[simple.argmax()]) if simple.any() else math.inf


def sum_evidence(whole: Array, parts: Array, unit: float) -> float:
    """The log of the Bayes factor that `whole` (cell) is the sum of `parts` (part, cell).

    It is -inf if more than a few cells do not fit. Where a part is unknown, `whole` may exceed
    the rest. `unit` is the table's rounding.
    """
    unknown, count = np.isnan(parts), len(parts)
    parts = np.where(unknown, 0.0, parts)
    told = np.isfinite(whole) & ~unknown.all(axis=0) & ((whole != 0) | parts.any(axis=0))
    if not told.any():
        return -math.inf
    rows, partial = np.vstack([whole, parts])[:, told], np.asarray(unknown.any(axis=0))[told]
    gap, size = rows[0] - rows[1:].sum(axis=0), np.abs(rows).max(axis=0)
    step = np.maximum(unit, 1e-7 * size)
    rounded = np.sqrt((count + 1) / 12) * np.maximum(_cell_units(rows, unit), step)
    # The gap's standard deviation if the sum is exact, rounded, perturbed, or slightly revised.
    spreads = np.array([0 * step, rounded, 7 * rounded, rounded + 1e-4 * size])
    spreads = np.maximum(spreads, step / ROOT_TWO_PI)
    fits = np.abs(gap) <= 3.5 * spreads
    fits[0] = np.abs(gap) < step / 2
    judged = fits | ~(partial & (gap > 0))
    possible = fits.any(axis=1) & (fits.sum(axis=1) >= LEAST_FITTING * judged.sum(axis=1))
    if not possible.any():
        return -math.inf

    tried = np.flatnonzero(fits[possible].any(axis=0) | ~partial)
    tried = tried[:: len(tried) // MOST_CELLS + 1]
    tried = tried[np.argsort(-size[tried], kind="stable")]
    by_chance = _novelty(rows[:, tried])
    proportional = (by_chance[1:] <= np.sqrt((count + 1) / 3) * step[tried[1:]]).all()
    by_chance[0] = size[tried[0]] / count / ROOT_TWO_PI
    own = spreads[possible][:, tried]
    ratio = np.hypot(by_chance, own) / own * np.exp(-0.5 * np.minimum(gap[tried] / own, 30) ** 2)
    astray = np.where(partial[tried], 0.5, 0.02)
    factors = np.log(astray + (1 - astray) * ratio * fits[possible][:, tried]).sum(axis=1)
    evidence = float((factors + np.log([0.7, 0.2, 0.05, 0.05])[possible]).max())
    if proportional and (first := rows[:, tried[0]])[0]:
        # Made-up tables often share out one profile in such proportions as 1 : 2 : 3.
        return min(evidence, math.log(_simple_shares(first, unit * (len(tried) > 1))))
    return evidence
