"""Indirect estimation: US migration streams from where children under five were born and live."""

import multistate as ms

observed = ms.datasets.us_divisions_1995()
estimate = ms.estimate_from_infants(
    ms.datasets.us_divisions_infants_2000(),
    departures=observed.sum("destination"),
    arrivals=observed.sum("origin"),
).fitted
print(estimate.sel(origin="New England").to_pandas().round())
print(f"R2 {float(ms.goodness_of_fit(observed, estimate).r2):.3f}; the paper has 0.985")
