"""The multiregional cohort-component model, applied to population vectors.

Populations are (..., sex, age, state). A step multiplies each cohort by U^-1 P U(x + h), one
factor at a time. What lies between the factors gives the person-years lived, and so accounts
that balance exactly. The compiled twin is core/projection.h.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from multistate.kernels.cohorts.life_recursions import open_group as years_in_open_group
from multistate.kernels.matrices.stacks import Array, generator, inverse, off_diagonal, row_sums
from multistate.kernels.matrices.transitions import forward

ACCOUNTS = (
    "births",
    "deaths",
    "in_migration",
    "out_migration",
    "immigration",
    "emigration",
    "adjustment",
)
EVERY = slice(None)


class Step(Protocol):
    """The matrices of one step, as they act on row vectors for the closed age groups."""

    exits: Array
    lowest: Array

    def entering(self, persons: Array) -> Array:
        """Times U^-1: the yearly entrants of whom these are the survivors."""

    def leaving(self, entrants: Array) -> Array:
        """Times P: those who reach the group's end."""

    def present(self, entrants: Array, ages: slice = EVERY) -> Array:
        """Times U: those in the groups `ages` after a step of such entries."""

    def building(self, entrants: Array) -> Array:
        """Times the second integral: their person-years during that step."""

    def arrivals(self, years: Array) -> Array:
        """Times the rates, and summed over all age groups."""

    def oldest(self, persons: Array) -> Array:
        """For the last closed group: times T^-1 if pooled, else times the open group's U."""


def _times(vectors: Array, matrices: Array) -> Array:
    return np.asarray((vectors[..., None, :] @ matrices)[..., 0, :])


def _over_ages(persons: Array, rates: Array) -> Array:
    return np.asarray(np.einsum("...ai,...ai->...i", persons, rates))


def keeping(before: Array, after: Array) -> Array:
    """The factor that gives `after` the total of `before` over the states."""
    return np.asarray(np.maximum(row_sums(before), 0.0) / (row_sums(after) + 1e-300))[..., None]


class DenseStep:
    """A `Step` that holds its matrices."""

    def __init__(self, rates: Array, loss: Array, width: float, method: str, pooled: bool) -> None:
        self.rates = off_diagonal(rates)
        self.exits = row_sums(self.rates)
        self.p, self.lowest, self.u, self.v = forward(
            self.rates[..., :-1, :, :], loss[..., :-1, :], width, method=method, integrals=2
        )
        self.inverse = inverse(self.u)
        open_group = -generator(self.rates[..., -1, :, :], loss[..., -1, :])
        if pooled:  # T^-1 in a form that stays finite when no one dies.
            pool = self.u[..., -1, :, :] @ open_group + self.p[..., -1, :, :]
            self.last = open_group @ inverse(pool)
        else:
            self.last = years_in_open_group(self.rates[..., -1, :, :], loss[..., -1, :])[0]

    def entering(self, persons: Array) -> Array:
        return _times(persons, self.inverse)

    def leaving(self, entrants: Array) -> Array:
        return _times(entrants, self.p)

    def present(self, entrants: Array, ages: slice = EVERY) -> Array:
        return _times(entrants[..., ages, :], self.u[..., ages, :, :])

    def building(self, entrants: Array) -> Array:
        return _times(entrants, self.v)

    def arrivals(self, years: Array) -> Array:
        stacked = self.rates.reshape(*self.rates.shape[:-3], -1, self.rates.shape[-1])
        return _times(years.reshape(*years.shape[:-2], -1), stacked)

    def oldest(self, persons: Array) -> Array:
        return _times(persons, self.last)


@dataclass(frozen=True)
class Vitals:
    """The per-state inputs of one step.

    `fertility` is 0 for men, and `newborn` splits births by sex.
    """

    mortality: Array
    emigration: Array
    fertility: Array
    immigration: Array
    newborn: Array


def surviving(start: Array, step: Step, *, pooled: bool) -> tuple[Array, Array, Array, Array]:
    """By closed group: its past yearly entrants, the people of theirs in it, and its new entrants.

    Last comes the population a step later. Neither of the last two has the newborn yet.
    """
    closed = start[..., :-1, :]
    before = step.entering(closed)
    counted = closed.copy()
    if pooled:
        pool = start[..., -2, :] + start[..., -1, :]
        before[..., -1, :] = step.oldest(pool)
        counted[..., -1:, :] = step.present(before, slice(-1, None))
    reaching = step.leaving(before)
    oldest = pool - counted[..., -1, :] if pooled else step.oldest(reaching[..., -1, :])
    entrants = np.concatenate([np.zeros_like(reaching[..., :1, :]), reaching[..., :-1, :]], axis=-2)
    end = np.concatenate([step.present(entrants), oldest[..., None, :]], axis=-2)
    return before, counted, entrants, end


def advance(
    persons: Array, step: Step, vitals: Vitals, width: float, *, pooled: bool
) -> tuple[Array, Array, list[Array]]:
    """The population a step later, the person-years lived, and the first six `ACCOUNTS`."""
    arriving = width / 2 * vitals.immigration
    start = persons + arriving
    before, counted, entrants, end = surviving(start, step, pooled=pooled)
    oldest = end[..., -1, :]
    mothers = _over_ages(start + np.maximum(end, 0.0), vitals.fertility).sum(axis=-2)
    births = width / 2 * mothers[..., None, :] * vitals.newborn[:, None]
    entrants[..., 0, :] = births / width
    end[..., :1, :] = step.present(entrants, slice(1))

    lived = width * counted + step.building(entrants - before)
    years = np.concatenate([lived, width * oldest[..., None, :]], axis=-2)
    # Next to an empty state the matrices can undershoot 0. Totals are kept when that is mended.
    undershot, scale = (end < 0).any() or (years < 0).any(), np.ones(1)
    if undershot:
        loss = vitals.mortality + vitals.emigration
        lost, years = _over_ages(years, loss), np.maximum(years, 0.0)
        scale, end = (
            keeping(lost, _over_ages(years, loss)),
            keeping(end, end.clip(min=0)) * end.clip(min=0),
        )
    deaths, emigrants = (
        scale * _over_ages(years, x) for x in (vitals.mortality, vitals.emigration)
    )
    leavers = _over_ages(years, step.exits)
    if not pooled:  # The classic model discards the open group and fills it afresh.
        deaths += start[..., -1, :] - oldest
    comers = step.arrivals(years)
    if undershot:
        gap = (end - start).sum(axis=-2) - (births - deaths + comers - leavers - emigrants)
        comers, leavers = comers + np.maximum(gap, 0.0), leavers - np.minimum(gap, 0.0)
    immigrants = 2 * arriving.sum(axis=-2)
    return end + arriving, years, [births, deaths, comers, leavers, immigrants, emigrants]


def project(
    persons: Array,
    steps: int,
    one_step: Callable[[int, Array], tuple[Array, list[Array]]],
    totals: Array | None,
    population: Array,
    accounts: Array,
) -> None:
    """Fill `population` and `accounts`, which is (..., account, year, sex, state).

    `totals` is by year, with length 1 along what it sums over and NaN where it sets nothing.
    """
    population[..., 0, :, :, :], accounts[..., -1, :, :] = persons, np.nan
    for k in range(steps):
        free, flows = one_step(k, population[..., k, :, :, :])
        population[..., k + 1, :, :, :], adjustment = free, np.zeros(1)
        if totals is not None:
            wanted = totals[..., k, :, :, :]
            sums = free.sum(
                axis=tuple(a for a in (-3, -2, -1) if wanted.shape[a] == 1), keepdims=True
            )
            scale = np.where(
                np.isnan(wanted) | (sums == 0), 1.0, wanted / np.where(sums == 0, 1.0, sums)
            )
            population[..., k + 1, :, :, :] *= scale
            adjustment = _over_ages(free, scale - 1)
        for position, values in enumerate([*flows, adjustment]):
            accounts[..., position, k, :, :] = values
