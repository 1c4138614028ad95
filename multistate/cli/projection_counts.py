"""A projection's rates, from counts of annual events."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import multistate as ms
from multistate.cli.file_option import Source
from multistate.cli.messages import RATES_FOR
from multistate.cli.projection_years import Years
from multistate.cli.run import BadInput, Run
from multistate.convert.counts import refuse_census
from multistate.labels.ages import age_widths, by_age
from multistate.labels.names import AGE
from multistate.labels.sexes import FEMALE, sex_dimension
from multistate.labels.units import COUNTED
from multistate.projection.step_ages import fertility_from_births

NO_RATE = 20  # A year. One small group may have such a rate, but not beside many above 1.


def blame_counts(run: Run, options: Mapping[str, Any]) -> None:
    """Once a projection has failed, name any counts that were given in place of vital rates."""
    for name, counted in COUNTED.items():
        if (source := options[name]) is None:
            continue
        rates = run.read(source)
        if (most := float(rates.max())) > NO_RATE and 4 * (rates > 1).sum() > (rates > 0).sum():
            raise BadInput(
                f"{source.name} reaches {most:,.0f}, and so cannot hold rates. If they are counts, "
                f"use {counted}; if they are per cent or per 1,000, divide them."
            )


def _split(people: xr.DataArray) -> xr.DataArray:
    """In the single years that the projection will have."""
    if AGE not in people.dims:
        return people
    widths = age_widths(by_age(people, "population"))
    return ms.split_ages(people) if (widths[np.isfinite(widths)] > 1).any() else people


@dataclass
class Counts:
    """Divides events by people. In `single_years`, finer counts than theirs keep their detail."""

    run: Run
    years: Years
    female: str | None
    single_years: bool

    def rates(self, source: Source) -> xr.DataArray:
        """Rates from annual moves, deaths, births or emigrants. Those of one year are held."""
        run, counts, exposure = self.run, self.years.held(source), self.years.at_risk(source)
        if self.single_years:
            with run.naming(counts="--population"):
                exposure = _split(exposure)
        ready = RATES_FOR.get(source.flag, "counts, by multiplying them by the population")
        with run.naming(counts=source, exposure="--population", ready_rates=ready):
            if source.flag == "--births":
                return fertility_from_births(counts, exposure, self.female).rename(counts.name)
            refuse_census(counts, exposure)
            if AGE in counts.dims and AGE in exposure.dims:
                first = by_age(counts, "counts")[AGE].values[0]
                if first > by_age(exposure, "population")[AGE].values[0]:
                    raise BadInput(
                        f"The ages of {source.name} start at {first:g}, and a projection needs "
                        "them all. Add the younger ages, as 0 if there are none."
                    )
            return ms.rates_from_counts(counts, exposure)


def are_girls(run: Run, source: Source) -> bool:
    """Whether the girls were selected from births that are by the child's sex, having boys too."""
    whole = run.files.tables[source][0]
    if (sex := sex_dimension(whole)) is None or sex in (part := run.read(source)).dims:
        return False
    label = part[sex].item()
    return str(label).casefold() in FEMALE and bool(whole.drop_sel({sex: label}).sum() > 0)
