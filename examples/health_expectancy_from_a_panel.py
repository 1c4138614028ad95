"""Years well and ill at 65, recovered from a simulated survey with a wave every two years."""

import numpy as np
import pandas as pd
import xarray as xr

import multistate as ms

states, ages = ["well", "ill"], np.arange(65, 111)
rates = xr.DataArray([[0, 0.08], [0.15, 0]], {"origin": states, "destination": states})
ageing = xr.DataArray(np.exp(0.09 * (ages + 0.5 - 80)), {"age": ages})
mortality = xr.DataArray([0.03, 0.09], {"state": states}) * ageing

# People enter at 65 to 90 and are followed month by month, but only waves and deaths are kept.
random, size, rows = np.random.default_rng(0), 1000, []
people = pd.DataFrame({"person": range(size), "age": random.uniform(65, 90, size), "ill": False})
for month in range(97):
    if month % 24 == 0:
        rows.append(people.assign(state=np.where(people.ill, "ill", "well")))
    risk = np.where(people.ill, 0.09, 0.03) * np.exp(0.09 * (people.age - 80)) / 12
    dying = (random.random(len(people)) < risk) & (month < 96)
    rows.append(people[dying].assign(age=people.age[dying] + 1 / 24, state="dead"))
    moving = random.random(len(people)) < np.where(people.ill, 0.15, 0.08) / 12
    people = people.assign(age=people.age + 1 / 12, ill=people.ill ^ moving)[~dying]

formulas = {("well", "ill"): "1", ("ill", "well"): "1"}
formulas |= {("well", "dead"): "age", ("ill", "dead"): "age"}
fit = ms.fit_panel(
    pd.concat(rows), list(formulas), formulas, death="dead", step=1, ages=ages, draws=200, seed=0
)
start = {"origin": "well", "age": 65}
years = ms.summarize_draws(ms.life_table(fit.rates, fit.mortality).life_expectancy.sel(start))
years["true"] = ms.life_table(rates, mortality).life_expectancy.sel(start)
print(years.reset_coords(drop=True).to_dataframe().round(2))
