"""The life expectancy and total fertility of a projection's rates, which show slips in units."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from multistate.cli.run import Run
from multistate.errors import MultistateWarning
from multistate.labels.checks import as_loss_rates, as_per_state
from multistate.labels.names import SCENARIO
from multistate.labels.sexes import sex_dimension
from multistate.projection.census_table import by_age_at_end
from multistate.projection.infant_deaths import separation_by_step
from multistate.projection.inputs import base_population, by_step
from multistate.projection.paths import life_expectancy, total_fertility
from multistate.projection.step_ages import as_fertility, step_groups, step_length
from multistate.projection.step_inputs import as_chances
from multistate.relay import muted

LEVELS = ("base_life_expectancy", "base_total_fertility")
END = "range"


def base_levels(arguments: Mapping[str, Any], years: xr.DataArray) -> dict[str, xr.DataArray]:
    """The lowest and highest of each in the first step, from arguments that were projected."""
    by_cohort, first = arguments["by_cohort"], years.values[:2]
    with muted(MultistateWarning):  # The projection has reported on these inputs.
        step = step_groups(base_population(arguments["population"], first[0]), "population")
        mortality, fertility, width = arguments["mortality"], arguments["fertility"], None
        if by_cohort:
            age_at, width = arguments["age_at"], step_length(step)
            mortality = by_age_at_end(
                as_chances(mortality, "mortality"), "mortality", age_at, width
            )
            fertility = by_age_at_end(
                as_per_state(fertility, "fertility"), "fertility", age_at, width
            )
        else:
            mortality = as_loss_rates(mortality)
        life = life_expectancy(
            by_step(mortality, "mortality", first),
            infant_separation=separation_by_step(arguments["infant_separation"], first),
            by_cohort=by_cohort,
            width=width,
        )
        children = total_fertility(by_step(as_fertility(fertility, step), "fertility", first))
        return {
            name: xr.DataArray([float(x.min()), float(x.max())], {END: ["lowest", "highest"]})
            for name, x in zip(LEVELS, (life.compute(), children.compute()), strict=True)
        }


def shown_and_dropped(run: Run, result: xr.Dataset) -> xr.Dataset:
    """Print the base levels in `result`, and return the rest of it."""
    levels = result[list(LEVELS)].rename({name: name.removeprefix("base_") for name in LEVELS})
    if SCENARIO in levels.dims and levels.min(SCENARIO).equals(levels.max(SCENARIO)):
        levels = levels.isel({SCENARIO: 0})
    if levels.min(END).equals(levels.max(END)):
        levels = levels.isel({END: 0})
    one_sex = sex_dimension(result["population"]) is None
    notes = ["If the fertility given counts only daughters, so does its total."] * one_sex
    title = "The base rates, over all states and sexes, before any paths"
    run.show(title, levels, 2, name="base rates", notes=notes)
    return result.drop_dims(END)
