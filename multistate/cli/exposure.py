"""The years of --population that go with a table of counts."""

import numpy as np
import xarray as xr

from multistate.cli.file_option import Source
from multistate.cli.run import BadInput
from multistate.labels.names import YEAR, listing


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
