"""Controlled rounding (Cox and Ernst 1982): cells and sums each go to a neighbouring integer."""

from itertools import combinations

import numpy as np

from multistate.kernels.matrices.stacks import Array

SUM_WEIGHT = 16.0  # How much more an error counts in a sum than in a cell.
PASSES = 3


def _bordered(tables: Array) -> Array:
    """(..., row, column), with a further row and column that bring every sum to 0."""
    for axis in (-1, -2):
        tables = np.concatenate([tables, -tables.sum(axis, keepdims=True)], axis)
    return tables


def _cheapest_ups(fractions: Array, costs: Array) -> Array:
    """1 in the cells to round up, so that each row and column of `fractions` keeps its sum.

    This is a transportation problem, so the simplex method ends on whole numbers.
    """
    from scipy.optimize import linprog
    from scipy.sparse import csc_array

    ups = np.zeros(fractions.shape)
    rows, columns = np.nonzero(fractions)
    if not len(rows):
        return ups
    lines = np.concatenate([rows, len(fractions) + columns])
    sums = np.rint(np.concatenate([fractions.sum(axis=1), fractions.sum(axis=0)]))
    entries = np.ones(len(lines)), (lines, np.tile(np.arange(len(rows)), 2))
    solved = linprog(  # type: ignore[call-overload]  # The stubs omit sparse matrices.
        costs[rows, columns],
        A_eq=csc_array(entries, shape=(len(sums), len(rows))),
        b_eq=sums,
        bounds=(0, 1),
        method="highs-ds",
        options={"presolve": False},
    )
    if solved.x is None:
        raise ArithmeticError(f"The table could not be rounded: {solved.message}")
    ups[rows, columns] = np.rint(solved.x)
    return ups


def _round_stack(tables: Array) -> Array:
    """(*further, row, column). Each slice in turn makes up for the errors of the others."""
    exact = _bordered(tables)
    border = np.ones(exact.shape[-2:], dtype=bool)
    border[:-1, :-1] = False
    # A fitted table meets its whole-number margins only to a tolerance.
    noise = np.where(border, np.clip(1e-9 * np.abs(exact), 1e-6, 1e-3), 1e-9)
    exact = np.where(np.abs(exact - np.rint(exact)) <= noise, np.rint(exact), exact)
    floors = np.floor(exact)
    fractions, errors = exact - floors, np.zeros(exact.shape)
    weights = np.where(border, SUM_WEIGHT, 1.0)
    weights[-1, -1] = SUM_WEIGHT**2

    further = range(tables.ndim - 2)
    summed = [axes for size in further for axes in combinations(further, size + 1)]
    sum_errors = {axes: errors.sum(axes) for axes in summed}
    for _ in range(PASSES if summed else 1):
        before = errors.copy()
        for at in np.ndindex(tables.shape[:-2]):
            places = {axes: tuple(at[k] for k in further if k not in axes) for axes in summed}
            # What rounding up adds to the squared errors, against rounding down.
            own = 1 - 2 * fractions[at]
            costs = own.copy()
            for axes, place in places.items():
                costs += SUM_WEIGHT * (own + 2 * (sum_errors[axes][place] - errors[at]))
            error = _cheapest_ups(fractions[at], weights * costs) - fractions[at]
            for axes, place in places.items():
                sum_errors[axes][place] += error - errors[at]
            errors[at] = error
        if np.array_equal(before, errors):
            break
    return np.rint(exact + errors)[..., :-1, :-1] + 0.0  # No negative zeros.


def round_controlled(tables: Array, further: int) -> Array:
    """Round (*problems, *further, row, column). NaN stays, and counts in no sum."""
    rounded = np.empty(tables.shape)
    for at in np.ndindex(tables.shape[: tables.ndim - 2 - further]):
        rounded[at] = _round_stack(np.nan_to_num(tables[at].astype(float)))
    return np.where(np.isnan(tables), np.nan, rounded)
