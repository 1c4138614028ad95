"""Published migration tables, each with its credit in `attrs["source"]`.

>>> ms.datasets.us_regions().sizes
Frozen({'origin': 4, 'destination': 4, 'year': 2})
"""

from multistate.datasets.illustrative import illustrative_us
from multistate.datasets.published import (
    italy_1970,
    mexico_1995,
    mexico_infants_2000,
    us_divisions_1995,
    us_divisions_infants_2000,
    us_regions,
)

__all__ = [
    "illustrative_us",
    "italy_1970",
    "mexico_1995",
    "mexico_infants_2000",
    "us_divisions_1995",
    "us_divisions_infants_2000",
    "us_regions",
]
