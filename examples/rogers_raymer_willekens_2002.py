"""Capturing age and spatial structures: logit models with an earlier period as offset.

The flows are real and their ages illustrative, so the figures are not the paper's.
"""

import multistate as ms

population = ms.datasets.illustrative_us().population
by_age = ms.impose_schedule(ms.datasets.us_regions(), ms.STANDARD_SCHEDULE, population)
past, now = by_age.sel(year=1975), by_age.sel(year=1985)

leaving = ms.fit_generation(now, "O", offset=past)
print("Change in the odds of leaving\n", (leaving["T"] * leaving.O).to_pandas().round(3))
choice = ms.fit_distribution(now, "T", offset=past)
print("Change in the odds of each destination\n", choice["T"].to_pandas().round(3))
