"""Inputs that are valid, but are another measure or about other people than they are taken for."""

import numpy as np
import pytest
import xarray as xr

import multistate as ms

US = ms.datasets.illustrative_us()
CENSUS = ms.counts_from_probabilities(ms.to_probabilities(US.rates, 5), US.population)
VITAL = {name: US[name] for name in ("rates", "mortality", "fertility")}


def project(**changes):
    inputs = {"population": US.population, **VITAL, **changes}
    return ms.project_population(**inputs, start=1985, steps=2).population


@pytest.mark.parametrize("dim", ["sex", "gender"])
def test_women_alone_need_their_share_of_the_births(dim):
    both = US.population.expand_dims(sex=["F", "M"])
    women = both.rename(sex=dim).sel({dim: "F"})
    fertility = ms.rates_from_counts(2 * US.fertility * US.population, US.population)
    with pytest.warns(ms.AssumptionWarning, match="daughters=0.4878"):
        kept = project(population=women, fertility=fertility.assign_coords(sex="F"))
    np.testing.assert_allclose(kept, project(fertility=fertility))
    expected = project(population=both, fertility=fertility).sel(sex="F")
    for way in (
        {"fertility": fertility, "daughters": 1 / 2.05},
        {"fertility": (fertility / 2.05).rename("daughters")},
    ):
        np.testing.assert_allclose(project(population=women, **way), expected)
    with pytest.raises(ms.MultistateError, match="must be a fraction"):
        project(daughters=48.8)


def test_a_stable_population_of_women():
    women = VITAL | {"mortality": US.mortality.assign_coords(sex="F")}
    with pytest.warns(ms.AssumptionWarning, match="counts as a girl"):
        expected = ms.stable_population(**women).growth_rate
    found = ms.stable_population(**women | {"fertility": US.fertility * 2}, daughters=0.5)
    np.testing.assert_allclose(found.growth_rate, expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda table: ms.rates_from_counts(table, US.population),
        lambda table: ms.rates_from_counts(table.chunk(age=9), US.population).compute(),
        lambda table: project(rates=table, measure="moves"),
        lambda table: ms.transitions_from_moves(table.sum("age"), 5, US.population.sum("age")),
    ],
)
def test_stayers_are_not_moves_within_a_state(call):
    with pytest.warns(ms.MultistateWarning, match="as a census's stayers do"):
        call(CENSUS)
    call(CENSUS.where(CENSUS.origin != CENSUS.destination, CENSUS / 6))


@pytest.mark.parametrize("closed", [False, True])
def test_death_rates_as_probabilities(closed):
    rates = US.mortality.assign_coords(age_width=5.0) if closed else US.mortality
    with pytest.warns(ms.MultistateWarning, match=r"m\(x\), use `mortality_measure='rates'`"):
        ms.life_table(None, rates * 0.9, mortality_measure="probabilities")


@pytest.mark.parametrize(
    ("name", "factor"), [("mortality", 1000), ("mortality", 100), ("rates", 1000), ("fertility", 9)]
)
def test_one_draw_in_other_units(name, factor):
    slip = xr.DataArray([1, 1, 1, 1, 1, factor], {"draw": range(6)})
    with pytest.warns(ms.MultistateWarning, match=f"`{name}`.*divide them"):
        project(**{name: US[name] * slip})


def test_one_year_of_totals_in_thousands():
    with pytest.warns(ms.MultistateWarning, match="twentyfold"):
        project(totals=xr.DataArray([2.3e8, 2.4e5], {"year": [1990, 1995]}))


def test_fertility_per_five_years():
    with pytest.warns(ms.MultistateWarning, match="divide them by 5"):
        project(fertility=US.fertility * 1.5 * 5)
    wide = xr.DataArray([0.17, 0.32, 0.34, 0.3, 0.22, 0.11, 0.05], {"age": range(15, 50, 5)})
    project(fertility=wide)  # 7.55 children, as the highest national figures are.


def test_a_group_that_is_stated_to_be_open_stays_open():
    deaths = (US.mortality * US.population).assign_coords(age_width=("age", [5.0] * 18))
    with pytest.warns(ms.AssumptionWarning, match="Both are taken as 85-89"):
        ms.rates_from_counts(deaths, US.population)
    people = US.population.assign_coords(age_width=("age", [5.0] * 17 + [np.inf]))
    with pytest.raises(ms.LabelError, match="drop the `age_width`"):
        ms.rates_from_counts(deaths, people)


def test_the_unborn_of_a_census():
    with pytest.warns(ms.MissingDataWarning, match="born in its interval"):
        ms.probabilities_from_counts(CENSUS.where(CENSUS.age > 0, 0))


def test_only_arguments_have_backticks():
    with pytest.raises(ms.LabelError, match=r"^The table has no dimension"):
        ms.regroup_counts(US.population, over="sex")
    with pytest.raises(ms.LabelError, match="those of the projection at 0"):
        project(mortality=US.mortality.sel(age=slice(5, None)))
