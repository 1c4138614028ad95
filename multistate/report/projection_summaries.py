"""The tables of a population projection. Sums come first, and intervals are those of the sums."""

from collections.abc import Hashable

import xarray as xr

from multistate.labels.names import AGE, STATE, YEAR
from multistate.labels.sexes import sex_dimension
from multistate.report.digits import scaled_to
from multistate.report.printer import Table
from multistate.report.tabulation import Column, across, in_words, tabulate, unlike

ACCOUNTS = (
    *("births", "deaths", "in_migration", "out_migration", "immigration", "emigration"),
    *("net_migration", "special", "adjustment"),
)
ASSUMPTIONS = ("total_fertility", "life_expectancy", "annual_net_migration", "mobility")
DOWN = (STATE, YEAR, AGE)


def _summed(data: xr.DataArray, dim: str) -> xr.DataArray:
    return data.sum(dim, skipna=False) if dim in data.dims else data


def _with_total(data: xr.DataArray, dim: Hashable | None, label: str) -> xr.DataArray:
    """`data` after its sum along `dim`."""
    if dim not in data.dims or data.sizes[dim] == 1:
        return data
    labels = data[dim].values.astype(object)
    total = data.sum([dim], skipna=False).expand_dims({dim: [unlike(label, labels)]})
    return xr.concat([total, data.assign_coords({dim: labels})], str(dim))


def _steps(result: xr.Dataset, names: list[str]) -> xr.Dataset:
    """These variables without the last year, if no step starts in it."""
    steps = result[names]
    if steps.sizes.get(YEAR, 1) > 1:
        last = steps.isel({YEAR: -1})
        if all(last[name].isnull().all() for name in names):
            return steps.isel({YEAR: slice(-1)})
    return steps


def projection_tables(result: xr.Dataset, level: float) -> list[Table]:
    """The population by state, the accounts of its change, and the population by age."""
    people = result["population"]
    sex = sex_dimension(people)
    sex = sex if people.sizes.get(sex) == 2 else None  # A third label may be their total.
    people = _with_total(people, sex, "both")
    totals = _summed(people, AGE)
    style = scaled_to(totals, 4)
    columns = across(totals, STATE, style, "total")
    tables = [tabulate("population", "Projected population", columns, level, down=DOWN)]

    steps = _steps(result, [name for name in ACCOUNTS if name in result])
    accounts = {
        in_words(name): Column(_with_total(_with_total(values, sex, "both"), STATE, "total"), style)
        for name, values in steps.items()
    }
    title = "Components of change, over the step that starts in each year"
    tables.append(tabulate("components", title, accounts, level, down=DOWN))

    if AGE in people.dims:
        title = "Population by age" + ", all states together" * (STATE in people.dims)
        columns = across(_summed(people, STATE), YEAR, style)
        tables.append(tabulate("ages", title, columns, level, down=DOWN))
    if achieved := [name for name in ASSUMPTIONS if name in result]:
        columns = {in_words(name): Column(x) for name, x in _steps(result, achieved).items()}
        tables.append(
            tabulate("assumptions", "Assumptions, as achieved", columns, level, down=DOWN)
        )
    return tables
