"""An age-specific example: real all-age flows, with made-up detail by age."""

import numpy as np
import xarray as xr

from multistate.convert.counts import probabilities_from_counts
from multistate.convert.intervals import to_rates
from multistate.datasets.published import us_regions
from multistate.labels.align import by_state
from multistate.labels.names import AGE, DESTINATION, YEAR
from multistate.schedules.curve import STANDARD_SCHEDULE
from multistate.schedules.measures import impose_schedule

NOTE = (
    "The ages are illustrative, not observed. Migration follows the standard Rogers-Castro "
    "schedule; in every region mortality is 0.0005 + 0.00003 exp(0.095 age), the population has "
    "the ages that this implies, and each person has 1.05 children, around age 28."
)


def illustrative_us() -> xr.Dataset:
    """The inputs of a life table or a projection, with made-up ages: for examples only.

    The all-age flows and populations are those of four US regions in 1985-90. `attrs["note"]`
    says what is made up.

    Returns
    -------
    xarray.Dataset
        `rates` by `origin` and `destination`; and `mortality`, one-sex `fertility` and `population`
        by `state`. All are by `age`, in five-year groups up to 85 and over.

    Examples
    --------
    >>> us = ms.datasets.illustrative_us()
    >>> dict(us.population.sizes)
    {'state': 4, 'age': 18}
    """
    census, ages = us_regions().sel({YEAR: 1985}, drop=True), np.arange(0, 90, 5)
    middle = ages + 2.5
    dying = 0.0005 + 0.00003 * np.exp(0.095 * middle)
    alive = np.exp(-5 * (dying.cumsum() - dying / 2))
    alive[-1] = np.exp(-5 * dying[:-1].sum()) / dying[-1] / 5
    bearing = np.exp(-(((middle - 28) / 6) ** 2) / 2) * ((middle > 15) & (middle < 50))
    mortality, share, fertility = (
        xr.DataArray(values, {AGE: ages})
        for values in (dying, alive / alive.sum(), 1.05 / 5 * bearing / bearing.sum())
    )
    population = by_state(census.sum(DESTINATION)) * share
    overall = to_rates(probabilities_from_counts(census), 5)
    return xr.Dataset(
        {
            "rates": impose_schedule(
                overall, STANDARD_SCHEDULE, population, measure="rates"
            ).transpose(..., AGE),
            "mortality": mortality.broadcast_like(population),
            "fertility": fertility.broadcast_like(population),
            "population": population,
        },
        attrs={"note": NOTE, "source": census.attrs["source"]},
    )
