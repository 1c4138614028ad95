"""A projection's inputs, each with its own ages, years and name for the sexes."""

import numpy as np
import pytest
import sparse
import xarray as xr

import multistate as ms
from multistate.projection.step_ages import fertility_from_births
from tests.build import assert_same, matrix, per_state

US = ms.datasets.illustrative_us()
BOTH = US.population.expand_dims(sex=["F", "M"])
ABRIDGED = [0, 1, *range(5, 105, 5)]


def project(**changes):
    return ms.project_population(**{**US, "start": 1985, "steps": 2} | changes)


def on(data, ages):
    return data.sel(age=ages, method="ffill").assign_coords(age=list(ages))


def test_finer_groups_with_the_same_values_change_nothing():
    finer = {name: on(US[name], ABRIDGED) for name in ("rates", "mortality")}
    fertility = on(US.fertility, range(15, 50))
    population = ms.regroup_counts(ms.split_ages(US.population), ages=ABRIDGED[:-3])
    xr.testing.assert_allclose(
        project(**finer, fertility=fertility, population=population), project()
    )


def test_abridged_mortality_keeps_the_life_tables_rates():
    mortality = xr.DataArray(
        0.0005 + 0.00003 * np.exp(0.095 * np.array(ABRIDGED)), {"age": ABRIDGED}
    )
    mortality[0] = 0.03
    table = ms.life_table(None, mortality)
    deaths, years = (
        ms.regroup_counts(table[n], ages=US.age.values) for n in ("deaths", "person_years")
    )
    xr.testing.assert_allclose(project(mortality=mortality), project(mortality=deaths / years))


def test_fertility_in_wider_groups_ends_with_its_last():
    wide = xr.DataArray([0.02, 0.06, 0.01], {"age": [15, 25, 35]})
    xr.testing.assert_allclose(
        project(fertility=wide), project(fertility=on(wide, range(15, 45, 5)))
    )
    uneven = wide.assign_coords(age=[15, 20, 35])
    with pytest.warns(ms.AssumptionWarning, match="taken as 35-49"):
        project(fertility=uneven)
    closed = uneven.assign_coords(age_width=("age", [5, 15, 5]))
    xr.testing.assert_allclose(
        project(fertility=closed), project(fertility=on(uneven, range(15, 40, 5)))
    )


def test_immigrants_in_other_groups_all_arrive():
    for ages in (ABRIDGED, [0, 15, 65]):
        arriving = per_state(np.full((len(ages), 4), 100), US.state.values.tolist(), age=ages)
        if len(ages) == 3:
            with pytest.warns(ms.AssumptionWarning, match="shared out by the years"):
                result = project(immigration=arriving)
        else:
            result = project(immigration=arriving)
        np.testing.assert_allclose(result.immigration.sel(year=1985), 500 * len(ages))


def test_sparse_rates_are_spread_and_never_averaged():
    def thin(rates):
        return rates.copy(data=sparse.COO(rates.values))

    wide = US.rates.sel(age=[0, 20, 40])
    xr.testing.assert_allclose(project(rates=thin(wide)), project(rates=wide))
    with pytest.raises(ms.LabelError, match="finer than the population's"):
        project(rates=thin(on(US.rates, ABRIDGED)))


@pytest.mark.parametrize(
    ("dim", "labels"),
    [("gender", ["F", "M"]), ("SEX_ABS", ["F", "M"]), ("g", ["Mujeres", "Hombres"])],
)
def test_men_bear_no_children_whatever_the_dimension_is_called(dim, labels):
    people = BOTH.assign_coords(sex=labels).rename(sex=dim)
    with pytest.warns(ms.AssumptionWarning, match="is taken as 'sex'"):
        births = project(population=people).births
    np.testing.assert_allclose(births.sum(dim), project(population=BOTH).births.sum("sex"))


def test_fertility_from_births_in_single_years():
    births = xr.DataArray([1.0, 2, 3, 4], {"age": [14, 15, 16, 17]})
    people = xr.DataArray([[100.0] * 6, [7] * 6], {"sex": ["F", "M"], "age": range(0, 30, 5)})
    np.testing.assert_allclose(
        fertility_from_births(births, people, None), [0, 0, 0.01, 0.09, 0, 0]
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"totals": xr.DataArray([3e8, 3e8], {"year": [1990, 1994]})}, "not applied in 1994"),
        ({"mortality": US.mortality.expand_dims(year=[1980, 1985, 1990])}, "1980 of `mortality`"),
        ({"population": US.population.assign_coords(year=1980)}, "for the year 1980"),
        ({"population": US.population.assign_coords(sex="M")}, "applied to men"),
        ({"sex_ratio": 1.07}, "`sex_ratio` has no effect"),
        ({"female": "F"}, "`female` has no effect"),
        ({"rates": US.rates.expand_dims(group=[1, 2])}, "counted in every group"),
    ],
)
def test_what_has_no_effect_or_is_repeated_is_reported(changes, message):
    with pytest.warns(ms.MultistateWarning, match=message):
        project(**changes)


def test_a_total_for_one_state_and_year_binds_that_alone():
    totals = xr.DataArray(5e7, {"year": 1990, "state": "West"})
    ours, free = (
        p.population.sel(year=1990).sum("age") for p in (project(totals=totals), project())
    )
    assert_same(ours, free.where(free.state != "West", 5e7))


def test_a_total_for_an_empty_state_is_reported():
    people = US.population.where(US.state != "West", 0)
    totals = xr.full_like(US.state, 1e7, dtype=float).expand_dims(year=[1990])
    with pytest.warns(ms.MultistateWarning, match="not met.*West"):
        project(population=people, rates=0 * US.rates, totals=totals)


def test_regions_that_exchange_no_one_share_the_stable_population():
    with pytest.warns(ms.AssumptionWarning, match="depend on the start"):
        stable = ms.stable_population(
            matrix(np.zeros((2, 2))),
            US.mortality.isel(state=0, drop=True),
            US.fertility.isel(state=0, drop=True),
        )
    np.testing.assert_allclose(stable.distribution.sum("age"), 0.5)


def test_a_total_for_one_age_binds_that_alone():
    totals = xr.DataArray(2e7, {"year": 1990, "age": 20})
    ours, free = (
        p.population.sel(year=1990).sum("state") for p in (project(totals=totals), project())
    )
    assert_same(ours, free.where(free.age != 20, 2e7))
