"""Balance two tables of people by birthplace and residence, and find the moves between them.

Axes: k birthplace, i state or origin, j destination. The first birthplaces are the states, in
their order; any others lie outside the system. Leading axes are independent problems.
"""

import numpy as np

from multistate.kernels.margins.contingency import Margin
from multistate.kernels.margins.scaling import scale_to_margins
from multistate.kernels.matrices.stacks import Array, diagonal


def share(part: Array, whole: Array) -> Array:
    """`part / whole`, and 0 of nothing."""
    return np.asarray(part / np.where(whole == 0, np.inf, whole))


def natives(stocks: Array) -> Array:
    """A view (i) of those who live where they were born."""
    return diagonal(stocks[..., : stocks.shape[-1], :])


def foreign_born(stocks: Array) -> Array:
    """A copy (k, i) without the native-born."""
    foreign = stocks.copy()
    natives(foreign)[...] = 0.0
    return foreign


def in_proportion(amounts: Array, stocks: Array) -> Array:
    """Each state's amount (i), shared among its residents (k, i)."""
    return np.asarray(stocks * share(amounts, stocks.sum(axis=-2))[..., None, :])


def without_negatives(stocks: Array) -> Array:
    """Negative stocks as 0, with each state scaled back to its population."""
    return (
        in_proportion(stocks.sum(axis=-2), np.maximum(stocks, 0)) if (stocks < 0).any() else stocks
    )


def added_to_natives(stocks: Array, amount: Array) -> Array:
    """The change (k, i) that adds one amount to the native-born of all states, in proportion."""
    change, own = np.zeros_like(stocks), natives(stocks)
    natives(change)[...] = own * share(amount, own.sum(axis=-1))[..., None]
    return change


def newborn(end: Array, births: Array, spread: Array) -> Array:
    """The births (i) by birthplace (k, i): native-born, or where `spread` like all residents."""
    born = in_proportion(np.where(spread, births, 0.0), end)
    natives(born)[...] += np.where(spread, 0.0, births)
    return born


def with_row_totals(stocks: Array, totals: Array) -> tuple[Array, Array]:
    """The stocks scaled to these totals (k) and their own by state; and what they miss by (k)."""
    shape = stocks.shape[-2:]
    table = np.nan_to_num(stocks).reshape(-1, *shape)
    targets = np.hstack([np.nan_to_num(totals).reshape(-1, shape[0]), table.sum(axis=1)])
    margins = [Margin.over([0], shape), Margin.over([1], shape)]
    same = np.diag_indices(shape[1])
    scale_to_margins(table, margins, targets, tolerance=1e-12, most=500, same=same)
    scaled = np.where(np.isnan(stocks), np.nan, table.reshape(stocks.shape))
    return scaled, scaled.sum(axis=-1) - totals


def stayers_between(start: Array, end: Array, weight: float) -> Array:
    """The stayers (k, i): `weight` of the most possible, and the rest as under independence."""
    by_chance = start * share(end, end.sum(axis=-1, keepdims=True))
    return np.asarray(weight * np.minimum(start, end) + (1 - weight) * by_chance)


def movers_between(start: Array, end: Array, weight: float) -> Array:
    """The movers (k, i, j): `weight` of the fewest possible, and the rest as under independence.

    Either table is an outer product for each birthplace, so nothing need be iterated.
    """
    falls, rises = np.maximum(start - end, 0), np.maximum(end - start, 0)
    leaving = np.stack([weight * falls, (1 - weight) * start], axis=-1)  # k, i, table
    arriving = np.stack([rises, end], axis=-2)  # k, table, j
    movers: Array = leaving @ share(arriving, arriving.sum(axis=-1, keepdims=True))
    diagonal(movers)[...] = 0.0
    return movers


def to_and_from_home(outward: Array, back: Array) -> Array:
    """The movers (k, i, j), if all go from their birthplace to a state (k, i) or back from it."""
    size = outward.shape[-1]
    movers, home = np.zeros((*outward.shape, size)), np.arange(size)
    movers[..., home, home, :] = outward[..., :size, :]
    np.swapaxes(movers, -1, -2)[..., home, home, :] = back[..., :size, :]
    return movers


def by_kind_of_move(movers: Array) -> tuple[Array, Array]:
    """All flows (i, j); and the outward, return and onward ones (kind, i, j)."""
    flows, own = movers.sum(axis=-3), movers[..., : movers.shape[-1], :, :]
    outward, back = np.einsum("...iij->...ij", own), np.einsum("...jij->...ij", own)
    return flows, np.stack([outward, back, np.maximum(flows - (outward + back), 0)], axis=-3)
