"""An age-specific example: real all-age flows, with made-up detail by age."""

from typing import Any

import numpy as np
import xarray as xr

from multistate.convert.counts import probabilities_from_counts
from multistate.convert.intervals import to_rates
from multistate.datasets.published import us_regions
from multistate.labels.align import by_state
from multistate.labels.names import AGE, DESTINATION, YEAR

NOTE = (
    "The ages are illustrative, not observed. The all-age flows are those of the US census for "
    "1985-90; they are spread over ages by the standard Rogers-Castro schedule. Mortality in "
    "every region is 0.0005 + 0.00003 exp(0.095 age), and the population is stationary in age."
)


def illustrative_us() -> xr.Dataset:
    """`rates`, `mortality` and `population` for four US regions by age, for examples only.

    `attrs["note"]` says what is real and what is made up.
    """
    census = us_regions().sel({YEAR: 1985}, drop=True)
    ages = np.arange(0, 90, 5)
    middle: Any = xr.DataArray(ages + 2.5, {AGE: ages})
    mortality: Any = 0.0005 + 0.00003 * np.exp(0.095 * middle)
    share: Any = np.exp(-5 * (mortality.cumsum(AGE) - mortality / 2))
    share = share / share.sum()
    labour = np.exp(-0.1 * (middle - 20) - np.exp(-0.4 * (middle - 20)))
    schedule = 0.02 * np.exp(-0.1 * middle) + 0.06 * labour + 0.003
    rates = to_rates(probabilities_from_counts(census), 5) * schedule / (schedule * share).sum()
    population = by_state(census.sum(DESTINATION)) * share
    return xr.Dataset(
        {
            "rates": rates,
            "mortality": mortality.broadcast_like(population),
            "population": population,
        },
        attrs={"note": NOTE, "source": census.attrs["source"]},
    )
