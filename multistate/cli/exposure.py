"""The years of --population that go with a table of counts."""

import numpy as np
import xarray as xr

from multistate.cli.file_option import Source
from multistate.cli.run import BadInput, Run
from multistate.labels.names import SEX, YEAR, listing
from multistate.labels.sexes import with_one_sex_dimension


def own_years(persons: xr.DataArray, counts: xr.DataArray, source: Source) -> xr.DataArray:
    """The population of each year of `counts`, if both say which years they are for."""
    if YEAR not in persons.dims or YEAR not in counts.coords:
        return persons
    years = counts[YEAR].values
    if (absent := np.setdiff1d(years, persons[YEAR].values)).size:
        shared = np.setdiff1d(years, absent)
        way = f", or pick from those that it has: --select {source.prefix}:year="
        raise BadInput(
            f"{source.name} has the years {listing(absent)}, which --population lacks. Add them to "
            f"it{way + ','.join(map(str, shared)) if shared.size else ''}."
        )
    return persons.sel({YEAR: years})


def in_register_years(run: Run, population: Source, register: Source) -> xr.DataArray:
    """A life table's population for its register, though a year was selected for the deaths."""
    persons, moves = run.read(population), run.read(register)
    whole = run.files.tables[population][0]
    if YEAR in persons.dims or YEAR not in whole.dims or YEAR not in moves.coords:
        return persons
    if not moves[YEAR].isin(whole[YEAR]).all():
        return persons
    run.say("--register is divided by the --population of its own years.")
    every = run.files.select(population, whole.rename({YEAR: "_year"})).rename(_year=YEAR)
    return with_one_sex_dimension({"--": every}, SEX)["--"] if SEX in persons.coords else every
