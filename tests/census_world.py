"""A census by age at the end, and a register whose population is much younger than its people."""

import numpy as np
import xarray as xr

import multistate as ms
from tests.build import matrix, per_state

AGES = np.arange(0, 25, 5)
SEXES = xr.DataArray([1.0, 1.3], {"sex": ["F", "M"]})
_LEAVING = np.array([0.03, 0.05, 0.12, 0.06])
PROBABILITIES = matrix([[[0, p], [1.5 * p, 0]] for p in _LEAVING], age=AGES[1:]) * SEXES
PROBABILITIES += (1 - PROBABILITIES.sum("destination")) * matrix(np.eye(2))
CENSUS = (PROBABILITIES * xr.DataArray([9e3, 6e3], {"origin": ["A", "B"]})).rename("count")
PEOPLE = per_state(np.outer([30, 20, 12, 7, 4], [1000, 500]), age=AGES) / SEXES
POPULATION = (PEOPLE * xr.DataArray([0.5, 0.9, 1.1], {"year": [2011, 2012, 2013]})).rename(
    "population"
)
EXITS = per_state([0.021, 0.032])
DEPARTURES = EXITS * PEOPLE.sum(["age", "sex"])
REGISTER = DEPARTURES.expand_dims(year=[2012, 2013]).rename("departures")
CONVERT = "convert census.csv --from transitions --interval 5 --age-at end --repeat-rate 0.7"
WITH_EMPTY_GROUP = CENSUS.reindex(age=AGES, fill_value=0)


def write(**tables):
    usual = {"census": CENSUS, "population": POPULATION, "register": REGISTER, "exits": EXITS}
    for name, table in (usual | tables).items():
        ms.write_table(table, f"{name}.csv")


def moves(rates, people=PEOPLE):
    """The moves out of each state that rates give these people, by age and sex."""
    return rates.sum("destination").rename(origin="state") * people
