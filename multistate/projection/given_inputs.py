"""A projection's inputs, on their way from the user's arguments to the kernel's arrays."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import MultistateError, warn
from multistate.labels.align import total, without_stayers
from multistate.labels.apply import checked
from multistate.labels.checks import as_loss_rates, as_per_state, choice, report_unused
from multistate.labels.names import AGE, DESTINATION, SEX
from multistate.labels.sexes import sex_dimension, with_one_sex_dimension
from multistate.labels.units import warn_if_cut_short
from multistate.projection import step_inputs
from multistate.projection.census_table import by_age_at_end, cohort_table, refuse_census_ages
from multistate.projection.infant_deaths import split_first_group
from multistate.projection.inputs import base_population, by_step, report_unused_years
from multistate.projection.movement import matrix_inputs, pool_inputs, with_usable_shares
from multistate.projection.newborn import as_child_state, as_sex_ratios
from multistate.projection.step_ages import (
    as_fertility,
    share_of_girls,
    step_groups,
    step_length,
    step_template,
)
from multistate.projection.step_inputs import COHORT

NUMBERS = ("immigration", "fixed_emigrants", "net_migration")
LOSSES = ("mortality", "emigration")


def check_by_cohort(
    raw: dict[str, Any],
    measure: str,
    method: str,
    open_group: str,
    infant_separation: object,
    single_years: bool,
) -> None:
    """Refuse the arguments that are about rates."""
    if raw["rates"] is not None and measure != "probabilities":
        raise MultistateError(
            "With `by_cohort`, `rates` holds probabilities. Set `measure` to 'probabilities'."
        )
    for name, used in {
        "departures": raw["departures"] is not None,
        "method": method != "exponential",
        "open_group": open_group != "pooled",
        "infant_separation": infant_separation is not None,
        "single_years": single_years,
    }.items():
        if used:
            raise MultistateError(
                f"`{name}` is for rates, and `by_cohort` takes probabilities. Leave out one."
            )


def _warn_if_counted_twice(net: xr.DataArray, coming: xr.DataArray, going: xr.DataArray) -> None:
    apart = abs(total(net - coming + going, AGE)).mean()
    if going.any() and apart < abs(total(net, AGE)).mean() / 4:
        warn(
            "`net_migration` is about equal to `immigration` less the emigrants, and is added to "
            "them. If it is their balance, those people count twice: give either it or them."
        )


class Given:
    """`raw` holds the arguments by name. `read` checks them into `arrays`, which `align` fits."""

    def __init__(
        self, raw: dict[str, Any], start: float, steps: int, measure: str, by_cohort: bool
    ) -> None:
        self.raw, self.measure, self.by_cohort = raw, measure, by_cohort
        persons = base_population(raw["population"], start)
        self.step, self.sexes = step_groups(persons, "population"), sex_dimension(persons)
        self.width = width = step_length(self.step)
        self.years = start + (int(width) if width.is_integer() else width) * np.arange(steps + 1)
        self.arrays = {"population": persons}
        if isinstance(raw["fertility"], int | float) and raw["fertility"] == 0:
            raw["fertility"] = 0 * step_template(self.step)
        self.girls = 1.0  # Applied once a path has scaled the fertility as it was given.
        self.sparse: list[Any] | None = None
        self.named = [name for name, value in raw.items() if value is not None]
        self.moving = bool({"rates", "departures"} & {*self.named})

    @property
    def has_flows(self) -> bool:
        """Whether there is a dense table by origin and destination."""
        return "rates" in self.named and self.sparse is None

    def _read_moves(self) -> None:
        raw, arrays = self.raw, self.arrays
        if raw["departures"] is not None or raw["arrivals"] is not None:
            arrays |= pool_inputs(raw["rates"], raw["departures"], raw["arrivals"], self.measure)
        elif raw["rates"] is None:
            if self.measure != "rates" and not self.by_cohort:
                report_unused("measure", "there are no `rates`")
        elif self.measure != "probabilities":
            refuse_census_ages(raw["rates"], self.measure, self.width)
            arrays["rates"], self.sparse = matrix_inputs(
                raw["rates"], self.measure, arrays["population"], self.step
            )

    def _read_vitals(self, age_at: str | None) -> None:
        raw, arrays = self.raw, self.arrays

        def at_end(data: xr.DataArray, name: str) -> xr.DataArray:
            return by_age_at_end(data, name, age_at if self.by_cohort else None, self.width)

        if self.by_cohort:
            arrays |= {
                name: at_end(step_inputs.as_chances(raw[name], name), name) for name in LOSSES
            }
            guard = partial(step_inputs.warn_if_death_rates, width=self.width)
            arrays["mortality"] = checked(guard, arrays["mortality"], whole=[AGE])
            fertility = at_end(as_per_state(raw["fertility"], "fertility"), "fertility")
        else:
            mortality, fertility = as_loss_rates(raw["mortality"]), raw["fertility"]
            mortality = checked(step_inputs.warn_if_death_chances, mortality, whole=mortality.dims)
            arrays["mortality"] = checked(warn_if_cut_short, mortality, whole=[AGE])
            arrays["emigration"] = as_loss_rates(raw["emigration"], "emigration")
        arrays["fertility"] = as_fertility(fertility, self.step)
        arrays["immigration"] = xr.DataArray(0.0)
        for name in [name for name in NUMBERS if name in self.named]:
            signed = name == "net_migration"
            numbers = (
                step_inputs.as_net_migration(raw[name]) if signed else as_per_state(raw[name], name)
            )
            arrays[name] = at_end(numbers, name)

    def read(self, age_at: str | None, youngest: xr.DataArray | str | None) -> None:
        """Check each input, still on its own ages and years."""
        raw, arrays, persons = self.raw, self.arrays, self.arrays["population"]
        if self.by_cohort:
            if age_at is None:
                raise MultistateError("With `by_cohort`, say with `age_at` when ages are measured.")
            choice(age_at, ("end", "start"), "age_at")
        self._read_moves()
        self._read_vitals(age_at)
        if raw["rates"] is not None and self.measure == "probabilities":
            births = bool((arrays["fertility"] > 0).any())
            arrays["table"] = cohort_table(
                raw["rates"], self.step, age_at, youngest, births=births, by_cohort=self.by_cohort
            )
        else:
            for name, used in {
                "age_at": age_at and not self.by_cohort,
                "youngest": youngest is not None,
            }.items():
                if used:
                    report_unused(name, "it is for a census table, with `measure='probabilities'`")
        if isinstance(raw["sex_ratio"], xr.DataArray) and self.sexes is not None:
            arrays["sex_ratio"] = as_sex_ratios(raw["sex_ratio"])
        if raw["child_state"] is not None:
            arrays["child_state"] = as_child_state(raw["child_state"])
        self.arrays = with_one_sex_dimension(arrays, SEX)
        if self.sexes is None:
            self.girls = share_of_girls(raw["daughters"], raw["fertility"], persons, "population")
        elif raw["daughters"] is not None:
            report_unused("daughters", "`population` is by sex, so `sex_ratio` divides the births")

    def totals(self, totals: xr.DataArray | None) -> xr.DataArray:
        """The checked control totals; NaN if there are none."""
        checked_totals = as_per_state(np.nan if totals is None else totals, "totals")
        return with_one_sex_dimension({"totals": checked_totals}, SEX)["totals"]

    def separate_infants(self, separation: xr.DataArray | float | None) -> None:
        """Let some of the newborn die at once, so that infants die as early as is given."""
        if separation is not None:
            mortality = self.arrays["mortality"]
            report_unused_years({"mortality": mortality}, self.years)
            self.arrays["mortality"], self.arrays["at_birth"] = split_first_group(
                by_step(mortality, "mortality", self.years), separation
            )

    def _align_cohorts(self, probabilities: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
        """The table goes by the name of its argument. Mortality weights its finer ages."""
        given = {"rates" if name == "table" else name: x for name, x in probabilities.items()}
        persons = self.arrays["population"]
        found = step_inputs.on_cohorts(given, persons, self.step, self.years)
        found = {"table" if name == "rates" else name: x for name, x in found.items()}
        if self.by_cohort and "table" in found:
            leaving = total(without_stayers(found["table"]), DESTINATION)
            found["emigration"] = checked(step_inputs.check_competing, found["emigration"], leaving)
        return found

    def align(self, *, classic: bool) -> None:
        """Bring all to the same labels, and to the ages and years of the steps."""
        arrays, raw = dict(self.arrays), self.raw
        if self.sexes is None:
            arrays["fertility"] = arrays["fertility"] * self.girls
        names = ["table", *LOSSES] if self.by_cohort else ["table"]
        probabilities = {name: arrays.pop(name) for name in names if name in arrays}
        counted = [*NUMBERS, *(("rates", "departures") if self.measure == "moves" else ())]
        amounts = [name for name in arrays if name in counted and name in self.named]
        self.arrays = arrays = step_inputs.on_steps(
            arrays, ["population", *amounts], self.step, self.years, sparse=self.sparse is not None
        )
        persons = arrays["population"]
        arrays |= {
            name: step_inputs.checked_amount(arrays[name], persons, name) for name in amounts
        }
        if probabilities:
            weights = {} if self.by_cohort else {"mortality": arrays["mortality"]}
            found = self._align_cohorts(probabilities | weights)
            arrays |= {name: found[name] for name in probabilities}
        if {"net_migration", "immigration"} <= {*self.named}:
            leaving = self.emigration() * persons + arrays.get("fixed_emigrants", 0.0)
            arrays["net_migration"] = checked(
                _warn_if_counted_twice,
                arrays["net_migration"],
                arrays["immigration"],
                leaving,
                whole=[AGE],
            )
        if "arrivals" in arrays:
            arrays["arrivals"] = with_usable_shares(arrays)
        if classic:
            arrays["mortality"] = checked(step_inputs.check_classic, *(arrays[x] for x in LOSSES))
        if raw["special"] is not None:
            arrays["special"] = step_inputs.special_people(
                raw["special"], persons, self.step, self.years
            )

    def emigration(self) -> xr.DataArray:
        """About what share of each group emigrates in a year."""
        emigration = self.arrays["emigration"]
        if not self.by_cohort:
            return emigration
        return emigration.isel({COHORT: slice(1, None)}).rename({COHORT: AGE}) / self.width
