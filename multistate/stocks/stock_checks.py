"""Checks of the numbers in two tables of stocks, whatever the method."""

from collections.abc import Mapping

import numpy as np

from multistate.errors import AssumptionWarning, warn
from multistate.kernels.margins import stock_tables as tables
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import BIRTHPLACE, STATE
from multistate.stocks.stock_accounts import NOTABLE, Slices

OTHER_UNIT = 50  # No stock of migrants grows or shrinks so many times over in one period.
UNEXPLAINED = 0.1  # Of births plus deaths.


def _warn_of_sums(stocks: Array, name: str, slices: Slices) -> None:
    """A total under a name such as "USA" shows in its numbers."""
    for dim, table in ((BIRTHPLACE, stocks), (STATE, stocks.swapaxes(-2, -1))):
        rest, size = table.sum(axis=-2, keepdims=True) - table, table.sum(axis=-1)
        sums = np.abs(table - rest).sum(axis=-1) < 1e-3 * size
        if table.shape[-2] > 2 and sums.any():
            warn(
                f"In `{name}` one {dim} is the sum of the others "
                f"({slices.cells(sums, size, dim)}), so everyone is counted again. Leave it out.",
                AssumptionWarning,
            )


def check_stocks(start: Array, end: Array, slices: Slices) -> None:
    """Warn of totals among the places, of different units, and of one table given twice."""
    _warn_of_sums(start, "start", slices)
    _warn_of_sums(end, "end", slices)
    before, after = (tables.foreign_born(x).sum(axis=(-2, -1)) for x in (start, end))
    ratio = tables.share(after, before)
    if (apart := (ratio > OTHER_UNIT) | ((ratio > 0) & (ratio < 1 / OTHER_UNIT))).any():
        warn(
            "The foreign-born of `end` are this many times those of `start` "
            f"({slices.cells(apart, ratio)}). Give both in the same unit: is one in thousands?",
            AssumptionWarning,
        )
    if before.any() and np.array_equal(start, end):
        warn("`start` and `end` are the same table. Give one for each date.", AssumptionWarning)


def warn_unless_balanced(
    given: Mapping[str, Array], start: Array, end: Array, migrants: Array, slices: Slices
) -> bool:
    """Whether births and deaths fall far short of explaining the growth of all states together.

    The stocks include the native-born. Those born outside the states are expected to enter.
    """
    states = start.shape[-1]
    births, deaths = (given.get(k, np.zeros_like(start[..., 0, :])) for k in ("births", "deaths"))
    deaths = deaths if deaths.ndim == start.ndim else tables.in_proportion(deaths, start)
    born, dead = births.sum(axis=-1), deaths[..., :states, :].sum(axis=(-2, -1))
    growth = (end - start)[..., :states, :].sum(axis=(-2, -1))
    least = np.maximum(UNEXPLAINED * (born + dead), NOTABLE * migrants)
    if not (wrong := (born + dead > 0) & (np.abs(growth - born + dead) > least)).any():
        return False
    lacking = [f"Give `{name}` too. " for name in ("births", "deaths") if name not in given]
    warn(
        f"Those born in the states change in number by ({slices.cells(wrong, growth)}), but births "
        f"less deaths are ({slices.cells(wrong, born - dead)}). Unless that many left or came "
        f"back, the flows are wrong. {''.join(lacking)}Check that `births` and `deaths` are for "
        "the whole period and not one year, in the unit of the stocks, and not swapped.",
        AssumptionWarning,
    )
    return True
