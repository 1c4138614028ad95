"""Demographic accounting: make two tables of stocks count the same people, and record how."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, MultistateError, RepairWarning, warn
from multistate.kernels.margins import stock_tables as tables
from multistate.kernels.matrices.stacks import Array
from multistate.labels.checks import ROUND_OFF, refuse
from multistate.labels.names import AGE, BIRTHPLACE, STATE, cells

STOCKS = (BIRTHPLACE, STATE)
STEPS = ("native-born", "world total", "birthplace totals")
NOTABLE = 0.01  # Of the migrants: smaller adjustments are recorded without a warning.
COHORTS = "Each age must hold the same cohort at both dates, not the same age group."


@dataclass(frozen=True)
class Slices:
    """The labels of plain arrays whose leading axes are the independent problems."""

    batch: tuple[Hashable, ...]
    coords: Mapping[Hashable, xr.Variable]

    def label(self, values: Array, *dims: Hashable) -> xr.DataArray:
        """`values`, whose last axes are `dims`."""
        dims = (*self.batch, *dims)
        return xr.DataArray(values, {d: self.coords[d] for d in dims if d in self.coords}, dims)

    def cells(self, mask: Array, values: Array, *dims: Hashable) -> str:
        """The first cells where `mask` holds."""
        return cells(self.label(mask, *dims), self.label(values, *dims))

    def refuse(self, mask: Array, values: Array, dims: tuple[str, ...], *words: str) -> None:
        """Raise the problem and the remedy in `words`, if `mask` holds anywhere."""
        if mask.any():
            refuse(self.label(mask, *dims), self.label(values, *dims), *words)


def with_native_born(given: Mapping[str, Array], name: str, slices: Slices) -> Array:
    """The stocks `name`, whose native-born are what the others leave of the population."""
    stocks, source = given[name], f"{name}_population"
    own, complete = tables.natives(stocks), tables.foreign_born(stocks)
    if source not in given:
        if not (own > 0).any() and (complete[..., : own.shape[-1], :] > 0).any():
            raise MultistateError(
                f"`{name}` has no one living in their birthplace, and this method needs them. "
                f"Add them, or give `{source}` to derive them."
            )
        return stocks
    derived = given[source] - complete.sum(axis=-2)
    slices.refuse(
        (own > 0) & (np.abs(own - derived) > ROUND_OFF * given[source]),
        derived - own,
        (STATE,),
        f"`{name}` has native-born already, and `{source}` differs from its total by",
        f"Leave out `{source}`, or set the native-born to 0 to derive them.",
    )
    short = derived < -ROUND_OFF * given[source]
    slices.refuse(
        short & (short.mean(axis=-1, keepdims=True) > 0.5),
        -derived,
        (STATE,),
        f"In most states the foreign-born of `{name}` exceed `{source}`, by",
        "Give both in the same unit: is the population in thousands?",
    )
    tables.natives(complete)[...] = np.where(short, derived, np.maximum(derived, 0))
    return complete


def _mended(stocks: Array, name: str, slices: Slices) -> Array:
    own = tables.natives(stocks)
    if (own < 0).any():
        warn(
            f"The foreign-born of `{name}` exceed `{name}_population`, by "
            f"({slices.cells(own < 0, -own, STATE)}). There the native-born are taken as 0, and "
            "the others scaled down to the population. Correct either input to avoid this.",
            RepairWarning,
        )
    return tables.without_negatives(stocks)


def _refuse_excess(
    events: Array, people: Array, names: tuple[str, str], dims: tuple[str, ...], slices: Slices
) -> None:
    slices.refuse(
        events > people * (1 + ROUND_OFF),
        events - people,
        dims,
        f"`{names[0]}` exceeds the people in `{names[1]}`, by",
        "Give both for the same people and in the same unit, and check which input is which.",
    )


def _dead(deaths: Array, start: Array, slices: Slices) -> Array:
    """The deaths by birthplace and state."""
    if deaths.ndim == start.ndim:
        _refuse_excess(deaths, start, ("deaths", "start"), STOCKS, slices)
        return deaths
    _refuse_excess(deaths, start.sum(axis=-2), ("deaths", "start"), (STATE,), slices)
    return tables.in_proportion(deaths, start)


def _born(births: Array, end: Array, slices: Slices) -> Array:
    """The births by birthplace and state."""
    _refuse_excess(births, end.sum(axis=-2), ("births", "end"), (STATE,), slices)
    excess = births - tables.natives(end)
    if (spread := excess > ROUND_OFF * births).any():
        warn(
            f"`births` exceeds the native-born of `end`, by ({slices.cells(spread, excess, STATE)})"
            ". There the births are taken from all birthplaces in proportion. If the children "
            "left, give only the births of those who stayed.",
            RepairWarning,
        )
    return tables.newborn(end, births, spread)


def _world_change(stocks: Array, amount: Array, slices: Slices) -> Array:
    slices.refuse(
        (amount != 0) & (np.abs(amount) >= tables.natives(stocks).sum(axis=-1)),
        2 * np.abs(amount),
        (),
        "The totals of `start` and `end` differ, after births and deaths, by more than the "
        "native-born can make up",
        "Give all inputs in the same unit; if people enter or leave, use `system='open'`.",
    )
    return tables.added_to_natives(stocks, amount)


def _rescaled(stocks: Array, totals: Array, slices: Slices) -> Array:
    scaled, miss = tables.with_row_totals(stocks, totals)
    floor = 1e-13 * totals.sum(axis=-1, keepdims=True)
    slices.refuse(
        np.abs(miss) > ROUND_OFF * totals + floor,
        miss,
        (BIRTHPLACE,),
        "The empty cells of `start` and `end` keep them from having the same number from each "
        "birthplace; they miss by",
        "Check that both cover these birthplaces; if people enter or leave, use `system='open'`.",
    )
    return scaled


def balanced(
    given: Mapping[str, Array], slices: Slices, *, closed: bool
) -> tuple[Array, Array, dict[str, Array]]:
    """Those present at both dates, by birthplace and state at each; and the accounts."""
    counted = {name: with_native_born(given, name, slices) for name in ("start", "end")}
    start, end = (_mended(stocks, name, slices) for name, stocks in counted.items())
    births, deaths = (given.get(k, np.zeros_like(start[..., 0, :])) for k in ("births", "deaths"))

    def whole(persons: Array) -> Array:
        return np.asarray(persons.reshape(*start.shape[:-2], -1).sum(axis=-1))

    gap = whole(births) - whole(deaths) - whole(end) + whole(start)
    blank = (0 * gap)[..., None, None] * np.ones_like(start)  # NaN if anything is unknown.
    changes = [[start - counted["start"], blank, blank], [end - counted["end"], blank, blank]]
    _dead(deaths, start, slices)  # An excess is named before it can upset the world's total.
    _refuse_excess(births, end.sum(axis=-2), ("births", "end"), (STATE,), slices)
    if closed:
        changes[0][1] = _world_change(start, -gap / 2, slices)
        changes[1][1] = _world_change(end, gap / 2, slices)
    start, end = start + changes[0][1] + blank, end + changes[1][1] + blank
    dead, born = _dead(deaths, start, slices), _born(births, end, slices)
    start, end = np.maximum(start - dead, 0), np.maximum(end - born, 0)

    before, after = start.sum(axis=-1), end.sum(axis=-1)
    left = entered = blank
    if closed:
        changes[0][2] = _rescaled(start, (before + after) / 2, slices) - start
        changes[1][2] = _rescaled(end, (before + after) / 2, slices) - end
    else:
        left = start * tables.share(np.maximum(before - after, 0), before)[..., None]
        entered = end * tables.share(np.maximum(after - before, 0), after)[..., None]
    accounts = counted | {"deaths": dead, "births": born, "left": left, "entered": entered}
    for name, steps in zip(counted, changes, strict=True):
        accounts[f"{name}_adjustment"] = np.stack(steps, axis=-3)
    return start + changes[0][2] - left, end + changes[1][2] - entered, accounts


def report_imbalance(
    accounts: Mapping[str, Array], flows: Array, lacking: list[str], slices: Slices
) -> None:
    """Warn if making the stocks agree changed enough of them to bear on the flows."""
    steps = (accounts[f"{name}_adjustment"][..., 1:, :, :] for name in ("start", "end"))
    changed = sum(np.abs(step.sum(axis=-3)) for step in steps)
    outside = accounts["left"] + accounts["entered"]
    floor = 1e-9 * accounts["start"].sum(axis=(-2, -1))
    least = np.maximum(NOTABLE * flows.sum(axis=(-2, -1)), floor)
    advice = "Check that births and deaths are those of the whole period."
    if lacking:
        advice = f"Give {' and '.join(f'`{name}`' for name in lacking)}, if there were any."
    if AGE in slices.batch:
        advice += f" {COHORTS}"
    if (large := (persons := np.sum(changed, axis=(-2, -1))) > least).any():
        warn(
            "`start` and `end` do not count the same people, so to close the system their cells "
            f"were changed by this many persons in all ({slices.cells(large, persons)}); the "
            f"accounts show where. {advice} If people enter or leave, use `system='open'`.",
            RepairWarning,
        )
    if lacking and (large := (persons := outside.sum(axis=(-2, -1))) > least).any():
        warn(
            "This many persons are taken to have entered or left the system "
            f"({slices.cells(large, persons)}). {advice}",
            AssumptionWarning,
        )
