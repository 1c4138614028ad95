"""From a fitted panel model to the years that people can expect in each state, with intervals."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from multistate import relay
from multistate.convert.sampling import summarize_draws
from multistate.errors import AssumptionWarning, MultistateError, warn
from multistate.exits.estimators import open_groups
from multistate.exits.profiles import PROFILE
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import with_ages
from multistate.labels.align import total
from multistate.labels.names import AGE, DESTINATION, DRAW, MATRIX, MORTALITY, ORIGIN
from multistate.lifetable.tables import life_table
from multistate.panel.panel_model import PanelEstimates, PanelModel
from multistate.panel.predicted_rates import FAR, MANY_LEFT, AgeProfiles
from multistate.panel.prevalence import times_of

OPEN_FROM = 110.0
POPULATION, TOTAL = "population", "total"


@dataclass(frozen=True)
class Span:
    """The ages from `first` to `last`, or with None to the end of life."""

    first: float
    last: float | None

    @property
    def ages(self) -> Array:
        """Single years. They go on to the open group even if the span ends, to be cut later."""
        if self.last is not None and not self.first < self.last < np.inf:
            raise MultistateError(f"`to_age` must be a number over the first age, {self.first:g}.")
        ages = np.arange(self.first, max(OPEN_FROM, self.first + 1) + 1)
        if self.last is None:
            return ages
        return np.union1d(np.arange(self.first, self.last), [self.last, *ages[ages > self.last]])


def predictor_for(model: PanelModel, span: Span, profiles: pd.DataFrame) -> AgeProfiles:
    """What predicts the rates. It checks the profiles, so make it before the fit."""
    return AgeProfiles(model, open_groups(span.ages), profiles)


def rates_over(
    predictor: AgeProfiles, fit: PanelEstimates, span: Span, draws: int, random: np.random.Generator
) -> xr.Dataset:
    """`rates` and `mortality` by draw, of which the first is the estimate itself."""
    remedy = "To leave those years out, give `to_age`." if span.last is None else None
    parts = [predictor.predicted(fit, 0, random, remedy)]
    if draws:
        parts.append(predictor.predicted(fit, draws, random, None))
    found = xr.concat(parts, DRAW).assign_coords({DRAW: np.arange(-1, draws)})
    if span.last is None:
        return found
    ages = span.ages[span.ages < span.last]
    found, widths = found.isel({AGE: slice(len(ages))}), np.diff(ages, append=span.last)
    return xr.Dataset({name: with_ages(one, ages, widths) for name, one in found.items()})


def _table(rates: xr.Dataset, start: str | None, *variables: str) -> xr.Dataset:
    with relay.collected() as raised:
        table = life_table(
            rates["rates"], rates.get(MORTALITY, 0.0), start_distribution=start, variables=variables
        )
    # The others suspect slips of unit, which fitted rates cannot have, or repeat the fit's.
    for warning in raised:
        if isinstance(warning, AssumptionWarning) and "stable" in str(warning):
            advice = "Give the observed persons by state as `start_distribution`."
            text = re.sub(r"(draw|profile)=-?\d+, ", "", str(warning))  # Positions, not labels.
            warn(text.replace(advice, "Set `start` to observed."), AssumptionWarning)
    return table


def report_extrapolation(predictor: AgeProfiles, rates: xr.Dataset, span: Span) -> None:
    """Warn if much of the estimate lies beyond the ages at which anyone was followed."""
    times = times_of(predictor.model, predictor.axis)
    youngest, oldest = np.nanmin(times), np.nanmax(times)
    if not predictor.overlaps:  # That has been reported.
        return
    if predictor.constant and not youngest - FAR <= span.first <= oldest:
        warn(
            f"`from_age` is {span.first:g} and stands for {predictor.axis!r}, which the panel "
            f"follows only from {youngest:.5g} to {oldest:.5g}. The rates are the same at every "
            "age: to let them change, use a column 'age' in `formula`.",
            AssumptionWarning,
        )
        return
    lived = _table(rates.isel({DRAW: 0}), None, "person_years")["person_years"].sum(DESTINATION)
    if (share := float((lived.where(lived[AGE] >= oldest).sum(AGE) / lived.sum(AGE)).max())) > (
        MANY_LEFT
    ):
        remedy = "give `to_age`" if span.last is None else f"lower `to_age` to {np.floor(oldest):g}"
        warn(
            f"No one is followed beyond {predictor.axis} {oldest:.4g}, and up to {share:.0%} of an "
            f"expectancy comes later, from extrapolated rates. To leave that out, {remedy}.",
            AssumptionWarning,
        )


def expectancies(rates: xr.Dataset, mix: Array | None, level: float) -> xr.Dataset:
    """Years by starting state and state lived in, with the population's and the totals.

    `mix` is by draw, profile and state; with None it is the stable one.
    """
    name = "population_life_expectancy"
    if mix is None:
        table = _table(rates, "stable", "life_expectancy", name).isel({AGE: 0}, drop=True)
        years, everyone = table["life_expectancy"], table[name]
        everyone = everyone.rename({everyone.dims[-1]: DESTINATION})
    else:
        years = _table(rates, None, "life_expectancy")["life_expectancy"].isel({AGE: 0}, drop=True)
        everyone = total(years * xr.DataArray(mix, dims=(DRAW, PROFILE, ORIGIN)), ORIGIN)
    years = xr.concat([years, everyone.expand_dims({ORIGIN: [POPULATION]})], ORIGIN)
    years = xr.concat(
        [years, total(years, DESTINATION).expand_dims({DESTINATION: [TOTAL]})], DESTINATION
    )
    years = years.transpose(DRAW, PROFILE, *MATRIX).drop_attrs()
    estimate = years.isel({DRAW: 0}, drop=True)
    if years.sizes[DRAW] == 1:
        return xr.Dataset({"estimate": estimate})
    summary = summarize_draws(years.isel({DRAW: slice(1, None)}), level=level)
    return summary.assign(estimate=estimate)
