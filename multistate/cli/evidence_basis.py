"""The ages at which a census is compared with evidence, and the people who weight them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from multistate.ages.lexis import to_shorter_interval
from multistate.cli.route import Route
from multistate.cli.run import Run, summed
from multistate.cli.youngest import Youngest
from multistate.labels.ages import age_widths, by_age, has_numeric_ages
from multistate.labels.names import AGE, DESTINATION, SEX
from multistate.repeat.evidence_people import from_age, shared_out


def first_age(data: object) -> float | None:
    """Where an input's ages start, if it has any."""
    aged = isinstance(data, xr.DataArray) and has_numeric_ages(data)
    return float(data[AGE].min()) if aged else None  # type: ignore[index]


@dataclass(frozen=True)
class Basis:
    """Probabilities over the census's interval, and the people at risk, by the same ages."""

    table: xr.DataArray
    people: xr.DataArray | None

    def shortened(
        self, route: Route, youngest: Youngest, years: float, first: float | None
    ) -> "Basis":
        """From a census's cohorts to those of so many `years`, or with 0 to age at the move.

        The ages start at `first`, or else where those of the converted table do.
        """
        table, plan = by_age(self.table, "probabilities"), (route.years(), str(route.age_at))
        if first is None:
            first = max(float(table[AGE][0]), 0.0) if years else 0.0
        how = {"shorter": years, "first": first}
        new = youngest.supplied(
            lambda y: to_shorter_interval(table, *plan, y, **how, method=route.age_method)[0]  # type: ignore[arg-type]
        )
        people = self.people
        # A shorter question in the same census is asked of the same people.
        if people is not None and not (years and first == first_age(people)):
            people = by_age(people, "population")
            people = to_shorter_interval(people, *plan, "copy", **how, quiet=True)[0]  # type: ignore[arg-type]
        return Basis(new, people)

    def on(self, run: Run, population: xr.DataArray, *, covers: str | None) -> "Basis":
        """With `population` as its people. `covers` names evidence that is for all its ages."""
        table, like = self.table, self.people
        if has_numeric_ages(table) and has_numeric_ages(population):
            table, population = by_age(table, "probabilities"), by_age(population, "population")
            shared = np.intersect1d(table[AGE], population[AGE])
            if not shared.size:
                return Basis(table, population if like is None else like)
            span = shared[0], table[AGE].values[-1] + age_widths(table)[-1]
            part = from_age(population, *span)
            if covers and part.sizes[AGE] < population.sizes[AGE]:
                run.warn(
                    f"--population has ages that the table lacks, so {covers} is taken to hold for "
                    "the table's ages alone. If those move more or less than the rest, give "
                    "evidence and a population for them."
                )
            table, population = from_age(table, span[0]), part
            like = None if like is None else from_age(like, span[0])
        if like is None:  # With no people to divide it by, it needs all the table's detail.
            lacking = {AGE, SEX} & {*table.dims} - {*population.dims}
            if lacking or (AGE in table.dims and not table[AGE].isin(population[AGE]).all()):
                return Basis(table, population)
            like = xr.ones_like(summed(table, DESTINATION))
        return Basis(table, shared_out(population, like))
