"""A projection's rates, from counts of annual events."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

import multistate as ms
from multistate.cli.exposure import own_years
from multistate.cli.file_option import Source
from multistate.cli.messages import RATES_FOR
from multistate.cli.run import BadInput, Run
from multistate.convert.counts import refuse_census
from multistate.labels.ages import age_widths, by_age
from multistate.labels.names import AGE, YEAR, listing
from multistate.labels.sexes import FEMALE, sex_dimension
from multistate.projection.step_ages import fertility_from_births


def _at_risk(
    run: Run, people: xr.DataArray, counts: xr.DataArray, source: Source, start: int
) -> xr.DataArray:
    """The population that annual counts come from: of their own years, or else of the first."""
    if YEAR in people.dims:
        return (
            own_years(people, counts, source) if YEAR in counts.coords else people.sel(year=start)
        )
    years = counts[YEAR].values.ravel() if YEAR in counts.coords else [start]
    if len(years) > 1:
        raise BadInput(
            f"{source.name} has the years {listing(years)}, and --population only one. Give each "
            f"year's population; or hold the first year's rates with --select year={start}."
        )
    if years[0] != start:
        run.warn(
            f"{source.name} is for {years[0]}, and is divided by the population of {start}. Add "
            f"{years[0]} to --population if it differs."
        )
    return people.drop_vars(YEAR, errors="ignore")


def _split(people: xr.DataArray) -> xr.DataArray:
    """In the single years that the projection will have."""
    if AGE not in people.dims:
        return people
    widths = age_widths(by_age(people, "population"))
    return ms.split_ages(people) if (widths[np.isfinite(widths)] > 1).any() else people


@dataclass
class Counts:
    """Divides events by `people`. In `single_years`, finer counts than theirs keep their detail."""

    run: Run
    people: xr.DataArray
    start: int
    female: str | None
    single_years: bool

    def rates(self, source: Source) -> xr.DataArray:
        """Rates from annual moves, deaths, births or emigrants. Those of one year are held."""
        run, counts = self.run, self.run.read(source)
        if counts.sizes.get(YEAR) == 1:
            counts = counts.squeeze(YEAR)
        exposure = _at_risk(run, self.people, counts, source, self.start)
        if YEAR not in counts.dims:
            counts, exposure = (x.drop_vars(YEAR, errors="ignore") for x in (counts, exposure))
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
