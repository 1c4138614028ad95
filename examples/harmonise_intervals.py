"""One-year probabilities from a five-year census, with and without return migration."""

import xarray as xr

import multistate as ms

census = ms.probabilities_from_counts(ms.datasets.us_regions())
earlier, later = census.sel(year=1975), census.sel(year=1985)
# Illustrative: what a register might have counted in 1975-80, in moves per person-year.
exits = xr.DataArray([0.022, 0.021, 0.015, 0.020], {"state": census.origin.values})

model = ms.fit_repeat_migration(earlier, 5, exit_rate=exits, repeat_rate=0.7)
leaving = {
    name: ms.split_exit(ms.change_interval(later, 5, to=1, model=used)).exit
    for name, used in {"Markov": None, "with returns": model}.items()
}
print("Per cent who leave in one year, 1985-90")
print((100 * xr.Dataset(leaving)).drop_vars("year").to_dataframe().round(2))
