"""More from a life table: years between two ages, their variance, entries, stays, a stable mix."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, MultistateError, warn
from multistate.kernels.cohorts import life_measures as kernel
from multistate.kernels.matrices.stacks import Array
from multistate.labels.age_matching import Groups, on_groups_of
from multistate.labels.align import align, total
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import ROUND_OFF, as_positive, refuse, report_unused
from multistate.labels.names import AGE, AGE_WIDTH, DESTINATION, MATRIX, ORIGIN, cells, labels_of
from multistate.lifetable.steps import TABLE
from multistate.wording import either

MEASURES = {
    "time_in_state": "years",
    "time_in_state_variance": "years squared",
    "lifetime_variance": "years squared",
    "entries": "moves per person",
    "entry_probability": "1",
    "entry_age": "years",
    "years_before_entry": "years",
    "stay_length": "years",
}
MIXED = "population_"
OF_MIX = {MIXED + name: unit for name, unit in MEASURES.items() if name != "stay_length"}
OF_MIX["prevalence"] = "1"
BY_ORIGIN = ("lifetime_variance", "stay_length")
DISCOUNTED = ("time_in_state", "time_in_state_variance", "lifetime_variance")
# What else a measure needs, to be averaged over the states.
COMPANION = {
    "time_in_state_variance": "time_in_state",
    "lifetime_variance": "time_in_state",
    "entry_age": "entry_probability",
}
SAME_AGE = 1e-4


@dataclass(frozen=True)
class Counting:
    """How a table's measures are taken. `repeated` is the one step of a midpoint table."""

    method: str
    between: Sequence[float] | None
    discount: float | None
    clock: xr.DataArray | None = None
    repeated: xr.DataArray | None = None

    @property
    def is_partial(self) -> bool:
        """Whether time in a state differs from life expectancy."""
        return self.between is not None or self.discount is not None

    def notes(self, measures: Collection[str]) -> dict[str, Any]:
        """The attributes of a table: its method, and the options that its `measures` used."""
        notes: dict[str, Any] = {"method": self.method}
        if self.between is not None and {*measures} - {"stay_length"}:
            notes["between"] = "{:g} and {:g}".format(*map(float, self.between))
        if self.discount and {*measures} & {*DISCOUNTED}:
            notes["discount"] = float(self.discount)
        return notes

    def report_idle(self, names: Sequence[str]) -> None:
        """Warn of options that none of the variables uses."""
        own = {name.removeprefix(MIXED) for name in names}
        if self.between is not None and not own & {*MEASURES} - {"stay_length"}:
            report_unused("between", "`variables` lacks 'time_in_state' and the like")
        if self.discount is not None and not own & {*DISCOUNTED}:
            report_unused("discount", "`variables` lacks 'time_in_state' and its variances")


def _as_discount(discount: Any) -> float:
    if discount is None or (np.ndim(discount) == 0 and discount == 0):
        return 0.0
    if (rate := as_positive(discount, "discount", "rate a year")) >= 0.5:
        raise MultistateError(f"`discount` is {rate:g} a year. For {rate:g}%, give {rate / 100:g}.")
    return rate


def _as_window(between: Any, bounds: Array, method: str) -> tuple[float, float]:
    """Two ages within the table, free of round-off."""
    if between is None:
        return bounds[0], bounds[-1]
    try:
        ages = np.array(between, dtype=float)
    except (TypeError, ValueError):
        ages = np.empty(0)
    if ages.shape != (2,) or not ages[0] < ages[1]:
        example = either("(20, 65) or (65, np.inf)", "20,65 or 65,inf")
        raise MultistateError(f"`between` must be two rising ages, such as {example}.")
    for bound in bounds:
        ages[np.isclose(ages, bound, rtol=0, atol=SAME_AGE)] = bound
    if ages[0] < bounds[0] or ages[1] > bounds[-1]:
        raise MultistateError(
            f"`between` runs from {ages[0]:g} to {ages[1]:g}, and the table only from "
            f"{bounds[0]:g} to {bounds[-1]:g}. Give ages within it."
        )
    if method != "exponential" and (inside := np.setdiff1d(ages, bounds)).size:
        raise MultistateError(
            f"`between` cuts an age group at {inside[0]:g}, which the {method} method cannot do. "
            f"Give a bound of the groups, such as {bounds[bounds < inside[0]][-1]:g}, or use the "
            "exponential method."
        )
    return ages[0], ages[1]


def by_state_at_age(
    names: Sequence[str],
    step: tuple[xr.DataArray, xr.DataArray],
    rates: xr.DataArray,
    mortality: xr.DataArray,
    widths: Array,
    how: Counting,
) -> dict[str, xr.DataArray]:
    """The measures that `names` need, with `origin` the state at each exact age."""
    own = [name.removeprefix(MIXED) for name in names]
    own += [COMPANION.get(name.removeprefix(MIXED), "") for name in names if name in OF_MIX]
    wanted = [name for name in MEASURES if name in own]
    if not wanted:
        return {}
    starts = labels_of(step[1], AGE).astype(float)
    bounds = np.append(starts, starts[-1] + widths[-1])
    clock = xr.DataArray(1.0)
    if how.clock is not None:
        clock = align(mortality=mortality, separation=on_groups_of(how.clock, mortality))[1]
    matrices = step[0] if how.repeated is None else how.repeated, step[1], rates
    found = apply_kernel(
        partial(
            kernel.measures,
            bounds=bounds,
            between=_as_window(how.between, bounds, how.method),
            discount=_as_discount(how.discount),
            method=how.method,
            wanted=wanted,
        ),
        [*((x, TABLE) for x in matrices), (mortality, TABLE[:2]), (clock, TABLE[:2])],
        [TABLE[:2] if name in BY_ORIGIN else TABLE for name in wanted],
    )
    return dict(zip(wanted, found, strict=True))


def for_population(
    name: str, found: dict[str, xr.DataArray], mean: Callable[[xr.DataArray], xr.DataArray]
) -> xr.DataArray:
    """A measure for a mix of states, over which `mean` averages."""
    name = name.removeprefix(MIXED)
    values = found[name]
    if name == "entry_age":
        chance = found["entry_probability"]
        entering = mean(chance)
        return mean((values * chance).where(chance != 0, 0.0)) / entering.where(entering > 0)
    if name not in COMPANION:
        return mean(values)
    years = found["time_in_state"]
    years = total(years, DESTINATION) if name in BY_ORIGIN else years
    return (mean(values + years**2) - mean(years) ** 2).clip(min=0)


def _check_stable(mix: xr.DataArray, tied: xr.DataArray) -> None:
    way = "Give the observed persons by state as `start_distribution`."
    problem = "The first age group has no single stable mix, as some states do not reach each other"
    refuse(tied > 0, None, problem, way)
    if (empty := mix < ROUND_OFF**2).any():
        warn(
            f"The stable mix has no one in some states ({cells(empty)}), as happens where no one "
            f"returns to them. {way}",
            AssumptionWarning,
        )


def stable_start(
    probabilities: xr.DataArray, rates: xr.DataArray, mortality: xr.DataArray
) -> xr.DataArray:
    """The mix of states that survivors would reach if the first age's rates had always held."""
    is_open = bool(np.isinf(Groups.of(probabilities).widths[0]))
    first = [
        x.isel({AGE: 0}, missing_dims="ignore").drop_vars([AGE, AGE_WIDTH], errors="ignore")
        for x in (probabilities, rates, mortality)
    ]
    mix, tied = apply_kernel(
        partial(kernel.stable_mix, is_open=is_open),
        [(first[0], MATRIX), (first[1], MATRIX), (first[2], [ORIGIN])],
        [[ORIGIN], []],
    )
    return checked(_check_stable, mix, tied, whole=[ORIGIN])
