"""Willekens (2004): one process seen as life histories, counts, rates and probabilities."""

import multistate as ms

rates = ms.to_rates(ms.probabilities_from_counts(ms.datasets.us_regions().sel(year=1985)), 5)
episodes = ms.simulate_episodes(rates, 50_000, seed=1, end_age=5)

counts = ms.tabulate_episodes(episodes, ages=[0]).sel(age=0)
parts = ms.split_exit(ms.rates_from_counts(counts.moves, counts.exposure))
print("Exit rates\n", parts.exit.to_pandas().round(4))
print(
    "Five-year probabilities, from the rates\n", ms.to_probabilities(rates, 5).to_pandas().round(3)
)
observed = ms.aalen_johansen(episodes, ages=[0, 5]).transition_probability.sel(age=5)
print("and from the simulated histories\n", observed.to_pandas().round(3))
