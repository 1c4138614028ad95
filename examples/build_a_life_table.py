"""A multiregional life table from moves, deaths and population. The ages are illustrative."""

import multistate as ms

us = ms.datasets.illustrative_us()
moves = ms.counts_from_rates(us.rates, us.population)
deaths = ms.counts_from_rates(us.mortality, us.population)

table = ms.life_table(
    ms.rates_from_counts(moves, us.population), ms.rates_from_counts(deaths, us.population)
)
print("Years that a newborn can expect in each region")
print(table.life_expectancy.sel(age=0).to_pandas().round(1))
ms.plot.survivors(table, "Northeast").figure.savefig("survivors.png", dpi=100)
