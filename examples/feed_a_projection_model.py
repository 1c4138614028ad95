"""From a census table to the matrices that a projection model takes. The ages are illustrative."""

import multistate as ms

us = ms.datasets.illustrative_us()
census = ms.datasets.us_regions().sel(year=1985)

overall = ms.to_rates(ms.probabilities_from_counts(census), interval=5)
rates = ms.impose_schedule(overall, ms.STANDARD_SCHEDULE, us.population, measure="rates")

blocks = ms.projection_matrices(rates, us.mortality, us.fertility)
leslie, labels = ms.leslie_matrix(blocks)
print(f"Leslie matrix: {leslie.shape}, {leslie.nnz} entries, by {labels.names}")

result = ms.project_population(
    us.population, rates, us.mortality, us.fertility, start=1985, steps=6
)
print(result.population.sum("age").to_pandas().round())
