"""Tables printed in the literature."""

from importlib import resources

import xarray as xr

from multistate.io.read import read_table

_SPATIAL_STRUCTURE = (
    "Rogers, Willekens, Little and Raymer (2002), Describing migration spatial structure, "
    "Papers in Regional Science 81(1)"
)
_INDIRECT_ESTIMATION = (
    "Raymer and Rogers (2007), Using age and spatial flow structures in the indirect estimation "
    "of migration streams, Demography 44(2)"
)
_ITALY = (
    "Raymer, Bonaguidi and Valentini (2005), Describing and projecting the age and spatial "
    "structures of interregional migration in Italy, S3RI Working Paper A05/06"
)
_ROUNDED = "Rounded to thousands; a few illegible digits were restored from the margins"


def _load(name: str, units: str, source: str) -> xr.DataArray:
    with resources.as_file(resources.files(__package__) / "tables" / f"{name}.csv") as path:
        return read_table(path).assign_attrs(units=units, source=source)


def us_regions() -> xr.DataArray:
    """Five-year transitions with stayers among four US regions, from 1975 and from 1985.

    Returns
    -------
    xarray.DataArray
        Persons by `origin`, `destination` and `year`, the start of the five years.

    Examples
    --------
    >>> int(ms.datasets.us_regions().sel(origin="Northeast", destination="South", year=1975))
    1608960
    """
    return _load("us_regions", "persons", f"US censuses; {_SPATIAL_STRUCTURE}, Table 1")


def us_divisions_1995() -> xr.DataArray:
    """Migrants among nine US divisions in 1995-2000, rounded to thousands.

    Returns
    -------
    xarray.DataArray
        Persons by `origin` in 1995 and `destination` in 2000, with 0 on the diagonal.

    Examples
    --------
    >>> int(ms.datasets.us_divisions_1995().sel(origin="New England", destination="Pacific"))
    100000
    """
    source = f"US census; {_INDIRECT_ESTIMATION}, Table 1. {_ROUNDED}"
    return _load("us_divisions_1995", "persons", source)


def us_divisions_infants_2000() -> xr.DataArray:
    """Children aged 0-4 in 2000 who lived outside their US division of birth.

    Returns
    -------
    xarray.DataArray
        Children by birthplace (`origin`) and residence (`destination`), rounded to thousands, with
        0 on the diagonal.

    Examples
    --------
    >>> children = ms.datasets.us_divisions_infants_2000()
    >>> int(children.sel(origin="New England", destination="Pacific"))
    6000
    """
    source = f"US census; {_INDIRECT_ESTIMATION}, Table 5. {_ROUNDED}"
    return _load("us_divisions_infants_2000", "persons", source)


def mexico_1995() -> xr.DataArray:
    """Migrants among four Mexican regions in 1995-2000.

    Returns
    -------
    xarray.DataArray
        Persons by `origin` in 1995 and `destination` in 2000, with 0 on the diagonal.

    Examples
    --------
    >>> int(ms.datasets.mexico_1995().sel(origin="Central", destination="Border"))
    278185
    """
    return _load("mexico_1995", "persons", f"Mexican census; {_INDIRECT_ESTIMATION}, Table 3")


def mexico_infants_2000() -> xr.DataArray:
    """Children aged 0-4 in 2000 who lived outside their Mexican region of birth.

    Returns
    -------
    xarray.DataArray
        Children by birthplace (`origin`) and residence (`destination`), with 0 on the diagonal.

    Examples
    --------
    >>> int(ms.datasets.mexico_infants_2000().sel(origin="Central", destination="Border"))
    17394
    """
    source = f"Mexican census; {_INDIRECT_ESTIMATION}, Table 6"
    return _load("mexico_infants_2000", "persons", source)


def italy_1970() -> xr.DataArray:
    """Moves among five Italian regions in 1970.

    Returns
    -------
    xarray.DataArray
        Moves by `origin` and `destination`, with 0 on the diagonal.

    Examples
    --------
    >>> int(ms.datasets.italy_1970().sel(origin="Northwest", destination="South"))
    35061
    """
    return _load("italy_1970", "moves", f"ISTAT; {_ITALY}, Table 1")
