"""The library calls that take a table along the route of `multistate convert`."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

import multistate as ms
from multistate.ages.lexis import with_age_plan
from multistate.cli.route import Route
from multistate.cli.run import BadInput, needed
from multistate.cli.youngest import Youngest
from multistate.convert.counts import counts_with_exposure
from multistate.labels.ages import by_age
from multistate.labels.align import total
from multistate.labels.names import AGE, DESTINATION
from multistate.repeat.repeat_models import for_cohorts


@dataclass
class Given:
    """The table, and the people that it is about."""

    route: Route
    data: xr.DataArray
    population: xr.DataArray | None
    to_stay: float = 0.0  # The rule by which the result counts moves.

    def people(self) -> xr.DataArray:
        if self.route.kind == "transitions":
            return total(self.data, DESTINATION)
        people: xr.DataArray = needed(self.population, "--population", "for this conversion")
        return people

    def per_person(self, data: xr.DataArray) -> xr.DataArray:
        """Rates or probabilities, from the table or from draws of it."""
        if self.route.kind == "moves":
            if self.route.years() != 1:  # A census's stayers show against persons, not their years.
                counts_with_exposure(data, self.people())
            return ms.rates_from_counts(data, self.people() * self.route.years())
        return ms.probabilities_from_counts(data) if self.route.counted else data


def at_working_ages(
    route: Route, values: xr.DataArray, youngest: Youngest, counts: xr.DataArray | None
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """The values, and the persons at risk that weight a likelihood, by the ages to convert at."""
    old, new = str(route.table_ages), str(route.working_ages())
    years = route.result_years() if old == "move" else route.years()
    to_years = None if new == "move" else route.result_years()
    method = route.age_method if route.averages_ages() else "average"
    values = youngest.supplied(
        lambda y: ms.change_age_plan(
            values, years, age_at=old, to=new, youngest=y, to_interval=to_years, method=method
        )
    )
    if counts is not None and AGE in counts.dims:
        plans = (old, years), (new, to_years or years)
        counts = with_age_plan(by_age(counts, "population"), *plans, "copy")[0]
    return values, counts


def counted_moves(
    given: Given,
    rates: xr.DataArray,
    people: xr.DataArray,
    mortality: xr.DataArray | None,
    model: xr.Dataset | None,
) -> xr.DataArray:
    """The moves that count under --to-stay, from rates of all moves and the starting people."""
    if given.to_stay:
        rates = ms.change_stay(rates, 0, given.to_stay, model=model)
    years = given.route.result_years()
    return ms.moves_from_rates(
        rates, years, people, mortality=mortality, model=model, stay=given.to_stay
    )


def _from_rates(
    given: Given, rates: xr.DataArray, mortality: xr.DataArray | None, **how: Any
) -> xr.DataArray | xr.Dataset:
    """Frequencies, moves or probabilities. `how` holds the method, repair and model."""
    years, model = given.route.result_years(), how["model"]
    if given.route.target == "frequencies":
        return ms.move_frequencies(rates, years, model=model)
    if given.route.target == "moves":
        return counted_moves(given, rates, given.people(), mortality, model)
    how["repair"] = how["repair"] and "exponential"
    return ms.to_probabilities(rates, years, mortality=mortality, **how)


def _in_measure(
    given: Given,
    values: xr.DataArray,
    mortality: xr.DataArray | None,
    counts: xr.DataArray | None,
    **how: Any,
) -> xr.DataArray | xr.Dataset:
    """The target from rates or probabilities, but with probabilities for transitions."""
    route = given.route
    if route.of_events:
        return values if route.target == "rates" else _from_rates(given, values, mortality, **how)
    if not route.finds_rates:
        return values
    if route.target in ("probabilities", "transitions"):
        return ms.change_interval(values, route.years(), route.result_years(), counts=counts, **how)
    if route.target != "rates" and (total(values, DESTINATION) < 1 - 1e-6).any():
        if route.target == "frequencies":
            raise BadInput("--to frequencies takes probabilities whose rows sum to 1.")
        mortality = ms.implied_mortality(values, route.years(), repair=how["repair"], counts=counts)
    rates = ms.to_rates(values, route.years(), counts=counts, **how)
    return rates if route.target == "rates" else _from_rates(given, rates, mortality, **how)


def converted(
    given: Given,
    values: xr.DataArray,
    youngest: Youngest,
    mortality: xr.DataArray | None,
    *,
    chained: bool,
    **how: Any,
) -> xr.DataArray | xr.Dataset:
    """The target from rates or probabilities: first their ages, and then their measure."""
    route, counts = given.route, None
    if how["repair"] == "likelihood" and route.finds_rates and not chained:
        counts = given.people() if route.counted else given.population
    if route.changes_ages():
        values, counts = at_working_ages(route, values, youngest, counts)
    result = _in_measure(given, values, mortality, counts, **how)
    if route.target == "transitions":
        assert isinstance(result, xr.DataArray)
        result = ms.counts_from_probabilities(result, given.people())
    if (working := route.working_ages()) != route.result_ages:
        assert isinstance(result, xr.DataArray)
        result = ms.change_age_plan(
            result, route.result_years(), age_at=str(working), to=str(route.result_ages)
        )
    return result


def model_for_result(
    model: xr.Dataset | None, route: Route, short_years: float
) -> xr.Dataset | None:
    """A model by age serves a short interval as it is; longer cohorts pass through its ages."""
    plan = route.working_ages()
    if model is None or AGE not in model.dims or plan not in ("start", "end"):
        return model
    years = route.result_years()
    return for_cohorts(model, plan, years) if years > short_years else model
